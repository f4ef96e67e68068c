"""Arrays or a formula, as responses and regressors that can be read at any rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import patsy

from truncmodels import size
from truncmodels._typing import Array, Rows
from truncmodels.data import columns, validation
from truncmodels.data.cells import read_cells
from truncmodels.data.formula import factors
from truncmodels.data.formula.instruments import first_stage_terms
from truncmodels.data.formula.terms import Terms, evaluate
from truncmodels.data.formula.variables import Variables, find_column
from truncmodels.data.options import FIRST_STAGE, EquationOption, Options
from truncmodels.data.rows import InputRows


class Formula(NamedTuple):
    """The arguments of ``from_formula``, which a constructor takes in place of ``endog``."""

    text: str
    data: Any
    subset: Any
    scope: Mapping[str, Any]


class Design(NamedTuple):
    """An equation's regressors at some rows, with their names and terms if they have any."""

    matrix: Array
    names: list[str] | None
    terms: Terms | None = None


@dataclass(frozen=True)
class GivenColumn:
    """A response that was passed as values."""

    name: str
    given: Any

    def blanks(self) -> dict[str, Array]:
        """Which of the rows passed lack each thing that it needs."""
        return {self.name: columns.is_missing(pd.Series(self.given, copy=False))}

    def raw(self, rows: Array) -> Any:
        """Its values at some rows, of whatever type they are."""
        return pd.Series(self.given, copy=False).iloc[rows]

    def values(self, rows: Array) -> Array:
        """The same as numbers."""
        return validation.response_values(self.given, self.name)[rows]

    def levels(self, rows: Array) -> Array | None:
        """The one variable that it is a function of, if it is such a function."""
        return None

    def direction(self, rows: Array, variable: str) -> int:
        """1 if it rises with a variable at some rows, -1 if it falls, and 0 if it does both."""
        return 1

    def undefined(self, rows: Array, y: Array) -> Array:
        """Its values ``y``, made infinite where a log or the like met zero or less."""
        return y


@dataclass(frozen=True)
class FormulaColumn:
    """A response that a formula computes, with the methods of ``GivenColumn``."""

    name: str
    variables: Variables

    def blanks(self) -> dict[str, Array]:
        return self.variables.missing([self.name])

    def raw(self, rows: Array) -> Any:
        frame = self.variables.frame(rows, [self.name])
        values = evaluate(self.name, frame, self.variables.scope(rows))
        if np.shape(values)[:1] not in ((), (len(rows),)):
            raise ValueError(
                f"The response {self.name!r} does not have one value for each row."
            )
        return values

    def values(self, rows: Array) -> Array:
        return validation.response_values(self.raw(rows), self.name)

    def levels(self, rows: Array) -> Array | None:
        if not factors.read(self.name).computed:
            return None
        frame = self.variables.frame(rows, [self.name])
        numeric = frame.shape[1] == 1 and frame.dtypes.iloc[0].kind in "fi"
        return frame.iloc[:, 0].to_numpy(dtype=float) if numeric else None

    def _with(self, rows: Array, variable: str, change: Callable[[Any], Any]) -> Array:
        frame = self.variables.frame(rows, [self.name])
        frame[variable] = change(frame[variable].astype(float))
        return np.ravel(evaluate(self.name, frame, self.variables.scope(rows))).astype(float)

    def direction(self, rows: Array, variable: str) -> int:
        if not factors.read(self.name).computed:
            return 1
        moved = self._with(rows, variable, lambda v: v.where(v > 0) * (1 + 1e-6))
        with np.errstate(invalid="ignore"):
            signs = np.nan_to_num(np.sign(moved - self.values(rows)))
        return int(signs.max(initial=0) + signs.min(initial=0))

    def adds_to(self, rows: Array, variable: str) -> bool:
        """Whether it still differs between rows when a variable is zero, as a sum does."""
        with np.errstate(all="ignore"):
            rest = self._with(rows, variable, lambda v: 0 * v)
        return len(np.unique(rest[np.isfinite(rest)])) > 1

    def undefined(self, rows: Array, y: Array) -> Array:
        if not factors.read(self.name).computed:
            return y
        for name, values in self.variables.frame(rows, [self.name]).items():
            if values.dtype.kind in "fi" and (low := (values <= 0).to_numpy()).any():
                at_zero = self._with(rows, name, lambda v: v.clip(lower=0))
                beyond = low & ~(np.isfinite(y) & np.isfinite(at_zero))
                if beyond.any() and (direction := self.direction(rows, name)):
                    y = np.where(beyond, -direction * np.inf, y)
        return y


