"""The steps of ``fit`` once the set is known, in order."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

import numpy as np

from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Category, warnings_for
from truncmodels.covariance.bounds import with_error_of_bounds
from truncmodels.covariance.ends import with_error_of_ends
from truncmodels.covariance.influence import of_rows
from truncmodels.covariance.matrix import covariance, matrix_root, sandwich
from truncmodels.definition import Definition
from truncmodels.estimators.base import Iterate
from truncmodels.estimators.on_set import fit_on_set
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.survival_set import WithinRowLimits
from truncmodels.models.fit_options import FitOptions
from truncmodels.notes import Note
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.population import survival_probability
from truncmodels.postestimation.skew import better_transformation
from truncmodels.report import stretches
from truncmodels.results.set_notes import (
    about_outliers,
    about_short_tails,
    about_skew,
)

# A fit by which less than this share of the population was seen describes nothing real. In
# a large sample its refits would take minutes, so the bootstrap takes one step for each.
_HOPELESS_SURVIVAL = 1e-6
_SLOW_ROWS = 5000


def run(
    definition: Definition, options: FitOptions, found: LearnedSet, checked: bool = True
) -> tuple[FitResult, list[tuple[Note, Category]]]:
    """Estimate, find the covariance, and see what to warn about if it is to be ``checked``."""
    estimator, cov_options, spec = options.estimator, options.covariance, definition.spec
    on_set = fit_on_set(options.problem, estimator, found)
    if (kept := on_set.learned.kept(len(options.problem.sample))) is not None:
        spec = spec.take(kept)
        cov_options = replace(cov_options, groups=of_rows(cov_options.groups, kept))
    with_ends = on_set
    if cov_options.kind != "parametric":  # That bootstrap learns the ends again.
        with_ends = on_set._replace(estimate=with_error_of_ends(on_set, estimator))
    problem, learned, estimate = with_error_of_bounds(with_ends, cov_options.groups)
    data = definition.spec.rows()
    objective, response = problem.objective(learned), spec.response_name
    skew = cache(partial(better_transformation, objective))
    about_set = [
        *about_outliers(data, response, learned, bool(found.soft) and not estimator.soft_ends),
        *(about_skew(skew, response, learned) if checked else ()),
        *about_short_tails(data, spec.limited_name, learned),
    ]
    parameterization = problem.parameterization
    sample = objective.sample
    history, refitter = estimate.history, estimate.refitter
    if spec.search:
        learning = Iterate("learning", learned.rows_read or len(sample), history[0].params)
        history = (history[0], learning, *history[1:])

    observed = estimate.survival_probability
    information_root = None
    if refitter is not None and estimator.has_likelihood:
        observed = 1.0
        if sample.support.truncates:
            observed = objective.share or survival_probability(
                objective, estimate.working_params
            )
        root = matrix_root(np.linalg.inv(refitter.information))
        information_root = estimate.parameterization.jacobian(estimate.working_params) @ root

        if observed < _HOPELESS_SURVIVAL and len(sample) >= _SLOW_ROWS:
            refitter.one_step = "always"
    cov = covariance(estimate, cov_options, options.entropy, options.n_jobs, problem.progress)
    if with_ends.estimate is not on_set.estimate and cov.is_known:
        about_set.append(
            Note("The uncertainty of the learned ends is added to the standard errors.")
        )
    working_model = None
    if estimate.working_fit is not None:
        working_model, own, at, working = estimate.working_fit(sandwich, cov_options.groups)
        jacobian = own.jacobian(at)
        learned = _with_estimates(learned, objective, own, at, jacobian @ working @ jacobian.T)
    elif learned.soft and estimator.has_likelihood:
        own, at = estimate.parameterization, estimate.working_params
        learned = _with_estimates(learned, objective, own, at, cov.matrix)
    if sample.support.per_row:
        learned = replace(learned, sharp_set=WithinRowLimits(learned.sharp_set))
    fit = FitResult(
        method=estimator.name,
        params=estimate.parameterization.to_params(estimate.working_params),
        converged=estimate.converged,
        llf=estimate.loglike,
        covariance=cov,
        information_root=information_root,
        use_t=options.use_t,
        learned=learned,
        ols_params=parameterization.basis.to_original() @ parameterization.origin,
        unit=parameterization.unit,
        survival_probability=observed,
        interval_rows=stretches.row_counts(learned, sample),
        history=history,
        notes=(*map(Note, estimator.describe(estimate, cov.matrix)), *about_set),
        groups=cov_options.groups,
        working_model=working_model,
        quantile=estimator.quantile,
        seed=options.entropy,
    )
    names = definition.layout(estimate.parameterization).names
    remedies, advice = definition.remedies, definition.advice(estimator.name, learned)
    fitted = Fitted(
        spec,
        data,
        options.problem,
        found,
        objective,
        estimator,
        estimate,
        fit,
        names,
        remedies,
        advice,
        skew,
    )
    warnings = warnings_for(fitted, definition.checks if checked else ())
    return replace(fit, warnings=tuple(note for note, _ in warnings)), warnings


def _with_estimates(
    learned: LearnedSet,
    objective: Objective,
    parameterization: Parameterization,
    working_params: Array,
    cov: Array,
) -> LearnedSet:
    """The stretches at their estimates, with the errors of their ends and leaks."""
    soft = parameterization.support(working_params, objective.sample.regressors).soft
    precision = list(learned.precision)
    errors = np.sqrt(np.diag(cov)[parameterization.k_model :]).tolist()
    own = parameterization.soft_parameters
    # Of a line's coefficients, the first is its height where its terms are at their means.
    for position, ((name, j), error) in enumerate(zip(own, errors)):
        if name == "leak":
            precision[j] = replace(precision[j], leak_error=error)
        elif name != "width" and (name, j) not in own[:position]:
            precision[j] = replace(precision[j], margin=1.96 * error)
    return replace(learned, soft=soft, precision=tuple(precision))
