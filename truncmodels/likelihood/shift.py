"""A change in a few of the regressors, which costs little however many there are."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array


class Shift(NamedTuple):
    """Adds ``axes @ amounts`` to a whitened design.

    Each regressor that changes has a column of ``axes``, which is its whitened direction, and a
    row of ``amounts``, which says how much it changes in each row of the sample.
    """

    axes: Array
    amounts: Array

    def of_index(self, coefficients: Array) -> Array:
        """What it adds to each row's linear combination of the whitened regressors."""
        return coefficients @ self.axes @ self.amounts

    def squared_lengths(self) -> Array:
        """How far it moves each row, squared."""
        return np.square(np.linalg.qr(self.axes, mode="r") @ self.amounts).sum(axis=0)

    def times(self, factors: Array | float) -> Shift:
        """The same change, multiplied by a factor for each row."""
        return Shift(self.axes, self.amounts * factors)


#: The shift of each equation that has one.
Shifts = Mapping[str, Shift]
