"""Step 1: the test of empty spaces, which proposes sharp cuts.

A model says how many rows a space should hold. Real responses follow no model closely, so that
number is scaled by how well the model does beside the space, and reduced by what rounding to
the nearby heaps could have emptied. What is left is the evidence: -log of the Poisson chance of
seeing no row.
"""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import HEAP_VALUES, Spacings
from truncmodels.learner.expected import Expected
from truncmodels.learner.pilot import Pilot
from truncmodels.learner.task import Task
from truncmodels.likelihood.survival_set import SurvivalSet, subtract
from truncmodels.thresholds import END_THRESHOLD, FEW_ROWS, PLAIN_GAIN

# A space is tested if, without a model, it seems to lack this share of the rows that a gap must
# lack. No more than so many are tested, nor more than one space in three.
_SCREEN_SHARE, _MOST_CANDIDATES, _SPACES_PER_CANDIDATE = 0.6, 30, 3
# Many rows on fewer values than this are heaps on a lattice, not an interval.
_LEAST_INTERVAL_VALUES = 3
# A gap that lacks less than this share of the rows hardly moves a fit, and only slows it.
_SLIGHT_SHARE = 0.002
# Beside a giant heap, the allowance for rounding would hide a real hole. So a space also
# counts if it is this many sigmas wide and its neighbours are all much narrower: under 55%
# of it on a regular grid, or 40% where a heap may have swallowed the value next to it.
_WIDE_SIGMAS, _REGULAR_PRECEDENT, _HEAPED_PRECEDENT = 0.25, 0.55, 0.4
# Fading is looked for in this share of the rows, in at most so many bins that double in size.
_FADING_SHARE, _MOST_BINS = 0.25, 9
# Without the innermost three bins, an eighth of those rows are left. They must be this thin
# beside all of them: 1 is no fading, and a density that reaches zero linearly gives 0.35.
_INNER_BINS, _FADED_LEVEL = 3, 0.65


