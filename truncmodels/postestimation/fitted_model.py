"""The distribution that a fit gives to each row's response."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from truncmodels._typing import Array
from truncmodels.estimators.working_models import WorkingModel
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors


@dataclass(frozen=True)
class FittedModel:
    """Working parameters with their covariance.

    Attributes
    ----------
    widen : callable
        Adds to any rows the regressors that the model makes of theirs.
    """

    parameterization: Parameterization
    working_params: Array
    cov: Array
    widen: Callable[[Regressors], Regressors] = lambda rows: rows

    @classmethod
    def of(cls, working: WorkingModel) -> FittedModel:
        """The working model of a robust fit."""
        return cls(
            working.terms.parameterization(), working.working_params, working.cov, working.terms
        )
