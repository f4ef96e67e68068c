"""Specification tests that hold under truncation.

Each conditional-moment test takes functions m of a row that have mean zero under
the fitted truncated distribution, removes what the estimated parameters absorb
(their projection on the scores), and compares the sum with its variance.

Unless the sample is large, that variance is computed from the fitted model. One from the rows
themselves would reject a true model too often. A censored row counts by its expected value, so
no test is random.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.covariance.influence import cluster_count, clustered_products, outer_product
from truncmodels.learner import LEAST_VALUES, Spacings, gaps_within
from truncmodels.likelihood.distributions.base import unit_quadrature
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.responses import censor
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.truncated import Truncated

# Sample variances of the moments make these tests reject too often in small
# samples, so up to this many rows the variances are integrated under the model.
_INTEGRATED_ROWS = 10_000
# A tanh-sinh rule on (0, 1), which copes with the quantile function's poles.
_T = np.arange(-12, 13) / 4
_NODES = special.expit(np.pi * np.sinh(_T))
_WEIGHTS = np.pi / 4 * np.cosh(_T) * _NODES * (1 - _NODES)
# A moment with less than this share of its variance left is already in the model.
_ABSORBED = 1e-7
# The spaces examined by the test for further truncation, and the rows that the
# expected counts are summed over.
_SPACES = 30
_COUNTING_ROWS = 20_000


@dataclass(frozen=True)
class Test:
    """A test's outcome. ``df`` is NaN unless the statistic is chi-squared."""

    name: str
    statistic: float
    df: float
    pvalue: float


class _Moments:
    """The scores, then the tested moments, as (functions, rows) arrays."""

    def __init__(self, objective: Objective, working_params: Array) -> None:
        self.sample, parameterization = objective.sample, objective.parameterization
        self.objective = replace(objective, parameterization=parameterization.with_log_sigma())
        self.working_params = parameterization.to_log_sigma(working_params)[0]
        fitted = parameterization.indices(working_params, self.sample.regressors)[0]
        self._middle = fitted.mean()
        self._spread = fitted.std()
        if self._spread < 1e-9 * parameterization.unit + 1e-14 * abs(self._middle):
            self._spread = np.inf
        self._means = self.sample.regressors.design.mean(axis=1, keepdims=True)
        stops = np.cumsum([parameterization.size, 2, parameterization.k_location, 2])
        names = ("distribution", "constant variance", "functional form")
        self.tested = {n: slice(a, b) for n, a, b in zip(names, stops, stops[1:])}

    def _at(
        self, rows: Regressors, y: Array, ranks: Array, bounds: Array | None = None
    ) -> Array:
        """The functions at responses whose fitted cdf lies between two ``ranks``."""
        terms = self.objective.row_terms(self.working_params[None], y, rows, bounds)
        fitted = self.objective.parameterization.indices(self.working_params, rows)[0]
        fitted = (fitted - self._middle) / self._spread
        return np.vstack(
            [
                self.objective.expand(terms, rows),
                # Neyman's smooth test of skew and tails: bounded, so that a row on a
                # limit or an outlier cannot decide it.
                *(_mean_legendre(degree, 2 * ranks - 1) for degree in (3, 4)),
                terms.score[1] * (rows.design - self._means),
                terms.score[0] * np.array([fitted**2, fitted**3]),
            ]
        )

    def observed(self) -> Iterator[Array]:
        for block in self.sample.blocks():
            part = self.sample.take(block)
            law = replace(self.objective, sample=part).distribution(self.working_params)
            ranks = law.cdf(part.response[None] if part.bounds is None else part.bounds)
            yield self._at(part.regressors, part.response, ranks, part.bounds)

    def integrated(self) -> Iterator[tuple[Array, Array]]:
        """Values at quadrature nodes in each interval and on each cap, with their weights."""
        rows = self.sample.regressors
        weights = self.sample.full_weights()
        law = self.objective.distribution(self.working_params)
        for lower, upper in rows.uncensored().support.ends():
            before = law.cdf(lower)
            share = np.maximum(law.cdf(upper) - before, 0)
            ranks = np.clip(before + share * _NODES[:, None], 1e-15, 1 - 1e-15)
            for y, rank, weight in zip(law.ppf(ranks), ranks, _WEIGHTS):
                yield self._at(rows, y, rank[None]), weight * share * weights
        for cap in rows.caps or ():
            if (capped := np.isfinite(cap)).any():
                y, bounds = censor(
                    np.where(capped, cap, self.sample.response), *rows.caps or ()
                )
                ranks = law.cdf(bounds)
                share = capped * (ranks[1] - ranks[0])
                yield np.where(share > 0, self._at(rows, y, ranks, bounds), 0), share * weights


