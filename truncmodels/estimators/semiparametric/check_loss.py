"""The loss of a censored quantile regression, and its minima.

The loss is not convex, because it is flat where an uncensored row's fitted value is beyond a
limit. But at any coefficients it lies on or below a convex loss that touches it there: an
ordinary quantile regression in which each row has its own two slopes. So solving that
regression again and again leads down to a local minimum.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize

from truncmodels._typing import Array
from truncmodels.estimators.semiparametric.clipped_loss import ClippedLoss
from truncmodels.likelihood.objective import weighted_grams

# The quick descents round off each row's corner over these widths, in typical residuals. Wide
# ones pass over shallow minima, and the last leaves a small part of a standard error.
_WIDTHS = np.geomspace(0.15, 0.005, 24)
# Reweighted least squares falls short of the minimum, so a step keeps this share of the last.
_MOMENTUM = 0.7
_MOST_REGRESSIONS = 50
# An exact regression starts from the rows nearest the line: this many times the root of the
# rows times the coefficients. The others only pull, unless the line crosses them.
_NEAR = 3


@dataclass(frozen=True, kw_only=True)
class CheckLoss(ClippedLoss):
    """A residual from the clipped fitted value counts q times, or 1 - q if it is negative."""

    q: float
    polished: ClassVar[int] = 8

    def losses(self, coefficients: Array, weights: Array) -> Array:
        residual = self.y - np.clip(coefficients @ self.design, self.lower, self.upper)
        each = np.maximum(self.q * residual, (self.q - 1) * residual)
        return np.einsum("...i,...i->...", each, weights)

    def pulls(self, fitted: Array) -> Array:
        return (self.q - (self.y < fitted)) * self.inside(fitted)

    def _slopes(self, fitted: Array) -> tuple[Array, Array]:
        """The convex loss that touches here: each row's mean slope, and half its corner."""
        above = self.q * (self.y > self.lower)
        below = (self.q - 1) * (self.y < self.upper)
        middle = (
            (above + below) / 2 - above * (fitted < self.lower) - below * (fitted > self.upper)
        )
        return middle, (above - below) / 2

    def descend(self, starts: Array, weights: Array) -> tuple[Array, Array]:
        """By reweighted least squares, which solves a whole stack at once but not exactly."""
        at = last = starts
        ridge = 1e-9 * np.eye(len(self.design))
        for width in self.spread * _WIDTHS:
            at, last = at + _MOMENTUM * (at - last), at
            fitted = at @ self.design
            middle, half = self._slopes(fitted)
            residual = self.y - fitted
            curvature = weights * half / np.maximum(np.abs(residual), width)
            pull = (weights * middle + curvature * residual) @ self.design.T
            gram = weighted_grams(self.design, curvature, self.design) + ridge
            at = at + np.linalg.solve(gram, pull[:, :, None])[:, :, 0]
        return at, self.losses(at, weights)

    def polish(self, start: Array, weights: Array, rng: np.random.Generator) -> Array:
        at, weights = start, weights / weights.mean()
        middle, half = self._slopes(at @ self.design)
        for _ in range(_MOST_REGRESSIONS):
            residual = (self.y - at @ self.design) / self.spread
            move = quantile_regression(self.design, residual, weights * middle, weights * half)
            at, before = at + self.spread * move, middle
            middle = self._slopes(at @ self.design)[0]
            if np.array_equal(middle, before):
                break
        return at


def quantile_regression(design: Array, y: Array, middle: Array, half: Array) -> Array:
    """The coefficients that minimise the sum of ``middle * residual + half * |residual|``.

    HiGHS solves the dual linear programme. It is quick if they are near zero, since a row
    that is far from the line then keeps its side (Portnoy and Koenker, 1997).
    """
    k, count = design.shape
    distance = np.abs(y) / np.linalg.norm(design, axis=0).clip(1e-12)
    size = int(_NEAR * np.sqrt(count * k))
    while True:
        near = np.argpartition(distance, size)[:size] if size < count else np.arange(count)
        sides = np.sign(y)
        sides[near] = 0
        solution = optimize.linprog(
            -y[near],
            A_eq=design[:, near],
            b_eq=-design @ (middle + half * sides),
            bounds=np.column_stack([-half[near], half[near]]),
            method="highs-ds",
            options={"presolve": False},
        )
        if solution.success:
            coefficients = -solution.eqlin.marginals
            if (sides * (y - coefficients @ design) >= 0).all():
                return coefficients
        if size >= count:
            raise ValueError(f"The quantile regression could not be solved: {solution.message}")
        size *= 2
