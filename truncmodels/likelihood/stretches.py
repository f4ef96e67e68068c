"""Stretches of the response in which rows are thinned out, and not simply cut.

A stretch is a cut that differs from row to row in a way that was not recorded. It is moved by a
normal amount with deviation ``width``, and a share ``leak`` of the rows escape it. So the
chance of being recorded is an average over sharp cuts, under any distribution.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.survival_set import clipped

# Five Gauss-Hermite nodes average over a blur to 1e-5 while it is under half of sigma.
_NODES, _WEIGHTS = special.roots_hermitenorm(5)
_WEIGHTS /= _WEIGHTS.sum()
#: The numbers that describe a stretch, in the order in which they are estimated.
NUMBERS = ("lower", "upper", "width", "leak")


@dataclass(frozen=True)
class Stretch:
    """Rows are thinned out between ``lower`` and ``upper``. Those on an end are not.

    Attributes
    ----------
    side : int
        -1 if ``lower`` is open, 1 if ``upper`` is, and 0 for a gap.
    lower, upper : float or ndarray
        NaN stands for each row's own limit.
    estimated : tuple of str
        Those of ``NUMBERS`` that are fitted with the coefficients. The ends of a stretch with
        no width are not: like sharp ones, they are learned at the rate 1 / n.
    groups : tuple of int
        The groups of ``survival_by`` that it acts on; none if it acts on all rows.
    """

    side: int
    lower: Values
    upper: Values
    width: Values = 0.0
    leak: Values = 0.0
    estimated: tuple[str, ...] = ()
    groups: tuple[int, ...] = ()

    @classmethod
    def between(
        cls, lower: float, upper: float, width: float = 0.0, leak: float = 0.0
    ) -> Stretch:
        """A stretch with everything estimated that can be."""
        side = math.isinf(upper) - math.isinf(lower)
        own = cls(side, lower, upper, width, leak)
        estimated = [*own.ends, "width"] if width else []
        return replace(own, estimated=(*estimated, "leak") if leak else tuple(estimated))

    @property
    def ends(self) -> dict[str, Values]:
        """Those that are not open, by name."""
        both = ((-1, "lower", self.lower), (1, "upper", self.upper))
        return {name: value for side, name, value in both if side != self.side}

    @property
    def at_row_limits(self) -> bool:
        """Whether it ends at each row's own limit."""
        return any(isinstance(end, float) and math.isnan(end) for end in self.ends.values())

    def with_numbers(self, numbers: Mapping[str, Any]) -> Stretch:
        """The same with other values for some of its ``NUMBERS``."""
        return replace(self, **numbers)

    def in_units(self, origin: Values, unit: float) -> Stretch:
        """The same measured from an origin."""
        ends = {name: (end - origin) / unit for name, end in self.ends.items()}
        return self.with_numbers(ends | {"width": self.width / unit})

    def shifted(self, by: Values) -> Stretch:
        """The same further up the response."""
        return self.with_numbers({name: end + by for name, end in self.ends.items()})

    def log_pass(self, y: Values) -> Array:
        """The log chance that a response is outside, and so needs no leak to be recorded."""
        beyond = [end - y if name == "lower" else y - end for name, end in self.ends.items()]
        if np.all(self.width):
            return reduce(np.logaddexp, (special.log_ndtr(b / self.width) for b in beyond))
        sharp = np.where(reduce(np.maximum, beyond) >= 0, 0.0, -np.inf)
        if not np.any(self.width):
            return sharp
        blurred = replace(self, width=np.where(self.width, self.width, 1.0))
        return np.where(self.width, blurred.log_pass(y), sharp)

    def sharp_versions(self) -> list[tuple[Values, Stretch]]:
        """Sharp stretches that stand for its blur, each with its weight."""
        if not np.any(self.width):
            return [(1.0, self)]
        return [(w, self.shifted(self.width * node)) for node, w in zip(_NODES, _WEIGHTS)]


def alike(soft: Sequence[Stretch]) -> list[list[int]]:
    """The positions of the stretches that play the same part, each for its own groups.

    The innermost left ends of all groups are alike, and so are their lowest gaps. No row meets
    two of them, so they can be treated as one stretch whose numbers differ by row.
    """
    kinds = defaultdict(list)
    for j, stretch in enumerate(soft):
        kinds[stretch.side, _rank(stretch, soft)].append(j)
    return list(kinds.values())


