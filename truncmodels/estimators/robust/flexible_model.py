"""The model from which the robust fit fills in the unseen rows.

With u the standardised OLS fitted value, it adds ``g * (u**2 - 1)`` to the mean, lets log sigma
move with u and the regressors, and has sinh-arcsinh errors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.robust.working_model import AddedTerms
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.objective import Evaluation, Objective
from truncmodels.likelihood.parameterization import Prior
from truncmodels.likelihood.sample import Regressors

# Beyond this many deviations u is clipped, so that a few rows cannot decide the extra terms.
_CLIP = 2.5
# With more regressors than this, log sigma moves with u alone.
_MOST_VARIANCE_TERMS = 30
# The skew and the log of the tail weight at which the wall costs each row 1 in log-likelihood.
_WALLS = (1.5, 0.8)


def added_terms(normal: Objective) -> AddedTerms:
    """Those of the flexible model, standardised on the sample of a ``normal`` likelihood."""
    own = normal.parameterization
    return AddedTerms.of(normal.sample, own, _CLIP, own.k_location <= _MOST_VARIANCE_TERMS)


@dataclass(frozen=True)
class FlexibleLikelihood(Objective):
    """Adds the ``terms`` to one block of rows at a time, which saves memory.

    A steep wall holds back the skew and the tail weight. Without it, the errors could close in
    on a value that many rows share, where the likelihood has no bound.
    """

    terms: Callable[[Regressors], Regressors] = lambda rows: rows

    def block_terms(self, working_stack: Array, block: slice) -> tuple[RowTerms, Regressors]:
        rows = self.terms(self.sample.regressors.take(block))
        return self.row_terms(working_stack, self.sample.response[block], rows), rows

    def _total(self, working_stack: Array, parts: Any, weights: Array | None) -> Evaluation:
        value, score, information = total = super()._total(working_stack, parts, weights)
        for j, wall in enumerate(_WALLS, self.parameterization.scale_slice.stop):
            shape = working_stack[:, j]
            height = self.sample.nobs * shape**6 / wall**8
            value -= height * shape**2
            score[:, j] -= 8 * height * shape
            information[:, j, j] += 56 * height
        return total


def whitened_by_weight(normal: Objective) -> tuple[Objective, Array]:
    """The model on axes that count each row by its weight, and the map back from them.

    The priors are the same in every direction, so the axes matter.
    """
    sample, parameterization = normal.sample, normal.parameterization
    if sample.weights is None and sample.orthonormal:
        return normal, np.eye(parameterization.k_location)
    back = np.linalg.cholesky(sample.inverse_gram())
    rows = replace(sample.regressors, design=back.T @ sample.regressors.design)
    moved = replace(parameterization, origin=np.linalg.solve(back, parameterization.origin))
    sample = replace(sample, regressors=rows)
    return replace(normal, sample=sample, parameterization=moved), back


def log_bayes_factor(evaluation: Evaluation, prior: Prior, added: Array) -> float:
    """The evidence that the ``added`` parameters are not zero, from the score where they are.

    The ``evaluation`` is at the maximum over the others, and includes the prior. The likelihood
    is taken to be quadratic.
    """
    _, (score,), (information,) = evaluation
    if not np.isfinite(information).all():
        return np.inf
    deviations, rest = prior.precision[added] ** -0.5, np.delete(np.arange(len(score)), added)
    absorbed = information[np.ix_(added, rest)] @ np.linalg.pinv(
        information[np.ix_(rest, rest)], hermitian=True
    )
    efficient = information[np.ix_(added, added)] - absorbed @ information[np.ix_(rest, added)]
    values, vectors = np.linalg.eigh(efficient * np.outer(deviations, deviations))
    # In these units the prior's own information is 1, and the data can only add to it.
    values = np.maximum(values, 1)
    pull = (deviations * score[added]) @ vectors
    return float(np.sum(pull**2 / values - np.log(values)) / 2)
