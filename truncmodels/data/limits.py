"""Known limits, and whether the rows obey them."""

from __future__ import annotations

from typing import Any

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array, Ends, Values
from truncmodels.exceptions import DataWarning, warn
from truncmodels.likelihood.support import Support, take
from truncmodels.likelihood.survival_set import inside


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


def rows_inside(
    y: Array,
    name: str,
    index: Any,
    support: Support,
    drop_outside: bool,
    leaky: bool,
    levels: Array | None,
) -> Array:
    """Which rows are inside; raises if some are not, and may neither leak nor be dropped.

    ``levels`` is the variable that the response is a transformation of, if any.
    """
    ends = support.ends()
    kept = inside(ends, y, strictly=drop_outside)
    hint = ""
    if levels is not None and support.units is None and _stated_in_levels(y, levels, ends):
        hint = (
            f"The limits apply to {name!r} as the formula computes it, which runs from "
            f"{y.min():.4g} to {y.max():.4g}, but they look like values before the "
            "transformation. Transform them too, as in left=np.log(500)."
        )
    if not kept.any() or not (drop_outside or leaky or kept.all()):
        where = "their limits" if support.per_row else f"the set {support.common}"
        remedy = "Correct the limits, or pass drop_outside=True to leave those rows out."
        if not kept.any():
            remedy = "No row is left; check the limits."
        if leaky:
            remedy = "So nothing shows what share gets through. Check the limits, or drop them."
        words = repr(name)
        if support.units is not None:
            y, words = y / support.units, f"the z of {name!r}"
            remedy += " If some such rows get published, pass edges='leaky'." * bool(kept.any())
        raise ValueError(
            f"{messages.rows((~kept).sum())} of {len(y):,} have {words} outside "
            f"{where}, such as {float(y[~kept][0])!r} in the row labelled "
            f"{messages.plain(index[~kept][0])!r}. " + (hint or remedy)
        )
    if hint:
        warn(hint, DataWarning)
    return kept


def _stated_in_levels(y: Array, levels: Array, ends: Ends) -> bool:
    """Whether some limit borders the untransformed values and not the response."""

    known = np.isfinite(levels)
    y, levels = y[known], levels[known]

    def remoteness(values: Array, end: Values) -> float:
        beyond = max(np.min(values - end), np.min(end - values), 0)
        return float(beyond / (np.std(values) or 1))

    for side, end in (
        (s, take(e, known) if np.ndim(e) else e) for i in ends for s, e in zip((-1, 1), i)
    ):
        if not np.isfinite(end).any():
            continue
        obeyed = np.mean(side * (end - levels) >= 0), np.mean(side * (end - y) >= 0)
        far = remoteness(y, end)
        if far > 1 and remoteness(levels, end) < far / 2:
            return True
        if obeyed[0] > 0.5 and obeyed[1] < obeyed[0] / 4 and remoteness(levels, end) < 1:
            return True
    return False
