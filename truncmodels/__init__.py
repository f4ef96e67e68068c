"""Linear regression on truncated samples, when the truncation may be unknown."""

from truncmodels import datasets, exceptions
from truncmodels.estimation.paper import learn_intervals
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.model import TruncatedOLS
from truncmodels.results import TruncatedOLSResults

__version__ = "0.1.0"
__all__ = [
    "SurvivalSet",
    "TruncatedOLS",
    "TruncatedOLSResults",
    "datasets",
    "exceptions",
    "learn_intervals",
]
