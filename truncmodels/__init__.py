"""Linear regression on truncated samples, when the truncation may be unknown."""

from truncmodels import datasets, exceptions
from truncmodels.estimators.paper import learn_intervals
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.censored import Hurdle, IntervalRegression, Tobit
from truncmodels.models.truncated_ols import TruncatedOLS
from truncmodels.persistence.saving import restore as _restore  # noqa: F401
from truncmodels.results.classes import TruncatedOLSResults

__version__ = "0.1.0"
__all__ = [
    "Hurdle",
    "IntervalRegression",
    "SurvivalSet",
    "Tobit",
    "TruncatedOLS",
    "TruncatedOLSResults",
    "datasets",
    "exceptions",
    "learn_intervals",
]
