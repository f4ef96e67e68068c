"""Filling in a population of which less is known than every response.

The sample helps: where it is complete, its rows show how the population's responses lie.

Elsewhere that comes from a smooth distribution that has the bands' shares, with a lognormal
tail in an open band. With two moments there is nothing to weight by, unless the share is known
too. The mean and variance of the lost rows then follow, and those rows are taken to be normal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, special

from truncmodels._typing import Array
from truncmodels.population.responses import RANK_SHARES, RANKS, Responses

# A band's own rows count by its relative chance, and the smooth curve for the rest. Unless rows
# fall in this many bands, all of those may be cut, and only the curve counts.
_LEAST_BANDS = 3
# The curve misses a band's moments by this share of their spread, if it is inner or outer.
_INNER_ERROR, _OUTER_ERROR = 0.1, 0.3
# The bounds on how fast a tail lengthens. It is 0 if normal, and sigma if lognormal.
_SHORTEST_TAIL, _LONGEST_TAIL = -0.5, 0.8
_BEYOND = np.arange(1, 17) / 4
# How the counts move the moments is found by steps of this size, on these ranks of the rows.
_STEP, _FEW_RANKS = 1e-3, (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class Bands:
    """The ``shares`` between ``edges``, whose first and last may be infinite.

    A value on an edge is in the band below it if they are ``closed_above``.
    """

    edges: Array
    shares: Array
    size: float
    closed_above: bool

    def of(self, values: Array) -> Array:
        """The band that each value is in."""
        return self.parting.searchsorted(values, "right")

    @property
    def parting(self) -> Array:
        """The inner edges, moved so that a value on one is in the band above it."""
        return np.nextafter(self.edges[1:-1], np.inf) if self.closed_above else self.edges[1:-1]

    def smooth(self) -> Array:
        """The (bands, ranks) quantiles of a smooth distribution that has these shares.

        It is drawn against normal scores, where a normal distribution is a straight line.
        """
        below = np.append(0.0, np.cumsum(self.shares))
        inner = (below > 1e-12) & (below < 1 - 1e-12)
        z, places = np.unique(special.ndtri(below[inner]), return_inverse=True)
        y = np.bincount(places, self.edges[inner]) / np.bincount(places)
        curve = interpolate.PchipInterpolator(
            np.r_[z[0] - _BEYOND[::-1], z, z[-1] + _BEYOND],
            np.r_[-_tail(-z[::-1], -y[::-1])[::-1], y, _tail(z, y)],
        )
        ranks = (below[:-1, None] + self.shares[:, None] * RANKS).clip(1e-15, 1 - 1e-15)
        scores = special.ndtri(ranks).clip(*curve.x[[0, -1]])
        return curve(scores).clip(self.edges[:-1, None], self.edges[1:, None])

    def split(self, limits: Array) -> Bands:
        """The same with further edges, whose bands the smooth distribution shares out."""
        limits = limits[(limits > self.edges[0]) & (limits < self.edges[-1])]
        edges = np.union1d(self.edges, limits)
        places = edges[1:-1].searchsorted(self.smooth(), "right")
        # The quantiles that were moved onto the top of a band stay in it.
        places = np.minimum(places, edges.searchsorted(self.edges[1:, None]) - 1)
        shares = np.bincount(
            places.ravel(), np.outer(self.shares, RANK_SHARES).ravel(), len(edges) - 1
        )
        return Bands(edges, shares, self.size, self.closed_above)

    def _blend(self, seen: Responses, limits: Array) -> tuple[Responses, Array]:
        """The population, and the covariance of its first two moments that the blend adds.

        Within a band it is like the ``seen`` rows if few are lost there, and else smooth.
        Moments are of the response as the sample standardises it.
        """
        bands = self.split(limits)
        shares, smooth, own = bands.shares, bands.smooth(), bands.of(seen.values)
        on_limit = np.isin(seen.values, limits)
        own[on_limit] = bands.of(np.nextafter(seen.values[on_limit], seen.mean))
        held = np.bincount(own, seen.shares, len(shares))
        ratios = np.divide(held, shares, out=np.zeros_like(held), where=shares > 0)
        # A band with few rows can have a high ratio by luck, so it must not set the peak.
        luck = np.sqrt((1 / seen.size + ratios / self.size) / np.maximum(held, 1e-300))
        trust = np.minimum(ratios / max(np.max(ratios * np.exp(-luck)), 1.0), 1)
        trust *= np.count_nonzero(held) >= _LEAST_BANDS
        of_rows = seen.shares * (trust * shares)[own] / held[own]
        of_curve = np.outer((1 - trust) * shares, RANK_SHARES)
        parts = (seen.values, of_rows), (smooth.ravel(), of_curve.ravel())
        ranks = np.cumsum(shares)
        is_outer = (ranks - shares < 1e-12) | (ranks > 1 - 1e-12)
        errors = (1 - trust) * np.where(is_outer, _OUTER_ERROR, _INNER_ERROR)
        variances = errors**2 + trust**2 / np.maximum(held * seen.size, 1)
        powers = _powers(smooth, seen)
        powers -= (powers @ RANK_SHARES)[..., None]
        weights = np.outer(variances * shares**2, RANK_SHARES)
        cov = np.einsum("pbr,qbr,br->pq", powers, powers, weights)
        return Responses.mixed(parts, self.size), cov

    def filled(self, seen: Responses, limits: Array) -> tuple[Responses, Array]:
        """The population, and its ``vagueness``."""
        whole, cov = self._blend(seen, limits)
        if self.size < np.inf:
            # The counts shape the tails too, so they add more noise than responses would.
            few = Responses.of(seen.quantiles(_FEW_RANKS), None, seen.size)

            def moments(shares: Array) -> Array:
                other = replace(self, shares=shares)._blend(few, limits)[0]
                return _powers(other.values, seen) @ other.shares

            used = np.flatnonzero(self.shares)
            steps = _STEP * (np.eye(len(self.shares))[used] - self.shares)
            moves = np.array([moments(self.shares + step) for step in steps]) - moments(
                self.shares
            )
            counted = np.cov(_powers(whole.values, seen), aweights=whole.shares, ddof=0)
            cov += ((moves.T * self.shares[used]) @ moves / _STEP**2 - counted) / self.size
        # From powers about the sample's mean to those about the population's.
        ratio, gap = seen.sd / whole.sd, (seen.mean - whole.mean) / whole.sd
        axes = np.array([[ratio, 0], [2 * gap * ratio, ratio**2]])
        values, vectors = np.linalg.eigh(axes @ cov @ axes.T)
        return whole, (vectors * values.clip(0)) @ vectors.T


def _powers(y: Array, scale: Responses) -> Array:
    t = (y - scale.mean) / scale.sd
    return np.array([t, t * t])


def _tail(z: Array, y: Array) -> Array:
    """The shifted lognormal distribution through the last three points, ``_BEYOND`` them."""
    slopes, rate = np.diff(y[-3:]) / np.diff(z[-3:]), 0.0
    if len(slopes) > 1:
        rate = 2 * np.log(slopes[1] / slopes[0]) / (z[-1] - z[-3])
        rate = np.clip(rate, _SHORTEST_TAIL, _LONGEST_TAIL)
    slope = slopes[-1] / special.exprel(-rate * (z[-1] - z[-2]))
    return y[-1] + slope * _BEYOND * special.exprel(rate * _BEYOND)


def lost_moments(whole: Responses, seen: Responses, share: float) -> tuple[float, float]:
    """The mean and variance of the lost rows, if a ``share`` of the ``whole`` was seen."""
    gap = (whole.mean - seen.mean) / (1 - share)
    variance = (whole.sd**2 - share * seen.sd**2) / (1 - share) - share * gap**2
    return seen.mean + gap, variance


def with_lost_rows(whole: Responses, seen: Responses, share: float) -> Responses:
    """The seen rows, and normal lost ones that make up the moments of the ``whole``."""
    mean, variance = lost_moments(whole, seen, share)
    lost = Responses.normal(mean, np.sqrt(max(variance, (0.01 * whole.sd) ** 2)), np.inf)
    parts = (seen.values, share * seen.shares), (lost.values, (1 - share) * lost.shares)
    return Responses.mixed(parts, whole.size)
