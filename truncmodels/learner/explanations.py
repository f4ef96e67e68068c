"""From the rows to a learned set: test the empty spaces, score every shape, place the ends."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from truncmodels._typing import Array, ProgressCallback
from truncmodels.learner import score as rules
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.smooth import SmoothModel
from truncmodels.learner.counts.spacings import LEAST_VALUES, Spacings
from truncmodels.learner.counts.table import Table
from truncmodels.learner.learned import LearnedSet, Precision, Rival
from truncmodels.learner.pilot import fitted_values
from truncmodels.learner.score import Explanation, Score, Shape
from truncmodels.learner.search import Search
from truncmodels.learner.sharp import SharpLearner
from truncmodels.learner.thresholds import (
    END_THRESHOLD,
    FEW_ROWS,
    PLAIN_GAIN,
    UNLIKELY,
)
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet, cuts, subtract

# Where one step is only just seen, others may have been missed.
_FAINT = END_THRESHOLD + PLAIN_GAIN


class Explanations:
    """One search. ``limits`` holds, by side, the given ends that may be soft."""

    def __init__(
        self,
        sample: Sample,
        parameterization: Parameterization,
        search: SetSearch,
        spacings: Spacings,
        progress: ProgressCallback,
        limits: Mapping[int, float],
    ) -> None:
        self._sample, self._search, self._spacings = sample, search, spacings
        self._heaps = heaps = Heaps.of(spacings)
        self._sharp = SharpLearner(sample, parameterization, search, heaps, progress)
        self._tested = self._sharp.run()
        self._table, models = self._counted()
        #: The ends of shapes in the response's units, where those must keep every digit.
        self._exact: dict[tuple[float, float], tuple[float, float]] = {}
        known = cuts(sample.support.common)
        tested = [self._shape(*cut) for cut in cuts(self._tested.sharp_set) if cut not in known]
        given = [self._shape(*sorted((limit, side * np.inf))) for side, limit in limits.items()]
        given = [
            end._replace(leak=0.1 * bool(self._rows_in(*self._span(end)))) for end in given
        ]
        # The test has tried its cuts under any other errors that the user chose.
        vouched = not parameterization.is_plain_normal
        self._score = Score(self._table, models, frozenset(tested), frozenset(given), vouched)
        searched = {-1: search.left, 1: search.right}
        outer = {
            side: self._outer(side) for side, on in searched.items() if on or side in limits
        }
        progress("learning the set")
        self._outcome = Search(
            self._score, search, outer, [self._shape(*k) for k in known]
        ).run()

    def _counted(self) -> tuple[Table, list[SmoothModel]]:
        sample, pilot = self._sample, self._sharp.fits.pilot
        fitted, on_pilot, sigma = fitted_values(sample, pilot, pilot.response)
        table = Table(sample, self._heaps, fitted, on_pilot, sigma)
        edges = table.unit * table.edges
        models = [SmoothModel(table, edges / sigma, (fitted - table.centre) / sigma)]
        if transform := self._sharp.straightening():
            with np.errstate(divide="ignore"):
                edges, y = (transform(v)[0] for v in (table.centre + edges, pilot.response))
            fitted, _, sigma = fitted_values(sample, pilot, y)
            models.append(SmoothModel(table, edges / sigma, fitted / sigma))
        return table, models

    def _shape(self, lower: float, upper: float) -> Shape:
        shape = Shape(*self._table.standardised(np.array([lower, upper])).tolist())
        self._exact.setdefault(shape[:2], (lower, upper))
        return shape

    def _span(self, shape: Shape) -> tuple[float, float]:
        centre, unit = self._table.centre, self._table.unit
        computed = centre + unit * shape.lower, centre + unit * shape.upper
        return self._exact.get(shape[:2], computed)

    def _outer(self, side: int) -> Shape:
        """A sharp end just beyond the last row: the tested one, if there is one."""
        value = 0 if side < 0 else len(self._spacings) - 1
        last = self._spacings.values[value]
        per_row, step = self._spacings.resolution(value, side, ())
        reach = max(self._heaps.end(last, side, step / 2)[0], per_row)
        untested = self._shape(*sorted((last + side * reach, side * np.inf)))
        return next((shape for shape in self._score.tested if shape.side == side), untested)

    def _rows_in(self, lower: float, upper: float) -> float:
        values, before = self._spacings.values, self._spacings.before
        return (
            before[np.searchsorted(values, upper)] - before[values.searchsorted(lower, "right")]
        )

    def _is_sharp(self, shape: Shape) -> bool:
        """Whether any rows in a stretch are outliers, to be set aside and not fitted."""
        rows = self._rows_in(*self._span(shape))
        if shape.blur or not rows or self._search.limits_leak:
            return not (shape.blur or rows)
        return shape.leak < rules.OUTLIER_LEAK or rows < FEW_ROWS

    def best(self) -> LearnedSet:
        """The explanation with the best score, and how to fit any that is close."""
        best = self._outcome.best
        soft = {shape for shape in best if not self._is_sharp(shape)}
        if self._search.edges == "sharp":
            replaced = {cut for cut in self._score.tested if any(map(cut.overlaps, soft))}
            return self._learned(best - soft | replaced)
        learned = self._learned(best)
        rivals = [] if self._search.edges == "soft" else map(self._rival, self._outcome.close)
        steps = (s for s in soft if s.is_step(best))
        if any(self._score.evidence(s, best, 0.0) < _FAINT for s in steps):
            rivals = [*rivals, Rival(learned.sharpened(self._sample).sharp_set, "sharp")]
        return replace(learned, rivals=tuple(dict.fromkeys(rivals)))

    def _rival(self, close: Explanation) -> Rival:
        """How a user could fit an explanation that is close to the best."""
        if any(shape.blur for shape in close):
            return Rival(None, "soft")
        ends = list(self._sample.support.common)
        for shape in close:
            ends = subtract(ends, *self._placed(shape, close)[0]) or ends
        has_steps = any(shape.is_step(close) for shape in close)
        return Rival(SurvivalSet(ends), "sharp" if has_steps else "leaky")

    def _learned(self, explanation: Explanation) -> LearnedSet:
        if explanation == self._score.tested:
            return self._tested
        score, misfit = self._score, self._outcome.misfit
        sharp = [shape for shape in explanation if self._is_sharp(shape)]
        # Nothing is left to explain beyond a sharp end.
        shapes = [s for s in explanation if not any(e.is_step([s]) for e in sharp)]
        known, found, soft, precision = list(self._sample.support.common), {}, [], []
        for shape in sorted(shapes):
            span, margin = self._placed(shape, explanation)
            given = self._score.is_given(shape)
            evidence = np.nan if given else score.evidence(shape, explanation, misfit)
            if shape in sharp and given:
                known = subtract(known, *span)
            elif shape in sharp or not (shape.blur or self._rows_in(*span)):
                found[span] = None if shape in score.tested else evidence
            else:
                soft.append(Stretch.between(*span, self._table.unit * shape.blur, shape.leak))
                precision.append(Precision(margin, evidence))
        learned = self._with_cuts(SurvivalSet(known), found)
        # The test may have found an end that the score does not bear out.
        values = self._spacings.values
        dropped = [
            values[0 if s.side < 0 else -1] for s in score.tested - explanation if s.side
        ]
        return replace(
            learned,
            soft=tuple(soft),
            precision=tuple(precision),
            short_tails=(*self._tested.short_tails, *map(float, dropped)),
            transformation="" if soft else learned.transformation,
        )

    def _with_cuts(
        self, known: SurvivalSet, found: Mapping[tuple[float, float], float | None]
    ) -> LearnedSet:
        """The sharp set, without the rows in its cuts. A tested cut keeps its own evidence."""
        y, sharp = self._sample.response, self._sharp
        outliers = np.zeros(len(y), dtype=bool)
        for lower, upper in found:
            outliers |= (y > lower) & (y < upper)
        evidences = {
            span: next(e.evidence for e in self._tested.edges if e.position in span)
            if evidence is None
            else evidence
            for span, evidence in found.items()
        }
        if outliers.any():
            rest = self._sample.take(np.flatnonzero(~outliers))
            spacings = Spacings.of(rest.response, rest.counts).denoised()
            if len(spacings) < LEAST_VALUES:
                return self._tested
            sharp = sharp.on(rest, Heaps.of(spacings))
        spaces = {
            int(sharp.spacings.values.searchsorted(lower, "right")) - 1: evidence
            for (lower, _), evidence in evidences.items()
        }
        return sharp.placed(spaces, known).setting_aside(np.flatnonzero(outliers))

    def _placed(
        self, shape: Shape, explanation: Explanation
    ) -> tuple[tuple[float, float], float]:
        """A stretch's ends to the nearest row, and a 95% bound on how far they are off."""
        span = self._span(shape)
        if shape.blur or not shape.leak or self._score.is_given(shape):
            return span, 0.0
        table, score = self._table, self._score
        unthinned = score.fit(explanation).expected / score.survival([shape])[0]
        expected = np.append(0, np.cumsum(unthinned))
        ends, margins = list(span), [0.0]
        for j, direction in enumerate((1, -1)):
            if np.isfinite(span[j]):
                reach = min(table.unit / 8, (span[1] - span[0]) / 3)
                places = self._cell_ends(span[j], reach, direction)
                due = np.interp(table.standardised(places), table.edges, expected)
                loglike = (
                    np.log(shape.leak) * self._heaps.below(places) + (1 - shape.leak) * due
                )
                loglike = (-direction * loglike).round(6)
                best = loglike[::direction].argmax()
                ends[j] = float(places[::direction][best])
                likely = places[loglike > loglike.max() + np.log(UNLIKELY / 2)]
                one_row = np.ptp(places) / max(min(np.ptp(due), len(places) - 1), 1)
                margins.append(np.abs(likely - ends[j]).max() + one_row)
        return (ends[0], ends[1]), float(max(margins))

    def _cell_ends(self, near: float, reach: float, direction: int) -> Array:
        """Where the cells of the values near a place end, on the side of a ``direction``."""
        places = self._heaps.layers[0].end(direction)
        places = places[slice(*places.searchsorted([near - reach, near + reach]))]
        return places if len(places) else np.array([near])
