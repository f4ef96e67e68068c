"""The five steps in order, from the rows to a learned set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from truncmodels.learner.counts.spacings import LEAST_VALUES
from truncmodels.learner.counts.table import Table
from truncmodels.learner.gradual import gradual_end
from truncmodels.learner.learned import LearnedSet, Precision, Rival
from truncmodels.learner.place import leaky_ends, sharp_cuts
from truncmodels.learner.propose import EmptySpaces
from truncmodels.learner.score import OUTLIER_LEAK, Explanation, Score, Shape, losses
from truncmodels.learner.search import Search
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.survival_set import SurvivalSet, cuts, subtract
from truncmodels.thresholds import END_THRESHOLD, FEW_ROWS, MOST_OUTLIERS, PLAIN_GAIN

Span = tuple[float, float]

# Where one step is only just seen, others may have been missed.
_FAINT = END_THRESHOLD + PLAIN_GAIN
# The leak from which the search sets out, if a given end that may be soft has rows beyond it.
_FIRST_LEAK = 0.1


class Steps:
    """One run. ``limits`` holds, by side, the given ends that may be soft."""

    def __init__(self, test: EmptySpaces, limits: Mapping[int, float]) -> None:
        self.test, self._known = test, test.sample.support.common
        self._proposed = sharp_cuts(test, test.cuts(), self._known)
        self._table = Table(test.sample, test.heaps, test.pilot)
        #: The ends of shapes in the response's units, where those must keep every digit.
        self._exact: dict[Span, Span] = {}
        known, search = cuts(self._known), test.search
        tested = [self._shape(*c) for c in cuts(self._proposed.sharp_set) if c not in known]
        given = [self._shape(*sorted((limit, side * np.inf))) for side, limit in limits.items()]
        given = [end._replace(leak=_FIRST_LEAK * bool(self._rows_in(end))) for end in given]
        vouched = not test.model.is_plain_normal
        self._score = Score(self._table, frozenset(tested), frozenset(given), vouched)
        searched = {-1: search.left, 1: search.right}
        outer = {s: self._outer(s) for s in searched if searched[s] or s in limits}
        test.task.progress("learning the set")
        # Unasked, a gradual end is only a rival, which edges="soft" must be able to fit.
        may_rival = search.edges == "auto" and not (vouched or test.sample.support.per_row)
        known_shapes = [self._shape(*cut) for cut in known]
        self._best, self._rivals = Search(self._score, search, outer, known_shapes).run()
        sides = outer if may_rival or search.edges == "soft" else {}
        self._gradual = gradual_end(self._score, self._best, sides)
        if self._gradual and search.edges == "soft":
            self._best = self._gradual.explanation

    @cached_property
    def result(self) -> LearnedSet:
        """The explanation with the best score, and how to fit any that is close."""
        best, edges = self._best, self.test.search.edges
        soft = {shape for shape in losses(best) if not self._is_sharp(shape)}
        if edges == "sharp":
            replaced = {cut for cut in self._score.tested if any(map(cut.overlaps, soft))}
            return self._learned(best - soft | replaced)
        learned = self._learned(best)
        rivals = [] if edges == "soft" else list(map(self._rival, self._rivals))
        if self._gradual and edges == "auto" and self._gradual.is_likely:
            rivals.insert(0, Rival(None, "soft"))
        if any(s.is_step(best) and self._score.evidence(s, best)[0] < _FAINT for s in soft):
            rivals.append(Rival(learned.sharpened(self.test.sample).sharp_set, "sharp"))
        return replace(learned, rivals=tuple(dict.fromkeys(rivals)))

    def strength(self, side: int) -> float:
        """The highest cost that the ends on a side could pay, given the misfit."""
        if self._gradual and self._gradual.end in self._best and self._gradual.end.side == side:
            return self._gradual.gain
        rest = frozenset(shape for shape in self._best if shape.side != side)
        (loglike, without), _, (misfit, _) = self._score.parts([self._best, rest])
        return float((loglike - without) / (1 + misfit))

    def _shape(self, lower: float, upper: float) -> Shape:
        shape = Shape(*self._table.standardised(np.array([lower, upper])).tolist())
        self._exact.setdefault(shape[:2], (lower, upper))
        return shape

    def _span(self, shape: Shape) -> Span:
        centre, unit = self._table.centre, self._table.unit
        computed = centre + unit * shape.lower, centre + unit * shape.upper
        return self._exact.get(shape[:2], computed)

    def _placed(self, shape: Shape, explanation: Explanation) -> tuple[Span, float]:
        if shape.blur or not shape.leak or self._score.is_given(shape):
            return self._span(shape), 0.0
        return leaky_ends(shape, explanation, self._score, self.test.heaps)

    def beyond_the_rows(self, side: int) -> float:
        """Where a sharp end on a side would be."""
        spacings = self.test.spacings
        value = 0 if side < 0 else len(spacings) - 1
        last, (per_row, step) = spacings.values[value], spacings.resolution(value, side, ())
        return float(last + side * max(self.test.heaps.end(last, side, step / 2), per_row))

    def _outer(self, side: int) -> Shape:
        """That end, or the tested one if there is one."""
        untested = self._shape(*sorted((self.beyond_the_rows(side), side * np.inf)))
        return next((shape for shape in self._score.tested if shape.side == side), untested)

    def _rows_in(self, shape: Shape) -> float:
        return self.test.spacings.rows_between(*self._span(shape))

    def _is_sharp(self, shape: Shape) -> bool:
        """Whether any rows in a stretch are outliers, to be set aside and not fitted."""
        rows = self._rows_in(shape)
        if shape.blur or not rows or self.test.search.limits_leak:
            return not (shape.blur or rows)
        if rows < FEW_ROWS or shape.leak >= OUTLIER_LEAK:
            return rows < FEW_ROWS
        spacings, (span, _) = self.test.spacings, self._placed(shape, self._best)
        return spacings.rows_between(*span) <= MOST_OUTLIERS * spacings.rows

    def _rival(self, close: Explanation) -> Rival:
        """How a user could fit an explanation that is close to the best."""
        if any(shape.blur for shape in close):
            return Rival(None, "soft")
        ends = list(self._known)
        for shape in losses(close):
            ends = subtract(ends, *self._placed(shape, close)[0]) or ends
        has_steps = any(shape.is_step(close) for shape in close)
        return Rival(SurvivalSet(ends), "sharp" if has_steps else "leaky")

    def _learned(self, explanation: Explanation) -> LearnedSet:
        score, test = self._score, self.test
        sharp = [shape for shape in losses(explanation) if self._is_sharp(shape)]
        known, found, soft = list(self._known), {}, []
        # Nothing is left to explain beyond a sharp end.
        beyond = {s for s in explanation if any(end.is_step([s]) for end in sharp)}
        for shape in sorted(losses(explanation) - beyond):
            span, margin = self._placed(shape, explanation)
            given = score.is_given(shape)
            evidence, gain = (np.nan, np.nan) if given else score.evidence(shape, explanation)
            if self._gradual and shape == self._gradual.end and not given:
                evidence = self._gradual.gain
            if shape in sharp and given:
                known = subtract(known, *span)
            elif shape in score.tested:
                own = next(e.evidence for e in self._proposed.edges if e.position in span)
                # Beyond an end, a fit that has no maximum expects any number of rows.
                found[span] = min(own, gain) if shape.side else own
            elif shape in sharp or not (shape.blur or test.spacings.rows_between(*span)):
                found[span] = evidence
            else:
                stretch = Stretch.between(*span, self._table.unit * shape.blur, shape.leak)
                soft.append((stretch, Precision(margin, evidence)))
        # An end that the test proposed, and that only the misfit kept out, is a short tail.
        tails = []
        for end in (s for s in sorted(score.tested) if s.side and s not in explanation):
            if score.evidence(end, explanation | {end})[1] > END_THRESHOLD:
                tails.append(float(test.spacings.values[0 if end.side < 0 else -1]))
        return replace(
            self._with_cuts(SurvivalSet(known), found).with_soft(soft),
            short_tails=tuple(tails),
            is_skewed=bool(score.curvature and not soft),
            rows_read=len(test.sample) + sum(fit.rows_read for fit in test.fits.values()),
        )

    def _with_cuts(self, known: SurvivalSet, found: Mapping[Span, float]) -> LearnedSet:
        """The sharp set, placed without the rows in its cuts."""
        test, y = self.test, self.test.sample.response
        outliers = np.zeros(len(y), dtype=bool)
        for lower, upper in (span for span in found if test.spacings.rows_between(*span)):
            outliers |= (y > lower) & (y < upper)
        if outliers.any():
            rest = test.task._replace(sample=test.sample.take(~outliers), model=test.model)
            if len(spacings := rest.spacings()) < LEAST_VALUES:
                return self._proposed
            test = EmptySpaces(rest, spacings)
        above = test.spacings.values.searchsorted([lower for lower, _ in found], "right")
        spaces = dict(zip((above - 1).tolist(), found.values()))
        return sharp_cuts(test, spaces, known).setting_aside(np.flatnonzero(outliers))
