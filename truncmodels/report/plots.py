"""The plots. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.estimators.base import Iterate
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet, complement
from truncmodels.postestimation.population import survival_probability
from truncmodels.postestimation.residuals import quantile_residuals

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
_BLUE, _ORANGE, _GREEN, _GREY = "#0072B2", "#D55E00", "#009E73", "#8c8c8c"
#: More rows than this add ink and time, not information.
MOST_ROWS = 4000
# An unseen density this many times taller than the seen gets a logarithmic axis. The axis of
# the response goes at most this many of its ranges beyond the data.
_HEADROOM, _WIDEST = 6.0, 10.0
_MOST_LINES = 10


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: pip install matplotlib, or the 'plot' extra."
        ) from error
    return pyplot


def _axes(ax: Any) -> Any:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def thinning(rows: int) -> Array:
    """The positions of the rows to draw: all, or a fixed random choice."""
    if rows <= MOST_ROWS:
        return np.arange(rows)
    return np.sort(np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False))


def _bins(y: Array, survival_set: SurvivalSet) -> Array:
    """Bins that end where the set does, and hold equally many of any heaps."""
    width = np.ptp(y) / np.clip(2 * len(y) ** (1 / 3), 8, 60)
    values, counts = np.unique(y, return_counts=True)
    heaps = values[counts > max(0.6 * counts.max(), 2)]
    step = float(np.median(np.diff(heaps))) if len(heaps) > 2 else 0.0
    if step:
        width = step * max(round(width / step), 1)
    anchor = values[counts.argmax()] + step / 2
    inner = anchor + width * np.arange(
        (y.min() - anchor) // width, (y.max() - anchor) // width + 1
    )
    edges = []
    for lower, upper in survival_set:
        lower = max(lower, y.min() - step / 2)
        upper = min(upper, y.max() + step / 2)
        if lower < upper:
            edges += [
                lower,
                *inner[(inner > lower + width / 3) & (inner < upper - width / 3)],
                upper,
            ]
    return np.unique(edges)


def survival(
    objective: Objective, working_params: Array, share: float | None, response: str, ax: Any
) -> Any:
    """The histogram, the fitted density, and that density carried into the cuts."""
    ax = _axes(ax)
    sample = objective.sample
    parameterization = objective.parameterization
    y, common = sample.response, sample.support.common
    shown = (
        np.ones(len(y), dtype=bool)
        if sample.bounds is None
        else np.isfinite(sample.bounds).all(axis=0)
    )
    bins = _bins(y[shown] if shown.any() else y, common)
    weights = sample.full_weights()
    # Censored rows have no place on the axis, but count towards the area of one.
    heights = (
        np.histogram(y[shown], bins, weights=weights[shown])[0] / weights.sum() / np.diff(bins)
    )
    label = (
        "observed rows"
        if shown.all()
        else f"rows not censored ({weights @ shown / weights.sum():.0%})"
    )
    ax.stairs(heights, bins, fill=True, color=_GREY, alpha=0.45, label=label)
    part = sample.take(thinning(len(sample)))
    weights = part.full_weights() / part.full_weights().sum()
    loc, scale = parameterization.indices(working_params, part.regressors)
    fitted = replace(objective, sample=part).distribution(working_params)
    # Each row stands for 1 / P of the population; the axis holds all but 0.1% on each side.
    family = parameterization.family(working_params)
    stands_for = weights * np.exp(fitted.log_mass().min() - fitted.log_mass())
    with np.errstate(all="ignore"):
        rng = np.random.default_rng(0)
        chosen = rng.choice(len(loc), 20_000, p=stands_for / stands_for.sum())
        drawn = loc[chosen] + scale[chosen] * family.inverse_logsf(
            np.log(rng.random(len(chosen)))
        )
    low, high = np.quantile(drawn, [0.001, 0.999])
    margin, reach = 0.05 * np.ptp(y), _WIDEST * np.ptp(y)
    ends = common.intervals[np.isfinite(common.intervals)]
    grid = np.concatenate(
        [
            np.linspace(
                max(min(low, y.min() - margin), y.min() - reach),
                min(max(high, y.max() + margin), y.max() + reach),
                300,
            ),
            np.linspace(y.min(), y.max(), 200),
        ]
    )
    grid.sort()
    ends = ends[(ends > grid[0]) & (ends < grid[-1])]
    grid = np.unique([*grid, *ends, *np.nextafter(ends, np.inf), *np.nextafter(ends, -np.inf)])
    seen = fitted.pdf(grid[:, None]) @ weights
    with np.errstate(over="ignore"):
        log_whole = family.logpdf((grid[:, None] - loc) / scale)
        whole = np.exp(np.minimum(log_whole - fitted.log_mass(), 600)) / scale @ weights
    ax.plot(grid, np.where(seen > 0, seen, np.nan), color=_BLUE, lw=2, label="fitted density")
    top = max(heights.max(), seen.max())
    if fitted.log_mass().min() < 0:
        unseen = 1 - (share or survival_probability(objective, working_params))
        label = f"unseen: {unseen:.{0 if 0.01 < unseen < 0.99 else 1}%} of the population"
        ax.fill_between(grid, seen, whole, color=_ORANGE, alpha=0.3, lw=0, label=label)
        if whole.max() > _HEADROOM * top:
            # Only a logarithmic axis can show both parts.
            ax.set_yscale("symlog", linthresh=top, linscale=2)
            top = 3 * whole.max()
        top = max(top, whole.max())
    ax.set(
        xlabel=_literal(response), ylabel="density", xlim=grid[[0, -1]], ylim=(0, 1.25 * top)
    )
    ax.legend(frameon=False, fontsize="small")
    return ax.figure


@dataclass(frozen=True)
class FitLines:
    """The data and the three lines of ``plot_fit``, along one axis."""

    label: str
    x: Array
    y: Array
    grid: Array
    ols: Array
    population: Array
    observed: Array | None
    #: Each row's own limits, and the labels of a categorical axis.
    limits: Sequence[Array] = ()
    levels: Sequence[Any] = ()


def fit(lines: FitLines, survival_set: SurvivalSet, response: str, ax: Any) -> Any:
    """The data with the OLS line, the population line and the observed mean."""
    ax = _axes(ax)
    x = lines.x
    if len(lines.levels):
        x = x + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
        ax.set_xticks(lines.grid, [textwrap.fill(_literal(str(v)), 12) for v in lines.levels])
    _scatter(ax, x, lines.y, label="data")
    for limit, label in zip(lines.limits, ("each row's limit", "_")):
        shown = np.where(np.isfinite(limit), limit, np.nan)
        ax.scatter(x, shown, s=14, marker="_", color=_ORANGE, alpha=0.5, lw=1, label=label)
    for values, style in (
        (lines.population, {"color": _BLUE, "lw": 2, "label": "population line"}),
        (lines.observed, {"color": _GREEN, "lw": 2, "label": "observed mean"}),
        (lines.ols, {"color": "black", "ls": "--", "lw": 1.5, "label": "OLS"}),
    ):
        if values is not None and len(lines.levels):
            ax.hlines(values, lines.grid - 0.35, lines.grid + 0.35, **style)
        elif values is not None:
            ax.plot(lines.grid, values, **style)
    # A population line far from the data must not flatten the data.
    lowest = np.nanmin(lines.y)
    highest = np.nanmax(lines.y)
    reach = highest - lowest
    low, high = np.clip(ax.get_ylim(), lowest - reach, highest + reach)
    low = min(low, lowest - reach / 8)
    high = max(high, highest + reach / 8)
    label = "cut"
    for lower, upper in complement(list(survival_set)):
        if max(lower, low) < min(upper, high):
            ax.axhspan(
                max(lower, low), min(upper, high), color=_ORANGE, alpha=0.15, lw=0, label=label
            )
            label = "_"
    ax.set(xlabel=_literal(lines.label), ylabel=_literal(response), ylim=(low, high))
    ax.legend(fontsize="small")
    return ax.figure


def diagnostics(objective: Objective, working_params: Array, fig: Any) -> Any:
    """Four views of the quantile residuals, which are N(0, 1) if the model holds."""
    if fig is None:
        fig = _pyplot().figure(figsize=(8, 6), layout="constrained")
    (qq, histogram), (level, variance) = fig.subplots(2, 2)
    residuals = quantile_residuals(objective, working_params)
    shown = thinning(len(objective.sample))
    fitted = objective.parameterization.indices(working_params, objective.sample.regressors)[0]
    weights = objective.sample.full_weights()
    order = np.argsort(residuals)
    ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    picked = np.union1d(shown, np.r_[:5, -5:0].clip(-len(order), len(order) - 1) % len(order))
    _scatter(qq, special.ndtri(ranks[picked]), residuals[order][picked])
    qq.axline((0, 0), slope=1, color=_BLUE)
    qq.set(xlabel="normal quantile", ylabel="quantile residual", title="Normal Q-Q")
    histogram.hist(residuals, 30, weights=weights, density=True, color=_GREY, alpha=0.45)
    z = np.linspace(-4, 4, 200)
    histogram.plot(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), color=_BLUE)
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
        _scatter(ax, fitted[shown], values[shown])
        ax.axhline(expected, color=_BLUE, label="expected")
        means = [
            [np.average(v[g], weights=weights[g]) for g in groups] for v in (fitted, values)
        ]
        ax.plot(*means, "o-", color=_ORANGE, ms=4, label="binned mean")
        ax.set(xlabel="linear prediction", ylabel=ylabel, title=title)
    variance.legend(fontsize="small")
    return fig


def convergence(history: Sequence[Iterate], bse: Array, names: list[str], ax: Any) -> Any:
    """Each parameter's distance from its final value, step by step."""
    ax = _axes(ax)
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
        ax.plot(steps, distances[:, j], marker=".", lw=1.2, label=_literal(names[j]))
    for phase, colour in (("psgd", _BLUE), ("newton", _ORANGE)):
        at = [i for i, step in enumerate(history) if step.phase == phase]
        if at:
            ax.axvspan(at[0] - 1, at[-1], color=colour, alpha=0.08, lw=0)
            ax.text(
                (at[0] - 1 + at[-1]) / 2, 1.01,
                f"{phase}: {read[at[-1]] - read[at[0] - 1]:,} rows read",
                ha="center", va="bottom", fontsize="small",
                transform=ax.get_xaxis_transform(),
            )  # fmt: skip
    ax.axhline(0, color=_GREY, lw=0.8)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="step", ylabel=f"distance from the final value{unit}")
    ax.legend(fontsize="small", ncols=1 + (len(names) > 6))
    return ax.figure


