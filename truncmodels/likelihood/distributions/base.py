"""What an error distribution must provide, and what follows from it.

Callers silence numpy's floating-point warnings: infinite ends and empty
intervals pass through these formulas on purpose.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import ClassVar, NamedTuple

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.links import Ancillary


def unit_quadrature(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


# Integrates a density that falls by a factor exp(45) to about 1e-12.
NODES, WEIGHTS = unit_quadrature(32)
NEGLIGIBLE_LOG_DENSITY = 45.0
# An interval holding less than this share of its tail would lose digits as a
# difference of tails; three nodes integrate it exactly.
NARROW_SHARE = 0.01
_NARROW_RULE = list(zip(*unit_quadrature(3)))
# Squares of standardised distances must not overflow.
FARTHEST = 1e150


class Moments(NamedTuple):
    """Of a truncated law: the mean in the response's units, the rest standardised."""

    log_mass: Array
    mean: Array
    var: Array
    third: Array
    fourth: Array


class RowTerms(NamedTuple):
    """Each row's log-likelihood and its derivatives in the row's indices.

    ``score[c]`` is the first derivative in index c, and ``information[c][d]``,
    for d <= c, minus the second.
    """

    loglike: Array
    score: list[Array]
    information: list[list[Array]]

    def map(self, change: Callable[..., Array], *others: RowTerms) -> RowTerms:
        """A function of each part, and of the same part of any ``others``."""
        loglikes, scores, informations = zip(self, *others)
        return RowTerms(
            change(*loglikes),
            list(map(change, *scores)),
            [list(map(change, *rows)) for rows in zip(*informations)],
        )

    def minus(self, other: RowTerms) -> RowTerms:
        """The terms of a difference of log-likelihoods."""
        return self.map(np.subtract, other)


def in_indices(
    z: Array, scale: Values, is_density: Values, order: int, value: Array, *derivatives: Array
) -> RowTerms:
    """The terms in (loc, log scale) of a function of z, from its value and two derivatives.

    Where it ``is_density``, it is divided by the scale.
    """
    value = value - is_density * np.log(scale)
    if not order:
        return RowTerms(value, [], [])
    slope, curve = derivatives
    inverse = -1 / scale
    score = [slope * inverse, -is_density - slope * z]
    if order == 1:
        return RowTerms(value, score, [])
    mixed = slope + curve * z
    return RowTerms(value, score, [[curve * (inverse / scale)], [mixed * inverse, -z * mixed]])


def is_open(end: Values) -> bool:
    """Whether an end is infinite for every row, and so can be skipped."""
    return isinstance(end, float) and abs(end) == np.inf


