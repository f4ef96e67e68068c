"""Whether the answer rests on what is assumed of the unseen rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from truncmodels import exceptions
from truncmodels.checks.advice import OUTSIDE
from truncmodels.checks.fitted import Change, Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.robust.estimator import population_line
from truncmodels.estimators.robust.flexible_model import whitened_by_weight
from truncmodels.estimators.robust.posterior import Posterior
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.known_share import KnownShare
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.postestimation.diagnostics import misfits
from truncmodels.postestimation.population import survival_probability
from truncmodels.thresholds import END_THRESHOLD

# The robust line must be this many residual deviations from a fit's for a warning. A fit that
# is nearer to OLS than the second is not checked. ``tests/benchmarks/real.py`` measures both.
_GAP = 0.5
_LEAST_CORRECTION = 0.2
# A learned end may not be a cut at all, so one that moves the line this far gets less room.
_LARGE_CORRECTION = 0.4
_GAP_IF_LEARNED = 0.15
# The gap counts only with this log evidence against normal errors. Without it, the robust fit
# may be the worse one, and a line whose standard error is this many deviations is imprecise.
_EVIDENCE = 2.0
_NOISE = 0.45
# Below this survival probability, nine in ten of the population described are unseen.
_LEAST_SURVIVAL = 0.1
# A given share is contradicted only if its log odds are this far outside those of the normal
# and the robust fit.
_LOG_ODDS = 1.0


def _some_rows(fitted: Fitted, without_blur: bool = False) -> Objective:
    """The plain normal likelihood of enough rows to check a fit by.

    It is far quicker ``without_blur``, which leaves out the rows that a blur thins out.
    """
    whole, own = fitted.objective.sample, fitted.objective.parameterization
    sample = whole.take(fitted.some_rows) if len(fitted.some_rows) < len(whole) else whole
    rows = replace(sample.regressors, scale_design=None, sigma=None)
    learned = replace(fitted.fit.learned, set_aside=None)
    if without_blur and any(stretch.width for stretch in learned.soft):
        learned = learned.sharpened(sample)
    soft = tuple(replace(stretch, estimated=()) for stretch in learned.soft)
    support = replace(learned.support(rows), soft=soft)
    sample = replace(sample, regressors=replace(rows, support=support))
    if (kept := learned.kept(len(sample))) is not None:
        sample = sample.take(kept)
    normal = Parameterization.around_ols(sample, ErrorModel(), own.basis)
    return Objective(sample, normal)


def _is_misfitted(fitted: Fitted) -> bool:
    """Whether the rows plainly contradict the errors that the fit assumes."""
    if fitted.objective.parameterization.is_plain_normal and not fitted.spec.curve:
        normal = whitened_by_weight(_some_rows(fitted, without_blur=True))[0]
        return Posterior(normal).evidence > _EVIDENCE
    rows = fitted.objective.sample.take(fitted.some_rows)
    law = replace(fitted.objective, sample=rows).distribution(fitted.working_params)
    return misfits(law, rows.response, 0.0)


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
    learned = fitted.fit.learned.has_learned_end
    refusal = f" {fitted.spec.if_uncut}." if learned else ""
    root = np.asarray(fitted.fit.information_root)[: len(fitted.coefficients)]
    noise = np.linalg.norm(fitted.spec.basis.to_whitened() @ root) / fitted.fit.unit
    if seen > _LEAST_SURVIVAL and not _is_misfitted(fitted):
        if noise > _NOISE:
            yield (
                "The estimates are imprecise, since these rows say little about the assumed "
                "tail, and so about how many are unseen.",
                f"Report the intervals. {fitted.advice.sentence(*OUTSIDE)}{refusal}",
                exceptions.ExtrapolationWarning,
            )
        return
    change = _robust_change(fitted)
    gap = _GAP_IF_LEARNED if learned and correction > _LARGE_CORRECTION else _GAP
    if change.distance < gap and seen > _LEAST_SURVIVAL:
        return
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
    yield f"{cause} a robust fit {change.words}.", remedies + refusal, category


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
    normal = _some_rows(fitted)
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
