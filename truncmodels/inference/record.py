"""A finished fit, in plain values."""

from __future__ import annotations

from dataclasses import dataclass

from truncmodels._typing import Array
from truncmodels.estimation.fit import Estimate
from truncmodels.estimation.learning import LearnedSet
from truncmodels.estimation.newton import Status
from truncmodels.inference.covariance import Covariance
from truncmodels.inference.diagnostics import Test


@dataclass(frozen=True)
class Record:
    """What ``fit`` found.

    Attributes
    ----------
    interval_rows : ndarray
        The observations in each interval of the set.
    notes : tuple of str
        The warnings given, which the summary repeats.
    groups : ndarray, optional
        The cluster of each row.
    tests, acceleration : optional
        Computed on demand, and kept here only once the data is removed.
    """

    method: str
    learned: LearnedSet
    estimate: Estimate
    covariance: Covariance
    survival_probability: float
    interval_rows: Array
    notes: tuple[str, ...]
    use_t: bool
    groups: Array | None = None
    tests: tuple[Test, ...] | None = None
    acceleration: Array | None = None

    @property
    def converged(self) -> bool:
        """Whether the estimates are the maximum."""
        return self.estimate.status == Status.CONVERGED
