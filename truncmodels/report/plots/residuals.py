"""The plot of the quantile residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.objective import Objective
from truncmodels.postestimation.residuals import quantile_residuals
from truncmodels.report.plots.style import BLUE, GREY, ORANGE, load_pyplot, scatter, thinning


def plot_residuals(objective: Objective, working_params: Array, seed: int, fig: Any) -> Any:
    """Four views of the quantile residuals, which are N(0, 1) if the model holds."""
    if fig is None:
        fig = load_pyplot().figure(figsize=(8, 6), layout="constrained")
    (qq, histogram), (level, variance) = fig.subplots(2, 2)
    residuals = quantile_residuals(objective, working_params, seed)
    shown = thinning(len(objective.sample))
    fitted = objective.parameterization.indices(working_params, objective.sample.regressors)[0]
    weights = objective.sample.full_weights()
    order = np.argsort(residuals)
    ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    picked = np.union1d(shown, np.r_[:5, -5:0].clip(-len(order), len(order) - 1) % len(order))
    scatter(qq, special.ndtri(ranks[picked]), residuals[order][picked])
    qq.axline((0, 0), slope=1, color=BLUE)
    qq.set(xlabel="normal quantile", ylabel="quantile residual", title="Normal Q-Q")
    histogram.hist(residuals, 30, weights=weights, density=True, color=GREY, alpha=0.45)
    z = np.linspace(-4, 4, 200)
    histogram.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), color=BLUE)
    histogram.set(xlabel="quantile residual", ylabel="density", title="Distribution")
    # Tied predictions share a bin, since their order is that of the rows.
    levels = np.linspace(0, 1, int(np.clip(len(fitted) // 40, 1, 12)) + 1)[1:-1]
    tied = np.round((fitted - fitted.min()) / (np.ptp(fitted) or 1), 9)
    edges = (
        np.unique(tied)
        if len(np.unique(tied)) <= len(levels) + 1
        else np.quantile(tied, levels)
    )
    bins = np.searchsorted(edges, tied)
    groups = [bins == j for j in np.unique(bins)]
    for ax, values, expected, ylabel, title in (
        (level, residuals, 0.0, "quantile residual", "Functional form"),
        (variance, np.abs(residuals), np.sqrt(2 / np.pi), "|quantile residual|", "Variance"),
    ):
        scatter(ax, fitted[shown], values[shown])
        ax.axhline(expected, color=BLUE, label="expected")
        means = [
            [np.average(v[g], weights=weights[g]) for g in groups] for v in (fitted, values)
        ]
        ax.plot(*means, "o-", color=ORANGE, ms=4, label="binned mean")
        ax.set(xlabel="linear prediction", ylabel=ylabel, title=title)
    variance.legend(fontsize="small")
    return fig