class Family(ABC):
    """A standard error distribution, whose location is zero.

    Parameters
    ----------
    *shape : float or array
        A value for each of ``shapes``.
    """

    #: The parameters that the distribution has beside location and scale.
    shapes: ClassVar[tuple[Ancillary, ...]] = ()
    #: Another family that is a special case of this one, away from any bound.
    contains: ClassVar[str | None] = None
    #: Whether ``natural_terms`` is implemented.
    exponential_family: ClassVar[bool] = False

    def __init__(self, *shape: Values) -> None:
        self.shape = shape

    @abstractmethod
    def reflected(self, where: Values = True) -> Family:
        """The distribution of minus the error, in the rows ``where`` is true.

        Every lower tail is computed as an upper tail of this.
        """

    @abstractmethod
    def logpdf(self, z: Array) -> Array:
        """Log density."""

    @abstractmethod
    def logpdf_derivatives(self, z: Array) -> tuple[Array, Array]:
        """First and second derivative of the log density."""

    @abstractmethod
    def logsf(self, z: Array) -> Array:
        """Log of the upper tail, accurate however far out."""

    @abstractmethod
    def inverse_logsf(self, log_tail: Array) -> Array:
        """The point whose upper tail has this log."""

    @abstractmethod
    def tail_rule(self, start: Array, width: Array) -> tuple[Array, Array]:
        """A quadrature rule for the density from ``start >= 0`` over ``width``.

        Returns the (rows, nodes) distances beyond ``start``, and weights that
        include the density as a multiple of its value at ``start``.
        """

    def interval_log_mass(
        self, lower: Values, upper: Values, loc: Values, scale: Values
    ) -> Array:
        """Log probability of one interval; ``-inf`` if it is empty."""
        a, b = (lower - loc) / scale, (upper - loc) / scale
        if is_open(upper) and upper > 0:
            return self.logsf(np.minimum(a, FARTHEST)) + np.where(a < np.inf, 0, -a)
        if is_open(lower) and lower < 0:
            return self.reflected().logsf(np.minimum(-b, FARTHEST)) + np.where(
                b > -np.inf, 0, b
            )
        near = np.minimum(np.maximum(a, -b), FARTHEST)
        far = np.maximum(b, -a)
        outward = self.reflected(a < -b)
        tail = outward.logsf(near)
        share = -np.expm1(outward.logsf(far) - tail)
        log_mass = tail + np.log(share)
        width = (upper - lower) / scale
        narrow = (share < NARROW_SHARE) & (width > 0)
        if narrow.any():
            parts = [
                outward.logpdf(near + node * width) + np.log(weight * width)
                for node, weight in _NARROW_RULE
            ]
            log_mass = np.where(narrow, reduce(np.logaddexp, parts), log_mass)
        return np.where(width > 0, log_mass, -np.inf)

    def log_mass(self, ends: Ends, loc: Values, scale: Values) -> Array:
        """Log probability of a union of intervals."""
        parts = [self.interval_log_mass(a, b, loc, scale) for a, b in ends]
        return reduce(np.logaddexp, parts)

    def side_moments(self, start: Array, width: Array) -> Moments:
        """Moments of the excess over ``start >= 0``, given less than ``width``."""
        excess, weights = self.tail_rule(start, width)
        mass = weights.sum(axis=1)
        weights /= mass[:, None]
        mean = np.einsum("ij,ij->i", weights, excess)
        excess -= mean[:, None]
        central = []
        for _ in range(3):
            weights *= excess
            central.append(np.einsum("ij,ij->i", weights, excess))
        return Moments(self.logpdf(start) + np.log(mass), mean, *central)

    def moments(self, ends: Ends, loc: Array, scale: Values) -> Moments:
        """Moments on a union of intervals, for one-dimensional ``loc``.

        Each interval is split at ``loc`` and each side integrated outward from
        its nearest point, so that nothing cancels however far or narrow it is.
        """
        starts, sides = [], []
        for lower, upper in ends:
            for sign, start, stop in (
                (1, np.maximum(lower, loc), upper),
                (-1, np.minimum(upper, loc), lower),
            ):
                width = sign * (stop - start) / scale
                live = width > 0
                side = np.zeros((5, len(loc)))
                side[0] = -np.inf
                if live.any():
                    distance = np.minimum(np.abs(start - loc) / scale, FARTHEST)
                    outward = self.reflected(sign < 0)
                    side[:, live] = outward.side_moments(distance[live], width[live])
                    side[1::2] *= sign
                starts.append(np.where(live, start, 0))
                sides.append(side)
        return mix(np.array(starts), Moments(*np.stack(sides, axis=1)), scale)

    def log_exp_moment(self, ends: Ends, loc: Array, scale: Values) -> Array:
        """The log of the integral of exp(y) times the density, over some intervals."""
        raise ValueError(
            "A mean in the response's own units needs normal, logistic or extreme errors in "
            "its log. With other ones, as in a robust fit, it may be infinite. Use "
            "which='median'."
        )

    def density_terms(self, y: Array, loc: Values, scale: Values, order: int = 2) -> RowTerms:
        """The log density, and its derivatives up to an order in (loc, log scale)."""
        z = (y - loc) / scale
        derivatives = self.logpdf_derivatives(z) if order else ()
        return in_indices(z, scale, 1.0, order, self.logpdf(z), *derivatives)

    def mass_terms(self, ends: Ends, loc: Array, scale: Values, order: int = 2) -> RowTerms:
        """The same for the log probability P of some intervals.

        P depends on the indices through the ends alone, so its derivatives are sums over
        the finite ends e of +-f(e)/P times powers of e.
        """
        log_mass = self.log_mass(ends, loc, scale)
        if not order:
            return RowTerms(log_mass, [], [])
        sums = np.zeros((2 if order == 1 else 5, *log_mass.shape))
        for interval in ends:
            for sign, end in zip((-1, 1), interval):
                if is_open(end):
                    continue
                counts = np.isfinite(end) & (interval[0] < interval[1])
                e = (end - loc) / scale
                ratio = sign * np.exp(self.logpdf(e) - log_mass)
                if not counts.all():
                    e, ratio = np.where(counts, e, 0), np.where(counts, ratio, 0)
                parts = [ratio, ratio * e]
                if order == 2:
                    tilt = ratio * self.logpdf_derivatives(e)[0]
                    parts += [tilt, tilt * e, tilt * e * e]
                for total, part in zip(sums, parts):
                    total += part
        r0, r1 = sums[:2]
        if order == 1:
            return RowTerms(log_mass, [-r0 / scale, -r1], [])
        b0, b1, b2 = sums[2:]
        information = [
            [(r0 * r0 - b0) / scale**2],
            [(r0 * r1 - r0 - b1) / scale, r1 * r1 - r1 - b2],
        ]
        return RowTerms(log_mass, [-r0 / scale, -r1], information)

    def row_terms(self, y: Array, ends: Ends, loc: Array, scale: Values) -> RowTerms:
        """The terms of a response that is known to lie in some intervals."""
        return self.density_terms(y, loc, scale).minus(self.mass_terms(ends, loc, scale))

    def natural_terms(
        self, y: Array, ends: Ends, loc: Array, scale: Values, origin: Values = None
    ) -> RowTerms:
        """Terms in the natural parameters, where the log-likelihood is concave."""
        raise NotImplementedError


class SymmetricFamily(Family):
    """A distribution that is its own reflection."""

    def reflected(self, where: Values = True) -> Family:
        return self


def mix(starts: Array, sides: Moments, scale: Values) -> Moments:
    """Moments of a mixture whose parts are measured from their own ``starts``."""
    heaviest = sides.log_mass.argmax(axis=0), np.arange(starts.shape[1])
    shares = np.exp(sides.log_mass - sides.log_mass[heaviest])
    total = shares.sum(axis=0)

    def average(values: Array) -> Array:
        return np.where(shares > 0, shares * values, 0).sum(axis=0) / total

    means = (starts - starts[heaviest]) / scale + sides.mean
    mean = average(means)
    d = means - mean
    return Moments(
        sides.log_mass[heaviest] + np.log(total),
        starts[heaviest] + scale * mean,
        average(sides.var + d * d),
        average(sides.third + d * (3 * sides.var + d * d)),
        average(sides.fourth + d * (4 * sides.third + d * (6 * sides.var + d * d))),
    )
