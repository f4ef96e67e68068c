"""Logistic errors."""

from __future__ import annotations

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.distributions.base import (
    NEGLIGIBLE_LOG_DENSITY,
    NODES,
    WEIGHTS,
    SymmetricFamily,
)


class Logistic(SymmetricFamily):
    """The standard logistic distribution, whose variance is pi**2 / 3."""

    def logpdf(self, z: Array) -> Array:
        return -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))

    def logpdf_derivatives(self, z: Array) -> tuple[Array, Array]:
        slope = -np.tanh(z / 2)
        return slope, (slope * slope - 1) / 2

    def logsf(self, z: Array) -> Array:
        return special.log_expit(-z)

    def inverse_logsf(self, log_tail: Array) -> Array:
        return np.log(-np.expm1(log_tail)) - log_tail

    def tail_rule(self, start: Array, width: Array) -> tuple[Array, Array]:
        reach = np.minimum(width, NEGLIGIBLE_LOG_DENSITY)[:, None]
        # Squaring the nodes crowds them near the mode, where the density bends.
        excess = reach * NODES**2
        decay = np.exp(-excess)
        odds = np.exp(-start)[:, None]
        density = decay * ((1 + odds) / (1 + odds * decay)) ** 2
        return excess, 2 * reach * NODES * WEIGHTS * density
