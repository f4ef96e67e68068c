"""All that a fit keeps of its population. It holds none of the population's rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from truncmodels._typing import Array
from truncmodels.population.chances import Chances
from truncmodels.population.responses import Responses

# The sample is cut into bins with equally many rows: at least so many, in at most so many bins.
_ROWS_PER_BIN, _MOST_BINS = 20, 50
# A histogram spans all but this share of the population at each end, in at most so many bars.
_NOT_DRAWN, _MOST_BARS = 0.002, 40


@dataclass(frozen=True)
class Population:
    """A population, summarised for one sample.

    Attributes
    ----------
    source : str
        What was given, in words.
    size : float
        The observations behind it; infinite if it has no noise.
    edges : ndarray
        Those between the bins in which the sample is weighted.
    moments : ndarray
        The (5, bins) parts of the mean of each power of the standardised response. The first
        row has the bins' shares.
    vagueness : ndarray
        What filling in bands adds to the covariance of the first two powers' means, beyond the
        noise of ``size`` responses.
    chances : Chances, optional
        What was lost. Two moments do not show it.
    bars, heights : ndarray
        The edges and densities of a histogram.
    share : float
        That which was seen, as it was given or else as the chances suggest; NaN if unknown.
    is_remote : bool
        Whether the sample is from only a small part of it.
    """

    source: str
    mean: float
    sd: float
    size: float
    edges: Array
    moments: Array
    vagueness: Array
    chances: Chances | None
    bars: Array
    heights: Array
    share: float
    is_remote: bool


def bin_edges(seen: Responses, whole: Responses) -> Array:
    """The outer bins are open, so the nearest rows stand for a part that is wholly unseen."""
    bins = int(np.clip(min(seen.size, whole.size) // _ROWS_PER_BIN, 1, _MOST_BINS))
    coarser = whole if whole.is_coarser_than(seen) else seen
    edges = coarser.edges_after(seen.quantiles(np.arange(1, bins) / bins))
    # Every bin must have a row.
    return edges[(seen.between(edges)[:-1] > 0) & (edges < seen.values[-1])]


def bin_moments(whole: Responses, edges: Array, mean: float, sd: float) -> Array:
    """The ``moments`` of a ``Population``."""
    t, term = (whole.values - mean) / sd, whole.shares
    places = np.r_[0, whole.values.searchsorted(edges), len(t)]
    moments = np.zeros((5, len(edges) + 1))
    for row in moments:
        row[np.diff(places) > 0] = np.add.reduceat(term, np.unique(places)[:-1])
        term = term * t
    return moments


def histogram(seen: Responses, whole: Responses) -> tuple[Array, Array]:
    """Bars that hold equally many of the values of a rounded response, and their heights."""
    ranks = np.array([_NOT_DRAWN, 1 - _NOT_DRAWN])
    ends = np.append(seen.quantiles(ranks), whole.quantiles(ranks))
    count = np.clip(2 * min(seen.size, whole.size) ** (1 / 3), 8, _MOST_BARS)
    coarser = whole if whole.is_coarser_than(seen) else seen
    step = coarser.step
    width = step * max(round(np.ptp(ends) / count / step), 1)
    anchor = coarser.values[coarser.shares.argmax()] + step / 2
    first, last = (ends.min() - anchor) // width, (ends.max() - anchor) // width + 1
    bars = anchor + width * np.arange(first, last + 1)
    return bars, whole.between(bars)[1:-1] / width
