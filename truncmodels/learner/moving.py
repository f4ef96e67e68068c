"""Ends that move. Measured from its line, such an end is fixed, and has the same score."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from truncmodels._typing import Array, Ends, Rows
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
from truncmodels.likelihood.support import Support, take
from truncmodels.likelihood.survival_set import clipped, inside
from truncmodels.thresholds import LEVEL

# A line is scored if the screen gives it this evidence.
_LEAST_EVIDENCE = 2.0
# An end that was not asked for moves with at most this many regressors.
_MOST_TERMS = 6
# A line is learned from at least this many rows for each of its coefficients.
_ROWS_PER_COEFFICIENT = 10
# Distances from a line are rounded to this many residual deviations, so rows on it are tied.
_ROUNDING = 1e-8


class Scored(NamedTuple):
    """A moving end, any ``stretch`` on it, and its evidence once misfit is allowed for."""

    end: MovingEnd
    stretch: Stretch | None
    strength: float


@dataclass(frozen=True)
class _Measured(Support):
    """The (intervals, 2, rows) of each row, measured from a line."""

    intervals: Array = field(default_factory=lambda: np.empty((0, 2, 0)))

    @property
    def per_row(self) -> bool:
        return True

    def within_limits(self, ends: Ends) -> Ends:
        return [(np.clip(a, *own), np.clip(b, *own)) for own in self.intervals for a, b in ends]

    def take(self, rows: Rows) -> Support:
        return replace(self, intervals=take(self.intervals, rows))


class MovingEnds:
    """The search for them among some ``terms``, once the ``fixed`` cuts have been learned."""

    def __init__(self, test: EmptySpaces, terms: LimitTerms, fixed: Steps) -> None:
        self._test, self._terms, self._steps, self._fixed = test, terms, fixed, fixed.result
        sides = [s for s, on in ((-1, test.search.left), (1, test.search.right)) if on]
        self._frontiers = {side: Frontier(test.pilot, side) for side in sides}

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
        for side in [
            s for s in adopted if not given and self._is_parallel(adopted[s].end.line)
        ]:
            rivals.append(
                Rival(None, self._test.search.edges, adopted.pop(side).end.line.terms.columns)
            )
        found = [adopted[side] for side in sorted(adopted)]
        pairs = [
            (s.stretch, Precision(s.end.margin, s.end.evidence)) for s in found if s.stretch
        ]
        common, moving = self._test.sample.support.common, tuple(s.end for s in found)
        return LearnedSet(common, moving=moving, rivals=tuple(rivals)).with_soft(pairs)

    def _is_parallel(self, line: Line) -> bool:
        """Whether it may just be where the errors end, which would leave OLS's slopes right."""
        pilot = self._test.pilot
        distances = pilot.rows.response - line.at(pilot.rows.regressors.designs)
        explained = len(distances) * np.var(pilot.ols(distances)) / np.var(distances)
        return bool(special.chdtrc(len(pilot.design) - 1, explained) > LEVEL)

    def _proposal(self, side: int, now: Line | None) -> Line | None:
        """The line in the given terms, or with the further column that screens best."""
        test, terms, frontier = self._test, self._terms, self._frontiers[side]
        if not terms.given:
            rows, own = test.pilot.rows.regressors, now.terms.columns if now else ()
            fixed = self._range(side)
            start = now.at(rows.designs) if now else fixed
            evidence = frontier.screen(
                terms, start, side * np.minimum(side * start, side * fixed)
            )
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
        """What a moving end must improve on: the sharp fixed one, or one at the last row."""
        spacings, outer = self._test.spacings, 0 if side < 0 else -1
        if np.isfinite(end := self._fixed.sharp_set.intervals.ravel()[outer]):
            return float(end)
        per_row, step = spacings.resolution(outer % len(spacings), side, ())
        return float(spacings.values[outer] + side * max(per_row, step / 2))

    def _known(self, side: int, lines: list[Line]) -> Ends:
        """Each row's intervals under some lines, and the fixed cuts that an end would leave."""
        sample, fixed = self._test.sample, self._fixed
        gaps = [pair for pair in zip(fixed.soft, fixed.precision) if not pair[0].side]
        ends = fixed.with_soft(gaps).sharpened(sample).sharp_set.intervals.copy()
        ends[0, 0], ends[-1, 1] = self._range(-1), self._range(1)
        if self._terms.given:
            ends[(0, 0) if side < 0 else (-1, 1)] = side * np.inf
        known = sample.support.within_limits([(a, b) for a, b in ends])
        for line in lines:
            own = line.at(sample.regressors.designs)
            known = clipped(known, *((own, np.inf) if line.side < 0 else (-np.inf, own)))
        return known

    def _best(self, line: Line, known: list[Line]) -> Scored | None:
        """With soft edges, the outermost rows may not show which way the limit runs."""
        found = [self._scored(line, known)]
        if self._test.search.edges == "soft":
            found.append(self._scored(self._frontiers[line.side].soft(line.terms), known))
            found[1] = found[1] if found[1] and found[1].stretch else None
        return max(filter(None, found), key=lambda scored: scored.strength, default=None)

    def _scored(self, line: Line, known: list[Line]) -> Scored | None:
        """The end that the five steps find in the response less a line, within other limits."""
        test, side, rows = self._test, line.side, self._test.sample.regressors
        shift, room = line.at(rows.designs), _ROUNDING * test.model.unit
        ends, y = self._known(side, known), test.sample.response
        support = _Measured(intervals=np.array([(a - shift, b - shift) for a, b in ends]))
        offset = -shift if rows.offset is None else rows.offset - shift
        rows = replace(rows, support=support, offset=offset)
        sample = replace(
            test.sample, response=np.round((y - shift) / room) * room, regressors=rows
        )
        if not (within := inside([(a - room, b + room) for a, b in ends], y)).all():
            sample = sample.take(within)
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
        scored = _placed(line, steps.result, steps.strength(side), own_test)
        is_soft = any(stretch.side == side for stretch in self._fixed.soft)
        if scored and scored.stretch and is_soft and not self._terms.given:
            # That fixed end explains some of the same rows.
            return scored._replace(strength=scored.strength - self._steps.strength(side))
        return scored


