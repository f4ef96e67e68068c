"""The truncated regression with ``absorb``: an effect for each group, which is removed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options, exclusive
from truncmodels.data.spec import ModelSpec
from truncmodels.data.validation import whole_groups
from truncmodels.estimators.base import Estimator
from truncmodels.estimators.methods import METHODS
from truncmodels.estimators.pairwise import PairwiseDifferences
from truncmodels.likelihood.basis import CollinearError, whiten
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.messages import UnavailableError
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.postestimation.fit_result import FitResult

# Variation within groups that is a smaller share than this of a column's size is rounding.
_ROUNDING = 1e-11


class FixedEffectsDefinition(TruncatedDefinition):
    """The constant is kept for learning the set, and hidden from the results."""

    methods = dict.fromkeys(("psgd", "newton"), PairwiseDifferences)
    remedies = {
        **TruncatedDefinition.remedies,
        "many levels": "Merge the levels into larger ones.",
    }
    takes = frozenset({"lognormal", "sigma", "learn"})
    dropped = {**TruncatedDefinition.dropped, "alone": "alone in a group"}

    @staticmethod
    def options(options: Options, absorb: Any) -> Options:
        """The options with ``absorb``, if they can go with it."""
        if isinstance(absorb, list | tuple) and 0 < len(absorb) < 4:
            raise ValueError(
                "absorb takes one grouping, as a column's name or a label for each row. Absorb "
                "the one with the most levels, and put the others in the formula with C()."
            )
        if scale := options.equations.get("scale"):
            exclusive(absorb=absorb, scale_formula=scale.formula, exog_scale=scale.exog)
        errors = options.errors
        if errors.dist != "normal" or errors.sigma_per_row:
            raise ValueError(
                "absorb removes the fixed effects only for normal errors with one sigma. Leave "
                f"out {'sigma' if errors.sigma_per_row else 'dist'}."
            )
        return replace(options.with_labels(absorb=absorb), needs_constant=True)

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        y = cls.response(builder)
        # A group's only row says nothing, since its fixed effect can match any response.
        groups = builder.codes("absorb")[0]
        sizes = np.bincount(groups, builder.option("freq_weights"))
        if (sizes > 1).sum() < 2:
            raise ValueError(
                "absorb needs at least two groups that have two or more rows. Give it the "
                "column that rows share, such as a person's number."
            )
        paired = sizes[groups] > 1
        builder.drop(~paired, "alone")
        groups = (np.cumsum(sizes > 1) - 1)[groups[paired]]
        spec = builder.finish(y[paired], panel=groups)
        _check_within(builder.matrices["location"], spec.names, groups)
        return spec

    def shown(self, parameterization: Parameterization) -> Array:
        return np.delete(
            super().shown(parameterization), np.flatnonzero(self.spec.basis.constant)
        )

    @property
    def removed_parameters(self) -> int:
        return self.spec.panel_groups - 1

    def need_levels(self, what: str) -> None:
        raise UnavailableError(
            f"{what} needs each group's fixed effect, and absorb does not estimate those. With "
            "many rows in every group, put C(group) in the formula instead."
        )

    def estimator(self, method: str) -> type[Estimator]:
        messages.check_choice("method", method, METHODS)
        if method not in self.methods:
            raise ValueError(
                f"method={method!r} cannot be combined with absorb. Leave out one."
            )
        return self.methods[method]

    def clusters(self, groups: Array | None, cov_type: str) -> Array | None:
        return whole_groups(self.spec.rows().sample, groups, "absorb")

    def about_coefficients(self, fit: FitResult) -> list[str]:
        return ["These only repeat what the coefficients say."]

    def _beside_ols(self, fit: FitResult) -> list[str]:
        return []  # OLS without the fixed effects answers another question.

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        return [("Fixed effects:", str(self.spec.panel_groups))]


def _check_within(exog: Array, names: list[str], groups: Array) -> None:
    """Raise for a regressor whose coefficient the fixed effects leave undefined."""
    one_row = np.zeros(groups.max() + 1, dtype=int)
    one_row[groups] = np.arange(len(groups))
    changes = exog - exog[one_row][groups]
    sizes = np.abs(exog[one_row]).max(axis=0)
    varies = np.maximum(changes.max(axis=0), -changes.min(axis=0)) > _ROUNDING * sizes
    fixed = [names[j] for j in np.flatnonzero(~varies) if np.ptp(exog[:, j])]
    if fixed:
        raise ValueError(
            f"{messages.listing(fixed)} {'does' if len(fixed) == 1 else 'do'} not vary within "
            "the groups of absorb, so the fixed effects already hold that. Remove it from the "
            "regressors; its interaction with one that varies can stay."
        )
    if not varies.any():
        raise ValueError("absorb needs a regressor that varies within its groups.")
    try:
        whiten(changes[:, varies])
    except CollinearError as error:
        kept = np.array(names)[varies].tolist()
        others = messages.listing([kept[j] for j in error.others])
        raise ValueError(
            f"Within the groups of absorb, {kept[error.column]!r} is a linear combination of "
            f"{others}, as age is of the year. Remove one of them."
        ) from None
