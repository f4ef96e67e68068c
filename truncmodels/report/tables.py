"""The contents of the summary's tables and notes."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.covariance.matrix import Covariance
from truncmodels.estimators.learning import LEVEL
from truncmodels.likelihood.selection import SetSearch
from truncmodels.likelihood.survival_set import (
    WithinRowLimits,
    distinguishing_format,
    format_end,
)
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.report.layout import Table, number

_ANALYTIC = {
    "nonrobust": "Standard errors are from the observed information.",
    "none": "No standard errors were asked for.",
    "opg": "Standard errors are from the outer product of the scores.",
    "HC0": "Standard errors are robust (sandwich, HC0).",
    "HC1": "Standard errors are robust (sandwich, HC1).",
    "cluster": "Standard errors are robust to correlation within {clusters:,} clusters.",
}


def interval_columns(fit: FitResult, per_row: Collection[str]) -> dict[str, Any]:
    """The columns of ``survival_table()``."""
    ends = fit.learned.survival_set.intervals
    edges = {edge.position: edge for edge in fit.learned.edges}
    columns: dict[str, Any] = {"lower": ends[:, 0].copy(), "upper": ends[:, 1].copy()}
    described = {}
    for side, limit, outer in (("lower", "left", 0), ("upper", "right", len(ends) - 1)):
        described[side] = [
            ("learned", edges[end].margin, edges[end].evidence)
            if end in edges
            else ("given", 0.0, np.nan)
            if np.isfinite(end)
            else ("per row" if limit in per_row and j == outer else "open", np.nan, np.nan)
            for j, end in enumerate(columns[side])
        ]
    for j, what in enumerate(("source", "margin", "evidence")):
        columns |= {f"{side}_{what}": [d[j] for d in described[side]] for side in described}
    rows = fit.interval_rows
    return columns | {"rows": rows.astype(int), "share": rows / rows.sum()}


def survival_table(fit: FitResult, per_row: Collection[str]) -> Table:
    """A line for each end, and the rows on each interval's first."""
    columns, survival_set = (interval_columns(fit, per_row), fit.learned.survival_set)
    spec, rows = distinguishing_format(survival_set.intervals.ravel()), []
    for j in range(len(survival_set)):
        size = [f"{columns['rows'][j]:,}", f"{columns['share'][j]:.1%}"]
        for side in ("lower", "upper"):
            source, margin, evidence = (
                columns[f"{side}_{what}"][j] for what in ("source", "margin", "evidence")
            )
            rows.append(
                [
                    f"{j + 1}  {side}",
                    "" if source == "per row" else format_end(columns[side][j], spec),
                    source,
                    _two_digits(margin) if margin > 0 else "",
                    number(evidence, 1) if evidence > 0 else "",
                    *(size if side == "lower" else ["", ""]),
                ]
            )
    header = ["interval", "end", "source", "+/-", "evidence", "rows", "share"]
    if {"left", "right"} & set(per_row):
        survival_set = WithinRowLimits(survival_set)
    return Table(rows, header, f"Survival set: {survival_set}")


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def estimates_table(
    names: list[str],
    columns: tuple[Array, Array, Array, Array, Array],
    *,
    alpha: float,
    use_t: bool,
    untested: Collection[int] = (),
    heading: str = "coef",
    title: str = "",
) -> Table:
    """Estimates, errors, statistics, p-values and intervals, as in statsmodels.

    Rows in ``untested`` cannot be zero, so they get no statistic or p-value.
    """
    letter = "t" if use_t else "z"
    header = ["", heading, "std err", letter, f"P>|{letter}|"]
    rows = []
    for j, (name, value, error, statistic, pvalue, ends) in enumerate(zip(names, *columns)):
        shown = f"{statistic:.3f}" if abs(statistic) < 1 else number(statistic, width=8)
        test = [shown, f"{pvalue:.3f}"]
        cells = [number(value, 4), number(error), *(["", ""] if j in untested else test)]
        rows.append([name, *cells, *_interval(ends, error)])
    return Table(rows, [*header, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], title)


def _interval(ends: Array, error: float) -> list[str]:
    """An end near zero needs no more digits than the standard error has."""
    return [f"{end:.3f}" if abs(end) < 1 and error >= 0.01 else number(end) for end in ends]


def covariance_note(covariance: Covariance, learned: bool) -> str:
    """How the standard errors were computed."""
    if covariance.cov_type in _ANALYTIC:
        return _ANALYTIC[covariance.cov_type].format(clusters=covariance.clusters)
    kind = f"{covariance.kind} {covariance.cov_type}".strip()
    if covariance.clusters:
        kind = f"cluster {covariance.cov_type}"
    text = f"Standard errors are from {covariance.reps:,} {kind} replicates"
    if covariance.used_sandwich:
        text = f"Standard errors are sandwich ones, in place of {kind} replicates"
    if covariance.clusters:
        text += f" over {covariance.clusters:,} clusters"
    if covariance.one_step:
        text += ", each one Newton step from the fit"
    if learned:
        again = covariance.kind == "parametric"
        text += ", learning the set again" if again else ", with the learned set held fixed"
    if covariance.no_maximum or covariance.lost_category:
        text += (
            f". Left out: {covariance.no_maximum:,} with no maximum, "
            f"{covariance.lost_category:,} that lost a rare category"
        )
    return text + "."


def learning_note(fit: FitResult, search: SetSearch) -> list[str]:
    """What the search for cuts found."""
    if not search or fit.learned.too_few_values:
        return []
    if not fit.learned.tested:
        return ["The published algorithm closes both ends and tests no cut."]
    if fit.learned.edges:
        return [
            f"Cuts were tested at the {LEVEL:.0%} level. Evidence is -log of the chance "
            "of so empty a stretch with no cut; +/- is a 95% bound on the end."
        ]
    further = "" if np.isinf(fit.learned.survival_set.intervals).all() else " further"
    return [f"No{further} truncation was found at the {LEVEL:.0%} level."]
