"""Reasons why a sample cannot be fitted."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.data.formula import factors
from truncmodels.exceptions import DataWarning, warn
from truncmodels.likelihood.basis import Basis, CollinearError, whiten
from truncmodels.likelihood.sample import Sample

# Residuals this small beside the response are rounding error.
_PERFECT_FIT = 64 * np.finfo(float).eps
# Squares of numbers beyond this, or below its inverse, leave the range of a float.
_LARGEST_VALUE = 1e140
_VARIANCE = re.compile(r"vi?|(.*[_. ])?var(iances?)?([_. ].*)?", re.IGNORECASE)


def default_names(exog: Array) -> list[str]:
    """statsmodels' names for unnamed columns: ``const``, ``x1``, ``x2``, ..."""
    names = [f"x{j + 1}" for j in range(exog.shape[1])]
    for j in np.flatnonzero((exog[:64] == exog[0]).all(axis=0)):
        if (exog[:, j] == exog[0, j]).all():
            return [*names[:j], "const", *names[j:-1]]
    return names


def response_values(values: Any, name: str) -> Array:
    """The response as floats, unless it is categorical."""
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) == 1:
        column = values if np.ma.isMaskedArray(values) else pd.Series(values, copy=False)
        if column.dtype.kind in "fiu":
            return columns.numbers(column, name)
        present = np.flatnonzero(~columns.is_missing(column))
        if columns.plain_column(column, name, present).dtype.kind in "fi":
            return columns.numbers(column, name)
    raise ValueError(
        f"The response {name!r} is categorical or not a single column of numbers. "
        "Truncated regression needs a continuous response; for categories use a logit "
        "or probit model, and convert dates or labelled numbers first."
    )


def check_response(y: Array, name: str, nobs: float, k: int, parameters: int) -> None:
    """Raise if there is too little to estimate from."""
    if nobs <= parameters or len(y) < k:
        raise ValueError(
            f"Too few rows: {len(y)} can be used, for {parameters} parameters. There "
            "must be more rows than parameters; use fewer regressors or categories."
        )
    lowest = np.nanmin(y)
    highest = np.nanmax(y)
    if lowest == highest:
        raise ValueError(
            f"The response {name!r} is constant ({lowest:g}), so there is nothing to "
            "explain. Check the column and any subset."
        )
    _check_magnitude(np.array([max(-lowest, highest)]), [name])


def check_rows(rows: int, columns: int, purpose: str) -> None:
    """Raise if an equation that only some rows are in has too few of them."""
    if rows <= columns:
        raise ValueError(
            f"Too few rows: {rows} can be used{purpose}, which have {columns} coefficients. "
            "Use fewer regressors or categories."
        )


def _check_magnitude(sizes: Array, names: list[str]) -> None:
    for value, name in zip(sizes, names):
        if value > _LARGEST_VALUE or 0 < value < 1 / _LARGEST_VALUE:
            raise ValueError(
                f"{name!r} has values of size {value:.1e}, too extreme to square. "
                "Rescale it, or look for a code that stands for a missing value."
            )


def check_noise(y: Array, name: str, deviation: float) -> None:
    """Raise if the regressors explain the response exactly, leaving no ``deviation``."""
    if deviation <= _PERFECT_FIT * np.nanmax(np.abs(y)):
        raise ValueError(
            f"The regressors explain {name!r} exactly, so sigma is 0 and the likelihood "
            "has no maximum. Remove the regressor that the response is computed from."
        )


def check_sigma(option: str, sigma: Array, labels: Any) -> None:
    """Raise unless each known error scale is positive and finite; NaN passes."""
    bad = (sigma <= 0) | np.isinf(sigma)
    if bad.any():
        raise ValueError(
            f"{option} must be positive and finite, but row "
            f"{messages.plain(labels[bad][0])!r} has {sigma[bad][0]:g} "
            f"({messages.rows(bad.sum())} in all)."
        )


def check_not_variance(given: Any) -> None:
    """Warn of a ``response_se`` that is named like a variance. A fit cannot tell."""
    name = given if isinstance(given, str) else getattr(given, "name", None)
    if isinstance(name, str) and _VARIANCE.fullmatch(name):
        warn(
            f"response_se must be standard errors, but {name!r} sounds like their squares. If "
            f"it is, pass np.sqrt(data[{name!r}]).rename('se').",
            DataWarning,
        )


def check_weights(option: str, weights: Array, labels: Any) -> None:
    """Raise for weights that are negative, infinite, all zero, or fractional counts."""
    columns.check_finite(weights[:, None], [option], labels)
    problems = [(weights < 0, "must not be negative")]
    if option == "freq_weights":
        fractional = weights != weights.round()
        problems.append((fractional, "must be whole numbers (else use sample_weights)"))
    for bad, rule in problems:
        if bad.any():
            raise ValueError(
                f"{option} {rule}, but row {messages.plain(labels[bad][0])!r} has "
                f"{weights[bad][0]:g} ({messages.rows(bad.sum())} in all)."
            )
    if not weights.any():
        raise ValueError(f"{option} is zero in every row.")


def check_row_aware(codes: list[str], dropping: Any) -> None:
    """Raise for a lag or a fill that dropped rows would silently change."""
    for code in codes:
        if dropping and factors.read(code).row_aware:
            raise ValueError(
                f"{code!r} depends on other rows or on missing values, and rows are "
                "dropped before the formula is evaluated. Compute it as a column first."
            )


def whiten_named(
    exog: Array, names: list[str], labels: Any, role: str = ""
) -> tuple[Basis, Array]:
    """Whiten a design, naming the columns at fault if that cannot be done."""
    if not names:
        raise ValueError(f"There are no regressors{role}; give at least a constant.")
    try:
        with np.errstate(all="ignore"):
            return whiten(exog)
    except (CollinearError, FloatingPointError, np.linalg.LinAlgError) as error:
        columns.check_finite(exog, names, labels)
        _check_magnitude(np.abs(exog).max(axis=0), names)
        if not isinstance(error, CollinearError):
            raise
        name = names[error.column]
        others = [names[j] for j in error.others]
        cause = f"is a linear combination of {messages.listing(others)}"
        if not others:
            cause = "is zero in every row used, as for a category with no rows"
        raise ValueError(
            f"The regressors{role} are collinear: {name!r} {cause}. Remove it, or merge "
            "the categories."
        ) from None


def whole_groups(sample: Sample, clusters: Array | None, option: str) -> Array | None:
    """The clusters of a panel: its groups, or any that hold whole groups."""
    if clusters is None or sample.panel is None:
        return sample.panel
    one_row = np.zeros(sample.panel.max() + 1, dtype=int)
    one_row[sample.panel] = np.arange(len(sample))
    if (clusters[..., one_row[sample.panel]] != clusters).any():
        raise ValueError(
            f"groups splits a group of {option}. Each cluster must hold whole groups; leave "
            f"groups out to cluster by those of {option}."
        )
    return clusters
