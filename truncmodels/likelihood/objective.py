"""The log-likelihood of a sample, with its derivatives in the working parameters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import count, repeat, starmap
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array, Rows, Values
from truncmodels.likelihood.block import Block
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.recorded import in_own_units
from truncmodels.likelihood.responses import censor
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import take
from truncmodels.likelihood.survival_set import clipped
from truncmodels.likelihood.tabulation import Tables
from truncmodels.likelihood.truncated import Truncated

# Up to this many columns, a stack of fits shares one table of column products.
_TABLE_COLUMNS = 32
# No more than this many blocks of rows are taken at once.
_MOST_BLOCKS = 12


class Evaluation(NamedTuple):
    """Log-likelihood (in working units), score and information for a stack of fits."""

    value: Array
    score: Array
    information: Array


class Outcome(NamedTuple):
    """A likelihood with its parameters, on some ``rows`` of a sample."""

    objective: Objective
    working_params: Array
    rows: Rows


@dataclass(frozen=True)
class Objective:
    """The weighted sum of the log of each response's density over its chance of survival.

    For a censored or binned response, the probability of its bounds replaces the density.
    A model with another likelihood derives from this class and overrides ``row_terms``.
    """

    sample: Sample
    parameterization: Parameterization
    #: The share of the population that is in the sample, for a likelihood that is told it.
    share: float = field(default=0.0, kw_only=True)
    _tables: Tables = field(default_factory=Tables, init=False, repr=False, compare=False)

    @property
    def also_explains(self) -> str:
        """A variable beside the response whose density is part of the likelihood."""
        return ""

    def __post_init__(self) -> None:
        if self.parameterization.natural and self.sample.bounds is not None:
            raise TypeError("Natural parameters cannot represent this sample's likelihood.")

    def loglike(self, value: float) -> float:
        """An evaluation's value in the response's own units."""
        sample = self.sample
        densities = (
            sample.nobs if sample.bounds is None else sample.full_weights() @ sample.exact
        )
        if sample.transformation:
            value += sample.full_weights() @ sample.log_jacobian()
        return float(value - densities * np.log(self.parameterization.unit))

    def own_start(self) -> Array | None:
        """Where to start the search, if the usual warm start will not do."""
        return None

    @staticmethod
    def law(
        parameterization: Parameterization, working_params: Array, rows: Regressors
    ) -> Truncated:
        """The distribution of any rows' responses, given that they are seen."""
        return parameterization.distribution(working_params, rows)

    def distribution(self, working_params: Array) -> Truncated:
        """That ``law`` for the sample's rows."""
        return self.law(self.parameterization, working_params, self.sample.regressors)

    def draw(self, working_params: Array, rng: np.random.Generator) -> Sample:
        """The sample with responses drawn from the model."""
        y = self.distribution(working_params).rvs(random_state=rng)
        bounds = None
        if (caps := self.sample.regressors.caps) is not None:
            y, bounds = censor(y, *caps)
        return replace(self.sample, response=y, bounds=bounds)

    def unrecorded(self, working_params: Array) -> tuple[Array, Truncated]:
        """The positions of the rows whose response is not known exactly, and its law."""
        rows = np.flatnonzero(~self.sample.exact)
        part, parameterization = self.sample.take(rows), self.parameterization
        ends = clipped(part.support.ends(), *np.asarray(part.bounds))
        loc, scale = parameterization.indices(working_params, part.regressors)
        scale = parameterization.total_scale(working_params, scale)
        return rows, Truncated(parameterization.family(working_params), ends, loc, scale)

    def imputed(self, working_params: Array, rng: np.random.Generator | None = None) -> Array:
        """Each row's latent response given its record, in its own units: a mean or a draw."""
        rows, law = self.unrecorded(working_params)
        law, values = (
            in_own_units(law, self.sample.transformation),
            self.sample.recorded().copy(),
        )
        values[rows] = law.mean() if rng is None else law.rvs(random_state=rng)
        return values

    def outcome(self, working_params: Array) -> Outcome:
        """The part of the model that describes the responses' values."""
        return Outcome(self, working_params, slice(None))

    def comparable(self, restricted: Objective) -> Objective:
        """Another model's likelihood as a case of this one, if it codes its rows otherwise."""
        return restricted

    def nesting(self, restricted: Objective) -> list[tuple[Array, Array]] | str:
        """What containing another model asks of the further equations, or why it cannot.

        In each pair, the first regressors must span the second.
        """
        own = self.sample.regressors.others
        none = np.empty((0, len(self.sample)))
        return [
            (own.get(name, none), d) for name, d in restricted.sample.regressors.others.items()
        ]

    def row_terms(
        self, working_stack: Array, y: Array, rows: Regressors, bounds: Array | None = None
    ) -> RowTerms:
        """Unweighted (fits, rows) terms in the location, scale, ancillary and further indices.

        The scale terms are there even when sigma is fixed.
        """
        return self._terms(working_stack, y, rows, bounds, normalised=True)

    def _terms(
        self,
        working_stack: Array,
        y: Array,
        rows: Regressors,
        bounds: Array | None,
        normalised: bool,
    ) -> RowTerms:
        """Unless ``normalised``, the rows are not divided by their chance of survival."""
        with np.errstate(all="ignore"):
            return Block(self.parameterization, working_stack, rows, self._tables).terms(
                y, bounds, normalised
            )

    def block_terms(self, working_stack: Array, block: slice) -> tuple[RowTerms, Regressors]:
        """The terms of a block of the sample's rows, and their regressors."""
        sample = self.sample
        rows = self.sample.regressors.take(block)
        return self.row_terms(
            working_stack, sample.response[block], rows, take(sample.bounds, block)
        ), rows

    def _linear_predictors(self, rows: Regressors) -> list[tuple[int, slice, Array]]:
        """For each estimated index: its number, its parameters and its regressors."""
        parameterization = self.parameterization
        predictors = [(0, slice(0, parameterization.k_location), rows.design)]
        if parameterization.k_scale:
            modelled = parameterization.scale_basis is not None
            design: Values = rows.scale_design if modelled else np.ones((1, len(rows)))
            predictors.append((1, parameterization.scale_slice, design))
        runs = parameterization.ancillary_indices
        predictors += zip(count(2), runs, parameterization.ancillary_designs(rows))
        others = enumerate(parameterization.other_slices.items(), 2 + len(runs))
        predictors += [(c, part, rows.others[name]) for c, (name, part) in others]
        return predictors

    def evaluate(self, working_stack: Array, weights: Array | None = None) -> Evaluation:
        """One pass over the rows for a (fits, size) stack.

        ``weights``, (fits, rows), replace the sample's own. Any prior is included.
        """
        support = self.sample.support
        if len(working_stack) > 1 and (
            support.curve or any(np.any(s.width) for s in support.soft)
        ):
            # A curve or a blur is slow without a table, and a table serves one fit.
            each = zip(working_stack[:, None], repeat(None) if weights is None else weights)
            return Evaluation(*map(np.concatenate, zip(*starmap(self.evaluate, each))))
        # A block that is taken group by group is longer, so that no group's part is short.
        multiple = (
            min(len(support.group_sets), _MOST_BLOCKS) if support.has_blur_by_group else 1
        )
        parts = ((b, *self.block_terms(working_stack, b)) for b in self.sample.blocks(multiple))
        return self._total(working_stack, parts, weights)

    def _total(
        self,
        working_stack: Array,
        parts: Iterable[tuple[slice, RowTerms, Regressors]],
        weights: Array | None,
    ) -> Evaluation:
        """The weighted sum of the terms of each block of rows."""
        fits, size = working_stack.shape
        value, score = np.zeros(fits), np.zeros((fits, size))
        information = np.zeros((fits, size, size))
        weights = self.sample.weights if weights is None else weights
        for block, terms, rows in parts:
            predictors = self._linear_predictors(rows)
            with np.errstate(all="ignore"):
                if weights is not None:
                    _weigh(terms, weights[..., block])
                value += terms.loglike.sum(axis=1)
                for i, (c, here, design) in enumerate(predictors):
                    score[:, here] += terms.score[c] @ design.T
                    for d, there, other in predictors[: i + 1]:
                        part = weighted_grams(design, terms.information[c][d], other)
                        information[:, here, there] += part
                        if d != c:
                            information[:, there, here] += part.transpose(0, 2, 1)
        if (prior := self.parameterization.prior) is not None:
            value -= prior.penalty(working_stack)
            score -= (working_stack - prior.mean) * prior.precision
            information += np.diag(prior.precision)
        return Evaluation(value, score, information)

    def expand(self, terms: RowTerms, rows: Regressors) -> Array:
        """The (size, rows) scores from the terms of a single fit."""
        return np.vstack([d * terms.score[c] for c, _, d in self._linear_predictors(rows)])

    def row_scores(self, working_params: Array, block: slice) -> Array:
        """The unweighted (size, rows) scores of a block of rows."""
        return self.expand(*self.block_terms(working_params[None], block))

    def unseen_variance(self, working_params: Array) -> Array | None:
        """Any variance of the score that does not come from the rows in the sample."""
        return None


def _weigh(terms: RowTerms, weights: Array) -> None:
    for part in (terms.loglike, *terms.score, *(p for r in terms.information for p in r)):
        part *= weights


def weighted_grams(left: Array, weights: Array, right: Array) -> Array:
    """``left @ diag(w) @ right.T`` for each row w of ``weights``."""
    if len(left) == 1:
        return ((weights * left) @ right.T)[:, None, :]
    fits, k = len(weights), len(left)
    if left is right and k <= min(_TABLE_COLUMNS, 2 * fits):
        gram = np.empty((fits, k, k))
        for i in range(k):
            gram[:, i, i:] = gram[:, i:, i] = weights @ (left[i:] * left[i]).T
        return gram
    return np.stack([(left * w) @ right.T for w in weights])
