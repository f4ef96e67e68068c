"""The Tobit model with ``absorb``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from truncmodels._typing import Array, PerRow
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.panels.honore import TrimmedPairs
from truncmodels.models.fixed_effects import (
    WithFixedEffects,
    check_within,
    drop_lone_rows,
    with_fixed_effects,
)
from truncmodels.models.tobit.definition import TobitDefinition, needs_plain_model
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult


class FixedEffectsTobit(WithFixedEffects, TobitDefinition):
    """Honoré's estimator, which assumes no distribution for the errors."""

    methods = dict.fromkeys(("psgd", "newton"), TrimmedPairs)
    remedies = {**TobitDefinition.remedies, "many levels": "Merge the levels into larger ones."}
    takes = frozenset({"lognormal"})
    dropped = {
        **TobitDefinition.dropped,
        "alone": "alone in a group",
        "censored group": "in groups that are wholly censored",
    }

    @staticmethod
    def options(options: Options, absorb: PerRow) -> Options:
        """The options with ``absorb``, if they can go with it."""
        needs_plain_model(options, "absorb", "assumes no distribution for the errors")
        return with_fixed_effects(options, absorb)

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        censored = cls.response(builder)
        if censored.caps is None:
            raise ValueError(
                "absorb needs every row's limit, also where the row is not censored, and flags "
                "or text do not give those. Pass the limits as left= or right=."
            )
        if all(np.isfinite(cap).any() for cap in censored.caps):
            raise ValueError(
                "absorb takes a left or a right limit, not both. Use random_effects=, and add "
                "each regressor's group mean to the formula."
            )
        # A group that is wholly censored says nothing, since its effect could be any distance
        # beyond the limit.
        groups = builder.codes("absorb")[0]
        seen = np.bincount(groups, np.equal(*censored.bounds))[groups] > 0
        builder.drop(~seen, "censored group")
        censored = censored.take(seen)
        spec = cls.finish(builder, *censored.take(drop_lone_rows(builder)))
        check_within(builder.matrices["location"], spec.names, builder.codes("absorb")[0])
        return spec

    @staticmethod
    def panel(builder: Builder) -> Array | None:
        return builder.codes("absorb")[0]

    def default_cov_type(self) -> str | None:
        return "cluster"

    def method_words(self, fit: FitResult) -> str:
        return "trimmed least squares"

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        return [
            "Honoré's estimator removes each group's effect, whatever that is related to. It "
            "assumes that the errors of a group's rows have the same distribution. The "
            "coefficients are effects on the latent response."
        ]
