"""The saved form of models and results.

A saved object is ``restore(kind, version, state)``, where the state holds only
builtins. So it names no class of this package, numpy or pandas, and opens under other
versions of any of them. Saved files name this module and ``restore``:
neither may move. To rename or remove a field of a class in ``_CLASSES``, or add one
without a default, raise ``FORMAT_VERSION`` and add a step to ``_MIGRATIONS``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from truncmodels.design.design import Data, Design
from truncmodels.design.namespace import Frozen
from truncmodels.design.rounding import Grid
from truncmodels.design.rows import Source
from truncmodels.design.terms import Terms
from truncmodels.estimation.fit import Estimate, Iterate
from truncmodels.estimation.learning import Edge, LearnedSet, Search
from truncmodels.inference.covariance import Covariance
from truncmodels.inference.diagnostics import Test
from truncmodels.inference.record import Record
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.chart import Chart, Errors
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.survival_set import Support, SurvivalSet

FORMAT_VERSION = 1
#: ``_MIGRATIONS[v]`` takes an encoded state from version v to v + 1.
_MIGRATIONS: dict[int, Callable[[Any], Any]] = {}
_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(Design, Data, Source, Grid, Terms, Frozen, Search),
        *(Sample, Regressors, Support, Basis, Chart, Errors),
        *(Record, Estimate, Iterate, LearnedSet, Edge, Covariance, Test),
    )
}


def encode(value: Any) -> Any:
    """A value as builtins; every tuple in the result is (tag, content)."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    if isinstance(value, Design):
        value = value.for_saving()
    if _CLASSES.get(type(value).__name__) is type(value):
        content = {f.name: encode(getattr(value, f.name)) for f in fields(value)}
        return type(value).__name__, content
    for tag, (cls, pack, _) in _OTHERS.items():
        if isinstance(value, cls):
            return tag, encode(pack(value))
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    return [encode(item) for item in value] if isinstance(value, list) else value


def decode(value: Any) -> Any:
    """The inverse of ``encode``."""
    if isinstance(value, tuple):
        tag, content = value[0], decode(value[1])
        return _CLASSES[tag](**content) if tag in _CLASSES else _OTHERS[tag][2](content)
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
_OTHERS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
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


def reduce(kind: str, **state: Any) -> tuple[Any, ...]:
    """What ``__reduce__`` returns for a "model", "results" or "wrapper"."""
    return restore, (kind, FORMAT_VERSION, encode(state))


def restore(kind: str, version: int, state: Any) -> Any:
    """Rebuild a saved model or result."""
    from truncmodels import model, results

    if version > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {version}, and this truncmodels reads up to "
            f"{FORMAT_VERSION}. Upgrade truncmodels."
        )
    for step in range(version, FORMAT_VERSION):
        state = _MIGRATIONS[step](state)
    state = decode(state)
    if kind == "model":
        return model.TruncatedOLS._from_design(state["design"], learned=state["learned"])
    record = state["record"]
    fitted = model.TruncatedOLS._from_design(state["design"], learned=record.learned)
    restored = results.TruncatedOLSResults(fitted, record)
    return results.TruncatedOLSResultsWrapper(restored) if kind == "wrapper" else restored
