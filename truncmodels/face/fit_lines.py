"""The lines that ``plot_fit`` draws."""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Array
from truncmodels.design.comparisons import Scenario
from truncmodels.design.design import Design
from truncmodels.inference.prediction import Predictor
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.likelihood.truncated import Truncated
from truncmodels.report.plots import FitLines, thinning

_POINTS = 80


def fit_lines(
    design: Design, survival_set: SurvivalSet, point: Array, x: str | None
) -> FitLines:
    """Along the variable ``x``, or the only one, or else the linear prediction."""
    design = design.take(thinning(len(design.rows().sample)))
    sample, chart = design.rows().sample.on(survival_set), design.chart
    linear, mean = (Predictor(chart, point, which) for which in ("linear", "mean"))
    scenario = Scenario(design, sample, "mean", {})
    movable = not any(t and t.obstacle for t in (design.terms, design.scale_terms))
    if (
        x is None
        and movable
        and scenario.variable_count() == len(scenario.numeric_variables()) == 1
    ):
        (x,) = scenario.numeric_variables()
    if x is not None:
        values, grid, rows = scenario.along(x, _POINTS)
        lines = (
            np.concatenate([f(r) for r in rows])
            for f in (chart.centre, linear.value, mean.value)
        )
        return FitLines(x, values, sample.response, grid, *lines)
    values, weights = linear.value(sample.regressors), sample.full_weights()
    grid = np.linspace(values.min(), values.max(), _POINTS)
    typical = sample.regressors.averaged(weights)
    scale = chart.indices(point, typical)[1][0]
    ends = [(np.ravel(a)[0], np.ravel(b)[0]) for a, b in typical.support.ends()]
    observed = Truncated(chart.family(point), ends, grid, scale).mean()
    # The OLS fit is a plane; this is its best line along the linear prediction.
    away, ols = (values - np.average(values, weights=weights), chart.centre(sample.regressors))
    slope = weights @ (away * ols) / (weights @ away**2) if np.ptp(values) else 0.0
    line = np.average(ols, weights=weights) + slope * (grid - values[0] + away[0])
    return FitLines("linear prediction", values, sample.response, grid, line, grid, observed)
