"""Choosing among the explanations of each end of a sample.

- *No cut*, *skew* and *heaping* are weighed against a *sharp* cut by ``SharpLearner``.
- *Outliers*: the end is sharp once a few rows beyond it are set aside.
- *Soft*: the end is blurred, or lets a good share of the rows through.

``ChangePointFinder`` proposes the last two from the counts of the responses. A proposal must
then also win in the regression's likelihood, because a cut sits at one response for every x,
while skew moves with the fitted value. A clear win is adopted, and a narrow one becomes an
alternative.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from truncmodels._typing import Array, ProgressCallback
from truncmodels.estimators.learning.learned import FLAT_WIDTHS, Edge, LearnedSet
from truncmodels.estimators.learning.pilot import free_design
from truncmodels.estimators.learning.sharp import SharpLearner
from truncmodels.estimators.learning.spacings import LEAST_VALUES, Spacings
from truncmodels.estimators.learning.thinning import ChangePoint, ChangePointFinder
from truncmodels.estimators.learning.thresholds import END_THRESHOLD, PLAIN_GAIN
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.soft_ends import SoftEnd
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet, subtract

# What a soft end needs in the counts and in the likelihood, to be clear and to be likely.
_CLEAR = (6.0, 12.0)
_LIKELY = (1.0, 6.0)
# With less evidence than this against a heap of ordinary values, it is such a heap.
_HEAP_EVIDENCE = -2.0
# An end with this leak or more, or this share of the rows beyond it, is more often part
# of the shape of the distribution than a cut. It needs this evidence in the counts.
_GREAT_LEAK = 0.45
_GREAT_SHARE = 0.2
_BODY_EVIDENCE = 12.0
# Up to this leak, the rows beyond an abrupt end are outliers and are set aside.
_OUTLIER_LEAK = 0.1
# Outliers within this many deviations of an end count against it; further ones are no tail.
_NEAR_OUTLIERS = 2.0
# Beyond this many widths a blur cannot explain a row.
_BLUR_REACH = 4.0
# A gap with a smaller share of the rows beyond it may be an end with outliers.
_LEAST_INTERVAL_SHARE = 0.025
# A gap narrower than this many deviations may be chance among the few rows beyond a soft end.
_NARROW_GAP = 0.1
# Further steps inside an end: how many are tried, and what each must gain in the likelihood.
# A step between two others is often hidden in the counts, and must then gain more.
_MOST_STEPS = 4
_LEAST_STEP_GAIN = 1.0
# Without edges="soft", steps are tried only with this much evidence in the counts in all.
_STEPS_EVIDENCE = 1.2
# A blur of a certain end needs less gain: a missed one biases the fit, and a needless one costs
# little.
_BLUR_GAIN = 1.5


class Explanations:
    """One search. ``learned`` is the best explanation so far."""

    def __init__(
        self,
        sample: Sample,
        parameterization: Parameterization,
        search: SetSearch,
        spacings: Spacings,
        progress: ProgressCallback,
    ) -> None:
        self.sample, self.parameterization = sample, parameterization
        self.search, self.spacings, self.progress = search, spacings, progress
        self.sharp = SharpLearner(sample, parameterization, search, spacings, progress)
        self.learned = self.sharp.run()
        pilot = self.sharp.fits.pilot
        design = free_design(pilot)
        fitted = (design @ pilot.response / len(pilot)) @ design
        self._fitted = np.quantile(fitted, np.linspace(0.005, 0.995, 100))
        self._sigma = max(float(np.std(pilot.response - fitted)), 1e-9 * float(np.ptp(fitted)))

    def best(self) -> LearnedSet:
        """The explanation of both ends."""
        search = self.search
        soft = self.search.edges == "soft"
        sides = [side for side, on in ((-1, search.left), (1, search.right)) if on]
        for side, limit in search.soft_limits:
            self._adopt(self._near(side, limit), given=True)
        changes = [
            change for side in sides for change in self._finder(side).changes(2, soft)[:1]
        ]
        for change in sorted(changes, key=lambda change: -change.evidence):
            self._weigh(change)
        if soft and changes and not (self.learned.soft or any(map(self._has_end, sides))):
            self._adopt(max(changes, key=self._gain))
        for side in (*sides, *(side for side, _ in search.soft_limits)):
            outermost = float(self.spacings.values[0 if side < 0 else -1])
            if search.edges != "sharp" and self._has_end(side):
                self._look_for_steps(side, self.learned)
            elif search.edges == "auto" and outermost in self.learned.short_tails:
                # Steps may be why the model fitted too badly to vouch for this end.
                ended = _with_end(self.learned.sharp_set, side, outermost, outermost)
                self._look_for_steps(side, replace(self.learned, sharp_set=ended))
        learned = self.learned
        if search.max_intervals is not None:
            # The user has ruled out further cuts, which would look like soft ends.
            learned = replace(learned, alternative=None)
        untouched = (
            learned.set_aside is None and not learned.soft and learned.alternative is None
        )
        if untouched and not learned.transformation:
            possible = self.sharp.possible_set()
            return replace(
                learned, alternative=None if possible is None else LearnedSet(possible)
            )
        return learned

    def _has_end(self, side: int) -> bool:
        return bool(np.isfinite(_outer(self.learned.survival_set, side)))

    def _finder(self, side: int, start: float | None = None) -> ChangePointFinder:
        """The view from one end, or from ``start``, as far as the first real gap."""
        stop = -side * np.inf
        spacings = self.spacings
        narrow = _NARROW_GAP * spacings.centre_and_spread()[1]
        inner_ends = self.learned.sharp_set.intervals.ravel()[1:-1]
        for end, other in inner_ends[::-side].reshape(-1, 2):
            below = spacings.before[np.searchsorted(spacings.values, end)] / spacings.rows
            beyond = below if side < 0 else 1 - below
            if beyond > _LEAST_INTERVAL_SHARE and abs(other - end) > narrow:
                stop = end
                break
        within = (side * np.inf if start is None else start, stop)
        return ChangePointFinder(spacings, side, self._fitted, self._sigma, within)

    def _near(self, side: int, limit: float) -> ChangePoint:
        """The edge at a given limit, or near it if the rows plainly say so."""
        finder = self._finder(side)
        reach = self.spacings.centre_and_spread()[1]
        at_limit = finder.at(limit) or ChangePoint(side, limit, 0.0, 0.0, -np.inf, 0.0, False)
        if not at_limit.width:
            at_limit = replace(at_limit, position=limit)
        nearby = [c for c in finder.changes(2, soft=True) if abs(c.position - limit) < reach]
        return next(
            (c for c in nearby if c.evidence > at_limit.evidence + PLAIN_GAIN), at_limit
        )

    def _beyond(self, side: int, position: float) -> Array:
        return np.flatnonzero(side * (self.sample.response - position) > 0)

    def _count(self, rows: Array) -> float:
        return (
            len(rows) if self.sample.counts is None else float(self.sample.counts[rows].sum())
        )

    def _weigh(self, change: ChangePoint) -> None:
        """Adopt a proposal, keep it as an alternative, or drop it."""
        soft = self.search.edges == "soft"
        edges = self.search.edges
        share = self._count(self._beyond(change.side, change.position)) / self.spacings.rows
        if change.evidence < 0 or not (share or change.width):
            return
        abrupt = not change.width and change.leak < _OUTLIER_LEAK
        if abrupt and not (soft and change.leak) and self._set_outliers_aside(change):
            return
        in_body = change.leak > _GREAT_LEAK or share > _GREAT_SHARE
        if edges == "sharp" or (in_body and change.evidence < _BODY_EVIDENCE):
            return
        if not soft and change.against_heap < _HEAP_EVIDENCE:
            return
        has_end = self._has_end(change.side)
        gain = self._gain(change)
        if has_end:
            # That there is an end is settled; the question is only whether it is sharp.
            blur = bool(change.width) and not change.leak
            likely = gain > PLAIN_GAIN and change.softness > (0.0 if blur else PLAIN_GAIN)
            clear = gain > _BLUR_GAIN if blur else likely
            clear &= soft or change.evidence > PLAIN_GAIN
        else:
            clear, likely = (change.evidence > a and gain > b for a, b in (_CLEAR, _LIKELY))
            # A few rows beyond an end are clear only if the sharp learner agrees, as above.
            clear &= (
                not abrupt
                and change.against_heap > PLAIN_GAIN
                and not self._still_skewed(change)
            )
        if (soft and likely) or (clear and not change.widest):
            without = self.learned.alternative if self.learned.soft else self.learned
            self._adopt(change)
            if self.learned.soft and not soft:
                self.learned = replace(self.learned, alternative=without)
        elif likely and not change.widest and self.learned.alternative is None:
            alternative = LearnedSet(self._opened(change), soft=(_soft_end(change, 1e-3),))
            self.learned = replace(self.learned, alternative=alternative)

    def _opened(self, change: ChangePoint) -> SurvivalSet:
        """The set without any learned cut that the change point would explain."""
        flat = change.position - change.side * (FLAT_WIDTHS * change.width + 1e-9 * self._sigma)
        return _with_end(self.learned.sharp_set, change.side, flat, change.side * np.inf)

    def _gain(self, change: ChangePoint) -> float:
        """How much a soft end improves the regression's log-likelihood."""
        earlier = self.learned.soft
        # A token leak keeps one far outlier from deciding the comparison.
        softened = self.sharp.loglike(self._opened(change), (*earlier, _soft_end(change, 1e-3)))
        return softened - self.sharp.loglike(self.learned.sharp_set, earlier)

    def _still_skewed(self, change: ChangePoint) -> bool:
        """Whether the response needs a transformation even with the soft end."""
        soft = (*self.learned.soft, _soft_end(change, 1e-3))
        plain = self.sharp.fits.with_soft_ends(soft).untransformed(self._opened(change)).loglike
        gain = (
            self.sharp.loglike(self._opened(change), soft)
            - plain / self.sharp.fits.expansion_weight
        )
        return bool(self.learned.transformation) and gain > 0

    def _relearned(
        self, search: SetSearch, limit: ChangePoint, known: bool
    ) -> LearnedSet | None:
        """The sharp cuts among the rows that no soft end, and not this one, thins out."""
        ends = (*self.learned.soft, _soft_end(limit))
        given = list(self.sample.support.common)
        rows = np.ones(len(self.sample), dtype=bool)
        if self.learned.set_aside is not None:
            rows[self.learned.set_aside] = False
        for end in ends:
            flat = end.position - end.side * FLAT_WIDTHS * end.width
            rows[self._beyond(end.side, flat)] = False
            if known or end is not ends[-1]:
                given = subtract(given, *sorted((flat, end.side * np.inf))) or given
                search = (
                    replace(search, left=False)
                    if end.side < 0
                    else replace(search, right=False)
                )
        if rows.sum() < 2 * self.parameterization.size + LEAST_VALUES:
            return None
        sample = self.sample.take(np.flatnonzero(rows)).on(SurvivalSet(given))
        spacings = Spacings.of(sample.response, sample.counts).denoised()
        if len(spacings) < LEAST_VALUES:
            return None
        relearned = SharpLearner(
            sample, self.parameterization, search, spacings, self.progress
        ).run()
        sharp_set = relearned.sharp_set
        for end in ends if known else ends[:-1]:
            sharp_set = _with_end(
                sharp_set, end.side, _outer(sharp_set, end.side), end.side * np.inf
            )
        return replace(
            self.learned,
            sharp_set=sharp_set,
            edges=relearned.edges,
            short_tails=relearned.short_tails,
            transformation=relearned.transformation,
            transformation_gain=relearned.transformation_gain,
            rows_read=self.learned.rows_read + relearned.rows_read,
        )

    def _set_outliers_aside(self, change: ChangePoint) -> bool:
        """Whether the sharp learner finds the end once the rows beyond it are left out."""
        relearned = self._relearned(self.search, change, False)
        outliers = self._beyond(change.side, change.position)
        end = np.inf if relearned is None else _outer(relearned.sharp_set, change.side)
        if relearned is None or np.isinf(end):
            return False
        # The evidence is a number of rows expected, and a few of them were seen after all.
        (edge,) = (edge for edge in relearned.edges if edge.position == end)
        y = self.sample.response
        spread = self.spacings.centre_and_spread()[1]
        distances = np.abs(y[outliers] - end) / spread
        nearest = self.spacings.counts[np.abs(self.spacings.values - end).argmin()]
        if nearest > _GREAT_SHARE * self.spacings.rows:
            return False  # The end is only a heap.
        seen = self._count(outliers[distances < _NEAR_OUTLIERS])
        evidence = -np.log(max(special.gammaincc(seen + 1, edge.evidence), 1e-300))
        if evidence < END_THRESHOLD or (
            self._has_end(change.side) and change.softness < PLAIN_GAIN
        ):
            return False
        self.learned = relearned.setting_aside(self._beyond(change.side, end))
        return True

    def _adopt(self, change: ChangePoint, given: bool = False) -> None:
        side, y = change.side, self.sample.response
        unexplained = self._beyond(side, change.position + side * _BLUR_REACH * change.width)
        if self.search.edges == "soft" and len(unexplained) and not change.leak:
            change = replace(change, leak=self._count(unexplained) / self.spacings.rows)
        relearned = self._relearned(self.search, change, True) or replace(
            self.learned, sharp_set=self._opened(change)
        )
        inward = np.sort(side * (change.position - y))
        near = inward[np.searchsorted(inward, 0) :][: max(30, len(y) // 20)]
        # The change point of a Poisson process is known to about three rows, or worse if the
        # rows on its two sides are nearly as dense.
        margin = 3 * near.max(initial=0) / max(len(near), 1) / (1 - np.sqrt(change.leak)) ** 2
        edge = Edge(change.position, float(margin), np.nan if given else change.evidence)
        if not change.width and not change.leak:
            sharp_set = _with_end(relearned.sharp_set, side, change.position, change.position)
            self.learned = replace(
                relearned, sharp_set=sharp_set, edges=(*relearned.edges, edge)
            )
            return
        if not change.leak:
            relearned = relearned.setting_aside(unexplained)
        self.learned = replace(
            relearned,
            soft=(*relearned.soft, _soft_end(change)),
            soft_edges=(*relearned.soft_edges, edge),
        )

    def _look_for_steps(self, side: int, learned: LearnedSet) -> None:
        """Further steps inside an end, as when the rows have one of several limits."""
        soft = self.search.edges == "soft"
        start = _outer(
            learned.sharpened(self.sample).sharp_set if learned.soft else learned.sharp_set,
            side,
        )
        changes = self._finder(side, start).steps(_MOST_STEPS)
        if sum(max(change.evidence, 0) for change in changes) <= (
            0 if soft else _STEPS_EVIDENCE
        ):
            return
        # The trend in the counts absorbs part of a small step, so the likelihood sizes them.
        steps = [_soft_end(change) for change in changes]
        costs = [_LEAST_STEP_GAIN if c.evidence > 0 else PLAIN_GAIN for c in changes]
        while steps:
            fitted, loglike, gains = self.sharp.fitted_ends(learned, tuple(steps))
            steps = list(fitted)
            weakest = int(np.argmin(gains - costs))
            if gains[weakest] > costs[weakest]:
                break
            del steps[weakest], costs[weakest]
        if not steps:
            return
        ends = (*learned.soft, *steps)
        surplus = loglike - self.sharp.fitted_ends(learned, ())[1] - sum(costs)
        if soft and surplus > PLAIN_GAIN:
            edges = (Edge(step.position, np.nan, gain) for step, gain in zip(steps, gains))
            self.learned = replace(learned, soft=ends, soft_edges=(*learned.soft_edges, *edges))
        elif learned.alternative is None and surplus > _LIKELY[1]:
            before = self.sharp.loglike(learned.sharp_set, learned.soft)
            if self.sharp.loglike(learned.sharp_set, ends) > before + _LIKELY[1]:
                alternative = LearnedSet(learned.sharp_set, soft=ends)
                self.learned = replace(self.learned, alternative=alternative)


def _soft_end(change: ChangePoint, least_leak: float = 0.0) -> SoftEnd:
    leak = max(change.leak, least_leak)
    estimated = ("position", "width") * bool(change.width) + ("leak",) * bool(leak)
    return SoftEnd(change.side, change.position, change.width, leak, estimated)


def _outer(survival_set: SurvivalSet, side: int) -> float:
    return float(survival_set.intervals.ravel()[0 if side < 0 else -1])


def _with_end(survival_set: SurvivalSet, side: int, inner: float, outer: float) -> SurvivalSet:
    """A set whose cuts beyond ``inner`` are replaced by one end at ``outer``."""
    ends = subtract(list(survival_set), *sorted((inner, side * np.inf))) or list(survival_set)
    if side < 0:
        return SurvivalSet([(outer, ends[0][1]), *ends[1:]])
    return SurvivalSet([*ends[:-1], (ends[-1][0], outer)])
