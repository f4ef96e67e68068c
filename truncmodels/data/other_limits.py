"""Rows under other limits than those that they were fitted with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet

#: The roles of the limits that truncate, and of those that censor.
TRUNCATING = ("left", "right")
CENSORING = ("left_cap", "right_cap")


def with_limits(rows: Regressors, limits: Mapping[str, Array], spec: ModelSpec) -> Regressors:
    """The rows with some limits replaced, by role. The other ends and any gaps stay.

    The limits are in the response's own units. A row whose limit is NaN gets NaN regressors.
    """
    given = Support(left=limits.get("left"), right=limits.get("right"))
    if spec.grid is not None:
        given = spec.grid.widen(given)
    caps = limits.get("left_cap", -np.inf), limits.get("right_cap", np.inf)
    new = replace(rows, support=given, caps=caps).transformed(spec.errors.transformation)
    if limits.keys() & CENSORING:
        fitted = rows.caps or (-np.inf, np.inf)
        left, right = (
            own if role in limits else old
            for role, own, old in zip(CENSORING, new.caps or caps, fitted)
        )
        if np.any(left >= right):
            raise ValueError(
                "In every row, the left censoring limit must be below the right one. A side "
                "that you do not give keeps its fitted limit."
            )
        rows = replace(rows, caps=(left, right))
    support = rows.support
    if "left" in limits:
        support = replace(_opened(support, -1), left=new.support.left)
    if "right" in limits:
        support = replace(_opened(support, 1), right=new.support.right)
    if np.logical_and.reduce([np.greater_equal(a, b) for a, b in support.ends()]).any():
        raise ValueError(
            "These limits leave no response with which a row could be seen. A side that you "
            "do not give keeps its fitted limit."
        )
    blank = np.logical_or.reduce([np.isnan(values) for values in limits.values()])
    return replace(rows, support=support, design=np.where(blank, np.nan, rows.design))


def _opened(support: Support, side: int) -> Support:
    """The support without its outer end on one side."""
    fitted = (s for s in support.soft if not s.at_row_limits or side in support.terms)
    if any(stretch.side == side for stretch in fitted):
        raise ValueError(
            f"The fit's {'left' if side < 0 else 'right'} end is blurred or lets rows through, "
            "and the data does not say what would happen at another limit. For a sharp range, "
            "use between=(lower, upper)."
        )

    support = support.along(pair for pair in support.moving if pair[0].side != side)

    def opened(survival_set: SurvivalSet) -> SurvivalSet:
        ends = survival_set.intervals.copy()
        ends[(0, 0) if side < 0 else (-1, 1)] = side * np.inf
        return SurvivalSet(ends)

    group_sets = tuple(map(opened, support.group_sets))
    return replace(support, common=opened(support.common), group_sets=group_sets)
