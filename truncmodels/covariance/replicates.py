"""Refits of a sample: the pairs, cluster and parametric bootstrap, and the jackknife."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from truncmodels._typing import Array, ProgressCallback
from truncmodels.covariance.influence import leverage, unit_scores
from truncmodels.covariance.parallel import run_tasks, single_blas_thread
from truncmodels.covariance.resampling import Resampler, stack_size, stream
from truncmodels.estimators.base import NO_MAXIMUM, ONE_STEP_ROWS, USABLE, Refitter, Replicates

# Redrawn samples may each learn a set, so a task holds only a few.
_REDRAWS_PER_TASK = 8
# One Newton step may stand for a refit if this many trial replicates land near their refits.
_ONE_STEP_TRIALS = 3
# Units with this much leverage, such as the rows of a rare category, are still fitted exactly,
# if they are at most this share of the rows.
_ONE_STEP_LEVERAGE = 0.02
_MOST_INFLUENTIAL = 0.1
# Below this many units, an untried step is corrected for each one's pull. An outlier seems to
# pull far more than it does, so that has a limit.
_CORRECTED_UNITS, _MOST_PULL = 400, 0.3
# A task holds this many stacks of one-step replicates. Other tasks hold about this many cells,
# a fraction of a second's work, so that Ctrl-C is prompt.
_ONE_STEP_TASK = 64
_TASK_CELLS = 500_000
# The jackknife refits for every unit up to this many; beyond, only for those with
# this much leverage. For the others one step is within that share of exact.
_JACKKNIFE_UNITS = 2000
_FEW_UNITS = 100  # The same for an estimator whose refits are slow.
_JACKKNIFE_LEVERAGE = 0.002
# An outlying response has no leverage, but this share of the variance is refitted too.
_JACKKNIFE_INFLUENCE = 0.01


def _join(parts: Sequence[Replicates]) -> Replicates:
    return Replicates(*(np.concatenate(column) for column in zip(*parts)))


def _chunks(items: Any, size: int) -> list[Any]:
    return [items[i : i + size] for i in range(0, len(items), size)]


@dataclass(frozen=True)
class _Pairs:
    refitter: Refitter
    resampler: Resampler
    #: The rows that one-step replicates fit exactly.
    influential: Array | None = None

    def refit(self, stacks: range) -> Replicates:
        return _join([self.refitter.refit(self.resampler.weights(s)) for s in stacks])

    @cached_property
    def _scores(self) -> Array:
        units = unit_scores(self.refitter, self.resampler.units)
        scores, counts = map(np.hstack, zip(*units))
        if not (self.refitter.understates and counts.sum() < _CORRECTED_UNITS):
            return scores
        # A unit pulls the fit towards itself, which shrinks its score. Undo that, as HC2 does.
        inverse = np.linalg.pinv((scores * counts) @ scores.T, 1e-10, hermitian=True)
        pull = np.einsum("iu,iu->u", inverse @ scores, scores)
        scores = scores / np.sqrt(1 - np.minimum(pull, _MOST_PULL))
        return scores - np.average(scores, axis=1, weights=counts, keepdims=True)

    def one_step(self, stacks: range) -> Replicates:
        refitter = self.refitter
        scores = []
        exact_weights = []
        for counts in map(self.resampler.counts, stacks):
            scores.append(counts @ self._scores.T)
            if self.influential is not None:
                exact_weights.append(self.resampler.row_weights(counts, self.influential))
        score = np.vstack(scores)
        if self.influential is None:
            steps = np.linalg.solve(refitter.information, score.T).T
            working_stack = refitter.working_params + steps
        else:
            working_stack = refitter.refit_rows(
                self.influential, np.vstack(exact_weights), score
            )
            if np.isnan(working_stack).any():
                return self._refit_failed(stacks, working_stack)
        beyond = (refitter.parameterization.within_bound(working_stack) != working_stack).any(
            axis=1
        )
        working_stack[beyond] = np.nan
        return Replicates(working_stack, np.where(beyond, NO_MAXIMUM, USABLE))

    def _refit_failed(self, stacks: range, working_stack: Array) -> Replicates:
        """Full refits for the stacks in which the influential rows found no maximum."""
        parts = zip(stacks, _chunks(working_stack, stack_size(len(self.refitter.sample))))
        return _join(
            [
                self.refit(range(stack, stack + 1))
                if np.isnan(part).any()
                else Replicates(part, np.full(len(part), USABLE))
                for stack, part in parts
            ]
        )

    def one_step_error(self) -> float:
        """How far one step lands from some full refits, over how far those move."""
        trials = self.resampler.stacks()[:_ONE_STEP_TRIALS]
        with single_blas_thread():
            exact = self.refit(trials).working_stack
            lengths = [
                np.einsum("bi,ij,bj->", d, self.refitter.information, d)
                for d in (
                    exact - self.one_step(trials).working_stack,
                    exact - self.refitter.working_params,
                )
            ]
        return float(np.sqrt(lengths[0] / lengths[1]))


def _collect(
    work: Callable[[Any], Replicates],
    tasks: Sequence[Any],
    n_jobs: int | None,
    progress: ProgressCallback,
    phase: str,
    total: int,
) -> Replicates:
    parts = []
    done = 0
    # Closing stops the workers even while a notebook keeps an interrupt's traceback.
    with closing(run_tasks(work, tasks, n_jobs)) as results:
        for part in results:
            parts.append(part)
            done += len(part.working_stack)
            progress(phase, done, total)
    return _join(parts)


def _stacks_per_task(rows: int) -> int:
    return max(_TASK_CELLS // (rows * stack_size(rows)), 1)


def pairs_bootstrap(
    refitter: Refitter, resampler: Resampler, n_jobs: int | None, progress: ProgressCallback
) -> tuple[Replicates, bool]:
    """Replicates on resampled rows or clusters, and whether they are one-step ones.

    The set stays fixed: its ends are learned at rate 1/n, too fast to add variance,
    and the ties that resampling makes would be mistaken for rounding.
    """
    pairs = _Pairs(refitter, resampler)
    sample = resampler.sample
    groups = resampler.groups
    one_step, error = refitter.one_step == "always", 0.0
    if refitter.one_step == "if close" and len(sample) >= ONE_STEP_ROWS:
        influential = leverage(sample, groups) > _ONE_STEP_LEVERAGE
        rows = np.flatnonzero(influential if groups is None else influential[groups])
        pairs = _Pairs(refitter, resampler, rows if len(rows) else None)
        most = _MOST_INFLUENTIAL * len(sample) * refitter.refits_rows
        error = pairs.one_step_error() if len(rows) <= most else np.inf
        one_step = error < refitter.one_step_error
    size = _ONE_STEP_TASK if one_step else _stacks_per_task(len(resampler.sample))
    work = pairs.one_step if one_step else pairs.refit
    tasks = _chunks(resampler.stacks(), size)
    drawn = _collect(work, tasks, n_jobs, progress, "bootstrap", resampler.reps)
    if one_step and error > Refitter.one_step_error:
        # What one step misses is noise of its own, which the replicates must not lack.
        moves = (drawn.working_stack - refitter.working_params) / np.sqrt(1 - error**2)
        drawn = drawn._replace(working_stack=refitter.working_params + moves)
    return drawn, one_step


def _redraw(refitter: Refitter, entropy: int, numbers: range) -> Replicates:
    working_stack = np.array([refitter.redraw(stream(entropy, number)) for number in numbers])
    return Replicates(
        working_stack, np.where(np.isnan(working_stack[:, 0]), NO_MAXIMUM, USABLE)
    )


def parametric_bootstrap(
    refitter: Refitter, entropy: int, reps: int, n_jobs: int | None, progress: ProgressCallback
) -> Replicates:
    """Replicates on responses drawn from the fit."""
    tasks = _chunks(range(reps), _REDRAWS_PER_TASK)
    return _collect(
        partial(_redraw, refitter, entropy), tasks, n_jobs, progress, "bootstrap", reps
    )


@dataclass(frozen=True)
class _Jackknife:
    refitter: Refitter
    groups: Array | None

    def refit(self, units: Array) -> Replicates:
        sample = self.refitter.sample
        whole = sample.full_weights()
        owners = np.arange(len(sample)) if self.groups is None else self.groups
        removed = 1.0 if sample.frequency and self.groups is None else whole
        return _join(
            [
                self.refitter.refit(whole - removed * (owners == stack[:, None]), exact=True)
                for stack in _chunks(units, stack_size(len(sample)))
            ]
        )


def jackknife(
    refitter: Refitter, groups: Array | None, n_jobs: int | None, progress: ProgressCallback
) -> tuple[Replicates, Array]:
    """The fit without each observation or cluster, and how many each stands for."""
    sample = refitter.sample
    scores, counts = map(np.hstack, zip(*unit_scores(refitter, groups)))
    moves = np.linalg.solve(refitter.information, scores)
    working_stack = refitter.working_params - moves.T
    outcomes = np.full(len(working_stack), USABLE)
    exact = np.arange(len(working_stack))
    if len(working_stack) > (_JACKKNIFE_UNITS if refitter.one_step != "always" else _FEW_UNITS):
        influence = np.einsum("iu,iu->u", moves, scores)
        exact = np.flatnonzero(
            (leverage(sample, groups) > _JACKKNIFE_LEVERAGE)
            | (influence > _JACKKNIFE_INFLUENCE * influence @ counts)
        )
    if len(exact):
        tasks = _chunks(exact, _stacks_per_task(len(sample)) * stack_size(len(sample)))
        work = _Jackknife(refitter, groups).refit
        refits = _collect(work, tasks, n_jobs, progress, "jackknife", len(exact))
        working_stack[exact], outcomes[exact] = refits
    return Replicates(working_stack, outcomes), counts
