"""Everything that leans on statsmodels' internals, for versions 0.14 and 0.15."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from functools import cached_property
from types import FrameType
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModel
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from truncmodels._typing import Array
from truncmodels.data.spec import ModelSpec
from truncmodels.definition import Layout
from truncmodels.exceptions import DataWarning, warn
from truncmodels.likelihood.lines import LIMIT
from truncmodels.notes import Note
from truncmodels.report import layout

# The code that lies between a caller and our attributes.
_BETWEEN = ("truncmodels.", "statsmodels.base.")


def _is_marginaleffects() -> bool:
    """Whether the call into this package comes from marginaleffects.

    It has no hook, and reads ``data.frame`` and calls ``predict`` just as a user does. So this
    is the only way to keep it from dropping fitted rows, and to warn of what it computes.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if not (module := str(frame.f_globals.get("__name__"))).startswith(_BETWEEN):
            return module.startswith("marginaleffects")
        frame = frame.f_back
    return False


class _FormulaData(PandasData):
    """Makes the ``frame`` that other packages read only when it is asked for."""

    _spec: ModelSpec

    @property
    def frame(self) -> pd.DataFrame:
        """The fitted rows: the formula's variables, and the data's other columns."""
        if not _is_marginaleffects():
            return self._whole
        # It would drop a fitted row whose response is blank. It never uses the response.
        spec, frame = self._spec, self._whole
        regressors = {v for e in spec.equations.values() if e.terms for v in e.terms.variables}
        response = cast(pd.DataFrame, spec.rows().frame).columns.difference(list(regressors))
        return frame.fillna({name: 1.0 for name in response if frame[name].dtype.kind == "f"})

    @cached_property
    def _whole(self) -> pd.DataFrame:
        data = self._spec.rows()
        frame = cast(pd.DataFrame, data.frame).copy()
        if (given := data.source.frame) is not None:
            rows = given if data.positions is None else given.iloc[data.positions]
            others = ~rows.columns.isin(frame.columns) & ~rows.columns.duplicated()
            frame = frame.join(rows.loc[:, others].reset_index(drop=True))
        # It takes labels only as categoricals, of one type.
        for name in (name for name, kind in frame.dtypes.items() if kind.kind == "O"):
            if not isinstance(frame[name].dtype, pd.CategoricalDtype):
                is_mixed = pd.api.types.infer_dtype(frame[name]).startswith("mixed")
                frame[name] = frame[name].astype(str if is_mixed else object).astype("category")
        frame = frame.set_axis(data.index)
        frame.attrs = {} if given is None else given.attrs
        return frame


def warn_if_misread(spec: ModelSpec, caveat: str) -> None:
    """Say what a prediction is not, if marginaleffects is asking for it."""
    if not _is_marginaleffects():
        return
    caveats = [caveat] if caveat else []
    if spec.errors.transformation:
        caveats.append("is on the log scale")
    if spec.per_row.keys() & {"freq_weights", "sample_weights"}:
        caveats.append("is averaged without the weights, unless you pass wts=")
    if caveats:
        warn(
            "marginaleffects sees only the linear prediction, which here "
            f"{' and '.join(caveats)}. Use get_margeff or get_margins, with which=, for the "
            "quantity that you want.",
            DataWarning,
        )


def initialize_model(
    model: Any, spec: ModelSpec, matrices: Mapping[str, Array] | None, shown: Layout
) -> None:
    """Give a model the ``data`` and attributes that statsmodels and its peers read.

    statsmodels pairs each column of ``exog`` with the parameter in the same place. So the
    regressors of an equation whose parameters come first do too, and a constant that is not
    reported is left out. ``matrices`` are as the user gave them; if None they are rebuilt.
    """
    data = spec.data
    equations = [name for name in spec.equations if name not in ("scale", LIMIT)]
    equations.sort(key=lambda name: (name == "location") != (shown.order[0] < len(spec.names)))
    endog: Any = np.empty(0)
    if data is not None:
        endog = data.sample.response
        if data.sample.transformation:
            endog = matrices["response"] if matrices else data.sample.recorded()
    parts = [
        np.empty((0, len(spec.equations[name].names)))
        if data is None
        else matrices[name]
        if matrices
        else spec.exog(name)
        for name in equations
    ]
    reported = np.isin(np.arange(len(spec.names)), shown.order)
    if not reported.all():
        parts[-1] = parts[-1][:, reported]
    matrix: Any = np.hstack(parts) if len(parts) > 1 else parts[0]
    names = shown.shown[: matrix.shape[1]]
    endog, matrix = endog.view(), matrix.view()
    endog.flags.writeable = matrix.flags.writeable = False
    if spec.labelled:
        index = pd.RangeIndex(0) if data is None else data.index
        endog = pd.Series(endog, index, name=spec.response_name, copy=False)
        matrix = pd.DataFrame(matrix, index, names, copy=False)
    # hasconst=False spares a pass over the design; the basis already knows.
    LikelihoodModel.__init__(model, endog, matrix, hasconst=False)
    if spec.terms is not None and data is not None and data.frame is not None:
        model.data = _FormulaData(endog, matrix, hasconst=False)
        model.data._spec = spec
    constant = np.flatnonzero(spec.basis.constant[reported])
    if equations[0] != "location":
        constant += len(names) - reported.sum()
    model.k_constant = model.data.k_constant = min(len(constant), 1)
    model.data.const_idx = int(constant[0]) if len(constant) == 1 else None
    model.data.xnames = names
    model.data.ynames = spec.response_name
    model.data.param_names = shown.shown
    if data is None:
        model.endog = model.exog = model.data.endog = model.data.exog = None
    if spec.terms is not None:
        model.formula = model.data.formula = spec.formula
        # A saved formula whose functions are gone fails only when it is used.
        if spec.terms.restorable:
            model.data.design_info = model.data.model_spec = spec.terms.design_info


