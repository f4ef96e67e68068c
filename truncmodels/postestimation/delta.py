"""The delta method: functions of the parameters, with errors from their derivatives."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from truncmodels._typing import Array
from truncmodels.covariance.matrix import matrix_root
from truncmodels.estimators.inference import PLAIN, Inference, with_common_factor

#: A standard error that is a smaller share than this of those of its parts is only the noise
#: of numerical derivatives.
NOISE = 1e-6
# The steps of a central difference, in standard errors, tried until two in a row agree.
_STEPS = 0.02 / 4.0 ** np.arange(8)
_AGREEMENT, _LEAST_AGREEMENT = 1e-9, 1e-3


#: Gives some estimates again when the parameters move by a step along the columns of the root.
Curve = Callable[[Array], "Derived"]


@dataclass(frozen=True)
class Derived:
    """Some ``values`` whose covariance is ``root @ root.T``, which is never formed here.

    Unless they are linear in the parameters, they have a ``curve``.
    """

    values: Array
    root: Array
    inference: Inference = PLAIN
    curve: Curve | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "factor" in state:  # As 0.2.0 pickled it.
            state["inference"] = with_common_factor(**vars(state.pop("factor")))
        vars(self).update(state)

    @classmethod
    def with_covariance(cls, values: Array, cov: Array) -> Derived:
        """The root is that of the correlations, so that the values' units do not matter."""
        errors = np.sqrt(np.diag(cov))[:, None]
        errors[errors == 0] = 1
        return cls(values, errors * matrix_root(cov / errors / errors.T))

    @cached_property
    def errors(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.einsum("ij,ij->i", self.root, self.root))

    @cached_property
    def z(self) -> Array:
        """The statistic of each being zero; NaN for one that the data has no say in."""
        return np.where(self.errors > 0, self.inference.z(self.values, self.errors), np.nan)

    def interval(self, quantile: float) -> Array:
        """The (values, 2) ends at which that statistic is ``quantile``."""
        return self.inference.interval(self.values, self.errors, quantile)

    def moved(self, step: Array) -> Derived | None:
        """The same along their curve; None where that does not exist."""
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            there = self.curve and self.curve(step)
            if there and np.isfinite(there.values).all() and np.isfinite(there.root).all():
                return there
        return None

    def combined(self, matrix: Any) -> Derived:
        """A linear combination for each row of a dense or sparse matrix.

        Where the model makes its parts cancel, they do so exactly.
        """
        values, root = matrix @ self.values, matrix @ self.root
        parts = abs(matrix) @ self.errors
        exact = np.linalg.norm(root, axis=1) < NOISE * parts
        root[exact] = 0
        values[exact & (np.abs(values) < NOISE * parts)] = 0
        inference = self.inference.along(lambda move: np.where(exact, 0, matrix @ move))
        curve = self.curve and partial(_combined, self.curve, matrix)
        return Derived(values, root, inference, curve)

    def less(self, first: Array, second: Array) -> Derived:
        """The values at some positions, less those at others."""
        identity = sparse.eye_array(len(self.values), format="csr")
        return self.combined(identity[first] - identity[second])


def _combined(curve: Curve, matrix: Any, step: Array) -> Derived:
    there = curve(step)
    return Derived(matrix @ there.values, matrix @ there.root)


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
    slopes = partial(_slopes, function, params.values)
    # A slope may be zero in one direction, so its accuracy is judged together with the others.
    inference = params.inference.along(
        lambda move: slopes(np.column_stack([params.root, move]))[:, -1]
    )
    curve = partial(_moved, function, params, values)
    return Derived(values, slopes(params.root), inference, curve)


def _moved(
    function: Callable[[Array], Array], params: Derived, values: Array, step: Array
) -> Derived:
    if not np.allclose(function(params.values), values, rtol=1e-9, atol=0):
        raise ValueError("The function has changed, as one that reads a loop's variable does.")
    return delta_method(function, Derived(params.values + params.root @ step, params.root))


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
