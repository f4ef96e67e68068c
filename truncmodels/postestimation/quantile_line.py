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
from truncmodels.postestimation.predictor import Located, Predictor, Slopes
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

    def _error(self, rows: Regressors) -> Array:
        """That of the latent quantile, on the errors' scale."""
        variance = np.einsum("in,in->n", self.model.cov @ rows.design, rows.design)
        return self.model.parameterization.unit * np.sqrt(variance)

    def value_at(self, at: Located) -> Array:
        return self.transformation.back(np.clip(at.loc, *self._caps(at.rows)))

    def slopes_at(self, at: Located) -> Slopes:
        """The corner at a limit is always rounded off, in a prediction by the row's own error.

        Otherwise an error would turn on whether some row is within a hair of the limit.
        """
        (left, right), unit = self._caps(at.rows), self.model.parameterization.unit
        error = (
            unit * self.typical_error("location")
            if self.rounds_corners
            else self._error(at.rows)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            below_right, below_left = (
                special.ndtr((c - at.loc) / error) for c in (right, left)
            )
        stretch = np.exp(-self.transformation.log_slope(np.clip(at.loc, left, right)))
        slope = unit * (below_right - below_left) * stretch
        return Slopes({"location": slope}, np.empty((0, len(slope))))

    def confidence_interval(
        self, rows: Regressors, value: Array, error: Array, quantile: float
    ) -> Array:
        ends = self.locate(rows).loc + quantile * self._error(rows) * np.array([[-1], [1]])
        return self.transformation.back(np.clip(ends, *self._caps(rows))).T
