"""An estimator's fit on a learned set, with the rows and stretches that it can use."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, Estimator, Problem
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet

# A leak that has run this close to 0 or 1 has its maximum there.
_BOUNDARY = 1e-5
# An end's own error is left out of the covariance if it would add less than this share to every
# coefficient's variance. How it moves them is measured on at most this many rows.
_NEGLIGIBLE_VARIANCE = 0.1
_ROWS = 4000
# An end that is known to this share of a mean's standard error cannot add that much.
_NEGLIGIBLE_ERROR = 0.03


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


def with_error_of_ends(fit: FitOnSet) -> Estimate:
    """A likelihood's estimate, with the variance from the ends that it held fixed."""
    problem, learned, estimate = fit
    error_of_mean = problem.parameterization.limit_unit / np.sqrt(problem.sample.nobs)
    others = list(_with_an_end_off(learned, _NEGLIGIBLE_ERROR * error_of_mean))
    if (
        not others
        or estimate.refitter is None
        or estimate.loglike is None
        or estimate.maximized
    ):
        return estimate
    whole, at = problem.objective(learned), estimate.working_params[None]
    sample = whole.sample
    if len(sample) > _ROWS:
        # Even steps through the responses, so that the order of the rows does not matter.
        some = np.argsort(sample.response, kind="stable")[:: len(sample) // _ROWS]
        sample = sample.take(some)

    def score(on: LearnedSet) -> Array:
        own = replace(
            whole.parameterization, soft=on.soft if whole.parameterization.soft else ()
        )
        part: Objective = replace(
            whole, sample=sample.within(on.support(sample.regressors)), parameterization=own
        )
        return part.evaluate(at).score[0] * whole.sample.nobs / sample.nobs

    inverse, k = np.linalg.inv(estimate.refitter.information), whole.parameterization.k_location
    moves = (np.array([score(other) for other in others]) - score(learned)) @ inverse
    added = np.nan_to_num(moves.T @ moves)
    # The largest share that it adds to the variance of any combination of the coefficients.
    share = np.linalg.eigvals(np.linalg.solve(inverse[:k, :k], added[:k, :k])).real.max()
    return estimate if share < _NEGLIGIBLE_VARIANCE else replace(estimate, added_cov=added)


def _with_an_end_off(learned: LearnedSet, least: float) -> Iterator[LearnedSet]:
    """For each held end with an error over ``least``, the set with it off by that."""
    for edge in (edge for edge in learned.edges if edge.deviation > least):
        ends = learned.sharp_set.intervals
        moves = (ends == edge.position) * edge.deviation * np.array([-1, 1])
        yield replace(learned, sharp_set=SurvivalSet(ends + moves))
    for end in learned.held_moving:
        for move in np.diag(end.deviations)[end.deviations > least]:
            moved_end = replace(end, line=end.line.moved(end.line.side * move))
            yield replace(
                learned, moving=tuple(moved_end if e is end else e for e in learned.moving)
            )
    for j, (stretch, known) in enumerate(zip(learned.soft, learned.precision)):
        is_held = not (stretch.width or stretch.at_row_limits)
        for name in stretch.ends if known.margin > 2 * least and is_held else ():
            move = known.margin / 2 * (1 if name == "lower" else -1)
            moved = stretch.with_numbers({name: stretch.ends[name] + move})
            yield replace(learned, soft=(*learned.soft[:j], moved, *learned.soft[j + 1 :]))
    for j, group in enumerate(learned.by_group):
        for off in _with_an_end_off(group, least) if j not in learned.pooled[1:] else ():
            together = learned.pooled if j in learned.pooled else (j,)
            groups = (off if k in together else g for k, g in enumerate(learned.by_group))
            yield replace(learned, by_group=tuple(groups))
