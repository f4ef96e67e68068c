"""Spotting rows piled on a cap, which is censoring and not truncation.

A cap collects the whole tail beyond it, so it holds as many rows as a wide stretch of
the sample beside it. An ordinary heap collects only the values rounded to it, and has
others like it throughout the sample.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from truncmodels import exceptions
from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data.spec import ModelSpec
from truncmodels.learner import NEIGHBOUR_ROWS, Spacings
from truncmodels.likelihood.sample import Sample
from truncmodels.thresholds import FEW_ROWS, UNLIKELY

# A smaller share of the rows than this on all caps hardly moves a fit.
_LEAST_SHARE = 0.01
# A pile has this multiple of the rows of the fullest of this many neighbouring values.
_MULTIPLE = 2.0
_NEIGHBOURS = 10
# Caps on adjacent values, such as lengths of follow-up, must stand out more, and are
# looked for on up to this many values.
_ADJACENT_MULTIPLE = 4.0
_MOST_ADJACENT = 60
# A normal tail holds as many rows as a stretch of 0.3 deviations or more inside it.
_LEAST_TAIL_WIDTH = 0.15


@dataclass(frozen=True)
class Pile:
    """The ``rows`` on some ``caps``, on the left (-1) or right (1) ``side``.

    ``caps`` is empty if they are the per-row limits.
    """

    rows: int
    side: int
    caps: tuple[float, ...]


def find_piles(sample: Sample, sigma: float) -> list[Pile]:
    """The piles at the ends of a sample whose residual deviation is ``sigma``."""
    piles = [*_on_row_limits(sample, sigma)]
    sides = {pile.side for pile in piles}
    for side in (side for side in (-1, 1) if side not in sides and len(sample)):
        piles += _on_the_extreme(sample.response, sample.counts, side, sigma)
    return [pile for pile in piles if pile.rows >= _LEAST_SHARE * sample.nobs]


def _rows_where(mask: Array, counts: Array | None) -> float:
    return float(mask.sum() if counts is None else counts[mask].sum())


def _on_the_extreme(y: Array, counts: Array | None, side: int, sigma: float) -> Iterator[Pile]:
    extreme = y.max() if side > 0 else y.min()
    # Arithmetic leaves the rows of one cap a few last digits apart.
    noise = 1e-11 * sigma + 64 * np.finfo(float).eps * abs(extreme)
    on_edge = y >= extreme - noise if side > 0 else y <= extreme + noise
    if _rows_where(on_edge, counts) < FEW_ROWS:
        return
    spacings = Spacings.of(np.where(on_edge, extreme, y), counts)
    values, rows = spacings.values[::-side], spacings.counts[::-side]
    width = _piled_values(rows)
    if not width:
        return
    heaps = width + _heaps(rows[width:])
    others = rows.copy()
    in_far_half = np.cumsum(rows[width:])[heaps - width] > rows[width:].sum() / 2
    if in_far_half.sum() >= 2:
        # The response is heaped throughout, so a cap must outdo the heaps on its side.
        usual = rows[heaps[~in_far_half]].max(initial=1)
        if not _stands_out(rows[:width].sum(), np.full(2, usual), _MULTIPLE):
            return
        heaps = heaps[:0]
    others[heaps] = 1
    # Where no other value repeats, rounding cannot be the cause.
    rounded = rows[width:].max() > 2
    if not rounded or _holds_a_tail(np.abs(values - extreme), others, width, sigma):
        caps = np.append(np.arange(width), heaps[rows[heaps] >= rows[0] / 10])
        yield Pile(int(rows[caps].sum()), side, tuple(np.sort(values[caps]).tolist()))


def _on_row_limits(sample: Sample, sigma: float) -> Iterator[Pile]:
    y, counts = sample.response, sample.counts
    for side, limit in ((-1, sample.support.left), (1, sample.support.right)):
        if limit is None or _rows_where(y == limit, counts) < FEW_ROWS:
            continue
        finite = np.isfinite(limit)
        if np.ptp(limit[finite]) == 0 and finite.all():
            continue  # One limit for all is an extreme like any other.
        weights = None if counts is None else counts[finite]
        # On a grid, a row on its limit is compared with rows one value inside theirs.
        values = np.unique(np.append(y, limit[finite]))
        apart = np.abs(
            np.searchsorted(values, limit[finite]) - np.searchsorted(values, y[finite])
        )
        by_distance = Spacings.of(np.abs(y - limit)[finite], weights)
        if _piled_values(Spacings.of(apart, weights).counts) == 1 and _holds_a_tail(
            by_distance.values, by_distance.counts, 1, sigma
        ):
            yield Pile(int(by_distance.counts[0]), side, ())


def _stands_out(rows: float, beside: Array, multiple: float) -> bool:
    # Counts that rise steeply towards the end may go on rising.
    usual = max(beside.max(), beside[0] * min(beside[0] / beside[1], 3))
    return bool(rows > multiple * usual + 2 * np.sqrt(rows))


def _piled_values(rows: Array) -> int:
    """How many values, counted from the end, stand far above the next ones."""
    for width in range(1, _MOST_ADJACENT):
        beside = rows[width : width + _NEIGHBOURS]
        if len(beside) < (2 if width == 1 else _NEIGHBOURS):
            break
        if width == 1 and np.sort(beside)[: max(len(beside) - 2, 2)].max() < rows[0] / 10:
            return 1  # The one or two neighbours left out may be other caps.
        if _stands_out(
            rows[:width].min(), beside, _MULTIPLE if width == 1 else _ADJACENT_MULTIPLE
        ):
            return width
    return 0


def _holds_a_tail(distances: Array, rows: Array, width: int, sigma: float) -> bool:
    """Whether the first values hold more rows than rounding would bring them."""
    passed = np.cumsum(rows[width:])
    wanted = max(NEIGHBOUR_ROWS, rows[:width].sum() / 4)
    last = min(int(np.searchsorted(passed, wanted)), len(passed) - 1)
    density = passed[last] / (distances[width + last] - distances[width - 1])
    return bool(rows[:width].sum() / density > _LEAST_TAIL_WIDTH * sigma)


def _heaps(rows: Array) -> Array:
    """The positions of values with far more rows than those around them."""
    repeats = ndimage.percentile_filter(rows - 1, 75, 2 * _NEIGHBOURS + 1, mode="mirror")
    chance = special.gammainc(rows - 1, _MULTIPLE * repeats + 0.2)  # A Poisson tail.
    return np.flatnonzero((rows > 1) & (chance < UNLIKELY / len(rows)))


@rule("censoring")
def censoring(fitted: Fitted) -> Alarms:
    """Rows piled on one cap, on several, or on their own limits."""
    objective = fitted.objective
    spec = fitted.spec
    sample, response = objective.sample, spec.response_name
    if sample.bounds is None and not (spec.search or sample.support.truncates):
        return
    piles = find_piles(
        sample if sample.bounds is None else sample.uncensored(),
        objective.parameterization.unit,
    )
    if not piles:
        return
    piles = [replace(p, caps=tuple(map(float, fitted.shown(np.array(p.caps))))) for p in piles]
    places = []
    for pile in piles:
        caps = [f"{cap:g}" for cap in pile.caps]
        places.append(" or ".join(caps) or "their limit")
        if len(caps) > 4:
            places[-1] = f"one of {len(caps)} values from {caps[0]} to {caps[-1]}"

    rows = sum(pile.rows for pile in piles)
    advice = "The model takes those rows as exact, so give that value as left= or right=."
    if sample.bounds is None:
        advice = f"Fit {_tobit_call(spec, piles)}."
        given = fitted.shown(fitted.problem.sample.support.common.intervals)
        if all(np.isin(pile.caps, given).all() for pile in piles):
            advice += " Or model only the rows beyond the limit, with drop_outside=True."
    yield (
        f"{rows:,} of {sample.nobs:,.0f} rows ({rows / sample.nobs:.0%}) have {response!r} "
        f"exactly at {' or '.join(places)}. That is the mark of censoring.",
        advice,
        exceptions.CensoringWarning,
    )


def _tobit_call(spec: ModelSpec, piles: list[Pile]) -> str:
    """The call that treats the piles as censored, and keeps any other given limit."""
    by_side = {pile.side: pile for pile in piles}
    options = []
    ends = spec.rows().sample.support.common.intervals.ravel()[[0, -1]]
    outer = spec.errors.transformation.recorded(ends).tolist()
    for side, name, given in zip((-1, 1), ("left", "right"), outer):
        column = repr(spec.per_row[name]) if spec.per_row.get(name) else "limits"
        limit = column if name in spec.per_row else repr(given) if np.isfinite(given) else ""
        if side not in by_side:
            if limit:
                options.append(f"truncate_{name}={limit}")
        elif len(caps := by_side[side].caps) > 1:
            options.append(f"{name}_censored=is_capped")
        else:
            options.append(f"{name}={caps[0]!r}" if caps else f"{name}={column}")
    if spec.errors.transformation:
        options.append(f"dist={spec.errors.name!r}")
    start = (
        f"Tobit.from_formula({spec.formula!r}, data" if spec.formula else "Tobit(endog, exog"
    )
    several = [("left", "right")[p.side > 0] for p in piles if len(p.caps) > 1]
    flags = "".join(f", or give each row's own cap as {name}=" for name in several[:1])
    return f"{start}, {', '.join(options)}).fit(){flags}"
