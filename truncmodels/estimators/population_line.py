"""The line that OLS would give on the whole population, without assuming normal errors.

Three models of growing width fill in the unseen rows: normal, heteroskedastic and flexible.
Their lines are averaged by how strongly the data calls for each. See docs/method.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, Refitter
from truncmodels.estimators.completion import Completed, complete
from truncmodels.estimators.maximum_likelihood import LikelihoodRefitter, maximum_likelihood
from truncmodels.estimators.newton import Status
from truncmodels.estimators.working_models import (
    WorkingModel,
    WorkingModels,
    log_bayes_factor,
    posterior_mode,
)
from truncmodels.likelihood.objective import Objective

# The log prior odds of the heteroskedastic model against the normal one.
_HETEROSKEDASTIC_ODDS = -1.0

# The log odds of the flexible model are this share of its log Bayes factor, and a term for
# noise: shrinkage helps any fit whose line has a standard error beyond about ``_NOISY``
# residual deviations, even if its model is right.
_FLEXIBLE_EVIDENCE = 0.75

_NOISY = 0.25

_NOISE_POWER = 3.5

# A model with less weight than this is not fitted.
_NEGLIGIBLE = 1e-3
_SCREEN_ROWS = 12_000

# The flexible model's priors hold its line short of the truth, so its move from OLS is
# lengthened by this factor. ``tests/benchmarks/robust.py --only calibration`` tests it.
_STRETCH = 1.25


class WorkingFit(NamedTuple):
    """One of the models at its maximum, with its weight and the factor on its correction."""

    weight: float
    objective: Objective
    working_params: Array
    information: Array
    stretch: float = 1.0


class PopulationLine:
    """The working models of a sample, from its ``normal`` likelihood.

    If the rows are only a ``fraction`` of a sample, the models are weighed for the whole.
    """

    def __init__(
        self,
        normal: Objective,
        rng: np.random.Generator | None = None,
        fraction: float = 1.0,
        start: Array | None = None,
    ) -> None:
        self._fraction, self._rng, self._start = fraction, rng, start
        self._normal, self._back = _whitened_by_weight(normal)
        if start is not None:
            k = len(self._back)
            self._start = np.append(np.linalg.solve(self._back, start[:k]), start[k:])
        sample, parameterization = self._normal.sample, self._normal.parameterization
        if parameterization.soft and self._normal_fit.converged:
            # The wider models take the soft ends as the normal model found them.
            soft = parameterization.support(
                self._normal_fit.working_params, sample.regressors
            ).soft
            sample = sample.within(replace(sample.support, soft=soft))
        self._models = WorkingModels(sample, parameterization)

    @cached_property
    def _normal_fit(self) -> Estimate:
        return maximum_likelihood(self._normal, rng=self._rng, start=self._start)

    @property
    def misfit(self) -> float:
        """The log evidence that the wider models have against the normal one."""
        return self._narrow_fits[1]

    def _flexible_prevails(self) -> bool:
        """Whether a part of a large sample already leaves the other models no weight."""
        sample = self._normal.sample
        if (every := len(sample) // _SCREEN_ROWS) < 4 or self._normal.share:
            return False
        part = replace(self._normal, sample=sample.take(slice(None, None, every)))
        fits, _ = PopulationLine(part, fraction=1 / every)._narrow_fits
        return bool(fits) and sum(fit.weight for fit in fits) < _NEGLIGIBLE**2

    @cached_property
    def fits(self) -> list[WorkingFit]:
        """Those that have any weight."""
        fits = [] if self._flexible_prevails() else list(self._narrow_fits[0])
        if (weight := 1 - sum(fit.weight for fit in fits)) > _NEGLIGIBLE:
            widest = self._models.flexible()
            mode = posterior_mode(widest, np.zeros(widest.parameterization.size))
            fits.append(
                WorkingFit(weight, widest, mode.working_stack[0], mode.information[0], _STRETCH)
            )
        return [fit for fit in fits if fit.weight > _NEGLIGIBLE]

    @cached_property
    def _narrow_fits(self) -> tuple[list[WorkingFit], float]:
        """The normal and heteroskedastic fits if they have maxima, and the ``misfit``."""
        normal, parameterization = self._normal_fit, self._normal.parameterization
        if normal.refitter is None:
            return [], np.inf
        only = WorkingFit(1.0, self._normal, normal.working_params, normal.refitter.information)
        if self._normal.share:
            return [only], 0.0  # Wider models were no more accurate once the share is known.
        wider, k = self._models.heteroskedastic(), parameterization.k_model
        start = np.zeros(wider.parameterization.size)
        start[:k] = parameterization.to_logs(normal.working_params)[0][:k]
        added = np.arange(parameterization.k_location + 1, len(start))
        evidence = log_bayes_factor(wider, start, added)
        odds = evidence + _HETEROSKEDASTIC_ODDS
        mode = posterior_mode(wider, start)
        if mode.status[0] != Status.CONVERGED:
            return [], np.inf
        at, information = mode.working_stack[0], mode.information[0]
        flexible, weight = _flexible_weight(self._models, at, information / self._fraction)
        weights = (1 - weight) * special.expit([-odds, odds])
        return [
            only._replace(weight=weights[0]),
            WorkingFit(weights[1], wider, at, information),
        ], max(evidence, 0) + max(flexible, 0)

    def line(self, with_influence: bool = True) -> Completed:
        """The weighted average of the lines that the models fill in."""
        sample, parameterization = self._normal.sample, self._normal.parameterization
        fits = self.fits if sample.support.truncates else []
        line, seen = np.zeros(parameterization.k_location), 0.0 if fits else 1.0
        influence, total, of_ols = None, sum(fit.weight for fit in fits), 1.0
        for weight, model, at, information, stretch in fits:
            own = complete(sample, model, at, information if with_influence else None)
            factor, part = weight / total * stretch, own.influence
            line += factor * own.coefficients
            seen += weight / total * own.seen
            of_ols -= factor
            part *= factor  # In place, since each is as large as the design.
            influence = part if influence is None else np.add(influence, part, out=influence)
            del own, part
        if not with_influence:
            return Completed(self._back @ line, np.zeros((len(line), 1)), seen)
        design = sample.regressors.design
        influence = np.zeros_like(design) if influence is None else influence
        residuals = sample.response - parameterization.ols_fitted(sample.regressors)
        residuals *= of_ols / parameterization.unit / sample.full_weights().sum()
        for b in sample.blocks():
            influence[:, b] = self._back @ (influence[:, b] + design[:, b] * residuals[b])
        return Completed(self._back @ line, influence, seen)

    def working_model(self, sandwich: Callable[[Refitter], Array]) -> WorkingModel:
        """The fit with most weight, and its covariance by the ``sandwich`` of a refitter."""
        _, objective, at, information, _ = max(self.fits, key=lambda fit: fit.weight)
        own, terms = objective.parameterization, replace(self._models.terms, axes=self._back.T)
        wide, (in_logs, jacobian) = terms.parameterization(), own.to_logs(at)
        places = np.r_[
            : own.k_location,
            wide.k_location + np.arange(own.k_scale),
            wide.size - len(own.errors.free_shapes) : wide.size,
        ]
        embedding = np.eye(wide.size)[:, places]
        jacobian = embedding @ jacobian[: own.k_model]
        cov = sandwich(LikelihoodRefitter(objective, at, information))
        return WorkingModel(
            terms, embedding @ in_logs[: own.k_model], jacobian @ cov @ jacobian.T
        )


def _whitened_by_weight(normal: Objective) -> tuple[Objective, Array]:
    """The model on axes that count each row by its weight, and the map back from them.

    The priors and the uncertainty are the same in every direction, so the axes matter.
    """
    sample, parameterization = normal.sample, normal.parameterization
    if sample.weights is None and sample.orthonormal:
        return normal, np.eye(parameterization.k_location)
    back = np.linalg.cholesky(sample.inverse_gram())
    rows = replace(sample.regressors, design=back.T @ sample.regressors.design)
    moved = replace(parameterization, origin=np.linalg.solve(back, parameterization.origin))
    return replace(
        normal, sample=replace(sample, regressors=rows), parameterization=moved
    ), back


def _flexible_weight(
    models: WorkingModels, heteroskedastic: Array, information: Array
) -> tuple[float, float]:
    """The flexible model's log Bayes factor, and its weight."""
    k = models.normal.k_location
    working_params = models.as_flexible(heteroskedastic)
    added = np.array([k, len(working_params) - 2, len(working_params) - 1])
    evidence = log_bayes_factor(models.flexible(shrunk=False), working_params, added)
    noise = np.trace(np.linalg.inv(information)[:k, :k])
    odds = _FLEXIBLE_EVIDENCE * evidence + _NOISE_POWER * np.log(noise / _NOISY**2)
    return evidence, float(special.expit(odds))
