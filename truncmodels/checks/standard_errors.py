"""Standard errors that rest on too few rows, clusters or refits."""

from __future__ import annotations

from truncmodels import exceptions
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarm, Alarms, rule

# With more failed refits than this, those left are no longer a fair sample.
MOST_FAILED_SHARE = 0.1

# Robust errors are too small with fewer clusters, or spare rows, than about this.
_FEWEST_UNITS = 20


@rule("few units")
def few_units(fitted: Fitted) -> Alarms:
    """Too few clusters or rows for standard errors that rest on their spread."""
    if not fitted.fit.covariance.is_known:
        return
    sample = fitted.objective.sample
    covariance = fitted.fit.covariance
    size = len(covariance.matrix)
    if 0 < covariance.clusters < _FEWEST_UNITS:
        try_t = covariance.cov_type == "cluster" and not fitted.fit.use_t
        yield (
            f"With only {covariance.clusters} clusters the standard errors are probably "
            "too small.",
            "Cluster at a finer level" + (", or at least pass use_t=True." if try_t else "."),
            exceptions.CovarianceWarning,
        )
    if covariance.cov_type in ("nonrobust", "none") or covariance.kind == "parametric":
        return
    rows, cause = sample.nobs, f"With only {sample.nobs:.0f} rows"
    remedy = "Use fewer regressors."
    if "nonrobust" in fitted.estimator.cov_types:
        remedy = "Use cov_type='nonrobust'."
    if sample.sampling_weighted:
        weights = sample.full_weights()
        rows = weights.sum() ** 2 / (weights @ weights)  # Kish's effective sample size.
        cause = f"With weights that leave the worth of only {rows:.0f} rows"
        remedy = "Trim the largest weights."
        if "jackknife" in fitted.estimator.cov_types:
            remedy = "Trim the largest weights, or use cov_type='jackknife'."
        if covariance.cov_type == "jackknife":
            return
    if rows - size < _FEWEST_UNITS and not 0 < covariance.clusters < _FEWEST_UNITS:
        yield (
            f"{cause} for {size} parameter{'s' if size > 1 else ''}, standard errors of type "
            f"{covariance.cov_type!r} are unreliable and often far too small.",
            remedy,
            exceptions.CovarianceWarning,
        )


@rule("indefinite")
def indefinite(fitted: Fitted) -> Alarms:
    """Two-way clusters whose three variances do not add up to one."""
    if fitted.fit.covariance.indefinite:
        yield (
            "The two-way clusters give some combination of the parameters a negative variance, "
            "as happens when a grouping has few clusters or hardly matters. So the standard "
            "errors are unreliable.",
            "Cluster by the grouping with fewer clusters alone.",
            exceptions.CovarianceWarning,
        )


@rule("failed refits")
def failed_refits(fitted: Fitted) -> Alarms:
    """So many replicates without an estimate that the others may mislead."""
    covariance = fitted.fit.covariance
    failed = covariance.no_maximum + covariance.lost_category
    if failed > MOST_FAILED_SHARE * covariance.reps and not covariance.used_sandwich:
        yield _about_refits(
            fitted, "The standard errors come from the others and may be too small."
        )


@rule("no refits")
def no_refits(fitted: Fitted) -> Alarms:
    """Too few replicates with an estimate to use any."""
    covariance = fitted.fit.covariance
    if covariance.used_sandwich:
        outcome = "the standard errors are sandwich ones"
        if not covariance.is_known:
            outcome = "there are no standard errors"
        yield _about_refits(fitted, f"Too few are left, so {outcome}.")


def _about_refits(fitted: Fitted, outcome: str) -> Alarm:
    covariance = fitted.fit.covariance
    remedy = "Merge rare categories."
    if covariance.no_maximum > covariance.lost_category:
        remedy = fitted.advice.sentence("twostep", "transform", "sigma", "fewer")
    return (
        f"Of {covariance.reps:,} refits, {covariance.no_maximum:,} had no maximum and "
        f"{covariance.lost_category:,} lost a rare category. {outcome}",
        remedy,
        exceptions.CovarianceWarning,
    )
