"""An end of the survival set that is a line in other variables."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.shift import Shifts

#: The name of the equation of ``limit_formula``.
LIMIT = "limit"


@dataclass(frozen=True)
class LimitTerms:
    """Some ``columns`` of an ``equation`` that an end may move with.

    ``axes @ design - centre`` makes them of its whitened design, in units of their ``spread``.
    ``owners`` has the number of each one's term, which a category's dummies share. If the terms
    were ``given``, an end moves with all of them, and otherwise each is tried.
    """

    equation: str
    columns: tuple[int, ...]
    owners: Array
    axes: Array
    centre: Array
    spread: Array
    given: bool

    @classmethod
    def of(
        cls, equation: str, basis: Basis, design: Array, widths: Iterable[int]
    ) -> LimitTerms | None:
        """The columns of terms with these ``widths``, but no constant; None if none is left."""
        columns = np.delete(np.arange(len(basis)), np.flatnonzero(basis.constant)[:1])
        if not len(columns):
            return None
        axes, means = basis.to_whitened().T[columns], design.mean(axis=1)
        # The whitened columns have a mean square of 1, and are uncorrelated about zero.
        centre, rest = axes @ means, 0.0 if basis.has_constant else 1 - means @ means
        variance = np.square(axes - np.outer(centre, means)).sum(axis=1)
        spread = np.sqrt(variance + centre**2 * rest)
        scaled = axes / spread[:, None], centre / spread
        owners = np.array([j for j, width in enumerate(widths) for _ in range(width)])[columns]
        return cls(
            equation, tuple(columns.tolist()), owners, *scaled, spread, equation == LIMIT
        )

    @property
    def count(self) -> int:
        """The number of terms."""
        return len(np.unique(self.owners))

    def chosen(self, columns: Collection[int]) -> LimitTerms:
        """Only the terms that have some of these columns."""
        own = np.isin(self.owners, self.owners[np.isin(self.columns, list(columns))])
        parts = {
            name: getattr(self, name)[own] for name in ("owners", "axes", "centre", "spread")
        }
        return replace(self, columns=tuple(np.compress(own, self.columns).tolist()), **parts)

    def summarised(self, designs: Mapping[str, Array], y: Array) -> dict[int, Array]:
        """One standardised variable for each term, by its first column.

        For a term of several columns, it is the combination of them that best predicts ``y``.
        """
        values, variables = self.values(designs)[1:], {}
        for owner, first in zip(*np.unique(self.owners, return_index=True)):
            own = values[self.owners == owner]
            if len(own) > 1:
                own = np.linalg.lstsq(own.T, y - y.mean(), rcond=None)[0][None] @ own
                own /= own.std() or 1
            variables[self.columns[first]] = own[0]
        return variables

    def values(self, designs: Mapping[str, Array]) -> Array:
        """A row of ones, and then one for each column."""
        design = designs[self.equation][: self.axes.shape[1]]
        values = np.ones((1 + len(self.columns), design.shape[1]))
        np.matmul(self.axes, design, out=values[1:])
        values[1:] -= self.centre[:, None]
        return values

    def shifted(self, values: Array, shifts: Shifts) -> Array:
        """Those values after some regressors change."""
        if (shift := shifts.get(self.equation)) is None:
            return values
        return values + np.pad(self.axes @ shift.axes @ shift.amounts, [(1, 0), (0, 0)])


@dataclass(frozen=True)
class Line:
    """The lower (-1) or upper (1) end, at ``coefficients @ terms.values(designs)``."""

    side: int
    terms: LimitTerms
    coefficients: Array

    @property
    def keyword(self) -> str:
        """What a limit on its side is called."""
        return "left" if self.side < 0 else "right"

    def moved(self, by: Array) -> Line:
        """The same with something added to the coefficients."""
        return replace(self, coefficients=self.coefficients + by)

    def outward(self, distance: float) -> Line:
        """The parallel line that is some way further from the rows."""
        return self.moved(self.side * distance * np.eye(len(self.coefficients))[0])

    def at(self, designs: Mapping[str, Array]) -> Array:
        """The end in each of some rows."""
        return self.coefficients @ self.terms.values(designs)

    def equation(self) -> tuple[float, Array]:
        """Its constant, and its slope in each column's own units."""
        level, slopes = self.coefficients[0], self.coefficients[1:]
        return float(level - slopes @ self.terms.centre), slopes / self.terms.spread
