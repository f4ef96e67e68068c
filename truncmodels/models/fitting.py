"""The steps of ``fit`` once the set is known, in order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.checks import advice, notes
from truncmodels.covariance.matrix import covariance, matrix_root
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.base import Iterate
from truncmodels.estimators.learning import LearnedSet, look_for_skew
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.survival_set import WithinRowLimits
from truncmodels.models.fit_options import FitOptions
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.prediction import survival_probability

# A fit by which less than this share of the population was seen describes nothing real. In
# a large sample its refits would take minutes, so the bootstrap takes one step for each.
_HOPELESS_SURVIVAL = 1e-6
_SLOW_ROWS = 5000


def run(
    spec: ModelSpec, options: FitOptions, learned: LearnedSet
) -> tuple[FitResult, list[notes.Note]]:
    """Estimate, then find the covariance and what to warn about."""
    problem, estimator = options.problem, options.estimator
    objective, parameterization = problem.objective(learned), problem.parameterization
    estimate, sample = estimator.fit(problem, learned), objective.sample
    history, refitter = estimate.history, estimate.refitter
    if spec.search:
        learning = Iterate("learning", learned.rows_read or len(sample), history[0].params)
        history = (history[0], learning, *history[1:])

    observed, information_root = np.nan, None
    if refitter is not None and estimator.has_likelihood:
        observed = survival_probability(objective, estimate.working_params)
        root = matrix_root(np.linalg.inv(refitter.information))
        information_root = estimate.parameterization.jacobian(estimate.working_params) @ root
        if observed < notes.LEAST_SURVIVAL and parameterization.natural and not spec.search:
            learned = look_for_skew(sample, parameterization)
        if observed < _HOPELESS_SURVIVAL and len(sample) >= _SLOW_ROWS:
            refitter.one_step = "always"
    if sample.support.per_row:
        learned = replace(learned, survival_set=WithinRowLimits(learned.survival_set))
    fit = FitResult(
        method=estimator.name,
        params=estimate.parameterization.to_params(estimate.working_params),
        converged=estimate.converged,
        llf=estimate.loglike,
        covariance=covariance(
            estimate, options.covariance, options.entropy, options.n_jobs, problem.progress
        ),
        information_root=information_root,
        use_t=options.use_t,
        learned=learned,
        ols_params=parameterization.basis.to_original() @ parameterization.origin,
        unit=parameterization.unit,
        survival_probability=observed,
        interval_rows=_interval_rows(sample),
        history=history,
        notes=estimate.notes,
        groups=options.covariance.groups,
    )
    warnings = advice.warnings_for(spec, objective, estimator, estimate, fit)
    return replace(fit, warnings=tuple(text for text, _ in warnings)), warnings


def _interval_rows(sample: Sample) -> Array:
    lowers = sample.support.common.intervals[:, 0]
    if len(lowers) == 1:
        return np.array([sample.nobs])
    interval = np.searchsorted(lowers, sample.response, side="right") - 1
    return np.bincount(interval, sample.counts, len(lowers)).astype(float)
