"""The results of a fit."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults

from truncmodels import messages
from truncmodels._typing import Array, Seed
from truncmodels.covariance.influence import acceleration, cluster_count, of_rows
from truncmodels.covariance.matrix import bootstrap_interval, sandwich
from truncmodels.covariance.parallel import single_blas_thread
from truncmodels.data.new_rows import NewRows, read_rows
from truncmodels.data.other_limits import CENSORING
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.estimators.inference import Inference
from truncmodels.estimators.maximum_likelihood import LikelihoodRefitter
from truncmodels.estimators.robust.estimator import population_line
from truncmodels.estimators.robust.working_model import WorkingModel
from truncmodels.exceptions import CovarianceWarning, DataWarning, ExtrapolationWarning, warn
from truncmodels.likelihood.derivatives import Derivatives
from truncmodels.likelihood.known_errors import spread_interval, typical_variance
from truncmodels.likelihood.objective import Objective, Outcome
from truncmodels.likelihood.recorded import in_own_units
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import log_survival
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.likelihood.truncated import Truncated
from truncmodels.messages import UnavailableError
from truncmodels.notes import Note
from truncmodels.persistence import files, format2_robust, saving
from truncmodels.population.chances import Chances
from truncmodels.postestimation import goodness, hypotheses
from truncmodels.postestimation.comparison import Coefficients
from truncmodels.postestimation.delta import Derived
from truncmodels.postestimation.diagnostics import Test, further_truncation, moment_tests
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.imputation import imputations
from truncmodels.postestimation.population import (
    log_odds_error,
    mean_survival,
    survival_probability,
)
from truncmodels.postestimation.predictor import NO_MEAN, Predictor
from truncmodels.postestimation.residuals import generalized_residuals, quantile_residuals
from truncmodels.postestimation.smearing import Smearing
from truncmodels.report import stretches
from truncmodels.report.plots.density import plot_density
from truncmodels.report.plots.estimates import plot_convergence, plot_methods
from truncmodels.report.plots.fit import plot_lines
from truncmodels.report.plots.funnel import plot_funnel
from truncmodels.report.plots.population import plot_population
from truncmodels.report.plots.residuals import plot_residuals
from truncmodels.report.progress import Progress, with_progress
from truncmodels.results import frames, margins, statsmodels_compat, wald
from truncmodels.results.densities import densities
from truncmodels.results.estimates import Estimates, Source
from truncmodels.results.fit_picture import fit_picture
from truncmodels.results.functions import of_params
from truncmodels.results.funnel import funnel, is_funnel
from truncmodels.results.influence import Influence
from truncmodels.results.prediction import Asked, PredictionResults, predicted
from truncmodels.results.sensitivity import terms_to_draw
from truncmodels.results.summary import about_the_mean, summarize

# Enough rows to compare the mean prediction with the mean response.
_MEAN_ROWS = 50_000


class RegressionResults(LikelihoodModelResults):
    """What the results of every model share. They come from ``fit``, and are not made by hand.

    Attributes
    ----------
    params : Series or ndarray
        The estimates. Each model's page says which they are.
    bse, pvalues : Series or ndarray
        Their standard errors, and the p-values of their being zero.
    nobs, df_model, df_resid : float
        The observations, the slopes, and the observations less the parameters.
    converged : bool
        Whether ``params`` are estimates. If not, the standard errors are NaN.
    wald_chi2 : float
        The joint test that all coefficients but the constant are zero.
    """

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
        noise = cov.inference.of(self._to_working).normal_part(self._working_cov)
        self.wald_chi2 = hypotheses.joint_wald(
            self._parameterization, self._working_params, noise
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
        self._learned = stretches.in_own_units(fit.learned, self._spec.errors.transformation)
        with np.errstate(all="ignore"):  # The parameters of a fit that ran away may overflow.
            self._working_params = self._parameterization.from_params(fit.params)
            self._to_working = self._parameterization.inverse_jacobian(fit.params)[0]
            root = self._to_working @ fit.covariance.root
            self._working_cov = root @ root.T
        for cached in ("_used", "_objective", "_robust", "_recommended"):
            self.__dict__.pop(cached, None)

    @cached_property
    def _used(self) -> ModelSpec:
        """The specification without the rows that were set aside."""
        return self._spec.take(self._fit.learned.kept(len(self._spec.rows().sample)))

    @cached_property
    def _objective(self) -> Objective:
        sample = self._used.rows().sample
        sample = sample.within(self._fit.learned.support(sample.regressors))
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
        self._definition.need("errors", what)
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

    # Measures of fit

    @property
    def wald_pvalue(self) -> float:
        """The p-value of ``wald_chi2``; with ``use_t``, that of its F form."""
        if self.use_t and self.df_model:
            statistic = self.wald_chi2 / self.df_model
            return float(stats.f.sf(statistic, self.df_model, self.df_resid_inference))
        return float(stats.chi2.sf(self.wald_chi2, self.df_model))

    @property
    def llf(self) -> Any:
        """The log-likelihood, with the truncation's normaliser."""
        self._need_likelihood("llf")
        return self._fit.llf

    def _criterion(self, name: str, penalty: float) -> float:
        self._need_likelihood(name)
        counted = len(self._fit.params) + self._fit.learned.uncounted_ends
        return float(penalty * counted - 2 * self.llf)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting each learned end as a parameter."""
        return self._criterion("aic", 2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting each learned end as a parameter."""
        return self._criterion("bic", np.log(self.nobs))

    @property
    def sigma(self) -> Any:
        """The scale of the errors: a number, or one for each row if it varies.

        With ``response_se`` it is the spread of the true values.
        """
        spec, fit = self._spec, self._fit
        if not self._estimator.models_errors:
            self._need_likelihood("sigma")
        if spec.errors.measured and not spec.errors.spread:
            return spec.errors.sigma
        if spec.errors.spread or not ("scale" in spec.equations or spec.errors.sigma_per_row):
            return spec.errors.sigma or float(fit.params[len(spec.names)])
        if spec.data is None:
            raise UnavailableError(
                "sigma differs by row, and remove_data has dropped the rows."
            )
        rows = spec.data.sample.regressors
        sigma = np.array(self._parameterization.indices(self._working_params, rows)[1])
        return pd.Series(sigma, spec.data.index) if spec.labelled else sigma

    @property
    def scale(self) -> float:
        """``sigma`` squared; its mean if that varies, and NaN for a method without one."""
        sigma = getattr(self, "sigma", np.nan)
        weights = self._spec.rows().sample.weights if np.ndim(sigma) else None
        return float(np.average(np.square(sigma), weights=weights))

    @scale.setter
    def scale(self, value: float) -> None:
        """statsmodels sets it to 1, which is ignored."""

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with the regression's slopes at zero, and all else as it is."""
        self._definition.need("null model", "llnull")
        self._need_likelihood("llnull")
        self._need_fitted_rows("llnull")
        if not self._spec.basis.has_constant:
            raise UnavailableError("llnull needs a model with a constant.")
        return goodness.null_loglike(self._objective)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all the slopes being zero."""
        return 2 * (-self.llnull + (self._fit.llf or 0))

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``. With clusters or sampling weights, use ``wald_pvalue``."""
        if self._fit.covariance.clusters or "sample_weights" in self._spec.per_row:
            warn(
                "With clusters or sampling weights the likelihood-ratio test is not valid. Use "
                "wald_pvalue, which allows for them.",
                CovarianceWarning,
            )
        return float(stats.chi2.sf(self.llr, self.df_model))

    @property
    def prsquared(self) -> float:
        """McFadden's ``1 - llf / llnull``, as in Stata. It depends on the units of y."""
        return -self.llr / (2 * self.llnull)

    @cached_property
    def rsquared(self) -> float:
        """The squared correlation of the response with ``predict(which="mean")``."""
        self._need_fitted_rows("rsquared")
        if not self._definition.has_recorded_mean:
            raise UnavailableError("rsquared needs every row's censoring limits.")
        sample = self._recorded_rows()
        mean = self._predictor(Asked("mean")).value(sample.regressors)
        if not np.isfinite(mean).all():
            return np.nan
        return goodness.squared_correlation(sample.recorded(), mean, sample.full_weights())

    def _recorded_rows(self) -> Sample:
        """Those that have a response, and all that its prediction needs."""
        sample = self._objective.sample
        unusable = sample.regressors.lacking() | np.isnan(sample.recorded())
        return sample.take(~unusable) if unusable.any() else sample

    def get_influence(self) -> Influence:
        """Each row's leverage, and how far it moves the estimates.

        Returns
        -------
        Influence
            With ``summary_frame()``. Rows that were set aside as outliers are not in it.
        """
        self._need_fitted_rows("get_influence")
        self._definition.need("independent rows", "get_influence")
        order, root = self._layout.order, self._fit.information_root
        if self._estimator.has_working_model:
            moves = population_line(self._normal_objective).refitter.row_scores(slice(None))
            influence = goodness.line_influence(self._objective.sample, moves)
            bse = self.bse
        elif root is None:
            raise UnavailableError(
                f"get_influence is not available for method={self.method!r}."
            )
        else:
            bse = np.linalg.norm(root, axis=1)[order]
            root = self._to_working @ root
            influence = goodness.row_influence(
                self._objective, self._working_params, root @ root.T
            )
        with np.errstate(invalid="ignore"):
            moves = self._parameterization.jacobian(self._working_params) @ influence.moves
        names, index = self._layout.shown, self._used.rows().index
        return Influence(
            influence.leverage, influence.distance, moves[order].T, bse, names, index
        )

    @property
    def history(self) -> pd.DataFrame:
        """A row per iterate: its ``phase``, the ``rows_read`` for it, the parameters."""
        return frames.history(self._layout, self._fit)

    def compare_ols(self) -> pd.DataFrame:
        """This fit's coefficients and errors beside those of OLS on the same rows.

        Returns
        -------
        DataFrame
            A row per regressor, with both estimates, their errors and the ``difference``.
            This fit's two columns are named after its model, as ``tobit`` and ``tobit_se``
            are. Other models repeat them at the end, as ``truncated`` and ``truncated_se``.
        """
        self._definition.need("levels", "compare_ols")
        return frames.compare_ols(
            self._definition.short_name,
            self._used,
            self._fit,
            self._parameterization,
            np.sqrt(np.diag(self._fit.covariance.matrix)),
        )

    @cached_property
    def _methods(self) -> list[tuple[str, Coefficients]]:
        self._definition.need("comparison", "A comparison of methods")
        methods = self._definition.compared(self._used.rows().sample, self._fit)
        return list(with_progress(methods, "comparing methods"))

    def compare_methods(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each coefficient under OLS, each error distribution, and the methods that need none.

        It is for ``TruncatedOLS`` and ``Tobit``. All the fits use this fit's rows, limits,
        weights and clusters, a constant sigma and robust standard errors. ``clad`` is at the
        median, unless this fit is at another quantile. A conclusion that holds under all of
        them does not rest on an assumption about the errors.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed by ``term`` and ``method``, with the ``coef``, its ``std_err``, and the
            ``lower`` and ``upper`` ends of its interval. A method that has no estimate gives
            NaN. One that cannot take the model's limits is left out, as the trimmed ones are
            if the set has gaps.

        See Also
        --------
        plot_methods : The same as a picture.
        """
        messages.check_alpha(alpha)
        methods, fits = zip(*self._methods)
        values = np.hstack([fit.table(self._reference.isf(alpha / 2)) for fit in fits])
        terms = pd.CategoricalIndex(self._spec.names, self._spec.names)
        index = pd.MultiIndex.from_product([terms, methods], names=["term", "method"])
        return pd.DataFrame(values.reshape(-1, 4), index, ["coef", "std_err", "lower", "upper"])

    def plot_methods(
        self, terms: list[str] | None = None, alpha: float = 0.05, fig: Any = None
    ) -> Any:
        """Draw ``compare_methods()``, with a panel for each coefficient.

        Parameters
        ----------
        terms : list of str, optional
            The coefficients to draw. Default: the first twelve but the intercept.
        alpha : float
            One minus the confidence level.
        fig : matplotlib Figure, optional
            Where to draw. Default: a new one.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        terms = terms_to_draw(self._spec.equations["location"], terms)
        table = self.compare_methods(alpha)[["coef", "lower", "upper"]]
        panels = {term: table.loc[term].to_numpy() for term in terms}
        return plot_methods([method for method, _ in self._methods], panels, fig)

    # The survival set

    @property
    def survival_sets(self) -> dict[Any, SurvivalSet] | None:
        """With ``survival_by``, the set of each group by its label; otherwise None."""
        sets = (part.survival_set for part in self._learned.parts())
        return dict(zip(self._spec.group_labels, sets)) or None

    def survival_table(self) -> pd.DataFrame:
        """A row per interval of the survival set.

        Returns
        -------
        DataFrame
            The ends ``lower`` and ``upper``. For each, its ``_source`` (given, learned, soft,
            moving, open or per row); ``_margin``, a 95% bound on how far it is off; and
            ``_evidence``, -log of the chance of so empty a stretch if there were no
            cut. Then the ``rows`` in the interval and their ``share``. If an end is
            soft or may leak, also its ``_width``; its ``_leak``, the share of the rows beyond
            it that get through; and that share's standard error, ``_leak_se``.
            A side with a moving end has its ``_equation``, which is for the log of the
            response if ``dist`` is in logs. With ``survival_by``, the ``group`` comes first.

            With ``population``, each row is a range of the response in which the chance of
            being seen is about even. It has the ends, the ``rows`` and their ``share``, the
            ``population_share``, and the ``chance`` relative to its peak.
        """
        return frames.survival_table(self._spec, replace(self._fit, learned=self._learned))

    def survival_function(self, y: ArrayLike, group: Any = None) -> Array:
        """The relative chance that a row with each response is recorded.

        It is 1 inside a sharp set and 0 outside, and between them where rows are thinned out.
        If the rows have different limits or sets, it is the average over the population.
        With ``survival_function`` it is that curve, and with ``population`` it is the
        ``chance`` in the survival table.

        Parameters
        ----------
        y : array_like
            Responses.
        group : label, optional
            One group of ``survival_by``.

        Returns
        -------
        ndarray
            Shaped like ``y``, from 0 to 1.

        See Also
        --------
        survival_table : The ends in numbers.
        """
        y = np.asarray(self._spec.errors.transformation.forward(np.asarray(y, dtype=float)))
        learned, labels = self._fit.learned, self._spec.group_labels
        if group is not None:
            if group not in labels:
                groups = messages.listing(labels) or "none"
                raise ValueError(f"group={group!r} is not a group of survival_by: {groups}.")
            learned = learned.parts()[labels.index(group)]
        if population := self._spec.population:
            self._definition.need("chances", "survival_function")
            share = learned.sharp_set.contains(y) * cast(Chances, population.chances).at(y)
        elif (
            learned.by_group or learned.moving or {"left", "right"} & self._spec.per_row.keys()
        ):
            at = self._working_params if self._fit.llf is not None else None
            own = None if group is None else labels.index(group)
            share = mean_survival(self._objective, at, y, own)
        else:
            passing = log_survival(Support(soft=learned.soft).stretches(), y)
            share = learned.sharp_set.contains(y) * np.exp(passing)
        curve = self._spec.curve
        return np.where(np.isnan(y), np.nan, share * curve.at(y) if curve else share)

    @cached_property
    def _survival_error(self) -> float:
        """That of the log odds of ``survival_probability``; NaN if there is none."""
        fit, spec = self._fit, self._spec
        if spec.survival_probability or fit.survival_probability == 1:
            return 0.0
        has_no_model = spec.panel_groups or "errors" in self._definition.lacks
        if spec.data is None or has_no_model or not fit.survival_probability > 0:
            return fit.survival_error
        if fit.covariance.cov_type == "none" or not fit.converged:
            return np.nan
        what = "survival_probability_interval"
        cov = self._fitted_model(what, unseen=True).cov
        most = self._working_model.most_copies if self._working_model else np.inf
        return log_odds_error(*self._fitted_objective(what), cov, most, fit.learned)

    def survival_probability_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """A confidence interval for the share of the population that was seen.

        It is symmetric in the log odds. That of a robust fit includes the doubt about the
        unseen rows, and any other takes the error distribution to be right.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        lower, upper : float
            Both are ``survival_probability`` if that was given, or if nothing was cut. They
            are NaN if the fit has no such estimate, or no standard errors.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> ends = model.fit(cov_type="nonrobust").survival_probability_interval()
        >>> [round(end, 2) for end in ends]
        [0.81, 0.92]
        """
        messages.check_alpha(alpha)
        share, reach = self.survival_probability, self._survival_error
        if not reach:
            return share, share
        reach *= self._reference.isf(alpha / 2)
        lower, upper = special.expit(special.logit(share) + np.array([-reach, reach]))
        return float(lower), float(upper)

    # Intervals and tests

    @property
    def _inference(self) -> Inference:
        """That of ``params`` as they are shown."""
        return self._fit.covariance.inference.along(lambda move: move[self._layout.order])

    @property
    def _untested(self) -> Array:
        """Which ``params`` cannot be zero, and so have no test of that."""
        return np.isin(self._layout.order, self._parameterization.positive)

    @property
    def _derived_params(self) -> Derived:
        order = self._layout.order
        return Derived(
            self._fit.params[order], self._fit.covariance.root[order], self._inference
        )

    @property
    def tvalues(self) -> Array:
        """The test of each parameter being zero: ``params / bse``, except for a robust fit."""
        return self._inference.z(self.params, self.bse)

    @property
    def bootstrap_params(self) -> Any:
        """A row per replicate; None without a bootstrap.

        A replicate that has no maximum, or that loses a rare category, is NaN, and is left out
        of errors and intervals. If fewer than 50 are left, and fewer than half, the sandwich is
        used instead and a warning says so.
        """
        draws, spec = self._fit.covariance.draws, self._spec
        if draws is None:
            return None
        draws = draws[:, self._layout.order]
        return pd.DataFrame(draws, columns=self._layout.shown) if spec.labelled else draws

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> Array:
        """Confidence intervals for the parameters. A correlation's stays within -1 and 1.

        With ``response_se``, that of ``sigma`` is lopsided, and may start at zero.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile", "bca"}
            The last two are read from the bootstrap replicates. For a robust fit all are
            lopsided, since doubt about how much the slopes were flattened cannot reach zero.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper end for each parameter.
        """
        messages.check_alpha(alpha)
        messages.check_choice("method", method, ("wald", "percentile", "bca"))
        if method == "wald":
            ends = self._inference.interval(
                self.params, self.bse, self._reference.isf(alpha / 2)
            )
        else:
            ends = self._bootstrap_interval(alpha, method)
        for j, position in enumerate(self._layout.order):
            parameter, rho = self._parameterization.ancillary.get(position), self.params[j]
            if parameter is not None and parameter.is_correlation:
                if method == "wald" and parameter.link == "atanh" and self.converged:
                    # As in Stata, it is symmetric in atanh(rho).
                    ends[j] = np.tanh(np.arctanh(rho) + (ends[j] - rho) / (1 - rho**2))
                ends[j] = ends[j].clip(-1, 1)
            if position == self._parameterization.spread and method == "wald":
                typical, k = self._typical_variance, len(self._spec.names)
                tail = special.ndtr(-self._reference.isf(alpha / 2))
                ends[j] = spread_interval(
                    self.params[j], self.bse[j], typical, self.nobs, k, tail
                )
        return ends

    @cached_property
    def _typical_variance(self) -> float:
        """That of the rows of a fit that estimates sigma beside their standard errors."""
        if self._spec.data is None:
            return self._statistics["typical variance"]
        return typical_variance(self._objective.sample, self.sigma)

    def _bootstrap_interval(self, alpha: float, method: str) -> Array:
        if self.bootstrap_params is None or self._fit.covariance.used_sandwich:
            raise ValueError(
                f"method={method!r} needs usable replicates from cov_type='bootstrap'."
            )
        skew = None
        if method == "bca":
            self._need_likelihood("A BCa interval")
            skew = self._acceleration
        return bootstrap_interval(np.asarray(self.bootstrap_params), self.params, alpha, skew)

    @cached_property
    def _acceleration(self) -> Array | None:
        fit = self._fit
        if fit.acceleration is not None or fit.covariance.draws is None:
            return fit.acceleration
        if fit.information_root is None:
            return None
        root = self._to_working @ fit.information_root
        refitter = LikelihoodRefitter(
            self._objective, self._working_params, np.linalg.inv(root @ root.T)
        )
        return acceleration(refitter, fit.groups)[self._layout.order]

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Any:
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type : str
            The kind of covariance. See ``TruncatedOLS.fit``.
        use_t : bool, optional
            Whether tests use the t distribution. A fit that uses it goes on doing so.
        **cov_kwds : dict
            What ``fit`` takes in ``cov_kwds``, such as ``groups``.

        Returns
        -------
        results
            New results; these are not changed.
        """
        if self.method == "paper" or self._estimator.keywords:
            raise ValueError(
                f"method={self.method!r} has settings of its own, so call fit again with them "
                f"and cov_type={cov_type!r}."
            )
        use_t = (self.use_t or None) if use_t is None else use_t
        return self.model.fit(self.method, cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t)

    def _term_columns(self) -> dict[str, slice]:
        return wald.term_columns(self._spec, self._layout.shown)

    def t_test(
        self, r_matrix: Any, cov_p: Array | None = None, use_t: bool | None = None
    ) -> Any:
        """A test of each linear constraint, such as ``"x1 = x2"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as text or as the R, or (R, q), of ``R params = q``.
        cov_p : ndarray, optional
            Another covariance to use.
        use_t : bool, optional
            Whether to use the t distribution. Default: as the fit does.

        Returns
        -------
        ContrastResults
            As in statsmodels.
        """
        return wald.each(self, self._inference, r_matrix, cov_p, use_t)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: list[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of levels of a categorical term, as statsmodels does.

        Parameters
        ----------
        term_name : str
            The term as written in the formula.
        method : str or list of str
            The correction for multiple tests, as in ``multipletests``.
        alpha : float
            The significance level.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        MultiCompResult
            With the tests in its ``result_frame``.
        """
        return wald.pairwise(
            self,
            self._spec.terms,
            self._term_columns(),
            term_name,
            method,
            alpha,
            factor_labels,
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Array | None = None,
        invcov: Array | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test of linear constraints, such as ``"x1 = 0, x2 = x3"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as text or as the R, or (R, q), of ``R params = q``.
        cov_p : ndarray, optional
            Another covariance to use.
        invcov : ndarray, optional
            The inverse covariance of the constraints.
        use_f : bool, optional
            Whether to give an F test. Default: if the fit uses t.
        df_constraints : int, optional
            Their number, if some are redundant.
        scalar : bool
            Whether the statistic is a number and not an array.

        Returns
        -------
        ContrastResults
            As in statsmodels.
        """
        params, clusters = self._derived_params, self._fit.covariance.clusters
        if cov_p is not None:
            params, clusters = Derived.with_covariance(params.values, np.asarray(cov_p)), 0
        return wald.test(
            self, params, r_matrix, invcov, use_f, df_constraints, scalar, clusters
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A Wald test of each term, those of log sigma included.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms with one column.
        extra_constraints : list of (name, constraint), optional
            More rows for the table.
        combine_terms : list of str, optional
            For each string, test together all terms whose name contains it.
        scalar : bool
            For statsmodels' signature; the table always holds numbers.

        Returns
        -------
        WaldTestResults
            With a row for each term in its ``table``.
        """
        return wald.by_term(
            self, self._term_columns(), skip_single, extra_constraints, combine_terms
        )

    def compare_lr_test(self, restricted: Any) -> hypotheses.LikelihoodRatio:
        """The likelihood-ratio test of a nested fit on the same rows and set.

        Parameters
        ----------
        restricted : results
            The fit with fewer parameters. If this fit has ``edges="leaky"``, it may be one
            without the given limits, which tests whether any rows were lost there. The p-value
            allows for a leak of 100%, or a spread of zero, being on a boundary.

        Returns
        -------
        tuple
            The ``statistic``, its ``pvalue`` and its ``df``. It prints as a labelled line.

        See Also
        --------
        wald_test : Also valid with clusters and sampling weights.
        """
        other = getattr(restricted, "_results", restricted)
        if not isinstance(other, RegressionResults):
            raise TypeError("restricted must be the results of a truncmodels fit.")
        fits = self._fit, other._fit
        full, null = (r._likelihood("compare_lr_test") for r in (self, other))
        # The share of samples in which each number of parameters on a boundary is used.
        shares, reason = np.ones(1), hypotheses.why_not_nested(full, null)
        test = self._definition.nothing_lost(full, fits[0]) if reason else None
        if test and not hypotheses.why_not_nested(test.null, null, len(test.shares) - 1):
            full, shares, reason = test.null, test.shares, ""
        if not all(r.converged and r._estimator.maximizes for r in (self, other)):
            reason = "one of them did not converge to the maximum of its likelihood"
        if reason:
            raise ValueError(f"These fits cannot be compared: {reason}.")
        if any(fit.covariance.clusters for fit in fits):
            warn(
                "The likelihood-ratio test treats the rows as independent, so with clusters "
                "it rejects too often. Use wald_test, which allows for them.",
                CovarianceWarning,
            )
        statistic = max(2 * ((fits[0].llf or 0) - (fits[1].llf or 0)), 0.0)
        return hypotheses.likelihood_ratio(statistic, full, null, shares)

    def compare_vuong_test(self, other: Any) -> hypotheses.Vuong:
        """Vuong's test of which of two models of the same responses is nearer the truth.

        It is for models that are not nested, such as Tobit and the lognormal hurdle. It does
        not say that either is right, and does not count their parameters. Clusters or groups
        that either fit has are allowed for.

        Parameters
        ----------
        other : results
            A fit of the same rows, by maximum likelihood.

        Returns
        -------
        tuple
            A standard normal ``statistic``, which is positive if this fit is the better, and
            its two-sided ``pvalue``. It prints as a labelled line.

        See Also
        --------
        compare_lr_test : For nested models.

        References
        ----------
        Vuong (1989), "Likelihood ratio tests for model selection and non-nested hypotheses",
        Econometrica 57(2).

        Examples
        --------
        >>> from truncmodels import Hurdle, datasets
        >>> mroz, formula = datasets.load_mroz(), "hours ~ educ + exper + age + kidslt6"
        >>> cragg = Hurdle.from_formula(formula, mroz).fit()
        >>> in_logs = Hurdle.from_formula(formula, mroz, dist="lognormal").fit()
        >>> statistic, pvalue = cragg.compare_vuong_test(in_logs)
        >>> statistic > 0, pvalue < 0.01
        (True, True)
        """
        pair = self, getattr(other, "_results", other)
        if not isinstance(pair[1], RegressionResults):
            raise TypeError("other must be the results of a truncmodels fit.")
        first, second = (r._likelihood("compare_vuong_test") for r in pair)
        reason = hypotheses.why_other_responses(first, second)
        if all(r._spec.labelled for r in pair) and not reason:
            own, others = (r._used.rows().index for r in pair)
            reason = "" if own.equals(others) else "their rows have different labels"
        if not all(r.converged and r._estimator.maximizes for r in pair):
            reason = "one of them did not converge to the maximum of its likelihood"
        if reason:
            raise ValueError(f"These fits cannot be compared: {reason}.")
        own, others = (Derivatives(r._objective, r._fit.params).loglikeobs() for r in pair)
        units = [
            u for r in pair for u in (r._fit.groups, r._objective.sample.panel) if u is not None
        ]
        statistic = hypotheses.vuong(
            own - others, first.sample, min(units, key=cluster_count, default=None)
        )
        return hypotheses.Vuong(statistic, float(2 * stats.norm.sf(abs(statistic))))

    @property
    def _testable(self) -> bool:
        """Whether there is a fitted likelihood whose tests have not been stored."""
        fit = self._fit
        independent = not self._spec.panel_groups
        return fit.tests is None and fit.converged and fit.llf is not None and independent

    @cached_property
    def _moment_tests(self) -> tuple[Test, ...]:
        if not self._testable:
            return self._fit.tests or ()
        objective, working_params, rows = self._definition.tested_part(
            self._objective, self._working_params
        )
        return tuple(moment_tests(objective, working_params, of_rows(self._fit.groups, rows)))

    def _all_tests(self) -> tuple[Test, ...]:
        if not self._testable:
            return self._fit.tests or ()
        further = further_truncation(self._objective, self._working_params, self._spec.search)
        return (*self._moment_tests, *further)

    def diagnostics(self) -> pd.DataFrame:
        """Specification tests that are valid under truncation.

        Returns
        -------
        DataFrame
            A row each for the error distribution, constant variance, functional form
            and, if the set was given, truncation beyond it: the ``statistic``, ``df``,
            ``pvalue``, a ``reading`` at the 5% level, and what to ``try_next``.

        See Also
        --------
        plot_diagnostics : The same questions as pictures.

        References
        ----------
        Newey (1985), "Maximum likelihood specification testing and conditional moment
        tests", Econometrica 53(5).

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> res = model.fit(cov_type="nonrobust")
        >>> res.diagnostics().index.tolist()
        ['normality', 'constant variance', 'functional form', 'further truncation']
        """
        self._need_likelihood("diagnostics")
        self._definition.need("independent rows", "diagnostics")
        if not self._fit.converged:
            raise ValueError("The fit did not converge, so there is nothing to test.")
        advice = self._definition.advice(self.method, self._fit.learned).sentence
        return frames.diagnostics(self._all_tests(), self._spec.errors.dist, advice)

    # Predictions and residuals

    def _predictor(self, asked: Asked) -> Predictor:
        definition = self._definition
        own = self._parameterization, self._working_params, self._working_cov
        model = FittedModel(*own, inference=self._fit.covariance.inference.of(self._to_working))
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

    def _rows(self, exog: Any, per_row: Mapping[str, Any], asked: Asked, **how: Any) -> NewRows:
        self._definition.need("levels", "A prediction or residual")
        if asked.between is not None:
            how["limited"] = False
        if asked.is_of_true_value(self._spec):
            how["scaled"] = False
        keywords, support = self._definition.row_options, self._fit.learned.support
        rows = read_rows(self._spec, keywords, support, exog, per_row, **how)
        return replace(rows, regressors=asked.within(rows.regressors, rows.numbers, self._spec))

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "linear",
        q: float | None = None,
        between: Any = None,
        exponentiate: bool = False,
        smearing: bool = False,
        **per_row: Any,
    ) -> Any:
        """Predict for the fitted rows or for new ones.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows. Named columns are matched by name; a missing value gives NaN.
        transform : bool
            With a formula, False means that ``exog`` is already a design matrix.
        which : {"linear", "mean", "median", "quantile", "var", "prob"}
            The population mean ``x'beta``; the mean or variance given survival; or
            the probability of survival. For ``Tobit`` and ``Hurdle``: the latent mean
            (``"linear"``), the recorded ``"mean"``, the ``"mean_uncensored"``, or the chance
            of being uncensored (``"prob"``). ``HeckmanResults`` lists its own. After
            ``"clad"`` or ``"scls"``, ``"quantile"`` is the fitted one and needs no ``q``.
            The median and quantiles are of the same distribution as the mean. With flags or
            intervals, that is the latent response's. With a ``dist`` in logs, all but
            ``"linear"`` are in the response's own units.
        q : float, optional
            The level of a ``"quantile"``, such as 0.9.
        between : (lower, upper), optional
            With ``"prob"``, the chance that the population's response is in this range; with
            ``"mean"``, its mean if it is. These are Stata's ``pr(a,b)`` and ``e(a,b)``. None
            leaves an end open, and each end may be per row.
        exponentiate : bool
            For a response that the formula logs, predict on the original scale. The mean of
            ``exp(y)`` is above ``exp`` of the mean. It is refused for t and shash errors.
        smearing : bool
            For the mean of a ``Hurdle`` in logs, whether to take the mean of ``exp(error)``
            from the residuals, as Duan (1983) does, and not from the fitted distribution.
        **per_row : float, str or array_like
            Other limits than the fitted ones, under the model's own names for them: ``left``,
            ``right``, ``truncate_left`` or ``truncate_right``. Each is a number or per row.
            An end that is not given stays as it was fitted, and so do any gaps. New rows also
            need any ``offset``, ``sigma``, ``exog_scale``, ``survival_by`` or limit that the
            model has per row. Those given by column name are read from ``exog``.

        Returns
        -------
        Series or ndarray
            One prediction for each row.

        See Also
        --------
        get_prediction : The same with standard errors and intervals.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> res = model.fit(cov_type="nonrobust")
        >>> woman = {"educ": 12, "age": 40}
        >>> [round(res.predict(woman, which=which)[0]) for which in ("linear", "mean")]
        [1083, 1305]
        """
        asked = Asked(which, q, between, exponentiate, smearing)
        asked = asked.with_limits(self._definition, per_row)
        predictor = self._predictor(asked)
        whole = which != "linear"
        rows = self._rows(
            exog,
            per_row,
            asked,
            transform=transform,
            limited=whole,
            scaled=whole or exponentiate,
            unused=predictor.quantity.unused,
        )
        values = predicted(predictor, rows.regressors)
        return values if rows.index is None else pd.Series(values, rows.index)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "linear",
        q: float | None = None,
        between: Any = None,
        exponentiate: bool = False,
        smearing: bool = False,
        **per_row: Any,
    ) -> PredictionResults:
        """Predict, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows. Default: the fitted ones.
        transform : bool
            With a formula, False means that ``exog`` is already a design matrix.
        which : str
            What is predicted, such as ``"linear"``, ``"mean"`` or ``"prob"``. See ``predict``.
        q : float, optional
            The level of a ``"quantile"``.
        between : (lower, upper), optional
            A range of the population's response. See ``predict``.
        exponentiate : bool
            Whether to undo a log that the formula takes of the response.
        smearing : bool
            Whether to use Duan's mean, for a ``Hurdle`` in logs.
        **per_row : float, str or array_like
            Other limits, and what new rows need of the per-row options. See ``predict``.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has a row for each prediction.
        """
        asked = Asked(which, q, between, exponentiate, smearing)
        asked = asked.with_limits(self._definition, per_row)
        predictor = self._predictor(asked)
        rows = self._rows(
            exog,
            per_row,
            asked,
            transform=transform,
            limited=which != "linear",
            unused=predictor.quantity.unused,
        )
        has_spread = self._estimator.models_errors or which != "linear"
        nobs = self.nobs if has_spread and not exponentiate else None
        return PredictionResults(predictor, rows, self._reference, nobs)

    def get_distribution(
        self, exog: Any = None, transform: bool = True, *, which: str = "latent", **per_row: Any
    ) -> Truncated:
        """Each row's fitted distribution, given that it survives.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows. Default: the fitted ones.
        transform : bool
            With a formula, False means that ``exog`` is already a design matrix.
        **per_row : float, str or array_like
            Other limits, and what new rows need of the per-row options. See ``predict``.
        which : {"latent", "recorded"}
            The response before any censoring, or given that it passes a hurdle or is selected.
            Or the response as recorded, with a mass on each limit or on the hurdle; there
            ``pdf`` gives that mass.

        Returns
        -------
        Truncated
            With ``pdf``, ``cdf``, ``ppf``, ``rvs`` and the like, as in scipy.
        """
        messages.check_choice("which", which, ("latent", "recorded"))
        model = self._fitted_model("get_distribution")
        asked = Asked("mean").with_limits(self._definition, per_row)
        rows = self._rows(exog, per_row, asked, transform=transform).regressors
        if which == "latent":
            law = self._definition.likelihood.law(
                model.parameterization, model.working_params, model.widen(rows)
            )
            return in_own_units(law, self._spec.errors.transformation)
        if not (self._definition.has_recorded_mean or asked.limits.keys() & CENSORING):
            raise ValueError(
                "which='recorded' needs every row's censoring limits, and flags or intervals "
                "do not give them. Use which='latent'."
            )
        predictor = self._predictor(asked)
        return predictor.quantity.distribution(predictor.fitted(rows))

    def impute(
        self, draws: int | None = None, seed: Seed = 0, *, progress: bool | str = "auto"
    ) -> Any:
        """Each row's latent response, given what was recorded of it.

        A row that is known exactly keeps its value. The expected values suit a table or a mean.
        They vary too little for an analysis with standard errors: use ``draws`` for that.

        Parameters
        ----------
        draws : int, optional
            The number of completed copies for multiple imputation. Each draws the parameters
            and then the responses. Default: the expected values.
        seed : int or Generator
            Source of the random numbers.
        progress : bool or "auto"
            Whether to show a progress bar; ``"auto"`` does after two seconds.

        Returns
        -------
        Series, DataFrame or ndarray
            A value for each row, in the response's own units; or a column for each draw.

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> res = Tobit.from_formula("hours ~ educ + age", datasets.load_mroz(), left=0).fit()
        >>> res.impute(draws=20).shape
        (753, 20)
        """
        self._definition.need("imputation")
        if not self.converged:
            raise ValueError("impute needs a fit that converged.")
        model, data = self._fitted_model("impute"), self._spec.rows()
        sample = data.sample.within(self._fit.learned.support(data.sample.regressors))
        objective = self._definition.objective(sample, model.parameterization)
        with Progress(progress) as bar:
            values = imputations(objective, model, draws, seed, bar)
        if np.isinf(values).any():
            warn(NO_MEAN.replace('which="median"', "draws="), ExtrapolationWarning)
        if not self._spec.labelled:
            return values
        if draws is None:
            return pd.Series(values, data.index, name=self._spec.response_name)
        return pd.DataFrame(values, data.index, pd.RangeIndex(1, draws + 1, name="draw"))

    @property
    def fittedvalues(self) -> Array:
        """The linear prediction for the fitted rows."""
        return np.asarray(self.predict())

    @property
    def resid(self) -> Array:
        """``y - fittedvalues``, as in Stata and R. Its mean is not zero.

        With a ``dist`` in logs, it is on the log scale.
        """
        return self._spec.rows().sample.response - self.fittedvalues

    @property
    def resid_response(self) -> Array:
        """``y`` less its mean given survival."""
        self._fitted_model("resid_response")
        return self._spec.rows().sample.recorded() - np.asarray(self.predict(which="mean"))

    @property
    def resid_generalized(self) -> Array:
        """The score of each row's location times its sigma; mean zero given x."""
        if not self._estimator.has_working_model:
            self._need_likelihood("resid_generalized")
        return self._for_every_row(
            generalized_residuals(*self._fitted_objective("resid_generalized"))
        )

    @property
    def resid_quantile(self) -> Array:
        """Normal scores of the fitted cdf; standard normal if the model holds.

        A censored or binned row gets a random place in its range, from the ``seed`` of ``fit``.
        """
        objective, working_params, rows = self._outcome("resid_quantile")
        residuals = np.full(len(self._objective.sample), np.nan)
        residuals[rows] = quantile_residuals(objective, working_params, self._fit.seed)
        return self._for_every_row(residuals)

    # Margins

    @property
    def _source(self) -> Source:
        spec = self._spec
        is_absorbed = "absorb" in spec.per_row
        return Source(
            self._definition.name,
            spec.response_name,
            self.nobs,
            self.cov_type,
            self._fit.covariance.clusters,
            self._reference,
            (spec.per_row["absorb"] or "groups") if is_absorbed else "",
            spec.panel_groups * is_absorbed,
            spec.variable_labels,
            self._about,
        )

    @property
    def _about(self) -> dict[str, str]:
        return {}

    def _averages(
        self, asked: Asked, by: Any, limits: Mapping[str, Any], notes: Sequence[Note | str]
    ) -> margins.Averages:
        definition, learned = self._definition, self._fit.learned
        asked = margins.with_limits(asked, definition, limits)
        self._predictor(asked)  # Raises if the fit has no such prediction.
        sample = margins.as_asked(asked, self._objective.sample, self._spec, learned)
        notes = [*notes, *definition.about_predictions(), *margins.about_limits(asked)]
        if asked.which in ("mean", "mean_uncensored") and not asked.smearing:
            notes = [*notes, *about_the_mean(definition, self._distant_means)]
        groups = margins.group_labels(self._spec.rows(), by, learned)
        # The estimates keep these results as they are now, whatever remove_data does later.
        kept = object.__new__(type(self))
        kept.__dict__.update(vars(self))
        fit = partial(kept._predicting, asked)
        return margins.Averages(fit, sample, groups, self._source, notes)

    def _predicting(self, asked: Asked) -> tuple[ModelSpec, Predictor]:
        return self._used, self._predictor(asked)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool = True,
        count: bool = False,
        *,
        variables: str | Sequence[str] | None = None,
        by: Any = None,
        which: str = "linear",
        q: float | None = None,
        between: Any = None,
        exponentiate: bool = False,
        smearing: bool = False,
        **limits: Any,
    ) -> Estimates:
        """The effect of each variable on a prediction, through every term it is in.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average the effects over the rows, or take them at one row with these
            values; categories then keep their shares. ``"all"`` gives each row's own effects.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity or semi-elasticity.
        atexog : dict, optional
            Values for some variables, by name or by position in ``exog``. Lists give effects
            at each combination.
        dummy : bool
            Whether 0/1 variables get a discrete change. Categories always do.
        count : bool
            Whether a variable whose values are all 0, 1, 2, ... gets half the change from one
            less to one more, as in statsmodels, in place of a derivative.
        variables : str or list of str, optional
            The variables whose effects are wanted. Default: all.
        by : str or list of str or array_like, optional
            Give the effects within each of these groups, over that group's own rows or at its
            own means.
        which : str
            What is predicted, such as ``"linear"``, ``"mean"`` or ``"prob"``. See ``predict``.
        q : float, optional
            The level of a ``"quantile"``.
        between : (lower, upper), optional
            A range of the population's response. See ``predict``.
        exponentiate : bool
            Whether to undo a log that the formula takes of the response.
        smearing : bool
            Whether to use Duan's mean, for a ``Hurdle`` in logs.
        **limits : float, str or array_like
            Other limits than the fitted ones, such as ``left=0``. See ``predict``.

        Returns
        -------
        Estimates
            To print, test, contrast, plot or put in a table.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> res = model.fit(cov_type="nonrobust")
        >>> res.get_margeff(which="mean").margeff.round(1).tolist()
        [-21.1, 5.2]
        """
        messages.check_choice("method", method, margins.FORMS)
        if method.startswith("ey"):
            self._definition.need("levels", f"method={method!r}")
        notes = []
        if (which, method) == ("linear", "dydx") and not exponentiate:
            notes = self._definition.about_coefficients(self._fit)
        asked = Asked(which, q, between, exponentiate, smearing)
        return self._averages(asked, by, limits, notes).effects(
            at=at,
            method=method,
            atexog=margins.by_name("atexog", atexog, self._spec, self.model.data.xnames),
            dummy=dummy,
            count=count,
            variables=variables,
        )

    def get_margins(
        self,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        which: str = "linear",
        *,
        q: float | None = None,
        between: Any = None,
        exponentiate: bool = False,
        smearing: bool = False,
        **limits: Any,
    ) -> Estimates:
        """Average predictions with standard errors, like Stata's ``margins``.

        Parameters
        ----------
        by : str or list of str or array_like, optional
            Average within each of these groups, over that group's own rows.
        at : dict, optional
            Set variables to these values in every row first. Lists give a margin for each
            combination, as in ``{"age": [30, 40]}``.
        which : str
            What is predicted, such as ``"linear"``, ``"mean"`` or ``"prob"``. See ``predict``.
        q : float, optional
            The level of a ``"quantile"``.
        between : (lower, upper), optional
            A range of the population's response. See ``predict``.
        exponentiate : bool
            Whether to undo a log that the formula takes of the response.
        smearing : bool
            Whether to use Duan's mean, for a ``Hurdle`` in logs.
        **limits : float, str or array_like
            Other limits than the fitted ones, such as ``left=0``. See ``predict``.

        Returns
        -------
        Estimates
            To print, test, contrast, plot or put in a table.

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> mroz = datasets.load_mroz()
        >>> res = Tobit.from_formula("hours ~ educ + kidslt6", mroz, left=0).fit()
        >>> res.get_margins(at={"kidslt6": [0, 1]}, which="prob").margins.round(2).tolist()
        [0.65, 0.4]
        """
        self._definition.need("levels", "get_margins")
        asked = Asked(which, q, between, exponentiate, smearing)
        at = margins.by_name("at", at, self._spec, self.model.data.xnames)
        return self._averages(asked, by, limits, []).margins(at)

    def delta_method(self, func: Callable[[pd.Series], Any]) -> Estimates:
        """Any smooth function of the parameters with its standard error, like ``nlcom``.

        Parameters
        ----------
        func : callable
            Takes ``params`` as a Series. Returns a number, an array, a Series or a dict; the
            last two name the results.

        Returns
        -------
        Estimates
            To print, test, plot or put in a table.

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> mroz = datasets.load_mroz()
        >>> res = Tobit.from_formula("hours ~ exper + expersq", mroz, left=0).fit()
        >>> peak = res.delta_method(lambda b: {"peak": -b["exper"] / (2 * b["expersq"])})
        >>> print(peak.params["peak"].round(1), peak.bse["peak"].round(1))
        26.8 2.4
        """
        return of_params(func, self._derived_params, self._layout.shown, self._source)

    # Summaries and plots

    @cached_property
    def _statistics(self) -> Mapping[str, float]:
        if self._spec.data is None:
            return self._fit.statistics or {}
        own = self._definition.statistics(self._objective, self._fit) | self._distant_means
        if self._spec.errors.spread:
            own["typical variance"] = self._typical_variance
        return own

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

    @property
    def _robust(self) -> Any:
        """The wrapped results of the robust fit, if that is the one to report."""
        return None

    @cached_property
    def _recommended(self) -> Any:
        """The same with its own warnings, which the default's summary can do without."""
        if self._robust is None or self._spec.data is None:
            return self._robust
        return self.model._refit(self._state()[1], "robust", checked=True)

    def get_recommended(self) -> Any:
        """The results that the summary says to report: this fit, or the robust one.

        It is ``fit(method="robust")`` if this is a ``TruncatedOLS`` by maximum likelihood with
        normal errors, something was cut, the rows leave those errors in doubt, and the two fits
        differ materially. The robust fit has the same clusters and seed, and the same
        ``cov_type`` if it can; otherwise it has ``"HC1"``.

        Returns
        -------
        results
            They are computed when first asked for, and are kept by ``remove_data``.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> res = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0).fit()
        >>> res.get_recommended().method
        'robust'
        """
        return self._recommended or self.model._results(self._state()[1])

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> statsmodels_compat.Summary:
        """The fit as tables. If the robust fit is the one to report, its table comes last.

        Parameters
        ----------
        yname : str, optional
            Another name for the response.
        xname : list of str, optional
            Other names for the regressors.
        title : str, optional
            Another title.
        alpha : float
            One minus the level of the confidence intervals.

        Returns
        -------
        Summary
            To print, or to export by ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return summarize(
            self,
            self._definition,
            replace(self._fit, learned=self._learned),
            self._parameterization,
            self._moment_tests,
            self._statistics,
            self._robust and self._robust._results,
            yname=yname,
            xname=xname,
            title=title,
            alpha=alpha,
        )

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """The summary in statsmodels' other style, whose tables are DataFrames.

        Parameters
        ----------
        yname : str, optional
            Another name for the response.
        xname : list of str, optional
            Other names for the regressors.
        title : str, optional
            Another title.
        alpha : float
            One minus the level of the confidence intervals.
        float_format : str
            For the estimates.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            The estimates are ``tables[1]``.
        """
        columns = self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)
        summary = self.summary(yname, xname, title, alpha)
        return statsmodels_compat.as_summary2(summary, np.column_stack(columns), float_format)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The lines that ``summary_col`` puts under this fit."""
        return self._source.lines()

    def plot_survival(self, ax: Any = None) -> Any:
        """Draw the response's histogram, its fitted density, and what is censored or unseen.

        If the unseen part dwarfs the data, the upper part of the axis is logarithmic. With
        ``population``, it draws both distributions and the chance of being seen.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        self._definition.need("marginal law", "plot_survival")
        if population := self._spec.population:
            rows, name = self._spec.rows().sample, self._spec.response_name
            return plot_population(population, rows, name, ax)
        self._fitted_model("plot_survival")
        sample, share = self._objective.sample, self.survival_probability
        if sample.support.truncates and not share > 0:
            share = max(survival_probability(*self._fitted_objective("plot_survival")), 1e-300)
        shown = densities(self._definition, sample, self._predictor(Asked("mean")), share)
        return plot_density(shown, self._spec.limited_name, ax)

    def plot_fit(self, x: str | None = None, ax: Any = None) -> Any:
        """Draw the data and its limits, the fitted lines, and any probit beside them.

        With ``limits_on="z"``, or with ``response_se`` and no regressor, the default is a
        funnel plot: each response against its standard error, with the mean before and after
        the correction.

        Parameters
        ----------
        x : str, optional
            The variable whose effect is drawn, which may be categorical. The population line is
            the average prediction when every row is given each value, so a linear model draws
            a straight line with the coefficient's slope. Each point is moved up or down to
            take out what its other regressors add, and the observed mean is that of the moved
            points. Default: the only variable, or else the linear prediction, with the points
            as they are.
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        self._definition.need("levels", "plot_fit")
        if x is None and is_funnel(self._spec):
            linear = self._predictor(Asked("linear"))
            shown = funnel(self._objective, self._fit.learned, linear, self._reference)
            return plot_funnel(shown, self._spec.response_name, ax)
        has_errors = self._estimator.models_errors or self._estimator.has_working_model
        has_mean = has_errors and self._definition.has_recorded_mean
        picture = fit_picture(
            self._definition,
            self._used,
            self._objective.sample,
            self._predictor,
            has_mean=has_mean,
            quantile=self._fit.quantile,
            x=x,
        )
        return plot_lines(picture, self._spec.response_name, ax)

    def plot_diagnostics(self, fig: Any = None) -> Any:
        """Draw four views of the quantile residuals.

        Parameters
        ----------
        fig : matplotlib Figure, optional
            Where to draw. Default: a new one.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return plot_residuals(*self._outcome("plot_diagnostics")[:2], self._fit.seed, fig)

    def plot_convergence(self, ax: Any = None) -> Any:
        """Draw each parameter's way from the warm start to its estimate.

        Each line is a distance from the final value, so it should fall to zero.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        fit, order = self._fit, self._layout.order
        history = [replace(step, params=step.params[order]) for step in fit.history]
        return plot_convergence(history, self.bse, self._layout.shown, ax)

    # Saving

    def _state(self) -> tuple[Definition, FitResult]:
        return self._definition, replace(self._fit, use_t=self.use_t)

    def _state_without_data(self) -> tuple[Definition, FitResult]:
        definition, fit = self._state()
        fit = replace(
            fit,
            learned=replace(fit.learned, set_aside=None),
            groups=None,
            tests=self._all_tests(),
            acceleration=self._acceleration,
            statistics=self._statistics,
            working_model=self._working_model,
            survival_error=self._survival_error,
            smearing=self._smearing,
            recommended=self._recommended and self._recommended._state_without_data()[1],
        )
        return type(definition)(self._spec.without_data()), fit

    def _reduce(self, what: str) -> tuple[Any, ...]:
        return saving.reduce(self._definition.name, what, self._spec, self._state()[1])

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduce("results")

    def __deepcopy__(self, memo: dict[int, Any]) -> RegressionResults:
        return type(self)(copy.deepcopy(self.model, memo), *self._state())

    def remove_data(self) -> None:
        """Drop everything per row. The summary, tests and new predictions remain."""
        definition, fit = self._state_without_data()
        self._adopt(definition, fit)
        self.model = saving.assemble(definition.name, "results", definition.spec, fit).model

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file. If that fails, an older file is left as it was.

        Parameters
        ----------
        fname : str, path or open file
            A name that ends in ``.gz`` gives a compressed file.
        remove_data : bool
            Whether to call ``remove_data`` too.

        See Also
        --------
        load : Open the file.
        """
        self._save(fname, remove_data, lambda results: results)

    def _save(self, fname: Any, remove_data: bool, wrap: Callable[[Any], Any]) -> None:
        definition, fit = self._state_without_data() if remove_data else self._state()
        spec = definition.spec.for_saving()
        for terms in (equation.terms for equation in spec.equations.values()):
            if terms is not None and not terms.obstacle and not terms.restorable:
                warn(
                    "A function or table that the formula uses cannot be saved, so the "
                    "loaded results will not predict on new rows. Compute that term as a "
                    "column and refit.",
                    DataWarning,
                )
        saved = type(self)(self.model, type(definition)(spec), fit)
        files.write_atomically(fname, pickle.dumps(wrap(saved)))
        if remove_data:
            self.remove_data()

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. Loading runs code, so use only files that you trust.

        Parameters
        ----------
        fname : str, path or open file
            What ``save`` or ``pickle`` wrote.

        Returns
        -------
        results
            As they were saved.
        """
        return pickle.loads(files.read(fname))
