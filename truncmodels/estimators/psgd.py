"""Preconditioned projected stochastic gradient ascent."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.newton import constrained_step, safe_inverse
from truncmodels.likelihood.objective import Objective

# Rows in a first batch (an eighth of a small sample), and at least this many for each
# parameter: enough to estimate the information.
_BATCH_ROWS = 512
_ROWS_PER_PARAMETER = 16
# Full-length steps that carry the iterate from OLS to the maximum's neighbourhood.
_TRAVEL_STEPS = 5
# The averaged steps read this share of the rows. More would not save a further
# Newton pass.
_AVERAGED_SHARE = 1 / 8
_LEAST_AVERAGED_STEPS = 3
# The projection ball, in whitened units around the warm start. Maxima further
# out exist only under extreme truncation, and Newton walks the rest.
_RADIUS = 10.0
# No single batch may move the iterate further than this.
_LONGEST_STEP = 1.0
#: From this many rows a pass costs enough to be worth saving by an anchored step.
ANCHORED_ROWS = 50_000
# That step's batch, as a share of the rows, and the longest it may be.
_CORRECTION_SHARE = 1 / 16
_LONGEST_ANCHORED_STEP = 0.25


def _batch_sizes(rows: int, parameters: int) -> list[int]:
    """Constant batches for travelling, then growing ones for averaging."""
    first = min(max(min(_BATCH_ROWS, rows // 8), _ROWS_PER_PARAMETER * parameters), rows)
    sizes = [first] * (_TRAVEL_STEPS + _LEAST_AVERAGED_STEPS)
    while (left := int(rows * _AVERAGED_SHARE) - sum(sizes[_TRAVEL_STEPS:])) > first:
        sizes.append(min(2 * sizes[-1], left))
    return sizes


def psgd(
    objective: Objective,
    start: Array,
    rng: np.random.Generator,
    observe: Callable[[Array, int], None],
) -> Array:
    """Approach the maximum on mini-batches, and return the averaged iterate.

    Each step multiplies a batch's score by the inverse of its information, and is
    projected on a ball around ``start``. After the first few, the step length is
    the batch's share of the rows read since, which makes the iterate the
    row-weighted average of the batches' own targets. ``observe`` is told each
    iterate and the rows it read.
    """
    sample, parameterization = objective.sample, objective.parameterization
    working_params, averaged_rows = start, 0
    for number, size in enumerate(_batch_sizes(len(sample), parameterization.size)):
        rows = np.sort(rng.integers(len(sample), size=size))
        batch = sample.take(rows)
        _, score, information = Objective(batch, parameterization).evaluate(
            working_params[None]
        )
        if np.isfinite(information).all() and np.isfinite(score).all():
            # One row's worth of ridge holds still the directions, such as a rare
            # category, that the batch says nothing about.
            information += np.eye(parameterization.size) * batch.full_weights().mean()
            inverse = safe_inverse(information)[0]
            step = constrained_step(
                inverse, score, working_params[None], parameterization.bound, 2
            )[0]
            step /= max(1.0, float(np.linalg.norm(step)) / _LONGEST_STEP)
            if number >= _TRAVEL_STEPS:
                averaged_rows += size
                step *= size / averaged_rows
            working_params = project(working_params + step, start, _RADIUS)
            working_params = parameterization.within_bound(working_params)
        observe(working_params, size)
    return working_params


def project(iterates: Array, centre: Array, radius: float) -> Array:
    """The nearest point of a ball to each point."""
    away = iterates - centre
    distance = np.linalg.norm(away, axis=-1, keepdims=True)
    return centre + away * (radius / np.maximum(distance, radius))


def anchored_step(
    objective: Objective,
    anchor: Array,
    rng: np.random.Generator,
    observe: Callable[[Array, int], None],
) -> Array:
    """A Newton step on all rows, corrected for curvature on a batch.

    A Newton step misses by the change of the information along it. A batch measures
    that change almost as well as all rows would, which saves a whole pass. The
    step is taken only from so near the maximum that it needs no safeguard.
    """
    sample, parameterization = objective.sample, objective.parameterization
    _, score, information = objective.evaluate(anchor[None])
    working_params, rows_read = anchor, len(sample)
    if np.isfinite(information).all():
        inverse, definite = safe_inverse(information)
        step = inverse[0] @ score[0]
        room = _LONGEST_ANCHORED_STEP * (
            1
            if parameterization.bound is None
            else min(anchor[parameterization.bound.position], 1)
        )
        if definite[0] and np.abs(step).max() < room:
            size = int(len(sample) * _CORRECTION_SHARE)
            batch = sample.take(np.sort(rng.integers(len(sample), size=size)))
            _, scores, curvatures = Objective(batch, parameterization).evaluate(
                np.array([anchor, anchor + step])
            )
            scale = len(sample) / size
            left = scale * (scores[1] - scores[0] + curvatures[0] @ step)
            moved = information + scale * (curvatures[1] - curvatures[0])
            working_params = anchor + step + safe_inverse(moved)[0][0] @ left
            rows_read += 2 * size
    observe(working_params, rows_read)
    return working_params
