"""The regression with ``population``: the distribution of everyone's response is known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from truncmodels import exceptions, messages
from truncmodels.checks import regressors, standard_errors, wild_responses
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options
from truncmodels.data.population import read_population
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Feature
from truncmodels.estimators.robust.reweighting import Reweighting
from truncmodels.likelihood.objective import Objective
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.notes import Note
from truncmodels.population.known import Population
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.report import tables
from truncmodels.report.layout import Table, number

_NO_MODEL = (
    "{what} needs a model of the errors, and a fit with population= has none. It gives the "
    "coefficients, and predictions and effects that are linear in them."
)


@rule("tail")
def remote_sample(fitted: Fitted) -> Alarms:
    """The rows are from so small a part of the population that most of the line is extended."""
    population, y = cast(Population, fitted.spec.population), fitted.objective.sample.response
    if population.is_remote:
        yield (
            f"The rows are from only a small part of the population, so the estimates rest on "
            f"extending them. The mean of {fitted.spec.response_name!r} is "
            f"{population.mean:.4g} with a deviation of {population.sd:.3g} there, and "
            f"{y.mean():.4g} with {y.std():.3g} in the sample.",
            "Check that population= has the same units and the same kind of people. If it has, "
            "report the intervals.",
            exceptions.ExtrapolationWarning,
        )


class KnownPopulationDefinition(TruncatedDefinition):
    """The rows are weighted to the population. No set is learned, and no errors assumed."""

    variant = "population"
    short_name = "reweighted"
    methods = dict.fromkeys(("psgd", "newton", "robust"), Reweighting)
    checks = (
        wild_responses.wild_response,
        regressors.lone_rows,
        standard_errors.few_units,
        standard_errors.indefinite,
        standard_errors.failed_refits,
        standard_errors.no_refits,
        remote_sample,
    )
    takes = frozenset()

    @staticmethod
    def options(options: Options, population: Any, share: Any) -> Options:
        """The options with ``population``, if they can go with it."""
        errors = options.errors
        if errors.name != "normal" or errors.known_scale or "scale" in options.equations:
            raise ValueError(
                "A fit with population= assumes nothing about the errors, so it takes no dist, "
                "sigma or scale model. Leave that out. For a model in logs, put np.log in the "
                "formula and give the population in logs."
            )
        if options.numbers.keys() & {"left", "right"}:
            raise ValueError(
                "population= needs the chance of being seen to depend on the response alone, "
                "so it cannot be combined with per-row limits. Leave out one."
            )
        if share is not None:
            share = messages.share("survival_probability", share)
        return replace(options, population=population, survival_probability=share)

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        spec, options = super().read(builder), builder.options
        population = read_population(
            options.population,
            spec.rows().sample,
            spec.response_name,
            spec.survival_probability,
            options.missing,
        )
        return replace(spec, population=population)

    @property
    def _population(self) -> Population:
        return cast(Population, self.spec.population)

    @property
    def lacks(self) -> Mapping[Feature, str]:
        comparison = "{what} is of fits that model the errors. Make it without population=."
        lacks: dict[Feature, str] = {"errors": _NO_MODEL, "comparison": comparison}
        if self._population.chances is None:
            lacks["chances"] = (
                "{what} needs the population's responses or a table of them. A mean and a "
                "deviation do not show where rows were lost."
            )
        return {**super().lacks, **lacks}

    def method_words(self, fit: FitResult) -> str:
        return "reweighting"

    def shows_set(self, fit: FitResult) -> bool:
        return self._population.chances is not None or bool(self.spec.survival_probability)

    def survival_tables(self, fit: FitResult, statistics: Mapping[str, float]) -> list[Table]:
        chances = self._population.chances
        return [tables.chances_table(chances)] if chances else []

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        y, weights = objective.sample.response, objective.sample.weights
        mean = np.average(y, weights=weights)
        return {"mean": mean, "sd": np.sqrt(np.average((y - mean) ** 2, weights=weights))}

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        population, share = self._population, self.spec.survival_probability
        notes: list[Note | str] = [
            "This fit estimates the line that OLS would give on the whole population. It "
            f"assumes that the chance of being seen depends on {self.spec.response_name!r} "
            "alone.",
            f"The population was given as {population.source}. Its mean is "
            f"{number(population.mean)} and its deviation {number(population.sd)}, and the "
            f"sample's are {number(statistics['mean'])} and {number(statistics['sd'])}.",
        ]
        if fit.covariance.is_known:
            notes.append(
                "The standard errors also include any noise in those figures, and doubt about "
                "the people whom no row stands for. That doubt is calibrated on real "
                "regressions, not guaranteed."
            )
        if share:
            notes.append(f"The survival probability, {share:.4g}, was given and not estimated.")
        elif population.chances:
            notes.append("The survival probability takes the highest chance to be one.")
        return [*notes, *self._beside_ols(fit)]
