"""Refits of a sample: the pairs, cluster and parametric bootstrap, and the jackknife."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from truncmodels._typing import Array, Tick
from truncmodels.estimation.learning import Search, learn_set
from truncmodels.estimation.newton import Status, maximize
from truncmodels.inference.influence import leverage, unit_scores
from truncmodels.inference.parallel import run_tasks, single_blas_thread
from truncmodels.inference.resampling import Resampler, stack_size, stream
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet

# A replicate within 0.1 standard errors of its maximum takes a last Newton step,
# which leaves it within about 0.001.
_TOLERANCE = 0.01
_MAX_ITERATIONS = 50
# From this many rows, one Newton step from the full fit may stand for a refit, if
# no unit has this much leverage and trial replicates land within this many standard
# errors of their refits. Noise of that size adds 0.5% to a standard error.
_ONE_STEP_ROWS = 5000
_ONE_STEP_LEVERAGE = 0.02
_ONE_STEP_ERROR = 0.1
_ONE_STEP_TRIALS = 3
# One-step replicates share each block's scores, this many at a time. Other tasks
# hold about this many cells, a fraction of a second's work, so that Ctrl-C is prompt.
_ONE_STEP_TASK = 64
_TASK_CELLS = 500_000
# The jackknife refits for every unit up to this many; beyond, only for those with
# this much leverage. For the others one step is within that share of exact.
_JACKKNIFE_UNITS = 2000
_JACKKNIFE_LEVERAGE = 0.002
# An outlying response has no leverage, but this share of the variance is refitted too.
_JACKKNIFE_INFLUENCE = 0.01

#: Why a replicate has no estimate.
USABLE, NO_MAXIMUM, LOST_CATEGORY = 0, 1, 2


class Replicates(NamedTuple):
    """Points, NaN where ``outcomes`` is not USABLE."""

    points: Array
    outcomes: Array


def _join(parts: Sequence[Replicates]) -> Replicates:
    return Replicates(*(np.concatenate(column) for column in zip(*parts)))


def _chunks(items: Any, size: int) -> list[Any]:
    return [items[i : i + size] for i in range(0, len(items), size)]


@dataclass(frozen=True)
class Refitter:
    """Solves altered versions of a fitted sample, starting from its maximum.

    A ``rough`` fit is one reported as plainly wrong, whose errors are not worth minutes.
    """

    objective: Objective
    point: Array
    information: Array
    rough: bool = False

    def solve(self, weights: Array, tolerance: float | None = _TOLERANCE) -> Replicates:
        """Full refits for a stack of weights."""
        objective, chart = self.objective, self.objective.chart
        blocks = list(objective.sample.blocks())
        score = sum(weights[:, b] @ objective.row_scores(self.point, b).T for b in blocks)
        steps = np.linalg.solve(self.information, np.transpose(score)).T
        if chart.floor is not None:
            steps /= np.maximum(1, -steps[:, -1:] / (0.75 * self.point[-1]))
        starts = self.point + steps
        if chart.floor is not None:
            starts[:, -1] = np.maximum(starts[:, -1], chart.floor)
        found = maximize(
            objective, starts, weights, tolerance=tolerance, maxiter=_MAX_ITERATIONS
        )
        outcomes = np.full(len(weights), USABLE)
        for i in np.flatnonzero(found.status != Status.CONVERGED):
            outcomes[i] = LOST_CATEGORY if self._loses_rank(weights[i]) else NO_MAXIMUM
            found.points[i] = np.nan
        return Replicates(found.points, outcomes)

    def _loses_rank(self, weights: Array) -> bool:
        rows = self.objective.sample.regressors
        designs = [d for d in (rows.design, rows.scale_design) if d is not None]
        grams = [(design * (weights > 0)) @ design.T / len(rows) for design in designs]
        return any(np.linalg.eigvalsh(gram)[0] < 1e-10 for gram in grams)


@dataclass(frozen=True)
class _Pairs:
    refitter: Refitter
    resampler: Resampler

    def refit(self, stacks: range) -> Replicates:
        return _join([self.refitter.solve(self.resampler.weights(s)) for s in stacks])

    def one_step(self, stacks: range) -> Replicates:
        objective, point = self.refitter.objective, self.refitter.point
        streams = zip(*(self.resampler.blocks(stack) for stack in stacks))
        score = sum(
            np.vstack(weights, dtype=float) @ objective.row_scores(point, block).T
            for block, weights in zip(objective.sample.blocks(), streams)
        )
        steps = np.linalg.solve(self.refitter.information, np.transpose(score)).T
        points, outcomes = point + steps, np.full(len(steps), USABLE)
        if objective.chart.floor is not None:
            beyond = points[:, -1] < objective.chart.floor
            points[beyond], outcomes[beyond] = np.nan, NO_MAXIMUM
        return Replicates(points, outcomes)

    def one_step_will_do(self) -> bool:
        sample = self.resampler.sample
        if len(sample) < _ONE_STEP_ROWS:
            return False
        if self.refitter.rough:
            return True
        if leverage(sample, self.resampler.groups).max() > _ONE_STEP_LEVERAGE:
            return False
        trials = self.resampler.stacks()[:_ONE_STEP_TRIALS]
        with single_blas_thread():
            exact = self.refit(trials).points
            lengths = [
                np.einsum("bi,ij,bj->", d, self.refitter.information, d)
                for d in (exact - self.one_step(trials).points, exact - self.refitter.point)
            ]
        return bool(lengths[0] < _ONE_STEP_ERROR**2 * lengths[1])


def _collect(
    work: Callable[[Any], Replicates],
    tasks: Sequence[Any],
    n_jobs: int | None,
    tick: Tick,
    phase: str,
    total: int,
) -> Replicates:
    parts, done = [], 0
    # Closing stops the workers even while a notebook keeps an interrupt's traceback.
    with closing(run_tasks(work, tasks, n_jobs)) as results:
        for part in results:
            parts.append(part)
            done += len(part.points)
            tick(phase, done, total)
    return _join(parts)


def _stacks_per_task(rows: int) -> int:
    return max(_TASK_CELLS // (rows * stack_size(rows)), 1)


def pairs_bootstrap(
    refitter: Refitter, resampler: Resampler, n_jobs: int | None, tick: Tick
) -> tuple[Replicates, bool]:
    """Replicates on resampled rows or clusters, and whether they are one-step ones.

    The set stays fixed: its ends are learned at rate 1/n, too fast to add variance,
    and the ties that resampling makes would be mistaken for rounding.
    """
    pairs = _Pairs(refitter, resampler)
    one_step = pairs.one_step_will_do()
    size = _ONE_STEP_TASK if one_step else _stacks_per_task(len(resampler.sample))
    work = pairs.one_step if one_step else pairs.refit
    tasks = _chunks(resampler.stacks(), size)
    return _collect(work, tasks, n_jobs, tick, "bootstrap", resampler.reps), one_step


@dataclass(frozen=True)
class _Parametric:
    refitter: Refitter
    known: SurvivalSet
    search: Search
    entropy: int

    def refit(self, numbers: range) -> Replicates:
        sample, chart = self.refitter.objective.sample, self.refitter.objective.chart
        if sample.counts is not None:
            rows = np.repeat(np.arange(len(sample)), sample.counts.astype(int))
            sample = replace(sample.take(rows), weights=None, frequency=False)
        start = self.refitter.point
        distribution = chart.distribution(start, sample.regressors)
        points = np.full((len(numbers), chart.size), np.nan)
        for i, number in enumerate(numbers):
            y = distribution.rvs(random_state=stream(self.entropy, number))
            drawn = replace(sample, response=y).on(self.known)
            drawn = drawn.on(learn_set(drawn, chart, self.search).survival_set)
            found = maximize(Objective(drawn, chart), start[None], tolerance=_TOLERANCE)
            if found.status[0] == Status.CONVERGED:
                points[i] = found.points[0]
        return Replicates(points, np.where(np.isnan(points[:, 0]), NO_MAXIMUM, USABLE))


def parametric_bootstrap(
    refitter: Refitter,
    known: SurvivalSet,
    search: Search,
    entropy: int,
    reps: int,
    n_jobs: int | None,
    tick: Tick,
) -> Replicates:
    """Replicates on responses drawn from the fit, each learning its set again."""
    work = _Parametric(refitter, known, replace(search, rounding=0.0), entropy)
    size = 8 if search else _stacks_per_task(len(refitter.objective.sample))
    return _collect(work.refit, _chunks(range(reps), size), n_jobs, tick, "bootstrap", reps)


@dataclass(frozen=True)
class _Jackknife:
    refitter: Refitter
    groups: Array | None

    def refit(self, units: Array) -> Replicates:
        sample = self.refitter.objective.sample
        whole = sample.full_weights()
        owners = np.arange(len(sample)) if self.groups is None else self.groups
        removed = 1.0 if sample.frequency and self.groups is None else whole
        return _join(
            [
                self.refitter.solve(whole - removed * (owners == stack[:, None]), None)
                for stack in _chunks(units, stack_size(len(sample)))
            ]
        )


def jackknife(
    refitter: Refitter, groups: Array | None, n_jobs: int | None, tick: Tick
) -> tuple[Replicates, Array]:
    """The fit without each observation or cluster, and how many each stands for."""
    sample = refitter.objective.sample
    scores, counts = map(
        np.hstack, zip(*unit_scores(refitter.objective, refitter.point, groups))
    )
    moves = np.linalg.solve(refitter.information, scores)
    points = refitter.point - moves.T
    outcomes, exact = np.full(len(points), USABLE), np.arange(len(points))
    if len(points) > _JACKKNIFE_UNITS:
        influence = np.einsum("iu,iu->u", moves, scores)
        exact = np.flatnonzero(
            (leverage(sample, groups) > _JACKKNIFE_LEVERAGE)
            | (influence > _JACKKNIFE_INFLUENCE * influence @ counts)
        )
    if len(exact):
        tasks = _chunks(exact, _stacks_per_task(len(sample)) * stack_size(len(sample)))
        work = _Jackknife(refitter, groups).refit
        found = _collect(work, tasks, n_jobs, tick, "jackknife", len(exact))
        points[exact], outcomes[exact] = found
    return Replicates(points, outcomes), counts
