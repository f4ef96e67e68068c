"""A known chance of being seen at each response, held as a table of polynomial pieces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import interpolate

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import unit_quadrature
from truncmodels.likelihood.survival_set import SurvivalSet, clipped

# A function is interpolated at these points of each piece, and checked halfway between them.
_DEGREE = 11
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
_TO_POWERS = np.linalg.inv(np.vander(_POINTS[::2]))
# As a share of the peak, it may be off by this times the root of its height, and this more.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 2e-8, 1e-14
# A piece that is shorter than this share of the probes' spacing holds a jump.
_JUMP = 1e-9
_MOST_TRIALS = 100_000

# Each row's integral is cut at the curve's breaks, and at these many scales from its location.
# A rule with so many nodes is then right to about 1e-8.
_OUTWARD = np.array([1.6, 3.2, 4.8, 6.4, 8, 10, 13, 18, 30, 60, 150, 500, 2000])
_STEPS = np.r_[-_OUTWARD[::-1], 0, _OUTWARD]
_NODES, _WEIGHTS = unit_quadrature(8)


@dataclass(frozen=True)
class Curve:
    """Beyond its outer ``breaks``, the chance stays as it is there.

    Attributes
    ----------
    powers : ndarray
        The (powers, pieces) coefficients, highest first, in the share of the way along a piece.
    """

    breaks: Array
    powers: Array

    @classmethod
    def joining(cls, responses: Array, chances: Array) -> Curve:
        """Straight lines between some points, in order."""
        return cls(responses, np.array([np.diff(chances), chances[:-1]]))

    @classmethod
    def following(cls, function: Callable[[Array], Array], probes: Array) -> Curve:
        """The fewest pieces that follow a function, which is checked at all the ``probes``."""
        heights = function(probes)
        peak, least = heights.max(), _JUMP * np.diff(probes).min()

        def tolerance(height: Values) -> Values:
            return _RELATIVE_ERROR * np.sqrt(height * peak) + _ABSOLUTE_ERROR * peak

        def piece(lower: float, upper: float) -> Array | None:
            places = lower * (1 - _POINTS) + upper * _POINTS
            values = function(places)
            if upper - lower < max(least, 64 * np.spacing(abs(upper))):
                return np.append(np.zeros(_DEGREE), values.max())
            powers = _TO_POWERS @ (values[::2] - values[0])
            powers[-1] = values[0]
            within = slice(*probes.searchsorted([lower, upper]))
            along = np.append(_POINTS, (probes[within] - lower) / (upper - lower))
            values = np.append(values, heights[within])
            # Far from zero, the places themselves are rounded.
            rounding = 32 * np.ptp(values) * np.spacing(abs(upper)) / (upper - lower)
            error = np.abs(np.polyval(powers, along) - values).max()
            return (
                powers
                if error <= tolerance(values.max()) + min(rounding, 1e-4 * peak)
                else None
            )

        # The level stretches at both ends need no pieces.
        left, right = (np.abs(heights - end) > tolerance(end) / 10 for end in heights[[0, -1]])
        first = max(left.argmax() - 2, 0)
        last = min(len(probes) + 1 - right[::-1].argmax(), len(probes) - 1)
        todo, starts, pieces = [(probes[first], probes[last])], list[float](), list[Array]()
        for _ in range(_MOST_TRIALS):
            if not todo:
                return cls(np.append(starts, probes[last]), np.transpose(pieces))
            lower, upper = todo.pop()
            if (powers := piece(lower, upper)) is None:
                todo += list(pairwise([lower, (lower + upper) / 2, upper]))[::-1]
            elif starts and (joined := piece(starts[-1], upper)) is not None:
                pieces[-1] = joined
            else:
                starts.append(lower)
                pieces.append(powers)
        raise ValueError(
            "survival_function has too many jumps or corners to tabulate. Give it as a Series "
            "of chances whose index is the response."
        )

    @cached_property
    def _polynomial(self) -> interpolate.PPoly:
        return interpolate.PPoly(self.powers, np.arange(len(self.breaks), dtype=float))

    def at(self, y: Values) -> Array:
        """The chance of each response."""
        along = np.interp(y, self.breaks, self._polynomial.x)
        return self._polynomial(along).clip(0, 1)

    @property
    def peak(self) -> float:
        """The highest chance, to about three digits."""
        return float(np.polyval(self.powers, _POINTS[:, None]).max())

    def in_units(self, origin: float, unit: float) -> Curve:
        """The same measured from an origin."""
        return Curve((self.breaks - origin) / unit, self.powers)

    def below(self, least: float) -> list[tuple[float, float]]:
        """The ranges in which the chance is less than some value."""
        lowered = self.powers - least * np.eye(len(self.powers))[:, -1:]
        roots = interpolate.PPoly(lowered, self._polynomial.x).roots(extrapolate=False)
        along = np.unique([0, *roots[np.isfinite(roots)], len(self.breaks) - 1])
        cuts = np.interp(along, self._polynomial.x, self.breaks)
        points = np.r_[cuts[0], (cuts[1:] + cuts[:-1]) / 2, cuts[-1]]
        ranges = pairwise([-np.inf, *cuts.tolist(), np.inf])
        low = [pair for pair, chance in zip(ranges, self.at(points)) if chance < least]
        return list(SurvivalSet(pair for pair in low if pair[0] < pair[1])) if low else []

    def level_parts(self, ends: Ends) -> list[tuple[float, Ends]]:
        """The chances below and above the table, each with what some intervals have there."""
        first, last = self.breaks[[0, -1]].tolist()
        beyond = (first, clipped(ends, -np.inf, first)), (last, clipped(ends, last, np.inf))
        return [(float(self.at(end)), part) for end, part in beyond]

    def panels(self, ends: Ends, loc: Array, scale: Values) -> tuple[Array, Array]:
        """The starts and stops, in order, of smooth parts of some intervals within the table.

        They lie along a new first axis, and some are empty.
        """
        first, last = self.breaks[[0, -1]]
        loc, scale = np.broadcast_arrays(loc, scale)
        steps = (loc + np.multiply.outer(_STEPS, scale)).clip(first, last)
        breaks = np.add.outer(self.breaks, np.zeros(loc.shape))
        edges = np.sort(np.concatenate([steps, breaks]), axis=0)
        parts = [edges.clip(lower, upper) for lower, upper in ends]
        starts, stops = (np.concatenate([p[own] for p in parts]) for own in np.s_[:-1, 1:])
        used = np.union1d(
            0, np.flatnonzero((stops > starts).any(axis=tuple(range(1, starts.ndim))))
        )
        return starts[used], stops[used]

    def rule(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """Nodes along a new first axis, with weights that include the chance."""
        nodes = starts + np.multiply.outer(_NODES, stops - starts)
        return nodes, np.multiply.outer(_WEIGHTS, stops - starts) * self.at(nodes)

    @property
    def rows_at_once(self) -> int:
        """How many rows' nodes stay in cache."""
        return 1 + 8000 // (len(self.breaks) + len(_STEPS))
