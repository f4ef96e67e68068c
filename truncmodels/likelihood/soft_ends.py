"""Ends of the survival set that are blurred, or that let some rows through.

A soft end is a limit that differs from row to row in a way that was not recorded. It is
normal about ``position`` with deviation ``width``, and a share ``leak`` of the rows escape
it. So the chance of being recorded is an average over sharp limits, under any distribution.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.survival_set import clipped

# Five Gauss-Hermite nodes average over a blur to 1e-5 while it is under half of sigma.
_NODES, _WEIGHTS = special.roots_hermitenorm(5)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True)
class SoftEnd:
    """Rows are thinned below (``side=-1``) or above (1) a position.

    Attributes
    ----------
    estimated : tuple of str
        Those of ``position``, ``width`` and ``leak`` that are fitted with the coefficients.
        The position of an end with no width is not: like a sharp one, it is learned too
        precisely to add variance.
    """

    side: int
    position: Values
    width: Values = 0.0
    leak: Values = 0.0
    estimated: tuple[str, ...] = ()

    def log_pass(self, y: Values) -> Array:
        """The log chance that a response is on the kept side of the limit."""
        inside = self.side * (self.position - y)
        if np.any(self.width):
            return special.log_ndtr(inside / self.width)
        return np.where(inside >= 0, 0.0, -np.inf)

    def limits(self) -> list[tuple[Values, Values]]:
        """Sharp limits that stand for this one, each with its weight."""
        if not np.any(self.width):
            return [(self.position, 1.0)]
        return [(self.position + self.width * n, w) for n, w in zip(_NODES, _WEIGHTS)]


def _shares(soft: Sequence[SoftEnd], side: int) -> Iterator[tuple[SoftEnd, Values]]:
    """Each end on a side with the share of rows that it applies to, the innermost first.

    A row that escapes one end meets the next. The last has no limit at all.
    """
    escaped: Values = 1.0
    ends = (end for end in soft if end.side == side)
    for end in sorted(ends, key=lambda end: side * np.mean(end.position)):
        yield end, escaped * (1 - end.leak)
        escaped = escaped * end.leak
    if np.any(escaped):
        yield SoftEnd(side, side * np.inf), escaped


def log_survival(soft: Sequence[SoftEnd], y: Values) -> Array:
    """The log chance that a response gets past every end."""
    total: Values = 0.0
    for side in (-1, 1):
        one_side: Values = -np.inf
        for end, share in _shares(soft, side):
            one_side = np.logaddexp(one_side, np.log(share) + end.log_pass(y))
        total = total + one_side
    return total


def sharp_parts(soft: Sequence[SoftEnd], ends: Ends) -> list[tuple[Values, Ends]]:
    """Intervals within soft ends, as a weighted average of sharp sets."""
    left, right = (
        [
            (limit, share * weight)
            for end, share in _shares(soft, side)
            for limit, weight in end.limits()
        ]
        for side in (-1, 1)
    )
    return [(u * v, clipped(ends, a, b)) for (a, u), (b, v) in product(left, right)]
