"""What the models of censored and binned responses share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from truncmodels import exceptions, messages
from truncmodels._typing import Array, Values
from truncmodels.checks import learned_set, logs, row_limits, tail
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data.bounds import check_categories
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options, common_limits, per_row_only
from truncmodels.data.spec import ModelSpec, categories
from truncmodels.definition import Definition, Feature
from truncmodels.likelihood import responses
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.truncated import Truncated
from truncmodels.notes import Note
from truncmodels.postestimation import goodness
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.quantities import LINEAR, MEAN, FittedRows, Quantity
from truncmodels.report import interpretation
from truncmodels.report.layout import number

_GROUPS = (
    "random_effects='id' assumes that the groups' effects are unrelated to the regressors. If "
    "they may be related, also add each regressor's group mean to the formula."
)


def with_caps(options: Options, left: Any, right: Any) -> Options:
    """The options with censoring limits, each a number, per row or None."""
    if any(isinstance(cap, bool | np.bool_) for cap in (left, right)):
        raise ValueError("left and right are limits, so give numbers and not True or False.")
    lowest, highest = common_limits(left, right)
    if not lowest < highest:
        raise ValueError(f"left={lowest:g} must be a number below right={highest:g}.")
    options = options.with_numbers(left_cap=per_row_only(left), right_cap=per_row_only(right))
    given = left is not None or right is not None
    return replace(options, caps=(lowest, highest), reads_text=True, has_caps=given)


def _uncensored_share(rows: FittedRows) -> Array:
    return np.exp(
        rows.law(rows.uncensored_ends).log_survival - rows.law(rows.ends).log_survival
    )


def _recorded(rows: FittedRows) -> Truncated:
    whole = rows.law(rows.ends)
    return rows.capped(
        (whole.cdf(rows.caps[0]), _uncensored_share(rows), whole.sf(rows.caps[1]))
    )


@rule("lost rows")
def lost_rows(fitted: Fitted) -> Alarms:
    """Rows that were dropped for a blank response, and are or may be the censored ones."""
    dropped, name = fitted.spec.dropped, fitted.spec.response_name
    if count := dropped.get("no limit"):
        yield (
            f"The fit is biased: {messages.rows(count)} flagged as censored had neither "
            f"{name!r} nor a limit, and were dropped.",
            "Give the limit as left= or right=, together with the flag.",
            exceptions.DataWarning,
        )
    if count := dropped.get("blank"):
        yield (
            f"{name!r} is blank in {messages.rows(count)}, which were dropped. "
            + fitted.remedies["harm of lost rows"],
            fitted.remedies["lost rows"],
            exceptions.DataWarning,
        )


class CensoredDefinition(Definition):
    """Each response is known to lie between two bounds, which may be equal."""

    has_r_squared: ClassVar[bool] = True
    quantities = {
        "linear": replace(LINEAR, words="the latent mean"),
        "mean": Quantity.mean_of(_recorded, "the recorded mean", Objective.law),
        "mean_uncensored": Quantity.mean_of(
            lambda rows: rows.law(rows.uncensored_ends), "the mean of uncensored rows"
        ),
        "prob": Quantity("the chance of being uncensored", "chance", _uncensored_share),
    }
    checks = (
        *Definition.checks,
        row_limits.near_a_limit,
        learned_set.too_few_values,
        tail.assumed_tail,
        logs.better_in_logs,
    )
    remedies = {
        **Definition.remedies,
        "bar": f"For a model of sigma use scale_formula='~ z'. For groups: {_GROUPS} ",
        "random": "Leave it out, and pass random_effects={!r}.",
        "many levels": f"Take it out of the formula. {_GROUPS}".replace("'id'", "{!r}"),
    }
    dropped = {
        **Definition.dropped,
        "blank": "with a blank response",
        "no limit": "flagged as censored but with no limit",
    }
    row_options = {"truncate_left": "left", "truncate_right": "right", **Definition.row_options}

    @staticmethod
    def panel(builder: Builder) -> Array | None:
        """Each row's group, if groups have effects."""
        return None

    @classmethod
    def finish(
        cls, builder: Builder, y: Array, bounds: Array, caps: tuple[Values, Values] | None
    ) -> ModelSpec:
        """The specification, unless a category has no finite coefficient."""
        kinds = responses.kinds(bounds)
        spec = builder.finish(
            y, bounds=bounds, caps=caps, kinds=kinds, panel=cls.panel(builder)
        )
        faults = {kind: kinds[kind] for kind in ("left-censored", "right-censored")}
        check_categories(faults, categories(spec, "location", builder.matrices["location"]))
        return spec

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        has_slopes = self.spec.basis.has_constant and len(self.spec.names) > 1
        if fit.llf is None or not (fit.converged and has_slopes):
            return {}
        return {"llnull": goodness.null_loglike(objective)}

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        return [*super().header(fit, statistics), *self._against_null(fit, statistics)]

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        if fit.warnings or sum(map(bool, self.spec.row_kinds.values())) < 2:
            return []
        remedy = self.advice(fit.method, fit.learned).sentence("clad", "scls")
        if remedy:
            remedy += (
                " diagnostics() has more to try, and compare_methods() shows what changes."
            )
        return interpretation.note_on_intervals(
            tests, self.spec.errors.dist, "censoring", fit.covariance.is_known, remedy
        )

    def _against_null(
        self, fit: FitResult, statistics: Mapping[str, float]
    ) -> list[tuple[str, str]]:
        """As in Stata: the LR test unless the errors are robust, and McFadden's R-squared."""
        null, df = statistics.get("llnull", np.nan), len(self.spec.names) - 1
        if fit.llf is None or np.isnan(null):
            return []
        ratio = max(2 * (fit.llf - null), 0)
        test = [
            (f"{self.tested_slopes}LR chi2({df}):", number(ratio, 2)),
            ("Prob > LR:", f"{special.chdtrc(df, ratio):.3g}"),
        ]
        lines = test if fit.covariance.cov_type in ("nonrobust", "opg", "none") else []
        if self.has_r_squared:
            lines.append(
                (f"{self.tested_slopes}Pseudo R-squared:", f"{1 - fit.llf / null:.4f}")
            )
        return lines

    def _limit(self, side: str) -> str:
        """How the header shows a censoring limit; nothing if there is none."""
        spec = self.spec
        if f"{side}_cap" in spec.per_row or (
            spec.caps is None and spec.row_kinds[f"{side}-censored"]
        ):
            return "per row"
        cap = spec.caps[side == "right"] if spec.caps else np.inf
        return f"{cap:.7g}" if np.isfinite(cap) else ""

    @property
    def has_recorded_mean(self) -> bool:
        return self.spec.caps is not None

    def quantity(self, which: str) -> Quantity:
        asked = super().quantity(which)
        if not self.has_recorded_mean and which == "mean":
            return replace(MEAN, words="the latent mean")
        if not self.has_recorded_mean and which != "linear":
            raise ValueError(
                f"which={which!r} needs every row's censoring limits, and flags or intervals "
                "do not give them. Use which='mean' for the latent response, or fit Tobit "
                "with left= or right=."
            )
        return asked

    @property
    def lacks(self) -> Mapping[Feature, str]:
        if self.has_recorded_mean:
            return super().lacks
        return {
            **super().lacks,
            "redraws": "kind='parametric' needs every row's censoring limits, to censor the "
            "responses that it draws. Use kind='pairs'.",
        }
