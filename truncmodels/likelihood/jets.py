"""Values that carry their exact first and second derivatives through a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from truncmodels._typing import Values

Key = TypeVar("Key")


def _sum(*parts: Mapping[Key, Values]) -> dict[Key, Values]:
    total: dict[Key, Values] = {}
    for key, value in (item for part in parts for item in part.items()):
        total[key] = total[key] + value if key in total else value
    return total


def _times(part: Mapping[Key, Values], factor: Values) -> dict[Key, Values]:
    return {key: value * factor for key, value in part.items()}


def _square(first: Mapping[int, Values], factor: Values) -> dict[tuple[int, int], Values]:
    scaled = _times(first, factor)
    return {(i, j): scaled[i] * first[j] for i in first for j in first if i >= j}


@dataclass(frozen=True)
class Jet:
    """Derivatives are kept by the numbers i >= j of their parameters. A missing one is zero."""

    value: Values
    first: Mapping[int, Values] = field(default_factory=dict)
    second: Mapping[tuple[int, int], Values] = field(default_factory=dict)

    def __add__(self, other: Jet) -> Jet:
        first, second = _sum(self.first, other.first), _sum(self.second, other.second)
        return Jet(self.value + other.value, first, second)

    def times(self, factor: Values) -> Jet:
        """Its product with a constant."""
        return Jet(self.value * factor, _times(self.first, factor), _times(self.second, factor))

    def chained(self, value: Values, slope: Values, curve: Values) -> Jet:
        """A function of it, given that function's value and two derivatives here."""
        second = _sum(_times(self.second, slope), _square(self.first, curve))
        return Jet(value, _times(self.first, slope), second)

    def exp(self) -> Jet:
        """Its exponential."""
        value = np.exp(self.value)
        return self.chained(value, value, value)

    def logaddexp(self, other: Jet) -> Jet:
        """The log of the sum of two exponentials, either of which may be zero."""
        value = np.logaddexp(self.value, other.value)
        if not (self.first or other.first):
            return Jet(value)
        p, q = (np.exp(jet.value - np.maximum(value, -1e300)) for jet in (self, other))
        apart = _square(_sum(self.first, _times(other.first, -1.0)), p * q)
        first = _sum(_times(self.first, p), _times(other.first, q))
        return Jet(value, first, _sum(_times(self.second, p), _times(other.second, q), apart))
