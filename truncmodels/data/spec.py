"""Everything that a model knows about its data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.data.bounds import dummies
from truncmodels.data.formula import factors
from truncmodels.data.formula.terms import Terms
from truncmodels.data.options import FIRST_STAGE
from truncmodels.data.rounding import Grid
from truncmodels.data.rows import InputRows
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.lines import LIMIT, LimitTerms
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import SetSearch
from truncmodels.population.known import Population


@dataclass(frozen=True)
class EstimationData:
    """The per-row part of a model, which ``remove_data`` drops.

    Attributes
    ----------
    positions : ndarray, optional
        Where the sample's rows lay among those passed; None if it is all of them.
    frame : DataFrame, optional
        A copy of the formula's variables on the sample's rows. It has blanks where a row
        is absent from an equation.
    rows_passed : int, optional
        How many rows were passed, if ``source`` holds only the sample's, as once saved.
    whole_columns : dict
        For array input, exact copies of the regressors that are whole numbers, by
        (equation, position). The sample holds only whitened ones.
    uncapped : ndarray, optional
        The responses as they were given, if some lay beyond a censoring limit. It is not saved.
    """

    sample: Sample
    source: InputRows
    positions: Array | None
    frame: pd.DataFrame | None
    rows_passed: int | None = None
    whole_columns: Mapping[tuple[str, int], Array] = field(default_factory=dict)
    uncapped: Array | None = None

    @property
    def index(self) -> pd.Index:
        """The labels of the sample's rows."""
        index = self.source.index
        return index if self.positions is None or self.rows_passed else index[self.positions]

    def variables(self, equation: str) -> pd.DataFrame | None:
        """The formula's variables on the rows that are in an equation."""
        absent = self.sample.regressors.absent.get(equation)
        if self.frame is None or absent is None:
            return self.frame
        return columns.some_rows(self.frame, ~absent)

    def _column(self, option: str, groups: Any) -> pd.Series:
        """What an option gives for the sample's rows."""
        source, positions = self.source, self.positions
        if self.rows_passed is not None:
            source = InputRows(self.index, source.labelled, self.frame)
            positions = None
            groups = self._on_saved_rows(option, groups)
        by_position = not isinstance(groups, str | pd.Series | pd.DataFrame)
        if by_position and np.shape(groups)[:1] == (len(self.sample),) != (len(source.index),):
            source = InputRows(self.index, source.labelled)
            positions = None
        labels = pd.Series(source.column(option, groups, positions))
        return labels if positions is None else labels.iloc[positions]

    def numbers(self, option: str, values: Any) -> Array:
        """A per-row option as floats, at the sample's rows."""
        return columns.numbers(self._column(option, values), option)

    def labels(self, option: str, groups: Any) -> pd.Series:
        """The same as labels, none missing."""
        labels = self._column(option, groups)
        missing = columns.is_missing(labels)
        if missing.any():
            raise ValueError(
                f"{option} is missing in {messages.rows(missing.sum())}, the first labelled "
                f"{messages.plain(self.index[missing][0])!r}. Fill them in or drop them."
            )
        return labels

    def group_codes(self, groups: Any) -> Array:
        """Cluster labels as 0, 1, ... for the sample's rows; for two groupings, two rows."""
        ways = [groups]
        if isinstance(groups, pd.DataFrame):
            ways = [column for _, column in groups.items()]
        elif isinstance(groups, list | tuple) and 0 < len(groups) < min(len(self.sample), 10):
            named = all(isinstance(way, str) or np.ndim(way) for way in groups)
            ways = list(groups) if named else ways
        elif np.ndim(groups) == 2:
            ways = list(np.asarray(groups).T)
        if len(ways) > 2:
            raise ValueError(
                f"groups has {len(ways)} groupings, and errors can be clustered by one or two."
            )
        codes = [self._cluster_codes(way) for way in ways]
        return codes[0] if len(codes) == 1 else np.array(codes)

    def _cluster_codes(self, groups: Any) -> Array:
        labels = self.labels("groups", groups)
        codes, clusters = pd.factorize(labels, sort=labels.dtype.kind in "fiu")
        if len(clusters) < 2:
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


