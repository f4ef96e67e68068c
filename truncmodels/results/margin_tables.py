"""What ``get_margeff`` and ``get_margins`` return."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncmodels import messages, size
from truncmodels._typing import Array
from truncmodels.estimators.common_factor import CommonFactor
from truncmodels.report.layout import Table, number
from truncmodels.report.plots.estimates import plot_margins
from truncmodels.report.tables import estimates_table
from truncmodels.results.statsmodels_compat import Summary


class Spread(NamedTuple):
    """The covariance of some averages, from their ``gradient`` and that of the parameters."""

    gradient: Array
    cov: Array
    factor: CommonFactor

    def z(self, estimates: Array, errors: Array) -> Array:
        """The test of each being zero."""
        return self.factor.of(self.gradient).z(estimates, errors)

    def intervals(self, estimates: Array, errors: Array, dist: Any, alpha: float) -> Array:
        """The (estimates, 2) ends, from a quantile of ``dist``."""
        messages.check_alpha(alpha)
        return self.factor.of(self.gradient).interval(estimates, errors, dist.isf(alpha / 2))

    def errors(self) -> Array:
        """The standard errors, in memory that is linear in their number."""
        with np.errstate(all="ignore"):
            return np.sqrt(np.einsum("ij,ij->i", self.gradient @ self.cov, self.gradient))

    def matrix(self) -> Array:
        """The whole covariance."""
        size.check_margins(len(self.gradient), len(self.gradient))
        return self.gradient @ self.cov @ self.gradient.T


class Printed:
    """Shows its ``summary()`` when printed, and in a notebook."""

    summary: Any

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class MarginsResults(Printed):
    """Marginal effects with delta-method standard errors.

    Attributes
    ----------
    names : list of str
        The variable, or level of a factor, for each effect.
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
        As in statsmodels.
    """

    def __init__(
        self,
        names: list[str],
        effects: Array,
        spread: Spread,
        dist: Any,
        method: str,
        title: str,
        notes: list[str],
    ) -> None:
        self.names, self.margeff = names, effects
        self._spread, self._notes = spread, notes
        self._dist, self._title = dist, title
        self._heading = f"{method[:2]}/{method[2:]}"
        with np.errstate(all="ignore"):
            self.margeff_se = spread.errors()
            self.tvalues = spread.z(effects, self.margeff_se)
        self.pvalues = 2 * dist.sf(np.abs(self.tvalues))

    @cached_property
    def margeff_cov(self) -> Array:
        """The covariance of the effects."""
        return self._spread.matrix()

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals, as (effects, 2).

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower and upper end for each effect.
        """
        return self._spread.intervals(self.margeff, self.margeff_se, self._dist, alpha)

    def _columns(self, alpha: float) -> tuple[Array, Array, Array, Array, Array]:
        return (self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per effect.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The effect, its standard error, test and interval.
        """
        columns = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        values = np.column_stack(self._columns(alpha))
        return pd.DataFrame(values, self.names, [self._heading, *columns])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The same, to print.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            A table to print or export.
        """
        table = estimates_table(
            self.names,
            self._columns(alpha),
            alpha=alpha,
            use_t=self._dist.dist.name == "t",
            heading=self._heading,
            title=self._title,
        )
        return Summary([table], self._notes)


class PredictiveMargins(Printed):
    """Average predictions with delta-method standard errors.

    Attributes
    ----------
    margins, margins_se, margins_cov : ndarray
        The averages, their standard errors and their covariance.
    index : pandas Index
        The values of ``at`` and then of ``by`` that each one is for.
    """

    def __init__(
        self, index: pd.Index, margins: Array, spread: Spread, dist: Any, what: str
    ) -> None:
        self.index, self.margins, self._spread = index, margins, spread
        self.margins_se = spread.errors()
        self._dist = dist
        self._what = what

    @cached_property
    def margins_cov(self) -> Array:
        """The covariance of the averages."""
        return self._spread.matrix()

    def _keys(self) -> list[tuple[Any, ...]]:
        return list(zip(*map(self.index.get_level_values, range(self.index.nlevels))))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower and upper end for each margin.
        """
        return self._spread.intervals(self.margins, self.margins_se, self._dist, alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per margin.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The ``margin``, its ``std_err``, and the ``lower`` and ``upper`` end of its
            interval.
        """
        values = np.column_stack([self.margins, self.margins_se, self.conf_int(alpha)])
        return pd.DataFrame(values, self.index, ["margin", "std_err", "lower", "upper"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The same, to print.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            A table to print or export.
        """
        labels = [", ".join(map(str, key)) for key in self._keys()]
        values = self.summary_frame(alpha).to_numpy()
        rows = [[label, *(number(v, 4) for v in row)] for label, row in zip(labels, values)]
        heading = ", ".join(str(name or "") for name in self.index.names)
        header = [heading, "margin", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return Summary([Table(rows, header, f"Averages of {self._what}")], [])

    def plot(self, ax: Any = None, alpha: float = 0.05) -> Any:
        """Draw the margins along the first variable, with a line for each value of the others.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        first, *others = (str(name or "") for name in self.index.names)
        keys = self._keys()
        series = [", ".join(f"{n} = {v}" for n, v in zip(others, key[1:])) for key in keys]
        table = np.column_stack([self.margins, self.conf_int(alpha)])
        return plot_margins([key[0] for key in keys], series, table, first, self._what, ax)
