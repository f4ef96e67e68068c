"""The coefficients at each of several shares of the population being in the sample."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from truncmodels._typing import Array, no_progress
from truncmodels.covariance.matrix import CovarianceOptions
from truncmodels.estimators.base import Estimator, Problem
from truncmodels.estimators.on_set import fit_on_set
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.known_share import KnownShare
from truncmodels.postestimation.comparison import Coefficients

_DEFAULT_SHARES = 16
# The default shares reach this multiple of the estimated one, but never below the least.
_PAST_THE_ESTIMATE = 0.7
_LEAST_SHARE = 0.02


def default_shares(estimated: float) -> Array:
    """From 1 down past an estimated share, which is among them. It is NaN if there is none."""
    if not estimated > _LEAST_SHARE:
        return np.linspace(1, _LEAST_SHARE, _DEFAULT_SHARES).round(3)
    shares = np.linspace(1, _PAST_THE_ESTIMATE * estimated, _DEFAULT_SHARES).round(3)
    shares[1 + np.abs(shares[1:-1] - estimated).argmin()] = estimated
    return np.unique(shares)[::-1]


def at_each_share(
    problem: Problem,
    estimator: Estimator,
    learned: LearnedSet,
    groups: Array | None,
    shares: Array,
) -> Iterator[Coefficients]:
    """The coefficients with robust standard errors."""
    options = CovarianceOptions("HC1" if groups is None else "cluster", groups=groups)
    for done, share in enumerate(shares):
        problem.progress("sensitivity", done, len(shares))
        known = replace(
            problem, likelihood=partial(KnownShare, share=share), progress=no_progress
        )
        on_set = fit_on_set(known, estimator, replace(learned, set_aside=None))
        yield Coefficients.of(on_set.estimate, options)
