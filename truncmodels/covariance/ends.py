"""Doubt about where the learned ends lie, which a fit has held fixed.

Each end is moved outward by its standard error, which is about half of the margin in the
survival table. What that does to an estimate is added to its variance.

The exception is a response on one even grid. Every limit between two neighbouring values then
keeps the same rows, so that part of the margin is left out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, Estimator
from truncmodels.estimators.on_set import FitOnSet
from truncmodels.estimators.robust.estimator import population_line
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet

# The ends are left out of the covariance if they would add less than this share to every
# coefficient's variance. How they move the estimates is measured on about this many rows.
_NEGLIGIBLE_VARIANCE = 0.02
_ROWS = 4000
# An end that is known to this share of a mean's standard error cannot add that much. Nor can
# one that is known to this many residual deviations, beside the other doubt of a robust fit.
_NEGLIGIBLE_ERROR, _NEGLIGIBLE_IF_ROBUST = 0.03, 0.03
_QUANTILE = 1.96


def with_an_end_off(learned: LearnedSet, least: float = 0.0) -> Iterator[LearnedSet]:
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
        is_held, error = not (stretch.width or stretch.at_row_limits), known.margin / _QUANTILE
        for name in stretch.ends if error > least and is_held else ():
            move = error if name == "lower" else -error
            moved = stretch.with_numbers({name: stretch.ends[name] + move})
            yield replace(learned, soft=(*learned.soft[:j], moved, *learned.soft[j + 1 :]))
    for j, group in enumerate(learned.by_group):
        for off in with_an_end_off(group, least) if j not in learned.pooled[1:] else ():
            together = learned.pooled if j in learned.pooled else (j,)
            groups = (off if k in together else g for k, g in enumerate(learned.by_group))
            yield replace(learned, by_group=tuple(groups))


def moved_to(objective: Objective, other: LearnedSet) -> Objective:
    """The same likelihood on one of those sets, with the same parameters."""
    sample, own = objective.sample, objective.parameterization
    return replace(
        objective,
        sample=sample.within(other.support(sample.regressors)),
        parameterization=replace(own, soft=other.soft) if own.soft else own,
    )


def with_error_of_ends(fit: FitOnSet, estimator: Estimator) -> Estimate:
    """The estimate of a likelihood or of the robust fit, with the variance from its ends."""
    problem, learned, estimate = fit
    unit = problem.parameterization.limit_unit
    if estimator.has_working_model:
        others = list(with_an_end_off(learned, _NEGLIGIBLE_IF_ROBUST * unit))
        added = _by_refits(fit, others) if others else None
    elif estimate.refitter is None or estimate.loglike is None or estimate.maximized:
        added = None
    else:
        least = _NEGLIGIBLE_ERROR * unit / np.sqrt(problem.sample.nobs)
        others = list(with_an_end_off(learned, least))
        added = _by_one_step(fit, others, estimate.refitter.information) if others else None
    return estimate if added is None else estimate.adding(added)


def _by_refits(fit: FitOnSet, others: list[LearnedSet]) -> Array:
    lines = [population_line(fit.problem.objective(other)).coefficients for other in others]
    moves = np.array(lines) - fit.estimate.working_params
    return moves.T @ moves


def _by_one_step(fit: FitOnSet, others: list[LearnedSet], information: Array) -> Array | None:
    whole, at = fit.problem.objective(fit.learned), fit.estimate.working_params[None]
    sample = whole.sample
    if len(sample) > _ROWS:
        # Even steps through the responses, so that the order of the rows does not matter.
        some = np.argsort(sample.response, kind="stable")[:: len(sample) // _ROWS]
        sample = sample.take(some)

    def score(on: LearnedSet) -> Array:
        part = moved_to(replace(whole, sample=sample), on)
        return part.evaluate(at).score[0] * whole.sample.nobs / sample.nobs

    inverse, k = np.linalg.inv(information), whole.parameterization.k_location
    moves = (np.array([score(other) for other in others]) - score(fit.learned)) @ inverse
    added = np.nan_to_num(moves.T @ moves)
    # The largest share that it adds to the variance of any combination of the coefficients.
    share = np.linalg.eigvals(np.linalg.solve(inverse[:k, :k], added[:k, :k])).real.max()
    return None if share < _NEGLIGIBLE_VARIANCE else added
