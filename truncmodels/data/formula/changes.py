"""How the columns of a design change when some of its factors do.

Each column is a product of one column from each of a term's factors. Only the products that
change are formed, so a level of a category costs as much as a single dummy.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from truncmodels._typing import Array
from truncmodels.data.formula import factors
from truncmodels.data.formula.terms import Terms

#: Some factors by their codes, as ``Products.factor`` gives them.
FactorValues = Mapping[str, Array]
#: The positions of some columns, and a (columns, rows) amount for them.
Change = tuple[Array, Array]


class Products:
    """The design that some ``terms`` make of a ``frame``."""

    def __init__(self, terms: Terms, frame: pd.DataFrame) -> None:
        self.terms, self._frame = terms, frame
        #: The codes of the factors that read each variable, or that a column pins.
        self.readers = defaultdict(list)
        for code in terms.factors:
            for name in (*factors.read(code).values, factors.pin_key(code)):
                self.readers[name].append(code)
        # For each factor, the blocks of columns that it is in: their start, and their parts.
        self._blocks = defaultdict(list)
        start = 0
        for _, parts in terms.codings:
            for codes, contrasts, width in parts:
                coded = {code: contrasts.get(code, [None])[0] for code in codes}
                for code in codes:
                    self._blocks[code].append((start, coded))
                start += width

    def factor(self, code: str, frame: pd.DataFrame | None = None) -> Array:
        """A factor's (columns, rows) numbers, or each row's position among its levels.

        If ``frame`` has one row, that stands for all the rows in ``change``.
        """
        values = self.terms.values(code, self._frame if frame is None else frame)
        if self.terms.factors[code]["levels"] is None:
            return values.T
        return self.terms.positions(code, values[:, 0])

    def change(self, before: FactorValues, after: FactorValues) -> Change:
        """From one value of some factors to another. They change one at a time."""
        now, parts = dict(before), []
        for code, values in after.items():
            for start, contrasts in self._blocks[code]:
                new, old = (_coded(v, contrasts[code]) for v in (values, now[code]))
                parts.append(self._block(start, contrasts, code, new - old, now))
            now[code] = values
        return self._added(parts)

    def slope(self, slopes: FactorValues) -> Change:
        """How fast the columns move when some factors have these slopes."""
        return self._added(
            self._block(start, contrasts, code, slope, {})
            for code, slope in slopes.items()
            for start, contrasts in self._blocks[code]
        )

    def _block(
        self, start: int, contrasts: Mapping[str, Any], code: str, own: Array, now: FactorValues
    ) -> Change:
        """The products that are not zero, with ``own`` in place of one factor's columns."""
        parts = [
            own if c == code else _coded(now[c] if c in now else self.factor(c), contrast)
            for c, contrast in contrasts.items()
        ]
        used = np.ix_(*(np.flatnonzero(part.any(axis=1)) for part in parts))
        picks = [pick.ravel() for pick in np.broadcast_arrays(*used)]
        # In patsy's order of columns, the first factor's vary fastest.
        columns = np.ravel_multi_index(picks, [len(part) for part in parts], order="F")
        products = reduce(np.multiply, (part[pick] for part, pick in zip(parts, picks)))
        return start + columns, products

    def _added(self, changes: Iterable[Change]) -> Change:
        changes = list(changes)
        columns = np.unique(np.concatenate([np.empty(0, int), *(own for own, _ in changes)]))
        total = np.zeros((len(columns), len(self._frame)))
        for own, amounts in changes:
            total[np.searchsorted(columns, own)] += amounts
        return columns, total


def _coded(values: Array, contrast: Array | None) -> Array:
    return values if contrast is None else contrast[values].T
