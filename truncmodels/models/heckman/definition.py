"""Heckman's model: what it reads, predicts, checks and says in its summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from truncmodels import exceptions, messages
from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data import columns
from truncmodels.data.builder import Builder
from truncmodels.data.inputs import GivenColumn
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.estimators.optimisers.newton import maximize
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.probit import SELECT, log_cdf_terms
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.truncated import Truncated
from truncmodels.models.heckman.distribution import Selected
from truncmodels.models.heckman.likelihood import (
    RHO,
    SAME_ANGLE,
    SelectionLikelihood,
    exact_where,
)
from truncmodels.models.heckman.selection import check_prediction, selected_rows
from truncmodels.models.heckman.two_step import TwoStep, probit_of
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.hypotheses import spans
from truncmodels.postestimation.quantities import LINEAR, FittedRows, Quantity


def _selected(rows: FittedRows) -> Truncated:
    return Selected(rows.loc, rows.scale, rows.indices[SELECT], rows.extra["rho"])


def _selected_mean(rows: FittedRows) -> Array:
    if rows.transformation:
        return rows.in_own_units(_selected(rows)).mean()
    # After two steps lambda is a parameter of its own, with a standard error.
    slope = rows.extra.get("lambda", rows.extra["rho"] * rows.scale)
    return rows.loc + slope * log_cdf_terms(rows.indices[SELECT])[1]


def _other_maximum(objective: Objective, fit: FitResult) -> dict[str, float]:
    """The highest maximum but for a fit's own, if there is one."""
    own, rho = objective.parameterization, fit.params[objective.parameterization.k_model - 1]
    for value, at in cast(SelectionLikelihood, objective).maxima():
        if abs(np.arctanh(other := own.extra_values(at)["rho"]) - np.arctanh(rho)) > SAME_ANGLE:
            return {"other_llf": objective.loglike(value), "other_rho": float(other)}
    return {}


@rule("no maximum")
def rho_out_of_range(fitted: Fitted) -> Alarms:
    """A two-step rho that was set to its boundary."""
    rho = fitted.estimate.parameterization.extra_values(fitted.working_params)["rho"]
    if abs(rho) == 1 and fitted.estimate.converged:
        yield (
            f"The two-step estimate of rho is beyond {rho:.0f}, and was set to that. The "
            "selection equation probably says too little that the outcome's regressors do not.",
            "Add a regressor that affects selection alone.",
            exceptions.ConvergenceWarning,
        )


@rule("binary")
def binary_outcome(fitted: Fitted) -> Alarms:
    """A response with two values, which a linear model with normal errors cannot describe."""
    sample = fitted.objective.sample
    y = sample.response[sample.exact]
    if ((y == y.min()) | (y == y.max())).all():
        yield (
            f"{fitted.spec.response_name!r} has only two values, and this model is for an "
            "amount, so its estimates cannot be trusted. A probit with selection, Stata's "
            "heckprobit, is not offered.",
            "",
            exceptions.DataWarning,
        )


