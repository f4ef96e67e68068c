"""Plots of estimates: by step, share, method or margin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.estimators.base import Iterate
from truncmodels.report.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    given_or_new,
    in_panels,
    literal,
)

_MOST_LINES = 10
# The labels of an axis overlap beyond about this many characters.
_UPRIGHT_CHARACTERS = 50


def plot_convergence(history: Sequence[Iterate], bse: Array, names: list[str], ax: Any) -> Any:
    """Each parameter's distance from its final value, step by step."""
    ax = given_or_new(ax)
    history = [step for step in history if step.phase != "learning"]
    path = np.array([step.params for step in history])
    distances = path - path[-1]
    unit = ""
    if (bse > 0).all():
        distances = distances / bse
        unit = ", in standard errors"
    read = np.cumsum([0, *(step.rows_read for step in history[1:])])
    steps = np.arange(len(history))
    for j in np.sort(np.argsort(-np.abs(distances).max(axis=0))[:_MOST_LINES]):
        ax.plot(steps, distances[:, j], marker=".", lw=1.2, label=literal(names[j]))
    for phase, colour in (("psgd", BLUE), ("newton", ORANGE)):
        at = [i for i, step in enumerate(history) if step.phase == phase]
        if at:
            ax.axvspan(at[0] - 1, at[-1], color=colour, alpha=0.08, lw=0)
            ax.text(
                (at[0] - 1 + at[-1]) / 2, 1.01,
                f"{phase}: {read[at[-1]] - read[at[0] - 1]:,} rows read",
                ha="center", va="bottom", fontsize="small",
                transform=ax.get_xaxis_transform(),
            )  # fmt: skip
    ax.axhline(0, color=GREY, lw=0.8)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="step", ylabel=f"distance from the final value{unit}")
    ax.legend(fontsize="small", ncols=1 + (len(names) > 6))
    return ax.figure


def plot_sensitivity(
    shares: Array,
    panels: dict[str, Array],
    own: tuple[float, ...],
    marks: dict[str, Array],
    fig: Any,
) -> Any:
    """For each term, a (shares, 3) array of estimates and the ends of their intervals.

    ``own`` and ``marks`` hold the same three for one fit's share and for its coefficients.
    """
    fig, axes = in_panels(len(panels), fig)
    order = np.argsort(shares)
    for ax, (term, table) in zip(axes, panels.items()):
        estimate, lower, upper = table[order].T
        ax.fill_between(shares[order], lower, upper, color=BLUE, alpha=0.2, lw=0)
        ax.plot(shares[order], estimate, ".-", color=BLUE, lw=2)
        if shares.max() == 1:
            ax.plot(1, estimate[-1], "o", color="black", label="nothing cut")
        if shares.min() <= (share := own[0]) <= shares.max():
            ax.plot(share, marks[term][0], "D", color=ORANGE, label=f"this fit, at {share:.2f}")
            ax.vlines(share, *marks[term][1:], color=ORANGE)
        if own[1] < own[2]:
            limits = ax.get_xlim()
            words = f"its share's interval, {own[1]:.2f} to {own[2]:.2f}"
            ax.axvspan(*own[1:], color=ORANGE, alpha=0.1, lw=0, label=words)
            ax.set_xlim(limits)
        if np.nanmin(lower, initial=np.inf) < 0 < np.nanmax(upper, initial=-np.inf):
            ax.axhline(0, color=GREY, lw=0.8)
        ax.invert_xaxis()
        ax.set(title=literal(term), xlabel="share of the population seen")
    axes[0].set(ylabel="coefficient")
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(fontsize="small")
    return fig


def plot_methods(names: list[str], panels: dict[str, Array], fig: Any) -> Any:
    """For each term, a (methods, 3) array of estimates and the ends of their intervals."""
    fig, axes = in_panels(len(panels), fig, sharey=True)
    colours = [{"OLS": GREY, "robust": ORANGE}.get(name, BLUE) for name in names]
    for ax, (term, table) in zip(axes, panels.items()):
        estimate, lower, upper = table.T
        ax.hlines(range(len(names)), lower, upper, colours, lw=2)
        ax.scatter(estimate, range(len(names)), c=colours, zorder=3)
        # One wild method must not squeeze the others into a dot.
        reach = 4 * np.nanmedian(upper - lower)
        left, right = np.clip(
            ax.get_xlim(), np.nanmin(table[[0, -1]]) - reach, np.nanmax(table[[0, -1]]) + reach
        )
        ax.axvline(0, color="black", lw=0.8)
        ax.set(title=literal(term), xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
        ax.set_yticks(range(len(names)), names)
        for row in np.flatnonzero(np.isnan(estimate)):
            ax.text(
                (left + right) / 2, row, "no estimate", ha="center", va="center", color=GREY
            )
    return fig


def plot_margins(
    x: list[Any],
    series: list[str],
    table: Array,
    xlabel: str,
    ylabel: str,
    marks_zero: bool,
    ax: Any,
) -> Any:
    """Estimates and the ends of their intervals, as (points, 3); a line for each series."""
    ax = given_or_new(ax)
    names = list(dict.fromkeys(series))
    numeric = np.asarray(x).dtype.kind in "fi"
    levels = sorted(set(x)) if numeric else list(dict.fromkeys(x))
    places = np.array(x if numeric else [levels.index(value) for value in x], dtype=float)
    gap = 0.08 * np.diff(np.unique(places)).min(initial=np.ptp(places) or 1)
    for j, name in enumerate(names):
        own = np.flatnonzero(np.array(series) == name)
        own = own[np.argsort(places[own])]
        estimate, lower, upper = table[own].T
        shift = gap * (j - (len(names) - 1) / 2)
        ax.errorbar(
            places[own] + shift, estimate, [estimate - lower, upper - estimate],
            fmt="o-" if numeric else "o", capsize=3, label=literal(name),
            color=(BLUE, ORANGE, GREEN)[j] if j < 3 else None,
        )  # fmt: skip
    if not numeric or len(levels) <= _MOST_LINES:
        ax.set_xticks(
            np.unique(places), [literal(f"{v:g}" if numeric else str(v)) for v in levels]
        )
    if marks_zero:
        ax.axhline(0, color=GREY, lw=0.8)
    if not numeric and sum(len(str(level)) for level in levels) > _UPRIGHT_CHARACTERS:
        ax.set_xticks(ax.get_xticks(), ax.get_xticklabels(), rotation=30, ha="right")
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.margins(x=0.05 if numeric else 0.25)
    if len(names) > 1:
        ax.legend(fontsize="small")
    return ax.figure
