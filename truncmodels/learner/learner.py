"""Learning where rows survive, for the whole sample or for each group.

Small groups share a set. A leak that half of the groups show is sought at half the costs in the
others. A censored sample is searched for sharp cuts among its uncensored rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.learner.counts.spacings import LEAST_VALUES, Spacings
from truncmodels.learner.leaks import leaking, with_leaks
from truncmodels.learner.learned import LearnedSet
from truncmodels.learner.moving import MovingEnds
from truncmodels.learner.propose import EmptySpaces
from truncmodels.learner.steps import Steps
from truncmodels.learner.task import Task
from truncmodels.likelihood.known_errors import as_regression_of_z
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet, cuts, filled, inside, subtract
from truncmodels.thresholds import FEW_ROWS, MOST_OUTLIERS

# Responses this many deviations from all the others are taken for codes, such as -99, if
# they are few and the regressors leave this share of the distance.
_REMOTE, _UNEXPLAINED = 6.0, 0.25
# A group with fewer rows than this, in all or for each parameter, cannot show a cut of its own.
_LEAST_GROUP_ROWS, _ROWS_PER_PARAMETER = 50, 3


def learn_set(
    sample: Sample,
    model: Parameterization,
    search: SetSearch,
    progress: ProgressCallback = no_progress,
) -> LearnedSet:
    """Find where rows are missing, within what is already known of the set."""
    if sample.support.units is not None:
        # Neither a study that is not significant nor a precise one with a huge z is an outlier.
        z, model = as_regression_of_z(sample, model)
        search = replace(search, edges="leaky") if search.edges == "auto" else search
        learned = replace(learn_set(z, model, search, progress), set_aside=None)
        kept = inside(learned.support(z.regressors).ends(), z.response)
        return learned.setting_aside(np.flatnonzero(~kept))
    if sample.support.groups is not None:
        return _by_group(Task(sample, model, search, progress))
    limits = {}
    if search.edges == "soft":
        # A given end is then where the search starts, and no longer part of what is known.
        common = sample.support.common
        outer = {-1: float(common.intervals[0, 0]), 1: float(common.intervals[-1, 1])}
        limits = {side: end for side, end in outer.items() if abs(end) < np.inf}
        for side, end in limits.items():
            common = filled(common, *sorted((end, side * np.inf)))
        sample = sample.on(common)
    task = Task(sample, model, search, progress).with_effects()
    if not (search.limits_leak and (leaks := leaking(sample, model))[0]):
        return _within_limits(task, limits)
    stretches, rows = leaks[0], np.flatnonzero(~leaks[1])
    learned = LearnedSet(sample.support.common)
    if search and len(rows) > 2 * model.size:
        learned = _within_limits(task.on(rows), limits).of_rows(rows)
    return with_leaks(learned, stretches, sample)


def _within_limits(task: Task, limits: Mapping[int, float]) -> LearnedSet:
    """The same for rows that obey their support. ``limits`` are given ends that may be soft."""
    sample, search = task.sample, task.search
    if not (search.left or search.right or search.gaps or limits):
        return LearnedSet(sample.support.common)
    if sample.bounds is not None:
        return _of_censored(task)
    spacings = task.spacings()
    if (remote := _remote_rows(task, spacings)).any():
        task = task._replace(sample=sample.take(~remote))
        spacings = task.spacings()
    if len(spacings) < LEAST_VALUES:
        if limits:
            raise ValueError(
                f"edges='soft' needs at least {LEAST_VALUES} distinct responses, and there "
                f"are {len(spacings)}. Use edges='leaky', which keeps the limits as typed."
            )
        return LearnedSet(sample.support.common, too_few_values=len(spacings))
    steps = Steps(EmptySpaces(task, spacings), limits)
    found = MovingEnds(steps).result()
    learned = _without_tiny_intervals(steps.result, task.sample)
    learned = replace(learned, rivals=(*found.rivals, *learned.rivals))
    del steps, spacings  # A second search needs their memory.
    if found.moving:
        learned = _within_lines(found, task, limits)
    if remote.any() and (learned.has_learned_end or limits):
        return learned.of_rows(np.flatnonzero(~remote)).setting_aside(np.flatnonzero(remote))
    return learned


def _within_lines(found: LearnedSet, task: Task, limits: Mapping[int, float]) -> LearnedSet:
    """Some moving ends, with the fixed cuts that the rows well within them show."""
    sample, search, sharp = task.sample, task.search, found.sharpened(task.sample)
    # A side has one soft end at most, and no end but the line that the user asked for.
    taken = [s.side for s in found.soft] + [e.side for e in found.lines if e.terms.given]
    left, right = search.left and -1 not in taken, search.right and 1 not in taken
    search = replace(search, left=left, right=right, terms=None)
    task = task._replace(sample=sample.within(sharp.support(sample.regressors)), search=search)
    if (rows := sharp.kept(len(sample))) is not None and len(rows) <= 2 * task.model.size:
        return found
    fixed = _within_limits(task.on(rows), limits)
    learned = found.with_soft([*fixed.soft_pairs, *found.soft_pairs])
    learned = replace(learned, sharp_set=fixed.sharp_set, edges=fixed.edges)
    kept = inside(learned.support(sample.regressors).ends(), sample.response)
    return learned.setting_aside(np.flatnonzero(~kept))


def _remote_rows(task: Task, spacings: Spacings) -> Array:
    """Which rows are far from all the rest."""
    least, y = _REMOTE * spacings.centre_and_spread()[1], task.sample.response
    remote = np.zeros(len(y), dtype=bool)
    for space in np.flatnonzero(np.diff(spacings.values) > least).tolist():
        lower, upper = spacings.span(space)
        below, above = spacings.before[space + 1], spacings.rows - spacings.before[space + 1]
        if min(below, above) <= max(MOST_OUTLIERS * spacings.rows, FEW_ROWS - 1):
            beyond = y < (lower + upper) / 2 if below < above else y > (lower + upper) / 2
            residuals = y[beyond] - task.model.ols_fitted(task.sample.regressors.take(beyond))
            remote |= beyond & (np.median(np.abs(residuals)) > _UNEXPLAINED * (upper - lower))
    return remote


def _without_tiny_intervals(learned: LearnedSet, sample: Sample) -> LearnedSet:
    """Set aside a few rows between two learned gaps, which join into one."""
    positions = {edge.position for edge in learned.edges}
    kept = []
    y = sample.response
    for lower, upper in learned.sharp_set:
        if {lower, upper} <= positions and len(learned.sharp_set) > 1:
            rows = np.flatnonzero((y >= lower) & (y <= upper))
            if (len(rows) if sample.counts is None else sample.counts[rows].sum()) < FEW_ROWS:
                learned = learned.setting_aside(rows)
                continue
        kept.append((lower, upper))
    sharp_set = SurvivalSet(kept)
    edges = tuple(edge for edge in learned.edges if edge.position in sharp_set.intervals)
    return replace(learned, sharp_set=sharp_set, edges=edges)


def _of_censored(task: Task) -> LearnedSet:
    """Sharp cuts, from the rows whose response is exact or binned.

    Without the censored rows the sample is truncated at its caps, so it shows any other cut.
    """
    sample, model, search, progress = task
    lower, upper = np.asarray(sample.bounds)
    given = sample.support.common
    closed = np.flatnonzero(np.isfinite(upper - lower))
    rows = sample.take(closed)
    rows = replace(rows, regressors=rows.regressors.uncensored(), bounds=None)
    # No cut can be seen beyond a censored row, whose response may be anywhere out there.
    left, right = search.left and lower.min() > -np.inf, search.right and upper.max() < np.inf
    search = replace(search, left=left, right=right, edges="sharp")
    if not search or len(rows) <= 2 * model.size:
        return LearnedSet(given)
    learned = learn_set(rows, model.recentred(rows), search, progress)
    kept = learned.kept(len(rows))
    used = closed if kept is None else closed[kept]
    ends = list(given)
    edges = []
    by_position = {edge.position: edge for edge in learned.edges}
    for start, stop in cuts(learned.sharp_set):
        if start in by_position or stop in by_position:
            # A cut ends where the bins beside it do, and not at their midpoints.
            y = sample.response[used]
            cut = [
                upper[used][y <= start].max(initial=start),
                lower[used][y >= stop].min(initial=stop),
            ]
            ends = subtract(ends, *cut)
            edges += [
                replace(by_position[e], position=c, deviation=0.0)
                for e, c in zip((start, stop), cut)
                if e in by_position
            ]
    return replace(learned.of_rows(closed), sharp_set=SurvivalSet(ends), edges=tuple(edges))


def _by_group(task: Task) -> LearnedSet:
    """A set for each group. Those too small to tell share one."""
    sample, model, search, progress = task
    groups = np.asarray(sample.support.groups)
    ungrouped = sample.within(replace(sample.support, groups=None))
    sizes = np.bincount(groups, sample.counts)
    least = max(_LEAST_GROUP_ROWS, _ROWS_PER_PARAMETER * model.size)
    pooled = np.flatnonzero(sizes < least)
    batches = [*np.flatnonzero(sizes >= least)[:, None], *([pooled] if len(pooled) else [])]

    def learn(members: Array, wanted: SetSearch) -> LearnedSet:
        own = np.isin(groups, members)
        # A pool that is still too small takes the set that holds every group.
        rows = np.flatnonzero(own if sizes[members].sum() >= least else groups >= 0)
        part = ungrouped.take(rows)
        learned = learn_set(part, model.recentred(part), wanted, progress)
        aside = rows[learned.set_aside] if learned.set_aside is not None else rows[:0]
        return replace(learned, set_aside=aside[own[aside]], rivals=())

    found = [learn(members, search) for members in batches]
    # A leaky end that half of the groups show needs less evidence in the others.
    shown = [{s.side for s in learned.learned_stretches if s.leak} for learned in found]
    usual = {side for side in (-1, 0, 1) if np.mean([side in sides for sides in shown]) >= 0.5}
    result = LearnedSet(sample.support.common, pooled=tuple(pooled.tolist()))
    by_group: dict[int, LearnedSet] = {}
    for members, learned, sides in zip(batches, found, shown):
        if search.edges == "auto" and usual - sides and not sample.support.truncates:
            learned = learn(members, replace(search, edges="soft"))
        owners = tuple(members.tolist())
        soft = (replace(stretch, groups=owners) for stretch in learned.soft)
        result = result.with_soft([*result.soft_pairs, *zip(soft, learned.precision)])
        result = result.setting_aside(np.asarray(learned.set_aside))
        by_group |= dict.fromkeys(owners, replace(learned.with_soft([]), set_aside=None))
    union = SurvivalSet(pair for group in by_group.values() for pair in group.sharp_set)
    return replace(result, sharp_set=union, by_group=tuple(map(by_group.pop, sorted(by_group))))
