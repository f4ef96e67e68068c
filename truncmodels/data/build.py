"""Building a model's specification from arrays or from a formula."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from truncmodels import messages, size
from truncmodels._typing import Array
from truncmodels.data import absorbing, columns, validation
from truncmodels.data.bounds import check_categories, dummies, interval_bounds
from truncmodels.data.builder import Builder, Named
from truncmodels.data.formula import factors
from truncmodels.data.formula.terms import Terms, evaluate
from truncmodels.data.formula.variables import Variables
from truncmodels.data.options import Options
from truncmodels.data.rows import InputRows
from truncmodels.data.spec import ModelSpec


def from_arrays(endog: Any, exog: Any, options: Options) -> tuple[ModelSpec, Array]:
    """The specification for a response and a matrix of regressors, and that matrix."""
    for part in ("scale", "select"):
        if getattr(options, f"{part}_formula") is not None:
            raise ValueError(
                f"{part}_formula needs from_formula; with arrays pass exog_{part}."
            )
    if isinstance(endog, str) or exog is None or np.ndim(endog) == 0:
        raise TypeError(
            f"{options.kind} takes a response and a matrix of regressors. For a formula "
            f"use {options.kind}.from_formula(formula, data)."
        )
    tables = [v for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame)]
    if len(exog) != len(endog) and len(tables) < 2:
        raise ValueError(f"endog has {len(endog):,} rows but exog has {len(exog):,}.")
    index = tables[0].index if tables else pd.RangeIndex(len(endog))
    source = InputRows(index, labelled=bool(tables))
    builder, binned = (
        Builder(options, source, source.select(None)),
        options.kind == "IntervalRegression",
    )
    if binned:
        ends, end_names = source.matrix("endog", endog)
        if ends.shape[1] != 2:
            raise ValueError("endog must have two columns: each row's lower and upper end.")
        end_names, y = end_names or ["lower", "upper"], interval_bounds(*ends.T)
        name = " + ".join(end_names)
        missing = {name: np.isinf(y[0]) & np.isinf(y[1])}
    else:
        column = source.column("endog", endog)
        name = "y" if getattr(column, "name", None) is None else str(column.name)
        y = validation.response_values(column, name)
        missing = {name: np.isnan(y)}
    if np.ndim(exog) == 2:
        size.check_design_size(*np.shape(exog))
    matrix, names = source.matrix("exog", exog)
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(np.isnan(np.ones(len(matrix)) @ matrix))
    for j in suspects:
        missing[names[j] if names else f"exog[:, {j}]"] = np.isnan(matrix[:, j])
    builder.drop_missing(missing)
    y = y[..., builder.rows].copy()
    y = builder.interval_response(y, end_names or []) if binned else builder.response(y, name)
    matrix = matrix[builder.rows]
    if options.absorb is not None:
        matrix, names = absorbing.with_constant(matrix, names)
    spec = builder.finish(y, name, (matrix, names))
    _check_categories(spec, matrix)
    return spec, matrix


def _side_formula(options: Options, option: str) -> list[Any]:
    """The terms of the formula for log sigma or for the probit."""
    formula = getattr(options, option)
    if formula is None:
        return []
    stray, terms = factors.parse(formula, option)
    if stray or not terms:
        raise ValueError(
            f"{option}={formula!r} must have regressors and no response, as in '~ x'."
        )
    return terms


def from_formula(
    formula: str, data: Any, subset: Any, scope: Mapping[str, Any], options: Options
) -> tuple[ModelSpec, Array]:
    """The specification for a formula, and its matrix of regressors."""
    left, right = factors.parse(formula, "formula")
    binned = options.kind == "IntervalRegression"
    if len(left) != 1 + binned or any(len(term.factors) != 1 for term in left):
        needs = (
            "a lower and an upper end, as in 'lower + upper ~ x'"
            if binned
            else "one response, as in 'y ~ x'"
        )
        raise ValueError(f"formula={formula!r} needs {needs}.")
    if not right:
        raise ValueError(f"formula={formula!r} has no regressors; use 'y ~ 1' for none.")
    if options.absorb is not None and patsy.INTERCEPT not in right:
        right = [patsy.INTERCEPT, *right]
    sides = {part: _side_formula(options, f"{part}_formula") for part in ("scale", "select")}
    if options.kind == "Hurdle" and options.exog_select is None:
        sides["select"] = sides["select"] or right
    table = columns.as_frame(data)
    labelled = isinstance(data, pd.DataFrame) or not isinstance(table.index, pd.RangeIndex)
    source = InputRows(table.index, labelled, table.copy(deep=False))
    builder, responses = Builder(options, source, source.select(subset)), factors.codes(left)
    name, levels = " + ".join(responses), None
    codes = factors.codes(
        [*([] if binned else left), *right, *sides["scale"], *sides["select"]]
    )
    variables = Variables.find(codes, source, scope)
    missing = variables.missing()
    if binned:
        bounds = interval_bounds(*(_end(code, builder, scope) for code in responses))
        missing[name] = np.isinf(bounds[0]) & np.isinf(bounds[1])
    builder.drop_missing(missing)
    validation.check_row_aware(codes, builder.dropped_missing or options.drop_outside)
    if binned:
        y = builder.interval_response(bounds[:, builder.kept], responses)
    else:
        y, frame = _response(name, variables, builder.kept)
        if factors.read(name).computed and frame.shape[1] == 1:
            only = frame.iloc[:, 0]
            levels = only.to_numpy(dtype=float) if only.dtype.kind in "fi" else None
        y = builder.response(y, name, levels)

    frame = variables.frame(builder.kept)
    context = (frame, variables.scope(builder.kept), list(variables.tables))
    terms, matrix = Terms.fit(right, *context)
    side_terms: dict[str, Any] = {}
    matrices: dict[str, Named] = {}
    for part in filter(sides.get, sides):
        found, values = Terms.fit(sides[part], *context)
        side_terms[f"{part}_terms"], matrices[f"exog_{part}"] = found, (values, found.names)
    response_terms = None if levels is None else Terms.fit(left, *context)[0]
    spec = builder.finish(y, name, (matrix, terms.names), matrices, frame, response_terms)
    spec = replace(spec, labelled=True, formula=formula, terms=terms, **side_terms)
    _check_categories(spec, matrix)
    return spec, matrix


def _response(code: str, variables: Variables, rows: Array) -> tuple[Array, pd.DataFrame]:
    frame = variables.frame(rows, [code])
    y = validation.response_values(evaluate(code, frame, variables.scope(rows)), code)
    if len(y) != len(frame):
        raise ValueError(f"The response {code!r} does not have one value for each row.")
    return y, frame


def _end(code: str, builder: Builder, scope: Mapping[str, Any]) -> Array:
    """One end of an interval for every row passed; NaN where its variables are missing."""
    variables, values = (
        Variables.find([code], builder.source, scope),
        np.full(len(builder.source.index), np.nan),
    )
    rows = builder.kept
    for missing in variables.missing().values():
        rows = rows[~missing[rows]]
    if len(rows):
        values[rows] = _response(code, variables, rows)[0]
    if len(undefined := rows[np.isnan(values[rows])]):
        raise ValueError(
            f"{code!r} is not a number in {messages.rows(len(undefined))}, the first labelled "
            f"{messages.plain(builder.source.index[undefined[0]])!r}. For an open end, leave "
            "the value missing."
        )
    return values


def _check_categories(spec: ModelSpec, exog: Array) -> None:
    """Raise for a category that censoring leaves without a finite coefficient."""
    data = spec.rows()
    if data.sample.bounds is None:
        return

    def categories(
        terms: Terms | None, matrix: Array, names: list[str]
    ) -> Iterator[tuple[str, pd.Series]]:
        if terms is not None:
            for code, labels in terms.categories(data.frame).items():
                if code in terms.widths():
                    yield factors.read(code).alone or code, labels
        yield from dummies(matrix, names)

    check_categories(data.sample.bounds, categories(spec.terms, exog, spec.names))
    if spec.select_names:
        select = categories(spec.select_terms, spec.exog("select").round(9), spec.select_names)
        check_categories(data.sample.bounds, select, passing=True)
