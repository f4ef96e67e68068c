"""The joint likelihood of a censored response and an endogenous regressor.

It is the first stage's normal density, times a Tobit's likelihood given that stage's standard
error v. That Tobit has the mean ``x'beta + rho sigma v`` and the deviation
``sigma sqrt(1 - rho**2)``.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.data.options import FIRST_STAGE
from truncmodels.estimators.optimisers.newton import Solution, maximize
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.distributions import Normal
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.responses import censor, response_terms
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.survival_set import WHOLE_LINE
from truncmodels.likelihood.truncated import Truncated

# The two steps are only a start for the joint likelihood, so they stop this short of exact.
_START_TOLERANCE = 0.01


@dataclass(frozen=True, kw_only=True)
class TwoStages(Parameterization):
    """Working parameters whose first stage is measured from its own OLS fit too.

    They are the regression's, log sigma, the log of the first stage's deviation, atanh(rho)
    and the first stage's coefficients.

    Attributes
    ----------
    column : int
        The position of the endogenous regressor.
    first_origin : ndarray
        The first stage's whitened OLS coefficients, over its residual deviation.
    """

    column: int
    first_origin: Array = field(repr=False)

    @property
    def first_unit(self) -> float:
        """That deviation."""
        return self.extra[0].unit

    @property
    def _shift(self) -> Array:
        return np.pad(self.first_origin, (self.k_model, 0))

    def to_params(self, working_stack: Array) -> Array:
        return super().to_params(working_stack + self._shift)

    def from_params(self, params: Array) -> Array:
        return super().from_params(params) - self._shift

    def first_residuals(self, rows: Regressors) -> Array:
        """Those of the first stage's OLS fit, over their deviation."""
        regressor = self.basis.to_whitened()[:, self.column] / self.first_unit @ rows.design
        return regressor - self.first_origin @ rows.others[FIRST_STAGE]

    def first_errors(self, working_stack: Array, rows: Regressors) -> Array:
        """The first stage's errors at any parameters, over their deviation."""
        errors = self.first_residuals(rows) - self.other_index(FIRST_STAGE, working_stack, rows)
        return errors * np.exp(-working_stack[..., self.k_location + 1, None])


