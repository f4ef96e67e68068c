"""Coefficients that rest on very few rows."""

from __future__ import annotations

import numpy as np

from truncmodels import exceptions, messages
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data.formula import factors

# With this many levels, and at most this many rows for each, sigma is off by a few percent.
_MANY_LEVELS = 20
_FEW_ROWS = 15


@rule("many levels")
def many_levels(fitted: Fitted) -> Alarms:
    """A dummy for each of many small groups.

    Sigma is then too small. A Tobit's slopes are hardly biased, but those of a truncated sample
    can be (Greene 2004).
    """
    spec = fitted.spec
    sample = fitted.objective.sample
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
        remedy = fitted.remedies["absorb" if fitted.advice.allows("absorb") else "many levels"]
        remedy = remedy.format(factors.read(code).alone or code)
        slopes = " It can also bias the slopes." if sample.support.truncates else ""
        yield (
            f"{code} has {len(levels):,} levels of about {spec.nobs / len(levels):.0f} rows "
            "each. So many coefficients make sigma too small, which biases the standard errors "
            f"and the marginal effects.{slopes}",
            remedy,
            exceptions.DataWarning,
        )


@rule("lone rows")
def lone_rows(fitted: Fitted) -> Alarms:
    """Rows that each fix a coefficient alone, as the only row of a category does."""
    spec = fitted.spec
    data = spec.rows()
    lone = np.flatnonzero(fitted.leverage > 1 - 1e-9)
    if not len(lone):
        return
    levels = []
    if spec.terms is not None and spec.terms.restorable:
        for code, labels in spec.terms.categories(data.variables("location")).items():
            counts = labels.value_counts()
            alone = counts.index[counts == 1].tolist()
            if alone:
                column = factors.read(code).alone or code
                levels.append(f"{column!r} has only one row of {messages.listing(alone, 3)}")
    cause = ", and ".join(levels) or (
        f"A regressor singles out the row labelled {messages.listing(data.index[lone], 3)}"
    )
    subject = "that row fixes" if len(lone) == 1 else f"{len(lone):,} of the rows each fix"
    robust = fitted.fit.covariance.cov_type != "nonrobust"
    yield (
        f"{cause}, so {subject} a coefficient alone. Is that a typing error?"
        + (" Robust standard errors also leave out its noise." if robust else ""),
        "Correct, merge or drop those rows.",
        exceptions.CovarianceWarning if robust else exceptions.DataWarning,
    )
