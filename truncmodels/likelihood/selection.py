"""Which responses each row could have been recorded with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from truncmodels._typing import Array, Ends, Rows
from truncmodels.likelihood.survival_set import WHOLE_LINE, SurvivalSet


@dataclass(frozen=True)
class SetSearch:
    """What to look for. ``rounding`` is a step, 0 for none, or None to detect it."""

    left: bool = False
    right: bool = False
    gaps: bool = False
    max_intervals: int | None = None
    rounding: float | None = None

    def __bool__(self) -> bool:
        return self.left or self.right or self.gaps


@dataclass(frozen=True)
class Support:
    """Where each row's response can lie: a common set within per-row limits."""

    common: SurvivalSet = WHOLE_LINE
    left: Array | None = None
    right: Array | None = None

    @property
    def per_row(self) -> bool:
        """Whether the rows have limits of their own."""
        return self.left is not None or self.right is not None

    @property
    def truncates(self) -> bool:
        """Whether anything is cut at all."""
        return self.per_row or self.common != WHOLE_LINE

    def ends(self) -> Ends:
        """The intervals of each row; those beyond a row's limits are empty."""
        return self.within_limits(list(self.common))

    def within_limits(self, ends: Ends) -> Ends:
        """Any intervals, cut back to the per-row limits."""
        if not self.per_row:
            return ends
        left = -np.inf if self.left is None else self.left
        right = np.inf if self.right is None else self.right
        return [(np.clip(a, left, right), np.clip(b, left, right)) for a, b in ends]

    def take(self, rows: Rows) -> Support:
        """The support of some of the rows."""
        if not self.per_row:
            return self
        return replace(self, left=take(self.left, rows), right=take(self.right, rows))


def take(values: Array | None, rows: Rows) -> Any:
    """Select along the last axis of an optional array."""
    return None if values is None else values[..., rows]
