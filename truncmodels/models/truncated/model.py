"""Linear regression on a truncated sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels._typing import Array, PerRow, Seed
from truncmodels.data.options import Options, Truncation, exclusive
from truncmodels.estimators.optimisers.newton import MAX_ITERATIONS
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.base import RegressionModel
from truncmodels.models.fit_options import FitRequest
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.models.truncated.fixed_effects import FixedEffectsDefinition
from truncmodels.models.truncated.known_curve import (
    KnownCurveAndShareDefinition,
    KnownCurveDefinition,
)
from truncmodels.models.truncated.known_population import KnownPopulationDefinition
from truncmodels.models.truncated.known_share import KnownShareDefinition
from truncmodels.models.truncated.limits_on_z import LimitsOnZDefinition
from truncmodels.models.truncated.results import TruncatedOLSResultsWrapper


def _check_outside(
    outside: Mapping[str, Any], of_learning: Mapping[str, Any], absorb: Any
) -> None:
    """Raise for options that cannot go with what is known from ``outside`` the sample."""
    known = [name for name, value in outside.items() if value is not None]
    if len(known) > 1:
        raise ValueError(
            "survival_function and population each say what was lost, so they cannot be "
            "combined. Fit each alone, and compare the two."
        )
    for name in known:
        if absorb is not None:
            raise ValueError(
                f"{name} cannot be combined with absorb, which removes the fixed effects only "
                "under sharp limits. Put the groups in the formula, as in C(group)."
            )
        for option in (option for option, value in of_learning.items() if value is not None):
            raise ValueError(
                f"{name} says what was lost, and {option} is for learning that from the rows, "
                "so they cannot be combined. Leave out one."
            )


class TruncatedOLS(RegressionModel):
    """Linear regression on a sample seen only where the response is in a set.

    The model is ``y = x'beta + offset + sigma * error``, and a row is observed only
    if ``y`` lies in the survival set S. Its log-likelihood is
    ``log f((y - x'beta) / sigma) - log sigma - log P(y in S | x)``.

    A per-row option takes an array with one value for each row passed, a Series
    (aligned by index) or, with a formula, a column name.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The regressors. No constant is added.
    left, right : float or array_like or str, optional
        Known limits. Rows on a limit count as inside; a side not given is open.
    survival_set : SurvivalSet or list of pairs, optional
        A known union of intervals.
    learn : list of {"left", "right", "gaps"}, optional
        What to look for. Default: all three, unless a limit, a set, ``survival_function`` or
        ``population`` is given.
    max_intervals : int, optional
        An upper bound on the number of intervals in a learned set.
    rounding : "auto", float or None
        The step the response is recorded in. ``"auto"`` detects it for learning and
        leaves known limits as typed; a number also moves known limits to the edge of
        the last recorded cell; None treats the values as exact. With ``np.log(days)``
        as the response, it may be the step of ``days``.
    sigma : float or array_like or str, optional
        The scale of the whole error, if it is known. With ``response_se`` it is the spread of
        the true values, and ``sigma=0`` gives them none.
    drop_outside : bool
        If False, a row outside a known set is an error. If True, only rows strictly
        inside are kept, as in Stata, and the summary counts the others.
    freq_weights : array_like or str, optional
        How many identical observations each row stands for.
    sample_weights : array_like or str, optional
        Inverse sampling probabilities. They allow only robust covariances.
    offset : array_like or str, optional
        Added to the linear prediction with a coefficient of one.
    dist : str
        The error distribution: ``"normal"``, ``"logistic"``, ``"t"``, ``"shash"``,
        ``"extreme"``, ``"lognormal"``, ``"loglogistic"`` or ``"weibull"``.
        For logistic and t errors, sigma is the scale parameter
        and not the standard deviation. ``"shash"`` (sinh-arcsinh) errors have mean zero,
        and an estimated ``skew`` and ``tail_weight``. ``"extreme"`` is the smallest extreme
        value distribution, not centred. With the last three, as in R's ``survreg``, the log of
        the response has normal, logistic or extreme errors. The coefficients, ``sigma`` and
        ``offset`` are then on the log scale, and all else is in the response's own units.
    df : float, optional
        The degrees of freedom for ``dist="t"``. Default: estimated.
    scale_formula : str, optional
        The regressors of log sigma, as in ``"~ gender"``; for ``from_formula``.
    exog_scale : array_like, optional
        The same as a matrix. No constant is added.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    edges : {"auto", "sharp", "leaky", "soft"}
        Whether an end or a gap may be blurred, or let a share of its rows through. With
        ``"auto"``, given limits are sharp and learned ones take the shape that fits best.
        ``"sharp"`` allows no such shapes. With ``"leaky"``, given limits stay where they were
        typed, and the share of rows that gets through each is estimated. With ``"soft"``, a
        given end is only a starting point, and blurs and leaks need less evidence. In each
        case a few outliers in a learned sharp cut are set aside.
    survival_by : array_like or str, optional
        Group labels. A set is learned for each group; those under 50 rows share one. With
        ``edges="leaky"``, each group has its own leak through the given limits.
    absorb : array_like or str, optional
        Group labels. Each group has a fixed effect, which is removed and not estimated.
        Groups of one row are dropped, and errors are clustered by group. The results have no
        constant, and nothing that needs the effects, such as predictions.
    survival_probability : float, optional
        The share of the population that is in the sample, if you know how many rows were
        lost. It makes the fit depend far less on the error distribution. It cannot go with
        ``absorb``, or with methods other than the default, ``"newton"`` and ``"robust"``.
    limit_formula : str, optional
        What the limits move with, as in ``"~ born"``; for ``from_formula``. Each learned end
        is then a constant plus a multiple of each term, and ``learn`` picks the sides. The
        terms need not be regressors. ``"~ 1"`` holds the ends still. Default: each regressor
        is tried, and an end moves with it only on strong evidence.
    exog_limit : array_like, optional
        The same as a matrix. An end has a constant whether or not the matrix does.
    survival_function : callable or Series, optional
        The known chance of being seen at each response, of any shape. It is a function of an
        array, or a Series of chances whose index is the response. Those are joined by straight
        lines, and stay level beyond the first and the last. Nothing is then learned.
    population : array_like or Series or dict, optional
        What is known of the response in the whole population, as the formula computes it. It
        is the responses of everyone or of a random sample; a Series of counts whose index is
        values or intervals, which may have open ends; or ``{"mean": ..., "sd": ...}``, with
        ``"n"`` if those are from a sample of that size. Counts that are not whole numbers are
        taken as exact shares. ``fit`` then weights the rows, and estimates the line that OLS
        would give on everyone, for any shape of loss. Nothing is learned, and the results have
        nothing that needs a model of the errors.
    response_se : array_like or str, optional
        The known standard error with which each response was measured, as in a meta-analysis.
        A row's variance is its square plus that of ``sigma``, which is then the spread of the
        true values, and may be zero. The errors must be normal. With ``which="linear"``,
        predictions are of the true value.
    limits_on : {"response", "z"}
        With ``"z"``, the survival set is of the response over its ``response_se``, as when
        journals prefer significant results. Every limit, given or learned, is then a value of
        z. Coefficients and predictions stay in the response's units.

    See Also
    --------
    TruncatedOLSResults : What ``fit`` returns.
    Tobit : For rows that are censored, and not absent.
    SurvivalSet : A union of intervals.

    References
    ----------
    Kouridakis, Mehrotra, Kalavasis and Caramanis (2026), "Linear Regression with Unknown
    Truncation Beyond Gaussian Features", arXiv:2602.12534.

    Examples
    --------
    >>> from truncmodels import TruncatedOLS, datasets
    >>> workers = datasets.load_mroz().head(150)
    >>> formula = "hours ~ kidslt6 + kidsge6 + age + educ"
    >>> res = TruncatedOLS.from_formula(formula, workers, left=0).fit(cov_type="nonrobust")
    >>> print(res.params["kidslt6"].round(1))
    -803.0
    """

    _definition_class = TruncatedDefinition
    _variants = (
        FixedEffectsDefinition,
        KnownShareDefinition,
        KnownCurveDefinition,
        KnownCurveAndShareDefinition,
        KnownPopulationDefinition,
        LimitsOnZDefinition,
    )
    _wrapper_class = TruncatedOLSResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        left: float | PerRow | None = None,
        right: float | PerRow | None = None,
        survival_set: SurvivalSet | Iterable[tuple[float, float]] | None = None,
        learn: Iterable[str] | None = None,
        max_intervals: int | None = None,
        rounding: float | str | None = "auto",
        sigma: float | PerRow | None = None,
        drop_outside: bool = False,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: PerRow | None = None,
        dist: str = "normal",
        df: float | None = None,
        scale_formula: str | None = None,
        exog_scale: ArrayLike | None = None,
        missing: str = "drop",
        edges: str = "auto",
        survival_by: PerRow | None = None,
        absorb: PerRow | None = None,
        survival_probability: float | None = None,
        limit_formula: str | None = None,
        exog_limit: ArrayLike | None = None,
        survival_function: Callable[[Array], ArrayLike] | pd.Series | None = None,
        population: ArrayLike | Mapping[str, float] | None = None,
        response_se: PerRow | None = None,
        limits_on: str = "response",
        **unknown: Any,
    ) -> None:
        self._check_options(unknown)
        messages.check_choice("limits_on", limits_on, ("response", "z"))
        exclusive(response_se=response_se, absorb=absorb)
        exclusive(response_se=response_se, population=population)
        outside = {"survival_function": survival_function, "population": population}
        of_learning = {
            "learn": None if isinstance(learn, Sized) and not len(learn) else learn,
            "max_intervals": max_intervals,
            "edges": None if edges in ("auto", "sharp") else edges,
            "survival_by": survival_by,
            "limit_formula": limit_formula,
            "exog_limit": exog_limit,
        }
        _check_outside(outside, of_learning, absorb)
        truncation = Truncation.parse(
            left=left,
            right=right,
            survival_set=survival_set,
            learn=learn,
            max_intervals=max_intervals,
            drop_outside=drop_outside,
            rounding=rounding,
            edges=edges,
            survival_by=survival_by,
            learns_by_default=survival_function is None and population is None,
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
        ).with_limit(limit_formula, exog_limit)
        options = replace(options, survival_function=survival_function)
        has_curve = survival_function is not None
        variant: type[TruncatedDefinition]
        if limits_on == "z":
            variant = LimitsOnZDefinition
            options = LimitsOnZDefinition.options(options, survival_probability)
        elif population is not None:
            variant = KnownPopulationDefinition
            options = KnownPopulationDefinition.options(
                options, population, survival_probability
            )
        elif survival_probability is not None:
            variant = KnownCurveAndShareDefinition if has_curve else KnownShareDefinition
            options = KnownShareDefinition.options(options, survival_probability, absorb)
        elif absorb is not None:
            variant = FixedEffectsDefinition
            options = FixedEffectsDefinition.options(options, absorb)
        else:
            variant = KnownCurveDefinition if has_curve else TruncatedDefinition
        self._build(endog, exog, options, variant)

    def fit(
        self,
        method: str = "psgd",
        *,
        cov_type: str = "bootstrap",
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
    ) -> TruncatedOLSResultsWrapper:
        """Learn the survival set, estimate the model and find standard errors.

        Parameters
        ----------
        method : {"psgd", "newton", "robust", "paper", "stls", "qme", "lt"}
            ``"psgd"`` runs projected SGD from OLS and then Newton steps to the exact
            maximum; ``"newton"`` skips the stochastic phase. ``"paper"`` is the
            published algorithm, and needs ``sigma`` and, to learn, ``max_intervals``.
            ``"robust"`` estimates the line that OLS would give on the whole population
            without assuming normal errors, and its intervals allow for the unseen rows.
            The last three trim the sample and assume no error distribution: Powell's
            symmetrically trimmed least squares, Lee's quadratic mode estimator and
            Karlsson's. They need a set without gaps, and the bootstrap. The names of
            statsmodels' optimisers, such as ``"bfgs"``, all mean ``"newton"``. With
            ``population``, the first three are the same fit.
        cov_type : str
            ``"bootstrap"``, ``"nonrobust"``, ``"opg"``, ``"HC0"``, ``"HC1"``,
            ``"cluster"``, ``"jackknife"``, or ``"none"`` for no standard errors.
        cov_kwds : dict, optional
            ``groups`` (per-row) for ``"cluster"``, ``"bootstrap"`` and
            ``"jackknife"``. ``"cluster"`` takes a list of two for two-way clusters, and
            ``use_correction`` as in statsmodels. For the bootstrap also ``reps`` (499) and
            ``kind``: ``"pairs"``, or ``"parametric"``, which learns the set again each time.
        seed : int or Generator
            Source of all random numbers. The global state is not touched.
        n_jobs : int
            Workers for the replicates; -1 for all. The digits do not depend on it.
        progress : bool or "auto"
            Whether to show a progress bar; ``"auto"`` does after two seconds.
        start_params : array_like, optional
            Replaces the warm start.
        maxiter : int
            The most Newton steps.
        disp : bool
            Whether to print the outcome.
        use_t : bool, optional
            Whether tests use the t distribution instead of the normal. By default
            they do only for the bootstrap and jackknife with ``groups``.
        method_kwds : dict, optional
            For ``"paper"``, with lengths in coefficients over sigma: the number of spaces that
            are removed, ``n_gaps`` (``max_intervals - 1``); the ``radius`` of the projection
            ball and the strong convexity ``kappa`` (both found from the data); the paper's T
            and K, ``steps`` (2,000) and ``runs`` (5); its zeta, ``accuracy`` (0.25); and
            ``batch_size`` (128, where the paper has 1).
            For ``"qme"``: the largest residual that counts, ``c``, by default the normal fit's
            sigma. For ``"lt"``: the same on the cut side, ``lower``, and on the other,
            ``upper`` (twice that). With two limits, ``upper`` equals ``lower``, and neither
            exceeds a quarter of the interval.

        Returns
        -------
        TruncatedOLSResults
            Wrapped, so that it gives pandas objects for pandas input.

        See Also
        --------
        TruncatedOLSResults.diagnostics : Whether the errors are as assumed.

        References
        ----------
        Powell (1986), Econometrica 54(6). Lee (1993), Journal of Econometrics 57.
        Karlsson (2006), Metrika 63.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> tall = datasets.load_galton().query("childHeight >= 64")
        >>> formula = "childHeight ~ father + mother + gender"
        >>> model = TruncatedOLS.from_formula(formula, tall, left=64)
        >>> print(model.fit("stls", cov_type="none").params["father"].round(3))
        0.44
        """
        return self._run_fit(
            FitRequest(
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
            ),
            unknown,
        )
