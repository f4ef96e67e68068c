"""What ``absorb`` changes in any model: an effect for each group, which is removed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array, PerRow
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options, exclusive
from truncmodels.data.validation import whole_groups
from truncmodels.definition import Definition, Feature
from truncmodels.likelihood.basis import CollinearError, whiten
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.notes import Note
from truncmodels.postestimation.fit_result import FitResult

# Variation within groups that is a smaller share than this of a column's size is rounding.
_ROUNDING = 1e-11


def with_fixed_effects(options: Options, absorb: PerRow) -> Options:
    """The options with ``absorb``, if it is one grouping and sigma has no model."""
    if isinstance(absorb, list | tuple) and 0 < len(absorb) < 4:
        raise ValueError(
            "absorb takes one grouping, as a column's name or a label for each row. Absorb "
            "the one with the most levels, and put the others in the formula with C()."
        )
    if scale := options.equations.get("scale"):
        exclusive(absorb=absorb, scale_formula=scale.formula, exog_scale=scale.exog)
    return replace(options.with_labels(absorb=absorb), needs_constant=True)


def drop_lone_rows(builder: Builder) -> Array:
    """Drop each group's only row, whose effect can match any response. Returns those kept."""
    groups = builder.codes("absorb")[0]
    sizes = np.bincount(groups, builder.option("freq_weights"))
    if (sizes > 1).sum() < 2:
        raise ValueError(
            "absorb needs at least two groups that have two or more rows. Give it the "
            "column that rows share, such as a person's number."
        )
    paired = sizes[groups] > 1
    builder.drop(~paired, "alone")
    return paired


class WithFixedEffects(Definition):
    """Comes before a model's own definition among the bases of its variant.

    The constant is kept for the pooled fit from which all starts, and hidden from the results.
    """

    variant = "absorb"

    def shown(self, parameterization: Parameterization) -> Array:
        return np.delete(
            super().shown(parameterization), np.flatnonzero(self.spec.basis.constant)
        )

    @property
    def removed_parameters(self) -> int:
        return self.spec.panel_groups - 1

    @property
    def lacks(self) -> Mapping[Feature, str]:
        reason = (
            "{what} needs each group's fixed effect, and absorb does not estimate those. With "
            "many rows in every group, put C(group) in the formula instead."
        )
        return {**super().lacks, "levels": reason, "comparison": reason}

    def clusters(self, groups: Array | None, cov_type: str) -> Array | None:
        return whole_groups(self.spec.rows().sample, groups, "absorb")

    def about_coefficients(self, fit: FitResult) -> list[Note]:
        return [Note("These only repeat what the coefficients say.")]

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        return [
            *super().header(fit, statistics),
            ("Fixed effects:", str(self.spec.panel_groups)),
        ]


def check_within(exog: Array, names: list[str], groups: Array) -> None:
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
