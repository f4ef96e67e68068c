"""The search for the explanation with the best score: one change at a time, while any helps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.learner import score as rules
from truncmodels.learner.score import Explanation, Score, Shape
from truncmodels.likelihood.support import SetSearch

# The (blur, leak) of the first look at an end, and at a step. The best is then refined.
_LEAKY = [(0.0, leak) for leak in (0.003, 0.015, 0.06, 0.15, 0.3)]
_BLURRED = [(blur, 0.0) for blur in (0.02, 0.05, 0.1, 0.16)]
_STEPS = [(0.0, leak) for leak in (0.3, 0.5, 0.7, 0.85)]

# The width of a broad heap, such as full-time hours, and how many times too full it is.
_HEAP_WIDTHS, _HEAP_HEIGHTS = (0.15, 0.3, 0.45, 0.6), (1.5, 2.2, 3.5)
# A narrower gap is left to the test of empty spaces. Two stretches are further apart than this.
_LEAST_WIDTH, _LEAST_ROOM = 0.12, 0.25
# A change must gain more than the fits' own error, and few explanations need this many.
_FIT_ERROR, _MOST_CHANGES, _MOST_STEPS = 0.3, 8, 4


class Outcome(NamedTuple):
    """The ``best`` explanation, any ``close`` ones with other stretches, and the misfit."""

    best: Explanation
    close: list[Explanation]
    misfit: float


def _sides(explanation: Explanation) -> tuple[int, ...]:
    return tuple(sorted(shape.side for shape in explanation))


def _are_close(one: Shape, other: Shape) -> bool:
    """Whether too little lies between the ends of two stretches to tell them apart."""
    room = _LEAST_ROOM + 2 * (one.blur + other.blur)
    return any(abs(a - b) < room for a in one[:2] for b in other[:2] if np.isfinite(a))


class Search:
    """``outer`` holds a sharp end at the last row of each side that is searched.

    ``known`` are the cuts that the table already allows for.
    """

    def __init__(
        self, score: Score, wanted: SetSearch, outer: Mapping[int, Shape], known: list[Shape]
    ) -> None:
        self._score, self._wanted, self._outer, self._known = score, wanted, outer, known
        self._table = table = score.table
        #: The share of the rows below each edge.
        self._below = np.append(0, np.cumsum(table.seen)) / table.seen.sum()

    def run(self) -> Outcome:
        """Climb from the tested and the given cuts."""
        score = self._score
        leniency = rules.LENIENCY if self._wanted.edges == "soft" else 1.0
        now = score.tested | score.given
        for _ in range(_MOST_CHANGES):
            score.start_from(now)
            moves = [now, *(move for move in self._moves(now) if self._is_allowed(move, now))]
            # The misfit is that of the explanation which fits best without needless stretches.
            leader = np.argmax([score.fit(move).value for move in moves])
            for weight in (rules.LENIENCY, leniency):
                misfit = score.misfit(moves[leader])
                scores = np.array([score.total(move, misfit, weight) for move in moves])
                scores[0] += _FIT_ERROR
                leader = scores.argmax()
            if not leader:
                break
            now = moves[leader]
        # Steps are sought in so many places that one is often close by chance alone.
        is_near = scores > scores.max() - rules.CLOSE
        is_near &= [not any(s.is_step(move) for s in move - now) for move in moves]
        close = {
            _sides(moves[j]): moves[j]
            for j in np.argsort(scores)
            if _sides(moves[j]) != _sides(now)
            and (is_near[j] or self._is_held_back(moves[j], now))
        }
        return Outcome(now, list(close.values())[::-1], misfit)

    def _is_held_back(self, move: Explanation, now: Explanation) -> bool:
        """Whether more stretches would win at lower costs, and are unlikely to be chance.

        A sharp end is sought in one place only. A shortfall must pay its whole plain cost, or
        explain most of the misfit.
        """
        total, new = self._score.total, move - now
        others = new - {*self._outer.values()}
        are_shortfalls = all(s.leak > rules.OUTLIER_LEAK and not s.blur for s in others)
        if len(move) <= len(now) or not are_shortfalls:
            return False
        misfit = self._score.misfit(move)
        explains = 2 * misfit + _FIT_ERROR < self._score.misfit(now)
        is_real = explains or total(move, 0, 1) > total(now, 0, 1) if others else misfit < 1
        lenient = total(move, misfit, rules.LENIENCY) - total(now, misfit, rules.LENIENCY)
        return is_real and lenient > 0

    def _is_allowed(self, move: Explanation, now: Explanation) -> bool:
        most = self._wanted.max_intervals
        intervals = 1 + sum(not s.side or s.is_step(move) for s in (*move, *self._known))
        return (
            {shape.side for shape in self._score.given} <= {shape.side for shape in move}
            and (most is None or intervals <= most)
            and not any(_are_close(new, s) for new in move - now for s in move - {new})
            and not any(new.overlaps(cut) for new in move - now for cut in self._known)
        )

    def _moves(self, now: Explanation) -> Iterator[Explanation]:
        for shape in sorted(now):
            rest = now - {shape}
            yield rest
            if shape.blur or shape.leak:
                yield from self._with_best(np.array([shape]), rest, rest)
                both = shape._replace(blur=shape.blur or 0.05, leak=shape.leak or 0.02)
                if both != shape and not shape.is_step(now):
                    yield from self._with_best(np.array([both]), rest, rest)
        if self._wanted.gaps:
            # A tested gap may be the empty part of a leaky or a blurred one.
            rest = frozenset(s for s in now if s.side or s not in self._score.tested)
            yield from self._with_best(self._gaps(rest), now)
            for gap in sorted(now - rest):
                blurred = [(gap.lower - 2 * b, gap.upper + 2 * b, b, 0) for b, _ in _BLURRED]
                yield from self._with_best(np.array(blurred), now - {gap})
        # Two weak ends may each hide the other.
        yield frozenset(s for s in now if s.side not in self._outer) | {*self._outer.values()}
        for side, outer in self._outer.items():
            yield from self._new_ends(side, outer, now)
            yield from self._staircase(side, outer, now)

    def _new_ends(self, side: int, outer: Shape, now: Explanation) -> Iterator[Explanation]:
        """The best sharp, blurred and leaky end in place of those that a side has."""
        score, rest = self._score, frozenset(shape for shape in now if shape.side != side)
        blurred = list(self._with_best(self._ends(side, _BLURRED, rest), rest))
        yield from blurred
        # A ramp must not pass for an abrupt end, which may cost less.
        least = max((score.fit(ramp).value for ramp in blurred), default=-np.inf)
        leaky = self._with_best(self._ends(side, _LEAKY, rest), rest)
        for move in (rest | {outer}, *(m for m in leaky if not self._is_heap(m, rest & m))):
            if (
                move - rest <= score.tested
                or score.fit(move).value > least - rules.COSTS["blur"]
            ):
                yield move

    def _staircase(self, side: int, outer: Shape, now: Explanation) -> Iterator[Explanation]:
        """Ever more steps on a side. None may pay its cost until the misfit of all is gone."""
        score = self._score
        stairs = now if side in _sides(now) else now | {outer}
        if (
            stairs != now
            and score.fit(stairs).value < score.fit(now).value + rules.COSTS["end"]
        ):
            return
        ends = frozenset(shape for shape in stairs if shape.side == side)
        shapes = self._ends(side, _STEPS, stairs)
        one_step = self._with_best(shapes, stairs, ends)
        yield from (move for move in one_step if not self._is_heap(move, stairs & move))
        steps = [end for end in ends if end.is_step(ends)]
        stairs = stairs.difference(steps)
        gains = score.screen(shapes, stairs | {*steps}) if len(shapes) else np.zeros(0)
        while score.misfit(now) and len(steps) < _MOST_STEPS and gains.max(initial=-np.inf) > 0:
            steps.append(Shape(*shapes[gains.argmax()].tolist()))
            gains[np.abs(shapes[:, int(side < 0)] - steps[-1].position) < _LEAST_ROOM] = 0
            if (
                score.misfit(move := score.with_leaks_fitted(steps, stairs))
                < score.misfit(now) / 2
            ):
                yield move

    def _is_heap(self, move: Explanation, rest: Explanation) -> bool:
        """Whether too many rows just inside a new end fit better than too few beyond it."""
        for end in move - rest:
            spans = (sorted((end.position, end.position - end.side * w)) for w in _HEAP_WIDTHS)
            heaps = np.array([(*span, 0, full) for span, full in product(spans, _HEAP_HEIGHTS)])
            heap = Shape(*heaps[self._score.screen(heaps, rest).argmax()].tolist())
            return self._score.fit(rest | {heap}).value > self._score.fit(move).value
        return True

    def _are_plausible(self, shapes: Array) -> Array:
        """Whether each holds no more of the rows than its leak and blur could let through."""
        held = np.diff(np.interp(shapes[:, :2], self._table.edges, self._below))[:, 0]
        most = np.minimum(0.02 + 1.5 * shapes[:, 3] + shapes[:, 2], 0.6)
        return (shapes[:, 0] < shapes[:, 1]) & (held < most)

    def _ends(self, side: int, forms: list[tuple[float, float]], others: Explanation) -> Array:
        """Ends at each edge of the table, well inside any ``others`` on that side."""
        places = self._table.edges[(self._below > 1e-9) & (self._below < 1 - 1e-9)]
        if own := [shape.position for shape in others if shape.side == side]:
            clear = np.abs(places[:, None] - own).min(axis=1) > _LEAST_ROOM
            places = places[clear & (side * places < np.max(side * np.array(own)))]
        spans = np.sort([places, np.full(len(places), side * np.inf)], axis=0).T
        shapes = np.hstack(
            [np.tile(spans, (len(forms), 1)), np.repeat(forms, len(spans), axis=0)]
        )
        return shapes[self._are_plausible(shapes)]

    def _gaps(self, others: Explanation) -> Array:
        """The stretches between two edges that hold fewest rows beside their surroundings."""
        table, below = self._table, self._below
        inner = np.flatnonzero(np.abs(below - 0.5) < 0.44)
        i, j = inner[np.array(np.triu_indices(len(inner), 1))]
        lower, upper = table.edges[i], table.edges[j]
        rows, widths = (np.convolve(v, np.ones(3), "same") for v in (table.seen, table.widths))
        density = rows / widths
        seen = (below[j] - below[i]) * table.seen.sum()
        full = np.sqrt(density[i - 2] * density[j + 1]) * (upper - lower) + 1e-9
        lack = np.where(
            (seen < 0.35 * full) & (upper - lower > _LEAST_WIDTH), special.kl_div(seen, full), 0
        )
        for shape in (*others, *self._known):
            lack[(shape.lower < upper) & (lower < shape.upper)] = 0
        best = np.argsort(-lack.round(6))[: min(100, (lack > 2).sum())]
        return np.column_stack([lower, upper, np.zeros(len(i)), (seen / full).round(6)])[best]

    def _with_best(
        self, shapes: Array, rest: Explanation, kept: Explanation = frozenset()
    ) -> Iterator[Explanation]:
        """The ``rest`` with the best shape, in place of any that it overlaps but ``kept``."""
        if not len(shapes):
            return
        gains = self._score.screen(shapes, rest)
        shape = Shape(*shapes[gains.argmax()].tolist())
        if gains.max() < 1 and len(shapes) > 1:
            return
        if shape.blur or shape.leak:
            rest = frozenset(s for s in rest if s in kept or not s.overlaps(shape))
            shape = self._refined(shape, rest)
        if (
            not 0
            < shape.blur
            < np.interp(shape.position, self._table.edges, self._table.narrowest_blur)
        ):
            yield frozenset(s for s in rest if s in kept or not s.overlaps(shape)) | {shape}

    def _refined(self, shape: Shape, rest: Explanation) -> Shape:
        """A better shape nearby, by a pattern search with ever shorter strides."""
        free = [bool(value and np.isfinite(value)) for value in shape]
        free[:2] = [False, False] if self._score.is_given(shape) else free[:2]
        steps = [(0, -1, 1)] * 3 + [(0, -1, 1, -3) if shape.leak else ()]
        moves = np.array(list(product(*(s if f else (0,) for s, f in zip(steps, free)))))
        stride = 1.0
        for _ in range(2 * _MOST_CHANGES):
            places = shape[:2] + stride * moves[:, :2] * (shape.blur / 2 or 0.06)
            forms = shape[2:] * np.exp(0.45 * stride * moves[:, 2:])
            forms = np.minimum(forms, [rules.WIDEST_BLUR, rules.GREATEST_LEAK])
            shapes = np.hstack([places, forms])
            shapes = shapes[self._are_plausible(shapes) | ~moves.any(axis=1)]
            gains = self._score.screen(shapes, rest, shape)
            if gains.max() > gains[0] + _FIT_ERROR / 3:
                shape = Shape(*shapes[gains.argmax()].tolist())
            elif (stride := stride * 0.4) < (0.3 if shape.blur else 0.05):
                break
        return shape
