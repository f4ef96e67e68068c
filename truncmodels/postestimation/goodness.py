"""How well a likelihood fits, and how much each row moves it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.covariance.influence import leverage
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample

# A mean prediction is far off if it misses by this share of a typical response, which would
# matter in a budget, and by this many standard errors, which is unlikely to be chance.
_DISTANT_SHARE = 0.1
_DISTANT_ERRORS = 2.5


def null_loglike(objective: Objective) -> float:
    """The log-likelihood with every slope at zero; NaN if the search for it stops short.

    If that model has no maximum, this is the height that it approaches.
    """
    sample, full = objective.sample, objective.parameterization
    rows = replace(sample.regressors, design=np.ones((1, len(sample))))
    sample = replace(sample, regressors=rows)
    basis = Basis(np.ones(1), np.zeros(1), np.eye(1))
    null = full.holding_stretches().recentred(sample, basis).estimating(sample.support.soft)
    estimate = maximum_likelihood(replace(objective, sample=sample, parameterization=null))
    return (
        np.nan
        if estimate.status == Status.UNFINISHED or estimate.loglike is None
        else estimate.loglike
    )


def squared_correlation(y: Array, fitted: Array, weights: Array) -> float:
    """Weighted; 0 if the fitted values are all the same."""
    cov = np.cov(y, fitted, aweights=weights)
    return float(cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1])) if np.ptp(fitted) else 0.0


def distant_means(sample: Sample, predicted: Array) -> dict[str, float]:
    """The mean prediction and the mean response, if they are far apart; else nothing."""
    y, weights = sample.recorded(), sample.full_weights() / sample.full_weights().sum()
    if not np.isfinite(predicted).all():
        return {}
    gap = weights @ (y - predicted)
    shares = weights / sample.nobs if sample.frequency else weights**2
    error = np.sqrt(shares @ (y - predicted - gap) ** 2)
    if abs(gap) <= max(_DISTANT_ERRORS * error, _DISTANT_SHARE * weights @ np.abs(y)):
        return {}
    return {"predicted_mean": float(weights @ predicted), "sample_mean": float(weights @ y)}


class RowInfluence(NamedTuple):
    """For each row: its leverage, Cook's distance, and (size, rows) moves of the estimate."""

    leverage: Array
    distance: Array
    moves: Array


def row_influence(objective: Objective, working_params: Array, cov: Array) -> RowInfluence:
    """What leaving out one observation would do, to one Newton step.

    ``cov`` is the inverse information. Leverage counts each row by its information about its
    own mean, as in a generalised linear model, so with nothing cut it is that of OLS.
    """
    sample = objective.sample
    terms, rows = objective.block_terms(working_params[None], slice(None))
    weights = sample.full_weights()
    own = 1.0 if sample.frequency else weights
    curvature = np.maximum(terms.information[0][0][0], 0)
    gram = (rows.design * (weights * curvature)) @ rows.design.T
    scaled = np.linalg.pinv(gram, hermitian=True) @ rows.design
    leverage = own * curvature * np.einsum("in,in->n", scaled, rows.design)
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = objective.row_scores(working_params, slice(None)) * (
            own / np.maximum(1 - leverage, 0)
        )
        moves = cov @ scores
        return RowInfluence(leverage, np.einsum("in,in->n", moves, scores) / len(cov), moves)


def line_influence(sample: Sample, influence: Array) -> RowInfluence:
    """The same for the robust line. The leverage is that of OLS."""
    weights, own = sample.full_weights(), leverage(sample)
    moves = influence * (1.0 if sample.frequency else weights)
    cov = (moves * (weights if sample.frequency else 1.0)) @ moves.T
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = moves / np.maximum(1 - own, 0)
    scaled = np.linalg.pinv(cov, hermitian=True) @ moves
    return RowInfluence(own, np.einsum("in,in->n", scaled, moves) / len(cov), moves)
