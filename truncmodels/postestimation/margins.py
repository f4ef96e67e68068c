"""Marginal effects, as average differences between predictions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.likelihood.sample import Regressors
from truncmodels.postestimation.predictor import Predictor

#: dy/dx, and the forms with the log of y ("ey") or of x ("ex") instead.
METHODS = ("dydx", "eyex", "dyex", "eydx")


@dataclass(frozen=True)
class Comparison:
    """The rows before and after one variable moves.

    For a derivative, ``change`` is how far it moved and ``level`` its value.
    """

    name: str
    before: Regressors
    after: Regressors
    change: Values = 1.0
    level: Values = 1.0


def marginal_effects(
    predictor: Predictor, comparisons: Iterable[Comparison], weights: Array, method: str
) -> tuple[list[str], Array, Array]:
    """Names, effects, and each effect's gradient in the working parameters."""

    def outcome(rows: Regressors) -> Array:
        value, gradient = predictor.value(rows), predictor.gradient(rows)
        if not method.startswith("ey"):
            return np.vstack([value, gradient])
        if (value <= 0).any():
            raise ValueError(
                f"method={method!r} takes the log of the prediction, which is as low as "
                f"{value.min():g}. Use method='dydx'."
            )
        return np.vstack([np.log(value), gradient / value])

    names, found = [], []
    for pair in comparisons:
        shares = weights / weights.sum() / pair.change
        if method.endswith("ex"):
            shares = shares * pair.level
        names.append(pair.name)
        found.append((outcome(pair.after) - outcome(pair.before)) @ shares)
    if not names:
        raise ValueError("The model has no regressor that varies, so no marginal effect.")
    return names, np.array(found)[:, 0], np.array(found)[:, 1:]


def averages(
    predictor: Predictor, rows: Regressors, weights: Array, groups: Array
) -> tuple[Array, Array]:
    """Each group's mean prediction, and its gradient in the working parameters."""
    values = np.vstack([predictor.value(rows), predictor.gradient(rows)]) * weights
    means = np.array([np.bincount(groups, row) for row in values]) / np.bincount(
        groups, weights
    )
    return means[0], means[1:].T
