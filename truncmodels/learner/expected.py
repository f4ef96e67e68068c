"""How many rows the user's own model expects in any stretch of the response."""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Array, Ends
from truncmodels.estimators.optimisers.warm_start import rough_maximum
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import CHANCE_DEVIATIONS
from truncmodels.learner.pilot import Pilot
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.survival_set import SurvivalSet

# Rows whose fitted values are within this many sigmas are counted together, if they differ in
# nothing else. That changes an expected count by about 0.01%.
_POOLED_WIDTH = 0.05
# The log of the most rows that one row may stand for, which keeps a runaway fit finite.
_MOST_LOG_ROWS = 50


class Expected:
    """The model, fitted to the pilot as if it were truncated to a set."""

    def __init__(
        self, pilot: Pilot, model: Parameterization, survival_set: SurvivalSet, heaps: Heaps
    ) -> None:
        self.heaps, self.spacings, self._set = heaps, heaps.spacings, survival_set
        objective, passes = Objective(pilot.rows.on(survival_set), model), list[Array]()
        (fit,) = rough_maximum(objective, passes.append).working_stack
        self.rows_read, self.sigma = len(passes) * len(pilot.rows), model.unit
        self._support, self._family = objective.sample.support, model.family(fit)
        loc, scale = model.indices(fit, objective.sample.regressors)
        scale = model.total_scale(fit, scale)
        weights: Array = np.ones(len(loc))
        if not (self._support.per_row or np.ptp(scale)):
            cells = np.round((loc - loc.mean()) / (_POOLED_WIDTH * scale))
            _, cell, weights = np.unique(cells, return_inverse=True, return_counts=True)
            loc, scale = np.bincount(cell, loc) / weights, scale[0]
        self._indices, self._weights = (loc, scale), pilot.weight * weights
        self._log_seen = self._log_mass(list(survival_set))

    def _log_mass(self, ends: Ends) -> Array:
        with np.errstate(all="ignore"):
            return self._family.log_mass(self._support.within_limits(ends), *self._indices)

    def rows(self, ends: Ends) -> Array:
        """The rows in a union of intervals, were it not cut. The ends may be columns."""
        log_rows = np.minimum(self._log_mass(ends) - self._log_seen, _MOST_LOG_ROWS)
        return np.exp(log_rows) @ self._weights

    def in_set(self, lower: float, upper: float) -> float:
        """The rows that should be seen between two responses."""
        parts = [(max(a, lower), min(b, upper)) for a, b in self._set]
        parts = [(a, b) for a, b in parts if a < b]
        return float(self.rows(parts)) if parts else 0.0

    def calibration(self, value: int, direction: int, chance: bool = True) -> float:
        """Rows seen over rows expected behind a bordering value; 1 if it may be ``chance``."""
        ends = self.spacings.neighbourhood(value, direction)
        seen, expected = float(np.ptp(self.heaps.below(ends))), self.in_set(*ends)
        if not (seen > 0 and expected > 0):
            return 1.0
        is_chance = chance and abs(np.log(seen / expected)) < CHANCE_DEVIATIONS / seen**0.5
        return 1.0 if is_chance else seen / expected
