"""The distribution of a response, given that its row is selected."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.likelihood.distributions import Normal
from truncmodels.likelihood.distributions.base import FARTHEST, unit_quadrature
from truncmodels.likelihood.probit import log_cdf_terms
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.likelihood.truncated import Truncated

# A standard normal variable is within this many deviations to double precision.
_REACH = 9.0
# Enough nodes to integrate a normal density over that reach to about 1e-12.
_NODES, _WEIGHTS = unit_quadrature(48)
_MOST_QUANTILE_STEPS = 100
# The two-step estimate of rho may be exactly 1, where the density has a jump.
_LARGEST_RHO = 1 - 1e-12


class Selected(Truncated):
    """``loc + scale * u``, given ``index + v > 0``; u and v are normal with correlation rho.

    Given v, u is ``rho * v`` plus independent noise of deviation ``sqrt(1 - rho**2)``.
    """

    def __init__(self, loc: Array, scale: Values, index: Array, rho: float) -> None:
        super().__init__(Normal(), list(WHOLE_LINE), loc, scale)
        self._index = index + 0 * loc
        self._rho = float(np.clip(rho, -_LARGEST_RHO, _LARGEST_RHO))
        self._noise = np.sqrt(1 - self._rho**2)

    @cached_property
    def log_survival(self) -> Array:
        return special.log_ndtr(self._index)

    def log_mass(self) -> Array:
        return self.log_survival

    def mean(self) -> Array:
        return self._loc + self._scale * self._rho * log_cdf_terms(self._index)[1]

    def var(self) -> Array:
        return self._scale**2 * (1 - self._rho**2 * log_cdf_terms(self._index)[2])

    def _log_mean_exp(self, rate: float) -> Array:
        scale = rate * self._scale
        selection = special.log_ndtr(self._index + self._rho * scale) - self.log_survival
        return rate * self._loc + scale**2 / 2 + selection

    def _standardised(self, y: ArrayLike) -> Array:
        return np.clip(
            (np.asarray(y, dtype=float) - self._loc) / self._scale, -FARTHEST, FARTHEST
        )

    def logpdf(self, y: ArrayLike) -> Array:
        u = self._standardised(y)
        selected = special.log_ndtr((self._index + self._rho * u) / self._noise)
        return Normal().logpdf(u) - np.log(self._scale) + selected - self.log_survival

    def _below(self, u: Array, rho: float) -> Array:
        """The chance of an error below u, as an average over v of the noise's chance."""
        if abs(rho) < np.finfo(float).eps:
            return special.ndtr(u)
        lowest = np.maximum(-self._index, -_REACH)
        highest = np.hypot(np.maximum(lowest, 0), _REACH)
        # Only between these two values of v is the noise's chance neither 0 nor 1.
        start, stop = (
            np.clip(u / rho + side * _REACH * self._noise / abs(rho), lowest, highest)
            for side in (-1, 1)
        )
        log_beyond = special.log_ndtr(-(start if rho > 0 else stop)) - self.log_survival
        total = -np.expm1(log_beyond) if rho > 0 else np.exp(log_beyond)
        for node, weight in zip(_NODES, _WEIGHTS):
            v = start + node * (stop - start)
            density = np.exp(Normal().logpdf(v) - self.log_survival)
            total = total + weight * (stop - start) * density * special.ndtr(
                (u - rho * v) / self._noise
            )
        return np.where(np.abs(u) == FARTHEST, u > 0, np.clip(total, 0, 1))

    def cdf(self, y: ArrayLike) -> Array:
        return self._below(self._standardised(y), self._rho)

    def sf(self, y: ArrayLike) -> Array:
        return self._below(-self._standardised(y), -self._rho)

    def ppf(self, q: ArrayLike) -> Array:
        q = np.asarray(q, dtype=float)
        inner = np.where((q > 0) & (q < 1), q, 0.5)
        mean, deviation = self.mean(), self.std()
        y = mean + deviation * special.ndtri(inner)
        # Newton steps, kept within a bracket. The density is log-concave, so its tails are
        # at most exponential.
        lower = mean - deviation * (2 - np.log(inner))
        upper = mean + deviation * (2 - np.log1p(-inner))
        for _ in range(_MOST_QUANTILE_STEPS):
            excess = self.cdf(y) - inner
            lower, upper = np.where(excess < 0, y, lower), np.where(excess > 0, y, upper)
            with np.errstate(all="ignore"):
                stepped = y - excess / self.pdf(y)
            previous = y
            y = np.where((stepped >= lower) & (stepped <= upper), stepped, (lower + upper) / 2)
            if not (np.abs(y - previous) > 1e-9 * deviation).any():
                break
        return np.select([q == 0, q == 1, q == inner], [y - np.inf, y + np.inf, y], np.nan)
