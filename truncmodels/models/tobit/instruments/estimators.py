"""Maximum likelihood, and the two steps of Smith and Blundell (1986)."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.data.options import FIRST_STAGE
from truncmodels.estimators.base import (
    COV_TYPES,
    ONE_STEP_ROWS,
    Estimate,
    Estimator,
    Iterate,
    Problem,
    Refitter,
    Replicates,
)
from truncmodels.estimators.maximum_likelihood import MaximumLikelihood, maximum_likelihood
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.learner import LearnedSet
from truncmodels.models.tobit.instruments.likelihood import JointLikelihood
from truncmodels.notes import Note

# A replicate stops within a tenth of a standard error, and takes one more step.
_REFIT_TOLERANCE = 0.01


class JointMaximum(MaximumLikelihood):
    """Newton steps alone, since the two steps from which they start are already close."""

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        return maximum_likelihood(
            problem.objective(learned),
            start=problem.start,
            maxiter=problem.maxiter,
            progress=problem.progress,
        )


class ControlFunction(Estimator):
    """``method="twostep"``."""

    cov_types = tuple(name for name in COV_TYPES if name != "opg")
    model_covariance = "both steps, by Murphy and Topel's correction"
    has_likelihood = False
    if_unfinished = Note("", "Raise maxiter.")

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        objective = cast(JointLikelihood, problem.objective(learned))
        own, sample = objective.parameterization, objective.sample
        working_params, second = objective.two_steps(
            sample.full_weights(),
            maxiter=problem.maxiter,
            observe=lambda _: problem.progress(self.name),
        )
        history = tuple(
            Iterate(phase, len(sample), own.to_params(at))
            for phase, at in (("start", own.start()), (self.name, working_params))
        )
        estimate = Estimate(own, working_params, Status(second.status[0]), history)
        if not estimate.converged:
            return estimate
        refitter = _TwoStepRefitter(objective, working_params, second.working_stack[0])
        return replace(estimate, refitter=refitter)


class _TwoStepRefitter(Refitter):
    """Both steps as one set of estimating equations.

    The second step maximises the joint likelihood with the first stage held. So its equations
    are that likelihood's scores, and only those of the first stage are replaced.
    """

    def __init__(
        self, objective: JointLikelihood, working_params: Array, second: Array
    ) -> None:
        self._objective, self._second = objective, second
        self.sample, self.parameterization = objective.sample, objective.parameterization
        self.working_params = working_params
        own, weights = objective.parameterization, self.sample.full_weights()
        self._first = first = np.r_[own.k_location + 1, own.k_model : own.size]
        instruments = self.sample.regressors.others[FIRST_STAGE]
        self._shrink = np.exp(-working_params[first[0]])
        slopes = objective.evaluate(working_params[None]).information[0]
        slopes[first] = 0
        slopes[np.ix_(first, first)] = linalg.block_diag(
            2 * weights.sum(), (instruments * weights) @ instruments.T * self._shrink**2
        )
        self._slopes, self._inverse = slopes, np.linalg.inv(slopes)
        self.information = np.eye(own.size)
        self.one_step = "always" if len(self.sample) >= ONE_STEP_ROWS else "never"

    def row_scores(self, block: slice) -> Array:
        rows = self.sample.regressors.take(block)
        v = self._objective.parameterization.first_errors(self.working_params, rows)
        scores = self._objective.row_scores(self.working_params, block)
        scores[self._first] = np.vstack(
            [v * v - 1, rows.others[FIRST_STAGE] * v * self._shrink]
        )
        return self._inverse @ scores

    def model_covariance(self) -> Array:
        """The steps' equations are unrelated, and each has its information as its variance."""
        is_first = np.isin(np.arange(len(self._slopes)), self._first)
        variance = self._slopes * np.equal.outer(is_first, is_first)
        return self._inverse @ variance @ self._inverse.T

    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        tolerance = None if exact else _REFIT_TOLERANCE
        fits = [
            self._objective.two_steps(w, self._second, tolerance=tolerance) for w in weights
        ]
        instruments = self.sample.regressors.others[FIRST_STAGE]
        # Least squares has an answer even if a category of an instrument was not drawn.
        solved = [
            second.status[0] == Status.CONVERGED
            and np.linalg.matrix_rank((instruments * w) @ instruments.T) == len(instruments)
            for (_, second), w in zip(fits, weights)
        ]
        return self.replicates(np.array([at for at, _ in fits]), np.array(solved), weights)
