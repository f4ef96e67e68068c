"""One score for every explanation of where rows are missing.

An explanation is a set of stretches, each with a blur and a leak. Its score is the
log-likelihood of the table of counts, less a cost for each stretch. The costs rise with the
misfit of normal errors, since a wrong model leaves patterns that a stretch could seem to
explain.

The costs and their weights are all in this file. ``tests/benchmarks/ablation.py`` shows what
they are worth.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from truncmodels._typing import Array
from truncmodels.learner.counts.smooth import SmoothFit, SmoothModel
from truncmodels.learner.counts.table import Table

#: In log-likelihood. A gap costs most, since it is sought in many more places than an end.
COSTS = {
    "tested": 3.0,  # An end that the test of empty spaces found. Only the misfit is charged.
    "outliers": 4.5,  # An end with a few rows beyond it.
    "end": 5.7,  # Any other end, or a step.
    "gap": 11.0,
    "blur": 2.0,  # Added for a blur, or a leak, beyond what a stretch's first cost paid for.
    "leak": 7.0,
    "skew": 4.0,  # A transformation of the response.
}
# The misfit is 1 for this many rows that normal errors put in the wrong cell, and grows by this
# much with the roughness of the counts.
_MISPLACED_ROWS = 90.0
_ROUGHNESS = 0.4
# However many rows leak through a stretch, this much of the misfit counts against it.
_LEAST_STRICTNESS = 0.4
# Normal errors are credited with this share of what the smooth model's freedom is worth.
_OCCAM = 0.6
#: What multiplies the costs under ``edges="soft"``.
LENIENCY = 0.5
#: A runner-up is close if its score is within this of the best.
CLOSE = 1.0
#: With a leak above this, the rows in a stretch are fitted; with less, they are outliers.
OUTLIER_LEAK = 0.05
#: A greater leak, or a blur wider in deviations, is part of the distribution's own shape.
GREATEST_LEAK, WIDEST_BLUR = 0.85, 0.2


class Shape(NamedTuple):
    """A stretch on the table's scale."""

    lower: float
    upper: float
    blur: float = 0.0
    leak: float = 0.0

    @property
    def side(self) -> int:
        """-1 for a lower end, 1 for an upper one, and 0 for a gap."""
        return math.isinf(self.upper) - math.isinf(self.lower)

    @property
    def position(self) -> float:
        """Where an end is."""
        return self.upper if self.side < 0 else self.lower

    def overlaps(self, other: Shape) -> bool:
        """Whether two stretches thin out some of the same rows."""
        reach = 2 * (self.blur + other.blur)
        return self.lower - reach < other.upper and other.lower - reach < self.upper

    def is_step(self, explanation: Collection[Shape]) -> bool:
        """Whether it is an end with another end beyond it."""
        side = self.side
        return any(
            s.side == side != 0 < side * (s.position - self.position) for s in explanation
        )


Explanation = frozenset[Shape]


