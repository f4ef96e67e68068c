"""The results of a truncated regression."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels.covariance.parallel import single_blas_thread
from truncmodels.covariance.resampling import stream
from truncmodels.estimators.base import Problem
from truncmodels.estimators.methods import METHODS
from truncmodels.estimators.robust.posterior import trusts_normal
from truncmodels.likelihood.support import SetSearch
from truncmodels.persistence import saving
from truncmodels.postestimation.comparison import Coefficients
from truncmodels.postestimation.sensitivity import at_each_share, default_shares
from truncmodels.report.progress import Progress
from truncmodels.results import recommended
from truncmodels.results.base import RegressionResults
from truncmodels.results.limits import limits_frame
from truncmodels.results.sensitivity import OwnFit, Sensitivity
from truncmodels.results.wrapper import ResultsWrapper


class TruncatedOLSResults(RegressionResults):
    """The results of ``TruncatedOLS.fit``, with the methods of ``RegressionResults``.

    Attributes
    ----------
    params : Series or ndarray
        The coefficients, then ``sigma`` unless it is given (or ``log_sigma:<term>``),
        then the errors' estimated shape: ``df``, or ``skew`` and ``tail_weight``. A method
        that has no likelihood gives the coefficients alone.
    bse : Series or ndarray
        The standard errors. Those of a robust fit include doubt that cannot change a slope's
        sign, so its ``tvalues`` are larger than ``params / bse``.
    survival_set : SurvivalSet
        The set, as given or learned. A soft end stands at its midpoint. Per-row limits
        and moving ends are not part of its ``intervals``, and with ``survival_by`` it holds
        every group's.
    survival_probability : float
        The estimated share of the population that was observed, ``n / sum(1 / P_i)``.
        It cannot count rows whose regressors make survival all but impossible.

    See Also
    --------
    TruncatedOLS : The model.

    Examples
    --------
    >>> from truncmodels import TruncatedOLS, datasets
    >>> short = datasets.load_galton().query("childHeight <= 69")
    >>> res = TruncatedOLS.from_formula("childHeight ~ father + mother + gender", short).fit()
    >>> print(res.survival_set, round(res.survival_probability, 2))
    (-inf, 69.34] 0.84
    """

    @cached_property
    def _robust(self) -> Any:
        fit, definition = self._fit, self._definition
        if self._spec.data is None:
            robust = fit.recommended
            return robust and saving.assemble(definition.name, "wrapper", self._spec, robust)
        allowed = definition.advice(fit.method, fit.learned).allows("robust")
        if not (
            allowed and self._estimator.maximizes and self._objective.sample.support.truncates
        ):
            return None
        with single_blas_thread(), np.errstate(all="ignore"):
            if fit.converged and trusts_normal(self._normal_objective):
                return None
        if self._spec.survival_probability and not fit.converged:
            return None  # With a known share, the robust fit has the same estimates.
        robust = self.model._refit(self._state()[1], "robust", checked=False)
        return robust if recommended.differs(self, robust._results) else None

    @property
    def _about(self) -> dict[str, str]:
        method = "maximum likelihood" if self._estimator.maximizes else self.method
        if self._spec.population or self._spec.panel_groups:
            method = "known population" if self._spec.population else "pairs within groups"
        if not self._inference.is_symmetric:
            method += " (stars not from coef/se)"
        own = "by group" if self._spec.group_labels else str(self.survival_set)
        share = self.survival_probability
        return {
            "Method": method,
            "Survival set": "z in " * self._spec.errors.limits_on_z + own,
            "Share seen": f"{share:.2f}" if np.isfinite(share) else "",
        }

    def get_limits(self, exog: Any = None, **per_row: Any) -> pd.DataFrame:
        """The lower and upper limit of each row, whether it was given or learned.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, as for ``predict``. They need the regressors only if an end moves with
            one, and there is no ``limit_formula``. Default: the fitted rows.
        **per_row : str or array_like
            The new rows' ``exog_limit``, ``survival_by`` or ``offset``, if the model was given
            those as arrays.

        Returns
        -------
        DataFrame
            With the columns ``left`` and ``right``, in the response's own units. An open end
            is infinite, and a blurred one is at its midpoint. Gaps are not shown.

        See Also
        --------
        survival_table : The equation of a moving end, and its evidence.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> shorter = datasets.load_galton().query("childHeight <= father - 2")
        >>> formula = "childHeight ~ father + mother + gender"
        >>> res = TruncatedOLS.from_formula(formula, shorter, limit_formula="~ father").fit()
        >>> res.get_limits({"father": [66, 72]})["right"].round().tolist()
        [64.0, 70.0]
        """
        return limits_frame(self._definition, self._fit.learned, exog, per_row)

    def get_sensitivity(
        self, survival_probability: ArrayLike | None = None, *, progress: bool | str = "auto"
    ) -> Sensitivity:
        """Refit as if each of several shares of the population were known to be in the sample.

        At 1 nothing is missing, so normal errors give OLS. A conclusion that holds at every
        share that you find plausible does not rest on the assumed tail. The refits have this
        fit's rows, set, weights and clusters, and robust standard errors. After
        ``method="robust"`` their intervals add doubt about the unseen rows.

        Parameters
        ----------
        survival_probability : float or array_like, optional
            The shares. Default: from 1 down past this fit's own.
        progress : bool or "auto"
            Whether to show a progress bar; ``"auto"`` does after two seconds.

        Returns
        -------
        Sensitivity
            With ``summary_frame()`` and ``plot()``.

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> short = datasets.load_galton().query("childHeight <= 69")
        >>> res = TruncatedOLS.from_formula("childHeight ~ father + gender", short).fit()
        >>> res.get_sensitivity([1, 0.75]).params["father"].round(2).tolist()
        [0.29, 0.39]
        """
        self._definition.need("levels", "get_sensitivity")
        self._definition.need("errors", "get_sensitivity")
        if not self._objective.sample.support.truncates:
            raise ValueError(
                "No limit was given or found, so the fit does not say where any unseen rows "
                "would be. Give left= or right=, and fit again."
            )
        shares = default_shares(self.survival_probability if self.converged else np.nan)
        if survival_probability is not None:
            given = np.ravel(np.asarray(survival_probability, dtype=object)).tolist() or [None]
            shares = pd.unique(
                np.array([messages.share("survival_probability", s) for s in given])
            )
        method = "robust" if self._estimator.has_working_model else "newton"
        sample, fit = self._used.rows().sample, self._fit
        parameterization = (
            self._definition.parameterization().recentred(sample).with_log_sigma()
        )
        with Progress(progress) as bar, single_blas_thread():
            problem = Problem(
                sample, parameterization, SetSearch(), stream(0, 0, 0), progress=bar
            )
            fits = list(
                at_each_share(
                    problem, METHODS[method](method, {}), fit.learned, fit.groups, shares
                )
            )
        k = len(self._spec.names)
        own = OwnFit(
            self.survival_probability if self.converged else np.nan,
            self.survival_probability_interval,
            Coefficients(self.params[:k], self.bse[:k], self._inference),
        )
        return Sensitivity(shares, fits, self._spec.equations["location"], own, self._reference)


class TruncatedOLSResultsWrapper(ResultsWrapper, wraps=TruncatedOLSResults):
    pass
