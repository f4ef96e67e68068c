"""The truncated regression with ``absorb``."""

from __future__ import annotations

from truncmodels._typing import PerRow
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.panels.conditional import PairwiseDifferences
from truncmodels.models.fixed_effects import (
    WithFixedEffects,
    check_within,
    drop_lone_rows,
    with_fixed_effects,
)
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.notes import Note
from truncmodels.postestimation.fit_result import FitResult


class FixedEffectsDefinition(WithFixedEffects, TruncatedDefinition):
    """The differences within pairs of rows are a truncated regression of their own."""

    methods = dict.fromkeys(("psgd", "newton"), PairwiseDifferences)
    remedies = {
        **TruncatedDefinition.remedies,
        "many levels": "Merge the levels into larger ones.",
    }
    takes = frozenset({"lognormal", "sigma", "learn"})
    dropped = {**TruncatedDefinition.dropped, "alone": "alone in a group"}

    @staticmethod
    def options(options: Options, absorb: PerRow) -> Options:
        """The options with ``absorb``, if they can go with it."""
        options, errors = with_fixed_effects(options, absorb), options.errors
        if errors.dist != "normal" or errors.sigma_per_row:
            raise ValueError(
                "absorb removes the fixed effects only for normal errors with one sigma. Leave "
                f"out {'sigma' if errors.sigma_per_row else 'dist'}."
            )
        return options

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        y = cls.response(builder)[drop_lone_rows(builder)]
        groups = builder.codes("absorb")[0]
        spec = builder.finish(y, panel=groups)
        check_within(builder.matrices["location"], spec.names, groups)
        return cls.finished(spec)

    def _beside_ols(self, fit: FitResult) -> list[Note]:
        return []  # OLS without the fixed effects answers another question.
