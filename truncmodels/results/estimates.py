"""What ``get_margeff``, ``get_margins`` and ``delta_method`` return."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from truncmodels import messages, size
from truncmodels._typing import Array
from truncmodels.notes import Note
from truncmodels.postestimation.delta import Derived
from truncmodels.report.layout import Table, number
from truncmodels.report.plots.estimates import plot_margins
from truncmodels.report.tables import estimates_table
from truncmodels.results import wald
from truncmodels.results.levels import Labels
from truncmodels.results.statsmodels_compat import Summary

#: The heading of average predictions. Whether they are zero is of no interest.
MARGIN = "margin"
# With more rows than this, printing shows only the first and last ones, as pandas does.
_MOST_PRINTED = 500


class Source(NamedTuple):
    """The fit that some estimates come from.

    ``reference`` is the distribution of an estimate's error over its standard error.
    ``absorbed`` names the grouping of any fixed effects, and ``labels`` describe the variables.
    ``about`` has the further rows of a table for a paper, by their labels.
    """

    model: str
    response: str
    nobs: float
    cov_type: str
    clusters: int
    reference: Any
    absorbed: str = ""
    fixed_effects: int = 0
    labels: Mapping[str, str] = {}
    about: Mapping[str, str] = {}

    def lines(self) -> dict[str, Callable[[Any], str]]:
        """Those that ``summary_col`` puts under a column."""
        lines = {"Model": lambda own: own._source.model, "N": lambda own: f"{own.nobs:.0f}"}
        if self.absorbed:
            lines["Fixed effects"] = lambda own: own._source.absorbed
        return lines | {label: partial(_about, label) for label in self.about}


def _about(label: str, shown: Any) -> str:
    return shown._source.about.get(label, "")


class Caption(NamedTuple):
    """The ``heading`` of their column, the ``title`` of their table, and a plot's ``axis``."""

    heading: str
    title: str
    axis: str
    notes: tuple[Note | str, ...] = ()


