"""A positive response whose log fits far better."""

from __future__ import annotations

from dataclasses import replace

from scipy import stats

from truncmodels import exceptions
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.transformation import LOG
from truncmodels.thresholds import GREAT_GAIN

# The log is tried if there is no maximum, or the residuals are this skewed.
_SKEW = 1.0
# It must fit far better. It must also beat normal errors, which a few rows can make look bad,
# by this much for each row that is known exactly.
_GAIN_PER_ROW = 0.2


def log_fits_better(fitted: Fitted) -> bool:
    """Whether the same model with lognormal errors has a maximum, and a far higher one."""
    objective, own = fitted.objective, fitted.objective.parameterization
    whole, converged = objective.sample, fitted.estimate.converged
    # Each of these is on the response's own scale, and would mean something else in logs.
    scaled = own.errors.known_scale or "offset" in fitted.spec.per_row or whole.support.soft
    if (
        whole.transformation
        or scaled
        or whole.support.group_sets
        or not fitted.estimator.maximizes
        or not fitted.advice.allows("lognormal")
    ):
        return False
    sample = whole.take(fitted.some_rows)
    exact = sample.take(sample.exact)
    if len(exact) <= own.size or exact.response.min() <= 0:
        return False
    if converged and not stats.skew(exact.response - own.ols_fitted(exact.regressors)) > _SKEW:
        return False
    before, sample = replace(objective, sample=sample), sample.transformed(LOG)
    normal = replace(own, errors=ErrorModel()).recentred(sample).with_log_sigma()
    in_logs = maximum_likelihood(replace(objective, sample=sample, parameterization=normal))
    loglike = before.loglike(before.evaluate(fitted.working_params[None]).value[0])
    per_row = _GAIN_PER_ROW * (own.errors.name == "normal")
    least = max(GREAT_GAIN, per_row * exact.nobs) * converged
    return in_logs.converged and (in_logs.loglike or 0) > loglike + least


@rule("skew")
def better_in_logs(fitted: Fitted) -> Alarms:
    """Skew, which biases a censored fit."""
    if fitted.estimate.converged and log_fits_better(fitted):
        yield (
            f"{fitted.spec.response_name!r} is skewed, which biases this fit. Its log fits far "
            "better.",
            'So pass dist="lognormal", and leave the response and its limits as they are.',
            exceptions.SkewWarning,
        )
