"""How estimates and their standard errors become intervals and tests.

Every interval and test goes through an ``Inference``. Its plain form is Wald's. Its lopsided
form is for the robust fit, and no other code needs to know what follows.

A cut flattens the slopes by about one factor. Doubt about it widens an interval upwards more
than downwards, and can never change a sign. The truth is taken to be

    estimate - scaled + exp(deviation * u) * (scaled + error * v),

where ``scaled`` is the part of the estimate that the factor multiplies, ``error`` is the rest
of its standard error, and u and v are standard normal. A value's z statistic is the length of
the shortest (u, v) that gives it. An interval holds the values whose z is small enough, so the
two always agree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from truncmodels._typing import Array

# Each round narrows the search for a minimum eightfold.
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
class Inference:
    """The plain form: an estimate is normal around the truth."""

    #: Whether an interval is the estimate plus or minus a multiple of its standard error.
    is_symmetric: ClassVar[bool] = True

    def along(self, move: Callable[[Array], Array]) -> Inference:
        """That of some functions of the estimates, given how those ``move`` in a direction."""
        return self

    def of(self, gradient: Array) -> Inference:
        """The same for functions that each have a row of a gradient."""
        return self.along(lambda direction: gradient @ direction)

    def interval(self, estimates: Array, errors: Array, quantile: float) -> Array:
        """The (estimates, 2) ends at which the z statistic is ``quantile``."""
        return estimates[:, None] + np.multiply.outer(errors, [-quantile, quantile])

    def z(self, differences: Array, errors: Array) -> Array:
        """The statistic of each estimate's difference from a value."""
        with np.errstate(all="ignore"):
            return differences / errors

    def chi2(self, differences: Array) -> float:
        """The joint statistic of differences that are uncorrelated, with errors of one."""
        return float(differences @ differences)

    def normal_part(self, cov: Array) -> Array:
        """The part of a covariance that is normal noise. It alone can make all slopes zero."""
        return cov

    def spread(self, estimates: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Some ``draws`` that have the normal part of the doubt, with the rest added."""
        return draws


PLAIN = Inference()


def with_common_factor(deviation: float, scaled: Array) -> Inference:
    """The form for slopes that share a factor whose log has this ``deviation``."""
    return Lopsided(deviation, scaled) if deviation > 0 else PLAIN


@dataclass(frozen=True)
class Lopsided(Inference):
    """The ``deviation`` of the factor's log, and the ``scaled`` part of each estimate.

    The standard errors and covariances that the methods take include the factor's doubt.
    """

    deviation: float
    scaled: Array

    is_symmetric: ClassVar[bool] = False

    def along(self, move: Callable[[Array], Array]) -> Inference:
        return Lopsided(self.deviation, move(self.deviation * self.scaled) / self.deviation)

    def normal_part(self, cov: Array) -> Array:
        return cov - self.deviation**2 * np.outer(self.scaled, self.scaled)

    def _other_errors(self, errors: Array) -> Array:
        return np.sqrt(np.maximum(errors**2 - (self.deviation * self.scaled) ** 2, 1e-300))

    def interval(self, estimates: Array, errors: Array, quantile: float) -> Array:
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
        with np.errstate(all="ignore"):
            others = self._other_errors(errors)
            a, c = self.scaled / others, (self.scaled - differences) / others
            return np.sign(differences) * np.sqrt(self._shortest(a[None], c[None]))

    def chi2(self, differences: Array) -> float:
        values, vectors = np.linalg.eigh(self.normal_part(np.eye(len(differences))))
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

    def spread(self, estimates: Array, draws: Array, rng: np.random.Generator) -> Array:
        unscaled = estimates - self.scaled
        factors = np.exp(self.deviation * rng.standard_normal(len(draws)))
        return unscaled + factors[:, None] * (draws - unscaled)
