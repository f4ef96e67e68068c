"""The results of a fit: their summary, plots and saving, and the methods of every topic."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from truncmodels.definition import Definition
from truncmodels.exceptions import DataWarning, warn
from truncmodels.persistence import files, saving
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.population import (
    survival_probability,
)
from truncmodels.report.plots.density import plot_density
from truncmodels.report.plots.estimates import plot_convergence
from truncmodels.report.plots.fit import plot_lines
from truncmodels.report.plots.residuals import plot_residuals
from truncmodels.results import statsmodels_compat
from truncmodels.results.densities import densities
from truncmodels.results.fit_picture import fit_picture
from truncmodels.results.methods.effects import EffectMethods
from truncmodels.results.methods.inference import InferenceMethods
from truncmodels.results.methods.measures import MeasuresOfFit
from truncmodels.results.methods.predictions import PredictionMethods
from truncmodels.results.methods.survival import SurvivalMethods
from truncmodels.results.prediction import Asked
from truncmodels.results.summary import summarize


class RegressionResults(
    MeasuresOfFit, SurvivalMethods, InferenceMethods, PredictionMethods, EffectMethods
):
    """What the results of every model share. They come from ``fit``, and are not made by hand.

    Attributes
    ----------
    params : Series or ndarray
        The estimates. Each model's page says which they are.
    bse, pvalues : Series or ndarray
        Their standard errors, and the p-values of their being zero.
    nobs, df_model, df_resid : float
        The observations, the slopes, and the observations less the parameters.
    converged : bool
        Whether ``params`` are estimates. If not, the standard errors are NaN.
    wald_chi2 : float
        The joint test that all coefficients but the constant are zero.
    """

    @cached_property
    def _statistics(self) -> Mapping[str, float]:
        if self._spec.data is None:
            return self._fit.statistics or {}
        return self._definition.statistics(self._objective, self._fit) | self._distant_means

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> statsmodels_compat.Summary:
        """The fit as tables.

        Parameters
        ----------
        yname : str, optional
            Another name for the response.
        xname : list of str, optional
            Other names for the regressors.
        title : str, optional
            Another title.
        alpha : float
            One minus the level of the confidence intervals.

        Returns
        -------
        Summary
            To print, or to export by ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return summarize(
            self,
            self._definition,
            replace(self._fit, learned=self._learned),
            self._parameterization,
            self._moment_tests,
            self._statistics,
            yname=yname,
            xname=xname,
            title=title,
            alpha=alpha,
        )

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """The summary in statsmodels' other style, whose tables are DataFrames.

        Parameters
        ----------
        yname : str, optional
            Another name for the response.
        xname : list of str, optional
            Other names for the regressors.
        title : str, optional
            Another title.
        alpha : float
            One minus the level of the confidence intervals.
        float_format : str
            For the estimates.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            The estimates are ``tables[1]``.
        """
        columns = self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)
        summary = self.summary(yname, xname, title, alpha)
        return statsmodels_compat.as_summary2(summary, np.column_stack(columns), float_format)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The lines that ``summary_col`` puts under this fit."""
        return {
            "Model": lambda res: res.model._definition.name,
            "N": lambda res: f"{res.nobs:.0f}",
        }

    def plot_survival(self, ax: Any = None) -> Any:
        """Draw the response's histogram, its fitted density, and what is censored or unseen.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        self._definition.need("marginal law", "plot_survival")
        self._fitted_model("plot_survival")
        sample, share = self._objective.sample, self.survival_probability
        if sample.support.truncates and not share > 0:
            share = max(survival_probability(*self._fitted_objective("plot_survival")), 1e-300)
        shown = densities(self._definition, sample, self._predictor(Asked("mean")), share)
        return plot_density(shown, self._spec.response_name, ax)

    def plot_fit(self, x: str | None = None, ax: Any = None) -> Any:
        """Draw the data and its limits, the fitted lines, and any probit beside them.

        Parameters
        ----------
        x : str, optional
            The variable whose effect is drawn, which may be categorical. The population line is
            the average prediction when every row is given each value, so a linear model draws
            a straight line with the coefficient's slope. Each point is moved up or down to
            take out what its other regressors add, and the observed mean is that of the moved
            points. Default: the only variable, or else the linear prediction, with the points
            as they are.
        ax : matplotlib Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        self._definition.need("levels", "plot_fit")
        has_errors = self._estimator.models_errors or self._estimator.has_working_model
        has_mean = has_errors and self._definition.has_recorded_mean
        picture = fit_picture(
            self._definition,
            self._used,
            self._objective.sample,
            self._predictor,
            has_mean=has_mean,
            quantile=self._fit.quantile,
            x=x,
        )
        return plot_lines(picture, self._spec.response_name, ax)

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
        return plot_residuals(*self._outcome("plot_diagnostics")[:2], self._fit.seed, fig)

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
        fit, order = self._fit, self._layout.order
        history = [replace(step, params=step.params[order]) for step in fit.history]
        return plot_convergence(history, self.bse, self._layout.shown, ax)

    def _state(self) -> tuple[Definition, FitResult]:
        return self._definition, replace(self._fit, use_t=self.use_t)

    def _state_without_data(self) -> tuple[Definition, FitResult]:
        definition, fit = self._state()
        fit = replace(
            fit,
            learned=replace(fit.learned, set_aside=None),
            groups=None,
            tests=self._all_tests(),
            acceleration=self._acceleration,
            statistics=self._statistics,
            working_model=self._working_model,
            survival_error=self._survival_error,
            smearing=self._smearing,
        )
        return type(definition)(self._spec.without_data()), fit

    def _reduce(self, what: str) -> tuple[Any, ...]:
        return saving.reduce(self._definition.name, what, self._spec, self._state()[1])

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduce("results")

    def __deepcopy__(self, memo: dict[int, Any]) -> RegressionResults:
        return type(self)(copy.deepcopy(self.model, memo), *self._state())

    def remove_data(self) -> None:
        """Drop everything per row. The summary, tests and new predictions remain."""
        definition, fit = self._state_without_data()
        self._adopt(definition, fit)
        self.model = saving.assemble(definition.name, "results", definition.spec, fit).model

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file. If that fails, an older file is left as it was.

        Parameters
        ----------
        fname : str, path or open file
            A name that ends in ``.gz`` gives a compressed file.
        remove_data : bool
            Whether to call ``remove_data`` too.

        See Also
        --------
        load : Open the file.
        """
        self._save(fname, remove_data, lambda results: results)

    def _save(self, fname: Any, remove_data: bool, wrap: Callable[[Any], Any]) -> None:
        definition, fit = self._state_without_data() if remove_data else self._state()
        spec = definition.spec.for_saving()
        for terms in (equation.terms for equation in spec.equations.values()):
            if terms is not None and not terms.obstacle and not terms.restorable:
                warn(
                    "A function or table that the formula uses cannot be saved, so the "
                    "loaded results will not predict on new rows. Compute that term as a "
                    "column and refit.",
                    DataWarning,
                )
        saved = type(self)(self.model, type(definition)(spec), fit)
        files.write_atomically(fname, pickle.dumps(wrap(saved)))
        if remove_data:
            self.remove_data()

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. Loading runs code, so use only files that you trust.

        Parameters
        ----------
        fname : str, path or open file
            What ``save`` or ``pickle`` wrote.

        Returns
        -------
        results
            As they were saved.
        """
        return pickle.loads(files.read(fname))
