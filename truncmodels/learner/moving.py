"""Ends that move. Measured from its line, such an end is fixed, and has the same score."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from truncmodels._typing import Values
from truncmodels.learner.counts.heaps import Heaps
from truncmodels.learner.counts.spacings import LEAST_VALUES, Spacings
from truncmodels.learner.frontier import Frontier
from truncmodels.learner.learned import LearnedSet, MovingEnd, Precision, Rival
from truncmodels.learner.propose import EmptySpaces
from truncmodels.learner.score import COSTS
from truncmodels.learner.search import LENIENCY
from truncmodels.learner.steps import Steps
from truncmodels.likelihood.lines import LimitTerms, Line
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import Support

# A line is scored if the screen gives it this evidence.
_LEAST_EVIDENCE = 2.0
# An end that was not asked for moves with at most this many regressors.
_MOST_TERMS = 6
# A line is learned from at least this many rows for each of its coefficients.
_ROWS_PER_COEFFICIENT = 10


class Scored(NamedTuple):
    """A moving end, any ``stretch`` on it, and its evidence once misfit is allowed for."""

    end: MovingEnd
    stretch: Stretch | None
    strength: float


class MovingEnds:
    """The search for them among some ``terms``, in the rows of a test of empty spaces.

    ``fixed`` gives the five steps for the same rows with no moving end.
    """

    def __init__(
        self, test: EmptySpaces, terms: LimitTerms, fixed: Callable[[], Steps]
    ) -> None:
        self._test, self._terms, self._fixed = test, terms, fixed
        sides = [s for s, on in ((-1, test.search.left), (1, test.search.right)) if on]
        self._frontiers = {side: Frontier(test.pilot, side) for side in sides}
        self._is_soft = test.search.edges == "soft"

    def result(self) -> LearnedSet:
        """Each side's best line is scored, and then extended by a column while that pays."""
        adopted: dict[int, Scored] = {}
        rivals, sides, given = [], list(self._frontiers), self._terms.given
        cost = 0.0 if given else COSTS["moving end"]
        for _ in range(1 if given else _MOST_TERMS):
            now = {side: scored.end.line for side, scored in adopted.items()}
            proposed = {s: line for s in sides if (line := self._proposal(s, now.get(s)))}
            sides = []
            for side, line in proposed.items():
                # Either end of a window would look like misfit without the other.
                others = {s: own for s, own in (now | proposed).items() if s != side}
                known = [*others.values(), *([now[side]] if side in now else [])]
                if (scored := self._best(line, known)) is None:
                    continue
                if scored.strength > cost:
                    adopted[side], sides = _added(scored, adopted.get(side)), [*sides, side]
                elif scored.strength > LENIENCY * cost and side not in adopted:
                    edges = "soft" if scored.stretch else self._test.search.edges
                    rivals.append(Rival(None, edges, line.terms.columns))
        found = [adopted[side] for side in sorted(adopted)]
        pairs = [
            (s.stretch, Precision(s.end.margin, s.end.evidence)) for s in found if s.stretch
        ]
        common, moving = self._test.sample.support.common, tuple(s.end for s in found)
        return LearnedSet(common, moving=moving, rivals=tuple(rivals)).with_soft(pairs)

    def _proposal(self, side: int, now: Line | None) -> Line | None:
        """The line in the given terms, or with the further column that screens best."""
        test, terms, frontier = self._test, self._terms, self._frontiers[side]
        if not terms.given:
            rows, own = test.pilot.rows.regressors, now.terms.columns if now else ()
            start = now.at(rows.designs) if now else 0.0
            known = _tighter(side, self._range(side), start if now else None)
            evidence = frontier.screen(terms, start if now else known, known)
            evidence[np.isin(terms.columns, own)] = 0
            if not evidence.max() > _LEAST_EVIDENCE:
                return None
            terms = terms.chosen(sorted([*own, terms.columns[evidence.round(6).argmax()]]))
        if len(test.pilot.rows) < _ROWS_PER_COEFFICIENT * (1 + len(terms.columns)):
            if terms.given:
                raise ValueError(
                    f"An end with {1 + len(terms.columns)} coefficients needs at least "
                    f"{_ROWS_PER_COEFFICIENT * (1 + len(terms.columns))} rows. Give the limit "
                    "fewer terms, or give each row's limit as left= or right=."
                )
            return None
        return frontier.sharp(terms, test.sample)

    def _range(self, side: int) -> float:
        """A fixed end just beyond the last row, which a moving one has to improve on."""
        spacings = self._test.spacings
        value = 0 if side < 0 else len(spacings) - 1
        per_row, step = spacings.resolution(value, side, ())
        return float(spacings.values[value] + side * max(per_row, step / 2))

    def _best(self, line: Line, known: list[Line]) -> Scored | None:
        """With soft edges, the outermost rows may not show which way the limit runs."""
        found = [self._scored(line, known)]
        if self._is_soft:
            found.append(self._scored(self._frontiers[line.side].soft(line.terms), known))
            found[1] = found[1] if found[1] and found[1].stretch else None
        return max(filter(None, found), key=lambda scored: scored.strength, default=None)

    def _scored(self, line: Line, known: list[Line]) -> Scored | None:
        """The end that the five steps find in the response less a line, within other limits."""
        test, side, rows = self._test, line.side, self._test.sample.regressors
        level = line.coefficients[0]
        shift = line.at(rows.designs) - level
        limits: dict[int, Any] = {s: self._range(s) for s in (-1, 1)}
        limits[side] = side * np.inf if self._terms.given else limits[side]
        for s, own in ((-1, rows.support.left), (1, rows.support.right)):
            limits[s] = _tighter(s, limits[s], own)
        for other in known:
            own = other.at(rows.designs)
            limits[other.side] = _tighter(other.side, limits[other.side], own)
        left, right = limits[-1] - shift, limits[1] - shift
        support = Support(left=left, right=right)
        offset = -shift if rows.offset is None else rows.offset - shift
        y = test.sample.response - shift
        sample = replace(
            test.sample, response=y, regressors=replace(rows, support=support, offset=offset)
        )
        room = 1e-9 * test.model.unit
        if not (inside := (y >= left - room) & (y <= right + room)).all():
            sample = sample.take(inside)
        spacings = Spacings.of(sample.response, sample.counts).denoised()
        if len(spacings) < LEAST_VALUES:
            return None
        search = replace(
            test.search, left=side < 0, right=side > 0, gaps=False, max_intervals=1, terms=None
        )
        # The step of a rounded response is not that of its distance from a line.
        search = replace(search, rounding=search.rounding and None)
        own_test = EmptySpaces(sample, test.model, search, Heaps.of(spacings), test.progress)
        steps = Steps(own_test, {})
        scored = _placed(line, steps.result(), steps.strength(side), own_test)
        if scored is None or scored.stretch is None or self._terms.given:
            return scored
        # A soft end that is fixed would explain some of the same rows.
        return scored._replace(strength=scored.strength - self._fixed().strength(side))


