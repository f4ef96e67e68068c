"""The results' plots."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from truncmodels.postestimation.predictor import Predictor
from truncmodels.report import plots
from truncmodels.results.core import ResultsCore, need_effects
from truncmodels.results.fit_lines import fit_lines


class Plots(ResultsCore):
    """The methods of the results that draw. They need matplotlib."""

    def plot_survival(self, ax: Any = None) -> Any:
        """Draw the response's histogram, its fitted density and the unseen part.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        objective, working_params, _ = self._response_model("plot_survival")
        return plots.survival(objective, working_params, self._spec.response_name, ax)

    def plot_fit(self, x: str | None = None, ax: Any = None) -> Any:
        """Draw the data, the OLS and population lines, the observed mean and the cuts.

        Parameters
        ----------
        x : str, optional
            The variable on the horizontal axis, with the others at their means. It may be
            categorical.
            Default: the only one, or else the linear prediction.
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        need_effects(self._spec, "plot_fit")
        learned, linear = (
            self._fit.learned,
            Predictor(self._parameterization, self._working_params, "linear"),
        )
        with_mean = self._fit.llf is not None and not (
            self._spec.row_kinds and self._spec.caps is None
        )
        lines = fit_lines(self._used, learned, linear, x, with_mean)
        return plots.fit(lines, learned.survival_set, self._spec.response_name, ax)

    def plot_diagnostics(self, fig: Any = None) -> Any:
        """Draw four views of the quantile residuals.

        Parameters
        ----------
        fig : matplotlib Figure, optional
            Where to draw. Default: a new one.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return plots.diagnostics(*self._response_model("plot_diagnostics")[:2], fig)

    def plot_convergence(self, ax: Any = None) -> Any:
        """Draw each parameter's way from the warm start to its estimate.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        fit, order = self._fit, self._spec.order(self._fit.k_shown)
        history = [replace(step, params=step.params[order]) for step in fit.history]
        bse, names = np.sqrt(np.diag(fit.covariance.matrix)), self._spec.param_names
        return plots.convergence(history, bse[order], [names[j] for j in order], ax)
