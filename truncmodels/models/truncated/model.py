"""Linear regression on a truncated sample."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from truncmodels._typing import PerRow, Seed
from truncmodels.data.options import Options, Truncation
from truncmodels.estimators.optimisers.newton import MAX_ITERATIONS
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.models.base import RegressionModel
from truncmodels.models.fit_options import FitRequest
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.models.truncated.fixed_effects import FixedEffectsDefinition
from truncmodels.models.truncated.known_share import KnownShareDefinition
from truncmodels.models.truncated.results import TruncatedOLSResultsWrapper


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
        What to look for. Default: all three if no limit or set is given, else none.
    max_intervals : int, optional
        An upper bound on the number of intervals in a learned set.
    rounding : "auto", float or None
        The step the response is recorded in. ``"auto"`` detects it for learning and
        leaves known limits as typed; a number also moves known limits to the edge of
        the last recorded cell; None treats the values as exact. With ``np.log(days)``
        as the response, it may be the step of ``days``.
    sigma : float or array_like or str, optional
        The error scale if it is known, such as each study's standard error.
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

    See Also
    --------
    TruncatedOLSResults : What ``fit`` returns.
    Tobit : For rows that are censored, and not absent.
    SurvivalSet : A union of intervals.

    References
    ----------
    Kouridakis, Mehrotra, Kalavasis and Caramanis, "Linear Regression with Unknown
    Truncation Beyond Gaussian Features".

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
    _variants = (FixedEffectsDefinition, KnownShareDefinition)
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
        **unknown: Any,
    ) -> None:
        self._check_options(unknown)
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
            learns_by_default=True,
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
        ).with_limit(limit_formula, exog_limit)
        if survival_probability is not None:
            options = KnownShareDefinition.options(options, survival_probability, absorb)
            self._build(endog, exog, options, KnownShareDefinition)
        elif absorb is None:
            self._build(endog, exog, options)
        else:
            self._build(
                endog,
                exog,
                FixedEffectsDefinition.options(options, absorb),
                FixedEffectsDefinition,
            )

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
            statsmodels' optimisers, such as ``"bfgs"``, all mean ``"newton"``.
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
            For ``"paper"``: ``n_gaps``, ``radius``, ``kappa``, ``steps``, ``runs``,
            ``batch_size`` and ``accuracy``. For ``"qme"``: the threshold ``c``, by default
            the normal fit's sigma. For ``"lt"``: ``lower`` (the same) and ``upper`` (twice it).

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
