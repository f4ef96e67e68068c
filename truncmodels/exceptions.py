"""The warnings that truncmodels gives. Bad input raises ValueError or TypeError."""

import os
import sys
import warnings

from statsmodels.tools import sm_exceptions

__all__ = [
    "CensoringWarning",
    "ConvergenceWarning",
    "CovarianceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "NoMaximumWarning",
    "SetLearningWarning",
    "SkewWarning",
    "TruncModelsWarning",
]


class TruncModelsWarning(UserWarning):
    """Base of every warning this package gives."""


class ConvergenceWarning(TruncModelsWarning, sm_exceptions.ConvergenceWarning):
    """The optimiser stopped before it reached the maximum."""


class NoMaximumWarning(ConvergenceWarning):
    """The likelihood has no maximum, so there are no estimates."""


class SkewWarning(TruncModelsWarning):
    """A transformation of the response fits far better than the response does."""


class SetLearningWarning(TruncModelsWarning):
    """The survival set could not be learned as asked."""


class CensoringWarning(TruncModelsWarning):
    """Rows pile up on a limit: the sample looks censored, not truncated."""


class ExtrapolationWarning(TruncModelsWarning):
    """So little of the fitted population is observed that the fit is mostly a guess."""


class CovarianceWarning(TruncModelsWarning):
    """The standard errors are less reliable than their type suggests."""


class DataWarning(TruncModelsWarning):
    """The input is usable but probably not what was meant."""


def warn(message: str, category: type[TruncModelsWarning]) -> None:
    """Give a warning that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
