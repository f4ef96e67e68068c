"""The contents of the summary's tables and notes."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.covariance.matrix import Covariance
from truncmodels.estimators.learning import LEVEL, LearnedSet
from truncmodels.estimators.learning.thresholds import END_THRESHOLD
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import (
    WithinRowLimits,
    distinguishing_format,
    format_end,
)
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.report import stretches
from truncmodels.report.layout import Table, number

_ANALYTIC = {
    "nonrobust": "Standard errors are from {model}.",
    "none": "No standard errors were asked for.",
    "opg": "Standard errors are from the outer product of the scores.",
    "HC0": "Standard errors are robust (sandwich, HC0).",
    "HC1": "Standard errors are robust (sandwich, HC1).",
    "cluster": "Standard errors are robust to correlation within {clusters:,} clusters.",
}


def survival_table(fit: FitResult, per_row: Collection[str], labels: tuple[Any, ...]) -> Table:
    """A line for each end, and the rows on each interval's first."""
    learned = fit.learned
    rows = []
    columns = stretches.columns(learned, fit.interval_rows, per_row, labels)
    digits = distinguishing_format(np.append(columns["lower"], columns["upper"]))
    for j, count in enumerate(columns["rows"]):
        size = [f"{count:,}", f"{columns['share'][j]:.1%}"]
        for side in ("lower", "upper"):
            source, margin, evidence = (
                columns[f"{side}_{what}"][j] for what in ("source", "margin", "evidence")
            )
            cells = [
                f"{columns['group'][j] if labels else j + 1}  {side}",
                "" if source == "per row" else format_end(columns[side][j], digits),
                source,
                _two_digits(margin) if margin > 0 else "",
                number(evidence, 1) if evidence > 0 else "",
            ]
            if learned.soft:
                width, leak = columns[f"{side}_width"][j], columns[f"{side}_leak"][j]
                cells += [_two_digits(width), f"{leak:.1%}"] if source == "soft" else ["", ""]
            rows.append(cells + (size if side == "lower" else ["", ""]))
    header = ["group" if labels else "interval", "end", "source", "+/-", "evidence"]
    header += ["width", "leak"] * bool(learned.soft) + ["rows", "share"]
    survival_set = learned.survival_set
    if {"left", "right"} & set(per_row):
        survival_set = WithinRowLimits(survival_set)
    return Table(
        rows, header, "Survival sets by group" if labels else f"Survival set: {survival_set}"
    )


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


def covariance_note(covariance: Covariance, model: str, learned: bool) -> str:
    """How the standard errors were computed. ``model`` is where nonrobust ones come from."""
    if covariance.cov_type in _ANALYTIC:
        return _ANALYTIC[covariance.cov_type].format(clusters=covariance.clusters, model=model)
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


def learning_notes(
    learned: LearnedSet, search: SetSearch, labels: tuple[Any, ...]
) -> list[str]:
    """What the search for cuts found."""
    if not search or learned.too_few_values:
        return []
    if not learned.tested:
        return ["The published algorithm closes both ends and tests no cut."]
    notes = []
    if learned.pooled:
        small = messages.listing(labels[j] for j in learned.pooled)
        notes.append(
            "These groups are too small to show a cut of their own, so they share a set: "
            f"{small}."
        )
    if learned.soft:
        notes.append(
            "A soft end thins the rows out but does not stop them all. Width is the standard "
            "deviation of its blur, and leak is the share of the rows beyond it that get "
            "through."
            + " Pass edges='soft' to accept it, or edges='sharp' to refuse it."
            * (search.edges == "auto")
        )
    if learned.uncounted_ends or learned.soft:
        return [
            *notes,
            f"Evidence above {END_THRESHOLD:.1f} means that a cut is very unlikely to be "
            f"chance. The true end is "
            "within +/- of the one shown, with 95% confidence.",
        ]
    further = "" if np.isinf(learned.survival_set.intervals).all() else " further"
    return [*notes, f"No{further} truncation was found at the {LEVEL:.0%} level."]
