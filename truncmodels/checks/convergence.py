"""Why a fit has no estimates."""

from __future__ import annotations

import numpy as np

from truncmodels import exceptions, messages
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.logs import log_fits_better
from truncmodels.checks.rules import Alarms, rule
from truncmodels.estimators.base import Estimate
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.likelihood.objective import Objective

# A sigma that has grown by exp(2) when the fit runs away is part of the cause.
_GROWN_LOG_SIGMA = 2.0

_VOID = "These are not estimates."


@rule("stopped short")
def stopped_short(fitted: Fitted) -> Alarms:
    """A search that ended before it reached anything."""
    if fitted.estimate.status == Status.UNFINISHED:
        cause, advice = fitted.estimator.if_unfinished
        yield f"The fit stopped short. {cause} {_VOID}", advice, exceptions.ConvergenceWarning


@rule("no estimates")
def no_estimates(fitted: Fitted) -> Alarms:
    """A fit with no estimates, whose cause has been given."""
    if not fitted.estimate.converged:
        fault = "the likelihood has no maximum"
        if not fitted.estimator.has_likelihood:
            fault = "the fit has no solution"
        yield (
            f"For that reason {fault}, and the numbers shown are not estimates.",
            "",
            exceptions.NoMaximumWarning,
        )


@rule("no maximum")
def no_maximum(fitted: Fitted) -> Alarms:
    """Why a fit did not converge, and what to do."""
    objective = fitted.objective
    estimate = fitted.estimate
    if estimate.status in (Status.CONVERGED, Status.UNFINISHED):
        return
    parameterization = estimate.parameterization
    working_params = parameterization.to_log_sigma(estimate.working_params)[0]
    scale = working_params[parameterization.scale_slice]
    if (j := parameterization.spread) is not None:
        scale = np.log(working_params[j : j + 1])
    wide = parameterization.scale_basis is None and (scale > _GROWN_LOG_SIGMA).any()
    shape = None
    if estimate.status == Status.AT_BOUND and parameterization.bound is not None:
        shape = parameterization.ancillary.get(parameterization.bound.position)
    elif estimate.status == Status.RUNAWAY and estimate.direction is not None:
        shape = parameterization.ancillary.get(int(np.abs(estimate.direction).argmax()))
        shape = None if shape is None or shape.largest else shape
    runaways = _runaways(objective, estimate, fitted.names)
    constant = messages.listing(np.compress(parameterization.basis.constant, fitted.spec.names))
    if shape is not None and not wide:
        cause, advice = shape.if_runaway
    elif estimate.status == Status.AT_BOUND or wide or runaways == constant:
        name = fitted.spec.response_name
        cause = f"{name!r} looks exponential or flat between its limits."
        advice = fitted.advice.sentence("robust", "share", "sigma", "transform")
        if log_fits_better(fitted):
            cause, advice = f"{name!r} is skewed.", f'So try dist="lognormal" first. {advice}'
        if fitted.fit.learned.has_learned_end:
            advice += f" {fitted.spec.if_uncut}."
    else:
        cause = (
            f"it keeps rising or is flat along {runaways}. "
            "All rows of a category may lie on a limit, or be fitted exactly."
        )
        advice = "If so, drop or merge it."

    yield f"The likelihood has no maximum: {cause} {_VOID}", advice, exceptions.NoMaximumWarning


def _runaways(objective: Objective, estimate: Estimate, names: list[str]) -> str:
    """The parameters that move most along the direction with least information."""
    parameterization = objective.parameterization
    direction = (
        np.ones(parameterization.size) if estimate.direction is None else estimate.direction
    )
    moves = np.abs(direction)
    for part, basis in (
        (slice(0, parameterization.k_location), parameterization.basis),
        (parameterization.scale_slice, parameterization.scale_basis),
        *zip(parameterization.other_slices.values(), parameterization.others.values()),
    ):
        if basis is not None:
            spreads = np.linalg.norm(basis.root, axis=0)
            moves[part] = np.abs(basis.to_original() @ direction[part]) * spreads
            # A constant follows every shift of the other columns, so says little.
            if len(basis) > 1 and np.count_nonzero(basis.constant) == 1:
                moves[part] *= np.where(basis.constant, 1e-12, 1)
    return ", ".join(
        repr(names[j]) for j in np.flatnonzero(moves >= moves.max() / 3)[:6] if j < len(names)
    )
