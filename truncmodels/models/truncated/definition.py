"""The truncated regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from truncmodels._typing import Array
from truncmodels.checks import distribution, given_limits, learned_set, piles
from truncmodels.data.builder import Builder
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.estimators.methods import METHODS
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.quantities import LINEAR, MEAN, SURVIVAL, VARIANCE
from truncmodels.report import interpretation

# A fit whose line is this many residual deviations from OLS leans on its assumptions.
_TRUNCATION_MATTERS = 0.1


class TruncatedDefinition(Definition):
    """Rows are absent because of their response."""

    name = "TruncatedOLS"
    title = "Truncated"
    methods = METHODS
    quantities = {"linear": LINEAR, "mean": MEAN, "var": VARIANCE, "prob": SURVIVAL}
    checks = (
        *Definition.checks,
        piles.censoring,
        given_limits.limit_in_other_units,
        given_limits.rounded_limit,
        learned_set.varying_limit,
        learned_set.possible_end,
        learned_set.too_few_values,
        learned_set.faint_step,
        distribution.skew,
        distribution.extrapolation,
    )
    remedies = {
        **Definition.remedies,
        "many levels": "Take it out of the formula and pass absorb={!r}.",
    }
    row_options = {n: n for n in ("left", "right", "survival_by", *Definition.row_options)}

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        return builder.finish(cls.response(builder))

    @staticmethod
    def response(builder: Builder) -> Array:
        """The response of the rows that are complete and within the limits."""
        builder.drop_missing(builder.inputs.responses[0].blanks())
        return builder.keep_inside(*builder.response())[0]

    def default_cov_type(self) -> str | None:
        return None

    def shows_set(self, fit: FitResult) -> bool:
        return True

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[str]:
        correction = fit.params[: len(fit.ols_params)] - fit.ols_params
        distance = np.linalg.norm(self.spec.basis.to_whitened() @ correction) / fit.unit
        if not distance > _TRUNCATION_MATTERS:
            return []
        return interpretation.note_on_intervals(tests, self.spec.errors.dist)
