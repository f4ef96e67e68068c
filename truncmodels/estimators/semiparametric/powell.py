"""Powell's two estimators for a censored sample, which assume no distribution for the errors.

Both rest only on the rows whose fitted value is inside the limits.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import ClassVar

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, Estimator, Problem
from truncmodels.estimators.optimisers.newton import EXACT, Status, climb, maximize
from truncmodels.estimators.semiparametric.check_loss import CheckLoss
from truncmodels.estimators.semiparametric.clipped_loss import ClippedLoss
from truncmodels.estimators.semiparametric.clipped_squares import ClippedSquares
from truncmodels.estimators.semiparametric.refits import ClippedRefitter
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Evaluation, Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample

# The score of a quantile jumps at every row, so one step is noisy however large the sample is.
_ONE_STEP_ERROR = 0.45
_MAD_TO_DEVIATION = 1.4826
# The normal fit is only a start, so it stops about a standard error short.
_START_TOLERANCE = 1.0


@dataclass(frozen=True)
class SymmetricSquares(ClippedSquares):
    """Powell's (1986) loss for one limit.

    Its slope is that of least squares, with each residual cut back to the distance between
    the fitted value and the limit, since the limit does the same on the other side.
    """

    polishes_large_samples = True

    def _room(self, fitted: Array) -> Array:
        return np.maximum(np.minimum(fitted - self.lower, self.upper - fitted), 0)

    @cached_property
    def _height(self) -> Array:
        """Each response's distance from its limit. A row with no limit is never cut back."""
        return np.nan_to_num(self._room(self.y), posinf=0)

    def losses(self, coefficients: Array, weights: Array) -> Array:
        fitted = coefficients @ self.design
        room = self._room(fitted)
        is_cut_back = 2 * room <= self._height
        each = np.where(is_cut_back, self._height**2 / 2 - room**2, (self.y - fitted) ** 2)
        return np.einsum("...i,...i->...", each, weights)

    def pulls(self, fitted: Array) -> Array:
        room = self._room(fitted)
        return np.clip(self.y - fitted, -room, room)

    def _typical(self, losses: Array) -> Array:
        """An outlier adds a huge constant to the loss, so its mean would not do."""
        return np.full(len(losses), self.spread**2)

    def polish(self, start: Array, weights: Array, rng: np.random.Generator) -> Array:
        """The loss is smooth, so Newton steps finish."""

        def evaluate(stack: Array, _: Array | slice) -> Evaluation:
            fitted = stack @ self.design
            room = self._room(fitted)
            curvature = weights * np.where(2 * room < self._height, -1, 1) * (room > 0)
            return Evaluation(
                -self.losses(stack, weights) / 2,
                (weights * self.pulls(fitted)) @ self.design.T,
                (self.design * curvature[:, None]) @ self.design.T,
            )

        size = weights.sum() * self.spread**2
        solution = climb(evaluate, start[None], tolerance=EXACT * size, magnitude=size)
        return solution.working_stack[0]


class PowellEstimator(Estimator):
    """What the two methods share."""

    cov_types = ("bootstrap", "none")
    has_likelihood = models_errors = False
    #: What the summary says that it assumes.
    description: ClassVar[str]

    @property
    def quantile(self) -> float:
        return 0.5

    @abstractmethod
    def loss(self, quantile_loss: CheckLoss) -> ClippedLoss:
        """What it minimises, on the same rows and limits."""

    def check(self, problem: Problem) -> None:
        sample, own = problem.sample, problem.parameterization
        if not own.is_plain_normal or own.errors.known_scale:
            raise ValueError(
                f"{self} has no model of the errors, so it takes no sigma, no scale model, and "
                "no dist but 'lognormal', which fits the log. Leave that option out."
            )
        if sample.support.truncates or problem.search:
            raise ValueError(
                f"{self} needs all the rows, so it cannot be combined with truncation. Use "
                "the default method."
            )
        if sample.regressors.caps is None:
            raise ValueError(
                f"{self} needs every row's limit, also where the row is not censored, and "
                "flags or text do not give those. Pass the limits as left= or right=."
            )

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        sample, own = problem.sample, problem.parameterization.coefficients_only()
        rough, starts = rough_fit(sample, problem.parameterization, self.quantile)
        loss = self.loss(rough)
        weights = sample.full_weights()
        working_params = loss.minimize(
            starts, weights, problem.rng, partial(problem.progress, self.name)
        )
        refitter = ClippedRefitter(sample, own, working_params, loss)
        refitter.one_step_error = _ONE_STEP_ERROR
        note = (
            f"{self.description} The fit rests on the {refitter.rows_left:,.0f} of "
            f"{messages.rows(sample.nobs)} whose fitted value is not censored."
        )
        return refitter.estimate(self.name, starts[0], note)


def rough_fit(sample: Sample, normal: Parameterization, q: float) -> tuple[CheckLoss, Array]:
    """A quantile's loss in working units, and starts of which the last is near a minimum.

    With heavy tails, OLS says little about a typical residual, so that is measured here.
    """
    fitted, weights = normal.ols_fitted(sample.regressors), sample.full_weights()
    caps = sample.regressors.caps or (-np.inf, np.inf)
    y, lower, upper = ((values - fitted) / normal.unit for values in (sample.response, *caps))
    loss = CheckLoss(sample.regressors.design, y, lower, upper, q=q)
    tobit = maximize(
        Objective(sample, normal), normal.start()[None], tolerance=_START_TOLERANCE
    )
    starts = np.zeros((1, normal.k_location))
    if tobit.status[0] == Status.CONVERGED:
        starts = np.vstack([starts, tobit.working_stack[:, : normal.k_location]])
    near = starts
    for _ in range(2):
        near, losses = loss.descend(near, np.broadcast_to(weights, (len(near), len(y))))
        near = near[[losses.argmin()]]
        residuals = np.abs(y - near[0] @ loss.design)[sample.exact]
        spread = _MAD_TO_DEVIATION * np.median(residuals) if len(residuals) else 1.0
        loss = replace(loss, spread=float(np.clip(spread, 1e-4, 1)))
    return loss, np.vstack([starts, near])


class CensoredQuantile(PowellEstimator):
    """``method="clad"``: Powell (1984) at the median, and (1986) at any quantile."""

    keywords = ("q",)
    description = (
        "Powell's censored quantile regression assumes only that the quantile is linear in the "
        "regressors."
    )

    @property
    def quantile(self) -> float:
        return float(self.options.get("q", 0.5))

    def check(self, problem: Problem) -> None:
        q = self.options.get("q", 0.5)
        if not (isinstance(q, Real) and 0 < float(q) < 1):
            raise ValueError(f"q={q!r} must be one number between 0 and 1, such as 0.75.")
        super().check(problem)

    def loss(self, quantile_loss: CheckLoss) -> ClippedLoss:
        return quantile_loss


class SymmetricCensoring(PowellEstimator):
    """``method="scls"``."""

    description = (
        "Powell's symmetrically censored least squares assumes symmetric errors, of any "
        "variance."
    )

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if all(np.isfinite(cap).any() for cap in problem.sample.regressors.caps or ()):
            raise ValueError(
                f"{self} takes a left or a right limit, not both. Use method='clad'."
            )

    def loss(self, quantile_loss: CheckLoss) -> ClippedLoss:
        of = quantile_loss
        return SymmetricSquares(of.design, of.y, of.lower, of.upper, of.spread)
