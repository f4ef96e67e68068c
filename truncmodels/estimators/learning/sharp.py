"""Choosing the sharp cuts: propose every plausible one, then drop those without evidence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels._typing import Array, ProgressCallback, no_progress
from truncmodels.estimators.learning.candidates import bordered_by_intervals, gaps_within
from truncmodels.estimators.learning.gap_test import GapTest
from truncmodels.estimators.learning.learned import Edge, LearnedSet
from truncmodels.estimators.learning.pilot import draw_pilot
from truncmodels.estimators.learning.short_tails import ends_low, fades_out, misfits
from truncmodels.estimators.learning.skew import name_transformation
from truncmodels.estimators.learning.spacings import LEAST_VALUES, Spacings
from truncmodels.estimators.learning.thresholds import END_THRESHOLD, GREAT_GAIN
from truncmodels.estimators.learning.transformed_fits import TransformedFit, TransformedFits
from truncmodels.estimators.newton import Solution
from truncmodels.estimators.warm_start import warm_start
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.soft_ends import SoftEnd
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
# An end that falls short of the threshold is still worth a mention if it lacks this many rows,
# and this share of them. A smaller share would hardly move the fit.
_POSSIBLE_EVIDENCE = 2.6
_POSSIBLE_SHARE = 0.026


def better_transformation(objective: Objective) -> str:
    """The formula term, with ``{}`` for the response, that fits far better on a given set."""
    sample = objective.sample
    spacings = Spacings.of(sample.response, sample.counts).denoised()
    if len(spacings) < LEAST_VALUES or sample.support.group_sets or not sample.is_plain:
        return ""
    learner = SharpLearner(
        sample, objective.parameterization, SetSearch(), spacings, no_progress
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
        spacings: Spacings,
        progress: ProgressCallback,
    ) -> None:
        self.parameterization = parameterization
        self.search = search
        self.spacings = spacings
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
        self.pads = {
            edge: self._pad(space, *edge)
            for space in {*spaces, *self.outer}
            for edge in spacings.edges(space)
        }
        pilot, expansion_weight = draw_pilot(sample, parameterization)
        sigma = (
            parameterization.errors.sigma if parameterization.errors.dist == "normal" else None
        )
        clearance = (self.pads[0, -1], self.pads[len(spacings) - 1, 1])
        self.fits = TransformedFits(pilot, expansion_weight, sigma, clearance)
        self.curvature = 0.0
        self.ratios: dict[int, float] = {}
        self.short_tails: list[float] = []
        self._own_fits: dict[tuple[SurvivalSet, tuple], tuple[Objective, Solution]] = {}

    def _pad(self, space: int, value: int, direction: int) -> float:
        """A first guess, without a model, of how far the set runs beyond a value.

        On a lattice the end is on the value or half a step out. A guess between the
        two keeps the fits from favouring either.
        """
        per_row, step = self.spacings.resolution(value, direction, self.cuts)
        if self.search.rounding is not None:
            step = self.search.rounding
        return min(
            max(per_row, step / 4, self.spacings.blur), np.ptp(self.spacings.span(space)) / 3
        )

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
        return GapTest(self.spacings, self._set(), self.cuts, fit.row_counter(), sigma)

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

    def _pilot_fit(
        self,
        parameterization: Parameterization,
        survival_set: SurvivalSet,
        soft: tuple[SoftEnd, ...],
    ) -> tuple[Objective, Solution]:
        """A model's fit of the pilot, with the response as it is."""
        pilot = self.fits.pilot
        pilot = pilot.within(replace(pilot.support, common=survival_set, soft=soft))
        objective = Objective(pilot, parameterization.estimating(soft))
        return objective, self.fits.climb(objective, warm_start(objective))

    def _own_fit(
        self, survival_set: SurvivalSet, soft: tuple[SoftEnd, ...] = ()
    ) -> tuple[Objective, Solution]:
        """The pilot's fit under the user's errors and scale model."""
        if (survival_set, soft) not in self._own_fits:
            self.progress("learning the set")
            solution = self._pilot_fit(self.parameterization, survival_set, soft)
            self._own_fits[survival_set, soft] = solution
        return self._own_fits[survival_set, soft]

    def _own_loglike(self, survival_set: SurvivalSet) -> float:
        objective, solution = self._own_fit(survival_set)
        return self.fits.expansion_weight * objective.loglike(solution.values[0])

    def misfits(self, survival_set: SurvivalSet, soft: tuple[SoftEnd, ...] = ()) -> bool:
        """Whether the user's model plainly fails on a set."""
        if self.curvature and self.parameterization.is_plain_normal and not soft:
            return True
        objective, solution = self._own_fit(survival_set, soft)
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
        if not low or not self.misfits(self._set()):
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

    def loglike(self, survival_set: SurvivalSet, soft: tuple[SoftEnd, ...] = ()) -> float:
        """The pilot's log-likelihood, with the response transformed if that pays its cost."""
        fits = self.fits.with_soft_ends(soft) if soft else self.fits
        transformed = fits.transformed(survival_set, self.curvature).loglike
        plain = fits.untransformed(survival_set).loglike
        return max(
            plain / fits.expansion_weight,
            transformed / fits.expansion_weight - _TRANSFORMATION_COST,
        )

    def fitted_ends(
        self, learned: LearnedSet, steps: tuple[SoftEnd, ...]
    ) -> tuple[tuple[SoftEnd, ...], float, Array]:
        """Further steps with their leaks fitted, the log-likelihood, and what each gains."""
        held = tuple(replace(end, estimated=()) for end in learned.soft)
        normal = self.parameterization.plain_normal()
        objective, solution = self._pilot_fit(normal, learned.sharp_set, held + steps)
        parameterization, rows = objective.parameterization, objective.sample.regressors
        fitted = parameterization.soft_ends(solution.working_stack[0], rows)[len(held) :]
        variances = np.diag(np.linalg.pinv(solution.information[0]))[parameterization.k_model :]
        # Half the squared z of the log of each leak, which is zero if there is no step.
        leaks = np.array([end.leak for end in fitted])
        gains = (np.log(leaks) / (1 - leaks)) ** 2 / np.abs(variances) / 2
        return fitted, objective.loglike(solution.values[0]), gains

    def possible_set(self) -> SurvivalSet | None:
        """After ``run``, the set with the ends that have some evidence but too little."""
        needed = max(_POSSIBLE_EVIDENCE, _POSSIBLE_SHARE * self.spacings.rows)
        if needed > END_THRESHOLD + 1:
            return None
        sides = zip(self.outer, (self.search.left, self.search.right))
        dropped = [
            space
            for space, on in sides
            if on
            and space not in self.cuts
            and self.spacings.values[max(space, 0)] not in self.short_tails
        ]
        kept = self.cuts
        baseline = self.loglike(self._set())
        best = None
        most = 0.0
        for ends in [[space] for space in dropped] + [dropped] * (len(dropped) > 1):
            self.cuts = kept | dict.fromkeys(ends, 0.0)
            surplus = self.loglike(self._set()) - baseline + len(ends) * (1 - needed)
            if surplus > most and not any(map(self._fades_out, ends)):
                best = self._set()
                most = surplus
        self.cuts = kept
        return best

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
        survival_set, edges = self._place_ends()
        transformation, gain = self._skew(own_model)
        rows_read = self.rows + self.fits.rows_read
        learned = LearnedSet(survival_set, edges, 0, transformation, gain, rows_read)
        return replace(learned, short_tails=tuple(self.short_tails))

    def _place_ends(self) -> tuple[SurvivalSet, tuple[Edge, ...]]:
        gap_test = self._gap_test()
        ends = list(self.known)
        edges = []
        for space, evidence in self.cuts.items():
            cut = list(self.spacings.span(space))
            evidence = min(evidence, self.ratios.get(space, np.inf))
            for value, direction in self.spacings.edges(space):
                distance, margin = gap_test.place_end(value, direction, self.search.rounding)
                seen = self.spacings.values[value]
                position = seen + direction * distance
                if position == seen:
                    position = np.nextafter(seen, direction * np.inf)
                cut[direction < 0] = float(position)
                edges.append(Edge(float(position), float(margin), float(evidence)))
            ends = subtract(ends, *cut)
        return SurvivalSet(ends), tuple(edges)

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
