"""Duan's (1983) smearing: the mean of a response fitted in logs, whatever its errors are like.

The mean of ``exp(error)`` is taken from the residuals, and not from the fitted distribution.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.covariance.influence import clustered_products
from truncmodels.likelihood.objective import Objective
from truncmodels.postestimation.predictor import Located, Predictor, Slopes


class Smearing(NamedTuple):
    """The ``factor``, and the error of its log.

    That error is ``gradient`` times the error of the working parameters, plus an independent
    part with this ``variance``.
    """

    factor: float
    gradient: Array
    variance: float

    @classmethod
    def of(cls, objective: Objective, working_params: Array, groups: Array | None) -> Smearing:
        """From the rows whose response is known exactly."""
        sample, own = objective.sample, objective.parameterization
        exact, weights = sample.exact, sample.full_weights()
        loc = own.indices(working_params, sample.regressors)[0]
        ratios = np.exp(np.where(exact, sample.response - loc, -np.inf))
        factor = weights @ ratios / (weights @ exact)
        shares = ratios / (weights @ ratios)
        # How each row moves the factor's log directly, and how it moves the coefficients.
        direct = shares - exact / (weights @ exact)
        coefficients = np.r_[: own.k_location, own.k_model : own.size]
        information = objective.evaluate(working_params[None]).information[0]
        to_moves = np.linalg.inv(information)[coefficients]
        moves = np.vstack(
            [to_moves @ objective.row_scores(working_params, slice(None)), direct]
        )
        products = clustered_products(
            sample, lambda: (moves[:, block] for block in sample.blocks()), groups
        )
        slopes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=None)[0]
        gradient = np.zeros(own.size)
        gradient[coefficients] = slopes
        gradient[: own.k_location] -= own.unit * sample.regressors.design @ (weights * shares)
        variance = max(products[-1, -1] - slopes @ products[:-1, -1], 0)
        return cls(float(factor), gradient, float(variance))

    def applied_to(self, predictor: Predictor) -> Predictor:
        """A prediction times the factor, whose independent error is one more parameter."""
        model = replace(
            predictor.model, cov=linalg.block_diag(predictor.model.cov, self.variance)
        )
        return _Smeared(model, predictor.quantity, predictor.transformation, smearing=self)


@dataclass(frozen=True, kw_only=True)
class _Smeared(Predictor):
    smearing: Smearing

    @cached_property
    def common_axes(self) -> Array:
        """The last is the gradient of the factor's log."""
        own = np.pad(super().common_axes, ((0, 0), (0, 1)))
        return np.vstack([own, np.append(self.smearing.gradient, 1)])

    def moved(self, step: Array) -> Predictor:
        factor = self.smearing.factor * np.exp(self.common_axes[-1] @ step)
        smearing = self.smearing._replace(factor=factor)
        return replace(self, model=super().moved(step[:-1]).model, smearing=smearing)

    def value_at(self, at: Located) -> Array:
        return self.smearing.factor * super().value_at(at)

    def slopes_at(self, at: Located) -> Slopes:
        factor, held = self.smearing.factor, super().slopes_at(at)
        return Slopes(
            {name: factor * slope for name, slope in held.of_indices.items()},
            np.vstack([factor * held.of_common, self.value_at(at)]),
        )
