"""The models from which the robust fit fills in the unseen rows.

With u the standardised OLS fitted value, the *flexible* model adds ``g * (u**2 - 1)`` to the
mean, lets log sigma move with u and the regressors, and has sinh-arcsinh errors. Normal
priors hold each addition near zero. The *heteroskedastic* model adds only the terms of sigma.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.newton import Solution, maximize
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization, Prior
from truncmodels.likelihood.sample import Regressors, Sample


@dataclass(frozen=True)
class Shrinkage:
    """Prior deviations, chosen on real regressions by ``tests/benchmarks/robust.py``.

    Attributes
    ----------
    coefficient : float
        Of each whitened coefficient about OLS, in residual deviations.
    variance_by_fit, variance_by_regressors : float
        Of the slope of log sigma in u, and of the length of its slopes in the regressors.
    most_rows : float
        The likelihood counts as at most this many rows. In a larger sample the model's own
        misfit outweighs the noise.
    """

    coefficient: float = 0.12
    log_sigma: float = 0.5
    curvature: float = 0.1
    variance_by_fit: float = 0.15
    variance_by_regressors: float = 0.12
    skew: float = 0.3
    log_tail_weight: float = 0.15
    most_rows: float = 300.0


SHRINKAGE = Shrinkage()
# Beyond this many deviations u is clipped, so that a few rows cannot decide the extra terms.
_CLIP = 2.5
# With more regressors than this, log sigma moves with u alone.
_MOST_VARIANCE_TERMS = 30
_PILOT_ROWS = 4000
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class AddedTerms:
    """Makes the regressors of the flexible model from those of any rows.

    Attributes
    ----------
    origin, unit
        The OLS fit, as in ``Parameterization``.
    axes : ndarray
        The matrix that takes a whitened design to the one that the model was fitted on.
    means : ndarray
        The means of that design.
    direction, mean_square : ndarray and float
        What makes u of the centred design, and the mean of its square.
    """

    origin: Array
    unit: float
    axes: Array
    means: Array
    direction: Array
    mean_square: float

    @classmethod
    def of(cls, sample: Sample, normal: Parameterization) -> AddedTerms:
        """The terms that are standardised on a sample."""
        design = sample.regressors.design
        weights = sample.full_weights() / sample.full_weights().sum()
        means = design @ weights
        fitted = normal.origin @ design - normal.origin @ means
        deviation = np.sqrt(weights @ fitted**2)
        scale = 1 / deviation if deviation > 1e-9 * normal.unit else 0.0
        mean_square = weights @ np.clip(scale * fitted, -_CLIP, _CLIP) ** 2
        return cls(
            normal.origin,
            normal.unit,
            np.eye(len(design)),
            means,
            scale * normal.origin,
            float(mean_square),
        )

    def __call__(self, rows: Regressors) -> Regressors:
        k, n = rows.design.shape
        design, scale = np.empty((k + 1, n)), np.ones((2 + k * (k <= _MOST_VARIANCE_TERMS), n))
        np.matmul(self.axes, rows.design, out=design[:k])
        u = np.clip(self.direction @ design[:k] - self.direction @ self.means, -_CLIP, _CLIP)
        design[k], scale[1], others = u * u - self.mean_square, u, len(scale) - 2
        np.subtract(design[:others], self.means[:others, None], out=scale[2:])
        return replace(rows, design=design, scale_design=scale)

    def parameterization(self, k: int = 0, dist: str = "shash") -> Parameterization:
        """Of the flexible model, or of one with only the first ``k`` regressors."""
        own = len(self.origin)
        k, m = k or own + 1, 2 + own * (own <= _MOST_VARIANCE_TERMS)
        location, scale = (Basis(np.zeros(j), np.zeros(j), np.eye(j)) for j in (k, m))
        origin, scale_origin = (
            np.pad(self.origin, (0, k - own)),
            np.log(self.unit) * np.eye(m)[0],
        )
        return Parameterization(
            ErrorModel(dist), location, origin, self.unit, False, scale, scale_origin
        )


@dataclass(frozen=True)
class WorkingModel:
    """The model that a robust fit trusts most, written as a case of the flexible one."""

    terms: AddedTerms
    working_params: Array
    cov: Array


class WorkingModels:
    """The two models for one sample, on the axes of its normal model."""

    def __init__(
        self, sample: Sample, normal: Parameterization, shrinkage: Shrinkage = SHRINKAGE
    ) -> None:
        self.sample, self.normal, self.shrinkage = sample, normal, shrinkage
        self.terms = AddedTerms.of(sample, normal)
        self._wide = self.terms(sample.regressors)
        others = len(self._wide.designs["scale"]) - 2
        each_other = shrinkage.variance_by_regressors / np.sqrt(max(others - 1, 1))
        self._variance_deviations = [shrinkage.variance_by_fit] + [each_other] * others

    def _objective(
        self, design: Array, dist: str, deviations: list[float], strength: float
    ) -> Objective:
        prior = Prior(np.zeros(len(deviations)), strength / np.square(deviations))
        parameterization = replace(self.terms.parameterization(len(design), dist), prior=prior)
        rows = replace(self._wide, design=design)
        return Objective(replace(self.sample, regressors=rows), parameterization)

    def heteroskedastic(self) -> Objective:
        """Normal errors whose log sigma is linear, with the coefficients left free."""
        free = [np.inf] * (self.normal.k_location + 1)
        return self._objective(
            self.sample.regressors.design, "normal", free + self._variance_deviations, 1.0
        )

    def flexible(self, shrunk: bool = True) -> Objective:
        """The widest model. Unless ``shrunk``, only the additions have priors."""
        s = self.shrinkage
        coefficient, log_sigma = (s.coefficient, s.log_sigma) if shrunk else (np.inf, np.inf)
        deviations = [coefficient] * self.normal.k_location + [s.curvature, log_sigma]
        deviations += [*self._variance_deviations, s.skew, s.log_tail_weight]
        strength = 1 + shrunk * self.sample.nobs / s.most_rows
        return self._objective(self._wide.design, "shash", deviations, strength)

    def as_flexible(self, heteroskedastic: Array) -> Array:
        """The flexible model's working parameters for the same fit."""
        return np.append(np.insert(heteroskedastic, self.normal.k_location, 0.0), [0.0, 0.0])