class Estimates:
    """Effects, average predictions or functions of the parameters, with their covariance.

    The standard errors are from the delta method. ``summary_col``, stargazer and maketables
    take this object as they take a fit.

    Attributes
    ----------
    params, bse : Series
        The estimates and their standard errors, by name.
    names : list of str
        Those names, which ``t_test`` and ``wald_test`` understand.
    tvalues, pvalues : ndarray
        The test of each estimate being zero.
    margeff, margeff_se, margeff_cov : ndarray
        The estimates, their errors and their covariance, under statsmodels' names. With
        ``at="all"``, the first two have a row for each row of the data.
    margins, margins_se, margins_cov : ndarray
        The same three again.
    index : pandas Index
        For average predictions, the values of ``at`` and then of ``by`` that each one is for.
        Otherwise, the names.
    nobs : float
        The number of observations in the fit.
    """

    def __init__(
        self, derived: Derived, labels: Labels, caption: Caption, source: Source
    ) -> None:
        self._derived = derived
        self._labels = labels
        self._caption = caption
        self._source = source
        self.nobs = source.nobs
        self.cov_type = source.cov_type
        self.margeff = self.margins = derived.values.reshape(labels.shape)
        self.margeff_se = self.margins_se = derived.errors.reshape(labels.shape)

    @cached_property
    def names(self) -> list[str]:
        """The name of each estimate."""
        return self._labels.names()

    @cached_property
    def index(self) -> pd.Index:
        """The index of ``summary_frame()``."""
        if self._caption.heading == MARGIN:
            return self._labels.index()
        return pd.Index(self.names)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._derived.values, self.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self._derived.errors, self.names, copy=True)

    @property
    def tvalues(self) -> Array:
        """The statistic for each estimate being zero."""
        return self._derived.z.reshape(self._labels.shape)

    @property
    def pvalues(self) -> Array:
        """Its two-sided p-value."""
        return 2 * self._source.reference.sf(np.abs(self.tvalues))

    @cached_property
    def margeff_cov(self) -> Array:
        """The covariance of the estimates."""
        root = self._derived.root
        size.check_margins(len(root), len(root))
        return root @ root.T

    @property
    def margins_cov(self) -> Array:
        """The covariance of the estimates."""
        return self.margeff_cov

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates.

        Returns
        -------
        DataFrame
            With a row and a column for each estimate.
        """
        return pd.DataFrame(self.margeff_cov, self.names, self.names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            The lower and upper end for each estimate.
        """
        messages.check_alpha(alpha)
        return self._derived.interval(self._source.reference.isf(alpha / 2))

    def contrast(self, variable: str | None = None) -> Estimates:
        """Each level of ``by`` or ``at`` less the first, like Stata's ``margins r.group``.

        Parameters
        ----------
        variable : str, optional
            The variable whose levels are compared, at each level of any others. Default: the
            groups of ``by``, or if there are none, the values of ``at`` or ``atexog``.

        Returns
        -------
        Estimates
            The differences. Their ``wald_test()`` tests whether all the levels are equal, and
            a second ``contrast()`` gives differences of differences.

        Examples
        --------
        >>> from truncmodels import Tobit, datasets
        >>> res = Tobit.from_formula("hours ~ educ * city", datasets.load_mroz(), left=0).fit()
        >>> res.get_margeff(which="mean", variables="educ", by="city").contrast().names
        ['educ at city=1 vs 0']
        """
        labels, levels, firsts = self._labels.contrasted(variable)
        title = f"Differences in {self._caption.title[0].lower()}{self._caption.title[1:]}"
        notes = ("Each row is one level less the first.", *self._caption.notes)
        caption = Caption("contrast", title, f"difference in {self._caption.axis}", notes)
        return Estimates(self._derived.less(levels, firsts), labels, caption, self._source)

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """A test of each linear constraint, such as ``"educ = exper"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as text in the ``names``, or as the R, or (R, q), of
            ``R params = q``.

        Returns
        -------
        ContrastResults
            As in statsmodels. It uses the t distribution if the fit does.
        """
        matrix, values = wald.constraints(r_matrix, self.names)
        return wald.each_derived(self._derived.combined(matrix), values, self._degrees)

    def wald_test(self, r_matrix: Any = None) -> ContrastResults:
        """A joint test of linear constraints, such as ``"educ = 0, exper = 0"``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple, optional
            The constraints, as text in the ``names``, or as the R, or (R, q), of
            ``R params = q``. Default: that every estimate is zero.

        Returns
        -------
        ContrastResults
            As in statsmodels. It is an F test if the fit uses t. Constraints that follow from
            the others are not counted in its degrees of freedom.
        """
        derived, values = self._derived, np.zeros(len(self._derived.values))
        if r_matrix is not None:
            matrix, values = wald.constraints(r_matrix, self.names)
            derived = derived.combined(matrix)
        return wald.test_derived(derived, values, self._degrees, self._source.clusters)

    @property
    def _degrees(self) -> float | None:
        """Those of the t distribution; None for the normal."""
        return next(iter(self._source.reference.args), None)

    def _columns(self, alpha: float) -> tuple[Array, Array, Array, Array, Array]:
        derived = self._derived
        ends = self.conf_int(alpha)
        return derived.values, derived.errors, derived.z, np.ravel(self.pvalues), ends

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per estimate.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The estimate, its standard error, test and interval, under statsmodels' names.
            Average predictions have no test: their columns are ``margin``, ``std_err``,
            ``lower`` and ``upper``.
        """
        heading, values = self._caption.heading, np.column_stack(self._columns(alpha))
        if heading == MARGIN:
            columns = [MARGIN, "std_err", "lower", "upper"]
            return pd.DataFrame(values[:, [0, 1, 4, 5]], self.index, columns)
        columns = [heading, "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        return pd.DataFrame(values, self.index, columns)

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
        heading, title, _, notes = self._caption
        if heading != MARGIN:
            table = estimates_table(
                self.names,
                self._columns(alpha),
                alpha=alpha,
                use_t=self._degrees is not None,
                untested=set(np.flatnonzero(self._untested).tolist()),
                heading=heading,
                title=title,
            )
            return Summary([table], list(notes))
        frame = self.summary_frame(alpha)
        rows = [
            [", ".join(map(str, key)) or "all", *(number(value, 4) for value in row)]
            for key, row in zip(self._labels.keys(), frame.to_numpy())
        ]
        variables = ", ".join(variable.name for variable in self._labels.variables)
        header = [variables, MARGIN, "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return Summary([Table(rows, header, title)], list(notes))

    def plot(self, ax: Any = None, alpha: float = 0.05) -> Any:
        """Draw the estimates with their intervals, like Stata's ``marginsplot``.

        They are drawn along the first variable of ``at`` or ``by``, with a line for each
        effect and for each value of the other variables.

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
        table = np.column_stack([self._derived.values, self.conf_int(alpha)])
        x, series, xlabel = self._labels.for_plot()
        ylabel = self._caption.axis
        if len(set(series)) == 1 and series[0]:
            ylabel = f"{series[0]}: {ylabel}"
        marks_zero = self._caption.heading != MARGIN
        return plot_margins(x, series, table, xlabel, ylabel, marks_zero, ax)

    @property
    def _untested(self) -> Array:
        """Which estimates have no test of being zero."""
        return (self._derived.errors == 0) | (self._caption.heading == MARGIN)

    @property
    def model(self) -> Any:
        """The names of the response and of the estimates, for table packages."""
        return SimpleNamespace(endog_names=self._source.response, exog_names=self.names)

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The lines that ``summary_col`` puts under these estimates."""
        return self._source.lines()

    @property
    def save(self) -> Any:
        """Not offered: save the fit, which gives these estimates again."""
        raise messages.UnavailableError(
            "Save the fit, which gives these estimates again, or write summary_frame() to a "
            "file."
        )

    load = save

    def _shown(self) -> Any:
        return self.summary_frame() if self.margeff.size > _MOST_PRINTED else self.summary()

    def __repr__(self) -> str:
        return repr(self._shown())

    def _repr_html_(self) -> str:
        return self._shown()._repr_html_()
