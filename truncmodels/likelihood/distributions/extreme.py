"""Smallest extreme value errors, whose exponential has a Weibull distribution."""

from __future__ import annotations

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import (
    NEGLIGIBLE_LOG_DENSITY,
    NODES,
    WEIGHTS,
    Family,
)

# The density is zero to any precision long before this, and its derivatives are still finite.
_LARGEST = 300.0


class Extreme(Family):
    """The cdf is ``1 - exp(-exp(z))``. As in R's ``survreg`` the mode is zero, not the mean.

    Its reflection, the largest extreme value distribution, has a ``sign`` of -1.
    """

    def __init__(self, sign: Values = 1.0) -> None:
        super().__init__()
        self._sign = sign

    def reflected(self, where: Values = True) -> Family:
        return Extreme(np.where(where, -self._sign, self._sign))

    def _hazard(self, z: Array) -> Array:
        return np.exp(np.minimum(self._sign * z, _LARGEST))

    def logpdf(self, z: Array) -> Array:
        return np.minimum(self._sign * z, _LARGEST) - self._hazard(z)

    def logpdf_derivatives(self, z: Array) -> tuple[Array, Array]:
        hazard = self._hazard(z)
        return self._sign * (1 - hazard), -hazard

    def logsf(self, z: Array) -> Array:
        hazard = self._hazard(z)
        long_tail = np.where(z > _LARGEST, -z, np.log(-np.expm1(-hazard)))
        return np.where(z == np.inf, -np.inf, np.where(self._sign > 0, -hazard, long_tail))

    def inverse_logsf(self, log_tail: Array) -> Array:
        log_rest = np.where(
            log_tail < -1, np.log1p(-np.exp(log_tail)), np.log(-np.expm1(log_tail))
        )
        long_tail = np.where(log_tail < -_LARGEST, -log_tail, -np.log(-log_rest))
        return np.where(self._sign > 0, np.log(-log_tail), long_tail)

    def tail_rule(self, start: Array, width: Array) -> tuple[Array, Array]:
        hazard, drop = self._hazard(start)[:, None], NEGLIGIBLE_LOG_DENSITY
        reach = np.minimum(width[:, None], np.log1p(drop / hazard) if self._sign > 0 else drop)
        # Squaring the nodes crowds them near the mode, where the density bends.
        excess = reach * NODES**2
        density = np.exp(self._sign * excess - hazard * np.expm1(self._sign * excess))
        return excess, 2 * reach * NODES * WEIGHTS * density

    def log_exp_moment(self, ends: Ends, loc: Array, scale: Values) -> Array:
        # exp(z) is standard exponential, so this is an incomplete gamma function.
        shape, total = 1 + scale, np.zeros(np.shape(loc))
        for interval in ends:
            a, b = (self._hazard((end - loc) / scale) for end in interval)
            total = total + np.where(
                a > shape,
                special.gammaincc(shape, a) - special.gammaincc(shape, b),
                special.gammainc(shape, b) - special.gammainc(shape, a),
            )
        return loc + special.gammaln(shape) + np.log(total)