@dataclass(frozen=True)
class JointLikelihood(Objective):
    """Stata's ``ivtobit``. Its ``law`` is structural: that of a row with set regressors."""

    parameterization: TwoStages

    @property
    def also_explains(self) -> str:
        return self.parameterization.extra[0].name

    def row_terms(
        self, working_stack: Array, y: Array, rows: Regressors, bounds: Array | None = None
    ) -> RowTerms:
        own = self.parameterization
        log_first, angle = working_stack.T[own.k_location + 1 : own.k_model, :, None]
        with np.errstate(all="ignore"):
            loc, sigma = own.working_indices(working_stack, rows)
            v, rho, rest = (
                own.first_errors(working_stack, rows),
                np.tanh(angle),
                np.cosh(angle) ** -2,
            )
            shift, shrink = sigma * rho * v, np.exp(-log_first)
            ends = (np.asarray(bounds) - own.ols_fitted(rows)) / own.unit
            given = response_terms(
                Normal(), ends, list(WHOLE_LINE), loc + shift, sigma * np.sqrt(rest), 2
            )
            (by_mean, by_scale), ((means,), (mixed, scales)) = given.score, given.information
            # The slopes of that Tobit's mean and of its log deviation, in the location, log
            # sigma, the first stage's log deviation, atanh(rho) and the first stage's index.
            mean = [1.0, shift, -shift, sigma * rest * v, -sigma * rho * shrink]
            scale = {1: 1.0, 3: -rho}
            score = [by_mean * slope for slope in mean]
            first, second = [means * slope for slope in mean], [mixed * slope for slope in mean]
            for c, slope in scale.items():
                score[c] += by_scale * slope
                first[c] += mixed * slope
                second[c] += scales * slope
            information = [[first[c] * mean[d] for d in range(c + 1)] for c in range(5)]
            for d, slope in scale.items():
                for c in range(d, 5):
                    information[c][d] += second[c] * slope
            # Their second derivatives, and the first stage's own density.
            pulls = [by_mean * slope for slope in mean]
            information[1][1] -= pulls[1]
            information[2][1] += pulls[1]
            information[2][2] += 2 * v * v - pulls[1]
            information[3][1] -= pulls[3]
            information[3][2] += pulls[3]
            information[3][3] += 2 * rho * pulls[3] + by_scale * rest
            information[4][1] -= pulls[4]
            information[4][2] += 2 * v * shrink + pulls[4]
            information[4][3] += by_mean * sigma * rest * shrink
            information[4][4] += shrink**2
            score[2] += v * v - 1
            score[4] += v * shrink
            density = Normal().logpdf(v) - log_first - np.log(own.first_unit)
        return RowTerms(given.loglike + density, score, information)

    def control_function(self, errors: Array) -> Objective:
        """The Tobit that has the first stage's ``errors`` as its last regressor."""
        own, rows = self.parameterization, self.sample.regressors
        rows = replace(rows, design=np.vstack([rows.design, errors]), others={})
        k = own.k_location + 1
        basis = Basis(np.zeros(k), np.zeros(k), np.eye(k))
        return Objective(
            replace(self.sample, regressors=rows, orthonormal=False),
            Parameterization(own.errors, basis, np.append(own.origin, 0), own.unit, False),
        )

    def outcome(self, working_params: Array) -> Outcome:
        own, k = self.parameterization, self.parameterization.k_location
        log_sigma, angle = working_params[k], working_params[k + 2]
        given = [np.exp(log_sigma) * np.tanh(angle), log_sigma - np.log(np.cosh(angle))]
        return Outcome(
            self.control_function(own.first_errors(working_params, self.sample.regressors)),
            np.append(working_params[:k], given),
            slice(None),
        )

    def two_steps(
        self, weights: Array, start: Array | None = None, **stopping: Any
    ) -> tuple[Array, Solution]:
        """Least squares and then the control function: the working parameters, and that fit."""
        own, rows = self.parameterization, self.sample.regressors
        instruments, residuals = rows.others[FIRST_STAGE], own.first_residuals(rows)
        weighted = instruments * weights
        first = np.linalg.lstsq(weighted @ instruments.T, weighted @ residuals, rcond=None)[0]
        residuals = residuals - first @ instruments
        deviation = np.sqrt(np.average(residuals**2, weights=weights))
        tobit = self.control_function(residuals / deviation)
        start = tobit.parameterization.start() if start is None else start
        second = maximize(tobit, start[None], weights[None], **stopping)
        *coefficients, slope, log_rest = second.working_stack[0]
        rest = np.exp(log_rest)
        errors = [np.log(np.hypot(slope, rest)), np.log(deviation), np.arcsinh(slope / rest)]
        return np.concatenate([coefficients, errors, first]), second

    def own_start(self) -> Array:
        return self.two_steps(self.sample.full_weights(), tolerance=_START_TOLERANCE)[0]

    def unrecorded(self, working_params: Array) -> tuple[Array, Truncated]:
        """A row's first stage tells part of its error."""
        given, at, _ = self.outcome(working_params)
        return given.unrecorded(at)

    def draw(self, working_params: Array, rng: np.random.Generator) -> Sample:
        own, rows = self.parameterization, self.sample.regressors
        deviation, rho = own.extra_values(working_params).values()
        v, noise = rng.standard_normal((2, len(rows)))
        change = deviation * (v - own.first_errors(working_params, rows))
        one_more = own.basis.whiten(np.eye(own.k_location)[[own.column]])
        rows = replace(rows, design=rows.design + one_more * change)
        loc, sigma = own.indices(working_params, rows)
        latent = loc + sigma * (rho * v + np.sqrt(1 - rho**2) * noise)
        y, bounds = censor(latent, *rows.caps or ())
        return replace(
            self.sample, response=y, bounds=bounds, regressors=rows, orthonormal=False
        )
