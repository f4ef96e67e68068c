"""The distribution that a fit gives to each row's response."""

from __future__ import annotations

from dataclasses import dataclass

from truncmodels._typing import Array
from truncmodels.estimators.inference import PLAIN, Inference
from truncmodels.estimators.robust.working_model import AddedTerms, WorkingModel
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors


@dataclass(frozen=True)
class FittedModel:
    """Working parameters with their covariance.

    Attributes
    ----------
    terms : AddedTerms, optional
        The further regressors that the model makes of the rows' own.
    """

    parameterization: Parameterization
    working_params: Array
    cov: Array
    terms: AddedTerms | None = None
    inference: Inference = PLAIN

    @classmethod
    def of(cls, working: WorkingModel, unseen: bool = False) -> FittedModel:
        """The working model of a robust fit, for the seen rows or the ``unseen`` ones too."""
        more = working.unseen_cov if unseen and working.unseen_cov is not None else 0
        terms = working.terms
        return cls(terms.parameterization(), working.working_params, working.cov + more, terms)

    def widen(self, rows: Regressors) -> Regressors:
        """Any rows with the model's further regressors."""
        return rows if self.terms is None else self.terms(rows)
