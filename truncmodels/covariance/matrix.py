"""The covariance of a fit, from its rows' influence or from refits.

That of the replicates is taken in the working parameters. Near a sample with no maximum, beta
has no finite variance, while beta / sigma**2 stays close to normal.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from truncmodels._typing import Array, ProgressCallback
from truncmodels.covariance import replicates as refits
from truncmodels.covariance.influence import (
    cluster_count,
    clustered_products,
    outer_product,
    unit_scores,
)
from truncmodels.covariance.resampling import Resampler, stream
from truncmodels.estimators.base import LOST_CATEGORY, NO_MAXIMUM, USABLE, Estimate, Refitter
from truncmodels.estimators.inference import PLAIN, Inference

# With fewer usable replicates than this, and than half of those drawn, the sandwich
# is the better estimate.
_FEWEST_REPLICATES = 50


@dataclass(frozen=True)
class CovarianceOptions:
    """A covariance as asked for.

    ``groups`` holds codes 0, 1, ... for the rows; for two-way clusters, two rows of them.
    """

    cov_type: str
    reps: int = 499
    kind: str = "pairs"
    groups: Array | None = None
    use_correction: bool | None = None

    @property
    def clusters(self) -> int:
        """The number of clusters; 0 without any."""
        return cluster_count(self.groups)


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix and how it was obtained.

    Attributes
    ----------
    root : ndarray
        A matrix with ``root @ root.T == matrix``. It keeps the digits that ``matrix`` loses
        when a regressor lies far from zero.
    draws : ndarray, optional
        The bootstrap replicates; NaN for those without an estimate.
    reps, no_maximum, lost_category : int
        The number of refits, and of those that gave no estimate.
    used_sandwich : bool
        Too few refits gave an estimate, so the matrix is the sandwich.
    inference : Inference
        What makes intervals and tests of the matrix.
    two_way, indefinite : bool
        Whether the clusters are two-way, and whether that gave some combination of the
        parameters a negative variance. The ``root`` has such a variance set to zero.
    """

    cov_type: str
    matrix: Array
    root: Array
    kind: str = ""
    clusters: int = 0
    draws: Array | None = None
    reps: int = 0
    no_maximum: int = 0
    lost_category: int = 0
    one_step: bool = False
    used_sandwich: bool = False
    inference: Inference = PLAIN
    two_way: bool = False
    indefinite: bool = False

    @property
    def is_known(self) -> bool:
        """Whether there are standard errors."""
        return bool(np.isfinite(self.matrix).all())


def _sandwich(refitter: Refitter, options: CovarianceOptions) -> Array:
    if refitter.information is None:
        return np.full((len(refitter.working_params),) * 2, np.nan)
    bread = np.linalg.inv(refitter.information)
    sample = refitter.sample
    factor: Callable[[int], float] = _cluster_factor
    if options.use_correction is not None:
        factor = partial(_statsmodels_factor, refitter, options.use_correction)
    meat = clustered_products(
        sample, lambda: map(refitter.row_scores, sample.blocks()), options.groups, factor
    )
    return bread @ meat @ bread


def sandwich(refitter: Refitter, groups: Array | None) -> Array:
    """The robust covariance of the working parameters, with any unseen variance."""
    bread = np.linalg.inv(refitter.information)
    unseen = 0 if refitter.unseen_variance is None else bread @ refitter.unseen_variance @ bread
    return _sandwich(refitter, CovarianceOptions("HC0", groups=groups)) + unseen


def _cluster_factor(clusters: int) -> float:
    return clusters / (clusters - 1) if clusters else 1.0


def _statsmodels_factor(refitter: Refitter, use_correction: bool, clusters: int) -> float:
    """It counts the coefficients of each equation for a mean, as OLS does, and not sigma."""
    if not use_correction:
        return 1.0
    own, nobs = refitter.parameterization, refitter.sample.nobs
    coefficients = own.k_location + sum(map(len, own.others.values()))
    return _cluster_factor(clusters) * (nobs - 1) / (nobs - coefficients)


def _analytic(refitter: Refitter, options: CovarianceOptions) -> Array:
    if options.cov_type == "nonrobust":
        return refitter.model_covariance()
    if options.cov_type == "opg":
        scores = unit_scores(refitter, options.groups)
        unseen = 0 if refitter.unseen_variance is None else refitter.unseen_variance
        return np.linalg.pinv(outer_product(scores) + unseen, hermitian=True)
    nobs = refitter.sample.nobs
    factor = nobs / (nobs - len(refitter.working_params)) if options.cov_type == "HC1" else 1
    return factor * _sandwich(refitter, options)


def matrix_root(matrix: Array) -> Array:
    """A square root of a covariance; NaN if it is not finite."""
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan)
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def _is_indefinite(matrix: Array) -> bool:
    values = np.linalg.eigvalsh(np.nan_to_num(matrix))
    return bool(values[0] < -1e-8 * values[-1])


