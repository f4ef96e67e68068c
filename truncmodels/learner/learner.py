"""Learning where rows survive, for the whole sample or for each group."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import LEAST_VALUES, Spacings
from truncmodels.learner.leaks import leaking, with_leaks
from truncmodels.learner.learned import LearnedSet
from truncmodels.learner.moving import MovingEnds
from truncmodels.learner.panel import with_effects
from truncmodels.learner.propose import EmptySpaces
from truncmodels.learner.steps import Steps
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import (
    WHOLE_LINE,
    SurvivalSet,
    complement,
    filled,
    inside,
    subtract,
)
from truncmodels.thresholds import FEW_ROWS, MOST_OUTLIERS

# Responses this many deviations from all the others are taken for codes, such as -99, if
# they are few and the regressors leave this share of the distance.
_REMOTE, _UNEXPLAINED = 6.0, 0.25
# A group with fewer rows than this, in all or for each parameter, cannot show a cut of its own.
_LEAST_GROUP_ROWS, _ROWS_PER_PARAMETER = 50, 3


def learn_set(
    sample: Sample,
    parameterization: Parameterization,
    search: SetSearch,
    progress: ProgressCallback = no_progress,
) -> LearnedSet:
    """Find where rows are missing, within what is already known of the set."""
    if sample.support.groups is not None:
        return _by_group(sample, parameterization, search, progress)
    if sample.panel is not None and search:
        sample, parameterization = with_effects(sample, parameterization)
    limits = {}
    if search.edges == "soft":
        # A given end is then where the search starts, and no longer part of what is known.
        common = sample.support.common
        outer = {-1: float(common.intervals[0, 0]), 1: float(common.intervals[-1, 1])}
        limits = {side: end for side, end in outer.items() if abs(end) < np.inf}
        for side, end in limits.items():
            common = filled(common, *sorted((end, side * np.inf)))
        sample = sample.on(common)
    if not (search.limits_leak and (leaks := leaking(sample, parameterization))[0]):
        return _within_limits(sample, parameterization, search, progress, limits)
    stretches, rows = leaks[0], np.flatnonzero(~leaks[1])
    learned = LearnedSet(sample.support.common)
    if search and len(rows) > 2 * parameterization.size:
        within = sample.take(rows)
        centred = parameterization.recentred(within)
        learned = _within_limits(within, centred, search, progress, limits)
        aside = learned.set_aside
        learned = replace(learned, set_aside=None if aside is None else rows[aside])
    return with_leaks(learned, stretches, sample)


def _within_limits(
    sample: Sample,
    parameterization: Parameterization,
    search: SetSearch,
    progress: ProgressCallback,
    limits: Mapping[int, float],
) -> LearnedSet:
    """The same for rows that obey their support. ``limits`` are given ends that may be soft."""
    if not (search.left or search.right or search.gaps or limits):
        return LearnedSet(sample.support.common)
    if sample.bounds is not None:
        return _of_censored(sample, parameterization, search, progress)
    spacings = Spacings.of(sample.response, sample.counts).denoised()
    body = _without_remote_rows(sample, parameterization, spacings)
    rows = sample
    if body is not None:
        rows = sample.take(body)
        spacings = Spacings.of(rows.response, rows.counts).denoised()
    if len(spacings) < LEAST_VALUES:
        if limits:
            raise ValueError(
                f"edges='soft' needs at least {LEAST_VALUES} distinct responses, and there "
                f"are {len(spacings)}. Use edges='leaky', which keeps the limits as typed."
            )
        return LearnedSet(sample.support.common, too_few_values=len(spacings))
    learned = _searched(
        EmptySpaces(rows, parameterization, search, Heaps.of(spacings), progress), limits
    )
    del spacings  # A second search needs the memory.
    if learned.moving:
        learned = _within_moving_ends(learned, rows, parameterization, search, progress, limits)
    if body is not None and (learned.has_learned_end or limits):
        kept = learned.kept(len(body))
        used = body if kept is None else body[kept]
        learned = replace(learned, set_aside=np.delete(np.arange(len(sample)), used))
    return learned


def _searched(test: EmptySpaces, limits: Mapping[int, float]) -> LearnedSet:
    """The moving ends if there are any, and otherwise the fixed cuts."""
    fixed, terms = Steps(test, limits), test.search.terms
    moving = (
        LearnedSet(WHOLE_LINE) if terms is None else MovingEnds(test, terms, fixed).result()
    )
    if moving.moving:
        return moving
    learned = _without_tiny_intervals(fixed.result, test.sample)
    return replace(learned, rivals=(*moving.rivals, *learned.rivals))


def _within_moving_ends(
    found: LearnedSet,
    sample: Sample,
    parameterization: Parameterization,
    search: SetSearch,
    progress: ProgressCallback,
    limits: Mapping[int, float],
) -> LearnedSet:
    """Some moving ends, with the fixed cuts that the rows well within them show."""
    sharp = found.sharpened(sample)
    rows = sample.within(sharp.support(sample.regressors))
    rows = rows if sharp.set_aside is None else rows.take(np.asarray(sharp.kept(len(rows))))
    # A side has one soft end at most, and no end but the line that the user asked for.
    given = search.terms is not None and search.terms.given
    taken = [end.line.side for end in found.moving] if given else [s.side for s in found.soft]
    left, right = search.left and -1 not in taken, search.right and 1 not in taken
    fixed = LearnedSet(found.sharp_set)
    if len(rows) > 2 * parameterization.size:
        search = replace(search, left=left, right=right, terms=None)
        fixed = _within_limits(rows, parameterization.recentred(rows), search, progress, limits)
    pairs = [*zip(fixed.soft, fixed.precision), *zip(found.soft, found.precision)]
    learned = replace(
        fixed.with_soft(pairs), moving=found.moving, rivals=found.rivals, too_few_values=0
    )
    kept = inside(learned.support(sample.regressors).ends(), sample.response)
    return replace(learned, set_aside=None).setting_aside(np.flatnonzero(~kept))


def _without_remote_rows(
    sample: Sample, parameterization: Parameterization, spacings: Spacings
) -> Array | None:
    """The positions of the rows that are not far from all the rest; None if none is."""
    least = _REMOTE * spacings.centre_and_spread()[1]
    if np.ptp(spacings.values[[0, -1]]) < least:
        return None
    y = sample.response
    remote = np.zeros(len(sample), dtype=bool)
    for space in np.flatnonzero(np.diff(spacings.values) > least).tolist():
        lower, upper = spacings.span(space)
        below, above = spacings.before[space + 1], spacings.rows - spacings.before[space + 1]
        if min(below, above) <= max(MOST_OUTLIERS * spacings.rows, FEW_ROWS - 1):
            beyond = y < (lower + upper) / 2 if below < above else y > (lower + upper) / 2
            residuals = y[beyond] - parameterization.ols_fitted(sample.regressors.take(beyond))
            remote |= beyond & (np.median(np.abs(residuals)) > _UNEXPLAINED * (upper - lower))
    return np.flatnonzero(~remote) if remote.any() else None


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


def _of_censored(
    sample: Sample,
    parameterization: Parameterization,
    search: SetSearch,
    progress: ProgressCallback,
) -> LearnedSet:
    """Sharp cuts, from the rows whose response is exact or binned.

    Without the censored rows the sample is truncated at its caps, so it shows any other cut.
    """
    lower, upper = np.asarray(sample.bounds)
    given = sample.support.common
    closed = np.flatnonzero(np.isfinite(upper - lower))
    rows = sample.take(closed)
    rows = replace(rows, regressors=rows.regressors.uncensored(), bounds=None)
    # No cut can be seen beyond a censored row, whose response may be anywhere out there.
    search = replace(
        search,
        left=search.left and np.isfinite(lower).all(),
        right=search.right and np.isfinite(upper).all(),
        edges="sharp",
    )
    if not search or len(rows) <= 2 * parameterization.size:
        return LearnedSet(given)
    learned = learn_set(rows, parameterization.recentred(rows), search, progress)
    kept = learned.kept(len(rows))
    used = closed if kept is None else closed[kept]
    ends = list(given)
    edges = []
    by_position = {edge.position: edge for edge in learned.edges}
    for start, stop in complement(list(learned.sharp_set)):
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
    set_aside = None if learned.set_aside is None else closed[learned.set_aside]
    return replace(
        learned, sharp_set=SurvivalSet(ends), edges=tuple(edges), set_aside=set_aside
    )


def _by_group(
    sample: Sample,
    parameterization: Parameterization,
    search: SetSearch,
    progress: ProgressCallback,
) -> LearnedSet:
    """A set for each group. Those too small to tell share one."""
    groups = np.asarray(sample.support.groups)
    ungrouped = sample.within(replace(sample.support, groups=None))
    sizes = np.bincount(groups, sample.counts)
    least = max(_LEAST_GROUP_ROWS, _ROWS_PER_PARAMETER * parameterization.size)
    pooled = np.flatnonzero(sizes < least)
    batches = [*np.flatnonzero(sizes >= least)[:, None], *([pooled] if len(pooled) else [])]

    def learn(members: Array, wanted: SetSearch) -> LearnedSet:
        own = np.isin(groups, members)
        # A pool that is still too small takes the set that holds every group.
        rows = np.flatnonzero(own if sizes[members].sum() >= least else groups >= 0)
        part = ungrouped.take(rows)
        learned = learn_set(part, parameterization.recentred(part), wanted, progress)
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
        result = replace(
            result, soft=(*result.soft, *soft), precision=result.precision + learned.precision
        )
        result = result.setting_aside(np.asarray(learned.set_aside))
        by_group |= dict.fromkeys(owners, replace(learned.with_soft([]), set_aside=None))
    union = SurvivalSet(pair for group in by_group.values() for pair in group.sharp_set)
    return replace(
        result, sharp_set=union, by_group=tuple(by_group[j] for j in sorted(by_group))
    )
