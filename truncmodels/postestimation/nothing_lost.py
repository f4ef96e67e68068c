"""The likelihood-ratio test that every row gets through some given limits.

A leak cannot pass 100%, so the hypothesis is on the edge of the possible. The statistic is then
a mixture of chi-squared ones, with a degree of freedom for each leak that chance puts below
100% (Self and Liang, 1987).

With clusters or sampling weights, the statistic is first divided by the factor by which those
raise the variance of its score (Rao and Scott, 1984).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from truncmodels._typing import Array
from truncmodels.covariance.influence import variance_of_total
from truncmodels.covariance.matrix import matrix_root
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.full_leaks import efficient_scores
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.postestimation.fit_result import FitResult

Span = tuple[float, float]

# With several leaks, the mixture's shares are from this many draws.
_DRAWS = 10_000
# A statistic below this is zero but for rounding.
_ZERO = 1e-6


class NothingLost(NamedTuple):
    """The test.

    Attributes
    ----------
    null : Objective
        The likelihood without those limits.
    shares : ndarray
        The mixture's share of each number of degrees of freedom, from zero.
    inflation : float
        How much clusters or sampling weights multiply the statistic (Rao and Scott, 1984).
    """

    null: Objective
    statistic: float
    shares: Array
    inflation: float

    @property
    def pvalue(self) -> float:
        """With that inflation allowed for."""
        return mixed_pvalue(self.statistic / self.inflation, self.shares)


def mixed_pvalue(statistic: float, shares: Array, df: int = 0) -> float:
    """That of a mixture whose every part has ``df`` more degrees of freedom."""
    each = np.nan_to_num(stats.chi2.sf(statistic, df + np.arange(len(shares))))
    return float(shares @ each) if statistic > _ZERO else 1.0


def _without(spans: list[Span], objective: Objective, learned: LearnedSet) -> Objective:
    """A likelihood without some given cuts. It keeps whatever was learned."""
    support = objective.sample.support
    common, *group_sets = (
        SurvivalSet([*own, *(span for span in spans if not np.isnan(span).any())])
        for own in (support.common, *support.group_sets)
    )
    if all(own == common for own in group_sets):
        group_sets = []
    soft = tuple(learned.learned_stretches)
    support = replace(support, common=common, group_sets=tuple(group_sets), soft=soft)
    return _within(objective, replace(support, left=None, right=None).along(support.moving))


def _within(objective: Objective, support: Support) -> Objective:
    own = objective.parameterization.holding_stretches().estimating(support.soft)
    return replace(objective, sample=objective.sample.within(support), parameterization=own)


def uncorrected(objective: Objective) -> Array:
    """The coefficients of the same model with no survival set."""
    uncut = _within(objective, Support())
    params = uncut.parameterization.to_params(maximum_likelihood(uncut).working_params)
    return params[: uncut.parameterization.k_location]


def nothing_lost(objective: Objective, given: Support, fit: FitResult) -> NothingLost | None:
    """For a fit with ``edges="leaky"``; None if that without its limits has no maximum."""
    learned, spans = fit.learned, given.cuts()
    null = _without(spans, objective, learned)
    if not (estimate := maximum_likelihood(null)).converged:
        return None
    alone = [(j,) for j in range(len(learned.by_group)) if j not in learned.pooled]
    passed = [
        replace(Stretch.between(*span), leak=1.0, groups=groups)
        for span in spans
        for groups in [*alone, *filter(None, [learned.pooled])] or [()]
    ]
    sample, own = null.sample, objective.sample.support
    soft = null.parameterization.support(estimate.working_params, sample.regressors).soft
    support = replace(sample.support, left=own.left, right=own.right, soft=(*soft, *passed))
    positions = range(len(soft), len(support.soft))
    scores = efficient_scores(_within(null, support), estimate.working_params, positions)[0]
    information = (scores * sample.full_weights()) @ scores.T
    inverse = np.linalg.pinv(information, 1e-10, hermitian=True)
    inflation = np.trace(inverse @ variance_of_total(sample, scores, fit.groups))
    inflation /= max(np.trace(inverse @ information), 1)
    statistic = max(2 * ((fit.llf or 0) - (estimate.loglike or 0)), 0.0)
    return NothingLost(null, statistic, _shares(information), max(inflation, 0) or 1.0)


def _shares(information: Array) -> Array:
    """How often chance alone puts each number of leaks below 100%."""
    if len(information) == 1:
        return np.array([0.5, 0.5])
    root = matrix_root(information).T
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(root)))
    counts = [np.count_nonzero(optimize.nnls(root, draw)[0]) for draw in draws]
    return np.bincount(counts, minlength=len(root) + 1) / _DRAWS
