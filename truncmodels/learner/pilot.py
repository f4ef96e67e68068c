"""The rows on which the learner fits its models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.transformation import IDENTITY

# Where the rows lie is read from the whole sample. The fit that says where they
# should lie is good to about 1% from this many, or this many per coefficient.
_PILOT_ROWS = 8192
_ROWS_PER_COEFFICIENT = 40
# A residual this many robust deviations out is left out of the learner's fits, as
# it would inflate sigma until every end looked cut; but never more than this share.
_OUTLIER_DEVIATIONS = 8.0
_OUTLIER_SHARE = 0.02


def pilot_size(parameterization: Parameterization) -> int:
    """Enough rows for a fit that only has to guide or to check another."""
    return max(_PILOT_ROWS, _ROWS_PER_COEFFICIENT * parameterization.k_location)


def draw_pilot(sample: Sample, parameterization: Parameterization) -> tuple[Sample, float]:
    """An unweighted sample of the rows, without outliers.

    Rows are taken at even steps through the sorted responses, so the choice does
    not depend on their order. Sampling weights are left out: the evidence for a
    cut is in rows. Also returns how many observations each pilot row stands for.
    """
    size = pilot_size(parameterization)
    y = sample.response
    counts = sample.counts
    expansion_weight = max(sample.nobs / size, 1.0)
    if expansion_weight > 1:
        # The fitted values break ties.
        order = np.argsort(
            y - y.mean() + 1e-9 * (parameterization.ols_fitted(sample.regressors) - y)
        )
        ranks = ((np.arange(size) + 0.5) * expansion_weight).astype(np.int64)
        if counts is not None:
            ranks = np.searchsorted(np.cumsum(counts[order]), ranks, side="right")
        rows = order[ranks]
    else:
        rows = np.repeat(np.arange(len(y)), 1 if counts is None else counts.astype(int))
    pilot = replace(sample.take(rows), weights=None, frequency=False, transformation=IDENTITY)
    return pilot.take(_inliers(pilot)), expansion_weight


def free_design(pilot: Sample) -> Array:
    """A whitened design that spans the regressors, the offset and a constant.

    A transformed response has no fixed relation to an offset or to zero.
    Directions that the pilot has lost, such as a rare category, are dropped.
    """
    design = np.vstack([pilot.regressors.design, _added_columns(pilot, pilot)])
    values, vectors = np.linalg.eigh(design @ design.T / len(pilot))
    kept = values > 1e-9
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ design


def _added_columns(sample: Sample, pilot: Sample) -> Array:
    """A constant and any offset, which is standardised on the pilot."""
    offset, columns = pilot.regressors.offset, [np.ones(len(sample))]
    if offset is not None and np.ptp(offset) > 0:
        columns.append((sample.regressors.offset - offset.mean()) / offset.std())
    return np.array(columns)


def fitted_values(sample: Sample, pilot: Sample, y: Array) -> tuple[Array, Array, float]:
    """OLS of a response of the pilot on that design.

    Returns the fit at all the sample's rows and at the pilot's, and the residual deviation.
    """
    design = np.vstack([pilot.regressors.design, _added_columns(pilot, pilot)])
    centre, k = np.median(y), len(pilot.regressors.design)
    b = np.linalg.pinv(design @ design.T, 1e-10, hermitian=True) @ (design @ (y - centre))
    everywhere = b[:k] @ sample.regressors.design + b[k:] @ _added_columns(sample, pilot)
    own = centre + b @ design
    return centre + everywhere, own, float(max(np.std(y - own), 1e-6 * np.std(y), 1e-300))


def _inliers(pilot: Sample) -> Array:
    kept = np.arange(len(pilot))
    fewest = len(pilot) - max(int(_OUTLIER_SHARE * len(pilot)), 1)
    while len(kept) > fewest:
        rows = pilot.take(kept)
        design = free_design(rows)
        y = rows.response - np.median(rows.response)
        residual = y - (design @ y / len(y)) @ design
        distance = np.abs(residual - np.median(residual))
        far = (distance > _OUTLIER_DEVIATIONS * np.median(distance) / special.ndtri(0.75)).sum()
        if not far:
            break
        kept = kept[np.sort(np.argsort(distance)[: max(len(kept) - far, fewest)])]
    return kept
