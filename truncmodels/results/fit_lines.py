"""The lines that ``plot_fit`` draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels.data.scenarios import Scenario
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.learning import LearnedSet
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.plots import FitLines, thinning

_POINTS = 80


def fit_lines(
    spec: ModelSpec,
    learned: LearnedSet,
    linear: Predictor,
    mean: Predictor | None,
    x: str | None,
) -> FitLines:
    """Along the variable ``x``, or the only one, or else the linear prediction."""
    complete = np.flatnonzero(~spec.rows().sample.regressors.lacking())
    spec = spec.take(complete[thinning(len(complete))])
    sample, parameterization = spec.rows().sample, linear.model.parameterization
    sample = sample.within(learned.support(sample.support))
    scenario = Scenario(spec, sample, "mean", {})
    movable = not any(e.terms and e.terms.obstacle for e in spec.equations.values())
    if x is None and movable:
        x = scenario.only_variable()
    support = sample.support
    limits = [ends for ends in (support.left, support.right) if ends is not None]
    if support.group_sets:
        limits = [np.asarray(end) for end in (support.ends()[0][0], support.ends()[-1][1])]
    if x is not None:
        values, grid, levels, rows = scenario.along(x, _POINTS)
        for j in np.unique(values) if levels else ():
            # Limits often differ by category, so each is drawn with its own.
            own = sample.take(values == j)
            typical = own.regressors.averaged(own.full_weights())
            rows[j] = replace(rows[j], support=typical.support, caps=typical.caps)
        ols, population = (
            np.concatenate([f(r) for r in rows])
            for f in (parameterization.ols_fitted, linear.value)
        )
        observed = None if mean is None else np.concatenate([mean.value(r) for r in rows])
        return FitLines(
            x,
            values,
            sample.response,
            grid,
            ols,
            population,
            observed,
            limits,
            levels,
        )
    values = linear.value(sample.regressors)
    weights = sample.full_weights()
    grid = np.linspace(values.min(), values.max(), _POINTS)
    typical = sample.regressors.averaged(weights)
    # The average row, moved along the grid by its offset.
    along = typical.take(np.zeros(_POINTS, dtype=int))
    along = replace(along, offset=grid - linear.value(replace(along, offset=None)))
    observed = None if mean is None else mean.value(along)
    # The OLS fit is a plane; this is its best line along the linear prediction.
    away = values - np.average(values, weights=weights)
    ols = parameterization.ols_fitted(sample.regressors)
    slope = weights @ (away * ols) / (weights @ away**2) if np.ptp(values) else 0.0
    line = np.average(ols, weights=weights) + slope * (grid - values[0] + away[0])
    return FitLines(
        "linear prediction",
        values,
        sample.response,
        grid,
        line,
        grid,
        observed,
        limits,
    )
