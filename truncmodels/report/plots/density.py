"""The plot of the responses' histogram and their fitted density."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.transformation import LOG_ZERO
from truncmodels.likelihood.truncated import Truncated
from truncmodels.report.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    given_or_new,
    literal,
    logarithmic,
)

# An unseen density this many times taller than the seen gets a logarithmic axis. The axis of
# the response goes at most this many of its ranges beyond the data.
_HEADROOM, _WIDEST = 6.0, 10.0
# With more limits than this on a side, their rows are only counted.
_MOST_LIMITS = 3


@dataclass(frozen=True)
class Densities:
    """What the plot shows. Responses are on the errors' scale.

    Attributes
    ----------
    rows : Sample
        Some of the ``sample``, which the distributions are of.
    recorded, population : Truncated
        Of a response as it is recorded, and before any limit.
    share : float, optional
        The share of the population that was seen, if rows were cut.
    censored : str
        What the model calls a row that is on a limit.
    latent : bool
        Whether the population goes on beyond a censoring limit.
    """

    sample: Sample
    rows: Sample
    recorded: Truncated
    population: Truncated
    share: float | None
    censored: str
    latent: bool


def _steps(support: Support) -> list[float]:
    """Where the chance of being recorded jumps, within the set."""
    abrupt = (s for s in support.soft if not (s.width or s.at_row_limits))
    return sorted(end for stretch in abrupt for end in stretch.ends.values())


def _bins(y: Array, support: Support) -> Array:
    """Bins that end where the set does or steps, and hold equally many of any heaps."""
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
    pieces = (
        pairwise([lower, *(step for step in _steps(support) if lower < step < upper), upper])
        for lower, upper in support.common
    )
    for lower, upper in chain(*pieces):
        lower = max(lower, y.min() - step / 2)
        upper = min(upper, y.max() + step / 2)
        if lower < upper:
            edges += [
                lower,
                *inner[(inner > lower + width / 3) & (inner < upper - width / 3)],
                upper,
            ]
    return np.unique(edges)


def plot_density(shown: Densities, response: str, ax: Any) -> Any:
    """The histogram, the fitted density, the mass on each limit, and any unseen part."""
    ax, sample = given_or_new(ax), shown.sample
    back, weights = (
        sample.transformation.back,
        sample.full_weights() / sample.full_weights().sum(),
    )
    closed = np.isfinite(
        sample.response if sample.bounds is None else sample.bounds.sum(axis=0)
    )
    y = sample.response[closed if closed.any() else ~closed]
    bins = _bins(y, sample.regressors.uncensored().support)
    heights = np.histogram(sample.response[closed], bins, weights=weights[closed])[0] / np.diff(
        bins
    )
    ax.stairs(heights, back(bins), fill=True, color=GREY, alpha=0.45, label="observed rows")

    own = shown.rows.full_weights() / shown.rows.full_weights().sum()
    log_seen = shown.recorded.log_mass() if shown.share else np.zeros(len(own))
    grid = _grid(shown, y, own * np.exp(log_seen.min() - log_seen))
    caps = [cap for cap in shown.rows.regressors.caps or () if np.ndim(cap) == 0]
    seen = np.where(np.isin(grid, caps), 0, shown.recorded.pdf(grid[:, None]) @ own)
    whole = np.exp(np.minimum(shown.population.logpdf(grid[:, None]) - log_seen, 600)) @ own
    label = (
        "fitted density"
        if caps or shown.rows.regressors.caps or closed.all()
        else "latent density"
    )
    ax.plot(back(grid), np.where(seen > 0, seen, np.nan), color=BLUE, lw=2, label=label)
    top = max(heights.max(), seen.max())
    if shown.latent and not shown.share and shown.rows.regressors.caps:
        ax.plot(back(grid), whole, color=BLUE, ls=":", label="latent density")
    if sample.bounds is not None:
        _masses(ax, shown, weights, top)
    if shown.share:
        unseen = 1 - shown.share
        label = f"unseen: {unseen:.{0 if 0.01 < unseen < 0.99 else 1}%} of the population"
        ax.fill_between(back(grid), seen, whole, color=ORANGE, alpha=0.3, lw=0, label=label)
        if whole.max() > _HEADROOM * top:
            # Only a logarithmic axis can show both parts.
            ax.set_yscale("symlog", linthresh=top, linscale=2)
            top = 3 * whole.max()
        top = max(top, whole.max())
    if sample.transformation:
        logarithmic(ax.xaxis)
    density = "density of the log" if sample.transformation else "density"
    ax.set(xlabel=literal(response), ylabel=density, ylim=(0, 1.4 * top))
    ax.margins(x=0)
    ax.legend(frameon=False, fontsize="small")
    return ax.figure


def _grid(shown: Densities, y: Array, stands_for: Array) -> Array:
    """Responses that span the data and 99.8% of any population drawn, with each end."""
    low, high = y.min() - 0.05 * np.ptp(y), y.max() + 0.05 * np.ptp(y)
    if shown.share or shown.latent:
        drawn = shown.population.rvs(
            (1 + 20_000 // len(stands_for), len(stands_for)), 0
        ).ravel()
        order = np.argsort(drawn)
        ranks = np.cumsum(np.resize(stands_for, len(drawn))[order])
        ends = np.interp(ranks[-1] * np.array([0.001, 0.999]), ranks, drawn[order])
        ends = ends.clip(y.min() - _WIDEST * np.ptp(y), y.max() + _WIDEST * np.ptp(y))
        low, high = min(low, ends[0]), max(high, ends[1])
    support = shown.sample.regressors.uncensored().support
    ends = np.append(support.common.intervals, _steps(support))
    ends = ends[(ends > low) & (ends < high)]
    points = np.linspace(low, high, 300), np.linspace(y.min(), y.max(), 200)
    return np.unique(
        [
            *np.concatenate(points),
            *ends,
            *np.nextafter(ends, np.inf),
            *np.nextafter(ends, -np.inf),
        ]
    )


def _masses(ax: Any, shown: Densities, weights: Array, height: float) -> None:
    """Beyond each censoring limit, a bar whose area is the share of the rows on that limit."""
    sample, back = shown.sample, shown.sample.transformation.back
    lower, upper = np.asarray(sample.bounds)
    for side, on_side, limits in ((-1, lower == -np.inf, upper), (1, upper == np.inf, lower)):
        on_side = on_side & np.isfinite(limits)
        values = np.unique(limits[on_side])
        if len(values) > _MOST_LIMITS:
            ax.plot([], [], " ", label=f"{weights @ on_side:.0%} {shown.censored}, not drawn")
        for value in values[: len(values) * (len(values) <= _MOST_LIMITS)]:
            share = weights @ (on_side & (limits == value))
            label = f"{share:.0%} {shown.censored}, at {back(value):.4g}"
            if shown.rows.regressors.caps and len(values) == 1:
                chance = shown.recorded.pdf(value) * (
                    shown.rows.regressors.caps[side > 0] == value
                )
                label += f" (fitted: {np.average(chance, weights=shown.rows.weights):.0%})"
            if value == LOG_ZERO:  # A logarithmic axis has no place for it.
                ax.plot([], [], " ", label=label)
                continue
            ends = back(np.array([value, value + side * share / height]))
            ax.fill_between(
                ends, height, facecolor="none", edgecolor=ORANGE, hatch="///", label=label
            )
            ax.axvline(back(value), color=ORANGE, lw=1.2)
