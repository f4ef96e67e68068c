"""Responses that are censored or binned, as bounds for each row, and their checks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.responses import is_whole_line, kinds
from truncmodels.likelihood.survival_set import clipped
from truncmodels.messages import refuse_rows


def check_caps(left: Values, right: Values, labels: Any) -> None:
    """Raise if a row's left cap is not below its right one."""
    if np.ndim(left) or np.ndim(right):
        refuse_rows(left >= right, labels, "left is not below right", "Correct those limits.")


def interval_bounds(lower: Array, upper: Array) -> Array:
    """Two ends as bounds, in which a missing or infinite end is open."""
    return np.array(
        [
            np.where(np.isfinite(lower), lower, -np.inf),
            np.where(np.isfinite(upper), upper, np.inf),
        ]
    )


def typical_values(bounds: Array, ends: Ends, names: list[str], labels: Any) -> Array:
    """A value within each row's bounds, and within the survival set if they overlap it."""
    refuse_rows(
        bounds[0] > bounds[1],
        labels,
        f"The lower end {names[0]!r} is above the upper end {names[1]!r}",
        "Give the lower end first, or correct those rows.",
    )

    def middle(lower: Array, upper: Array) -> Array:
        lower, upper = (
            np.where(np.isinf(lower), upper, lower),
            np.where(np.isinf(upper), lower, upper),
        )
        return lower + (upper - lower) / 2

    values = middle(*bounds)
    for lower, upper in clipped(ends, *bounds):
        with np.errstate(invalid="ignore"):
            values = np.where(lower < upper, middle(lower, upper), values)
    return values


def check_bounds(
    bounds: Array, ends: Ends, name: str, labels: Any, all_may_be_open: bool
) -> None:
    """Raise if the censored rows leave nothing to estimate, or cannot have been seen."""
    of_kind = kinds(bounds)
    one_sided = of_kind["left-censored"].all() or of_kind["right-censored"].all()
    if one_sided or not (all_may_be_open or of_kind["uncensored"].any()):
        raise ValueError(
            f"All {bounds.shape[1]:,} rows of {name!r} are censored, so its level and spread "
            "cannot be estimated. Check that the limit is on the right side, and on the "
            "response's scale."
        )
    if is_whole_line(ends):
        return
    possible = np.logical_or.reduce([lower < upper for lower, upper in clipped(ends, *bounds)])
    refuse_rows(
        ~(possible | of_kind["uncensored"]),
        labels,
        "A censored response lies wholly outside the survival set",
        "A censoring limit must be strictly inside the truncation limits.",
    )


def check_categories(
    faults: Mapping[str, Array], categories: Iterable[tuple[str, pd.Series]]
) -> None:
    """Raise for a category whose rows all have one of the ``faults``."""
    for name, labels in categories:
        codes, levels = pd.factorize(labels)
        for fault, mask in faults.items():
            for j in np.flatnonzero(np.bincount(codes, ~mask) == 0):
                raise ValueError(
                    f"Every row with {name!r} equal to {messages.plain(levels[j])!r} is "
                    f"{fault} ({messages.rows((codes == j).sum())}), so that category's "
                    "coefficient has no finite estimate. Merge it with another, or drop its "
                    "rows."
                )


def dummies(matrix: Array, names: list[str]) -> Iterator[tuple[str, pd.Series]]:
    """The columns that hold only 0 and 1. Their zeros are a category if there is a constant."""
    head = matrix[:: 1 + len(matrix) // 200]
    binary = np.flatnonzero(((head == 0) | (head == 1)).all(axis=0))
    has_constant = any((matrix[:, j] == 1).all() for j in binary)
    for j in binary:
        column = matrix[:, j]
        if has_constant and np.isin(column, (0, 1)).all() and np.ptp(column):
            yield names[j], pd.Series(column.astype(int))
