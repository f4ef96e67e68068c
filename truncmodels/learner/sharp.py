"""Choosing the sharp cuts: propose every plausible one, then drop those without evidence."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from truncmodels._typing import ProgressCallback, no_progress
from truncmodels.estimators.optimisers.newton import Solution
from truncmodels.estimators.optimisers.warm_start import warm_start
from truncmodels.learner.candidates import bordered_by_intervals, gaps_within
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import LEAST_VALUES, Spacings
from truncmodels.learner.gap_test import GapTest
from truncmodels.learner.learned import Edge, LearnedSet
from truncmodels.learner.pilot import draw_pilot
from truncmodels.learner.short_tails import ends_low, fades_out, misfits
from truncmodels.learner.skew import name_transformation
from truncmodels.learner.thresholds import END_THRESHOLD, GREAT_GAIN
from truncmodels.learner.transformed_fits import (
    Transform,
    TransformedFit,
    TransformedFits,
)
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet, subtract

# A transformation must gain this much before it stands in for the response. It is
# a little more than a cut costs, so that a near tie goes to the user's own model.
_TRANSFORMATION_COST = END_THRESHOLD + 1
# A transformation that fits far better must also gain this much for each row.
_SKEW_GAIN_PER_ROW = 0.02
# The screen passes spaces that lack this share of the rows a gap must lack.
_SCREEN_SHARE = 0.6
_MOST_CANDIDATES = 30
# A gap that lacks less than this share of the rows hardly changes a fit.
_SLIGHT_SHARE = 0.002
# A gap with this multiple of the evidence it needs cannot be explained by skew.
_OVERWHELMING = 4.0


def better_transformation(objective: Objective) -> str:
    """The formula term, with ``{}`` for the response, that fits far better on a given set."""
    sample = objective.sample
    spacings = Spacings.of(sample.response, sample.counts).denoised()
    if len(spacings) < LEAST_VALUES or sample.support.group_sets or not sample.is_plain:
        return ""
    learner = SharpLearner(
        sample, objective.parameterization, SetSearch(), Heaps.of(spacings), no_progress
    )
    return learner._skew(not objective.parameterization.is_plain_normal)[0]


def _gap_threshold(spacings: Spacings) -> float:
    """The evidence that the emptiest of all the spaces must have."""
    return END_THRESHOLD + float(np.log(len(spacings)))


class SharpLearner:
    """One search. ``cuts`` maps each space still suspected to its local evidence."""

    def __init__(
        self,
        sample: Sample,
        parameterization: Parameterization,
        search: SetSearch,
        heaps: Heaps,
        progress: ProgressCallback,
    ) -> None:
        self.parameterization = parameterization
        self.search = search
        self.heaps = heaps
        self.spacings = spacings = heaps.spacings
        self.progress = progress
        self.known = sample.support.common
        self.rows = len(sample)
        self.outer = (-1, len(spacings) - 1)
        spaces = [s for s, on in zip(self.outer, (search.left, search.right)) if on]
        if search.gaps:
            least = _SCREEN_SHARE * _gap_threshold(spacings)
            most = min(_MOST_CANDIDATES, len(spacings) // 3)
            spaces += bordered_by_intervals(
                gaps_within(spacings, self.known, least, most), spacings
            )
        self.cuts = dict.fromkeys(spaces, np.inf)
        self.pads = self._pads({*spaces, *self.outer})
        pilot, expansion_weight = draw_pilot(sample, parameterization)
        sigma = (
            parameterization.errors.sigma if parameterization.errors.dist == "normal" else None
        )
        clearance = (self.pads[0, -1], self.pads[len(spacings) - 1, 1])
        self.fits = TransformedFits(pilot, expansion_weight, sigma, clearance)
        self.curvature = 0.0
        self.ratios: dict[int, float] = {}
        self.short_tails: list[float] = []
        self._own_fits: dict[SurvivalSet, tuple[Objective, Solution]] = {}

    def on(self, sample: Sample, heaps: Heaps) -> SharpLearner:
        """The same search on other rows."""
        return SharpLearner(sample, self.parameterization, self.search, heaps, self.progress)

    def _pads(self, spaces: Iterable[int]) -> dict[tuple[int, int], float]:
        return {e: self._pad(space, *e) for space in spaces for e in self.spacings.edges(space)}

    def _pad(self, space: int, value: int, direction: int) -> float:
        """A first guess, without a model, of how far the set runs beyond a value.

        On a lattice the end is on the value or half a step out. A guess between the
        two keeps the fits from favouring either.
        """
        per_row, step = self.spacings.resolution(value, direction, self.cuts)
        half = self.heaps.end(self.spacings.values[value], direction, step / 2)[0]
        if self.search.rounding is not None:
            half = self.search.rounding / 2
        room = np.ptp(self.spacings.span(space))
        return min(max(per_row, half / 2, self.spacings.blur), room / 3)

    def _threshold(self, space: int) -> float:
        return _gap_threshold(self.spacings) if self.spacings.is_gap(space) else END_THRESHOLD

    def _set(self, *without: int) -> SurvivalSet:
        ends = list(self.known)
        for space in self.cuts.keys() - without:
            lower, upper = self.spacings.span(space)
            lower += self.pads.get((space, 1), 0)
            upper -= self.pads.get((space + 1, -1), 0)
            ends = subtract(ends, lower, upper)
        return SurvivalSet(ends)

    def _best(self, survival_set: SurvivalSet) -> tuple[TransformedFit, float]:
        """The better of the plain and the transformed fit, and its penalised score."""
        self.progress("learning the set")
        plain = self.fits.untransformed(survival_set)
        transformed = self.fits.transformed(survival_set, self.curvature)
        score = transformed.loglike - _TRANSFORMATION_COST * self.fits.expansion_weight
        return (transformed, score) if score > plain.loglike else (plain, plain.loglike)

    def straightening(self) -> Transform | None:
        """The transformation that fits best on the current set, if one earns its cost."""
        fit = self._best(self._set(*filter(self._is_slight, self.cuts)))[0]
        return fit.transform if fit.curvature else None

    def _is_slight(self, space: int) -> bool:
        """Whether a gap is too narrow to move a fit, which is faster without it."""
        if not self.spacings.is_gap(space):
            return False
        edges = self.spacings.edges(space)
        per_row = min(self.spacings.resolution(*edge, self.cuts)[0] for edge in edges)
        return np.ptp(self.spacings.span(space)) < _SLIGHT_SHARE * self.spacings.rows * per_row

    def _gap_test(self, plain: bool = False) -> GapTest:
        """The best fit on the current set, or the untransformed one."""
        survival_set = self._set(*filter(self._is_slight, self.cuts))
        if plain:
            fit = self.fits.untransformed(survival_set)
        else:
            fit, _ = self._best(survival_set)
            self.curvature = fit.curvature
        sigma = fit.objective.parameterization.unit
        return GapTest(self.heaps, self._set(), self.cuts, fit.row_counter(), sigma)

    def _drop_unsupported_locally(self) -> bool:
        gap_test = self._gap_test()
        for space in self.cuts:
            self.cuts[space] = gap_test.evidence(space, self._threshold(space))
        weak = [s for s, evidence in self.cuts.items() if not evidence >= self._threshold(s)]
        gaps = sorted(
            (s for s in self.cuts if self.spacings.is_gap(s) and s not in weak),
            key=lambda space: -self.cuts[space],
        )
        if self.search.max_intervals is not None:
            weak += gaps[max(self.search.max_intervals - len(self.known), 0) :]
        if not weak:
            weak = [s for s in self.outer if s in self.cuts and self._fades_out(s)]
        # False gaps and missing ones both distort the ends, so settle gaps first.
        for space in [s for s in weak if self.spacings.is_gap(s)] or weak:
            del self.cuts[space]
        return bool(weak)

    def _side(self, space: int) -> int:
        return -1 if space < 0 else 1

    def _fades_out(self, space: int) -> bool:
        return fades_out(self._gap_test(plain=True), self._side(space))

    def _own_fit(self, survival_set: SurvivalSet) -> tuple[Objective, Solution]:
        """The pilot's fit under the user's errors and scale model."""
        if survival_set not in self._own_fits:
            self.progress("learning the set")
            objective = Objective(self.fits.pilot.on(survival_set), self.parameterization)
            solution = self.fits.climb(objective, warm_start(objective))
            self._own_fits[survival_set] = objective, solution
        return self._own_fits[survival_set]

    def _own_loglike(self, survival_set: SurvivalSet) -> float:
        objective, solution = self._own_fit(survival_set)
        return self.fits.expansion_weight * objective.loglike(solution.values[0])

    def _misfits(self, survival_set: SurvivalSet) -> bool:
        """Whether the user's model plainly fails on a set."""
        if self.curvature and self.parameterization.is_plain_normal:
            return True
        objective, solution = self._own_fit(survival_set)
        rows, spacings = objective.sample, self.spacings
        law = objective.parameterization.distribution(
            solution.working_stack[0], rows.regressors
        )
        return misfits(
            law, rows.response, spacings.resolution(len(spacings) // 2, 1, self.cuts)[1]
        )

    def _drop_a_short_tail(self) -> bool:
        """Drop an end that is low, unless the model fits well enough to vouch for it."""
        low = [
            s for s in self.outer if s in self.cuts and ends_low(self.spacings, self._side(s))
        ]
        if not low or not self._misfits(self._set()):
            return False
        weakest = min(low, key=lambda space: self.ratios[space])
        self.short_tails.append(float(self.spacings.values[max(weakest, 0)]))
        del self.cuts[weakest]
        return True

    def _drop_weakest_by_ratio(self, own_model: bool) -> bool:
        """Drop the cut whose likelihood ratio falls furthest short, if any does."""

        def score(*without: int) -> float:
            survival_set = self._set(*without)
            return self._own_loglike(survival_set) if own_model else self._best(survival_set)[1]

        uncertain = [
            space
            for space, evidence in self.cuts.items()
            if not self.spacings.is_gap(space)
            or evidence < _OVERWHELMING * self._threshold(space)
        ]
        if not uncertain:
            return False
        whole = score()
        self.ratios = {}
        for space in uncertain:
            # The trial set reaches about one expected row beyond each bordering value.
            # The thresholds assume the whole space, so those rows are added back.
            self.ratios[space] = whole - score(space) + len(self.spacings.edges(space))
        weakest = min(uncertain, key=lambda s: self.ratios[s] - self._threshold(s))
        if self.ratios[weakest] >= self._threshold(weakest):
            return False
        del self.cuts[weakest]
        return True

    def run(self) -> LearnedSet:
        """The cuts that survive every check."""
        own_model = not self.parameterization.is_plain_normal
        while (
            self._drop_unsupported_locally()
            or self._drop_weakest_by_ratio(False)
            or (own_model and self._drop_weakest_by_ratio(True))
            or self._drop_a_short_tail()
        ):
            pass
        evidences = {s: min(e, self.ratios.get(s, np.inf)) for s, e in self.cuts.items()}
        return replace(self.placed(evidences, self.known), short_tails=tuple(self.short_tails))

    def placed(self, evidences: Mapping[int, float], known: SurvivalSet) -> LearnedSet:
        """A known set less some empty spaces, for each of which there is this evidence."""
        self.cuts = dict(evidences)
        self.pads = self._pads(evidences) | self.pads
        gap_test = self._gap_test()
        ends, edges = list(known), []
        for space, evidence in evidences.items():
            cut = list(self.spacings.span(space))
            for value, direction in self.spacings.edges(space):
                distance, margin, error = gap_test.place_end(
                    value, direction, self.search.rounding
                )
                seen = self.spacings.values[value]
                position = seen + direction * distance
                if position == seen:
                    position = np.nextafter(seen, direction * np.inf)
                cut[direction < 0] = float(position)
                edges.append(Edge(*map(float, (position, margin, evidence, error))))
            ends = subtract(ends, *cut)
        transformation, gain = self._skew(not self.parameterization.is_plain_normal)
        rows_read = self.rows + self.fits.rows_read
        return LearnedSet(SurvivalSet(ends), tuple(edges), 0, transformation, gain, rows_read)

    def _skew(self, own_model: bool) -> tuple[str, float]:
        """The transformation to suggest and its gain, if one fits far better."""
        survival_set = self._set()
        fits = self.fits
        best = fits.transformed(survival_set, self.curvature)
        baseline = fits.at(survival_set, 0.0).loglike
        least = max(GREAT_GAIN, _SKEW_GAIN_PER_ROW * self.spacings.rows)
        if own_model and best.loglike - baseline > least:
            baseline = max(baseline, self._own_loglike(survival_set))
        gain = best.loglike - baseline
        if not gain > least:
            return "", 0.0
        return name_transformation(fits, survival_set, best, self.spacings.values[0]), gain
