"""The truncated regression."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from truncmodels._typing import Array
from truncmodels.checks import (
    given_limits,
    learned_set,
    piles,
    rounding,
    row_limits,
    tail,
)
from truncmodels.data.builder import Builder
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition, Feature
from truncmodels.estimators.methods import METHODS
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample
from truncmodels.notes import Note
from truncmodels.postestimation.comparison import Coefficients, under_each_method
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.nothing_lost import NothingLost, nothing_lost
from truncmodels.postestimation.quantities import LINEAR, MEAN, SURVIVAL, VARIANCE
from truncmodels.report import interpretation
from truncmodels.report.layout import number

# A fit whose line is this many residual deviations from OLS leans on its assumptions.
_TRUNCATION_MATTERS = 0.1
_REMEDY = 'fit(method="robust") allows for it, and compare_methods() shows what changes.'
_MOST_COMPARED = 15


def _has_learned_outer_end(learned: LearnedSet) -> bool:
    """Whether more than gaps was found."""
    return (
        bool(learned.moving)
        or any(s.side for s in learned.learned_stretches)
        or any(
            edge.position in part.sharp_set.intervals.ravel()[[0, -1]]
            for part in learned.parts()
            for edge in part.edges
        )
    )


class TruncatedDefinition(Definition):
    """Rows are absent because of their response."""

    name = "TruncatedOLS"
    title = "Truncated"
    short_name = "truncated"
    methods = METHODS
    quantities = {"linear": LINEAR, "mean": MEAN, "var": VARIANCE, "prob": SURVIVAL}
    checks = (
        *Definition.checks,
        row_limits.near_a_limit,
        piles.censoring,
        given_limits.limit_in_other_units,
        rounding.rounded_limit,
        rounding.heaped_limit,
        learned_set.weak_cut,
        learned_set.runner_up,
        learned_set.too_few_values,
        tail.assumed_tail,
    )
    remedies = {
        **Definition.remedies,
        "bar": "For fixed effects use absorb=. For a model of sigma use scale_formula. ",
        "many levels": "Take it out of the formula and pass absorb={!r}.",
        "random": "This model has fixed effects instead: pass absorb={!r}.",
    }
    takes = Definition.takes | {"robust", "population", "curve", "share", "learn"}
    row_options = {
        n: n
        for n in (
            "left",
            "right",
            "survival_by",
            "exog_limit",
            "response_se",
            *Definition.row_options,
        )
    }

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        return cls.finished(builder.finish(cls.response(builder)))

    @staticmethod
    def finished(spec: ModelSpec) -> ModelSpec:
        """Any learned end may move, unless each group has a set of its own."""
        learns = (spec.search.left or spec.search.right) and not spec.group_labels
        return spec.with_moving_ends() if learns else spec

    @staticmethod
    def response(builder: Builder) -> Array:
        """The response of the rows that are complete and within the limits."""
        builder.drop_missing(builder.inputs.responses[0].blanks())
        return builder.keep_inside(*builder.response())[0]

    @property
    def lacks(self) -> Mapping[Feature, str]:
        return {
            **super().lacks,
            "imputation": "Every row of a TruncatedOLS has its response, so there is nothing "
            "to impute. The rows that were cut are absent altogether.",
        }

    def default_cov_type(self) -> str | None:
        return None

    def compared(self, sample: Sample, fit: FitResult) -> Iterator[tuple[str, Coefficients]]:
        return under_each_method(sample, self.spec.basis, fit.learned, fit.groups)

    def about_coefficients(self, fit: FitResult) -> list[Note]:
        estimator = self.methods[fit.method]
        has_mean = estimator.models_errors or estimator.has_working_model
        return super().about_coefficients(fit) if has_mean else []

    def method_words(self, fit: FitResult) -> str:
        return fit.method

    def shows_set(self, fit: FitResult) -> bool:
        return True

    def nothing_lost(self, objective: Objective, fit: FitResult) -> NothingLost | None:
        given = self.spec.rows().sample.support
        is_tested = self.spec.search.edges == "leaky" and given.cuts() and not objective.share
        if not (is_tested and fit.converged and self.methods[fit.method].soft_ends):
            return None
        return None if fit.llf is None else nothing_lost(objective, given, fit)

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        test = self.nothing_lost(objective, fit)
        return {"lr_leak": test.statistic, "lr_leak_pvalue": test.pvalue} if test else {}

    def test_lines(self, fit: FitResult, statistics: Mapping[str, float]) -> list[list[str]]:
        if "lr_leak" not in statistics:
            return []
        statistic, pvalue = (
            f"{statistics['lr_leak']:.3f}",
            f"{statistics['lr_leak_pvalue']:.3g}",
        )
        return [["LR test of nothing lost:", statistic, "Prob(Nothing lost):", pvalue]]

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        correction = fit.params[: len(fit.ols_params)] - fit.ols_params
        distance = np.linalg.norm(self.spec.basis.to_whitened() @ correction) / fit.unit
        notes: list[Note | str] = []
        if distance > _TRUNCATION_MATTERS and not fit.warnings:
            remedy = _REMEDY if self.advice(fit.method, fit.learned).allows("robust") else ""
            notes = interpretation.note_on_intervals(
                tests, self.spec.errors.dist, "truncation", fit.covariance.is_known, remedy
            )
        if fit.converged and (
            fit.learned.uncounted_ends or fit.learned.soft or self.spec.curve
        ):
            notes += self._beside_ols(fit)
        if "lr_leak" in statistics:
            notes.append(
                "A small Prob(Nothing lost) is evidence that rows are missing beyond the given "
                "limits. A large one does not show that none are."
            )
        may_be_bound = self.spec.search.edges != "soft" and not self.spec.errors.limits_on_z
        if may_be_bound and _has_learned_outer_end(fit.learned):
            finding = "The end of a bounded scale looks just like a cut."
            notes.append(Note(finding, f"{self.spec.if_uncut}."))
        return notes

    def _beside_ols(self, fit: FitResult) -> list[Note]:
        """The note that shows what a learned end did."""
        return [self._from_other_fit("OLS", fit.ols_params, fit, "compare_ols() has the rest.")]

    def _from_other_fit(
        self, other: str, params: Iterable[float], fit: FitResult, rest: str
    ) -> Note:
        pairs = [
            f"{name} {number(before)} to {number(own)}"
            for name, before, own in zip(self.spec.names, params, fit.params)
        ]
        more = rest if len(pairs) > _MOST_COMPARED else ""
        return Note(f"From {other} to this fit: {'; '.join(pairs[:_MOST_COMPARED])}.", more)
