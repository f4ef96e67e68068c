"""Step 3: one score for every explanation of where rows are missing.

An explanation is a set of stretches, each with a blur and a leak. Its score is the
log-likelihood of the table of counts, less a cost for each stretch. The costs rise with the
misfit that it leaves to normal errors, since a wrong model leaves patterns that a stretch could
seem to explain. ``tests/benchmarks/ablation.py`` shows what each cost is worth.

With a blur w and a leak l, the chance of being recorded in or near a stretch from a to b is

    1 - (1 - l) * (Phi((b - y) / w) - Phi((a - y) / w)),

and its cost is multiplied by 1 + misfit * (1 - l), since rows that leak through show what lies
there. For the ends that step 1 proposed, the misfit is never less than it was with those cuts
alone, so that no stretch is added merely to make them cheaper. It is 0 for them if the user
chose other errors, or a scale model.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from truncmodels._typing import Array
from truncmodels.learner.counts.smooth import SmoothFit, SmoothModel
from truncmodels.learner.counts.table import Table

#: In log-likelihood. They were chosen together, so that 1% of uncut normal samples get a cut.
COSTS = {
    "end": 7.5,  # Or a heap in an end's place.
    "tested end": 4.4,  # It was sought in one place, and has passed the test of empty spaces.
    "moving end": 10.0,  # For each regressor that it moves with, unless the user named them.
    "step": 6.5,  # The end beyond it has already shown that limits act on this side.
    "gap": 13.0,  # It is sought in many more places. A tested one has beaten chance in all.
    "blur": 2.5,  # Added for a blur. It is also the whole cost of changing a given end.
    "smooth": 5.0,  # Errors that are not normal. They gain about 4 by chance.
    "skew": 10.0,  # A transformation of the response as well.
}
# The misfit is 1 for this many rows that normal errors put in the wrong cell.
_MISPLACED_ROWS = 150.0
# The curvatures that are tried in turn. The last suits a log-normal with a log sd of 2.
_CURVATURES = (0.6, 1.2, 2.0, 3.0, 4.5, 6.0)
#: With a leak above this, the rows in a stretch are fitted; with less, they are outliers.
OUTLIER_LEAK = 0.05


class Shape(NamedTuple):
    """A stretch on the table's scale. With a leak over 1 it is a broad heap."""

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
        ends = (shape for shape in explanation if shape.side == self.side)
        return any(self.side * (end.position - self.position) > 0 for end in ends)


Explanation = frozenset[Shape]


def losses(explanation: Explanation) -> Explanation:
    """The stretches that lose rows."""
    return frozenset(shape for shape in explanation if shape.leak < 1)


