"""What the learner found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from truncmodels._typing import Array, Values
from truncmodels.likelihood.lines import Line
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet, inside, subtract
from truncmodels.likelihood.transformation import Transformation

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
    """The options that fit an explanation.

    They are any set to give, a value of ``edges``, and any regressors that an end moves with.
    """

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

    def with_soft(self, pairs: Sequence[tuple[Stretch, Precision]]) -> LearnedSet:
        """The same with other stretches."""
        soft, precision = tuple(s for s, _ in pairs), tuple(p for _, p in pairs)
        return replace(self, soft=soft, precision=precision)

    def parts(self) -> list[LearnedSet]:
        """Each group's set with its own stretches; without groups, just this one."""
        pairs = list(zip(self.soft, self.precision))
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
        return [s for s, known in zip(self.soft, self.precision) if not known.given]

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
    def has_learned_outer_end(self) -> bool:
        """Whether more than gaps was found."""
        return (
            bool(self.moving)
            or any(s.side for s in self.learned_stretches)
            or any(
                edge.position in part.sharp_set.intervals.ravel()[[0, -1]]
                for part in self.parts()
                for edge in part.edges
            )
        )

    @property
    def uncounted_ends(self) -> int:
        """How many ends were learned and are not among the fit's parameters."""
        own = [g for j, g in enumerate(self.by_group) if j not in self.pooled[1:]]
        fixed = (s for s in self.learned_stretches if not s.at_row_limits)
        held = sum(len(s.ends.keys() - s.estimated) for s in fixed)
        held += sum(len(end.deviations) for end in self._held_moving())
        return len(self.edges) + held + sum(len(group.edges) for group in own)

    def _held_moving(self) -> list[MovingEnd]:
        blurred = {stretch.side for stretch in self.soft if stretch.shift}
        return [end for end in self.moving if end.line.side not in blurred]

    def in_own_units(self, transformation: Transformation) -> LearnedSet:
        """The set as it is reported. Margins and widths are those at each end.

        A moving end stays on the errors' scale, where it is a line.
        """
        if not transformation:
            return self

        def scaled(length: Values, at: Values) -> float:
            return float(
                length and length * np.exp(-np.nan_to_num(transformation.log_slope(at)))
            )

        def back(y: Values) -> float:
            return float(transformation.recorded(y))

        edges = [
            replace(e, position=back(e.position), margin=scaled(e.margin, e.position))
            for e in self.edges
        ]
        pairs = []
        for stretch, known in zip(self.soft, self.precision):
            at = max(stretch.ends.values())
            ends = {name: back(end) for name, end in stretch.ends.items()}
            stretch = stretch.with_numbers(ends | {"width": scaled(stretch.width, at)})
            pairs.append((stretch, replace(known, margin=scaled(known.margin, at))))
        return replace(
            self.with_soft(pairs),
            sharp_set=type(self.sharp_set)(transformation.recorded(self.sharp_set.intervals)),
            edges=tuple(edges),
            by_group=tuple(group.in_own_units(transformation) for group in self.by_group),
        )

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
        ends, edges = list(self.sharp_set), list(self.edges)
        for stretch, known in zip(self.soft, self.precision):
            reach = _FLAT_WIDTHS * stretch.width
            cut = stretch.lower - reach, stretch.upper + reach
            ends = subtract(ends, *cut) or ends
            edges += [Edge(end, known.margin, known.evidence) for end in cut if not known.given]
        sharp_set = type(self.sharp_set)(ends)
        finite = sharp_set.intervals[np.isfinite(sharp_set.intervals)]
        edges = [edge for edge in edges if edge.position in finite]
        widths = {s.side: s.width for s in self.soft if s.at_row_limits}
        moving = tuple(
            replace(end, line=line.outward(-_FLAT_WIDTHS * widths.get(line.side, 0.0)))
            for end, line in zip(self.moving, self.lines)
        )
        return replace(
            self.with_soft([]), sharp_set=sharp_set, edges=tuple(edges), moving=moving
        )

    def with_an_end_off(self, least: float) -> Iterator[LearnedSet]:
        """For each held end with an error over ``least``, the set with it off by that."""
        for edge in (edge for edge in self.edges if edge.deviation > least):
            ends = self.sharp_set.intervals
            moves = (ends == edge.position) * edge.deviation * np.array([-1, 1])
            yield replace(self, sharp_set=SurvivalSet(ends + moves))
        for end in self._held_moving():
            for move in np.diag(end.deviations)[end.deviations > least]:
                moved_end = replace(end, line=end.line.moved(end.line.side * move))
                yield replace(
                    self, moving=tuple(moved_end if e is end else e for e in self.moving)
                )
        for j, (stretch, known) in enumerate(zip(self.soft, self.precision)):
            is_held = not (stretch.width or stretch.at_row_limits)
            for name in stretch.ends if known.margin > 2 * least and is_held else ():
                move = known.margin / 2 * (1 if name == "lower" else -1)
                moved = stretch.with_numbers({name: stretch.ends[name] + move})
                yield replace(self, soft=(*self.soft[:j], moved, *self.soft[j + 1 :]))
        for j, group in enumerate(self.by_group):
            for off in group.with_an_end_off(least) if j not in self.pooled[1:] else ():
                together = self.pooled if j in self.pooled else (j,)
                groups = (off if k in together else g for k, g in enumerate(self.by_group))
                yield replace(self, by_group=tuple(groups))