def posterior_mode(objective: Objective, start: Array, tolerance: float = 0.0) -> Solution:
    """The maximum with the prior. A large sample starts from that of some of its rows."""
    sample, prior = objective.sample, objective.parameterization.prior
    tolerance = tolerance or _TOLERANCE * sample.nobs
    if len(sample) > 4 * _PILOT_ROWS and prior is not None:
        pilot = sample.take(slice(None, None, 8))
        share = pilot.full_weights().sum() / sample.full_weights().sum()
        parameterization = replace(
            objective.parameterization, prior=prior._replace(precision=share * prior.precision)
        )
        start = posterior_mode(Objective(pilot, parameterization), start, 10.0).working_stack[0]
    return maximize(objective, start[None], tolerance=tolerance, maxiter=50)


def log_bayes_factor(objective: Objective, working_params: Array, added: Array) -> float:
    """The evidence that the ``added`` parameters are not zero, from the score where they are.

    ``working_params`` is the maximum over the others. The likelihood is taken to be quadratic.
    """
    _, (score,), (information,) = objective.evaluate(working_params[None])
    if not np.isfinite(information).all() or objective.parameterization.prior is None:
        return np.inf
    deviations = objective.parameterization.prior.precision[added] ** -0.5
    rest = np.delete(np.arange(len(working_params)), added)
    absorbed = information[np.ix_(added, rest)] @ np.linalg.pinv(
        information[np.ix_(rest, rest)], hermitian=True
    )
    efficient = information[np.ix_(added, added)] - absorbed @ information[np.ix_(rest, added)]
    values, vectors = np.linalg.eigh(efficient * np.outer(deviations, deviations))
    # In these units the prior's own information is 1, and the data can only add to it.
    values = np.maximum(values, 1)
    pull = (deviations * score[added]) @ vectors
    return float(np.sum(pull**2 / values - np.log(values)) / 2)
