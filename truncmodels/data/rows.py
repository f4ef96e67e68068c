"""Lining up per-row options with the rows that the user passed."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns


@dataclass(frozen=True)
class InputRows:
    """The rows as they were passed, before any subset or dropping.

    Attributes
    ----------
    labelled : bool
        Whether ``index`` is the user's own; if not, a Series is taken by position.
    frame : DataFrame, optional
        Where column names are looked up.
    """

    index: pd.Index
    labelled: bool
    frame: pd.DataFrame | None = None

    def align(self, option: str, value: Any, wanted: Array | None = None) -> Any:
        """An option as a Series, DataFrame or array with one entry per row.

        A labelled option need only cover the rows at the positions ``wanted``.
        """
        if isinstance(value, str):
            if self.frame is None:
                raise ValueError(
                    f"{option}={value!r} names a column, which needs from_formula. "
                    "Pass the values themselves."
                )
            return columns.look_up(self.frame, value, option)
        if isinstance(value, pd.Series | pd.DataFrame):
            if self.labelled and not value.index.equals(self.index):
                return self._by_label(option, value, wanted)
        elif hasattr(value, "columns"):
            value = columns.as_frame(value, option)
        elif not isinstance(value, np.ndarray | pd.api.extensions.ExtensionArray):
            # Through a Series, a list keeps its None and mixed types as they are.
            flat = isinstance(value, list | tuple) and np.ndim(value) == 1
            value = pd.Series(value) if flat else np.asarray(value)
        if np.ndim(value) == 0:
            return np.full(len(self.index), value)
        if len(value) != len(self.index):
            raise ValueError(
                f"{option} has {len(value):,} values but the data has "
                f"{messages.rows(len(self.index))}. Give one for each row passed, "
                "counting rows that are later left out."
            )
        return value

    def _by_label(self, option: str, value: Any, wanted: Array | None) -> Any:
        if not value.index.is_unique or not self.index.is_unique:
            raise ValueError(
                f"{option} cannot be aligned with the data: their indexes differ and "
                "have duplicates. Pass an array in the data's row order."
            )
        needed = self.index if wanted is None else self.index[wanted]
        absent = needed[~needed.isin(value.index)]
        if len(absent):
            raise ValueError(
                f"{option} is aligned by index and lacks the labels "
                f"{messages.listing(absent, 3)}. To match by position, pass .to_numpy()."
            )
        return value.reindex(self.index)

    def column(self, option: str, value: Any, wanted: Array | None = None) -> Any:
        """An option that must be one column."""
        value = self.align(option, value, wanted)
        if np.ndim(value) == 2 and value.shape[1] == 1:
            return value.iloc[:, 0] if isinstance(value, pd.DataFrame) else value[:, 0]
        if np.ndim(value) != 1:
            raise ValueError(f"{option} must be one column, not of shape {value.shape}.")
        return value

    def numbers(self, option: str, value: Any, wanted: Array | None = None) -> Array:
        """A one-column option as floats."""
        name = value if isinstance(value, str) else option
        return columns.numbers(self.column(option, value, wanted), name)

    def matrix(
        self, option: str, value: Any, wanted: Array | None = None
    ) -> tuple[Array, list[str] | None]:
        """An option as a (rows, columns) float array, with its names if it has any."""
        if isinstance(value, list) and value and all(isinstance(v, str) for v in value):
            value = pd.concat([self.align(option, name) for name in value], axis=1)
        names = getattr(getattr(value, "design_info", None), "column_names", None)
        value = self.align(option, value, wanted)
        if isinstance(value, pd.Series):
            value = value.to_frame() if value.name is not None else value.to_numpy()
        if isinstance(value, pd.DataFrame):
            names = [str(name) for name in value.columns]
            if len(set(names)) < len(names):
                twice = next(name for name in names if names.count(name) > 1)
                raise ValueError(f"{option} has several columns named {twice!r}.")
            if (value.dtypes == np.float64).all():
                return value.to_numpy(), names
            parts = [columns.numbers(part, name) for name, part in value.items()]
            return np.array(parts).T, names
        value = value[:, None] if value.ndim == 1 else value
        if value.ndim != 2:
            raise ValueError(f"{option} must be a table, not of shape {value.shape}.")
        if value.dtype.kind in "fiub" and not np.ma.isMaskedArray(value):
            return np.asarray(value, dtype=float), names
        parts = [columns.numbers(c, f"{option}[:, {j}]") for j, c in enumerate(value.T)]
        return np.array(parts).T, names

    def select(self, subset: Any) -> Array:
        """The positions that a mask or labels pick; as in ``.loc``, labels may repeat."""
        if subset is None:
            return np.arange(len(self.index))
        if callable(subset):
            subset = subset(self.frame)
        if isinstance(subset, slice):
            return pd.Series(np.arange(len(self.index)), self.index).loc[subset].to_numpy()
        if isinstance(subset, str) and re.search("[<>=]", subset) and not self.has(subset):
            raise ValueError(
                f"subset={subset!r} is not evaluated. Pass a mask, as in "
                f"subset=data.eval({subset!r})."
            )
        if isinstance(subset, str) or _is_mask(subset):
            mask = pd.Series(self.column("subset", subset))
            if not _is_mask(mask):
                raise ValueError(f"subset={subset!r} must name a column of booleans.")
            return np.flatnonzero(mask.astype("boolean").to_numpy(dtype=bool, na_value=False))
        labels = pd.Index(subset)
        positions = self.index.get_indexer_for(labels)
        if (positions < 0).any():
            absent = messages.listing(labels[~labels.isin(self.index)].unique(), 3)
            raise ValueError(f"subset has labels that are not in the index: {absent}.")
        return positions

    def has(self, column: str) -> bool:
        """Whether a column can be looked up."""
        return self.frame is not None and column in self.frame.columns


def _is_mask(values: Any) -> bool:
    values = values if isinstance(values, pd.MultiIndex) else pd.Series(values)
    return bool(pd.api.types.infer_dtype(values, skipna=True) == "boolean")
