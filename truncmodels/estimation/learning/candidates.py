"""The spaces worth testing as gaps."""

from __future__ import annotations

from truncmodels.estimation.learning.evidence import STRAY_ROWS
from truncmodels.estimation.learning.tally import Tally
from truncmodels.likelihood.survival_set import SurvivalSet

# Many rows on fewer values than this are heaps on a lattice, not an interval.
_LEAST_INTERVAL_VALUES = 3


def gaps_within(tally: Tally, known: SurvivalSet, least_rows: float, most: int) -> list[int]:
    """The suspicious spaces that no known cut explains."""
    spaces = tally.suspicious_gaps(least_rows, most + len(known))
    return [
        space
        for space in spaces
        if any(a <= tally.span(space)[0] and tally.span(space)[1] <= b for a, b in known)
    ]


def without_lone_heaps(spaces: list[int], tally: Tally) -> list[int]:
    """The spaces, best first, without those that would cut off a heap on its own."""
    kept: list[int] = []
    for space in spaces:
        pieces = (sorted((space, other)) for other in (-1, len(tally) - 1, *kept))
        if not any(
            b - a < _LEAST_INTERVAL_VALUES
            and tally.before[b + 1] - tally.before[a + 1] >= STRAY_ROWS
            for a, b in pieces
        ):
            kept.append(space)
    return kept
