"""The distribution of a response as it is recorded: capped, and in its own units."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from truncmodels._typing import Array, Values
from truncmodels.likelihood.transformation import LOG_ZERO, Transformation
from truncmodels.likelihood.truncated import Truncated


class _Derived(Truncated):
    """A distribution that is made from another one, whose methods it has."""

    def __init__(self, law: Truncated) -> None:
        super().__init__(law._family, law._ends, law._loc, law._scale)
        self._law = law

    def log_mass(self) -> Array:
        return self._law.log_mass()


class Capped(_Derived):
    """A ``law`` between two ``caps``, and a mass on each.

    ``chances`` are those of the left cap, of a value between them, and of the right cap. On a
    cap, ``pdf`` gives that mass, as the likelihood does.
    """

    def __init__(
        self, law: Truncated, caps: tuple[Values, Values], chances: tuple[Array, Array, Array]
    ) -> None:
        super().__init__(law)
        self._caps, self._chances = caps, chances

    def _average(self, of_cap: Callable[[Values], Values], between: Array) -> Array:
        with np.errstate(all="ignore"):
            values = of_cap(self._caps[0]), between, of_cap(self._caps[1])
            parts = (np.where(p == 0, 0, p * v) for p, v in zip(self._chances, values))
            return sum(parts, np.zeros(1))

    def mean(self) -> Array:
        return self._average(np.positive, self._law.mean())

    def var(self) -> Array:
        mean = self.mean()
        between = self._law.var() + (self._law.mean() - mean) ** 2
        return self._average(lambda cap: (cap - mean) ** 2, between)

    def _log_mean_exp(self, rate: float) -> Array:
        between = np.exp(self._law._log_mean_exp(rate))
        return np.log(self._average(lambda cap: np.exp(rate * cap), between))

    def logpdf(self, y: ArrayLike) -> Array:
        y = np.asarray(y, dtype=float)
        with np.errstate(all="ignore"):
            left, between, right = map(np.log, self._chances)
            density = between + self._law.logpdf(y)
        return np.where(y == self._caps[0], left, np.where(y == self._caps[1], right, density))

    def cdf(self, y: ArrayLike) -> Array:
        return self._average(lambda cap: np.greater_equal(y, cap), self._law.cdf(y))

    def sf(self, y: ArrayLike) -> Array:
        return self._average(lambda cap: np.less(y, cap), self._law.sf(y))

    def ppf(self, q: ArrayLike) -> Array:
        q, (left, between, right) = np.asarray(q, dtype=float), self._chances
        with np.errstate(all="ignore"):
            y = self._law.ppf(np.clip((q - left) / between, 0, 1))
        y = np.where(q <= left, self._caps[0], np.where(q > 1 - right, self._caps[1], y))
        return np.where((q >= 0) & (q <= 1), y, np.nan)


class InOwnUnits(_Derived):
    """The response whose transformation, measured from an ``origin``, has a ``law``."""

    def __init__(self, law: Truncated, transformation: Transformation, origin: Values) -> None:
        super().__init__(law)
        self._transformation, self._origin = transformation, origin
        self._caps = law._caps if isinstance(law, Capped) else ()

    def _forward(self, values: ArrayLike) -> Array:
        values = np.asarray(values, dtype=float)
        y = self._transformation.forward(values) - self._origin
        for cap in self._caps:  # A value on a cap must land exactly on it.
            on_cap = np.isclose(values, self._transformation.back(cap + self._origin), 1e-13, 0)
            y = np.where(on_cap, cap, y)
        return y

    def _moment(self, power: int) -> Array:
        rate = power * self._transformation.rate
        with np.errstate(all="ignore"):
            return np.exp(rate * self._origin + self._law._log_mean_exp(rate))

    def mean(self) -> Array:
        return self._moment(1) - self._transformation.shift

    def var(self) -> Array:
        first, second = self._moment(1), self._moment(2)
        with np.errstate(invalid="ignore"):
            return np.where(second == np.inf, np.inf, second - first**2)

    def logpdf(self, y: ArrayLike) -> Array:
        at = self._forward(y)
        log_slope = self._transformation.log_slope(at + self._origin)
        for cap in self._caps:
            log_slope = np.where(at == cap, 0, log_slope)
        with np.errstate(invalid="ignore"):
            return np.where(at == -np.inf, -np.inf, self._law.logpdf(at) + log_slope)

    def cdf(self, y: ArrayLike) -> Array:
        return self._law.cdf(self._forward(y))

    def sf(self, y: ArrayLike) -> Array:
        return self._law.sf(self._forward(y))

    def ppf(self, q: ArrayLike) -> Array:
        y = self._law.ppf(q) + self._origin
        # Adding the origin may have blurred the log of zero.
        y = np.where(y < LOG_ZERO + 1e-6, LOG_ZERO, y)
        return self._transformation.recorded(y)


def in_own_units(
    law: Truncated, transformation: Transformation, origin: Values = 0.0
) -> Truncated:
    """The law of the response. If not transformed, it stays measured from ``origin``."""
    return InOwnUnits(law, transformation, origin) if transformation else law
