"""Everything that a model knows about its data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.data.formula.terms import Terms
from truncmodels.data.rounding import Grid
from truncmodels.data.rows import InputRows
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch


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

    def labels(self, option: str, groups: Any) -> pd.Series:
        """The group labels that an option gives for the sample's rows."""
        source, positions = self.source, self.positions
        if self.rows_passed is not None:
            source, positions = InputRows(self.index, source.labelled, self.frame), None
            groups = self._on_saved_rows(option, groups)
        by_position = not isinstance(groups, str | pd.Series | pd.DataFrame)
        if by_position and np.shape(groups)[:1] == (len(self.sample),) != (len(source.index),):
            source, positions = InputRows(self.index, source.labelled), None
        labels = pd.Series(source.column(option, groups, positions))
        labels = labels if positions is None else labels.iloc[positions]
        missing = columns.is_missing(labels)
        if missing.any():
            raise ValueError(
                f"{option} is missing in {messages.rows(missing.sum())}, the first labelled "
                f"{messages.plain(self.index[missing][0])!r}. Fill them in or drop them."
            )
        return labels

    def group_codes(self, groups: Any) -> Array:
        """Cluster labels as 0, 1, ... for the sample's rows."""
        labels = self.labels("groups", groups)
        codes, found = pd.factorize(labels, sort=labels.dtype.kind in "fiu")
        if len(found) < 2:
            raise ValueError("groups has a single cluster; at least two are needed.")
        return codes

    def _on_saved_rows(self, option: str, groups: Any) -> Any:
        """Groups for a loaded model, which knows only its own rows and variables."""
        if isinstance(groups, str):
            if self.frame is None or groups not in self.frame.columns:
                raise ValueError(
                    f"{option}={groups!r} names a column, but a saved model keeps only the "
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


class Part(NamedTuple):
    """A set of regressors: its ``field`` in ``Regressors`` and its parameters' ``prefix``."""

    field: str
    prefix: str
    basis: Basis
    names: list[str]
    named: bool
    terms: Terms | None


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
    caps : pair of float, optional
        The censoring limits that all rows share; None if the rows have no known caps.
    row_kinds : dict
        How many observations are uncensored, left-censored and so on, if any may be.
    select_basis, select_names, select_named, select_terms
        For a hurdle's probit, as for log sigma.
    absorbed, dropped_alone : int
        The number of groups with a fixed effect, and of rows dropped as alone in theirs.
    group_labels : tuple
        The groups of ``survival_by``.
    response_terms : Terms, optional
        The response, if it is a function of one variable, such as its log.
    """

    data: EstimationData | None
    kind: str
    errors: ErrorModel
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
    caps: tuple[float, float] | None = None
    row_kinds: Mapping[str, float] = field(default_factory=dict)
    select_basis: Basis | None = None
    select_names: list[str] = field(default_factory=list)
    select_named: bool = False
    select_terms: Terms | None = None
    absorbed: int = 0
    dropped_alone: int = 0

    def rows(self) -> EstimationData:
        """The data, unless it has been removed."""
        if self.data is None:
            raise ValueError("This needs the data, which remove_data has dropped.")
        return self.data

    def parts(self) -> dict[str, Part]:
        """The model's sets of regressors: "location", and perhaps "scale" and "select"."""
        found = {"location": Part("design", "", self.basis, self.names, self.named, self.terms)}
        if self.scale_basis is not None:
            found["scale"] = Part(
                "scale_design",
                "log_sigma:",
                self.scale_basis,
                self.scale_names,
                self.scale_named,
                self.scale_terms,
            )
        if self.select_basis is not None:
            found["select"] = Part(
                "select_design",
                "select:",
                self.select_basis,
                self.select_names,
                self.select_named,
                self.select_terms,
            )
        return found

    def exog(self, part: str = "location") -> Array:
        """The regressors of one of the ``parts``, in their own units."""
        data, (field_name, _, basis, *_) = self.rows(), self.parts()[part]
        matrix = getattr(data.sample.regressors, field_name).T @ basis.to_whitened()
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
            select_terms=packed(self.select_terms),
            response_terms=packed(self.response_terms),
            grid=grid,
        )

    def without_data(self) -> ModelSpec:
        """The same with nothing per row."""
        return replace(self.for_saving(), data=None)

    def term_columns(self) -> dict[str, slice]:
        """The parameters of each term; without a formula, each column is one."""
        found, names = {}, self.param_names
        place = {int(j): i for i, j in enumerate(self.order(len(names)))}
        for part in self.parts().values():
            start = names.index(part.prefix + part.names[0])
            widths = dict.fromkeys(part.names, 1) if part.terms is None else part.terms.widths()
            for name, width in widths.items():
                if start in place:
                    found[part.prefix + name] = slice(place[start], place[start] + width)
                start += width
        return dict(sorted(found.items(), key=lambda item: item[1].start))

    def order(self, size: int) -> Array:
        """The positions of the first ``size`` parameters, in the order that users see.

        A hurdle's probit is stored last and shown first. Fixed effects hide the constant.
        """
        if self.absorbed:
            return np.delete(np.arange(size), np.flatnonzero(self.basis.constant))
        return np.roll(np.arange(size), len(self.select_names))

    def shown(self, values: list[Any]) -> list[Any]:
        """A value for each parameter, in that order."""
        return [values[j] for j in self.order(len(values))]

    @property
    def param_names(self) -> list[str]:
        """The regressors, the parameters of sigma, those of the errors' shape, then a probit's.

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
        return names + [f"select:{name}" for name in self.select_names]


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
