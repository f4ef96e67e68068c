"""Predictions with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.likelihood.distributions.base import is_open
from truncmodels.likelihood.recorded import in_own_units
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.transformation import IDENTITY, Transformation
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.quantities import FittedRows, Law, Quantity

# Central differences in a row's indices; errors are about its square.
_STEP = 1e-4


@dataclass(frozen=True)
class Predictor:
    """A quantity as a function of the rows, under a fitted model."""

    model: FittedModel
    quantity: Quantity
    #: What is undone, to predict in the response's own units.
    transformation: Transformation = IDENTITY

    def fitted(self, rows: Regressors) -> FittedRows:
        """The rows at the estimates."""
        rows = self.model.widen(rows)
        loc, scale = self.model.parameterization.indices(self.model.working_params, rows)
        if rows.absent:
            loc = np.where(rows.lacking(self.quantity.unused), np.nan, loc)
        return self._at(self.model.working_params, rows, loc, scale, {}, 0.0)

    def value(self, rows: Regressors) -> Array:
        """The prediction for each row."""
        return self.quantity.formula(self.fitted(rows))

    def _at(
        self,
        working_params: Array,
        rows: Regressors,
        loc: Array,
        scale: Array,
        pushes: Mapping[str, float],
        origin: Values,
    ) -> FittedRows:
        """The rows at any location and scale, with responses measured from ``origin``.

        ``pushes`` are added to the indices of further equations.
        """
        parameterization = self.model.parameterization

        def moved(value: Values) -> Values:
            with np.errstate(invalid="ignore"):
                return value if is_open(value) else value - origin

        soft = parameterization.support(working_params, rows).stretches()
        # Adding zero times the location carries a missing regressor into every prediction.
        indices = {
            name: parameterization.other_index(name, working_params, rows)
            + pushes.get(name, 0)
            + 0 * loc
            for name in parameterization.others
        }
        return FittedRows(
            family=parameterization.family(working_params),
            loc=loc,
            scale=parameterization.total_scale(working_params, scale),
            ends=[(moved(a), moved(b)) for a, b in rows.support.ends()],
            soft=tuple(stretch.shifted(-origin) for stretch in soft),
            caps=rows.caps and tuple(map(moved, rows.caps)),
            origin=origin,
            indices=indices,
            extra=parameterization.extra_values(working_params),
            transformation=self.transformation,
        )

    def gradient(self, rows: Regressors) -> Array:
        """The (size, rows) derivative of each prediction in the working parameters."""
        rows = self.model.widen(rows)
        parameterization = self.model.parameterization
        working_params, inner = parameterization.to_log_sigma(self.model.working_params)
        loc, scale = parameterization.indices(self.model.working_params, rows)
        # Measured from the location, so that a large one does not swamp the steps.
        origin = loc

        def slope(
            shift: float = 0, stretch: float = 0, push: str = "", move: Values = 0
        ) -> Array:
            if self.quantity.kind == "linear" and not self.transformation:
                return shift * scale + 0 * loc
            with np.errstate(invalid="ignore"):
                up, down = (
                    self.quantity.formula(
                        self._at(
                            working_params + h * move,
                            rows,
                            loc - origin + h * shift * scale,
                            scale * np.exp(h * stretch),
                            {push: h},
                            origin,
                        )
                    )
                    for h in (_STEP, -_STEP)
                )
                return (up - down) / (2 * _STEP)

        parts = [rows.design * (slope(shift=1) * parameterization.unit / scale)]
        if parameterization.k_scale:
            parts.append(
                slope(stretch=1) * (1 if rows.scale_design is None else rows.scale_design)
            )
        parts += [
            slope(move=np.eye(parameterization.size)[j]) for j in parameterization.ancillary
        ]
        parts += [slope(push=name) * rows.others[name] for name in parameterization.others]
        gradient = inner.T @ np.vstack(parts)
        gradient[:, rows.lacking(self.quantity.unused)] = np.nan
        return gradient

    def standard_error(self, rows: Regressors) -> Array:
        """By the delta method."""
        gradient = self.gradient(rows)
        return np.sqrt(
            np.maximum(np.einsum("in,in->n", self.model.cov @ gradient, gradient), 0)
        )

    def confidence_interval(
        self, rows: Regressors, value: Array, error: Array, quantile: float
    ) -> Array:
        """Wald intervals on a scale that keeps them within the possible values."""
        if factor := self.model.factor:
            return factor.of(self.gradient(rows).T).interval(value, error, quantile)
        reach = quantile * error * np.array([[-1], [1]])
        with np.errstate(all="ignore"):
            if self.quantity.kind in ("variance", "ratio") or self.transformation:
                reach = np.where(value > 0, value * np.expm1(reach / value), reach)
            if self.quantity.kind == "chance":
                odds = special.logit(value) + reach / (value * (1 - value))
                return np.where(value * (1 - value) > 0, special.expit(odds), value).T
        if self.quantity.kind == "level":
            ends = rows.uncensored().support.ends()
            back = self.transformation.recorded
            return np.clip(value + reach, back(ends[0][0]), back(ends[-1][1])).T
        return (value + reach).T

    def prediction_interval(self, rows: Regressors, nobs: float, alpha: float) -> Array:
        """Where a new response falls: among the ``responses`` of the quantity.

        The tails are thinned by as much as the errors of the prediction and of sigma
        would widen a normal interval. Without truncation this is OLS's t interval.
        """
        parameterization = self.model.parameterization
        distribution = cast(Law, self.quantity.responses)(
            parameterization, self.model.working_params, self.model.widen(rows)
        )
        distribution = in_own_units(distribution, self.transformation)
        quantile = special.ndtri(alpha / 2)
        if parameterization.k_scale:
            # Maximum likelihood divides the squared residuals by n, not by n - k.
            df = max(nobs - parameterization.k_location - (parameterization.k_scale - 1), 1)
            quantile = special.stdtrit(df, alpha / 2) * np.sqrt(nobs / df)
        with np.errstate(all="ignore"):
            variance = np.nan_to_num(distribution.var(), nan=np.inf)
            widening = np.sqrt(1 + self.standard_error(rows) ** 2 / variance)
        tail = np.maximum(special.ndtr(quantile * widening), 1e-15)
        ends = distribution.ppf(np.array([tail, 1 - tail]))
        if rows.caps and self.quantity.kind == "level":
            ends = np.clip(ends, *map(self.transformation.recorded, rows.caps))
        return ends.T
