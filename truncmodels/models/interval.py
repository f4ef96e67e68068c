"""Regression in which each response is known to lie between two ends."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels._typing import Array, PerRow
from truncmodels.data.bounds import check_bounds, interval_bounds, typical_values
from truncmodels.data.builder import Builder
from truncmodels.data.formula import factors
from truncmodels.data.inputs import Column, FormulaColumn
from truncmodels.data.options import Options, Truncation
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.support import take
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.base import MaximumLikelihoodModel
from truncmodels.models.censored import CensoredDefinition
from truncmodels.models.random_effects.definition import WithRandomEffects, with_random_effects
from truncmodels.results.base import RegressionResults
from truncmodels.results.wrapper import ResultsWrapper


class IntervalDefinition(CensoredDefinition):
    """The response is its two bounds."""

    name = "IntervalRegression"
    short_name = "interval"
    title = "Interval"
    has_r_squared = False

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        ends = builder.inputs.responses
        bounds = np.empty((2, len(builder.inputs.rows.index)))
        bounds[:, builder.kept] = interval_bounds(
            *(_end(builder, *end) for end in zip(ends, (-1, 1)))
        )
        both_open = np.isinf(bounds[0, builder.kept]) & np.isinf(bounds[1, builder.kept])
        builder.drop_missing({builder.response_name: builder.for_rows_passed(both_open)})
        bounds = bounds[:, builder.rows]
        names = [end.name for end in ends]
        y, within = builder.keep_inside(
            typical_values(bounds, builder.support().ends(), names, builder.index)
        )
        bounds = take(bounds, within)
        check_bounds(
            bounds, builder.support().ends(), builder.response_name, builder.index, True
        )
        return cls.finish(builder, y, bounds, None)


def _end(builder: Builder, column: Column, side: int) -> Array:
    """One end of each row's interval; NaN where it is missing."""
    values, blank = builder.where_present(column)
    if isinstance(column, FormulaColumn) and factors.read(column.name).computed:
        # The log of zero is an open lower end, and impossible as an upper one.
        values = np.where(values == -side * np.inf, np.nan, values)
    if (undefined := np.isnan(values) & ~blank).any():
        raise ValueError(
            f"{column.name!r} is not a number in {messages.rows(undefined.sum())}, the first "
            f"labelled {messages.plain(builder.index[undefined][0])!r}. Leave an end missing "
            "only if it is open, as the lower end of a value under a limit is."
        )
    return values


class PanelIntervalDefinition(WithRandomEffects, IntervalDefinition):
    """Stata's ``xtintreg``."""


class IntervalRegressionResults(RegressionResults):
    """The results of ``IntervalRegression.fit``, with the methods of ``RegressionResults``.

    ``resid`` is measured from the middle of each interval, or from its one finite end.

    See Also
    --------
    IntervalRegression : The model.

    Examples
    --------
    >>> from truncmodels import IntervalRegression, datasets
    >>> data = datasets.load_galton().eval("low = childHeight // 2 * 2")
    >>> res = IntervalRegression.from_formula("low + I(low + 2) ~ father", data).fit()
    >>> res.impute()[:2].round(2).tolist()
    [72.93, 69.05]
    """


class IntervalRegressionResultsWrapper(ResultsWrapper, wraps=IntervalRegressionResults):
    pass


class IntervalRegression(MaximumLikelihoodModel[IntervalRegressionResultsWrapper]):
    """Linear regression in which each response is known to lie between two ends.

    With a formula, write ``"lower + upper ~ x"``. A missing or infinite end is open, and
    equal ends are an exact response. A row with both ends open counts as missing.

    An option that has a value for each row takes an array, a Series, or a column's name.

    Parameters
    ----------
    endog : array_like
        Two columns: the lower and the upper end.
    exog : array_like
        The regressors. No constant is added.
    truncate_left, truncate_right : float or array_like or str, optional
        Limits beyond which rows are absent altogether.
    survival_set : SurvivalSet or list of pairs, optional
        A known union of intervals, outside which rows are absent.
    learn : list of {"left", "right", "gaps"}, optional
        Which truncation to look for. Default: none. A side with censored rows has no end to
        learn.
    max_intervals : int, optional
        An upper bound on the number of intervals in a learned set.
    drop_outside : bool
        Whether to drop the rows on or outside a truncation limit. See ``TruncatedOLS``.
    sigma : float or array_like or str, optional
        The scale of the errors, if it is known.
    freq_weights : array_like or str, optional
        How many identical observations each row stands for.
    sample_weights : array_like or str, optional
        Inverse sampling probabilities. They allow only robust covariances.
    offset : array_like or str, optional
        Added to the linear prediction with a coefficient of one.
    dist : str
        The error distribution, such as ``"t"`` or ``"lognormal"``. See ``TruncatedOLS``.
    df : float, optional
        The degrees of freedom for ``dist="t"``. Default: estimated.
    scale_formula : str, optional
        The regressors of log sigma, as in ``"~ age"``, for heteroskedastic errors.
    exog_scale : array_like, optional
        The same as a matrix. No constant is added.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    random_effects : array_like or str, optional
        Group labels. Each group has a normal effect, whose deviation ``sigma_u`` is the last
        parameter. Predictions are averaged over the effect, and robust errors are by group. It
        needs normal or lognormal errors, and takes no truncation or weights.

    See Also
    --------
    Tobit : For responses that are exact unless they are censored.

    References
    ----------
    Stewart (1983), "On least squares estimation when the dependent variable is grouped",
    Review of Economic Studies 50(4).

    Examples
    --------
    >>> from truncmodels import IntervalRegression, datasets
    >>> data = datasets.load_galton().assign(low=lambda d: d["childHeight"] // 2 * 2)
    >>> formula = "low + I(low + 2) ~ father + mother + gender"
    >>> print(IntervalRegression.from_formula(formula, data).fit().params["father"].round(3))
    0.388
    """

    _definition_class = IntervalDefinition
    _variants = (PanelIntervalDefinition,)
    _wrapper_class = IntervalRegressionResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        truncate_left: float | PerRow | None = None,
        truncate_right: float | PerRow | None = None,
        survival_set: SurvivalSet | Iterable[tuple[float, float]] | None = None,
        learn: Iterable[str] | None = None,
        max_intervals: int | None = None,
        drop_outside: bool = False,
        sigma: float | PerRow | None = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: PerRow | None = None,
        dist: str = "normal",
        df: float | None = None,
        scale_formula: str | None = None,
        exog_scale: ArrayLike | None = None,
        missing: str = "drop",
        random_effects: PerRow | None = None,
        **unknown: Any,
    ) -> None:
        self._check_options(unknown)
        truncation = Truncation.parse(
            left=truncate_left,
            right=truncate_right,
            survival_set=survival_set,
            learn=learn,
            max_intervals=max_intervals,
            drop_outside=drop_outside,
            prefix="truncate_",
        )
        options = Options.parse(
            truncation,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            offset=offset,
            missing=missing,
            sigma=sigma,
            dist=dist,
            df=df,
            scale_formula=scale_formula,
            exog_scale=exog_scale,
        )
        options = replace(options, ends=2)
        if random_effects is None:
            self._build(endog, exog, options)
        else:
            options = with_random_effects(options, random_effects)
            self._build(endog, exog, options, PanelIntervalDefinition)
