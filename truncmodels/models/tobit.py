"""Regression in which some responses are recorded only as beyond a limit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from truncmodels.checks import piles
from truncmodels.data import limits
from truncmodels.data.bounds import check_bounds, with_flags
from truncmodels.data.builder import Builder
from truncmodels.data.options import Options, Truncation, exclusive
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.responses import censor
from truncmodels.likelihood.support import take
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.base import MaximumLikelihoodModel
from truncmodels.models.censored import CensoredDefinition, caps_of, with_caps
from truncmodels.results.base import RegressionResults
from truncmodels.results.wrapper import ResultsWrapper


class TobitDefinition(CensoredDefinition):
    """A response on or beyond a limit, or with a flag, is censored."""

    name = title = "Tobit"
    checks = (*CensoredDefinition.checks, piles.censoring)
    row_options = {"left": "left_cap", "right": "right_cap", **CensoredDefinition.row_options}

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        builder.drop_missing(builder.inputs.responses[0].blanks())
        y, levels = builder.response()
        y, within = builder.keep_inside(y, levels)
        caps = caps_of(builder)
        y, bounds = censor(limits.snap_to_limits(y, [caps], take(levels, within)), *caps)
        flags = builder.option("left_censored"), builder.option("right_censored")
        bounds = with_flags(bounds, *flags, builder.index)
        check_bounds(
            bounds, builder.support().ends(), builder.response_name, builder.index, False
        )
        return cls.finish(builder, y, bounds, caps if all(f is None for f in flags) else None)


class TobitResults(RegressionResults):
    """The results of ``Tobit.fit``, with the methods of ``TruncatedOLSResults``.

    The coefficients are effects on the latent response, before it is censored.

    Parameters
    ----------
    model, definition, fit
        Supplied by ``fit``; results are not made by hand.

    See Also
    --------
    Tobit : The model.
    """


class TobitResultsWrapper(ResultsWrapper, wraps=TobitResults):
    pass


class Tobit(MaximumLikelihoodModel):
    """Linear regression in which some responses are recorded only as beyond a limit.

    The latent response is ``x'beta + offset + sigma * error``. A censored row is in the
    sample, with the limit in place of its response.

    Parameters
    ----------
    endog : array_like
        The recorded response.
    exog : array_like
        The regressors. No constant is added.
    left, right : float or per-row, optional
        The censoring limits. A row on or beyond one is censored at it.
    left_censored, right_censored : per-row, optional
        Instead of a limit: whether each row is censored at its own response.
    truncate_left, truncate_right : float or per-row, optional
        Limits beyond which rows are absent altogether.
    survival_set, learn, max_intervals, drop_outside
        As in ``TruncatedOLS``, but by default nothing is learned. A side with censored rows
        has no end to learn.
    sigma, freq_weights, sample_weights, offset, dist, df, scale_formula, exog_scale, missing
        As in ``TruncatedOLS``.

    See Also
    --------
    TruncatedOLS : For rows that are absent, and not censored.
    Hurdle : Lets passing the limit have coefficients of its own.

    References
    ----------
    Tobin (1958), "Estimation of relationships for limited dependent variables",
    Econometrica 26(1).

    Examples
    --------
    >>> from truncmodels import Tobit, datasets
    >>> formula = "hours ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    >>> res = Tobit.from_formula(formula, datasets.load_mroz(), left=0).fit()
    >>> print(res.params["educ"].round(2))
    80.65
    """

    _definition_class = TobitDefinition
    _wrapper_class = TobitResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        left: Any = None,
        right: Any = None,
        left_censored: Any = None,
        right_censored: Any = None,
        truncate_left: Any = None,
        truncate_right: Any = None,
        survival_set: SurvivalSet | Iterable[Any] | None = None,
        learn: Iterable[str] | None = None,
        max_intervals: int | None = None,
        drop_outside: bool = False,
        sigma: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        offset: Any = None,
        dist: str = "normal",
        df: float | None = None,
        scale_formula: str | None = None,
        exog_scale: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        self._check_options(unknown)
        truncation = Truncation.parse(
            truncate_left,
            truncate_right,
            survival_set,
            learn,
            max_intervals,
            drop_outside,
            prefix="truncate_",
        )
        options = Options.parse(
            truncation,
            freq_weights,
            sample_weights,
            offset,
            missing,
            sigma,
            dist,
            df,
            scale_formula,
            exog_scale,
        )
        exclusive(left=left, left_censored=left_censored)
        exclusive(right=right, right_censored=right_censored)
        if all(given is None for given in (left, right, left_censored, right_censored)):
            raise ValueError(
                "Tobit needs to know where the response is censored, and no limit was given. "
                "Pass left= or right=, as in left=0, or a flag for each row as left_censored= "
                "or right_censored=."
            )
        options = options.with_numbers(
            left_censored=left_censored, right_censored=right_censored
        )
        self._build(endog, exog, with_caps(options, left, right))
