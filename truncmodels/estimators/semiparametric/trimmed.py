"""Estimators that trim the sample until truncation no longer distorts it.

None assumes a distribution for the errors. Each minimises a sum of squared residuals in
which a row counts only while its fitted value lies in a window; they differ in the windows.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import ClassVar

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array, Values
from truncmodels.estimators.base import (
    Estimate,
    Estimator,
    Problem,
)
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.semiparametric.clipped_squares import ClippedSquares
from truncmodels.estimators.semiparametric.refits import ClippedRefitter
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.notes import Note


class TrimmedEstimator(Estimator):
    """What the three methods share."""

    cov_types = ("bootstrap", "none")
    has_likelihood = models_errors = False
    if_unfinished = Note(
        "Too few rows are left after trimming to fix every coefficient, as when most fitted "
        "values of a category lie beyond a limit.",
        "Use fewer regressors, or the default method.",
    )
    #: What the summary says of the method.
    description: ClassVar[str]
    #: As in ``Refitter``. The more often a score jumps, the less its slope can be trusted.
    one_step_error: ClassVar[float] = 0.2

    @abstractmethod
    def thresholds(self, sigma: float, two_sided: bool) -> dict[str, float]:
        """The defaults of ``method_kwds``, from the normal fit's sigma."""

    @abstractmethod
    def windows(
        self, y: Array, left: Values, right: Values, thresholds: dict[str, float]
    ) -> tuple[Array, Array]:
        """The least and greatest fitted value at which each row counts."""

    def check(self, problem: Problem) -> None:
        for name, value in self.options.items():
            messages.positive_number(name, value)
        if not problem.parameterization.is_plain_normal:
            raise ValueError(
                f"method={self.name!r} has no model of the errors, so it takes no dist, scale "
                "model or per-row sigma. Leave that option out, or use the default method."
            )
        self._check_one_interval(problem.sample.support.common, "")

    def _check_one_interval(self, survival_set: SurvivalSet, remedy: str) -> None:
        if len(survival_set) > 1:
            raise ValueError(
                f"method={self.name!r} needs a single interval, but the survival set "
                f"{survival_set} has gaps. Use the default method{remedy}."
            )

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        for part in learned.parts():
            self._check_one_interval(part.sharp_set, ", or max_intervals=1 to ignore them")
        sample, normal = problem.objective(learned).sample, problem.parameterization
        parameterization = normal.coefficients_only()
        k = normal.k_location
        starts = [np.zeros(k)]
        sigma = parameterization.unit
        pilot = maximum_likelihood(Objective(sample, normal))
        if pilot.converged:
            starts.append(normal.to_log_sigma(pilot.working_params)[0][:k])
            sigma = normal.errors.sigma or normal.to_params(pilot.working_params)[-1]
        ((left, right),) = sample.support.ends()
        width = float(np.median(right - left))
        # Between two limits, wider defaults would leave no fitted value at which a row counts.
        defaults = self.thresholds(min(sigma, width / 4), np.isfinite(width))
        thresholds = defaults | dict(self.options)
        y = sample.response
        fitted = parameterization.ols_fitted(sample.regressors)
        lower, upper = self.windows(y, left, right, thresholds)
        squares = ClippedSquares(
            sample.regressors.design,
            *(
                (values - fitted) / parameterization.unit
                for values in (y, np.minimum(lower, upper), upper)
            ),
        )
        tick = partial(problem.progress, self.name)
        working_params = squares.minimize(
            np.array(starts), sample.full_weights(), problem.rng, tick
        )
        refitter = ClippedRefitter(sample, parameterization, working_params, squares)
        refitter.one_step_error = self.one_step_error
        used = "".join(f", {name}={value:.4g}" for name, value in thresholds.items())
        note = f"{self.description} Rows left after trimming: {refitter.rows_left:,.0f}{used}."
        return refitter.estimate(self.name, starts[0], note)


class SymmetricTrimming(TrimmedEstimator):
    """Powell (1986): drop the rows whose mirror image about the fit would have been cut."""

    description = "Powell's trimmed least squares assumes symmetric errors, of any variance."
    one_step_error = 0.45

    def thresholds(self, sigma: float, two_sided: bool) -> dict[str, float]:
        return {}

    def windows(
        self, y: Array, left: Values, right: Values, thresholds: dict[str, float]
    ) -> tuple[Array, Array]:
        return (y + left) / 2, (y + right) / 2


_SLOPES_ONLY = (
    "assumes errors independent of the regressors. It estimates the slopes; the intercept "
    "is not that of the mean."
)


class QuadraticMode(TrimmedEstimator):
    """Lee (1993): use residuals within ``c``, where the fit is ``c`` inside the limits."""

    keywords = ("c",)
    description = f"Lee's quadratic mode estimator {_SLOPES_ONLY}"

    def thresholds(self, sigma: float, two_sided: bool) -> dict[str, float]:
        return {"c": sigma}

    def windows(
        self, y: Array, left: Values, right: Values, thresholds: dict[str, float]
    ) -> tuple[Array, Array]:
        return _windows(y, left, right, thresholds["c"], thresholds["c"])


class LeftTruncated(TrimmedEstimator):
    """Karlsson (2006): the same with residuals from ``-lower`` to ``upper``.

    With only a right limit the picture is mirrored, so ``lower`` is always on the cut side.
    """

    keywords = ("lower", "upper")
    description = f"Karlsson's estimator {_SLOPES_ONLY}"

    def thresholds(self, sigma: float, two_sided: bool) -> dict[str, float]:
        lower = self.options.get("lower", sigma)
        return {"lower": lower, "upper": lower if two_sided else 2 * lower}

    def windows(
        self, y: Array, left: Values, right: Values, thresholds: dict[str, float]
    ) -> tuple[Array, Array]:
        below, above = thresholds["lower"], thresholds["upper"]
        if np.isinf(left).all() and np.isfinite(right).any():
            below, above = above, below
        return _windows(y, left, right, below, above)


def _windows(
    y: Array, left: Values, right: Values, below: float, above: float
) -> tuple[Array, Array]:
    return np.maximum(y - above, left + below), np.minimum(y + below, right - above)
