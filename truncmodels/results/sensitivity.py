"""What ``get_sensitivity`` returns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.spec import Equation
from truncmodels.report.plots.estimates import plot_sensitivity
from truncmodels.results.margin_tables import wald_intervals


class Sensitivity:
    """The coefficients at each of several shares of the population being in the sample.

    Attributes
    ----------
    survival_probability : ndarray
        The shares.
    params, bse : DataFrame
        A row for each share, and a column for each coefficient.
    """

    def __init__(
        self,
        shares: Array,
        fits: list[tuple[Array, Array]],
        equation: Equation,
        own: float,
        dist: Any,
    ) -> None:
        self.survival_probability = shares
        index = pd.Index(shares, name="survival_probability")
        self.params, self.bse = (
            pd.DataFrame(np.array(part), index, equation.names) for part in zip(*fits)
        )
        self._equation, self._own, self._dist = equation, own, dist

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each share and coefficient.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed by ``survival_probability`` and ``term``, with the ``coef``, its
            ``std_err``, and the ``lower`` and ``upper`` ends of its interval.
        """
        coef, std_err = self.params.to_numpy().ravel(), self.bse.to_numpy().ravel()
        values = np.column_stack(
            [coef, std_err, wald_intervals(coef, std_err, self._dist, alpha)]
        )
        index = pd.MultiIndex.from_product(
            self.params.axes, names=["survival_probability", "term"]
        )
        return pd.DataFrame(values, index, ["coef", "std_err", "lower", "upper"])

    def plot(self, terms: list[str] | None = None, alpha: float = 0.05, fig: Any = None) -> Any:
        """Draw each coefficient and its interval against the share.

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
        table = self.summary_frame(alpha)[["coef", "lower", "upper"]]
        panels = {
            t: table.xs(t, level="term").to_numpy()
            for t in terms_to_draw(self._equation, terms)
        }
        return plot_sensitivity(self.survival_probability, panels, self._own, fig)

    def __repr__(self) -> str:
        return repr(self.params)

    def _repr_html_(self) -> str | None:
        return self.params._repr_html_()


def terms_to_draw(equation: Equation, terms: list[str] | str | None) -> list[str]:
    """The coefficients asked for, or else the first twelve but the intercept."""
    names, constant = equation.names, equation.basis.constant
    if terms is None:
        slopes = [n for n, c in zip(names, constant) if not c or np.count_nonzero(constant) > 1]
        return slopes[:12] or names
    terms = [terms] if isinstance(terms, str) else terms
    for term in terms:
        messages.check_choice("terms", term, names)
    return terms
