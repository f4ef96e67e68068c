"""Columns of any dtype, as the plain numbers and labels that patsy expects."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import cells
from truncmodels.exceptions import DataWarning, warn

_SIGN = r"[-+\u2212\u2013]?\s*"
_UNIT = r"(?:[$\u20ac\u00a3\u00a5%]|[A-Z]{3})?\s*"
_NUMBER = re.compile(
    rf"['(<>\s]*{_SIGN}{_UNIT}{_SIGN}[.,]?\d[\d\s.,'\u2019]*(?:[eE][-+]?\d+)?"
    rf"{_UNIT}[-)]?\s*"
)
_DATE = re.compile(r"\s*\d{1,4}([-/.])\w{1,3}\1\d{1,4}([ T].*)?")
_PLACEHOLDERS = {"n/a", "na", "#n/a", "nan", "null", "none", "missing", ".", "-", "?"}

_FLAG_WORDS = {
    **dict.fromkeys(("yes", "y", "true", "t", "1", "1.0"), True),
    **dict.fromkeys(("no", "n", "false", "f", "0", "0.0"), False),
}


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """Any table as a pandas DataFrame, which may share its memory."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    if hasattr(data, "to_pandas"):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:  # polars without pyarrow
            enums = {
                n: kind for n, kind in data.schema.items() if type(kind).__name__ == "Enum"
            }
            data = data.to_dict(as_series=False)
            for name, kind in enums.items():
                data[name] = pd.Categorical(data[name], list(kind.categories), ordered=True)
    if isinstance(data, Mapping):
        single = not any(np.ndim(value) for value in data.values())
        try:
            return pd.DataFrame(dict(data), index=[0] if single and data else None)
        except ValueError as error:
            shapes = {key: np.shape(value) for key, value in data.items()}
            raise ValueError(
                f"The entries of {what} must be columns of one length, not {shapes}."
            ) from error
    if getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise TypeError(
        f"{what} must be a DataFrame or a dict of columns, not {type(data).__name__}."
    )


def look_up(frame: pd.DataFrame, name: Any, user: str) -> pd.Series:
    """A column by name. The name is never evaluated."""
    if name not in frame.columns:
        joined = [c for c in frame.columns if re.search("[;\t|]", str(c))]
        hint = messages.nearest(name, frame.columns)
        if joined:
            hint = f" The column {joined[0]!r} looks like several: check read_csv's sep."
        elif name in frame.index.names:
            hint = " It is in the index: use reset_index()."
        raise ValueError(
            f"{user} names {name!r}, which is not a column of the data."
            + (hint or f" The columns are {messages.listing(frame.columns, 12)}.")
        )
    column = frame[name]
    if column.ndim > 1:
        raise ValueError(f"The data has several columns named {name!r}; rename them.")
    return column


