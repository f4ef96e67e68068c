"""What a prediction asks for, and what ``get_prediction`` returns."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.new_rows import NewRows
from truncmodels.definition import Definition
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.postestimation.predictor import Predictor
from truncmodels.postestimation.quantities import Quantity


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


def quantity(definition: Definition, which: str, between: Any, exponentiate: bool) -> Quantity:
    """What the arguments of ``predict`` ask for, if the model has it."""
    if between is None:
        asked = definition.quantity(which)
    else:
        words = f"the {'mean' if which == 'mean' else 'chance'} of y in {_interval(between)}"
        asked = replace(definition.quantity_between(which), words=words)
    if not exponentiate:
        return asked
    spec = definition.spec
    if asked.kind in ("chance", "variance") or spec.errors.dist != "normal":
        raise ValueError(
            "exponentiate needs a mean, and normal errors: with heavier tails the mean "
            "of exp(y) can be infinite."
        )
    if re.search(r"\blog(10|2|1p)\(", spec.response_name):
        raise ValueError(
            f"exponentiate undoes np.log, and the response is {spec.response_name}. "
            "Refit with np.log."
        )
    return replace(asked, words=f"{asked.words}, exponentiated")


class PredictionResults:
    """Predictions with delta-method standard errors.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The predictions and their standard errors; also ``predicted`` and ``se``.
    """

    def __init__(
        self, predictor: Predictor, rows: NewRows, dist: Any, nobs: float | None
    ) -> None:
        self._nobs = nobs
        self._predictor = predictor
        self._rows = rows.regressors
        self._dist = dist
        self.row_labels = rows.index
        self.predicted = self.predicted_mean = predictor.value(self._rows)
        self.se = self.se_mean = predictor.standard_error(self._rows)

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
            raise ValueError("obs=True needs a likelihood, and no exponentiate.")
        if self._predictor.quantity.responses is None:
            raise ValueError("obs=True needs which='linear' or which='mean', and no hurdle.")
        return self._predictor.prediction_interval(self._rows, self._nobs, alpha)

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
        responses = self._predictor.quantity.responses and self._nobs is not None
        kinds = ["mean", "obs"] if responses else ["mean"]
        for kind in kinds:
            lower, upper = self.conf_int(kind == "obs", alpha).T
            columns |= {f"{kind}_ci_lower": lower, f"{kind}_ci_upper": upper}
        return pd.DataFrame(columns, index=self.row_labels)

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()
