"""Interpolating what depends on a row only through one number.

A row's density depends on its standardised error, and the probability of a common set on its
location. For many rows, a table of such a function is quicker than its formula.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np
from scipy import sparse

from truncmodels._typing import Array, Ends, Values

#: A (quantities, rows) array of values of order 1, from the ends, locations and scale.
Tabulated = Callable[[Ends, Array, float], Array]

_LEAST_ENDS = 4
_ROWS_PER_KNOT = 4
#: The usual distance between knots, in scales.
SPACING = 0.025
# A table grows by this many knots at a time, so that blocks of rows can share it.
_GROWTH = 32
# The quintic through the six nearest knots is off by this share of their sixth difference. A
# table is not used if that passes the tolerance, as it does across a wide gap.
_ERROR_SHARE = 0.005
TOLERANCE = 5e-8
_QUINTIC = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True))
_KEPT_TABLES = 64


class Tables:
    """The last few tables, by a key that says what each is of."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[float, float, Array | None]] = {}

    def values(
        self, key: Hashable, formula: Callable[[Array], Array], place: Array, tolerance: Values
    ) -> Array | None:
        """A (quantities, rows) function that is smooth between whole numbers, at each place.

        None if a table would be slower, or off by more than the ``tolerance`` of a quantity.
        """
        if place.size < _ROWS_PER_KNOT * _GROWTH:
            return None
        lowest, highest = place.min(), place.max()
        first, last, table = self._known.get(key, (np.inf, -np.inf, None))
        if not first <= lowest <= highest < last:
            first = min(first, lowest // _GROWTH * _GROWTH)
            last = max(last, (highest // _GROWTH + 1) * _GROWTH)
            if not (last - first) * _ROWS_PER_KNOT < place.size or np.isnan(lowest):
                return None
            table = formula(np.arange(first - 2, last + 3))
            error = _ERROR_SHARE * np.abs(np.diff(table, 6)) / (1 + np.abs(table[:, 3:-3]))
            table = table.T.copy() if (error.max(axis=1) < tolerance).all() else None
            if len(self._known) > _KEPT_TABLES:
                self._known = {}
            self._known[key] = first, last, table
        return None if table is None else _interpolated(table, place - first)


def _interpolated(table: Array, place: Array) -> Array:
    cell = place.astype(np.int32).ravel()
    powers = np.empty((6, len(cell)))
    powers[0], powers[1] = 1, place.ravel() - cell
    for j in range(2, 6):
        np.multiply(powers[j - 1], powers[1], out=powers[j])
    knots = np.repeat(cell, 6)
    knots += np.tile(np.arange(6, dtype=np.int32), len(cell))
    starts = np.arange(0, len(knots) + 1, 6, dtype=np.int32)
    weights = sparse.csr_array(
        ((powers.T @ _QUINTIC).ravel(), knots, starts), (len(cell), len(table))
    )
    return np.ascontiguousarray((weights @ table).T).reshape(-1, *place.shape)


def are_common(ends: Ends) -> bool:
    """Whether all rows have the same ends."""
    return all(isinstance(end, float) for pair in ends for end in pair)


def worth_tabulating(ends: Ends) -> bool:
    """Whether they do, and there are enough of them."""
    return (
        are_common(ends) and sum(math.isfinite(e) for pair in ends for e in pair) >= _LEAST_ENDS
    )


def tabulated(formula: Tabulated, ends: Ends, loc: Values, scale: Values) -> Array | None:
    """A formula's values from a table; None if that would be slower or inexact.

    The values must stay the same when the ends and the locations move together.
    """
    if not worth_tabulating(ends) or np.size(loc) < _ROWS_PER_KNOT * _GROWTH or np.ptp(scale):
        return None
    scale, end = (
        float(np.ravel(scale)[0]),
        next(e for pair in ends for e in pair if math.isfinite(e)),
    )
    # Rows that are spread widely lie far from the set, where fewer knots may do.
    step = max(SPACING * scale, 2 * _ROWS_PER_KNOT * np.ptp(loc) / loc.size)
    moved = [(a - end, b - end) for a, b in ends]
    return Tables().values(
        None, lambda knots: formula(moved, knots * step, scale), (loc - end) / step, TOLERANCE
    )
