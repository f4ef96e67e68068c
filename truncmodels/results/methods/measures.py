"""How well the model fits, and how much each row matters."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from truncmodels.estimators.robust import PopulationLine
from truncmodels.exceptions import CovarianceWarning, warn
from truncmodels.messages import UnavailableError
from truncmodels.postestimation import goodness
from truncmodels.results import frames
from truncmodels.results.core import ResultsCore
from truncmodels.results.influence import Influence
from truncmodels.results.prediction import Asked


class MeasuresOfFit(ResultsCore):
    """Part of ``RegressionResults``."""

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
        """The scale of the errors: a number, or one for each row if it varies."""
        spec, fit = self._spec, self._fit
        if not self._estimator.models_errors:
            self._need_likelihood("sigma")
        if "scale" not in spec.equations and not spec.errors.sigma_per_row:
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
            moves = PopulationLine(self._normal_objective).refitter().row_scores(slice(None))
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
            are. In every model they also answer to ``truncated`` and ``truncated_se``.
        """
        self._definition.need("levels", "compare_ols")
        return frames.compare_ols(
            self._definition.short_name,
            self._used,
            self._fit,
            self._parameterization,
            np.sqrt(np.diag(self._fit.covariance.matrix)),
        )
