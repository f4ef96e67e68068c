"""The distinct responses and the spaces between them, seen without a model.

Space j lies between values j and j + 1. So space -1 is everything below the
sample and the last space everything above it, and any cut is a space's number.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from truncmodels._typing import Array

#: With fewer distinct responses, nothing can be said about the spaces between them.
LEAST_VALUES = 6
#: A count within this many standard deviations of its expectation agrees with it.
CHANCE_DEVIATIONS = 2.0
# Clusters of values this many times narrower than every space between them are noise.
_NOISE_RATIO = 20.0
# A few spaces are tiny by chance, so this share must be, among at most so many that are read.
_NOISY_SHARE, _NOISE_SPACES, _RUN = 0.2, 50_000, 100
# The stretch beside a space from which the local density and step are read: short enough
# to be local, long enough to average out chance and heaping.
NEIGHBOUR_ROWS, NEIGHBOUR_VALUES = 20, 5
# Values closer together than this share of a space are, for that space, one heap.
_HEAP_WIDTH = 0.01
# Heaps are sought this many values, or widths of the space, to either side, at so many places.
HEAP_VALUES, _HEAP_WIDTHS, _HEAP_PLACES = 12, 1.5, 2000
# On any lattice, a space empties about one neighbouring heap's worth of rows; two
# allows for the points that a rescaled lattice skips.
_HEAPS_PER_SPACE = 2.0
# A lattice's values hold this share of the fullest one's rows, and at least so many. It is
# uneven if neighbouring steps differ by this share.
_WELL_FILLED, _LEAST_FILLED, _UNEVEN_STEPS = 0.15, 3, 0.15
# The deviations between a normal's outer deciles, and roughly in a sample's range.
_DECILE_RANGE, _RANGE = 2.56, 4
# The two ends of a gap must not meet, so each reaches at most this share of the way.
_MOST_REACH = 1 / 3


@dataclass(frozen=True)
class Spacings:
    """Sorted distinct ``values``, and the number of rows ``before`` each and in all.

    A row lies within ``blur`` of the value that it is counted on.
    """

    values: Array
    before: Array
    blur: float = 0.0

    @classmethod
    def of(cls, response: Array, counts: Array | None = None) -> Spacings:
        """Count responses that each stand for ``counts`` rows."""
        if counts is None:
            ordered = np.sort(response)
            before = np.arange(len(response) + 1.0)
        else:
            order = np.argsort(response)
            ordered = response[order]
            before = np.append(0, np.cumsum(counts[order]))
        new = np.ones(len(ordered) + 1, dtype=bool)
        np.not_equal(ordered[1:], ordered[:-1], out=new[1:-1])
        return cls(ordered, before) if new.all() else cls(ordered[new[:-1]], before[new])

    def denoised(self) -> Spacings:
        """The same with values that differ only by noise counted as one.

        Arithmetic, float32 and unit conversions split a grid's values into tight
        clusters. That shows as spaces of two sizes with nothing in between.
        """
        widths = np.diff(self.values)
        # They are read in runs, since even steps could miss noise that has a period.
        read = np.arange(len(widths) // _RUN + 1)[:: 1 + len(self) // _NOISE_SPACES, None]
        read = (_RUN * read + np.arange(_RUN)).ravel()
        ordered = np.sort(widths[read[read < len(widths)]])[: 3 - LEAST_VALUES]
        jumps = np.flatnonzero(ordered[1:] > _NOISE_RATIO * ordered[:-1])
        for jump in jumps[jumps > _NOISY_SHARE * len(ordered)][::-1]:
            first = np.flatnonzero(np.append(True, widths > ordered[jump]))
            last = np.append(first[1:], len(self)) - 1
            blur = float((self.values[last] - self.values[first]).max())
            if _NOISE_RATIO * blur < ordered[jump + 1]:
                before = np.append(self.before[first], self.rows)
                return Spacings(self.values[first], before, blur)
        return self

    def __len__(self) -> int:
        return len(self.values)

    @property
    def rows(self) -> float:
        """The number of rows."""
        return float(self.before[-1])

    @cached_property
    def counts(self) -> Array:
        """The rows on each value."""
        return np.diff(self.before)

    def centre_and_spread(self) -> tuple[float, float]:
        """A median and a standard deviation that outliers do not affect."""
        shares = np.array([0.1, 0.5, 0.9]) * self.rows
        # Averaging the two sides of a tie gives a mirror image the same answer.
        places = np.searchsorted(self.before, shares + np.array([[-1e-6], [1e-6]])) - 1
        low, middle, high = self.values[places].mean(axis=0)
        spread = (high - low) / _DECILE_RANGE or np.ptp(self.values) / _RANGE
        return float(middle), float(spread)

    def span(self, space: int) -> tuple[float, float]:
        """The values on either side of a space."""
        return (
            float(self.values[space]) if space >= 0 else -np.inf,
            float(self.values[space + 1]) if space + 1 < len(self) else np.inf,
        )

    def edges(self, space: int) -> list[tuple[int, int]]:
        """Each value that borders a space, and the direction from it into the space."""
        sides = [(space, 1), (space + 1, -1)]
        return [(value, direction) for value, direction in sides if 0 <= value < len(self)]

    def room(self, space: int) -> float:
        """How far an end may reach into a space."""
        return float(np.ptp(self.span(space))) * _MOST_REACH

    def rows_between(self, lower: float, upper: float) -> float:
        """The rows strictly between two responses."""
        first, last = self.values.searchsorted(lower, "right"), self.values.searchsorted(upper)
        return float(self.before[last] - self.before[first])

    def neighbourhood(self, value: int, direction: int) -> Array:
        """The ends of the stretch behind a bordering value."""
        if direction > 0:
            wanted = self.before[value] - NEIGHBOUR_ROWS
            first = np.searchsorted(self.before, wanted, side="right") - 1
            first = max(min(first, value - NEIGHBOUR_VALUES), 0)
            last = value
        else:
            last = np.searchsorted(self.before, self.before[value + 1] + NEIGHBOUR_ROWS) - 1
            first = value
            last = min(max(last, value + NEIGHBOUR_VALUES), len(self) - 1)
        return self.values[[first, last]]

    def spaces_behind(
        self, value: int, direction: int, count: int, skip: Collection[int]
    ) -> Array:
        """The nearest ``count`` gap spaces behind a value, leaving out ``skip``."""
        first = value - 1 if direction > 0 else value
        spaces = range(first, first - direction * (count + len(skip)), -direction)
        gaps = len(self) - 1
        kept = [s for s in spaces if 0 <= s < gaps and s not in skip]
        return np.array(kept[:count], dtype=int)

    def resolution(
        self, value: int, direction: int, skip: Collection[int]
    ) -> tuple[float, float]:
        """The width per row behind a value, and the lattice step there (0 if none)."""
        spaces = self.spaces_behind(value, direction, NEIGHBOUR_ROWS // 2, skip)
        if not len(spaces):
            spaces = self.spaces_behind(value, -direction, NEIGHBOUR_ROWS // 2, skip)
        widths = self.values[spaces + 1] - self.values[spaces]
        rows = (self.counts[spaces] + self.counts[spaces + 1]) / 2
        tied = rows.max() > 1
        step = float(np.median(widths[:NEIGHBOUR_VALUES])) if tied else 0.0
        return float(widths.sum() / rows.sum()), step

    def lattice(self, value: int, direction: int, skip: Collection[int]) -> tuple[float, bool]:
        """The widest step between well-filled values behind one, and if the steps are uneven.

        A few rare values between the common ones say nothing of where the next would be.
        """
        spaces = self.spaces_behind(value, direction, NEIGHBOUR_ROWS // 2, skip)
        if len(spaces) < 2 or np.abs(np.diff(spaces)).max() > 1:
            return 0.0, False
        near = np.union1d(spaces, spaces + 1)
        counts = self.counts[near]
        filled = near[counts >= max(_WELL_FILLED * counts.max(), _LEAST_FILLED)]
        steps = np.diff(self.values[filled])
        if len(steps) < 2:
            return 0.0, False
        uneven = np.abs(np.diff(np.log(steps))).max() > _UNEVEN_STEPS
        return float(steps.max()), bool(uneven and len(filled) == len(near))

    def rounding_allowance(self, space: int) -> float:
        """The rows that rounding to the heaps near a gap could have taken from it."""
        lower, upper = self.span(space)
        width = upper - lower
        reach = [lower - _HEAP_WIDTHS * width, upper + _HEAP_WIDTHS * width]
        first, last = np.searchsorted(self.values, reach)
        first = max(min(first, space - HEAP_VALUES), 0)
        last = min(max(last, space + HEAP_VALUES + 2), len(self))
        starts = np.arange(first, last, max((last - first) // _HEAP_PLACES, 1))
        stops = np.searchsorted(
            self.values, self.values[starts] + _HEAP_WIDTH * width, side="right"
        )
        clustered = (self.before[stops] - self.before[starts]).max()
        heap = max(clustered, self.counts[first:last].max())
        return float(_HEAPS_PER_SPACE * (heap - 1))

    @cached_property
    def _lacking(self) -> Array:
        """The rows that each gap lacks, by the density on its denser neighbourhood."""
        count = len(self) - 1
        reach = min(NEIGHBOUR_ROWS, count)
        rate = self.before[reach:-1] - self.before[: -1 - reach]
        rate /= self.values[reach:] - self.values[:-reach]
        # Window i covers spaces i to i + reach - 1; the outermost stand in where a
        # neighbourhood would run off the sample.
        rate = np.pad(rate, reach, mode="edge")
        return np.diff(self.values) * np.maximum(rate[:count], rate[reach + 1 :])

    def suspicious_gaps(self, least_rows: float, most: int) -> list[int]:
        """The spaces that most clearly lack rows: a cheap screen that errs towards keeping.

        Among tied values, a space is discounted by the width that is usual around it.
        """
        spaces = np.flatnonzero(self._lacking > least_rows)
        lacking = self._lacking[spaces]
        if self.rows > len(self):
            widths = np.diff(self.values)
            near = min(2 * NEIGHBOUR_VALUES + 1, len(widths))
            around = np.clip(spaces - NEIGHBOUR_VALUES, 0, len(widths) - near)[:, None]
            lacking *= 1 - np.median(widths[around + np.arange(near)], axis=1) / widths[spaces]
        best = np.flatnonzero(lacking >= np.sort(lacking)[::-1][:most].min(initial=np.inf))
        best = best[np.argsort(-lacking[best], kind="stable")[:most]]
        return spaces[best[lacking[best] > least_rows]].tolist()
