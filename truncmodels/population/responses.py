"""The distribution of some responses: the sample's, or the population's."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.likelihood.distributions.base import unit_quadrature

#: Ranks that stand for a continuous distribution, with their shares. They crowd into the tails.
RANKS, RANK_SHARES = unit_quadrature(256)
# Responses count as rounded if they have under half this many values, and most are repeated.
_MOST_ROUNDED = 2 * len(RANKS)


@dataclass(frozen=True)
class Responses:
    """Distinct ``values`` in order, with ``shares`` that add up to one.

    ``size`` is the number of observations behind them. It is infinite if they have no noise.
    """

    values: Array
    shares: Array
    size: float

    @classmethod
    def of(cls, values: Array, weights: Array | None, size: float) -> Responses:
        """From values in any order."""
        if weights is None:
            values, totals = np.unique(values, return_counts=True)
        else:
            values, places = np.unique(values[weights > 0], return_inverse=True)
            totals = np.bincount(places, weights[weights > 0])
        return cls(values, totals / totals.sum(), size)

    @classmethod
    def normal(cls, mean: float, sd: float, size: float) -> Responses:
        """A normal distribution that has exactly these moments."""
        z = special.ndtri(RANKS)
        return cls.of(mean + sd * z / np.sqrt(RANK_SHARES @ z**2), RANK_SHARES, size)

    @classmethod
    def mixed(cls, parts: Iterable[tuple[Array, Array]], size: float) -> Responses:
        """From several sets of values, each with its weights."""
        values, weights = map(np.concatenate, zip(*parts))
        return cls.of(values, weights, size)

    @cached_property
    def mean(self) -> float:
        """Their mean."""
        return float(self.shares @ self.values)

    @cached_property
    def sd(self) -> float:
        """Their standard deviation."""
        return float(np.sqrt(self.shares @ (self.values - self.mean) ** 2))

    @cached_property
    def _below(self) -> Array:
        return np.append(0.0, np.cumsum(self.shares))

    def between(self, edges: Array) -> Array:
        """The share in each range that some edges make, the two open ones included."""
        return np.diff(self._below[np.r_[0, self.values.searchsorted(edges), -1]])

    def quantiles(self, ranks: Values) -> Array:
        """The least values that have at least these shares at or below them."""
        # The allowance keeps rounding from choosing between two neighbours.
        return self.values[self._below[1:-1].searchsorted(ranks - 1e-9)]

    def edges_after(self, values: Array) -> Array:
        """The middle of the space between responses that holds or follows each value."""
        after = np.unique(self.values.searchsorted(values, "right"))
        after = after[(after > 0) & (after < len(self.values))]
        return (self.values[after - 1] + self.values[after]) / 2

    @cached_property
    def step(self) -> float:
        """The usual space between two values."""
        return float(np.median(np.diff(self.values)))

    def is_coarser_than(self, other: Responses) -> bool:
        """Whether these are rounded, and more so than some others."""
        return 2 * len(self.values) < min(self.size, _MOST_ROUNDED) and self.step > other.step

    def distance(self, other: Responses) -> float:
        """How far another's mean and log deviation are from these, in these deviations."""
        with np.errstate(all="ignore"):
            far = abs(other.mean - self.mean) / self.sd + abs(
                np.log(other.sd) - np.log(self.sd)
            )
        return float(far) if np.isfinite(far) else np.inf
