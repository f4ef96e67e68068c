"""The rows, counted in cells of response by fitted value."""

from __future__ import annotations

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.likelihood.sample import Sample

# The bins are even within about two deviations of the median, and wider further out.
_BINS, _GROUPS = 55, 16


class Table:
    """The counts of a sample, with rounding undone.

    ``fitted`` holds each row's fitted value, and ``pilot`` those of an even share of the rows,
    whose residuals have the deviation ``sigma``.

    Attributes
    ----------
    edges, widths : ndarray
        Of the bins, from the median response (``centre``) in robust deviations (``unit``).
    counts, exposure : ndarray
        For each group and bin: the rows, and the width that their known limits leave open.
    seen : ndarray
        The rows in each bin.
    rounding, narrowest_blur : ndarray
        How far heaps blur a limit at each edge, and the least further blur that could be seen.
    spilled : ndarray
        How full each bin is that holds no recorded value, but part of a heap's cell.
    """

    def __init__(
        self, sample: Sample, heaps: Heaps, fitted: Array, pilot: Array, sigma: float
    ) -> None:
        self.centre, self.unit = heaps.spacings.centre_and_spread()
        sigma = max(sigma, 1e-6 * self.unit)
        edges = self._edges(heaps, sigma)
        self.edges = self.standardised(edges)
        self.widths = np.diff(self.edges)
        self.rounding = heaps.blur(edges, self.unit / 2) / self.unit
        values, _, lower, upper = heaps.layers[0]
        nearest = np.searchsorted(values, edges).clip(max=len(values) - 1)
        self.narrowest_blur = np.maximum(
            self.rounding, (upper[nearest] - lower[nearest]) / 3 / self.unit
        )
        self._weights = weights = (
            np.ones(len(sample)) if sample.counts is None else sample.counts
        )
        self._group = group = _groups(fitted, pilot, sigma)
        self.exposure = _admitted(sample, weights, group, fitted, sigma, edges) * self.widths
        self.counts = _counts(sample.response, weights, group, heaps, edges) * (
            self.exposure > 0
        )
        self.seen = self.counts.sum(axis=0)
        density = self.seen / self.widths
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(density, 3), 7).max(axis=1)
        is_empty = np.diff(heaps.layers[0].below(edges)) < 1e-3
        self.spilled = is_empty * density / np.maximum(nearby, 1e-9)

    def standardised(self, y: Array) -> Array:
        """Responses on the table's scale."""
        return (y - self.centre) / self.unit

    def by_group(self, values: Array) -> tuple[Array, Array]:
        """The mean and the variance of some values of the rows, in each group."""
        sizes = np.bincount(self._group, self._weights)
        means = np.bincount(self._group, self._weights * values) / sizes
        squares = np.square(values - means[self._group])
        return means, np.bincount(self._group, self._weights * squares) / sizes

    def _edges(self, heaps: Heaps, sigma: float) -> Array:
        spacings, (values, _, lower, upper) = heaps.spacings, heaps.layers[0]
        reach = np.arcsinh(self.standardised(values[[0, -1]]).clip(-6, 6) / 2)
        even = 2 * np.sinh(np.linspace(reach[0], reach[1], _BINS + 1)[1:-1])
        places = self.centre + self.unit * even
        # An edge within a value's cell moves to the nearer end of that cell.
        j = np.searchsorted(lower, places) - 1
        off = ((2 * places - lower[j] - upper[j]) / self.unit).round(7)
        moved = np.where(np.where(off == 0, -even, off) < 0, lower[j], upper[j])
        places = np.where(places < upper[j], moved, places)
        # A slight blur shows only in the outermost rows, so those get narrow bins. So do the
        # emptiest spaces, where a few rows may have got through a cut.
        ranks = 3.0 ** np.arange(1, np.log(spacings.rows / 30) / np.log(3)) + 0.5
        first, last = np.searchsorted(spacings.before, [ranks, spacings.rows - ranks]) - 1
        spaces = np.array(spacings.suspicious_gaps(3, 6), dtype=int)
        ends = lower[np.r_[0, first, spaces + 1]], upper[np.r_[-1, last, spaces]]
        beyond = np.cumsum(min(self.unit / 10, sigma / 4) * 1.35 ** np.arange(10))
        edges = np.sort(np.concatenate([places, *ends, lower[0] - beyond, upper[-1] + beyond]))
        return edges[np.diff(edges, prepend=-np.inf) > 1e-5 * self.unit]


def _groups(fitted: Array, pilot: Array, sigma: float) -> Array:
    """Each row's group of about equally many fitted values.

    Equal values stay together, and no group spans one of the wide spaces between them.
    """
    ordered = np.sort(pilot)
    spaces = np.diff(ordered, append=np.inf) / sigma
    last = np.flatnonzero(spaces > 1e-6)
    ranks = (last + 1 - np.diff(last, prepend=-1) / 2) / len(pilot) - 0.5
    last = last[np.flatnonzero(np.diff(np.round((_GROUPS - 1) * ranks.round(9))))]
    widest = np.argsort(spaces[:-1])[-_GROUPS:]
    last = np.union1d(last, widest[spaces[widest] > 2])
    return np.searchsorted((ordered[last] + ordered[last + 1]) / 2, fitted)


def _counts(y: Array, weights: Array, group: Array, heaps: Heaps, edges: Array) -> Array:
    """The (groups, bins) counts. Rows fill the bins in order, up to their unrounded totals."""
    spacings = heaps.spacings
    before = np.append(0, np.cumsum(heaps.kept))
    ranks = np.r_[0, heaps.below(edges[1:-1]), before[-1]]
    split = np.clip(np.searchsorted(before, ranks) - 1, 0, len(spacings) - 1)
    thinned = np.flatnonzero(heaps.kept < spacings.counts)
    # Values between those that an edge splits, or that lose rows, are counted together.
    marks = np.unique(np.r_[0, split, split + 1, thinned, thinned + 1, len(spacings)])
    piece, pieces = np.searchsorted(spacings.values[marks[1:-1]], y, "right"), len(marks) - 1
    table = np.bincount(group * pieces + piece, weights, (group.max() + 1) * pieces)
    table = table.reshape(-1, pieces) * np.diff(before[marks]) / np.diff(spacings.before[marks])
    totals = np.cumsum(np.pad(table, [(0, 0), (1, 0)]), axis=1)
    counts = np.diff([np.interp(ranks, before[marks], row) for row in totals])
    return np.where(counts > 1e-4, counts, 0)


def _covered(ends: Ends, edges: Array) -> Array:
    """The share of each bin, along the last axis, that lies in some intervals."""
    parts = [np.clip(edges, np.expand_dims(a, -1), np.expand_dims(b, -1)) for a, b in ends]
    shares = sum(map(np.diff, parts), np.zeros(1)) / np.diff(edges)
    return np.where(shares > 1e-4, shares, 0)


def _admitted(
    sample: Sample, weights: Array, group: Array, fitted: Array, sigma: float, edges: Array
) -> Array:
    """The share of each group's population whose known limits admit each bin."""
    if not sample.support.per_row:
        return _covered(sample.support.ends(), edges)
    rows = slice(None, None, 1 + len(sample) // 20_000)
    ends, mean = sample.support.take(rows).ends(), fitted[rows]
    seen = sum(
        special.ndtr((b - mean) / sigma) - special.ndtr((a - mean) / sigma) for a, b in ends
    )
    members = (
        (group[rows] == np.arange(group.max() + 1)[:, None]) * weights[rows] / (seen + 0.01)
    )
    return members @ _covered(ends, edges) / (members.sum(axis=1, keepdims=True) + 1e-300)
