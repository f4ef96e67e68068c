"""Regression when some responses are censored, binned, or stopped by a hurdle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from truncmodels.estimators.newton import MAX_ITERATIONS
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.base import RegressionModel
from truncmodels.results import classes


class CensoredModel(RegressionModel):
    """The ``fit`` that these models share."""

    def fit(
        self,
        method: str = "psgd",
        *,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        seed: Any = 0,
        n_jobs: int = 1,
        progress: bool | str = "auto",
        start_params: ArrayLike | None = None,
        maxiter: int = MAX_ITERATIONS,
        disp: bool = False,
        use_t: bool | None = None,
        **unknown: Any,
    ) -> Any:
        """Maximise the likelihood and find standard errors.

        Parameters
        ----------
        method : {"psgd", "newton"}
            Whether stochastic steps come before the Newton ones. The maximum is the same.
        cov_type : str, optional
            Any of ``TruncatedOLS.fit``. Default: ``"nonrobust"``, the observed information, as
            in Stata; with ``sample_weights``, ``"HC1"``.
        cov_kwds, seed, n_jobs, progress, start_params, maxiter, disp, use_t
            As in ``TruncatedOLS.fit``.

        Returns
        -------
        results
            With the methods of ``TruncatedOLSResults``, but for the comparison of methods.
        """
        return self._run_fit(locals())


class Tobit(CensoredModel):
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

    _kind = "Tobit"
    _results_class = classes.TobitResults
    _wrapper_class = classes.TobitResultsWrapper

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
        self._from_arrays(endog, exog, locals())


class IntervalRegression(CensoredModel):
    """Linear regression in which each response is known to lie between two ends.

    With a formula, write ``"lower + upper ~ x"``. A missing or infinite end is open, and
    equal ends are an exact response. A row with both ends open counts as missing.

    Parameters
    ----------
    endog : array_like
        Two columns: the lower and the upper end.
    exog : array_like
        The regressors. No constant is added.
    truncate_left, truncate_right : float or per-row, optional
        Limits beyond which rows are absent altogether.
    survival_set, learn, max_intervals, drop_outside
        As in ``TruncatedOLS``, but by default nothing is learned. A side with censored rows
        has no end to learn.
    sigma, freq_weights, sample_weights, offset, dist, df, scale_formula, exog_scale, missing
        As in ``TruncatedOLS``.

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

    _kind = "IntervalRegression"
    _results_class = classes.IntervalRegressionResults
    _wrapper_class = classes.IntervalRegressionResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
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
        self._from_arrays(endog, exog, locals())


class Hurdle(CensoredModel):
    """Cragg's model: a probit for passing a limit, and a truncated regression beyond it.

    The probit's parameters are named ``select:<term>`` and come first.

    Parameters
    ----------
    endog : array_like
        The response. A row on or below ``left`` did not pass.
    exog : array_like
        The regressors of the second part. No constant is added.
    left : float or per-row
        The hurdle.
    select_formula : str, optional
        The regressors of the probit, as in ``"~ age"``. Default: those of the second part.
    exog_select : array_like, optional
        The same as a matrix.
    sigma, freq_weights, sample_weights, offset, dist, df, scale_formula, exog_scale, missing
        As in ``TruncatedOLS``. All but the weights apply to the second part alone.

    See Also
    --------
    Tobit : The special case in which one set of coefficients drives both parts.

    References
    ----------
    Cragg (1971), "Some statistical models for limited dependent variables with application
    to the demand for durable goods", Econometrica 39(5).

    Examples
    --------
    >>> from truncmodels import Hurdle, Tobit, datasets
    >>> mroz, formula = datasets.load_mroz(), "hours ~ educ + age + kidslt6"
    >>> hurdle = Hurdle.from_formula(formula, mroz, left=0).fit()
    >>> tobit = Tobit.from_formula(formula, mroz, left=0).fit()
    >>> statistic, pvalue, df = hurdle.compare_lr_test(tobit)
    >>> df, pvalue < 0.01
    (4, True)
    """

    _kind = "Hurdle"
    _results_class = classes.HurdleResults
    _wrapper_class = classes.HurdleResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        left: Any = 0.0,
        select_formula: str | None = None,
        exog_select: Any = None,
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
        self._from_arrays(endog, exog, locals())
