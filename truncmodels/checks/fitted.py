"""A finished fit as the rules see it, and what it would be on another support."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.base import Estimate, Estimator
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.newton import Status
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import inside
from truncmodels.likelihood.truncated import Truncated
from truncmodels.postestimation.fit_result import FitResult

#: An alternative is worth a warning if it moves a coefficient by this many standard errors.
MATERIAL_SHIFT = 0.5


class Refit(NamedTuple):
    """Another fit, what it changes in words, and how far its line is in OLS deviations."""

    objective: Objective
    working_params: Array
    change: str
    distance: float

    def distribution(self) -> Truncated:
        """The fitted distribution of each row's response."""
        rows = self.objective.sample.regressors
        return self.objective.parameterization.distribution(self.working_params, rows)


@dataclass(frozen=True)
class Fitted:
    """A fit to be checked.

    Attributes
    ----------
    names : list of str
        Those of the parameters, in their stored order.
    remedies : dict
        What this model can do about some kinds of fault.
    """

    spec: ModelSpec
    objective: Objective
    estimator: Estimator
    estimate: Estimate
    fit: FitResult
    names: list[str]
    remedies: Mapping[str, str]

    @property
    def working_params(self) -> Array:
        """The estimate."""
        return self.estimate.working_params

    @property
    def bse(self) -> Array:
        """The standard errors, or else the model's own; NaN if there is no maximum."""
        covariance = self.fit.covariance
        root = self.fit.information_root if covariance.cov_type == "none" else covariance.root
        return np.full(1, np.nan) if root is None else np.linalg.norm(root, axis=1)

    @property
    def has_maximum(self) -> bool:
        """Whether there is a maximum."""
        return bool(np.isfinite(self.bse).all())

    def refit(self, support: Support, least_shift: float = MATERIAL_SHIFT) -> Refit | None:
        """The fit on another support, if it has a maximum and differs enough."""
        sample, before = self.objective.sample, self.objective.parameterization
        if not inside(support.ends(), sample.response).all():
            return None
        same_ends = support.soft == sample.support.soft
        after = before if same_ends else before.without_soft_ends()
        start = self.working_params if self.has_maximum and same_ends else None
        other = Objective(sample.within(support), after)
        estimate = maximum_likelihood(other, start=start)
        # t errors may turn normal once the support is right. The coefficients are sound then.
        normal = estimate.status == Status.AT_BOUND and not after.natural
        if not (estimate.converged or (normal and self.has_maximum)):
            return None
        if not self.has_maximum:
            return Refit(
                other, estimate.working_params, "gives the likelihood a maximum", np.inf
            )
        k = before.k_location
        old = before.to_params(self.working_params)[:k]
        new = after.to_params(estimate.working_params)[:k]
        shifts = np.abs(new - old) / self.bse[:k]
        j = int(shifts.argmax())
        if not shifts[j] > least_shift:
            return None
        change = (
            f"moves {self.spec.names[j]!r} from {old[j]:.4g} to {new[j]:.4g} "
            f"({shifts[j]:.1f} standard errors)"
        )
        distance = np.linalg.norm(before.basis.to_whitened() @ (new - old)) / before.unit
        return Refit(other, estimate.working_params, change, float(distance))
