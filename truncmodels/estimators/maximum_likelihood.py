"""Maximum likelihood: from a sample and its set to the maximum, and its refits."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.estimators.base import (
    ONE_STEP_ROWS,
    Estimate,
    Estimator,
    Iterate,
    Problem,
    Refitter,
    Replicates,
)
from truncmodels.estimators.optimisers.newton import (
    MAX_ITERATIONS,
    Solution,
    Status,
    constrained_step,
    maximize,
    safe_inverse,
)
from truncmodels.estimators.optimisers.psgd import psgd
from truncmodels.estimators.optimisers.warm_start import warm_start
from truncmodels.learner import LearnedSet, learn_set
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.support import SetSearch

# A replicate within 0.1 standard errors of its maximum takes a last Newton step,
# which leaves it within about 0.001.
_REFIT_TOLERANCE = 0.01
_REFIT_ITERATIONS, _ROW_REFIT_ITERATIONS = 50, 10
# A last step of length d, in working units, misses by about d**2 * sqrt(rows) standard errors.
# Beyond this many rows, another pass is not worth its time once that is this small.
_LARGE = 50_000
_LARGE_ERROR = 3e-6
_REFRESHED_ROWS = 2000


class MaximumLikelihood(Estimator):
    """``"psgd"``, and ``"newton"``, which skips the stochastic phase."""

    maximizes = soft_ends = True

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        objective = problem.objective(learned)
        start = problem.start
        if start is not None and objective.parameterization.soft:
            start = np.append(start, objective.parameterization.start()[len(start) :])
        return maximum_likelihood(
            objective,
            rng=problem.rng if self.name == "psgd" else None,
            start=start,
            maxiter=problem.maxiter,
            progress=problem.progress,
            problem=problem,
        )


class LikelihoodRefitter(Refitter):
    """Solves altered versions of a fitted sample, starting from its maximum.

    With the ``problem`` that was fitted, redrawn responses have their set learned again.
    """

    def __init__(
        self,
        objective: Objective,
        working_params: Array,
        information: Array,
        problem: Problem | None = None,
    ) -> None:
        self.objective = objective
        self.sample = objective.sample
        self.parameterization = objective.parameterization
        self.working_params = working_params
        self.information = information
        self.one_step = "if close"
        self.unseen_variance = objective.unseen_variance(working_params)
        if self.unseen_variance is not None:
            # Such a likelihood is not a sum over rows, so it cannot be refitted in some alone.
            self.one_step = "always" if len(self.sample) >= ONE_STEP_ROWS else "never"
        self._given = (problem or objective).sample.support
        if not self.sample.support.is_sharp:
            # Each refit would need its own quadrature, or its own table.
            self.one_step, self.understates = "always", True
            self._given = self.sample.support
            problem = None
        # Drawn responses are not rounded, and their ends are sharp.
        self._search = (
            replace(problem.search, rounding=0.0, edges="sharp") if problem else SetSearch()
        )

    def row_scores(self, block: slice) -> Array:
        return self.objective.row_scores(self.working_params, block)

    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        score = sum(weights[:, b] @ self.row_scores(b).T for b in self.sample.blocks())
        steps = np.linalg.solve(self.information, np.transpose(score)).T
        if (bound := self.parameterization.bound) is not None:
            room = 0.75 * self.working_params[bound.position]
            steps /= np.maximum(1, -steps[:, bound.position, None] / room)
        solution = maximize(
            self.objective,
            self.parameterization.within_bound(self.working_params + steps),
            weights,
            tolerance=None if exact else _REFIT_TOLERANCE,
            maxiter=_REFIT_ITERATIONS,
        )
        return self.replicates(
            solution.working_stack, solution.status == Status.CONVERGED, weights
        )

    def refit_rows(self, rows: Array, weights: Array, scores: Array) -> Array:
        exact = replace(self.objective, sample=self.sample.take(rows))
        origin = self.working_params
        rest = self.information - exact.evaluate(origin[None]).information[0]
        working_stack = np.tile(origin, (len(weights), 1))
        bound = self.parameterization.bound
        _, score, information = exact.evaluate(working_stack, weights)
        scores = scores - score
        for _ in range(_ROW_REFIT_ITERATIONS):
            score += scores - (working_stack - origin) @ rest
            inverse, definite = safe_inverse(np.nan_to_num(information) + rest)
            step = constrained_step(inverse, score, working_stack, bound, 2)
            done = definite & (np.einsum("bi,bi->b", step, score) < _REFIT_TOLERANCE)
            working_stack += step * definite[:, None]
            if (done | ~definite).all():
                break
            _, score, information = exact.evaluate(working_stack, weights)
        return np.where(done[:, None], working_stack, np.nan)

    def redraw(self, rng: np.random.Generator) -> Array:
        sample, parameterization = self.sample, self.parameterization
        if sample.counts is not None:
            copies = np.repeat(np.arange(len(sample)), sample.counts.astype(int))
            sample = replace(sample.take(copies), weights=None, frequency=False)
        drawn = replace(self.objective, sample=sample).draw(self.working_params, rng)
        support = replace(sample.support, common=self._given.common, group_sets=())

        if self._search:
            drawn = drawn.within(support.along([]))
            learned = learn_set(drawn, parameterization, self._search)
            drawn = drawn.within(learned.support(drawn.regressors))
            kept = learned.kept(len(drawn))
            drawn = drawn if kept is None else drawn.take(kept)
        solution = maximize(
            replace(self.objective, sample=drawn),
            self.working_params[None],
            tolerance=_REFIT_TOLERANCE,
        )
        return np.where(
            solution.status[0] == Status.CONVERGED, solution.working_stack[0], np.nan
        )


def maximum_likelihood(
    objective: Objective,
    *,
    rng: np.random.Generator | None = None,
    start: Array | None = None,
    maxiter: int = MAX_ITERATIONS,
    progress: ProgressCallback = no_progress,
    problem: Problem | None = None,
) -> Estimate:
    """Warm start, then PSGD if there is an ``rng`` to draw batches, then Newton."""
    rows = len(objective.sample)
    parameterization = objective.parameterization
    working_params = warm = warm_start(objective) if start is None else start
    history = [
        Iterate(
            "start", rows if start is None else 0, parameterization.to_params(working_params)
        )
    ]

    def record(phase: str, reached: Array, rows_read: int) -> None:
        with np.errstate(all="ignore"):  # A trial step may overflow before it is refused.
            history.append(Iterate(phase, rows_read, parameterization.to_params(reached)))
        progress(phase)

    at_maximum = start is None and objective.parameterization.natural
    support = objective.sample.support
    # With a blur for each group, a small batch would cost nearly as much as all the rows.
    is_worthwhile = (support.truncates or not at_maximum) and not support.has_blur_by_group
    if rng is not None and is_worthwhile:
        working_params = psgd(objective, working_params, rng, partial(record, "psgd"))

    def newton(origin: Array) -> Solution:
        return maximize(
            objective,
            origin[None],
            last_step=(_LARGE_ERROR / rows**0.5) ** 0.5 * (rows > _LARGE),
            maxiter=maxiter,
            observe=lambda reached: record("newton", reached, rows),
        )

    solution = newton(working_params)
    if (
        solution.status[0] == Status.RUNAWAY
        and working_params is not warm
        and not objective.parameterization.natural
    ):
        # Without concavity, a noisy batch can strand the iterate on a plateau.
        again = newton(warm)
        if again.values[0] > solution.values[0]:
            solution = again
        else:
            record("newton", solution.working_stack[0], 0)
    working_params = solution.working_stack[0]
    information = solution.information[0]
    status = Status(solution.status[0])
    if rows > _LARGE and status == Status.CONVERGED and objective.sample.panel is None:
        # The information is from before the last step. A few rows say how that changed it.
        some = objective.sample.take(slice(None, None, rows // _REFRESHED_ROWS))
        both = np.array([working_params, working_params - solution.steps[0]])
        after, before = replace(objective, sample=some).evaluate(both).information
        information = information + np.nan_to_num(after - before) * rows / len(some)
    prior = parameterization.prior
    value = solution.values[0] + (0 if prior is None else prior.penalty(working_params))
    fitted = Estimate(
        parameterization,
        working_params,
        status,
        tuple(history),
        objective.loglike(value),
    )
    if fitted.converged:
        return replace(
            fitted, refitter=LikelihoodRefitter(objective, working_params, information, problem)
        )
    if np.isfinite(information).all():
        return replace(fitted, direction=np.linalg.eigh(information)[1][:, 0])
    return replace(fitted, direction=solution.steps[0])
