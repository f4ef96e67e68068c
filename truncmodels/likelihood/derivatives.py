"""The likelihood and its derivatives in the user's parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.objective import Objective


class Derivatives:
    """The chain rule from the working parameters to ``params``. Rows carry their weights."""

    def __init__(self, objective: Objective, params: Array) -> None:
        self._sample = objective.sample
        parameterization = objective.parameterization.with_log_sigma()
        self._objective = replace(objective, parameterization=parameterization)
        self._working_params = parameterization.from_params(params)
        self._jacobian, self._second_derivatives = parameterization.inverse_jacobian(params)

    def loglikeobs(self) -> Array:
        """Each row's log-likelihood."""
        sample, objective = self._sample, self._objective
        rows = [
            objective.block_terms(self._working_params[None], b)[0].loglike[0]
            for b in sample.blocks()
        ]
        log_unit = np.log(objective.parameterization.unit)
        own = np.concatenate(rows) - sample.exact * log_unit + sample.log_jacobian()
        return own * sample.full_weights()

    def score_obs(self) -> Array:
        """Each row's score, as (rows, params)."""
        parts = [
            self._objective.row_scores(self._working_params, b) for b in self._sample.blocks()
        ]
        return (np.hstack(parts) * self._sample.full_weights()).T @ self._jacobian

    def hessian(self) -> Array:
        """The matrix of second derivatives."""
        _, score, information = self._objective.evaluate(self._working_params[None])
        curvature = self._jacobian.T @ information[0] @ self._jacobian
        return np.diag(score[0] * self._second_derivatives) - curvature
