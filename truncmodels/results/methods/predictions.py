"""Predictions, imputations and residuals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array, Seed
from truncmodels.data.new_rows import NewRows, read_rows
from truncmodels.data.other_limits import CENSORING
from truncmodels.exceptions import ExtrapolationWarning, warn
from truncmodels.likelihood.recorded import in_own_units
from truncmodels.likelihood.truncated import Truncated
from truncmodels.postestimation.imputation import imputations
from truncmodels.postestimation.residuals import generalized_residuals, quantile_residuals
from truncmodels.report.progress import Progress
from truncmodels.results.core import ResultsCore
from truncmodels.results.prediction import NO_MEAN, Asked, PredictionResults, predicted


class PredictionMethods(ResultsCore):
    """Part of ``RegressionResults``."""

    def _rows(self, exog: Any, per_row: Mapping[str, Any], asked: Asked, **how: Any) -> NewRows:
        self._definition.need("levels", "A prediction or residual")
        if asked.between is not None:
            how["limited"] = False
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
        sample = data.sample.within(self._fit.learned.support(data.sample.support))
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
