"""The contents of the summary's tables and notes."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.covariance.matrix import Covariance
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import (
    WithinRowLimits,
    distinguishing_format,
    format_end,
)
from truncmodels.notes import Note
from truncmodels.population.chances import Chances
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.report import stretches
from truncmodels.report.layout import Table, number
from truncmodels.thresholds import END_THRESHOLD

_ANALYTIC = {
    "nonrobust": "Standard errors are from {model}.",
    "none": "No standard errors were asked for.",
    "opg": "Standard errors are from the outer product of the scores.",
    "HC0": "Standard errors are robust (sandwich, HC0).",
    "HC1": "Standard errors are robust (sandwich, HC1).",
    "cluster": "Standard errors are robust to correlation within {clusters:,} clusters.",
}


def survival_table(
    fit: FitResult,
    per_row: Collection[str],
    labels: tuple[Any, ...],
    names: Mapping[str, list[str]],
) -> Table:
    """A line for each end, and the rows on each interval's first.

    A moving end has a further line for each of its terms.
    """
    learned = fit.learned
    columns = stretches.columns(learned, fit.interval_rows, per_row, labels, False, names)
    margins = np.append(columns["lower_margin"], columns["upper_margin"])
    # An end is shown to the first digit of its margin at least.
    decimals = int(np.ceil(-np.log10(margins[margins > 0].min(initial=0.01))))
    digits = distinguishing_format(
        np.append(columns["lower"], columns["upper"]), at_least=decimals
    )
    blurred, leaky = (any(getattr(s, n) for s in learned.soft) for n in ("width", "leak"))
    lines, moving = {line.side: line for line in learned.lines}, stretches.moving_ends(learned)

    def cells(label: str, place: str, end: stretches.End) -> list[str]:
        margin = _two_digits(end.margin) if end.margin > 0 else ""
        own = [
            label,
            place,
            end.source,
            margin,
            number(end.evidence, 1) if end.evidence > 0 else "",
        ]
        if blurred:
            own.append(_two_digits(end.width) if end.width > 0 else "")
        if leaky:
            own.append(_percent(end.leak, end.leak_se) if end.leak > 0 else "")
        return own

    rows = []
    for j, count in enumerate(columns["rows"]):
        own = []
        for sign, side in ((-1, "lower"), (1, "upper")):
            label = f"{columns['group'][j] if labels else j + 1}  {side}"
            end = stretches.End(*(columns[key][j] for key in _described(columns, side)))
            if end.source != "moving":
                place = "" if end.source == "per row" else format_end(columns[side][j], digits)
                own.append(cells(label, place, end))
            if sign in lines and columns[f"{side}_equation"][j]:
                constant, *terms = stretches.equation(lines[sign], names)
                own.append(cells(label, constant, moving[sign]))
                own += [cells("", term, stretches.End("")) for term in terms]
        size = [f"{count:,}", f"{columns['share'][j]:.1%}"]
        rows += [[*own[0], *size], *([*line, "", ""] for line in own[1:])]
    header = ["group" if labels else "interval", "end", "source", "+/-", "evidence"]
    header += [name for name, used in (("width", blurred), ("leak (se)", leaky)) if used]
    survival_set = learned.survival_set
    if lines or {"left", "right"} & set(per_row):
        survival_set = WithinRowLimits(survival_set)
    title = "Survival sets by group" if labels else f"Survival set: {survival_set}"
    if learned.soft:
        title += ", and some rows outside"
    return Table(rows, [*header, "rows", "share"], title)


def chances_table(chances: Chances) -> Table:
    """A line for each range of the response in which a known population was seen alike."""
    edges = np.r_[-np.inf, chances.edges, np.inf]
    ends = [format_end(end, distinguishing_format(edges)) for end in edges]
    columns = zip(ends, ends[1:], chances.whole, chances.seen, chances.relative)
    rows = [
        [str(j), lower, upper, f"{whole:.1%}", f"{seen:.1%}", f"{chance:.2f}"]
        for j, (lower, upper, whole, seen, chance) in enumerate(columns, 1)
    ]
    header = ["interval", "lower", "upper", "of population", "of sample", "chance"]
    return Table(rows, header, "Chance of being seen, relative to its peak")


def _described(columns: Mapping[str, Any], side: str) -> list[str]:
    return [key for name in stretches.End._fields if (key := f"{side}_{name}") in columns]


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _percent(share: float, error: float) -> str:
    return f"{_two_digits(100 * share)}%" + (
        f" ({_two_digits(100 * error)})" if error > 0 else ""
    )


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
    if covariance.cov_type != "none" and not covariance.is_known:
        return "There are no standard errors, because too few refits gave an estimate."
    if covariance.two_way:
        return (
            "Standard errors are robust to correlation within the clusters of two groupings, "
            f"of which the coarser has {covariance.clusters:,}."
        )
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
    fit: FitResult, search: SetSearch, labels: tuple[Any, ...], in_logs: bool, if_gradual: str
) -> list[Note | str]:
    """What the search for cuts found, and what got through those that were given.

    ``if_gradual`` is the advice for a loss that the search cannot see.
    """
    learned = fit.learned
    if not learned.tested:
        return ["The published algorithm closes both ends and tests no cut."] if search else []
    notes = _on_stretches(learned, search)
    if learned.pooled:
        small = messages.listing(labels[j] for j in learned.pooled)
        notes.append(
            "These groups are too small to show a cut of their own, so they share a set: "
            f"{small}."
        )
    if learned.moving:
        scale = " for the log of the response," if in_logs else ""
        notes.append(
            Note(
                f"A moving end is the line shown,{scale} and its +/- is where its terms are at "
                "their means.",
                "get_limits() has each row's limits. To hold the ends still, pass "
                "limit_formula='~ 1'.",
            )
        )
    if learned.uncounted_ends or learned.learned_stretches:
        notes.append(
            f"Evidence above {END_THRESHOLD:.1f} means that a cut is very unlikely to be "
            "chance. The true end is within +/- of the one shown, with 95% confidence."
        )
    elif search and not learned.too_few_values:
        has_limits = bool(np.isfinite(learned.survival_set.intervals).any())
        notes.append(_on_what_was_sought(search, has_limits, if_gradual))
    return notes


def _on_what_was_sought(search: SetSearch, has_limits: bool, if_gradual: str) -> Note:
    """That the search adopted no cut is far from saying that there is none."""
    parts = (
        (search.left, "a lower end"),
        (search.right, "an upper end"),
        (search.gaps, "gaps"),
    )
    sought = [words for is_sought, words in parts if is_sought]
    if search.terms is not None:
        sought.append(
            f"ends that move with {'the terms given' if search.terms.given else 'a regressor'}"
        )
    listed = ", ".join(sought[:-1]) + " and " * (len(sought) > 1) + "".join(sought[-1:])
    return Note(
        f"No{' further' * has_limits} cut was adopted"
        + (f", after a search for {listed}" if sought else "")
        + ". Rows may still be missing: the search can miss a slight cut, a gradual loss, "
        "and a limit that moves with a variable that it was not given.",
        "If you know of a limit, give it."
        + (if_gradual and f" For a gradual loss, {if_gradual[0].lower()}{if_gradual[1:]}"),
    )


def _on_stretches(learned: LearnedSet, search: SetSearch) -> list[Note | str]:
    sentences = []
    if learned.learned_stretches:
        sentences.append("At a soft end the rows thin out, but some beyond it were recorded.")
    if any(stretch.width for stretch in learned.soft):
        sentences.append("Width is the standard deviation of the blur.")
    if any(stretch.leak for stretch in learned.soft):
        sentences.append("The leak is the share of the rows beyond an end that get through.")
    if learned.soft:
        sentences.append("Those rows are fitted, and are counted with the nearest interval.")
    if any(stretch.leak == 1 for stretch in learned.soft):
        sentences.append("A leak of 100% means that no rows seem to be missing there.")
    if search.edges == "leaky" and not learned.soft and learned.set_aside is None:
        sentences.append("No row is beyond a limit, so the estimated leak is zero.")
    unasked = learned.learned_stretches and search.edges == "auto"
    advice = "Pass edges='sharp' to refuse soft ends." if unasked else ""
    return [Note(" ".join(sentences), advice)] if sentences else []
