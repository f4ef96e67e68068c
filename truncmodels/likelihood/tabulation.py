"""Interpolating what depends on a row only through its location.

When all rows share a set and a scale, the set's probability and moments are smooth functions
of the location. For a set with many ends, a table of them is quicker than the formulas.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from truncmodels._typing import Array, Ends, Values

#: A (quantities, rows) array of values of order 1, from the ends, locations and scale.
Tabulated = Callable[[Ends, Array, float], Array]

_LEAST_ENDS = 4
_ROWS_PER_KNOT = 5
# The knots, in scales. A table grows by this many at a time, so blocks of rows can share it.
_SPACING = 0.025
_GROWTH = 32
# The quintic through the six nearest knots is off by this share of their sixth difference. A
# table is not used if that passes the tolerance, as it does across a wide gap. The fourth
# moment decides this, and the log probability is then about 200 times more exact.
_ERROR_SHARE = 0.005
_TOLERANCE = 5e-8
_QUINTIC = np.linalg.inv(np.vander(np.arange(-2.0, 4.0)))


def worth_tabulating(ends: Ends) -> bool:
    """Whether all rows have the same ends, and enough of them."""
    flat = [end for pair in ends for end in pair]
    common = all(isinstance(end, float) for end in flat)
    return common and sum(map(math.isfinite, flat)) >= _LEAST_ENDS


def tabulated(formula: Tabulated, ends: Ends, loc: Values, scale: Values) -> Array | None:
    """A formula's values from a table; None if that would be slower or inexact.

    The values must stay the same when the ends and the locations move together.
    """
    if not worth_tabulating(ends) or np.size(loc) < _ROWS_PER_KNOT * _GROWTH or np.ptp(scale):
        return None
    scale = float(np.ravel(scale)[0])
    end = ends[0][1]
    place = (loc - end) / (_SPACING * scale)
    first, last = place.min() // _GROWTH * _GROWTH, (place.max() // _GROWTH + 1) * _GROWTH
    if not (last - first) * _ROWS_PER_KNOT < loc.size:
        return None
    table = _quintics(formula, tuple((a - end, b - end) for a, b in ends), scale, first, last)
    if table is None:
        return None
    place -= first
    cell = np.minimum(place.astype(np.intp), int(last - first) - 1)
    place -= cell
    interpolated = np.empty((len(table), *loc.shape))
    for coefficients, total in zip(table, interpolated):
        total[:] = coefficients[0].take(cell)
        for coefficient in coefficients[1:]:
            total *= place
            total += coefficient.take(cell)
    return interpolated


@lru_cache(maxsize=8)
def _quintics(
    formula: Tabulated, ends: tuple, scale: float, first: float, last: float
) -> Array | None:
    """The (quantities, 6, cells) coefficients between two numbered knots."""
    values = formula(list(ends), np.arange(first - 2, last + 3) * (_SPACING * scale), scale)
    if not _ERROR_SHARE * np.abs(np.diff(values, 6)).max() < _TOLERANCE:
        return None
    return _QUINTIC @ values[:, np.arange(6)[:, None] + np.arange(int(last - first))]
