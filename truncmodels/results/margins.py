"""Marginal effects and predictive margins, as averages of predictions over the rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages, size
from truncmodels._typing import Array
from truncmodels.covariance.matrix import matrix_root
from truncmodels.data import columns
from truncmodels.data.other_limits import CENSORING, TRUNCATING
from truncmodels.data.spec import EstimationData, ModelSpec
from truncmodels.definition import Definition
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.sample import Sample
from truncmodels.notes import Note
from truncmodels.postestimation.delta import Derived
from truncmodels.postestimation.effects import Groups, average, average_effects
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.progress import with_progress
from truncmodels.results.comparisons import Comparisons
from truncmodels.results.estimates import MARGIN, Caption, Estimates, Source
from truncmodels.results.levels import Labels, Variable, cells
from truncmodels.results.prediction import Asked
from truncmodels.results.scenarios import Scenario

#: dy/dx, and the forms with the log of y ("ey") or of x ("ex") instead.
FORMS = ("dydx", "eyex", "dyex", "eydx")

_ELSEWHERE = {
    "atexog": "get_margins takes the values of variables as at=, as in at={'age': [30, 40]}.",
    **dict.fromkeys(("variables", "method", "dummy", "count"), "That is for get_margeff."),
    "over": "Give the groups as by=.",
}
_CHANGES = {"dy": "change", "ey": "proportional change"}
_STEPS = {
    "dx": "for one more unit of a variable",
    "ex": "for a proportional change in a variable",
}


def _settings(
    option: str, values: Mapping[Any, Any] | None
) -> tuple[list[dict[Any, Any]], list[Variable]]:
    """Every combination of the values given for each variable, and their labels."""
    if values is not None and not isinstance(values, Mapping):
        raise TypeError(f"{option} must be a dict, as in {option}={{'age': [30, 40]}}.")
    sizes = (len(v) if isinstance(v, range) else np.size(v) for v in (values or {}).values())
    size.check_settings(option, math.prod(sizes))
    lists = {name: list(v) if np.ndim(v) else [v] for name, v in (values or {}).items()}
    for name, listed in lists.items():
        if not listed or any(np.ndim(value) or pd.isna(value) for value in listed):
            raise ValueError(
                f"{option}[{name!r}] must be a value or a list of them, none missing."
            )
    codes = np.indices(list(map(len, lists.values())))
    return (
        [dict(zip(lists, chosen)) for chosen in itertools.product(*lists.values())],
        [Variable(name, "at", lists[name], own.ravel()) for name, own in zip(lists, codes)],
    )


def by_name(
    option: str, values: Mapping[Any, Any] | None, spec: ModelSpec, exog_names: Sequence[str]
) -> Any:
    """Values for some variables, with any position in ``exog`` replaced by its variable."""
    if not isinstance(values, Mapping):
        return values
    return {_variable(option, key, spec, exog_names): value for key, value in values.items()}


def _variable(option: str, key: Any, spec: ModelSpec, exog_names: Sequence[str]) -> Any:
    if not isinstance(key, int | np.integer):
        return key
    key = int(key)
    names = spec.names if spec.terms is None else exog_names
    if not -len(names) <= key < len(names):
        raise ValueError(
            f"{option} has the position {key}, but there are only {len(names)} regressors: "
            f"{messages.listing(names)}."
        )
    variable = spec.variable_of(names[key])
    if variable is None:
        raise ValueError(
            f"In {option}, position {key} is {names[key]!r}, which the formula computes. Set "
            "the variable itself, by its name."
        )
    return variable


def with_limits(asked: Asked, definition: Definition, keywords: Mapping[str, Any]) -> Asked:
    """What is asked, under the limits that are all that the ``keywords`` may hold."""
    roles = definition.row_options
    known = [keyword for keyword in roles if roles[keyword] in (*TRUNCATING, *CENSORING)]
    messages.check_keywords("The margin", keywords, known, _ELSEWHERE)
    return asked.with_limits(definition, keywords)


def as_asked(asked: Asked, sample: Sample, spec: ModelSpec, learned: LearnedSet) -> Sample:
    """The fitted sample, with any other limits or range."""
    data = spec.rows()
    kept = learned.kept(len(data.sample))

    def numbers(option: str, values: Any) -> Array:
        found = data.numbers(option, values)
        if option != "between":
            remedy = "For a row without a limit, use inf or -inf."
            messages.refuse_rows(np.isnan(found), data.index, f"{option} is missing", remedy)
        return found if kept is None else found[kept]

    return replace(sample, regressors=asked.within(sample.regressors, numbers, spec))


def about_limits(asked: Asked) -> list[str]:
    """The note that says which limits were replaced."""
    limits = [
        f"{keyword} is {value:g}" if isinstance(value, Real) else f"{keyword} is per row"
        for keyword, value in asked.limits.values()
    ]
    return [f"In place of the fitted limits, {' and '.join(limits)}."] if limits else []


def group_labels(data: EstimationData, by: Any, learned: LearnedSet) -> list[pd.Series]:
    """Each variable of ``by``, under its name, at the rows used."""
    if by is None:
        return []
    several = isinstance(by, list | tuple) and 0 < len(by) < len(data.sample)
    kept = learned.kept(len(data.sample))
    return [
        data.labels("by", one)
        .iloc[slice(None) if kept is None else kept]
        .rename(one if isinstance(one, str) else getattr(one, "name", None) or "group")
        for one in (by if several else [by])
    ]


#: For each setting, the (groups, terms) means and their gradients; and the terms' names.
_Parts = tuple[list[tuple[Array, Array]], list[str]]


class Averages:
    """A prediction, averaged over the rows that have all the regressors that it needs.

    It is averaged within each group of the variables ``by``. ``notes`` go under its table.
    ``fit`` gives the model and its predictor. Those cannot be pickled, and the estimates keep
    this object for their joint tests, so they are asked for each time.
    """

    def __init__(
        self,
        fit: Callable[[], tuple[ModelSpec, Predictor]],
        sample: Sample,
        by: list[pd.Series],
        source: Source,
        notes: Sequence[Note | str],
    ) -> None:
        spec, predictor = fit()
        self._rows = None
        if (lacking := sample.regressors.lacking(predictor.quantity.unused)).any():
            self._rows = np.flatnonzero(~lacking)
            sample, by = sample.take(self._rows), [labels.iloc[self._rows] for labels in by]
        self._fit, self._sample, self._source, self._notes = fit, sample, source, notes
        self._words, self._index = predictor.quantity.words, spec.rows().index[~lacking]
        coded = [columns.categories(labels, labels.name) for labels in by]
        self._groups, examples = cells([codes for codes, _ in coded], len(sample))
        self._by = [
            Variable(str(labels.name), "by", levels, codes[examples])
            for labels, (codes, levels) in zip(by, coded)
        ]

    def _derived(
        self, compute: Callable[[ModelSpec, Predictor], _Parts], step: Array | None = None
    ) -> tuple[Derived, tuple[int, ...], list[str]]:
        """The estimates, how many settings, groups and terms they are for, and the terms."""
        spec, predictor = self._fit()
        predictor = replace(predictor, rounds_corners=True)
        root = matrix_root(predictor.model.cov)
        parts, terms = compute(
            spec.take(self._rows), predictor if step is None else predictor.moved(root @ step)
        )
        values, gradient = map(np.array, zip(*parts))
        gradient = gradient.reshape(values.size, -1)
        inference, curve = predictor.model.inference.of(gradient), partial(self._moved, compute)
        return Derived(values.ravel(), gradient @ root, inference, curve), values.shape, terms

    def _moved(self, compute: Callable[[ModelSpec, Predictor], _Parts], step: Array) -> Derived:
        return self._derived(compute, step)[0]

    def _estimates(
        self,
        compute: Callable[[ModelSpec, Predictor], _Parts],
        at: list[Variable],
        by: list[Variable],
        caption: Caption,
    ) -> Estimates:
        derived, shape, terms = self._derived(compute)
        setting, group, term = np.indices(shape).reshape(3, -1)
        variables = (*(v.take(setting) for v in at), *(v.take(group) for v in by))
        caption = caption._replace(notes=(*caption.notes, *self._notes))
        return Estimates(derived, Labels(terms, term, variables), caption, self._source)

    def _averaging(self, at: str) -> Groups:
        """Unless they are averaged ``"overall"``, the rows that are predicted stay apart."""
        if at == "overall":
            return Groups(self._groups, self._sample.full_weights())
        count = len(self._sample) if at == "all" else self._groups.max() + 1
        return Groups(np.arange(count), np.ones(count))

    def _effects(
        self,
        settings: list[dict[Any, Any]],
        at: str,
        method: str,
        dummy: bool,
        count: bool,
        variables: Any,
        spec: ModelSpec,
        predictor: Predictor,
    ) -> _Parts:
        groups, logged = self._averaging(at), method if method.startswith("ey") else ""
        parts = []
        for setting in with_progress(settings, "margins"):
            scenario = Scenario(spec, self._sample, at, setting, groups=self._groups)
            comparisons = Comparisons(scenario, dummy, count, method.endswith("ex"))
            terms, values, gradient = average_effects(
                predictor, scenario.rows(), comparisons.of(variables), groups, logged
            )
            size.check_margins(len(settings) * values.size, gradient.shape[-1])
            parts.append((values, gradient))
        return parts, terms

    def _margins(
        self, settings: list[dict[Any, Any]], spec: ModelSpec, predictor: Predictor
    ) -> _Parts:
        groups = self._averaging("overall")
        size.check_margins(len(settings) * groups.count, len(predictor.model.cov))
        return [
            average(predictor, Scenario(spec, self._sample, "overall", s, "at").rows(), groups)
            for s in with_progress(settings, "margins")
        ], [""]

    def effects(
        self,
        *,
        at: str,
        method: str,
        atexog: Mapping[Any, Any] | None,
        dummy: bool,
        count: bool,
        variables: Any,
    ) -> Estimates:
        """The results' ``get_margeff``."""
        messages.check_choice("at", at, ("overall", "mean", "median", "zero", "all"))
        if count and method.endswith("ex"):
            raise ValueError(
                f"count=True takes a step of one, and method={method!r} a proportional one. "
                "Leave out one."
            )
        settings, set_at = _settings("atexog", atexog)
        by = self._each_row() if at == "all" else self._by
        words = self._words
        meaning = (
            f"For {self._source.response!r}, each effect is the {_CHANGES[method[:2]]} in "
            f"{words} {_STEPS[method[2:]]}. A category is compared with its reference level."
        )
        if count:
            meaning += " For a count, it is half the change from one less to one more."
        where = at
        if len(settings) == 1:
            where += "".join(f", {name}={value}" for name, value in settings[0].items())
            set_at = []
        caption = Caption(
            f"{method[:2]}/{method[2:]}",
            f"Marginal effects on {words} (at: {where})",
            f"effect on {words}",
            (meaning,),
        )
        if isinstance(variables, Collection) and not isinstance(variables, str):
            variables = list(variables)  # The estimates keep it.
        compute = partial(self._effects, settings, at, method, dummy, count, variables)
        return self._estimates(compute, set_at, by, caption)

    def _each_row(self) -> list[Variable]:
        if self._by:
            raise ValueError("at='all' keeps the rows apart, and by averages them. Give one.")
        return [Variable("row", "row", self._index, np.arange(len(self._index)))]

    def margins(self, at: Mapping[Any, Any] | None) -> Estimates:
        """The results' ``get_margins``."""
        settings, set_at = _settings("at", at)
        words = self._words
        caption = Caption(MARGIN, f"Averages of {words}", words.removeprefix("the "))
        return self._estimates(partial(self._margins, settings), set_at, self._by, caption)
