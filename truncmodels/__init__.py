"""Linear regression on truncated samples, when the truncation may be unknown."""

from truncmodels import datasets, exceptions
from truncmodels.estimators.paper import learn_intervals
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.heckman.model import Heckman
from truncmodels.models.hurdle import Hurdle
from truncmodels.models.interval import IntervalRegression
from truncmodels.models.tobit import Tobit
from truncmodels.models.truncated.model import TruncatedOLS
from truncmodels.models.truncated.results import TruncatedOLSResults
from truncmodels.persistence.saving import restore as _restore  # noqa: F401
from truncmodels.results import table_packages as _table_packages  # noqa: F401

__version__ = "0.3.0"
__all__ = [
    "Heckman",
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
