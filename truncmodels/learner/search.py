"""Step 4: the search for the best score, by one change at a time while any helps.

A change may add, drop, move or soften a stretch, or add a flight of steps. It may also replace
a leaky end by a broad heap just inside it, which loses no rows. A quick approximation of the
score picks the changes that are worth scoring. A rival scores nearly as well as the winner, or
would win at half the costs and is unlikely to be chance.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from scipy import special

from truncmodels._typing import Array
from truncmodels.learner.score import COSTS, OUTLIER_LEAK, Explanation, Score, Shape, losses
from truncmodels.likelihood.support import SetSearch

# What multiplies the costs under ``edges="soft"``, and how near the best score a rival comes.
LENIENCY, _CLOSE = 0.5, 1.0
# Errors with less misfit than the first are nearly normal. The second may be chance alone.
_SLIGHT_MISFIT, _CHANCE_MISFIT = 0.5, 0.15
#: An end that was given as a start stays within this many deviations of where it was typed.
NEAR_GIVEN = 0.3
# A shape that gains less than this on the screen could not be refined into a rival.
_LEAST_GAIN = 2.0
# A greater leak, or a blur wider in deviations, is too like the errors' own shape for the
# score.
GREATEST_LEAK, _WIDEST_BLUR = 0.85, 0.2
# The (blur, leak) of the first look at an end, and at a step. The best is then refined.
_LEAKY = [(0.0, leak) for leak in (0.003, 0.015, 0.06, 0.15, 0.3)]
_BLURRED = [(blur, 0.0) for blur in (0.02, 0.05, 0.1, 0.16)]
_STEPS = [(0.0, leak) for leak in (0.3, 0.5, 0.7, GREATEST_LEAK)]
_BOTH = 0.05, 0.02  # For a stretch that has only one of them so far.
# The widths of a broad heap, such as full-time hours, and how many times too full it is.
_HEAP_WIDTHS, _HEAP_HEIGHTS = (0.15, 0.3, 0.45, 0.6), (1.5, 2.2, 3.5)
# A stretch holds at most this share of the rows, plus its blur, plus this multiple of its leak;
# and never more than the last share. One that holds more has not thinned them out.
_STRAYS, _PER_LEAK, _MOST_HELD = 0.02, 1.5, 0.6
# A gap has this share of the rows on either side, and is at most this full beside the bins
# around it. The emptiest hundred are screened.
_BESIDE_A_GAP, _FULLEST_GAP, _MOST_GAPS = 0.06, 0.35, 100
# A narrower gap is left to the test of empty spaces. Two stretches are further apart than this.
_LEAST_WIDTH, _LEAST_ROOM = 0.12, 0.25
# A change must gain more than the error of the fits, or of the screen. Few need this many.
_FIT_ERROR, _SCREEN_ERROR, _MOST_CHANGES, _MOST_STEPS = 0.3, 0.1, 8, 4
# Refining first moves an end by this many deviations, and the log of a blur or leak by this
# much. It shortens those strides by this factor, so many times for a blurred and an abrupt end.
_END_STRIDE, _LOG_STRIDE, _SHORTENING, _STRIDES_IF_BLURRED, _STRIDES = 0.06, 0.45, 0.4, 2, 4


def _sides(explanation: Explanation) -> tuple[int, ...]:
    return tuple(sorted(shape.side for shape in losses(explanation)))


def _stands_for(shape: Shape, given: Shape) -> bool:
    return shape.side == given.side and abs(shape.position - given.position) <= NEAR_GIVEN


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
        self._table, self._below = score.table, score.table.below

    def run(self) -> tuple[Explanation, list[Explanation]]:
        """Climb from the tested and the given cuts. Returns the best, and its rivals."""
        now = self._score.tested | self._score.given
        for _ in range(_MOST_CHANGES):
            self._score.start_from(now)
            moves = [now, *(m for m in self._moves(now) if self._is_allowed(losses(m), now))]
            loglikes, costs, _ = self._score.parts(moves)
            scores = loglikes - costs * (LENIENCY if self._wanted.edges == "soft" else 1)
            scores[0] += _FIT_ERROR
            if not scores.argmax():
                break
            now = moves[scores.argmax()]
        return now, self._rivals(moves, scores, now)

    def _rivals(
        self, moves: list[Explanation], scores: Array, best: Explanation
    ) -> list[Explanation]:
        """The moves that score nearly as well, or that only strict costs held back."""
        loglikes, costs, misfits = self._score.parts(moves)
        lenient, rivals = loglikes - LENIENCY * costs, {}
        plain = loglikes - [self._score.cost(move, misfit=0) for move in moves]
        for j in np.argsort(scores):
            move, new = moves[j], moves[j] - best
            # Steps are sought in so many places that one is often close by chance alone.
            has_step = any(shape.is_step(move) for shape in new)
            is_close = scores[j] > scores.max() - _CLOSE and not has_step
            # A sharp end is sought in one place, and need only leave the errors nearly normal.
            # A shortfall must pay its cost without misfit, or explain most of the misfit.
            is_real = misfits[j] < _SLIGHT_MISFIT
            if sought := new - {*self._outer.values()}:
                simpler = plain[[len(m) < len(move) for m in moves]].max(initial=-np.inf)
                is_real = plain[j] > simpler or 2 * misfits[j] + _CHANCE_MISFIT < misfits[0]
                is_real &= all(s.leak > OUTLIER_LEAK and not s.blur for s in sought)
            is_held_back = is_real and len(move) > len(best) and lenient[j] > lenient[0]
            if _sides(move) != _sides(best) and (is_close or is_held_back):
                rivals[_sides(move)] = move
        return list(rivals.values())[::-1]

    def _is_allowed(self, move: Explanation, now: Explanation) -> bool:
        most = self._wanted.max_intervals
        ends = move | self._score.tested
        # A gap or a step adds an interval, and so does a leaky end inside a tested one.
        parting = (not s.side or (s.leak and s.is_step(ends)) for s in (*move, *self._known))
        intervals = 1 + sum(map(bool, parting))
        return (
            all(any(_stands_for(s, given) for s in move) for given in self._score.given)
            and (most is None or intervals <= most)
            and not any(_are_close(new, s) for new in move - now for s in move - {new})
            and not any(new.overlaps(cut) for new in move - now for cut in self._known)
        )

    def _moves(self, now: Explanation) -> Iterator[Explanation]:
        for shape in sorted(now):
            rest = now - {shape}
            yield rest
            if shape.side and shape.leak:
                # Too many rows just inside the end may fit better than too few beyond it.
                end = shape.position
                spans = (sorted((end, end - shape.side * width)) for width in _HEAP_WIDTHS)
                heaps = [(*span, 0, height) for span, height in product(spans, _HEAP_HEIGHTS)]
                yield from self._with_best(np.array(heaps), rest, rest)
            if shape.blur or 0 < shape.leak < 1:
                yield from self._with_best(np.array([shape]), rest, rest)
                both = shape._replace(blur=shape.blur or _BOTH[0], leak=shape.leak or _BOTH[1])
                if both != shape and not shape.is_step(now):
                    yield from self._with_best(np.array([both]), rest, rest)
        if self._wanted.gaps:
            # A tested gap may be the empty part of a leaky or a blurred one.
            rest = frozenset(s for s in now if s.side or s not in self._score.tested)
            yield from self._with_best(self._gaps(losses(rest)), now)
            for gap in sorted(now - rest):
                blurred = [(gap.lower - 2 * b, gap.upper + 2 * b, b, 0) for b, _ in _BLURRED]
                yield from self._with_best(np.array(blurred), now - {gap})
        # Two weak ends may each hide the other.
        yield frozenset(s for s in now if s.side not in self._outer) | {*self._outer.values()}
        for side, outer in self._outer.items():
            rest = frozenset(shape for shape in now if shape.side != side)
            yield rest | {outer}
            yield from self._with_best(self._ends(side, _BLURRED, rest), rest)
            leaky = self._ends(side, _LEAKY, rest)
            sharp = outer if now - rest == {outer} else None
            yield from self._with_best(leaky, rest, instead=sharp)
            yield from self._staircases(side, now if now != rest else now | {outer}, now)

    def _staircases(
        self, side: int, ended: Explanation, now: Explanation
    ) -> Iterator[Explanation]:
        """Ever more steps within an end. None may pay until the misfit of all is gone."""
        score = self._score
        (with_end, without), _, (_, misfit) = score.parts([ended, now])
        if ended != now and with_end < without + COSTS["end"]:
            return
        ends = frozenset(shape for shape in ended if shape.side == side)
        shapes = self._ends(side, _STEPS, ended)
        yield from self._with_best(shapes, ended, ends)
        steps = [end for end in sorted(ends) if end.is_step(ends)]
        rest = ended.difference(steps)
        gains = score.screen(shapes, ended) if len(shapes) and misfit else np.zeros(0)
        while len(steps) < _MOST_STEPS and gains.max(initial=0) > 0:
            steps.append(Shape(*shapes[gains.argmax()].tolist()))
            gains[np.abs(shapes[:, int(side < 0)] - steps[-1].position) < _LEAST_ROOM] = 0
            fitted = score.with_leaks_fitted(steps, rest)
            yield rest | {step for step in fitted if step.leak < GREATEST_LEAK}

    def _are_plausible(self, shapes: Array) -> Array:
        """Whether each holds no more of the rows than its leak and blur could let through."""
        lower, upper, blur, leak = shapes.T
        held = np.diff(np.interp([lower, upper], self._table.edges, self._below), axis=0)[0]
        most = np.minimum(_STRAYS + blur + _PER_LEAK * leak, _MOST_HELD)
        return (lower < upper) & (held < most)

    def _ends(self, side: int, forms: list[tuple[float, float]], others: Explanation) -> Array:
        """Ends at each edge of the table, well inside any ``others`` on that side."""
        places = self._table.edges[(self._below > 1e-9) & (self._below < 1 - 1e-9)]
        if own := [shape.position for shape in others if shape.side == side]:
            clear = np.abs(places[:, None] - own).min(axis=1) > _LEAST_ROOM
            places = places[clear & (side * places < np.max(side * np.array(own)))]
        spans = np.sort([places, np.full(len(places), side * np.inf)], axis=0).T
        shapes = np.hstack([np.tile(spans, (len(forms), 1)), np.repeat(forms, len(spans), 0)])
        return shapes[self._are_plausible(shapes)]

    def _gaps(self, others: Explanation) -> Array:
        """The stretches between two edges that hold fewest rows beside their surroundings."""
        table, below = self._table, self._below
        inner = np.flatnonzero(np.minimum(below, 1 - below) > _BESIDE_A_GAP)
        i, j = inner[np.array(np.triu_indices(len(inner), 1))]
        lower, upper = table.edges[i], table.edges[j]
        # The density is that of the three bins on either side.
        rows, widths = (np.convolve(v, np.ones(3), "same") for v in (table.seen, table.widths))
        full = np.sqrt((rows / widths)[i - 2] * (rows / widths)[j + 1]) * (upper - lower) + 1e-9
        seen = (below[j] - below[i]) * table.seen.sum()
        is_gap = (seen < _FULLEST_GAP * full) & (upper - lower > _LEAST_WIDTH)
        for shape in (*others, *self._known):
            is_gap &= (upper <= shape.lower) | (shape.upper <= lower)
        best = np.argsort(-(is_gap * special.kl_div(seen, full)).round(6))[:_MOST_GAPS]
        shapes = np.column_stack([lower, upper, np.zeros(len(i)), (seen / full).round(6)])
        return shapes[best[is_gap[best]]]

    def _with_best(
        self,
        shapes: Array,
        rest: Explanation,
        kept: Explanation = frozenset(),
        instead: Shape | None = None,
    ) -> Iterator[Explanation]:
        """The ``rest`` with the best shape, in place of any that it overlaps but ``kept``.

        It must screen better than no shape, or than the one that it is ``instead`` of.
        """
        if not len(shapes):
            return
        gains = self._score.screen(shapes, rest, instead)
        shape = Shape(*shapes[gains.argmax()].tolist())
        if gains.max() < _LEAST_GAIN and len(shapes) > 1:
            return
        if shape.blur or 0 < shape.leak < 1:
            rest = frozenset(s for s in rest if s in kept or not s.overlaps(shape))
            shape = self._refined(shape, rest)
        narrowest = np.interp(shape.position, self._table.edges, self._table.narrowest_blur)
        if not 0 < shape.blur < narrowest:
            yield frozenset(s for s in rest if s in kept or not s.overlaps(shape)) | {shape}

    def _refined(self, shape: Shape, rest: Explanation) -> Shape:
        """A better shape nearby, by a pattern search with ever shorter strides."""
        free = [bool(value and np.isfinite(value)) for value in shape]
        free[:2] = [False, False] if self._score.is_given(shape) else free[:2]
        # A leak may have far to fall, so it also has a long stride down.
        steps = [(0, -1, 1)] * 3 + [(0, -1, 1, -3)]
        moves = np.array(list(product(*(s if f else (0,) for s, f in zip(steps, free)))))
        shortened, strides_in_all = 0, _STRIDES_IF_BLURRED if shape.blur else _STRIDES
        for _ in range(2 * _MOST_CHANGES):
            strides = _SHORTENING**shortened * moves
            places = shape[:2] + strides[:, :2] * (shape.blur / 2 or _END_STRIDE)
            forms = shape[2:] * np.exp(_LOG_STRIDE * strides[:, 2:])
            shapes = np.hstack([places, np.minimum(forms, [_WIDEST_BLUR, GREATEST_LEAK])])
            shapes = shapes[self._are_plausible(shapes) | ~moves.any(axis=1)]
            gains = self._score.screen(shapes, rest, shape)
            if gains.max() > gains[0] + _SCREEN_ERROR:
                shape = Shape(*shapes[gains.argmax()].tolist())
            elif (shortened := shortened + 1) == strides_in_all:
                break
        return shape
