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
from truncmodels.estimators.optimisers.newton import Solution, maximize
from truncmodels.learner.pilot import free_design
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.distributions import Normal
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet

# Fits are compared in whole log-likelihood units, so this is ample.
_TOLERANCE = 0.02
_MAX_ITERATIONS = 15
# Curvature b puts the logarithm's pole 1 / expm1(|b|) of the way from the median to the
# extreme beyond that extreme. The greatest suits a log-normal with a log sd of 2.
_CURVATURE_STEP = 0.5
_GREATEST_CURVATURE = 6.0
# Of more rows than this, those whose fitted values are within this many sigmas are counted
# together. That changes an expected count by about 0.01%.
_POOLED_ROWS = 500
_POOLED_WIDTH = 0.05

#: A rising map of the response and the log of its slope; infinite off its domain.
Transform = Callable[[Values], tuple[Values, Values]]


@dataclass(frozen=True)
class TransformedFit:
    """A normal model of the transformed response, fitted on a set."""

    loglike: float
    curvature: float
    transform: Transform
    objective: Objective
    working_params: Array
    support: Support
    expansion_weight: float

    def row_counter(self) -> Callable[[Ends], Array]:
        """A function for the rows expected in a union of intervals, were it not cut.

        That is the sum over rows of P(intervals) / P(set). The ends may be columns.
        """
        rows = self.objective.sample.regressors
        loc, scale = self.objective.parameterization.indices(self.working_params, rows)
        weights: Array = np.ones(len(loc))
        if not rows.support.per_row and len(loc) > _POOLED_ROWS:
            scale = scale[0]
            cells = np.round((loc - loc.mean()) / (_POOLED_WIDTH * scale))
            _, cell, weights = np.unique(cells, return_inverse=True, return_counts=True)
            loc = np.bincount(cell, loc) / weights
        weights = self.expansion_weight * weights
        with np.errstate(all="ignore"):
            log_mass = Normal().log_mass(rows.support.ends(), loc, scale)

        def expected_rows(ends: Ends) -> Array:
            with np.errstate(all="ignore"):
                moved = [(self.transform(a)[0], self.transform(b)[0]) for a, b in ends]
                part = Normal().log_mass(rows.support.within_limits(moved), loc, scale)
                return np.exp(np.minimum(part - log_mass, 50)) @ weights

        return expected_rows


class TransformedFits:
    """Fits of one pilot, remembered by set and curvature.

    Parameters
    ----------
    expansion_weight : float
        The observations that each pilot row stands for.
    sigma : float, optional
        The known sigma of the untransformed response.
    clearance : pair of float
        How near the pole may come to the least and to the greatest response; any
        nearer and the density of rows tied there would be unbounded.
    """

    def __init__(
        self,
        pilot: Sample,
        expansion_weight: float,
        sigma: float | None,
        clearance: tuple[float, float],
    ) -> None:
        self.pilot, self.expansion_weight, self._sigma = pilot, expansion_weight, sigma
        self._clearance = clearance
        self.rows_read = 0
        self._design = free_design(pilot)
        k = len(self._design)
        self._basis = Basis(np.zeros(k), np.zeros(k), np.eye(k))
        y = pilot.response
        self._lowest = y.min()
        self._highest = y.max()
        self._middle = np.median(y)
        if self._middle in (self._lowest, self._highest):
            self._middle = y.mean()
        self._fits: dict[tuple[SurvivalSet, float, float | None], TransformedFit] = {}

    def climb(self, objective: Objective, start: Array) -> Solution:
        """A rough maximum on the pilot."""

        def count(working_params: Array) -> None:
            self.rows_read += len(self.pilot)

        return maximize(
            objective, start[None], tolerance=_TOLERANCE, maxiter=_MAX_ITERATIONS, observe=count
        )

    def pole(self, curvature: float) -> float:
        """The c of the logarithm with this curvature."""
        edge = self._lowest if curvature > 0 else self._highest
        return float(edge + (edge - self._middle) / np.expm1(abs(curvature)))

    def _allowed(self, curvature: float) -> bool:
        if curvature == 0:
            return True
        edge = self._lowest if curvature > 0 else self._highest
        clear = abs(self.pole(curvature) - edge) > self._clearance[curvature < 0]
        return bool(clear and abs(curvature) <= _GREATEST_CURVATURE)

    def _transform(self, curvature: float) -> Transform:
        middle = self._middle
        if curvature == 0:
            return lambda y: (y - middle, 0.0)
        reach = middle - self.pole(curvature)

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
        near: TransformedFit | None = None,
    ) -> TransformedFit:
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
        parameterization = Parameterization.around_ols(
            sample, ErrorModel(sigma=sigma), self._basis
        )
        # Keeps a response that some transformation fits exactly from dividing by 0.
        parameterization = replace(
            parameterization, unit=max(parameterization.unit, 1e-12 * np.ptp(y))
        )
        objective = Objective(sample, parameterization)
        start = parameterization.start() if near is None else near.working_params
        solution = self.climb(objective, start)
        loglike = self.expansion_weight * (
            objective.loglike(solution.values[0]) + np.sum(log_slope)
        )
        return TransformedFit(
            loglike,
            0.0,
            transform,
            objective,
            solution.working_stack[0],
            support,
            self.expansion_weight,
        )

    def at(
        self,
        survival_set: SurvivalSet,
        curvature: float,
        near: TransformedFit | None = None,
        sigma: float | None = None,
    ) -> TransformedFit:
        """The fit with one curvature."""
        key = (survival_set, curvature, sigma)
        if key not in self._fits:
            fitted = self.fit(survival_set, self._transform(curvature), sigma=sigma, near=near)
            self._fits[key] = replace(fitted, curvature=curvature)
        return self._fits[key]

    def untransformed(self, survival_set: SurvivalSet) -> TransformedFit:
        """The fit of the response as it is."""
        return self.at(survival_set, 0.0, sigma=self._sigma)

    def transformed(self, survival_set: SurvivalSet, start: float = 0.0) -> TransformedFit:
        """The best fit over curvatures: climb by steps, then refine by a parabola."""
        curvature = round(start / _CURVATURE_STEP) * _CURVATURE_STEP
        best = self.at(survival_set, curvature if self._allowed(curvature) else 0.0)
        while True:
            curvatures = (best.curvature - _CURVATURE_STEP, best.curvature + _CURVATURE_STEP)
            sides = [self.at(survival_set, b, best) for b in curvatures if self._allowed(b)]
            better = max([best, *sides], key=lambda fit: fit.loglike)
            if better is best:
                break
            best = better
        if len(sides) == 2:
            fall, rise = (best.loglike - side.loglike for side in sides)
            shift = (fall - rise) / (2 * (fall + rise) + 1e-300)
            # Not worth a fit unless the parabola promises a visible gain.
            if shift**2 * (fall + rise) / 2 > 0.25:
                top = self.at(survival_set, best.curvature + _CURVATURE_STEP * shift, best)
                best = max(best, top, key=lambda fit: fit.loglike)
        return best
