"""Heckman's two steps: a probit, then least squares with its inverse Mills ratio."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from truncmodels._typing import Array, Values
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
from truncmodels.estimators.optimisers.newton import Solution, Status, maximize
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.distributions import Normal
from truncmodels.likelihood.links import Ancillary
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.probit import SELECT, Probit, log_cdf_terms
from truncmodels.likelihood.sample import Sample
from truncmodels.notes import Note

# Regressors whose cross-products have an eigenvalue this small are collinear.
_COLLINEAR = 1e-10


def probit_of(objective: Objective) -> Probit:
    """The selection equation on its own."""
    sample = objective.sample
    return Probit.of(
        sample, ~np.isnan(sample.response), objective.parameterization.others[SELECT]
    )


class SecondStep:
    """The regression of the selected rows, in working units, at a probit's coefficients.

    Attributes
    ----------
    coefficients : ndarray
        Those of the regressors and then lambda; NaN if they are collinear.
    sigma, rho : float
        If lambda exceeds sigma in size, sigma is raised to it and rho is 1 or -1.
    """

    def __init__(
        self,
        selected: Sample,
        parameterization: Parameterization,
        probit: Array,
        weights: Array,
    ) -> None:
        rows = selected.regressors
        self.probit, self.weights = probit, weights
        self.index = probit @ rows.others[SELECT]
        _, self.mills, self.delta = log_cdf_terms(self.index)
        self.design = np.vstack([rows.design, self.mills])
        self.gram = (self.design * weights) @ self.design.T
        y = (selected.response - parameterization.ols_fitted(rows)) / parameterization.unit
        self.coefficients = np.full(len(self.design), np.nan)
        if np.linalg.eigvalsh(self.gram)[0] > _COLLINEAR * weights.sum():
            self.coefficients = np.linalg.solve(self.gram, self.design @ (weights * y))
        self.residuals = y - self.coefficients @ self.design
        self.slope = self.coefficients[-1]
        # Selection shrinks each row's variance by lambda**2 * delta, which is added back.
        self.squares = self.residuals**2 + self.slope**2 * self.delta
        self.sigma = np.maximum(
            np.sqrt(weights @ self.squares / (weights.sum() or np.nan)), abs(self.slope)
        )
        self.rho = self.slope / self.sigma

    @property
    def working_params(self) -> Array:
        """In the order of ``TwoStep.reported``."""
        own = [np.log(self.sigma), self.slope, self.rho]
        return np.concatenate([self.coefficients[:-1], own, self.probit])


class TwoStep(Estimator):
    """``method="twostep"``."""

    cov_types = tuple(name for name in COV_TYPES if name != "opg")
    model_covariance = "Heckman's corrected covariance"
    has_likelihood = False
    if_unfinished = Note("", "Raise maxiter.")

    @classmethod
    def reported(
        cls, likelihood: Parameterization, learned: LearnedSet | None
    ) -> Parameterization:
        """lambda is rho times sigma, so the covariance of these is singular."""
        slope = Ancillary("lambda", "identity", 0.0, unit=likelihood.unit)
        return replace(likelihood, extra=(slope, Ancillary("rho", "identity", 0.0)))

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        objective = problem.objective(learned)
        parameterization = self.reported(objective.parameterization, learned)
        probit = probit_of(objective)
        first = maximize(probit, probit.parameterization.start()[None], maxiter=problem.maxiter)
        refitter = _TwoStepRefitter(objective.sample, parameterization, probit, first)
        steps = (("start", parameterization.start()), (self.name, refitter.working_params))
        history = tuple(
            Iterate(phase, len(objective.sample), parameterization.to_params(at))
            for phase, at in steps
        )
        estimate = Estimate(
            parameterization, refitter.working_params, Status.UNFINISHED, history
        )
        if first.status[0] != Status.CONVERGED:
            return estimate
        return replace(estimate, status=Status.CONVERGED, refitter=refitter)


class _TwoStepRefitter(Refitter):
    """Both steps as one set of estimating equations (Newey, 1984).

    They are the probit's score, the normal equations, and the equation of sigma squared.
    """

    def __init__(
        self,
        sample: Sample,
        parameterization: Parameterization,
        probit: Probit,
        first: Solution,
    ) -> None:
        self.sample, self.parameterization = sample, parameterization
        self._probit, self._probit_information = probit, first.information[0]
        self._exact = sample.exact
        self._selected = sample.take(self._exact)
        self._second = self._second_step(first.working_stack[0], sample.full_weights())
        self.working_params = self._second.working_params
        if np.isnan(self.working_params).any():
            raise ValueError(
                "The inverse Mills ratio is a linear combination of the regressors, so lambda "
                "cannot be estimated. Add a regressor to the selection equation that is not in "
                "the outcome's."
            )
        self.information = np.eye(parameterization.size)
        self.one_step = "always" if len(sample) >= ONE_STEP_ROWS else "never"

    def _second_step(self, probit: Array, weights: Array) -> SecondStep:
        return SecondStep(self._selected, self.parameterization, probit, weights[self._exact])

    @cached_property
    def _third_moment(self) -> Array:
        """Of the selection error, given selection. It is minus the slope of delta."""
        second = self._second
        return second.delta * (second.mills + second.index) - second.mills * (1 - second.delta)

    def _sensitivity(self, residuals: Values) -> Array:
        """The change in the working parameters for a unit of each estimating equation."""
        second, select = self._second, self._selected.regressors.others[SELECT]
        slope, delta, weights = second.slope, second.delta, second.weights
        k, m = len(second.design), len(select)
        equations = np.eye(m + k + 1)
        probit = np.linalg.solve(self._probit_information, equations[:m])
        by_index = second.design * (slope * delta)
        by_index[-1] -= delta * residuals
        coefficients = np.linalg.solve(
            second.gram, equations[m:-1] + (by_index * weights) @ select.T @ probit
        )
        by_index = 2 * slope * delta * residuals - slope**2 * self._third_moment
        variance = equations[-1] + select @ (weights * by_index) @ probit
        variance += 2 * slope * (weights @ delta) * coefficients[-1]
        log_sigma = variance / (2 * second.sigma**2 * weights.sum())
        rho = coefficients[-1] / second.sigma - second.rho * log_sigma
        return np.vstack([coefficients[:-1], log_sigma, coefficients[-1], rho, probit])

    @cached_property
    def _influence(self) -> Array:
        second, m = self._second, len(self._second.probit)
        sensitivity = self._sensitivity(second.residuals)
        influence = sensitivity[:, :m] @ self._probit.row_scores(second.probit, slice(None))
        spread = second.squares - np.average(second.squares, weights=second.weights)
        influence[:, self._exact] += sensitivity[:, m:] @ np.vstack(
            [second.design * second.residuals, spread]
        )
        return influence

    def row_scores(self, block: slice) -> Array:
        return self._influence[:, block]

    def model_covariance(self) -> Array:
        """Heckman's corrected covariance, carried on to sigma and rho."""
        second = self._second
        design, weights, slope = second.design, second.weights, second.slope
        # A residual is lambda times a truncated normal error, plus independent normal noise.
        noise, spread = second.sigma**2 - slope**2, 1 - second.delta
        with np.errstate(all="ignore"):
            fourth = Normal().moments([(-second.index, np.inf)], 0 * spread, 1.0).fourth
        squares = slope**4 * (fourth - spread**2) + 4 * slope**2 * spread * noise + 2 * noise**2
        cross = (design @ (weights * slope**3 * self._third_moment))[:, None]
        normal = (design * (weights * (noise + slope**2 * spread))) @ design.T
        outcome = np.block([[normal, cross], [cross.T, weights @ squares]])
        sensitivity = self._sensitivity(0.0)
        return (
            sensitivity @ linalg.block_diag(self._probit_information, outcome) @ sensitivity.T
        )

    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        first = maximize(self._probit, np.tile(self._second.probit, (len(weights), 1)), weights)
        working_stack = np.array(
            [
                self._second_step(*one).working_params
                for one in zip(first.working_stack, weights)
            ]
        )
        solved = (first.status == Status.CONVERGED) & ~np.isnan(working_stack).any(axis=1)
        return self.replicates(working_stack, solved, weights)
