"""The estimate and the bootstrap refits of a method that minimises a clipped loss.

Each replicate starts from several points. With one it would stay too near the estimate, and the
standard errors would be too small.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, Iterate, Refitter, Replicates
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.estimators.semiparametric.clipped_loss import ClippedLoss
from truncmodels.likelihood.objective import weighted_grams
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample

# A replicate that starts only from the estimate stays in a nearby local minimum, which makes
# standard errors too small. So it also starts these multiples of its first move away.
_OVERSHOOTS = (2.0, 5.0)
# From this many rows those minima are close enough together for one step to stand for a refit.
_ONE_STEP_ROWS = 20_000
# The slope of the score is taken over this many residual deviations, over the rows' fifth root.
_WIDTH = 1.0


class ClippedRefitter(Refitter):
    """Descends again from the minimum of a ``loss``."""

    refits_rows = False

    def __init__(
        self,
        sample: Sample,
        parameterization: Parameterization,
        working_params: Array,
        loss: ClippedLoss,
    ) -> None:
        self.sample = sample
        self.parameterization = parameterization
        self.working_params = working_params
        self._loss = loss
        if len(sample) >= _ONE_STEP_ROWS:
            # The score jumps where a row leaves its window, so its slope is taken over a width.
            fitted = working_params @ loss.design
            width = _WIDTH * loss.spread * len(sample) ** -0.2
            slopes = (loss.pulls(fitted - width) - loss.pulls(fitted + width)) / (2 * width)
            information = (loss.design * (slopes * sample.full_weights())) @ loss.design.T
            if np.linalg.eigvalsh(information)[0] > 0:
                self.information, self.one_step = information, "if close"

    def row_scores(self, block: slice) -> Array:
        return self._loss.design[:, block] * self._pulls[block] - self._mean_score[:, None]

    @cached_property
    def _pulls(self) -> Array:
        return self._loss.pulls(self.working_params @ self._loss.design)

    @cached_property
    def _mean_score(self) -> Array:
        """A minimum with rows on the edge of their window leaves this a little off zero."""
        weights = self.sample.full_weights()
        return self._loss.design @ (weights * self._pulls) / weights.sum()

    def identified(self, working_stack: Array, weights: Array) -> Array:
        """Whether the rows left by each fit span the regressors."""
        design = self._loss.design
        used = (weights > 0) & self._loss.rests_on(working_stack)
        return np.linalg.eigvalsh(weighted_grams(design, 1.0 * used, design))[:, 0] > 1e-7

    def estimate(self, method: str, start: Array, note: str) -> Estimate:
        """The fit itself. It has no estimates unless the rows that are left fix them all."""
        own, at, sample = self.parameterization, self.working_params, self.sample
        history = tuple(
            Iterate(phase, len(sample), own.to_params(reached))
            for phase, reached in (("start", start), (method, at))
        )
        identified = self.identified(at[None], sample.full_weights()[None])[0]
        return Estimate(
            own,
            at,
            Status.CONVERGED if identified else Status.UNFINISHED,
            history,
            refitter=self if identified else None,
            notes=(note,),
            rows_left=self.rows_left,
        )

    @cached_property
    def rows_left(self) -> float:
        """How many observations have a fitted value inside their window."""
        inside, counts = self._loss.rests_on(self.working_params), self.sample.counts
        return float(inside.sum() if counts is None else counts @ inside)

    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        best, losses = self._loss.descend(
            np.tile(self.working_params, (len(weights), 1)), weights
        )
        move = best - self.working_params
        for overshoot in _OVERSHOOTS:
            minima, lower = self._loss.descend(self.working_params + overshoot * move, weights)
            best = np.where((lower < losses)[:, None], minima, best)
            losses = np.minimum(lower, losses)
        return self.replicates(best, self.identified(best, weights), weights)
