"""The results' likelihood-ratio and specification tests."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd
from scipy import stats

from truncmodels.estimators.methods import METHODS
from truncmodels.exceptions import CovarianceWarning, warn
from truncmodels.postestimation import hypotheses
from truncmodels.postestimation.diagnostics import Test, further_truncation, moment_tests
from truncmodels.results import frames
from truncmodels.results.core import ResultsCore


class LikelihoodTests(ResultsCore):
    """The methods of the results that test the model."""

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """The likelihood-ratio test of a nested fit on the same rows and set.

        Parameters
        ----------
        restricted : results
            The fit with fewer parameters.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.

        See Also
        --------
        wald_test : Also valid with clusters and sampling weights.
        """
        other = getattr(restricted, "_results", restricted)
        if not isinstance(other, LikelihoodTests):
            raise TypeError("restricted must be the results of a truncmodels fit.")
        fits = self._fit, other._fit
        reason = hypotheses.why_not_nested(
            *(r._likelihood("compare_lr_test") for r in (self, other))
        )
        if not all(fit.converged and METHODS[fit.method].maximizes for fit in fits):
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
        return statistic, float(stats.chi2.sf(statistic, df)), df

    @property
    def _testable(self) -> bool:
        """Whether there is a fitted likelihood whose tests have not been stored."""
        fit = self._fit
        return fit.tests is None and fit.converged and fit.llf is not None

    @cached_property
    def _moment_tests(self) -> tuple[Test, ...]:
        if not self._testable:
            return self._fit.tests or ()
        return tuple(moment_tests(*self._response_model("diagnostics")))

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
        if not self._fit.converged:
            raise ValueError("The fit did not converge, so there is nothing to test.")
        return frames.diagnostics(self._all_tests(), self._spec.errors.dist)
