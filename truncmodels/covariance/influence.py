"""How much each row or cluster moves the fit, and the covariances built on that."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from truncmodels._typing import Array, Rows
from truncmodels.estimators.base import Refitter
from truncmodels.likelihood.sample import Sample


def by_cluster(values: Array, groups: Array, count: int) -> Array:
    """Sum the columns of a (k, rows) array within ``count`` clusters."""
    return np.array([np.bincount(groups, row, count) for row in values])


def unit_totals(
    sample: Sample, parts: Iterator[Array], groups: Array | None
) -> Iterator[tuple[Array, Array]]:
    """Weighted totals of per-row values over each independent unit.

    ``parts`` holds unweighted (k, rows) values for each of the sample's blocks.
    Yields (k, units) totals, and how many identical units each stands for.
    """
    clusters = None
    count = 0 if groups is None else int(groups.max()) + 1
    for block, values in zip(sample.blocks(), parts):
        if sample.weights is not None and (groups is not None or not sample.frequency):
            values = values * sample.weights[block]
        if groups is None:
            counts = sample.counts
            yield values, np.ones(values.shape[1]) if counts is None else counts[block]
            continue
        clusters = np.zeros((len(values), count)) if clusters is None else clusters
        present, local = np.unique(groups[block], return_inverse=True)
        clusters[:, present] += by_cluster(values, local, len(present))
    if clusters is not None:
        yield clusters, np.ones(count)


def unit_scores(
    refitter: Refitter, groups: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """The score of each independent unit, as ``unit_totals`` gives them."""
    return unit_totals(
        refitter.sample, map(refitter.row_scores, refitter.sample.blocks()), groups
    )


def outer_product(units: Iterator[tuple[Array, Array]]) -> Array:
    """The sum over units of the outer product of their totals."""
    return np.add.reduce([(totals * counts) @ totals.T for totals, counts in units])


def cluster_count(groups: Array | None) -> int:
    """The number of clusters, or the lesser of the two numbers; 0 without any."""
    return 0 if groups is None else int(groups.max(axis=-1).min()) + 1


def of_rows(groups: Array | None, rows: Rows) -> Array | None:
    """The clusters of some of the rows, numbered from 0 again."""
    if groups is None:
        return None
    return np.apply_along_axis(
        lambda codes: np.unique(codes, return_inverse=True)[1], -1, groups[..., rows]
    )


def clustered_products(
    sample: Sample,
    parts: Callable[[], Iterator[Array]],
    groups: Array | None,
    factor: Callable[[int], float] = lambda clusters: 1.0,
) -> Array:
    """The variance of the total of some per-row values, which ``parts`` yields by block.

    Two-way ``groups`` have two rows of codes. The variances by each are then added, and that
    of their cells, which both count, is taken off (Cameron, Gelbach and Miller, 2011). Each
    is multiplied by the ``factor`` for its number of clusters.
    """
    if groups is None or groups.ndim == 1:
        return factor(cluster_count(groups)) * outer_product(
            unit_totals(sample, parts(), groups)
        )
    cells = of_rows(groups[0] * (groups[1].max() + 1) + groups[1], slice(None))
    first, second, both = (
        clustered_products(sample, parts, codes, factor) for codes in (*groups, cells)
    )
    return first + second - both


def variance_of_total(sample: Sample, values: Array, groups: Array | None) -> Array:
    """The same for (k, rows) values that are already at hand."""
    return clustered_products(sample, lambda: (values[:, b] for b in sample.blocks()), groups)


def leverage(sample: Sample, groups: Array | None = None) -> Array:
    """Each unit's share of the weighted design; 1 or more if it alone fixes a coefficient."""
    design, weights = sample.regressors.design, sample.weights
    scaled = (
        design if weights is None and sample.orthonormal else sample.inverse_gram() @ design
    )
    rows = np.einsum("ij,ij->j", scaled, design)
    rows *= 1 / len(sample) if weights is None else weights / weights.sum()
    if groups is not None:
        return np.bincount(groups, rows)
    return rows if sample.counts is None else rows / sample.counts


def acceleration(refitter: Refitter, groups: Array | None) -> Array:
    """BCa's a for each parameter: a sixth of the skewness of its influence."""
    to_params = refitter.parameterization.jacobian(refitter.working_params) @ np.linalg.inv(
        refitter.information
    )
    to_params /= np.abs(to_params).max(axis=1, keepdims=True)
    squares, cubes = np.zeros((2, len(to_params)))
    for scores, counts in unit_scores(refitter, groups):
        influence = to_params @ scores
        squares += influence**2 @ counts
        cubes += influence**3 @ counts
    # No row has any influence on a sigma of zero.
    return cubes / np.maximum(6 * squares**1.5, np.finfo(float).tiny)
