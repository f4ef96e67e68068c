"""Whether rows are missing from a space, judged by the rows around it.

A model says how many rows a space should hold. Real responses follow no model
closely, so that number is scaled by how well the model does on the space's
neighbourhoods, and reduced by what rounding to the nearby heaps could have emptied.
What is left is Poisson: -log of the chance of seeing none.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import CHANCE_DEVIATIONS, HEAP_VALUES, Spacings
from truncmodels.learner.thresholds import UNLIKELY
from truncmodels.likelihood.survival_set import SurvivalSet

# Beside a giant heap, the allowance for rounding would hide a real hole. So a space also
# counts if it is this many sigmas wide and its neighbours are all much narrower: under 55%
# of it on a regular grid, or 40% where a heap may have swallowed the value next to it.
_WIDE_SIGMAS = 0.25
_REGULAR_PRECEDENT = 0.55
_HEAPED_PRECEDENT = 0.4


@dataclass(frozen=True)
class GapTest:
    """A fit on ``survival_set``, asked whether rows are missing from each space."""

    heaps: Heaps
    survival_set: SurvivalSet
    cuts: Collection[int]
    expected_rows: Callable[[Ends], Array]
    sigma: float

    @property
    def spacings(self) -> Spacings:
        """Those of the whole sample."""
        return self.heaps.spacings

    def _neighbourhood(self, value: int, direction: int) -> tuple[float, float]:
        """The rows seen, and expected, behind a bordering value."""
        ends = self.spacings.neighbourhood(value, direction)
        return float(np.ptp(self.heaps.below(ends))), self.expected_in_set(*ends)

    def expected_in_set(self, lower: float, upper: float) -> float:
        """The rows that the fit expects to see between two responses."""
        parts = [(max(a, lower), min(b, upper)) for a, b in self.survival_set]
        parts = [(a, b) for a, b in parts if a < b]
        return float(self.expected_rows(parts)) if parts else 0.0

    def _calibration(self, value: int, direction: int) -> float:
        """Rows seen over rows expected on a neighbourhood, less what chance explains."""
        seen, expected = self._neighbourhood(value, direction)
        if not seen > 0 or not expected > 0:
            return 1.0
        ratio = seen / expected
        return 1.0 if abs(np.log(ratio)) < CHANCE_DEVIATIONS / seen**0.5 else ratio

    def evidence(self, space: int, threshold: float) -> float:
        """The rows missing from a space; just an upper bound if under ``threshold``."""
        expected = float(self.expected_rows([self.spacings.span(space)]))
        if expected < threshold:
            return expected
        judge = self._gap_evidence if self.spacings.is_gap(space) else self._end_evidence
        return judge(space, expected)

    def _end_evidence(self, space: int, expected: float) -> float:
        ((value, direction),) = self.spacings.edges(space)
        missing = expected * min(self._calibration(value, direction), 1)
        # Half of the last value's rows may have been rounded in from beyond it.
        return missing - min(self.spacings.counts[value] - 1, missing) / 2

    def _gap_evidence(self, space: int, expected: float) -> float:
        spacings = self.spacings
        lower, upper = spacings.span(space)
        neighbourhoods = [self._neighbourhood(*edge) for edge in spacings.edges(space)]
        missing = expected * min([1.0, *(s / e for s, e in neighbourhoods if e > 0)])
        beyond_heaps = missing - spacings.rounding_allowance(space)
        if upper - lower < _WIDE_SIGMAS * self.sigma or beyond_heaps > missing / 2:
            return beyond_heaps
        precedent = self._precedent(space, expected)
        regular = beyond_heaps > -missing
        if precedent > (_REGULAR_PRECEDENT if regular else _HEAPED_PRECEDENT):
            return beyond_heaps
        return max(beyond_heaps, missing * (1 - precedent))

    def _precedent(self, space: int, expected: float) -> float:
        """The largest share of a gap, in both width and rows, that a neighbour has."""
        spacings = self.spacings
        near = np.concatenate(
            [spacings.spaces_behind(*edge, HEAP_VALUES, ()) for edge in spacings.edges(space)]
        )
        lower, upper = spacings.values[near, None], spacings.values[near + 1, None]
        widths = (upper - lower)[:, 0] / np.ptp(spacings.span(space))
        rows = self.expected_rows([(lower, upper)]) / max(expected, 1e-300)
        return float(np.minimum(widths, rows).max())

    def place_end(
        self, value: int, direction: int, rounding: float | None
    ) -> tuple[float, float, float]:
        """How far beyond a bordering value the set ends, with a 95% bound and a standard error.

        That is one expected row. For a rounded response it is where the cells end on average,
        unless the last value has too few rows for its cell to lie wholly inside the set.
        """
        spacings = self.spacings
        edge = self.spacings.values[value]
        per_row, step = spacings.resolution(value, direction, self.cuts)
        finest = (step if rounding is None else rounding) / 2
        half, error = (
            self.heaps.end(edge, direction, finest) if rounding is None else (finest, 0)
        )
        widest, uneven = (
            spacings.lattice(value, direction, self.cuts) if rounding is None else (0, False)
        )
        room = np.ptp(spacings.span(value if direction > 0 else value - 1))
        calibration = self._calibration(value, direction)

        def rows_within(start: float, distances: Array) -> Array:
            ends = np.sort([np.zeros_like(distances), direction * distances], axis=0)
            lower, upper = edge + direction * start + ends[:, :, None]
            return calibration * self.expected_rows([(lower, upper)])

        distances = per_row * 3.0 ** np.arange(-2, 5)
        rows = np.append(0, rows_within(0.0, distances))
        one_row, bound = np.interp([1, -np.log(UNLIKELY)], rows, np.append(0, distances))
        # An outlier has no neighbours that the model could place an end by.
        distance = one_row = min(one_row, 9 * per_row)
        fill, fill_error = 1.0, 0.0
        # On an uneven lattice a cell's width is unknown, so its count says nothing.
        if half >= finest > 0 and not uneven:
            full = float(rows_within(-half, np.array([2 * half]))[0])
            fill, fill_error = _cell_fill(
                spacings.counts[value], max(full, 1e-300), half == finest
            )
        reach = (2 * fill - 1) * half
        distance = min(max(distance, reach, 2 * spacings.blur), room / 3)
        # The set must hold the last value, even if most cells end before it.
        errors = [one_row, error, 2 * half * fill_error, min(half, 0), uneven * widest / 4]
        margin = max(min(max(half + bound, widest), room) - distance, distance + abs(half))
        return distance, margin, min(float(np.linalg.norm(errors)), room / 6)


def _cell_fill(seen: float, full: float, free: bool) -> tuple[float, float]:
    """The share of an outermost cell that lies in the set, and its standard error.

    It is whole if recorded values were cut, and half if exact ones were cut at a
    grid value and then rounded. In doubt the two are weighed by their Poisson
    likelihoods. Estimating the share freely adds noise, so that is done only if it is
    ``free``, as a heap's is not, and the count rules out both.
    """
    whole = float(special.expit(seen * np.log(2) - full / 2))
    if min(whole, 1 - whole) < UNLIKELY:
        whole = round(whole)
    fill = (1 + whole) / 2
    if free and abs(seen - fill * full) > (CHANCE_DEVIATIONS + 1) * np.sqrt(fill * full):
        return (seen / full, np.sqrt(seen) / full) if seen < full else (1.0, 0.0)
    return fill, np.sqrt(whole * (1 - whole)) / 2
