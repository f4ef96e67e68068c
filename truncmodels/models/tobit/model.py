"""The public classes of the Tobit model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from truncmodels._typing import PerRow, Seed
from truncmodels.data.options import Options, Truncation, exclusive
from truncmodels.estimators.optimisers.newton import MAX_ITERATIONS
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.base import RegressionModel
from truncmodels.models.censored import with_caps
from truncmodels.models.fit_options import FitRequest
from truncmodels.models.random_effects.definition import with_random_effects
from truncmodels.models.tobit.definition import PanelTobitDefinition, TobitDefinition
from truncmodels.models.tobit.fixed_effects import FixedEffectsTobit
from truncmodels.models.tobit.instruments.definition import InstrumentedTobit
from truncmodels.results.base import RegressionResults
from truncmodels.results.wrapper import ResultsWrapper


class TobitResults(RegressionResults):
    """The results of ``Tobit.fit``, with the methods of ``RegressionResults``.

    The coefficients are effects on the latent response, before it is censored.

    See Also
    --------
    Tobit : The model.

    Examples
    --------
    >>> from truncmodels import Tobit, datasets
    >>> res = Tobit.from_formula("hours ~ educ + age", datasets.load_mroz(), left=0).fit()
    >>> res.get_margeff(which="mean").params.round(1).to_dict()
    {'educ': 53.4, 'age': -4.2}
    """


class TobitResultsWrapper(ResultsWrapper, wraps=TobitResults):
    pass


class Tobit(RegressionModel):
    """Linear regression in which some responses are recorded only as beyond a limit.

    The latent response is ``x'beta + offset + sigma * error``. A censored row is in the
    sample, with the limit in place of its response.

    An option that has a value for each row takes an array, a Series, or a column's name.

    Parameters
    ----------
    endog : array_like
        The recorded response. It may be text: "<0.5" and ">100" are censored at that number,
        and words such as "ND" at the limit.
    exog : array_like
        The regressors. No constant is added.
    left, right : float or array_like or str, optional
        The censoring limits. A row on or beyond one is censored at it.
    left_censored, right_censored : array_like or str, optional
        Whether each row is censored: at the limit if one is given, and otherwise at its own
        response. With a limit, that response may be blank.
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
    absorb : array_like or str, optional
        Group labels. Each group has a fixed effect, which may be related to the regressors.
        Honoré's trimmed least squares removes it, for one limit and errors of any
        distribution. The results have the slopes alone, with errors clustered by group. Groups
        of one row, and those that are wholly censored, are dropped.
    first_stage : str, optional
        An endogenous regressor of the formula and its excluded instruments, as in
        ``"income ~ z1 + z2"``. The other regressors join the instruments by themselves.
        ``params`` then has the regressors, ``income:<term>``, ``sigma``, ``sigma_income`` and
        ``rho_income``. Predictions and margins are those of the structural model.
    response_se : array_like or str, optional
        The known standard error with which each response was measured, censored ones included.
        A row's variance is its square plus that of ``sigma``, which is then the spread of the
        true values, and may be zero. The errors must be normal.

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
    _variants = (PanelTobitDefinition, FixedEffectsTobit, InstrumentedTobit)
    _wrapper_class = TobitResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        left: float | PerRow | None = None,
        right: float | PerRow | None = None,
        left_censored: PerRow | None = None,
        right_censored: PerRow | None = None,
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
        absorb: PerRow | None = None,
        first_stage: str | None = None,
        response_se: PerRow | None = None,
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
            response_se=response_se,
        )
        options = options.with_labels(
            left_censored=left_censored, right_censored=right_censored
        )
        options = with_caps(options, left, right)
        exclusive(
            random_effects=random_effects,
            absorb=absorb,
            first_stage=first_stage,
            response_se=response_se,
        )
        if random_effects is not None:
            options = with_random_effects(options, random_effects)
            self._build(endog, exog, options, PanelTobitDefinition)
        elif absorb is not None:
            options = FixedEffectsTobit.options(options, absorb)
            self._build(endog, exog, options, FixedEffectsTobit)
        elif first_stage is not None:
            options = InstrumentedTobit.options(options, first_stage)
            self._build(endog, exog, options, InstrumentedTobit)
        else:
            self._build(endog, exog, options)

    def fit(
        self,
        method: str = "psgd",
        *,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        seed: Seed = 0,
        n_jobs: int = 1,
        progress: bool | str = "auto",
        start_params: ArrayLike | None = None,
        maxiter: int = MAX_ITERATIONS,
        disp: bool = False,
        use_t: bool | None = None,
        method_kwds: Mapping[str, Any] | None = None,
        **unknown: Any,
    ) -> TobitResultsWrapper:
        """Estimate the model and find standard errors.

        Parameters
        ----------
        method : {"psgd", "newton", "clad", "scls", "twostep"}
            The first two reach the same maximum of the likelihood. ``"clad"`` is Powell's
            censored quantile regression, and ``"scls"`` his symmetrically censored least
            squares. They assume no distribution for the errors, and need every row's limit.
            ``"twostep"`` is the control function, for a model with ``first_stage``.
        cov_type : str, optional
            Any that ``TruncatedOLS.fit`` takes. Default: ``"nonrobust"``, as in Stata, or
            ``"HC1"`` with ``sample_weights``. With ``absorb`` it is ``"cluster"``. Powell's
            methods take only ``"bootstrap"``, which ``groups`` can cluster, and ``"none"``.
        cov_kwds : dict, optional
            The covariance's options, such as ``groups`` and ``reps``. See ``TruncatedOLS.fit``.
        seed : int or Generator
            Source of all random numbers.
        n_jobs : int
            Workers for the bootstrap or the jackknife; -1 for all.
        progress : bool or "auto"
            Whether to show a progress bar; ``"auto"`` does after two seconds.
        start_params : array_like, optional
            Where the search starts, in the order of ``params``.
        maxiter : int
            The most Newton steps.
        disp : bool
            Whether to print the outcome.
        use_t : bool, optional
            Whether tests use the t distribution. By default they do only when clusters are
            resampled.
        method_kwds : dict, optional
            For ``"clad"``, the quantile ``q``. Default: 0.5, the median.

        Returns
        -------
        TobitResults
            Wrapped, so that it gives pandas objects for pandas input.

        References
        ----------
        Powell (1984), Journal of Econometrics 25. Powell (1986), Econometrica 54(6).
        Honoré (1992), Econometrica 60(3). Smith and Blundell (1986), Econometrica 54(3).

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> formula = "hours ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
        >>> model = Tobit.from_formula(formula, datasets.load_mroz(), left=0)
        >>> print(model.fit("clad", cov_type="none").params["educ"].round(1))
        59.0
        """
        request = FitRequest(
            method=method,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
            start_params=start_params,
            maxiter=maxiter,
            disp=disp,
            use_t=use_t,
            method_kwds=method_kwds,
        )
        return self._run_fit(request, unknown)
