"""What ``plot_fit`` and ``plot_survival`` show of a fit, as its model says."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from truncmodels._typing import Array
from truncmodels.data.scenarios import Scenario
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.likelihood.probit import SELECT
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.plots.density import Densities
from truncmodels.report.plots.fit import FitPicture, Probit
from truncmodels.report.plots.style import thinning
from truncmodels.results.prediction import Asked

#: The predictor for what is asked; it raises if the fit has no such prediction.
Predictors = Callable[[Asked], Predictor]


def _drawn(sample: Sample) -> Array:
    """The positions of the rows that have a place in a plot."""
    return np.flatnonzero(~(sample.regressors.lacking() | np.isnan(sample.recorded())))


def fit_picture(
    definition: Definition,
    spec: ModelSpec,
    whole: Sample,
    predictor: Predictors,
    has_mean: bool,
    x: str | None,
) -> FitPicture:
    """Along the variable ``x``, or the only one, or else the linear prediction."""
    rows = _drawn(whole)
    rows = rows[thinning(len(rows))]
    spec, sample = spec.take(rows), whole.take(rows)
    linear = predictor(Asked("linear"))
    index, back = linear.value(sample.regressors), sample.transformation.back
    in_logs = " of the log" * bool(sample.transformation)
    scenario = Scenario(spec, sample, "overall", {})
    if x is None and not any(e.terms and e.terms.obstacle for e in spec.equations.values()):
        x = scenario.only_variable()
    values, levels = (index, []) if x is None else scenario.positions(x)

    def mean(which: str) -> Array:
        return predictor(Asked(which)).value(sample.regressors)

    label, which = definition.second_line
    ols = back(linear.model.parameterization.ols_fitted(sample.regressors))
    lines = (
        ("observed mean", mean("mean") if has_mean else None),
        (label + in_logs, back(index)) if which == "linear" else (label, mean(which)),
        ("OLS" + in_logs, ols if which == "linear" else None),
    )
    return FitPicture(
        sample,
        x or "linear prediction" + in_logs,
        values,
        levels,
        lines,
        definition.censored_rows,
        spec.group_labels,
        _probit(definition, whole, linear.model),
    )


def _probit(definition: Definition, sample: Sample, model: FittedModel) -> Probit | None:
    if (chosen := definition.chosen(sample)) is None:
        return None
    rows = ~sample.regressors.absent.get(SELECT, np.zeros(len(sample), dtype=bool))
    index = model.parameterization.other_index(SELECT, model.working_params, sample.regressors)
    words = definition.quantities["prob"].words
    return Probit(index[rows], chosen[rows], sample.full_weights()[rows], words)


def densities(
    definition: Definition, sample: Sample, mean: Predictor, share: float
) -> Densities:
    """``mean`` predicts the recorded mean, and ``share`` is that of the population seen."""
    sample = sample.take(_drawn(sample))
    rows = sample.take(thinning(len(sample)))
    fitted = mean.fitted(rows.regressors)
    return Densities(
        sample,
        rows,
        cast(Callable, mean.quantity.law)(fitted),
        replace(fitted, soft=()).law(list(WHOLE_LINE)),
        share if sample.support.truncates else None,
        definition.censored_rows,
        sample.bounds is not None and definition.chosen(sample) is None,
    )
