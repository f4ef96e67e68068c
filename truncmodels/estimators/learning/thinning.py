"""Finding where the rows thin out abruptly, and comparing explanations for it.

The responses near a candidate are counted in bins. Each explanation multiplies the counts
that the regression expects by a free exponential trend, and by an edge of its own kind:

- *smooth*: no edge, or one so wide that it is just skew;
- *abrupt*: a step, beyond which a share of the rows gets through;
- *blurred*: a narrow normal ramp, with or without such a share.

Heaping makes counts noisier than Poisson ones, so the evidence is divided by that excess.
Everything is measured inwards from the end examined, in deviations of the response.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.estimators.learning.spacings import Spacings

# Candidates are found by comparing the rows this far to either side. They are sought up to
# this share of the rows in from the end, and need this log-likelihood ratio.
_SCAN_WIDTH = 0.3
_SCAN_SHARE = 0.7
_SCAN_EVIDENCE = 4.0
# The bins: their usual width, and how far they reach outwards and inwards.
_BIN = 0.125
_REACH = (1.5, 1.75)
# Blurred edges are between these widths, and skew is at least this wide.
_NARROWEST_BLUR, _WIDEST_BLUR = 0.005, 0.25
_NARROWEST_SKEW = 0.55
# The shares let through that are tried first; the least stands for none.
_LEAKS = (1e-4, 0.01, 0.05, 0.2, 0.5, 0.7)
# What a width, or a share let through, must gain in log-likelihood to be worth estimating.
_PARAMETER_COST = 2.5
# Where soft ends were asked for, a width needs less: leaving it out would hide its uncertainty.
_SOFT_WIDTH_COST = 0.5
# The first look at each explanation, as (place, width, leak).
_ABRUPT = [(0.0, 0.0, leak) for leak in _LEAKS]
_BLURRED = [
    (shift * width, width, leak)
    for shift, width, leak in product((-1.5, -0.7, 0, 0.7), (0.02, 0.05, 0.1, 0.18), _LEAKS[:4])
]
# A slight blur's candidate is the outermost row, and the blur's centre lies inside that.
_BLURRED += [
    (shift * width, width, _LEAKS[0])
    for shift, width in product((0.7, 1.5), (0.005, 0.01, 0.02, 0.04, 0.08))
]
_SMOOTH = [(0.0, 1.0, 1 - 1e-9)] + [
    (shift * width, width, leak)
    for shift, width, leak in product((-1, 0, 1, 2), (_NARROWEST_SKEW, 1.0), (_LEAKS[0], 0.1))
]
# An edge is given up if its first look has this multiple of the smooth explanation's loss, or
# gains less than this on a sharp end.
_SCREEN_RATIO = 1.5
_SCREEN_SOFTNESS = 1.25
_LEAST_BINS = 3
# A heap of ordinary values, such as a full working week, reaches this far in from its edge.
_HEAP_WIDTH = 0.45


@dataclass(frozen=True)
class ChangePoint:
    """The best edge near one place, in the response's units.

    Attributes
    ----------
    side : int
        -1 if rows are missing below ``position``, 1 if above.
    width, leak : float
        Zero unless the counts call for them.
    evidence : float
        The log-likelihood ratio against the best smooth explanation.
    softness : float
        The same against a sharp end at the outermost row.
    widest : bool
        Whether the blur is about as wide as any that is tried, and so may be a short tail.
    against_heap : float
        The log-likelihood ratio against no edge, but extra rows just inside the position.
    """

    side: int
    position: float
    width: float
    leak: float
    evidence: float
    softness: float
    widest: bool
    against_heap: float = np.inf


class ChangePointFinder:
    """The responses seen from one end.

    ``fitted`` is a few hundred fitted values of the regression, whose deviation is ``sigma``.
    Only the responses ``within`` two values are looked at.
    """

    def __init__(
        self,
        spacings: Spacings,
        side: int,
        fitted: Array,
        sigma: float,
        within: tuple[float, float],
    ) -> None:
        self._side = side
        self._origin, self._unit = spacings.centre_and_spread()
        self._values = self._inwards(spacings.values[::-side])
        self._before = spacings.before if side < 0 else spacings.rows - spacings.before[::-1]
        self._fitted = self._inwards(fitted)
        self._sigma = sigma / self._unit
        self._start, stop = np.sort(self._inwards(np.array(within)))
        self._stop = min(stop, self._values[-1])

    def _inwards(self, y: Array) -> Array:
        return (y - self._origin) * (-self._side / self._unit)

    def _rows_before(self, places: Array) -> Array:
        # The slack keeps a lattice's ties from depending on the response's units.
        return self._before[np.searchsorted(self._values, places - 1e-7)]

    def _steps_near(self, positions: Array) -> Array:
        """The usual space between distinct values around each of them."""
        count = min(11, len(self._values) - 1)
        first = np.clip(positions - 5, 1, len(self._values) - count)
        around = first[:, None] + np.arange(count)
        return np.median(self._values[around] - self._values[around - 1], axis=1)

    def _cell_edges(self, places: Array) -> Array:
        """The nearest places that do not split a recorded value's cell."""
        after = np.searchsorted(self._values, places - 1e-7)
        half = self._steps_near(after) / 2
        lower = np.where(after > 0, self._values[after - 1], -np.inf)
        last = len(self._values) - 1
        upper = np.where(after <= last, self._values[np.minimum(after, last)], np.inf)
        with np.errstate(invalid="ignore"):
            middle = (lower + upper) / 2
        return np.where(
            upper - lower < 3.1 * half, middle, np.clip(places, lower + half, upper - half)
        )

    def _candidates(self, most: int) -> Iterator[float]:
        """The places where the rows inside most outnumber those outside."""
        ranks = np.linspace(0, np.sqrt(_SCAN_SHARE), 300) ** 2 * self._before[-1]
        positions = np.unique(np.searchsorted(self._before, ranks + 1e-6) - 1)
        step = self._steps_near(positions)
        places = self._values[positions] - step / 2
        width = np.maximum(np.round(_SCAN_WIDTH / step), 1) * step
        far, outside, inside, deep = np.diff(
            self._rows_before(places + np.arange(-2, 3)[:, None] * width), axis=0
        )
        even = np.maximum(inside + outside, 1) / 2
        contrast = special.xlogy(inside, inside / even) + special.xlogy(outside, outside / even)
        contrast = np.where((inside > outside) & (width < 3 * _SCAN_WIDTH), contrast, 0)
        contrast[(places - width < self._start) | (places + width > self._stop)] = 0
        # A modest step on a steep slope shows only once the trend is taken off.
        logs = np.log(np.array([far, outside, inside, deep]) + 0.5)
        weights = np.array([1, -3, 3, -1])
        jump = weights @ logs / np.sqrt(weights**2 @ np.exp(-logs))
        scores = [
            contrast,
            np.where(
                (contrast > _SCAN_EVIDENCE) & (jump > 0), jump**2 / 2 + _SCAN_EVIDENCE / 2, 0
            ),
        ]
        for turn in range(most):
            score = scores[min(turn, 1)]
            best = int(score.round(9).argmax())
            if score[best] > _SCAN_EVIDENCE:
                yield self._change_point(places[best], width[best])
                scores[1][np.abs(places - places[best]) < width[best]] = 0

    def _change_point(self, near: float, width: float) -> float:
        """The value near a place at which the density most plainly steps up."""
        first, last = np.searchsorted(self._values, near + np.array([-0.6, 0.6]) * width)
        positions = np.arange(first, max(last, first + 1))
        gaps = self._values[positions] - self._values[np.maximum(positions - 1, 0)]
        half = float(self._steps_near(np.searchsorted(self._values, [near + width / 2]))[0]) / 2
        places = self._values[positions] - np.where(gaps > 0, np.minimum(half, gaps / 2), half)
        start, stop = self._rows_before(np.array([near - width, near + width]))
        outside, inside = self._before[positions] - start, stop - self._before[positions]
        lengths = np.maximum([places - near + width, near + width - places], 1e-9)
        loglike = special.xlogy([outside, inside], [outside, inside] / lengths).sum(axis=0)
        return float(places[loglike.round(7).argmax()])

    def changes(self, most: int, soft: bool) -> list[ChangePoint]:
        """The best edge near each of a few candidates, with the strongest first.

        Those that a first rough look shows to be sharp or smooth are left out, unless ``soft``
        ends were asked for. Then a width also needs less evidence.
        """
        examined = (self._examine(place, soft) for place in self._candidates(most))
        return sorted(filter(None, examined), key=lambda change: -change.evidence)

    def steps(self, most: int) -> list[ChangePoint]:
        """Possible abrupt edges, whatever their evidence and the share they let through."""
        steps = []
        for place in self._candidates(most):
            # One value before a step may only have a narrower cell than it seems to.
            values_before = np.ptp(np.searchsorted(self._values, [self._start, place]))
            if values_before > 1 and (bins := self._bins(place)) is not None:
                step, smooth = bins.best([*_ABRUPT[3:], (0.0, 0.0, 0.85)]), bins.best(_SMOOTH)
                evidence = (smooth.loss - step.loss) / bins.dispersion(step)
                position = self._origin - self._side * self._unit * place
                steps.append(
                    ChangePoint(self._side, position, 0.0, step.leak, evidence, 0.0, False)
                )
        return steps

    def at(self, limit: float) -> ChangePoint | None:
        """The best edge near a given limit."""
        return self._examine(float(self._inwards(np.array(limit))), soft=True)

    @property
    def _outermost(self) -> float:
        return float(self._values[0] - self._steps_near(np.array([5]))[0] / 2)

    def _bins(self, place: float) -> _Bins | None:
        # Narrow bins beside the candidate tell a slight blur from a step.
        near = _BIN * np.array([1 / 8, 1 / 4, 1 / 2])
        edges = place + np.concatenate(
            [np.arange(-_REACH[0], _REACH[1] + _BIN / 2, _BIN), near, -near]
        )
        edges = self._cell_edges(edges[(edges > self._start) & (edges < self._stop)])
        if (np.unique(edges) > place).sum() < _LEAST_BINS:
            return None
        edges = np.unique(np.append(edges, [place, max(self._outermost, edges.min())]).round(9))
        expected = special.ndtr((edges[:, None] - self._fitted) / self._sigma).mean(axis=1)
        return _Bins(edges - place, np.diff(self._rows_before(edges)), np.diff(expected))

    def _examine(self, place: float, soft: bool) -> ChangePoint | None:
        if (bins := self._bins(place)) is None:
            return None
        sharp = bins.best([(self._outermost - place, 0, _LEAKS[0])])
        abrupt, blurred, smooth = map(bins.best, (_ABRUPT, _BLURRED, _SMOOTH))
        rough = min(abrupt, blurred).loss
        hopeless = rough > _SCREEN_RATIO * smooth.loss + _PARAMETER_COST
        if not soft and (hopeless or sharp.loss - rough < _SCREEN_SOFTNESS):
            return None
        # A blur that is much narrower than the rounding cannot be seen.
        step = float(self._steps_near(np.searchsorted(self._values, [place]) + 5)[0])
        narrowest = max(_NARROWEST_BLUR, step / 3)
        abrupt = bins.refined(abrupt, 0, 0)
        blurred = bins.refined(blurred, narrowest, _WIDEST_BLUR)
        smooth = bins.refined(smooth, _NARROWEST_SKEW, 2)
        excess = bins.dispersion(min(abrupt, blurred))
        cost = _PARAMETER_COST * excess
        best = min(abrupt, blurred._replace(loss=blurred.loss + cost))
        if soft and blurred.loss + _SOFT_WIDTH_COST * excess < best.loss:
            best = blurred._replace(loss=best.loss)
        # A blur with no leak costs no more than a step with one.
        sealed = bins.best([(blurred.place, blurred.width, _LEAKS[0])])
        sealed = bins.refined(sealed, narrowest, _WIDEST_BLUR, free_leak=False)
        if sealed.loss < best.loss:
            best = sealed._replace(loss=best.loss, leak=0.0)
        elif not best.width and bins.best([(best.place, 0, _LEAKS[0])]).loss < best.loss + cost:
            best = best._replace(leak=0.0)
        return ChangePoint(
            self._side,
            self._origin - self._side * self._unit * (place + best.place),
            self._unit * best.width,
            best.leak,
            (smooth.loss - best.loss) / excess,
            (sharp.loss - best.loss) / excess,
            best.width > _WIDEST_BLUR * 0.88,
            (bins.with_heap(best.place - best.width, best.place + _HEAP_WIDTH) - best.loss)
            / excess,
        )


