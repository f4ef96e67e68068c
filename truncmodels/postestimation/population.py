"""How much of the population a fit says was seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import inside


def survival_probability(objective: Objective, working_params: Array) -> float:
    """Observed over population size, each row standing for 1 / P of the population."""
    sample = objective.sample
    population = 0.0
    with np.errstate(all="ignore"):
        for block in sample.blocks():
            part = sample.take(block)
            log_mass = replace(objective, sample=part).distribution(working_params).log_survival
            population += np.exp(-log_mass) @ part.full_weights()
    return float(sample.nobs / population)


def share_admitting(
    objective: Objective, working_params: Array | None, y: Array, limits_only: bool
) -> Array:
    """The share of the population whose own set, or just own limits, holds each ``y``.

    Each row stands for 1 / P of the population, or for itself without ``working_params``.
    """
    sample = objective.sample.take(slice(None, None, 1 + len(objective.sample) // 20_000))
    weights = sample.full_weights()
    support = sample.support
    if working_params is not None:
        law = objective.parameterization.distribution(working_params, sample.regressors)
        weights = weights * np.exp(law.log_survival.min() - law.log_survival)
    ends = support.within_limits([(-np.inf, np.inf)]) if limits_only else support.ends()
    shares = [inside(ends, np.full(len(sample), value)) @ weights for value in y.ravel()]
    return np.reshape(shares, y.shape) / weights.sum()
