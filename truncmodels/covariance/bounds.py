"""Doubt about a parameter that a fit has left on the edge of its range, and so has held.

A leak that is estimated at 100% may really be lower. It gets the standard error that ends its
interval about where the likelihood ratio would, and that doubt is added to the other estimates.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.covariance.influence import variance_of_total
from truncmodels.estimators.base import Estimate
from truncmodels.estimators.on_set import FitOnSet
from truncmodels.likelihood.full_leaks import efficient_scores
from truncmodels.likelihood.known_errors import typical_variance

# A working sigma below this is zero, and information below it is none.
_NOTHING = 1e-6
# A leak of 100% gets the error that ends its 95% interval where the likelihood ratio would.
_QUANTILE = 1.96


def with_error_of_bounds(fit: FitOnSet, groups: Array | None) -> FitOnSet:
    """The same with the variance from a sigma of zero, and from any leak of 100%."""
    estimate = fit.estimate
    if estimate.refitter is None or estimate.loglike is None or estimate.maximized:
        return fit
    return _of_full_leaks(fit._replace(estimate=_of_no_spread(estimate)), groups)


def _of_no_spread(estimate: Estimate) -> Estimate:
    """Its error is then the sigma whose square is one standard error above zero."""
    own, refitter = estimate.parameterization, estimate.refitter
    if (j := own.spread) is None or refitter is None or estimate.working_params[j] > _NOTHING:
        return estimate
    sample, added = refitter.sample, np.zeros((own.size, own.size))
    estimate.working_params[j], refitter.information[j, j] = 0.0, sample.nobs / _NOTHING
    added[j, j] = typical_variance(sample, 0.0) * np.sqrt(2 / sample.nobs) / own.unit**2
    return estimate.adding(added)


def _of_full_leaks(fit: FitOnSet, groups: Array | None) -> FitOnSet:
    """Few rows may show no loss by luck, and a loss would have moved the estimates."""
    problem, learned, estimate = fit
    if not (full := [j for j, stretch in enumerate(learned.soft) if stretch.leak == 1]):
        return fit
    objective, precision = problem.objective(learned), list(learned.precision)
    weights = objective.sample.full_weights()
    for j, scores, move in zip(
        full, *efficient_scores(objective, estimate.working_params, full)
    ):
        variance = variance_of_total(objective.sample, scores[None], groups).item()
        if min(variance, information := weights @ scores**2) > _NOTHING:
            # The further the rows point beyond 100%, the sooner a lower leak is rejected.
            beyond = max(weights @ scores, 0.0) / np.sqrt(variance) / _QUANTILE
            error = (np.hypot(beyond, 1) - beyond) * np.sqrt(variance) / information
            estimate = estimate.adding(np.outer(move, move) * error**2)
            precision[j] = replace(precision[j], leak_error=error)
    return FitOnSet(problem, replace(learned, precision=tuple(precision)), estimate)
