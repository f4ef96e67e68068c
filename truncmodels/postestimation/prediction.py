"""Predictions with their standard errors and intervals, and residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions import Family
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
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
    """One of ``WHICH`` as a function of the rows, at some working parameters."""

    parameterization: Parameterization
    working_params: Array
    which: str

    def value(self, rows: Regressors) -> Array:
        """The prediction for each row."""
        family, indices = (
            self.parameterization.family(self.working_params),
            self.parameterization.indices(self.working_params, rows),
        )
        return _quantity(self.which, family, rows.support.ends(), *indices)

    def gradient(self, rows: Regressors) -> Array:
        """The (size, rows) derivative of each prediction in the working parameters."""
        parameterization = self.parameterization
        working_params, inner = parameterization.to_logs(self.working_params)
        loc, scale = parameterization.indices(self.working_params, rows)
        # Measured from the location, so that a large one does not swamp the steps.
        with np.errstate(invalid="ignore"):
            ends = [(a - loc, b - loc) for a, b in rows.support.ends()]

        def slope(shift: float = 0, stretch: float = 0, move: Values = 0) -> Array:
            def at(step: float) -> Array:
                moved = 0 * loc + step * shift * scale, scale * np.exp(step * stretch)
                return _quantity(
                    self.which,
                    parameterization.family(working_params + step * move),
                    ends,
                    *moved,
                )

            with np.errstate(invalid="ignore"):
                return (at(_STEP) - at(-_STEP)) / (2 * _STEP)

        parts = [rows.design * (slope(shift=1) * parameterization.unit / scale)]
        if parameterization.k_scale:
            parts.append(
                slope(stretch=1) * (1 if rows.scale_design is None else rows.scale_design)
            )
        parts += [
            slope(move=np.eye(parameterization.size)[j]) for j in parameterization.ancillary
        ]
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
        parameterization = self.parameterization
        loc, scale = parameterization.indices(self.working_params, rows)
        ends = rows.support.ends() if self.which == "mean" else [(-np.inf, np.inf)]
        distribution = Truncated(parameterization.family(self.working_params), ends, loc, scale)
        quantile = special.ndtri(alpha / 2)
        if parameterization.k_scale:
            # Maximum likelihood divides the squared residuals by n, not by n - k.
            df = max(nobs - parameterization.k_location - (parameterization.k_scale - 1), 1)
            quantile = special.stdtrit(df, alpha / 2) * np.sqrt(nobs / df)
        with np.errstate(all="ignore"):
            variance = np.nan_to_num(distribution.var(), nan=np.inf)
            widening = np.sqrt(1 + self.standard_error(rows, cov) ** 2 / variance)
        tail = np.maximum(special.ndtr(quantile * widening), 1e-15)
        return distribution.ppf(np.array([tail, 1 - tail])).T


def survival_probability(objective: Objective, working_params: Array) -> float:
    """Observed over population size, each row standing for 1 / P of the population."""
    sample, parameterization = objective.sample, objective.parameterization
    if not sample.support.truncates:
        return 1.0
    population, family = 0.0, parameterization.family(working_params)
    with np.errstate(all="ignore"):
        for block in sample.blocks():
            part = sample.take(block)
            indices = parameterization.indices(working_params, part.regressors)
            log_mass = family.log_mass(part.support.ends(), *indices)
            population += np.exp(-log_mass) @ part.full_weights()
    return float(sample.nobs / population)


def generalized_residuals(objective: Objective, working_params: Array) -> Array:
    """The score of each row's location, times its scale."""
    sample, parameterization = objective.sample, objective.parameterization
    loc, scale = parameterization.indices(working_params, sample.regressors)
    with np.errstate(all="ignore"):
        terms = parameterization.family(working_params).row_terms(
            sample.response, sample.support.ends(), loc, scale
        )
    return terms.score[0] * scale


def quantile_residuals(objective: Objective, working_params: Array) -> Array:
    """Normal scores of the fitted distribution function at each response.

    Rows on an outer limit would be infinite; they get the middle of their share.
    """
    y = objective.sample.response
    distribution = objective.parameterization.distribution(
        working_params, objective.sample.regressors
    )
    below, above = (
        np.where(tail > 0, tail, np.mean(tail == 0) / 2)
        for tail in (distribution.cdf(y), distribution.sf(y))
    )
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
