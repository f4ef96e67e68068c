"""Ends that move. Measured from its line, such an end is fixed, and has the same score.

The two sides are scored together, since either end of a window looks like misfit without the
other. If a moving end is adopted, the fixed cuts are learned again within it. Unless the user
named the terms, a screen picks the best regressor on each side, and adds others while they cut
off clearly more. A line that pays half its cost is a rival. So is one that runs parallel to the
OLS line, since errors that simply end there would look the same.

The fit estimates a blurred end's line with the coefficients. Any other line is learned so
precisely that it is held fixed, and its error is added to the standard errors.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from truncmodels._typing import Ends
from truncmodels.learner.counts.spacings import LEAST_VALUES
from truncmodels.learner.frontier import Frontier
from truncmodels.learner.learned import LearnedSet, MovingEnd, Precision, Rival
from truncmodels.learner.propose import EmptySpaces
from truncmodels.learner.score import COSTS
from truncmodels.learner.search import LENIENCY
from truncmodels.learner.steps import Steps
from truncmodels.likelihood.lines import LimitTerms, Line
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import RowIntervals, SetSearch
from truncmodels.likelihood.survival_set import clipped, inside
from truncmodels.thresholds import LEVEL

# A line is scored if the screen gives it this evidence.
_LEAST_EVIDENCE = 2.0
# A line needs this many rows for each coefficient. Unasked, it has at most so many regressors.
_ROWS_PER_COEFFICIENT, _MOST_TERMS = 10, 6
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
        """What it must pay. Each slope gains about one unit by chance."""
        terms = self.end.line.terms
        sought = COSTS["moving end"] * (terms.count + bool(self.stretch))
        return len(terms.columns) + (COSTS["tested end"] if terms.given else sought)


class MovingEnds:
    """The search for them, once some ``steps`` have learned the fixed cuts of the same rows."""

    def __init__(self, steps: Steps) -> None:
        self._steps, self._test, search = steps, steps.test, steps.test.search
        sides = [s for s, on in ((-1, search.left), (1, search.right)) if on and search.terms]
        self._frontiers = {side: Frontier(steps.test.pilot, side) for side in sides}
        self._terms = cast(LimitTerms, search.terms)

    def result(self) -> LearnedSet:
        """On each side, the proposal that has most left after paying its cost."""
        proposed = {side: lines for side in self._frontiers if (lines := self._proposals(side))}
        moving, soft, rivals = [], [], []
        for side, lines in proposed.items():
            # Either end of a window would look like misfit without the other.
            known = [own[-1] for other, own in proposed.items() if other != side]
            scored = [one for line in lines for one in self._versions(line, known)]
            if not (best := max(scored, key=lambda s: s.strength - s.cost, default=None)):
                continue
            (end, stretch, strength), given = best, self._terms.given
            if strength > best.cost and (given or not self._is_parallel(end.line)):
                moving.append(end)
                soft += [(stretch, Precision(end.margin, end.evidence))] if stretch else []
            elif strength > LENIENCY * best.cost and not given:
                edges = "soft" if stretch else self._test.search.edges
                rivals.append(Rival(None, edges, end.line.terms.columns))
        common = self._test.sample.support.common
        return LearnedSet(common, rivals=tuple(rivals), moving=tuple(moving)).with_soft(soft)

    def _is_parallel(self, line: Line) -> bool:
        """Whether it may just be where the errors end, which would leave OLS's slopes right."""
        pilot = self._test.pilot
        distances = pilot.rows.response - line.at(pilot.rows.regressors.designs)
        explained = len(distances) * np.var(pilot.ols(distances)) / np.var(distances)
        return bool(special.chdtrc(len(pilot.design) - 1, explained) > LEVEL)

    def _proposals(self, side: int) -> list[Line]:
        """The line in the given terms; or in the best term, and with any that add to it."""
        test, terms, frontier = self._test, self._terms, self._frontiers[side]
        rows, most = test.pilot.rows, len(test.pilot.rows) // _ROWS_PER_COEFFICIENT - 1
        if terms.given and len(terms.columns) > most:
            raise ValueError(
                f"A moving end needs {_ROWS_PER_COEFFICIENT} rows for each coefficient, "
                f"and has {1 + len(terms.columns)}. Give the limit fewer terms."
            )
        if terms.given:
            return [frontier.sharp(terms, test.sample, side * np.inf, np.ones(len(rows)))]
        lines, fixed = list[Line](), self._range(side)
        if any(stretch.side == side for stretch in self._steps.result.soft):
            fixed = frontier.flat()
        while len(lines) < min(_MOST_TERMS, terms.count):
            own = lines[-1].terms.columns if lines else ()
            start = lines[-1].at(rows.regressors.designs) if lines else fixed
            others = terms.chosen([j for j in terms.columns if j not in own])
            evidence, column, weights = frontier.screen(others, start, fixed)
            least = COSTS["moving end"] if lines else _LEAST_EVIDENCE
            chosen = terms.chosen([*own, column])
            if not evidence > least or len(chosen.columns) > most:
                break
            lines.append(frontier.sharp(chosen, test.sample, fixed, weights))
        return lines[:1] + lines[1:][-1:]

    def _range(self, side: int) -> float:
        """What a moving end must improve on: the sharp fixed one, or one at the last row."""
        end = self._steps.result.sharp_set.intervals.ravel()[0 if side < 0 else -1]
        return float(end) if np.isfinite(end) else self._steps.beyond_the_rows(side)

    def _known(self, sample: Sample, side: int, lines: list[Line]) -> Ends:
        """Each row's intervals under some lines, and the fixed cuts that an end would leave."""
        fixed = self._steps.result
        gaps = [pair for pair in fixed.soft_pairs if not pair[0].side]
        ends = fixed.with_soft(gaps).without_stretches().sharp_set.intervals.copy()
        ends[0, 0], ends[-1, 1] = self._range(-1), self._range(1)
        if self._terms.given:
            ends[(0, 0) if side < 0 else (-1, 1)] = side * np.inf
        known = sample.support.within_limits([(a, b) for a, b in ends])
        for line in lines:
            own = line.at(sample.regressors.designs)
            known = clipped(known, *((own, np.inf) if line.side < 0 else (-np.inf, own)))
        return known

    def _versions(self, line: Line, known: list[Line]) -> Iterator[Scored]:
        """With soft edges, the outermost rows may not show which way the limit runs."""
        lines, normal = [line], self._test.model.plain_normal()
        if self._test.search.edges == "soft":
            lines.append(self._frontiers[line.side].soft(line.terms, normal))
        for scored in filter(None, (self._scored(own, known) for own in lines)):
            # A soft end that is fixed would explain some of the same rows.
            flat = replace(line, coefficients=0 * line.coefficients)
            fixed = scored.stretch and not line.terms.given and self._scored(flat, known)
            yield scored._replace(strength=scored.strength - (fixed.strength if fixed else 0))

    def _measured(self, line: Line, known: list[Line]) -> Sample:
        """The rows within the other limits, with their distance from a line as the response."""
        sample, room = self._test.sample, _ROUNDING * self._test.model.unit
        if len(sample) > _MOST_ROWS:
            depths = line.side * (line.at(sample.regressors.designs) - sample.response)
            sample = sample.take(np.argsort(depths)[:: 1 + len(sample) // _MOST_ROWS])
        rows, y = sample.regressors, sample.response
        shift, ends = line.at(rows.designs), self._known(sample, line.side, known)
        support = RowIntervals(intervals=np.array([(a - shift, b - shift) for a, b in ends]))
        offset = -shift if rows.offset is None else rows.offset - shift
        rows = replace(rows, support=support, offset=offset)
        sample = replace(sample, response=np.round((y - shift) / room) * room, regressors=rows)
        return sample.take(inside([(a - room, b + room) for a, b in ends], y))

    def _scored(self, line: Line, known: list[Line]) -> Scored | None:
        """The end that the five steps find for those distances, whose rounding they detect."""
        side, search = line.side, self._test.search
        search = SetSearch(side < 0, side > 0, False, 1, search.rounding and None, search.edges)
        task = self._test.task._replace(sample=self._measured(line, known), search=search)
        if len(spacings := task.spacings()) < LEAST_VALUES:
            return None
        return _placed(line, Steps(EmptySpaces(task, spacings), {}))


def _placed(line: Line, steps: Steps) -> Scored | None:
    """The line through the fixed end that was learned for the distances from it."""
    side, slopes, spacings = line.side, len(line.terms.columns), steps.test.spacings
    level = (learned := steps.result).survival_set.intervals.ravel()[0 if side < 0 else -1]
    if np.isinf(level):
        return None
    nearest = min(spacings.values.searchsorted(level), len(spacings) - 1)
    per_row = spacings.resolution(nearest, side, ())[0]
    if not learned.soft:
        edge, stretch = learned.edges[0], None
        # Each slope lets the line come one more row inside the truth, unless on a grid.
        level += side * slopes * per_row * (spacings.counts[nearest] <= 1 + slopes)
        margin, evidence = edge.margin + 2 * slopes * per_row, edge.evidence
        errors = [np.hypot(edge.deviation, per_row * slopes**0.5), *[per_row * 2**0.5] * slopes]
    else:
        own, known = learned.soft[0], learned.precision[0]
        stretch = Stretch.along(line, own.width, own.leak)
        margin, evidence = known.margin * (1 + slopes) ** 0.5, known.evidence
        errors = [margin / 2] * (1 + slopes)
    end = MovingEnd(line.outward(side * level), float(margin), evidence, np.array(errors))
    return Scored(end, stretch, steps.strength(side))
