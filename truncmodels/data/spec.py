"""Everything that a model knows about its data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.data.rounding import Grid
from truncmodels.data.rows import InputRows
from truncmodels.data.terms import Terms
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.errors import ErrorSpec
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.selection import SetSearch


@dataclass(frozen=True)
class EstimationData:
    """The per-row part of a model, which ``remove_data`` drops.

    Attributes
    ----------
    positions : ndarray, optional
        Where the sample's rows lay among those passed; None if it is all of them.
    frame : DataFrame, optional
        A copy of the formula's variables on the sample's rows.
    rows_passed : int, optional
        How many rows were passed, if ``source`` holds only the sample's, as once saved.
    whole_columns : dict
        For array input, exact copies of the regressors that are whole numbers, by
        ("location" or "scale", position). The sample holds only whitened ones.
    """

    sample: Sample
    source: InputRows
    positions: Array | None
    frame: pd.DataFrame | None
    rows_passed: int | None = None
    whole_columns: Mapping[tuple[str, int], Array] = field(default_factory=dict)

    @property
    def index(self) -> pd.Index:
        """The labels of the sample's rows."""
        index = self.source.index
        return index if self.positions is None or self.rows_passed else index[self.positions]

    def group_codes(self, groups: Any) -> Array:
        """Cluster labels as 0, 1, ... for the sample's rows."""
        source, positions = self.source, self.positions
        if self.rows_passed is not None:
            source, positions = InputRows(self.index, source.labelled, self.frame), None
            groups = self._on_saved_rows(groups)
        by_position = not isinstance(groups, str | pd.Series | pd.DataFrame)
        if by_position and np.shape(groups)[:1] == (len(self.sample),) != (len(source.index),):
            source, positions = InputRows(self.index, source.labelled), None
        labels = pd.Series(source.column("groups", groups, positions))
        labels = labels if positions is None else labels.iloc[positions]
        missing = columns.is_missing(labels)
        if missing.any():
            raise ValueError(
                f"groups is missing in {messages.rows(missing.sum())}, the first labelled "
                f"{messages.plain(self.index[missing][0])!r}. Fill them in or drop them."
            )
        codes, found = pd.factorize(labels, sort=labels.dtype.kind in "fiu")
        if len(found) < 2:
            raise ValueError("groups has a single cluster; at least two are needed.")
        return codes

    def _on_saved_rows(self, groups: Any) -> Any:
        """Groups for a loaded model, which knows only its own rows and variables."""
        if isinstance(groups, str):
            if self.frame is None or groups not in self.frame.columns:
                raise ValueError(
                    f"groups={groups!r} names a column, but a saved model keeps only the "
                    f"columns of its formula. Pass the values, as in data[{groups!r}]."
                )
        elif self.positions is not None and np.shape(groups)[:1] == (self.rows_passed,):
            if not isinstance(groups, pd.Series | pd.DataFrame):
                return np.asarray(groups)[self.positions]
            used = groups.iloc[self.positions]
            if not self.source.labelled or used.index.equals(self.index):
                return used
        return groups

    def for_saving(self) -> EstimationData:
        """The data without the caller's other columns, or the labels of unused rows."""
        index = self.index
        if isinstance(index, pd.MultiIndex):
            index = index.remove_unused_levels()
        elif isinstance(index, pd.CategoricalIndex):
            index = index.remove_unused_categories()
        passed = self.rows_passed or len(self.source.index)
        return replace(self, source=InputRows(index, self.source.labelled), rows_passed=passed)