class Score:
    """The score of any explanation, given the ``tested`` cuts and the ``given`` ones.

    The tested ends bear at least the misfit that the tested cuts leave, so that no stretch
    can pay its way by making them cheaper. They bear none if they are ``vouched`` for, which is
    when the test was under errors that the user chose.
    """

    def __init__(
        self, table: Table, tested: Explanation, given: Explanation, vouched: bool
    ) -> None:
        self.table, self.tested, self.given = table, tested, given
        self._vouched, self._tested_misfit = vouched, 0.0
        self._normal = SmoothModel(table, 0.0, normal=True)
        #: What suits normal errors under the tested cuts, and the best log-likelihood of any.
        self.curvature, self.under_skew = self._best_curvature()
        curvatures = dict.fromkeys((0.0, self.curvature))
        self._smooth = [SmoothModel(table, c, normal=False) for c in curvatures]
        self._fits: dict[tuple[SmoothModel, Explanation], SmoothFit] = {}
        self._tested_misfit = self.parts([tested | given])[2][0]

    def _best_curvature(self) -> tuple[float, float]:
        """It is 0 if none pays for itself."""
        survival = self._survivals([self.tested | self.given])
        values = {0.0: self._normal.fit(survival)[0].value}
        for sign in (-1, 1):
            for last, curvature in pairwise(sign * size for size in (0.0, *_CURVATURES)):
                model = SmoothModel(self.table, curvature, normal=True)
                values[curvature] = model.fit(survival)[0].value
                if values[curvature] < values[last]:
                    break
        best = max(values, key=lambda c: values[c] - COSTS["skew"] * bool(c))
        return best, max(values.values())

    def survival(self, shapes: ArrayLike) -> Array:
        """For each shape, the share of each bin's rows that it lets through."""
        table = self.table
        lower, upper, blur, leak = np.reshape(shapes, (-1, 4)).T
        ends = np.concatenate([upper, lower])
        blur = np.hypot(np.tile(blur, 2), np.interp(ends, table.edges, table.rounding))
        room = ends.clip(-1e3, 1e3)[:, None] - table.edges
        # How far an end lies above each edge on average, so the differences are bins' shares.
        above = np.maximum(room, 0)
        soft = np.flatnonzero((blur > 1e-3) & np.isfinite(ends))
        z = room[soft] / blur[soft, None]
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        above[soft] = blur[soft, None] * (z * special.ndtr(z) + density)
        within = np.diff(above[len(leak) :] - above[: len(leak)]) / table.widths
        return 1 - (1 - leak[:, None]) * within.clip(0, 1).round(7)

    def _survivals(self, explanations: Sequence[Explanation]) -> Array:
        return np.array([self.survival(sorted(one)).prod(axis=0) for one in explanations])

    def _fitted(self, model: SmoothModel, wanted: Sequence[Explanation]) -> list[SmoothFit]:
        if new := [one for one in wanted if (model, one) not in self._fits]:
            fits = model.fit(self._survivals(new))
            self._fits |= {(model, one): fit for one, fit in zip(new, fits)}
        return [self._fits[model, one] for one in wanted]

    def fit(self, explanation: Explanation) -> SmoothFit:
        """The best smooth model under an explanation."""
        fits = (self._fitted(model, [explanation])[0] for model in self._smooth)
        return max(fits, key=lambda fit: fit.value)

    def under_normal(self, explanations: Sequence[Explanation]) -> Array:
        """Each one's log-likelihood if the errors are normal."""
        return np.array([fit.value for fit in self._fitted(self._normal, explanations)])

    def start_from(self, explanation: Explanation) -> None:
        """Let later fits set out from those of an explanation."""
        for model in (self._normal, *self._smooth):
            model.start = self._fitted(model, [explanation])[0].coefficients

    def screen(self, shapes: Array, rest: Explanation, instead: Shape | None = None) -> Array:
        """Roughly what each shape would add to some others, or gain ``instead`` of one more."""
        changes = self.survival(shapes).clip(self.table.least_survival)
        if instead is not None:
            changes /= self.survival([instead]).clip(self.table.least_survival)
        (fit,) = self._fitted(self._smooth[0], [rest if instead is None else rest | {instead}])
        return self._smooth[0].screen(changes, fit).round(5)

    def with_leaks_fitted(self, steps: list[Shape], rest: Explanation) -> list[Shape]:
        """Some steps, with the leaks that suit normal errors best when taken together."""
        within = 1 - self.survival([step._replace(leak=0.0) for step in steps])
        (fit,) = SmoothModel(self.table, 0.0, True, within).fit(self._survivals([rest]))
        leaks = np.exp(fit.coefficients[-len(steps) :]).round(4).tolist()
        return [step._replace(leak=leak) for step, leak in zip(steps, leaks)]

    def parts(self, explanations: Sequence[Explanation]) -> tuple[Array, Array, Array]:
        """Each one's log-likelihood, cost and misfit. Its score is the first less the cost."""
        normal, *smooth = (
            np.array([fit.value for fit in self._fitted(model, explanations)])
            for model in (self._normal, *self._smooth)
        )
        plain, best = smooth[0] - COSTS["smooth"], np.max(smooth, axis=0) - COSTS["smooth"]
        # By Pinsker's inequality, this root is about the number of rows that are misplaced.
        misfits = np.sqrt(self.table.seen.sum() * (best - normal).clip(0)) / _MISPLACED_ROWS
        costs = [self.cost(one, misfit) for one, misfit in zip(explanations, misfits)]
        return np.max([normal, plain, best - COSTS["skew"]], axis=0), np.array(costs), misfits

    def is_given(self, shape: Shape) -> bool:
        """Whether a stretch ends exactly where the user typed it."""
        return not shape.blur and any(shape[:2] == given[:2] for given in self.given)

    def cost(self, explanation: Explanation, misfit: float) -> float:
        """What some stretches must add to the log-likelihood."""
        prices = ((shape, self._price(shape, explanation)) for shape in explanation)
        return sum(price * self._strictness(shape, misfit) for shape, price in prices)

    def _price(self, shape: Shape, explanation: Explanation) -> float:
        blur = COSTS["blur"] * bool(shape.blur)
        if self.is_given(shape) or (shape in self.tested and not shape.side):
            return 0.0
        if not shape.side:
            return COSTS["end" if shape.leak > 1 else "gap"] + blur
        if shape.is_step(explanation):
            return COSTS["step"] + blur
        if any(end.side == shape.side and (end.leak or not shape.leak) for end in self.given):
            return COSTS["blur"]
        is_tested = not shape.leak and any(end.side == shape.side for end in self.tested)
        return COSTS["tested end" if is_tested else "end"] + blur

    def _strictness(self, shape: Shape, misfit: float) -> float:
        """The rows that leak through a stretch show what lies there, so misfit matters less."""
        if shape in self.tested:
            misfit = 0.0 if self._vouched else max(misfit, self._tested_misfit)
        return 1 + misfit * (1 - shape.leak if shape.leak < 1 else 1)

    def evidence(self, shape: Shape, explanation: Explanation) -> tuple[float, float]:
        """What a stretch adds to the log-likelihood: discounted for misfit, and in full."""
        (loglike, without), _, (misfit, _) = self.parts([explanation, explanation - {shape}])
        return (loglike - without) / self._strictness(shape, misfit), loglike - without
