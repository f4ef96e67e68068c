"""The rows of the survival table: stretches of the response with a constant survival."""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.learning import LearnedSet
from truncmodels.likelihood.sample import Sample


class End(NamedTuple):
    """What the table says of one end."""

    source: str
    margin: float = np.nan
    evidence: float = np.nan
    width: float = np.nan
    leak: float = np.nan


def _stretches(learned: LearnedSet) -> list[tuple[float, float]]:
    """The intervals of the set, split at any step inside them."""
    steps = sorted(float(end.position) for end in learned.soft)
    return [
        pair
        for lower, upper in learned.survival_set
        for pair in pairwise([lower, *(step for step in steps if lower < step < upper), upper])
    ]


def row_counts(learned: LearnedSet, sample: Sample) -> Array:
    """The observations in each stretch. Those beyond a soft end count for the nearest."""
    counts = []
    for j, part in enumerate(learned.by_group or (learned,)):
        rows = (
            sample.take(np.asarray(sample.support.groups) == j) if learned.by_group else sample
        )
        lowers = [lower for lower, _ in _stretches(part)]
        if len(lowers) == 1:
            counts.append([rows.nobs])
            continue
        stretch = np.searchsorted(lowers[1:], rows.response, side="right")
        counts.append(np.bincount(stretch, rows.counts, len(lowers)).tolist())
    return np.concatenate(counts).astype(float)


def _describe(position: float, learned: LearnedSet, per_row: bool) -> End:
    for end, edge in zip(learned.soft, learned.soft_edges):
        if end.position == position:
            return End("soft", edge.margin, edge.evidence, float(end.width), float(end.leak))
    for edge in learned.edges:
        if edge.position == position:
            return End("learned", edge.margin, edge.evidence, 0.0, 0.0)
    if np.isfinite(position):
        return End("given", 0.0, np.nan, 0.0, 0.0)
    return End("per row" if per_row else "open")


def columns(
    learned: LearnedSet, counts: Array, per_row: Collection[str], labels: tuple[Any, ...]
) -> dict[str, Any]:
    """The columns of ``survival_table()``."""
    parts = zip(labels or (None,), learned.by_group or (learned,))
    rows = [(label, part, pair) for label, part in parts for pair in _stretches(part)]
    table: dict[str, Any] = {"group": [label for label, _, _ in rows]} if labels else {}
    ends = {}
    for j, (side, limit) in enumerate((("lower", "left"), ("upper", "right"))):
        table[side] = np.array([pair[j] for _, _, pair in rows])
        ends[side] = [_describe(pair[j], part, limit in per_row) for _, part, pair in rows]

    def described(*fields: str) -> dict[str, Any]:
        return {
            f"{side}_{f}": [getattr(end, f) for end in ends[side]]
            for f in fields
            for side in ends
        }

    table |= described("source", "margin", "evidence")
    table |= {"rows": counts.astype(int), "share": counts / counts.sum()}
    return table | (described("width", "leak") if learned.soft else {})
