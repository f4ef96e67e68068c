"""The flexible model as a finished robust fit holds it, and as a saved file does.

A file holds every number that its predictions need. So nothing here is tuned, and a change to
the robust fit cannot change what an old fit predicts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from truncmodels._typing import Array
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.shift import Shift, Shifts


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
    clip : float
        How many deviations u is clipped at.
    scale_by_regressors : bool
        Whether log sigma moves with each regressor, and not only with u.
    """

    origin: Array
    unit: float
    axes: Array
    means: Array
    direction: Array
    mean_square: float
    clip: float
    scale_by_regressors: bool

    @classmethod
    def of(
        cls, sample: Sample, normal: Parameterization, clip: float, scale_by_regressors: bool
    ) -> AddedTerms:
        """The terms that are standardised on a sample."""
        design = sample.regressors.design
        weights = sample.full_weights() / sample.full_weights().sum()
        means = design @ weights
        fitted = normal.origin @ design - normal.origin @ means
        deviation = np.sqrt(weights @ fitted**2)
        scale = 1 / deviation if deviation > 1e-9 * normal.unit else 0.0
        mean_square = weights @ np.clip(scale * fitted, -clip, clip) ** 2
        return cls(
            normal.origin,
            normal.unit,
            np.eye(len(design)),
            means,
            scale * normal.origin,
            float(mean_square),
            clip,
            scale_by_regressors,
        )

    def __call__(self, rows: Regressors) -> Regressors:
        k, n = rows.design.shape
        design, scale = np.empty((k + 1, n)), np.ones((2 + k * self.scale_by_regressors, n))
        np.matmul(self.axes, rows.design, out=design[:k])
        u = np.clip(self.index(design), -self.clip, self.clip)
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
        before, after = np.clip([index, moved], -self.clip, self.clip)
        in_scale = axes[: len(axes) * self.scale_by_regressors]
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
        k, m = k or own + 1, 2 + own * self.scale_by_regressors
        location, scale = (Basis(np.zeros(j), np.zeros(j), np.eye(j)) for j in (k, m))
        origin, scale_origin = (
            np.pad(self.origin, (0, k - own)),
            np.log(self.unit) * np.eye(m)[0],
        )
        return Parameterization(
            ErrorModel(dist), location, origin, self.unit, False, scale, scale_origin
        )


@dataclass(frozen=True)
class WorkingModel:
    """The flexible model of a finished fit, from which its predictions come.

    ``unseen_cov`` is added to ``cov`` for a prediction that concerns the unseen rows. No seen
    row stood for more than ``most_copies`` of the population.
    """

    terms: AddedTerms
    working_params: Array
    cov: Array
    unseen_cov: Array | None
    most_copies: float

    @classmethod
    def of_narrower(
        cls,
        terms: AddedTerms,
        own: Parameterization,
        working_params: Array,
        cov: Array,
        most_copies: float,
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
        return cls(
            terms, embedding @ at[: own.k_model], jacobian @ cov @ jacobian.T, None, most_copies
        )
