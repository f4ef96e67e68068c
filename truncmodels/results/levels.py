"""What each of some estimates is for: a term, and a level of each variable of at and by."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array


@dataclass(frozen=True)
class Variable:
    """A variable of ``at`` or ``by``, with each estimate's position among its ``levels``.

    The role "row" stands for the rows of the data, and "contrast" for a variable whose levels
    have been compared already.
    """

    name: str
    role: Literal["at", "by", "row", "contrast"]
    levels: Sequence[Any]
    codes: Array

    def take(self, positions: Array) -> Variable:
        """The same for some of the estimates, which may repeat."""
        return replace(self, codes=self.codes[positions])

    def values(self) -> list[Any]:
        """The level of each estimate."""
        return [self.levels[code] for code in self.codes.tolist()]


def cells(codes: Sequence[Array], count: int) -> tuple[Array, Array]:
    """Each item's combination of some codes, numbered in order, and an item of each."""
    cell = np.zeros(count, dtype=np.intp)
    for code in codes:
        cell = pd.factorize(cell * (int(code.max()) + 1) + code, sort=True)[0]
    example = np.zeros(cell.max() + 1, dtype=np.intp)
    example[cell] = np.arange(count)
    return cell, example


@dataclass(frozen=True)
class Labels:
    """Each estimate's position among some ``terms``, and the ``variables`` that it is at.

    Average predictions have the one term "".
    """

    terms: Sequence[str]
    codes: Array
    variables: tuple[Variable, ...] = ()

    @classmethod
    def of(cls, names: Sequence[str]) -> Labels:
        """Those of estimates that only have names."""
        return cls(names, np.arange(len(names)))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the estimates as an array: a table if they are for each row of the data."""
        by_row = any(variable.role == "row" for variable in self.variables)
        return (-1, len(self.terms)) if by_row else (-1,)

    def keys(self) -> list[tuple[Any, ...]]:
        """Each estimate's level of every variable."""
        return list(zip(*(v.values() for v in self.variables))) or [()] * len(self.codes)

    def _words(self, first: int, equals: str) -> list[str]:
        """Each estimate's term, and its levels of the variables from the ``first`` on."""
        names = [variable.name for variable in self.variables[first:]]
        words = []
        for code, key in zip(self.codes.tolist(), self.keys()):
            where = ", ".join(f"{n}{equals}{level}" for n, level in zip(names, key[first:]))
            words.append(" at ".join(filter(None, (self.terms[code], where))))
        return words

    def names(self) -> list[str]:
        """Such as "educ", "city=1" or "educ at age=30, city=1"."""
        return [name or "all" for name in self._words(0, "=")]

    def index(self) -> pd.Index:
        """The levels alone."""
        if not self.variables:
            return pd.Index(["all"])
        index = pd.MultiIndex.from_tuples(self.keys(), names=[v.name for v in self.variables])
        return index.get_level_values(0) if index.nlevels == 1 else index

    def for_plot(self) -> tuple[list[Any], list[str], str]:
        """Each estimate's place on the horizontal axis and its line, and that axis's name."""
        if not self.variables:
            return self.names(), [""] * len(self.codes), ""
        return self.variables[0].values(), self._words(1, " = "), self.variables[0].name

    def _compared(self, name: str | None) -> list[Variable]:
        """The variables whose levels a contrast compares."""
        varying = [v for v in self.variables if v.role in ("at", "by") and np.ptp(v.codes)]
        if not varying:
            raise ValueError(
                "A contrast needs two or more levels to compare. Ask for groups with by=, or "
                "for a list of values with at= or atexog=. To compare two of these estimates, "
                "use t_test."
            )
        if name is None:
            return [v for v in varying if v.role == "by"] or varying
        messages.check_choice("variable", name, [v.name for v in varying])
        return [v for v in varying if v.name == name][-1:]

    def contrasted(self, name: str | None) -> tuple[Labels, Array, Array]:
        """The labels of a contrast, and the positions of the two estimates in each of its rows.

        A group that has no rows at the first level is left out.
        """
        compared, count = self._compared(name), len(self.codes)
        others = [v for v in self.variables if not any(v is own for own in compared)]
        level, examples = cells([v.codes for v in compared], count)
        within, _ = cells([self.codes, *(v.codes for v in others)], count)
        first = np.full(within.max() + 1, -1)
        first[within[level == 0]] = np.flatnonzero(level == 0)
        rows = np.flatnonzero((level > 0) & (first[within] >= 0))
        if not len(rows):
            raise ValueError(
                "No level occurs together with the first one, so there is nothing to compare. "
                "Leave a variable out of by."
            )
        keys = zip(*(v.take(examples).values() for v in compared))
        words = [
            str(key[0]) if len(key) == 1 else f"({', '.join(map(str, key))})" for key in keys
        ]
        contrast = Variable(
            ", ".join(v.name for v in compared),
            "contrast",
            [f"{word} vs {words[0]}" for word in words],
            level,
        )
        variables = tuple(v.take(rows) for v in (*others, contrast))
        return Labels(self.terms, self.codes[rows], variables), rows, first[within[rows]]
