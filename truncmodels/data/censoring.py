"""Which rows are censored, and where: from limits, flags, text and blanks together."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from truncmodels import messages
from truncmodels._typing import Array, Values
from truncmodels.data import precision
from truncmodels.data.bounds import check_bounds, check_caps
from truncmodels.data.builder import Builder
from truncmodels.data.inputs import FormulaColumn, GivenMatrix
from truncmodels.exceptions import DataWarning, warn
from truncmodels.likelihood.support import take
from truncmodels.messages import refuse_rows

_NAMES = {-1: "left", 1: "right"}
#: How a row is marked as censored: at the number in its cell, or at its limit if it has one.
_AT_NUMBER, _AT_LIMIT = 1, 2
# Blank responses are suspect if they are this share of the rows, or if their regressors are
# like those of the censored rows by this many standard errors.
_MANY_BLANKS = 0.25
_RESEMBLANCE = 2.5


class Censored(NamedTuple):
    """The rows kept. ``caps`` is None unless the limits alone say which rows are censored."""

    y: Array
    bounds: Array
    caps: tuple[Values, Values] | None

    def take(self, rows: Array) -> Censored:
        """Some of the rows."""
        caps: Any = self.caps and tuple(take(c, rows) if np.ndim(c) else c for c in self.caps)
        return Censored(take(self.y, rows), take(self.bounds, rows), caps)


def read_censored(builder: Builder, spared: Collection[str] = ()) -> Censored:
    """Drop the rows that cannot be used, but for blanks in ``spared`` equations."""
    passed = np.zeros((2, len(builder.inputs.rows.index)))
    passed[:, builder.rows] = _marks(builder)
    _check_standard_errors(builder, take(passed, builder.rows))
    blanks = _drop_unusable(builder, passed, spared)
    y, levels = builder.response()
    (column,) = builder.inputs.responses
    present = ~builder.any_of(column.blanks())
    if present.all():
        y = column.undefined(builder.kept, y)
    elif present.any():
        y[present] = column.undefined(builder.kept[present], y[present])
    for side, marks in zip(_NAMES, take(passed, builder.rows)):
        cap = _cap(builder, side)
        at_limit = (marks == _AT_LIMIT) | (y == side * np.inf)
        if at_limit.any():
            y = np.where(at_limit & np.isfinite(cap), cap, y)
    y, within = builder.keep_inside(y, levels)
    censored = _censor(builder, y, take(levels, within), take(passed, builder.rows))
    if not np.array_equal(y, censored.y, equal_nan=True):
        builder.uncapped = np.full(passed.shape[1], np.nan)
        builder.uncapped[builder.kept] = y
    lower, upper = censored.bounds
    # Limits that vary tell sigma even if every row is censored.
    overlap = upper.max(where=lower == -np.inf, initial=-np.inf) > lower.min(
        where=upper == np.inf, initial=np.inf
    )
    check_bounds(
        censored.bounds,
        builder.support().ends(),
        builder.response_name,
        builder.index,
        overlap or builder.options.errors.known_scale,
    )
    if len(blanks) and _look_censored(builder, blanks, lower < upper):
        builder.dropped.update({"missing": -len(blanks), "blank": len(blanks)})
    return censored


def _cap(builder: Builder, side: int) -> Values:
    own = builder.option(f"{_NAMES[side]}_cap")
    return builder.options.caps[side > 0] if own is None else own


def _marks(builder: Builder) -> Array:
    """For each side and row kept, how its flag or text marks it as censored; 0 if neither."""
    (column,) = builder.inputs.responses
    blank = builder.any_of(column.blanks())
    marks = np.zeros((2, len(blank)))
    for variable, written in builder.inputs.written.items():
        _check_alone(builder, builder.kept[~blank], variable)
        direction = column.direction(builder.kept[~blank], variable) if not blank.all() else 1
        if not direction:
            raise ValueError(
                f"{column.name!r} does not only rise or only fall with {variable!r}, so a "
                "censored cell does not say on which side it lies. Use another transformation."
            )
        for j, (side, name) in enumerate(_NAMES.items()):
            here = direction * written[builder.rows] == side
            marks[j, here] = np.where(blank, _AT_LIMIT, _AT_NUMBER)[here]
            refuse_rows(
                here & blank & ~np.isfinite(_cap(builder, side)),
                builder.index,
                f"{variable!r} is censored by a word such as 'ND', with no limit,",
                f"Give the limit as {name}=, a number or a column, on the scale of "
                f"{column.name!r}.",
            )
    for j, name in enumerate(_NAMES.values()):
        if (flags := builder.flags(f"{name}_censored")) is not None:
            marks[j, (flags == 1) & (marks[j] == 0)] = _AT_LIMIT
    return marks


def _check_alone(builder: Builder, rows: Array, variable: str) -> None:
    """Raise if the response combines a column of censored cells with another measurement."""
    inputs, (column,) = builder.inputs, builder.inputs.responses
    if not isinstance(column, FormulaColumn):
        return
    others = column.blanks().keys() - {variable, *inputs.equations["location"].blanks()}
    if len(inputs.written) > 1 or (others and column.adds_to(rows, variable)):
        raise ValueError(
            f"{column.name!r} combines {variable!r}, which has censored cells, with another "
            "column, so each such row is known only to lie in an interval. Compute the "
            "response's lowest and highest possible value in each row, and use "
            "IntervalRegression.from_formula('lowest + highest ~ x', data)."
        )


def _check_standard_errors(builder: Builder, marks: Array) -> None:
    """Catalogues often leave the error of a censored row blank, and such rows must stay."""
    if (errors := builder.option("response_se")) is None:
        return
    y = builder.where_present(builder.inputs.responses[0])[0]
    censored = marks.any(axis=0) | (y <= _cap(builder, -1)) | (y >= _cap(builder, 1))
    refuse_rows(
        censored & np.isnan(errors),
        builder.index,
        "The response is censored, but response_se is missing",
        "Dropping those rows would bias the fit. Give each the standard error that it was "
        "measured with, such as a third of a three-sigma limit.",
    )


def _drop_unusable(builder: Builder, marks: Array, spared: Collection[str]) -> Array:
    """Drop rows with blanks that matter. Returns those dropped for their response alone."""
    blanks = builder.inputs.responses[0].blanks()
    flagged, placed = np.zeros((2, marks.shape[1]), dtype=bool)
    spared = list(spared)
    for j, (side, name) in enumerate(_NAMES.items()):
        flagged |= marks[j] > 0
        placed[builder.rows] |= (marks[j, builder.rows] > 0) & np.isfinite(_cap(builder, side))
        if builder.inputs.written or f"{name}_censored" in builder.options.labels:
            spared.append(f"{name}_cap")  # Only a censored row needs its limit.
    blank = builder.for_rows_passed(builder.any_of(blanks))
    builder.drop_missing({name: mask & ~placed for name, mask in blanks.items()}, spared)
    if unplaced := int((blank & flagged & ~placed).sum()):
        builder.dropped.update({"missing": -unplaced, "no limit": unplaced})
    has_flags = builder.options.labels.keys() & {"left_censored", "right_censored"}
    return np.flatnonzero(blank & ~flagged & (not has_flags))


def _censor(builder: Builder, y: Array, levels: Array | None, marks: Array) -> Censored:
    left, right = caps = _cap(builder, -1), _cap(builder, 1)
    check_caps(left, right, builder.index)
    y = precision.snap_to_limits(y, [caps], levels)
    opened, known = [], True
    for (side, name), cap, marked in zip(_NAMES.items(), caps, marks > 0):
        beyond = side * (y - cap) >= 0
        if np.ndim(cap) and f"{name}_censored" not in builder.options.labels:
            _check_codes(builder, y, side, np.asarray(cap))
        if levels is not None and _in_levels(y, levels, side, cap):
            warn(
                f"{name}= looks like a value of the variable, but it applies to "
                f"{builder.response_name!r} as the formula computes it. Transform it too, as "
                f"in {name}=np.log(0.5).",
                DataWarning,
            )
        if f"{name}_censored" in builder.options.labels:
            known &= bool(np.isfinite(cap).any() and (beyond == marked).all())
            beyond = marked
        else:
            y = np.where(beyond, cap, y)
        known &= not np.isnan(cap).any() and not (marked & (y != cap)).any()
        opened.append(np.where(beyond | marked, side * np.inf, y))
    both = np.isinf(opened[0]) & np.isinf(opened[1])
    refuse_rows(
        both, builder.index, "The response is censored on both sides", "Correct the flags."
    )
    # A row that the right limit has moved has that as its lower bound.
    bounds = np.array([np.minimum(opened[0], y), opened[1]])
    return Censored(y, bounds, caps if known else None)


def _in_levels(y: Array, levels: Array, side: int, cap: Values) -> bool:
    """Whether a limit borders the variable, while many responses are far beyond it."""
    if not (known := np.isfinite(levels) & np.isfinite(y) & np.isfinite(cap)).any():
        return False
    room, beyond = np.sort((side * (cap - levels))[known]), (side * (y - cap))[known]
    # Rows that were written as words leave a space between the limit and the first value.
    near = 0.01 * np.std(levels[known]) + (0 if known.all() else np.ptp(room[:6]))
    return bool(np.mean(beyond > 0.01 * np.std(y[known])) > 0.01 and 0 <= room[0] < near)


def _check_codes(builder: Builder, y: Array, side: int, cap: Array) -> None:
    """Name a per-row limit that is beyond every response in several rows, as -99 may be."""
    name, others = _NAMES[side], y[np.isfinite(y) & (y != cap)]
    impossible = (side * cap < np.min(side * others, initial=np.inf)) & (y != cap)
    values, counts = np.unique(cap[impossible], return_counts=True)
    has_no_log = builder.options.errors.transformation and (values <= 0).any()
    if has_no_log or (counts > 1).any():
        column = builder.options.numbers[f"{name}_cap"]
        where, infinity = ("below", "np.inf") if side > 0 else ("above", "-np.inf")
        message = (
            f"{name}={repr(column) if isinstance(column, str) else ''} is "
            f"{values[counts.argmax()]:g} in {messages.rows(counts.max())}, which is {where} "
            "every response, so they are all censored there. If that is a code for no limit, "
            f"replace it with {infinity}."
        )
        if has_no_log:
            raise ValueError(message)
        warn(message, DataWarning)


def _look_censored(builder: Builder, blanks: Array, censored: Array) -> bool:
    """Whether the rows passed at the positions ``blanks`` may be censored ones."""
    if not censored.any() or len(blanks) > _MANY_BLANKS * (len(blanks) + len(censored)):
        return True
    regressors = []
    for source in builder.inputs.equations.values():
        if isinstance(source, GivenMatrix):
            regressors += list(source.matrix.T)
        else:
            used = (source.variables.columns.get(name) for name in source.blanks())
            numeric = (c for c in used if c is not None and c.dtype.kind in "fiub")
            regressors += [c.to_numpy(dtype=float, na_value=np.nan) for c in numeric]
    complete = [x for x in regressors if np.isfinite(x[np.r_[builder.kept, blanks]]).all()]
    x = np.column_stack([np.ones(len(builder.inputs.rows.index)), *complete])
    chance = x @ np.linalg.lstsq(x[builder.kept], censored, rcond=None)[0]
    error = np.std(chance[builder.kept]) * np.sqrt(1 / len(blanks) + 1 / len(censored))
    return bool(chance[blanks].mean() - censored.mean() > _RESEMBLANCE * error + 1e-9)
