"""Type aliases shared by every layer."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
#: A number or an array, broadcast against its neighbours.
Values: TypeAlias = Any
#: The (lower, upper) ends of disjoint intervals in order, each common or per row.
Ends: TypeAlias = Sequence[tuple[Values, Values]]
Rows: TypeAlias = slice | Array


class ProgressCallback(Protocol):
    """Told after each step how far a phase has come, for the progress bar."""

    def __call__(self, phase: str, done: int = 0, total: int | None = None) -> None: ...


def no_progress(phase: str, done: int = 0, total: int | None = None) -> None:
    """The tick of work that nobody watches."""


#: Values for the rows as a user gives them: an array, a Series or a column's name.
PerRow: TypeAlias = ArrayLike
Seed: TypeAlias = int | np.random.Generator | None
