"""The steps from checked options and columns to a model's specification."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels._typing import Array, Rows
from truncmodels.data import absorbing, columns, limits, validation
from truncmodels.data.bounds import check_bounds, check_caps, typical_values, with_flags
from truncmodels.data.formula.terms import Terms
from truncmodels.data.options import Options, keyword_for
from truncmodels.data.rounding import Grid, RawResponse
from truncmodels.data.rows import InputRows
from truncmodels.data.spec import EstimationData, ModelSpec, whole_columns
from truncmodels.likelihood import responses
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support, take
from truncmodels.likelihood.survival_set import inside

#: A matrix of regressors, and the names of its columns if it has any.
Named = tuple[Array, list[str] | None]


@dataclass
class Builder:
    """The steps that both constructors share; ``kept`` narrows as they run."""

    options: Options
    source: InputRows
    kept: Array
    per_row: dict[str, Array] = field(default_factory=dict)
    matrices: dict[str, Named] = field(default_factory=dict)
    bounds: Array | None = None
    groups: dict[str, pd.Series] = field(default_factory=dict)
    in_order: bool = True
    dropped_missing: int = 0
    dropped_outside: int = 0
    dropped_alone: int = 0

    def __post_init__(self) -> None:
        if not len(self.kept):
            raise ValueError("The data has no rows; check the file and any subset.")
        self.in_order = bool((self.kept[1:] > self.kept[:-1]).all())
        for name, value in self.options.per_row().items():
            self.per_row[name] = self.source.numbers(
                keyword_for(self.options.kind, name), value, self.kept
            )
        for name in ("survival_by", "absorb"):
            if (given := getattr(self.options, name)) is not None:
                self.groups[name] = pd.Series(self.source.column(name, given, self.kept))
        for name in ("exog_scale", "exog_select"):
            if (given := getattr(self.options, name)) is not None:
                self.matrices[name] = self.source.matrix(name, given, self.kept)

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
        missing |= {
            name: np.asarray(np.isnan(matrix).any(axis=1))
            for name, (matrix, _) in self.matrices.items()
        }
        missing |= {name: columns.is_missing(labels) for name, labels in self.groups.items()}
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

    def _caps(self) -> tuple[Any, Any] | None:
        """The censoring limits, unless flags stand for them or there are none."""
        options = self.options
        if options.kind not in ("Tobit", "Hurdle") or self.per_row.keys() & {
            "left_censored",
            "right_censored",
        }:
            return None
        return self._given_caps()

    def _given_caps(self) -> tuple[Any, Any]:
        own = self._option("left_cap"), self._option("right_cap")
        left, right = (
            common if cap is None else cap
            for cap, common in zip(own, self.options.common_caps())
        )
        return left, right

    def response(self, y: Array, name: str, levels: Array | None = None) -> Array:
        """What is kept of a one-column response, censored if the model says so."""
        y = self.keep_inside(y, name, levels)
        if self.options.kind == "TruncatedOLS":
            return self._drop_lone_rows(y) if "absorb" in self.groups else y
        left, right = self._given_caps()
        check_caps(left, right, self.labels)
        y, bounds = responses.censor(
            limits.snap_to_limits(y, [(left, right)], levels), left, right
        )
        flags = self._option("left_censored"), self._option("right_censored")
        self.bounds = with_flags(bounds, *flags, self.labels)
        return y

    def _codes(self, option: str) -> tuple[Array, list[Any]]:
        return columns.codes(self.groups[option].iloc[self.rows])

    def _drop_lone_rows(self, y: Array) -> Array:
        """A group's only row says nothing, since its fixed effect can match any response."""
        groups = self._codes("absorb")[0]
        paired = np.bincount(groups, self._option("freq_weights"))[groups] > 1
        if len(np.unique(groups[paired])) < 2:
            raise ValueError(
                "absorb needs at least two groups that have two or more rows. Give it the "
                "column that rows share, such as a person's number."
            )
        self.kept, self.dropped_alone = self.kept[paired], int((~paired).sum())
        return y[paired]

    def interval_response(self, bounds: Array, names: list[str]) -> Array:
        """Keep the bounds of the rows that can be seen, and return values within them."""
        before = len(self.kept)
        y = typical_values(bounds, self._support().ends(), names, self.labels)
        y = self.keep_inside(y, " + ".join(names))
        self.bounds = bounds if len(y) == before else bounds[:, self._within]
        return y

    def keep_inside(self, y: Array, name: str, levels: Array | None = None) -> Array:
        """Check the response against the known limits, and return what is kept of it."""
        columns.check_finite(y[:, None], [name], self.labels)
        support = self._support()
        if not support.truncates:
            return y
        limits.check_order(support, self.labels)
        y = limits.snap_to_limits(y, support.ends(), levels)
        within = limits.rows_inside(y, name, support, self.options.drop_outside, levels)
        if within.all():
            return y
        self._within = within
        self.kept, self.dropped_outside = self.kept[within], int((~within).sum())
        return y[within]

    def finish(
        self,
        y: Array,
        response_name: str,
        exog: Named,
        from_terms: Mapping[str, Named] | None = None,
        frame: pd.DataFrame | None = None,
        response_terms: Terms | None = None,
    ) -> ModelSpec:
        """The specification. A formula supplies its own scale and probit matrices."""
        options, errors, labels = self.options, self.options.errors(), self.labels
        others = {name: (m[self.kept], names) for name, (m, names) in self.matrices.items()}
        others |= from_terms or {}
        exog_scale = others.get("exog_scale")
        exog_select = others.get("exog_select", exog if options.kind == "Hurdle" else None)
        names, scale_names, select_names = (
            [] if part is None else part[1] or validation.default_names(part[0])
            for part in (exog, exog_scale, exog_select)
        )
        if self.bounds is not None:
            binned = options.kind == "IntervalRegression"
            check_bounds(self.bounds, self._support().ends(), response_name, labels, binned)
            if exog_select is not None and np.equal(*self.bounds).all():
                raise ValueError(
                    f"Every row of {response_name!r} is past the hurdle, so there is no probit "
                    "to fit. Check left=, or use TruncatedOLS."
                )
        extra = (
            (len(scale_names) or not errors.known_scale)
            + len(errors.free_shapes)
            + len(select_names)
        )
        weights = self._option("freq_weights")
        nobs, k = (
            len(y) if weights is None else weights.sum(),
            max(len(names), len(scale_names)),
        )
        validation.check_response(y, response_name, nobs, k, len(names) + extra)
        basis, design = validation.whiten_named(exog[0], names, labels)
        absorbed = self._codes("absorb")[0] if "absorb" in self.groups else None
        if absorbed is not None:
            absorbing.check_within(exog[0], names, absorbed)
        scale_basis = scale_design = select_basis = select_design = None
        if exog_select is not None:
            select_basis, select_design = validation.whiten_named(
                exog_select[0], select_names, labels, " of the probit"
            )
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
        if "survival_by" in self.groups:
            groups, group_labels = self._codes("survival_by")
            support = replace(support, groups=groups)
        if "sample_weights" in self.per_row:
            weights = self._option("sample_weights")
            weights = weights / weights.mean()
        regressors = Regressors(
            design, support, scale_design, offset, sigma, self._caps(), select_design
        )
        sample = Sample(
            y,
            regressors,
            weights,
            "freq_weights" in self.per_row,
            bounds=self.bounds,
            absorbed=absorbed,
        )
        parts = {"location": exog, "scale": exog_scale, "select": exog_select}
        matrices = {part: named[0] for part, named in parts.items() if named}
        if frame is not None:
            matrices.clear()  # A formula's variables are kept as they are.
        per_row = {
            **options.per_row(),
            "exog_scale": options.exog_scale,
            "exog_select": options.exog_select,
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
            caps=None if self._caps() is None else options.common_caps(),
            absorbed=0 if absorbed is None else int(absorbed.max()) + 1,
            dropped_alone=self.dropped_alone,
            row_kinds=_row_kinds(sample),
            select_basis=select_basis,
            select_names=select_names,
            select_named=exog_select is not None and exog_select[1] is not None,
        )


def _row_kinds(sample: Sample) -> dict[str, float]:
    if sample.bounds is None:
        return {}
    kinds = responses.kinds(sample.bounds).items()
    return {
        kind: float(m.sum() if sample.counts is None else sample.counts @ m)
        for kind, m in kinds
    }


def _column_names(value: Any) -> Any:
    names = value if isinstance(value, list) else [value]
    return value if all(isinstance(name, str) for name in names) else None
