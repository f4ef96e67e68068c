"""What the learner found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.soft_ends import SoftEnd
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet, subtract
from truncmodels.likelihood.transformation import Transformation

#: This many widths inside a blurred end, all but 0.6% of the rows get through.
FLAT_WIDTHS = 2.5


@dataclass(frozen=True)
class Edge:
    """A learned end, how far it may be off, and -log of its cut's chance by luck.

    A step inside another end has no margin, which is then NaN.
    """

    position: float
    margin: float
    evidence: float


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
    transformation, transformation_gain : str and float
        A formula term that fits far better, with ``{}`` for the response, and its gain in
        log-likelihood.
    tested : bool
        False if the ends were closed without a test, as the published algorithm does.
    soft, soft_edges : tuple
        The ends that only thin the rows out, and how well each is known.
    set_aside : ndarray, optional
        The positions of the outliers, which the fit leaves out.
    by_group, pooled : tuple
        With ``survival_by``, what each group's own search found, and the positions of the
        groups that were searched together.
    alternative : LearnedSet, optional
        The runner-up: a set that is likely but not certain, or the sharp one that a soft end
        replaced.
    short_tails : tuple of float
        The outermost responses that would have been ends, had the model fitted better.
    """

    sharp_set: SurvivalSet
    edges: tuple[Edge, ...] = ()
    too_few_values: int = 0
    transformation: str = ""
    transformation_gain: float = 0.0
    rows_read: int = 0
    tested: bool = True
    soft: tuple[SoftEnd, ...] = ()
    soft_edges: tuple[Edge, ...] = ()
    set_aside: Array | None = None
    by_group: tuple[LearnedSet, ...] = ()
    pooled: tuple[int, ...] = ()
    alternative: LearnedSet | None = None
    short_tails: tuple[float, ...] = ()

    @property
    def survival_set(self) -> SurvivalSet:
        """The set as reported: an open side ends at the middle of its outermost soft end."""
        ends = list(self.sharp_set)
        for side, outer in ((-1, ends[0][0]), (1, ends[-1][1])):
            positions = [side * end.position for end in self.soft if end.side == side]
            if positions and np.isinf(outer):
                ends = subtract(ends, *sorted((outer, side * max(positions)))) or ends
        return type(self.sharp_set)(ends)

    @property
    def uncounted_ends(self) -> int:
        """How many ends were learned and are not among the fit's parameters."""
        own = [g for j, g in enumerate(self.by_group) if j not in self.pooled[1:]]
        held = sum("position" not in end.estimated for end in self.soft)
        return len(self.edges) + held + sum(len(group.edges) for group in own)

    def in_own_units(self, transformation: Transformation) -> LearnedSet:
        """The set as it is reported. Margins and widths are those at each end."""
        if not transformation:
            return self

        def moved(end: Any, spread: str) -> Any:
            stretched = getattr(end, spread) * np.exp(-transformation.log_slope(end.position))
            position = float(transformation.recorded(end.position))
            return replace(end, position=position, **{spread: stretched})

        return replace(
            self,
            sharp_set=type(self.sharp_set)(transformation.recorded(self.sharp_set.intervals)),
            edges=tuple(moved(edge, "margin") for edge in self.edges),
            soft=tuple(moved(end, "width") for end in self.soft),
            soft_edges=tuple(moved(edge, "margin") for edge in self.soft_edges),
            by_group=tuple(group.in_own_units(transformation) for group in self.by_group),
        )

    def support(self, given: Support) -> Support:
        """Some rows' own limits and groups, with everything that was learned."""
        group_sets = tuple(group.sharp_set for group in self.by_group)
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
        """Each soft end as a sharp one where the rows stop being thinned out.

        Leaving out the rows beyond that point is valid for any estimator.
        """
        ends, edges = list(self.sharp_set), list(self.edges)
        for end, edge in zip(self.soft, self.soft_edges):
            flat = end.position - end.side * FLAT_WIDTHS * end.width
            ends = subtract(ends, *sorted((flat, end.side * np.inf))) or ends
            edges.append(replace(edge, position=flat))
        sharp_set = type(self.sharp_set)(ends)
        edges = [edge for edge in edges if edge.position in sharp_set.intervals]
        sharp = replace(self, sharp_set=sharp_set, edges=tuple(edges), soft=(), soft_edges=())
        return sharp.setting_aside(np.flatnonzero(~sharp_set.contains(sample.response)))
