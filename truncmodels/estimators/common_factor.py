"""Intervals and tests when all the slopes share a doubtful factor.

A cut flattens the slopes by about one factor. Doubt about it widens an interval upwards more
than downwards, and can never change a sign. The truth is taken to be

    estimate - scaled + exp(deviation * u) * (scaled + error * v),

where ``scaled`` is the part of the estimate that the factor multiplies, ``error`` is the rest
of its standard error, and u and v are standard normal. A value's z statistic is the length of
the shortest (u, v) that gives it. An interval holds the values whose z is small enough, so the
two always agree. Without a factor they are Wald's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from truncmodels._typing import Array, Values

_GRID, _ROUNDS = np.linspace(0, 1, 17), 7


def _least(function: Callable[[Array], Array], start: Array, stop: Array) -> Array:
    """The minimum between each start and stop, on ever finer grids."""
    for _ in range(_ROUNDS):
        places = start + np.multiply.outer(_GRID, stop - start)
        values = function(places)
        beside = np.clip(np.add.outer([-1, 1], values.argmin(axis=0)), 0, len(_GRID) - 1)
        start, stop = np.take_along_axis(places, beside, 0)
    return values.min(axis=0)


@dataclass(frozen=True)
class CommonFactor:
    """The ``deviation`` of the factor's log, and the ``scaled`` part of each estimate.

    The standard errors and covariances that the methods take include the factor's doubt.
    """

    deviation: float = 0.0
    scaled: Any = 0.0

    def __bool__(self) -> bool:
        return bool(self.deviation > 0)

    def of(self, gradient: Array) -> CommonFactor:
        """That of some functions of the estimates, each with a row of the gradient."""
        return CommonFactor(self.deviation, gradient @ self.scaled) if self else self

    def cov(self) -> Values:
        """What it adds to the covariance."""
        return self.deviation**2 * np.multiply.outer(self.scaled, self.scaled)

    def _other_errors(self, errors: Array) -> Array:
        return np.sqrt(np.maximum(errors**2 - (self.deviation * self.scaled) ** 2, 1e-300))

    def interval(self, estimates: Array, errors: Array, quantile: float) -> Array:
        """The (estimates, 2) ends at which the z statistic is ``quantile``."""
        if not self:
            return estimates[:, None] + np.multiply.outer(errors, [-quantile, quantile])
        reach, zero = quantile * self._other_errors(errors), np.zeros_like(estimates)

        def lowest(scaled: Array) -> Array:
            def at(angle: Array) -> Array:
                factor = np.exp(self.deviation * quantile * np.cos(angle))
                return factor * (scaled - reach * np.sin(angle)) - scaled

            return _least(at, zero, zero + np.pi)

        return estimates[:, None] + np.column_stack(
            [lowest(self.scaled), -lowest(-self.scaled)]
        )

    def z(self, differences: Array, errors: Array) -> Array:
        """The statistic of each estimate's difference from a value."""
        with np.errstate(all="ignore"):
            if not self:
                return differences / errors
            a, c = np.array([self.scaled, self.scaled - differences]) / self._other_errors(
                errors
            )
            return np.sign(differences) * np.sqrt(self._shortest(a[None], c[None]))

    def chi2(self, differences: Array) -> float:
        """The joint statistic of differences that are uncorrelated, with errors of one."""
        if not self:
            return float(differences @ differences)
        values, vectors = np.linalg.eigh(np.eye(len(differences)) - self.cov())
        whiten = (vectors / np.sqrt(np.maximum(values, 1e-13))).T
        a, c = whiten @ self.scaled, whiten @ (self.scaled - differences)
        with np.errstate(all="ignore"):
            return float(self._shortest(a[:, None], c[:, None])[0])

    def _shortest(self, a: Array, c: Array) -> Array:
        """For each column, the least ``u**2 + |c * exp(-deviation * u) - a|**2``."""
        most, best = np.linalg.norm(c - a, axis=0), (a * c).sum(axis=0) / (c * c).sum(axis=0)
        farthest = np.where(best > 0, -np.log(best) / self.deviation, np.inf).clip(-most, most)

        def at(u: Array) -> Array:
            return u**2 + np.square(c * np.exp(-self.deviation * u)[:, None] - a).sum(axis=1)

        return _least(at, np.zeros_like(most), farthest)

    def spread(self, estimates: Array, draws: Array, u: Array) -> Array:
        """Draws around some estimates, each with the factor of a standard normal ``u``."""
        unscaled = estimates - self.scaled
        return unscaled + np.exp(self.deviation * u)[:, None] * (draws - unscaled)


NO_FACTOR = CommonFactor()
