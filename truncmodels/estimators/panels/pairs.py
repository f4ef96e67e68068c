"""The rows of a panel within their groups, and the pairs of them that an estimator compares.

In a very large panel, each row of a large group is paired with only some of the others. Those
are chosen at random, but always in the same way.
"""

from __future__ import annotations

import bisect
from typing import NamedTuple

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimator
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.notes import Note

# Every pair is used while there are at most this many, and their regressors make at most so
# many numbers: a few seconds, and under a gigabyte.
_MOST_PAIRS, _MOST_CELLS = 3_000_000, 30_000_000
# Beyond that, a row is paired with as many of those that follow it around a circle as stay
# within the same bounds, and with no fewer than this.
_FEWEST_LAGS = 2


class WithinEstimator(Estimator):
    """What the estimators of a model with ``absorb`` share."""

    cov_types = ("bootstrap", "cluster", "jackknife", "none")
    has_likelihood = False
    why_no_other_cov = "clusters errors by group, so cannot"
    if_unfinished = Note("", "Raise maxiter.")

    def __str__(self) -> str:
        return "absorb"


class Pairs(NamedTuple):
    """The positions of each pair's two rows, and its weight; and what the summary says."""

    first: Array
    second: Array
    weights: Array
    notes: tuple[str, ...]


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


def _pair_counts(sizes: Array, lags: int) -> Array:
    """Half-way round a group's circle, its rows have met all the others."""
    return np.minimum(sizes * lags, sizes * (sizes - 1) // 2)


def choose_pairs(sample: Sample, groups: Array) -> Pairs:
    """Every pair if that is affordable, and otherwise a random share of a large group's."""
    sizes = np.bincount(groups)
    weights = sample.full_weights()
    most = min(_MOST_PAIRS, _MOST_CELLS // len(sample.regressors.design))
    lags = _FEWEST_LAGS + bisect.bisect(
        range(_FEWEST_LAGS + 1, sizes.max()), most, key=lambda n: _pair_counts(sizes, n).sum()
    )
    counts, every = _pair_counts(sizes, lags), _pair_counts(sizes, sizes.max()).sum()
    notes = []
    order = np.argsort(groups, kind="stable")
    if counts.sum() < every:
        notes.append(
            f"The groups have {every:,} pairs of rows, which is too many to compare, so a "
            f"random {counts.sum():,} were used. The estimates differ a little from those of "
            "all the pairs."
        )
        # Sorting before the shuffle makes the pairs independent of the order of the rows.
        order = sample.response.argsort()
        if not np.diff(sample.response[order]).all():
            design = sample.regressors.design.round(8)
            order = np.lexsort((*design, weights, groups, sample.response))
        order = order[np.random.default_rng(0).permutation(len(order))]
        order = order[np.argsort(groups[order], kind="stable")]
    owner = np.repeat(np.arange(len(sizes)), counts)
    size, start = sizes[owner], (np.cumsum(sizes) - sizes)[owner]
    lag, place = np.divmod(np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner], size)
    first, second = order[start + place], order[start + (place + lag + 1) % size]
    totals = np.bincount(groups, weights)
    share = (sizes - 1) / np.clip(sizes - 1, 1, 2 * lags) / totals
    parts = [(first, second, weights[first] * weights[second] * share[owner])]
    if sample.frequency:
        copies = np.flatnonzero(weights > 1)
        among = weights * (weights - 1) / 2 / totals[groups]
        parts.append((copies, copies, among[copies]))
    elif not np.allclose(weights, (totals / sizes)[groups], rtol=1e-6, atol=0):
        notes.append(
            "The sample_weights differ within groups. With fixed effects, such weights cannot "
            "undo sampling that depended on the response, so the slopes are biased if it did. "
            "Sampling by group or by the regressors does no harm."
        )
    first, second, pair_weights = map(np.concatenate, zip(*parts))
    return Pairs(first, second, pair_weights, tuple(notes))
