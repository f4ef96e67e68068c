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
    x: str | None,
    with_mean: bool,
) -> FitLines:
    """Along the variable ``x``, or the only one, or else the linear prediction."""
    spec = spec.take(thinning(len(spec.rows().sample)))
    sample, parameterization = spec.rows().sample, linear.parameterization
    sample = sample.within(learned.support(sample.support))
    scenario = Scenario(spec, sample, "mean", {})
    movable = not any(part.terms and part.terms.obstacle for part in spec.parts().values())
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
        ols, population, observed = (
            np.concatenate([f(r) for r in rows])
            for f in (
                parameterization.ols_fitted,
                linear.value,
                replace(linear, which="mean").value,
            )
        )
        return FitLines(
            x,
            values,
            sample.response,
            grid,
            ols,
            population,
            observed if with_mean else None,
            limits,
            levels,
        )
    values, weights = linear.value(sample.regressors), sample.full_weights()
    grid = np.linspace(values.min(), values.max(), _POINTS)
    typical = sample.regressors.averaged(weights)
    # The average row, moved along the grid by its offset.
    along = typical.take(np.zeros(_POINTS, dtype=int))
    along = replace(along, offset=grid - linear.value(replace(along, offset=None)))
    observed = replace(linear, which="mean").value(along)
    # The OLS fit is a plane; this is its best line along the linear prediction.
    away, ols = (
        values - np.average(values, weights=weights),
        parameterization.ols_fitted(sample.regressors),
    )
    slope = weights @ (away * ols) / (weights @ away**2) if np.ptp(values) else 0.0
    line = np.average(ols, weights=weights) + slope * (grid - values[0] + away[0])
    return FitLines(
        "linear prediction",
        values,
        sample.response,
        grid,
        line,
        grid,
        observed if with_mean else None,
        limits,
    )
