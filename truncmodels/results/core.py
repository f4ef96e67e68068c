"""The state of a fit's results, and what all their methods derive from it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from truncmodels._typing import Array
from truncmodels.covariance.matrix import sandwich
from truncmodels.covariance.parallel import single_blas_thread
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.estimators.common_factor import CommonFactor
from truncmodels.estimators.flexible_model import WorkingModel
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.sample import Sample
from truncmodels.messages import UnavailableError
from truncmodels.persistence import format2_robust
from truncmodels.postestimation import goodness, hypotheses
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.predictor import Predictor
from truncmodels.postestimation.smearing import Smearing
from truncmodels.results.prediction import Asked

# Enough rows to compare the mean prediction with the mean response.
_MEAN_ROWS = 50_000


class ResultsCore(LikelihoodModelResults):
    """A definition and its fit, with the fitted model and the checks of what it can do."""

    def __init__(self, model: Any, definition: Definition, fit: FitResult) -> None:
        self._adopt(definition, fit)
        spec, cov, order = definition.spec, fit.covariance, self._layout.order
        super().__init__(model, fit.params[order], cov.matrix[np.ix_(order, order)])
        # Without this, statsmodels would multiply the covariance by scale.
        self.cov_params_default = self.normalized_cov_params
        self.use_t, self.method, self.cov_type = fit.use_t, fit.method, cov.cov_type
        self.cov_kwds = {k: v for k in ("kind", "reps", "clusters") if (v := getattr(cov, k))}
        self.nobs = float(fit.interval_rows.sum())
        self.df_resid = self.nobs - len(fit.params) - definition.removed_parameters
        self.df_model = float(len(spec.names) - spec.basis.has_constant)
        self.df_resid_inference = cov.clusters - 1 if cov.clusters else self.df_resid
        self.converged = fit.converged
        self.mle_retvals = {"converged": fit.converged}
        self.survival_set = self._learned.survival_set
        self.survival_probability = fit.survival_probability
        # A factor in all the slopes cannot make them zero.
        without_factor = self._working_cov - cov.factor.of(self._to_working).cov()
        self.wald_chi2 = hypotheses.joint_wald(
            self._parameterization, self._working_params, without_factor
        )
        # G clusters can test at most G - 1 constraints.
        if 0 < cov.clusters <= self.df_model or cov.indefinite:
            self.wald_chi2 = np.nan

    def _adopt(self, definition: Definition, fit: FitResult) -> None:
        # All else is derived from the estimates on the user's scale, so that loaded results
        # give the same digits.
        self._definition = definition
        self._spec = definition.spec
        self._fit = fit
        self._estimator = definition.methods[fit.method]
        likelihood = definition.parameterization((fit.ols_params, fit.unit))
        self._parameterization = self._estimator.reported(likelihood, fit.learned)
        self._layout = definition.layout(self._parameterization)
        #: The set as users see it. That of the fit is on the errors' scale.
        self._learned = fit.learned.in_own_units(self._spec.errors.transformation)
        with np.errstate(all="ignore"):  # The parameters of a fit that ran away may overflow.
            self._working_params = self._parameterization.from_params(fit.params)
            self._to_working = self._parameterization.inverse_jacobian(fit.params)[0]
            root = self._to_working @ fit.covariance.root
            self._working_cov = root @ root.T
        for cached in ("_used", "_objective"):
            self.__dict__.pop(cached, None)

    @cached_property
    def _used(self) -> ModelSpec:
        """The specification without the rows that were set aside."""
        return self._spec.take(self._fit.learned.kept(len(self._spec.rows().sample)))

    @cached_property
    def _objective(self) -> Objective:
        sample = self._used.rows().sample
        sample = sample.within(self._fit.learned.support(sample.support))
        return self._definition.objective(sample, self._parameterization)

    @cached_property
    def _normal_objective(self) -> Objective:
        """The likelihood from which a method that has none set out."""
        sample = self._objective.sample
        parameterization = self._definition.parameterization().recentred(sample)
        return self._definition.objective(
            sample, parameterization.estimating(self._fit.learned.soft)
        )

    @cached_property
    def _working_model(self) -> WorkingModel | None:
        fit = self._fit
        if (
            fit.working_model
            or self._spec.data is None
            or not self._estimator.has_working_model
        ):
            return fit.working_model
        with single_blas_thread():
            robust_cov = partial(sandwich, groups=fit.groups)
            return format2_robust.working_model(self._normal_objective, robust_cov)

    def _fitted_model(self, what: str, unseen: bool = False) -> FittedModel:
        """The distribution of the seen responses, or the ``unseen`` too, if the fit has one."""
        self._definition.need("levels", what)
        if self._working_model is not None:
            return FittedModel.of(self._working_model, unseen)
        if self._estimator.has_working_model:
            self._spec.rows()
        if not self._estimator.models_errors:
            self._need_likelihood(what)
        return FittedModel(self._parameterization, self._working_params, self._working_cov)

    def _fitted_objective(self, what: str) -> tuple[Objective, Array]:
        """The same for the sample, with its working parameters."""
        model, sample = self._fitted_model(what), self._objective.sample
        sample = replace(sample, regressors=model.widen(sample.regressors))
        return self._definition.likelihood(sample, model.parameterization), model.working_params

    def _outcome(self, what: str) -> Outcome:
        objective, working_params = self._fitted_objective(what)
        return objective.outcome(working_params)

    def _need_likelihood(self, what: str) -> None:
        self._definition.need("levels", what)
        if self._fit.llf is None:
            raise UnavailableError(
                f"{what} needs a likelihood, and method={self._fit.method!r} has none."
            )

    def _likelihood(self, what: str) -> Objective:
        self._need_likelihood(what)
        return self._objective

    def _need_fitted_rows(self, what: str) -> None:
        if not self._estimator.has_working_model:
            self._need_likelihood(what)
        if self._spec.data is None:
            raise UnavailableError(f"{what} needs the data, which remove_data has dropped.")
        if not self._fit.converged:
            raise UnavailableError(f"{what} needs a fit that converged.")

    def _for_every_row(self, values: Array) -> Array:
        """Values for the rows used, with NaN for those set aside."""
        rows = len(self._spec.rows().sample)
        padded = np.full(rows, np.nan)
        kept = self._fit.learned.kept(rows)
        padded[slice(None) if kept is None else kept] = values
        return padded

    @property
    def _reference(self) -> Any:
        """The distribution of an estimate's error over its standard error."""
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm()

    @property
    def _factor(self) -> CommonFactor:
        """Any doubt about one factor in all the slopes, for ``params`` as they are shown."""
        return self._fit.covariance.factor.of(np.eye(len(self._fit.params))[self._layout.order])

    def _predictor(self, asked: Asked) -> Predictor:
        definition = self._definition
        own = self._parameterization, self._working_params, self._working_cov
        model = FittedModel(*own, factor=self._fit.covariance.factor.of(self._to_working))
        if self._fit.quantile is not None:
            return asked.of_quantile(definition, model, self._fit.quantile)
        quantity, transformation = asked.quantity(definition), asked.transformation(definition)
        if asked.which != "linear" or asked.exponentiate:
            what = "exponentiate" if asked.exponentiate else f"which={asked.which!r}"
            model = self._fitted_model(what, asked.reaches_unseen(self._spec))
        predictor = Predictor(model, quantity, transformation)
        if not asked.smearing:
            return predictor
        if self._smearing is None:
            self._need_fitted_rows("smearing")
        return cast(Smearing, self._smearing).applied_to(predictor)

    @cached_property
    def _smearing(self) -> Smearing | None:
        fit = self._fit
        if self._spec.data is None or not fit.converged or "smearing" in self._definition.lacks:
            return fit.smearing
        return Smearing.of(self._objective, self._working_params, fit.groups)

    def _recorded_rows(self) -> Sample:
        """Those that have a response, and all that its prediction needs."""
        sample = self._objective.sample
        unusable = sample.regressors.lacking() | np.isnan(sample.recorded())
        return sample.take(~unusable) if unusable.any() else sample

    @cached_property
    def _distant_means(self) -> dict[str, float]:
        fit, definition = self._fit, self._definition
        has_mean = definition.has_recorded_mean and "marginal law" not in definition.lacks
        if fit.llf is None or not (fit.converged and has_mean):
            return {}
        sample = self._recorded_rows()
        if len(sample) > _MEAN_ROWS:
            rows = np.random.default_rng(0).choice(len(sample), _MEAN_ROWS, replace=False)
            sample = sample.take(np.sort(rows))
        with np.errstate(all="ignore"):
            predicted = self._predictor(Asked("mean")).value(sample.regressors)
        return goodness.distant_means(sample, predicted)
