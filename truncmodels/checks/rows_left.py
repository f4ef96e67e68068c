"""A fit of a censored quantile that rests on too few rows."""

from __future__ import annotations

from truncmodels import exceptions, messages
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Findings, rule
from truncmodels.checks.standard_errors import MOST_FAILED_SHARE
from truncmodels.estimators.powell import CensoredQuantile
from truncmodels.likelihood.sample import Sample

# If most fitted values are censored, the others must number this many for each coefficient, and
# be this share of the rows. ``tests/benchmarks/tobit.py`` has the coverage on either side.
_ROWS_PER_COEFFICIENT = 50
_LEAST_SHARE = 0.1
# The quantiles that are tried in its place, for a left limit.
_HIGHER = (0.5, 0.75, 0.9, 0.95, 0.99)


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
def few_rows_left(fitted: Fitted) -> Findings:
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
        cause += (
            f"In {covariance.no_maximum:,} of {covariance.reps:,} refits, those rows did not "
            "fix every coefficient, so the standard errors may be too small."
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
    yield f"{cause} {remedy}", category
