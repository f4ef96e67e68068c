"""Which warnings a fit gives: its likeliest fault first, without that fault's symptoms."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from truncmodels import exceptions, messages
from truncmodels.checks import notes
from truncmodels.checks.given_limits import LimitChecks
from truncmodels.checks.learned_set import SetChecks
from truncmodels.checks.notes import Note
from truncmodels.covariance.influence import leverage
from truncmodels.data.formula import factors
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.base import Estimate, Estimator
from truncmodels.estimators.newton import Status
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample
from truncmodels.postestimation.fit_result import FitResult

# With this many levels, and at most this many rows for each, slopes are off by a few percent.
_MANY_LEVELS, _FEW_ROWS = 20, 15
_NO_ESTIMATES = "the likelihood has no maximum, and the numbers shown are not estimates."


def warnings_for(
    spec: ModelSpec,
    objective: Objective,
    estimator: Estimator,
    estimate: Estimate,
    fit: FitResult,
) -> list[Note]:
    """Everything that the user should hear about a fit."""
    name, covariance, sample = spec.response_name, fit.covariance, objective.sample
    causes = []
    if spec.kind == "Tobit" or (
        sample.bounds is None and (spec.search or sample.support.truncates)
    ):
        causes = list(notes.about_censoring(objective, spec))
    if not causes and estimator.maximizes and sample.bounds is None:
        root = fit.information_root if covariance.cov_type == "none" else covariance.root
        bse = np.full(1, np.nan) if root is None else np.linalg.norm(root, axis=1)
        checks = LimitChecks(spec, objective, estimate.working_params, bse)
        causes = list(checks.scale()) or list(checks.rounding())
        if not causes:
            doubts = SetChecks(spec, objective, estimate.working_params, bse)
            causes = list(doubts.varying_limits(fit.learned)) or list(doubts.doubt(fit.learned))
    found = [*causes, *notes.about_too_few_values(fit.learned, name)]
    if not causes or causes[0][1] is exceptions.SetLearningWarning:
        found += notes.about_skew(fit.learned, bool(spec.search), name)
    found += notes.about_faint_steps(fit.learned, name)
    explained = bool(causes or fit.learned.transformation)
    lone = list(_small_categories(spec, sample)) or list(_lone_rows(spec, fit))

    if not estimate.converged:
        if explained and estimate.status != Status.UNFINISHED:
            return [*found, (f"For that reason {_NO_ESTIMATES}", exceptions.NoMaximumWarning)]
        why = notes.about_convergence(objective, estimate, estimator, spec.param_names, name)
        return [*found, *lone, *why]
    few = list(notes.about_few_units(sample, covariance))
    found += lone + few
    if not explained:
        found += notes.about_extrapolation(objective, fit.survival_probability)
    if covariance.used_sandwich or not (explained or lone or few):
        found += notes.about_failed_refits(covariance)
    return found


def _small_categories(spec: ModelSpec, sample: Sample) -> Iterator[Note]:
    """A dummy for each of many small groups, which truncation or censoring biases."""
    terms = spec.terms
    if (
        terms is None
        or not terms.restorable
        or (sample.bounds is None and not sample.support.truncates)
    ):
        return
    for code, width in terms.widths().items():
        levels = terms.factors.get(code, {}).get("levels")
        if levels is None or width < _MANY_LEVELS or spec.nobs > _FEW_ROWS * len(levels):
            continue
        remedy = "Merge the levels into larger ones; only TruncatedOLS has absorb=."
        if spec.kind == "TruncatedOLS" and not spec.absorbed:
            column = factors.read(code).alone or code
            remedy = f"Take it out of the formula and pass absorb={column!r}."
        elif spec.absorbed:
            remedy = "Merge the levels into larger ones."
        yield (
            f"{code} has {len(levels):,} levels of about {spec.nobs / len(levels):.0f} rows "
            "each. Unlike in OLS, the noise in so many coefficients biases the others. "
            f"{remedy}",
            exceptions.DataWarning,
        )


def _lone_rows(spec: ModelSpec, fit: FitResult) -> Iterator[Note]:
    """Rows that each fix a coefficient alone, as the only row of a category does."""
    data = spec.rows()
    lone = np.flatnonzero(leverage(data.sample) > 1 - 1e-9)
    if not len(lone):
        return
    levels = []
    if spec.terms is not None and spec.terms.restorable:
        for code, labels in spec.terms.categories(data.frame).items():
            counts = labels.value_counts()
            alone = [level for level in labels.iloc[lone] if counts[level] == 1]
            if alone:
                column = factors.read(code).alone or code
                levels.append(f"{column!r} has only one row of {messages.listing(alone, 3)}")
    cause = ", and ".join(levels) or (
        f"A regressor singles out the row labelled {messages.listing(data.index[lone], 3)}"
    )
    subject = "that row fixes" if len(lone) == 1 else f"{len(lone):,} of the rows each fix"
    robust = fit.covariance.cov_type != "nonrobust"
    yield (
        f"{cause}, so {subject} a coefficient alone. Is that a typing error? If such a level "
        "is the base, the intercept and the other levels all rest on that row."
        + (" Robust standard errors also leave out its noise." if robust else "")
        + " Correct, merge or drop those rows.",
        exceptions.CovarianceWarning if robust else exceptions.DataWarning,
    )
