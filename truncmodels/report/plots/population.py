"""The plot of a sample beside its known population, with the chance of being seen."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from truncmodels.likelihood.sample import Sample
from truncmodels.population.known import Population
from truncmodels.report.plots.style import BLUE, GREY, ORANGE, given_or_new, literal

# The legend has the space above this share of the plot's height.
_FILLED = 0.72


def plot_population(population: Population, sample: Sample, response: str, ax: Any) -> Any:
    """The two distributions, and on a second axis the relative chance if that is known."""
    ax, bars, weights = given_or_new(ax), population.bars, sample.full_weights()
    seen = np.histogram(sample.response, bars, weights=weights / weights.sum())[0] / np.diff(
        bars
    )
    ax.stairs(seen, bars, fill=True, color=GREY, alpha=0.45, label="observed rows")
    if (chances := population.chances) is None:
        grid = np.linspace(bars[0], bars[-1], 200)
        whole = stats.norm.pdf(grid, population.mean, population.sd)
        ax.plot(grid, whole, color=BLUE, lw=2, label="population, if it is normal")
    else:
        whole = population.heights
        ax.stairs(whole, bars, color=BLUE, lw=2, label="population")
        edges, right = np.r_[-np.inf, chances.edges, np.inf].clip(*bars[[0, -1]]), ax.twinx()
        right.stairs(chances.relative, edges, baseline=None, color=ORANGE, lw=2)
        right.set(ylim=(0, 1 / _FILLED), yticks=np.linspace(0, 1, 5))
        right.set_ylabel("chance of being seen, over its peak", color=ORANGE)
        ax.plot([], [], color=ORANGE, lw=2, label="chance of being seen")
    top = max(seen.max(), whole.max()) / _FILLED
    ax.set(xlabel=literal(response), ylabel="density", xlim=bars[[0, -1]], ylim=(0, top))
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax.figure
