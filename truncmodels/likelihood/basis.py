"""Whitening a design, so that its units and origins cannot matter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from truncmodels._typing import Array

# Numbers in a block of the design; small enough to stay in cache.
_BLOCK_CELLS = 65_536
# A Gram matrix conditioned worse than this loses too many digits; use QR.
_GRAM_LIMIT = 1e-6
# A column whose independent part is a smaller share of it than this is collinear.
_COLLINEAR = 1e-10


class CollinearError(ValueError):
    """Column ``column`` is a linear combination of the columns ``others``."""

    def __init__(self, column: int, others: list[int]) -> None:
        super().__init__(column, others)
        self.column, self.others = column, others


@dataclass(frozen=True)
class Basis:
    """The linear map from regressors to uncorrelated ones of unit mean square.

    Attributes
    ----------
    constant : ndarray
        The combination of columns that equals one; zeros if there is none.
    means : ndarray
        What is taken off each column, as a multiple of that constant.
    root : ndarray
        Upper-triangular root of the mean cross-products of the centred columns.
    """

    constant: Array
    means: Array
    root: Array

    def __len__(self) -> int:
        return len(self.means)

    @property
    def has_constant(self) -> bool:
        """Whether the columns span a constant."""
        return bool(self.constant.any())

    @cached_property
    def _inverse_root(self) -> Array:
        return linalg.solve_triangular(self.root, np.eye(len(self)))

    def whiten(self, exog: Array) -> Array:
        """The (columns, rows) whitened form of any (rows, columns) regressors."""
        centred = exog - np.outer(exog @ self.constant, self.means)
        return self._inverse_root.T @ centred.T

    def to_original(self) -> Array:
        """The matrix that takes whitened coefficients to the user's."""
        return self.axes(np.arange(len(self))).T

    def axes(self, columns: Array) -> Array:
        """The whitened form of one more unit in each of some columns, as a column for each."""
        return (
            self._inverse_root[columns] - np.outer(self.constant[columns], self._whitened_means)
        ).T

    @cached_property
    def _whitened_means(self) -> Array:
        return self.means @ self._inverse_root

    def to_whitened(self) -> Array:
        """The matrix that takes the user's coefficients to whitened ones."""
        return self.root + np.outer(self.root @ self.constant, self.means)


def whiten(exog: Array) -> tuple[Basis, Array]:
    """Find the basis of a (rows, columns) design, and the design in that basis.

    Raises
    ------
    CollinearError
        If the design does not have full column rank.
    FloatingPointError
        If it has a value that is not finite, or too large to square.
    """
    n, k = exog.shape
    step = max(_BLOCK_CELLS // k, 4 * k)
    blocks = [slice(i, i + step) for i in range(0, n, step)]
    constant = _find_constant(exog)
    means = np.zeros(k)
    if constant.any():
        # Any point among the values will do: the constant takes up the rest.
        means = np.where(constant == 0, exog[:: 1 + n // step].mean(axis=0), 0)
    design = np.empty((k, n))
    gram = np.zeros((k, k))
    for rows in blocks:
        block = np.subtract(exog[rows].T, means[:, None], out=design[:, rows])
        gram += block @ block.T
    if not np.isfinite(gram).all():
        raise FloatingPointError
    norms = np.sqrt(np.diag(gram))
    # Centring exposes the rounding error of a column that sits far from zero.
    noise = 16 * np.finfo(float).eps * np.abs(means) * np.sqrt(n)
    for j in np.flatnonzero(norms <= noise).tolist():
        zero = not exog[:, j].any()
        raise CollinearError(j, [] if zero else np.flatnonzero(constant).tolist())
    correlation = gram / np.outer(norms, norms)
    root: Any
    if np.linalg.eigvalsh(correlation)[0] > _GRAM_LIMIT:
        root = np.linalg.cholesky(correlation).T
    else:
        root = np.zeros((0, k))
        for rows in blocks:
            root = np.linalg.qr(np.vstack([root, design[:, rows].T / norms]), mode="r")
    _check_rank(root, noise / norms, means / norms, constant)
    basis = Basis(constant, means, root * norms / np.sqrt(n))
    transform = basis._inverse_root.T
    for rows in blocks:
        design[:, rows] = transform @ design[:, rows]
    if not constant.any():
        basis = replace(basis, constant=_implicit_constant(basis, design))
    return basis, design


def _implicit_constant(basis: Basis, design: Array) -> Array:
    """The weights that give one if columns such as splines or shares add up to it."""
    projection = design.mean(axis=1)
    if abs(projection @ projection - 1) > 1e-6 or np.abs(projection @ design - 1).max() > 1e-7:
        return basis.constant
    weights = basis.to_original() @ projection
    parts = np.abs(weights) * np.linalg.norm(basis.root, axis=0)
    return np.where(parts > 1e-10, weights, 0)


def _find_constant(exog: Array) -> Array:
    """A constant column, or a full set of dummies, as weights that give one."""
    head = exog[:64]
    constant = np.zeros(exog.shape[1])
    for j in np.flatnonzero((head == head[0]).all(axis=0) & (head[0] != 0)):
        if (exog[:, j] == head[0, j]).all():
            constant[j] = 1 / head[0, j]
            return constant
    binary = np.flatnonzero(((head == 0) | (head == 1)).all(axis=0))
    if len(binary) > 1:
        dummies = exog[:, binary]
        weights = np.linalg.lstsq(dummies.T @ dummies, dummies.sum(axis=0), rcond=None)
        if (dummies @ weights[0].round() == 1).all():
            constant[binary] = weights[0].round()
    return constant


def _check_rank(root: Array, noise: Array, means: Array, constant: Array) -> None:
    """Raise for the first column that the earlier ones explain up to rounding."""
    limits = _COLLINEAR + np.maximum.accumulate(noise)
    for j in np.flatnonzero(np.abs(np.diag(root)) < limits).tolist():
        weights = linalg.solve_triangular(root[:j, :j], root[:j, j])
        involved = np.abs(weights) > 1e-6
        shift = means[j] - weights[involved] @ means[:j][involved]
        others = set(np.flatnonzero(involved).tolist())
        if abs(shift) > 1e-6 * abs(means[j]):
            others |= set(np.flatnonzero(constant).tolist())
        raise CollinearError(j, sorted(others - {j}))
