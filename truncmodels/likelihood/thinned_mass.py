"""The chance of survival under soft stretches, with its exact derivatives.

That chance is a sum: the probability of each piece between the stretches' ends times the share
let through there, and for each blur a quadrature of what it adds to a sharp step. The
stretches' parameters enter only the coefficients of the sum, and the location and the scale
only its terms.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import Family, RowTerms, unit_quadrature
from truncmodels.likelihood.jets import Jet
from truncmodels.likelihood.stretches import Stretch, passing, pieces, typical
from truncmodels.likelihood.survival_set import clipped

# A blur is integrated over this many widths on each side of an end. To reach 1e-9, that takes
# the least number of nodes, or so many for each scale of the errors that it spans.
_REACH = 7.0
_LEAST_NODES, _NODES_PER_SCALE, _MOST_NODES = 14, 4, 128
_rule = cache(unit_quadrature)


def thinned_mass(
    family: Family,
    soft: Sequence[Stretch],
    ends: Ends,
    loc: Array,
    scale: Values,
    count: int,
    order: int,
) -> RowTerms:
    """The log chance at (fits, rows) locations, with all in the same units and from one origin.

    Its derivatives, up to an ``order``, are in the location, the log scale, and ``count``
    indices of the stretches.
    """
    return log_of_sum(list(_parts(family, soft, ends, loc, scale, order)), count, order)


def log_of_sum(parts: Sequence[tuple[Jet, RowTerms]], count: int, order: int) -> RowTerms:
    """The same from the coefficients and the log terms of a sum, as (terms, fits, rows)."""
    logs = [np.where(share.value != 0, terms.loglike, -np.inf) for share, terms in parts]
    highest, size = np.max([own.max(axis=0) for own in logs], axis=0), 2 + count
    total, first = np.zeros(highest.shape), np.zeros((size if order else 0, *highest.shape))
    second = np.zeros((size if order == 2 else 0, *first.shape))
    for (share, terms), own in zip(parts, logs):
        sizes, factors = np.exp(own - highest), [1.0, *terms.score]
        for i, row in enumerate(terms.information):
            factors += [terms.score[i] * other - part for other, part in zip(terms.score, row)]
        basis = np.where(sizes > 0, [sizes * factor for factor in factors], 0)
        sums = _summed(share.value, basis)
        total += sums[0]
        first[:2] += sums[1:3]
        for i, slope in share.first.items() if order else ():
            first[2 + i] += _summed(slope, basis[:1])[0]
        if order == 2:
            second[[0, 1, 1], [0, 0, 1]] += sums[3:]
            for i, slope in share.first.items():
                second[2 + i, :2] += _summed(slope, basis[1:3])
            for (i, j), curve in share.second.items():
                second[2 + i, 2 + j] += _summed(curve, basis[:1])[0]
    first /= total
    information = [
        [first[i] * first[j] - row[j] / total for j in range(i + 1)]
        for i, row in enumerate(second)
    ]
    return RowTerms(highest + np.log(total), list(first), information)


def _summed(coefficients: Array, basis: Array) -> Array:
    return np.einsum("jfr,qjfr->qfr", coefficients, basis)


def _parts(
    family: Family, soft: Sequence[Stretch], ends: Ends, loc: Array, scale: Values, order: int
) -> Iterator[tuple[Jet, RowTerms]]:
    """The coefficients and the log terms of the sum, as (terms, fits, rows)."""
    bounds, middles = pieces(soft, [0.0], dimensions=2)
    between = [clipped(ends, *piece) for piece in bounds]
    masses = [family.mass_terms(own, loc, scale, order) for own in between]
    now = [replace(stretch, width=0.0) for stretch in soft]
    stacked = masses[0].map(lambda *each: np.stack(np.broadcast_arrays(*each)), *masses[1:])
    yield passing(now, middles).exp(), stacked
    # Each blur in turn replaces its sharp step. The wider ones before it are smooth there.
    blurred = [j for j, stretch in enumerate(soft) if np.any(stretch.width)]
    for j in sorted(blurred, key=lambda j: -np.max(soft[j].width)):
        nodes, weights = _quadrature(soft[j], [i for own in between for i in own], scale)
        before = passing(now, nodes).exp()
        now[j] = soft[j]
        share = passing(now, nodes).exp() + before.times(-1.0)
        yield share.times(weights), family.density_terms(nodes, loc, scale, order)


def _quadrature(stretch: Stretch, smooth: Ends, scale: Values) -> tuple[Array, Array]:
    """Nodes and weights near a blurred stretch's ends, in each interval that is ``smooth``."""
    outside = _REACH * stretch.width
    within = np.fmin(outside, (stretch.upper - stretch.lower) / 2)
    reaches = {"lower": (outside, within), "upper": (within, outside)}
    spans = np.nan_to_num(np.max(outside) / typical(scale))
    count = int(np.clip(np.ceil(_NODES_PER_SCALE * spans), _LEAST_NODES, _MOST_NODES))
    places, shares = (values[:, None, None] for values in _rule(count))
    near = [
        (a, b - a)
        for name, end in stretch.ends.items()
        for a, b in clipped(smooth, end - reaches[name][0], end + reaches[name][1])
        if np.any(a < b)
    ] or [(0.0, 0.0)]
    nodes = np.broadcast_arrays(*(start + length * places for start, length in near))
    weights = np.broadcast_arrays(*(length * shares for _, length in near))
    return np.concatenate(nodes), np.concatenate(weights)
