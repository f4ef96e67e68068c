"""Stretches of the response in which rows are thinned out, and not simply cut.

A stretch is a cut that differs from row to row in a way that was not recorded. It is moved by a
normal amount with deviation ``width``, and a share ``leak`` of the rows escape it. So the
chance of being recorded is an average over sharp cuts, under any distribution.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.jets import Jet
from truncmodels.likelihood.lines import Line
from truncmodels.likelihood.survival_set import clipped

# The Gauss-Hermite nodes that average over a blur are right to this, if this many will do.
_ERROR, _LEAST_NODES, _MOST_NODES = 2e-5, 5, 64
# No row is taken to be more widths than this from a blurred end, so that all stays finite.
_FARTHEST = 1e6
#: The numbers that describe a stretch, in the order in which they are estimated.
NUMBERS = ("lower", "upper", "shift", "width", "leak")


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
    shift : tuple
        For a blur on a moving end, what is added to the coefficients of that end's line.
    indices : dict
        The number under which ``passing`` gives the derivatives in an end, the log of the
        width or the logit of the leak. It gives none for those that are not listed.
    """

    side: int
    lower: Values
    upper: Values
    width: Values = 0.0
    leak: Values = 0.0
    estimated: tuple[str, ...] = ()
    groups: tuple[int, ...] = ()
    shift: tuple[Values, ...] = ()
    indices: Mapping[str, int] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def between(
        cls, lower: float, upper: float, width: float = 0.0, leak: float = 0.0
    ) -> Stretch:
        """A stretch with everything estimated that can be."""
        side = math.isinf(upper) - math.isinf(lower)
        own = cls(side, lower, upper, width, leak)
        estimated = [*own.ends, "width"] if width else []
        return replace(own, estimated=(*estimated, "leak") if leak else tuple(estimated))

    @classmethod
    def along(cls, line: Line, width: float, leak: float) -> Stretch:
        """The same beyond a moving end, whose coefficients a blur lets the fit estimate."""
        lower, upper = (-np.inf, np.nan) if line.side < 0 else (np.nan, np.inf)
        estimated = ("shift", "width") * bool(width) + ("leak",) * bool(leak)
        shift = (0.0,) * len(line.coefficients) * bool(width)
        return cls(line.side, lower, upper, width, leak, estimated, shift=shift)

    @property
    def ends(self) -> dict[str, Values]:
        """Those that are not open, by name."""
        both = ((-1, "lower", self.lower), (1, "upper", self.upper))
        return {name: value for side, name, value in both if side != self.side}

    @property
    def at_row_limits(self) -> bool:
        """Whether it ends at each row's own limit."""
        return any(isinstance(end, float) and math.isnan(end) for end in self.ends.values())

    def numbers(self, name: str) -> tuple[Values, ...]:
        """The values of one of its ``NUMBERS``. Only a shift has several."""
        return self.shift if name == "shift" else (getattr(self, name),)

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

    def log_pass(self, y: Values) -> Jet:
        """The log chance that a response is outside, and so needs no leak to be recorded."""
        beyond = [end - y if name == "lower" else y - end for name, end in self.ends.items()]
        if np.all(self.width):
            return reduce(Jet.logaddexp, map(self._blurred, self.ends, beyond))
        sharp = np.where(reduce(np.maximum, beyond) >= 0, 0.0, -np.inf)
        if not np.any(self.width):
            return Jet(sharp)
        blurred = replace(self, width=np.where(self.width, self.width, 1.0))
        return Jet(np.where(self.width, blurred.log_pass(y).value, sharp))

    def _blurred(self, name: str, beyond: Values) -> Jet:
        t = np.clip(beyond / self.width, -_FARTHEST, _FARTHEST)
        value = special.log_ndtr(t)
        if "width" not in self.indices:
            return Jet(value)
        end, width = self.indices[name], self.indices["width"]
        rate = (1 if name == "lower" else -1) / self.width
        of_t = Jet(t, {end: rate, width: -t}, {(width, end): -rate, (width, width): t})
        mills = math.sqrt(2 / math.pi) / special.erfcx(-t / math.sqrt(2))
        return of_t.chained(value, mills, -mills * (t + mills))

    def log_shares(self) -> tuple[Jet, Jet]:
        """The logs of the shares of the rows that meet it, and that escape it."""
        leak = self.leak
        logit = Jet(0.0, {self.indices["leak"]: 1.0} if "leak" in self.indices else {})
        return (
            logit.chained(np.log1p(-leak), -leak, leak * (leak - 1)),
            logit.chained(np.log(leak), 1 - leak, leak * (leak - 1)),
        )

    def sharp_versions(self, scale: Values) -> list[tuple[Values, Stretch]]:
        """Sharp stretches that stand for its blur under errors of some scale, with weights."""
        if not np.any(self.width):
            return [(1.0, self)]
        # Each further node divides the error by this.
        gain = 1 + 2 * (typical(scale) / np.max(self.width)) ** 2
        count = np.clip(np.ceil(-np.log(_ERROR) / np.log(gain)), _LEAST_NODES, _MOST_NODES)
        nodes, weights = special.roots_hermitenorm(int(np.nan_to_num(count, nan=_LEAST_NODES)))
        weights /= weights.sum()
        return [(w, self.shifted(self.width * node)) for node, w in zip(nodes, weights)]


