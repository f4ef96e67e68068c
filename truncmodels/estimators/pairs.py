"""The rows of a panel within their groups, and the pairs of them that an estimator compares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimator
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample

# All pairs would take quadratic time. A row is paired with those that follow it around a
# circle: with as many as keep the pairs near this number, within these bounds.
_PAIRS = 100_000
_FEWEST_LAGS, _MOST_LAGS = 2, 10


class WithinEstimator(Estimator):
    """What the estimators of a model with ``absorb`` share."""

    cov_types = ("bootstrap", "cluster", "jackknife", "none")
    has_likelihood = False
    why_no_other_cov = "clusters errors by group, so cannot"
    remedy = "Raise maxiter."

    def __str__(self) -> str:
        return "absorb"


class Pairs(NamedTuple):
    """The positions of each pair's two rows, and its weight."""

    first: Array
    second: Array
    weights: Array


class Within:
    """A sample less its groups' means, with whitened regressors and no constant.

    Attributes
    ----------
    response : ndarray
        Measured from the pooled OLS line.
    back : ndarray
        From coefficients of ``design`` to those of the sample's regressors.
    totals, pair_weights : ndarray
        For each group, the weight of its rows and of all its pairs.
    """

    def __init__(self, sample: Sample, parameterization: Parameterization) -> None:
        codes = np.asarray(sample.panel)
        self.groups = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
        self.weights = weights = sample.full_weights()
        self.totals = self.by_group(weights)
        own = 1.0 if sample.frequency else self.by_group(weights**2) / self.totals
        self.pair_weights = (self.totals - own) / 2
        self.pooled = parameterization.ols_fitted(sample.regressors)
        self.response = self._demeaned(sample.response - self.pooled)
        basis = parameterization.basis
        slopes = linalg.null_space((basis.root @ basis.constant)[None])
        design = np.array([self._demeaned(x) for x in slopes.T @ sample.regressors.design])
        root = np.linalg.cholesky((design * weights) @ design.T / weights.sum())
        inverse = np.linalg.inv(root)
        self.design, self.back = inverse @ design, slopes @ inverse.T

    def by_group(self, values: Array) -> Array:
        return np.bincount(self.groups, values)

    def _demeaned(self, values: Array) -> Array:
        return values - (self.by_group(self.weights * values) / self.totals)[self.groups]


def choose_pairs(sample: Sample, groups: Array) -> Pairs:
    """Every pair of a small group, and a random share of those of a large one."""
    sizes = np.bincount(groups)
    weights = sample.full_weights()
    lags = int(np.clip(_PAIRS // len(sample), _FEWEST_LAGS, _MOST_LAGS))
    order = np.argsort(groups, kind="stable")
    if sizes.max() > 2 * lags + 1:
        # Sorting before the shuffle makes the pairs independent of the order of the rows.
        order = sample.response.argsort()
        if not np.diff(sample.response[order]).all():
            design = sample.regressors.design.round(8)
            order = np.lexsort((*design, weights, groups, sample.response))
        order = order[np.random.default_rng(0).permutation(len(order))]
        order = order[np.argsort(groups[order], kind="stable")]
    owner = groups[order]
    size, start = sizes[owner], (np.cumsum(sizes) - sizes)[owner]
    place = np.arange(len(order)) - start
    share = (size - 1) / np.clip(size - 1, 1, 2 * lags) / np.bincount(groups, weights)[owner]
    parts = []
    for lag in range(1, lags + 1):
        # Half-way round the circle, each pair would come up twice.
        at = np.flatnonzero((2 * lag < size) | ((2 * lag == size) & (place < lag)))
        first, second = order[at], order[start[at] + (place[at] + lag) % size[at]]
        parts.append((first, second, weights[first] * weights[second] * share[at]))
    if sample.frequency:
        copies = np.flatnonzero(weights > 1)
        among = weights * (weights - 1) / 2 / np.bincount(groups, weights)[groups]
        parts.append((copies, copies, among[copies]))
    return Pairs(*map(np.concatenate, zip(*parts)))
