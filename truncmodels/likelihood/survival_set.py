"""The set of responses for which a row is observed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from truncmodels._typing import Array, Ends, Values


class SurvivalSet:
    """An immutable union of closed intervals.

    Parameters
    ----------
    intervals : iterable of (lower, upper) pairs
        In any order; those that overlap or touch are merged. An open end is
        ``inf``, ``-inf`` or ``None``.

    Examples
    --------
    >>> print(SurvivalSet([(1.5, None), (None, 0)]))
    (-inf, 0.00] U [1.50, inf)
    """

    __slots__ = ("_pairs",)
    _pairs: tuple[tuple[float, float], ...]

    def __init__(self, intervals: Iterable[Any]) -> None:
        merged: list[tuple[float, float]] = []
        for lower, upper in sorted(_read_pairs(intervals)):
            if merged and lower <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(upper, merged[-1][1]))
            else:
                merged.append((lower, upper))
        object.__setattr__(self, "_pairs", tuple(merged))

    @property
    def intervals(self) -> Array:
        """The ends, as a read-only (k, 2) array with ``inf`` for open ones."""
        ends = np.array(self._pairs)
        ends.flags.writeable = False
        return ends

    def contains(self, values: ArrayLike) -> Array:
        """Whether each value lies in the set. Ends count as inside.

        Parameters
        ----------
        values : array_like
            Responses.

        Returns
        -------
        ndarray of bool
            Shaped like ``values``.
        """
        return inside(self._pairs, np.asarray(values, dtype=float))

    def __contains__(self, value: float) -> bool:
        return bool(self.contains(value))

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return iter(self._pairs)

    def __len__(self) -> int:
        return len(self._pairs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SurvivalSet) and self._pairs == other._pairs

    def __hash__(self) -> int:
        return hash(self._pairs)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A SurvivalSet cannot be changed; make a new one.")

    def __reduce__(self) -> tuple[Any, ...]:
        return SurvivalSet, (self._pairs,)

    def __repr__(self) -> str:
        return f"SurvivalSet({list(self._pairs)})"

    def __str__(self) -> str:
        return self._written(distinguishing_format(self.intervals.ravel()))

    def _written(self, spec: str) -> str:
        return " U ".join(
            ("(-inf" if lower == -np.inf else f"[{format_end(lower, spec)}")
            + (", inf)" if upper == np.inf else f", {format_end(upper, spec)}]")
            for lower, upper in self
        )


class WithinRowLimits(SurvivalSet):
    """The common set of a fit whose rows also have limits of their own."""

    __slots__ = ()

    def __str__(self) -> str:
        common = "" if self == WHOLE_LINE else f" and {super().__str__()}"
        return f"varies by row, within per-row limits{common}"

    def __repr__(self) -> str:
        return f"<SurvivalSet: {self}>"


def side_by_side(*sets: SurvivalSet) -> list[str]:
    """Some sets as text, with enough digits to tell them apart."""
    spec = distinguishing_format(np.vstack([each.intervals for each in sets]).ravel())
    return [each._written(spec) for each in sets]


def _read_pairs(intervals: Iterable[Any]) -> list[tuple[float, float]]:
    try:
        pairs = [
            (-np.inf if a is None else float(a), np.inf if b is None else float(b))
            for a, b in intervals
        ]
    except (TypeError, ValueError):
        raise ValueError(
            f"survival_set={intervals!r} is not a list of (lower, upper) pairs of "
            "numbers. Write it as [(-np.inf, 0), (1.5, np.inf)], or [(0, 5)] for one."
        ) from None
    if not pairs:
        raise ValueError("survival_set is empty; give at least one interval.")
    for lower, upper in pairs:
        if not lower < upper:
            raise ValueError(
                f"survival_set has the interval ({lower:g}, {upper:g}); each lower "
                "end must be a number below its upper end."
            )
    return pairs


def distinguishing_format(values: Array, decimals: int = 2, at_least: int = 0) -> str:
    """The shortest format that keeps the finite values, and zero, apart.

    Without an exponent it has ``at_least`` some decimals.
    """
    finite = np.unique(values[np.isfinite(values)])
    largest = np.abs(finite).max(initial=0)
    kind = "e" if 0 < largest < 1e-3 or largest >= 1e12 else "f"
    if kind == "f" and 0 < largest < 0.1:
        decimals += 2
    for digits in range(max(decimals, min(at_least, 16) if kind == "f" else 0), 17):
        if len({float(f"{v:.{digits}{kind}}") for v in finite}) == len(finite):
            break
    return f".{digits}{kind}"


def format_end(value: float, spec: str) -> str:
    """A number in a format, without the sign of a value that rounds to zero."""
    return format(value if float(format(value, spec)) else 0.0, spec)


def inside(ends: Ends, values: Values, *, strictly: bool = False) -> Array:
    """Whether each value lies in one of the intervals."""
    below = np.less if strictly else np.less_equal
    within = np.zeros(np.shape(values), dtype=bool)
    for lower, upper in ends:
        within = within | (below(lower, values) & below(values, upper))
    return within


def complement(ends: Ends) -> list[tuple[Values, Values]]:
    """The intervals left out, from ``-inf`` to ``inf``; some may be empty."""
    lowers = [-np.inf, *(upper for _, upper in ends)]
    uppers = [*(lower for lower, _ in ends), np.inf]
    return list(zip(lowers, uppers))


def cuts(survival_set: SurvivalSet) -> list[tuple[float, float]]:
    """The stretches that a set leaves out."""
    return [(a, b) for a, b in complement(list(survival_set)) if a < b]


def filled(survival_set: SurvivalSet, lower: float, upper: float) -> SurvivalSet:
    """A set with a stretch added to it."""
    return SurvivalSet([*survival_set, (lower, upper)])


def clipped(ends: Ends, left: Values, right: Values) -> Ends:
    """The parts of some intervals between two limits."""
    parts = [(np.maximum(a, left), np.minimum(b, right)) for a, b in ends]
    # An empty interval has equal ends, and an open one stays a plain infinity.
    return [(a, b if np.all(b == np.inf) else np.maximum(a, b)) for a, b in parts]


def subtract(ends: Ends, lower: float, upper: float) -> list[tuple[float, float]]:
    """Common intervals without the stretch from ``lower`` to ``upper``."""
    if not lower < upper:
        return list(ends)
    parts = [p for a, b in ends for p in ((a, min(b, lower)), (max(a, upper), b))]
    return [(a, b) for a, b in parts if a < b]


WHOLE_LINE = SurvivalSet([(-np.inf, np.inf)])