def _placed(
    line: Line, learned: LearnedSet, strength: float, test: EmptySpaces
) -> Scored | None:
    """The line through the fixed end that was learned for the distances from it."""
    side, slopes, spacings = line.side, len(line.terms.columns), test.spacings
    level = learned.survival_set.intervals.ravel()[0 if side < 0 else -1]
    if np.isinf(level):
        return None
    nearest = min(spacings.values.searchsorted(level), len(spacings) - 1)
    per_row = spacings.resolution(nearest, side, ())[0]
    stretch = None
    if learned.edges:
        (edge,) = learned.edges
        # Each slope lets the line come one more row inside the truth, unless on a grid.
        level += side * slopes * per_row * (spacings.counts[nearest] <= 1 + slopes)
        margin, evidence = edge.margin + 2 * slopes * per_row, edge.evidence
        errors = [np.hypot(edge.deviation, per_row * slopes**0.5), *[per_row * 2**0.5] * slopes]
    else:
        ((own,), (known,)) = learned.soft, learned.precision
        stretch = Stretch.along(line, own.width, own.leak)
        margin, evidence = known.margin * (1 + slopes) ** 0.5, known.evidence
        errors = [margin / 2] * (1 + slopes)
    line = replace(line, coefficients=line.coefficients + level * np.eye(1 + slopes)[0])
    return Scored(MovingEnd(line, float(margin), evidence, np.array(errors)), stretch, strength)


def _added(new: Scored, old: Scored | None) -> Scored:
    """A line that was scored within an earlier one has the evidence of both."""
    evidence = new.end.evidence + (old.end.evidence if old else 0)
    return new._replace(end=replace(new.end, evidence=evidence))
