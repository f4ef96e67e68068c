"""Marginal effects, margins and functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from truncmodels import messages
from truncmodels.postestimation.delta import Derived
from truncmodels.results import margins
from truncmodels.results.core import ResultsCore
from truncmodels.results.estimates import Estimates, Source
from truncmodels.results.functions import of_params
from truncmodels.results.prediction import Asked
from truncmodels.results.summary import about_the_mean


class EffectMethods(ResultsCore):
    """Part of ``RegressionResults``."""

    @property
    def _source(self) -> Source:
        return Source(
            self._definition.name,
            self._spec.response_name,
            self.nobs,
            self.cov_type,
            self._fit.covariance.clusters,
            self._reference,
        )

    def _averages(
        self, asked: Asked, by: Any, limits: Mapping[str, Any], notes: list[str]
    ) -> margins.Averages:
        definition, learned = self._definition, self._fit.learned
        asked = margins.with_limits(asked, definition, limits)
        predictor = self._predictor(asked)
        sample = margins.as_asked(asked, self._objective.sample, self._spec, learned)
        notes = [*notes, *definition.about_predictions(), *margins.about_limits(asked)]
        if asked.which in ("mean", "mean_uncensored") and not asked.smearing:
            notes = [*notes, *about_the_mean(definition, self._distant_means)]
        groups = margins.group_labels(self._spec.rows(), by, learned)
        return margins.Averages(self._used, sample, predictor, groups, self._source, notes)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool = True,
        count: bool = False,
        *,
        variables: str | Sequence[str] | None = None,
        by: Any = None,
        which: str = "linear",
        q: float | None = None,
        between: Any = None,
        exponentiate: bool = False,
        smearing: bool = False,
        **limits: Any,
    ) -> Estimates:
        """The effect of each variable on a prediction, through every term it is in.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average the effects over the rows, or take them at one row with these
            values; categories then keep their shares. ``"all"`` gives each row's own effects.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity or semi-elasticity.
        atexog : dict, optional
            Values for some variables, by name or by position in ``exog``. Lists give effects
            at each combination.
        dummy : bool
            Whether 0/1 variables get a discrete change. Categories always do.
        count : bool
            Whether a variable whose values are all 0, 1, 2, ... gets half the change from one
            less to one more, as in statsmodels, in place of a derivative.
        variables : str or list of str, optional
            The variables whose effects are wanted. Default: all.
        by : str or list of str or array_like, optional
            Give the effects within each of these groups, over that group's own rows or at its
            own means.
        which : str
            What is predicted, such as ``"linear"``, ``"mean"`` or ``"prob"``. See ``predict``.
        q : float, optional
            The level of a ``"quantile"``.
        between : (lower, upper), optional
            A range of the population's response. See ``predict``.
        exponentiate : bool
            Whether to undo a log that the formula takes of the response.
        smearing : bool
            Whether to use Duan's mean, for a ``Hurdle`` in logs.
        **limits : float, str or array_like
            Other limits than the fitted ones, such as ``left=0``. See ``predict``.

        Returns
        -------
        Estimates
            To print, test, contrast, plot or put in a table.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> res = model.fit(cov_type="nonrobust")
        >>> res.get_margeff(which="mean").margeff.round(1).tolist()
        [-21.1, 5.2]
        """
        messages.check_choice("method", method, margins.FORMS)
        if method.startswith("ey"):
            self._definition.need("levels", f"method={method!r}")
        notes = []
        if (which, method) == ("linear", "dydx") and not exponentiate:
            notes = self._definition.about_coefficients(self._fit)
        asked = Asked(which, q, between, exponentiate, smearing)
        return self._averages(asked, by, limits, notes).effects(
            at=at,
            method=method,
            atexog=margins.by_name("atexog", atexog, self._spec, self.model.data.xnames),
            dummy=dummy,
            count=count,
            variables=variables,
        )

    def get_margins(
        self,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        which: str = "linear",
        *,
        q: float | None = None,
        between: Any = None,
        exponentiate: bool = False,
        smearing: bool = False,
        **limits: Any,
    ) -> Estimates:
        """Average predictions with standard errors, like Stata's ``margins``.

        Parameters
        ----------
        by : str or list of str or array_like, optional
            Average within each of these groups, over that group's own rows.
        at : dict, optional
            Set variables to these values in every row first. Lists give a margin for each
            combination, as in ``{"age": [30, 40]}``.
        which : str
            What is predicted, such as ``"linear"``, ``"mean"`` or ``"prob"``. See ``predict``.
        q : float, optional
            The level of a ``"quantile"``.
        between : (lower, upper), optional
            A range of the population's response. See ``predict``.
        exponentiate : bool
            Whether to undo a log that the formula takes of the response.
        smearing : bool
            Whether to use Duan's mean, for a ``Hurdle`` in logs.
        **limits : float, str or array_like
            Other limits than the fitted ones, such as ``left=0``. See ``predict``.

        Returns
        -------
        Estimates
            To print, test, contrast, plot or put in a table.

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> mroz = datasets.load_mroz()
        >>> res = Tobit.from_formula("hours ~ educ + kidslt6", mroz, left=0).fit()
        >>> res.get_margins(at={"kidslt6": [0, 1]}, which="prob").margins.round(2).tolist()
        [0.65, 0.4]
        """
        self._definition.need("levels", "get_margins")
        asked = Asked(which, q, between, exponentiate, smearing)
        at = margins.by_name("at", at, self._spec, self.model.data.xnames)
        return self._averages(asked, by, limits, []).margins(at)

    def delta_method(self, func: Callable[[pd.Series], Any]) -> Estimates:
        """Any smooth function of the parameters with its standard error, like ``nlcom``.

        Parameters
        ----------
        func : callable
            Takes ``params`` as a Series. Returns a number, an array, a Series or a dict; the
            last two name the results.

        Returns
        -------
        Estimates
            To print, test, plot or put in a table.

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> mroz = datasets.load_mroz()
        >>> res = Tobit.from_formula("hours ~ exper + expersq", mroz, left=0).fit()
        >>> peak = res.delta_method(lambda b: {"peak": -b["exper"] / (2 * b["expersq"])})
        >>> print(peak.params["peak"].round(1), peak.bse["peak"].round(1))
        26.8 2.4
        """
        order = self._layout.order
        params = Derived(
            self._fit.params[order], self._fit.covariance.root[order], self._factor
        )
        return of_params(func, params, self._layout.shown, self._source)
