"""The chance of survival under a known curve, and the distribution of a response that is seen.

Each is an integral of the curve times the errors' density. Beyond the curve's table that is a
probability times a constant, and within it a sum over quadrature nodes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.distributions.base import Family, Moments, RowTerms, is_open, mix
from truncmodels.likelihood.jets import Jet
from truncmodels.likelihood.tabulation import TOLERANCE, Tables
from truncmodels.likelihood.thinned_mass import log_of_sum
from truncmodels.likelihood.truncated import Truncated

#: The distance between the knots of a table of the chance, in scales.
CURVE_SPACING = 0.06
# A quantile is found by halving its panel so many times.
_HALVINGS = 46


def _part(values: Values, rows: slice) -> Values:
    return values[..., rows] if np.ndim(values) and np.shape(values)[-1] > 1 else values


def _in_parts(curve: Curve, work: Callable[..., object], ends: Ends, *values: Values) -> list:
    """Some work on the intervals and other values of a few rows at a time."""
    size, count = curve.rows_at_once, np.shape(values[0])[-1]
    return [
        work(
            [(_part(a, rows), _part(b, rows)) for a, b in ends],
            *(_part(v, rows) for v in values),
        )
        for rows in (slice(start, start + size) for start in range(0, max(count, 1), size))
    ]


def _nodes(curve: Curve, ends: Ends, loc: Array, scale: Values) -> list[Array]:
    return [np.concatenate(v) for v in curve.rule(*curve.panels(ends, loc, scale))]


def mass_under_curve(
    family: Family, curve: Curve, ends: Ends, loc: Array, scale: Values, order: int
) -> RowTerms:
    """The log chance at (fits, rows) locations, with derivatives in those and in log scale."""

    def terms(ends: Ends, loc: Array, scale: Values) -> RowTerms:
        nodes, weights = _nodes(curve, ends, loc, scale)
        parts = [(Jet(weights), family.density_terms(nodes, loc, scale, order))]
        for chance, part in curve.level_parts(ends):
            mass = family.mass_terms(part, loc, scale, order).map(lambda own: own[None])
            parts.append((Jet(np.full(mass.loglike.shape, chance)), mass))
        return log_of_sum(parts, 0, order)

    first, *others = _in_parts(curve, terms, ends, loc, scale)
    return first.map(lambda *each: np.concatenate(each, axis=-1), *others)


class UnderCurve(Truncated):
    """The density is that of ``Truncated``, times the curve.

    The responses, ``ends`` and ``loc`` are measured from an ``origin``, and the curve is not.
    """

    def __init__(
        self,
        family: Family,
        ends: Ends,
        curve: Curve,
        loc: Array,
        scale: Values,
        origin: Values,
    ) -> None:
        super().__init__(family, ends, loc, scale)
        self._curve, self._origin = curve, origin

    def _each(self, work: Callable[..., Array], ends: Ends, *others: Values) -> Array:
        """A function of each row's intervals, location and scale on the curve's axis."""
        values = [self._loc + self._origin, self._scale, *others]
        shape = np.broadcast_shapes(*map(np.shape, [*values, *chain(*ends)]))

        def moved(end: Values) -> Values:
            return end if is_open(end) else np.broadcast_to(end + self._origin, shape).ravel()

        flat = [np.broadcast_to(v, shape).ravel() for v in values]
        ends = [(moved(lower), moved(upper)) for lower, upper in ends]
        with np.errstate(all="ignore"):
            result = np.concatenate(_in_parts(self._curve, work, ends, *flat), axis=-1)
        return np.where(np.isnan(flat[0] + flat[1]), np.nan, result).reshape(
            *result.shape[:-1], *shape
        )

    def _log_weights(self, nodes: Array, weights: Array, loc: Array, scale: Values) -> Array:
        return np.log(weights / scale) + self._family.logpdf((nodes - loc) / scale)

    def _log_mass_of(self, ends: Ends) -> Array:
        def log_mass(ends: Ends, loc: Array, scale: Array) -> Array:
            return mass_under_curve(
                self._family, self._curve, ends, loc[None], scale, 0
            ).loglike[0]

        return self._each(log_mass, ends)

    def _exact_moments(self, ends: Ends, loc: Array, scale: Values) -> Array:
        """With the mean measured from the location, in scales."""
        nodes, weights = _nodes(self._curve, ends, loc, scale)
        zero = np.zeros_like(nodes)
        parts = [[self._log_weights(nodes, weights, loc, scale), nodes - loc, zero, zero, zero]]
        for chance, part in self._curve.level_parts(ends):
            log_mass, mean, *higher = self._family.moments(part, loc, scale)
            log_mass = np.nan_to_num(log_mass, nan=-np.inf, neginf=-np.inf) + np.log(chance)
            parts.append([log_mass, np.nan_to_num(mean - loc), *higher])
        log_mass, means, *higher = map(np.vstack, zip(*parts))
        return np.array(
            mix(means / scale, Moments(log_mass, 0 * log_mass.clip(0, 1), *higher), 1.0)
        )

    def _tabulated_moments(self) -> Array | None:
        """The same from a table, if the rows differ in their location alone."""
        loc, scale = self._loc + self._origin, np.ravel(self._scale)
        ends = [[np.ravel(end + self._origin) for end in pair] for pair in self._ends]
        with np.errstate(all="ignore"):
            spreads = [np.ptp(v) for v in (scale, *chain(*ends)) if len(v)]
        if not len(loc) or np.nanmax(spreads) > 1e-12 * scale[0] or np.isnan(loc).any():
            return None
        common, step = [(float(a[0]), float(b[0])) for a, b in ends], CURVE_SPACING * scale[0]
        start = self._curve.breaks[0]

        def formula(knots: Array) -> Array:
            at = UnderCurve(
                self._family, common, self._curve, start + knots * step, scale[0], 0.0
            )
            return at._each(at._exact_moments, common)

        tolerance = [TOLERANCE] * 3 + [np.inf] * 2
        with np.errstate(all="ignore"):
            return Tables().values(None, formula, (loc - start) / step, np.array(tolerance))

    @cached_property
    def _moments(self) -> Moments:
        if (values := self._tabulated_moments()) is None:
            values = self._each(self._exact_moments, self._ends)
        log_mass, mean, *higher = values
        return Moments(log_mass, self._loc + self._scale * mean, *higher)

    @cached_property
    def log_survival(self) -> Array:
        return self._moments.log_mass

    def log_mass(self) -> Array:
        return np.minimum(self.log_survival, 0)

    def _log_mean_exp(self, rate: float) -> Array:
        def log_total(ends: Ends, loc: Array, scale: Array) -> Array:
            nodes, weights = _nodes(self._curve, ends, loc, scale)
            logs = [self._log_weights(nodes, weights, loc, scale) + rate * nodes]
            for chance, part in self._curve.level_parts(ends):
                if chance:
                    part = [(rate * a, rate * b) for a, b in part]
                    moment = self._family.log_exp_moment(part, rate * loc, rate * scale)
                    logs.append(np.log(chance) + moment)
            return special.logsumexp(np.vstack(logs), axis=0)

        return self._each(log_total, self._ends) - rate * self._origin - self.log_survival

    def logpdf(self, y: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            return super().logpdf(y) + np.log(self._curve.at(np.add(y, self._origin)))

    def _quantile(self, ends: Ends, loc: Array, scale: Array, q: Array) -> Array:
        family, curve, rows = self._family, self._curve, np.arange(len(loc))

        def log_mass(starts: Array, stops: Array) -> Array:
            logs = self._log_weights(*curve.rule(starts, stops), loc, scale)
            highest = np.nan_to_num(logs.max(axis=0))
            return highest + np.log(np.exp(logs - highest).sum(axis=0))

        starts, stops = curve.panels(ends, loc, scale)
        chances, parts = zip(*curve.level_parts(ends))
        below, above = (Truncated(family, part, loc, scale) for part in parts)
        outer = np.log(chances)[:, None] + [below.log_survival, above.log_survival]
        logs = np.vstack([outer[0], log_mass(starts, stops), outer[1]])
        shares = special.softmax(logs, axis=0)
        before = np.cumsum(shares, axis=0) - shares
        # The last part with any mass that starts before the quantile.
        is_reached = (shares > 0) & ((before < q) | (before == 0))
        own = len(shares) - 1 - is_reached[::-1].argmax(axis=0)
        within = ((q - before[own, rows]) / shares[own, rows]).clip(0, 1)
        panel = (own - 1).clip(0, len(starts) - 1)
        start = low = starts[panel, rows]
        high, wanted = stops[panel, rows], logs[own, rows] + np.log(within)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = log_mass(start, middle) < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        y = np.where(own == 0, below.ppf(within), (low + high) / 2)
        return np.where(own == len(shares) - 1, above.ppf(within), y)

    def ppf(self, q: ArrayLike) -> Array:
        q = np.asarray(q, dtype=float)
        quantiles = self._each(self._quantile, self._ends, q) - self._origin
        return np.where((q >= 0) & (q <= 1), quantiles, np.nan)
