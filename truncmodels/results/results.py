"""The base of the results classes."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.covariance.influence import acceleration
from truncmodels.covariance.matrix import bootstrap_interval
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.maximum_likelihood import LikelihoodRefitter
from truncmodels.estimators.methods import METHODS
from truncmodels.exceptions import DataWarning, warn
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.persistence import files, saving
from truncmodels.postestimation import hypotheses
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.results import frames, upstream
from truncmodels.results.core import need_effects
from truncmodels.results.estimates import Printed
from truncmodels.results.margins import Margins
from truncmodels.results.measures import Measures
from truncmodels.results.plotting import Plots
from truncmodels.results.summary import summarize
from truncmodels.results.tests import LikelihoodTests


class RegressionResults(
    Margins,
    Measures,
    Printed,
    LikelihoodTests,
    Plots,
    upstream.ScaleFreeTests,
    LikelihoodModelResults,
):
    """What the results of every model share."""

    def __init__(self, model: Any, spec: ModelSpec, fit: FitResult) -> None:
        self._adopt(spec, fit)
        cov = fit.covariance
        self._order = order = spec.order(fit.k_shown)
        super().__init__(model, fit.params[order], cov.matrix[np.ix_(order, order)])
        # Without this, statsmodels would multiply the covariance by scale.
        self.cov_params_default = self.normalized_cov_params
        self.use_t, self.method, self.cov_type = fit.use_t, fit.method, cov.cov_type
        self.cov_kwds = {k: v for k in ("kind", "reps", "clusters") if (v := getattr(cov, k))}
        self.nobs = float(fit.interval_rows.sum())
        self.df_resid = self.nobs - len(fit.params) - max(spec.absorbed - 1, 0)
        self.df_model = float(len(spec.names) - spec.basis.has_constant)
        self.df_resid_inference = cov.clusters - 1 if cov.clusters else self.df_resid
        self.converged = fit.converged
        self.mle_retvals = {"converged": fit.converged}
        self.survival_set = fit.learned.survival_set
        self.survival_probability = fit.survival_probability
        self.wald_chi2 = hypotheses.joint_wald(
            self._parameterization, self._working_params, self._working_cov
        )
        if 0 < cov.clusters <= self.df_model:
            self.wald_chi2 = np.nan  # G clusters can test at most G - 1 constraints.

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
    def history(self) -> pd.DataFrame:
        """A row per iterate: its ``phase``, the ``rows_read`` for it, the parameters."""
        return frames.history(self._spec, self._fit)

    @property
    def bootstrap_params(self) -> Any:
        """A row per replicate, NaN if it gave no estimate; None without a bootstrap."""
        draws, spec = self._fit.covariance.draws, self._spec
        if draws is None:
            return None
        names, draws = spec.shown(spec.param_names[: self._fit.k_shown]), draws[:, self._order]
        return pd.DataFrame(draws, columns=names) if spec.labelled else draws

    @property
    def survival_sets(self) -> dict[Any, SurvivalSet] | None:
        """With ``survival_by``, the set of each group by its label; otherwise None."""
        sets = (group.survival_set for group in self._fit.learned.by_group)
        return dict(zip(self._spec.group_labels, sets)) or None

    def survival_table(self) -> pd.DataFrame:
        """A row per interval of the survival set.

        Returns
        -------
        DataFrame
            The ends ``lower`` and ``upper``. For each, its ``_source`` (given, learned, soft,
            open or per row); ``_margin``, a 95% bound on how far it is off; and
            ``_evidence``, -log of the chance of so empty a stretch if there were no
            cut. Then the ``rows`` in the interval and their ``share``. If an end is
            soft, also its ``_width`` and its ``_leak``, the share that it lets through.
            With ``survival_by``, the ``group`` comes first.
        """
        return frames.survival_table(self._spec, self._fit)

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> Array:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile", "bca"}
            The last two are read from the bootstrap replicates.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper end for each parameter.
        """
        messages.check_alpha(alpha)
        messages.check_choice("method", method, ("wald", "percentile", "bca"))
        if method == "wald":
            return super().conf_int(alpha)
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
        return acceleration(refitter, fit.groups)[self._order]

    def compare_ols(self) -> pd.DataFrame:
        """This fit's coefficients and errors beside those of OLS on the same rows.

        Returns
        -------
        DataFrame
            A row per regressor, with both estimates, their errors and the ``difference``.
        """
        need_effects(self._spec, "compare_ols")
        return frames.compare_ols(
            self._used,
            self._fit,
            self._parameterization,
            np.sqrt(np.diag(self._fit.covariance.matrix)),
        )

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> upstream.Summary:
        """The fit as tables.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response, the regressors and the summary.
        alpha : float
            One minus the level of the confidence intervals.

        Returns
        -------
        Summary
            To print, or to export by ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return summarize(
            self, self._spec, self._fit, self._moment_tests, self._parameterization.positive,
            yname=yname, xname=xname, title=title, alpha=alpha,
        )  # fmt: skip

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
        yname, xname, title, alpha
            As in ``summary``.
        float_format : str
            For the estimates.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            The estimates are ``tables[1]``.
        """
        columns = self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)
        summary = self.summary(yname, xname, title, alpha)
        return upstream.as_summary2(summary, np.column_stack(columns), float_format)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Any:
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type, use_t
            As in the model's ``fit``.
        **cov_kwds
            What ``fit`` takes in ``cov_kwds``, such as ``groups``.

        Returns
        -------
        results
            New results; these are not changed.
        """
        if self.method == "paper" or METHODS[self.method].keywords:
            raise ValueError(
                f"method={self.method!r} has settings of its own, so call fit again with them "
                f"and cov_type={cov_type!r}."
            )
        return self.model.fit(self.method, cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t)

    def _state(self) -> tuple[ModelSpec, FitResult]:
        return self._spec, replace(self._fit, use_t=self.use_t)

    def _state_without_data(self) -> tuple[ModelSpec, FitResult]:
        spec, fit = self._state()
        tests, skew = self._all_tests(), self._acceleration
        fit = replace(fit, learned=replace(fit.learned, set_aside=None))
        return spec.without_data(), replace(fit, groups=None, tests=tests, acceleration=skew)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("results", *self._state())

    def __deepcopy__(self, memo: dict[int, Any]) -> RegressionResults:
        return type(self)(copy.deepcopy(self.model, memo), *self._state())

    def remove_data(self) -> None:
        """Drop everything per row. The summary, tests and new predictions remain."""
        spec, fit = self._state_without_data()
        self._adopt(spec, fit)
        self.model = saving.assemble("results", spec, fit).model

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
        spec, fit = self._state_without_data() if remove_data else self._state()
        spec = spec.for_saving()
        for terms in (part.terms for part in spec.parts().values()):
            if terms is not None and not terms.obstacle and not terms.restorable:
                warn(
                    "A function or table that the formula uses cannot be saved, so the "
                    "loaded results will not predict on new rows. Compute that term as a "
                    "column and refit.",
                    DataWarning,
                )
        saved = type(self)(self.model, spec, fit)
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
