"""The model from which the robust fit fills in the unseen rows.

With u the standardised OLS fitted value, it adds ``g * (u**2 - 1)`` to the mean, lets log sigma
move with u and the regressors, and has sinh-arcsinh errors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.objective import Evaluation, Objective
from truncmodels.likelihood.parameterization import Parameterization, Prior
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.shift import Shift, Shifts

# Beyond this many deviations u is clipped, so that a few rows cannot decide the extra terms.
_CLIP = 2.5
# With more regressors than this, log sigma moves with u alone.
_MOST_VARIANCE_TERMS = 30
# The skew and the log of the tail weight at which the wall costs each row 1 in log-likelihood.
_WALLS = (1.5, 0.8)


@dataclass(frozen=True)
class AddedTerms:
    """Makes the regressors of the flexible model from those of any rows.

    Attributes
    ----------
    origin, unit
        The OLS fit, as in ``Parameterization``.
    axes : ndarray
        The matrix that takes a whitened design to the one that the model was fitted on.
    means : ndarray
        The means of that design.
    direction, mean_square : ndarray and float
        What makes u of the centred design, and the mean of its square.
    """

    origin: Array
    unit: float
    axes: Array
    means: Array
    direction: Array
    mean_square: float

    @classmethod
    def of(cls, sample: Sample, normal: Parameterization) -> AddedTerms:
        """The terms that are standardised on a sample."""
        design = sample.regressors.design
        weights = sample.full_weights() / sample.full_weights().sum()
        means = design @ weights
        fitted = normal.origin @ design - normal.origin @ means
        deviation = np.sqrt(weights @ fitted**2)
        scale = 1 / deviation if deviation > 1e-9 * normal.unit else 0.0
        mean_square = weights @ np.clip(scale * fitted, -_CLIP, _CLIP) ** 2
        return cls(
            normal.origin,
            normal.unit,
            np.eye(len(design)),
            means,
            scale * normal.origin,
            float(mean_square),
        )

    def __call__(self, rows: Regressors) -> Regressors:
        k, n = rows.design.shape
        design, scale = np.empty((k + 1, n)), np.ones((2 + k * (k <= _MOST_VARIANCE_TERMS), n))
        np.matmul(self.axes, rows.design, out=design[:k])
        u = np.clip(self.index(design), -_CLIP, _CLIP)
        design[k], scale[1], others = u * u - self.mean_square, u, len(scale) - 2
        np.subtract(design[:others], self.means[:others, None], out=scale[2:])
        return replace(rows, design=design, scale_design=scale)

    def index(self, design: Array) -> Array:
        """u before it is clipped, from the model's own design."""
        return self.direction @ design[: len(self.means)] - self.direction @ self.means

    def shifted(self, index: Array, shift: Shift) -> tuple[Array, Shifts]:
        """That index after a shift of the rows, and the shifts of the model's two designs."""
        axes = self.axes @ shift.axes
        moved = index + self.direction @ axes @ shift.amounts
        before, after = np.clip([index, moved], -_CLIP, _CLIP)
        in_scale = axes[: len(axes) * (len(axes) <= _MOST_VARIANCE_TERMS)]
        return moved, {
            "location": Shift(
                linalg.block_diag(axes, 1), np.vstack([shift.amounts, after**2 - before**2])
            ),
            "scale": Shift(
                linalg.block_diag([[0], [1]], in_scale),
                np.vstack([after - before, shift.amounts]),
            ),
        }

    def parameterization(self, k: int = 0, dist: str = "shash") -> Parameterization:
        """Of the flexible model, or of one with only the first ``k`` regressors."""
        own = len(self.origin)
        k, m = k or own + 1, 2 + own * (own <= _MOST_VARIANCE_TERMS)
        location, scale = (Basis(np.zeros(j), np.zeros(j), np.eye(j)) for j in (k, m))
        origin, scale_origin = (
            np.pad(self.origin, (0, k - own)),
            np.log(self.unit) * np.eye(m)[0],
        )
        return Parameterization(
            ErrorModel(dist), location, origin, self.unit, False, scale, scale_origin
        )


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


@dataclass(frozen=True)
class WorkingModel:
    """The flexible model of a finished fit, from which its predictions come.

    ``unseen_cov`` is added to ``cov`` for a prediction that concerns the unseen rows. No seen
    row stood for more than ``most_copies`` of the population.
    """

    terms: AddedTerms
    working_params: Array
    cov: Array
    unseen_cov: Array | None = None
    most_copies: float = 20.0

    @classmethod
    def of_narrower(
        cls, terms: AddedTerms, own: Parameterization, working_params: Array, cov: Array
    ) -> WorkingModel:
        """A model that lacks some of the terms, written as a case of the flexible one."""
        wide = terms.parameterization()
        at, jacobian = own.to_log_sigma(working_params)
        places = np.r_[
            : own.k_location,
            wide.k_location + np.arange(own.k_scale),
            wide.size - len(own.errors.free_shapes) : wide.size,
        ]
        embedding = np.eye(wide.size)[:, places]
        jacobian = embedding @ jacobian[: own.k_model]
        return cls(terms, embedding @ at[: own.k_model], jacobian @ cov @ jacobian.T)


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