class HeckmanDefinition(Definition):
    """A probit for selection, and a regression whose errors are correlated with it."""

    name = "Heckman"
    title = "Heckman Selection"
    short_name = "heckman"
    likelihood = SelectionLikelihood
    extra = (RHO,)
    methods = {**Definition.methods, "twostep": TwoStep}
    quantities = {
        "linear": replace(LINEAR, unused=(SELECT,)),
        "mean": Quantity(
            "the mean of selected rows",
            "level",
            _selected_mean,
            SelectionLikelihood.law,
            law=_selected,
        ),
        "prob": Quantity(
            "the chance of selection",
            "chance",
            lambda rows: special.ndtr(rows.indices[SELECT]),
            unused=("location",),
        ),
        "mills": Quantity(
            "the inverse Mills ratio",
            "ratio",
            lambda rows: log_cdf_terms(rows.indices[SELECT])[1],
            unused=("location",),
        ),
    }
    checks = (*Definition.checks, rho_out_of_range, binary_outcome)
    remedies = {
        **Definition.remedies,
        "bar": "Give the regressors of the selection as select_formula='~ z'. ",
    }
    takes = frozenset({"lognormal", "twostep"})
    dropped = {**Definition.dropped, "no response": "selected but with no response"}
    row_options = {"offset": "offset", "exog_select": "exog_select"}

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        (response,) = builder.inputs.responses
        indicator = builder.inputs.left_sides.get(SELECT)
        if (given := builder.options.labels.get("selected")) is not None:
            if indicator is not None:
                raise ValueError(
                    "selected and a left side in select_formula cannot be combined; give one."
                )
            indicator = GivenColumn(
                "selected", builder.inputs.rows.column("selected", given, builder.kept)
            )
        # One that is computed from the response has a value where that is blank.
        blanks = indicator.blanks() if indicator else {}
        blanks = {name: mask for name, mask in blanks.items() if name not in response.blanks()}
        builder.drop_missing(blanks, spared=["location"])
        selected = selected_rows(builder, indicator)
        y = np.full(len(selected), np.nan)
        y[selected] = response.values(builder.kept[selected])
        columns.check_finite(y[selected, None], [response.name], builder.index[selected])
        needed = builder.having_regressors(selected, "location")
        kinds = {
            "selected": selected,
            "not selected": ~selected,
            "probit only": selected & ~needed,
        }
        spec = builder.finish(
            y,
            bounds=exact_where(needed, y),
            kinds=kinds,
            needed={"location": needed},
            zeros_pass=True,
        )
        check_prediction(spec, selected)
        return spec

    def shown(self, parameterization: Parameterization) -> Array:
        order = super().shown(parameterization)
        if len(parameterization.extra) > 1:
            order[[-3, -2]] = order[[-2, -3]]  # lambda stands with the coefficients.
        return order

    def chosen(self, sample: Sample) -> Array | None:
        return ~np.isnan(sample.response)

    def tested_part(self, objective: Objective, working_params: Array) -> Outcome:
        return Outcome(objective, working_params, slice(None))

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        selected = objective.sample.take(objective.sample.exact)
        rows = selected.regressors
        statistics = {"excludes_none": float(spans(rows.design, rows.others[SELECT]))}
        if fit.llf is not None and fit.converged:
            # With rho at zero the model is a probit and a regression, each on its own.
            probit = probit_of(objective)
            first = maximize(probit, probit.parameterization.start()[None]).values[0]
            second = -selected.full_weights().sum() * (np.log(2 * np.pi * fit.unit**2) + 1) / 2
            second += selected.full_weights() @ selected.log_jacobian()
            statistics |= _other_maximum(objective, fit)
            statistics["lr_rho"] = max(2 * (fit.llf - first - second), 0.0)
        return statistics

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        return super().header(fit, statistics)[:2]

    def test_lines(self, fit: FitResult, statistics: Mapping[str, float]) -> list[list[str]]:
        """As in Stata: the likelihood ratio, unless the errors are robust or there is none."""
        kind, statistic = "LR", statistics.get("lr_rho")
        if statistic is None or fit.covariance.cov_type not in ("nonrobust", "opg", "none"):
            j = len(self.spec.names) + 1  # rho, or the two-step lambda.
            value, variance = fit.params[j], fit.covariance.matrix[j, j]
            if fit.llf is not None and fit.converged:
                value = np.arctanh(value) * (1 - value**2)
            kind, statistic = "Wald", value**2 / variance
        if ("sample_weights" in self.spec.per_row and kind == "LR") or np.isnan(statistic):
            return []
        return [
            [
                f"{kind} test of rho = 0, chi2(1):",
                f"{statistic:.3f}",
                "Prob(rho = 0):",
                f"{special.chdtrc(1, statistic):.3g}",
            ]
        ]

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        notes: list[Note | str] = [
            "The select: parameters are a probit for selection, and the others are for the "
            "response of the whole population. If rho = 0, OLS on the selected rows is "
            "unbiased."
        ]
        if fit.llf is None:
            finding = "lambda is the coefficient of the inverse Mills ratio."
            if fit.covariance.is_known:
                finding += " The standard errors allow for the probit being estimated."
            notes.append(finding)
        if "other_rho" in statistics:
            rho = statistics["other_rho"]
            finding = (
                f"The likelihood has another maximum, of {statistics['other_llf']:.2f} at rho "
                f"= {rho:.3f}, which other programs may report. Two often mean that the "
                "errors are not normal."
            )
            notes.append(Note(finding, f"fit(start_params={{'rho': {rho:.3f}}}) reaches it."))
        if statistics["excludes_none"]:
            notes.append(
                "No regressor of the selection is excluded from the outcome equation, so the "
                "correction rests on normality alone."
            )
        if count := self.spec.row_kinds["probit only"]:
            notes.append(
                "In the probit only, for lack of an outcome regressor: "
                f"{messages.rows(count)} of those selected."
            )
        return notes
