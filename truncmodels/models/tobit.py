"""Regression in which some responses are recorded only as beyond a limit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from truncmodels import exceptions
from truncmodels.checks import piles, row_limits
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Findings, rule
from truncmodels.data.builder import Builder
from truncmodels.data.censoring import read_censored
from truncmodels.data.options import Options, Truncation
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Definition
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.base import MaximumLikelihoodModel
from truncmodels.models.censored import CensoredDefinition, lost_rows, with_caps
from truncmodels.models.random_effects.definition import WithRandomEffects, with_random_effects
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.results.base import RegressionResults
from truncmodels.results.wrapper import ResultsWrapper


@rule("not censored")
def not_censored(fitted: Fitted) -> Findings:
    """A sample with no censored row, which is more often a truncated one."""
    if fitted.objective.sample.exact.all():
        yield (
            "No row is censored, so the limit does nothing. If the rows beyond it were left "
            "out, this fit is biased: put them back, or use TruncatedOLS with the same limit.",
            exceptions.CensoringWarning,
        )


class TobitDefinition(CensoredDefinition):
    """A response on or beyond a limit, or with a flag, is censored."""

    name = title = "Tobit"
    short_name = "tobit"
    checks = (
        *CensoredDefinition.checks,
        piles.censoring,
        lost_rows,
        not_censored,
        row_limits.idle_limit,
    )
    remedies = {
        **CensoredDefinition.remedies,
        "lost rows": "If those are the censored rows, the fit is biased. Then flag them too, "
        "as in left_censored=data[column].isna().",
    }
    row_options = {"left": "left_cap", "right": "right_cap", **CensoredDefinition.row_options}

    @classmethod
    def read(cls, builder: Builder) -> ModelSpec:
        options = builder.options
        flags = {"left_censored", "right_censored"} & options.labels.keys()
        if not (options.has_caps or flags or builder.inputs.written):
            raise ValueError(
                "Tobit needs to know where the response is censored, and no limit was given. "
                "Pass left= or right=, as in left=0, or a flag for each row as left_censored= "
                "or right_censored=."
            )
        return cls.finish(builder, *read_censored(builder))

    def header(self, fit: FitResult, statistics: Mapping[str, float]) -> list[tuple[str, str]]:
        limits = [
            (f"{side.capitalize()} limit:", self._limit(side)) for side in ("left", "right")
        ]
        return [*(line for line in limits if line[1]), *super().header(fit, statistics)]


class PanelTobitDefinition(WithRandomEffects, TobitDefinition):
    """Stata's ``xttobit``."""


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
        The recorded response. It may be text: "<0.5" and ">100" are censored at that number,
        and words such as "ND" at the limit.
    exog : array_like
        The regressors. No constant is added.
    left, right : float or per-row, optional
        The censoring limits. A row on or beyond one is censored at it.
    left_censored, right_censored : per-row, optional
        Whether each row is censored: at the limit if one is given, and otherwise at its own
        response. With a limit, that response may be blank.
    truncate_left, truncate_right : float or per-row, optional
        Limits beyond which rows are absent altogether.
    survival_set, learn, max_intervals, drop_outside
        As in ``TruncatedOLS``, but by default nothing is learned. A side with censored rows
        has no end to learn.
    sigma, freq_weights, sample_weights, offset, dist, df, scale_formula, exog_scale, missing
        As in ``TruncatedOLS``.
    random_effects : per-row, optional
        Group labels. Each group has a normal effect, whose deviation ``sigma_u`` is the last
        parameter. Predictions are averaged over the effect, and robust errors are by group. It
        needs normal or lognormal errors, and takes no truncation or weights.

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
        random_effects: Any = None,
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
        options = options.with_labels(
            left_censored=left_censored, right_censored=right_censored
        )
        options = with_caps(options, left, right)
        if random_effects is None:
            self._build(endog, exog, options)
        else:
            options = with_random_effects(options, random_effects)
            self._build(endog, exog, options, PanelTobitDefinition)

    @classmethod
    def _define(cls, spec: ModelSpec) -> Definition:
        return (PanelTobitDefinition if spec.panel_groups else TobitDefinition)(spec)
