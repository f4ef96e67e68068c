"""Filling in the responses that were censored, binned or not selected."""

from __future__ import annotations

from typing import Any

import numpy as np

from truncmodels import messages, size
from truncmodels._typing import Array, ProgressCallback
from truncmodels.covariance.matrix import matrix_root
from truncmodels.likelihood.objective import Objective
from truncmodels.postestimation.fitted_model import FittedModel


def imputations(
    objective: Objective,
    model: FittedModel,
    draws: int | None,
    seed: Any,
    progress: ProgressCallback,
) -> Array:
    """Each row's expected response, or (rows, draws) responses.

    Each draw has its own parameters, from their normal approximation. Without that, intervals
    that are pooled by Rubin's rules are too short.
    """
    if draws is None:
        return objective.imputed(model.working_params)
    draws = messages.whole_number("draws", draws, 1)
    size.check_design_size(len(objective.sample), draws, "Lower draws.")
    root, rng = matrix_root(model.cov), np.random.default_rng(seed)
    if np.isnan(root).any():
        raise ValueError(
            "draws needs standard errors, to draw the parameters by. Refit with them."
        )
    values = np.empty((draws, len(objective.sample)))
    for j in range(draws):
        progress("imputation", j, draws)
        drawn = model.working_params + root @ rng.standard_normal(root.shape[1])
        values[j] = objective.imputed(model.parameterization.within_bound(drawn), rng)
    return values.T