def covariance(
    estimate: Estimate,
    options: CovarianceOptions,
    entropy: int,
    n_jobs: int | None,
    progress: ProgressCallback,
) -> Covariance:
    """The covariance that was asked for, of the user's parameters.

    It is taken in the working parameters and mapped by the delta method. Near a sample
    with no maximum the user's parameters have no variance, while the natural ones stay
    close to normal.
    """
    parameterization = estimate.parameterization
    if estimate.refitter is None or options.cov_type == "none":
        unknown = np.full((parameterization.size, parameterization.size), np.nan)
        return Covariance(options.cov_type, unknown, unknown)
    sampling = _working_covariance(estimate.refitter, options, entropy, n_jobs, progress)
    added, unseen = estimate.added_cov, estimate.refitter.unseen_variance
    if unseen is not None and options.cov_type not in ("nonrobust", "opg"):
        bread = np.linalg.inv(estimate.refitter.information)
        added = bread @ unseen @ bread + (0 if added is None else added)
    working = sampling.matrix if added is None else sampling.matrix + added
    if sampling.draws is not None and added is not None:
        # Percentile intervals must include the added uncertainty too.
        rng, inference = stream(entropy, 0, 1), estimate.inference
        root = matrix_root(inference.normal_part(added))
        draws = sampling.draws + rng.standard_normal(sampling.draws.shape) @ root.T
        draws = inference.spread(estimate.working_params, draws, rng)
        sampling = replace(sampling, draws=parameterization.within_bound(draws))
    jacobian = parameterization.jacobian(estimate.working_params)
    matrix = jacobian @ working @ jacobian.T
    root = jacobian @ matrix_root(working)
    two_way = options.groups is not None and options.groups.ndim == 2
    if two_way and (np.diag(matrix) <= 0).any():
        matrix = root @ root.T
    return replace(
        sampling,
        matrix=(matrix + matrix.T) / 2,
        root=root,
        two_way=two_way,
        indefinite=two_way and _is_indefinite(working),
        inference=estimate.inference.of(jacobian),
        draws=None if sampling.draws is None else parameterization.to_params(sampling.draws),
    )


def _working_covariance(
    refitter: Refitter,
    options: CovarianceOptions,
    entropy: int,
    n_jobs: int | None,
    progress: ProgressCallback,
) -> Covariance:
    result = Covariance(options.cov_type, np.empty(0), np.empty(0), clusters=options.clusters)
    if options.cov_type not in ("bootstrap", "jackknife"):
        return replace(result, matrix=_analytic(refitter, options))
    sample = refitter.sample
    counts = np.ones(options.reps)
    if options.cov_type == "jackknife":
        drawn, counts = refits.jackknife(refitter, options.groups, n_jobs, progress)
    elif options.kind == "parametric":
        drawn = refits.parametric_bootstrap(refitter, entropy, options.reps, n_jobs, progress)
    else:
        resampler = Resampler(sample, entropy, options.reps, options.groups)
        drawn, one_step = refits.pairs_bootstrap(refitter, resampler, n_jobs, progress)
        result = replace(result, one_step=one_step)
    if options.cov_type == "bootstrap":
        result = replace(result, kind=options.kind, draws=drawn.working_stack)
    result = replace(
        result,
        reps=int(counts.sum()),
        no_maximum=int(counts[drawn.outcomes == NO_MAXIMUM].sum()),
        lost_category=int(counts[drawn.outcomes == LOST_CATEGORY].sum()),
    )
    usable = drawn.outcomes == USABLE
    working_stack, counts = drawn.working_stack[usable], counts[usable]
    if counts.sum() < max(min(_FEWEST_REPLICATES, result.reps / 2), 2):
        return replace(result, matrix=_sandwich(refitter, options), used_sandwich=True)
    factor = _cluster_factor(options.clusters) / (counts.sum() - 1)
    if options.cov_type == "jackknife":
        # The jackknife is defined on the parameters; take those back linearly.
        parameterization = refitter.parameterization
        moves = parameterization.to_params(working_stack) - parameterization.to_params(
            refitter.working_params
        )
        working_stack = np.linalg.solve(
            parameterization.jacobian(refitter.working_params), moves.T
        ).T
        factor = (counts.sum() - 1) / counts.sum()
    working_stack = working_stack - np.average(working_stack, axis=0, weights=counts)
    return replace(result, matrix=factor * (working_stack.T * counts) @ working_stack)


def bootstrap_interval(
    draws: Array, params: Array, alpha: float, acceleration: Array | None = None
) -> Array:
    """Percentile intervals, or BCa ones if there is an acceleration."""
    draws = draws[~np.isnan(draws[:, 0])]
    levels = np.tile([alpha / 2, 1 - alpha / 2], (len(params), 1))
    if acceleration is not None:
        below = np.clip((draws < params).sum(axis=0), 0.5, len(draws) - 0.5)
        bias = special.ndtri(below / len(draws))[:, None]
        z = bias + special.ndtri(levels)
        levels = special.ndtr(bias + z / np.maximum(1 - acceleration[:, None] * z, 1e-9))
    return np.array([np.quantile(column, q) for column, q in zip(draws.T, levels)])
