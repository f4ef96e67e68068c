"""What makes a model that model. Shared code asks this, and never which model it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.checks import (
    convergence,
    given_sigma,
    regressors,
    standard_errors,
    wild_responses,
)
from truncmodels.checks.advice import Advice
from truncmodels.checks.rules import Rule
from truncmodels.data.builder import Builder
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.base import Estimator
from truncmodels.estimators.maximum_likelihood import MaximumLikelihood
from truncmodels.estimators.methods import METHODS
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.lines import LIMIT
from truncmodels.likelihood.links import Ancillary
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.notes import Note
from truncmodels.postestimation.comparison import Coefficients
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.nothing_lost import NothingLost
from truncmodels.postestimation.quantities import Quantity
from truncmodels.report import tables
from truncmodels.report.layout import Table

#: What a model may lack. "levels" are each row's own mean, "redraws" are responses drawn from
#: a fit, and a "marginal law" is a distribution that the responses follow given the regressors.
#: "errors" is any model of the errors, whatever the method.
Feature = Literal[
    "between",
    "chances",
    "comparison",
    "errors",
    "imputation",
    "independent rows",
    "levels",
    "marginal law",
    "null model",
    "redraws",
    "smearing",
]

# The model that each method is for, to tell a user who gives it to another.
_OWNERS = {
    **dict.fromkeys(METHODS, "TruncatedOLS"),
    **dict.fromkeys(("clad", "scls"), "Tobit"),
    "twostep": "Heckman, or for Tobit with first_stage=",
}


class Layout(NamedTuple):
    """The ``names`` of a fit's stored parameters, and the positions of those that users see."""

    names: list[str]
    order: Array

    @property
    def shown(self) -> list[str]:
        """The names of ``params``."""
        return [self.names[j] for j in self.order]


