"""The lines that ``plot_fit`` draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels.data.margins_data import Scenario
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.learning import LearnedSet
from truncmodels.likelihood.softly_truncated import truncated
from truncmodels.postestimation.prediction import Predictor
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
    sample, parameterization, working_params = (
        spec.rows().sample.within(learned.support(spec.rows().sample.support)),
        linear.parameterization,
        linear.working_params,
    )
    scenario = Scenario(spec, sample, "mean", {})
    movable = not any(t and t.obstacle for t in (spec.terms, spec.scale_terms))
    if (
        x is None
        and movable
        and scenario.variable_count() == len(scenario.numeric_variables()) == 1
    ):
        (x,) = scenario.numeric_variables()
    if x is not None:
        values, grid, rows = scenario.along(x, _POINTS)
        ols, population, observed = (
            np.concatenate([f(r) for r in rows])
            for f in (
                parameterization.ols_fitted,
                linear.value,
                replace(linear, which="mean").value,
            )
        )
        return FitLines(
            x, values, sample.response, grid, ols, population, observed if with_mean else None
        )
    values, weights = linear.value(sample.regressors), sample.full_weights()
    grid = np.linspace(values.min(), values.max(), _POINTS)
    typical = sample.regressors.averaged(weights)
    scale = parameterization.indices(working_params, typical)[1][0]
    ends = [(np.ravel(a)[0], np.ravel(b)[0]) for a, b in typical.support.ends()]
    observed = truncated(
        parameterization.family(working_params), ends, learned.soft, grid, scale
    ).mean()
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
    )
