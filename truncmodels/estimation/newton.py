"""Safeguarded Newton steps, for one fit or for a stack of reweighted ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.chart import LARGEST_SIGMA, Chart
from truncmodels.likelihood.objective import Evaluation, Objective

#: The Newton decrement, per row, at which a fit is exact. The last step is still
#: taken, and the information is then within about 1e-6 of that at the maximum.
EXACT = 1e-13
MAX_ITERATIONS = 200
# A coordinate this large puts rows thousands of sigmas from the set.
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
    #: The last coordinate is on its floor: sigma or df is infinite.
    AT_FLOOR = 1
    #: The likelihood keeps rising, or is flat, along some direction.
    RUNAWAY = 2
    #: Out of iterations, or no step helps.
    UNFINISHED = 3


@dataclass(frozen=True)
class Solution:
    """The outcome for each point of a stack; ``steps`` are the last proposed."""

    points: Array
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


def constrained_step(inverse: Array, score: Array, lowest: Array | None) -> Array:
    """Newton steps whose last coordinate moves by no less than ``lowest``.

    This is the projection on a half-space in the metric of the information.
    """
    step = np.einsum("bij,bj->bi", inverse, score)
    if lowest is not None:
        excess = np.maximum(lowest - step[:, -1], 0)
        step += inverse[:, -1] * (excess / inverse[:, -1, -1])[:, None]
    return step


def _lowest_move(chart: Chart, points: Array) -> Array | None:
    """Approach the floor by stages: the quadratic model is poor all the way down."""
    if chart.floor is None:
        return None
    return np.maximum(chart.floor, points[:, -1] / 16) - points[:, -1]


def _ran_away(chart: Chart, points: Array) -> Array:
    away = np.abs(points).max(axis=1) > _RUNAWAY
    if chart.k_scale and not chart.natural:
        scale = points[:, chart.scale_slice]
        if chart.k_scale == 1 and chart.scale_basis is None:
            away |= scale[:, 0] > np.log(LARGEST_SIGMA)
        away |= np.abs(scale).max(axis=1) > -_COLLAPSED_LOG_SIGMA
    return away


def _usable(found: Evaluation) -> Array:
    with np.errstate(all="ignore"):
        total = found.value + found.score.sum(axis=1)
        return np.isfinite(total + found.information.sum(axis=(1, 2)))


def maximize(
    objective: Objective,
    starts: Array,
    weights: Array | None = None,
    *,
    tolerance: float | None = None,
    maxiter: int = MAX_ITERATIONS,
    observe: Callable[[Array], None] | None = None,
) -> Solution:
    """Climb from each of a stack of points, with a backtracking line search.

    Parameters
    ----------
    weights : ndarray, optional
        (points, rows) weights that replace the sample's own.
    tolerance : float, optional
        The Newton decrement (the squared distance to the maximum, in standard
        errors) at which to take a last step and stop. Default: exact.
    observe : callable
        Told where each pass has taken the first point.
    """
    chart = objective.chart
    tolerance = tolerance or EXACT * objective.sample.nobs
    points = starts.copy()
    best = objective.evaluate(points, weights)
    status = np.full(len(points), Status.UNFINISHED)
    steps, lengths = np.zeros_like(points), np.ones(len(points))
    live, passes = np.flatnonzero(_usable(best)), 1
    while len(live):
        here, score = points[live], best.score[live]
        inverse, definite = safe_inverse(best.information[live])
        steps[live] = step = constrained_step(inverse, score, _lowest_move(chart, here))
        gain = np.einsum("bi,bi->b", score, step)
        reach = np.abs(step).max(axis=1) / (1 + np.abs(here).max(axis=1) / 10)
        done = (gain < tolerance) & (reach < _LONG_STEP)
        if chart.floor is not None:
            floored = here[:, -1] + step[:, -1] < chart.floor * (1 + 1e-6)
            # A step that the staging shortened says nothing about the maximum.
            done &= floored | (step[:, -1] > -here[:, -1] / 2)
        away = ~done & ((gain < _FLAT_GAIN) & (reach >= _LONG_STEP))
        away |= _ran_away(chart, here) | (done & ~definite)
        status[live[done]] = Status.CONVERGED
        status[live[away]] = Status.RUNAWAY
        if chart.floor is not None:
            status[live[done & floored]] = Status.AT_FLOOR
        points[live[done]] += step[done]
        best.value[live[done]] += gain[done] / 2

        going = ~(done | away) & (lengths[live] > _SHORTEST_STEP)
        live, reach = live[going], reach[going]
        length = lengths[live] * _LONGEST_STEP / np.maximum(reach, _LONGEST_STEP)
        trials = points[live] + length[:, None] * steps[live]
        if observe is not None:
            observe((trials if len(live) else points)[0].copy())
        if passes > maxiter or not len(live):
            break
        found = objective.evaluate(trials, None if weights is None else weights[live])
        passes += 1
        slack = _ROUNDING * (np.abs(best.value[live]) + len(objective.sample))
        better = _usable(found) & (found.value > best.value[live] - slack)
        points[live[better]] = trials[better]
        for kept, new in zip(best, found):
            kept[live[better]] = new[better]
        lengths[live] = np.where(better, np.minimum(1, 4 * lengths[live]), length / 4)
    return Solution(points, best.value, best.information, status, steps)
