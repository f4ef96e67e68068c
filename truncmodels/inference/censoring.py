"""Spotting a pile of rows on a limit, which is censoring and not truncation."""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimation.learning.tally import Tally
from truncmodels.likelihood.sample import Sample

# A pile holds at least this many rows and this share of all, and this multiple of
# the fullest of the nearest few values, which an ordinary grid value does not.
_LEAST_ROWS = 5
_LEAST_SHARE = 0.01
_MULTIPLE = 2.0
_NEIGHBOURS = 10


def find_pile(sample: Sample) -> tuple[float | None, int] | None:
    """The value piled on (None for per-row limits) and its rows, if there is one."""
    y, counts, support = sample.response, sample.counts, sample.support
    for lower, upper in support.common:
        rows = slice(None) if len(support.common) == 1 else (y >= lower) & (y <= upper)
        if len(y[rows]):
            for value, size in _piles(y, counts, y[rows].min(), y[rows].max()):
                return value, size
    for limit in (support.left, support.right):
        if limit is not None and np.isfinite(limit).any():
            distance = np.abs(y - limit)
            for _, size in _piles(distance, counts, distance.min(), None):
                return None, size
    return None


def _piles(
    values: Array, counts: Array | None, lowest: float, highest: float | None
) -> list[tuple[float, int]]:
    total = len(values) if counts is None else counts.sum()
    found = []
    for edge, way in ((lowest, 1), (highest, -1)):
        on_edge = values == edge
        size = on_edge.sum() if counts is None else counts[on_edge].sum()
        if edge is None or size < max(_LEAST_ROWS, _LEAST_SHARE * total):
            continue
        tally = Tally.of(values, counts)
        others = tally.counts[
            ~np.isin(tally.values, [lowest, edge if highest is None else highest])
        ]
        near = tally.counts[np.searchsorted(tally.values, edge) :: way][1 : _NEIGHBOURS + 1]
        if len(near) < 2 or not len(others):
            continue
        # Counts that rise steeply towards the limit may go on rising.
        usual = max(near.max(), near[0] * min(near[0] / near[1], 3))
        if size > _MULTIPLE * usual + 2 * np.sqrt(size) and size > others.max():
            found.append((float(edge), int(size)))
    return found
