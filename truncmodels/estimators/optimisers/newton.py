"""The one Newton solver: safeguarded steps, for one fit or for a stack of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.known_errors import away_from_zero
from truncmodels.likelihood.objective import Evaluation, Objective
from truncmodels.likelihood.parameterization import LARGEST_SIGMA, LowerBound, Parameterization

#: The Newton decrement, per row, at which a fit is exact. The last step is still
#: taken, and the information is then within about 1e-6 of that at the maximum.
EXACT = 1e-13
MAX_ITERATIONS = 200
# A working parameter this large puts rows thousands of sigmas from the set.
_RUNAWAY = 1e4
# A sigma that has shrunk by exp(12) is on its way to zero.
_COLLAPSED_LOG_SIGMA = -12.0
# A step this long is no sign of convergence however little it gains, and if it
# gains less than _FLAT_GAIN the likelihood is flat along it.
_LONG_STEP = 0.05
_FLAT_GAIN = 1e-9
# Information this small beside its average is none at all.
_SINGULAR = 1e-11
# A trial may lose this share of the log-likelihood to rounding.
_ROUNDING = 1e-11
_SHORTEST_STEP = 1e-8
_LONGEST_STEP = 4.0


class Status(IntEnum):
    """How a maximisation ended."""

    CONVERGED = 0
    #: A working parameter is on its lower bound: sigma or df is infinite.
    AT_BOUND = 1
    #: The likelihood keeps rising, or is flat, along some direction.
    RUNAWAY = 2
    #: Out of iterations, or no step helps.
    UNFINISHED = 3


@dataclass(frozen=True)
class Solution:
    """The outcome for each fit of a stack; ``steps`` are the last proposed."""

    working_stack: Array
    values: Array
    information: Array
    status: Array
    steps: Array


def safe_inverse(information: Array) -> tuple[Array, Array]:
    """Invert a stack of matrices, made positive definite where they are not.

    Returns the inverses, and whether each matrix was positive definite as it came.
    """
    size = information.shape[-1]
    least = np.abs(np.einsum("bii->b", information)) * (_SINGULAR / size) + 1e-300
    try:
        np.linalg.cholesky(information - least[:, None, None] * np.eye(size))
        return np.linalg.inv(information), np.ones(len(information), dtype=bool)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(information)
    scaled = vectors / np.maximum(np.abs(values), least[:, None])[:, None, :]
    return scaled @ vectors.transpose(0, 2, 1), values[:, 0] > least


def constrained_step(
    inverse: Array,
    score: Array,
    working_stack: Array,
    bound: LowerBound | None,
    shrinkage: float,
) -> Array:
    """Newton steps that divide the bounded parameter by ``shrinkage`` at the most.

    The bound is approached in stages because the quadratic model is poor all the way
    down. This is the projection on a half-space in the metric of the information.
    """
    step = np.einsum("bij,bj->bi", inverse, score)
    if bound is not None:
        j = bound.position
        lowest = np.maximum(bound.value, working_stack[:, j] / shrinkage) - working_stack[:, j]
        excess = np.maximum(lowest - step[:, j], 0)
        step += inverse[:, j] * (excess / inverse[:, j, j])[:, None]
    return step


def _ran_away(parameterization: Parameterization, working_stack: Array) -> Array:
    away = np.abs(working_stack).max(axis=1) > _RUNAWAY
    if parameterization.k_scale and not parameterization.natural:
        scale = working_stack[:, parameterization.scale_slice]
        if parameterization.k_scale == 1 and parameterization.scale_basis is None:
            away |= scale[:, 0] > np.log(LARGEST_SIGMA)
        away |= np.abs(scale).max(axis=1) > -_COLLAPSED_LOG_SIGMA
    for j, parameter in parameterization.ancillary.items():
        away |= np.abs(working_stack[:, j]) > parameter.farthest
    return away


def is_usable(evaluation: Evaluation) -> Array:
    """Whether each fit's value and derivatives are finite."""
    with np.errstate(all="ignore"):
        total = evaluation.value + evaluation.score.sum(axis=1)
        return np.isfinite(total + evaluation.information.sum(axis=(1, 2)))


