"""Ends that move. Measured from its line, such an end is fixed, and has the same score."""

from __future__ import annotations

from collections.abc import Iterator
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
from truncmodels.likelihood.sample import Sample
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
# It is scored on at most this many rows, which place it far more finely than any fit needs.
_MOST_ROWS = 40_000


class Scored(NamedTuple):
    """A moving end, any ``stretch`` on it, and its evidence once misfit is allowed for."""

    end: MovingEnd
    stretch: Stretch | None
    strength: float

    @property
    def cost(self) -> float:
        """What it must pay. A slope that was asked for gains about one unit by chance."""
        terms = self.end.line.terms
        slopes = len(terms.columns)
        return COSTS["tested end"] + slopes if terms.given else COSTS["moving end"] * slopes

    @property
    def precision(self) -> Precision:
        """That of the stretch."""
        return Precision(self.end.margin, self.end.evidence)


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
        """On each side, the proposal that has most left after paying its cost."""
        proposed = {side: lines for side in self._frontiers if (lines := self._proposals(side))}
        found, doubtful, given = list[Scored](), list[Scored](), self._terms.given
        for side, lines in proposed.items():
            # Either end of a window would look like misfit without the other.
            known = [own[-1] for other, own in proposed.items() if other != side]
            scored = [one for line in lines for one in self._versions(line, known) if one]
            if best := max(scored, key=lambda s: s.strength - s.cost, default=None):
                if best.strength > best.cost and (
                    given or not self._is_parallel(best.end.line)
                ):
                    found.append(best)
                elif best.strength > LENIENCY * best.cost:
                    doubtful.append(best)
        rivals = () if given else tuple(map(self._rival, doubtful))
        pairs = [(s.stretch, s.precision) for s in found if s.stretch]
        common, moving = self._test.sample.support.common, tuple(s.end for s in found)
        return LearnedSet(common, moving=moving, rivals=rivals).with_soft(pairs)

    def _rival(self, scored: Scored) -> Rival:
        edges = "soft" if scored.stretch else self._test.search.edges
        return Rival(None, edges, scored.end.line.terms.columns)

    def _is_parallel(self, line: Line) -> bool:
        """Whether it may just be where the errors end, which would leave OLS's slopes right."""
        pilot = self._test.pilot
        distances = pilot.rows.response - line.at(pilot.rows.regressors.designs)
        explained = len(distances) * np.var(pilot.ols(distances)) / np.var(distances)
        return bool(special.chdtrc(len(pilot.design) - 1, explained) > LEVEL)

    def _proposals(self, side: int) -> list[Line]:
        """The line in the given terms; or in the best column, and with any that add to it."""
        test, terms, frontier = self._test, self._terms, self._frontiers[side]
        rows, most = test.pilot.rows, len(test.pilot.rows) // _ROWS_PER_COEFFICIENT - 1
        if terms.given and len(terms.columns) > most:
            raise ValueError(
                f"An end with {1 + len(terms.columns)} coefficients needs at least "
                f"{_ROWS_PER_COEFFICIENT * (1 + len(terms.columns))} rows. Give the limit "
                "fewer terms, or give each row's limit as left= or right=."
            )
        if terms.given:
            return [frontier.sharp(terms, test.sample, side * np.inf, np.ones(len(rows)))]
        lines, fixed = list[Line](), self._range(side)
        while len(lines) < min(most, _MOST_TERMS, len(terms.columns)):
            own = lines[-1].terms.columns if lines else ()
            start = lines[-1].at(rows.regressors.designs) if lines else fixed
            evidence, column, weights = frontier.screen(
                terms.chosen([j for j in terms.columns if j not in own]),
                start,
                side * np.minimum(side * start, side * fixed),
            )
            if not evidence > (COSTS["moving end"] if lines else _LEAST_EVIDENCE):
                break
            chosen = terms.chosen(sorted([*own, column]))
            lines.append(frontier.sharp(chosen, test.sample, fixed, weights))
        return lines[:1] + lines[1:][-1:]

    def _range(self, side: int) -> float:
        """What a moving end must improve on: the sharp fixed one, or one at the last row."""
        spacings, outer = self._test.spacings, 0 if side < 0 else -1
        if np.isfinite(end := self._fixed.sharp_set.intervals.ravel()[outer]):
            return float(end)
        per_row, step = spacings.resolution(outer % len(spacings), side, ())
        return float(spacings.values[outer] + side * max(per_row, step / 2))

    def _known(self, sample: Sample, side: int, lines: list[Line]) -> Ends:
        """Each row's intervals under some lines, and the fixed cuts that an end would leave."""
        fixed = self._fixed
        gaps = [pair for pair in zip(fixed.soft, fixed.precision) if not pair[0].side]
        ends = fixed.with_soft(gaps).without_stretches().sharp_set.intervals.copy()
        ends[0, 0], ends[-1, 1] = self._range(-1), self._range(1)
        if self._terms.given:
            ends[(0, 0) if side < 0 else (-1, 1)] = side * np.inf
        known = sample.support.within_limits([(a, b) for a, b in ends])
        for line in lines:
            own = line.at(sample.regressors.designs)
            known = clipped(known, *((own, np.inf) if line.side < 0 else (-np.inf, own)))
        return known

    def _versions(self, line: Line, known: list[Line]) -> Iterator[Scored | None]:
        """With soft edges, the outermost rows may not show which way the limit runs."""
        yield self._scored(line, known)
        if self._test.search.edges == "soft":
            soft = self._scored(self._frontiers[line.side].soft(line.terms), known)
            yield soft if soft and soft.stretch else None

    def _measured(self, line: Line, known: list[Line]) -> Sample:
        """The rows within the other limits, with their distance from a line as the response."""
        sample, room = self._test.sample, _ROUNDING * self._test.model.unit
        if len(sample) > _MOST_ROWS:
            order = np.argsort(
                line.side * (line.at(sample.regressors.designs) - sample.response)
            )
            sample = sample.take(order[:: 1 + len(sample) // _MOST_ROWS])
        rows, y, ends = (
            sample.regressors,
            sample.response,
            self._known(sample, line.side, known),
        )
        shift = line.at(rows.designs)
        support = _Measured(intervals=np.array([(a - shift, b - shift) for a, b in ends]))
        offset = -shift if rows.offset is None else rows.offset - shift
        rows = replace(rows, support=support, offset=offset)
        sample = replace(sample, response=np.round((y - shift) / room) * room, regressors=rows)
        return sample.take(inside([(a - room, b + room) for a, b in ends], y))

    def _scored(self, line: Line, known: list[Line]) -> Scored | None:
        """The end that the five steps find for those distances."""
        test, side, sample = self._test, line.side, self._measured(line, known)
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
    if not learned.soft:
        edge = learned.edges[0]
        # Each slope lets the line come one more row inside the truth, unless on a grid.
        level += side * slopes * per_row * (spacings.counts[nearest] <= 1 + slopes)
        margin, evidence = edge.margin + 2 * slopes * per_row, edge.evidence
        errors = [np.hypot(edge.deviation, per_row * slopes**0.5), *[per_row * 2**0.5] * slopes]
    else:
        own, known = learned.soft[0], learned.precision[0]
        stretch = Stretch.along(line, own.width, own.leak)
        margin, evidence = known.margin * (1 + slopes) ** 0.5, known.evidence
        errors = [margin / 2] * (1 + slopes)
    line = replace(line, coefficients=line.coefficients + level * np.eye(1 + slopes)[0])
    return Scored(MovingEnd(line, float(margin), evidence, np.array(errors)), stretch, strength)
