"""Sinh-arcsinh errors, which may be skewed and have heavy or light tails.

Jones and Pewsey (2009), "Sinh-arcsinh distributions", Biometrika 96(4). With N standard
normal, the error is ``sinh(tail_weight * (arcsinh(N) + skew))``, shifted and scaled to mean
zero and variance one. So it is normal at ``skew=0`` and ``tail_weight=1``.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.likelihood.distributions.base import Family, unit_quadrature
from truncmodels.likelihood.distributions.normal import Normal
from truncmodels.likelihood.links import Ancillary
from truncmodels.notes import Note

_NORMAL = Normal()
# Tails are integrated over the normal score, until its density has fallen by exp(60):
# further than for normal errors, as the error grows like a power of the score.
_NODES, _WEIGHTS = unit_quadrature(40)
_NEGLIGIBLE_LOG_DENSITY = 60.0
# The square of the sinh of anything larger would overflow.
_LARGEST_ANGLE = 170.0
_ADVICE = "Transform the response, or use dist='normal' or dist='t'."


def _mean_cosh(power: Values) -> Values:
    """E cosh(power * arcsinh(N))."""
    bessels = special.kv((power + 1) / 2, 0.25) + special.kv((power - 1) / 2, 0.25)
    return np.exp(0.25) / np.sqrt(8 * np.pi) * bessels


class SinhArcsinh(Family):
    """A positive ``skew`` lengthens the right tail, and a ``tail_weight`` above 1 both."""

    contains = "normal"
    shapes = (
        Ancillary("skew", "identity", 0.0, Note("the skew of the errors runs away.", _ADVICE)),
        Ancillary(
            "tail_weight", "log", 1.0, Note("the weight of the tails runs away.", _ADVICE)
        ),
    )

    def __init__(self, skew: Values, tail_weight: Values) -> None:
        super().__init__(skew, tail_weight)
        self._skew, self._power = skew, tail_weight
        self._mean = np.sinh(skew * tail_weight) * _mean_cosh(tail_weight)
        square = (np.cosh(2 * skew * tail_weight) * _mean_cosh(2 * tail_weight) - 1) / 2
        self._deviation = np.sqrt(square - self._mean**2)

    def reflected(self, where: Values = True) -> Family:
        other = copy.copy(self)
        sign = np.where(where, -1.0, 1.0)
        other._skew, other._mean = sign * self._skew, sign * self._mean
        return other

    def _angle(self, z: Array) -> tuple[Array, Array]:
        """The arcsinh of the normal score, and the error before it was standardised."""
        raw = self._mean + self._deviation * z
        angle = np.arcsinh(raw) / self._power - self._skew
        return np.clip(angle, -_LARGEST_ANGLE, _LARGEST_ANGLE), raw

    def _from_normal(self, score: Array) -> Array:
        raw = np.sinh(self._power * (np.arcsinh(score) + self._skew))
        return (raw - self._mean) / self._deviation

    def _normal_score(self, z: Array) -> tuple[Array, Array]:
        """The N of an error, and the log of its derivative."""
        angle, raw = self._angle(z)
        score = np.sinh(angle)
        stretch = np.log1p(score * score) - np.log1p(raw * raw)
        return score, stretch / 2 + np.log(self._deviation / self._power)

    def logpdf(self, z: Array) -> Array:
        score, log_slope = self._normal_score(z)
        return _NORMAL.logpdf(score) + log_slope

    def logpdf_derivatives(self, z: Array) -> tuple[Array, Array]:
        angle, raw = self._angle(z)
        score = np.sinh(angle)
        shrink = 1 / (1 + raw * raw)
        square = score * score
        # The log density is a function of the angle, less log(1 + raw**2) / 2.
        first = -score * square / np.sqrt(1 + square)
        second = 1 / (1 + square) - 1 - 2 * square
        speed = np.sqrt(shrink) / self._power
        curve = second * speed**2 - first * speed * raw * shrink - (2 * shrink - 1) * shrink
        return self._deviation * (first * speed - raw * shrink), self._deviation**2 * curve

    def logsf(self, z: Array) -> Array:
        return np.where(z == np.inf, -np.inf, _NORMAL.logsf(np.sinh(self._angle(z)[0])))

    def inverse_logsf(self, log_tail: Array) -> Array:
        return self._from_normal(_NORMAL.inverse_logsf(log_tail))

    def tail_rule(self, start: Array, width: Array) -> tuple[Array, Array]:
        first, log_slope = self._normal_score(start)
        drop = 2 * _NEGLIGIBLE_LOG_DENSITY
        reach = drop / (first + np.sqrt(first**2 + drop))
        # A difference of scores loses its digits over a stretch so narrow that it is linear.
        linear = width < 1e-7 * (1 + start)
        span = np.sinh(self._angle(start + width)[0]) - first
        span = np.minimum(np.where(linear, width * np.exp(log_slope), span), reach)[:, None]
        first = first[:, None]
        beyond = span * _NODES
        excess = self._from_normal(first + beyond) - self._from_normal(first)
        weights = np.exp(-beyond * (first + beyond / 2) - log_slope[:, None])
        return excess, span * _WEIGHTS * weights
