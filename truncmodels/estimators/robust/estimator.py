"""``method="robust"``: the population's line, with intervals that allow for the unseen rows.

The sampling error comes from each row's influence on the line, so the bootstrap does not refit.
Predictions other than the linear one, residuals and plots come from the flexible model.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import (
    Estimate,
    Estimator,
    InfluenceRefitter,
    Iterate,
    Problem,
    Refitter,
    Sandwich,
    WorkingFit,
)
from truncmodels.estimators.inference import PLAIN, Inference, Lopsided
from truncmodels.estimators.maximum_likelihood import LikelihoodRefitter, maximum_likelihood
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.estimators.robust.completion import Completion
from truncmodels.estimators.robust.flexible_model import whitened_by_weight
from truncmodels.estimators.robust.known_curve import weighted_by_curve
from truncmodels.estimators.robust.posterior import COPIES, Posterior
from truncmodels.estimators.robust.working_model import WorkingModel
from truncmodels.learner import LearnedSet
from truncmodels.likelihood.objective import Objective

# On real regressions the slopes' common factor is off by this many times what the posterior
# says, and by less if the share that was seen is known. The deviation of its log has a bound.
_FACTOR_MULTIPLE, _MULTIPLE_GIVEN_SHARE = 2.8, 1.8
_MOST_FACTOR = 0.8
# The slopes' z is held down to that of OLS, but not below the root of this.
_LEAST_CHI2 = 2.0
# With a known share, no 95% interval is wider than this multiple of the one without it, which
# leaves room for a bootstrap's noise. The doubt is tried at these multiples until that holds.
_MOST_WIDTH, _NARROWINGS = 0.95, np.linspace(1, 0, 41)


class PopulationLine:
    """The line that OLS would give if nothing were cut, from a sample's ``normal`` likelihood.

    Its ``coefficients`` are in that likelihood's working parameters.
    """

    def __init__(self, normal: Objective) -> None:
        self._normal = normal
        self._whitened, self._back = whitened_by_weight(normal)

    @cached_property
    def posterior(self) -> Posterior:
        """That of the flexible model."""
        return Posterior(self._whitened)

    @cached_property
    def _completion(self) -> Completion:
        fit = self.posterior
        return Completion(
            self._whitened.sample,
            fit.terms,
            fit.model.parameterization,
            fit.mode[0],
            fit.most_copies,
        )

    @cached_property
    def _given_share(self) -> Refitter | None:
        """The normal model's maximum, which is OLS on the sample as that model completes it."""
        if not (self._normal.share and self._normal.sample.support.truncates):
            return None
        if (refitter := maximum_likelihood(self._normal).refitter) is None:
            raise ValueError(
                f"No fit gives survival_probability={self._normal.share:g} with these limits, "
                "which are probably far from all the rows. Check them, and the share."
            )
        return refitter

    @property
    def _is_ols(self) -> bool:
        return not self._normal.sample.support.truncates

    @property
    def coefficients(self) -> Array:
        """The line."""
        if self._given_share is not None:
            return self._given_share.working_params[: len(self._back)]
        if self._is_ols:
            return np.zeros(len(self._back))
        return self._back @ self._completion.coefficients

    @property
    def seen(self) -> float:
        """The share of the population that was observed."""
        return 1.0 if self._is_ols else self._normal.share or self._completion.seen

    def _of_ols(self, axes: Array) -> Array:
        """Each row's influence on OLS, along each of some axes."""
        sample, own = self._normal.sample, self._normal.parameterization
        residuals = (sample.response - own.ols_fitted(sample.regressors)) / own.unit
        influence = axes @ sample.inverse_gram() @ sample.regressors.design
        influence *= residuals / sample.full_weights().sum()
        return influence

    def _noise(self, influence: Array) -> Array:
        """The covariance that some influence makes, if the rows are independent."""
        sample = self._normal.sample
        if sample.weights is None:
            return influence @ influence.T
        return (influence * sample.weights ** (1 + sample.sampling_weighted)) @ influence.T

    @cached_property
    def refitter(self) -> InfluenceRefitter:
        """Each row's influence on the line."""
        sample, own, unseen = self._normal.sample, self._normal.parameterization, None
        if (given := self._given_share) is not None:
            bread = np.linalg.inv(given.information)[: own.k_location]
            influence = np.hstack([bread @ given.row_scores(b) for b in sample.blocks()])
            unseen = bread @ np.asarray(given.unseen_variance) @ bread.T
        elif self._is_ols:
            influence = self._of_ols(np.eye(own.k_location))
        else:
            influence = self._through_the_model()
        refitter = InfluenceRefitter(
            sample, own.coefficients_only(), self.coefficients, influence
        )
        refitter.unseen_variance = unseen
        return refitter

    def _through_the_model(self) -> Array:
        fit, sample = self.posterior, self._normal.sample
        influence, (at, information) = self._completion.influence(), fit.mode
        bread = self._completion.sensitivity @ np.linalg.inv(information)
        for block in sample.blocks():
            scores = 0 if fit.is_partial else bread @ fit.model.row_scores(at, block)
            influence[:, block] = self._back @ (influence[:, block] + scores)
        # A prior keeps the scores from adding up to zero, as influences must.
        influence -= np.average(influence, axis=1, weights=sample.weights)[:, None]
        return influence

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The line without its level, and what measures the factor of a line on that one."""
        return self._slopes_of(self.coefficients)

    def _slopes_of(self, coefficients: Array) -> tuple[Array, Array]:
        own, means = self._whitened.parameterization, self.posterior.terms.means
        slopes = own.origin / own.unit + np.linalg.solve(self._back, coefficients)
        if own.basis.has_constant:
            slopes = (slopes - means * (means @ slopes)) * (len(slopes) > 1)
        return slopes, slopes / (slopes @ slopes + 1e-12)

    @property
    def _inflation(self) -> float:
        """What is added to the factor's posterior variance, as a multiple of it."""
        multiple = _MULTIPLE_GIVEN_SHARE if self._normal.share else _FACTOR_MULTIPLE
        return (multiple**2 - 1) * self.posterior.chance**0.25

    def doubt(self) -> tuple[Array, Inference]:
        """The covariance beyond the sampling error, and the inference that goes with it."""
        if self._is_ols or self._normal.share == 1:
            return np.zeros_like(self._back), PLAIN
        if not self._normal.share:
            return self._doubt(1.0)
        # The doubt is in proportion to the unseen share. Knowing that cannot add to it.
        multiple = min((1 - self.seen) / (1 - self._completion.seen + 1e-9), 2)
        unknown = PopulationLine(Objective(self._normal.sample, self._normal.parameterization))
        unknown.posterior, unknown._completion = self.posterior, self._completion
        most = _MOST_WIDTH * unknown._widths(*unknown.doubt())
        # Where the noise alone is wider than that, less doubt cannot help.
        can = self._widths(*self._doubt(0.0)) < most
        doubts = map(self._doubt, multiple * _NARROWINGS)
        return next(doubt for doubt in doubts if (self._widths(*doubt) < most)[can].all())

    @cached_property
    def _sampling(self) -> Array:
        unseen = self.refitter.unseen_variance
        noise = self._noise(self.refitter.row_scores(slice(None)))
        return noise if unseen is None else noise + unseen

    def _widths(self, doubt: Array, inference: Inference) -> Array:
        """Those of the coefficients' 95% intervals."""
        axes = self.refitter.parameterization.jacobian(self.coefficients)
        errors = np.sqrt(np.diag(axes @ (self._sampling + doubt) @ axes.T))
        return np.diff(inference.of(axes).interval(0 * errors, errors, 1.96))[:, 0]

    @cached_property
    def _missing_noise(self) -> Array:
        """What makes the slopes no more clearly different from zero than those of OLS are.

        If no regressor matters in the population, none does in the sample, so the test by OLS
        is right. The model's own test is not, since it bends along a line that is only noise.
        """
        support = self._normal.sample.support
        if support.per_row or support.groups is not None:  # The limits give OLS slopes too.
            return np.zeros_like(self._back)
        (slopes, measure), of_ols = self._slopes, self._slopes_of(0 * self.coefficients)[1]
        measure, of_ols = np.linalg.solve(self._back.T, np.transpose([measure, of_ols])).T
        least = min(self._noise(self._of_ols(of_ols[None])).item(), 1 / _LEAST_CHI2)
        moved = self._back @ slopes
        return max(least - measure @ self._sampling @ measure, 0) * np.outer(moved, moved)

    def _doubt(self, multiple: float) -> tuple[Array, Inference]:
        fit, moves = self.posterior, multiple * self._completion.sensitivity
        (slopes, measure), cov = self._slopes, moves @ (fit.doubt + fit.discrepancy) @ moves.T
        of_model = measure @ moves @ fit.doubt @ moves.T @ measure
        cov += self._inflation * of_model * np.outer(slopes, slopes)
        if not (variance := measure @ cov @ measure) > 0:
            return self._back @ cov @ self._back.T + self._missing_noise, PLAIN
        # A deeper cut moves the level too, as far as the two go together.
        means = fit.terms.means * self._whitened.parameterization.basis.has_constant
        scaled = slopes + means * (means @ cov @ measure) / variance
        deviation, moved = min(float(np.sqrt(variance)), _MOST_FACTOR), self._back @ scaled
        rest = self._back @ (np.eye(len(slopes)) - np.outer(scaled, measure))
        of_factor = deviation**2 * np.outer(moved, moved)
        return rest @ cov @ rest.T + self._missing_noise + of_factor, Lopsided(deviation, moved)

    def working_fit(self, sandwich: Sandwich, groups: Array | None) -> WorkingFit:
        """The model behind the line, for rows that may be clustered in ``groups``."""
        fit = self.posterior
        terms = replace(fit.terms, axes=self._back.T)
        if (given := self._given_share) is not None:
            own, at, cov = given.parameterization, given.working_params, sandwich(given, groups)
            axes = np.eye(own.size)
            axes[: own.k_location, : own.k_location] = np.linalg.inv(self._back)
            model = WorkingModel.of_narrower(terms, own, axes @ at, axes @ cov @ axes.T, COPIES)
            return WorkingFit(model, own, at, cov)
        own, (at, information) = fit.model.parameterization, fit.mode
        cov, unseen = fit.doubt, fit.discrepancy
        if not fit.is_partial:
            # Unless rows are clustered or sampled, this model's own errors are safe enough.
            cov = fit.tempering * np.linalg.inv(information)
            if groups is not None or self._normal.sample.sampling_weighted:
                cov = fit.doubt + sandwich(
                    LikelihoodRefitter(fit.model, at, information), groups
                )
        measure = self._slopes[1] @ self._completion.sensitivity
        if (variance := measure @ fit.doubt @ measure) > 0:
            deeper = fit.doubt @ measure / variance
            more = min(self._inflation * variance, _MOST_FACTOR**2 - variance)
            unseen = unseen + max(more, 0) * np.outer(deeper, deeper)
        k = own.k_model
        return WorkingFit(
            WorkingModel(terms, at[:k], cov[:k, :k], unseen[:k, :k], fit.most_copies),
            own,
            at,
            cov,
        )


