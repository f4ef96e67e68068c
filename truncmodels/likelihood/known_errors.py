"""Responses that were measured with known standard errors.

A row's variance is its own known one plus sigma squared. The working parameter is sigma with
either sign, so that zero is an ordinary maximum and no boundary for the search.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.parameterization import Parameterization, least_squares
from truncmodels.likelihood.sample import Sample

# The start comes from this many rounds of weighted least squares.
_ROUNDS = 4
# The likelihood is always level at a sigma of zero. So no search starts below this share of a
# typical standard error.
_LEAST_START = 0.5


def with_spread(terms: RowTerms, spread: Array, scale: Array) -> RowTerms:
    """Terms whose third index is sigma, from those in the log of the whole ``scale``."""
    slope = spread / scale**2
    curve = scale**-2 - 2 * slope**2
    score, information = list(terms.score), [list(row) for row in terms.information]
    score[2] = slope * score[1]
    with_loc, own = information[1]
    information[2] = [slope * with_loc, slope * own, slope**2 * own - curve * score[1]]
    for row in information[3:]:
        row[2] = slope * row[1]
    return RowTerms(terms.loglike, score, information)


def typical_variance(sample: Sample, sigma: float) -> float:
    """The one variance with which uncut rows would say as much about sigma as these do."""
    variances = np.square(np.asarray(sample.regressors.sigma)) + sigma**2
    least = variances.min()
    return float(least / np.sqrt(np.average((least / variances) ** 2, weights=sample.weights)))


def spread_interval(
    sigma: float, error: float, typical: float, nobs: float, coefficients: int, tail: float
) -> Array:
    """The usual chi-squared interval for the ``typical_variance``, less its known part.

    Its degrees of freedom are those of uncut rows, or fewer if sigma's ``error`` asks for that.
    """
    df = (nobs - coefficients) / np.maximum(2 * nobs * (sigma * error / typical) ** 2, 1)
    with np.errstate(divide="ignore", over="ignore"):
        factors = nobs / (nobs - coefficients) * df / special.chdtri(df, [tail, 1 - tail])
    return np.sqrt(np.maximum(sigma**2 + typical * (factors - 1), 0))


def away_from_zero(sample: Sample, own: Parameterization, working_stack: Array) -> Array:
    """Starts for a search, with sigma raised if it is too near zero."""
    if (j := own.spread) is None:
        return working_stack
    least = _LEAST_START * np.sqrt(typical_variance(sample, 0.0)) / own.unit
    working_stack = working_stack.copy()
    working_stack[..., j] = np.maximum(np.abs(working_stack[..., j]), least)
    return working_stack


def uncut_start(sample: Sample, own: Parameterization) -> Array:
    """Nearly the maximum if nothing was cut. OLS is no start, as the errors may vary hugely."""
    sample, start = sample.with_response(), own.start()
    known, variance = np.square(np.asarray(sample.regressors.sigma)), 0.0
    residuals = sample.response - own.ols_fitted(sample.regressors)
    for _ in range(_ROUNDS):
        precision = 1 / (
            known + (variance if own.errors.sigma is None else own.errors.sigma**2)
        )
        weights = sample.full_weights() * precision / precision.max()
        move = least_squares(replace(sample, weights=weights))[0] - own.origin
        excess = (residuals - move @ sample.regressors.design) ** 2 - known
        variance = max(np.average(excess, weights=weights * precision), 0.0)
    start[: own.k_location] = move / own.unit
    if own.spread is not None:
        start[own.spread] = np.sqrt(variance) / own.unit
    return away_from_zero(sample, own, start)


def as_regression_of_z(
    sample: Sample, own: Parameterization
) -> tuple[Sample, Parameterization]:
    """The rows and the model that the learner searches, if the limits are on z.

    The mean of z is that of the response over its standard error, so each regressor comes a
    second time, divided by that.
    """
    rows, units = sample.regressors, np.asarray(sample.support.units)
    sample, offset = (
        sample.on_limits_scale(),
        None if rows.offset is None else rows.offset / units,
    )
    sample = replace(sample, regressors=replace(sample.regressors, sigma=None, offset=offset))
    return own.plain_normal().widened(sample, rows.design / units)
