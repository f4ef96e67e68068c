"""The funnel plot: each response against its standard error."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.report.plots.style import BLUE, GREEN, ORANGE, given_or_new, literal, scatter

_SIGNIFICANT = SurvivalSet([(-np.inf, -1.96), (1.96, np.inf)])


class Funnel(NamedTuple):
    """What the plot shows.

    Attributes
    ----------
    survival_set : SurvivalSet, optional
        None if the rows do not share one.
    uncorrected : float
        The mean without the set; NaN if nothing was cut.
    """

    response: Array
    errors: Array
    survival_set: SurvivalSet | None
    on_z: bool
    mean: float
    interval: Array
    uncorrected: float
    has_regressors: bool


def plot_funnel(shown: Funnel, response: str, ax: Any) -> Any:
    """The most precise rows are at the top. Without a set, significance is shaded."""
    ax, heights = given_or_new(ax), np.array([0, 1.05 * shown.errors.max()])
    values = np.r_[shown.response, shown.mean, shown.interval]
    low, high = np.nanmin(values), np.nanmax(values)
    span = np.array([low, high]) + 0.08 * (high - low) * np.array([-1, 1])
    region, on_z, label = _SIGNIFICANT, True, "significant at 5%"
    if shown.survival_set is not None:
        region, on_z = shown.survival_set, shown.on_z
        label = f"{'z' if on_z else literal(response)} in {region}"
    # An open end lies beyond the plot at every height, and at zero.
    far = 2 * np.abs(span).max() + np.abs(
        region.intervals[np.isfinite(region.intervals)]
    ).max() * max(heights[1], 1 - on_z)
    for j, pair in enumerate(region):
        ends = (np.sign(e) * far if np.isinf(e) else e * heights**on_z for e in pair)
        ax.fill_betweenx(
            heights, *ends, color=GREEN, alpha=0.15, lw=0, label=None if j else label
        )
    scatter(ax, shown.response, shown.errors, color="#404040")
    is_corrected = not np.isnan(shown.uncorrected)
    words = f"{'corrected ' * is_corrected}mean: {shown.mean:.3g}"
    ax.axvline(shown.mean, color=BLUE, lw=2, label=words)
    if np.isfinite(shown.interval).all():
        ax.axvspan(*shown.interval, color=BLUE, alpha=0.15, lw=0, label="its 95% interval")
    if is_corrected:
        words = f"uncorrected mean: {shown.uncorrected:.3g}"
        ax.axvline(shown.uncorrected, color=ORANGE, ls="--", lw=2, label=words)
    ax.set(xlabel=literal(response), ylabel="standard error", xlim=span, ylim=heights[::-1])
    title = "at the average regressors" if shown.has_regressors else None
    ax.legend(fontsize="small", title=title, title_fontsize="small")
    return ax.figure
