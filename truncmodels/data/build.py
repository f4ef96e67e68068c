"""Building a model's specification from arrays or from a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import size
from truncmodels._typing import Array, Rows
from truncmodels.data import columns, factors, limits, validation
from truncmodels.data.options import Options
from truncmodels.data.rounding import Grid, RawResponse
from truncmodels.data.rows import InputRows
from truncmodels.data.spec import EstimationData, ModelSpec, whole_columns
from truncmodels.data.terms import Terms, evaluate
from truncmodels.data.variables import Variables
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.selection import Support, take
from truncmodels.likelihood.survival_set import inside


@dataclass
class _Builder:
    """The steps that both constructors share; ``kept`` narrows as they run."""

    options: Options
    source: InputRows
    kept: Array
    per_row: dict[str, Array] = field(default_factory=dict)
    exog_scale: tuple[Array, list[str] | None] | None = None
    survival_by: pd.Series | None = None
    in_order: bool = True
    dropped_missing: int = 0
    dropped_outside: int = 0

    def __post_init__(self) -> None:
        if not len(self.kept):
            raise ValueError("The data has no rows; check the file and any subset.")
        self.in_order = bool((self.kept[1:] > self.kept[:-1]).all())
        for name, value in self.options.per_row().items():
            self.per_row[name] = self.source.numbers(name, value, self.kept)
        if self.options.survival_by is not None:
            labels = self.source.column("survival_by", self.options.survival_by, self.kept)
            self.survival_by = pd.Series(labels)
        if self.options.exog_scale is not None:
            given = self.options.exog_scale
            self.exog_scale = self.source.matrix("exog_scale", given, self.kept)

    @property
    def rows(self) -> Rows:
        """``kept``, as a slice if that avoids a copy."""
        whole = len(self.kept) == len(self.source.index)
        return slice(None) if whole and self.in_order else self.kept

    @property
    def labels(self) -> Any:
        return self.source.index[self.rows]

    def drop_missing(self, missing: dict[str, Array]) -> None:
        missing = missing | {name: np.isnan(v) for name, v in self.per_row.items()}
        if self.exog_scale is not None:
            missing["exog_scale"] = np.isnan(self.exog_scale[0]).sum(axis=1) > 0
        if self.survival_by is not None:
            missing["survival_by"] = columns.is_missing(self.survival_by)
        rows = self.rows
        missing = {name: gone[rows] for name, gone in missing.items() if gone.any()}
        if missing:
            gone = np.logical_or.reduce(list(missing.values()))
            counts = ", ".join(f"{k!r} in {v.sum():,}" for k, v in missing.items())
            if gone.all():
                raise ValueError(f"Every row has a missing value: {counts}.")
            if gone.any() and self.options.missing != "drop":
                raise ValueError(f"Values are missing: {counts}. Pass missing='drop'.")
            self.kept, self.dropped_missing = self.kept[~gone], int(gone.sum())
        for name in self.per_row.keys() & {"freq_weights", "sample_weights"}:
            weights = self.per_row[name][self.kept]
            validation.check_weights(name, weights, self.labels)
            self.kept = self.kept[weights > 0]

    def _option(self, name: str) -> Any:
        return take(self.per_row.get(name), self.kept)

    def _support(self) -> Support:
        known = self.options.known_set()
        return Support(known, self._option("left"), self._option("right"))

    def keep_inside(self, y: Array, name: str, levels: Array | None = None) -> Array:
        """Check the response against the known limits, and return what is kept of it."""
        columns.check_finite(y[:, None], [name], self.labels)
        support = self._support()
        if not support.truncates:
            return y
        limits.check_order(support, self.labels)
        y = limits.snap_to_limits(y, support, levels)
        within = limits.rows_inside(y, name, support, self.options.drop_outside, levels)
        if within.all():
            return y
        self.kept, self.dropped_outside = self.kept[within], int((~within).sum())
        return y[within]

    def finish(
        self,
        y: Array,
        response_name: str,
        exog: tuple[Array, list[str] | None],
        exog_scale: tuple[Array, list[str] | None] | None = None,
        frame: pd.DataFrame | None = None,
        response_terms: Terms | None = None,
    ) -> ModelSpec:
        options, errors, labels = self.options, self.options.errors(), self.labels
        if self.exog_scale is not None:
            exog_scale = self.exog_scale[0][self.kept], self.exog_scale[1]
        names = exog[1] or validation.default_names(exog[0])
        scale_names = []
        if exog_scale is not None:
            scale_names = exog_scale[1] or validation.default_names(exog_scale[0])
        extra = (len(scale_names) or not errors.known_scale) + len(errors.free_shapes)
        weights = self._option("freq_weights")
        nobs, k = (
            len(y) if weights is None else weights.sum(),
            max(len(names), len(scale_names)),
        )
        validation.check_response(y, response_name, nobs, k, len(names) + extra)
        basis, design = validation.whiten_named(exog[0], names, labels)
        scale_basis = scale_design = None
        if exog_scale is not None:
            scale_basis, scale_design = validation.whiten_named(
                exog_scale[0], scale_names, labels, " of log sigma"
            )
        offset = self._option("offset")
        if offset is not None:
            columns.check_finite(offset[:, None], ["offset"], labels)
        sigma = self._option("sigma")
        if sigma is not None:
            validation.check_sigma(sigma, labels)
        support, grid, search = self._support(), None, options.search()
        if step := options.step():
            raw = RawResponse.of(y, response_terms, frame)
            grid = Grid.of(y, response_name, step, bool(options.drop_outside), raw)
            if grid.transform is not None:
                # On the response's own scale the step varies, so the learner reads it.
                search = replace(search, rounding=None)
            support = grid.widen(support)
            if not inside(support.ends(), y).all():
                raise ValueError(
                    f"rounding={step:g} moves a limit past a value of {response_name!r} that "
                    "is off that grid. Give a finer step, or rounding='auto'."
                )
        group_labels: list[Any] = []
        if self.survival_by is not None:
            groups, group_labels = columns.codes(self.survival_by.iloc[self.kept])
            support = replace(support, groups=groups)
        if "sample_weights" in self.per_row:
            weights = self._option("sample_weights")
            weights = weights / weights.mean()
        regressors = Regressors(design, support, scale_design, offset, sigma)
        sample = Sample(y, regressors, weights, "freq_weights" in self.per_row)
        matrices = {"location": exog[0], "scale": exog_scale[0] if exog_scale else None}
        if frame is not None:
            matrices.clear()  # A formula's variables are kept as they are.
        per_row = {
            **options.per_row(),
            "exog_scale": options.exog_scale,
            "survival_by": options.survival_by,
        }
        positions = None if isinstance(self.rows, slice) else self.kept
        return ModelSpec(
            data=EstimationData(
                sample, self.source, positions, frame, None, whole_columns(matrices)
            ),
            kind=options.kind,
            errors=errors,
            basis=basis,
            scale_basis=scale_basis,
            search=search,
            response_name=response_name,
            names=names,
            scale_names=scale_names,
            named=exog[1] is not None,
            scale_named=exog_scale is not None and exog_scale[1] is not None,
            labelled=self.source.labelled,
            per_row={k: _column_names(v) for k, v in per_row.items() if v is not None},
            grid=grid,
            nobs=sample.nobs,
            dropped_missing=self.dropped_missing,
            dropped_outside=self.dropped_outside,
            drop_outside=bool(options.drop_outside),
            response_terms=response_terms,
            group_labels=tuple(group_labels),
        )


def _column_names(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    return value if all(isinstance(name, str) for name in names) else None


def from_arrays(endog: Any, exog: Any, options: Options) -> tuple[ModelSpec, Array]:
    """The specification for a response and a matrix of regressors, and that matrix."""
    if options.scale_formula is not None:
        raise ValueError("scale_formula needs from_formula; with arrays pass exog_scale.")
    if isinstance(endog, str) or exog is None or np.ndim(endog) == 0:
        raise TypeError(
            "TruncatedOLS takes a response and a matrix of regressors. For a formula "
            "use TruncatedOLS.from_formula(formula, data)."
        )
    tables = [v for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame)]
    if len(exog) != len(endog) and len(tables) < 2:
        raise ValueError(f"endog has {len(endog):,} rows but exog has {len(exog):,}.")
    index = tables[0].index if tables else pd.RangeIndex(len(endog))
    source = InputRows(index, labelled=bool(tables))
    builder = _Builder(options, source, source.select(None))
    column = source.column("endog", endog)
    name = "y" if getattr(column, "name", None) is None else str(column.name)
    y = validation.response_values(column, name)
    if np.ndim(exog) == 2:
        size.check_design_size(*np.shape(exog))
    matrix, names = source.matrix("exog", exog)
    missing = {name: np.isnan(y)}
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(np.isnan(np.ones(len(matrix)) @ matrix))
    for j in suspects:
        missing[names[j] if names else f"exog[:, {j}]"] = np.isnan(matrix[:, j])
    builder.drop_missing(missing)
    y = builder.keep_inside(y[builder.rows].copy(), name)
    matrix = matrix[builder.rows]
    return builder.finish(y, name, (matrix, names)), matrix


def from_formula(
    formula: str, data: Any, subset: Any, scope: Mapping[str, Any], options: Options
) -> tuple[ModelSpec, Array]:
    """The specification for a formula, and its matrix of regressors."""
    left, right = factors.parse(formula, "formula")
    if len(left) != 1 or len(left[0].factors) != 1:
        raise ValueError(f"formula={formula!r} needs one response, as in 'y ~ x'.")
    scale: list[Any] = []
    if options.scale_formula is not None:
        stray, scale = factors.parse(options.scale_formula, "scale_formula")
        if stray or not scale:
            raise ValueError(
                f"scale_formula={options.scale_formula!r} must have regressors and no "
                "response, as in '~ x'."
            )
    if not right:
        raise ValueError(f"formula={formula!r} has no regressors; use 'y ~ 1' for none.")
    table = columns.as_frame(data)
    labelled = isinstance(data, pd.DataFrame) or not isinstance(table.index, pd.RangeIndex)
    source = InputRows(table.index, labelled, table.copy(deep=False))
    builder = _Builder(options, source, source.select(subset))
    (name,), codes = factors.codes(left), factors.codes([*left, *right, *scale])
    variables = Variables.find(codes, source, scope)
    builder.drop_missing(variables.missing())
    validation.check_row_aware(codes, builder.dropped_missing or options.drop_outside)

    frame = variables.frame(builder.kept, [name])
    y = validation.response_values(evaluate(name, frame, variables.scope(builder.kept)), name)
    if len(y) != len(frame):
        raise ValueError(f"The response {name!r} does not have one value for each row.")
    levels = None
    if factors.read(name).computed and frame.shape[1] == 1:
        only = frame.iloc[:, 0]
        levels = only.to_numpy(dtype=float) if only.dtype.kind in "fi" else None
    y = builder.keep_inside(y, name, levels)

    frame = variables.frame(builder.kept)
    context = (frame, variables.scope(builder.kept), list(variables.tables))
    terms, matrix = Terms.fit(right, *context)
    scale_terms = exog_scale = None
    if scale:
        scale_terms, scale_matrix = Terms.fit(scale, *context)
        exog_scale = scale_matrix, scale_terms.names
    response_terms = None if levels is None else Terms.fit(left, *context)[0]
    spec = builder.finish(y, name, (matrix, terms.names), exog_scale, frame, response_terms)
    described = replace(
        spec, labelled=True, formula=formula, terms=terms, scale_terms=scale_terms
    )
    return described, matrix
