"""What ``get_sensitivity`` returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.spec import Equation
from truncmodels.postestimation.comparison import Coefficients
from truncmodels.report.plots.estimates import plot_sensitivity


class OwnFit(NamedTuple):
    """The fit that the others set out from: its share, that share's interval, and its line."""

    share: float
    interval: Callable[[float], tuple[float, float]]
    coefficients: Coefficients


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
        fits: list[Coefficients],
        equation: Equation,
        own: OwnFit,
        dist: Any,
    ) -> None:
        self.survival_probability = shares
        index = pd.Index(shares, name="survival_probability")
        self.params, self.bse = (
            pd.DataFrame([fit[j] for fit in fits], index, equation.names) for j in (0, 1)
        )
        self._fits = fits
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
        messages.check_alpha(alpha)
        values = np.vstack([fit.table(self._dist.isf(alpha / 2)) for fit in self._fits])
        index = pd.MultiIndex.from_product(
            self.params.axes, names=["survival_probability", "term"]
        )
        return pd.DataFrame(values, index, ["coef", "std_err", "lower", "upper"])

    def plot(self, terms: list[str] | None = None, alpha: float = 0.05, fig: Any = None) -> Any:
        """Draw each coefficient and its interval against the share.

        The fit that made this object is marked, with its intervals for the coefficient and
        for the share.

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
        share, interval, coefficients = self._own
        own = coefficients.table(self._dist.isf(alpha / 2))[:, [0, 2, 3]]
        marks = dict(zip(self._equation.names, own))
        shares = (share, *interval(alpha))
        return plot_sensitivity(self.survival_probability, panels, shares, marks, fig)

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
