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
from scipy import special

from truncmodels._typing import Array

#: For (nodes, groups) effects: their log density, and up to an order its slope and curvature.
LogDensity = Callable[[Array, int], list[Array]]

# The nodes reach to where the log density has fallen by this much.
_DROP = 21.0
_MOST_STEPS = 60
# A group whose rows tell this many times more of its effect than the prior needs more nodes.
_SHARP = 1e3
# With both ends this many lengths away, the nodes are evenly spaced.
_FAR = 100.0
# An end that is this many times narrower than the whole range begins to draw nodes to it.
_GENTLE = 8.0
#: The numbers of nodes that a group tries in turn.
NODES = (15, 29, 57, 113, 225, 449, 897)
# Halving the nodes may change an integral by this share. The error of all of them is then about
# its fourth power for a normal density, and at worst its square.
_HALVED_NORMAL, _HALVED = 1.5e-2, 1e-4


class Range(NamedTuple):
    """For each group: where its effect can lie, and whether it is all but normal.

    ``below`` and ``above`` are the lengths over which its density falls away at the two ends.
    """

    lower: Array
    upper: Array
    is_normal: Array
    below: Array
    above: Array

    def nodes(self, count: int) -> tuple[Array, Array]:
        """The (count, groups) effects, and the length that each stands for.

        They are even in a variable that stretches out a steep end, however narrow that is.
        """
        steps, length = np.linspace(0, 1, count)[:, None], self.upper - self.lower
        below, above = (np.where(self.is_normal, _FAR * length, e) for e in self[3:])
        start, stop = np.log(below / (length + above)), np.log((length + below) / above)
        share, whole = special.expit(start + steps * (stop - start)), length + below + above
        lengths = whole * share * (1 - share) * (stop - start) / (count - 1)
        return self.lower - below + whole * share, lengths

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
    # The information is a difference of terms as large as the curvature, which costs digits.
    is_sharp = curvature[0] > _SHARP
    drop = _DROP + is_sharp * np.log(curvature)
    reach = np.array([[-1], [1]]) * np.sqrt(2 * drop / curvature)
    ends = mode + reach
    for _ in range(_MOST_STEPS):
        # On a concave function these steps overshoot once at most, and then close in.
        height, slope = log_density(ends, 1)
        excess = height - peak + drop
        if not (pending := np.abs(excess) > 2).any():
            break
        ends = np.where(pending, ends - excess / slope, ends)
    is_normal = (np.abs((ends - mode) / reach - 1) < 0.12).all(axis=0) & ~is_sharp
    below, above = _GENTLE * drop / np.abs(slope)
    return Range(ends[0], ends[1], is_normal, below, above)


def integrate(log_densities: Array, lengths: Array, where: Range) -> tuple[Array, Array, Array]:
    """Each group's log integral, the share of it on each node, and whether it is accurate."""
    peak = log_densities.max(axis=0)
    heights = np.exp(log_densities - peak) * lengths
    total = heights.sum(axis=0)
    change = np.abs(2 * heights[::2].sum(axis=0) / total - 1)
    # A narrow wall holds little of the integral, but all of its derivative.
    wall = np.minimum(np.minimum(where.below, where.above) / (where.upper - where.lower), 1)
    accurate = ~(change > np.where(where.is_normal, _HALVED_NORMAL, _HALVED * wall))
    return peak + np.log(total), heights / total, accurate
