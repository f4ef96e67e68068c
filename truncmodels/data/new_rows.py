"""New data, made into the regressors of a fitted model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns, limits, validation
from truncmodels.data.formula.variables import Variables, find_column
from truncmodels.data.other_limits import CENSORING, TRUNCATING
from truncmodels.data.rows import InputRows
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.lines import LIMIT
from truncmodels.likelihood.sample import Regressors
from truncmodels.likelihood.support import Support


@dataclass(frozen=True)
class NewRows:
    """Rows to predict. Those with a missing value have NaN regressors.

    ``numbers`` reads a further per-row option for them, from its name and its value.
    """

    regressors: Regressors
    index: pd.Index | None
    numbers: Callable[[str, Any], Array]


def read_rows(
    spec: ModelSpec,
    keywords: Mapping[str, str],
    complete: Callable[[Regressors], Support],
    exog: Any,
    given: Mapping[str, Any],
    *,
    transform: bool = True,
    limited: bool = True,
    scaled: bool = True,
    unused: Collection[str] = (),
) -> NewRows:
    """The rows of ``exog``, or the fitted rows if it is None.

    ``keywords`` has the role of each option that may be ``given``. The regressors of ``unused``
    equations are not read. ``complete`` adds what was learned to the rows' own limits and
    groups. Limits are asked for only if ``limited``, and scale regressors only if ``scaled``.
    A limit that is ``given`` is left out, for the caller to put in.
    """
    messages.check_keywords("The prediction", given, keywords)
    matrices = {f"exog_{name}" for name in spec.equations}
    given = {name: value for name, value in given.items() if value is not None}
    for name in (name for name in given if keywords[name] not in (*TRUNCATING, *CENSORING)):
        if exog is None:
            raise ValueError(f"{name} is for new rows; pass those rows as well.")
        if keywords[name] not in spec.per_row and name not in matrices:
            raise ValueError(f"{name} was given, but the model has no per-row {name}.")
    given = {keywords[name]: value for name, value in given.items()}
    if exog is None:
        data = spec.rows()
        index = data.index if spec.labelled else None
        return NewRows(
            data.sample.within(complete(data.sample.regressors)).regressors, index, data.numbers
        )

    by_formula = transform and spec.terms is not None
    source, exog = _source(spec, exog, by_formula)

    def option(name: str) -> Any:
        value = given.get(name, spec.per_row.get(name))
        present = set() if source.frame is None else set(source.frame.columns)
        if name in given or set(np.atleast_1d(value or [None])) <= present:
            return value
        column = f", or include the column {value!r}" if value is not None else ""
        name = next(keyword for keyword, role in keywords.items() if role == name)
        raise ValueError(
            f"The model was fitted with a per-row {name}, so new rows need it too. "
            f"Pass {name}={column}."
        )

    def matrix_of(name: str) -> Array:
        equation = spec.equations[name]
        keyword = f"exog_{name}"
        if by_formula and equation.terms is not None and keyword not in given:
            return _from_formula(equation.terms, source)
        if keyword not in given | spec.per_row and equation.names == spec.names:
            return _from_matrix("exog", exog, spec.names, equation.named, source)
        return _from_matrix(keyword, option(keyword), equation.names, equation.named, source)

    count = len(source.index)
    if not scaled:
        unused = {*unused, "scale"}
    if not limited:
        unused = {*unused, LIMIT}
    designs = {
        name: np.zeros((len(equation.basis), count))
        if name in unused
        else equation.basis.whiten(matrix_of(name))
        for name, equation in spec.equations.items()
    }
    roles = (*TRUNCATING, *CENSORING) if spec.caps else TRUNCATING
    wanted = [role for role in roles if limited and role not in given]
    wanted += ["offset"] if "location" not in unused else []
    wanted += ["sigma", "response_se"] if scaled else []
    per_row = {n: source.numbers(n, option(n)) for n in wanted if n in spec.per_row}
    if "offset" in per_row:
        _check_not_infinite(per_row["offset"][:, None], ["offset"], source)
    sigma = None
    for name in per_row.keys() & {"sigma", "response_se"}:
        validation.check_sigma(name, sigma := per_row[name], source.index)
    support = Support(
        left=per_row.get("left"),
        right=per_row.get("right"),
        curve=spec.curve,
        units=sigma if spec.errors.limits_on_z else None,
    )
    unknown = []
    if spec.grid is not None:
        support = spec.grid.widen(support)
    if spec.group_labels:
        groups = np.zeros(count)
        if limited:
            groups = _group_codes(source.column("survival_by", option("survival_by")), spec)
        support = replace(support, groups=np.nan_to_num(groups).astype(int))
        unknown = [groups]
    whitened = designs["location"]
    for values in [*unknown, *per_row.values(), *(d.sum(axis=0) for d in designs.values())]:
        whitened[:, np.isnan(values)] = np.nan
    caps = spec.caps and (
        per_row.get("left_cap", spec.caps[0]),
        per_row.get("right_cap", spec.caps[1]),
    )
    regressors = Regressors(
        whitened,
        support,
        offset=per_row.get("offset"),
        sigma=sigma,
        caps=caps,
    ).with_designs(designs)
    regressors = regressors.transformed(spec.errors.transformation)
    support = complete(regressors)
    regressors = replace(regressors, support=support if limited else support.along([]))
    # Learned lines may cross beyond the fitted rows, where no row can then be seen.
    limits.check_order(support.along([]), source.index)
    index = source.index if source.labelled or by_formula else None
    return NewRows(regressors, index, source.numbers)


def _group_codes(labels: Any, spec: ModelSpec) -> Array:
    """The position of each label among the fitted groups; NaN if it is missing."""
    labels = pd.Series(labels)
    codes = pd.Index(spec.group_labels, dtype=object).get_indexer(
        pd.Index(labels, dtype=object)
    )
    missing = columns.is_missing(labels)
    if ((codes < 0) & ~missing).any():
        raise ValueError(
            "survival_by has the group "
            f"{messages.listing(labels[(codes < 0) & ~missing][:1])}, which the fit has not "
            f"seen. Its groups are {messages.listing(spec.group_labels)}."
        )
    return np.where(missing, np.nan, codes)


def _source(spec: ModelSpec, exog: Any, by_formula: bool) -> tuple[InputRows, Any]:
    if isinstance(exog, pd.Series):
        needed = spec.terms.variables if spec.terms and by_formula else spec.names
        one_row = set(needed) <= set(exog.index) or len(needed) > 1
        exog = exog.to_frame().T.infer_objects() if one_row else exog.to_frame()
    if by_formula or isinstance(exog, Mapping) or hasattr(exog, "columns"):
        frame = columns.as_frame(exog, "exog")
        return InputRows(frame.index, isinstance(exog, pd.DataFrame), frame), frame
    exog = np.atleast_1d(exog)
    if exog.ndim == 1 and len(spec.names) > 1:
        exog = exog[None]
    return InputRows(pd.RangeIndex(len(exog)), False), exog


def _from_formula(terms: Any, source: InputRows) -> Array:
    table: Any = source.frame
    by_name = {
        name: columns.look_up(table, find_column(table, name), "The formula")
        for name in terms.variables
    }
    variables = Variables(list(terms.factors), by_name, {}, {})
    complete = np.ones(len(table), dtype=bool)
    for missing in variables.missing().values():
        complete &= ~missing
    matrix = np.full((len(table), len(terms.names)), np.nan)
    if complete.any():
        matrix[complete] = terms.build(variables.frame(np.flatnonzero(complete)))
        columns.check_finite(matrix[complete], terms.names, source.index[complete])
    return matrix


def _from_matrix(
    option: str, value: Any, names: list[str], named: bool, source: InputRows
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


def _check_not_infinite(matrix: Array, names: list[str], source: InputRows) -> None:
    columns.check_finite(np.where(np.isnan(matrix), 0, matrix), names, source.index)
