"""How much of the population a fit says was seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.stretches import log_survival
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


def mean_survival(
    objective: Objective, working_params: Array | None, y: Array, group: int | None
) -> Array:
    """The chance that each ``y`` is recorded, averaged over the population or one group of it.

    Each row stands for 1 / P of the population, or for itself without ``working_params``.
    """
    sample = objective.sample
    if group is not None:
        sample = sample.take(np.asarray(sample.support.groups) == group)
    sample = sample.take(slice(None, None, 1 + len(sample) // 20_000))
    weights = sample.full_weights()
    if working_params is not None:
        law = objective.parameterization.distribution(working_params, sample.regressors)
        weights = weights * np.exp(law.log_survival.min() - law.log_survival)
    ends, soft = sample.support.ends(), sample.support.stretches()
    everywhere = (np.full(len(sample), value) for value in y.ravel())
    shares = [inside(ends, v) * np.exp(log_survival(soft, v)) @ weights for v in everywhere]
    return np.reshape(shares, y.shape) / weights.sum()
