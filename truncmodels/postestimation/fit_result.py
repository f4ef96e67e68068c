"""A finished fit, in plain values on the user's scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from truncmodels._typing import Array
from truncmodels.covariance.matrix import Covariance
from truncmodels.estimators.base import Iterate
from truncmodels.estimators.robust.working_model import WorkingModel
from truncmodels.learner import LearnedSet
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.smearing import Smearing


@dataclass(frozen=True)
class FitResult:
    """What ``fit`` found.

    Attributes
    ----------
    params : ndarray
        The model's parameters, and then those estimated for soft ends, which are not shown.
    llf : float, optional
        None for a method that has no likelihood.
    information_root : ndarray, optional
        A square root of the inverse of the observed information.
    ols_params, unit : ndarray and float
        OLS on the same rows, and its residual deviation or else the known sigma.
    interval_rows : ndarray
        The observations in each row of the survival table.
    warnings, notes : tuple of Note
        The warnings given, and what else the summary says of the method.
    groups : ndarray, optional
        The cluster of each row; two rows of them for two-way clusters.
    quantile : float, optional
        Which quantile of the latent response the line is, for a method that fits one.
    working_model : WorkingModel, optional
        That of a robust fit. Files of format 2 have it only if their data was removed.
    tests, acceleration, statistics, survival_error, smearing : optional
        Computed on demand, and kept here only once the data is removed. The
        statistics are those that the model adds to its summary, and the error is that of
        the log odds of ``survival_probability``.
    recommended : FitResult, optional
        The same for the robust fit, if the summary says to report that one.
    """

    method: str
    params: Array
    converged: bool
    llf: float | None
    covariance: Covariance
    information_root: Array | None
    use_t: bool
    learned: LearnedSet
    ols_params: Array
    unit: float
    survival_probability: float
    interval_rows: Array
    history: tuple[Iterate, ...]
    warnings: tuple[Note, ...] = ()
    notes: tuple[Note, ...] = ()
    groups: Array | None = None
    tests: tuple[Test, ...] | None = None
    acceleration: Array | None = None
    statistics: Mapping[str, float] | None = None
    working_model: WorkingModel | None = None
    survival_error: float = np.nan
    smearing: Smearing | None = None
    quantile: float | None = None
    seed: int = 0
    recommended: FitResult | None = None
