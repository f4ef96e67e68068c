"""The rows on which the learner fits its models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from truncmodels._typing import Array, Values
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.transformation import IDENTITY

# Where the rows lie is read from the whole sample. The fit that says where they
# should lie is good to about 1% from this many, or this many per coefficient.
_PILOT_ROWS, _ROWS_PER_COEFFICIENT = 8192, 40
# A residual this many robust deviations out is left out of the learner's fits, as
# it would inflate sigma until every end looked cut; but never more than this share.
_OUTLIER_DEVIATIONS, _OUTLIER_SHARE = 8.0, 0.02


def pilot_size(parameterization: Parameterization) -> int:
    """Enough rows for a fit that only has to guide or to check another."""
    return max(_PILOT_ROWS, _ROWS_PER_COEFFICIENT * parameterization.k_location)


class Pilot:
    """Unweighted ``rows`` without outliers, each of which stands for ``weight`` observations.

    They are taken at even steps through the sorted responses, so the choice does not depend on
    their order. Sampling weights are left out: the evidence for a cut is in rows.

    ``design`` is whitened, and spans the regressors, the offset and a constant, since a
    transformed response has no fixed relation to an offset or to zero.
    """

    def __init__(self, sample: Sample, parameterization: Parameterization) -> None:
        size, y, counts = pilot_size(parameterization), sample.response, sample.counts
        self.weight = max(sample.nobs / size, 1.0)
        if self.weight > 1:
            # The fitted values break ties.
            key = parameterization.ols_fitted(sample.regressors) - y.mean()
            key *= 1e-9
            key += y - y.mean()
            order = np.argsort(key)
            ranks = ((np.arange(size) + 0.5) * self.weight).astype(np.int64)
            if counts is not None:
                ranks = np.searchsorted(np.cumsum(counts[order]), ranks, side="right")
            rows = order[ranks]
        else:
            rows = np.repeat(np.arange(len(y)), 1 if counts is None else counts.astype(int))
        drawn = sample.take(rows)
        self._keep(replace(drawn, weights=None, frequency=False, transformation=IDENTITY))
        fewest = len(drawn) - max(int(_OUTLIER_SHARE * len(drawn)), 1)
        while (left := len(self.rows)) > fewest:
            residual = self.rows.response - self.ols(self.rows.response)
            distance = np.abs(residual - np.median(residual))
            deviation = stats.median_abs_deviation(residual, scale="normal")
            if not (far := (distance > _OUTLIER_DEVIATIONS * deviation).sum()):
                break
            self._keep(self.rows.take(np.sort(np.argsort(distance)[: max(left - far, fewest)])))

    def _keep(self, rows: Sample) -> None:
        self.rows = rows
        added = self._added_columns(rows.regressors)
        design = np.array(np.broadcast_arrays(*rows.regressors.design, *added))
        values, vectors = np.linalg.eigh(design @ design.T / len(rows))
        kept = values > 1e-9  # The pilot may have lost a direction, such as a rare category.
        self._whiten = (vectors[:, kept] / np.sqrt(values[kept])).T
        self.design = self._whiten @ design

    def _added_columns(self, rows: Regressors) -> list[Values]:
        if (offset := self.rows.regressors.offset) is None or not np.ptp(offset):
            return [1.0]
        return [1.0, (rows.offset - offset.mean()) / offset.std()]

    def ols(self, y: Array, at: Regressors | None = None) -> Array:
        """The fitted values of a response of these rows, here or ``at`` other rows."""
        b = self.design @ (y - y.mean()) / len(y)
        if at is None:
            return y.mean() + b @ self.design
        own, added = np.split(b @ self._whiten, [len(at.design)])
        return own @ at.design + sum(map(np.multiply, added, self._added_columns(at)), y.mean())
