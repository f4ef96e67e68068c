"""``method="robust"``: the population's line, with intervals that allow for the unseen rows.

No model can be checked where there are no rows. So an error that was measured on real
regressions is added to the sampling error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import Estimate, Estimator, InfluenceRefitter, Iterate, Problem
from truncmodels.estimators.completion import Completed
from truncmodels.estimators.learning import LearnedSet
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.newton import Status
from truncmodels.estimators.population_line import PopulationLine
from truncmodels.likelihood.known_share import KnownShare
from truncmodels.likelihood.objective import Objective

# Below about this unseen share, the uncertainty fades quickly to that of an uncut sample: none.
_SLIGHT = 0.02


@dataclass(frozen=True)
class ModelUncertainty:
    """The error that filling in leaves, as calibrated by ``tests/benchmarks/robust.py``.

    Attributes
    ----------
    correction : float
        A share of the whole move from OLS, in that direction.
    slopes : float
        A share of all the slopes together, since truncation flattens them alike. It is less
        where the regressors leave little to the errors.
    unseen, unseen_given_share : float
        Residual deviations in every direction, if the share that was seen is estimated or
        known. These and ``slopes`` grow with a root of the share that is unseen.
    """

    correction: float = 0.35
    slopes: float = 0.47
    unseen: float = 0.165
    unseen_given_share: float = 0.078

    def cov(self, objective: Objective, line: Completed) -> Array:
        """For a line in the working coefficients of a likelihood."""
        sample, parameterization = objective.sample, objective.parameterization
        move, inverse_gram = line.coefficients, sample.inverse_gram()
        means = np.average(sample.regressors.design, axis=1, weights=sample.weights)
        slopes = parameterization.origin / parameterization.unit + move
        if parameterization.basis.has_constant:
            slopes -= inverse_gram @ means * (means @ slopes)
        slopes /= np.sqrt(1 + slopes @ np.linalg.solve(inverse_gram, slopes))
        everywhere = self.unseen_given_share if objective.share else self.unseen
        share = max(1 - line.seen, 0)
        growing = self.slopes**2 * np.outer(slopes, slopes) + everywhere**2 * inverse_gram
        return self.correction**2 * np.outer(move, move) + growing * share / np.sqrt(
            share + _SLIGHT
        )


MODEL_UNCERTAINTY = ModelUncertainty()


class RobustEstimator(Estimator):
    """The estimator."""

    cov_types = ("bootstrap", "HC0", "HC1", "cluster", "jackknife", "none")
    has_likelihood = models_errors = False
    soft_ends = has_working_model = True

    def check(self, problem: Problem) -> None:
        if not problem.parameterization.is_plain_normal:
            raise ValueError(
                "method='robust' chooses its own model of the errors, so it takes no dist, "
                "scale model or per-row sigma. Leave that option out, or use the default "
                "method."
            )

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        objective = problem.objective(learned)
        sample, parameterization = (
            objective.sample,
            problem.parameterization.coefficients_only(),
        )
        problem.progress("robust")
        line, unseen_variance = robust_line(objective, problem.rng)
        steps = (("start", parameterization.start()), ("robust", line.coefficients))
        history = tuple(
            Iterate(phase, len(sample), parameterization.to_params(at)) for phase, at in steps
        )
        refitter = InfluenceRefitter(
            sample, parameterization, line.coefficients, line.influence
        )
        refitter.unseen_variance = unseen_variance
        return Estimate(
            parameterization,
            line.coefficients,
            Status.CONVERGED,
            history,
            refitter=refitter,
            added_cov=MODEL_UNCERTAINTY.cov(objective, line),
            survival_probability=line.seen,
        )

    def describe(self, estimate: Estimate, cov: Array) -> tuple[str, ...]:
        if not np.any(estimate.added_cov):
            return ("Nothing is cut, so the robust fit is OLS.",)
        what = "The robust fit estimates the line that OLS would give on the whole population."
        if not np.isfinite(cov).all():
            return (what,)
        jacobian = estimate.parameterization.jacobian(estimate.working_params)
        uncertainty = np.einsum(
            "ij,jk,ik->i", jacobian, np.asarray(estimate.added_cov), jacobian
        )
        shares = 1 - np.sqrt(np.maximum(1 - uncertainty / np.diag(cov), 0))
        amount = " to ".join(
            dict.fromkeys(f"{share:.0%}" for share in (shares.min(), shares.max()))
        )
        return (
            f"{what} Of each interval's width, {amount} is doubt about the shape of the unseen "
            "rows, which more data would not remove. That doubt is calibrated on real "
            "regressions, not guaranteed.",
        )


def robust_line(
    objective: Objective, rng: np.random.Generator | None = None
) -> tuple[Completed, Array | None]:
    """The line, and any of its variance that is not in the rows' influence."""
    if not (isinstance(objective, KnownShare) and objective.sample.support.truncates):
        return PopulationLine(objective, rng).line(), None
    # This maximum is itself OLS on the sample as the normal model completes it.
    fitted, k = maximum_likelihood(objective, rng=rng), objective.parameterization.k_location
    if fitted.refitter is None:
        raise ValueError(
            f"No fit gives survival_probability={objective.share:g} with these limits, which "
            "are probably far from all the rows. Check them, and the share."
        )
    at, bread = fitted.working_params, np.linalg.inv(fitted.refitter.information)[:k]
    influence = np.hstack(
        [bread @ objective.row_scores(at, b) for b in objective.sample.blocks()]
    )
    return Completed(at[:k], influence, objective.share), bread @ objective.unseen_variance(
        at
    ) @ bread.T
