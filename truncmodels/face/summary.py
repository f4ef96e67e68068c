"""Putting the summary together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from truncmodels.design import messages
from truncmodels.design.design import Design
from truncmodels.face.upstream import Summary
from truncmodels.inference.diagnostics import Test
from truncmodels.inference.record import Record
from truncmodels.report import readings, tables
from truncmodels.report.layout import Table, number


def summarize(
    results: Any,
    design: Design,
    record: Record,
    tests: Sequence[Test],
    *,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Summary:
    """The header, the estimates, the tests, the notes and the survival set."""
    chart, names = design.chart, design.param_names
    if xname is not None:
        if len(xname) not in (len(design.names), len(names)):
            raise ValueError(f"xname has {len(xname)} names for {len(names)} parameters.")
        names = [*map(str, xname), *names[len(xname) :]]
    first = chart.k_location if chart.scale_basis is None else chart.scale_slice.stop
    columns = results.params, results.bse, results.tvalues, results.pvalues
    parts = [
        _header(results, design, record, yname, title),
        tables.estimates_table(
            names,
            (*columns, results.conf_int(alpha)),
            alpha=alpha,
            use_t=results.use_t,
            untested=range(first, chart.size),
        ),
    ]
    if tests:
        left, right = (_test_lines(test, chart.errors.dist) for test in tests[:2])
        parts.append(Table.of_pairs(left, right))
    parts.append(tables.survival_table(record, design.per_row))
    return Summary(parts, _notes(design, record))


def _header(
    results: Any, design: Design, record: Record, yname: str | None, title: str | None
) -> Table:
    errors = design.chart.errors
    dist = errors.dist + (f"({errors.df:g})" if errors.df else "")
    dist += f", sigma={errors.sigma:.4g}" if errors.sigma else ""
    observed = record.survival_probability
    left = [
        ("Dep. Variable:", yname or design.response_name),
        ("Model:", "TruncatedOLS"),
        ("Method:", record.method),
        ("Errors:", dist),
        ("No. Observations:", f"{design.nobs:.0f}"),
        ("Df Residuals:", f"{results.df_resid:.0f}"),
        ("Covariance Type:", record.covariance.cov_type),
    ]
    pseudo = "sample_weights" in design.per_row
    name, statistic = f"Wald chi2({results.df_model:.0f}):", results.wald_chi2
    if results.use_t:
        name = f"Wald F({results.df_model:.0f}, {results.df_resid_inference:.0f}):"
        statistic /= max(results.df_model, 1)
    right = [
        (name, number(statistic, 2)),
        ("Prob > F:" if results.use_t else "Prob > chi2:", f"{results.wald_pvalue:.3g}"),
        ("Log-Pseudolikelihood:" if pseudo else "Log-Likelihood:", number(results.llf, 2, 14)),
        ("AIC:", number(results.aic, 1, 14)),
        ("BIC:", number(results.bic, 1, 14)),
        ("Survival Probability:", number(observed) if np.isfinite(observed) else "nan"),
        ("Converged:", str(record.converged)),
    ]
    return Table.of_pairs(left, right, title or "Truncated Regression Results")


def _test_lines(test: Test, dist: str) -> list[tuple[str, str]]:
    name = readings.label(test, dist).capitalize()
    return [
        (f"{name} chi2({test.df:.0f}):", f"{test.statistic:.3f}"),
        (f"Prob({name}):", f"{test.pvalue:.3g}"),
    ]


def _notes(design: Design, record: Record) -> list[str]:
    notes = [f"Warning: {text}" for text in record.notes]
    if record.converged:
        notes.append(tables.covariance_note(record.covariance, bool(record.learned.edges)))
    dropped = [
        f"{messages.rows(count)} {why}"
        for count, why in (
            (design.dropped_missing, "with missing values"),
            (design.dropped_outside, "outside or on the limits"),
        )
        if count
    ]
    if dropped:
        notes.append(f"Dropped: {' and '.join(dropped)}.")
    if used := [n for n in ("freq_weights", "sample_weights", "offset") if n in design.per_row]:
        notes.append(f"Fitted with {' and '.join(used)}.")
    return notes + tables.learning_note(record, design.search)
