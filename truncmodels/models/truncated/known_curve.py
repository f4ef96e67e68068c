"""The regression with ``survival_function``: each response's chance of being seen is known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from truncmodels.checks import rounding, tail
from truncmodels.data.builder import Builder
from truncmodels.data.curve import read_curve
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.estimators.robust.estimator import RobustEstimator
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.objective import Objective
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.models.truncated.known_share import KnownShareDefinition
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.report.layout import Table

# The summary shows the curve at these percentiles of the responses.
_SHOWN = (0, 10, 25, 50, 75, 90, 100)


class KnownCurveDefinition(TruncatedDefinition):
    """The curve is part of every row's support, beside any limits that are given."""

    variant = "survival_function"
    methods = {**Definition.methods, "robust": RobustEstimator}
    checks = (*Definition.checks, rounding.rounded_limit, tail.assumed_tail)
    takes = Definition.takes | {"robust", "share"}

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        spec = super().read(builder)
        data, given = spec.rows(), builder.options.survival_function
        curve = read_curve(given, data.sample, spec.response_name, data.index)
        sample = data.sample.within(replace(data.sample.support, curve=curve))
        return replace(spec, data=replace(data, sample=sample), curve=curve)

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        y = np.percentile(objective.sample.response, _SHOWN, method="nearest")
        return {f"response {percent}": float(value) for percent, value in zip(_SHOWN, y)}

    def survival_tables(self, fit: FitResult, statistics: Mapping[str, float]) -> list[Table]:
        y = np.array([statistics[f"response {percent}"] for percent in _SHOWN])
        rows = [
            [
                self.spec.response_name,
                *(f"{v:.5g}" for v in self.spec.errors.transformation.back(y)),
            ],
            ["chance", *(f"{chance:.3g}" for chance in cast(Curve, self.spec.curve).at(y))],
        ]
        header = ["percentile", *map(str, _SHOWN)]
        curve = Table(rows, header, "The given chance of being seen, among the rows")
        has_limits = self._is_truncated(fit.learned)
        return [*(super().survival_tables(fit, statistics) if has_limits else []), curve]

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        exact = "The standard errors take the curve to be exact."
        return [exact] * fit.covariance.is_known + super().notes(fit, tests, statistics)


class KnownCurveAndShareDefinition(KnownCurveDefinition, KnownShareDefinition):
    """Both at once. The curve must then be the chance itself, and not a multiple of it."""

    variant = "survival_function and survival_probability"
    checks = (*KnownCurveDefinition.checks, tail.contradicted_share)