class EmptySpaces:
    """The test on one sample. A cut is the number of a space."""

    def __init__(self, task: Task, spacings: Spacings) -> None:
        self.task, self.sample, self.search = task, task.sample, task.search
        self.spacings, self.heaps = spacings, Heaps.of(spacings)
        self.pilot = Pilot(task.sample, task.model)
        self.model = task.model.recentred(self.pilot.rows)
        self.fits: dict[frozenset[int], Expected] = {}

    def cuts(self) -> dict[int, float]:
        """Start with every plausible cut, and drop the weak ones until all have evidence."""
        spacings, search, known = self.spacings, self.search, self.sample.support.common
        # The emptiest of many spaces is emptier by chance than an end.
        for_a_gap = END_THRESHOLD + float(np.log(len(spacings)))
        ends = [s for s, on in ((-1, search.left), (len(spacings) - 1, search.right)) if on]
        most = min(_MOST_CANDIDATES, len(spacings) // _SPACES_PER_CANDIDATE)
        gaps = gaps_within(spacings, known, _SCREEN_SHARE * for_a_gap, most)
        gaps = _between_intervals(gaps, spacings) if search.gaps else []
        room = max((search.max_intervals or len(spacings)) - len(known), 0)
        while True:
            expected = self.expected(ends + gaps)
            evidence = {s: _gap_evidence(expected, s, for_a_gap) for s in gaps}
            strong = [gap for gap in gaps if evidence[gap] >= for_a_gap]
            strong = sorted(strong, key=lambda gap: -evidence[gap])[:room]
            # False gaps and missing ones both distort the ends, so gaps are settled first.
            if len(strong) < len(gaps):
                gaps = strong
                continue
            evidence |= {end: _end_evidence(expected, end) for end in ends}
            strong = [end for end in ends if evidence[end] >= END_THRESHOLD]
            if strong == ends:
                strong = [end for end in ends if not _fades_out(expected, end)]
            if strong == ends:
                return evidence
            ends = strong

    def expected(self, cuts: Collection[int]) -> Expected:
        """The model's fit with some cuts, each reaching nearly to the values beside it."""
        spacings, ends, kept = self.spacings, list(self.sample.support.common), set[int]()
        for space in cuts:
            span = list(spacings.span(space))
            width, widths_per_row = span[1] - span[0], []
            for value, direction in spacings.edges(space):
                per_row, step = spacings.resolution(value, direction, cuts)
                half = self.heaps.end(spacings.values[value], direction, step / 2)
                half = half if self.search.rounding is None else self.search.rounding / 2
                # On a lattice the end is on the value or half a step out. A guess between the
                # two keeps the fit from favouring either.
                reach = min(max(per_row, half / 2, spacings.blur), spacings.room(space))
                span[direction < 0] += direction * reach
                widths_per_row.append(per_row)
            if width >= _SLIGHT_SHARE * spacings.rows * min(widths_per_row):
                ends, kept = subtract(ends, *span), kept | {space}
        if (key := frozenset(kept)) not in self.fits:
            self.task.progress("learning the set")
            self.fits[key] = Expected(self.pilot, self.model, SurvivalSet(ends), self.heaps)
        return self.fits[key]


def gaps_within(spacings: Spacings, known: SurvivalSet, least: float, most: int) -> list[int]:
    """The spaces that seem to lack at ``least`` some rows, and that no known cut explains."""
    spans = {s: spacings.span(s) for s in spacings.suspicious_gaps(least, most + len(known))}
    return [
        s for s, span in spans.items() if any(a <= span[0] < span[1] <= b for a, b in known)
    ]


def _between_intervals(spaces: list[int], spacings: Spacings) -> list[int]:
    """The spaces, best first, without those that would cut off a heap or a few outer rows."""
    kept: list[int] = []
    for space in spaces:
        below = spacings.before[space + 1]
        pieces = (sorted((space, other)) for other in (-1, len(spacings) - 1, *kept))
        if min(below, spacings.rows - below) >= FEW_ROWS and not any(
            b - a < _LEAST_INTERVAL_VALUES
            and spacings.before[b + 1] - spacings.before[a + 1] >= FEW_ROWS
            for a, b in pieces
        ):
            kept.append(space)
    return kept


def _end_evidence(expected: Expected, space: int) -> float:
    spacings = expected.spacings
    ((value, direction),) = spacings.edges(space)
    calibration = min(expected.calibration(value, direction), 1)
    missing = calibration * float(expected.rows([spacings.span(space)]))
    # Half of the last value's rows may have been rounded in from beyond it.
    return missing - min(spacings.counts[value] - 1, missing) / 2


def _gap_evidence(expected: Expected, space: int, threshold: float) -> float:
    """The rows missing from a space; just an upper bound if under ``threshold``."""
    spacings = expected.spacings
    (lower, upper), edges = spacings.span(space), spacings.edges(space)
    if (due := float(expected.rows([(lower, upper)]))) < threshold:
        return due
    missing = due * min(1.0, *(expected.calibration(*edge, chance=False) for edge in edges))
    beyond_heaps = missing - spacings.rounding_allowance(space)
    if upper - lower < _WIDE_SIGMAS * expected.sigma or beyond_heaps > missing / 2:
        return beyond_heaps
    # The precedent is the largest share of the gap, in width and rows, that a neighbour has.
    near = np.concatenate([spacings.spaces_behind(*edge, HEAP_VALUES, ()) for edge in edges])
    starts, stops = spacings.values[near, None], spacings.values[near + 1, None]
    widths = (stops - starts)[:, 0] / (upper - lower)
    precedent = float(np.minimum(widths, expected.rows([(starts, stops)]) / due).max())
    if precedent > (_REGULAR_PRECEDENT if beyond_heaps > -missing else _HEAPED_PRECEDENT):
        return beyond_heaps
    return max(beyond_heaps, missing * (1 - precedent))


def _fades_out(expected: Expected, space: int) -> bool:
    """Whether the rows fall ever further below the model towards an end, as in a short tail.

    The alternative tried is a density that reaches zero linearly, which is the square root of
    a row's rank from the end. The first bin is wide enough to average over heaps.
    """
    spacings, inward = expected.spacings, 1 if space < 0 else -1
    most_rows = _FADING_SHARE * spacings.rows
    counts = spacings.counts[::inward][: int(most_rows) + 1]
    passed = np.cumsum(counts) - counts / 2 - counts[0] / 2
    passed = passed[passed <= most_rows]
    wanted = counts[: len(passed) + 1].max() * 2.0 ** np.arange(1, _MOST_BINS + 1)
    bounds = np.unique(np.searchsorted(passed, np.append(0, wanted)).clip(max=len(passed) - 1))
    bins = pairwise(spacings.values[::inward][bounds])
    due = [expected.in_set(*sorted(ends)) for ends in bins]
    if len(due) < _INNER_BINS or min(due) <= 0:
        return False
    ranks = passed[bounds]
    fading = np.sqrt(ranks[:-1]) + np.sqrt(ranks[1:])
    gain = np.diff(ranks) @ np.log(fading * sum(due) / (fading @ due))
    # Any misfit further in can favour fading, so the outermost rows must show it.
    outer = max(len(due) - _INNER_BINS, 1)
    level = (ranks[outer] / sum(due[:outer])) / (ranks[-1] / sum(due))
    return bool(gain > PLAIN_GAIN and level < _FADED_LEVEL)