@dataclass(frozen=True)
class Equation:
    """One block of regressors.

    Attributes
    ----------
    named : bool
        Whether the columns came with names of their own.
    terms : Terms, optional
        How a formula makes them.
    """

    basis: Basis
    names: list[str]
    named: bool
    terms: Terms | None = None


@dataclass(frozen=True)
class FirstStage:
    """An endogenous ``regressor``, with the whitened OLS fit of its first stage."""

    regressor: str
    coefficients: Array
    deviation: float


@dataclass(frozen=True)
class ModelSpec:
    """A checked sample, what is assumed of it, and how to treat new rows.

    Attributes
    ----------
    equations : dict
        "location", then "scale" if sigma has regressors, then any that the model adds.
    per_row : dict
        The per-row options given, each with its column's name if it had one.
    dropped : dict
        The number of rows left out for each reason.
    response_terms : Terms, optional
        The response, if it is a function of one variable, such as its log.
    group_labels : tuple
        The groups of ``survival_by``.
    caps : pair of float, optional
        The censoring limits that all rows share; None if the rows have no known caps.
    positive : bool
        Whether the response could be fitted in logs.
    row_kinds : dict
        How many observations there are of each kind that the model tells apart.
    panel_groups : int
        The number of groups that each have an effect of their own.
    survival_probability : float, optional
        The share of the population that is in the sample, if it is known.
    variant : str
        The option that chose the model's definition, such as "absorb"; "" for the usual one.
    first_stage : FirstStage, optional
        What is known of an endogenous regressor.
    population, curve : optional
        What ``population`` and ``survival_function`` have said.
    """

    data: EstimationData | None
    equations: Mapping[str, Equation]
    errors: ErrorModel
    search: SetSearch
    response_name: str
    labelled: bool
    per_row: dict[str, Any]
    grid: Grid | None
    nobs: float
    dropped: Mapping[str, int]
    drop_outside: bool = False
    formula: str | None = None
    response_terms: Terms | None = None
    group_labels: tuple[Any, ...] = ()
    caps: tuple[float, float] | None = None
    row_kinds: Mapping[str, float] = field(default_factory=dict)
    positive: bool = False
    panel_groups: int = 0
    survival_probability: float | None = None
    variant: str = ""
    first_stage: FirstStage | None = None
    population: Population | None = None
    curve: Curve | None = None

    def prefix(self, equation: str) -> str:
        """What the names of an equation's parameters start with."""
        if equation == FIRST_STAGE and self.first_stage is not None:
            return f"{self.first_stage.regressor}:"
        return {"location": "", "scale": "log_sigma:"}.get(equation, f"{equation}:")

    @property
    def basis(self) -> Basis:
        """The basis of the regression."""
        return self.equations["location"].basis

    @property
    def names(self) -> list[str]:
        """The names of its regressors."""
        return self.equations["location"].names

    @property
    def limited_name(self) -> str:
        """What the survival set is of."""
        return "z" if self.errors.limits_on_z else self.response_name

    @property
    def instead_of_limit_terms(self) -> str:
        """What must follow advice that stops the learning of ends, which those terms need."""
        keyword = "exog_limit" if "exog_limit" in self.per_row else "limit_formula"
        return f" in place of {keyword}" if LIMIT in self.equations else ""

    @property
    def if_uncut(self) -> str:
        """The advice for a user who doubts a learned end."""
        return f"If nothing was cut, pass learn=[]{self.instead_of_limit_terms}"

    @property
    def column_names(self) -> dict[str, list[str]]:
        """Those of every equation."""
        return {name: equation.names for name, equation in self.equations.items()}

    @property
    def terms(self) -> Terms | None:
        """Its formula's terms."""
        return self.equations["location"].terms

    @property
    def further_names(self) -> list[str]:
        """The parameters of the other equations, such as "select:educ"."""
        others = (
            (n, e.names) for n, e in self.equations.items() if n not in ("location", LIMIT)
        )
        return [self.prefix(equation) + name for equation, names in others for name in names]

    @property
    def variable_labels(self) -> dict[str, str]:
        """Those that the user's frame has, where maketables keeps them."""
        frame = None if self.data is None else self.data.source.frame
        labels = None if frame is None else frame.attrs.get("variable_labels")
        return {k: str(v) for k, v in labels.items() if v} if isinstance(labels, dict) else {}

    @property
    def censored_sides(self) -> list[str]:
        """Which of "left" and "right" have a known censoring limit."""
        return [
            side
            for side, cap in zip(("left", "right"), self.caps or ())
            if np.isfinite(cap) or f"{side}_cap" in self.per_row
        ]

    def variable_of(self, column: str) -> str | None:
        """The variable that a regressor is, by its parameter's name; None if it is computed."""
        for name, equation in self.equations.items():
            code = column.removeprefix(self.prefix(name))
            if equation.terms is None and column in equation.names:
                return column
            if equation.terms is not None and code in equation.terms.factors:
                return factors.read(code).alone
        return None

    def rows(self) -> EstimationData:
        """The data, unless it has been removed."""
        if self.data is None:
            raise ValueError("This needs the data, which remove_data has dropped.")
        return self.data

    def with_moving_ends(self) -> ModelSpec:
        """The same, but a learned end may move with the limit's terms or else a regressor."""
        name = LIMIT if LIMIT in self.equations else "location"
        design = self.rows().sample.regressors.designs[name]
        own = self.equations[name]
        widths = own.terms.widths().values() if own.terms else [1] * len(own.names)
        terms = LimitTerms.of(name, own.basis, design, widths)
        return replace(self, search=replace(self.search, terms=terms))

    def exog(self, equation: str = "location") -> Array:
        """An equation's regressors in their own units; NaN in rows that are absent from it."""
        data = self.rows()
        basis = self.equations[equation].basis
        rows = data.sample.regressors
        matrix = rows.designs[equation].T @ basis.to_whitened()
        if np.count_nonzero(basis.constant) == 1:
            matrix[:, basis.constant != 0] = 1 / basis.constant.sum()
        for (owner, j), values in data.whole_columns.items():
            if owner == equation:
                matrix[:, j] = values
        if equation in rows.absent:
            matrix[rows.absent[equation]] = np.nan
        return matrix

    def take(self, rows: Array | None) -> ModelSpec:
        """The model on some of its rows; None is all."""
        if rows is None:
            return self
        data = self.rows()
        frame = None if data.frame is None else columns.some_rows(data.frame, rows)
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
        if (data := self.data) is None:
            return self

        def packed(terms: Terms | None, equation: str = "location") -> Terms | None:
            return None if terms is None else terms.packed(data.variables(equation))

        return replace(
            self,
            data=data.for_saving(),
            equations={
                n: replace(e, terms=packed(e.terms, n)) for n, e in self.equations.items()
            },
            response_terms=packed(self.response_terms),
            grid=self.grid and replace(self.grid, transform=packed(self.grid.transform)),
        )

    def without_data(self) -> ModelSpec:
        """The same with nothing per row."""
        return replace(self.for_saving(), data=None)


