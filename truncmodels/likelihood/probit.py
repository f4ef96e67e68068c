"""The probit with which a model of two equations says whether a row has a response."""

from __future__ import annotations

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.distributions import Normal
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support

#: The name of that equation.
SELECT = "select"

# From this far out, this many terms of the continued fraction are exact to rounding.
_FAR_TAIL = 8.0
_FRACTION_TERMS = 20


def log_cdf_terms(z: Array) -> tuple[Array, Array, Array]:
    """log Phi(z), its derivative (the inverse Mills ratio), and minus its second."""
    with np.errstate(divide="ignore"):
        log_chance = Normal().logsf(-z)
    mills = np.exp(Normal().logpdf(z) - log_chance)
    excess = mills + z
    if (far := z < -_FAR_TAIL).any():
        # There the ratio cancels against z. Laplace's continued fraction gives what is left.
        fraction = np.zeros(far.sum())
        for term in range(_FRACTION_TERMS, 0, -1):
            fraction = term / (fraction - z[far])
        excess[far] = fraction
        mills[far] = fraction - z[far]
    return log_chance, mills, mills * excess


def probit_terms(chosen: Array, index: Array) -> RowTerms:
    """A probit's terms in its index."""
    sign = np.where(chosen, 1.0, -1.0)
    log_chance, mills, curvature = log_cdf_terms(sign * index)
    return RowTerms(log_chance, [sign * mills], [[curvature]])


class Probit(Objective):
    """A probit on its own. The response is 1 or 0, and the parameters are its coefficients."""

    @classmethod
    def of(cls, sample: Sample, chosen: Array, basis: Basis) -> Probit:
        """The probit of a sample with two equations."""
        rows = Regressors(sample.regressors.others[SELECT], Support())
        return cls(
            Sample(chosen * 1.0, rows, sample.weights, sample.frequency),
            Parameterization(ErrorModel(sigma=1.0), basis, np.zeros(len(basis)), 1.0, False),
        )

    def row_terms(
        self, working_stack: Array, y: Array, rows: Regressors, bounds: Array | None = None
    ) -> RowTerms:
        with np.errstate(all="ignore"):
            return probit_terms(y > 0, working_stack @ rows.design)
