"""The results' predictions, residuals and marginal effects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.margins_data import Scenario
from truncmodels.data.new_rows import NewRows, read_rows
from truncmodels.likelihood.soft_ends import log_survival
from truncmodels.likelihood.truncated import Truncated
from truncmodels.postestimation import margins, prediction
from truncmodels.results.core import ResultsCore, check_which, need_effects
from truncmodels.results.estimates import MarginsResults, PredictionResults


class Predictions(ResultsCore):
    """The methods of the results that predict."""

    def _predictor(self, which: str) -> prediction.Predictor:
        check_which(self._spec, which)
        if which != "linear":
            self._need_likelihood(f"which={which!r}")
        return prediction.Predictor(self._parameterization, self._working_params, which)

    def _rows(self, exog: Any, per_row: Mapping[str, Any], **how: bool) -> NewRows:
        need_effects(self._spec, "A prediction or residual")
        return read_rows(self._spec, self._fit.learned.support, exog, per_row, **how)

    @property
    def fittedvalues(self) -> Array:
        """The linear prediction for the fitted rows."""
        return np.asarray(self.predict())

    @property
    def resid(self) -> Array:
        """``y - fittedvalues``, as in Stata and R. Its mean is not zero."""
        return self._spec.rows().sample.response - self.fittedvalues

    @property
    def resid_response(self) -> Array:
        """``y`` less its mean given survival."""
        self._need_likelihood("resid_response")
        return self._spec.rows().sample.response - np.asarray(self.predict(which="mean"))

    @property
    def resid_generalized(self) -> Array:
        """The score of each row's location times its sigma; mean zero given x."""
        objective = self._likelihood("resid_generalized")
        return self._for_every_row(
            prediction.generalized_residuals(objective, self._working_params)
        )

    @property
    def resid_quantile(self) -> Array:
        """Normal scores of the fitted cdf; standard normal if the model holds."""
        objective, working_params, _ = self._response_model("resid_quantile")
        found = prediction.quantile_residuals(objective, working_params)
        if self._parameterization.k_select:
            passed, found = found, np.full(len(self._objective.sample), np.nan)
            found[self._objective.sample.exact] = passed
        return self._for_every_row(found)

    def survival_function(self, y: ArrayLike, group: Any = None) -> Array:
        """The relative chance that a row with each response is recorded.

        It is 1 inside a sharp set and 0 outside, and passes between them at a soft end.
        If the rows have different limits or sets, it is the share of the population whose
        own set holds the response.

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
        y, learned = np.asarray(y, dtype=float), self._fit.learned
        if group is not None:
            if group not in self._spec.group_labels:
                groups = messages.listing(self._spec.group_labels) or "none"
                raise ValueError(f"group={group!r} is not a group of survival_by: {groups}.")
            learned = learned.by_group[self._spec.group_labels.index(group)]
        share = learned.sharp_set.contains(y) * 1.0
        if learned.by_group or {"left", "right"} & self._spec.per_row.keys():
            with_likelihood = self._fit.llf is not None
            share = share * prediction.share_admitting(
                self._objective,
                self._working_params if with_likelihood else None,
                y,
                not learned.by_group,
            )
        return np.where(np.isnan(y), np.nan, share * np.exp(log_survival(learned.soft, y)))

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
            the probability of survival. For ``Tobit`` and ``Hurdle``: the latent mean
            (``"linear"``), the recorded ``"mean"``, the ``"mean_uncensored"``, or the chance
            of being uncensored (``"prob"``).
        **per_row
            ``left``, ``right``, ``offset``, ``sigma``, ``exog_scale`` or ``survival_by`` for
            the new rows, if the model has them per row.
            Those given by column name are read from ``exog``.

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
        predictor, whole = self._predictor(which), which != "linear"
        rows = self._rows(exog, per_row, transform=transform, limited=whole, scaled=whole)
        values = predictor.value(rows.regressors)
        return values if rows.index is None else pd.Series(values, rows.index)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, which: str = "linear", **per_row: Any
    ) -> PredictionResults:
        """Predict, with standard errors and intervals.

        Parameters
        ----------
        exog, transform, which, **per_row
            As in ``predict``.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has a row for each prediction.
        """
        predictor = self._predictor(which)
        rows = self._rows(exog, per_row, transform=transform, limited=which != "linear")
        nobs = (
            None
            if self._fit.llf is None or self._spec.select_names
            else float(self._fit.interval_rows.sum())
        )
        return PredictionResults(predictor, rows, self._working_cov, self._reference, nobs)

    def get_distribution(
        self, exog: Any = None, transform: bool = True, **per_row: Any
    ) -> Truncated:
        """Each row's fitted distribution, given that it survives.

        It is that of the response before any censoring, or given that it passes a hurdle.

        Parameters
        ----------
        exog, transform, **per_row
            As in ``predict``.

        Returns
        -------
        Truncated
            With ``pdf``, ``cdf``, ``ppf``, ``rvs`` and the like, as in scipy.
        """
        self._need_likelihood("get_distribution")
        rows = self._rows(exog, per_row, transform=transform)
        seen = rows.regressors.uncensored() if self._spec.select_names else rows.regressors
        return self._parameterization.distribution(self._working_params, seen)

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
        which : str
            As in ``predict``: ``"linear"`` is the effect on the population mean,
            ``"mean"`` on the observed mean.

        Returns
        -------
        MarginsResults
            With ``summary()`` and ``summary_frame()``.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> res = model.fit(cov_type="nonrobust")
        >>> res.get_margeff(which="mean").margeff.round(1).tolist()
        [-21.1, 5.2]
        """
        messages.check_choice("method", method, margins.METHODS)
        if method.startswith("ey"):
            need_effects(self._spec, f"method={method!r}")
        predictor = self._predictor(which)
        scenario = Scenario(self._used, self._objective.sample, at, atexog or {})
        names, effects, gradient = margins.marginal_effects(
            predictor, scenario.comparisons(dummy), scenario.weights, method
        )
        cov = gradient @ self._working_cov @ gradient.T
        title = f"Marginal effects on {check_which(self._spec, which)} (at: {at})"
        return MarginsResults(names, effects, cov, self._reference, method, title)
