"""Predictions with their standard errors and intervals, and residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.chart import Chart
from truncmodels.likelihood.families import Family
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.truncated import Truncated

#: What can be predicted, and its name in words.
WHICH = {
    "linear": "the population mean",
    "mean": "the observed mean",
    "var": "the observed variance",
    "prob": "the probability of survival",
}
# Central differences in a row's indices; errors are about its square.
_STEP = 1e-4


def _quantity(which: str, family: Family, ends: Ends, loc: Array, scale: Values) -> Array:
    if which == "linear":
        return loc
    distribution = Truncated(family, ends, loc, scale)
    if which == "prob":
        return np.exp(distribution.log_mass())
    return distribution.mean() if which == "mean" else distribution.var()


@dataclass(frozen=True)
class Predictor:
    """One of ``WHICH`` as a function of the rows, at a point of a chart."""

    chart: Chart
    point: Array
    which: str

    def value(self, rows: Regressors) -> Array:
        """The prediction for each row."""
        family, indices = (self.chart.family(self.point), self.chart.indices(self.point, rows))
        return _quantity(self.which, family, rows.support.ends(), *indices)

    def gradient(self, rows: Regressors) -> Array:
        """The (size, rows) derivative of each prediction in the point."""
        chart = self.chart
        point, inner = chart.to_logs(self.point)
        loc, scale = chart.indices(self.point, rows)
        # Measured from the location, so that a large one does not swamp the steps.
        with np.errstate(invalid="ignore"):
            ends = [(a - loc, b - loc) for a, b in rows.support.ends()]

        def slope(index: int) -> Array:
            def at(step: float) -> Array:
                shift, stretch, tails = step * np.eye(3)[index]
                family = chart.family(point * np.exp(tails))
                moved = 0 * loc + shift * scale, scale * np.exp(stretch)
                return _quantity(self.which, family, ends, *moved)

            with np.errstate(invalid="ignore"):
                return (at(_STEP) - at(-_STEP)) / (2 * _STEP)

        parts = [rows.design * (slope(0) * chart.unit / scale)]
        if chart.k_scale:
            parts.append(slope(1) * (1 if rows.scale_design is None else rows.scale_design))
        if chart.errors.free_df:
            parts.append(slope(2) / point[-1])
        return inner.T @ np.vstack(parts)

    def standard_error(self, rows: Regressors, cov: Array) -> Array:
        """By the delta method."""
        gradient = self.gradient(rows)
        return np.sqrt(np.maximum(np.einsum("in,in->n", cov @ gradient, gradient), 0))

    def confidence_interval(
        self, rows: Regressors, value: Array, error: Array, quantile: float
    ) -> Array:
        """Wald intervals on a scale that keeps them within the possible values."""
        reach = quantile * error * np.array([[-1], [1]])
        with np.errstate(all="ignore"):
            if self.which == "var":
                return (value * np.exp(reach / value)).T
            if self.which == "prob":
                odds = special.logit(value) + reach / (value * (1 - value))
                return np.where(value * (1 - value) > 0, special.expit(odds), value).T
        if self.which == "mean":
            ends = rows.support.ends()
            return np.clip(value + reach, ends[0][0], ends[-1][1]).T
        return (value + reach).T

    def prediction_interval(
        self, rows: Regressors, cov: Array, nobs: float, alpha: float
    ) -> Array:
        """Where a new response falls: any ("linear"), or one that survives ("mean").

        The tails are thinned by as much as the errors of the prediction and of sigma
        would widen a normal interval. Without truncation this is OLS's t interval.
        """
        chart = self.chart
        loc, scale = chart.indices(self.point, rows)
        ends = rows.support.ends() if self.which == "mean" else [(-np.inf, np.inf)]
        distribution = Truncated(chart.family(self.point), ends, loc, scale)
        quantile = special.ndtri(alpha / 2)
        if chart.k_scale:
            # Maximum likelihood divides the squared residuals by n, not by n - k.
            df = max(nobs - chart.k_location - (chart.k_scale - 1), 1)
            quantile = special.stdtrit(df, alpha / 2) * np.sqrt(nobs / df)
        with np.errstate(all="ignore"):
            variance = np.nan_to_num(distribution.var(), nan=np.inf)
            widening = np.sqrt(1 + self.standard_error(rows, cov) ** 2 / variance)
        tail = np.maximum(special.ndtr(quantile * widening), 1e-15)
        return distribution.ppf(np.array([tail, 1 - tail])).T


def survival_probability(objective: Objective, point: Array) -> float:
    """Observed over population size, each row standing for 1 / P of the population."""
    sample, chart = objective.sample, objective.chart
    if not sample.support.truncates:
        return 1.0
    population, family = 0.0, chart.family(point)
    with np.errstate(all="ignore"):
        for block in sample.blocks():
            part = sample.take(block)
            indices = chart.indices(point, part.regressors)
            log_mass = family.log_mass(part.support.ends(), *indices)
            population += np.exp(-log_mass) @ part.full_weights()
    return float(sample.nobs / population)


def generalized_residuals(objective: Objective, point: Array) -> Array:
    """The score of each row's location, times its scale."""
    sample, chart = objective.sample, objective.chart
    loc, scale = chart.indices(point, sample.regressors)
    with np.errstate(all="ignore"):
        terms = chart.family(point).row_terms(
            sample.response, sample.support.ends(), loc, scale
        )
    return terms.score[0] * scale


def quantile_residuals(objective: Objective, point: Array) -> Array:
    """Normal scores of the fitted distribution function at each response.

    Rows on an outer limit would be infinite; they get the middle of their share.
    """
    y = objective.sample.response
    distribution = objective.chart.distribution(point, objective.sample.regressors)
    below, above = (
        np.where(tail > 0, tail, np.mean(tail == 0) / 2)
        for tail in (distribution.cdf(y), distribution.sf(y))
    )
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
