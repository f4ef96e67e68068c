"""What a prediction asks for, and what ``get_prediction`` returns."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.new_rows import NewRows
from truncmodels.data.options import common_limits, per_row_only
from truncmodels.data.other_limits import CENSORING, TRUNCATING, with_limits
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.exceptions import ExtrapolationWarning, warn
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.likelihood.transformation import IDENTITY, LOG, Transformation
from truncmodels.postestimation.fitted_model import FittedModel
from truncmodels.postestimation.predictor import NO_MEAN, Predictor
from truncmodels.postestimation.quantile_line import QuantileLine
from truncmodels.postestimation.quantities import MEAN, SURVIVAL, Quantity

# What undoes each log that a formula may take of its response.
_LOGS = {
    "log10": Transformation(np.log(10)),
    "log2": Transformation(np.log(2)),
    "log1p": Transformation(1.0, 1.0),
}


class Asked(NamedTuple):
    """The arguments of ``predict`` that say what to predict.

    ``limits`` has the keyword and the value of each limit that was given, by its role.
    """

    which: str
    q: float | None = None
    between: Any = None
    exponentiate: bool = False
    smearing: bool = False
    limits: Mapping[str, tuple[str, Any]] = {}

    def with_limits(self, definition: Definition, given: Mapping[str, Any]) -> Asked:
        """The same under the limits that are among some keywords."""
        roles = definition.row_options
        limits = {
            roles[keyword]: (keyword, value)
            for keyword, value in given.items()
            if roles.get(keyword) in (*TRUNCATING, *CENSORING) and value is not None
        }
        for keyword, value in limits.values():
            if isinstance(value, bool | np.bool_):
                raise ValueError(f"{keyword}={value} is not a limit. Give a number.")
            if self.smearing:
                raise ValueError(f"{keyword} and smearing cannot be combined; give one.")
        # The population is the same under any limits.
        of_population = self.which == "linear" or self.between is not None
        return self if of_population else self._replace(limits=limits)

    def is_of_true_value(self, spec: ModelSpec) -> bool:
        """Whether the prediction leaves out the error that ``response_se`` describes."""
        return spec.errors.measured and self.which == "linear"

    def reaches_unseen(self, spec: ModelSpec) -> bool:
        """Whether the prediction is about responses that could not have been in the sample."""
        moved = any(role in self.limits and role not in spec.per_row for role in TRUNCATING)
        return moved or self.which in ("linear", "prob") or self.between is not None

    def quantity(self, definition: Definition) -> Quantity:
        """The prediction, if the model has it."""
        if definition.spec.caps is None and self.limits.keys() & CENSORING:
            # Flags did not say where each row would be censored, and these limits do.
            definition = type(definition)(replace(definition.spec, caps=(-np.inf, np.inf)))
        if self.smearing:
            definition.need("smearing")
            if self.which not in definition.smeared or self.q or self.between is not None:
                raise ValueError(
                    "smearing=True needs which='mean' or which='mean_uncensored', and takes no "
                    "q or between."
                )
            return definition.smeared[self.which]
        which, q = self.which, self.q
        if (q is not None) != (which == "quantile"):
            raise ValueError("which='quantile' and q go together, as in q=0.9.")
        if q is not None and not (isinstance(q, Real) and 0 < float(q) < 1):
            raise ValueError(f"q={q!r} must be one number between 0 and 1.")
        of_mean = which in ("median", "quantile")
        which = "mean" if of_mean else which
        if self.between is None:
            asked = definition.quantity(which)
        else:
            definition.need("between")
            if which not in ("mean", "prob"):
                raise ValueError("between needs which='prob', 'mean', 'median' or 'quantile'.")
            common = all(end is None or isinstance(end, Real) for end in self._ends())
            where = SurvivalSet([self._ends()]) if common else "each row's range"
            words = f"the {'mean' if which == 'mean' else 'chance'} of y in {where}"
            asked = replace(MEAN if which == "mean" else SURVIVAL, words=words)
        if of_mean:
            asked = asked.quantile(q or 0.5)
        if self.exponentiate:
            return replace(asked, words=f"{asked.words}, exponentiated")
        errors = definition.spec.errors
        if which == "linear" and (errors.transformation or errors.dist == "extreme"):
            return replace(asked, words="the linear prediction")
        return asked

    def transformation(self, definition: Definition) -> Transformation:
        """What is undone to give the prediction in the response's own units."""
        spec, kind = definition.spec, self.quantity(definition).kind
        own = spec.errors.transformation
        if not self.exponentiate:
            return own if kind in ("level", "variance") else IDENTITY
        if kind in ("chance", "variance", "ratio"):
            raise ValueError("exponentiate needs a mean, a median or a quantile.")
        if own and kind != "linear":
            raise ValueError(
                f"With dist={spec.errors.name!r} this prediction is already in the response's "
                "own units. Leave out exponentiate."
            )
        log = re.search(r"\b(log(10|2|1p))\(", spec.response_name)
        return own or (_LOGS[log[1]] if log else LOG)

    def of_quantile(self, definition: Definition, model: FittedModel, q: float) -> Predictor:
        """The prediction of a fit whose line is the quantile q of the latent response."""
        name = "median" if q == 0.5 else f"{q:g} quantile"
        asked = {"median": 0.5, "quantile": q if self.q is None else self.q}.get(self.which)
        if (
            self.between is not None
            or self.smearing
            or not (self.which == "linear" or asked == q)
        ):
            raise messages.UnavailableError(
                f"This fit is of the {name} alone, and says nothing about the rest of the "
                "distribution. Use which='quantile' for that of the recorded response, or "
                "which='linear' for that of the latent one."
            )
        if self.which == "linear":
            transformation = self.transformation(definition)
            logged = definition.spec.errors.transformation and not transformation
            words = f"the latent {name}{' of the log' if logged else ''}"
            return QuantileLine.latent(model, words, transformation)
        transformation = Asked("median", exponentiate=self.exponentiate).transformation(
            definition
        )
        return QuantileLine.recorded(model, f"the recorded {name}", transformation)

    def _ends(self) -> tuple[Any, Any]:
        between = self.between
        if not isinstance(between, tuple | list | np.ndarray) or len(between) != 2:
            raise ValueError(f"between {_RANGE}")
        lower, upper = between
        if isinstance(lower, Real) and isinstance(upper, Real) and not lower < upper:
            raise ValueError(f"between={between!r} {_RANGE}")
        return lower, upper

    def within(
        self, rows: Regressors, numbers: Callable[[str, Any], Array], spec: ModelSpec
    ) -> Regressors:
        """The rows under any other limits, or with a range in place of all their limits."""
        if self.is_of_true_value(spec):
            return replace(rows, sigma=None)
        if self.limits:
            limits = {role: numbers(*given) for role, given in self.limits.items()}
            return with_limits(rows, limits, spec)
        if self.between is None:
            return rows
        common = SurvivalSet([common_limits(*self._ends())])
        own = [
            None if (values := per_row_only(end)) is None else numbers("between", values)
            for end in self._ends()
        ]
        support = Support(common, own[0], own[1])
        ((lower, upper),) = support.ends()
        if np.any(lower >= upper):
            raise ValueError(f"In every row, between {_RANGE}")
        design = np.where(np.isnan(lower) | np.isnan(upper), np.nan, rows.design)
        rows = replace(rows, design=design, support=support, caps=None)
        return rows.transformed(spec.errors.transformation)


_RANGE = (
    "must be a lower and a higher number, as in (0, 40). Each may be per row, and None "
    "leaves an end open."
)


def predicted(predictor: Predictor, rows: Regressors) -> Array:
    """The predictions, with a warning if they do not exist."""
    values = predictor.value(rows)
    if np.isinf(values).any():
        warn(NO_MEAN, ExtrapolationWarning)
    return values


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
        self.predicted = self.predicted_mean = predicted(predictor, self._rows)
        self.se = self.se_mean = predictor.standard_error(self._rows)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Intervals for the predictions or, with ``obs``, for new responses.

        Parameters
        ----------
        obs : bool
            Whether to cover a new response: any from the population for
            ``which="linear"``, and one that survives for ``which="mean"``. With
            ``response_se``, the first is a true value, without its error of measurement.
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