def _mean_legendre(degree: int, ends: Array) -> Array:
    """A Legendre polynomial at one point, or its mean between two. Three nodes are exact."""
    if len(ends) == 1:
        return special.eval_legendre(degree, ends[0])
    nodes, weights = unit_quadrature(3)
    return weights @ special.eval_legendre(
        degree, ends[0] + nodes[:, None] * (ends[1] - ends[0])
    )


def moment_tests(
    objective: Objective, working_params: Array, groups: Array | None
) -> list[Test]:
    """Tests of the error distribution, of constant variance and of functional form."""
    moments = _Moments(objective, working_params)
    sample = objective.sample
    weights = sample.full_weights()
    p = len(working_params)
    total, products = np.zeros(1), np.zeros(1)
    for block, values in zip(sample.blocks(), moments.observed()):
        total = total + values @ weights[block]
        products = products + (values * weights[block]) @ values.T
    # Without known caps, the model does not say which rows would be censored.
    known = sample.support.is_sharp and (
        sample.bounds is None or sample.regressors.caps is not None
    )
    if len(sample) <= _INTEGRATED_ROWS and known:
        products = outer_product(moments.integrated())
    variance = products
    if groups is not None or sample.sampling_weighted:
        variance = clustered_products(sample, moments.observed, groups)
    if not np.isfinite(variance).all() or not np.isfinite(products).all():
        return [Test(name, np.nan, np.nan, np.nan) for name in moments.tested]
    absorbed = np.linalg.lstsq(products[:p, :p], products[:p], rcond=None)[0]
    tests = []
    for name, part in moments.tested.items():
        free = np.eye(len(total))[part]
        free[:, :p] = -absorbed[:, part].T
        values, vectors = np.linalg.eigh(free @ variance @ free.T)
        least = max(np.diag(variance)[part].max(), 1e-6 * sample.nobs) * _ABSORBED
        kept = values > least
        statistic = ((free @ total @ vectors[:, kept]) ** 2 / values[kept]).sum()
        df = int(kept.sum())
        if not df or (groups is not None and df >= cluster_count(groups) - 1):
            statistic = np.nan
        tests.append(Test(name, float(statistic), df, float(special.chdtrc(df, statistic))))
    return tests


def further_truncation(
    objective: Objective, working_params: Array, search: SetSearch
) -> list[Test]:
    """A test for rows missing where the set was taken as given, if it was anywhere.

    The rows expected below the sample, above it, and in each space between two
    responses are each standard exponential. The statistic is the expected rows in
    the most surprising of them; the p-value allows for how many were looked at.
    """
    sample, parameterization = objective.sample, objective.parameterization
    spacings = Spacings.of(sample.response, sample.counts).denoised()
    known = sample.support.common
    differs = sample.support.group_sets or sample.support.units is not None
    if len(spacings) < LEAST_VALUES or not sample.is_plain or differs:
        return []
    thinned = sample.take(slice(None, None, 1 + len(sample) // _COUNTING_ROWS))
    counts = np.ones(len(thinned)) if thinned.counts is None else thinned.counts
    fitted: Truncated = parameterization.distribution(working_params, thinned.regressors)

    def expected(space: int) -> float:
        lower, upper = spacings.span(space)
        shares = fitted.sf(lower) if upper == np.inf else fitted.cdf(upper) - fitted.cdf(lower)
        return float(shares @ counts * spacings.rows / counts.sum())

    candidates = []
    for space, value, learned in ((-1, 0, search.left), (len(spacings) - 1, -1, search.right)):
        if not learned:
            rows = max(expected(space) - (spacings.counts[value] - 1), 0)
            candidates.append((np.exp(-rows), rows))
    if not search.gaps:
        rows = 0.0
        tied = spacings.rows > 1.01 * len(spacings)
        for space in gaps_within(spacings, known, 2.0, _SPACES):
            rows = max(
                rows, expected(space) - (spacings.rounding_allowance(space) if tied else 0)
            )
        candidates.append((-np.expm1(-(len(spacings) - 1) * np.exp(-rows)), rows))
    if not candidates:
        return []
    least, rows = min(candidates)
    pvalue = -np.expm1(len(candidates) * np.log1p(-least)) if least < 1 else 1.0
    return [Test("further truncation", float(rows), np.nan, float(pvalue))]


def misfits(law: Truncated, y: Array, step: float, level: float = 0.02) -> bool:
    """Whether responses, rounded to a ``step``, fall unevenly on a distribution's tenths."""
    within_cell = np.linspace(-0.4, 0.4, 5)[:, None] * step if step else 0.0
    counts = np.histogram(law.cdf(y + within_cell), 10, (0, 1))[0] / np.size(within_cell)
    chi_square = ((counts - len(y) / 10) ** 2).sum() / (len(y) / 10)
    return bool(special.chdtrc(8, chi_square) < level)
