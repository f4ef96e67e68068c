"""Step 2: the rows, counted in cells of response by fitted value.

A lone heap, such as a full working week, is left out. If only a few rows are off the usual
grid, they are counted on its nearest point. With fixed effects, the mean residual of the other
rows in a group is one more regressor, which stands in for that group's effect.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from truncmodels._typing import Array, Ends
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.pilot import Pilot
from truncmodels.likelihood.sample import Sample

# More bins or groups only slow the score down.
_BINS, _GROUPS = 55, 16
#: The bins are even within this many deviations of the median, and widen out to this many.
_EVEN, FARTHEST = 2.0, 6.0
# A slight blur shows only in the outermost rows. So bins end after 3, 9, 27 ... of those,
# up to a thirtieth of all the rows.
_RANK_RATIO, _OUTER_SHARE = 3.0, 1 / 30
# A few rows may have got through a cut. So this many of the spaces that lack this many rows
# have bins of their own.
_EMPTIEST, _LACKING = 6, 3.0
# Beyond the last row come so many empty bins, which widen at this rate. The first is at most
# this share of the response's deviation, and this share of the residuals'.
_EMPTY_BINS, _WIDENING, _FIRST_OF_RESPONSE, _FIRST_OF_RESIDUALS = 10, 1.35, 0.1, 0.25
# No group spans a space between fitted values that is wider than this many residual deviations.
_WIDE_SPACE = 2.0
# A blur under this share of a cell cannot be told from rounding.
_VISIBLE_BLUR = 1 / 3
# A bin's fullness is measured against the fullest of this many around it.
_NEARBY_BINS = 7
# Per-row limits are read from about this many rows, none of which counts over a hundredfold.
_LIMIT_ROWS, _LEAST_CHANCE = 20_000, 0.01


class Table:
    """The counts of a sample, with rounding undone.

    Attributes
    ----------
    edges, widths : ndarray
        Of the bins, from the median response (``centre``) in robust deviations (``unit``).
    counts, exposure : ndarray
        For each group and bin: the rows, and the width that their known limits leave open.
    seen, below : ndarray
        The rows in each bin, and the share of the rows below each edge.
    rounding, narrowest_blur : ndarray
        How far heaps blur a limit at each edge, and the least further blur that could be seen.
    least_survival : ndarray
        How full each bin is that holds no recorded value, but part of a heap's cell.
    """

    def __init__(self, sample: Sample, heaps: Heaps, pilot: Pilot) -> None:
        self.centre, self.unit = heaps.spacings.centre_and_spread()
        y, self._pilot = pilot.rows.response, pilot
        on_pilot, fitted = pilot.ols(y), pilot.ols(y, sample.regressors)
        sigma = max(np.std(y - on_pilot), 1e-6 * self.unit)
        edges, finest = self._edges(heaps, sigma), heaps.layers[0]
        self.edges = self.standardised(edges)
        self.widths = np.diff(self.edges)
        self.rounding = heaps.blur(edges, self.unit / 2) / self.unit
        nearest = np.searchsorted(finest.values, edges).clip(max=len(finest.values) - 1)
        cell = (finest.upper[nearest] - finest.lower[nearest]) / self.unit
        self.narrowest_blur = np.maximum(self.rounding, _VISIBLE_BLUR * cell)
        bounds = _group_bounds(on_pilot, sigma)
        self._group = np.searchsorted(bounds, on_pilot)
        # Comparisons, and then a sort of small integers, are far quicker than a search.
        group = sum((fitted > bound for bound in bounds), np.zeros(len(fitted), np.int8))
        self.exposure = _admitted(sample, group, fitted, sigma, edges) * self.widths
        self.counts = _counts(sample, group, heaps, edges) * (self.exposure > 0)
        self.seen = self.counts.sum(axis=0)
        self.below = np.append(0, np.cumsum(self.seen)) / self.seen.sum()
        density, is_empty = self.seen / self.widths, np.diff(finest.below(edges)) < 1e-3
        nearby = ndimage.maximum_filter1d(density, _NEARBY_BINS)
        self.least_survival = is_empty * density / np.maximum(nearby, 1e-9) + 1e-9

    def standardised(self, y: Array) -> Array:
        """Responses on the table's scale."""
        return (y - self.centre) / self.unit

    def in_residuals(self, curvature: float) -> tuple[Array, Array, Array]:
        """The edges, and each group's mean and variance of fitted values, in units of sigma.

        Unless ``curvature`` is 0, the response is first replaced by ``log(y - c)``, or by
        ``-log(c - y)`` if it is negative. The greater it is, the nearer c is to the last row.
        """
        y, edges = self.standardised(self._pilot.rows.response), self.edges
        if curvature:
            below = edges[edges < y.min() - 1e-6].max(initial=edges[0])
            above = edges[edges > y.max() + 1e-6].min(initial=edges[-1])
            pole = (below if curvature > 0 else above) / -np.expm1(-abs(curvature))
            y, edges = (-pole * np.log(np.maximum(1 - v / pole, 1e-100)) for v in (y, edges))
        fitted, sizes = self._pilot.ols(y), np.bincount(self._group)
        sigma = max(np.std(y - fitted), 1e-6)
        means = np.bincount(self._group, fitted) / sizes
        variances = np.bincount(self._group, np.square(fitted - means[self._group])) / sizes
        return edges / sigma, means / sigma, variances / sigma**2

    def _edges(self, heaps: Heaps, sigma: float) -> Array:
        spacings, (values, _, lower, upper) = heaps.spacings, heaps.layers[0]
        reach = np.arcsinh(self.standardised(values[[0, -1]]).clip(-FARTHEST, FARTHEST) / _EVEN)
        even = _EVEN * np.sinh(np.linspace(reach[0], reach[1], _BINS + 1)[1:-1])
        places = self.centre + self.unit * even
        # An edge within a value's cell moves to the nearer end of that cell.
        j = np.searchsorted(lower, places) - 1
        off = ((2 * places - lower[j] - upper[j]) / self.unit).round(7)
        moved = np.where(np.where(off == 0, -even, off) < 0, lower[j], upper[j])
        places = np.where(places < upper[j], moved, places)
        powers = np.arange(1, np.log(_OUTER_SHARE * spacings.rows) / np.log(_RANK_RATIO))
        ranks = _RANK_RATIO**powers + 0.5
        first, last = np.searchsorted(spacings.before, [ranks, spacings.rows - ranks]) - 1
        spaces = np.array(spacings.suspicious_gaps(_LACKING, _EMPTIEST), dtype=int)
        bordering = np.r_[0, first, spaces + 1], np.r_[-1, last, spaces]
        starts, stops = (heaps.layers[0].cell(spacings.values[own]) for own in bordering)
        ends = lower[starts], upper[stops]
        width = min(_FIRST_OF_RESPONSE * self.unit, _FIRST_OF_RESIDUALS * sigma)
        beyond = np.cumsum(width * _WIDENING ** np.arange(_EMPTY_BINS))
        edges = np.sort(np.concatenate([places, *ends, lower[0] - beyond, upper[-1] + beyond]))
        return edges[np.diff(edges, prepend=-np.inf) > 1e-5 * self.unit]


