"""The line that OLS would give on everyone, from the distribution of everyone's response.

Selection on the response leaves the regressors' distribution at each response as it was. So the
rows are weighted to the population's share in each bin of the response. Any gap that is left in
the response's mean and variance is closed by extending the line of each regressor on the
response, which is the Pearson-Lawley correction.

The outer bins are open, so the nearest rows stand for people who were never seen, and the
weights have a bound that grows slowly with the sample. The doubt about the extension is in
proportion to how far it reaches, since the true lines may bend.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import (
    ONE_STEP_ROWS,
    Estimate,
    Estimator,
    Iterate,
    Problem,
    Refitter,
    Replicates,
)
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import weighted_grams
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Sample
from truncmodels.population.known import Population

# In a sample of so many rows, none weighs more than this. The bound grows with the fourth root
# of the rows. The least weight keeps a category whose rows the reference happens to lack.
_USUAL_ROWS, _MOST_WEIGHT, _LEAST_WEIGHT = 500, 4.0, 1e-6
# Extending the lines by one deviation of the response puts the slopes in doubt: by a factor of
# this, and in every direction by this share of the fitted values' deviation. That deviation
# counts up to this many residual ones, and a gap in spread counts so many times a gap in mean.
# ``python -m tests.benchmarks.outside`` measures the coverage that these give.
_FACTOR_DOUBT, _DIRECTION_DOUBT, _MOST_FITTED, _SPREAD_COUNTS = 0.18, 0.3, 0.5, 2.0


class _Solved(NamedTuple):
    """For each of a stack of fits, with z the regressors and the OLS residual, and T = (1, t).

    Attributes
    ----------
    weights : ndarray
        Those of the rows in each bin, scaled so that the weighted rows add up to one.
    of_response, lines : ndarray
        The weighted mean of T T', and the coefficients of z on T.
    products : ndarray
        The mean of z z' in the population.
    """

    weights: Array
    of_response: Array
    lines: Array
    products: Array
    coefficients: Array


class ReweightedLine(Refitter):
    """The fit, whose parameters are the coefficients. Refits keep the bins' edges."""

    def __init__(self, sample: Sample, own: Parameterization, population: Population) -> None:
        self.sample, self.parameterization, self._population = sample, own, population
        self._t = (sample.response - population.mean) / population.sd
        self._residuals = (sample.response - own.ols_fitted(sample.regressors)) / own.unit
        self._bins = population.edges.searchsorted(sample.response, "right")
        self._most = _MOST_WEIGHT * (sample.nobs / _USUAL_ROWS) ** 0.25
        self._fit = _Solved(*(part[0] for part in self._solve(sample.full_weights()[None])))
        self.working_params = self._fit.coefficients
        self.information = np.eye(own.size)
        self.one_step = "always" if len(sample) >= ONE_STEP_ROWS else "never"
        self._bread = np.linalg.inv(self._fit.products[:-1, :-1])
        self._influence, self._bin_effects = self._of_rows()

    def _columns(self, block: slice) -> Array:
        """z and T."""
        t, design = self._t[block], self.sample.regressors.design[:, block]
        return np.vstack([design, self._residuals[block], np.ones(len(t)), t])

    def _totals(self, values: Array) -> Array:
        """The sum of each row of some values within each bin."""
        count = len(self._population.edges) + 1
        return np.array([np.bincount(self._bins, row, count) for row in values])

    def _solve(self, weights: Array) -> _Solved:
        totals = self._totals(weights)
        seen = totals / totals.sum(axis=1, keepdims=True)
        ratios = self._population.moments[0] / np.maximum(seen, 1e-300)
        ratios = ratios.clip(_LEAST_WEIGHT, self._most)
        ratios /= (ratios * totals).sum(axis=1, keepdims=True)
        means: Array = np.zeros(1)
        for block in self.sample.blocks():
            columns, own = self._columns(block), ratios[:, self._bins[block]]
            means = means + weighted_grams(columns, weights[:, block] * own, columns)
        of_response = means[:, -2:, -2:]
        lines = means[:, :-2, -2:] @ np.linalg.pinv(of_response)
        # In the population, the mean of T T' is the identity.
        products = means[:, :-2, :-2] + lines @ (np.eye(2) - of_response) @ lines.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(products[:, :-1, :-1])
        values[values < 1e-12] = np.nan  # A resample has lost a category.
        along = np.einsum("fij,fi->fj", vectors, products[:, :-1, -1]) / values
        coefficients = np.einsum("fij,fj->fi", vectors, along)
        return _Solved(ratios, of_response, lines, products, coefficients)

    @property
    def _lines(self) -> tuple[Array, Array]:
        """Those of the regressors on T, and that of the fit's residual."""
        return self._fit.lines[:-1], np.append(-self.working_params, 1) @ self._fit.lines

    def _with_weights_held(self) -> Array:
        """How the line moves with each row's part in the weighted means."""
        fit, (of_x, of_e) = self._fit, self._lines
        inverse = np.linalg.inv(fit.of_response)
        moves = np.empty_like(self.sample.regressors.design)
        for block in self.sample.blocks():
            columns = self._columns(block)
            rest, extended = columns[:-2] - fit.lines @ columns[-2:], inverse @ columns[-2:]
            x, e = rest[:-1], rest[-1] - self.working_params @ rest[:-1]
            moves[:, block] = self._bread @ (x * (e + of_e @ extended) + of_x @ extended * e)
        return moves

    def _of_rows(self) -> tuple[Array, Array]:
        """Each row's influence, and how the line moves with the population's share of a bin."""
        influence, weights = self._with_weights_held(), self.sample.full_weights()
        (totals,), of_bins = self._totals(weights[None]), self._fit.weights
        influence -= (influence @ (weights * of_bins[self._bins]))[:, None]
        means, seen = self._totals(influence * weights) / totals, totals / totals.sum()
        # A further row takes its weight from the rest of its bin, unless that is at the bound.
        ratios = self._population.moments[0] / seen
        is_bound = ratios > self._most
        shifts = -means * of_bins * ~is_bound - (means * of_bins * is_bound @ seen)[:, None]
        for block in self.sample.blocks():
            bins = self._bins[block]
            influence[:, block] = influence[:, block] * of_bins[bins] + shifts[:, bins]
        return influence, means * ~is_bound / (np.minimum(ratios, self._most) @ seen)

    def row_scores(self, block: slice) -> Array:
        return self._influence[:, block]

    def refit(self, weights: Array, exact: bool = False) -> Replicates:
        coefficients = self._solve(weights).coefficients
        return self.replicates(coefficients, np.isfinite(coefficients[:, 0]), weights)

    def reference_cov(self) -> Array:
        """What the noise of the population's own figures adds."""
        population, (of_x, of_e) = self._population, self._lines
        # The line moves by these for a unit in the mean of t and of its square.
        slopes = self._bread @ of_x @ np.array([[of_e[1], 0], [of_e[0], of_e[1]]])
        bins = self._bin_effects.T
        effects = np.dstack([bins, np.broadcast_to(slopes, (len(bins), *slopes.shape))])
        products = population.moments[np.add.outer(np.arange(3), np.arange(3))]
        mean = np.einsum("bip,pb->i", effects, products[0])
        square = np.einsum("bip,pqb,bjq->ij", effects, products, effects, optimize=True)
        sampling = (square - np.outer(mean, mean)) / population.size
        return sampling + slopes @ population.vagueness @ slopes.T

    @property
    def _reach(self) -> float:
        """How far the lines are extended, in deviations of the population's response."""
        _, mean, square = self._fit.of_response[np.triu_indices(2)]
        return float(np.hypot(mean, _SPREAD_COUNTS * (1 - np.sqrt(max(square - mean**2, 0)))))

    def doubt(self) -> Array:
        """The covariance for the part of the population that no seen row stands for."""
        own, gram, means = self.parameterization, self._fit.products[:-1, :-1], self._lines[0]
        slopes = own.origin / own.unit + self.working_params
        if own.basis.has_constant:
            slopes = slopes - self._bread @ means[:, 0] * (means[:, 0] @ slopes)
        directions = (
            _DIRECTION_DOUBT**2
            * min(float(slopes @ gram @ slopes), _MOST_FITTED**2)
            * self._bread
        )
        return self._reach**2 * (_FACTOR_DOUBT**2 * np.outer(slopes, slopes) + directions)


class Reweighting(Estimator):
    """The estimator."""

    cov_types = ("bootstrap", "HC0", "HC1", "cluster", "jackknife", "none")
    has_likelihood = models_errors = False

    def __str__(self) -> str:
        return "a fit with population="

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        own = problem.parameterization.coefficients_only()
        population = cast(Population, problem.population)
        line = ReweightedLine(problem.sample, own, population)
        steps = (("start", own.start()), ("reweighting", line.working_params))
        return Estimate(
            own,
            line.working_params,
            Status.CONVERGED,
            tuple(Iterate(name, len(problem.sample), own.to_params(at)) for name, at in steps),
            refitter=line,
            added_cov=line.reference_cov() + line.doubt(),
            survival_probability=population.share,
        )