def _tighter(side: int, one: Values, other: Values | None) -> Values:
    return one if other is None else (np.maximum if side < 0 else np.minimum)(one, other)


def _placed(
    line: Line, learned: LearnedSet, strength: float, test: EmptySpaces
) -> Scored | None:
    """The line through the fixed end that was learned for the distances from it."""
    side, slopes, spacings = line.side, len(line.terms.columns), test.spacings
    level = learned.survival_set.intervals.ravel()[0 if side < 0 else -1]
    if np.isinf(level):
        return None
    nearest = min(spacings.values.searchsorted(level), len(spacings) - 1)
    per_row, step = spacings.resolution(nearest, side, ())
    stretch = None
    if learned.edges:
        (edge,) = learned.edges
        # Each slope lets the line come one more row inside the truth, unless rows tie on it.
        level += side * slopes * per_row * (not step)
        margin, evidence = edge.margin + 2 * slopes * per_row, edge.evidence
        errors = [np.hypot(edge.deviation, per_row * slopes**0.5), *[per_row * 2**0.5] * slopes]
    else:
        ((own,), (known,)) = learned.soft, learned.precision
        stretch = Stretch.along(line, own.width, own.leak)
        margin, evidence = known.margin * (1 + slopes) ** 0.5, known.evidence
        errors = [margin / 2] * (1 + slopes)
    line = replace(line, coefficients=np.append(level, line.coefficients[1:]))
    return Scored(MovingEnd(line, float(margin), evidence, np.array(errors)), stretch, strength)


def _added(new: Scored, old: Scored | None) -> Scored:
    """A line that was scored within an earlier one has the evidence of both."""
    evidence = new.end.evidence + (old.end.evidence if old else 0)
    return new._replace(end=replace(new.end, evidence=evidence))
