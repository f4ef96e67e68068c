"""The results of a model that has several methods to compare."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels.likelihood.sample import Sample
from truncmodels.postestimation.comparison import Coefficients
from truncmodels.report.plots.estimates import plot_methods
from truncmodels.report.progress import with_progress
from truncmodels.results.base import RegressionResults
from truncmodels.results.sensitivity import terms_to_draw


class ComparableResults(RegressionResults):
    """Adds ``compare_methods`` and ``plot_methods``."""

    def _under_each_method(self, sample: Sample) -> Iterator[tuple[str, Coefficients]]:
        """Each method's name, and its fit of the rows that this one used."""
        raise NotImplementedError

    @cached_property
    def _methods(self) -> list[tuple[str, Coefficients]]:
        self._definition.need("comparison", "A comparison of methods")
        methods = self._under_each_method(self._used.rows().sample)
        return list(with_progress(methods, "comparing methods"))

    def compare_methods(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each coefficient under OLS, each error distribution, and the methods that need none.

        All use this fit's rows, limits, weights and clusters, a constant sigma and
        robust standard errors. ``clad`` is at the median, unless this fit is at another
        quantile. A conclusion that holds under all of them does not rest on an assumption
        about the errors.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed by ``term`` and ``method``, with the ``coef``, its ``std_err``, and the
            ``lower`` and ``upper`` ends of its interval. A method that has no estimate gives
            NaN. One that cannot take the model's limits is left out, as the trimmed ones are
            if the set has gaps.

        See Also
        --------
        plot_methods : The same as a picture.
        """
        messages.check_alpha(alpha)
        methods, fits = zip(*self._methods)
        values = np.hstack([fit.table(self._reference.isf(alpha / 2)) for fit in fits])
        terms = pd.CategoricalIndex(self._spec.names, self._spec.names)
        index = pd.MultiIndex.from_product([terms, methods], names=["term", "method"])
        return pd.DataFrame(values.reshape(-1, 4), index, ["coef", "std_err", "lower", "upper"])

    def plot_methods(
        self, terms: list[str] | None = None, alpha: float = 0.05, fig: Any = None
    ) -> Any:
        """Draw ``compare_methods()``, with a panel for each coefficient.

        Parameters
        ----------
        terms : list of str, optional
            The coefficients to draw. Default: the first twelve but the intercept.
        alpha : float
            One minus the confidence level.
        fig : matplotlib Figure, optional
            Where to draw. Default: a new one.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        terms = terms_to_draw(self._spec.equations["location"], terms)
        table = self.compare_methods(alpha)[["coef", "lower", "upper"]]
        panels = {term: table.loc[term].to_numpy() for term in terms}
        return plot_methods([method for method, _ in self._methods], panels, fig)