class WeightedLine(PopulationLine):
    """The same under a known curve. It is found for the weighted rows, and mapped back."""

    def __init__(self, normal: Objective) -> None:
        self._unweighted, self._weighted = normal, weighted_by_curve(normal)
        self._line = PopulationLine(self._weighted.normal)
        own, other = normal.parameterization, self._weighted.normal.parameterization
        self._shift, self._ratio = (other.origin - own.origin) / own.unit, other.unit / own.unit

    @property
    def coefficients(self) -> Array:
        return self._shift + self._ratio * self._line.coefficients

    @property
    def seen(self) -> float:
        return self._unweighted.share or min(self._weighted.seen * self._line.seen, 1.0)

    @cached_property
    def refitter(self) -> InfluenceRefitter:
        sample, weighted = self._unweighted.sample, self._line.refitter
        influence = np.zeros_like(sample.regressors.design)
        factors = self._ratio * self._weighted.factors
        influence[:, self._weighted.rows] = factors * weighted.row_scores(slice(None))
        own = self._unweighted.parameterization.coefficients_only()
        refitter = InfluenceRefitter(sample, own, self.coefficients, influence)
        if weighted.unseen_variance is not None:
            refitter.unseen_variance = self._ratio**2 * weighted.unseen_variance
        return refitter

    def doubt(self) -> tuple[Array, Inference]:
        cov, inference = self._line.doubt()
        return self._ratio**2 * cov, inference.along(lambda move: self._ratio * move)

    def working_fit(self, sandwich: Sandwich, groups: Array | None) -> WorkingFit:
        return self._line.working_fit(
            sandwich, None if groups is None else groups[..., self._weighted.rows]
        )


