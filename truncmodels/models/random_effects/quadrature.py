"""Integrating each group's effect out, on nodes that adapt to the group.

Given its rows, the log density of a group's standardised effect is concave. It is integrated by
the trapezoid rule, between the points at which it has fallen far below its mode. That rule
converges exponentially, and its nodes nest, so each group checks its own accuracy. Unlike
Gauss-Hermite nodes it copes with the wall that a long, wholly censored group puts on one side.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array

#: For (nodes, groups) effects: their log density, and up to an order its slope and curvature.
LogDensity = Callable[[Array, int], list[Array]]

# The nodes reach to where the log density has fallen by this much.
_DROP = 21.0
_MOST_STEPS = 60
#: The numbers of nodes that a group tries in turn.
NODES = (15, 29, 57, 113, 225, 449, 897)
# Halving the nodes may change an integral by this share. The error of all of them is then about
# its fourth power for a normal density, and at worst its square.
_HALVED_NORMAL, _HALVED = 1.5e-2, 1e-4


class Range(NamedTuple):
    """For each group: where its effect can lie, and whether it is all but normal."""

    lower: Array
    upper: Array
    is_normal: Array

    def nodes(self, count: int) -> Array:
        """Evenly spaced effects, as (count, groups)."""
        return np.linspace(self.lower, self.upper, count)

    def take(self, groups: Array) -> Range:
        """That of some groups."""
        return Range(*(values[groups] for values in self))


def find_range(log_density: LogDensity, groups: int) -> Range:
    """Find each group's mode by Newton steps, and from there the two ends."""
    mode = np.zeros((1, groups))
    lower, upper = mode - np.inf, mode + np.inf
    for _ in range(_MOST_STEPS):
        peak, slope, curvature = log_density(mode, 2)
        step = slope / curvature
        if not (step * slope > 1e-3).any():
            break
        lower, upper = np.where(slope > 0, mode, lower), np.where(slope < 0, mode, upper)
        inside = (mode + step >= lower) & (mode + step <= upper)
        mode = np.where(inside, mode + step, (lower + upper) / 2)
    reach = np.array([[-1], [1]]) * np.sqrt(2 * _DROP / curvature)
    ends = mode + reach
    for _ in range(_MOST_STEPS):
        # On a concave function these steps overshoot once at most, and then close in.
        height, slope = log_density(ends, 1)
        excess = height - peak + _DROP
        if not (pending := np.abs(excess) > 2).any():
            break
        ends = np.where(pending, ends - excess / slope, ends)
    is_normal = (np.abs((ends - mode) / reach - 1) < 0.12).all(axis=0)
    return Range(ends[0], ends[1], is_normal)


def integrate(log_densities: Array, where: Range) -> tuple[Array, Array, Array]:
    """Each group's log integral, the share of it on each node, and whether it is accurate."""
    peak = log_densities.max(axis=0)
    heights = np.exp(log_densities - peak)
    total = heights.sum(axis=0)
    change = np.abs(2 * heights[::2].sum(axis=0) / total - 1)
    accurate = ~(change > np.where(where.is_normal, _HALVED_NORMAL, _HALVED))
    spacing = (where.upper - where.lower) / (len(heights) - 1)
    return peak + np.log(total * spacing), heights / total, accurate
