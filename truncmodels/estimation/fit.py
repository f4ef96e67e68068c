"""From a sample and its set to the maximum of the likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from truncmodels._typing import Array, Tick, no_tick
from truncmodels.estimation.newton import MAX_ITERATIONS, Solution, Status, maximize
from truncmodels.estimation.psgd import ANCHORED_ROWS, anchored_step, psgd
from truncmodels.estimation.warm_start import warm_start
from truncmodels.likelihood.objective import Objective

# Beyond this many rows, a pass only to refresh the information after a step of 3e-6
# is not worth its time: standard errors are already right to five digits.
_LARGE = 500_000
_LARGE_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Iterate:
    """A point that a phase reached, and the rows read to get there from the last."""

    phase: str
    rows_read: int
    point: Array


@dataclass(frozen=True)
class Estimate:
    """A fit, in the coordinates of its chart.

    Attributes
    ----------
    status : int
        A ``newton.Status``.
    last_step : ndarray
        Where the optimiser was heading, which tells what runs away.
    """

    point: Array
    loglike: float
    information: Array
    status: int
    last_step: Array
    history: tuple[Iterate, ...]


def estimate(
    objective: Objective,
    *,
    rng: np.random.Generator | None = None,
    start: Array | None = None,
    maxiter: int = MAX_ITERATIONS,
    tick: Tick = no_tick,
) -> Estimate:
    """Warm start, then PSGD if there is an ``rng`` to draw batches, then Newton."""
    rows = len(objective.sample)
    point = warm_start(objective) if start is None else start
    history = [Iterate("start", rows if start is None else 0, point)]

    def record(phase: str, reached: Array, rows_read: int) -> None:
        history.append(Iterate(phase, rows_read, reached))
        tick(phase)

    at_maximum = start is None and objective.chart.natural
    if rng is not None and (objective.sample.support.truncates or not at_maximum):
        point = psgd(objective, point, rng, partial(record, "psgd"))
        if rows >= ANCHORED_ROWS:
            point = anchored_step(objective, point, rng, partial(record, "newton"))

    def newton(origin: Array) -> Solution:
        return maximize(
            objective,
            origin[None],
            tolerance=_LARGE_TOLERANCE * objective.sample.nobs if rows > _LARGE else None,
            maxiter=maxiter,
            observe=lambda reached: record("newton", reached, rows),
        )

    found, warm = newton(point), history[0].point
    if found.status[0] == Status.RUNAWAY and point is not warm and not objective.chart.natural:
        # Without concavity, a noisy batch can strand the iterate on a plateau.
        again = newton(warm)
        if again.values[0] > found.values[0]:
            found = again
        else:
            record("newton", found.points[0], 0)
    return Estimate(
        found.points[0],
        objective.loglike(found.values[0]),
        found.information[0],
        int(found.status[0]),
        found.steps[0],
        tuple(history),
    )