def whole_columns(matrices: Mapping[str, Array | None]) -> dict[tuple[str, int], Array]:
    """Compact copies of the columns that vary and hold only whole numbers, as dummies do."""
    copies = {}
    for part, matrix in matrices.items():
        if matrix is None:
            continue
        matrix = np.nan_to_num(matrix) if np.isnan(matrix[:, 0]).any() else matrix
        head = matrix[:: 1 + len(matrix) // 500]
        whole = (head == head.round()).all(axis=0) & (head != 1).any(axis=0)
        for j in np.flatnonzero(whole).tolist():
            column = np.ascontiguousarray(matrix[:, j])
            lowest = column.min()
            highest = column.max()
            size = max(-lowest, highest)
            if lowest < highest and size < 2**31:
                compact = column.astype(np.int8 if size < 2**7 else np.int32)
                if (compact == column).all():
                    copies[part, j] = compact
    return copies


def categories(spec: ModelSpec, equation: str, exog: Array) -> Iterator[tuple[str, pd.Series]]:
    """The name and labels of each categorical regressor, at the rows in an equation."""
    terms = spec.equations[equation].terms
    if terms is not None:
        for code, labels in terms.categories(spec.rows().variables(equation)).items():
            if code in terms.widths():
                yield factors.read(code).alone or code, labels
    absent = spec.rows().sample.regressors.absent.get(equation)
    yield from dummies(
        exog if absent is None else exog[~absent], spec.equations[equation].names
    )
