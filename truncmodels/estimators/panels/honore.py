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
from truncmodels.estimators.optimisers.newton import Status, climb
from truncmodels.estimators.panels.pairs import Pairs, Within, WithinEstimator, choose_pairs
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Evaluation
from truncmodels.likelihood.sample import Sample
from truncmodels.notes import Note

# The loss is made of quadratic pieces, so the last step lands on the minimum.
_TOLERANCE = 1e-18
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

    def evaluate(self, stack: Array, _: Array | slice) -> Evaluation:
        """Minus half of Honoré's loss: a square within the bounds, and a line beyond them."""
        residuals, clipped = self.clipped(stack[0])
        pulls = self.weights * clipped
        inside = self.weights * ((residuals > self.least) & (residuals < self.most))
        curvature = (self.design * inside) @ self.design.T
        curvature += _SINGULAR * np.eye(len(self.design))
        parts = pulls @ (clipped / 2 - residuals), self.design @ pulls, curvature
        return Evaluation(*(part[None] for part in parts))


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
    if_unfinished = Note(
        "Too few groups have uncensored rows that differ in the regressors to fix every "
        "coefficient.",
        "Use fewer regressors.",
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

        def record(reached: Array) -> None:
            history.append(Iterate("newton", len(sample), own.to_params(within.back @ reached)))
            problem.progress("newton")

        solution = climb(
            differences.evaluate,
            slopes[None],
            tolerance=_TOLERANCE,
            maxiter=problem.maxiter,
            observe=record,
        )
        slopes = solution.working_stack[0]
        working_params = within.back @ slopes
        curvature = solution.information[0] - _SINGULAR * np.eye(len(slopes))
        status = Status.CONVERGED
        if solution.status[0] != status or np.linalg.eigvalsh(curvature)[0] < _SINGULAR:
            return Estimate(own, working_params, Status.UNFINISHED, tuple(history))
        residuals = differences.weights * differences.clipped(slopes)[1]
        owners = within.groups[pairs.first]
        scores = [
            np.bincount(owners, x * residuals, len(within.totals)) for x in differences.design
        ]
        influence = within.back @ np.linalg.solve(curvature, scores) / within.totals
        refitter = InfluenceRefitter(sample, own, working_params, influence[:, within.groups])
        return Estimate(
            own, working_params, status, tuple(history), refitter=refitter, notes=pairs.notes
        )
