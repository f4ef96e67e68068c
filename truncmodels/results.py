"""The results class."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper

from truncmodels._typing import Array
from truncmodels.design import messages
from truncmodels.design.comparisons import Scenario
from truncmodels.exceptions import CovarianceWarning, DataWarning, warn
from truncmodels.face import files, frames, saving, upstream
from truncmodels.face.estimates import MarginsResults, PredictionResults
from truncmodels.face.fit_lines import fit_lines
from truncmodels.face.summary import summarize
from truncmodels.inference import hypotheses, margins, prediction
from truncmodels.inference.covariance import bootstrap_interval
from truncmodels.inference.diagnostics import Test, further_truncation, moment_tests
from truncmodels.inference.influence import acceleration
from truncmodels.inference.record import Record
from truncmodels.likelihood.truncated import Truncated
from truncmodels.report import plots


class TruncatedOLSResults(upstream.ScaleFreeTests, LikelihoodModelResults):
    """The results of ``TruncatedOLS.fit``, with all of statsmodels' usual ones.

    Attributes
    ----------
    params : Series or ndarray
        The coefficients, then ``sigma`` unless it is fixed (or ``log_sigma:<term>``),
        then ``df`` if it is estimated.
    survival_set : SurvivalSet
        The set, as given or learned, without any per-row limits.
    survival_probability : float
        The estimated share of the population that was observed, ``n / sum(1 / P_i)``.
        It cannot count rows whose regressors make survival all but impossible.
    converged : bool
        Whether ``params`` is the maximum. If not, the standard errors are NaN.
    llf, aic, bic : float
        The criteria count each learned end as one parameter.
    wald_chi2 : float
        The joint test that all coefficients but the constant are zero.
    """

    def __init__(self, model: Any, record: Record) -> None:
        design, spread = model._design, record.covariance
        self._record, self._chart, self._point = (record, design.chart, record.estimate.point)
        jacobian = self._chart.jacobian(self._point)
        cov = jacobian @ spread.matrix @ jacobian.T
        super().__init__(model, self._chart.to_params(self._point), (cov + cov.T) / 2)
        self.use_t, self.method, self.cov_type = (record.use_t, record.method, spread.cov_type)
        self.cov_kwds = {
            k: v for k in ("kind", "reps", "clusters") if (v := getattr(spread, k))
        }
        self.nobs, self.df_model, self.df_resid = (model.nobs, model.df_model, model.df_resid)
        self.df_resid_inference = spread.clusters - 1 if spread.clusters else self.df_resid
        self.converged = record.converged
        self.mle_retvals = {"converged": record.converged}
        self.survival_set = record.learned.survival_set

        self.survival_probability = record.survival_probability
        counted = self._chart.size + len(record.learned.edges)
        self.aic = -2 * self.llf + 2 * counted
        self.bic = -2 * self.llf + np.log(self.nobs) * counted
        self.wald_chi2 = hypotheses.joint_wald(self._chart, self._point, spread.matrix)
        if 0 < spread.clusters <= self.df_model:
            self.wald_chi2 = np.nan  # G clusters can test at most G - 1 constraints.

    @property
    def wald_pvalue(self) -> float:
        """The p-value of ``wald_chi2``; with ``use_t``, that of its F form."""
        if self.use_t and self.df_model:
            statistic = self.wald_chi2 / self.df_model
            return float(stats.f.sf(statistic, self.df_model, self.df_resid_inference))
        return float(stats.chi2.sf(self.wald_chi2, self.df_model))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduce("results")

    def __deepcopy__(self, memo: dict[int, Any]) -> TruncatedOLSResults:
        record = copy.deepcopy(replace(self._record, use_t=self.use_t), memo)
        return type(self)(copy.deepcopy(self.model, memo), record)

    def _reduce(self, kind: str) -> tuple[Any, ...]:
        record = replace(self._record, use_t=self.use_t)
        return saving.reduce(kind, design=self.model._design, record=record)

    @property
    def llf(self) -> float:
        """The log-likelihood, with the truncation's normaliser."""
        return self._record.estimate.loglike

    @property
    def history(self) -> pd.DataFrame:
        """A row per iterate: its ``phase``, the ``rows_read`` for it, the parameters."""
        return frames.history(self.model._design, self._record)

    @property
    def bootstrap_params(self) -> Any:
        """A row per replicate, NaN if it gave no estimate; None without a bootstrap."""
        points, design = self._record.covariance.points, self.model._design
        if points is None:
            return None
        draws = self._chart.to_params(points)
        return pd.DataFrame(draws, columns=design.param_names) if design.labelled else draws

    @property
    def fittedvalues(self) -> Array:
        """The linear prediction for the fitted rows."""
        return np.asarray(self.predict())

    @property
    def resid(self) -> Array:
        """``y - fittedvalues``, as in Stata and R. Its mean is not zero."""
        return self.model._design.rows().sample.response - self.fittedvalues

    @property
    def resid_response(self) -> Array:
        """``y`` less its mean given survival."""
        mean = np.asarray(self.predict(which="mean"))
        return self.model._design.rows().sample.response - mean

    @property
    def resid_generalized(self) -> Array:
        """The score of each row's location times its sigma; mean zero given x."""
        return prediction.generalized_residuals(self.model._objective(), self._point)

    @property
    def resid_quantile(self) -> Array:
        """Normal scores of the fitted cdf; standard normal if the model holds."""
        return prediction.quantile_residuals(self.model._objective(), self._point)

    def survival_table(self) -> pd.DataFrame:
        """A row per interval of the survival set.

        Returns
        -------
        DataFrame
            The ends ``lower`` and ``upper``. For each, its ``_source`` (given, learned,
            open or per row); ``_margin``, a 95% bound on how far it is off; and
            ``_evidence``, -log of the chance of so empty a stretch if there were no
            cut. Then the ``rows`` in the interval and their ``share``.
        """
        return frames.survival_table(self.model._design, self._record)

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> Array:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile", "bca"}
            The last two are read from the bootstrap replicates.
        """
        messages.check_alpha(alpha)
        messages.check_choice("method", method, ("wald", "percentile", "bca"))
        if method == "wald":
            return super().conf_int(alpha)
        if self.bootstrap_params is None or self._record.covariance.gave_way:
            raise ValueError(
                f"method={method!r} needs usable replicates from cov_type='bootstrap'."
            )
        skew = self._acceleration if method == "bca" else None
        return bootstrap_interval(np.asarray(self.bootstrap_params), self.params, alpha, skew)

    @cached_property
    def _acceleration(self) -> Array | None:
        record = self._record
        if record.acceleration is not None or record.covariance.points is None:
            return record.acceleration
        information = record.estimate.information
        return acceleration(self.model._objective(), self._point, information, record.groups)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """The likelihood-ratio test of a nested fit on the same rows and set.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        if not isinstance(getattr(restricted, "_results", restricted), TruncatedOLSResults):
            raise TypeError("restricted must be the results of a TruncatedOLS fit.")
        reason = hypotheses.why_not_nested(
            self.model._objective(), restricted.model._objective()
        )
        if not (self.converged and restricted.converged):
            reason = "one of them did not converge"
        if "paper" in (self.method, restricted.method):
            reason = "method='paper' stops short of the maximum. Use the default method"
        if reason:
            raise ValueError(f"These fits cannot be compared: {reason}.")
        if self._record.covariance.clusters or restricted._record.covariance.clusters:
            warn(
                "The likelihood-ratio test treats the rows as independent, so with clusters "
                "it rejects too often. Use wald_test, which allows for them.",
                CovarianceWarning,
            )
        statistic = max(2 * (self.llf - restricted.llf), 0.0)
        df = len(self.params) - len(restricted.params)
        return statistic, float(stats.chi2.sf(statistic, df)), df

    def compare_ols(self) -> pd.DataFrame:
        """This fit's coefficients and errors beside those of OLS on the same rows."""
        return frames.compare_ols(self.model._design, self.params, self.bse)

    @cached_property
    def _moment_tests(self) -> tuple[Test, ...]:
        record = self._record
        if record.tests is not None or not self.converged:
            return record.tests or ()
        return tuple(moment_tests(self.model._objective(), self._point, record.groups))

    def diagnostics(self) -> pd.DataFrame:
        """Specification tests that are valid under truncation.

        Returns
        -------
        DataFrame
            A row each for the error distribution, constant variance, functional form
            and, if the set was given, truncation beyond it: the ``statistic``, ``df``,
            ``pvalue``, a ``reading`` at the 5% level, and what to ``try_next``.
        """
        if not self.converged:
            raise ValueError("The fit did not converge, so there is nothing to test.")
        return frames.diagnostics(self._all_tests(), self._chart.errors.dist)

    def _all_tests(self) -> tuple[Test, ...]:
        if self._record.tests is not None or not self.converged:
            return self._moment_tests
        objective, search = self.model._objective(), self.model._design.search
        return (*self._moment_tests, *further_truncation(objective, self._point, search))

    def _predictor(self, which: str) -> prediction.Predictor:
        messages.check_choice("which", which, prediction.WHICH)
        return prediction.Predictor(self._chart, self._point, which)

    @property
    def _reference(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm()

    def predict(
        self, exog: Any = None, transform: bool = True, *, which: str = "linear", **per_row: Any
    ) -> Any:
        """Predict for the fitted rows or for new ones.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows. Named columns are matched by name; a missing value gives NaN.
        transform : bool
            With a formula, False means that ``exog`` is already a design matrix.
        which : {"linear", "mean", "var", "prob"}
            The population mean ``x'beta``; the mean or variance given survival; or
            the probability of survival.
        **per_row
            ``left``, ``right``, ``offset`` or ``exog_scale`` for the new rows, if the
            model has them per row. Those given by column name are read from ``exog``.
        """
        predictor = self._predictor(which)
        whole = which != "linear"
        rows = self.model._rows(exog, per_row, transform=transform, limited=whole, scaled=whole)
        values = predictor.value(rows.regressors)
        return values if rows.index is None else pd.Series(values, rows.index)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, which: str = "linear", **per_row: Any
    ) -> PredictionResults:
        """Like ``predict``, with standard errors, intervals and ``summary_frame()``."""
        predictor, cov = self._predictor(which), self._record.covariance.matrix
        rows = self.model._rows(exog, per_row, transform=transform, limited=which != "linear")
        return PredictionResults(predictor, rows, cov, self._reference, self.nobs)

    def get_distribution(
        self, exog: Any = None, transform: bool = True, **per_row: Any
    ) -> Truncated:
        """Each row's distribution given survival: ``pdf``, ``cdf``, ``ppf``, ``rvs``, ..."""
        rows = self.model._rows(exog, per_row, transform=transform)
        return self._chart.distribution(self._point, rows.regressors)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool = True,
        *,
        which: str = "linear",
    ) -> MarginsResults:
        """The effect of each variable on a prediction, through every term it is in.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effects over the rows, or take them at one row with these
            values; categories then keep their shares.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity or semi-elasticity.
        atexog : dict, optional
            Values for some variables, by name.
        dummy : bool
            Whether 0/1 variables get a discrete change. Categories always do.
        which : {"linear", "mean", "var", "prob"}
            As in ``predict``: ``"linear"`` is the effect on the population mean,
            ``"mean"`` on the observed mean.
        """
        messages.check_choice("method", method, margins.METHODS)
        predictor = self._predictor(which)
        scenario = Scenario(
            self.model._design, self.model._objective().sample, at, atexog or {}
        )
        names, effects, gradient = margins.marginal_effects(
            predictor, scenario.comparisons(dummy), scenario.weights, method
        )
        cov = gradient @ self._record.covariance.matrix @ gradient.T
        title = f"Marginal effects on {prediction.WHICH[which]} (at: {at})"
        return MarginsResults(names, effects, cov, self._reference, method, title)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> upstream.Summary:
        """The fit as tables, to print or to export by ``as_html`` and ``as_latex``."""
        design, tests = self.model._design, self._moment_tests
        return summarize(
            self,
            design,
            self._record,
            tests,
            yname=yname,
            xname=xname,
            title=title,
            alpha=alpha,
        )

    def remove_data(self) -> None:
        """Drop everything per row. The summary, tests and new predictions remain."""
        tests, skew = self._all_tests(), self._acceleration
        self._record = replace(self._record, groups=None, tests=tests, acceleration=skew)
        self.__dict__.pop("_moment_tests", None)
        design = self.model._design.without_data()
        self.model = self.model._from_design(design, learned=self._record.learned)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file. If that fails, an older file is left as it was.

        Parameters
        ----------
        fname : str, path or open file
            A name that ends in ``.gz`` gives a compressed file.
        remove_data : bool
            Whether to call ``remove_data`` too.
        """
        self._save(fname, remove_data, lambda results: results)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. Loading runs code, so use only files that you trust."""
        return pickle.loads(files.read(fname))

    def _save(self, fname: Any, remove_data: bool, wrap: Callable[[Any], Any]) -> None:
        design = self.model._design.for_saving()
        for terms in (design.terms, design.scale_terms):
            if terms is not None and not terms.obstacle and not terms.restorable:
                warn(
                    "A function or table that the formula uses cannot be saved, so the "
                    "loaded results will not predict on new rows. Compute that term as a "
                    "column and refit.",
                    DataWarning,
                )
        saved = TruncatedOLSResults(
            self.model._from_design(design, self.model.exog, self._record.learned),
            replace(self._record, use_t=self.use_t),
        )
        if remove_data:
            saved.remove_data()
        files.write_atomically(fname, pickle.dumps(wrap(saved)))
        if remove_data:
            self.model, self._record = saved.model, saved._record

    def plot_survival(self, ax: Any = None) -> Any:
        """Draw the response's histogram, its fitted density and the unseen part."""
        return plots.survival(self.model._objective(), self._point, self.model.endog_names, ax)

    def plot_fit(self, x: str | None = None, ax: Any = None) -> Any:
        """Draw the data, the OLS and population lines, the observed mean and the cuts.

        ``x`` names the variable on the horizontal axis, with the others at their
        means. Default: the only one, or else the linear prediction.
        """
        lines = fit_lines(self.model._design, self.survival_set, self._point, x)
        return plots.fit(lines, self.survival_set, self.model.endog_names, ax)

    def plot_diagnostics(self, fig: Any = None) -> Any:
        """Draw four views of the quantile residuals."""
        return plots.diagnostics(self.model._objective(), self._point, fig)

    def plot_convergence(self, ax: Any = None) -> Any:
        """Draw each parameter's way from the warm start to its estimate."""
        history, names = self._record.estimate.history, self.model._design.param_names
        return plots.convergence(self._chart, history, self.bse, names, ax)


class TruncatedOLSResultsWrapper(LikelihoodResultsWrapper):
    """Puts names and row labels on the results of a fit to pandas data."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **LikelihoodResultsWrapper._wrap_attrs,
        **dict.fromkeys(("resid_response", "resid_generalized", "resid_quantile"), "rows"),
    }

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results._reduce("wrapper")

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """As ``TruncatedOLSResults.save``."""
        self._results._save(fname, remove_data, type(self))

    load = TruncatedOLSResults.load

    def __deepcopy__(self, memo: dict[int, Any]) -> TruncatedOLSResultsWrapper:
        return type(self)(copy.deepcopy(self._results, memo))

    def __repr__(self) -> str:
        return f"<TruncatedOLS results for {self.model.endog_names!r}; print .summary()>"


wrapper.populate_wrapper(TruncatedOLSResultsWrapper, TruncatedOLSResults)
