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
    """The search ran out of steps, or too few rows are left to fix every coefficient."""


class NoMaximumWarning(ConvergenceWarning):
    """The likelihood rises without end, so there are no estimates.

    The response looks exponential or flat, or a whole category sits on a limit. Use
    ``dist="lognormal"`` or the robust fit, or merge the category with another.
    """


class SkewWarning(TruncModelsWarning):
    """The response is skewed, and the ``dist`` or transformation named fits far better."""


class SetLearningWarning(TruncModelsWarning):
    """The learned survival set is in doubt.

    Another set may fit nearly as well and change the answer, or a limit may move or fade. Weak
    evidence may say that most of the population is missing, or the response may have too few
    distinct values. Use the option that the warning names, or give the limits.
    """


class CensoringWarning(TruncModelsWarning):
    """Rows pile up on a limit or just miss it, or a Tobit's limit censors no row."""


class ExtrapolationWarning(TruncModelsWarning):
    """So little of the fitted population is observed that the fit is mostly a guess.

    The estimates may rest on the assumed tail, the sample may be from a small part of its
    ``population``, or a censored quantile may rest on too few rows. Use the method that the
    warning names, or give what you know from outside the sample.
    """


class CovarianceWarning(TruncModelsWarning):
    """The standard errors are less reliable than their type suggests.

    Over a tenth of the replicates failed, there are under 20 clusters or spare rows, or a
    category has one row. Merge categories, or change ``cov_type``.
    """


class DataWarning(TruncModelsWarning):
    """The input is usable, but is probably not what was meant.

    Examples are a response that is far from all the others, two spellings of a category, weak
    instruments, dummies for many small groups, and a limit on another scale or on a rounded
    value.
    """


def warn(message: str, category: type[TruncModelsWarning]) -> None:
    """Give a warning that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
