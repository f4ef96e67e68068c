"""Logistic errors."""

from __future__ import annotations

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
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

    def log_exp_moment(self, ends: Ends, loc: Array, scale: Values) -> Array:
        """An incomplete beta function. With an open upper end it needs a scale under 1."""
        total = np.zeros(np.shape(loc))
        p, q = 1 + scale, 1 - scale
        for interval in ends:
            a, b = ((end - loc) / scale for end in interval)
            share = np.where(
                a > 0,
                special.betainc(q, p, special.expit(-a))
                - special.betainc(q, p, special.expit(-b)),
                special.betainc(p, q, special.expit(b))
                - special.betainc(p, q, special.expit(a)),
            )
            part = special.beta(p, q) * share
            if np.any(q <= 0):
                below, within = (
                    np.exp(p * z) / p * special.hyp2f1(2, p, p + 1, -np.exp(z)) for z in (a, b)
                )
                part = np.where(q > 0, part, np.where(b == np.inf, np.inf, within - below))
            total = total + np.where(a < b, part, 0)
        return loc + np.log(total)
