"""Known limits: whether the rows obey them, and where rounding puts them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.design import messages
from truncmodels.exceptions import DataWarning, warn
from truncmodels.likelihood.survival_set import Support, SurvivalSet, inside

# How far from a grid point, in steps, a value may lie: float32 stays within it.
_GRID_TOLERANCE = 0.01
# A row this near a limit, relatively, is on it but for float32's rounding.
_FLOAT32_TOLERANCE = 2.0**-23


@dataclass(frozen=True)
class Grid:
    """The values ``origin + k * step`` in which a response is recorded.

    ``strict`` means that rows on a limit were dropped.
    """

    step: float
    origin: float
    strict: bool

    @classmethod
    def of(cls, y: Array, name: str, step: float, strict: bool) -> Grid:
        """The grid with this step that holds most of the responses."""
        values, counts = np.unique(y, return_counts=True)
        origin = float(values[counts.argmax()])
        steps = (values - origin) / step
        off = np.abs(steps - steps.round()) > _GRID_TOLERANCE
        if counts[off].sum() > len(y) / 2:
            raise ValueError(
                f"rounding={step:g}, but most values of {name!r}, such as {origin:g} and "
                f"{values[off][0]:g}, are not a whole number of steps apart. The step is on "
                "the scale of the formula's response; for a transformed or unevenly rounded "
                "one leave rounding='auto'."
            )
        return cls(step, origin, strict)

    def cell_edge(self, limit: Values, side: int) -> Values:
        """The outer edge of the last cell within a left (-1) or right (1) limit."""
        slack = -_GRID_TOLERANCE if self.strict else _GRID_TOLERANCE
        cells = np.floor(side * (limit - self.origin) / self.step + slack)
        return self.origin + side * (cells + 0.5) * self.step

    def widen(self, support: Support) -> Support:
        """A support with every limit on the edge of its last cell."""
        edges = [(self.cell_edge(a, -1), self.cell_edge(b, 1)) for a, b in support.common]
        return Support(
            SurvivalSet([(a, b) for a, b in edges if a < b]),
            None if support.left is None else self.cell_edge(support.left, -1),
            None if support.right is None else self.cell_edge(support.right, 1),
        )


def check_order(support: Support, labels: Array) -> None:
    """Raise if a row's left limit is not below its right one."""
    if not support.per_row:
        return
    lowest, highest = support.common.intervals.ravel()[[0, -1]]
    left, right = np.broadcast_arrays(
        lowest if support.left is None else support.left,
        highest if support.right is None else support.right,
    )
    bad = np.flatnonzero(left >= right)
    if len(bad):
        raise ValueError(
            f"left must be below right, but is not in {messages.rows(len(bad))}: row "
            f"{messages.plain(labels[bad[0]])!r} has left={left[bad[0]]:g} and "
            f"right={right[bad[0]]:g}."
        )


def snap_to_limits(y: Array, support: Support) -> Array:
    """Put float32 responses that stand for a limit exactly on it."""
    with np.errstate(over="ignore"):
        if y[0] != np.float32(y[0]) or (y != y.astype(np.float32)).any():
            return y
    for end in (end for interval in support.ends() for end in interval):
        close = np.abs(y - end) <= _FLOAT32_TOLERANCE * np.abs(y)
        # Large whole numbers are exact, however close to the limit.
        y = np.where(close & (y != y.round()), end, y)
    return y


def rows_inside(
    y: Array, name: str, support: Support, drop_outside: bool, levels: Array | None
) -> Array:
    """Which rows to keep; raises if some are outside and may not be dropped.

    ``levels`` is the variable that the response is a transformation of, if any.
    """
    ends = support.ends()
    kept = inside(ends, y, strictly=drop_outside)
    hint = ""
    if levels is not None and _stated_in_levels(y, levels, support):
        hint = (
            f"The limits apply to {name!r} as the formula computes it, which runs from "
            f"{y.min():.4g} to {y.max():.4g}, but they look like values before the "
            "transformation. Transform them too, as in left=np.log(500)."
        )
    if not kept.any() or not (drop_outside or kept.all()):
        where = "their limits" if support.per_row else f"the set {support.common}"
        remedy = "Correct the limits, or pass drop_outside=True to leave those rows out."
        raise ValueError(
            f"{messages.rows((~kept).sum())} of {len(y):,} have {name!r} outside "
            f"{where}, such as {float(y[~kept][0])!r}. "
            + (hint or (remedy if kept.any() else "No row is left; check the limits."))
        )
    if hint:
        warn(hint, DataWarning)
    return kept


def _stated_in_levels(y: Array, levels: Array, support: Support) -> bool:
    """Whether some limit borders the untransformed values and not the response."""

    def remoteness(values: Array, end: Values) -> float:
        beyond = max(np.min(values - end), np.min(end - values), 0)
        return float(beyond / (np.std(values) or 1))

    for side, end in ((s, e) for i in support.ends() for s, e in zip((-1, 1), i)):
        if not np.isfinite(end).any():
            continue
        obeyed = np.mean(side * (end - levels) >= 0), np.mean(side * (end - y) >= 0)
        far = remoteness(y, end)
        if far > 1 and remoteness(levels, end) < far / 2:
            return True
        if obeyed[0] > 0.5 and obeyed[1] < obeyed[0] / 4 and remoteness(levels, end) < 1:
            return True
    return False
