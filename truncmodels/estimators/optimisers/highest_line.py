"""The line that has only a few rows beneath it, by linear programming."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from truncmodels._typing import Array

# The linear program gains this many rows at a time.
_BATCH = 150
# No coefficient passes this many deviations of the response, in case the rows leave one free.
_BOUND = 16.0


def highest_line(y: Array, z: Array, target: Array, rank: int, start: Array) -> Array:
    """The line in z that is highest at a ``target``, with under ``rank`` rows beneath it.

    That is a quantile regression. Only rows near the line can bind, so the linear program takes
    the lowest ones beneath the ``start``, and then any that its answer has missed. The terms z
    are standardised, and a row whose y is infinite never binds.
    """
    used, line = np.zeros(len(y), dtype=bool), start
    slack = np.hstack([np.eye(len(z)), -np.eye(len(z))])
    bound = np.full(2 * len(z), _BOUND * np.std(y[np.isfinite(y)]) + np.abs(start).max())
    while True:
        heights = np.where(used, np.inf, y - line @ z)
        if used.any() and heights.min() > -1e-9:
            return line
        count = min(_BATCH + 2 * rank, len(y) - 1)
        lowest = np.argpartition(heights, count)[: count + 1]
        used[lowest[np.isfinite(heights[lowest])]] = True
        line = optimize.linprog(
            np.append(y[used], bound),
            A_eq=np.hstack([z[:, used], slack]),
            b_eq=rank * target,
            bounds=[(0, 1)] * used.sum() + [(0, None)] * len(bound),
            options={"presolve": False},
        ).eqlin.marginals
