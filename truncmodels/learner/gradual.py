"""A soft end that only normal errors can show, such as a wide blur.

Smooth errors can imitate a gradual loss, so the score never prefers one. Here the errors are
held normal. The answer is trusted if it leaves them fitting well, which real skew seldom does.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.learner.score import COSTS, Explanation, Score, Shape
from truncmodels.learner.search import GREATEST_LEAK, LENIENCY, NEAR_GIVEN

# The first look is at these (blur, leak), with the end beyond these shares of the rows.
_FORMS = [(0.25, 0.0), (0.6, 0.0), (1.4, 0.0), (0.0, 0.3)]
_SHARES = (0.01, 0.08, 0.2, 0.35, 0.55)
# The best of those is refined if it explains this share of what normal errors leave.
_PROMISING = 0.2
# The first stride moves an end by this many deviations, and the log of its blur or leak by
# twice that. Strides are halved so many times, in at most so many rounds.
_STRIDE, _HALVINGS, _ROUNDS = 0.2, 3, 20
# Smooth errors without it may do better than it by no more than this share of what it gains.
_UNEXPLAINED = 0.2
# It is likely if smooth errors add to it no more than chance, which is the log of the rows
# over this number, and this share of its lead over skew.
_CHANCE_ROWS, _SHARE_OF_LEAD = 60, 0.15


class Gradual(NamedTuple):
    """An ``explanation`` with a new ``end``, and what normal errors ``gain`` from that end."""

    explanation: Explanation
    end: Shape
    gain: float
    is_likely: bool


def gradual_end(score: Score, best: Explanation, sides: Iterable[int]) -> Gradual | None:
    """The best such end in place of those on its side, if it pays and explains the misfit."""
    (loglike,), _, (misfit,) = score.parts([best])
    now, found = float(score.under_normal([best])[0]), []
    for side in sides if misfit else ():
        rest = frozenset(shape for shape in best if shape.side != side)
        if (best - rest) & score.tested:
            continue  # The rows run right up to an end here.
        end, value = _best_end(score, side, rest, now + _PROMISING * (loglike - now))
        dearer = score.cost(rest | {end}, misfit=0) - score.cost(best, misfit=0)
        pays = value - now > max(LENIENCY * dearer, COSTS["blur"])
        if pays and loglike - value < _UNEXPLAINED * (value - now):
            lead, left = value - score.under_skew, score.fit(rest | {end}).value - value
            most = np.log(score.table.seen.sum() / _CHANCE_ROWS) + _SHARE_OF_LEAD * lead
            gain = float(value - score.under_normal([rest])[0])
            found.append((value, Gradual(rest | {end}, end, gain, lead > 0 and left < most)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _best_end(score: Score, side: int, rest: Explanation, least: float) -> tuple[Shape, float]:
    """It is refined only if the first look reaches the ``least`` log-likelihood."""
    table, given = score.table, [end.position for end in score.given if end.side == side]
    places = given or np.interp(
        0.5 + side * (0.5 - np.array(_SHARES)), table.below, table.edges
    )

    def shape(place: float, blur: float, leak: float) -> Shape:
        return Shape(min(place, side * np.inf), max(place, side * np.inf), blur, leak)

    def best_of(ends: Array) -> tuple[Array, float]:
        ends[:, 2] = ends[:, 2].clip(max=GREATEST_LEAK)
        if given:
            ends[:, 0] = ends[:, 0].clip(given[0] - NEAR_GIVEN, given[0] + NEAR_GIVEN)
        values = score.under_normal([rest | {shape(*end)} for end in ends.tolist()]).round(3)
        return ends[values.argmax()], float(values.max())

    end, value = best_of(np.array([(place, *form) for place, form in product(places, _FORMS)]))
    moves, halved = np.array(list(product((0, -1, 1), repeat=2))), 0
    for _ in range(_ROUNDS if value > least else 0):
        strides = _STRIDE / 2**halved * moves
        forms = end[1:] * np.exp(2 * strides[:, 1:])
        better, value = best_of(np.hstack([end[0] + strides[:, :1], forms]))
        if (better == end).all() and (halved := halved + 1) > _HALVINGS:
            break
        end = better
    return shape(*end.tolist()), value
