"""The spaces worth testing as gaps."""

from __future__ import annotations

from truncmodels.learner.counts.spacings import Spacings
from truncmodels.learner.thresholds import FEW_ROWS
from truncmodels.likelihood.survival_set import SurvivalSet

# Many rows on fewer values than this are heaps on a lattice, not an interval.
_LEAST_INTERVAL_VALUES = 3


def gaps_within(
    spacings: Spacings, known: SurvivalSet, least_rows: float, most: int
) -> list[int]:
    """The suspicious spaces that no known cut explains."""
    spaces = spacings.suspicious_gaps(least_rows, most + len(known))
    return [
        space
        for space in spaces
        if any(a <= spacings.span(space)[0] and spacings.span(space)[1] <= b for a, b in known)
    ]


def bordered_by_intervals(spaces: list[int], spacings: Spacings) -> list[int]:
    """The spaces, best first, without those that would cut off a heap or a few outer rows."""
    kept: list[int] = []
    for space in spaces:
        if min(spacings.rows_behind(*edge) for edge in spacings.edges(space)) < FEW_ROWS:
            continue
        pieces = (sorted((space, other)) for other in (-1, len(spacings) - 1, *kept))
        if not any(
            b - a < _LEAST_INTERVAL_VALUES
            and spacings.before[b + 1] - spacings.before[a + 1] >= FEW_ROWS
            for a, b in pieces
        ):
            kept.append(space)
    return kept
