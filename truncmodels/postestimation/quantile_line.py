"""Predictions from a fit of one quantile, which has no distribution to take others from.

Censoring and a transformation both keep the responses in their order. So each quantile of the
recorded response is the latent one, censored and transformed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.transformation import Transformation
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.predictor import Predictor
from truncmodels.postestimation.quantities import Quantity


@dataclass(frozen=True)
class QuantileLine(Predictor):
    """The fitted line. If its quantity is a "level", it is censored at the rows' limits."""

    @classmethod
    def latent(cls, model: FittedModel, words: str, undone: Transformation) -> QuantileLine:
        """The quantile before any censoring."""
        return cls(model, Quantity(words, "linear", lambda rows: rows.loc), undone)

    @classmethod
    def recorded(cls, model: FittedModel, words: str, undone: Transformation) -> QuantileLine:
        """The quantile after it."""
        return cls(model, Quantity(words, "level", lambda rows: rows.loc), undone)

    def _caps(self, rows: Regressors) -> tuple[Values, Values]:
        return (self.quantity.kind == "level" and rows.caps) or (-np.inf, np.inf)

    def _line(self, rows: Regressors) -> tuple[Array, Array]:
        """The latent quantile on the errors' scale, and its standard error."""
        own, design = self.model.parameterization, rows.design
        variance = np.einsum("in,in->n", self.model.cov @ design, design)
        return own.indices(self.model.working_params, rows)[0], own.unit * np.sqrt(variance)

    def value(self, rows: Regressors) -> Array:
        line = self.model.parameterization.indices(self.model.working_params, rows)[0]
        return self.transformation.back(np.clip(line, *self._caps(rows)))

    def gradient(self, rows: Regressors) -> Array:
        """The corner at a limit is rounded off by the line's own error.

        Otherwise a margin's error would turn on whether some row is within a hair of it.
        """
        (line, error), (left, right) = self._line(rows), self._caps(rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = special.ndtr((right - line) / error) - special.ndtr((left - line) / error)
        stretch = np.exp(-self.transformation.log_slope(np.clip(line, left, right)))
        return rows.design * (self.model.parameterization.unit * inside * stretch)

    def confidence_interval(
        self, rows: Regressors, value: Array, error: Array, quantile: float
    ) -> Array:
        line, error = self._line(rows)
        ends = line + quantile * error * np.array([[-1], [1]])
        return self.transformation.back(np.clip(ends, *self._caps(rows))).T