def population_line(normal: Objective) -> PopulationLine:
    """That of any sample."""
    return WeightedLine(normal) if normal.sample.support.curve else PopulationLine(normal)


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
        problem.progress("robust")
        line = population_line(problem.objective(learned))
        refitter, (added_cov, inference) = line.refitter, line.doubt()
        own = refitter.parameterization
        steps = (("start", own.start()), ("robust", line.coefficients))
        return Estimate(
            own,
            line.coefficients,
            Status.CONVERGED,
            tuple(
                Iterate(phase, len(problem.sample), own.to_params(at)) for phase, at in steps
            ),
            refitter=refitter,
            added_cov=added_cov,
            inference=inference,
            survival_probability=line.seen,
            working_fit=line.working_fit,
        )

    def describe(self, estimate: Estimate, cov: Array) -> tuple[str, ...]:
        what = "The robust fit estimates the line that OLS would give on the whole population."
        if estimate.refitter is not None and estimate.refitter.sample.support.curve:
            what += " It weights each row by one over its chance"
            if not np.any(estimate.added_cov):
                return (f"{what}.",)
            what += ", and fills in from a model where that chance is near zero."
        if not np.any(estimate.added_cov):
            return ("Nothing is cut, so the robust fit is OLS.",)
        if not np.isfinite(cov).all():
            return (what,)
        what += (
            " Its standard errors include doubt about the unseen rows, which is calibrated on "
            "real regressions, not guaranteed."
        )
        form = estimate.inference
        if isinstance(form, Lopsided) and (times := np.exp(1.96 * form.deviation)) >= 1.005:
            what += (
                f" All the slopes together may be {times:.3g} times larger or smaller. That "
                "cannot change a sign, so the intervals are lopsided, and z is not coef over "
                "std err."
            )
        return (what,)
