"""What ``first_stage`` changes in what a Tobit reads, predicts, checks and says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np
from scipy import linalg, special

from truncmodels import exceptions, messages
from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.logs import better_in_logs
from truncmodels.checks.rules import Alarms, rule
from truncmodels.covariance.influence import clustered_products
from truncmodels.covariance.matrix import matrix_root
from truncmodels.data.builder import Builder
from truncmodels.data.options import FIRST_STAGE, EquationOption, Options
from truncmodels.data.spec import FirstStage, ModelSpec
from truncmodels.definition import Feature
from truncmodels.likelihood.links import Ancillary
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization, least_squares
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support
from truncmodels.models.tobit.definition import TobitDefinition, needs_plain_model
from truncmodels.models.tobit.instruments.estimators import ControlFunction, JointMaximum
from truncmodels.models.tobit.instruments.likelihood import JointLikelihood, TwoStages
from truncmodels.notes import Note
from truncmodels.postestimation.delta import Derived
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.joint import chi2_of_all
from truncmodels.postestimation.quantities import Quantity
from truncmodels.report.layout import number

# Staiger and Stock's (1997) rule: below this F, the estimates lean far towards the plain fit.
_WEAK = 10
# A first stage whose residuals are a smaller share of the regressor's spread fits it exactly.
_EXACT = 1e-7
_CLASSICAL = ("nonrobust", "opg", "none")
_STRUCTURAL = (
    "Predictions and margins are those of the structural model: they set {!r} from outside, "
    "and average over the whole error."
)


def first_stage_test(objective: Objective, fit: FitResult) -> dict[str, float]:
    """The F test that the excluded instruments do nothing. It is robust if the errors are."""
    own, sample = cast(TwoStages, objective.parameterization), objective.sample
    instruments, weights = sample.regressors.others[FIRST_STAGE], sample.full_weights()
    weighted = instruments * weights
    inverse = np.linalg.inv(weighted @ instruments.T)
    spare = sample.nobs - len(instruments)
    cov = inverse * weights.sum() / spare
    if fit.covariance.cov_type not in _CLASSICAL or sample.sampling_weighted:
        residuals = own.first_residuals(sample.regressors)
        meat = clustered_products(
            sample,
            lambda: (instruments[:, block] * residuals[block] for block in sample.blocks()),
            fit.groups,
            lambda count: count / (count - 1) * (sample.nobs - 1) if count else sample.nobs,
        )
        cov = inverse @ meat @ inverse / spare
    # The combinations of the first stage's coefficients that no included regressor can produce.
    included = np.delete(own.basis.to_whitened(), own.column, axis=1)
    spanned = (
        inverse
        @ weighted
        @ sample.regressors.design.T
        @ linalg.qr(included, mode="economic")[0]
    )
    excluded = linalg.svd(spanned)[0][:, spanned.shape[1] :].T
    statistic = chi2_of_all(Derived(excluded @ own.first_origin, excluded @ matrix_root(cov)))
    df = fit.covariance.clusters - 1 if fit.covariance.clusters else spare
    return {
        "first_stage_f": float(statistic / len(excluded)),
        "first_stage_instruments": len(excluded),
        "first_stage_df": df,
    }


@rule("weak instruments")
def weak_instruments(fitted: Fitted) -> Alarms:
    """Instruments that say little about the endogenous regressor."""
    test = first_stage_test(fitted.objective, fitted.fit)
    if test["first_stage_f"] < _WEAK:
        name = cast(FirstStage, fitted.spec.first_stage).regressor
        remedy = f"Find an instrument that moves {name!r} more."
        if test["first_stage_instruments"] > 1:
            remedy = "Leave out the instruments whose first-stage coefficients are near zero."
        yield (
            f"The instruments are weak: the first stage's F is {test['first_stage_f']:.2f}, "
            f"under {_WEAK}. So the estimates may be as biased as those without instruments, "
            "and their intervals cannot be trusted.",
            remedy,
            exceptions.DataWarning,
        )


class InstrumentedTobit(TobitDefinition):
    """One regressor has its own equation, whose error is correlated with the response's."""

    variant = "first_stage"
    title = "Instrumented Tobit"
    likelihood = JointLikelihood
    methods = {"psgd": JointMaximum, "newton": JointMaximum, "twostep": ControlFunction}
    checks = (*(c for c in TobitDefinition.checks if c is not better_in_logs), weak_instruments)
    remedies = {**TobitDefinition.remedies, "many levels": "Merge the levels into larger ones."}
    takes = frozenset({"lognormal"})
    observed_line = "structural mean"

    @staticmethod
    def options(options: Options, formula: str) -> Options:
        """The options with ``first_stage``, if they can go with it."""
        needs_plain_model(options, "first_stage", "takes the two errors to be jointly normal")
        equation = EquationOption("the first stage", formula, None)
        return options.with_equation(FIRST_STAGE, equation)

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        spec, name = super().read(builder), builder.inputs.left_sides[FIRST_STAGE].name
        exog = builder.matrices["location"]
        values = exog[:, spec.names.index(name)] if name in spec.names else np.zeros(1)
        if ((values == values.min()) | (values == values.max())).all():
            raise ValueError(
                f"The endogenous regressor {name!r} must be one column of amounts, and not a "
                f"category or a yes or no. {messages.ENDOGENOUS_TREATMENT}"
            )
        sample = spec.rows().sample
        rows = Regressors(sample.regressors.others[FIRST_STAGE], Support())
        coefficients, deviation = least_squares(Sample(values, rows, sample.weights))
        if deviation <= _EXACT * values.std():
            raise ValueError(
                f"The instruments and the other regressors fit {name!r} exactly, so one of the "
                "instruments is as endogenous as it is. Leave that one out."
            )
        return replace(spec, first_stage=FirstStage(name, coefficients, deviation))

    @property
    def _first_stage(self) -> FirstStage:
        return cast(FirstStage, self.spec.first_stage)

    def parameterization(self, origin: tuple[Array, float] | None = None) -> Parameterization:
        plain, first = super().parameterization(origin), self._first_stage
        name, unit, basis = first.regressor, first.deviation, plain.others[FIRST_STAGE]
        rho = Ancillary(
            f"rho_{name}",
            "atanh",
            0.0,
            if_runaway=Note(
                f"rho_{name} runs to 1 or -1, as it may when the instruments are weak.",
                "Find stronger ones.",
            ),
            farthest=7.0,  # Within 2e-6 of the boundary.
        )
        parts: dict[str, Any] = {f.name: getattr(plain, f.name) for f in fields(plain)}
        parts |= {
            "extra": (Ancillary(f"sigma_{name}", "log", unit, unit=unit), rho),
            "others": {FIRST_STAGE: replace(basis, root=basis.root / unit)},
        }
        column = self.spec.names.index(name)
        return TwoStages(**parts, column=column, first_origin=first.coefficients / unit)

    def shown(self, parameterization: Parameterization) -> Array:
        k, stop = parameterization.k_location, parameterization.k_model
        return np.r_[:k, stop : parameterization.size, k:stop]

    @property
    def lacks(self) -> Mapping[Feature, str]:
        return {
            **super().lacks,
            "null model": "{what} needs a model without the regressors, and with "
            "first_stage the likelihood includes one of them. Use wald_chi2.",
            "comparison": "{what} is not offered with first_stage, since the other methods "
            "take no instruments. Compare fit() with fit(method='twostep').",
            "marginal law": "{what} needs the distribution of the responses given the "
            "regressors, and with first_stage the fitted one is structural. Use "
            "plot_diagnostics().",
        }

    def quantity(self, which: str) -> Quantity:
        return replace(super().quantity(which), unused=(FIRST_STAGE,))

    def method_words(self, fit: FitResult) -> str:
        return "two steps" if fit.llf is None else super().method_words(fit)

    def about_predictions(self) -> list[str]:
        return [_STRUCTURAL.format(self._first_stage.regressor)]

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        statistics = first_stage_test(objective, fit)
        if not fit.converged:
            return statistics
        k = len(self.spec.names)
        rho, variance = fit.params[k + 2], fit.covariance.matrix[k + 2, k + 2]
        # As in Stata, the Wald test is of atanh(rho).
        statistic = (np.arctanh(rho) * (1 - rho**2)) ** 2 / variance
        if fit.llf is None and fit.covariance.cov_type == "nonrobust":
            # Without endogeneity, the residual's coefficient needs no correction.
            given, at, _ = objective.outcome(objective.parameterization.from_params(fit.params))
            statistic = (
                at[k] ** 2 / np.linalg.inv(given.evaluate(at[None]).information[0])[k, k]
            )
        return statistics | {"exogeneity": float(statistic)}

    def test_lines(self, fit: FitResult, statistics: Mapping[str, float]) -> list[list[str]]:
        f, count, df = (
            statistics[f"first_stage_{part}"] for part in ("f", "instruments", "df")
        )
        lines = [
            [
                f"First stage F({count:.0f}, {df:.0f}):",
                number(f),
                "Prob > F:",
                f"{special.fdtrc(count, df, f):.3g}",
            ]
        ]
        if not np.isnan(statistic := statistics.get("exogeneity", np.nan)):
            pvalue = f"{special.chdtrc(1, statistic):.3g}"
            lines.append(
                ["Exogeneity chi2(1):", f"{statistic:.3f}", "Prob(Exogeneity):", pvalue]
            )
        return lines

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        name = self._first_stage.regressor
        return [
            f"The {name}: parameters are the first stage, and the F is of its excluded "
            f"instruments. rho_{name} is the correlation of the two errors; if it is zero, "
            f"{name!r} is exogenous and a plain Tobit is more precise.",
            *self.about_predictions(),
            *super().notes(fit, tests, statistics),
        ]
