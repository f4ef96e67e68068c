"""Normal errors."""

from __future__ import annotations

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import (
    NARROW_SHARE,
    NEGLIGIBLE_LOG_DENSITY,
    NODES,
    WEIGHTS,
    Family,
    Moments,
    RowTerms,
    SymmetricFamily,
    is_open,
)
from truncmodels.likelihood.tabulation import Tables, tabulated

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# Below this mass or variance the closed forms cancel to worse than 1e-9, and
# the row is integrated instead.
LEAST_MASS = 1e-5
LEAST_VARIANCE = 0.02
# The density underflows beyond this, so clipping here only tames infinities.
UNDERFLOW = 37.0
# The distance between the knots of a far tail's table, in the log of its depth; and the
# accuracy that the table must reach.
_TAIL_SPACING, _TAIL_TOLERANCE = 0.01, 1e-11


class Normal(SymmetricFamily):
    """The standard normal distribution."""

    exponential_family = True

    def logpdf(self, z: Array) -> Array:
        return -0.5 * z * z - LOG_ROOT_2PI

    def logpdf_derivatives(self, z: Array) -> tuple[Array, Array]:
        return -z, np.full_like(z, -1.0)

    def logsf(self, z: Array) -> Array:
        # Twice as fast as log_ndtr, which is needed only where ndtr underflows.
        log_tail = np.log(special.ndtr(-z))
        deep = z > UNDERFLOW
        return np.where(deep, special.log_ndtr(-z), log_tail) if deep.any() else log_tail

    def inverse_logsf(self, log_tail: Array) -> Array:
        return -special.ndtri_exp(log_tail)

    def tail_rule(self, start: Array, width: Array) -> tuple[Array, Array]:
        drop = 2 * NEGLIGIBLE_LOG_DENSITY
        reach = np.minimum(width, drop / (start + np.sqrt(start**2 + drop)))[:, None]
        excess = reach * NODES
        return excess, reach * WEIGHTS * np.exp(excess * (-start[:, None] - excess / 2))

    def moments(self, ends: Ends, loc: Array, scale: Values) -> Moments:
        if (table := tabulated(_standardised_moments, ends, loc, scale)) is None:
            return self._exact_moments(ends, loc, scale)
        return Moments(table[0], loc + scale * table[1], *table[2:])

    def interval_log_mass(
        self, lower: Values, upper: Values, loc: Values, scale: Values
    ) -> Array:
        if not (is_open(lower) or is_open(upper)):
            # A plain difference of the smaller tails, unless it cancels or underflows.
            a, b = (lower - loc) / scale, (upper - loc) / scale
            tail = special.ndtr(np.minimum(b, -a))
            mass = tail - special.ndtr(np.minimum(a, -b))
            if np.all(mass > NARROW_SHARE * tail + 1e-280):
                return np.log(mass)
        return super().interval_log_mass(lower, upper, loc, scale)

    def log_mass(self, ends: Ends, loc: Values, scale: Values) -> Array:
        table = tabulated(_log_mass, ends, loc, scale)
        return super().log_mass(ends, loc, scale) if table is None else table[0]

    def log_exp_moment(self, ends: Ends, loc: Array, scale: Values) -> Array:
        # Multiplying the density by exp(y) moves its centre by its variance.
        return loc + scale**2 / 2 + self.log_mass(ends, loc + scale**2, scale)

    def _exact_moments(self, ends: Ends, loc: Array, scale: Values) -> Moments:
        """Closed forms where they are accurate, quadrature elsewhere."""
        moments = _closed_form_moments(ends, loc, scale)
        easy = (moments.log_mass > np.log(LEAST_MASS)) & (moments.var > LEAST_VARIANCE)
        if not easy.all():
            hard = ~easy

            def pick(values: Values) -> Array:
                return np.broadcast_to(values, hard.shape)[hard]

            rows = [(pick(lower), pick(upper)) for lower, upper in ends], pick(loc), pick(scale)
            is_tail = len(ends) == 1 and any(map(is_open, ends[0]))
            exact = (is_tail and _far_tail_moments(*rows)) or super().moments(*rows)
            for whole, part in zip(moments, exact):
                whole[hard] = part
        return moments

    def row_terms(self, y: Array, ends: Ends, loc: Array, scale: Values) -> RowTerms:
        """The general terms, written in moments so that far tails stay accurate."""
        loglike, (first, second), ((v11,), (v21, v22)) = self.natural_terms(
            y, ends, loc, scale, origin=loc
        )
        square = -2 * second / scale**2
        return RowTerms(
            loglike,
            [first / scale**2, square],
            [
                [v11 / scale**4],
                [2 * (first - v21 / scale**2) / scale**2, 2 * square + 4 * v22 / scale**4],
            ],
        )

    def natural_terms(
        self, y: Array, ends: Ends, loc: Array, scale: Values, origin: Values = None
    ) -> RowTerms:
        """Terms in the natural indices (loc / scale**2, 1 / scale**2).

        The score is the sufficient statistic (y, -y**2 / 2) less its mean, and
        the information is its covariance; y is measured from ``origin``.
        """
        log_mass, mean, var, third, fourth = self.moments(ends, loc, scale)
        square = scale * scale
        error = y - loc
        loglike = error * error * (-0.5 / square) - log_mass
        loglike -= np.log(scale) + LOG_ROOT_2PI
        residual = y - mean
        if origin is not None:
            mean = mean - origin
        fourth -= var * var
        fourth *= square * square / 4
        third *= square * scale / 2
        var *= square
        cross = mean * var + third
        return RowTerms(
            loglike,
            [residual, var / 2 - residual * (mean + residual / 2)],
            [[var], [-cross, mean * (cross + third) + fourth]],
        )


