"""What ``get_margins`` returns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from truncmodels._typing import Array
from truncmodels.report import plots
from truncmodels.report.layout import Table, number
from truncmodels.results.estimates import Printed, wald_intervals
from truncmodels.results.upstream import Summary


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
        self, index: pd.Index, margins: Array, cov: Array, dist: Any, what: str
    ) -> None:
        self.index, self.margins, self.margins_cov = index, margins, cov
        self.margins_se, self._dist, self._what = np.sqrt(np.diag(cov)), dist, what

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
        return wald_intervals(self.margins, self.margins_se, self._dist, alpha)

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
        labels = [
            ", ".join(map(str, key)) for key in self.index.to_frame().itertuples(index=False)
        ]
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
        keys = list(self.index.to_frame().itertuples(index=False))
        series = [", ".join(f"{n} = {v}" for n, v in zip(others, key[1:])) for key in keys]
        table = np.column_stack([self.margins, self.conf_int(alpha)])
        return plots.margins([key[0] for key in keys], series, table, first, self._what, ax)
