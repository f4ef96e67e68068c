"""Minimising a loss in which each row's fitted value is clipped to a window.

Outside its window a row's loss is flat, so the sum has many local minima. Descents from many
starts find the deep ones, and the best of those are then made exact.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from truncmodels._typing import Array

# The search tries this many starts in each of a few rounds, or fewer in a large sample,
# where the local minima differ by a small part of a standard error.
_STARTS = 150
_START_CELLS = 150_000
_ROUNDS = 4
# A fitted value this close to the edge of its window, in deviations of OLS, is on it.
_ON_THE_EDGE = 1e-7


@dataclass(frozen=True)
class ClippedLoss(ABC):
    """A weighted sum over the rows. ``spread`` is the size of a typical residual."""

    design: Array
    y: Array
    lower: Array
    upper: Array
    spread: float = 1.0

    #: How many of the lowest minima are made exact.
    polished: ClassVar[int] = 3
    #: Whether the minimum is made exact in a sample that is too large for a search.
    polishes_large_samples: ClassVar[bool] = True

    @abstractmethod
    def losses(self, coefficients: Array, weights: Array) -> Array:
        """The sum for each of a stack of coefficients."""

    @abstractmethod
    def pulls(self, fitted: Array) -> Array:
        """A multiple of minus the slope of each row's loss in its fitted value."""

    @abstractmethod
    def descend(self, starts: Array, weights: Array) -> tuple[Array, Array]:
        """A local minimum near each start, and its loss. ``weights`` are (starts, rows)."""

    @abstractmethod
    def polish(self, start: Array, weights: Array, rng: np.random.Generator) -> Array:
        """An exact local minimum, which may have rows on the edge of their window."""

    def inside(self, fitted: Array) -> Array:
        """Which rows have a fitted value strictly inside their window, and so pull on it."""
        return (fitted > self.lower) & (fitted < self.upper)

    def rests_on(self, coefficients: Array) -> Array:
        """Which rows are clearly inside. A minimum often has others right on their edge."""
        fitted = coefficients @ self.design
        return (fitted > self.lower + _ON_THE_EDGE) & (fitted < self.upper - _ON_THE_EDGE)

    def minimize(
        self, starts: Array, weights: Array, rng: np.random.Generator, tick: Callable[[], None]
    ) -> Array:
        """The lowest minimum found from some starts, and from random ones around the best."""
        k = len(self.design)
        count = min(_STARTS, _START_CELLS // len(self.y))

        def descend(origins: Array) -> tuple[Array, Array]:
            tick()
            return self.descend(origins, np.broadcast_to(weights, (len(origins), len(weights))))

        minima, losses = descend(starts)
        if count < 2:
            best = minima[losses.argmin()]
            return self.polish(best, weights, rng) if self.polishes_large_samples else best
        for _ in range(_ROUNDS):
            # From half a standard error of OLS to a dozen, since trimming adds variance.
            radii = np.geomspace(0.5, 12, count)[:, None] * self.spread / np.sqrt(len(self.y))
            more = descend(minima[losses.argmin()] + radii * rng.standard_normal((count, k)))
            minima = np.vstack([minima, more[0]])
            losses = np.append(losses, more[1])
        polished = np.array(
            [self.polish(minima[i], weights, rng) for i in np.argsort(losses)[: self.polished]]
        )
        return polished[self.losses(polished, weights).argmin()]
