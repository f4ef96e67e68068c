"""Undoing rounding, also where the rows were recorded at several precisions.

Heights in whole, half and quarter inches have more rows on some values than on their
neighbours. Those extra rows are lifted off as a coarser layer, which may have heaps of its own.
Each row is then spread evenly over its layer's cell, which is where its true value lies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.learner.counts.spacings import CHANCE_DEVIATIONS, Spacings

# A heap has this multiple of the rows of both its neighbours, and more than chance explains.
_HEAP_MULTIPLE = 1.3
# The usual grid is read from at least so many values with this share of the fullest one's rows.
_LEAST_USUAL, _USUAL = 4, 0.15
# It may be divided in these ways, if that puts this share more of the rows on it.
_DIVISIONS, _FINER_SHARE = np.array([1, 2, 3, 4, 5, 8, 10, 12]), 0.015
# A row is off the grid by more than this share of a step. No more than this share of them are.
_OFF_GRID, _MOST_OFF_GRID = 0.05, 0.12
# A heap that has no other within this many deviations, and is not on a grid of them,
# such as a full working week, is left out: it says nothing about which rows survive.
_WIDEST_CELL = 0.6
# A rescaled lattice skips a value now and then. A space up to this many times the width of
# both its neighbours is therefore shared by the cells beside it.
_SKIP = 2.2
# Cells are evened in runs of this many values, and stay this share of a step clear of them.
# Their counts must then be at most twice as rough as by chance, which is about 6 for each.
_LEAST_RUN, _CLEARANCE, _MOST_ROUGHNESS = 8, 0.05, 12.0
# Cells that are this share of a cell apart belong to different runs.
_BREAK = 0.01


def _usual_grid(values: Array, rows: Array) -> Array | None:
    """The nearest point of the usual grid to each value, if only a few rows are off that grid.

    Those were measured with another ruler, say. The grid is that of the fullest values, or a
    division of it that holds clearly more of the rows.
    """
    usual = values[rows > max(_USUAL * rows.max(), CHANCE_DEVIATIONS**2)]
    if len(usual) < _LEAST_USUAL:
        return None
    steps = np.diff(usual)
    places = np.append(0, np.cumsum(np.round(steps / np.median(steps))))
    step, origin = np.polyfit(places, usual - usual[0], 1)
    on_grids = (values - usual[0] - origin) / step * _DIVISIONS[:, None]
    shares = (np.abs(on_grids - on_grids.round()) < _OFF_GRID) @ rows / rows.sum()
    best = np.argmax(shares > shares.max() - _FINER_SHARE)
    nearest = usual[0] + origin + on_grids[best].round() * step / _DIVISIONS[best]
    return nearest if 1 - _MOST_OFF_GRID < shares[best] < 1 - 1e-9 else None


def _under_heaps(rows: Array) -> Array:
    """The rows that each value would have, were it no heap."""
    beside = np.pad(rows, 1, mode="reflect")
    fuller = np.maximum(beside[2:], beside[:-2])
    heap = rows - fuller > CHANCE_DEVIATIONS * np.sqrt(rows + fuller)
    heap &= rows > _HEAP_MULTIPLE * fuller
    return np.where(heap, (beside[2:] + beside[:-2]) / 2, rows)


def _on_a_grid(values: Array, spread: float) -> Array:
    """Which heaps are among three evenly spaced ones, as ages that end in 0 or 5 are."""
    steps = np.diff(values)
    is_middle = np.isclose(steps[1:], steps[:-1], rtol=_BREAK, atol=0) & (steps[1:] < spread)
    return np.convolve(np.append(is_middle, 0), [1, 1, 1])[: len(values)] > 0


def _evened(values: Array, rows: Array, ends: Array) -> Array:
    """The ``ends`` of neighbouring cells, evenly spaced instead if the counts are then smooth.

    Rescaled scores have cells of one width, though their recorded values are uneven.
    """
    if len(values) < _LEAST_RUN:
        return ends
    ranks, clearance = np.arange(len(ends)), _CLEARANCE * np.diff(values).min()
    line = np.polyfit(ranks[1:] - 0.5, values - values[0], 1, w=rows)
    even = np.clip(
        values[0] + np.polyval(line, ranks),
        np.append(ends[0], values + clearance),
        np.append(values - clearance, ends[-1]),
    )
    before, after = (
        rows[1:-1] @ np.diff(np.log(rows / np.diff(places)), 2) ** 2 for places in (ends, even)
    )
    most = min(before - CHANCE_DEVIATIONS**2, _MOST_ROUGHNESS * len(values))
    return even if after < most else ends


@dataclass(frozen=True)
class Layer:
    """The ``rows`` that were rounded to each of some ``values``, and the ends of its cell."""

    values: Array
    rows: Array
    lower: Array
    upper: Array

    def __iter__(self) -> Iterator[Array]:
        return iter((self.values, self.rows, self.lower, self.upper))

    @cached_property
    def _totals(self) -> Array:
        return np.cumsum(self.rows)

    @classmethod
    def of(cls, values: Array, rows: Array, widest: float) -> Layer:
        """Cells meet, but beside an empty stretch they are symmetric."""
        halves = np.diff(values, prepend=-np.inf, append=np.inf)
        halves /= 2
        narrower = np.minimum(halves[1:], halves[:-1])
        narrower.clip(max=widest / 2, out=narrower)
        shared = np.pad(halves[1:-1] < _SKIP * np.minimum(narrower[1:], narrower[:-1]), 1)
        below = np.where(shared[:-1], halves[:-1], narrower)
        above = np.where(shared[1:], halves[1:], narrower)
        return cls(values, rows, values - below, values + above)

    def evened(self) -> Layer:
        """The same with evenly spaced cells, where that makes the counts smooth."""
        values, rows, lower, upper = (part.copy() for part in self)
        breaks = np.flatnonzero(lower[1:] - upper[:-1] > _BREAK * (upper - lower)[1:]) + 1
        for run in np.split(np.arange(len(values)), breaks):
            ends = _evened(values[run], rows[run], np.append(lower[run], upper[run[-1]]))
            lower[run], upper[run] = ends[:-1], ends[1:]
        return Layer(values, rows, lower, upper)

    def end(self, direction: int) -> Array:
        """The lower (-1) or upper (1) end of each cell."""
        return self.lower if direction < 0 else self.upper

    def cell(self, places: Values) -> Array:
        """The number of the last cell that starts below each place."""
        return np.maximum(np.searchsorted(self.lower, places) - 1, 0)

    def below(self, places: Array) -> Array:
        """The rows whose true value is below each place."""
        j = self.cell(places)
        widths = np.maximum(self.upper[j] - self.lower[j], 1e-300)
        beyond = np.clip(self.upper[j] - places, 0, widths) / widths
        return self._totals[j] - beyond * self.rows[j]


@dataclass(frozen=True)
class Heaps:
    """The ``layers`` from the finest up, and how many of each value's rows are ``kept``."""

    spacings: Spacings
    layers: tuple[Layer, ...]
    kept: Array

    @classmethod
    def of(cls, spacings: Spacings) -> Heaps:
        """Take the responses apart."""
        values, rows, spread = spacings.values, spacings.counts, spacings.centre_and_spread()[1]
        layers: list[Layer] = []
        kept, owners = rows.copy(), np.arange(len(rows))
        if (nearest := _usual_grid(values, rows)) is not None:
            values, first, cell = np.unique(nearest, return_index=True, return_inverse=True)
            owners, rows = np.lexsort((-rows, cell))[first], np.bincount(cell, rows)
        while len(values):
            own = _under_heaps(rows) if rows.max() > CHANCE_DEVIATIONS**2 else rows
            heap = own < rows
            layer = Layer.of(values, own, spread)
            if layers:
                alone = layer.upper - layer.lower > _WIDEST_CELL * spread
                alone &= ~_on_a_grid(values, spread)
                kept[owners[alone]] = np.maximum(kept[owners[alone]] - own[alone], 0)
                layer = Layer(*(part[~alone] for part in layer))
            elif own.mean() > CHANCE_DEVIATIONS**2:
                layer = layer.evened()
            if len(layer.values):
                layers.append(layer)
            values, rows, owners = values[heap], rows[heap] - own[heap], owners[heap]
        return cls(spacings, tuple(layers), kept)

    def below(self, places: Array) -> Array:
        """The rows whose true value is below each place."""
        return np.sum([layer.below(places) for layer in self.layers], axis=0)

    def blur(self, places: Array, reach: float) -> Array:
        """How much a limit on the recorded values near each place varies in true ones.

        It lies half a cell beyond the last value, so it differs between the layers.
        """
        sums = np.zeros((3, len(places)))
        for values, rows, lower, upper in self.layers if len(self.layers) > 1 else ():
            first, last = np.searchsorted(values, [places - reach, places + reach])
            moments = rows * (upper - lower) ** np.arange(3)[:, None]
            totals = np.cumsum(np.pad(moments, [(0, 0), (1, 0)]), axis=1)
            sums += totals[:, last] - totals[:, first]
        mean, square = sums[1:] / np.maximum(sums[0], 1)
        return np.sqrt(np.maximum(square - mean**2, 0)) / 2

    def end(self, value: float, direction: int, finest: float) -> float:
        """How far beyond a last recorded value the true ones reach.

        Each layer ends with the cell of its own last value, and the finest one ``finest``
        beyond ``value``. The answer is the average over the rows nearby.
        """
        first = self.layers[0]
        if finest and first.rows[j := int(first.cell(value))] > CHANCE_DEVIATIONS**2:
            own = direction * (first.end(direction)[j] - value)
            finest = own if own < 0.99 * finest else finest
        near, reaches, period = [first], [finest], 0.0
        for layer in self.layers[1:]:
            inside = direction * (value - layer.values)
            j = int(np.where(inside >= 0, inside, np.inf).argmin())
            if 0 <= inside[j] < (1 - 1e-6) * (width := layer.upper[j] - layer.lower[j]):
                near.append(layer)
                reaches.append(direction * (layer.end(direction)[j] - value))
                period = max(period, width)
        if not period:
            return finest
        # Two whole periods, clear of the last cell, show how the layers share the rows.
        window = np.sort(value - direction * period * np.array([0.5, 2.5]))
        rows = np.array([np.ptp(layer.below(window)) for layer in near]) + 1e-9
        return float(np.average(reaches, weights=rows))
