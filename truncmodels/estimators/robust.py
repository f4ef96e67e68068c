"""``method="robust"``: the line that OLS would give on the whole population.

Three models of growing width fill in the unseen rows: normal, heteroskedastic and flexible.
Their lines are averaged by how strongly the data calls for each. No model can be checked
where there are no rows, so an uncertainty that was measured on real regressions is added to the
sampling error. See docs/method.md.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.estimators.base import (
    Estimate,
    Estimator,
    InfluenceRefitter,
    Iterate,
    Problem,
)
from truncmodels.estimators.completion import Completed, complete
from truncmodels.estimators.learning import LearnedSet
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.newton import Status
from truncmodels.estimators.working_models import (
    WorkingModels,
    log_bayes_factor,
    posterior_mode,
)
from truncmodels.likelihood.objective import Objective

# The log prior odds of the heteroskedastic model against the normal one.
_HETEROSKEDASTIC_ODDS = -1.0
# The log odds of the flexible model are this share of its log Bayes factor, and a term for
# noise: shrinkage helps any fit whose line has a standard error beyond about ``_NOISY``
# residual deviations, even if its model is right.
_FLEXIBLE_EVIDENCE = 0.75
_NOISY = 0.25
_NOISE_POWER = 3.5
# Below about this unseen share, the uncertainty fades quickly to that of an uncut sample: none.
_SLIGHT = 0.02
# A model with less weight than this is not fitted.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class ModelUncertainty:
    """The error that filling in leaves, as calibrated by ``tests/benchmarks/robust.py``.

    Attributes
    ----------
    correction : float
        A share of the whole move from OLS, in that direction.
    distance, unseen : float
        In every direction: a share of the move's length, and this many residual deviations
        times a root of the share of the population that is unseen.
    """

    correction: float = 0.6
    distance: float = 0.3
    unseen: float = 0.25

    def cov(self, move: Array, seen: float) -> Array:
        """For a move in whitened coefficients, in residual deviations."""
        share = max(1 - seen, 0)
        everywhere = self.distance**2 * (move @ move)
        everywhere += self.unseen**2 * share / np.sqrt(share + _SLIGHT)
        return self.correction**2 * np.outer(move, move) + everywhere * np.eye(len(move))


MODEL_UNCERTAINTY = ModelUncertainty()


class RobustEstimator(Estimator):
    """The estimator."""

    cov_types = ("bootstrap", "HC0", "HC1", "cluster", "jackknife", "none")
    has_likelihood = models_errors = False
    soft_ends = True

    def check(self, problem: Problem) -> None:
        if not problem.parameterization.is_plain_normal:
            raise ValueError(
                "method='robust' chooses its own model of the errors, so it takes no dist, "
                "scale model or per-row sigma. Leave that option out, or use the default "
                "method."
            )

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        objective = problem.objective(learned)
        parameterization = problem.parameterization.coefficients_only()
        problem.progress("robust")
        whitened, back = _whitened_by_weight(objective)
        line = population_line(whitened, problem.rng)
        sample = objective.sample
        uncertainty = back @ MODEL_UNCERTAINTY.cov(line.coefficients, line.seen) @ back.T
        line = Completed(back @ line.coefficients, back @ line.influence, line.seen)
        history = tuple(
            Iterate(phase, len(sample), parameterization.to_params(at))
            for phase, at in (
                ("start", parameterization.start()),
                ("robust", line.coefficients),
            )
        )
        return Estimate(
            parameterization,
            line.coefficients,
            Status.CONVERGED,
            history,
            refitter=InfluenceRefitter(
                sample, parameterization, line.coefficients, line.influence
            ),
            added_cov=uncertainty,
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


def _whitened_by_weight(normal: Objective) -> tuple[Objective, Array]:
    """The model on axes that count each row by its weight, and the map back from them.

    The priors and the uncertainty are the same in every direction, so the axes matter.
    """
    sample, parameterization = normal.sample, normal.parameterization
    if sample.weights is None and sample.orthonormal:
        return normal, np.eye(parameterization.k_location)
    back = np.linalg.cholesky(sample.inverse_gram())
    rows = replace(sample.regressors, design=back.T @ sample.regressors.design)
    moved = replace(parameterization, origin=np.linalg.solve(back, parameterization.origin))
    return Objective(replace(sample, regressors=rows), moved), back


def population_line(normal: Objective, rng: np.random.Generator | None = None) -> Completed:
    """The weighted average of the lines that the working models fill in."""
    sample = normal.sample
    parameterization = normal.parameterization
    k = normal.parameterization.k_location
    if not sample.support.truncates:
        design = sample.regressors.design
        weights = sample.full_weights()
        residuals = (
            sample.response - parameterization.ols_fitted(sample.regressors)
        ) / parameterization.unit
        return Completed(
            np.zeros(k), sample.inverse_gram() @ (design * residuals) / weights.sum(), 1.0
        )
    fitted = maximum_likelihood(normal, rng=rng)
    lines = []
    flexible_weight = 1.0
    if fitted.refitter is not None and parameterization.soft:
        # The wider models take the soft ends as the normal model found them.
        soft = parameterization.soft_ends(fitted.working_params, sample.regressors)
        sample = sample.within(replace(sample.support, soft=soft))
    models = WorkingModels(sample, parameterization)
    if fitted.refitter is not None:
        wider = models.heteroskedastic()
        start = np.zeros(wider.parameterization.size)
        start[: parameterization.k_model] = parameterization.to_logs(fitted.working_params)[0][
            : parameterization.k_model
        ]
        odds = (
            log_bayes_factor(wider, start, np.arange(k + 1, len(start))) + _HETEROSKEDASTIC_ODDS
        )
        solution = posterior_mode(wider, start)
        if solution.status[0] == Status.CONVERGED:
            working_params, information = solution.working_stack[0], solution.information[0]
            flexible_weight = _flexible_weight(models, working_params, information)
            shares = (1 - flexible_weight) * special.expit([-odds, odds])
            fits = (
                (normal, fitted.working_params, fitted.refitter.information),
                (wider, working_params, information),
            )
            lines = [
                (share, complete(sample, *fit))
                for share, fit in zip(shares, fits)
                if share > _NEGLIGIBLE
            ]
    if flexible_weight > _NEGLIGIBLE:
        widest = models.flexible()
        solution = posterior_mode(widest, np.zeros(widest.parameterization.size))
        lines.append(
            (
                flexible_weight,
                complete(sample, widest, solution.working_stack[0], solution.information[0]),
            )
        )
    total = sum(weight for weight, _ in lines)
    averages: list[Any] = [
        sum(weight / total * getattr(line, field.name) for weight, line in lines)
        for field in fields(Completed)
    ]
    return Completed(*averages)


def _flexible_weight(
    models: WorkingModels, heteroskedastic: Array, information: Array
) -> float:
    k = models.normal.k_location
    working_params = models.as_flexible(heteroskedastic)
    added = np.array([k, len(working_params) - 2, len(working_params) - 1])
    evidence = log_bayes_factor(models.flexible(shrunk=False), working_params, added)
    noise = np.trace(np.linalg.inv(information)[:k, :k])
    odds = _FLEXIBLE_EVIDENCE * evidence + _NOISE_POWER * np.log(noise / _NOISY**2)
    return float(special.expit(odds))
