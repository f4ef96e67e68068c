"""An estimator's fit on a learned set, with the rows and stretches that it can use."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, Estimator, Problem
from truncmodels.learner import LearnedSet

# A leak that has run this close to 0 or 1 has its maximum there.
_BOUNDARY = 1e-5


class FitOnSet(NamedTuple):
    """The ``estimate``, with the set that it used, and the ``problem`` without any outliers."""

    problem: Problem
    learned: LearnedSet
    estimate: Estimate

    @property
    def coefficients(self) -> Array:
        """Those of the regression."""
        own = self.estimate.parameterization
        return own.to_params(self.estimate.working_params)[: own.k_location]


def fit_on_set(problem: Problem, estimator: Estimator, learned: LearnedSet) -> FitOnSet:
    """Set the outliers aside, and fit the other rows."""
    if learned.soft and not estimator.soft_ends:
        learned = learned.sharpened(problem.sample)
    if (kept := learned.kept(len(problem.sample))) is not None:
        problem = problem.on(problem.sample.take(kept))
    estimate = estimator.fit(problem, learned)
    while learned.soft and (held := _held(problem, learned, estimate)) is not None:
        learned, estimate = held, estimator.fit(problem, held)
    return FitOnSet(problem, learned, estimate)


def _held(problem: Problem, learned: LearnedSet, estimate: Estimate) -> LearnedSet | None:
    """The set with each leak that ran to 0 or 1 held there; None if none did."""
    rows = problem.objective(learned).sample.regressors
    with np.errstate(all="ignore"):
        reached = estimate.parameterization.support(estimate.working_params, rows).soft
    pairs = []
    for stretch, known, leak in zip(learned.soft, learned.precision, (s.leak for s in reached)):
        if "leak" in stretch.estimated and min(leak, 1 - leak) < _BOUNDARY:
            if leak > 0.5 and not known.given:
                continue  # The regression does not bear out what the counts suggested.
            estimated = tuple(name for name in stretch.estimated if name != "leak")
            stretch = replace(stretch, leak=float(round(leak)), estimated=estimated)
        pairs.append((stretch, known))
    # A moving end goes with its stretch, since rows lie beyond it.
    gone = {s.side for s in learned.soft if s.at_row_limits}
    gone -= {s.side for s, _ in pairs if s.at_row_limits}
    moving = tuple(end for end in learned.moving if end.line.side not in gone)
    held = replace(learned.with_soft(pairs), moving=moving)
    return None if held.soft == learned.soft else held
