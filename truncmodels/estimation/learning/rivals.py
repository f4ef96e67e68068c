"""Normal fits of the pilot under any set and any transformation of the response.

Skew imitates a cut, so a cut must hold up when the response may be transformed.
The transformations are shifted logarithms, ``log(y - c)`` and ``-log(c - y)``.
Unlike powers they need no positive response, and they move with its origin,
units and sign, as the learned set must.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.estimation.learning.pilot import free_design
from truncmodels.estimation.newton import Solution, maximize
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.chart import Chart, Errors
from truncmodels.likelihood.families import Normal
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.survival_set import Support, SurvivalSet

# Fits are compared in whole log-likelihood units, so this is ample.
_TOLERANCE = 0.02
_MAX_ITERATIONS = 30
# Bend b puts the logarithm's pole 1 / expm1(|b|) of the way from the median to the
# extreme beyond that extreme. The greatest suits a log-normal with a log sd of 2.
_BEND_STEP = 0.5
_GREATEST_BEND = 6.0

#: A rising map of the response and the log of its slope; infinite off its domain.
Transform = Callable[[Values], tuple[Values, Values]]


@dataclass(frozen=True)
class Rival:
    """A normal model of the transformed response, fitted on a set."""

    loglike: float
    bend: float
    transform: Transform
    objective: Objective
    point: Array
    support: Support
    each: float

    def row_counter(self) -> Callable[[Ends], Array]:
        """A function for the rows expected in a union of intervals, were it not cut.

        That is the sum over rows of P(intervals) / P(set). The ends may be columns.
        """
        rows = self.objective.sample.regressors
        loc, scale = self.objective.chart.indices(self.point, rows)
        with np.errstate(all="ignore"):
            log_mass = Normal().log_mass(rows.support.ends(), loc, scale)

        def expected_rows(ends: Ends) -> Array:
            with np.errstate(all="ignore"):
                moved = [(self.transform(a)[0], self.transform(b)[0]) for a, b in ends]
                part = Normal().log_mass(rows.support.within_limits(moved), loc, scale)
                return self.each * np.exp(np.minimum(part - log_mass, 50)).sum(axis=-1)

        return expected_rows


class Rivals:
    """Fits of one pilot, remembered by set and bend.

    Parameters
    ----------
    each : float
        The observations that each pilot row stands for.
    sigma : float, optional
        The known sigma of the untransformed response.
    clearance : pair of float
        How near the pole may come to the least and to the greatest response; any
        nearer and the density of rows tied there would be unbounded.
    """

    def __init__(
        self, pilot: Sample, each: float, sigma: float | None, clearance: tuple[float, float]
    ) -> None:
        self.pilot, self.each, self._sigma = pilot, each, sigma
        self._clearance, self.rows_read = clearance, 0
        self._design = free_design(pilot)
        k = len(self._design)
        self._basis = Basis(np.zeros(k), np.zeros(k), np.eye(k))
        y = pilot.response
        self._lowest, self._highest = y.min(), y.max()
        self._middle = np.median(y)
        if self._middle in (self._lowest, self._highest):
            self._middle = y.mean()
        self._fits: dict[tuple[SurvivalSet, float, float | None], Rival] = {}

    def climb(self, objective: Objective, start: Array) -> Solution:
        """A rough maximum on the pilot."""

        def count(point: Array) -> None:
            self.rows_read += len(self.pilot)

        return maximize(
            objective, start[None], tolerance=_TOLERANCE, maxiter=_MAX_ITERATIONS, observe=count
        )

    def pole(self, bend: float) -> float:
        """The c of the logarithm with this bend."""
        edge = self._lowest if bend > 0 else self._highest
        return float(edge + (edge - self._middle) / np.expm1(abs(bend)))

    def _allowed(self, bend: float) -> bool:
        if bend == 0:
            return True
        edge = self._lowest if bend > 0 else self._highest
        clear = abs(self.pole(bend) - edge) > self._clearance[bend < 0]
        return bool(clear and abs(bend) <= _GREATEST_BEND)

    def _transform(self, bend: float) -> Transform:
        middle = self._middle
        if bend == 0:
            return lambda y: (y - middle, 0.0)
        reach = middle - self.pole(bend)

        def transform(y: Values) -> tuple[Values, Values]:
            logarithm = np.log1p(np.maximum((y - middle) / reach, -1))
            return reach * logarithm, -logarithm

        return transform

    def fit(
        self,
        survival_set: SurvivalSet,
        transform: Transform,
        *,
        sigma: float | None = None,
        near: Rival | None = None,
    ) -> Rival:
        """Fit under any transformation; the log-likelihood includes its Jacobian."""
        known = self.pilot.support
        with np.errstate(all="ignore"):
            y, log_slope = transform(self.pilot.response)
            ends = transform(survival_set.intervals)[0]
            left, right = (
                None if v is None else transform(v)[0] for v in (known.left, known.right)
            )
        support = Support(SurvivalSet(ends[ends[:, 0] < ends[:, 1]]), left, right)
        sample = Sample(y, Regressors(self._design, support))
        chart = Chart.around_ols(sample, Errors(sigma=sigma), self._basis)
        # Keeps a response that some transformation fits exactly from dividing by 0.
        chart = replace(chart, unit=max(chart.unit, 1e-12 * np.ptp(y)))
        objective = Objective(sample, chart)
        start = chart.start() if near is None else near.point
        found = self.climb(objective, start)
        loglike = self.each * (objective.loglike(found.values[0]) + np.sum(log_slope))
        return Rival(loglike, 0.0, transform, objective, found.points[0], support, self.each)

    def at(
        self,
        survival_set: SurvivalSet,
        bend: float,
        near: Rival | None = None,
        sigma: float | None = None,
    ) -> Rival:
        """The fit with one bend."""
        key = (survival_set, bend, sigma)
        if key not in self._fits:
            found = self.fit(survival_set, self._transform(bend), sigma=sigma, near=near)
            self._fits[key] = replace(found, bend=bend)
        return self._fits[key]

    def untransformed(self, survival_set: SurvivalSet) -> Rival:
        """The fit of the response as it is."""
        return self.at(survival_set, 0.0, sigma=self._sigma)

    def transformed(self, survival_set: SurvivalSet, start: float = 0.0) -> Rival:
        """The best fit over bends: climb by steps, then refine by a parabola."""
        bend = round(start / _BEND_STEP) * _BEND_STEP
        best = self.at(survival_set, bend if self._allowed(bend) else 0.0)
        while True:
            bends = (best.bend - _BEND_STEP, best.bend + _BEND_STEP)
            sides = [self.at(survival_set, b, best) for b in bends if self._allowed(b)]
            better = max([best, *sides], key=lambda rival: rival.loglike)
            if better is best:
                break
            best = better
        if len(sides) == 2:
            fall, rise = (best.loglike - side.loglike for side in sides)
            shift = (fall - rise) / (2 * (fall + rise) + 1e-300)
            # Not worth a fit unless the parabola promises a visible gain.
            if shift**2 * (fall + rise) / 2 > 0.25:
                top = self.at(survival_set, best.bend + _BEND_STEP * shift, best)
                best = max(best, top, key=lambda rival: rival.loglike)
        return best
