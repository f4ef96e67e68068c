"""Arrays and pandas objects as builtins, so that a file names no class of theirs.

Every format uses these tags: none may change its meaning.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from truncmodels.likelihood.survival_set import SurvivalSet


def encode(value: Any) -> Any:
    """A value as builtins; every tuple in the result is (tag, content)."""
    if getattr(value, "dtype", None) == np.longdouble and isinstance(
        value, np.ndarray | np.generic
    ):
        value = value.astype(float)  # A long double differs between machines.
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    for tag, (cls, pack, _) in _TAGS.items():
        if isinstance(value, cls):
            return tag, encode(pack(value))
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    return [encode(item) for item in value] if isinstance(value, list) else value


def decode(value: Any) -> Any:
    """The inverse of ``encode``. A record with any other tag becomes its dict of fields."""
    if isinstance(value, tuple):
        tag = value[0]
        content = decode(value[1])
        return _TAGS[tag][2](content) if tag in _TAGS else content
    if isinstance(value, dict):
        return {key: decode(item) for key, item in value.items()}
    return [decode(item) for item in value] if isinstance(value, list) else value


def _pack_values(values: Any) -> Any:
    """The contents of an Index or Series; objects go in a list, to be encoded."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values.to_numpy()
    return list(values)


#: By tag: the class, and functions to and from simpler values. Subclasses come first.
_TAGS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "tuple": (tuple, list, tuple),
    "array": (
        np.ndarray,
        lambda a: [a.dtype.str, list(a.shape), a.tobytes()],
        lambda p: np.frombuffer(p[2], p[0]).reshape(p[1]).copy(),
    ),
    "SurvivalSet": (SurvivalSet, lambda s: np.array(s.intervals), SurvivalSet),
    "RangeIndex": (
        pd.RangeIndex,
        lambda i: [i.start, i.stop, i.step, i.name],
        lambda p: pd.RangeIndex(*p[:3], name=p[3]),
    ),
    "MultiIndex": (
        pd.MultiIndex,
        lambda i: [list(i.levels), list(i.codes), list(i.names)],
        lambda p: pd.MultiIndex(p[0], p[1], names=p[2]),
    ),
    "Index": (
        pd.Index,
        lambda i: [_pack_values(i), i.name],
        lambda p: pd.Index(p[0], name=p[1], tupleize_cols=False),
    ),
    "Categorical": (
        pd.Categorical,
        lambda c: [np.array(c.codes), c.categories, c.ordered],
        lambda p: pd.Categorical.from_codes(*p),
    ),
    "Series": (
        pd.Series,
        lambda s: [_pack_values(s), s.index, s.name],
        lambda p: pd.Series(p[0], p[1], name=p[2]),
    ),
    "DataFrame": (
        pd.DataFrame,
        lambda f: [{name: _pack_values(column) for name, column in f.items()}, f.index],
        lambda p: pd.DataFrame(*p),
    ),
    "Interval": (pd.Interval, lambda i: [i.left, i.right, i.closed], lambda p: pd.Interval(*p)),
    "Period": (pd.Period, lambda t: [t.start_time, t.freqstr], lambda p: pd.Period(*p)),
    "Timestamp": (
        pd.Timestamp,
        lambda t: [t.isoformat(), getattr(t.tzinfo, "key", getattr(t.tzinfo, "zone", None))],
        lambda p: pd.Timestamp(p[0]).tz_convert(p[1]) if p[1] else pd.Timestamp(p[0]),
    ),
}
