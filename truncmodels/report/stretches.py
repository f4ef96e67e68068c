"""The rows of the survival table: stretches of the response with a constant survival."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.lines import Line
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.transformation import Transformation

# The significant digits of a line's coefficients.
_DIGITS = 4


class End(NamedTuple):
    """What the table says of one end."""

    source: str
    margin: float = np.nan
    evidence: float = np.nan
    width: float = np.nan
    leak: float = np.nan
    leak_se: float = np.nan


def in_own_units(learned: LearnedSet, transformation: Transformation) -> LearnedSet:
    """The set as it is reported. Margins and widths are those at each end.

    A moving end stays on the errors' scale, where it is a line.
    """
    if not transformation:
        return learned

    def scaled(length: Values, at: Values) -> float:
        return float(length and length * np.exp(-np.nan_to_num(transformation.log_slope(at))))

    def back(y: Values) -> float:
        return float(transformation.recorded(y))

    edges = [
        replace(e, position=back(e.position), margin=scaled(e.margin, e.position))
        for e in learned.edges
    ]
    pairs = []
    for stretch, known in zip(learned.soft, learned.precision):
        at = max(stretch.ends.values())
        ends = {name: back(end) for name, end in stretch.ends.items()}
        stretch = stretch.with_numbers(ends | {"width": scaled(stretch.width, at)})
        pairs.append((stretch, replace(known, margin=scaled(known.margin, at))))
    return replace(
        learned.with_soft(pairs),
        sharp_set=type(learned.sharp_set)(transformation.recorded(learned.sharp_set.intervals)),
        edges=tuple(edges),
        by_group=tuple(in_own_units(group, transformation) for group in learned.by_group),
    )


def _stretches(learned: LearnedSet) -> list[tuple[float, float]]:
    """The intervals of the set, split at any step inside them."""
    steps = sorted(end for stretch in learned.soft for end in stretch.ends.values())
    return [
        pair
        for lower, upper in learned.survival_set
        for pair in pairwise([lower, *sorted(s for s in steps if lower < s < upper), upper])
    ]


def row_counts(learned: LearnedSet, sample: Sample) -> Array:
    """The observations in each stretch. Those that leak through a cut count for the nearest."""
    counts = []
    for j, part in enumerate(learned.parts()):
        rows = (
            sample.take(np.asarray(sample.support.groups) == j) if learned.by_group else sample
        )
        between = [(a + b) / 2 for (_, a), (b, _) in pairwise(_stretches(part))]
        if not between:
            counts.append([rows.nobs])
            continue
        stretch = np.searchsorted(between, rows.on_limits_scale().response, side="right")
        counts.append(np.bincount(stretch, rows.counts, len(between) + 1).tolist())
    return np.concatenate(counts).astype(float)


def moving_ends(learned: LearnedSet) -> dict[int, End]:
    """Those that are lines, by side."""
    ends = {e.line.side: End("moving", e.margin, e.evidence, 0.0, 0.0) for e in learned.moving}
    for stretch, known in zip(learned.soft, learned.precision):
        if stretch.at_row_limits and stretch.side in ends:
            numbers = float(stretch.width), float(stretch.leak), known.leak_error
            ends[stretch.side] = End("moving", known.margin, known.evidence, *numbers)
    return ends


def equation(line: Line, names: Mapping[str, list[str]]) -> list[str]:
    """A line's constant and each of its terms, given the names of every equation's columns."""
    (constant, slopes), own = line.equation(), names[line.terms.equation]
    # Terms that lie far from zero need more digits, or the sum would lose its own.
    digits = _DIGITS + int(np.log10(max(np.abs(line.terms.centre).max(), 1)))
    return [f"{constant:.{digits}g}"] + [
        f"{'-' if slope < 0 else '+'} {abs(slope):.{digits}g} * {own[j]}"
        for j, slope in zip(line.terms.columns, slopes)
    ]


def _describe(position: float, side: int, learned: LearnedSet, per_row: bool) -> End:
    if np.isinf(position) and side in (moving := moving_ends(learned)):
        return moving[side]
    for stretch, known in zip(learned.soft, learned.precision):
        numbers = float(stretch.width), float(stretch.leak), known.leak_error
        if position in stretch.ends.values():
            return End(
                "given" if known.given else "soft", known.margin, known.evidence, *numbers
            )
        if stretch.at_row_limits and stretch.side == side and np.isinf(position):
            return End("per row", np.nan, np.nan, *numbers)
    for edge in learned.edges:
        if edge.position == position:
            return End("learned", edge.margin, edge.evidence, 0.0, 0.0)
    if np.isfinite(position):
        return End("given", 0.0, np.nan, 0.0, 0.0)
    return End("per row", width=0.0, leak=0.0) if per_row else End("open")


def columns(
    learned: LearnedSet,
    counts: Array,
    per_row: Collection[str],
    labels: tuple[Any, ...],
    limits_leak: bool,
    names: Mapping[str, list[str]],
) -> dict[str, Any]:
    """The columns of ``survival_table()``."""
    parts = zip(labels or (None,), learned.parts())
    rows = [(label, part, pair) for label, part in parts for pair in _stretches(part)]
    table: dict[str, Any] = {"group": [label for label, _, _ in rows]} if labels else {}
    ends = {}
    for j, (side, limit) in enumerate((("lower", "left"), ("upper", "right"))):
        table[side] = np.array([pair[j] for _, _, pair in rows])
        ends[side] = [
            _describe(pair[j], 2 * j - 1, part, limit in per_row) for _, part, pair in rows
        ]

    def described(*fields: str) -> dict[str, Any]:
        return {
            f"{side}_{f}": [getattr(end, f) for end in ends[side]]
            for f in fields
            for side in ends
        }

    table |= described("source", "margin", "evidence")
    table |= {"rows": counts.astype(int), "share": counts / counts.sum()}
    for line in learned.lines:
        side, text = "lower" if line.side < 0 else "upper", [""] * len(rows)
        text[0 if line.side < 0 else -1] = " ".join(equation(line, names))
        table[f"{side}_equation"] = text
    return table | (
        described("width", "leak", "leak_se") if learned.soft or limits_leak else {}
    )