class Summary(summary.Summary):
    """A statsmodels ``Summary`` in which names are text in every format.

    It is drawn from ``tables`` and ``extra_txt``, so edits to them show. HTML and LaTeX are for
    the readers of a paper, so they leave out our advice about Python calls.
    """

    def __init__(self, tables: list[layout.Table], notes: Iterable[Note | str]) -> None:
        super().__init__()
        self.tables = [_SafeTable(table) for table in tables]
        own = [note if isinstance(note, Note) else Note(note) for note in notes]
        self.extra_txt: str | None = "\n".join(map(str, own)) or None
        #: What is exported of each line that is ours. A line that the user adds stays whole.
        self._findings = {str(note): str(Note(note.finding)) for note in own}

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes."""
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *etext]))

    def _parts(self) -> tuple[list[layout.Table], list[str]]:
        return [_as_layout(table) for table in self.tables], (self.extra_txt or "").splitlines()

    def _exported(self) -> tuple[list[layout.Table], list[str]]:
        tables, notes = self._parts()
        return tables, [self._findings.get(note, note) for note in notes]

    def as_text(self) -> str:
        """Plain text, 78 columns wide."""
        return layout.as_text(*self._parts())

    def as_html(self) -> str:
        """HTML."""
        return layout.as_html(*self._exported())

    def _repr_html_(self) -> str:
        return layout.as_html(*self._parts())

    def as_latex(self) -> str:
        """LaTeX, which needs the booktabs package."""
        return layout.as_latex(*self._exported())

    def as_csv(self) -> str:
        """Comma-separated values."""
        return layout.as_csv(*self._parts())

    def __repr__(self) -> str:
        return self.as_text()


class _SecondSummary(summary2.Summary):
    """statsmodels' other style, in which names are text too."""

    _findings: dict[str, str]

    def _parts(self) -> tuple[list[layout.Table], list[str]]:
        tables: list[layout.Table] = []
        for frame, settings in zip(self.tables, self.settings):
            rows = [
                [settings["float_format"] % c if isinstance(c, float) else str(c) for c in row]
                for row in frame.itertuples(index=settings["index"])
            ]
            header = ([""] if settings["index"] else []) + list(map(str, frame.columns))
            pairs = not settings["header"] and len(header) == 4
            title = "" if tables else self.title or ""
            tables.append(layout.Table(rows, None if pairs else header, title))
        return tables, list(self.extra_txt)

    def _exported(self) -> tuple[list[layout.Table], list[str]]:
        tables, notes = self._parts()
        return tables, [self._findings.get(note, note) for note in notes]

    def as_html(self) -> str:
        return layout.as_html(*self._exported())

    def _repr_html_(self) -> str:
        return layout.as_html(*self._parts())

    def as_latex(self, label: str = "") -> str:
        return layout.as_latex(*self._exported())


def as_summary2(first: Summary, estimates: Array, float_format: str) -> Any:
    """A summary as DataFrames, with numbers in place of the text of its estimates."""
    second = _SecondSummary()
    second._findings = first._findings
    header, coefficients, *others = map(_as_layout, first.tables)
    second.add_df(pd.DataFrame(header.rows), index=False, header=False, align="l")
    names = ["Coef.", "Std.Err.", *(coefficients.header or [])[3:]]
    frame = pd.DataFrame(estimates, [row[0] for row in coefficients.rows], names)
    second.add_df(frame, float_format=float_format)
    for table in others:
        frame = pd.DataFrame(table.rows, columns=table.header)
        second.add_df(frame, index=False, header=table.header is not None)
    second.add_title(header.title)
    for note in (first.extra_txt or "").splitlines():
        second.add_text(note)
    return second


def _as_layout(table: SimpleTable) -> layout.Table:
    """The cells as they are now. Any table but our lists of pairs has a header row."""
    rows = [[str(cell.data) for cell in row] for row in table]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    if getattr(table, "of_pairs", False) and width == 4:
        return layout.Table(rows, None, table.title or "")
    return layout.Table(rows[1:], rows[0] if rows else [""], table.title or "")


class _SafeTable(SimpleTable):
    """One of ``Summary.tables``, rendered as the whole summary is."""

    def __init__(self, table: layout.Table) -> None:
        header = [table.header] if table.header else []
        super().__init__(header + table.rows, title=table.title)
        self.of_pairs = not header

    def as_text(self, **ignored: Any) -> str:
        return layout.as_text([_as_layout(self)], [])

    def as_html(self, **ignored: Any) -> str:
        return layout.as_html([_as_layout(self)], [])

    def as_latex_tabular(self, center: bool = True, **ignored: Any) -> str:
        return layout.as_latex([_as_layout(self)], [])

    def as_csv(self, **ignored: Any) -> str:
        return layout.as_csv([_as_layout(self)], [])