class Definition(ABC):
    """One model, for one specification. The defaults are those of a plain latent regression."""

    #: The name of the model's class, which saved files hold.
    name: ClassVar[str]
    #: The option that makes it a variant of that model, which saved files hold too.
    variant: ClassVar[str] = ""
    #: The summary's title, before "Regression Results".
    title: ClassVar[str]
    likelihood: ClassVar[type[Objective]] = Objective
    #: The parameters of that likelihood beside the coefficients and the errors' distribution.
    extra: ClassVar[tuple[Ancillary, ...]] = ()
    methods: ClassVar[Mapping[str, type[Estimator]]] = dict.fromkeys(
        ("psgd", "newton"), MaximumLikelihood
    )
    #: The values of ``which``.
    quantities: ClassVar[Mapping[str, Quantity]]
    #: Those that take ``smearing=True``, as what Duan's factor multiplies.
    smeared: ClassVar[Mapping[str, Quantity]] = {}
    checks: ClassVar[tuple[Rule, ...]] = (
        wild_responses.wild_response,
        wild_responses.wild_response_set_aside,
        regressors.many_levels,
        regressors.lone_rows,
        given_sigma.wrong_sigma,
        convergence.stopped_short,
        convergence.no_maximum,
        convergence.no_estimates,
        standard_errors.few_units,
        standard_errors.indefinite,
        standard_errors.failed_refits,
        standard_errors.no_refits,
    )
    #: What the rules advise, where that depends on the model. ``{}`` is a column's name.
    remedies: ClassVar[Mapping[str, str]] = {
        "bar": "For a model of sigma, as in R's crch, use scale_formula='~ z'. ",
        "many levels": "Merge the levels into larger ones.",
        "random": "This model has none. Leave it out, and cluster the errors by {!r}.",
    }
    #: The remedies of ``Advice`` that it has options for.
    takes: ClassVar[frozenset[str]] = frozenset(
        {"t", "logistic", "lognormal", "scale", "sigma"}
    )
    #: The keywords that a prediction takes for new rows, and the role of each.
    row_options: ClassVar[Mapping[str, str]] = {n: n for n in ("offset", "sigma", "exog_scale")}
    #: How the summary describes the rows dropped for each reason.
    dropped: ClassVar[Mapping[str, str]] = {
        "missing": "with missing values",
        "outside": "outside or on the limits",
    }

    #: What the summary puts before a test of the slopes, if those are of one part only.
    tested_slopes: ClassVar[str] = ""
    #: What ``compare_ols`` calls the model.
    short_name: ClassVar[str]

    #: For plots: the label of the line of ``which="mean"``, the label and the ``which`` of the
    #: line beside it, and what a row on a censoring limit is called.
    observed_line: ClassVar[str] = "observed mean"
    second_line: ClassVar[tuple[str, str]] = ("population line", "linear")
    censored_rows: ClassVar[str] = "censored"

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec

    @classmethod
    @abstractmethod
    def read(cls, builder: Builder) -> ModelSpec:
        """Check the data, and make the sample."""

    def parameterization(self, origin: tuple[Array, float] | None = None) -> Parameterization:
        """The likelihood's working parameters.

        They are measured from OLS, or without a look at the data from an ``origin`` of
        coefficients and a unit.
        """
        spec = self.spec
        others = {name: equation.basis for name, equation in spec.equations.items()}
        basis, scale_basis = others.pop("location"), others.pop("scale", None)
        others.pop(LIMIT, None)
        if origin is None:
            core = Parameterization.around_ols(
                spec.rows().sample, spec.errors, basis, scale_basis
            )
        else:
            scale_origin = None if scale_basis is None else np.zeros(len(scale_basis))
            whitened = basis.to_whitened() @ origin[0]
            core = Parameterization(
                spec.errors, basis, whitened, origin[1], False, scale_basis, scale_origin
            )
        return replace(core, extra=self.extra, others=others)

    def objective(self, sample: Sample, parameterization: Parameterization) -> Objective:
        """The likelihood of some rows."""
        return self.likelihood(sample, parameterization)

    def layout(self, parameterization: Parameterization) -> Layout:
        """The parameters' names. One that a regressor has taken gains an underscore."""
        equations = self.spec.equations

        def of(equation: str) -> list[str]:
            return [self.spec.prefix(equation) + name for name in equations[equation].names]

        later = (
            of("scale")
            if parameterization.scale_basis
            else ["sigma"] * parameterization.k_scale
        )
        later += [parameter.name for parameter in parameterization.ancillary.values()]
        names = of("location")
        for name in later + [name for other in parameterization.others for name in of(other)]:
            while name in names:
                name += "_"
            names.append(name)
        return Layout(names, self.shown(parameterization))

    def shown(self, parameterization: Parameterization) -> Array:
        """The positions of the parameters that users see, further equations first."""
        positions = np.arange(parameterization.size)
        further = [positions[part] for part in parameterization.other_slices.values()]
        return np.concatenate([*further, positions[: parameterization.k_model]])

    @property
    def removed_parameters(self) -> int:
        """How many degrees of freedom are used up by parameters that are not estimated."""
        return 0

    @property
    def lacks(self) -> Mapping[Feature, str]:
        """What the model does not offer, and why. ``{what}`` is the call that needed it."""
        lacks: dict[Feature, str] = {
            "smearing": "smearing=True averages the residuals of a model in logs, so it needs "
            "them whole, and not cut, censored or selected. It is for a Hurdle at zero with a "
            "dist in logs.",
        }
        if self.spec.errors.measured:
            lacks["comparison"] = "{what} needs other methods, and none can use response_se."
        return lacks

    def need(self, feature: Feature, what: str = "") -> None:
        """Raise ``UnavailableError`` if the model ``lacks`` something that a call needs."""
        if reason := self.lacks.get(feature):
            raise messages.UnavailableError(reason.format(what=what))

    def estimator(self, method: str) -> type[Estimator]:
        """The estimator for a value of ``fit(method=)``."""
        owner = _OWNERS.get(method, "") if isinstance(method, str) else ""
        if owner and method not in self.methods:
            if self.variant and owner.split()[0] == self.name:
                raise ValueError(
                    f"method={method!r} cannot be combined with {self.variant}. Leave out one."
                )
            raise ValueError(
                f"method={method!r} is for {owner}. {self.name} takes "
                f"{' or '.join(map(repr, self.methods))}."
            )
        messages.check_choice("method", method, self.methods)
        if self.spec.errors.measured and not self.methods[method].maximizes:
            raise ValueError(
                f"method={method!r} cannot be combined with response_se. Leave out one."
            )
        return self.methods[method]

    def advice(self, method: str, learned: LearnedSet) -> Advice:
        """What a message about a fit by some method, and on some set, may suggest."""
        return Advice(
            self.spec, self.takes, method, self._is_truncated(learned), bool(learned.moving)
        )

    def _is_truncated(self, learned: LearnedSet) -> bool:
        per_row = self.spec.per_row.keys() & {"left", "right"}
        return bool(per_row or learned.sharp_set != WHOLE_LINE or self.spec.search)

    def default_cov_type(self) -> str | None:
        """What ``cov_type=None`` means."""
        return "HC1" if "sample_weights" in self.spec.per_row else "nonrobust"

    def clusters(self, groups: Array | None, cov_type: str) -> Array | None:
        """Each row's cluster, given those that the user asked for."""
        return groups

    def quantity(self, which: str) -> Quantity:
        """The prediction that a value of ``which`` asks for."""
        messages.check_choice("which", which, [*self.quantities, "median", "quantile"])
        return self.quantities[which]

    @property
    def has_recorded_mean(self) -> bool:
        """Whether ``which="mean"`` can be predicted."""
        return True

    def tested_part(self, objective: Objective, working_params: Array) -> Outcome:
        """The part of the model that the specification tests are about."""
        return objective.outcome(working_params)

    def chosen(self, sample: Sample) -> Array | None:
        """Which rows the model's probit has chosen, if it has a probit."""
        return None

    def compared(self, sample: Sample, fit: FitResult) -> Iterator[tuple[str, Coefficients]]:
        """Each method's name and its fit of some rows, for ``compare_methods``."""
        raise messages.UnavailableError(
            f"A comparison of methods is for TruncatedOLS and Tobit. For {self.name}, fit each "
            "dist or method yourself, and put the fits in a table."
        )

    def about_coefficients(self, fit: FitResult) -> list[Note]:
        """What marginal effects on the linear prediction say of themselves."""
        logged = "log of the " if self.spec.errors.transformation else ""
        note = (
            f"These only repeat what the coefficients say. They are effects on the {logged}"
            "response before any limit or selection, and not on the one that is observed."
        )
        if not (self.has_recorded_mean or logged):
            return [Note(note)]
        which = "mean" if fit.quantile is None else "quantile"
        return [Note(note, f'For that, call get_margeff(which="{which}").')]

    def about_predictions(self) -> list[str]:
        """What every table of margins says of the predictions that it averages."""
        return []

    def shows_set(self, fit: FitResult) -> bool:
        """Whether the summary has anything to say about a survival set."""
        return self._is_truncated(fit.learned)

    def survival_tables(self, fit: FitResult, statistics: Mapping[str, float]) -> list[Table]:
        """What it then shows of that set."""
        spec = self.spec
        return [tables.survival_table(fit, spec.per_row, spec.group_labels, spec.column_names)]

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        """Numbers for the summary that need the data, and are kept without it."""
        return {}

    def method_words(self, fit: FitResult) -> str:
        """What the summary calls the method."""
        return "maximum likelihood" if self.methods[fit.method].maximizes else fit.method

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        """The model's own lines at the top of the summary."""
        return [
            (f"{kind.capitalize()} rows:", f"{count:.0f}")
            for j, (kind, count) in enumerate(self.spec.row_kinds.items())
            if count or not j
        ]

    def nothing_lost(self, objective: Objective, fit: FitResult) -> NothingLost | None:
        """The test that every row gets through the given limits, if those may leak."""
        return None

    def test_lines(self, fit: FitResult, statistics: Mapping[str, float]) -> list[list[str]]:
        """Rows for the summary's table of tests, each with two labels and their values."""
        return []

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        """The model's own notes under the summary. One with no advice may be plain text."""
        return []
