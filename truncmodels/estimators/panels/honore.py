"""Honoré's (1992) trimmed least squares, for a censored panel with fixed effects.

Two rows of a group have errors with the same distribution, but the limit cuts into them by
different amounts. Censoring both at the tighter of the two cuts makes them alike again, and
their difference then has mean zero whatever the group's effect is. That difference is the
pair's residual, clipped at each row's distance from the limit. It is the slope of a convex
loss.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, InfluenceRefitter, Iterate, Problem
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.estimators.panels.pairs import Pairs, Within, WithinEstimator, choose_pairs
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.sample import Sample

# A step this short, in deviations of the pooled fit, is the last.
_LAST_STEP = 1e-10
# The pairs that are not clipped must hold this much information in every direction.
_SINGULAR = 1e-9


class _Differences(NamedTuple):
    """Each pair's difference in the regressors and the response, and its residual's bounds."""

    design: Array
    y: Array
    least: Array
    most: Array
    weights: Array

    def clipped(self, slopes: Array) -> tuple[Array, Array]:
        """The residuals, and the same within their bounds."""
        residuals = self.y - slopes @ self.design
        return residuals, np.clip(residuals, self.least, self.most)

    def loss(self, slopes: Array) -> float:
        """Honoré's objective: a square within the bounds, which goes on as a straight line."""
        residuals, clipped = self.clipped(slopes)
        return float(self.weights @ (clipped * (2 * residuals - clipped)))

    def derivatives(self, slopes: Array) -> tuple[Array, Array]:
        """Each pair's weighted residual, and half the loss's curvature."""
        residuals, clipped = self.clipped(slopes)
        inside = self.weights * ((residuals > self.least) & (residuals < self.most))
        return self.weights * clipped, (self.design * inside) @ self.design.T


def _differences(sample: Sample, within: Within, pairs: Pairs, unit: float) -> _Differences:
    first, second, weights, _ = pairs
    left, right = sample.regressors.caps or (-np.inf, np.inf)
    above, below = (sample.response - left) / unit, (right - sample.response) / unit
    return _Differences(
        within.design.take(first, axis=1) - within.design.take(second, axis=1),
        (within.response[first] - within.response[second]) / unit,
        -np.minimum(above[second], below[first]),
        np.minimum(above[first], below[second]),
        weights / weights.sum(),
    )


class TrimmedPairs(WithinEstimator):
    """What ``fit`` does for a Tobit with ``absorb``."""

    models_errors = False
    remedy = (
        "Too few groups have uncensored rows that differ in the regressors to fix every "
        "coefficient. Use fewer regressors."
    )

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        sample, own = problem.sample, problem.parameterization.coefficients_only()
        within = Within(sample, own)
        pairs = choose_pairs(sample, within.groups)
        differences = _differences(sample, within, pairs, own.unit)
        # The start is least squares within the groups.
        slopes = within.design @ (within.weights * within.response) / within.weights.sum()
        slopes = slopes / own.unit
        history = [Iterate("start", len(sample), own.to_params(within.back @ slopes))]
        status = Status.UNFINISHED
        for _ in range(problem.maxiter):
            residuals, curvature = differences.derivatives(slopes)
            ridge = _SINGULAR * np.eye(len(slopes))
            step = np.linalg.solve(curvature + ridge, differences.design @ residuals)
            loss = differences.loss(slopes)
            while np.abs(step).max() > _LAST_STEP and differences.loss(slopes + step) > loss:
                step /= 4
            slopes = slopes + step
            history.append(Iterate("newton", len(sample), own.to_params(within.back @ slopes)))
            problem.progress("newton")
            if np.abs(step).max() <= _LAST_STEP:
                if np.linalg.eigvalsh(curvature)[0] > _SINGULAR:
                    status = Status.CONVERGED
                break
        working_params = within.back @ slopes
        if status != Status.CONVERGED:
            return Estimate(own, working_params, status, tuple(history))
        owners = within.groups[pairs.first]
        scores = [
            np.bincount(owners, x * residuals, len(within.totals)) for x in differences.design
        ]
        influence = within.back @ np.linalg.solve(curvature, scores) / within.totals
        refitter = InfluenceRefitter(sample, own, working_params, influence[:, within.groups])
        return Estimate(
            own, working_params, status, tuple(history), refitter=refitter, notes=pairs.notes
        )
