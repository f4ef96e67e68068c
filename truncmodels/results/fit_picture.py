"""What ``plot_fit`` shows of a fit, as its model says."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.likelihood.probit import SELECT
from truncmodels.likelihood.responses import kinds
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.transformation import LOG_ZERO
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.plots.fit import MOST_VALUES, FitPicture, Line, Probit, along
from truncmodels.report.plots.style import drawn_rows, thinning
from truncmodels.results.prediction import Asked
from truncmodels.results.scenarios import Scenario

#: The predictor for what is asked; it raises if the fit has no such prediction.
Predictors = Callable[[Asked], Predictor]
#: The label of each line, and how it is predicted for any rows.
Curves = dict[str, tuple[str, Callable[[Regressors], Array]]]

# A variable with more values than this is set to so many evenly spaced ones.
_GRID = 25
# With more values than this, some have too few rows for a mean of their own.
_UNSMOOTHED = 6


def _curves(
    definition: Definition, predictor: Predictors, has_mean: bool, quantile: float | None
) -> Curves:
    """The "observed" line if there is one, the "population" line, and any line of "OLS"."""
    linear, transformation = predictor(Asked("linear")), definition.spec.errors.transformation
    of_the_log = " of the log" if transformation else ""
    label, which = definition.second_line
    curves = {}
    if which == "linear":
        ols = linear.model.parameterization.ols_fitted
        label = (
            label + of_the_log
            if quantile is None
            else linear.quantity.words.removeprefix("the ")
        )
        curves["OLS"] = "OLS" + of_the_log, lambda rows: transformation.back(ols(rows))
        curves["population"] = label, lambda rows: transformation.back(linear.value(rows))
    else:
        curves["population"] = label, predictor(Asked(which)).value
    if quantile is not None:
        recorded = predictor(Asked("quantile"))
        curves["observed"] = recorded.quantity.words.removeprefix("the "), recorded.value
    elif has_mean:
        curves["observed"] = definition.observed_line, predictor(Asked("mean")).value
    return curves


def fit_picture(
    definition: Definition,
    spec: ModelSpec,
    whole: Sample,
    predictor: Predictors,
    *,
    has_mean: bool,
    quantile: float | None,
    x: str | None,
) -> FitPicture:
    """Along the variable ``x``, or the only one, or else the linear prediction."""
    rows = drawn_rows(whole)
    shares = {}
    if whole.bounds is not None:
        weights = whole.full_weights()[rows]
        of_kind = kinds(whole.bounds[:, rows])
        shares = {kind: np.average(mask, weights=weights) for kind, mask in of_kind.items()}
    rows = rows[thinning(len(rows))]
    spec, sample = spec.take(rows), whole.take(rows)
    linear = predictor(Asked("linear"))
    curves = _curves(definition, predictor, has_mean, quantile)
    scenario = Scenario(spec, sample, "overall", {})
    can_be_set = not any(e.terms and e.terms.obstacle for e in spec.equations.values())
    alone = scenario.only_variable() if can_be_set else None
    x = alone if x is None else x
    index = linear.value(sample.regressors)
    values, levels = (index, []) if x is None else scenario.positions(x)
    if x is not None and can_be_set and (x != alone or "offset" in spec.per_row):
        grid = np.unique(values)
        if not levels and len(grid) > _GRID:
            grid = np.linspace(grid[0], grid[-1], _GRID)
        at_each = [scenario.with_value(x, levels[v] if levels else v) for v in grid]
        if quantile is not None:
            del curves["observed"]  # The moved points have no quantile that the fit knows.
        lines, sample = _holding_others(
            definition, curves, sample, values, grid, at_each, bool(levels)
        )
        caption = (
            "Other regressors are held fixed. Points are moved to match, and may cross a limit."
        )
    else:
        lines, caption = _as_they_are(curves, sample, values, x is None, x == alone)
    if spec.errors.limits_on_z:  # They have no place on the response's axis.
        sample = sample.within(Support())
    return FitPicture(
        sample=sample,
        label=x or f"linear prediction{' of the log' if sample.transformation else ''}",
        x=values,
        levels=levels,
        lines=lines,
        caption=caption,
        censored=definition.censored_rows,
        shares=shares,
        group_labels=spec.group_labels,
        probit=_probit(definition, whole, linear.model),
    )


def _as_they_are(
    curves: Curves, sample: Sample, x: Array, is_index: bool, is_alone: bool
) -> tuple[dict[str, Line], str]:
    """Lines through the rows' own predictions, and what the plot must say of them.

    ``x`` is the linear prediction, or a variable, which may be the only one.
    """
    rows, weights, scale = sample.regressors, sample.full_weights(), sample.transformation
    own_limits = rows.support.per_row or rows.support.groups is not None
    rows_differ = own_limits or rows.sigma is not None or any(map(np.ndim, rows.caps or ()))
    lines, averaged = {}, False
    for role, (label, predict) in curves.items():
        if not np.isfinite(values := predict(rows)).all():
            continue
        if role == "OLS" and is_index and np.ptp(x) > 0:
            # Its slopes are not one multiple of the fit's, so its values scatter about a line.
            line = Polynomial.fit(x, scale.forward(values), 1, w=np.sqrt(weights))
            grid = np.linspace(x.min(), x.max(), _GRID)
            lines[role], averaged = Line(label, grid, scale.back(line(grid))), True
        else:
            is_curve = is_alone and not is_index and not (rows_differ and role == "observed")
            grid, means, differ = along(x, values, weights, len(x) if is_curve else MOST_VALUES)
            lines[role], averaged = Line(label, grid, means), averaged or differ
    return lines, "Lines average over the other regressors." if averaged else ""


def _holding_others(
    definition: Definition,
    curves: Curves,
    sample: Sample,
    x: Array,
    grid: Array,
    at_each: list[Regressors],
    has_levels: bool,
) -> tuple[dict[str, Line], Sample]:
    """Lines for the effect of x, and the rows less what their other regressors add.

    A line is the average prediction when every row is given each value of the grid. A fit in
    logs averages logs, so that its line is straight on a log axis. The observed mean is that
    of the moved rows, so that it still runs through them.
    """
    scale, weights = sample.transformation, sample.full_weights()

    def on_scale(role: str, rows: Regressors) -> Array:
        return scale.forward(curves[role][1](rows))

    lines = {}
    for role in curves.keys() - {"observed"}:
        line = [np.average(on_scale(role, rows), weights=weights) for rows in at_each]
        lines[role] = Line(curves[role][0], grid, scale.back(np.array(line)))
    if not np.isfinite(lines["population"].y).all():
        return {}, sample
    own = on_scale("population", sample.regressors)
    excess = own - np.interp(x, grid, scale.forward(lines["population"].y))
    if not scale and (chosen := definition.chosen(sample)) is not None:
        excess = excess * chosen  # A row that did not pass a hurdle has no amount to move.
    if "observed" in curves:
        means = scale.back(on_scale("observed", sample.regressors) - excess)
        if np.isfinite(means).all():
            most = len(grid) if has_levels else _UNSMOOTHED
            lines["observed"] = Line(curves["observed"][0], *along(x, means, weights, most)[:2])
    return lines, _less(sample, excess)


def _less(sample: Sample, excess: Array) -> Sample:
    """Each row moved down, with its own bounds and limits. A zero stays zero in logs."""
    rows = sample.regressors

    def moved(values: Array | None) -> Array | None:
        return None if values is None else np.where(values == LOG_ZERO, values, values - excess)

    # A learned line stays where it is, as a fixed end does.
    support = replace(
        rows.support, left=moved(rows.support.left), right=moved(rows.support.right)
    ).along(rows.support.moving)
    caps: Any = rows.caps and tuple(moved(cap) if np.ndim(cap) else cap for cap in rows.caps)
    return replace(
        sample,
        response=sample.response - excess,
        bounds=moved(sample.bounds),
        regressors=replace(rows, support=support, caps=caps),
    )


def _probit(definition: Definition, sample: Sample, model: FittedModel) -> Probit | None:
    if (chosen := definition.chosen(sample)) is None:
        return None
    rows = ~sample.regressors.absent.get(SELECT, np.zeros(len(sample), dtype=bool))
    index = model.parameterization.other_index(SELECT, model.working_params, sample.regressors)
    words = definition.quantities["prob"].words
    return Probit(index[rows], chosen[rows], sample.full_weights()[rows], words)
