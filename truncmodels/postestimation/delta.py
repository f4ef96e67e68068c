"""The delta method: functions of the parameters, with errors from their derivatives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from truncmodels._typing import Array
from truncmodels.covariance.matrix import matrix_root
from truncmodels.estimators.common_factor import NO_FACTOR, CommonFactor

#: A standard error that is a smaller share than this of those of its parts is only the noise
#: of numerical derivatives.
NOISE = 1e-6
# The steps of a central difference, in standard errors, tried until two in a row agree.
_STEPS = 0.02 / 4.0 ** np.arange(8)
_AGREEMENT, _LEAST_AGREEMENT = 1e-9, 1e-3


@dataclass(frozen=True)
class Derived:
    """Some ``values`` whose covariance is ``root @ root.T``, which is never formed here."""

    values: Array
    root: Array
    factor: CommonFactor = NO_FACTOR

    @classmethod
    def of(cls, values: Array, gradient: Array, cov: Array, factor: CommonFactor) -> Derived:
        """From their (values, parameters) gradient, and the parameters' covariance."""
        return cls(values, gradient @ matrix_root(cov), factor.of(gradient))

    @cached_property
    def errors(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.einsum("ij,ij->i", self.root, self.root))

    @cached_property
    def z(self) -> Array:
        """The statistic of each being zero; NaN for one that is zero whatever the data."""
        return self.factor.z(self.values, self.errors)

    def interval(self, quantile: float) -> Array:
        """The (values, 2) ends at which that statistic is ``quantile``."""
        return self.factor.interval(self.values, self.errors, quantile)

    def combined(self, matrix: Array) -> Derived:
        """A linear combination for each row of the matrix."""
        return self._linear(lambda part: matrix @ part, np.abs(matrix) @ self.errors)

    def less(self, first: Array, second: Array) -> Derived:
        """The values at some positions, less those at others."""
        parts = self.errors[first] + self.errors[second]
        return self._linear(lambda part: part[first] - part[second], parts)

    def _linear(self, function: Callable[[Array], Array], parts: Array) -> Derived:
        """Where the model makes the ``parts`` cancel, they do so exactly."""
        values, root = function(self.values), function(self.root)
        exact = np.linalg.norm(root, axis=1) < NOISE * parts
        root[exact] = 0
        values[exact & (np.abs(values) < NOISE * parts)] = 0
        if not self.factor:
            return Derived(values, root)
        scaled = np.where(exact, 0, function(self.factor.scaled))
        return Derived(values, root, CommonFactor(self.factor.deviation, scaled))


def delta_method(function: Callable[[Array], Array], params: Derived) -> Derived:
    """Any smooth function of some parameters.

    It is differentiated along the columns of their root, so that neither their units nor
    their correlation cost any digits.
    """
    values = function(params.values)
    if not np.isfinite(values).all():
        raise ValueError(f"func must be finite at the estimates, but it gives {values}.")
    if not np.isfinite(params.root).all():
        return Derived(values, np.full((len(values), 1), np.nan))
    factor = params.factor
    if not factor:
        return Derived(values, _slopes(function, params.values, params.root))
    directions = np.column_stack([params.root, factor.deviation * factor.scaled])
    slopes = _slopes(function, params.values, directions)
    return Derived(
        values, slopes[:, :-1], CommonFactor(factor.deviation, slopes[:, -1] / factor.deviation)
    )


def _slopes(function: Callable[[Array], Array], at: Array, directions: Array) -> Array:
    """The (values, directions) derivatives, by Richardson's extrapolation."""

    def central(step: float) -> Array:
        moves = step * directions.T
        with np.errstate(all="ignore"):
            changes = [function(at + move) - function(at - move) for move in moves]
        return np.transpose(changes) / (2 * step)

    coarse = central(_STEPS[0])
    best, last = np.full((2, *coarse.shape), np.nan)
    least = np.full(len(coarse), np.inf)
    for step in _STEPS[1:]:
        fine = central(step)
        with np.errstate(all="ignore"):
            slopes = fine + (fine - coarse) / 15
            gap = np.linalg.norm(slopes - last, axis=1)
            gap = np.where(gap == 0, 0, gap / np.linalg.norm(slopes, axis=1))
        better = gap < least
        best[better], least[better] = slopes[better], gap[better]
        if (least < _AGREEMENT).all():
            break
        coarse, last = fine, slopes
    if (least > _LEAST_AGREEMENT).any():
        raise ValueError(
            "func has no derivative at the estimates, so the delta method does not apply. "
            "Apply it to each row of bootstrap_params instead."
        )
    return best
