"""What ``plot_fit`` shows of responses that have known standard errors."""

from __future__ import annotations

from typing import Any

import numpy as np

from truncmodels.data.spec import ModelSpec
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.postestimation.nothing_lost import uncorrected
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.plots.funnel import Funnel
from truncmodels.report.plots.style import thinning


def is_funnel(spec: ModelSpec) -> bool:
    """Whether a funnel plot says more than a plot along the regressors."""
    is_mean = len(spec.names) == 1 and spec.basis.has_constant
    return spec.errors.limits_on_z or (spec.errors.measured and is_mean and not spec.row_kinds)


def funnel(objective: Objective, learned: LearnedSet, linear: Predictor, dist: Any) -> Funnel:
    """The means are those at the average of the regressors."""
    sample, own = objective.sample, objective.parameterization
    average = sample.regressors.averaged(
        sample.full_weights(), np.zeros(len(sample), dtype=int)
    )
    mean, before = linear.value(average), np.nan
    interval = linear.confidence_interval(
        average, mean, linear.standard_error(average), dist.isf(0.025)
    )
    if sample.support.truncates:
        move = own.basis.to_whitened() @ uncorrected(objective) - own.origin
        before = (own.ols_fitted(average) + move @ average.design).item()
    is_common = not (learned.by_group or sample.support.per_row)
    drawn = sample.take(thinning(len(sample)))
    return Funnel(
        drawn.response,
        np.asarray(drawn.regressors.sigma),
        learned.survival_set if is_common and learned.survival_set != WHOLE_LINE else None,
        own.errors.limits_on_z,
        mean.item(),
        interval[0],
        before,
        own.k_location > 1,
    )