class Score:
    """The score of any explanation, given the ``tested`` cuts and the ``given`` ones.

    ``models`` holds that of the response, and then any of a transformation that removes skew.
    Tested ends cost nothing if they are ``vouched`` for.
    """

    def __init__(
        self,
        table: Table,
        models: Sequence[SmoothModel],
        tested: Explanation,
        given: Explanation,
        vouched: bool,
    ) -> None:
        self.table, self.tested, self.given = table, tested, given
        self._models, self._vouched = models, vouched
        self._fits: dict[Explanation, list[SmoothFit]] = {}

    def survival(self, shapes: ArrayLike) -> Array:
        """For each shape, the share of each bin's rows that it lets through."""
        table = self.table
        lower, upper, blur, leak = np.reshape(shapes, (-1, 4)).T
        ends = np.append(upper, lower)
        blur = np.hypot(np.tile(blur, 2), np.interp(ends, table.edges, table.rounding))
        room = np.clip(ends, -1e3, 1e3)[:, None] - table.edges
        # How far an end lies above each edge on average, so the differences are bins' shares.
        above = np.maximum(room, 0)
        soft = np.flatnonzero((blur > 1e-3) & np.isfinite(ends))
        z = room[soft] / blur[soft, None]
        above[soft] = blur[soft, None] * (z * special.ndtr(z) + np.exp(-z * z / 2) / 2.5066283)
        below_upper, below_lower = np.split(-np.diff(above) / table.widths, 2)
        return 1 - (1 - leak[:, None]) * np.clip(below_upper - below_lower, 0, 1).round(7)

    def _each_fit(self, explanation: Explanation) -> list[SmoothFit]:
        """With normal errors, with smooth ones, and with any transformation."""
        if explanation not in self._fits:
            survival = self.survival(sorted(explanation)).prod(axis=0)
            fits = [model.fit(survival) for model in self._models]
            self._fits[explanation] = [self._models[0].fit(survival, normal=True), *fits]
        return self._fits[explanation]

    def fit(self, explanation: Explanation) -> SmoothFit:
        """The best smooth model under an explanation."""
        return max(self._each_fit(explanation)[1:], key=lambda fit: fit.value)

    def start_from(self, explanation: Explanation) -> None:
        """Let later fits set out from those of an explanation."""
        fits = self._each_fit(explanation)
        self._models[0].starts[True] = fits[0].coefficients
        for model, fit in zip(self._models, fits[1:]):
            model.starts[False] = fit.coefficients

    def screen(self, shapes: Array, rest: Explanation, instead: Shape | None = None) -> Array:
        """Roughly what each shape would add to some others, or gain ``instead`` of one more."""
        changes = self.survival(shapes).clip(self.table.spilled + 1e-9)
        if instead is not None:
            changes /= self.survival([instead]).clip(self.table.spilled + 1e-9)
        fit = self._each_fit(rest if instead is None else rest | {instead})[1]
        return self._models[0].screen(changes, fit).round(5)

    def with_leaks_fitted(self, steps: list[Shape], rest: Explanation) -> Explanation:
        """Some steps added, with the leaks that suit normal errors best when taken together."""
        within = 1 - self.survival([step._replace(leak=0.0) for step in steps])
        fit = self._models[0].fit(self.survival(sorted(rest)).prod(axis=0), True, within)
        leaks = np.exp(fit.coefficients[-len(steps) :]).round(4).tolist()
        return rest | {
            s._replace(leak=leak) for s, leak in zip(steps, leaks) if leak < GREATEST_LEAK
        }

    def misfit(self, explanation: Explanation) -> float:
        """How badly normal errors fail under an explanation; about 0 if they are right."""
        normal, fit = self._each_fit(explanation)[0], self.fit(explanation)
        by_chance = (len(fit.coefficients) - len(normal.coefficients)) / 3
        # By Pinsker's inequality, this root is about the number of rows that are misplaced.
        misplaced = np.sqrt(
            self.table.seen.sum() * max(fit.value - normal.value - by_chance, 0)
        )
        roughness = max(self._models[0].roughness(fit) - 1, 0)
        return misplaced / _MISPLACED_ROWS + _ROUGHNESS * roughness

    def is_given(self, shape: Shape) -> bool:
        """Whether a stretch ends exactly where the user typed it."""
        return not shape.blur and any(shape[:2] == given[:2] for given in self.given)

    def _cost(self, shape: Shape, explanation: Explanation, misfit: float) -> float:
        if self.is_given(shape):
            return 0.0
        strictness = self._strictness(shape, misfit)
        # The test has allowed for chance, so its ends need only outweigh the misfit.
        tested = COSTS["tested"] * misfit if shape.side and not self._vouched else 0.0
        if shape in self.tested:
            return tested
        blur, leak = COSTS["blur"] * bool(shape.blur), COSTS["leak"] * bool(shape.leak)
        if not shape.side or shape.is_step(explanation):
            return (COSTS["end" if shape.side else "gap"] + blur) * strictness
        if given := [end for end in self.given if end.side == shape.side]:
            return (COSTS["blur"] + (0 if given[0].leak else leak)) * strictness
        if any(end.side == shape.side for end in self.tested):
            return tested + (blur + leak) * strictness
        both = blur if shape.leak else 0
        return (
            COSTS["outliers" if 0 < shape.leak < OUTLIER_LEAK else "end"] + both
        ) * strictness

    @staticmethod
    def _strictness(shape: Shape, misfit: float) -> float:
        """The rows that leak through a stretch show what lies there, so misfit matters less."""
        return 1 + misfit * max((1 - shape.leak) ** 2, _LEAST_STRICTNESS)

    def _loglike(self, explanation: Explanation, misfit: float) -> float:
        """That of the better model. The transformation has a cost, as a stretch does."""
        normal, *fits = self._each_fit(explanation)
        costs = 0, COSTS["skew"] * (1 + misfit)
        plain = normal.value + _OCCAM * (fits[0].freedom - normal.freedom)
        return max(plain, *(fit.value - cost for fit, cost in zip(fits, costs)))

    def total(self, explanation: Explanation, misfit: float, leniency: float) -> float:
        """The score."""
        costs = (self._cost(shape, explanation, misfit) for shape in explanation)
        return self._loglike(explanation, misfit) - leniency * sum(costs)

    def evidence(self, shape: Shape, explanation: Explanation, misfit: float) -> float:
        """What one stretch adds to the log-likelihood, discounted as its cost is raised."""
        gain = self._loglike(explanation, misfit) - self._loglike(explanation - {shape}, misfit)
        return gain / self._strictness(shape, misfit)
