"""OLS on the whole population, with the unseen rows filled in from a model.

A row that had the chance P of being seen stands for 1 / P rows with its regressors. One of
them is itself, and the others have the mean that the model gives to responses that are cut.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import interpolate

from truncmodels._typing import Array, Ends, Rows, Values
from truncmodels.estimators.robust.working_model import AddedTerms
from truncmodels.likelihood.distributions import Family
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import BLOCK_ROWS, Regressors, Sample
from truncmodels.likelihood.stretches import sharp_parts

# Tail probabilities and means are interpolated between these standardised errors.
_GRID = np.sinh(np.linspace(-3.7, 3.7, 241))
_STEP = 1e-4
# In a sample of more rows than this, about this many stand for all in a derivative.
_ROWS = 24_000


class _Tails:
    """P(Z > z) and E[Z; Z > z] of a distribution with mean zero, to about 1e-8."""

    def __init__(self, family: Family) -> None:
        with np.errstate(all="ignore"):
            density = np.exp(family.logpdf(_GRID))
            upper = family.moments([(_GRID, np.inf)], np.zeros(len(_GRID)), 1.0)
        mass = np.exp(upper.log_mass)
        values = np.nan_to_num(np.column_stack([mass, mass * upper.mean]))
        derivatives = -np.column_stack([density, _GRID * density])
        self._spline = interpolate.CubicHermiteSpline(_GRID, values, derivatives)

    def between(self, ends: Ends, loc: Array, scale: Values) -> Array:
        """The same two for a union of intervals, as (2, rows)."""
        total = np.zeros((len(loc), 2))
        for interval in ends:
            for sign, end in zip((1, -1), interval):
                if not np.all(end == np.inf):
                    total += sign * self._spline(
                        np.clip((end - loc) / scale, _GRID[0], _GRID[-1])
                    )
        return total.T


class Completion:
    """A sample with a whitened design, filled in by the flexible model at some parameters.

    No row stands for more than the ``most``, or one improbable row would decide the line.

    Attributes
    ----------
    coefficients : ndarray
        The population's line, in working parameters.
    seen : float
        The share of the population that was observed.
    """

    def __init__(
        self,
        sample: Sample,
        terms: AddedTerms,
        model: Parameterization,
        working_params: Array,
        most: float,
    ) -> None:
        self._sample, self._terms, self._model, self._at = sample, terms, model, working_params
        self._most = most
        self._tails: dict[bytes, _Tails] = {}
        self._weights = sample.full_weights()
        design = sample.regressors.design
        self._filled = np.empty((2, len(sample)))
        gram = np.zeros((len(design),) * 2)
        for block in sample.blocks():
            self._filled[:, block] = self._fill(block, terms(sample.regressors.take(block)))
            factors = self._weights[block] * self._filled[0, block]
            gram += (design[:, block] * factors) @ design[:, block].T
        self._inverse = np.linalg.inv(gram)
        self.coefficients = self._inverse @ (design @ (self._weights * self._filled[1]))
        self.seen = float(self._weights.sum() / (self._weights @ self._filled[0]))

    def _fill(
        self, block: Rows, rows: Regressors, move: Values = 0, shift: float = 0, log: float = 0
    ) -> Array:
        """For each row: how many it stands for, and their total response.

        The parameters, the rows' locations and their log sigmas may be moved first.
        """
        model, at = self._model, self._at + move
        if (key := at[model.scale_slice.stop : model.k_model].tobytes()) not in self._tails:
            self._tails[key] = _Tails(model.family(at))
        loc, scale = model.working_indices(at, rows)
        loc, scale, origin = loc + shift, scale * np.exp(log), model.ols_fitted(rows)
        soft, ends = model.support(at, rows).stretches(), rows.support.ends()
        seen, inside = np.zeros((2, len(loc)))
        parts = sharp_parts(soft, ends, model.unit * scale) if soft else [(1.0, ends)]
        for share, part in parts:
            part = [((a - origin) / model.unit, (b - origin) / model.unit) for a, b in part]
            mass, moment = share * self._tails[key].between(part, loc, scale)
            seen, inside = seen + mass, inside + moment
        seen, y = np.clip(seen, 0, 1), (self._sample.response[block] - origin) / model.unit
        stands_for = 1 / np.maximum(seen, 1 / self._most)
        return np.array([stands_for, stands_for * (loc + seen * (y - loc) - scale * inside)])

    def _some_rows(self) -> Iterator[tuple[Array, Array]]:
        """Blocks of rows and their weights. Choosing by leverage keeps the rare categories."""
        design, chance = self._sample.regressors.design, np.ones(len(self._sample))
        if len(chance) > _ROWS:
            leverage = np.einsum("kr,kr->r", design, design) * self._weights
            chance = np.clip(_ROWS * leverage / leverage.sum(), _ROWS / len(chance) / 2, 1)
        rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chance)), prepend=0))
        for block in np.array_split(rows, -(-len(rows) // BLOCK_ROWS)):
            yield block, self._weights[block] / chance[block]

    @cached_property
    def sensitivity(self) -> Array:
        """The derivative of the coefficients in the model's parameters."""
        sample, model = self._sample, self._model
        total = np.zeros((len(self.coefficients), model.size))
        for block, weights in self._some_rows():
            rows, design = self._terms(sample.regressors.take(block)), sample.regressors.design
            fitted, ones = self.coefficients @ design[:, block], np.ones((1, len(rows)))
            moves: list[tuple[Values, Values, float, float]] = [
                (rows.design, 0, _STEP, 0),
                (rows.designs["scale"], 0, 0, _STEP),
                *((ones, _STEP * np.eye(model.size)[j], 0, 0) for j in model.ancillary),
            ]
            parts = []
            for regressors, *moved in moves:
                more, response = self._fill(block, rows, *moved) - self._filled[:, block]
                parts.append(regressors * (weights * (response - more * fitted)))
            total += design[:, block] @ np.vstack(parts).T
        return self._inverse @ total / _STEP

    def influence(self) -> Array:
        """What each row adds to the coefficients for a unit of weight, with the model held."""
        design, (stands_for, response) = self._sample.regressors.design, self._filled
        influence = self._inverse @ design
        influence *= response - stands_for * (self.coefficients @ design)
        return influence
