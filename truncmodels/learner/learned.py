"""What the learner found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.lines import Line
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet, inside, subtract

# This many widths from a blurred end, all but 0.6% of the rows get through.
_FLAT_WIDTHS = 2.5


@dataclass(frozen=True)
class Edge:
    """A learned end, how far it may be off, and -log of its cut's chance by luck.

    ``deviation`` is the standard error of the position at which the end acts on the fit.
    """

    position: float
    margin: float
    evidence: float
    deviation: float = 0.0


@dataclass(frozen=True)
class MovingEnd:
    """The same for a line. The ``margin`` is where its terms are at their means.

    ``deviations`` are the standard errors of its coefficients, if the fit holds those fixed.
    """

    line: Line
    margin: float
    evidence: float
    deviations: Array


@dataclass(frozen=True)
class Precision:
    """The same for a soft stretch, and its leak's standard error. A given one has no margin."""

    margin: float
    evidence: float
    leak_error: float = np.nan

    @property
    def given(self) -> bool:
        """Whether the stretch is where the user typed it."""
        return bool(self.margin == 0 and np.isnan(self.evidence))


class Rival(NamedTuple):
    """What fits an explanation: any set to give, ``edges``, and the ``columns`` of a line."""

    survival_set: SurvivalSet | None
    edges: str
    columns: tuple[int, ...] = ()


