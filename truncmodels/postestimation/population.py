"""How much of the population a fit says was seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.covariance.ends import moved_to, with_an_end_off
from truncmodels.covariance.matrix import matrix_root
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.stretches import log_survival
from truncmodels.likelihood.survival_set import inside

# Averages over the population read about this many rows. Derivatives step this many errors.
_ROWS, _STEP = 20_000, 1e-4


def survival_probability(objective: Objective, working_params: Array) -> float:
    """Observed over population size, each row standing for 1 / P of the population."""
    sample = objective.sample
    population = 0.0
    with np.errstate(all="ignore"):
        for block in sample.blocks(8):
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
    sample = sample.take(slice(None, None, 1 + len(sample) // _ROWS))
    weights = sample.full_weights()
    if working_params is not None:
        law = objective.parameterization.distribution(working_params, sample.regressors)
        weights = weights * np.exp(law.log_survival.min() - law.log_survival)
    support = sample.on_limits_scale().support
    ends, soft = support.ends(), support.stretches()
    everywhere = (np.full(len(sample), value) for value in y.ravel())
    shares = [inside(ends, v) * np.exp(log_survival(soft, v)) @ weights for v in everywhere]
    return np.reshape(shares, y.shape) / weights.sum()


def log_odds_error(
    objective: Objective, working_params: Array, cov: Array, most: float, learned: LearnedSet
) -> float:
    """The standard error of the log odds of ``survival_probability``.

    It has the errors of the parameters, of the ``learned`` ends, and of which regressors were
    drawn. No row stands for more than the ``most``.
    """
    whole = objective.sample
    sample = whole.take(slice(None, None, 1 + len(whole) // _ROWS))
    part = replace(objective, sample=sample)
    weights = sample.full_weights() / sample.full_weights().sum()

    def unseen(at: Array, on: Objective = part) -> Array:
        """The log of the rows that are unseen for each seen one."""
        log_mass = on.parameterization.distribution(at, on.sample.regressors).log_survival
        log_mass = np.clip(log_mass, -np.log(most), -1e-300)
        return np.log(-np.expm1(log_mass)) - log_mass

    def log_odds(at: Array, on: Objective = part) -> float:
        return float(special.logsumexp(unseen(at, on), b=weights))

    with np.errstate(all="ignore"):
        centre = log_odds(working_params)
        steps = _STEP * matrix_root(cov).T
        moves = np.array([log_odds(working_params + step) - centre for step in steps]) / _STEP
        others = (moved_to(part, off) for off in with_an_end_off(learned))
        ends = [log_odds(working_params, other) - centre for other in others]
        rows = weights @ np.expm1(unseen(working_params) - centre) ** 2 / whole.nobs
    return float(np.sqrt(moves @ moves + np.dot(ends, ends) + rows))
