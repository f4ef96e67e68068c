"""Which responses each row could have been recorded with."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from truncmodels._typing import Array, Ends, Rows, Values
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.lines import LimitTerms, Line
from truncmodels.likelihood.stretches import Stretch, for_rows
from truncmodels.likelihood.survival_set import WHOLE_LINE, SurvivalSet, cuts
from truncmodels.likelihood.transformation import Transformation


@dataclass(frozen=True)
class SetSearch:
    """What to look for.

    Attributes
    ----------
    rounding : float, optional
        The response's step, 0 for none, or None to detect it.
    edges : {"auto", "sharp", "soft", "leaky"}
        As in ``TruncatedOLS``.
    terms : LimitTerms, optional
        What an end may move with.
    """

    left: bool = False
    right: bool = False
    gaps: bool = False
    max_intervals: int | None = None
    rounding: float | None = None
    edges: str = "auto"
    terms: LimitTerms | None = None

    def __bool__(self) -> bool:
        """Whether any end is placed from the rows."""
        return bool(self.left or self.right or self.gaps or self.edges == "soft")

    @property
    def limits_leak(self) -> bool:
        """Whether rows may lie beyond the limits that were given."""
        return self.edges in ("soft", "leaky")


@dataclass(frozen=True)
class Support:
    """Where each row's response can lie, and how likely it is to be recorded there.

    Attributes
    ----------
    common : SurvivalSet
        The set that holds every row.
    left, right : ndarray, optional
        Each row's own limits.
    soft : tuple of Stretch
        Where the rows are thinned out within those. One that ends at the rows' own limits
        replaces them.
    groups : ndarray, optional
        Each row's position in ``group_sets``, which is empty until those are learned.
    moving : tuple
        Each line that makes ``left`` or ``right``, with the values of its terms in each row.
    curve : Curve, optional
        The known chance of being recorded within the set. It never goes with soft stretches.
    units : ndarray, optional
        Each row's standard error, if the limits are on z. Everything above is then in those
        units, and only ``ends`` and ``stretches`` are in the response's.
    """

    common: SurvivalSet = WHOLE_LINE
    left: Array | None = None
    right: Array | None = None
    soft: tuple[Stretch, ...] = ()
    groups: Array | None = None
    group_sets: tuple[SurvivalSet, ...] = ()
    moving: tuple[tuple[Line, Array], ...] = ()
    curve: Curve | None = None
    units: Array | None = None

    @property
    def is_sharp(self) -> bool:
        """Whether every response within the set is sure to be recorded."""
        return not (self.soft or self.curve)

    @property
    def per_row(self) -> bool:
        """Whether the rows have limits of their own."""
        return self.left is not None or self.right is not None

    @property
    def truncates(self) -> bool:
        """Whether anything is cut at all."""
        sets = (self.common, *self.group_sets)
        return self.per_row or not self.is_sharp or any(s != WHOLE_LINE for s in sets)

    @property
    def has_blur_by_group(self) -> bool:
        """Whether some group has a blurred stretch of its own."""
        return any(stretch.groups and np.any(stretch.width) for stretch in self.soft)

    def cuts(self) -> list[tuple[float, float]]:
        """The ranges outside the common set, then any beyond the rows' own limits, as NaN."""
        own = ((self.left, (-np.inf, np.nan)), (self.right, (np.nan, np.inf)))
        return [*cuts(self.common), *(span for limit, span in own if limit is not None)]

    def ends(self) -> Ends:
        """The sharp intervals of each row; those that a row lacks are empty."""
        if (units := self.units) is not None:
            ends = replace(self, units=None).ends()
            return [(_times(a, units), _times(b, units)) for a, b in ends]
        if not self.group_sets:
            return self.within_limits(list(self.common))
        table = np.empty((max(map(len, self.group_sets)), 2, len(self.group_sets)))
        for j, group_set in enumerate(self.group_sets):
            table[:, :, j] = group_set.intervals[-1, 1]
            table[: len(group_set), :, j] = group_set.intervals
        return self.within_limits([(a, b) for a, b in table[:, :, self.groups]])

    def within_limits(self, ends: Ends) -> Ends:
        """Any intervals, cut back to the per-row limits that are sharp."""
        leaky = {stretch.side for stretch in self.soft if stretch.at_row_limits}
        left = -np.inf if self.left is None or -1 in leaky else self.left
        right = np.inf if self.right is None or 1 in leaky else self.right
        if not (np.ndim(left) or np.ndim(right)):
            return ends
        return [(np.clip(a, left, right), np.clip(b, left, right)) for a, b in ends]

    def stretches(self) -> list[Stretch]:
        """The soft ones, with each row's own limit and its group's numbers filled in."""
        soft = for_rows(self.soft, self.left, self.right, self.groups, self.terms)
        if (units := self.units) is None:
            return soft
        lengths = ({**s.ends, "width": s.width} for s in soft)
        return [
            stretch.with_numbers({name: _times(value, units) for name, value in own.items()})
            for stretch, own in zip(soft, lengths)
        ]

    @property
    def terms(self) -> dict[int, Array]:
        """Those of each moving end, by its side."""
        return {line.side: terms for line, terms in self.moving}

    def along(self, moving: Iterable[tuple[Line, Array]]) -> Support:
        """The same with these lines and values of their terms, in place of any others."""
        moving = tuple(moving)
        limits: dict[str, Any] = {line.keyword: None for line, _ in self.moving}
        limits |= {line.keyword: line.coefficients @ terms for line, terms in moving}
        return replace(self, moving=moving, **limits) if limits else self

    def transformed(self, transformation: Transformation) -> Support:
        """Given limits, on the errors' scale."""
        ends = transformation.forward(self.common.intervals)
        return replace(
            self,
            common=SurvivalSet(ends[ends[:, 0] < ends[:, 1]]),
            left=transformation.forward(self.left),
            right=transformation.forward(self.right),
        )

    def take(self, rows: Rows) -> Support:
        """The support of some of the rows."""
        if not self.per_row and self.groups is None and self.units is None:
            return self
        own = {n: take(getattr(self, n), rows) for n in ("left", "right", "groups", "units")}
        moving = tuple((line, take(terms, rows)) for line, terms in self.moving)
        return replace(self, moving=moving, **own)


@dataclass(frozen=True)
class RowIntervals(Support):
    """That of rows which each have their own ``intervals``, as (intervals, 2, rows)."""

    intervals: Array = field(default_factory=lambda: np.empty((0, 2, 0)))

    @property
    def per_row(self) -> bool:
        return True

    def ends(self) -> Ends:
        if self.common == WHOLE_LINE:
            return [(lower, upper) for lower, upper in self.intervals]
        return super().ends()

    def within_limits(self, ends: Ends) -> Ends:
        return [(np.clip(a, *own), np.clip(b, *own)) for own in self.intervals for a, b in ends]

    def take(self, rows: Rows) -> Support:
        return replace(self, intervals=take(self.intervals, rows))


def _times(length: Values, units: Array) -> Values:
    """Zero and an open end stay single numbers, which the likelihood can skip."""
    return length if np.ndim(length) == 0 and abs(length) in (0, np.inf) else length * units


def take(values: Array | None, rows: Rows) -> Any:
    """Select along the last axis of an optional array."""
    if values is None:
        return None
    if isinstance(rows, slice):
        return values[..., rows]
    # Indexing would return a design in column order, which slows every pass over it.
    return values.compress(rows, -1) if rows.dtype == bool else values.take(rows, -1)
