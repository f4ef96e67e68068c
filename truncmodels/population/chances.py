"""What was lost: the chance of being seen in each range of the response.

It is the sample's share of a range over the population's. This is for showing, and the
estimates do not use it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.sample import Sample
from truncmodels.population.responses import Responses

# The first ranges lie between these quantiles of the sample and of the population.
_RANKS = np.arange(1, 40) / 40
# A space is a range of its own if it is this many times the usual one, and holds this share.
_WIDE_SPACE, _LEAST_SHARE = 4.0, 0.025
# Neighbours are joined unless a chi-squared of this tells them apart, and their chances differ
# by this share of the peak. An exact population counts as this many rows.
_DISTINCT, _LEAST_STEP, _EXACT_ROWS = 10.0, 0.05, 1e9
# All chances are relative to the highest, so its range must hold this share of the rows.
_PEAK_SHARE = 0.15


@dataclass(frozen=True)
class Chances:
    """Between some ``edges``: the ``rows``, their share, and the population's share."""

    edges: Array
    rows: Array
    seen: Array
    whole: Array

    @classmethod
    def of(cls, sample: Sample, seen: Responses, whole: Responses, edges: Array) -> Chances:
        """With those of some ``edges`` that the rows can tell apart, and with any limits."""
        given = sample.support.common
        # A value on a limit is inside it.
        nudged = np.nextafter(given.intervals, [-np.inf, np.inf])
        limits = {a: b for a, b in zip(nudged.flat, given.intervals.flat) if np.isfinite(b)}
        edges = np.union1d(edges[given.contains(edges)], list(limits))
        size = min(whole.size, _EXACT_ROWS)
        counts = np.array([seen.size * seen.between(edges), size * whole.between(edges)])
        while len(edges):
            evidence = np.where(np.isin(edges, list(limits)), np.inf, _evidence(counts))
            if evidence[j := evidence.argmin()] > _DISTINCT:
                break
            counts[:, j] += counts[:, j + 1]
            edges, counts = np.delete(edges, j), np.delete(counts, j + 1, axis=1)
        # Where the sample has rows, the population has some, though its reference may not.
        counts[1] = np.maximum(counts[1], 0.5 * (counts[0] > 0))
        shares = counts / counts.sum(axis=1, keepdims=True)
        rows = np.bincount(
            edges.searchsorted(sample.response, "right"), sample.counts, len(edges) + 1
        )
        return cls(np.array([limits.get(edge, edge) for edge in edges]), rows, *shares)

    @property
    def _ratios(self) -> Array:
        return self.seen / np.maximum(self.whole, 1e-300)

    @property
    def relative(self) -> Array:
        """Each range's chance, over the highest."""
        return self._ratios / self._ratios.max()

    @property
    def share(self) -> float:
        """The share of the population that is seen, if the highest chance is one."""
        return float(min(1 / self._ratios.max(), 1))

    def at(self, y: Array) -> Array:
        """The relative chance of any responses. On an edge it is the higher of the two."""
        below, above = (self.edges.searchsorted(y, "left"), self.edges.searchsorted(y, "right"))
        return np.maximum(self.relative[below], self.relative[above])


def fine_edges(seen: Responses, whole: Responses) -> Array:
    """Those worth trying. None is on a response, since the two may be rounded differently."""
    y, spaces, step = seen.values, np.diff(seen.values), seen.step
    wide = np.flatnonzero(spaces > _WIDE_SPACE * step)
    sides = np.column_stack([y[wide] + step / 2, y[wide + 1] - step / 2])
    sides = sides[whole.between(sides.ravel())[1::2] > _LEAST_SHARE]
    middles = seen.edges_after(np.append(seen.quantiles(_RANKS), whole.quantiles(_RANKS)))
    middles = middles[sides.ravel().searchsorted(middles) % 2 == 0]
    edges = np.r_[y[0] - step / 2, middles, sides.ravel(), y[-1] + step / 2]
    return whole.edges_after(edges) if whole.is_coarser_than(seen) else edges


def _evidence(counts: Array) -> Array:
    """The chi-squared of neighbours in a (2, ranges) table, capped where they must join."""
    pairs = np.array([counts[:, :-1], counts[:, 1:]])
    totals = np.maximum(pairs.sum(axis=(0, 1)), 1e-300)
    expected = pairs.sum(axis=0) * pairs.sum(axis=1, keepdims=True) / totals
    statistic = 2 * special.kl_div(pairs, np.maximum(expected, 1e-300)).sum(axis=(0, 1))
    ratios = counts[0] / (counts[1] + 0.5)
    typical = ratios @ counts[0] / counts[0].sum()
    is_slight = (np.abs(np.diff(ratios)) < _LEAST_STEP * typical) & pairs[:, 0].all(axis=0)
    statistic = np.where(is_slight, np.minimum(statistic, _DISTINCT), statistic)
    if counts[0, peak := int(ratios.argmax())] < _PEAK_SHARE * counts[0].sum():
        sides = [
            j for j in (peak - 1, peak) if 0 <= j < len(statistic) and pairs[:, 0, j].all()
        ]
        for j in sorted(sides, key=statistic.__getitem__)[:1]:
            statistic[j] = min(statistic[j], _DISTINCT)
    return statistic