def _panels(count: int, fig: Any, **shared: bool) -> tuple[Any, Any]:
    """A figure, and so many axes on it in rows of three."""
    columns = min(count, 3)
    rows = -(-count // columns)
    if fig is None:
        fig = _pyplot().figure(figsize=(1.5 + 3 * columns, 3 * rows), layout="constrained")
    axes = fig.subplots(rows, columns, squeeze=False, **shared).ravel()
    for ax in axes[count:]:
        ax.remove()
    return fig, axes[:count]


def sensitivity(shares: Array, panels: dict[str, Array], own: float, fig: Any) -> Any:
    """For each term, a (shares, 3) array of estimates and the ends of their intervals."""
    fig, axes = _panels(len(panels), fig)
    order = np.argsort(shares)
    for ax, (term, table) in zip(axes, panels.items()):
        estimate, lower, upper = table[order].T
        ax.fill_between(shares[order], lower, upper, color=_BLUE, alpha=0.2, lw=0)
        ax.plot(shares[order], estimate, ".-", color=_BLUE, lw=2)
        if shares.max() == 1:
            ax.plot(1, estimate[-1], "o", color="black", label="nothing cut")
        if shares.min() <= own <= shares.max():
            ax.axvline(own, color=_ORANGE, ls="--", label=f"this fit's share, {own:.2f}")
        if np.nanmin(lower, initial=np.inf) < 0 < np.nanmax(upper, initial=-np.inf):
            ax.axhline(0, color=_GREY, lw=0.8)
        ax.invert_xaxis()
        ax.set(title=_literal(term), xlabel="share of the population seen")
    axes[0].set(ylabel="coefficient")
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(fontsize="small")
    return fig


def methods(names: list[str], panels: dict[str, Array], fig: Any) -> Any:
    """For each term, a (methods, 3) array of estimates and the ends of their intervals."""
    fig, axes = _panels(len(panels), fig, sharey=True)
    colours = [{"OLS": _GREY, "robust": _ORANGE}.get(name, _BLUE) for name in names]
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
        ax.set(title=_literal(term), xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
        ax.set_yticks(range(len(names)), names)
        for row in np.flatnonzero(np.isnan(estimate)):
            ax.text(
                (left + right) / 2, row, "no estimate", ha="center", va="center", color=_GREY
            )
    return fig


def margins(
    x: list[Any], series: list[str], table: Array, xlabel: str, what: str, ax: Any
) -> Any:
    """Estimates and the ends of their intervals, as (points, 3); a line for each series."""
    ax = _axes(ax)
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
            fmt="o-" if numeric else "o", capsize=3, label=_literal(name),
            color=(_BLUE, _ORANGE, _GREEN)[j] if j < 3 else None,
        )  # fmt: skip
    if not numeric or len(levels) <= _MOST_LINES:
        ax.set_xticks(
            np.unique(places), [_literal(f"{v:g}" if numeric else str(v)) for v in levels]
        )
    ax.set(xlabel=_literal(xlabel), ylabel=what.removeprefix("the "))
    ax.margins(x=0.05 if numeric else 0.25)
    if len(names) > 1:
        ax.legend(fontsize="small")
    return ax.figure


def _scatter(ax: Any, x: Array, y: Array, **options: Any) -> None:
    alpha = float(np.clip(15 / np.sqrt(len(x)), 0.25, 0.8))
    ax.scatter(x, y, s=9, color=_GREY, alpha=alpha, lw=0, **options)


def _literal(text: str) -> str:
    """A name that matplotlib will neither typeset as maths nor hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
