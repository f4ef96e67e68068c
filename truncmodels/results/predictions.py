"""The results' predictions and residuals."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.new_rows import NewRows, read_rows
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.soft_ends import log_survival
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.likelihood.truncated import Truncated
from truncmodels.postestimation.population import share_admitting
from truncmodels.postestimation.predictor import Predictor
from truncmodels.postestimation.residuals import generalized_residuals, quantile_residuals
from truncmodels.results.core import ResultsCore, check_which, need_effects
from truncmodels.results.estimates import PredictionResults


def _interval(between: Any) -> SurvivalSet:
    try:
        return SurvivalSet([between])
    except (TypeError, ValueError):
        raise ValueError(
            f"between={between!r} must be a lower and a higher number, as in (0, 40); None "
            "leaves an end open."
        ) from None


def latent_between(rows: Regressors, between: Any) -> Regressors:
    """The rows with a range in place of all their limits, if one is given."""
    if between is None:
        return rows
    return replace(rows, support=Support(_interval(between)), caps=None)


class Predictions(ResultsCore):
    """The methods of the results that predict."""

    def _predictor(self, which: str, between: Any, exponentiate: bool) -> tuple[Predictor, str]:
        """What computes a prediction, and its name in words."""
        spec = self._spec
        if between is None:
            what = check_which(spec, which)
        elif spec.select_names:
            raise ValueError(
                "between is about one latent response, and a hurdle model has none. For the "
                "rows that pass, use get_distribution().cdf."
            )
        elif which in ("mean", "prob"):
            what = f"the {'mean' if which == 'mean' else 'chance'} of y in {_interval(between)}"
        else:
            raise ValueError("between needs which='prob' or which='mean'.")
        if which != "linear" or exponentiate:
            self._need_likelihood("exponentiate" if exponentiate else f"which={which!r}")
        if exponentiate:
            if which in ("prob", "var") or spec.errors.dist != "normal":
                raise ValueError(
                    "exponentiate needs a mean, and normal errors: with heavier tails the mean "
                    "of exp(y) can be infinite."
                )
            if re.search(r"\blog(10|2|1p)\(", spec.response_name):
                raise ValueError(
                    f"exponentiate undoes np.log, and the response is {spec.response_name}. "
                    "Refit with np.log."
                )
            what += ", exponentiated"
        found = Predictor(self._parameterization, self._working_params, which, exponentiate)
        return found, what

    def _rows(
        self, exog: Any, per_row: Mapping[str, Any], between: Any = None, **how: bool
    ) -> NewRows:
        need_effects(self._spec, "A prediction or residual")
        if between is not None:
            how["limited"] = False
        rows = read_rows(self._spec, self._fit.learned.support, exog, per_row, **how)
        return replace(rows, regressors=latent_between(rows.regressors, between))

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
        return self._for_every_row(generalized_residuals(objective, self._working_params))

    @property
    def resid_quantile(self) -> Array:
        """Normal scores of the fitted cdf; standard normal if the model holds."""
        objective, working_params, _ = self._response_model("resid_quantile")
        found = quantile_residuals(objective, working_params)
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
            share = share * share_admitting(
                self._objective,
                self._working_params if with_likelihood else None,
                y,
                not learned.by_group,
            )
        return np.where(np.isnan(y), np.nan, share * np.exp(log_survival(learned.soft, y)))

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "linear",
        between: Any = None,
        exponentiate: bool = False,
        **per_row: Any,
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
        between : (lower, upper), optional
            With ``"prob"``, the chance that the population's response is in this range; with
            ``"mean"``, its mean if it is. These are Stata's ``pr(a,b)`` and ``e(a,b)``. None
            leaves an end open.
        exponentiate : bool
            For a logged response, the mean on the original scale. That is the mean of
            ``exp(y)``, which is above ``exp`` of the mean. It needs normal errors.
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
        predictor, whole = self._predictor(which, between, exponentiate)[0], which != "linear"
        rows = self._rows(
            exog,
            per_row,
            between,
            transform=transform,
            limited=whole,
            scaled=whole or exponentiate,
        )
        values = predictor.value(rows.regressors)
        return values if rows.index is None else pd.Series(values, rows.index)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "linear",
        between: Any = None,
        exponentiate: bool = False,
        **per_row: Any,
    ) -> PredictionResults:
        """Predict, with standard errors and intervals.

        Parameters
        ----------
        exog, transform, which, between, exponentiate, **per_row
            As in ``predict``.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has a row for each prediction.
        """
        predictor = self._predictor(which, between, exponentiate)[0]
        rows = self._rows(
            exog, per_row, between, transform=transform, limited=which != "linear"
        )
        no_responses = self._fit.llf is None or self._spec.select_names or exponentiate
        nobs = None if no_responses else float(self._fit.interval_rows.sum())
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
