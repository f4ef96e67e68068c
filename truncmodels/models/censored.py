"""What the models of censored and binned responses share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.checks import learned_set, tail
from truncmodels.data.bounds import check_caps, check_categories
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options, common_limits, per_row_only
from truncmodels.data.spec import ModelSpec, categories
from truncmodels.definition import Definition
from truncmodels.likelihood import responses
from truncmodels.likelihood.objective import Objective
from truncmodels.postestimation.quantities import LINEAR, FittedRows, Quantity


def with_caps(options: Options, left: Any, right: Any) -> Options:
    """The options with censoring limits, each a number, per row or None."""
    if any(isinstance(cap, bool | np.bool_) for cap in (left, right)):
        raise ValueError("left and right are limits, so give numbers and not True or False.")
    lowest, highest = common_limits(left, right)
    if not lowest < highest:
        raise ValueError(f"left={lowest:g} must be a number below right={highest:g}.")
    options = options.with_numbers(left_cap=per_row_only(left), right_cap=per_row_only(right))
    return replace(options, caps=(lowest, highest))


def caps_of(builder: Builder) -> tuple[Values, Values]:
    """The censoring limits of the rows kept."""
    own = builder.option("left_cap"), builder.option("right_cap")
    left, right = (
        common if cap is None else cap for cap, common in zip(own, builder.options.caps)
    )
    check_caps(left, right, builder.index)
    return left, right


def _uncensored_share(rows: FittedRows) -> Array:
    return np.exp(
        rows.law(rows.uncensored_ends).log_survival - rows.law(rows.ends).log_survival
    )


def _recorded_mean(rows: FittedRows) -> Array:
    whole = rows.law(rows.ends)
    return rows.recorded_mean(
        _uncensored_share(rows), whole.cdf(rows.caps[0]), whole.sf(rows.caps[1])
    )


class CensoredDefinition(Definition):
    """Each response is known to lie between two bounds, which may be equal."""

    quantities = {
        "linear": replace(LINEAR, words="the latent mean"),
        "mean": Quantity("the recorded mean", "level", _recorded_mean, Objective.law),
        "mean_uncensored": Quantity(
            "the mean of uncensored rows", "level", lambda rows: rows.mean(rows.uncensored_ends)
        ),
        "prob": Quantity("the chance of being uncensored", "chance", _uncensored_share),
    }
    checks = (
        *Definition.checks,
        learned_set.too_few_values,
        tail.assumed_tail,
    )
    row_options = {"truncate_left": "left", "truncate_right": "right", **Definition.row_options}

    @staticmethod
    def finish(
        builder: Builder, y: Array, bounds: Array, caps: tuple[Values, Values] | None
    ) -> ModelSpec:
        """The specification, unless a category has no finite coefficient."""
        kinds = responses.kinds(bounds)
        spec = builder.finish(y, bounds=bounds, caps=caps, kinds=kinds)
        faults = {kind: kinds[kind] for kind in ("left-censored", "right-censored")}
        check_categories(faults, categories(spec, "location", builder.exog))
        return spec

    @property
    def has_recorded_mean(self) -> bool:
        return self.spec.caps is not None

    def quantity(self, which: str) -> Quantity:
        asked = super().quantity(which)
        if not self.has_recorded_mean and which != "linear":
            raise ValueError(
                f"which={which!r} needs every row's censoring limits, and flags or intervals "
                "do not give them. Use which='linear', or fit Tobit with left= or right=."
            )
        return asked

    def check_redraws(self) -> None:
        if self.spec.caps is None:
            raise ValueError(
                "kind='parametric' needs every row's censoring limits, to censor the responses "
                "that it draws. Use kind='pairs'."
            )
