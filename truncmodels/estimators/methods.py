"""The values of ``TruncatedOLS.fit(method=)``. Each other definition lists its own."""

from truncmodels.estimators.base import Estimator
from truncmodels.estimators.maximum_likelihood import MaximumLikelihood
from truncmodels.estimators.paper import PublishedAlgorithm
from truncmodels.estimators.robust.estimator import RobustEstimator
from truncmodels.estimators.semiparametric.trimmed import (
    LeftTruncated,
    QuadraticMode,
    SymmetricTrimming,
)

METHODS: dict[str, type[Estimator]] = {
    "psgd": MaximumLikelihood,
    "newton": MaximumLikelihood,
    "paper": PublishedAlgorithm,
    "robust": RobustEstimator,
    "stls": SymmetricTrimming,
    "qme": QuadraticMode,
    "lt": LeftTruncated,
}
