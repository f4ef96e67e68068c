"""What a fit would be on another support."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.newton import Status
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import inside
from truncmodels.likelihood.truncated import Truncated

#: An alternative is worth a warning if it moves a coefficient by this many standard errors.
MATERIAL_SHIFT = 0.5


class Alternative(NamedTuple):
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
class CheckedFit:
    """A maximum likelihood fit to be checked; ``bse`` is NaN if it has no maximum."""

    spec: ModelSpec
    objective: Objective
    working_params: Array
    bse: Array

    @property
    def fitted(self) -> bool:
        """Whether there is a maximum."""
        return bool(np.isfinite(self.bse).all())

    def refit(
        self, support: Support, least_shift: float = MATERIAL_SHIFT
    ) -> Alternative | None:
        """The fit on another support, if it has a maximum and differs enough."""
        sample, before = self.objective.sample, self.objective.parameterization
        if not inside(support.ends(), sample.response).all():
            return None
        same_ends = support.soft == sample.support.soft
        after = before if same_ends else before.without_soft_ends()
        start = self.working_params if self.fitted and same_ends else None
        other = Objective(sample.within(support), after)
        found = maximum_likelihood(other, start=start)
        # t errors may turn normal once the support is right. The coefficients are sound then.
        normal = found.status == Status.AT_BOUND and not after.natural
        if not (found.converged or (normal and self.fitted)):
            return None
        if not self.fitted:
            return Alternative(
                other, found.working_params, "gives the likelihood a maximum", np.inf
            )
        k = before.k_location
        old, new = (
            before.to_params(self.working_params)[:k],
            after.to_params(found.working_params)[:k],
        )
        shifts = np.abs(new - old) / self.bse[:k]
        j = int(shifts.argmax())
        if not shifts[j] > least_shift:
            return None
        change = (
            f"moves {self.spec.names[j]!r} from {old[j]:.4g} to {new[j]:.4g} "
            f"({shifts[j]:.1f} standard errors)"
        )
        distance = np.linalg.norm(before.basis.to_whitened() @ (new - old)) / before.unit
        return Alternative(other, found.working_params, change, float(distance))
