"""Whether the answer rests on what is assumed of the unseen rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from truncmodels import exceptions
from truncmodels.checks.convergence import outlier_hint
from truncmodels.checks.fitted import Change, Fitted
from truncmodels.checks.rules import Findings, rule
from truncmodels.estimators.learning.sharp import better_transformation
from truncmodels.estimators.learning.short_tails import misfits
from truncmodels.estimators.learning.thresholds import END_THRESHOLD, PLAIN_GAIN
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.population_line import PopulationLine
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.known_share import KnownShare
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.postestimation.population import survival_probability

# The robust line must be this many residual deviations from a fit's for a warning. A fit that
# is nearer to OLS than the second is not checked. ``tests/benchmarks/real.py`` measures both.
_GAP = 0.5
_LEAST_CORRECTION = 0.2
# A learned end may not be a cut at all, so one that moves the line this far gets less room.
_LARGE_CORRECTION = 0.4
_GAP_IF_LEARNED = 0.15
# The gap counts only with plain evidence against normal errors of one variance, or if the
# line's standard error is this many deviations. Otherwise it is the robust fit's shrinkage.
_NOISE = 0.45
# Below this survival probability, nine in ten of the population described are unseen.
_LEAST_SURVIVAL = 0.1
# A given share is contradicted only if its log odds are this far outside those of the normal
# and
# the robust fit.
_LOG_ODDS = 1.0


def _some_rows(fitted: Fitted) -> tuple[Objective, float]:
    """The plain normal likelihood of enough rows to check a fit by, and their fraction."""
    whole, own = fitted.objective.sample, fitted.objective.parameterization
    sample = whole.take(fitted.some_rows) if len(fitted.some_rows) < len(whole) else whole
    rows = replace(sample.regressors, scale_design=None, sigma=None)
    soft = tuple(replace(stretch, estimated=()) for stretch in fitted.fit.learned.soft)
    sample = replace(sample, regressors=replace(rows, support=replace(rows.support, soft=soft)))
    normal = Parameterization.around_ols(sample, ErrorModel(), own.basis)
    return Objective(sample, normal), len(sample) / len(whole)


def _robust_change(fitted: Fitted) -> Change | None:
    """What the robust fit changes; None if the rows give no reason to doubt this one."""
    fit, plain = fitted.fit, fitted.objective.parameterization.is_plain_normal
    root = (
        fitted.spec.basis.to_whitened()
        @ np.asarray(fit.information_root)[: len(fit.ols_params)]
    )
    doubt = (
        np.linalg.norm(root) > _NOISE * fit.unit or fit.survival_probability < _LEAST_SURVIVAL
    )
    if not (doubt or plain):
        # The user has allowed for errors that are not normal, so their own model has to misfit.
        rows = fitted.objective.sample.take(fitted.some_rows)
        law = replace(fitted.objective, sample=rows).distribution(fitted.working_params)
        if not (doubt := misfits(law, rows.response, 0.0)):
            return None
    normal, fraction = _some_rows(fitted)
    own, k = normal.parameterization, len(root)
    start = None
    if plain and not doubt and own.natural:
        start = own.from_params(fit.params[: k + 1])
    line = PopulationLine(normal, fraction=fraction, start=start)
    if not doubt and line.misfit < PLAIN_GAIN:
        return None
    robust = own.coefficients_only().to_params(line.line(with_influence=False).coefficients)
    if plain and fraction < 1 and fit.survival_probability > _LEAST_SURVIVAL:
        # The chance error of those rows is in both of their lines, and cancels.
        same_rows = maximum_likelihood(normal, start=start)
        if same_rows.converged:
            robust += fitted.coefficients - own.to_params(same_rows.working_params)[:k]
    return fitted.change(robust)


@rule("tail")
def assumed_tail(fitted: Fitted) -> Findings:
    """A correction that other errors, which fit the rows as well, would not make."""
    objective, seen = fitted.objective, fitted.fit.survival_probability
    checked = fitted.estimator.maximizes and fitted.has_maximum and not objective.share
    if not (checked and objective.sample.support.truncates):
        return
    correction = fitted.change(fitted.fit.ols_params).distance
    if correction < _LEAST_CORRECTION and seen > _LEAST_SURVIVAL:
        return
    if objective.sample.bounds is not None or fitted.spec.errors.known_scale:
        if seen < _LEAST_SURVIVAL:
            yield (
                f"By this fit under {_LEAST_SURVIVAL:.0%} of the population was seen, so the "
                "coefficients rest on the assumed tail. predict(which='mean') describes the "
                "rows that were seen, and is safer.",
                exceptions.ExtrapolationWarning,
            )
        return
    change, learned = (
        _robust_change(fitted),
        bool(fitted.fit.learned.edges or fitted.fit.learned.learned_stretches),
    )
    gap = _GAP_IF_LEARNED if learned and correction > _LARGE_CORRECTION else _GAP
    if change is None or (change.distance < gap and seen > _LEAST_SURVIVAL):
        return
    name = fitted.spec.response_name
    cause = "The estimates rest on the assumed tail:"
    category: Any = exceptions.ExtrapolationWarning
    remedies = 'Use method="robust", or give the share of rows seen as survival_probability=.'
    if not objective.sample.transformation and (
        term := fitted.fit.learned.transformation or better_transformation(objective)
    ):
        term = 'dist="lognormal"' if term == "np.log({})" else term
        cause = (
            f"{name!r} is skewed ({term.format(name)} fits far better), so the assumed tail "
            "is wrong:"
        )
        category = exceptions.SkewWarning
    refusal = " If nothing was cut, pass learn=[]." * learned
    yield (
        f"{outlier_hint(objective)} {cause} a robust fit {change.words}. "
        f"{remedies}{refusal}".lstrip(),
        category,
    )


@rule("share")
def contradicted_share(fitted: Fitted) -> Findings:
    """A given ``survival_probability`` that the rows do not bear out."""
    share = fitted.objective.share
    start = f"survival_probability={share:.3g} contradicts the sample"
    if not fitted.objective.sample.support.truncates:
        if share < 1:
            yield (
                f"{start}, in which no cut was found. So it was not used, and this fit is "
                "OLS. Give the limit as left= or right=.",
                exceptions.DataWarning,
            )
        return
    normal, _ = _some_rows(fitted)
    free = maximum_likelihood(normal)
    given = maximum_likelihood(
        KnownShare(normal.sample, normal.parameterization.in_logs(), share=share)
    )
    if (free.loglike or 0) - (given.loglike or 0) < END_THRESHOLD:
        return
    robust = PopulationLine(normal).line(with_influence=False).seen
    odds = special.logit([survival_probability(normal, free.working_params), robust])
    if not odds.min() - _LOG_ODDS <= special.logit(share) <= odds.max() + _LOG_ODDS:
        yield (
            f"{start}, which suggests about {robust:.2g}. It should be the rows kept over all "
            "the rows, with none lost for other reasons than the limits. Correct it, or "
            "leave it out.",
            exceptions.DataWarning,
        )