@dataclass(frozen=True)
class ModelSpec:
    """A checked sample, what is assumed of it, and how to treat new rows.

    Attributes
    ----------
    kind : str
        The name of the model's class.
    named, scale_named : bool
        Whether the regressors, and those of log sigma, came with names of their own.
    per_row : dict
        The per-row options given, each with its column's name if it had one.
    group_labels : tuple
        The groups of ``survival_by``.
    response_terms : Terms, optional
        The response, if it is a function of one variable, such as its log.
    """

    data: EstimationData | None
    kind: str
    errors: ErrorSpec
    basis: Basis
    scale_basis: Basis | None
    search: SetSearch
    response_name: str
    names: list[str]
    scale_names: list[str]
    named: bool
    scale_named: bool
    labelled: bool
    per_row: dict[str, Any]
    grid: Grid | None
    nobs: float
    dropped_missing: int
    dropped_outside: int
    drop_outside: bool = False
    formula: str | None = None
    terms: Terms | None = None
    scale_terms: Terms | None = None
    response_terms: Terms | None = None
    group_labels: tuple[Any, ...] = ()

    def rows(self) -> EstimationData:
        """The data, unless it has been removed."""
        if self.data is None:
            raise ValueError("This needs the data, which remove_data has dropped.")
        return self.data

    def exog(self, part: str = "location") -> Array:
        """The regressors of the location or of the "scale", in their own units."""
        data = self.rows()
        rows: Any = data.sample.regressors
        basis: Any = self.basis if part == "location" else self.scale_basis
        matrix = (
            rows.design if part == "location" else rows.scale_design
        ).T @ basis.to_whitened()
        if np.count_nonzero(basis.constant) == 1:
            matrix[:, basis.constant != 0] = 1 / basis.constant.sum()
        for (owner, j), values in data.whole_columns.items():
            if owner == part:
                matrix[:, j] = values
        return matrix

    def take(self, rows: Array | None) -> ModelSpec:
        """The model on some of its rows; None is all."""
        if rows is None:
            return self
        data = self.rows()
        frame = None if data.frame is None else data.frame.iloc[rows].reset_index(drop=True)
        source = InputRows(data.index[rows], data.source.labelled)
        whole = {key: values[rows] for key, values in data.whole_columns.items()}
        sample = data.sample.take(rows)
        return replace(
            self,
            data=EstimationData(sample, source, None, frame, None, whole),
            nobs=sample.nobs,
        )

    def for_saving(self) -> ModelSpec:
        """The same with only what the manual says that a file holds."""
        if self.data is None:
            return self
        frame = self.data.frame

        def packed(terms: Terms | None) -> Terms | None:
            return None if terms is None else terms.packed(frame)

        grid = self.grid and replace(self.grid, transform=packed(self.grid.transform))
        return replace(
            self,
            data=self.data.for_saving(),
            terms=packed(self.terms),
            scale_terms=packed(self.scale_terms),
            response_terms=packed(self.response_terms),
            grid=grid,
        )

    def without_data(self) -> ModelSpec:
        """The same with nothing per row."""
        return replace(self.for_saving(), data=None)

    def term_columns(self) -> dict[str, slice]:
        """The parameters of each term; without a formula, each column is one."""
        found, start = {}, 0
        for prefix, terms, names in (
            ("", self.terms, self.names),
            ("log_sigma:", self.scale_terms, self.scale_names),
        ):
            widths = dict.fromkeys(names, 1) if terms is None else terms.widths()
            for name, width in widths.items():
                found[prefix + name], start = slice(start, start + width), start + width
        return found

    @property
    def param_names(self) -> list[str]:
        """The regressors, the parameters of sigma, then those of the errors' shape.

        A name that a regressor has taken gains an underscore.
        """
        extra = [f"log_sigma:{name}" for name in self.scale_names]
        if not self.errors.known_scale and not extra:
            extra = ["sigma"]
        names = list(self.names)
        for name in extra + [shape.name for shape in self.errors.free_shapes]:
            while name in names:
                name += "_"
            names.append(name)
        return names


def whole_columns(matrices: Mapping[str, Array | None]) -> dict[tuple[str, int], Array]:
    """Compact copies of the columns that vary and hold only whole numbers, as dummies do."""
    found = {}
    for part, matrix in matrices.items():
        if matrix is None:
            continue
        head = matrix[:: 1 + len(matrix) // 500]
        whole = (head == head.round()).all(axis=0) & (head != 1).any(axis=0)
        for j in np.flatnonzero(whole).tolist():
            column = np.ascontiguousarray(matrix[:, j])
            lowest, highest = column.min(), column.max()
            size = max(-lowest, highest)
            if lowest < highest and size < 2**31:
                compact = column.astype(np.int8 if size < 2**7 else np.int32)
                if (compact == column).all():
                    found[part, j] = compact
    return found
