"""Responses that are known only to lie between two bounds: censored or binned ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import Family, RowTerms, in_indices, is_open
from truncmodels.likelihood.survival_set import clipped


def kinds(bounds: Array) -> dict[str, Array]:
    """Which rows of (2, rows) bounds are of each kind."""
    lower, upper = bounds
    left, right, exact = lower == -np.inf, upper == np.inf, lower == upper
    return {
        "uncensored": exact,
        "left-censored": left,
        "right-censored": right,
        "interval": ~(exact | left | right),
    }


def censor(y: Array, left: Values, right: Values) -> tuple[Array, Array]:
    """The recorded responses and their bounds, when a row on or beyond a limit is censored."""
    y = np.clip(y, left, right)
    return y, np.array([np.where(y <= left, -np.inf, y), np.where(y >= right, np.inf, y)])


def _columns(values: Values, rows: Array, count: int) -> Values:
    return values.take(rows, -1) if np.shape(values)[-1:] == (count,) else values


def _parts(terms: RowTerms) -> Iterator[Array]:
    yield from (
        terms.loglike,
        *terms.score,
        *(part for row in terms.information for part in row),
    )


def _zeros(shape: tuple[int, ...], order: int) -> RowTerms:
    score = [np.zeros(shape) for _ in range(2 * (order > 0))]
    information = [[np.zeros(shape) for _ in range(c + 1)] for c in range(2 * (order > 1))]
    return RowTerms(np.zeros(shape), score, information)


def _exact_or_censored(
    family: Family,
    bounds: Array,
    of_kinds: dict[str, Array],
    loc: Array,
    scale: Values,
    order: int,
) -> RowTerms:
    """Each such row has one finite bound, so its term is a function of one z."""
    z = (np.where(of_kinds["left-censored"], bounds[1], bounds[0]) - loc) / scale
    parts = family.logpdf(z), *family.logpdf_derivatives(z)
    for kind, sign in (("left-censored", -1.0), ("right-censored", 1.0)):
        if len(rows := np.flatnonzero(of_kinds[kind])):
            log_tail = family.reflected(sign < 0).logsf(sign * z.take(rows, -1))
            slope = -sign * np.exp(parts[0].take(rows, -1) - log_tail)
            own = log_tail, slope, slope * (parts[1].take(rows, -1) - slope)
            for whole, part in zip(parts, own):
                for fit, values in zip(
                    whole, part
                ):  # Quicker than one index in two dimensions.
                    fit[rows] = values
    return in_indices(z, scale, 1.0 * of_kinds["uncensored"], order, *parts)


def response_terms(
    family: Family, bounds: Array, ends: Ends, loc: Array, scale: Values, order: int
) -> RowTerms:
    """The log density of each exact response, and the log probability of any other's bounds.

    Bounds count only as far as they lie within the intervals ``ends``.
    """
    count, of_kinds = bounds.shape[1], kinds(bounds)
    if is_whole_line(ends) and not of_kinds["interval"].any():
        return _exact_or_censored(family, bounds, of_kinds, loc, scale, order)
    if of_kinds["interval"].all():
        return family.mass_terms(clipped(ends, *bounds), loc, scale, order)
    terms = _zeros(loc.shape, order)
    for kind, mask in of_kinds.items():
        rows = np.flatnonzero(mask)
        if not len(rows):
            continue
        lower, upper = bounds.take(rows, 1)
        indices = _columns(loc, rows, count), _columns(scale, rows, count)
        if kind == "uncensored":
            of_kind = family.density_terms(lower, *indices, order)
        else:
            within = [(_columns(a, rows, count), _columns(b, rows, count)) for a, b in ends]
            left = -np.inf if kind == "left-censored" else lower
            right = np.inf if kind == "right-censored" else upper
            of_kind = family.mass_terms(clipped(within, left, right), *indices, order)
        for whole, part in zip(_parts(terms), _parts(of_kind)):
            whole[:, rows] = part
    return terms


def is_whole_line(ends: Ends) -> bool:
    """Whether nothing is cut."""
    return len(ends) == 1 and all(map(is_open, ends[0]))