def some_rows(frame: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Rows of a frame of plain columns, numbered afresh and without unused categories."""
    frame = frame.iloc[rows].reset_index(drop=True)
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            frame[name] = frame[name].cat.remove_unused_categories()
        elif dtype == "O" and pd.api.types.infer_dtype(frame[name], skipna=False) == "boolean":
            frame[name] = frame[name].astype(bool)  # Blanks in other rows had made it object.
    return frame


def is_missing(column: pd.Series) -> Array:
    """Which entries are missing. Blank text is, as in Stata."""
    missing = column.isna().to_numpy(dtype=bool, copy=True)
    if column.dtype.kind == "f":
        # Nullable and Arrow floats can hold NaN as well as NA.
        missing |= np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    elif column.dtype.kind in "OSU":
        blanks = [v for v in column[~missing].unique() if not str(v).strip()]
        missing |= column.isin(blanks).to_numpy(dtype=bool)
    return missing


def among_junk(column: pd.Series, least: int = 0) -> tuple[Array, Array] | None:
    """A column of text as numbers, and its other cells but for placeholders such as ".".

    None unless most of its distinct cells are numbers, and at ``least`` some are not.
    """
    if column.dtype.kind not in "OSUT" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    text = column.astype(object).map(str).str.strip().mask(is_missing(column), "")
    values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    others = text.where(np.isnan(values), "")
    if not least <= others[others != ""].nunique() < text[~np.isnan(values)].nunique() - 1:
        return None
    return values, others.mask(others.str.casefold().isin(_PLACEHOLDERS), "").to_numpy()


def plain_column(
    column: pd.Series, name: Any, rows: Array | None = None, *, labels: bool = False
) -> pd.Series:
    """Some ``rows`` of a column, none missing, as new floats, integers, dates or labels.

    Numbers held as text are refused unless they are meant as ``labels``.
    """
    whole = column
    column = column if rows is None else column.iloc[rows]
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        used = column.cat.remove_unused_categories()
        return pd.Series(used.array.copy())
    target = {"f": np.float64, "i": np.int64, "u": np.int64, "b": bool}.get(dtype.kind)
    if dtype == np.uint64 and len(column) and column.max() > np.iinfo(np.int64).max:
        target = np.float64
    if target is not None:
        return pd.Series(column.to_numpy(dtype=target, copy=True))
    if dtype.kind in "mM" and isinstance(dtype, pd.ArrowDtype):
        # patsy cannot read the Arrow numbers that ``.dt`` would give.
        convert = pd.to_datetime if dtype.kind == "M" else pd.to_timedelta
        return pd.Series(convert(column.tolist()))
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return column.reset_index(drop=True).copy()
    if dtype.kind == "c":
        raise ValueError(f"Column {name!r} holds complex numbers; use real ones.")
    values = pd.Series(column.to_numpy(dtype=object, copy=True), dtype=object)
    counts = values.value_counts(sort=False)
    if all(isinstance(v, Real | Decimal | np.bool_) for v in counts.index):
        inferred = values.infer_objects()
        return inferred if inferred.dtype.kind in "ib" else values.astype(float)
    if not labels:
        _check_text(counts, name, whole)
    _check_spelling(counts.index, name)
    return values


def _check_text(counts: pd.Series, name: Any, whole: pd.Series) -> None:
    text = [str(value) for value in counts.index]
    real = np.array([t.strip().casefold() not in _PLACEHOLDERS for t in text])

    def mostly(pattern: re.Pattern[str]) -> bool:
        matches = np.array([bool(pattern.fullmatch(t)) for t in text])
        return bool(real.any() and 2 * counts[matches].sum() > counts[real].sum())

    censored = [cell for cell in text if cells.is_censored(cell)]
    if censored and mostly(_NUMBER):
        raise ValueError(
            f"Column {name!r} has censored values, such as {censored[0]!r}. As the response, "
            "Tobit reads them as they are. Do not drop or blank them, which biases the fit. "
            f"If the values are categories, write C({name})."
        )
    if mostly(_DATE):
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {text[0]!r}. Convert it with "
            f"pd.to_datetime and then to a number, or write C({name}) for a dummy each."
        )
    if mostly(_NUMBER):
        raise ValueError(
            f"Column {name!r} holds numbers as text. {_why_text(whole, name)} If the values "
            f"are categories, write C({name})."
        )


def _why_text(column: pd.Series, name: Any) -> str:
    """The cells that keep a column from being numeric, and a remedy that suits them.

    Rows left out of the fit count too: one word anywhere makes the whole column text.
    """
    text = column[~is_missing(column)].astype(object).map(str)
    unreadable = pd.to_numeric(text, errors="coerce").isna().to_numpy()
    if not unreadable.any():
        return f"Convert it with pd.to_numeric(data[{name!r}])."
    bad = text[unreadable]
    where = (
        f"It cannot be read in {messages.rows(len(bad))}, the first labelled "
        f"{messages.plain(bad.index[0])!r}: {messages.listing(bad.unique(), 3)}."
    )
    if any(_NUMBER.fullmatch(cell) for cell in bad.unique()):
        return (
            f"{where} Read the file with read_csv's decimal= or thousands=, or strip the "
            "symbols with .str.replace and convert with pd.to_numeric."
        )
    remedy = f"pd.to_numeric(data[{name!r}], errors='coerce') makes such cells missing."
    remedy += " That is right only if they say nothing about the value."
    if len(bad) == 1 and bad.index[0] == column.index[0]:
        remedy += " If that row holds units, read the file with skiprows=[1]."
    return f"{where} {remedy}"


def _check_spelling(levels: Iterable[Any], name: Any) -> None:
    seen: dict[str, Any] = {}
    for level in levels:
        words = unicodedata.normalize("NFKC", str(level)).casefold().split()
        twin = seen.setdefault(" ".join(words).rstrip(".\0"), level)
        if twin != level:
            warn(
                f"Column {name!r} has both {twin!r} and {level!r}, which count as two "
                "categories. If they are one, spell them alike, as with .str.strip().",
                DataWarning,
            )
            return


def numbers(values: Any, name: Any) -> Array:
    """One column as floats, with NaN where it is missing."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    column = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    floats = np.full(len(column), np.nan)
    present = ~is_missing(column)
    clean = plain_column(column, name, np.flatnonzero(present))
    if clean.dtype.kind not in "fiub":
        raise ValueError(
            f"{name!r} must be numeric, but holds {column.dtype} values such as "
            f"{clean.iloc[0]!r}. Convert it to numbers; a formula makes dummies of "
            "categorical regressors."
        )
    floats[present] = clean
    return floats


def check_finite(values: Array, names: list[str], labels: Any, zeros: str = "") -> None:
    """Raise for the first infinite or NaN entry of a (rows, columns) array.

    ``zeros`` is what to do if it is the log of zero.
    """
    with np.errstate(all="ignore"):
        if np.isfinite(np.ones(len(values)) @ values).all():
            return
    for column, name in zip(values.T, names):
        bad = np.flatnonzero(~np.isfinite(column))
        if len(bad):
            remedy = "Correct or remove those rows."
            if "log" in name:
                remedy = f"The log of zero or less is not a number. {zeros or remedy}"
            raise ValueError(
                f"{name!r} is {column[bad[0]]} in {messages.rows(len(bad))}, the first "
                f"labelled {messages.plain(labels[bad[0]])!r}. {remedy}"
            )


def codes(labels: pd.Series) -> tuple[Array, list[Any]]:
    """Labels, none missing, as 0, 1, ... and the label of each number, sorted if possible."""
    try:
        positions, levels = pd.factorize(labels, sort=True)
    except TypeError:
        positions, levels = pd.factorize(labels)
    return positions, [messages.plain(level) for level in levels]


def categories(labels: pd.Series, name: Any) -> tuple[Array, list[Any]]:
    """The same for groups that each get estimates, with a warning if one is spelt two ways.

    Identifiers of clusters and panels are not checked, since they may differ by case alone.
    """
    positions, levels = codes(labels)
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        _check_spelling([level for level in levels if isinstance(level, str)], name)
    return positions, levels


def as_flag(value: Any) -> bool | None:
    """A boolean, 0 or 1, or a word for yes or no, as a bool; None for anything else."""
    return _FLAG_WORDS.get(str(value).strip().casefold())


def flags(column: pd.Series, name: str) -> Array:
    """Yes-or-no values as 1 and 0, with NaN where they are missing."""
    if column.dtype == bool:
        return column.to_numpy(dtype=float)
    missing = is_missing(column)
    codes, levels = pd.factorize(column.astype(object).mask(missing))
    meanings = [as_flag(level) for level in levels]
    if None in meanings:
        j = meanings.index(None)
        rule = f"{name} is not 0, 1, True, False, yes or no, but {messages.plain(levels[j])!r},"
        messages.refuse_rows(codes == j, column.index, rule, "It is a flag, not a limit.")
    if missing.any() and all(meanings):
        raise ValueError(
            f"{name} is blank in {messages.rows(missing.sum())} and never says no. If a blank "
            "means no, fill it in, as with .fillna(False)."
        )
    return np.array([*meanings, np.nan], dtype=float)[codes]