def typical(scale: Values) -> float:
    """The median scale of some rows, of which any may be missing."""
    known = np.ravel(scale)[np.isfinite(np.ravel(scale))]
    return float(np.median(known)) if len(known) else 1.0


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
    soft: Sequence[Stretch],
    left: Array | None,
    right: Array | None,
    groups: Array | None,
    terms: Mapping[int, Array],
) -> list[Stretch]:
    """The stretches as they act on rows with these limits and groups, the innermost first.

    ``terms`` are those of the moving ends, by side.
    """
    merged = []
    for positions in sorted(alike(soft), key=lambda positions: _rank(soft[positions[0]], soft)):
        stretch = first = soft[positions[0]]
        if first.groups:
            stretch = _by_group([soft[j] for j in positions], np.asarray(groups))
        if first.at_row_limits:
            own = left if first.side < 0 else right
            if own is None:  # Rows that are predicted without their limits have none to leak.
                continue
            own = sum(map(np.multiply, first.shift, terms.get(first.side, ())), own)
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
    indices = {name: index for stretch in stretches for name, index in stretch.indices.items()}
    return Stretch(side, indices=indices, **numbers)


def _in_turn(soft: Sequence[Stretch]) -> list[list[Stretch]]:
    """The ends of each side, and each gap alone. A row that escapes one end meets the next."""
    sides = [[s for s in soft if s.side == side] for side in (-1, 1)]
    return [*filter(None, sides), *([s] for s in soft if not s.side)]


def _shares(soft: Sequence[Stretch]) -> Iterator[list[tuple[Values, Stretch | None]]]:
    """For each side and each gap, the share of the rows that each of its cuts applies to.

    None is no cut at all.
    """
    for stretches in _in_turn(soft):
        shares: list[tuple[Values, Stretch | None]] = []
        escaped: Values = 1.0
        for stretch in stretches:
            shares.append((escaped * (1 - stretch.leak), stretch))
            escaped = escaped * stretch.leak
        yield [*shares, (escaped, None)] if np.any(escaped) else shares


def passing(soft: Sequence[Stretch], y: Values) -> Jet:
    """The log chance that a response gets past stretches that were made ``for_rows``."""
    total = Jet(np.zeros(np.shape(y)))
    with np.errstate(all="ignore"):
        for stretches in _in_turn(soft):
            further = Jet(0.0)
            for stretch in reversed(stretches):
                own = stretch.log_pass(y)
                if np.any(stretch.leak):
                    meets, escapes = stretch.log_shares()
                    own = (meets + own).logaddexp(escapes + further)
                further = own
            total += further
    return total


def log_survival(soft: Sequence[Stretch], y: Values) -> Array:
    """The same without derivatives."""
    return passing(soft, y).value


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


def sharp_parts(
    soft: Sequence[Stretch], ends: Ends, scale: Values
) -> list[tuple[Values, Ends]]:
    """Some intervals within such stretches, as a weighted average of sharp sets."""
    choices = [
        [
            (share * weight, cut)
            for share, stretch in shares
            for weight, cut in (
                [(1.0, None)] if stretch is None else stretch.sharp_versions(scale)
            )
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
