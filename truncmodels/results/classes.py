"""The results class of each model, and its wrapper."""

from __future__ import annotations

from truncmodels.results.comparisons import MethodComparisons
from truncmodels.results.results import RegressionResults
from truncmodels.results.wrapper import ResultsWrapper


class TruncatedOLSResults(MethodComparisons, RegressionResults):
    """The results of ``TruncatedOLS.fit``.

    Parameters
    ----------
    model, spec, fit
        Supplied by ``fit``; results are not made by hand.

    Attributes
    ----------
    params : Series or ndarray
        The coefficients, then ``sigma`` unless it is given (or ``log_sigma:<term>``),
        then the errors' estimated shape: ``df``, or ``skew`` and ``tail_weight``. A method
        that has no likelihood gives the coefficients alone.
    bse, tvalues, pvalues, nobs, df_model, df_resid
        As in statsmodels.
    survival_set : SurvivalSet
        The set, as given or learned. A soft end stands at its midpoint. Per-row limits
        are not part of its ``intervals``, and with ``survival_by`` it holds every group's.
    survival_probability : float
        The estimated share of the population that was observed, ``n / sum(1 / P_i)``.
        It cannot count rows whose regressors make survival all but impossible.
    converged : bool
        Whether ``params`` are estimates. If not, the standard errors are NaN.
    wald_chi2 : float
        The joint test that all coefficients but the constant are zero.

    See Also
    --------
    TruncatedOLS : The model.

    Examples
    --------
    >>> from truncmodels import TruncatedOLS, datasets
    >>> short = datasets.load_galton().query("childHeight <= 69")
    >>> res = TruncatedOLS.from_formula("childHeight ~ father + mother + gender", short).fit()
    >>> print(res.survival_set, round(res.survival_probability, 2))
    (-inf, 69.10] 0.77
    """


class TobitResults(RegressionResults):
    """The results of ``Tobit.fit``, with the methods of ``TruncatedOLSResults``.

    The coefficients are effects on the latent response, before it is censored.

    Parameters
    ----------
    model, spec, fit
        Supplied by ``fit``; results are not made by hand.

    See Also
    --------
    Tobit : The model.
    """


class IntervalRegressionResults(RegressionResults):
    """The results of ``IntervalRegression.fit``, with the methods of ``TruncatedOLSResults``.

    ``resid`` is measured from the middle of each interval, or from its one finite end.

    Parameters
    ----------
    model, spec, fit
        Supplied by ``fit``; results are not made by hand.

    See Also
    --------
    IntervalRegression : The model.
    """


class HurdleResults(RegressionResults):
    """The results of ``Hurdle.fit``, with the methods of ``TruncatedOLSResults``.

    The probit's parameters come first. The joint Wald test, the diagnostics and
    ``resid_quantile`` are those of the second part.

    Parameters
    ----------
    model, spec, fit
        Supplied by ``fit``; results are not made by hand.

    See Also
    --------
    Hurdle : The model.
    """


class TruncatedOLSResultsWrapper(ResultsWrapper, wraps=TruncatedOLSResults):
    pass


class TobitResultsWrapper(ResultsWrapper, wraps=TobitResults):
    pass


class IntervalRegressionResultsWrapper(ResultsWrapper, wraps=IntervalRegressionResults):
    pass


class HurdleResultsWrapper(ResultsWrapper, wraps=HurdleResults):
    pass
