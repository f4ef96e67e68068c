"""What the plots share."""

from __future__ import annotations

from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.sample import Sample

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
GREY = "#8c8c8c"
GROUP_COLOURS = ("#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")

#: More rows than this add ink and time, not information.
MOST_ROWS = 4000


def load_pyplot() -> Any:
    """matplotlib's pyplot, or an error that says how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: pip install matplotlib, or the 'plot' extra."
        ) from error
    return pyplot


def given_or_new(ax: Any) -> Any:
    """The axes to draw on."""
    return load_pyplot().subplots(layout="constrained")[1] if ax is None else ax


def drawn_rows(sample: Sample) -> Array:
    """The positions of the rows that have a place in a plot."""
    return np.flatnonzero(~(sample.regressors.lacking() | np.isnan(sample.recorded())))


def two_panels(ax: Any) -> tuple[Any, Any]:
    """A wide and a narrow panel: a new figure's, or two that share the place of given axes."""
    if ax is None:
        size = {"figsize": (9.5, 4.6), "width_ratios": (3, 2), "layout": "constrained"}
        return tuple(load_pyplot().subplots(1, 2, **size)[1])
    if ax.get_subplotspec() is not None:
        # Without a layout engine, the narrow panel's labels need room made for them.
        space = None if ax.figure.figure.get_layout_engine() else 0.35
        wide, narrow = ax.get_subplotspec().subgridspec(1, 2, width_ratios=(3, 2), wspace=space)
        ax.set_subplotspec(wide)
        return ax, ax.figure.add_subplot(narrow)
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position([left, bottom, 0.51 * width, height])
    return ax, ax.figure.add_axes([left + 0.66 * width, bottom, 0.34 * width, height])


def thinning(rows: int) -> Array:
    """The positions of the rows to draw: all, or a fixed random choice."""
    if rows <= MOST_ROWS:
        return np.arange(rows)
    return np.sort(np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False))


def in_panels(count: int, fig: Any, **shared: bool) -> tuple[Any, Any]:
    """A figure, and so many axes on it in rows of three."""
    columns = min(count, 3)
    rows = -(-count // columns)
    if fig is None:
        fig = load_pyplot().figure(figsize=(1.5 + 3 * columns, 3 * rows), layout="constrained")
    axes = fig.subplots(rows, columns, squeeze=False, **shared).ravel()
    for ax in axes[count:]:
        ax.remove()
    return fig, axes[:count]


def scatter(ax: Any, x: Array, y: Array, **options: Any) -> None:
    """The rows as small grey points."""
    alpha = float(np.clip(15 / np.sqrt(len(x)), 0.25, 0.8))
    ax.scatter(x, y, s=9, alpha=alpha, lw=0, **{"color": GREY, **options})


def literal(text: str) -> str:
    """A name that matplotlib will neither typeset as maths nor hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def logarithmic(axis: Any) -> None:
    """Make an axis logarithmic, with plain numbers on it."""
    from matplotlib import ticker

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(1.5, 0.5)))