def _rank(stretch: Stretch, soft: Sequence[Stretch]) -> int:
    """How many ends of its groups lie inside it on its side, or how many gaps below it."""

    def outwards(other: Stretch) -> float:
        return float(np.mean(-other.upper if other.side < 0 else other.lower))

    own = (s for s in soft if (s.side, s.groups) == (stretch.side, stretch.groups))
    return sum(outwards(other) < outwards(stretch) for other in own)


def for_rows(
    soft: Sequence[Stretch], left: Array | None, right: Array | None, groups: Array | None
) -> list[Stretch]:
    """The stretches as they act on rows with these limits and groups, the innermost first."""
    merged = []
    for positions in sorted(alike(soft), key=lambda positions: _rank(soft[positions[0]], soft)):
        stretch = first = soft[positions[0]]
        if first.groups:
            stretch = _by_group([soft[j] for j in positions], np.asarray(groups))
        if first.at_row_limits:
            own = left if first.side < 0 else right
            if own is None:  # Rows that are predicted without their limits have none to leak.
                continue
            stretch = stretch.with_numbers(dict.fromkeys(first.ends, own))
        merged.append(stretch)
    return merged


def _by_group(stretches: list[Stretch], groups: Array) -> Stretch:
    """One stretch with each row's numbers. It is empty for a group that has none."""
    side = stretches[0].side
    far = -np.inf if side < 0 else np.inf
    numbers: dict[str, Any] = {"lower": far, "upper": far, "width": 0.0, "leak": 0.0}
    for stretch in stretches:
        own = np.isin(groups, stretch.groups)
        for name in (*stretch.ends, "width", "leak"):
            numbers[name] = np.where(own, getattr(stretch, name), numbers[name])
    return Stretch(side, **numbers)


def _shares(soft: Sequence[Stretch]) -> Iterator[list[tuple[Values, Stretch | None]]]:
    """For each side and each gap, the share of the rows that each of its cuts applies to.

    A row that escapes one end meets the next on that side. None is no cut at all.
    """
    sides = [[s for s in soft if s.side == side] for side in (-1, 1)]
    for stretches in (*sides, *([s] for s in soft if not s.side)):
        shares: list[tuple[Values, Stretch | None]] = []
        escaped: Values = 1.0
        for stretch in stretches:
            shares.append((escaped * (1 - stretch.leak), stretch))
            escaped = escaped * stretch.leak
        if stretches:
            yield [*shares, (escaped, None)] if np.any(escaped) else shares


def log_survival(soft: Sequence[Stretch], y: Values) -> Array:
    """The log chance that a response gets past stretches that were made ``for_rows``."""
    total = np.zeros(np.shape(y))
    with np.errstate(divide="ignore", invalid="ignore"):
        for shares in _shares(soft):
            parts = (np.log(w) + (0 if s is None else s.log_pass(y)) for w, s in shares)
            total = total + reduce(np.logaddexp, parts)
    return total


def pieces(
    soft: Sequence[Stretch], steps: Iterable[float], dimensions: int
) -> tuple[list[tuple[Values, Values]], Array]:
    """The line cut at each end, and at some ``steps`` of its width about a blurred one.

    Returns the bounds of each piece, and a point in each that has at least some ``dimensions``.
    """
    cuts = [
        np.where(np.isfinite(end), end + stretch.width * step, 0.0)
        for stretch in soft
        for end in stretch.ends.values()
        for step in (steps if np.any(stretch.width) else [0.0])
    ]
    ordered = np.sort(np.broadcast_arrays(np.zeros([1] * dimensions), *cuts)[1:], axis=0)
    far = 1e3 * (np.ptp(ordered, axis=0) + np.abs(ordered).max(axis=0) + 1)
    middles = [ordered[0] - far, *(ordered[1:] + ordered[:-1]) / 2, ordered[-1] + far]
    return list(pairwise([-np.inf, *ordered, np.inf])), np.array(middles)


def sharp_parts(soft: Sequence[Stretch], ends: Ends) -> list[tuple[Values, Ends]]:
    """Some intervals within such stretches, as a weighted average of sharp sets."""
    choices = [
        [
            (share * weight, cut)
            for share, stretch in shares
            for weight, cut in ([(1.0, None)] if stretch is None else stretch.sharp_versions())
        ]
        for shares in _shares(soft)
    ]
    return [
        (math.prod(w for w, _ in choice), reduce(_without, (cut for _, cut in choice), ends))
        for choice in product(*choices)
    ]


def _without(ends: Ends, cut: Stretch | None) -> Ends:
    if cut is None:
        return ends
    below = clipped(ends, -np.inf, cut.lower) if cut.side >= 0 else []
    above = clipped(ends, cut.upper, np.inf) if cut.side <= 0 else []
    return [*below, *above]
