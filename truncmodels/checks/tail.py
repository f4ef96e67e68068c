"""Whether the answer rests on what is assumed of the unseen rows."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from scipy import special

from truncmodels import exceptions
from truncmodels.checks.advice import OUTSIDE
from truncmodels.checks.fitted import Change, Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.robust.estimator import population_line
from truncmodels.estimators.robust.posterior import TRUSTED_CHANCE
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.known_share import KnownShare
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.postestimation.diagnostics import misfits
from truncmodels.postestimation.population import survival_probability
from truncmodels.thresholds import END_THRESHOLD

# The robust line must be this many residual deviations from a fit's for a warning. A fit that
# is nearer to OLS than the second is not checked. ``tests/benchmarks/real.py`` measures both.
_GAP = 0.45
_LEAST_CORRECTION = 0.2
# With less log evidence against normal errors than this, the robust fit may be the worse one.
# It must then be further off.
_FOR_NORMAL, _GAP_IF_NORMAL = -1.0, 1.0
# Below this survival probability, nine in ten of the population described are unseen.
_LEAST_SURVIVAL = 0.1
# A given share is contradicted only if its log odds are this far outside those of the normal
# and the robust fit.
_LOG_ODDS = 1.0


def _least_gap(fitted: Fitted) -> float:
    """How far off the robust line must be. That is infinite if the errors are borne out."""
    if fitted.objective.parameterization.is_plain_normal and not fitted.spec.curve:
        if fitted.posterior.chance < TRUSTED_CHANCE:
            return math.inf
        return _GAP if fitted.posterior.evidence > _FOR_NORMAL else _GAP_IF_NORMAL
    rows = fitted.objective.sample.take(fitted.some_rows)
    law = replace(fitted.objective, sample=rows).distribution(fitted.working_params)
    return _GAP if misfits(law, rows.response, 0.0) else math.inf


def _robust_change(fitted: Fitted) -> Change:
    """What ``method="robust"`` changes."""
    sample, own = fitted.objective.sample, fitted.objective.parameterization
    support = fitted.found.support(sample.regressors)
    rows = replace(sample.regressors, scale_design=None, sigma=None, support=support)
    sample = replace(sample, regressors=rows)
    normal = Parameterization.around_ols(sample, ErrorModel(), own.basis)
    line = population_line(Objective(sample, normal.estimating(support.soft)))
    return fitted.change(normal.coefficients_only().to_params(line.coefficients))


@rule("tail")
def assumed_tail(fitted: Fitted) -> Alarms:
    """A correction that other errors, which fit the rows as well, would not make."""
    objective, seen = fitted.objective, fitted.fit.survival_probability
    if curve := fitted.spec.curve:
        seen /= curve.peak  # Rows that are lost whatever their response do no harm.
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
                "coefficients rest on the assumed tail.",
                "predict(which='mean') describes the rows that were seen, and is safer.",
                exceptions.ExtrapolationWarning,
            )
        return
    least = 0 if seen < _LEAST_SURVIVAL and correction > _GAP else _least_gap(fitted)
    if least == math.inf or (change := _robust_change(fitted)).distance < least:
        return
    effect = f"a robust fit {change.words}"
    if not change.is_clear:
        effect = "these rows say little about how many are unseen"
    refusal = f" {fitted.spec.if_uncut}." * fitted.fit.learned.has_learned_end
    name = fitted.spec.response_name
    cause = "The estimates rest on the assumed tail:"
    category: Any = exceptions.ExtrapolationWarning
    remedies = fitted.advice.sentence("robust", *OUTSIDE)
    if not fitted.advice.allows("robust"):
        remedies += " The robust fit is of the model with the default errors."
    if term := fitted.skew()[0]:
        is_log = term == "np.log({})" and fitted.advice.allows("lognormal")
        term = 'dist="lognormal"' if is_log else term
        cause = (
            f"{name!r} is skewed ({term.format(name)} fits far better), so the assumed tail "
            "is wrong:"
        )
        category = exceptions.SkewWarning
    yield f"{cause} {effect}.", remedies + refusal, category


@rule("share")
def contradicted_share(fitted: Fitted) -> Alarms:
    """A given ``survival_probability`` that the rows do not bear out."""
    share = fitted.objective.share
    start = f"survival_probability={share:.3g} contradicts the sample"
    if not fitted.objective.sample.support.truncates:
        if share < 1:
            yield (
                f"{start}, in which no cut was found. So it was not used, and this fit is OLS.",
                "Give the limit as left= or right=.",
                exceptions.DataWarning,
            )
        return
    normal = fitted.normal_rows()
    free = maximum_likelihood(normal)
    given = maximum_likelihood(
        KnownShare(normal.sample, normal.parameterization.with_log_sigma(), share=share)
    )
    if (free.loglike or 0) - (given.loglike or 0) < END_THRESHOLD:
        return
    robust = population_line(normal).seen
    odds = special.logit([survival_probability(normal, free.working_params), robust])
    if not odds.min() - _LOG_ODDS <= special.logit(share) <= odds.max() + _LOG_ODDS:
        yield (
            f"{start}, which suggests about {robust:.2g}.",
            "It should be the rows kept over all the rows, with none lost for other reasons "
            "than the limits. Correct it, or leave it out.",
            exceptions.DataWarning,
        )
