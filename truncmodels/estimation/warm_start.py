"""Where the optimisers start."""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimation.newton import Status, maximize
from truncmodels.likelihood.objective import Objective

# The normal fit is only a start, so it is made on at most this many rows, and to
# about a standard error.
_NORMAL_FIT_ROWS = 20_000
_TOLERANCE = 1.0
# A normal fit that widens sigma by more than this is chasing heavy tails; OLS is
# then the better start.
_GREATEST_LOG_WIDENING = 1.0


def warm_start(objective: Objective) -> Array:
    """OLS for the concave normal model; for any other, the normal fit."""
    sample, chart = objective.sample, objective.chart
    start = chart.start()
    if chart.errors.dist == "normal" and chart.scale_basis is None:
        return start
    normal = chart.plain_normal()
    rows = sample.take(slice(None, None, 1 + len(sample) // _NORMAL_FIT_ROWS))
    found = maximize(Objective(rows, normal), normal.start()[None], tolerance=_TOLERANCE)
    point = normal.to_logs(found.points[0])[0]
    widening = point[-1] if normal.natural else 0.0
    if found.status[0] == Status.CONVERGED and widening < _GREATEST_LOG_WIDENING:
        start[: chart.k_location] = point[: chart.k_location]
    else:
        widening = 0.0
    # Match the normal's quartiles: other families' scales are not deviations.
    quartile = np.log([0.25])
    widening += np.log(
        normal.family(point).inverse_logsf(quartile)
        / chart.family(start).inverse_logsf(quartile)
    )[0]
    design = sample.regressors.scale_design
    direction = 1.0 if design is None else design.mean(axis=1)
    start[chart.scale_slice] = widening * direction
    return start
