"""What ``get_prediction`` and ``get_margeff`` return."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.new_rows import NewRows
from truncmodels.postestimation.predictor import Predictor
from truncmodels.report.tables import estimates_table
from truncmodels.results.upstream import Summary


def wald_intervals(estimates: Array, errors: Array, dist: Any, alpha: float) -> Array:
    """The (estimates, 2) ends, a quantile of ``dist`` times the standard error each way."""
    messages.check_alpha(alpha)
    reach = dist.isf(alpha / 2) * errors
    return np.column_stack([estimates - reach, estimates + reach])


class Printed:
    """Shows its ``summary()`` when printed, and in a notebook."""

    summary: Any

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class PredictionResults:
    """Predictions with delta-method standard errors.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The predictions and their standard errors; also ``predicted`` and ``se``.
    """

    def __init__(
        self, predictor: Predictor, rows: NewRows, cov: Array, dist: Any, nobs: float | None
    ) -> None:
        self._cov, self._nobs = cov, nobs
        self._predictor, self._rows, self._dist = predictor, rows.regressors, dist
        self.row_labels = rows.index
        self.predicted = self.predicted_mean = predictor.value(self._rows)
        self.se = self.se_mean = predictor.standard_error(self._rows, cov)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Intervals for the predictions or, with ``obs``, for new responses.

        Parameters
        ----------
        obs : bool
            Whether to cover a new response: any from the population for
            ``which="linear"``, and one that survives for ``which="mean"``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower and upper end for each row.
        """
        messages.check_alpha(alpha)
        if not obs:
            quantile = self._dist.isf(alpha / 2)
            return self._predictor.confidence_interval(
                self._rows, self.predicted, self.se, quantile
            )
        if self._nobs is None:
            raise ValueError("obs=True needs a likelihood, and no hurdle or exponentiate.")
        if self._predictor.which not in ("linear", "mean"):
            raise ValueError("obs=True needs which='linear' or which='mean'.")
        return self._predictor.prediction_interval(self._rows, self._cov, self._nobs, alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per prediction, with the columns that statsmodels' OLS gives.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The prediction, its standard error, and the intervals of ``conf_int``.
        """
        columns = {"mean": self.predicted, "mean_se": self.se}
        responses = self._predictor.which in ("linear", "mean") and self._nobs is not None
        kinds = ["mean", "obs"] if responses else ["mean"]
        for kind in kinds:
            lower, upper = self.conf_int(kind == "obs", alpha).T
            columns |= {f"{kind}_ci_lower": lower, f"{kind}_ci_upper": upper}
        return pd.DataFrame(columns, index=self.row_labels)

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()


class MarginsResults(Printed):
    """Marginal effects with delta-method standard errors.

    Attributes
    ----------
    names : list of str
        The variable, or level of a factor, for each effect.
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
        As in statsmodels.
    """

    def __init__(
        self, names: list[str], effects: Array, cov: Array, dist: Any, method: str, title: str
    ) -> None:
        self.names, self.margeff, self.margeff_cov = names, effects, cov
        self._dist, self._title = dist, title
        self._heading = f"{method[:2]}/{method[2:]}"
        with np.errstate(all="ignore"):
            self.margeff_se = np.sqrt(np.diag(cov))
            self.tvalues = effects / self.margeff_se
        self.pvalues = 2 * dist.sf(np.abs(self.tvalues))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals, as (effects, 2).

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower and upper end for each effect.
        """
        return wald_intervals(self.margeff, self.margeff_se, self._dist, alpha)

    def _columns(self, alpha: float) -> tuple[Array, Array, Array, Array, Array]:
        return (self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per effect.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The effect, its standard error, test and interval.
        """
        columns = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        values = np.column_stack(self._columns(alpha))
        return pd.DataFrame(values, self.names, [self._heading, *columns])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The same, to print.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            A table to print or export.
        """
        table = estimates_table(
            self.names,
            self._columns(alpha),
            alpha=alpha,
            use_t=self._dist.dist.name == "t",
            heading=self._heading,
            title=self._title,
        )
        return Summary([table], [])
