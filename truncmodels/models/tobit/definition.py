"""The Tobit model: what it reads, checks and says in its summary."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from truncmodels import exceptions
from truncmodels.checks import piles, row_limits
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.quantile_fits import few_rows_left, ties
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data.builder import Builder
from truncmodels.data.censoring import Censored, read_censored
from truncmodels.data.options import Options
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.semiparametric.powell import CensoredQuantile, SymmetricCensoring
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.sample import Sample
from truncmodels.models.censored import CensoredDefinition, lost_rows
from truncmodels.models.random_effects.definition import WithRandomEffects
from truncmodels.postestimation.comparison import Coefficients, under_each_censored_method
from truncmodels.postestimation.fit_result import FitResult


def needs_plain_model(options: Options, option: str, reason: str) -> None:
    """Raise if an option that has a model of the errors of its own meets another."""
    errors = options.errors
    if options.truncates:
        raise ValueError(f"{option} cannot be combined with truncation. Leave out one.")
    if errors.dist != "normal" or errors.known_scale or "scale" in options.equations:
        raise ValueError(
            f"{option} {reason}, so it takes no sigma, no scale model, and no dist but "
            "'lognormal', which fits the log. Leave that option out."
        )


@rule("not censored")
def not_censored(fitted: Fitted) -> Alarms:
    """A sample with no censored row, which is more often a truncated one."""
    if fitted.objective.sample.exact.all():
        yield (
            "No row is censored, so the limit does nothing. If the rows beyond it were left "
            "out, this fit is biased.",
            "Then put them back, or use TruncatedOLS with the same limit.",
            exceptions.CensoringWarning,
        )


class TobitDefinition(CensoredDefinition):
    """A response on or beyond a limit, or with a flag, is censored."""

    name = title = "Tobit"
    short_name = "tobit"
    methods = {
        **CensoredDefinition.methods,
        "clad": CensoredQuantile,
        "scls": SymmetricCensoring,
    }
    takes = CensoredDefinition.takes | {"clad", "scls", "absorb"}
    checks = (
        *CensoredDefinition.checks,
        piles.censoring,
        lost_rows,
        not_censored,
        row_limits.idle_limit,
        few_rows_left,
        ties,
    )
    remedies = {
        **CensoredDefinition.remedies,
        "bar": "For fixed effects use absorb=, or random_effects= if the effects are unrelated "
        "to the regressors. For instruments use first_stage=, and for a model of sigma "
        "scale_formula='~ z'. ",
        "absorb": "Take it out of the formula and pass absorb={!r}.",
        "harm of lost rows": "If those are the censored rows, the fit is biased.",
        "lost rows": "Then flag them too, as in left_censored=data[column].isna().",
    }
    row_options = {
        "left": "left_cap",
        "right": "right_cap",
        "response_se": "response_se",
        **CensoredDefinition.row_options,
    }

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        return cls.finish(builder, *cls.response(builder))

    @staticmethod
    def response(builder: Builder) -> Censored:
        """The response of the rows that can be used, with its bounds and limits."""
        options = builder.options
        flags = {"left_censored", "right_censored"} & options.labels.keys()
        if not (options.has_caps or flags or builder.inputs.written):
            raise ValueError(
                "Tobit needs to know where the response is censored, and no limit was given. "
                "Pass left= or right=, as in left=0, or a flag for each row as left_censored= "
                "or right_censored=."
            )
        return read_censored(builder)

    def compared(self, sample: Sample, fit: FitResult) -> Iterator[tuple[str, Coefficients]]:
        # The comparison has its own models of the errors, so this fit's is no obstacle.
        spec = self.spec
        plain = replace(
            spec, errors=ErrorModel(), equations={"location": spec.equations["location"]}
        )
        advice = type(self)(plain).advice("", fit.learned)
        clad = CensoredQuantile("clad", {"q": fit.quantile or 0.5})
        allowed = [e for e in (clad, SymmetricCensoring("scls", {})) if advice.allows(e.name)]
        return under_each_censored_method(sample, spec.basis, fit.learned, fit.groups, allowed)

    def method_words(self, fit: FitResult) -> str:
        if fit.method == "clad":
            return f"clad, quantile {fit.quantile:g}"
        return super().method_words(fit)

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        limits = [
            (f"{side.capitalize()} limit:", self._limit(side)) for side in ("left", "right")
        ]
        return [*(line for line in limits if line[1]), *super().header(fit, statistics)]


class PanelTobitDefinition(WithRandomEffects, TobitDefinition):
    """Stata's ``xttobit``."""