def _group_bounds(fitted: Array, sigma: float) -> Array:
    """What parts groups of about equally many fitted values. Equal values stay together."""
    ordered = np.sort(fitted)
    spaces = np.diff(ordered, append=np.inf) / sigma
    last = np.flatnonzero(spaces > 1e-6)
    ranks = (last + 1 - np.diff(last, prepend=-1) / 2) / len(fitted) - 0.5
    last = last[np.flatnonzero(np.diff(np.round((_GROUPS - 1) * ranks.round(9))))]
    widest = np.argsort(spaces[:-1])[-_GROUPS:]
    last = np.union1d(last, widest[spaces[widest] > _WIDE_SPACE])
    return (ordered[last] + ordered[last + 1]) / 2


def _counts(sample: Sample, group: Array, heaps: Heaps, edges: Array) -> Array:
    """The (groups, bins) counts. Rows fill the bins in order, up to their unrounded totals."""
    spacings, before = heaps.spacings, np.append(0, np.cumsum(heaps.kept))
    ranks = np.r_[0, heaps.below(edges[1:-1]), before[-1]]
    split = np.clip(np.searchsorted(before, ranks) - 1, 0, len(spacings) - 1)
    thinned = np.flatnonzero(heaps.kept < spacings.counts)
    # Values between those that an edge splits, or that lose rows, are counted together.
    marks = np.unique(np.r_[0, split, split + 1, thinned, thinned + 1, len(spacings)])
    pieces = np.r_[-np.inf, spacings.values[marks[1:-1]], np.inf]
    share_kept, counts = np.diff(before[marks]) / np.diff(spacings.before[marks]), []
    for rows in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        weights = None if sample.counts is None else sample.counts[rows]
        own = np.histogram(sample.response[rows], pieces, weights=weights)[0] * share_kept
        counts.append(np.diff(np.interp(ranks, before[marks], np.append(0, np.cumsum(own)))))
    return np.where(np.array(counts) > 1e-4, counts, 0)


def _covered(ends: Ends, edges: Array) -> Array:
    """The share of each bin, along the last axis, that lies in some intervals."""
    parts = [np.clip(edges, np.expand_dims(a, -1), np.expand_dims(b, -1)) for a, b in ends]
    shares = sum(map(np.diff, parts), np.zeros(1)) / np.diff(edges)
    return np.where(shares > 1e-4, shares, 0)


def _admitted(sample: Sample, group: Array, fitted: Array, sigma: float, edges: Array) -> Array:
    """The share of each group's population whose known limits admit each bin."""
    if not sample.support.per_row:
        return _covered(sample.support.ends(), edges)
    rows = slice(None, None, 1 + len(sample) // _LIMIT_ROWS)
    ends, at = sample.support.take(rows).ends(), fitted[rows]
    seen = sum(special.ndtr((b - at) / sigma) - special.ndtr((a - at) / sigma) for a, b in ends)
    weights = np.asarray(1 if sample.counts is None else sample.counts[rows]) / (
        seen + _LEAST_CHANCE
    )
    shares = []
    for own in (group[rows] == j for j in range(group.max() + 1)):
        theirs = [(a[own], b[own]) for a, b, _ in (np.broadcast_arrays(*i, own) for i in ends)]
        shares.append(weights[own] @ _covered(theirs, edges) / (weights[own].sum() + 1e-300))
    return np.array(shares)
