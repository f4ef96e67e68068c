"""Averages of predictions and of their changes, each with its gradient.

A prediction depends on the regressors only through a few indices, and an effect changes only a
few regressors. So the work for one effect does not grow with the number of regressors, but for
one product of matrices that all the effects share.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncmodels import size
from truncmodels._typing import Array, Values
from truncmodels.covariance.influence import by_cluster
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.shift import Shifts
from truncmodels.postestimation.predictor import NO_MEAN, Located, Predictor, Slopes


class Comparison(NamedTuple):
    """The effects of one variable.

    Attributes
    ----------
    start : Shifts
        From the rows as they are set, to where all its effects are measured from.
    steps : dict
        From there to where each effect ends, by the effect's name.
    multiple : float or ndarray
        What each row's change in the prediction is multiplied by.
    """

    start: Shifts
    steps: Mapping[str, Shifts]
    multiple: Values = 1.0


class Groups:
    """The group of each row, numbered from zero, and the row's share of its group's weight."""

    def __init__(self, codes: Array, weights: Array) -> None:
        totals = np.bincount(codes, weights)
        self.codes, self.count, self.shares = codes, len(totals), weights / totals[codes]

    @cached_property
    def _members(self) -> list[Array]:
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])

    def sums(self, values: Array) -> Array:
        """The (groups, k) sums of (k, rows) values."""
        if self.count == 1:
            return values.sum(axis=1)[None]
        return by_cluster(values, self.codes, self.count).reshape(-1, self.count).T

    def products(self, left: Array, right: Array) -> Array:
        """Each group's ``left @ right.T``, by whichever loop is the shorter."""
        if self.count == 1:
            return (left @ right.T)[None]
        if self.count < len(left) * len(right):
            return np.array([left[:, rows] @ right[:, rows].T for rows in self._members])
        return np.stack([self.sums(right * row) for row in left], axis=1)


def _expanded(predictor: Predictor, at: Located, logged: str = "") -> tuple[Array, Slopes]:
    """Each row's prediction and its slopes; those of its log for the method ``logged``."""
    value = predictor.value_at(at)
    if np.isinf(value).any():
        raise ValueError(NO_MEAN)
    slopes = predictor.slopes_at(at)
    if not logged:
        return value, slopes
    if (value <= 0).any():
        raise ValueError(
            f"method={logged!r} takes the log of the prediction, which is as low as "
            f"{value.min():g}. Use method='dydx'."
        )
    of_indices = {name: slope / value for name, slope in slopes.of_indices.items()}
    return np.log(value), Slopes(of_indices, slopes.of_common / value)


def average(predictor: Predictor, rows: Regressors, groups: Groups) -> tuple[Array, Array]:
    """Each group's (groups, 1) mean prediction, and its (groups, 1, parameters) gradient."""
    at = predictor.locate(rows)
    value, slopes = _expanded(predictor, at)
    gradient = groups.sums(slopes.of_common * groups.shares) @ predictor.common_axes
    for name, slope in slopes.of_indices.items():
        products = groups.products((slope * groups.shares)[None], at.rows.designs[name])
        gradient[:, predictor.places[name]] += products[:, 0]
    return groups.sums((value * groups.shares)[None]), gradient[:, None]


def average_effects(
    predictor: Predictor,
    rows: Regressors,
    comparisons: Iterable[Comparison],
    groups: Groups,
    logged: str,
) -> tuple[list[str], Array, Array]:
    """The effects' names, their (groups, effects) means, and the gradient of each."""
    at, places = predictor.locate(rows), predictor.places
    names: list[str] = []
    values, gradients = [], []
    # For each equation and effect, how much each row's slope in that index changes.
    changes: dict[str, list[Array]] = {name: [] for name in places}
    for comparison in comparisons:
        first, count = len(names), len(comparison.steps)
        names += comparison.steps
        size.check_margins(groups.count * len(names), len(predictor.model.cov))
        weights = groups.shares * comparison.multiple
        start, to_start = predictor.shifted(at, comparison.start)
        before, old = _expanded(predictor, start, logged)
        gradient = np.empty((groups.count, count, len(predictor.model.cov)))
        for j, step in enumerate(comparison.steps.values()):
            end, to_end = predictor.shifted(start, step)
            after, new = _expanded(predictor, end, logged)
            values.append(groups.sums(((after - before) * weights)[None]))
            common = groups.sums((new.of_common - old.of_common) * weights)
            gradient[:, j] = common @ predictor.common_axes
            for name, slope in new.of_indices.items():
                changes[name].append((slope - old.of_indices[name]) * weights)
            for name, shift in to_end.items():
                moved = groups.products((new.of_indices[name] * weights)[None], shift.amounts)
                gradient[:, j, places[name]] += moved[:, 0] @ shift.axes.T
        for name, shift in to_start.items():
            moved = groups.products(np.array(changes[name][first:]), shift.amounts)
            gradient[:, :, places[name]] += moved @ shift.axes.T
        gradients.append(gradient)
    if not names:
        raise ValueError("The model has no regressor that varies, so no marginal effect.")
    gradient = np.concatenate(gradients, axis=1)
    for name, place in places.items():
        gradient[:, :, place] += groups.products(
            np.array(changes.pop(name)), at.rows.designs[name]
        )
    return names, np.hstack(values), gradient
