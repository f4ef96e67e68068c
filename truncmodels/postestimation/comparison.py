"""One sample's coefficients under every method, to see which conclusions survive."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array, no_progress
from truncmodels.covariance.influence import of_rows
from truncmodels.covariance.matrix import CovarianceOptions, covariance
from truncmodels.covariance.parallel import single_blas_thread
from truncmodels.covariance.resampling import stream
from truncmodels.estimators.base import Estimate, Estimator, Problem
from truncmodels.estimators.inference import PLAIN, Inference
from truncmodels.estimators.methods import METHODS
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch, Support
from truncmodels.likelihood.survival_set import WHOLE_LINE

# The trimmed estimators need the bootstrap. This many replicates give errors to about 7%.
_REPS = 99
_SLOPES_ONLY = ("qme", "lt")
_NEWTON, _ROBUST = (METHODS[name](name, {}) for name in ("newton", "robust"))


class Coefficients(NamedTuple):
    """Those of a refit, with their standard errors; NaN if it has no estimate."""

    values: Array
    errors: Array
    inference: Inference = PLAIN

    @classmethod
    def of(cls, estimate: Estimate, options: CovarianceOptions) -> Coefficients:
        """With the covariance that is asked for."""
        own = estimate.parameterization
        k = own.k_location
        if not estimate.converged:
            return cls(np.full(k, np.nan), np.full(k, np.nan))
        cov = covariance(estimate, options, 0, 1, no_progress)
        values = own.to_params(estimate.working_params)
        return cls(values[:k], np.sqrt(np.diag(cov.matrix))[:k], cov.inference)

    def table(self, quantile: float) -> Array:
        """A row for each: the value, its error, and the two ends of its interval."""
        interval = self.inference.interval(self.values, self.errors, quantile)
        return np.column_stack([self.values, self.errors, interval])


def under_each_method(
    sample: Sample, basis: Basis, learned: LearnedSet, groups: Array | None
) -> Iterator[tuple[str, Coefficients]]:
    """Each method's name and coefficients, with robust standard errors."""
    learned = replace(learned, set_aside=None)
    yield from _under_each_distribution(sample, basis, learned, groups)
    if not sample.support.curve and all(
        len(part.survival_set) == 1 for part in learned.parts()
    ):
        sharp = learned.sharpened(sample) if learned.soft else learned
        kept = sharp.kept(len(sample))
        rows, clusters = sample, groups
        if kept is not None:
            rows = sample.take(kept)
            clusters = of_rows(groups, kept)
        for method in ("stls", *_SLOPES_ONLY):
            found = _fit(METHODS[method](method, {}), "normal", rows, basis, sharp, clusters)
            for part in found[:2]:
                part[(basis.constant != 0) & (method in _SLOPES_ONLY)] = np.nan
            yield method, found
    yield "robust", _fit(_ROBUST, "normal", sample, basis, learned, groups)


def under_each_censored_method(
    sample: Sample,
    basis: Basis,
    learned: LearnedSet,
    groups: Array | None,
    estimators: Iterable[Estimator],
) -> Iterator[tuple[str, Coefficients]]:
    """The same for a censored sample, with those ``estimators`` that need no distribution."""
    learned = replace(learned, set_aside=None)
    yield from _under_each_distribution(sample, basis, learned, groups)
    for estimator in estimators:
        yield estimator.name, _fit(estimator, "normal", sample, basis, learned, groups)


def _under_each_distribution(
    sample: Sample, basis: Basis, learned: LearnedSet, groups: Array | None
) -> Iterator[tuple[str, Coefficients]]:
    rows = replace(sample.regressors, support=Support(), caps=None)
    as_recorded = replace(sample, regressors=rows, bounds=None)
    # With nothing cut, the robust fit is OLS.
    yield "OLS", _fit(_ROBUST, "normal", as_recorded, basis, LearnedSet(WHOLE_LINE), groups)
    for dist in ("normal", "logistic", "t", "shash"):
        yield dist, _fit(_NEWTON, dist, sample, basis, learned, groups)


def _robust_options(estimator: Estimator, groups: Array | None) -> CovarianceOptions:
    """The sandwich if the method has one, and else the bootstrap if the clusters allow it."""
    cov_type = "HC1" if groups is None else "cluster"
    if cov_type not in estimator.cov_types:
        cov_type = "bootstrap" if groups is None or groups.ndim == 1 else "none"
    return CovarianceOptions(cov_type, _REPS, groups=groups)


def _fit(
    estimator: Estimator,
    dist: str,
    sample: Sample,
    basis: Basis,
    learned: LearnedSet,
    groups: Array | None,
) -> Coefficients:
    options = _robust_options(estimator, groups)
    sample = replace(
        sample, regressors=replace(sample.regressors, scale_design=None, sigma=None)
    )
    with single_blas_thread():
        parameterization = Parameterization.around_ols(sample, ErrorModel(dist), basis)
        estimate = estimator.fit(
            Problem(sample, parameterization, SetSearch(), stream(0, 0, 0)), learned
        )
        return Coefficients.of(estimate, options)
