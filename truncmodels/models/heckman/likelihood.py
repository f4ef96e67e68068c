"""The likelihood of Heckman's model, and the search for its highest maximum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from truncmodels._typing import Array, Rows
from truncmodels.estimators.optimisers.newton import Status, maximize
from truncmodels.likelihood.distributions import Normal
from truncmodels.likelihood.distributions.base import RowTerms
from truncmodels.likelihood.links import Ancillary
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.probit import SELECT, log_cdf_terms
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.transformation import LOG_ZERO
from truncmodels.likelihood.truncated import Truncated
from truncmodels.models.heckman.distribution import Selected
from truncmodels.models.heckman.two_step import SecondStep, probit_of
from truncmodels.notes import Note

RHO = Ancillary(
    "rho",
    "atanh",
    0.0,
    if_runaway=Note(
        "rho runs to 1 or -1, as it may when the errors are not normal or the sample is small.",
        "Use method='twostep', or add a regressor that affects selection alone.",
    ),
    farthest=7.0,  # Within 2e-6 of the boundary.
)
# The likelihood often has several maxima in rho, but only one for each value of it. So it is
# profiled at these values of atanh(rho), on both sides of zero, and on about this many rows.
_PROFILE = (0.3, 0.6, 1.0, 1.5, 2.1, 2.8, 3.6, 4.6)
_PROFILE_ROWS = 8000
#: Maxima that are this close in atanh(rho) are the same.
SAME_ANGLE = 0.1
_PROFILE_TOLERANCE = 0.05
# A peak that is this far below the best on some rows is not the best on all.
_OUTCLASSED = 15.0
# The rows must hold this many average rows' worth of information in every direction.
_LEAST_INFORMATION = 100.0


@dataclass(frozen=True)
class SelectionLikelihood(Objective):
    """A row is selected unless its response is NaN, and has a density if that is exact.

    ``held`` fixes atanh(rho), which is then not among the parameters.
    """

    held: float | None = None

    def row_terms(
        self, working_stack: Array, y: Array, rows: Regressors, bounds: Array | None = None
    ) -> RowTerms:
        parameterization = self.parameterization
        exact = np.equal(*np.asarray(bounds))
        angle = (
            working_stack[:, parameterization.k_model - 1, None]
            if self.held is None
            else self.held
        )
        with np.errstate(all="ignore"):
            loc, scale = parameterization.working_indices(working_stack, rows)
            index = parameterization.other_index(SELECT, working_stack, rows)
            y = (y - parameterization.ols_fitted(rows)) / parameterization.unit
            u = np.where(exact, (y - loc) / scale, 0.0)
            # The chance of selection given u is Phi(w), w = (index + rho u) / sqrt(1 - rho^2).
            # In hyperbolic functions of atanh(rho) nothing cancels as rho nears 1 or -1.
            sinh, cosh = np.sinh(angle) * exact, np.cosh(angle) * exact
            by_index = np.where(exact, cosh, np.where(np.isnan(y), -1.0, 1.0))
            w = index * by_index + u * sinh
            log_chance, mills, curvature = log_cdf_terms(w)
            loglike = log_chance + exact * (Normal().logpdf(u) - np.log(scale))
            # Derivatives in the location, log sigma, atanh(rho) and the index.
            slopes = [-sinh / scale, -sinh * u, index * sinh + u * cosh, by_index]
            score = [mills * slope for slope in slopes]
            information = [
                [curvature * slopes[c] * other for other in slopes[: c + 1]] for c in range(4)
            ]
            pull = mills * sinh
            score[0] += u / scale
            score[1] += u * u - exact
            information[0][0] += exact / scale**2
            information[1][0] += (2 * u - pull) / scale
            information[1][1] += (2 * u - pull) * u
            information[2][0] += mills * cosh / scale
            information[2][1] += mills * cosh * u
            information[2][2] -= mills * w * exact
            information[3][2] -= pull
        if self.held is not None:
            del score[2], information[3][2], information[2]
        return RowTerms(loglike, score, information)

    @staticmethod
    def law(
        parameterization: Parameterization, working_params: Array, rows: Regressors
    ) -> Truncated:
        return Selected(
            *parameterization.indices(working_params, rows),
            parameterization.other_index(SELECT, working_params, rows),
            parameterization.extra_values(working_params)["rho"],
        )

    def unrecorded(self, working_params: Array) -> tuple[Array, Truncated]:
        """A row that is not selected is selected by the opposite rule."""
        rows = np.flatnonzero(np.isnan(self.sample.response))
        part, parameterization = self.sample.regressors.take(rows), self.parameterization
        loc, scale = parameterization.indices(working_params, part)
        return rows, Selected(
            np.where(part.lacking(), np.nan, loc),
            scale,
            -parameterization.other_index(SELECT, working_params, part),
            -parameterization.extra_values(working_params)["rho"],
        )

    def outcome(self, working_params: Array) -> Outcome:
        exact = self.sample.exact
        return Outcome(replace(self, sample=self.sample.take(exact)), working_params, exact)

    def draw(self, working_params: Array, rng: np.random.Generator) -> Sample:
        rows, parameterization = self.sample.regressors, self.parameterization
        rho = parameterization.extra_values(working_params)["rho"]
        loc, scale = parameterization.indices(working_params, rows)
        v, noise = rng.standard_normal((2, len(rows)))
        selected = parameterization.other_index(SELECT, working_params, rows) + v > 0
        y = np.where(selected, loc + scale * (rho * v + np.sqrt(1 - rho**2) * noise), np.nan)
        return replace(
            self.sample, response=y, bounds=exact_where(selected & ~rows.lacking(), y)
        )

    def own_start(self) -> Array:
        """The highest of the maxima near the two-step fit and near each peak of the profile."""
        few = self._on_few_rows()
        peaks = maximize(few, few._starts(), tolerance=_PROFILE_TOLERANCE / 10)
        values = np.nan_to_num(peaks.values, nan=-np.inf)
        order = np.argsort(-values)
        best = peaks.working_stack[order[values[order] >= values.max() - _OUTCLASSED]]
        angles = best[:, self.parameterization.k_model - 1]
        rivals = best[
            [not (np.abs(angles[:j] - a) < SAME_ANGLE).any() for j, a in enumerate(angles)]
        ]
        if len(few.sample) == len(self.sample) or len(rivals) == 1:
            return rivals[0]
        peaks = maximize(self, rivals, tolerance=_PROFILE_TOLERANCE / 10)
        return peaks.working_stack[np.nan_to_num(peaks.values, nan=-np.inf).argmax()]

    def _on_few_rows(self) -> SelectionLikelihood:
        rows = representative_rows(self.sample, _PROFILE_ROWS)
        return replace(self, sample=self.sample.take(rows))

    def maxima(self) -> list[tuple[float, Array]]:
        """The value and place of each maximum, highest first; none if there is only one."""
        few = self._on_few_rows()
        peaks = maximize(few, few._starts(), tolerance=_PROFILE_TOLERANCE / 100)
        places = peaks.working_stack[peaks.status == Status.CONVERGED]
        if not len(places) or np.ptp(places[:, self.parameterization.k_model - 1]) < SAME_ANGLE:
            return []
        peaks = maximize(self, places)
        order = (j for j in np.argsort(-peaks.values) if peaks.status[j] == Status.CONVERGED)
        return [(peaks.values[j], peaks.working_stack[j]) for j in order]

    def best_at(self, rho: float) -> Array:
        """The working parameters that are best for a value of rho."""
        own = replace(self.parameterization, extra=())
        held = SelectionLikelihood(self.sample, own, float(np.arctanh(rho)))
        at = maximize(held, own.start()[None], tolerance=_PROFILE_TOLERANCE).working_stack[0]
        return np.insert(at, own.k_location + 1, np.arctanh(rho))

    def comparable(self, restricted: Objective) -> Objective:
        """A hurdle at zero with lognormal errors is this model of the log with rho = 0."""
        sample, rows = restricted.sample, restricted.sample.regressors
        is_hurdle = SELECT in rows.others and rows.caps is not None and sample.transformation
        if not (is_hurdle and np.all(cast(Any, rows.caps)[0] == LOG_ZERO)):
            return restricted
        y = np.where(np.asarray(sample.bounds)[1] > LOG_ZERO, sample.response, np.nan)
        rows = replace(rows, caps=None)
        sample = replace(
            sample, response=y, bounds=exact_where(sample.exact, y), regressors=rows
        )
        return SelectionLikelihood(sample, restricted.parameterization, 0.0)

    def _starts(self) -> Array:
        parameterization, probit = self.parameterization, probit_of(self)
        k = parameterization.k_location
        first = maximize(
            probit, probit.parameterization.start()[None], tolerance=_PROFILE_TOLERANCE
        )
        independent = np.concatenate([np.zeros(k + 1), first.working_stack[0]])
        profile = {}
        for side in (-1, 1):
            at = independent
            for angle in side * np.array((0.0, *_PROFILE)):
                held = SelectionLikelihood(
                    self.sample, replace(parameterization, extra=()), angle
                )
                solution = maximize(held, at[None], tolerance=_PROFILE_TOLERANCE)
                at = solution.working_stack[0]
                profile[angle] = solution.values[0], np.insert(at, k + 1, angle)
        values, points = zip(*(profile[angle] for angle in sorted(profile)))
        beside = np.pad(values, 1, constant_values=-np.inf)
        starts = [
            points[j] for j in np.flatnonzero((values >= beside[:-2]) & (values >= beside[2:]))
        ]
        selected = self.sample.take(self.sample.exact)
        second = SecondStep(
            selected, parameterization, first.working_stack[0], selected.full_weights()
        )
        if abs(second.rho) < 1:
            own = [np.log(second.sigma), np.arctanh(second.rho)]
            starts.append(np.concatenate([second.coefficients[:-1], own, second.probit]))
        return np.array(starts or [profile[0.0][1]])


def exact_where(known: Array, y: Array) -> Array:
    """Bounds that are the response where it is ``known``, and open elsewhere."""
    return np.array([np.where(known, y, -np.inf), np.where(known, y, np.inf)])


def representative_rows(sample: Sample, size: int) -> Rows:
    """A fixed random choice of at least ``size`` rows, enough to hold even the rare kinds."""
    rng = np.random.default_rng(0)
    while 2 * size < len(sample):
        rows = np.sort(rng.choice(len(sample), size, replace=False))
        part = sample.take(rows)
        kinds = part.exact, np.isnan(part.response)
        designs = (
            part.regressors.design[:, kinds[0]],
            *(part.regressors.others[SELECT][:, kind] for kind in kinds),
        )
        if all(np.linalg.eigvalsh(d @ d.T)[0] > _LEAST_INFORMATION for d in designs):
            return rows
        size *= 4
    return slice(None)