Column: TypeAlias = GivenColumn | FormulaColumn


@dataclass(frozen=True)
class GivenMatrix:
    """Regressors that were passed as values, under the name ``option``."""

    option: str
    matrix: Array
    names: list[str] | None
    needs_constant: bool = False

    def blanks(self) -> dict[str, Array]:
        """Which of the rows passed lack each regressor."""
        with np.errstate(all="ignore"):
            suspects = np.flatnonzero(np.isnan(np.ones(len(self.matrix)) @ self.matrix))
        return {
            self.names[j] if self.names else f"{self.option}[:, {j}]": np.isnan(
                self.matrix[:, j]
            )
            for j in suspects
        }

    def design(self, rows: Rows, frame: pd.DataFrame | None) -> Design:
        """The regressors at some rows, whose formula variables are in ``frame``."""
        matrix = self.matrix[rows]
        names = self.names
        if self.needs_constant and not (matrix == matrix[:1]).all(axis=0).any():
            return Design(
                np.column_stack([np.ones(len(matrix)), matrix]), names and ["const", *names]
            )
        return Design(matrix, names)


@dataclass(frozen=True)
class FormulaMatrix:
    """Regressors that a formula computes, with the methods of ``GivenMatrix``."""

    terms: list[Any]
    variables: Variables

    def blanks(self) -> dict[str, Array]:
        return self.variables.missing(factors.codes(self.terms))

    def design(self, rows: Rows, frame: pd.DataFrame | None) -> Design:
        variables = self.variables
        terms, matrix = Terms.fit(
            self.terms, frame, variables.scope(rows), list(variables.tables)
        )
        return Design(matrix, terms.names, terms)


@dataclass(frozen=True)
class Inputs:
    """What was passed, for every row.

    Attributes
    ----------
    subset : ndarray
        The positions of the rows asked for.
    responses : list
        The response, or its two ends.
    left_sides : dict
        The response of each further equation whose formula has one.
    written : dict
        For a variable of the response that was text, the side that each cell is censored on.
    junk : dict
        For a variable that only some rows need, the cells that are no numbers, and else "".
    """

    rows: InputRows
    subset: Array
    responses: list[Column]
    equations: dict[str, GivenMatrix | FormulaMatrix]
    left_sides: dict[str, Column] = field(default_factory=dict)
    formula: str | None = None
    variables: Variables | None = None
    written: dict[str, Array] = field(default_factory=dict)
    junk: dict[str, Array] = field(default_factory=dict)


def read_inputs(
    model: str, endog: Any, exog: Any, options: Options, bar: Mapping[str, str]
) -> Inputs:
    """The inputs of a constructor or ``from_formula``. ``bar`` has the advice for "|"."""
    inputs = (
        _from_formula(endog, options, bar)
        if isinstance(endog, Formula)
        else _from_arrays(model, endog, exog, options)
    )
    equations = {"location": inputs.equations["location"]}
    for name, option in options.equations.items():
        equations[name] = inputs.equations.get(name, equations["location"])
        if option.exog is not None:
            keyword = f"exog_{name}"
            equations[name] = GivenMatrix(
                keyword, *inputs.rows.matrix(keyword, option.exog, inputs.subset)
            )
    return replace(inputs, equations=equations)


def _from_arrays(model: str, endog: Any, exog: Any, options: Options) -> Inputs:
    for name, option in options.equations.items():
        if option.formula is not None:
            if name == FIRST_STAGE:
                raise ValueError(f"{name} is a formula, so it needs {model}.from_formula.")
            raise ValueError(
                f"{name}_formula needs from_formula; with arrays pass exog_{name}."
            )
    if exog is None or np.ndim(endog) == 0:
        raise TypeError(
            f"{model} takes a response and a matrix of regressors. For a formula "
            f"use {model}.from_formula(formula, data)."
        )
    tables = [v for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame)]
    if len(exog) != len(endog) and len(tables) < 2:
        raise ValueError(f"endog has {len(endog):,} rows but exog has {len(exog):,}.")
    rows = InputRows(tables[0].index if tables else pd.RangeIndex(len(endog)), bool(tables))
    responses: list[Column]
    written, junk = {}, {}
    if options.ends == 2:
        ends, names = rows.matrix("endog", endog)
        if ends.shape[1] != 2:
            raise ValueError("endog must have two columns: each row's lower and upper end.")
        responses = [GivenColumn(*end) for end in zip(names or ["lower", "upper"], ends.T)]
    else:
        column = rows.column("endog", endog)
        name = "y" if getattr(column, "name", None) is None else str(column.name)
        if np.ma.isMaskedArray(column):
            column = columns.numbers(column, name)
        elif options.reads_text and (
            cells := read_cells(pd.Series(column, copy=False), name, rows.select(None))
        ):
            column, written[name] = cells
        elif options.spares_junk and (
            read := columns.among_junk(pd.Series(column, copy=False))
        ):
            column, junk[name] = read
        responses = [GivenColumn(name, column)]
    if np.ndim(exog) == 2:
        size.check_design_size(*np.shape(exog))
    location = GivenMatrix("exog", *rows.matrix("exog", exog), options.needs_constant)
    return Inputs(
        rows, rows.select(None), responses, {"location": location}, written=written, junk=junk
    )


