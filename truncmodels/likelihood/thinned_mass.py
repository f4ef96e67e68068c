"""The chance of survival under soft stretches, with its derivatives.

That chance is a sum: the probability of each piece between the stretches' ends times the share
let through there, and for each blur a quadrature of what it adds to a sharp step. The
stretches' parameters enter only the coefficients of the sum, so changing them costs little.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from truncmodels._typing import Array, Ends, Values
from truncmodels.likelihood.distributions.base import Family, RowTerms, unit_quadrature
from truncmodels.likelihood.stretches import Stretch, log_survival, pieces
from truncmodels.likelihood.survival_set import clipped, inside

# This many nodes over this many widths, on each side of an end, integrate a blur to 1e-9.
_NODES, _WEIGHTS = (values[:, None, None] for values in unit_quadrature(14))
_REACH = 7.0


class ThinnedMass:
    """For stretches near ``soft`` within some ``ends``, at (fits, rows) locations.

    All are in the same units, and from the same origin.
    """

    def __init__(
        self, family: Family, soft: Sequence[Stretch], ends: Ends, loc: Array, scale: Values
    ) -> None:
        self._soft = soft
        bounds, middles = pieces(soft, [0.0], dimensions=2)
        self._points, self._weights = [middles], [np.ones(1)]
        parts = [family.mass_terms(clipped(ends, *piece), loc, scale) for piece in bounds]
        terms = [parts[0].map(lambda *each: np.stack(np.broadcast_arrays(*each)), *parts[1:])]
        self._blurred = [j for j, stretch in enumerate(soft) if np.any(stretch.width)]
        for stretch in (soft[j] for j in self._blurred):
            nodes, weights = _quadrature(stretch)
            self._points.append(nodes)
            self._weights.append(weights * inside(ends, nodes))
            terms.append(family.density_terms(nodes, loc, scale))
        logs, (s0, s1), ((i00,), (i10, i11)) = terms[0].map(_joined, *terms[1:])
        used = self._coefficients(soft) != 0
        self._highest = np.where(used, logs, -np.inf).max(axis=0)
        sizes = np.where(used, np.exp(logs - self._highest), 0)
        factors = np.ones_like(s0), s0, s1, i00 - s0 * s0, i10 - s0 * s1, i11 - s1 * s1
        self._basis = np.where(sizes > 0, sizes * np.array(factors), 0)

    def _coefficients(self, soft: Sequence[Stretch]) -> Array:
        # The pieces keep their ends. Each blur in turn then replaces its sharp step.
        now = [s.with_numbers({**own.ends, "width": 0.0}) for s, own in zip(soft, self._soft)]
        parts = [np.exp(log_survival(now, self._points[0]))]
        for j, nodes, weights in zip(self._blurred, self._points[1:], self._weights[1:]):
            before = np.exp(log_survival(now, nodes))
            now[j] = soft[j]
            parts.append(weights * (np.exp(log_survival(now, nodes)) - before))
        return _joined(*parts)

    def terms(self, soft: Sequence[Stretch], order: int) -> RowTerms:
        """The log chance under some stretches, and its derivatives in (loc, log scale)."""
        basis, coefficients = self._basis[: (1, 3, 6)[order]], self._coefficients(soft)
        total, *sums = np.einsum("jfr,qjfr->qfr", coefficients, basis)
        score, second = [part / total for part in sums[:2]], sums[2:]
        information = []
        if second:
            (s0, s1), (i00, i10, i11) = score, (part / total for part in second)
            information = [[i00 + s0 * s0], [i10 + s0 * s1, i11 + s1 * s1]]
        return RowTerms(self._highest + np.log(total), score, information)


def _joined(*parts: Array) -> Array:
    """Arrays of (terms, fits, rows) end to end, whichever of the last two they leave at 1."""
    shape = np.broadcast_shapes(*(part.shape[1:] for part in parts))
    return np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in parts])


def _quadrature(stretch: Stretch) -> tuple[Array, Array]:
    """Nodes on both sides of each end of a blurred stretch, and their weights."""
    outside = _REACH * stretch.width
    within = np.fmin(outside, (stretch.upper - stretch.lower) / 2)
    reaches = {"lower": (-outside, within), "upper": (-within, outside)}
    sides = [(end, reach) for name, end in stretch.ends.items() for reach in reaches[name]]
    nodes = (np.where(np.isfinite(end), end, 0) + reach * _NODES for end, reach in sides)
    return _joined(*nodes), _joined(*(np.abs(reach) * _WEIGHTS for _, reach in sides))
