"""Telling a tail that is shorter than the model's from a cut.

Both leave the model's tail empty. But up to a cut the rows follow the model, and usually stand
high. In a short tail they fade out, or they end low where the model fits badly elsewhere too.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.learner.counts.spacings import Spacings
from truncmodels.learner.gap_test import GapTest
from truncmodels.learner.thresholds import PLAIN_GAIN
from truncmodels.likelihood.truncated import Truncated

# An end is low if the density of the standardised response is below this, over this stretch
# inside it. A normal density is that low where 8% of the rows lie beyond.
_LOW_DENSITY = 0.15
_STRETCH = 0.12
# However low, an end is abrupt if this many distinct values stand in the first
# quarter of that stretch.
_ABRUPT_VALUES = 8
# Fading is looked for in this share of the rows.
_FADING_SHARE = 0.25
# The outermost eighth of those rows must be this thin beside all; fading gives 0.35.
_FADED_LEVEL = 0.65
# The bins in which the density is followed inward.
_FIRST_BIN_ROWS = 2
_MOST_BINS = 9


def ends_low(spacings: Spacings, side: int) -> bool:
    """Whether few rows lie just inside the outermost value."""
    inward = -side * spacings.values[::-side]
    counts = spacings.counts[::-side]
    spread = spacings.centre_and_spread()[1]
    # A whole number of steps, so that a lattice neither gains nor loses a value.
    step = np.median(np.diff(inward[:8]))
    width = max(np.round(_STRETCH * spread / step), 1) * step
    reach = inward[0] + np.array([width, width / 4]) - min(step / 2, width / 8)
    last, nearest = np.searchsorted(inward, reach)
    rows = counts[:last].sum()
    return bool(
        rows * spread < _LOW_DENSITY * width * spacings.rows and nearest < _ABRUPT_VALUES
    )


def misfits(law: Truncated, y: Array, step: float, level: float = 0.02) -> bool:
    """Whether responses, rounded to a ``step``, fall unevenly on a distribution's tenths."""
    within_cell = np.linspace(-0.4, 0.4, 5)[:, None] * step if step else 0.0
    counts = np.histogram(law.cdf(y + within_cell), 10, (0, 1))[0] / np.size(within_cell)
    chi_square = ((counts - len(y) / 10) ** 2).sum() / (len(y) / 10)
    return bool(special.chdtrc(8, chi_square) < level)


def fades_out(gap_test: GapTest, side: int) -> bool:
    """Whether the rows fall ever further below the model towards an end.

    The alternative tried is a density that reaches zero linearly, which is the square root of
    a row's rank from the end.
    """
    bounds, ranks = _doubling_bins(gap_test.spacings, side)
    expected = [gap_test.expected_in_set(*sorted(b)) for b in pairwise(bounds)]
    if len(expected) < 3 or min(expected) <= 0:
        return False
    seen = np.diff(ranks)
    fading = np.sqrt(ranks[:-1]) + np.sqrt(ranks[1:])
    ratio = seen @ np.log(fading * sum(expected) / (fading @ expected))
    # Any misfit further in can favour fading, so the outermost rows must show it.
    outer = max(len(seen) - 3, 1)
    level = (ranks[outer] / sum(expected[:outer])) / (ranks[-1] / sum(expected))
    return bool(ratio > PLAIN_GAIN and level < _FADED_LEVEL)


def _doubling_bins(spacings: Spacings, side: int) -> tuple[Array, Array]:
    """Bins inward from an end of the sample, each with about twice the last's rows.

    Returns the values that bound them and the rows from the end to each. The
    first bin is wide enough to average over heaps.
    """
    values, counts = spacings.values[::-side], spacings.counts[::-side]
    most_rows = _FADING_SHARE * spacings.rows
    reach = min(int(most_rows) + 1, len(spacings))
    passed = np.cumsum(counts[:reach]) - counts[:reach] / 2 - counts[0] / 2
    passed = passed[passed <= most_rows]
    first = max(_FIRST_BIN_ROWS, 2 * counts[: len(passed) + 1].max())
    wanted = first * 2.0 ** np.arange(_MOST_BINS)
    bounds = np.searchsorted(passed, np.append(0, wanted))
    bounds = np.unique(np.minimum(bounds, len(passed) - 1))
    return values[bounds], passed[bounds]
