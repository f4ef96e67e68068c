"""Step 5: placing the ends to the nearest row, with a bound on how far they are off.

A sharp end is put where the model expects one more row, and its 95% bound reaches to where it
expects three. For a rounded response, it is put where the cells of the last values end on
average. If the last value has only half the rows of its neighbours, the cut came before the
rounding, and the end is put on that value. A leaky end is put at the row where the thinning
most likely starts.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import CHANCE_DEVIATIONS
from truncmodels.learner.learned import Edge, LearnedSet
from truncmodels.learner.propose import EmptySpaces
from truncmodels.learner.score import Explanation, Score, Shape
from truncmodels.likelihood.survival_set import SurvivalSet, subtract
from truncmodels.thresholds import UNLIKELY

# Expected rows are counted out to these multiples of the width per row. An outlier has no
# neighbours that the model could place an end by, so no end lies further out than the second.
_MULTIPLES, _FARTHEST = 3.0 ** np.arange(-2, 5), 9.0
# The table has a leaky end to within this many deviations, so its rows are read no further off.
_TABLE_ERROR = 1 / 8


def sharp_cuts(test: EmptySpaces, cuts: Mapping[int, float], known: SurvivalSet) -> LearnedSet:
    """A known set less some empty spaces, for each of which there is this evidence."""
    spacings, ends, edges = test.spacings, list(known), []
    for space, evidence in cuts.items():
        span = list(spacings.span(space))
        for value, direction in spacings.edges(space):
            distance, margin, error = _sharp_end(test, cuts, value, direction)
            last = spacings.values[value]
            position = last + direction * max(distance, abs(np.spacing(last)))
            span[direction < 0] = float(position)
            edges.append(Edge(*map(float, (position, margin, evidence, error))))
        ends = subtract(ends, *span)
    return LearnedSet(SurvivalSet(ends), tuple(edges))


def _sharp_end(
    test: EmptySpaces, cuts: Collection[int], value: int, direction: int
) -> tuple[float, float, float]:
    """How far beyond a bordering value the set ends, with a 95% bound and a standard error.

    That is one expected row. For a rounded response it is where the cells end on average,
    unless the last value has too few rows for its cell to lie wholly inside the set.
    """
    spacings, rounding, expected = test.spacings, test.search.rounding, test.expected(cuts)
    last, room = spacings.values[value], spacings.room(value if direction > 0 else value - 1)
    per_row, step = spacings.resolution(value, direction, cuts)
    finest = (step if rounding is None else rounding) / 2
    half, widest, uneven = finest, 0.0, False
    if rounding is None:
        half = test.heaps.end(last, direction, finest)
        widest, uneven = spacings.lattice(value, direction, cuts)
    calibration = expected.calibration(value, direction)

    def rows_within(start: float, distances: Array) -> Array:
        ends = np.sort([np.zeros_like(distances), direction * distances], axis=0)
        lower, upper = last + direction * start + ends[:, :, None]
        return calibration * expected.rows([(lower, upper)])

    rows = np.append(0, rows_within(0.0, per_row * _MULTIPLES))
    one_row, bound = per_row * np.interp([1, -np.log(UNLIKELY)], rows, np.append(0, _MULTIPLES))
    one_row, fill, fill_error = min(one_row, _FARTHEST * per_row), 1.0, 0.0
    # On an uneven lattice a cell's width is unknown, so its count says nothing.
    if half >= finest > 0 and not uneven:
        full = max(float(rows_within(-half, np.array([2 * half]))[0]), 1e-300)
        fill, fill_error = _cell_fill(spacings.counts[value], full, half == finest)
    distance = min(max(one_row, (2 * fill - 1) * half, 2 * spacings.blur), room)
    margin = max(min(max(half + bound, widest), 3 * room) - distance, distance + abs(half))
    # On one even grid, every limit between two values keeps the same rows, and so is no doubt.
    error = min(float(np.hypot(one_row, 2 * half * fill_error)), room / 2)
    return distance, margin, error if half == finest > 0 and not uneven else margin / 1.96


def _cell_fill(seen: float, full: float, free: bool) -> tuple[float, float]:
    """The share of an outermost cell that lies in the set, and its standard error.

    It is whole if recorded values were cut, and half if exact ones were cut at a grid value and
    then rounded. In doubt the two are weighed by their Poisson likelihoods. It is estimated
    only if it is ``free``, as a heap's is not, and the count rules out both.
    """
    whole = float(special.expit(seen * np.log(2) - full / 2))
    if min(whole, 1 - whole) < UNLIKELY:
        whole = round(whole)
    fill = (1 + whole) / 2
    if free and abs(seen - fill * full) > (CHANCE_DEVIATIONS + 1) * np.sqrt(fill * full):
        return (seen / full, np.sqrt(seen) / full) if seen < full else (1.0, 0.0)
    return fill, np.sqrt(whole * (1 - whole)) / 2


def leaky_ends(
    shape: Shape, explanation: Explanation, score: Score, heaps: Heaps
) -> tuple[tuple[float, float], float]:
    """Where the rows most likely thin out to a stretch's leak, and a 95% bound."""
    table, margin = score.table, 0.0
    unthinned = score.fit(explanation).expected / score.survival([shape])[0]
    expected = np.append(0, np.cumsum(unthinned))
    ends = [table.centre + table.unit * end for end in shape[:2]]
    reach = table.unit * min(_TABLE_ERROR, (shape.upper - shape.lower) / 3)
    for j, direction in ((j, d) for j, d in enumerate((1, -1)) if np.isfinite(shape[j])):
        places = heaps.layers[0].end(direction)
        places = places[slice(*places.searchsorted([ends[j] - reach, ends[j] + reach]))]
        places = places if len(places) else np.array([ends[j]])
        due = np.interp(table.standardised(places), table.edges, expected)
        loglike = np.log(shape.leak) * heaps.below(places) + (1 - shape.leak) * due
        loglike = (-direction * loglike).round(6)
        ends[j] = float(places[::direction][loglike[::direction].argmax()])
        likely = places[loglike > loglike.max() + np.log(UNLIKELY / 2)]
        one_row = np.ptp(places) / max(min(np.ptp(due), len(places) - 1), 1)
        margin = max(margin, float(np.abs(likely - ends[j]).max() + one_row))
    return (ends[0], ends[1]), margin
