"""Marginal effects and predictive margins, as averages of predictions over the rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages, size
from truncmodels._typing import Array, Rows
from truncmodels.covariance.influence import by_cluster
from truncmodels.data import columns
from truncmodels.data.other_limits import CENSORING, TRUNCATING
from truncmodels.data.scenarios import Scenario
from truncmodels.data.spec import EstimationData, ModelSpec
from truncmodels.definition import Definition
from truncmodels.estimators.learning import LearnedSet
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.postestimation.delta import Derived
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.progress import with_progress
from truncmodels.results.estimates import MARGIN, Caption, Estimates, Source
from truncmodels.results.levels import Labels, Variable, cells
from truncmodels.results.prediction import NO_MEAN, Asked

#: dy/dx, and the forms with the log of y ("ey") or of x ("ex") instead.
FORMS = ("dydx", "eyex", "dyex", "eydx")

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
    messages.check_keywords("The margin", keywords, known)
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


class Averages:
    """A prediction, averaged over the rows that have all the regressors that it needs.

    It is averaged within each group of the variables ``by``. ``notes`` go under its table.
    """

    def __init__(
        self,
        spec: ModelSpec,
        sample: Sample,
        predictor: Predictor,
        by: list[pd.Series],
        source: Source,
        notes: Sequence[str],
    ) -> None:
        rows: Rows = slice(None)
        if (lacking := sample.regressors.lacking(predictor.quantity.unused)).any():
            rows = np.flatnonzero(~lacking)
            spec, sample = spec.take(rows), sample.take(rows)
        self._spec = spec
        self._sample = sample
        self._predictor = predictor
        self._source = source
        self._notes = notes
        coded = [columns.categories(labels.iloc[rows], labels.name) for labels in by]
        self._groups, examples = cells([codes for codes, _ in coded], len(sample))
        self._by = [
            Variable(str(labels.name), "by", levels, codes[examples])
            for labels, (codes, levels) in zip(by, coded)
        ]
        weights = sample.full_weights()
        self._count = len(examples)
        self._shares = weights / np.bincount(self._groups, weights)[self._groups]

    def _with_gradient(self, rows: Regressors, logged: str = "") -> Array:
        """Each row's prediction, or its log for the method ``logged``, above its gradient."""
        value = self._predictor.value(rows)
        if np.isinf(value).any():
            raise ValueError(NO_MEAN)
        gradient = self._predictor.gradient(rows)
        if not logged:
            return np.vstack([value, gradient])
        if (value <= 0).any():
            raise ValueError(
                f"method={logged!r} takes the log of the prediction, which is as low as "
                f"{value.min():g}. Use method='dydx'."
            )
        return np.vstack([np.log(value), gradient / value])

    def _group_means(self, values: Array) -> Array:
        """The (k, groups) weighted means of (k, rows) values, which are overwritten."""
        if self._count == 1:
            return values @ self._shares[:, None]
        values *= self._shares
        return by_cluster(values, self._groups, self._count)

    def _estimates(
        self,
        parts: list[list[Array]],
        terms: list[str],
        at: list[Variable],
        by: list[Variable],
        caption: Caption,
    ) -> Estimates:
        """For each setting and term, ``parts`` has the values above their gradients."""
        stacked: Array = np.array(parts).transpose(0, 3, 1, 2)
        setting, group, term = np.indices(stacked.shape[:3]).reshape(3, -1)
        stacked = stacked.reshape(len(term), -1)
        model = self._predictor.model
        derived = Derived.of(stacked[:, 0].copy(), stacked[:, 1:], model.cov, model.factor)
        variables = (*(v.take(setting) for v in at), *(v.take(group) for v in by))
        caption = caption._replace(notes=(*caption.notes, *self._notes))
        return Estimates(derived, Labels(terms, term, variables), caption, self._source)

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
        logged = method if method.startswith("ey") else ""
        parts: list[list[Array]] = []
        for setting in with_progress(settings, "margins"):
            scenario = Scenario(self._spec, self._sample, at, setting, groups=self._groups)
            terms, changes = [], []
            for pair in scenario.comparisons(dummy, count, variables):
                change = self._with_gradient(pair.after, logged)
                change -= self._with_gradient(pair.before, logged)
                change *= (pair.level if method.endswith("ex") else 1) / pair.change
                terms.append(pair.name)
                changes.append(self._group_means(change) if at == "overall" else change)
                size.check_margins(
                    len(settings) * len(terms) * changes[0].shape[1], len(change)
                )
            if not terms:
                raise ValueError(
                    "The model has no regressor that varies, so no marginal effect."
                )
            parts.append(changes)
        words = self._predictor.quantity.words
        meaning = (
            f"For {self._spec.response_name!r}, each effect is the {_CHANGES[method[:2]]} in "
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
        return self._estimates(parts, terms, set_at, by, caption)

    def _each_row(self) -> list[Variable]:
        if self._by:
            raise ValueError("at='all' keeps the rows apart, and by averages them. Give one.")
        index = self._spec.rows().index
        return [Variable("row", "row", index, np.arange(len(index)))]

    def margins(self, at: Mapping[Any, Any] | None) -> Estimates:
        """The results' ``get_margins``."""
        settings, set_at = _settings("at", at)
        size.check_margins(len(settings) * self._count, len(self._predictor.model.cov))
        parts = []
        for setting in with_progress(settings, "margins"):
            scenario = Scenario(self._spec, self._sample, "overall", setting, "at")
            parts.append([self._group_means(self._with_gradient(scenario.rows()))])
        words = self._predictor.quantity.words
        caption = Caption(MARGIN, f"Averages of {words}", words.removeprefix("the "))
        return self._estimates(parts, [""], set_at, self._by, caption)