@dataclass(frozen=True)
class LearnedSet:
    """Where rows survive, and what the learner noticed on the way.

    Attributes
    ----------
    sharp_set : SurvivalSet
        The set outside which there is no row, given and learned ends together.
    edges : tuple of Edge
        Its learned ends.
    too_few_values : int
        The number of distinct responses, if that was too few to learn from.
    is_skewed : bool
        Whether a transformation of the response would pay its cost.
    tested : bool
        False if the ends were closed without a test, as the published algorithm does.
    soft, precision : tuple
        The stretches that only thin the rows out, and how well each is known.
    set_aside : ndarray, optional
        The positions of the outliers, which the fit leaves out.
    by_group, pooled : tuple
        With ``survival_by``, the sharp cuts that each group's own search found, and the
        positions of the groups that were searched together.
    rivals : tuple
        The explanations that score nearly as well.
    short_tails : tuple of float
        The outermost responses that would have been ends, had the model fitted better.
    moving : tuple of MovingEnd
        The ends that are lines. A stretch ``at_row_limits`` on the same side softens one.
    """

    sharp_set: SurvivalSet
    edges: tuple[Edge, ...] = ()
    too_few_values: int = 0
    is_skewed: bool = False
    rows_read: int = 0
    tested: bool = True
    soft: tuple[Stretch, ...] = ()
    precision: tuple[Precision, ...] = ()
    set_aside: Array | None = None
    by_group: tuple[LearnedSet, ...] = ()
    pooled: tuple[int, ...] = ()
    rivals: tuple[Rival, ...] = ()
    short_tails: tuple[float, ...] = ()
    moving: tuple[MovingEnd, ...] = ()

    @property
    def soft_pairs(self) -> list[tuple[Stretch, Precision]]:
        """Each stretch with its precision."""
        return list(zip(self.soft, self.precision))

    def with_soft(self, pairs: Sequence[tuple[Stretch, Precision]]) -> LearnedSet:
        """The same with other stretches."""
        soft, precision = tuple(s for s, _ in pairs), tuple(p for _, p in pairs)
        return replace(self, soft=soft, precision=precision)

    def parts(self) -> list[LearnedSet]:
        """Each group's set with its own stretches; without groups, just this one."""
        pairs = self.soft_pairs
        return [
            group.with_soft([(replace(s, groups=()), p) for s, p in pairs if j in s.groups])
            for j, group in enumerate(self.by_group)
        ] or [self]

    @property
    def survival_set(self) -> SurvivalSet:
        """The set as reported: without the soft gaps, and ended by the outermost soft ends."""
        if self.by_group:
            return type(self.sharp_set)(i for part in self.parts() for i in part.survival_set)
        ends = list(self.sharp_set)
        for stretch in sorted(self.soft, key=lambda s: s.upper if s.side < 0 else -s.lower):
            is_open = np.isinf(ends[0][0] if stretch.side < 0 else ends[-1][1])
            if (is_open or not stretch.side) and not stretch.at_row_limits:
                ends = subtract(ends, stretch.lower, stretch.upper) or ends
        return type(self.sharp_set)(ends)

    @property
    def learned_stretches(self) -> list[Stretch]:
        """The soft ones that the learner placed."""
        return [s for s, known in self.soft_pairs if not known.given]

    @property
    def lines(self) -> list[Line]:
        """The moving ends as reported: a blurred one is at its estimated midpoint."""
        shifts = {s.side: np.array(s.shift) for s in self.soft if s.shift}
        return [end.line.moved(shifts.get(end.line.side, np.zeros(1))) for end in self.moving]

    @property
    def has_learned_end(self) -> bool:
        """Whether anything was found."""
        return bool(self.edges or self.learned_stretches or self.moving)

    @property
    def uncounted_ends(self) -> int:
        """How many ends were learned and are not among the fit's parameters."""
        own = [g for j, g in enumerate(self.by_group) if j not in self.pooled[1:]]
        fixed = (s for s in self.learned_stretches if not s.at_row_limits)
        held = sum(len(s.ends.keys() - s.estimated) for s in fixed)
        held += sum(len(end.deviations) for end in self.held_moving)
        return len(self.edges) + held + sum(len(group.edges) for group in own)

    @property
    def held_moving(self) -> list[MovingEnd]:
        """The moving ends whose coefficients the fit does not estimate."""
        blurred = {stretch.side for stretch in self.soft if stretch.shift}
        return [end for end in self.moving if end.line.side not in blurred]

    def support(self, rows: Regressors) -> Support:
        """Some rows' own limits and groups, with everything that was learned."""
        group_sets = tuple(group.sharp_set for group in self.by_group)
        given = rows.ending_at(end.line for end in self.moving)
        return replace(given, common=self.sharp_set, soft=self.soft, group_sets=group_sets)

    def kept(self, rows: int) -> Array | None:
        """The positions of the rows to fit; None if that is all of them."""
        return None if self.set_aside is None else np.delete(np.arange(rows), self.set_aside)

    def setting_aside(self, positions: Array) -> LearnedSet:
        """The same with more rows left out."""
        if self.set_aside is not None:
            positions = np.union1d(positions, self.set_aside)
        return replace(self, set_aside=positions if len(positions) else None)

    def of_rows(self, rows: Array) -> LearnedSet:
        """The same for a whole sample, when it was learned from these of its rows."""
        return self if self.set_aside is None else replace(self, set_aside=rows[self.set_aside])

    def sharpened(self, sample: Sample) -> LearnedSet:
        """Each soft stretch as a sharp cut, as far as it thins the rows out.

        Leaving out the rows in it is valid for any estimator.
        """
        parts = [part.without_stretches() for part in self.parts()]
        sharp = parts[0]
        if self.by_group:
            union = SurvivalSet(pair for part in parts for pair in part.sharp_set)
            sharp = replace(self.with_soft([]), sharp_set=union, by_group=tuple(parts))
        kept = inside(sharp.support(sample.regressors).ends(), sample.response)
        return sharp.setting_aside(np.flatnonzero(~kept))

    def without_stretches(self) -> LearnedSet:
        """The same for one group, without a look at the rows."""
        ends, found = list(self.sharp_set), list(self.edges)
        for stretch, known in self.soft_pairs:
            reach = _FLAT_WIDTHS * stretch.width
            cut = stretch.lower - reach, stretch.upper + reach
            ends = subtract(ends, *cut) or ends
            found += [Edge(end, known.margin, known.evidence) for end in cut if not known.given]
        sharp_set = type(self.sharp_set)(ends)
        finite = sharp_set.intervals[np.isfinite(sharp_set.intervals)]
        edges = tuple(edge for edge in found if edge.position in finite)
        widths = {s.side: s.width for s in self.soft if s.at_row_limits}
        moving = tuple(
            replace(end, line=line.outward(-_FLAT_WIDTHS * widths.get(line.side, 0.0)))
            for end, line in zip(self.moving, self.lines)
        )
        return replace(self.with_soft([]), sharp_set=sharp_set, edges=edges, moving=moving)
