"""What a model with fixed effects needs of its regressors."""

from __future__ import annotations

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.likelihood.basis import CollinearError, whiten

# Variation within groups that is a smaller share than this of a column's size is rounding.
_ROUNDING = 1e-11


def with_constant(exog: Array, names: list[str] | None) -> tuple[Array, list[str] | None]:
    """The regressors with a constant, which set learning needs and the results leave out."""
    if (exog == exog[:1]).all(axis=0).any():
        return exog, names
    return np.column_stack([np.ones(len(exog)), exog]), names and ["const", *names]


def check_within(exog: Array, names: list[str], groups: Array) -> None:
    """Raise for a regressor whose coefficient the fixed effects leave undefined."""
    one_row = np.zeros(groups.max() + 1, dtype=int)
    one_row[groups] = np.arange(len(groups))
    changes, sizes = exog - exog[one_row][groups], np.abs(exog[one_row]).max(axis=0)
    varies = np.maximum(changes.max(axis=0), -changes.min(axis=0)) > _ROUNDING * sizes
    fixed = [names[j] for j in np.flatnonzero(~varies) if np.ptp(exog[:, j])]
    if fixed:
        raise ValueError(
            f"{messages.listing(fixed)} {'does' if len(fixed) == 1 else 'do'} not vary within "
            "the groups of absorb, so the fixed effects already hold that. Remove it from the "
            "regressors; its interaction with one that varies can stay."
        )
    if not varies.any():
        raise ValueError("absorb needs a regressor that varies within its groups.")
    try:
        whiten(changes[:, varies])
    except CollinearError as error:
        kept = np.array(names)[varies].tolist()
        others = messages.listing([kept[j] for j in error.others])
        raise ValueError(
            f"Within the groups of absorb, {kept[error.column]!r} is a linear combination of "
            f"{others}, as age is of the year. Remove one of them."
        ) from None
