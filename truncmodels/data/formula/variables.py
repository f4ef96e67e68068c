"""Alarm a formula's variables in the data and in the caller's namespace."""

from __future__ import annotations

import builtins
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from truncmodels._typing import Array, Rows
from truncmodels.data import columns
from truncmodels.data.formula import factors
from truncmodels.data.rows import InputRows

#: What to write for R's formula functions.
_OTHER_FUNCTIONS = {
    **dict.fromkeys(("factor", "ordered"), "For a categorical variable write C(x)."),
    "relevel": "Write C(x, Treatment('base level')).",
    "poly": "Write the powers out, as in x + I(x**2).",
    "ns": "For a natural spline write cr(x, df=4, constraints='center').",
    "offset": "Leave it out of the formula and pass offset=.",
    "ifelse": "Write np.where.",
}


def find_column(frame: pd.DataFrame, name: Any) -> Any:
    """The column that a name in a formula means; Python respells some letters."""
    if name in frame.columns:
        return name
    respelt = (c for c in frame.columns if unicodedata.normalize("NFKC", str(c)) == name)
    return next(respelt, name)


def _check_not_stata(code: str, frame: Any, scope: Mapping[str, Any]) -> None:
    """Raise for one of Stata's prefixes, which Python reads as an attribute."""
    match = re.fullmatch(r"(i|c|ib?\d+|ibn|[LFD]\d*)\.(\w+)", code)
    if not match or match[2] not in frame.columns or hasattr(scope.get(match[1]), match[2]):
        return
    prefix, name = match.groups()
    ours = {"i": f"Write C({name}).", "c": f"Write just {name}."}
    raise ValueError(
        f"{code!r} is Stata's notation. "
        + ours.get(prefix[0], "Compute lags and differences as columns, with .shift().")
    )


@dataclass(frozen=True)
class Variables:
    """The values of the names in some factors, for every row passed.

    Attributes
    ----------
    tables : dict
        Whole tables from the caller's namespace that have one row per observation.
    namespace : dict
        Everything else from there: functions, modules and constants.
    """

    codes: list[str]
    columns: dict[str, pd.Series]
    tables: dict[str, Any]
    namespace: dict[str, Any]

    @classmethod
    def find(cls, codes: list[str], source: InputRows, scope: Mapping[str, Any]) -> Variables:
        """Look each name up: in the data first, as patsy does."""
        variables = cls(codes, {}, {}, {})
        for code, reading in zip(codes, map(factors.read, codes)):
            _check_not_stata(code, source.frame, scope)
            for name in reading.functions:
                # A caller's `C = 3` must not hide patsy's function.
                if callable(scope.get(name)):
                    variables.namespace[name] = scope[name]
                elif not hasattr(patsy.builtins, name) and not hasattr(builtins, name):
                    raise ValueError(
                        f"The formula calls {name!r}, which is not a function here. "
                        + _OTHER_FUNCTIONS.get(
                            name, "Define or import it; numpy's are written like np.log."
                        )
                    )
            for name in reading.values:
                variables._add(name, source, scope, must_vary=name == reading.alone)
        return variables

    def _add(
        self, name: str, source: InputRows, scope: Mapping[str, Any], must_vary: bool
    ) -> None:
        frame: Any = source.frame
        column = find_column(frame, name)
        if column not in frame.columns:
            value = scope.get(name, np if name == "np" else None)
            kinds = pd.Series | pd.DataFrame | np.ndarray
            sized = isinstance(value, kinds | list if must_vary else kinds)
            if sized and not (must_vary and isinstance(value, pd.Series)):
                sized = np.shape(value)[:1] == (len(frame),)
            if sized:
                value = source.align(name, value)
                if np.ndim(value) == 1:
                    self.columns[name] = pd.Series(value)
                else:
                    self.tables[name] = value
                return
            if not must_vary and (value is not None or name in scope):
                self.namespace[name] = value
                return
            if not must_vary and (hasattr(patsy.builtins, name) or hasattr(builtins, name)):
                return
        self.columns[name] = columns.look_up(frame, column, "The formula")

    @cached_property
    def _missing(self) -> dict[str, Array]:
        masks = {name: columns.is_missing(c) for name, c in self.columns.items()}
        for name, table in self.tables.items():
            if isinstance(table, np.ndarray):
                masks[name] = pd.isna(table).reshape(len(table), -1).any(axis=1)
        return masks

    def missing(self, codes: Iterable[str] | None = None) -> dict[str, Array]:
        """Which rows lack each variable, of all the factors or of some."""
        codes = self.codes if codes is None else codes
        used = {name for code in codes for name in factors.read(code).values}
        return {name: mask for name, mask in self._missing.items() if name in used}

    def frame(self, rows: Array, codes: Iterable[str] | None = None) -> pd.DataFrame:
        """Private, plain copies of the columns at some rows."""
        readings = [factors.read(code) for code in codes or self.codes]
        plain = {}
        for name, column in self.columns.items():
            users = [reading for reading in readings if name in reading.values]
            if not users:
                continue
            labels = all(r.categorical or r.takes_text for r in users)
            known = ~self._missing[name][rows]
            values = columns.plain_column(column, name, rows[known], labels=labels)
            # Products of integers overflow without a word.
            if values.dtype.kind == "i" and any(r.multiplies for r in users):
                exact = any(r.categorical and r.alone == name for r in users)
                values = values if exact else values.astype(float)
            if values.dtype.kind in "mM" and not all(r.computed for r in users):
                raise ValueError(
                    f"Column {name!r} holds {values.dtype} values. Convert it to a "
                    f"number, such as {name}.dt.year or days since a date, or write "
                    f"C({name}) for a dummy each."
                )
            dated = isinstance(values.dtype, pd.PeriodDtype | pd.DatetimeTZDtype)
            if dated and any(r.alone == name for r in users):
                values = values.astype("category")  # patsy cannot read these types.
            if not known.all():
                values = values.set_axis(np.flatnonzero(known)).reindex(range(len(rows)))
            plain[name] = values
        return pd.DataFrame(plain, index=pd.RangeIndex(len(rows)), copy=False)

    def scope(self, rows: Rows) -> dict[str, Any]:
        """The namespace in which to evaluate factors on some rows."""
        tables = {
            name: table[rows]
            if isinstance(table, np.ndarray)
            else table.iloc[rows].reset_index(drop=True)
            for name, table in self.tables.items()
        }
        return {**self.namespace, **tables}
