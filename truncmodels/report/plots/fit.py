"""The plot of the data with the fitted lines."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.likelihood.responses import kinds
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import log_survival
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import complement
from truncmodels.likelihood.transformation import LOG_ZERO
from truncmodels.report.plots.style import (
    BLUE,
    GREEN,
    GREY,
    GROUP_COLOURS,
    ORANGE,
    given_or_new,
    literal,
    logarithmic,
    scatter,
    two_panels,
)

_STYLES: dict[str, dict[str, Any]] = {
    "OLS": {"color": "black", "ls": "--", "lw": 1.3},
    "population": {"color": BLUE, "lw": 2},
    "observed": {"color": GREEN, "lw": 2.2},
}
# An axis with more than this many values is smoothed, on a grid of so many points.
MOST_VALUES, _POINTS = 25, 60
_SOFT_STRIPS = 60
_MOST_BANDS = 400


class Probit(NamedTuple):
    """A further equation: each row's index, whether it was chosen, and what that is called."""

    index_values: Array
    chosen: Array
    weights: Array
    words: str


class Line(NamedTuple):
    """A fitted line, in the response's own units."""

    label: str
    x: Array
    y: Array


@dataclass(frozen=True, kw_only=True)
class FitPicture:
    """What the plot shows.

    Attributes
    ----------
    x : ndarray
        Where each row of the ``sample`` is on the axis; a position, if that has ``levels``.
    lines : dict
        Any of the "observed" mean, the "population" line and that of "OLS".
    caption : str
        How the lines were made, if that needs saying.
    shares : dict
        The share of all the rows, drawn or not, that are of each kind.
    censored : str
        What the model calls a row that is on a limit.
    """

    sample: Sample
    label: str
    x: Array
    levels: Sequence[Any]
    lines: Mapping[str, Line]
    caption: str
    censored: str
    shares: Mapping[str, float]
    group_labels: Sequence[Any]
    probit: Probit | None


def along(x: Array, values: Array, weights: Array, most: int) -> tuple[Array, Array, bool]:
    """A line for the rows' values, and whether it averages rows that differ.

    If they only rise or only fall, it runs through them. Otherwise it is their mean near each
    x. So it is on the same footing as the points, whatever else differs between the rows. An
    axis with at ``most`` so many values has a mean at each.
    """
    grid, position = np.unique(x, return_inverse=True)
    means = np.bincount(position, weights * values) / np.bincount(position, weights)
    slack = 1e-3 * np.ptp(values) + 1e-9 * np.abs(values).max()
    differ = bool(np.abs(values - means[position]).max() > slack)
    if len(grid) <= most:
        return grid, means, differ
    rises, falls = ((sign * np.diff(means) > 1e-6 * slack).any() for sign in (1, -1))
    if not differ and not (rises and falls):
        return grid, means, False
    # A local line, whose window is wide enough to hold a tenth of the rows.
    grid = np.linspace(np.quantile(x, 0.005), np.quantile(x, 0.995), _POINTS)
    away = x - grid[:, None]
    widths = np.maximum(np.quantile(np.abs(away), 0.1, axis=1), np.ptp(grid) / 15)
    near = weights * np.exp(-0.5 * (away / widths[:, None]) ** 2)
    s0, s1, s2 = ((near * away**power).sum(axis=1)[:, None] for power in range(3))
    line = (near * (s2 - s1 * away) / (s0 * s2 - s1**2)) @ values
    return grid, line.clip(values.min(), values.max()), True


def plot_lines(picture: FitPicture, response: str, ax: Any) -> Any:
    """The data, its limits and the model's lines; and beside them any probit."""
    if picture.probit is not None:
        ax, beside = two_panels(ax)
        _probit(beside, picture.probit)
    ax, sample, x = given_or_new(ax), picture.sample, picture.x
    y, scale = sample.recorded(), sample.transformation
    if scale:
        # Zero has no place on a log axis, so its rows are drawn below all the others.
        y = np.where(y > 0, y, y[y > 0].min() / 2)
    if len(picture.levels):
        x = x + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
        names = [textwrap.fill(literal(str(level)), 12) for level in picture.levels]
        ax.set_xticks(range(len(names)), names)
    scatter(ax, x, y, label="data")
    _limits(ax, picture, x, y)
    for role, style in _STYLES.items():
        if (line := picture.lines.get(role)) is None:
            continue
        if len(picture.levels):
            ax.hlines(line.y, line.x - 0.35, line.x + 0.35, label=line.label, **style)
        else:
            ax.plot(line.x, line.y, label=line.label, **style)
    if scale:
        logarithmic(ax.yaxis)
    # A population line far from the data must not flatten the data.
    lowest, highest = scale.forward(np.array([y.min(), y.max()]))
    reach = highest - lowest
    low, high = np.clip(scale.forward(np.array(ax.get_ylim())), lowest - reach, highest + reach)
    ends = scale.back(np.array([min(low, lowest - reach / 8), max(high, highest + reach / 8)]))
    _cuts(ax, sample, *ends)
    xlabel = "\n".join([literal(picture.label), *textwrap.wrap(picture.caption, 45)])
    ax.set(xlabel=xlabel, ylabel=literal(response), ylim=ends)
    ax.legend(fontsize="small")
    return ax.figure