def _parse_further(name: str, option: EquationOption) -> tuple[list[Any], list[Any]]:
    """The two sides of the formula of an equation beside the regression."""
    left, right = factors.parse(option.formula, f"{name}_formula")
    if len(factors.codes(left)) > option.takes_response or not right:
        allowed = "at most one" if option.takes_response else "no"
        raise ValueError(
            f"{name}_formula={option.formula!r} must have regressors and {allowed} response, "
            "as in '~ x'."
        )
    return left, right


def _from_formula(formula: Formula, options: Options, bar: Mapping[str, str]) -> Inputs:
    text, data, subset, scope = formula
    left, right = factors.parse(text, "formula", bar)
    if len(left) != options.ends or any(len(term.factors) != 1 for term in left):
        needs = "one response, as in 'y ~ x'"
        if options.ends == 2:
            needs = "a lower and an upper end, as in 'lower + upper ~ x'"
        raise ValueError(f"formula={text!r} needs {needs}.")
    if not right:
        raise ValueError(f"formula={text!r} has no regressors; use 'y ~ 1' for none.")
    if options.needs_constant and patsy.INTERCEPT not in right:
        right = [patsy.INTERCEPT, *right]
    table = columns.as_frame(data)
    further = {
        name: first_stage_terms(option.formula, left, right, table.columns)
        if name == FIRST_STAGE
        else _parse_further(name, option)
        for name, option in options.equations.items()
        if option.formula is not None
    }
    labelled = isinstance(data, pd.DataFrame) or not isinstance(table.index, pd.RangeIndex)
    rows = InputRows(table.index, labelled, table.copy(deep=False))
    positions = rows.select(subset)
    written = {}
    response, own = factors.read(factors.codes(left)[0]), cast(pd.DataFrame, rows.frame)
    for name in response.values if options.reads_text and not response.takes_text else ():
        if (label := find_column(table, name)) in table.columns and (
            cells := read_cells(columns.look_up(table, label, "The formula"), name, positions)
        ):
            own[label], written[name] = cells
    junk = {}
    if options.spares_junk:
        readings = [factors.read(code) for code in factors.codes([*left, *right])]
        everywhere = factors.codes([t for _, side in further.values() for t in side] or right)
        # A regressor that is all numbers as text may be a code, and is refused as usual.
        spared = {n for r in readings for n in r.values}
        spared -= {n for r in readings if r.categorical or r.takes_text for n in r.values}
        for name in sorted(spared - {n for c in everywhere for n in factors.read(c).values}):
            if (label := find_column(table, name)) in table.columns and (
                read := columns.among_junk(
                    columns.look_up(table, label, "The formula"),
                    int(name not in response.values),
                )
            ):
                own[label], junk[name] = read

    def column(term: Any) -> Column:
        (code,) = factors.codes([term])
        return FormulaColumn(code, Variables.find([code], rows, scope))

    responses = list(map(column, left))
    sides = {"location": right} | {name: terms for name, (_, terms) in further.items()}
    # The variables are kept with the model. Two ends are kept as bounds instead.
    kept = [
        *(left if options.ends == 1 else ()),
        *(term for terms in sides.values() for term in terms),
    ]
    variables = Variables.find(factors.codes(kept), rows, scope)
    return Inputs(
        rows,
        positions,
        responses,
        {name: FormulaMatrix(terms, variables) for name, terms in sides.items()},
        {name: column(side[0]) for name, (side, _) in further.items() if side},
        text,
        variables,
        written,
        junk,
    )
