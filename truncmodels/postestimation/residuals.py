"""Residuals that allow for truncation and censoring."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.objective import Objective


def generalized_residuals(objective: Objective, working_params: Array) -> Array:
    """The score of each row's location, times its scale."""
    sample = objective.sample
    parameterization = objective.parameterization.with_log_sigma()
    working_params = objective.parameterization.to_log_sigma(working_params)[0]
    terms = replace(objective, parameterization=parameterization).block_terms(
        working_params[None], slice(None)
    )[0]
    scale = parameterization.working_indices(working_params, sample.regressors)[1]
    if (j := parameterization.spread) is not None:
        scale = np.hypot(scale, working_params[j])
    return terms.score[0][0] * scale


def quantile_residuals(objective: Objective, working_params: Array, seed: int) -> Array:
    """Normal scores of the fitted distribution function at each response.

    Rows on an outer limit would be infinite; they get the middle of their share.
    """
    y = objective.sample.response
    distribution = objective.distribution(working_params)
    if (bounds := objective.sample.bounds) is not None:
        # A censored or binned row gets a random place within its share.
        place = np.random.default_rng(seed).uniform(1e-9, 1 - 1e-9, len(y))
        ranks = [
            law(bounds[0]) * (1 - place) + law(bounds[1]) * place
            for law in (distribution.cdf, distribution.sf)
        ]
    else:
        ranks = [distribution.cdf(y), distribution.sf(y)]
    below, above = (np.where(tail > 0, tail, np.mean(tail == 0) / 2) for tail in ranks)
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
