"""The public classes of Heckman's model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels._typing import Array, PerRow, Seed
from truncmodels.data.options import EquationOption, Options, Truncation
from truncmodels.estimators.optimisers.newton import MAX_ITERATIONS
from truncmodels.likelihood.probit import SELECT
from truncmodels.models.base import RegressionModel
from truncmodels.models.fit_options import FitRequest
from truncmodels.models.heckman.definition import HeckmanDefinition
from truncmodels.models.heckman.likelihood import SelectionLikelihood
from truncmodels.results.base import RegressionResults
from truncmodels.results.wrapper import ResultsWrapper


class HeckmanResults(RegressionResults):
    """The results of ``Heckman.fit``, with the methods of ``RegressionResults``.

    ``params`` holds the probit's ``select:<term>``, the regressors, ``lambda`` after two steps,
    ``sigma`` and ``rho``. ``nobs`` counts all the rows, selected or not.

    Predictions and margins take ``which="linear"`` for the population mean, ``"mean"`` for
    the mean given selection, ``"prob"`` for the chance of selection, and ``"mills"`` for the
    inverse Mills ratio. They are for all the rows that have the regressors needed, and
    residuals are for the selected rows.

    See Also
    --------
    Heckman : The model.

    Examples
    --------
    >>> from truncmodels import Heckman, datasets
    >>> mroz, select = datasets.load_mroz(), "inlf ~ educ + kidslt6"
    >>> res = Heckman.from_formula("lwage ~ educ", mroz, select_formula=select).fit()
    >>> res.predict(which="mills")[:2].round(2).tolist()
    [0.95, 0.65]
    """


class HeckmanResultsWrapper(ResultsWrapper, wraps=HeckmanResults):
    pass


class Heckman(RegressionModel):
    """Linear regression in which the response is seen only in the selected rows.

    The response is ``x'beta + offset + sigma * u``, and a row is selected if
    ``z'gamma + v > 0``. The errors u and v are standard normal with correlation ``rho``.
    The regressors z are needed in every row, and x only in the selected ones. If ``rho`` runs
    to 1 or -1, maximum likelihood gives no standard errors. Two steps set it to that bound, and
    ``sigma`` to the size of ``lambda``.

    An option that has a value for each row takes an array, a Series, or a column's name.

    Parameters
    ----------
    endog : array_like
        The response. It may be missing or text, and is ignored, where a row is not selected.
        A selected row without one is dropped.
    exog : array_like
        The regressors of the outcome. No constant is added.
    select_formula : str, optional
        The selection equation, as in ``"inlf ~ educ + kidslt6"``. With no left side, a row is
        selected if its response is present. Default: the regressors of the outcome.
    exog_select : array_like, optional
        The regressors of the selection, as a matrix.
    selected : array_like or str, optional
        Whether each row is selected, in place of a left side. Either may be a flag, or any two
        codes, of which the selected one is that whose rows have responses. A left side may also
        be a condition on the response, such as ``I(wage > 0)``.
    freq_weights : array_like or str, optional
        How many identical observations each row stands for.
    sample_weights : array_like or str, optional
        Inverse sampling probabilities. They allow only robust covariances.
    offset : array_like or str, optional
        Added to the outcome's linear prediction with a coefficient of one.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    dist : {"normal", "lognormal"}
        With ``"lognormal"`` the model is for the log of a positive response. The likelihood is
        in the response's own units, so ``compare_lr_test`` takes a lognormal ``Hurdle``.

    See Also
    --------
    Hurdle : For zeros that are the response itself, and not a missing one.
    TruncatedOLS : For when the other rows are absent altogether.

    References
    ----------
    Heckman (1979), "Sample selection bias as a specification error", Econometrica 47(1).

    Examples
    --------
    >>> from truncmodels import Heckman, datasets
    >>> select = "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    >>> formula, mroz = "lwage ~ educ + exper + expersq", datasets.load_mroz()
    >>> res = Heckman.from_formula(formula, mroz, select_formula=select).fit("twostep")
    >>> res.params[["educ", "lambda"]].round(3).tolist()
    [0.109, 0.032]
    """

    _definition_class = HeckmanDefinition
    _wrapper_class = HeckmanResultsWrapper

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        select_formula: str | None = None,
        exog_select: ArrayLike | None = None,
        selected: PerRow | None = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: PerRow | None = None,
        dist: str = "normal",
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        self._check_options(unknown)
        messages.check_choice("dist", dist, ("normal", "lognormal"))
        options = Options.parse(
            Truncation(),
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            offset=offset,
            missing=missing,
            dist=dist,
        )
        options = replace(options, spares_junk=True)
        probit = EquationOption(
            "the selection", select_formula, exog_select, takes_response=True
        )
        self._build(
            endog, exog, options.with_equation(SELECT, probit).with_labels(selected=selected)
        )

    def _best_at(self, given: Mapping[str, float]) -> Array:
        """The ``params`` that are best for a given rho."""
        if list(given) != ["rho"] or not -1 < given["rho"] < 1:
            raise ValueError(
                "As a dict, start_params must be like {'rho': 0.2}, within -1 and 1."
            )
        own = self._parameterization
        at = SelectionLikelihood(self._spec.rows().sample, own).best_at(given["rho"])
        return own.to_params(at)[self._layout.order]

    def fit(
        self,
        method: str = "newton",
        *,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        seed: Seed = 0,
        n_jobs: int = 1,
        progress: bool | str = "auto",
        start_params: ArrayLike | Mapping[str, float] | None = None,
        maxiter: int = MAX_ITERATIONS,
        disp: bool = False,
        use_t: bool | None = None,
        **unknown: Any,
    ) -> HeckmanResultsWrapper:
        """Estimate both equations and find standard errors.

        Parameters
        ----------
        method : {"newton", "psgd", "twostep"}
            The first two maximise the likelihood, and reach the same maximum. ``"twostep"`` is
            Heckman's probit followed by least squares.
        cov_type : str, optional
            Any that ``TruncatedOLS.fit`` takes. Default: ``"nonrobust"``, the observed
            information, or for two steps their corrected covariance. With ``sample_weights``,
            ``"HC1"``.
        start_params : array_like or dict, optional
            Where the search starts, in place of its own search for the highest maximum.
            ``{"rho": 0.2}`` starts from the other parameters that are best for that rho.
        cov_kwds : dict, optional
            The covariance's options, such as ``groups`` and ``reps``. See ``TruncatedOLS.fit``.
        seed : int or Generator
            Source of all random numbers.
        n_jobs : int
            Workers for the bootstrap or the jackknife; -1 for all.
        progress : bool or "auto"
            Whether to show a progress bar; ``"auto"`` does after two seconds.
        maxiter : int
            The most Newton steps.
        disp : bool
            Whether to print the outcome.
        use_t : bool, optional
            Whether tests use the t distribution. By default they do only when clusters are
            resampled.

        Returns
        -------
        HeckmanResults
            Wrapped, so that it gives pandas objects for pandas input.
        """
        if isinstance(start_params, Mapping):
            start_params = self._best_at(start_params)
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
            ),
            unknown,
        )
