"""Marginal effects and predictive margins, as averages of predictions over the rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import size
from truncmodels._typing import Array, Rows
from truncmodels.data import columns
from truncmodels.data.scenarios import Scenario
from truncmodels.data.spec import EstimationData, ModelSpec
from truncmodels.estimators.learning import LearnedSet
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.progress import with_progress
from truncmodels.results.margin_tables import MarginsResults, PredictiveMargins, Spread
from truncmodels.results.prediction import NO_MEAN

#: dy/dx, and the forms with the log of y ("ey") or of x ("ex") instead.
FORMS = ("dydx", "eyex", "dyex", "eydx")

_CHANGES = {"dy": "change", "ey": "proportional change"}
_STEPS = {
    "dx": "for one more unit of a variable",
    "ex": "for a proportional change in a variable",
}


def _settings(option: str, values: Mapping[Any, Any] | None) -> list[dict[Any, Any]]:
    """Every combination of the values given for each variable."""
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
    return [dict(zip(lists, chosen)) for chosen in itertools.product(*lists.values())]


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
    """A prediction, averaged over the rows that have all the regressors that it needs."""

    def __init__(
        self,
        spec: ModelSpec,
        sample: Sample,
        predictor: Predictor,
        dist: Any,
    ) -> None:
        self._rows: Rows = slice(None)
        if (lacking := sample.regressors.lacking(predictor.quantity.unused)).any():
            self._rows = np.flatnonzero(~lacking)
            spec, sample = spec.take(self._rows), sample.take(self._rows)
        self._spec = spec
        self._sample = sample
        self._predictor = predictor
        self._cov = predictor.model.cov
        self._dist = dist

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

    def effects(
        self,
        at: str,
        method: str,
        atexog: Mapping[Any, Any] | None,
        dummy: bool,
        notes: list[str],
    ) -> MarginsResults:
        """The results' ``get_margeff``."""
        settings = _settings("atexog", atexog)
        logged = method if method.startswith("ey") else ""
        names, parts = [], []
        for setting in with_progress(settings, "margins"):
            scenario = Scenario(self._spec, self._sample, at, setting)
            where = ", ".join(f"{name}={value}" for name, value in setting.items())
            for pair in scenario.comparisons(dummy):
                shares = scenario.weights / scenario.weights.sum() / pair.change
                if method.endswith("ex"):
                    shares = shares * pair.level
                before, after = (
                    self._with_gradient(r, logged) for r in (pair.before, pair.after)
                )
                names.append(f"{pair.name} at {where}" if len(settings) > 1 else pair.name)
                parts.append((after - before) @ shares)
        if not names:
            raise ValueError("The model has no regressor that varies, so no marginal effect.")
        effects, gradient = np.array(parts)[:, 0], np.array(parts)[:, 1:]
        title = f"Marginal effects on {self._predictor.quantity.words} (at: {at})"
        meaning = (
            f"For {self._spec.response_name!r}, each row is the {_CHANGES[method[:2]]} in "
            f"{self._predictor.quantity.words} {_STEPS[method[2:]]}. A category is compared "
            "with its reference level."
        )
        spread = Spread(gradient, self._cov, self._predictor.model.factor)
        return MarginsResults(
            names, effects, spread, self._dist, method, title, [meaning, *notes]
        )

    def margins(self, by: list[pd.Series], at: Mapping[Any, Any] | None) -> PredictiveMargins:
        """The results' ``get_margins``."""
        settings = _settings("at", at)
        keys, groups = self._groups(by)
        size.check_margins(len(settings) * len(keys), len(self._cov))
        parts = []
        for setting in with_progress(settings, "margins"):
            scenario = Scenario(self._spec, self._sample, "overall", setting, "at")
            values = self._with_gradient(scenario.rows()) * scenario.weights
            totals = np.array([np.bincount(groups, row) for row in values])
            parts.append(totals / np.bincount(groups, scenario.weights))
        means = np.hstack(parts)[0]
        gradient = np.hstack(parts)[1:].T
        names = [*settings[0], *(labels.name for labels in by)]
        labels = [(*setting.values(), *key) for setting in settings for key in keys]
        index = pd.MultiIndex.from_tuples(labels, names=names) if names else pd.Index(["all"])
        index = index.get_level_values(0) if index.nlevels == 1 else index
        return PredictiveMargins(
            index,
            means,
            Spread(gradient, self._cov, self._predictor.model.factor),
            self._dist,
            self._predictor.quantity.words,
        )

    def _groups(self, by: list[pd.Series]) -> tuple[list[tuple[Any, ...]], Array]:
        """Each group's values of the variables, and each row's group."""
        if not by:
            return [()], np.zeros(len(self._sample), dtype=int)
        codes, levels = zip(*(columns.codes(labels.iloc[self._rows]) for labels in by))
        present, groups = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        return [tuple(of[j] for of, j in zip(levels, row)) for row in present], groups.ravel()
