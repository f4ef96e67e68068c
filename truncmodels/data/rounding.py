"""The grid on which a rounded response is recorded, and where it puts the limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from truncmodels._typing import Array, Values
from truncmodels.data.formula.terms import Terms
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet

# How far from a grid point, in steps, a value may lie: float32 stays within it.
_TOLERANCE = 0.01
# A step is detected if this share of the rows obey it. Where more lie between its values, as in
# a heaped response, a cell does not reach half a step.
_DETECTED_SHARE = 0.95
# Detection reads about this many rows, and tries the distances among this many values.
_DETECTION_ROWS = 5000
_DETECTION_VALUES = 12


@dataclass(frozen=True)
class Grid:
    """The values ``origin + k * step`` in which a variable is recorded.

    Attributes
    ----------
    step : float
        Negative if the response falls as the variable rises.
    strict : bool
        Whether rows on a limit were dropped.
    transform : Terms, optional
        The response as a function of the variable, unless it is the variable itself.
    """

    step: float
    origin: float
    strict: bool
    transform: Terms | None = None

    @classmethod
    def of(
        cls, y: Array, name: str, step: float, strict: bool, raw: RawResponse | None
    ) -> Grid:
        """The grid with this step: of the response, or else of the variable under it."""
        origin, share, other_share = _alignment(y, step)
        if other_share < 0.5 and raw is not None:
            raw_origin, _, raw_share = _alignment(raw.values, step)
            if raw_share >= 0.5:
                return cls(raw.direction * step, raw_origin, strict, raw.transform)
        if share < 0.5:
            farthest = y[np.abs(_off_grid(y, origin, step)).argmax()]
            raise ValueError(
                f"rounding={step:g}, but most values of {name!r}, such as {origin:g} and "
                f"{farthest:g}, are not a whole number of steps apart. If the response was "
                "transformed after rounding, write that in the formula, as in np.log(y). "
                "For an unevenly rounded one leave rounding='auto'."
            )
        return cls(step, origin, strict)

    @classmethod
    def detect(cls, y: Array, strict: bool, raw: RawResponse | None) -> Grid | None:
        """The coarsest grid that most responses lie on, if there is one."""
        for values in (y,) if raw is None else (y, raw.values):
            if step := _coarsest_step(values[:: 1 + len(values) // _DETECTION_ROWS]):
                return cls.of(y, "", step, strict, raw)
        return None

    def _response(self, cells: Values) -> Array:
        """The response at any numbers of steps from the origin; NaN where undefined."""
        values = self.origin + self.step * np.asarray(cells, dtype=float)
        if self.transform is None:
            return values
        frame = pd.DataFrame({self.transform.variables[0]: values.ravel()})
        (code,) = self.transform.factors
        return self.transform.values(code, frame).reshape(values.shape)

    def _steps(self, limit: Array) -> Array:
        """The inverse of ``_response``; NaN for a value that it never takes."""
        if self.transform is None:
            return (limit - self.origin) / self.step
        if not np.isfinite(limit).any():
            return np.full(limit.shape, np.nan)
        # Move outwards while the response keeps approaching the limit, in strides that
        # double and then halve. A pole or the edge of a log's domain stops the walk.
        steps = np.zeros(limit.shape)
        reached = self._response(np.zeros(limit.shape))
        finite = np.isfinite(limit)
        limit = np.where(np.isfinite(limit), limit, reached)
        direction = np.sign(limit - reached)
        for power in (*range(30), *range(29, -10, -1)):
            trial = steps + direction * 2.0**power
            response = np.nan_to_num(
                self._response(trial), nan=np.nan, posinf=np.nan, neginf=np.nan
            )
            closer = (direction * (response - reached) > 0) & (
                direction * (limit - response) >= 0
            )
            steps, reached = np.where(closer, trial, steps), np.where(closer, response, reached)
        return np.where(finite, steps, np.nan)

    def cell_edge(self, limit: Values, side: int, inwards: int = 0) -> Values:
        """The outer edge of the last cell within a left (-1) or right (1) limit.

        ``inwards`` counts cells back from that one.
        """
        limits, positions = np.unique(limit, return_inverse=True)
        slack = -_TOLERANCE if self.strict else _TOLERANCE
        cells = np.floor(side * self._steps(limits) + slack) - inwards
        edges = self._response(side * (cells + 0.5))
        edges = np.where(np.isnan(edges), limits, edges)[positions]
        return edges if np.ndim(limit) else float(edges.item())

    def widen(self, support: Support, inwards: int = 0) -> Support:
        """A support with every limit on the edge of its last cell."""
        edges = [
            (self.cell_edge(a, -1, inwards), self.cell_edge(b, 1, inwards))
            for a, b in support.common
        ]
        return replace(
            support,
            common=SurvivalSet([(a, b) for a, b in edges if a < b]),
            left=None if support.left is None else self.cell_edge(support.left, -1, inwards),
            right=None if support.right is None else self.cell_edge(support.right, 1, inwards),
        )


@dataclass(frozen=True)
class RawResponse:
    """The variable of which the response is a rising (1) or falling (-1) function."""

    values: Array
    transform: Terms
    direction: int

    @classmethod
    def of(
        cls, y: Array, terms: Terms | None, frame: pd.DataFrame | None
    ) -> RawResponse | None:
        """None unless the response is a monotonic function of one variable."""
        if terms is None or frame is None or terms.obstacle or not terms.restorable:
            return None
        values = frame[terms.variables[0]].to_numpy(dtype=float)
        rows = slice(None, None, 1 + len(y) // _DETECTION_ROWS)
        moves = np.sign(np.diff(y[rows][np.argsort(values[rows])]))
        if moves.min(initial=0) < 0 < moves.max(initial=0):
            return None
        return cls(values, terms, -1 if moves.sum() < 0 else 1)


def _off_grid(values: Array, origin: float, step: float) -> Array:
    steps = (values - origin) / step
    return steps - steps.round()


def _alignment(values: Array, step: float) -> tuple[float, float, float]:
    """The commonest value, and the share of rows on a grid through it.

    The second share leaves out the commonest value's own rows, which suit any step.
    """
    distinct, counts = np.unique(values, return_counts=True)
    origin = float(distinct[counts.argmax()])
    aligned = counts[np.abs(_off_grid(distinct, origin, step)) <= _TOLERANCE].sum()
    apart = counts[np.abs(distinct - origin) > _TOLERANCE * step].sum()
    return origin, aligned / len(values), (aligned - len(values) + apart) / max(apart, 1)


def _coarsest_step(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > 0.9 * len(values):
        return 0.0
    common = np.sort(distinct[np.argsort(-counts, kind="stable")[:_DETECTION_VALUES]])
    spacings = [*np.diff(common), np.quantile(np.diff(distinct), 0.25, method="lower")]
    for spacing in sorted({float(f"{s:.7g}") for s in spacings}, reverse=True):
        # The shortest way of writing the step that holds as many rows.
        for step in (float(f"{spacing:.{digits}g}") for digits in (3, 5, 7)):
            if step > 0 and _alignment(values, step)[2] >= _DETECTED_SHARE:
                return step
    return 0.0