def maximize(
    objective: Objective,
    starts: Array,
    weights: Array | None = None,
    *,
    tolerance: float | None = None,
    last_step: float = 0.0,
    maxiter: int = MAX_ITERATIONS,
    observe: Callable[[Array], None] | None = None,
) -> Solution:
    """``climb`` a likelihood, by default to its exact maximum.

    ``weights`` are (fits, rows), and replace the sample's own.
    """

    def evaluate(working_stack: Array, fits: Array | slice) -> Evaluation:
        return objective.evaluate(working_stack, None if weights is None else weights[fits])

    own = objective.parameterization
    found = climb(
        evaluate,
        away_from_zero(objective.sample, own, starts),
        tolerance=tolerance or EXACT * objective.sample.nobs,
        magnitude=len(objective.sample),
        parameterization=own,
        last_step=last_step,
        maxiter=maxiter,
        observe=observe,
    )
    signs = own.signs(found.working_stack)
    information = found.information * signs[:, None] * signs[..., None]
    return Solution(
        found.working_stack * signs,
        found.values,
        information,
        found.status,
        found.steps * signs,
    )


def climb(
    evaluate: Callable[[Array, Array | slice], Evaluation],
    starts: Array,
    *,
    tolerance: float,
    magnitude: float = 1.0,
    parameterization: Parameterization | None = None,
    last_step: float = 0.0,
    maxiter: int = MAX_ITERATIONS,
    observe: Callable[[Array], None] | None = None,
) -> Solution:
    """Maximise a function from each of a stack of starts, with a backtracking line search.

    Parameters
    ----------
    evaluate : callable
        Takes a stack of points, and the positions in ``starts`` of the fits that they are for.
    tolerance : float
        The Newton decrement (the squared distance to the maximum, in standard
        errors) at which to take a last step and stop.
    magnitude : float
        The size of the terms that the function adds up, which sets its rounding error.
    parameterization : Parameterization, optional
        Gives a likelihood's bound, and tells when its parameters have run away.
    last_step : float
        A step that is shorter than this in every working parameter is the last too.
    observe : callable
        Told where each pass has taken the first fit.
    """
    bound = None if parameterization is None else parameterization.bound
    working_stack = starts.copy()
    best = evaluate(working_stack, slice(None))
    status = np.full(len(working_stack), Status.UNFINISHED)
    steps = np.zeros_like(working_stack)
    lengths = np.ones(len(working_stack))
    live = np.flatnonzero(is_usable(best))
    passes = 1
    while len(live):
        here, score = working_stack[live], best.score[live]
        inverse, definite = safe_inverse(best.information[live])
        steps[live] = step = constrained_step(inverse, score, here, bound, 16)
        gain = np.einsum("bi,bi->b", score, step)
        reach = np.abs(step).max(axis=1) / (1 + np.abs(here).max(axis=1) / 10)
        done = (gain < tolerance) & (reach < _LONG_STEP) | (reach < last_step)
        if bound is not None:
            j = bound.position
            on_bound = here[:, j] + step[:, j] < bound.value * (1 + 1e-6)
            # A step that was shortened to respect the bound says nothing about the maximum.
            done &= on_bound | (step[:, j] > -here[:, j] / 2)
        away = ~done & ((gain < _FLAT_GAIN) & (reach >= _LONG_STEP))
        away |= done & ~definite
        if parameterization is not None:
            away |= _ran_away(parameterization, here)
        status[live[done]] = Status.CONVERGED
        status[live[away]] = Status.RUNAWAY
        if bound is not None:
            status[live[done & on_bound]] = Status.AT_BOUND
        working_stack[live[done]] += step[done]
        best.value[live[done]] += gain[done] / 2

        going = ~(done | away) & (lengths[live] > _SHORTEST_STEP)
        live, reach = live[going], reach[going]
        length = lengths[live] * _LONGEST_STEP / np.maximum(reach, _LONGEST_STEP)
        trials = working_stack[live] + length[:, None] * steps[live]
        if observe is not None:
            observe((trials if len(live) else working_stack)[0].copy())
        if passes > maxiter or not len(live):
            break
        evaluation = evaluate(trials, live)
        passes += 1
        slack = _ROUNDING * (np.abs(best.value[live]) + magnitude)
        better = is_usable(evaluation) & (evaluation.value > best.value[live] - slack)
        working_stack[live[better]] = trials[better]
        for kept, new in zip(best, evaluation):
            kept[live[better]] = new[better]
        lengths[live] = np.where(better, np.minimum(1, 4 * lengths[live]), length / 4)
    return Solution(working_stack, best.value, best.information, status, steps)
