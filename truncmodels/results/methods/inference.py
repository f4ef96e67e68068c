"""Intervals, tests of hypotheses and specification tests."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.covariance.influence import acceleration, cluster_count, of_rows
from truncmodels.covariance.matrix import bootstrap_interval
from truncmodels.estimators.maximum_likelihood import LikelihoodRefitter
from truncmodels.exceptions import CovarianceWarning, warn
from truncmodels.likelihood.derivatives import Derivatives
from truncmodels.postestimation import hypotheses
from truncmodels.postestimation.diagnostics import Test, further_truncation, moment_tests
from truncmodels.results import frames, wald
from truncmodels.results.core import ResultsCore


class InferenceMethods(ResultsCore):
    """Part of ``RegressionResults``."""

    @property
    def tvalues(self) -> Array:
        """The test of each parameter being zero: ``params / bse``, except for a robust fit."""
        return self._factor.z(self.params, self.bse)

    @property
    def bootstrap_params(self) -> Any:
        """A row per replicate, NaN if it gave no estimate; None without a bootstrap."""
        draws, spec = self._fit.covariance.draws, self._spec
        if draws is None:
            return None
        draws = draws[:, self._layout.order]
        return pd.DataFrame(draws, columns=self._layout.shown) if spec.labelled else draws

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> Array:
        """Confidence intervals for the parameters. A correlation's stays within -1 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile", "bca"}
            The last two are read from the bootstrap replicates. For a robust fit all are
            lopsided, since doubt about how much the slopes were flattened cannot reach zero.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper end for each parameter.
        """
        messages.check_alpha(alpha)
        messages.check_choice("method", method, ("wald", "percentile", "bca"))
        if method == "wald":
            ends = self._factor.interval(self.params, self.bse, self._reference.isf(alpha / 2))
        else:
            ends = self._bootstrap_interval(alpha, method)
        for j, position in enumerate(self._layout.order):
            parameter, rho = self._parameterization.ancillary.get(position), self.params[j]
            if parameter is not None and parameter.is_correlation:
                if method == "wald" and parameter.link == "atanh" and self.converged:
                    # As in Stata, it is symmetric in atanh(rho).
                    ends[j] = np.tanh(np.arctanh(rho) + (ends[j] - rho) / (1 - rho**2))
                ends[j] = ends[j].clip(-1, 1)
        return ends

    def _bootstrap_interval(self, alpha: float, method: str) -> Array:
        if self.bootstrap_params is None or self._fit.covariance.used_sandwich:
            raise ValueError(
                f"method={method!r} needs usable replicates from cov_type='bootstrap'."
            )
        skew = None
        if method == "bca":
            self._need_likelihood("A BCa interval")
            skew = self._acceleration
        return bootstrap_interval(np.asarray(self.bootstrap_params), self.params, alpha, skew)

    @cached_property
    def _acceleration(self) -> Array | None:
        fit = self._fit
        if fit.acceleration is not None or fit.covariance.draws is None:
            return fit.acceleration
        if fit.information_root is None:
            return None
        root = self._to_working @ fit.information_root
        refitter = LikelihoodRefitter(
            self._objective, self._working_params, np.linalg.inv(root @ root.T)
        )
        return acceleration(refitter, fit.groups)[self._layout.order]

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Any:
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type : str
            The kind of covariance. See ``TruncatedOLS.fit``.
        use_t : bool, optional
            Whether tests use the t distribution. A fit that uses it goes on doing so.
        **cov_kwds : dict
            What ``fit`` takes in ``cov_kwds``, such as ``groups``.

        Returns
        -------
        results
            New results; these are not changed.
        """
        if self.method == "paper" or self._estimator.keywords:
            raise ValueError(
                f"method={self.method!r} has settings of its own, so call fit again with them "
                f"and cov_type={cov_type!r}."
            )
        use_t = (self.use_t or None) if use_t is None else use_t
        return self.model.fit(self.method, cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t)

    def _term_columns(self) -> dict[str, slice]:
        return wald.term_columns(self._spec, self._layout.shown)

    def t_test(
        self, r_matrix: Any, cov_p: Array | None = None, use_t: bool | None = None
    ) -> Any:
        """A test of each linear constraint, such as ``"x1 = x2"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as text or as the R, or (R, q), of ``R params = q``.
        cov_p : ndarray, optional
            Another covariance to use.
        use_t : bool, optional
            Whether to use the t distribution. Default: as the fit does.

        Returns
        -------
        ContrastResults
            As in statsmodels.
        """
        return wald.each(self, self._factor, r_matrix, cov_p, use_t)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: list[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of levels of a categorical term, as statsmodels does.

        Parameters
        ----------
        term_name : str
            The term as written in the formula.
        method : str or list of str
            The correction for multiple tests, as in ``multipletests``.
        alpha : float
            The significance level.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        MultiCompResult
            With the tests in its ``result_frame``.
        """
        return wald.pairwise(
            self,
            self._spec.terms,
            self._term_columns(),
            term_name,
            method,
            alpha,
            factor_labels,
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Array | None = None,
        invcov: Array | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test of linear constraints, such as ``"x1 = 0, x2 = x3"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as text or as the R, or (R, q), of ``R params = q``.
        cov_p : ndarray, optional
            Another covariance to use.
        invcov : ndarray, optional
            The inverse covariance of the constraints.
        use_f : bool, optional
            Whether to give an F test. Default: if the fit uses t.
        df_constraints : int, optional
            Their number, if some are redundant.
        scalar : bool
            Whether the statistic is a number and not an array.

        Returns
        -------
        ContrastResults
            As in statsmodels.
        """
        return wald.test(
            self, self._factor, r_matrix, cov_p, invcov, use_f, df_constraints, scalar
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A Wald test of each term, those of log sigma included.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms with one column.
        extra_constraints : list of (name, constraint), optional
            More rows for the table.
        combine_terms : list of str, optional
            For each string, test together all terms whose name contains it.
        scalar : bool
            For statsmodels' signature; the table always holds numbers.

        Returns
        -------
        WaldTestResults
            With a row for each term in its ``table``.
        """
        return wald.by_term(
            self, self._term_columns(), skip_single, extra_constraints, combine_terms
        )

    def compare_lr_test(self, restricted: Any) -> hypotheses.LikelihoodRatio:
        """The likelihood-ratio test of a nested fit on the same rows and set.

        Parameters
        ----------
        restricted : results
            The fit with fewer parameters.

        Returns
        -------
        tuple
            The ``statistic``, its ``pvalue`` and its ``df``. It prints as a labelled line.

        See Also
        --------
        wald_test : Also valid with clusters and sampling weights.
        """
        other = getattr(restricted, "_results", restricted)
        if not isinstance(other, ResultsCore):
            raise TypeError("restricted must be the results of a truncmodels fit.")
        fits = self._fit, other._fit
        reason = hypotheses.why_not_nested(
            *(r._likelihood("compare_lr_test") for r in (self, other))
        )
        if not all(r.converged and r._estimator.maximizes for r in (self, other)):
            reason = "one of them did not converge to the maximum of its likelihood"
        if reason:
            raise ValueError(f"These fits cannot be compared: {reason}.")
        if any(fit.covariance.clusters for fit in fits):
            warn(
                "The likelihood-ratio test treats the rows as independent, so with clusters "
                "it rejects too often. Use wald_test, which allows for them.",
                CovarianceWarning,
            )
        statistic = max(2 * ((fits[0].llf or 0) - (fits[1].llf or 0)), 0.0)
        df = len(fits[0].params) - len(fits[1].params)
        pvalue = float(stats.chi2.sf(statistic, df))
        if any(p.adds_variance for p in {*self._definition.extra} - {*other._definition.extra}):
            # A variance of zero is on the boundary, so half of all samples do not use it.
            pvalue = (
                pvalue + (stats.chi2.sf(statistic, df - 1) if df > 1 else statistic == 0)
            ) / 2
        return hypotheses.LikelihoodRatio(statistic, float(pvalue), df)

    def compare_vuong_test(self, other: Any) -> hypotheses.Vuong:
        """Vuong's test of which of two models of the same responses is nearer the truth.

        It is for models that are not nested, such as Tobit and the lognormal hurdle. It does
        not say that either is right, and does not count their parameters. Clusters or groups
        that either fit has are allowed for.

        Parameters
        ----------
        other : results
            A fit of the same rows, by maximum likelihood.

        Returns
        -------
        tuple
            A standard normal ``statistic``, which is positive if this fit is the better, and
            its two-sided ``pvalue``. It prints as a labelled line.

        See Also
        --------
        compare_lr_test : For nested models.

        References
        ----------
        Vuong (1989), "Likelihood ratio tests for model selection and non-nested hypotheses",
        Econometrica 57(2).

        Examples
        --------
        >>> from truncmodels import Hurdle, datasets
        >>> mroz, formula = datasets.load_mroz(), "hours ~ educ + exper + age + kidslt6"
        >>> cragg = Hurdle.from_formula(formula, mroz).fit()
        >>> in_logs = Hurdle.from_formula(formula, mroz, dist="lognormal").fit()
        >>> statistic, pvalue = cragg.compare_vuong_test(in_logs)
        >>> statistic > 0, pvalue < 0.01
        (True, True)
        """
        pair = self, getattr(other, "_results", other)
        if not isinstance(pair[1], ResultsCore):
            raise TypeError("other must be the results of a truncmodels fit.")
        first, second = (r._likelihood("compare_vuong_test") for r in pair)
        reason = hypotheses.why_other_responses(first, second)
        if all(r._spec.labelled for r in pair) and not reason:
            own, others = (r._used.rows().index for r in pair)
            reason = "" if own.equals(others) else "their rows have different labels"
        if not all(r.converged and r._estimator.maximizes for r in pair):
            reason = "one of them did not converge to the maximum of its likelihood"
        if reason:
            raise ValueError(f"These fits cannot be compared: {reason}.")
        own, others = (Derivatives(r._objective, r._fit.params).loglikeobs() for r in pair)
        units = [
            u for r in pair for u in (r._fit.groups, r._objective.sample.panel) if u is not None
        ]
        statistic = hypotheses.vuong(
            own - others, first.sample, min(units, key=cluster_count, default=None)
        )
        return hypotheses.Vuong(statistic, float(2 * stats.norm.sf(abs(statistic))))

    @property
    def _testable(self) -> bool:
        """Whether there is a fitted likelihood whose tests have not been stored."""
        fit = self._fit
        independent = not self._spec.panel_groups
        return fit.tests is None and fit.converged and fit.llf is not None and independent

    @cached_property
    def _moment_tests(self) -> tuple[Test, ...]:
        if not self._testable:
            return self._fit.tests or ()
        objective, working_params, rows = self._definition.tested_part(
            self._objective, self._working_params
        )
        return tuple(moment_tests(objective, working_params, of_rows(self._fit.groups, rows)))

    def _all_tests(self) -> tuple[Test, ...]:
        if not self._testable:
            return self._fit.tests or ()
        further = further_truncation(self._objective, self._working_params, self._spec.search)
        return (*self._moment_tests, *further)

    def diagnostics(self) -> pd.DataFrame:
        """Specification tests that are valid under truncation.

        Returns
        -------
        DataFrame
            A row each for the error distribution, constant variance, functional form
            and, if the set was given, truncation beyond it: the ``statistic``, ``df``,
            ``pvalue``, a ``reading`` at the 5% level, and what to ``try_next``.

        See Also
        --------
        plot_diagnostics : The same questions as pictures.

        References
        ----------
        Newey (1985), "Maximum likelihood specification testing and conditional moment
        tests", Econometrica 53(5).

        Examples
        --------
        >>> from truncmodels import TruncatedOLS, datasets
        >>> workers = datasets.load_mroz().query("hours > 0")
        >>> model = TruncatedOLS.from_formula("hours ~ educ + age", workers, left=0)
        >>> res = model.fit(cov_type="nonrobust")
        >>> res.diagnostics().index.tolist()
        ['normality', 'constant variance', 'functional form', 'further truncation']
        """
        self._need_likelihood("diagnostics")
        self._definition.need("independent rows", "diagnostics")
        if not self._fit.converged:
            raise ValueError("The fit did not converge, so there is nothing to test.")
        advice = self._definition.advice(self.method, self._fit.learned).sentence
        return frames.diagnostics(self._all_tests(), self._spec.errors.dist, advice)
