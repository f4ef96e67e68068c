"""The map from a response's own units to the scale on which its errors are additive.

A sample is transformed once, when it is built. Estimators then see only the new scale, and
whatever is reported is mapped back.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from truncmodels._typing import Values

#: Stands for the log of a censoring limit of zero. Nothing measurable lies below it.
LOG_ZERO = -700.0


@dataclass(frozen=True)
class Transformation:
    """``log(value + shift) / rate``; or, with a rate of zero, the value as it is."""

    rate: float = 0.0
    shift: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.rate)

    def forward(self, values: Values) -> Values:
        """On the errors' scale; ``-inf`` for a value that is too low to have a log."""
        if not self or values is None:
            return values
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values + self.shift, 0)) / self.rate

    def back(self, y: Values) -> Values:
        """In the response's own units."""
        if not self:
            return y
        with np.errstate(over="ignore"):
            return np.exp(self.rate * y) * (y != LOG_ZERO) - self.shift

    def log_slope(self, y: Values) -> Values:
        """The log of the derivative of ``forward``, where that has reached y."""
        return -self.rate * y - np.log(self.rate) if self else np.zeros(np.shape(y))

    def recorded(self, y: Values) -> Values:
        """As ``back``, for a value that was typed: 250 is 250 again, and an open end open."""
        if not self:
            return y
        values = np.asarray(self.back(y))
        with np.errstate(all="ignore"):
            unit = 10.0 ** np.clip(12 - np.floor(np.log10(np.abs(values))), -22, 22)
            rounded = np.round(values * unit) / unit
            values = np.where(
                np.abs(rounded - values) < 1e-14 * np.abs(values), rounded, values
            )
        return np.where(np.isinf(y), y, values)[()]


IDENTITY = Transformation()
LOG = Transformation(1.0)
