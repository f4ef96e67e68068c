"""The likelihood of a truncated sample when the share of the population in it is known.

The unseen rows have the regressors of seen ones, in unknown proportions. Profiling those out
gives an empirical likelihood (Li and Qin 1998, JRSS B 60). With q a row's chance of being cut,
it is the truncated likelihood with ``1 - tilt * q`` in place of the chance of survival, less
``log(tilt)`` for each unseen row. A row stands for ``1 / (1 - tilt * q)`` of the population,
and the tilt is what makes those add up to the known total. It is 1 if the share is the one that
the truncated likelihood estimates, and 0 if nothing is unseen.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.objective import Evaluation, Objective, Outcome
from truncmodels.likelihood.sample import Regressors, Sample

_MOST_TILT_STEPS = 100


class _Tilted(NamedTuple):
    """Rows' terms at a tilt, how many each ``stands_for``, and that number's derivatives."""

    terms: RowTerms
    stands_for: Array
    slopes: list[Array]


@dataclass(frozen=True)
class KnownShare(Objective):
    """The parameters are in logs, and ``share`` is above 0 and at most 1."""

    _solved: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, init=False)

    @property
    def _unseen(self) -> float:
        """The number of unseen rows for each seen one; none if nothing is cut."""
        return (1 / self.share - 1) * self.sample.support.truncates

    def _split(
        self, working_stack: Array, y: Array, rows: Regressors
    ) -> tuple[RowTerms, RowTerms]:
        """The terms of each row's density, and of its chance of survival."""
        density, both = (self._terms(working_stack, y, rows, None, n) for n in (False, True))
        return density, density.minus(both)

    def _tilt(self, log_survival: Array, weights: Array) -> Array:
        """The (fits, 1) tilts.

        One over the population's size is concave in the tilt. So Newton steps never overshoot
        from the tilt at which the likeliest row to be cut would alone account for it.
        """
        if not self._unseen:
            return np.zeros((len(log_survival), 1))
        cut = np.abs(np.expm1(np.minimum(log_survival, 0)))
        population = weights.sum(axis=1, keepdims=True) / self.share
        tilt = ((1 - weights / population) / cut).min(axis=1, keepdims=True)
        for _ in range(_MOST_TILT_STEPS):
            stands_for = 1 / (1 - tilt * cut)
            total = (weights * stands_for).sum(axis=1, keepdims=True)
            slope = (weights * cut * stands_for**2).sum(axis=1, keepdims=True)
            step = total * (total / population - 1) / slope
            tilt = tilt - step
            if not (np.abs(total / population - 1) > 1e-10).any():
                break
        return tilt

    def _tilted(self, density: RowTerms, survival: RowTerms, tilt: Array) -> _Tilted:
        stands_for = 1 / (1 + tilt * np.expm1(survival.loglike))
        part = tilt * np.exp(survival.loglike) * stands_for
        score = [part * slope for slope in survival.score]
        information = [
            [
                part * second - (1 - part) * score[c] * survival.score[d]
                for d, second in enumerate(row)
            ]
            for c, row in enumerate(survival.information)
        ]
        log_normaliser = special.xlogy(self._unseen, tilt) - np.log(stands_for)
        terms = density.minus(RowTerms(log_normaliser, score, information))
        return _Tilted(terms, stands_for, [-stands_for * slope for slope in score])

    def _solve(
        self, working_stack: Array, weights: Array | None
    ) -> tuple[Evaluation, Array, Array]:
        """The profile likelihood, the tilts, and the slopes of minus their logs."""
        sample, blocks = self.sample, list(self.sample.blocks())
        weights = sample.full_weights() if weights is None else weights
        weights = np.broadcast_to(weights, (len(working_stack), len(sample)))
        rows = [sample.regressors.take(block) for block in blocks]
        with np.errstate(all="ignore"):
            parts = [
                self._split(working_stack, sample.response[b], r) for b, r in zip(blocks, rows)
            ]
            for block, (_, survival) in zip(blocks, parts):
                survival.loglike[weights[:, block] == 0] = (
                    0  # Such a row must not bound the tilt.
                )
            tilt = self._tilt(np.hstack([survival.loglike for _, survival in parts]), weights)
            cross, curvature, terms = np.zeros_like(working_stack), np.zeros_like(tilt), []
            for block, here in zip(blocks, rows):
                own, stands_for, slopes = self._tilted(*parts.pop(0), tilt)
                terms.append(own)
                curvature += (weights[:, block] * stands_for * (stands_for - 1)).sum(
                    axis=1, keepdims=True
                )
                for c, columns, design in self._linear_predictors(here):
                    cross[:, columns] += (weights[:, block] * slopes[c]) @ design.T
            evaluation = self._total(working_stack, zip(blocks, terms, rows), weights)
            response = cross / curvature if self._unseen else cross
            evaluation.information[...] += cross[:, :, None] * response[:, None, :]
        return evaluation, tilt, response

    def evaluate(self, working_stack: Array, weights: Array | None = None) -> Evaluation:
        return self._solve(working_stack, weights)[0]

    def _at(self, working_stack: Array) -> tuple[Array, Array]:
        """The tilts of the whole sample, which each block of rows needs, and their slopes."""
        if (key := working_stack.tobytes()) not in self._solved:
            self._solved[key] = self._solve(working_stack, None)[1:]
        return self._solved[key]

    def _rows_at(self, working_stack: Array, y: Array, rows: Regressors) -> _Tilted:
        with np.errstate(all="ignore"):
            return self._tilted(
                *self._split(working_stack, y, rows), self._at(working_stack)[0]
            )

    def row_terms(
        self, working_stack: Array, y: Array, rows: Regressors, bounds: Array | None = None
    ) -> RowTerms:
        return self._rows_at(working_stack, y, rows).terms

    def row_scores(self, working_params: Array, block: slice) -> Array:
        """They include what each row does through the tilt."""
        rows, stack = self.sample.regressors.take(block), working_params[None]
        terms, stands_for, _ = self._rows_at(stack, self.sample.response[block], rows)
        return self.expand(terms, rows) - self._at(stack)[1].T * (stands_for - 1 - self._unseen)

    def unseen_variance(self, working_params: Array) -> Array:
        """How many rows are cut is a binomial draw, which no resample of rows repeats."""
        response, weights = self._at(working_params[None])[1][0], self.sample.full_weights()
        rows = weights.sum() if self.sample.frequency else weights @ weights
        return np.outer(response, response) * rows * self._unseen / self.share

    def outcome(self, working_params: Array) -> Outcome:
        return Objective(self.sample, self.parameterization).outcome(working_params)

    def draw(self, working_params: Array, rng: np.random.Generator) -> Sample:
        """The regressors are drawn too, since the share is a statement about them."""
        sample = self.sample
        stands_for = self._rows_at(
            working_params[None], sample.response, sample.regressors
        ).stands_for[0]
        seen = stands_for * np.exp(self.distribution(working_params).log_survival)
        rows = rng.choice(len(sample), len(sample), p=seen / seen.sum())
        return Objective(sample.take(rows), self.parameterization).draw(working_params, rng)
