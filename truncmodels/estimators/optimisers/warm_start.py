"""Where the optimisers start, and a rough maximum from there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.optimisers.newton import Solution, Status, maximize
from truncmodels.likelihood.known_errors import uncut_start
from truncmodels.likelihood.objective import Objective

# The normal fit is only a start, so it is made on at most this many rows, or this many for
# each coefficient, and to about a standard error.
_NORMAL_FIT_ROWS = 5000
_ROWS_PER_COEFFICIENT = 200
_TOLERANCE = 1.0
# One that needs more steps than this is running away.
_MAX_ITERATIONS = 12
# A normal fit that widens sigma by more than this is chasing heavy tails; OLS is
# then the better start.
_GREATEST_LOG_WIDENING = 1.0
# A rough maximum is within a fraction of a standard error, or is left after so many steps.
_ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 0.02, 15


def rough_maximum(
    objective: Objective, observe: Callable[[Array], None] | None = None
) -> Solution:
    """A fit that only has to count expected rows, or to be compared with another."""
    return maximize(
        objective,
        warm_start(objective)[None],
        tolerance=_ROUGH_TOLERANCE,
        maxiter=_ROUGH_ITERATIONS,
        observe=observe,
    )


def warm_start(objective: Objective) -> Array:
    """OLS for the concave normal model; for any other, the normal fit."""
    sample, parameterization = objective.sample, objective.parameterization
    start = parameterization.start()
    if (own := objective.own_start()) is not None:
        return own
    if parameterization.errors.measured:
        return uncut_start(sample, parameterization)
    normal_errors = parameterization.errors.dist == "normal"
    if normal_errors and parameterization.scale_basis is None:
        return start
    normal = parameterization.plain_normal()
    normal = normal if sample.bounds is None else normal.with_log_sigma()
    most = max(_NORMAL_FIT_ROWS, _ROWS_PER_COEFFICIENT * normal.k_location)
    rows = sample.take(slice(None, None, 1 + len(sample) // most))
    solution = maximize(
        Objective(rows, normal),
        normal.start()[None],
        tolerance=_TOLERANCE,
        maxiter=_MAX_ITERATIONS,
    )
    working_params = normal.to_log_sigma(solution.working_stack[0])[0]
    widening = working_params[-1] if normal.k_scale else 0.0
    if solution.status[0] == Status.CONVERGED and widening < _GREATEST_LOG_WIDENING:
        start[: parameterization.k_location] = working_params[: parameterization.k_location]
    else:
        widening = 0.0
    # Match the normal's quartiles: other families' scales are not deviations.
    quartiles = np.log([0.25, 0.75])
    with np.errstate(all="ignore"):
        normal_range, own_range = (
            np.ptp(family.inverse_logsf(quartiles))
            for family in (normal.family(working_params), parameterization.family(start))
        )
    widening += np.log(normal_range / own_range)
    design = sample.regressors.scale_design
    direction = (
        1.0 if design is None or parameterization.scale_basis is None else design.mean(axis=1)
    )
    start[parameterization.scale_slice] = widening * direction
    return start
