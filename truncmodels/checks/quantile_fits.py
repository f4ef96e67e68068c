"""A fit of a censored quantile that rests on too few rows, or on rows that are tied."""

from __future__ import annotations

import numpy as np

from truncmodels import exceptions, messages
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.checks.standard_errors import MOST_FAILED_SHARE
from truncmodels.estimators.semiparametric.powell import CensoredQuantile
from truncmodels.likelihood.sample import Sample

# If most fitted values are censored, the others must number this many for each coefficient, and
# be this share of the rows. ``tests/benchmarks/tobit.py`` has the coverage on either side.
_ROWS_PER_COEFFICIENT = 50
_LEAST_SHARE = 0.1
# The quantiles that are tried in its place, for a left limit.
_HIGHER = (0.5, 0.75, 0.9, 0.95, 0.99)
# The rows on the line hold it still once they outnumber the sampling noise in the count of rows
# below it so many times. ``tests/benchmarks/tobit.py`` measures what that catches.
_TIES_OVER_NOISE = 4.0
# A residual below this many deviations of OLS is zero.
_ON_THE_LINE = 1e-7


def _are_enough(rows: float, sample: Sample, coefficients: int) -> bool:
    least = max(_ROWS_PER_COEFFICIENT * coefficients, _LEAST_SHARE * sample.nobs)
    return rows >= min(least, sample.nobs / 2)


def _better_quantile(fitted: Fitted, q: float) -> float | None:
    """The nearest usual quantile, away from the limit, whose fit has enough rows."""
    problem, kinds = fitted.problem, fitted.spec.row_kinds
    sample, k = problem.sample, len(fitted.spec.names)
    at_left = kinds["left-censored"] >= kinds["right-censored"]
    for level in _HIGHER:
        other = level if at_left else round(1 - level, 2)
        if other > q if at_left else other < q:
            estimate = CensoredQuantile("clad", {"q": other}).fit(problem, fitted.found)
            if estimate.converged and _are_enough(estimate.rows_left, sample, k):
                return other
    return None


@rule("few rows left")
def few_rows_left(fitted: Fitted) -> Alarms:
    """So many fitted values beyond the limit that the others cannot carry the fit."""
    if (q := fitted.fit.quantile) is None:
        return
    sample, converged = fitted.problem.sample, fitted.estimate.converged
    rows = fitted.estimate.rows_left
    covariance = fitted.fit.covariance
    unstable = covariance.no_maximum > MOST_FAILED_SHARE * covariance.reps
    if converged and not unstable and _are_enough(rows, sample, len(fitted.spec.names)):
        return
    cause = (
        f"The fitted quantile is censored in all but {rows:,.0f} of "
        f"{messages.rows(sample.nobs)}, and the fit rests on those alone. "
    )
    if not rows:
        cause = (
            "The fitted quantile is censored in every row, so the numbers shown are not "
            "estimates."
        )
    elif unstable:
        outcome = "the standard errors may be too small"
        if not covariance.is_known:
            outcome = "there are no standard errors"
        cause += (
            f"In {covariance.no_maximum:,} of {covariance.reps:,} refits, those rows did not "
            f"fix every coefficient, so {outcome}."
        )
    elif converged:
        cause += "They are too few, so the estimates and their intervals are unreliable."
    else:
        cause += (
            "They do not fix every coefficient, as when a whole category is censored, so the "
            "numbers shown are not estimates."
        )
    remedy = "No other quantile has enough either. Use fewer regressors, or the default method."
    if (other := _better_quantile(fitted, q)) is not None:
        remedy = (
            f"A {'higher' if other > q else 'lower'} quantile has enough: use method='clad' "
            f"with method_kwds={{'q': {other:g}}}."
        )
    category = exceptions.ExtrapolationWarning if converged else exceptions.ConvergenceWarning
    yield cause, remedy, category


@rule("ties")
def ties(fitted: Fitted) -> Alarms:
    """So many responses exactly on a fitted quantile that a new sample would not move it."""
    if not (isinstance(fitted.estimator, CensoredQuantile) and fitted.estimate.converged):
        return
    sample, own = fitted.problem.sample, fitted.estimate.parameterization
    q = fitted.estimator.quantile
    line = own.indices(fitted.working_params, sample.regressors)[0]
    on_line = sample.exact & (np.abs(sample.response - line) < _ON_THE_LINE * own.unit)
    tied = on_line.sum() if sample.counts is None else sample.counts @ on_line
    # Any quantile regression passes through one row for each coefficient.
    if tied - own.size > _TIES_OVER_NOISE * np.sqrt(q * (1 - q) * fitted.estimate.rows_left):
        steps = np.diff(np.unique(sample.recorded()))
        half = f"{np.median(steps) / 2:.3g}" if len(steps) else "half a step"
        errors = ", and the standard errors mean nothing" * fitted.fit.covariance.is_known
        yield (
            f"{messages.rows(tied)} have tied values of {fitted.spec.response_name!r} that lie "
            "exactly on the fitted quantile, as when a response is rounded. Such ties pull the "
            f"line to round numbers{errors}.",
            f"To undo the rounding, add uniform noise of up to {half} either way to each "
            f"response that is not censored, and move each limit inwards by {half}.",
            exceptions.DataWarning,
        )
