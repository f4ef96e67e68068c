"""New data, made into the regressors of a fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from truncmodels._typing import Array
from truncmodels.design import columns, limits, messages
from truncmodels.design.design import Design
from truncmodels.design.rows import Source
from truncmodels.design.variables import Variables, find_column
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.survival_set import Support, SurvivalSet

#: The per-row options that a prediction can be given.
ROW_OPTIONS = ("left", "right", "offset", "exog_scale")


@dataclass(frozen=True)
class NewRows:
    """Rows to predict. Those with a missing value have NaN regressors."""

    regressors: Regressors
    index: pd.Index | None


def read_rows(
    design: Design,
    survival_set: SurvivalSet,
    exog: Any,
    given: Mapping[str, Any],
    *,
    transform: bool = True,
    limited: bool = True,
    scaled: bool = True,
) -> NewRows:
    """The rows of ``exog``, or the fitted rows if it is None.

    Limits are asked for only if ``limited``, and scale regressors only if ``scaled``.
    """
    messages.check_keywords("The prediction", given, ROW_OPTIONS)
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if exog is None:
            raise ValueError(f"{name} is for new rows; pass those rows as well.")
        if name not in design.per_row and not (name == "exog_scale" and design.scale_names):
            raise ValueError(f"{name} was given, but the model has no per-row {name}.")
    if exog is None:
        data = design.rows()
        index = data.index if design.labelled else None
        return NewRows(data.sample.on(survival_set).regressors, index)

    by_formula = transform and design.terms is not None
    source, exog = _source(design, exog, by_formula)

    def option(name: str) -> Any:
        value = given.get(name, design.per_row.get(name))
        present = set() if source.frame is None else set(source.frame.columns)
        if name in given or set(np.atleast_1d(value or [None])) <= present:
            return value
        column = f", or include the column {value!r}" if value is not None else ""
        raise ValueError(
            f"The model was fitted with a per-row {name}, so new rows need it too. "
            f"Pass {name}={column}."
        )

    if by_formula:
        matrix = _from_formula(design.terms, source)
    else:
        matrix = _from_matrix("exog", exog, design.names, design.named, source)
    chart, scale_design = design.chart, None
    if chart.scale_basis is not None and not scaled:
        scale_design = np.zeros((chart.k_scale, len(matrix)))
    elif chart.scale_basis is not None:
        if by_formula and design.scale_terms is not None and "exog_scale" not in given:
            scale = _from_formula(design.scale_terms, source)
        else:
            value, names = option("exog_scale"), design.scale_names
            scale = _from_matrix("exog_scale", value, names, design.scale_named, source)
        scale_design = chart.scale_basis.whiten(scale)
    wanted = ["offset", "left", "right"] if limited else ["offset"]
    per_row = {n: source.numbers(n, option(n)) for n in wanted if n in design.per_row}
    if "offset" in per_row:
        _check_not_infinite(per_row["offset"][:, None], ["offset"], source)
    support = Support(survival_set, per_row.get("left"), per_row.get("right"))
    limits.check_order(support, source.index)
    if design.grid is not None:
        widened = design.grid.widen(support)
        support = Support(survival_set, widened.left, widened.right)
    whitened = chart.basis.whiten(matrix)
    for values in [*per_row.values(), *([] if scale_design is None else scale_design)]:
        whitened[:, np.isnan(values)] = np.nan
    regressors = Regressors(whitened, support, scale_design, per_row.get("offset"))
    return NewRows(regressors, source.index if source.labelled or by_formula else None)


def _source(design: Design, exog: Any, by_formula: bool) -> tuple[Source, Any]:
    if isinstance(exog, pd.Series):
        needed = design.terms.variables if design.terms and by_formula else design.names
        one_row = set(needed) <= set(exog.index) or len(needed) > 1
        exog = exog.to_frame().T.infer_objects() if one_row else exog.to_frame()
    if by_formula or isinstance(exog, Mapping) or hasattr(exog, "columns"):
        frame = columns.as_frame(exog, "exog")
        return Source(frame.index, isinstance(exog, pd.DataFrame), frame), frame
    exog = np.atleast_1d(exog)
    if exog.ndim == 1 and len(design.names) > 1:
        exog = exog[None]
    return Source(pd.RangeIndex(len(exog)), False), exog


def _from_formula(terms: Any, source: Source) -> Array:
    table: Any = source.frame
    found = {
        name: columns.look_up(table, find_column(table, name), "The formula")
        for name in terms.variables
    }
    variables = Variables(list(terms.factors), found, {}, {})
    complete = np.ones(len(table), dtype=bool)
    for missing in variables.missing().values():
        complete &= ~missing
    matrix = np.full((len(table), len(terms.names)), np.nan)
    if complete.any():
        matrix[complete] = terms.build(variables.frame(np.flatnonzero(complete)))
        columns.check_finite(matrix[complete], terms.names, source.index[complete])
    return matrix


def _from_matrix(
    option: str, value: Any, names: list[str], named: bool, source: Source
) -> Array:
    """Columns are matched by name when both sides have names, else by position."""
    if named and isinstance(value, pd.DataFrame):
        table = value.rename(columns=str)
        value = pd.concat([columns.look_up(table, n, "The model") for n in names], axis=1)
    matrix, _ = source.matrix(option, value)
    if matrix.shape[1] != len(names):
        raise ValueError(
            f"{option} has {matrix.shape[1]} columns, but the model has {len(names)}: "
            f"{messages.listing(names)}."
        )
    _check_not_infinite(matrix, names, source)
    return matrix


def _check_not_infinite(matrix: Array, names: list[str], source: Source) -> None:
    columns.check_finite(np.where(np.isnan(matrix), 0, matrix), names, source.index)
