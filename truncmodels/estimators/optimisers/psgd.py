"""Preconditioned projected stochastic gradient ascent, with variance reduction.

Now and then it reads all the rows, to take the noise out of the batches' gradients (Johnson and
Zhang, 2013).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.optimisers.newton import constrained_step, is_usable, safe_inverse
from truncmodels.likelihood.objective import Objective

# Rows in a first batch, and at least this many for each parameter, which is enough to
# estimate the information.
_BATCH_ROWS = 512
_ROWS_PER_PARAMETER = 16
# Full-length steps that carry the iterate from OLS to the maximum's neighbourhood.
_TRAVEL_STEPS = 5
# The averaged steps read this share of the rows. More would not save a further
# Newton pass.
_AVERAGED_SHARE = 1 / 4
_LEAST_AVERAGED_STEPS = 3
# The projection ball, in whitened units around the warm start. Maxima further
# out exist only under extreme truncation, and the epochs walk the rest.
_RADIUS = 10.0
# No single batch may move the iterate further than this.
_LONGEST_STEP = 1.0
# Plain batches save passes only in a sample of this many first batches.
_FEWEST_BATCHES = 12
# The batch of an epoch, as a share of the rows.
_CORRECTION_SHARE = 1 / 16
_MOST_EPOCHS = 30
# An epoch is the last if its first step is this short, and its second this many standard
# errors at the most. What is left is then several times smaller still.
_SHORT_STEP = 0.25
_LAST_CORRECTION = 1.0


def _first_batch(parameters: int) -> int:
    return max(_BATCH_ROWS, _ROWS_PER_PARAMETER * parameters)


def _batch_sizes(rows: int, parameters: int) -> list[int]:
    """Constant batches for travelling, then growing ones for averaging."""
    first = _first_batch(parameters)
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
    """Climb to within about a standard error of the maximum.

    ``observe`` is told each iterate and the rows it read. The last is the one returned.
    """
    if len(objective.sample) >= _FEWEST_BATCHES * _first_batch(len(start)):
        start = _plain_steps(objective, start, rng, observe)
    return _epochs(objective, start, rng, observe)


def _plain_steps(
    objective: Objective,
    start: Array,
    rng: np.random.Generator,
    observe: Callable[[Array, int], None],
) -> Array:
    """Approach the maximum on mini-batches, and return the averaged iterate.

    Each step multiplies a batch's score by the inverse of its information, and is
    projected on a ball around ``start``. After the first few, the step length is
    twice the batch's share of the rows read since. That makes the iterate an average of
    the batches' own targets, in which later ones count for more: they were aimed from
    nearer the maximum.
    """
    sample, parameterization = objective.sample, objective.parameterization
    working_params = start
    averaged_rows = 0
    for number, size in enumerate(_batch_sizes(len(sample), parameterization.size)):
        rows = np.sort(rng.integers(len(sample), size=size))
        batch = sample.take(rows)
        evaluation = replace(objective, sample=batch).evaluate(working_params[None])
        if is_usable(evaluation)[0]:
            _, score, information = evaluation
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
                step *= min(1, 2 * size / averaged_rows)
            working_params = project(working_params + step, start, _RADIUS)
            working_params = parameterization.within_bound(working_params)
        observe(working_params, size)
    return working_params


def project(iterates: Array, centre: Array, radius: float) -> Array:
    """The nearest point of a ball to each point."""
    away = iterates - centre
    distance = np.linalg.norm(away, axis=-1, keepdims=True)
    return centre + away * (radius / np.maximum(distance, radius))


def _epochs(
    objective: Objective,
    start: Array,
    rng: np.random.Generator,
    observe: Callable[[Array, int], None],
) -> Array:
    """Variance-reduced steps, as in SVRG (Johnson and Zhang, 2013).

    An epoch reads all rows at an anchor and steps from there. A batch then only has to measure
    how the score changed along that step, so its noise vanishes near the maximum. Steps are
    projected on a ball around the anchor, which shrinks whenever an epoch loses ground.
    """
    sample, parameterization = objective.sample, objective.parameterization
    bound = parameterization.bound
    rows = len(sample)
    radius = _LONGEST_STEP
    size = min(max(int(rows * _CORRECTION_SHARE), _first_batch(len(start)) // 2), rows)
    anchor = start
    trial = start
    best = None
    unreported = 0
    for _ in range(_MOST_EPOCHS):
        evaluation = objective.evaluate(trial[None])
        if is_usable(evaluation)[0] and (best is None or evaluation.value[0] > best.value[0]):
            anchor = trial
            radius = 2 * radius
            best = evaluation
        elif best is None:
            break
        else:
            radius = float(np.linalg.norm(trial - anchor)) / 4
        if unreported:
            observe(anchor, unreported)
        information, inverse = best.information[0], safe_inverse(best.information)[0]
        step = constrained_step(inverse, best.score, anchor[None], bound, 8)[0]
        if step @ best.score[0] < _LAST_CORRECTION**2 / 100:
            # Flat or at the bound, unless this is the maximum: that is for Newton to say.
            observe(anchor, rows)
            return anchor
        reached = project(anchor + step, anchor, radius)
        batch = sample.take(np.sort(rng.choice(rows, size, replace=False, shuffle=False)))
        _, scores, curvatures = replace(objective, sample=batch).evaluate(
            np.array([anchor, reached])
        )
        step, scale = reached - anchor, rows / size
        score = best.score[0] - information @ step
        score += scale * (scores[1] - scores[0] + curvatures[0] @ step)
        if not np.isfinite(score).all():
            score = np.zeros_like(score)
        correction = constrained_step(inverse, score[None], reached[None], bound, 2)[0]
        trial = project(reached + correction, reached, float(np.linalg.norm(step)) / 2)
        unreported = rows + 2 * size
        room = _SHORT_STEP * (1 if bound is None else min(anchor[bound.position], 1))
        if np.abs(step).max() < room and correction @ score < _LAST_CORRECTION**2 * len(step):
            observe(trial, unreported)
            return trial
    observe(anchor, unreported)
    return anchor
