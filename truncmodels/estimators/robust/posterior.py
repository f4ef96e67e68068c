"""The flexible model's posterior: its priors, how far the rows count, and what stays in doubt.

One number steers it all: the ``chance`` that the errors are not normal. Near 0 the priors allow
no other shape and leave the line free, so the fit is the default one. Near 1 they allow other
shapes and hold the line near OLS, and no sample counts for more than a few hundred rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.estimators.optimisers.newton import maximize
from truncmodels.estimators.robust.flexible_model import (
    FlexibleLikelihood,
    added_terms,
    log_bayes_factor,
    whitened_by_weight,
)
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization, Prior
from truncmodels.likelihood.sample import Sample


@dataclass(frozen=True)
class Priors:
    """Normal deviations if the errors are not normal; lengths are in OLS deviations.

    ``python -m tests.benchmarks.robust --only calibration`` tests each.

    Attributes
    ----------
    coefficient, log_sigma : float
        Of each whitened coefficient and of log sigma, about OLS.
    variance_by_fit, variance_by_regressors : float
        Of the slope of log sigma in u, and of the length of its slopes in the regressors.
    unseen_mean, unseen_log_sigma : float
        Of how far the unseen rows' mean and log sigma are from the model's.
    most_rows : float
        What the largest sample counts as, since the model's own error then outweighs the noise.
    per_signal : float
        That number is divided by one plus this multiple of the OLS line's variance. A tight
        regression has less noise, while the model's error grows with the signal.
    trusted_error : float
        Normal errors are trusted only if they give log sigma a smaller standard error.
    """

    coefficient: float = 0.45
    log_sigma: float = 0.2
    curvature: float = 0.1
    variance_by_fit: float = 0.2
    variance_by_regressors: float = 0.12
    skew: float = 0.3
    log_tail_weight: float = 0.15
    unseen_mean: float = 0.4
    unseen_log_sigma: float = 0.6
    most_rows: float = 720.0
    per_signal: float = 3.0
    trusted_error: float = 0.08


PRIORS = Priors()
# The prior chance of other errors is this where normal ones are trusted, and rises to 1 with
# this power of the standard error.
_LEAST_CHANCE, _POWER = 0.02, 10
# With normal errors the line's priors are this many times wider. They still give it a maximum.
_WIDEST = 30.0
# Without normal errors, no row stands for more than this many.
COPIES = 20.0
# If the chance times the rows is less than this, other shapes cannot move the normal fit.
_NEGLIGIBLE_ROWS = 1.0
#: With a smaller chance than this, the errors look normal and are well pinned down.
TRUSTED_CHANCE = 0.05
# That of a leak's log odds, where it has no other.
_LEAK_DEVIATION = 2.0
# A much larger sample is fitted on this many rows, once those show that it is not normal.
_ROWS = 10_000


class Posterior:
    """For the ``normal`` likelihood of a sample whose design is whitened.

    Some rows of a large sample stand for all, once the ``chance`` is known to be ``enough``.
    """

    def __init__(self, normal: Objective, enough: float = 0.99) -> None:
        self.normal, self._priors = normal, PRIORS
        self.terms = added_terms(normal)
        self._wide = self.terms.parameterization().estimating(normal.parameterization.soft)
        k, p = normal.parameterization.k_location, self._priors
        if normal.parameterization.errors.known_scale:
            p = self._priors = replace(p, log_sigma=1e-4, unseen_log_sigma=0.0)
        others = self._wide.k_scale - 2
        self._deviations = np.r_[
            [p.coefficient] * k,
            [p.curvature, p.log_sigma, p.variance_by_fit],
            [p.variance_by_regressors / np.sqrt(max(others - 1, 1))] * others,
            [p.skew, p.log_tail_weight],
        ]
        #: The positions of the normal model's parameters, and of the added ones.
        self._own = np.r_[:k, k + 1, self._wide.k_model : self._wide.size]
        self._added = np.delete(np.arange(self._wide.size), self._own)
        self.sample = _some_rows(normal.sample, normal.parameterization)
        self._weigh(self._wide.start())
        if self.is_partial and self.chance < enough:
            some, self.sample = self.sample, normal.sample
            self._weigh(self._start)
            self.sample = normal.sample if self.chance < enough else some

    @property
    def is_partial(self) -> bool:
        """Whether the model is fitted on only some of the rows."""
        return len(self.sample) < len(self.normal.sample)

    def _prior(self, of_line: float, of_shape: float, strength: float) -> Prior:
        """With the variances of the line's and of the added parameters multiplied."""
        wide = self._wide
        multiples = np.full(wide.k_model, of_line)
        multiples[self._added] = of_shape
        soft = np.zeros(0) if wide.prior is None else wide.prior.precision[wide.k_model :]
        precision = strength / (multiples * self._deviations**2)
        return Prior(
            wide.start(), np.r_[precision, np.maximum(strength * soft, _LEAK_DEVIATION**-2)]
        )

    def _flexible(self, prior: Prior) -> Objective:
        own = replace(self._wide, prior=prior)
        return FlexibleLikelihood(self.sample, own, terms=self.terms)

    def _weigh(self, start: Array) -> None:
        """Fit normal errors, and find the ``evidence`` against them and the ``chance``."""
        prior, own = self._prior(_WIDEST**2, 1, 1), self._own
        plain = self.normal.parameterization
        narrow = replace(
            self.terms.parameterization(plain.k_location, "normal"),
            scale_basis=None,
            scale_origin=None,
            soft=plain.soft,
            prior=Prior(prior.mean[own], prior.precision[own]),
        )
        fit = maximize(Objective(self.sample, narrow), start[None, own], tolerance=0.05)
        self._start = self._wide.start()
        self._start[own] = fit.working_stack[0]
        there = self._flexible(prior).evaluate(self._start[None])
        self._information = there.information[0] - np.diag(prior.precision)
        self.evidence = log_bayes_factor(there, prior, self._added)
        variance = np.linalg.inv(_at_least(fit.information[0], prior.precision[own]))
        error = np.sqrt(np.diag(variance))[plain.k_location] / self._priors.trusted_error
        odds = np.logaddexp(special.logit(_LEAST_CHANCE), _POWER * np.log(error))
        self.chance = max(float(special.expit(odds + self.evidence / 2)), 1e-9)

    @property
    def most_copies(self) -> float:
        """How many rows of the population one seen row may stand for."""
        return COPIES / (self.chance + _LEAST_CHANCE / 4)

    @cached_property
    def tempering(self) -> float:
        """What the log-likelihood of the fitted rows is divided by."""
        whole, terms, priors = self.normal.sample.nobs, self.terms, self._priors
        signal = max(terms.origin @ terms.origin - (terms.origin @ terms.means) ** 2, 0)
        most = priors.most_rows / (1 + priors.per_signal * signal / terms.unit**2)
        return (1 + self.chance * whole / most) * self.sample.nobs / whole

    @cached_property
    def _final_prior(self) -> Prior:
        return self._prior(1 / (self.chance + _WIDEST**-2), self.chance, self.tempering)

    @cached_property
    def model(self) -> Objective:
        """The log posterior, multiplied by the ``tempering``."""
        return self._flexible(self._final_prior)

    @cached_property
    def mode(self) -> tuple[Array, Array]:
        """The working parameters at the maximum, and the information there."""
        precision = self._final_prior.precision
        if self.chance * len(self.sample) < _NEGLIGIBLE_ROWS:
            return self._start, _at_least(self._information + np.diag(precision), precision)
        start = self._start if self.chance < 0.5 else self._wide.start()
        fit = maximize(self.model, start[None], tolerance=1e-3 * self.tempering, maxiter=50)
        return fit.working_stack[0], _at_least(fit.information[0], precision)

    @cached_property
    def doubt(self) -> Array:
        """The posterior covariance, less the part that the rows' influence accounts for."""
        inverse = np.linalg.inv(self.mode[1])
        if self.is_partial:
            return (self.tempering + 1) * inverse
        return (self.tempering - 1) * inverse + (
            inverse * self._final_prior.precision
        ) @ inverse

    @cached_property
    def discrepancy(self) -> Array:
        """The covariance of how the unseen rows' parameters differ from the fitted ones."""
        moves, k = np.zeros((2, self._wide.size)), len(self.terms.means)
        moves[0, :k] = self._priors.unseen_mean * self.terms.means
        moves[1, k + 1] = self._priors.unseen_log_sigma
        return self.chance * moves.T @ moves


def trusts_normal(normal: Objective) -> bool:
    """Whether the default fit of any sample can be reported without the robust one."""
    return Posterior(whitened_by_weight(normal)[0], TRUSTED_CHANCE).chance < TRUSTED_CHANCE


def _at_least(information: Array, precision: Array) -> Array:
    """An information that is nowhere below the prior's, since rows can only add to it."""
    units = np.sqrt(np.outer(precision, precision))
    values, vectors = np.linalg.eigh(np.nan_to_num(information / units))
    return (vectors * np.maximum(values, 1)) @ vectors.T * units


def _some_rows(sample: Sample, normal: Parameterization) -> Sample:
    """Even steps through the responses, so that the order of the rows does not matter."""
    if (step := len(sample) // _ROWS) < 3:
        return sample
    order = np.argsort(sample.response + 1e-6 * normal.ols_fitted(sample.regressors))
    return sample.take(order[step // 2 :: step])
