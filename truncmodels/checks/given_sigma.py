"""A given ``sigma`` that is far from the spread of the residuals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels import exceptions
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.estimators.optimisers.newton import Status, maximize
from truncmodels.likelihood.basis import Basis
from truncmodels.thresholds import END_THRESHOLD

# It must be off by this factor, and by more than chance.
_FACTOR = 1.25


@rule("given sigma")
def wrong_sigma(fitted: Fitted) -> Alarms:
    """The likelihood is far higher with every given sigma multiplied by one factor."""
    estimate = fitted.estimate
    has_errors = fitted.estimator.models_errors
    is_given = fitted.spec.errors.known_scale and not fitted.spec.errors.spread
    if not (is_given and has_errors and estimate.converged):
        return
    objective, working_params, _ = estimate.maximized or (
        fitted.objective,
        fitted.working_params,
        None,
    )
    sample = objective.sample
    if estimate.maximized is None:
        sample = sample.take(fitted.some_rows)
    given = objective.parameterization
    # The factor is a model of log sigma that has only a constant.
    constant = Basis(np.ones(1), np.zeros(1), np.eye(1))
    free = replace(given, scale_basis=constant, scale_origin=np.log([given.unit]), prior=None)
    rows = replace(sample.regressors, scale_design=np.ones((1, len(sample))))
    scaled = replace(objective, sample=replace(sample, regressors=rows), parameterization=free)
    start = np.insert(working_params, given.k_location, 0.0)[None]
    best = maximize(scaled, start, tolerance=0.1, maxiter=30)
    held = maximize(replace(objective, sample=sample), working_params[None], tolerance=0.1)
    log_factor = best.working_stack[0, given.k_location]
    # Where sigma has no maximum, giving it is the remedy.
    if (
        best.status[0] == Status.CONVERGED
        and abs(log_factor) > np.log(_FACTOR)
        and best.values[0] - held.values[0] > END_THRESHOLD
    ):
        measured = fitted.spec.errors.measured
        yield (
            f"The residuals are about {np.exp(log_factor):.2g} times as wide as the given "
            f"sigma{' and response_se allow' * measured}, so the estimates and their intervals "
            "are in doubt."
            + " Sigma must be the whole error, and not only that of measurement."
            * (not measured),
            "Leave out sigma, to estimate it." if measured else "Leave it out, to estimate it.",
            exceptions.DataWarning,
        )
