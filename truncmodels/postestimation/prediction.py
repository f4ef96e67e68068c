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
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.selection import Support
from truncmodels.likelihood.softly_truncated import truncated
from truncmodels.likelihood.survival_set import clipped, inside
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


def survival_probability(objective: Objective, working_params: Array) -> float:
    """Observed over population size, each row standing for 1 / P of the population."""
    sample, parameterization = objective.sample, objective.parameterization
    if not sample.support.truncates:
        return 1.0
    population = 0.0
    with np.errstate(all="ignore"):
        for block in sample.blocks():
            part = sample.take(block)
            log_mass = parameterization.distribution(
                working_params, part.regressors
            ).log_survival
            population += np.exp(-log_mass) @ part.full_weights()
    return float(sample.nobs / population)


def generalized_residuals(objective: Objective, working_params: Array) -> Array:
    """The score of each row's location, times its scale."""
    sample, parameterization = objective.sample, objective.parameterization.in_logs()
    working_params = objective.parameterization.to_logs(working_params)[0]
    terms = Objective(sample, parameterization).block_terms(working_params[None], slice(None))[
        0
    ]
    return (
        terms.score[0][0]
        * parameterization.working_indices(working_params, sample.regressors)[1]
    )


def quantile_residuals(objective: Objective, working_params: Array) -> Array:
    """Normal scores of the fitted distribution function at each response.

    Rows on an outer limit would be infinite; they get the middle of their share.
    """
    y = objective.sample.response
    distribution = objective.parameterization.distribution(
        working_params, objective.sample.regressors
    )
    if (bounds := objective.sample.bounds) is not None:
        # A censored or binned row gets a fixed random place within its share.
        place = np.random.default_rng(0).uniform(1e-9, 1 - 1e-9, len(y))
        ranks = [
            law(bounds[0]) * (1 - place) + law(bounds[1]) * place
            for law in (distribution.cdf, distribution.sf)
        ]
    else:
        ranks = [distribution.cdf(y), distribution.sf(y)]
    below, above = (np.where(tail > 0, tail, np.mean(tail == 0) / 2) for tail in ranks)
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))


def share_admitting(
    objective: Objective, working_params: Array | None, y: Array, limits_only: bool
) -> Array:
    """The share of the population whose own set, or just own limits, holds each ``y``.

    Each row stands for 1 / P of the population, or for itself without ``working_params``.
    """
    sample = objective.sample.take(slice(None, None, 1 + len(objective.sample) // 20_000))
    weights, support = sample.full_weights(), sample.support
    if working_params is not None:
        law = objective.parameterization.distribution(working_params, sample.regressors)
        weights = weights * np.exp(law.log_survival.min() - law.log_survival)
    ends = support.within_limits([(-np.inf, np.inf)]) if limits_only else support.ends()
    shares = [inside(ends, np.full(len(sample), value)) @ weights for value in y.ravel()]
    return np.reshape(shares, y.shape) / weights.sum()