class _Explanation(NamedTuple):
    """An edge, and minus its log-likelihood."""

    loss: float
    place: float
    width: float
    leak: float


class _Bins:
    """Counts between ``edges``, and the regression's ``expected`` share in each."""

    def __init__(self, edges: Array, counts: Array, expected: Array) -> None:
        self.edges, self.counts = edges, counts
        # The regression's own tails must not rule anything out.
        self._baseline = expected + 1e-3 * np.diff(edges) * (expected.sum() + 1e-9)
        self._powers = np.vander((edges[1:] + edges[:-1]) / 2, 2)

    def losses(self, shapes: Array) -> tuple[Array, Array]:
        """Minus the log-likelihood, and the fitted counts, for rows of (place, width, leak)."""
        place, width, leak = shapes.T[:, :, None]
        distance = self.edges - place
        width = np.maximum(width, 1e-12)
        score = np.clip(distance / width, -30, 30)
        ramp = distance * special.ndtr(score) + width * np.exp(-score * score / 2) / np.sqrt(
            2 * np.pi
        )
        share = np.clip(np.diff(ramp, axis=1) / np.diff(self.edges), 0, 1)
        offset = np.log(self._baseline * (leak + (1 - leak) * share))
        powers, counts = self._powers, self.counts
        products = (powers[:, :, None] * powers[:, None, :]).reshape(len(powers), -1)
        # Poisson regression on the trend. A slight ridge keeps it finite.
        weights = np.broadcast_to(counts + 0.01, offset.shape)
        target = np.log(counts + 0.1) - offset
        for _ in range(5):
            gram = (weights @ products).reshape(-1, 2, 2)
            gram += np.diag([0.3, 1e-9])
            curve = (
                np.linalg.solve(gram, ((weights * target) @ powers)[:, :, None])[:, :, 0]
                @ powers.T
            )
            weights = np.exp(np.clip(curve + offset, -40, 40))
            target = curve + np.minimum((counts - weights) / weights, 1e6)
        return special.kl_div(counts, weights).sum(axis=1), weights

    def best(self, shapes: Any) -> _Explanation:
        """The best of some (place, width, leak)."""
        losses = self.losses(np.array(shapes))[0]
        best = int(losses.round(7).argmin())
        return _Explanation(float(losses[best]), *map(float, shapes[best]))

    def with_heap(self, start: float, stop: float) -> float:
        """Minus the log-likelihood of a plain trend, with extra rows between two places."""
        heaped = (self._powers[:, 0] > start) & (self._powers[:, 0] < stop)
        others = copy.copy(self)
        others.counts = self.counts.copy()
        for _ in range(6):
            # The heap's bins take the trend's own counts, so that they do not bend it.
            trend = others.losses(np.array(_SMOOTH[:1]))[1][0]
            others.counts[heaped] = trend[heaped]
        trend[heaped] *= max(self.counts[heaped].sum() / max(trend[heaped].sum(), 1e-9), 1)
        return float(special.kl_div(self.counts, trend).sum())

    def refined(
        self, shape: _Explanation, narrowest: float, widest: float, free_leak: bool = True
    ) -> _Explanation:
        """A better edge nearby, by a pattern search with ever shorter strides."""
        moves = np.array(
            list(product((0, -1, 1), (0, -1, 1), (0, -1, 1) if free_leak else (0,)))
        ).T
        for stride in (1, 1, 0.5, 0.2):
            shift, widen, open_up = stride * moves
            leaks = special.expit(special.logit(shape.leak) + 0.8 * open_up)
            shapes = [
                shape.place + 0.35 * shape.width * shift,
                np.clip(shape.width * np.exp(0.3 * widen), narrowest, widest),
                np.clip(leaks, _LEAKS[0], 1 - 1e-9),
            ]
            shape = self.best(np.transpose(shapes))
        return shape

    def dispersion(self, shape: _Explanation) -> float:
        """How many times more the counts vary about a fit than Poisson ones would."""
        fitted = self.losses(np.array([shape[1:]]))[1][0]
        full = fitted > 2
        deviance = 2 * special.kl_div(self.counts, fitted)[full].sum()
        return max(float(deviance / max(full.sum() - 3, 3)), 1.0)