def _limits(ax: Any, picture: FitPicture, x: Array, y: Array) -> None:
    """Censored points and bands, and limits that do not shade the plot."""
    sample = picture.sample
    support, back = sample.support, sample.transformation.recorded
    caps = sample.regressors.caps or ()
    own = [
        end
        for end in (support.left, support.right, *caps)
        if isinstance(end, np.ndarray) and end.ndim
    ]
    for j, limit in enumerate(own):
        shown = np.where(np.isfinite(limit), back(limit), np.nan)
        leaks = any(stretch.at_row_limits for stretch in support.soft)
        label = "_" if j else "each row's leaky limit" if leaks else "each row's limit"
        ax.scatter(x, shown, s=14, marker="_", color=ORANGE, alpha=0.5, lw=1, label=label)
    for cap in caps:
        if np.ndim(cap) == 0 and np.isfinite(cap) and cap != LOG_ZERO:
            level = back(cap)
            ax.plot(
                [x.min(), x.max()],
                [level, level],
                color=ORANGE,
                lw=1,
                label=f"limit: {level:.4g}",
            )
    for j, group_set in enumerate(support.group_sets):
        style: dict[str, Any] = {"color": GREY, "lw": 0.6}
        if j < len(GROUP_COLOURS):
            rows, label = (
                support.groups == j,
                f"limit for {literal(str(picture.group_labels[j]))}",
            )
            style = {"color": GROUP_COLOURS[j], "lw": 1.3, "label": label}
            scatter(ax, x[rows], y[rows], color=style["color"])
        # A limit that lets rows through is dashed.
        ends = [(end, "-") for end in group_set.intervals.ravel()]
        ends += [(e, "--") for s in support.soft if j in s.groups for e in s.ends.values()]
        for end, line in (pair for pair in ends if np.isfinite(pair[0])):
            ax.axhline(back(end), ls=line, **style)
            style["label"] = "_"
    if sample.bounds is None:
        return
    of_kind = kinds(sample.bounds)
    for kind, marker in (("left-censored", "v"), ("right-censored", "^")):
        if (rows := of_kind[kind]).any():
            label = f"{picture.censored}: {picture.shares[kind]:.0%}"
            if (sample.bounds[1] == LOG_ZERO).any():
                label += ", drawn at the bottom"
            ax.scatter(
                x[rows],
                y[rows],
                s=14,
                marker=marker,
                color=ORANGE,
                alpha=0.5,
                lw=0,
                label=label,
            )
    if len(rows := np.flatnonzero(of_kind["interval"])):
        rows = rows[:: 1 + len(rows) // _MOST_BANDS]
        ends = back(sample.bounds[:, rows])
        ax.vlines(x[rows], *ends, color=GREY, alpha=0.35, lw=0.8, zorder=0, label="bands")


def _cuts(ax: Any, sample: Sample, low: float, high: float) -> None:
    """Shade where rows are cut, and more lightly where a soft end lets some through."""
    support, scale = sample.support, sample.transformation
    label = "cut"
    for lower, upper in scale.recorded(np.array(complement(list(support.common)))):
        if max(lower, low) < min(upper, high):
            ax.axhspan(
                max(lower, low), min(upper, high), color=ORANGE, alpha=0.2, lw=0, label=label
            )
            label = "_"
    common = tuple(s for s in support.soft if not (s.groups or s.at_row_limits))
    soft, strips = Support(soft=common).stretches(), np.linspace(-3, 3, _SOFT_STRIPS)
    steps = [end + stretch.width * strips for stretch in soft for end in stretch.ends.values()]
    if support.curve:
        steps = [scale.forward(np.linspace(low, high, 2 * _SOFT_STRIPS))]
    edges = np.unique([low, *np.clip(scale.back(np.ravel(steps)), low, high), high])
    label = "thinned out"
    for lower, upper in pairwise(edges) if steps else ():
        middle = scale.forward(np.array((lower + upper) / 2))
        with np.errstate(all="ignore"):
            lost = -np.expm1(log_survival(soft, middle))
        if support.curve:
            lost = 1 - support.curve.at(middle)
        if lost > 0.01 and support.common.contains(middle):
            ax.axhspan(
                lower,
                upper,
                color=ORANGE,
                alpha=0.2 * float(lost),
                lw=0,
                label=label if lost > 0.3 else "_",
            )
            label = "_" if lost > 0.3 else label


def _probit(ax: Any, probit: Probit) -> None:
    """The fitted chance, and the share that was chosen in each tenth of the index."""
    index, chosen, weights, words = probit
    tenths = np.searchsorted(np.quantile(index, np.linspace(0.1, 0.9, 9)), index.round(9))
    groups = [tenths == j for j in np.unique(tenths)]
    shares = [[np.average(v[g], weights=weights[g]) for g in groups] for v in (index, chosen)]
    grid = np.linspace(index.min() - 0.1, index.max() + 0.1, _POINTS)
    ax.plot(grid, special.ndtr(grid), color=BLUE, lw=2, label="fitted")
    ax.plot(*shares, "o", color=GREY, label="share of the rows")
    ax.set(xlabel="index of the probit", ylabel=words.removeprefix("the "), ylim=(-0.02, 1.02))
    ax.legend(fontsize="small")
