"""The results' measures of fit and of influence, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from truncmodels._typing import Array
from truncmodels.exceptions import CovarianceWarning, warn
from truncmodels.postestimation import goodness
from truncmodels.postestimation.predictor import Predictor
from truncmodels.results.core import ResultsCore, UnavailableError


class Influence:
    """What leaving out each row would do, to one Newton step.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        The leverages. They add up to the number of coefficients.
    cooks_distance : pair of ndarray
        The distances and their p-values, as in statsmodels.
    d_params, dfbetas : ndarray
        How far each row moves each parameter; the second is in standard errors.
    """

    def __init__(
        self,
        leverage: Array,
        distance: Array,
        d_params: Array,
        bse: Array,
        names: list[str],
        index: Any,
    ) -> None:
        self.hat_matrix_diag, self.d_params, self.dfbetas = leverage, d_params, d_params / bse
        self.cooks_distance = distance, stats.chi2.sf(distance * len(bse), len(bse))
        self._names, self._index = names, index

    def summary_frame(self) -> pd.DataFrame:
        """A row for each row of the sample.

        Returns
        -------
        DataFrame
            ``dfb_<name>`` for each parameter, then ``cooks_d`` and ``hat_diag``.
        """
        frame = pd.DataFrame(self.dfbetas, self._index, self._names).add_prefix("dfb_")
        return frame.assign(cooks_d=self.cooks_distance[0], hat_diag=self.hat_matrix_diag)


class Measures(ResultsCore):
    """The attributes of the results that measure the fit."""

    df_model: float

    def _need_fitted_rows(self, what: str) -> None:
        self._need_likelihood(what)
        if self._spec.data is None:
            raise UnavailableError(f"{what} needs the data, which remove_data has dropped.")
        if not self._fit.converged:
            raise UnavailableError(f"{what} needs a fit that converged.")

    @property
    def sigma(self) -> Any:
        """The scale of the errors: a number, or one for each row if it varies."""
        spec, fit = self._spec, self._fit
        if not spec.absorbed:
            self._need_likelihood("sigma")
        if spec.scale_basis is None and not spec.errors.sigma_per_row:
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
        if self._spec.row_kinds and self._spec.caps is None:
            raise UnavailableError("rsquared needs every row's censoring limits.")
        sample = self._objective.sample
        mean = Predictor(self._parameterization, self._working_params, "mean").value(
            sample.regressors
        )
        if not np.isfinite(mean).all():
            return np.nan
        return goodness.squared_correlation(sample.response, mean, sample.full_weights())

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The lines that ``summary_col`` puts under this fit."""
        return {"Model": lambda res: res.model._spec.kind, "N": lambda res: f"{res.nobs:.0f}"}

    def get_influence(self) -> Influence:
        """Each row's leverage, and how far it moves the estimates.

        Returns
        -------
        Influence
            With ``summary_frame()``. Rows that were set aside as strays are not in it.
        """
        self._need_fitted_rows("get_influence")
        spec, fit = self._used, self._fit
        if fit.information_root is None:
            raise UnavailableError(f"get_influence is not available for method={fit.method!r}.")
        root, order = self._to_working @ fit.information_root, spec.order(fit.k_shown)
        found = goodness.row_influence(self._objective, self._working_params, root @ root.T)
        with np.errstate(invalid="ignore"):
            moves = (self._parameterization.jacobian(self._working_params) @ found.moves)[
                order
            ].T
        bse = np.linalg.norm(fit.information_root, axis=1)[order]
        names = spec.shown(spec.param_names)
        return Influence(found.leverage, found.distance, moves, bse, names, spec.rows().index)
