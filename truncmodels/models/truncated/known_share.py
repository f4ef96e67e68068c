"""The truncated regression with ``survival_probability``: the share that was seen is known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.checks import tail
from truncmodels.data.options import Options
from truncmodels.definition import Definition
from truncmodels.estimators.base import Estimator
from truncmodels.estimators.methods import METHODS
from truncmodels.estimators.robust.estimator import RobustEstimator
from truncmodels.likelihood.known_share import KnownShare
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult


class KnownShareDefinition(TruncatedDefinition):
    """The share fixes how much lies beyond the limits, so little rests on the assumed tail."""

    variant = "survival_probability"
    methods = {**Definition.methods, "robust": RobustEstimator}
    checks = (*TruncatedDefinition.checks, tail.contradicted_share)

    @staticmethod
    def options(options: Options, share: Any, absorb: Any) -> Options:
        """The options with ``survival_probability``, if they can go with it."""
        share = messages.share("survival_probability", share)
        if absorb is not None:
            raise ValueError(
                "survival_probability cannot be combined with absorb: how many rows are cut "
                "depends on the fixed effects, which are not estimated. Leave out one."
            )
        if share < 1 and not options.truncates:
            raise ValueError(
                f"survival_probability={share:g} says that rows were cut, but no limit is "
                "given and none is to be learned. Give left= or right=, or leave out learn."
            )
        return replace(options, survival_probability=share)

    @property
    def share(self) -> float:
        """The share of the population that is in the sample."""
        return self.spec.survival_probability or 1.0

    def parameterization(self, origin: tuple[Array, float] | None = None) -> Parameterization:
        return super().parameterization(origin).with_log_sigma()

    def objective(self, sample: Sample, parameterization: Parameterization) -> Objective:
        return KnownShare(sample, parameterization, share=self.share)

    def estimator(self, method: str) -> type[Estimator]:
        messages.check_choice("method", method, METHODS)
        if method not in self.methods:
            raise ValueError(
                f"method={method!r} does not model the unseen rows, so it cannot use "
                "survival_probability. Use the default method or 'robust', or leave it out."
            )
        return super().estimator(method)

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        given = f"The survival probability, {self.share:.4g}, was given and not estimated."
        return [given, *super().notes(fit, tests, statistics)]