def _standardised_moments(ends: Ends, loc: Array, scale: float) -> Array:
    log_mass, mean, *rest = Normal()._exact_moments(ends, loc, scale)
    return np.array([log_mass, (mean - loc) / scale, *rest])


def _log_mass(ends: Ends, loc: Array, scale: float) -> Array:
    return Family.log_mass(Normal(), ends, loc, scale)[None]


def _closed_form_moments(ends: Ends, loc: Array, scale: Values) -> Moments:
    """Moments by E z^(j+1) = j E z^(j-1) + sum over ends of +-e^j phi(e) / P."""
    mass = np.zeros(loc.shape)
    sums = np.zeros((4, *loc.shape))
    for lower, upper in ends:
        a, b = (
            None if is_open(end) else ((end - loc) / scale).clip(-UNDERFLOW, UNDERFLOW)
            for end in (lower, upper)
        )
        if a is None:
            mass += 1.0 if b is None else special.ndtr(b)
        elif b is None:
            mass += special.ndtr(-a)
        else:
            # Mirrored so that the difference is between the smaller tails.
            mass += special.ndtr(np.minimum(b, -a)) - special.ndtr(np.minimum(a, -b))
        for accumulate, end in ((np.add, a), (np.subtract, b)):
            if end is not None:
                term = np.exp(-0.5 * end * end)
                for total in sums:
                    accumulate(total, term, out=total)
                    term *= end
    sums *= np.exp(-LOG_ROOT_2PI) / mass
    mean, raw2, raw3, raw4 = sums
    raw2 += 1
    raw3 += 2 * mean
    raw4 += 3 * raw2
    square = mean * mean
    var = raw2 - square
    third = raw3 - mean * (3 * var + square)
    fourth = raw4 - 4 * mean * third - square * (6 * var + square)
    return Moments(np.log(mass), loc + scale * mean, var, third, fourth)


def _far_tail_moments(ends: Ends, loc: Array, scale: Array) -> Moments | None:
    """From a table of how deep the one end is; None if there are too few rows for one."""
    ((lower, upper),) = ends
    sign, end = (1, lower) if np.isinf(upper).all() else (-1, upper)
    depth = sign * (end - loc) / scale
    powers = np.arange(1, 5)[:, None]

    def of_order_one(knots: Array) -> Array:
        at = np.exp(knots * _TAIL_SPACING)
        _, *moments = Family.moments(Normal(), [(0.0, np.inf)], -at, 1.0)
        return np.vstack([np.log(special.erfcx(at / np.sqrt(2)) / 2), moments * at**powers])

    if not (np.isfinite(depth).all() and depth.min() > 1):
        return None
    table = Tables().values(None, of_order_one, np.log(depth) / _TAIL_SPACING, _TAIL_TOLERANCE)
    if table is None:
        return None
    excess, var, third, fourth = table[1:] * np.cumprod([sign / depth] * 4, axis=0)
    return Moments(table[0] - depth**2 / 2, end + scale * excess, var, third, fourth)
