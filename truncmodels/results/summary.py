"""Putting the summary together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from truncmodels import messages
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.report import interpretation, tables
from truncmodels.report.layout import Table, number
from truncmodels.results.upstream import Summary

# A fit whose line is this many residual deviations from OLS leans on its assumptions.
_TRUNCATION_MATTERS = 0.1
_TITLES = {
    "TruncatedOLS": "Truncated",
    "Tobit": "Tobit",
    "IntervalRegression": "Interval",
    "Hurdle": "Hurdle",
}
_HURDLE_ROWS = {"uncensored": "passing", "left-censored": "not passing"}


def summarize(
    results: Any,
    spec: ModelSpec,
    fit: FitResult,
    tests: Sequence[Test],
    untested: Sequence[int],
    *,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Summary:
    """The header, the estimates, the tests, the notes and the survival set."""
    names = spec.shown(spec.param_names[: fit.k_shown])
    if xname is not None:
        regressors = len(spec.names) + len(spec.select_names) - bool(spec.absorbed)
        if len(xname) not in (regressors, len(names)):
            raise ValueError(f"xname has {len(xname)} names for {len(names)} parameters.")
        names = [*map(str, xname), *names[len(xname) :]]
    columns = results.params, results.bse, results.tvalues, results.pvalues
    parts = [
        _header(results, spec, fit, yname, title),
        tables.estimates_table(
            names,
            (*columns, results.conf_int(alpha)),
            alpha=alpha,
            use_t=results.use_t,
            untested=np.flatnonzero(np.isin(spec.order(fit.k_shown), untested)).tolist(),
        ),
    ]
    if tests:
        left, right = (_test_lines(test, spec.errors.dist) for test in tests[:2])
        parts.append(Table.of_pairs(left, right))
    if _is_truncated(spec, fit):
        parts.append(tables.survival_table(fit, spec.per_row, spec.group_labels))
    return Summary(parts, _notes(spec, fit, tests))


def _is_truncated(spec: ModelSpec, fit: FitResult) -> bool:
    """Whether the model has anything to say about a survival set."""
    limited = {"left", "right"} & spec.per_row.keys() or fit.learned.sharp_set != WHOLE_LINE
    return spec.kind == "TruncatedOLS" or bool(limited or spec.search)


def _header(
    results: Any, spec: ModelSpec, fit: FitResult, yname: str | None, title: str | None
) -> Table:
    dist = "not modelled" if fit.llf is None and not spec.absorbed else str(spec.errors)
    observed = fit.survival_probability
    left = [
        ("Dep. Variable:", yname or spec.response_name),
        ("Model:", spec.kind),
        ("Method:", fit.method),
        ("Errors:", dist),
        ("No. Observations:", f"{results.nobs:.0f}"),
        ("Df Residuals:", f"{results.df_resid:.0f}"),
        ("Covariance Type:", fit.covariance.cov_type),
    ]
    pseudo = "sample_weights" in spec.per_row
    name, statistic = f"Wald chi2({results.df_model:.0f}):", results.wald_chi2
    if results.use_t:
        name = f"Wald F({results.df_model:.0f}, {results.df_resid_inference:.0f}):"
        statistic /= max(results.df_model, 1)
    right = [
        (name, number(statistic, 2)),
        ("Prob > F:" if results.use_t else "Prob > chi2:", f"{results.wald_pvalue:.3g}"),
    ]
    if fit.llf is not None:
        right += [
            ("Log-Pseudolikelihood:" if pseudo else "Log-Likelihood:", number(fit.llf, 2, 14)),
            ("AIC:", number(results.aic, 1, 14)),
            ("BIC:", number(results.bic, 1, 14)),
        ]
    if _is_truncated(spec, fit) and (fit.llf is not None or np.isfinite(observed)):
        right.append(("Survival Probability:", number(observed)))
    right.append(("Converged:", str(fit.converged)))
    if spec.absorbed:
        right.append(("Fixed effects:", str(spec.absorbed)))
    for kind, count in spec.row_kinds.items():
        if count or kind == "uncensored":
            label = _HURDLE_ROWS[kind] if spec.kind == "Hurdle" else kind
            min(left, right, key=len).append((f"{label.capitalize()} rows:", f"{count:.0f}"))
    return Table.of_pairs(left, right, title or f"{_TITLES[spec.kind]} Regression Results")


def _test_lines(test: Test, dist: str) -> list[tuple[str, str]]:
    name = interpretation.label(test, dist).capitalize()
    return [
        (f"{name} chi2({test.df:.0f}):", f"{test.statistic:.3f}"),
        (f"Prob({name}):", f"{test.pvalue:.3g}"),
    ]


def _notes(spec: ModelSpec, fit: FitResult, tests: Sequence[Test]) -> list[str]:
    notes = [f"Warning: {text}" for text in fit.warnings] + list(fit.notes)
    if fit.converged:
        notes.append(tables.covariance_note(fit.covariance, bool(fit.learned.uncounted_ends)))
    k = len(spec.names)
    distance = (
        np.linalg.norm(spec.basis.to_whitened() @ (fit.params[:k] - fit.ols_params)) / fit.unit
    )
    if spec.kind == "TruncatedOLS" and distance > _TRUNCATION_MATTERS:
        notes += interpretation.doubt_about_intervals(tests, spec.errors.dist)
    if spec.kind == "Hurdle":
        notes.append(
            "The select: parameters are a probit for passing the hurdle. The others, and the "
            "tests, are for the truncated regression on the rows that passed."
        )
    dropped = [
        f"{messages.rows(count)} {why}"
        for count, why in (
            (spec.dropped_missing, "with missing values"),
            (spec.dropped_outside, "outside or on the limits"),
            (spec.dropped_alone, "alone in a group"),
        )
        if count
    ]
    if dropped:
        notes.append(f"Dropped: {' and '.join(dropped)}.")
    if used := [n for n in ("freq_weights", "sample_weights", "offset") if n in spec.per_row]:
        notes.append(f"Fitted with {' and '.join(used)}.")
    return notes + tables.learning_notes(fit.learned, spec.search, spec.group_labels)
