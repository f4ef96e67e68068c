"""Learning where rows survive, for the whole sample or for each group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.estimators.learning.explanations import Explanations
from truncmodels.estimators.learning.learned import LearnedSet
from truncmodels.estimators.learning.spacings import LEAST_VALUES, Spacings
from truncmodels.estimators.learning.thresholds import FEW_ROWS
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet, complement, subtract

# Responses this many deviations from all the others are taken for codes, such as -99, if
# they are at most this share of the rows and the regressors do not account for them.
_REMOTE = 6.0
_REMOTE_SHARE = 0.09
#: A group with fewer rows than this is too small to show a cut of its own.
LEAST_GROUP_ROWS = 50


def learn_set(
    sample: Sample,
    parameterization: Parameterization,
    search: SetSearch,
    progress: ProgressCallback = no_progress,
) -> LearnedSet:
    """Find where rows are missing, within what is already known of the set."""
    if not search:
        return LearnedSet(sample.support.common)
    if sample.bounds is not None:
        return _of_censored(sample, parameterization, search, progress)
    if sample.support.groups is not None:
        return _by_group(sample, parameterization, search, progress)
    spacings = Spacings.of(sample.response, sample.counts).denoised()
    body = _without_remote_rows(sample, parameterization, spacings)
    rows = sample
    if body is not None:
        rows = sample.take(body)
        parameterization = parameterization.recentred(rows)
        spacings = Spacings.of(rows.response, rows.counts).denoised()
    if len(spacings) < LEAST_VALUES:
        if search.soft_limits:
            raise ValueError(
                f"edges='soft' needs at least {LEAST_VALUES} distinct responses, and there "
                f"are {len(spacings)}. Leave it out, and pass drop_outside=True."
            )
        return LearnedSet(sample.support.common, too_few_values=len(spacings))
    learned = Explanations(rows, parameterization, search, spacings, progress).best()
    learned = _without_tiny_intervals(learned, rows)
    if body is not None and (learned.edges or learned.soft):
        kept = learned.kept(len(body))
        used = body if kept is None else body[kept]
        learned = replace(learned, set_aside=np.delete(np.arange(len(sample)), used))
    return learned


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
        below = spacings.before[space + 1] / spacings.rows
        if min(below, 1 - below) <= _REMOTE_SHARE:
            beyond = y < (lower + upper) / 2 if below < 0.5 else y > (lower + upper) / 2
            residuals = y[beyond] - parameterization.ols_fitted(sample.regressors.take(beyond))
            remote |= beyond & (np.median(np.abs(residuals)) > (upper - lower) / 4)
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
                replace(by_position[e], position=c)
                for e, c in zip((start, stop), cut)
                if e in by_position
            ]
    set_aside = None if learned.set_aside is None else closed[learned.set_aside]
    return replace(
        learned,
        sharp_set=SurvivalSet(ends),
        edges=tuple(edges),
        set_aside=set_aside,
        alternative=None,
    )


def _by_group(
    sample: Sample,
    parameterization: Parameterization,
    search: SetSearch,
    progress: ProgressCallback,
) -> LearnedSet:
    """A sharp set for each group. Those too small to tell share one."""
    groups = np.asarray(sample.support.groups)
    ungrouped = sample.within(replace(sample.support, groups=None))
    sizes = np.bincount(groups, sample.counts)
    least = max(LEAST_GROUP_ROWS, 3 * parameterization.size)
    pooled = np.flatnonzero(sizes < least)
    group_sets: dict[int, LearnedSet] = {}
    result = LearnedSet(sample.support.common, pooled=tuple(pooled.tolist()))
    for members in [*np.flatnonzero(sizes >= least)[:, None], *[pooled] * bool(len(pooled))]:
        own = np.isin(groups, members)
        # A pool that is still too small takes the set that holds every group.
        rows = np.flatnonzero(own if sizes[members].sum() >= least else groups >= 0)
        part = ungrouped.take(rows)
        learned = learn_set(
            part, parameterization.recentred(part), replace(search, edges="sharp"), progress
        )
        if learned.set_aside is not None:
            outliers = rows[learned.set_aside]
            result = result.setting_aside(outliers[own[outliers]])
        group_sets |= dict.fromkeys(
            members.tolist(), replace(learned, set_aside=None, alternative=None)
        )
    by_group = tuple(group_sets[j] for j in range(len(sizes)))
    union = SurvivalSet(pair for group in by_group for pair in group.sharp_set)
    return replace(result, sharp_set=union, by_group=by_group)
