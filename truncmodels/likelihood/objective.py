"""The log-likelihood of a sample, with its derivatives in a chart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.chart import Chart
from truncmodels.likelihood.families import FAMILIES, Normal
from truncmodels.likelihood.families.base import RowTerms, is_open
from truncmodels.likelihood.sample import Regressors, Sample

# The t distribution function has no closed-form derivative in df. Central
# differences of this size in 1 / df balance their error against rounding.
_DF_STEP = 1e-4
# Up to this many columns, a stack of points shares one table of column products.
_TABLE_COLUMNS = 32


class Evaluation(NamedTuple):
    """Log-likelihood (in working units), score and information at a stack of points."""

    value: Array
    score: Array
    information: Array


@dataclass(frozen=True)
class Objective:
    """The sum over rows of ``weight * log(f((y - loc) / scale) / (scale * P))``."""

    sample: Sample
    chart: Chart

    def loglike(self, value: float) -> float:
        """An evaluation's value in the response's own units."""
        return float(value - self.sample.nobs * np.log(self.chart.unit))

    def row_terms(self, points: Array, y: Array, rows: Regressors) -> RowTerms:
        """Unweighted (points, rows) terms in the location, scale and df indices.

        The scale terms are there even when sigma is fixed.
        """
        chart = self.chart
        centre = chart.centre(rows)

        def working(values: Values) -> Values:
            return values if is_open(values) else (values - centre) / chart.unit

        ends = [(working(a), working(b)) for a, b in rows.support.ends()]
        with np.errstate(all="ignore"):
            arguments = (working(y), ends, *chart.working_indices(points, rows))
            if chart.natural:
                return Normal().natural_terms(*arguments)
            terms = chart.family(points).row_terms(*arguments)
            if chart.errors.free_df:
                terms = self._with_df(terms, points[:, -1:], *arguments)
        return terms

    def _with_df(
        self,
        terms: RowTerms,
        inverse_df: Array,
        y: Array,
        ends: Ends,
        loc: Array,
        scale: Values,
    ) -> RowTerms:
        family = FAMILIES[self.chart.errors.dist]
        step = np.minimum(_DF_STEP, inverse_df / 2)
        up, down = (
            family(1 / (inverse_df + h)).row_terms(y, ends, loc, scale) for h in (step, -step)
        )
        cross = [(b - a) / (2 * step) for a, b in zip(up.score, down.score)]
        own = (2 * terms.loglike - up.loglike - down.loglike) / step**2
        return RowTerms(
            terms.loglike,
            [*terms.score, (up.loglike - down.loglike) / (2 * step)],
            [*terms.information, [*cross, own]],
        )

    def _channels(self, rows: Regressors) -> list[tuple[int, slice, Array]]:
        """For each estimated index: its number, its coordinates and its regressors."""
        chart, ones = self.chart, np.ones((1, len(rows)))
        channels = [(0, slice(0, chart.k_location), rows.design)]
        if chart.k_scale:
            modelled = chart.scale_basis is not None
            design: Values = rows.scale_design if modelled else ones
            channels.append((1, chart.scale_slice, design))
        if chart.errors.free_df:
            channels.append((2, slice(chart.size - 1, chart.size), ones))
        return channels

    def evaluate(self, points: Array, weights: Array | None = None) -> Evaluation:
        """One pass over the rows for a (points, size) stack.

        ``weights``, (points, rows), replace the sample's own.
        """
        count, size = points.shape
        value, score = np.zeros(count), np.zeros((count, size))
        information = np.zeros((count, size, size))
        weights = self.sample.weights if weights is None else weights
        for block in self.sample.blocks():
            rows = self.sample.regressors.take(block)
            terms = self.row_terms(points, self.sample.response[block], rows)
            channels = self._channels(rows)
            with np.errstate(all="ignore"):
                if weights is not None:
                    _weigh(terms, weights[..., block])
                value += terms.loglike.sum(axis=1)
                for i, (c, here, design) in enumerate(channels):
                    score[:, here] += terms.score[c] @ design.T
                    for d, there, other in channels[: i + 1]:
                        part = _gram(design, terms.information[c][d], other)
                        information[:, here, there] += part
                        if d != c:
                            information[:, there, here] += part.transpose(0, 2, 1)
        return Evaluation(value, score, information)

    def expand(self, terms: RowTerms, rows: Regressors) -> Array:
        """The (size, rows) scores from the terms at a single point."""
        return np.vstack([d * terms.score[c] for c, _, d in self._channels(rows)])

    def row_scores(self, point: Array, block: slice) -> Array:
        """The unweighted (size, rows) scores of a block of rows."""
        rows = self.sample.regressors.take(block)
        terms = self.row_terms(point[None], self.sample.response[block], rows)
        return self.expand(terms, rows)


def _weigh(terms: RowTerms, weights: Array) -> None:
    for part in (terms.loglike, *terms.score, *(p for r in terms.information for p in r)):
        part *= weights


def _gram(left: Array, weights: Array, right: Array) -> Array:
    """``left @ diag(w) @ right.T`` for each row w of ``weights``."""
    if len(left) == 1:
        return ((weights * left) @ right.T)[:, None, :]
    count, k = len(weights), len(left)
    if left is right and k <= min(_TABLE_COLUMNS, 2 * count):
        gram = np.empty((count, k, k))
        for i in range(k):
            gram[:, i, i:] = gram[:, i:, i] = weights @ (left[i:] * left[i]).T
        return gram
    return np.stack([(left * w) @ right.T for w in weights])
