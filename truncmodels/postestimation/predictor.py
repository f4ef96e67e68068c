"""Predictions with their standard errors and intervals, and residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import is_open
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.softly_truncated import truncated
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import clipped
from truncmodels.likelihood.truncated import Truncated

#: What can be predicted, and its name in words.
WHICH = {
    "linear": "the population mean",
    "mean": "the observed mean",
    "var": "the observed variance",
    "prob": "the probability of survival",
}
WHICH_CENSORED = {
    "linear": "the latent mean",
    "mean": "the recorded mean",
    "mean_uncensored": "the mean of uncensored rows",
    "prob": "the chance of being uncensored",
}
# Central differences in a row's indices; errors are about its square.
_STEP = 1e-4


def _quantity(
    which: str,
    law: Callable[[Ends], Truncated],
    mean: Callable[[Ends], Array],
    ends: Ends,
    caps: Any,
    cap_values: Any,
    index: Any,
) -> Array:
    """A prediction from a row's distribution on any intervals, caps and probit index."""
    whole = law(ends)
    if caps is None:
        if which == "prob":
            return np.exp(whole.log_mass())
        return mean(ends) if which == "mean" else whole.var()
    inner = law(clipped(ends, *caps))
    if which == "mean_uncensored":
        return mean(clipped(ends, *caps))
    if index is None:
        chance = np.exp(inner.log_survival - whole.log_survival)
        shares = whole.cdf(caps[0]), whole.sf(caps[1])
    else:
        chance, shares = special.ndtr(index), (special.ndtr(-index), 0 * index)
    if which == "prob":
        return chance
    with np.errstate(invalid="ignore"):
        parts = zip((chance, *shares), (mean(clipped(ends, *caps)), *cap_values))
        return sum(
            (np.where(share == 0, 0, share * value) for share, value in parts), np.zeros(1)
        )


@dataclass(frozen=True)
class Predictor:
    """One of ``WHICH`` as a function of the rows, at some working parameters."""

    parameterization: Parameterization
    working_params: Array
    which: str
    #: Whether a mean is that of exp(y), for normal errors.
    exponentiate: bool = False

    def value(self, rows: Regressors) -> Array:
        """The prediction for each row."""
        parameterization = self.parameterization
        loc, scale = parameterization.indices(self.working_params, rows)
        return self._at(self.working_params, rows, loc, scale)

    def _at(
        self,
        working_params: Array,
        rows: Regressors,
        loc: Array,
        scale: Array,
        push: float = 0,
        origin: Values = 0.0,
    ) -> Array:
        """The prediction at any location and scale, with responses measured from ``origin``.

        ``push`` is added to a probit's index.
        """
        if self.which == "linear":
            return np.exp(origin + loc + scale**2 / 2) if self.exponentiate else loc
        parameterization, index = self.parameterization, None
        family, soft = (
            parameterization.family(working_params),
            parameterization.soft_ends(working_params, rows),
        )
        if parameterization.k_select:
            index = parameterization.probit_index(working_params, rows) + push + 0 * loc

        def moved(value: Values) -> Values:
            with np.errstate(invalid="ignore"):
                return value if is_open(value) else value - origin

        soft = tuple(replace(end, position=end.position - origin) for end in soft)
        law = partial(truncated, family, soft=soft, loc=loc, scale=scale)
        ends = [(moved(a), moved(b)) for a, b in rows.support.ends()]

        def mean(part: Ends) -> Array:
            if not self.exponentiate:
                return law(part).mean()
            # Multiplying a normal density by exp(y) moves its centre by its variance.
            tilted = truncated(family, part, soft, loc + scale**2, scale).log_survival
            return np.exp(origin + loc + scale**2 / 2 + tilted - law(part).log_survival)

        caps = values = rows.caps and tuple(map(moved, rows.caps))
        if rows.caps and self.exponentiate:
            values = tuple(map(np.exp, rows.caps))
        return _quantity(self.which, law, mean, ends, caps, values, index)

    def gradient(self, rows: Regressors) -> Array:
        """The (size, rows) derivative of each prediction in the working parameters."""
        parameterization = self.parameterization
        working_params, inner = parameterization.to_logs(self.working_params)
        loc, scale = parameterization.indices(self.working_params, rows)
        # Measured from the location, so that a large one does not swamp the steps.
        origin = np.nanmean(loc) if rows.support.soft else loc

        def slope(
            shift: float = 0, stretch: float = 0, push: float = 0, move: Values = 0
        ) -> Array:
            if self.which == "linear" and not self.exponentiate:
                return shift * scale + 0 * loc
            with np.errstate(invalid="ignore"):
                up, down = (
                    self._at(
                        working_params + h * move,
                        rows,
                        loc - origin + h * shift * scale,
                        scale * np.exp(h * stretch),
                        h * push,
                        origin,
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
        if parameterization.k_select:
            parts.append(slope(push=1) * rows.select_design)
        return inner.T @ np.vstack(parts)

    def standard_error(self, rows: Regressors, cov: Array) -> Array:
        """By the delta method."""
        gradient = self.gradient(rows)
        return np.sqrt(np.maximum(np.einsum("in,in->n", cov @ gradient, gradient), 0))

    def confidence_interval(
        self, rows: Regressors, value: Array, error: Array, quantile: float
    ) -> Array:
        """Wald intervals on a scale that keeps them within the possible values."""
        reach = quantile * error * np.array([[-1], [1]])
        with np.errstate(all="ignore"):
            if self.which == "var" or self.exponentiate:
                return (value * np.exp(reach / value)).T
            if self.which == "prob":
                odds = special.logit(value) + reach / (value * (1 - value))
                return np.where(value * (1 - value) > 0, special.expit(odds), value).T
        if self.which != "linear":
            ends = rows.uncensored().support.ends()
            return np.clip(value + reach, ends[0][0], ends[-1][1]).T
        return (value + reach).T

    def prediction_interval(
        self, rows: Regressors, cov: Array, nobs: float, alpha: float
    ) -> Array:
        """Where a new response falls: any ("linear"), or one that survives ("mean").

        The tails are thinned by as much as the errors of the prediction and of sigma
        would widen a normal interval. Without truncation this is OLS's t interval.
        """
        parameterization = self.parameterization
        seen = rows if self.which == "mean" else replace(rows, support=Support())
        distribution = parameterization.distribution(self.working_params, seen)
        quantile = special.ndtri(alpha / 2)
        if parameterization.k_scale:
            # Maximum likelihood divides the squared residuals by n, not by n - k.
            df = max(nobs - parameterization.k_location - (parameterization.k_scale - 1), 1)
            quantile = special.stdtrit(df, alpha / 2) * np.sqrt(nobs / df)
        with np.errstate(all="ignore"):
            variance = np.nan_to_num(distribution.var(), nan=np.inf)
            widening = np.sqrt(1 + self.standard_error(rows, cov) ** 2 / variance)
        tail = np.maximum(special.ndtr(quantile * widening), 1e-15)
        found = distribution.ppf(np.array([tail, 1 - tail]))
        return (np.clip(found, *rows.caps) if rows.caps and self.which == "mean" else found).T
