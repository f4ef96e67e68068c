"""Predictions with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from truncmodels._typing import Array, Values
from truncmodels.likelihood.distributions.base import is_open
from truncmodels.likelihood.lines import LIMIT
from truncmodels.likelihood.recorded import in_own_units
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.shift import Shifts
from truncmodels.likelihood.transformation import IDENTITY, Transformation
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.quantities import FittedRows, Law, Quantity

#: What is said of a mean that does not exist.
NO_MEAN = (
    "The fitted tail is so long that this mean, or variance, does not exist: it is infinite. "
    'Use which="median".'
)
# Central differences in a row's indices; errors are about its square.
_STEP = 1e-4
_LEAST_SCALE = 0.01


class Located(NamedTuple):
    """All that a prediction needs of some rows' regressors.

    Attributes
    ----------
    rows : Regressors
        With their limits, and with the model's designs as they were before any shift.
    others : dict
        The index of each further equation.
    added : ndarray, optional
        The index of which the model makes its added terms, if it has any.
    """

    rows: Regressors
    loc: Array
    scale: Array
    others: Mapping[str, Array]
    added: Array | None


class Slopes(NamedTuple):
    """Those of each row's prediction: in each equation's index, and along ``common_axes``."""

    of_indices: Mapping[str, Array]
    of_common: Array


@dataclass(frozen=True)
class Predictor:
    """A quantity as a function of the rows, under a fitted model.

    Derivatives and shifts need a model whose working parameters hold log sigma.
    """

    model: FittedModel
    quantity: Quantity
    #: What is undone, to predict in the response's own units.
    transformation: Transformation = IDENTITY
    #: Whether a censored quantile's corner is rounded off by the typical error of its indices.
    #: Without that, an effect's error would leave out how many rows are beyond the corner.
    rounds_corners: bool = False

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where the coefficients of each equation lie among the working parameters."""
        own = self.model.parameterization
        scale = {} if own.scale_basis is None else {"scale": own.scale_slice}
        return {"location": slice(own.k_location), **scale, **own.other_slices}

    @cached_property
    def _common(self) -> Array:
        own = self.model.parameterization
        return np.delete(np.eye(own.size), np.r_[tuple(self.places.values())], axis=0)

    @property
    def common_axes(self) -> Array:
        """A row for each direction of the parameters that belongs to no equation."""
        return self._common

    def moved(self, step: Array) -> Predictor:
        """The same at other parameters."""
        working_params = self.model.working_params + step
        return replace(self, model=replace(self.model, working_params=working_params))

    def locate(self, rows: Regressors) -> Located:
        """The rows' indices at the estimates."""
        own, working_params = self.model.parameterization, self.model.working_params
        rows = self.model.widen(rows)
        loc, scale = own.indices(working_params, rows)
        if rows.absent:
            loc = np.where(rows.lacking(self.quantity.unused), np.nan, loc)
        # Adding zero times the location carries a missing regressor into every prediction.
        others = {n: own.other_index(n, working_params, rows) + 0 * loc for n in own.others}
        added = None if self.model.terms is None else self.model.terms.index(rows.design)
        return Located(rows, loc, scale, others, added)

    def shifted(self, at: Located, shifts: Shifts) -> tuple[Located, Shifts]:
        """The indices after some regressors change, and the shifts of the model's designs."""
        own, added, rows = self.model.parameterization, at.added, at.rows
        if rows.support.moving:
            moving = [(line, line.terms.shifted(t, shifts)) for line, t in rows.support.moving]
            rows = replace(rows, support=rows.support.along(moving))
        shifts = {name: shift for name, shift in shifts.items() if name != LIMIT}
        if self.model.terms is not None and added is not None and shifts:
            added, shifts = self.model.terms.shifted(added, shifts["location"])
        loc, scale, others = at.loc, at.scale, dict(at.others)
        for name, shift in shifts.items():
            coefficients = self.model.working_params[self.places[name]]
            if name == "location":
                loc = loc + shift.of_index(own.origin + own.unit * coefficients)
            elif name == "scale":
                scale = scale * np.exp(shift.of_index(own.scale_origin + coefficients))
            else:
                others[name] = others[name] + shift.of_index(coefficients)
        return Located(rows, loc, scale, others, added), shifts

    def fitted(self, rows: Regressors) -> FittedRows:
        """The rows at the estimates."""
        return self._fitted(self.locate(rows), self.model.working_params, 0.0)

    def value(self, rows: Regressors) -> Array:
        """The prediction for each row."""
        return self.value_at(self.locate(rows))

    def value_at(self, at: Located) -> Array:
        """The same from the rows' indices."""
        return self.quantity.formula(self._fitted(at, self.model.working_params, 0.0))

    def _fitted(self, at: Located, working_params: Array, origin: Values) -> FittedRows:
        """The rows at some indices. Responses and ``at.loc`` are measured from ``origin``."""
        parameterization, rows = self.model.parameterization, at.rows

        def moved(value: Values) -> Values:
            with np.errstate(invalid="ignore"):
                return value if is_open(value) else value - origin

        soft = parameterization.support(working_params, rows).stretches()
        return FittedRows(
            family=parameterization.family(working_params),
            loc=at.loc,
            scale=parameterization.total_scale(working_params, at.scale),
            ends=[(moved(a), moved(b)) for a, b in rows.support.ends()],
            soft=tuple(stretch.shifted(-origin) for stretch in soft),
            caps=rows.caps and tuple(map(moved, rows.caps)),
            origin=origin,
            indices=at.others,
            extra=parameterization.extra_values(working_params),
            transformation=self.transformation,
            curve=rows.support.curve,
        )

    def slopes_at(self, at: Located) -> Slopes:
        """The derivatives from which each prediction's gradient is put together."""
        own, zero = self.model.parameterization, 0 * at.loc
        if self.quantity.kind == "linear" and not self.transformation:
            flat = dict.fromkeys(self.places, zero) | {"location": zero + own.unit}
            return Slopes(flat, np.broadcast_to(zero, (len(self._common), len(zero))))

        # Known standard errors may be far smaller than the spread, and a true value has none.
        length = np.fmax(at.scale, own.unit * _LEAST_SCALE) if own.errors.measured else at.scale

        def slope(index: str = "", move: Values = 0) -> Array:
            step = self._step(at, index)
            # Measured from the location, so that a large one does not swamp the steps.
            up, down = (
                at._replace(
                    loc=zero + h * length if index == "location" else zero,
                    scale=at.scale * np.exp(h) if index == "scale" else at.scale,
                    others={n: v + h if n == index else v for n, v in at.others.items()},
                )
                for h in (step, -step)
            )
            working_params, formula = self.model.working_params, self.quantity.formula
            with np.errstate(invalid="ignore"):
                above = formula(self._fitted(up, working_params + _STEP * move, at.loc))
                below = formula(self._fitted(down, working_params - _STEP * move, at.loc))
                return (above - below) / (2 * step)

        of_indices = {name: slope(name) for name in self.places}
        of_indices["location"] *= own.unit / length
        of_common = [
            slope("scale") if axis[own.scale_slice].any() else slope(move=axis)
            for axis in self._common
        ]
        return Slopes(of_indices, np.reshape(of_common, (len(of_common), len(zero))))

    def _step(self, at: Located, index: str) -> Values:
        has_corner = self.quantity.is_quantile and at.rows.caps and index in self.places
        if not (has_corner and self.rounds_corners):
            return _STEP
        error: Values = self.typical_error(index)
        if index == "location":
            error = error * self.model.parameterization.unit / at.scale
        return np.fmax(error, _STEP)

    def typical_error(self, index: str) -> float:
        """That of an equation's index at the fitted rows, whose design is whitened."""
        place = self.places[index]
        return float(np.sqrt(np.trace(self.model.cov[place, place])))

    def gradient(self, rows: Regressors) -> Array:
        """The (size, rows) derivative of each prediction in the working parameters."""
        at = self.locate(rows)
        slopes = self.slopes_at(at)
        gradient = self.common_axes.T @ slopes.of_common
        for name, slope in slopes.of_indices.items():
            gradient[self.places[name]] += at.rows.designs[name] * slope
        gradient[:, np.isnan(at.loc)] = np.nan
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
        if not (inference := self.model.inference).is_symmetric:
            return inference.of(self.gradient(rows).T).interval(value, error, quantile)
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
        if parameterization.errors.measured and self.quantity.kind == "linear":
            return self._of_true_value(rows, nobs, alpha)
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

    def _of_true_value(self, rows: Regressors, nobs: float, alpha: float) -> Array:
        """The interval of Higgins, Thompson and Spiegelhalter (2009)."""
        fitted, df = self.fitted(rows), max(nobs - self.model.parameterization.size, 1)
        reach = special.stdtrit(df, alpha / 2) * np.hypot(
            fitted.scale, self.standard_error(rows)
        )
        return np.column_stack([fitted.loc + reach, fitted.loc - reach])
