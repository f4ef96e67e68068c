"""A user's function of the parameters, for ``delta_method``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import wrap_non_picklable_objects

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.postestimation.delta import Derived, delta_method
from truncmodels.results.estimates import Caption, Estimates, Source
from truncmodels.results.levels import Labels

_RETURNS = "func must return a number, or a flat array, Series or dict of numbers"


def of_params(func: Any, params: Derived, names: list[str], source: Source) -> Estimates:
    """The results' ``delta_method``."""
    if not callable(func):
        raise TypeError(
            "func must be a function of params, as in lambda b: b['educ'] / b['sigma']."
        )
    index = pd.Index(names)
    try:
        with np.errstate(all="ignore"):
            first = func(pd.Series(params.values, index, copy=True))
    except KeyError as error:
        raise KeyError(
            f"func asks for {error}, and the parameters are {messages.listing(names, 20)}."
        ) from error
    labels = Labels.of(_names(first, func))
    with np.errstate(all="ignore"):
        # The estimates keep the function, and must pickle even if it is a lambda.
        derived = delta_method(partial(_call, wrap_non_picklable_objects(func), index), params)
    caption = Caption("estimate", "Functions of the parameters (delta method)", "estimate")
    return Estimates(derived, labels, caption, source)


def _call(func: Callable[..., Any], index: pd.Index, values: Array) -> Array:
    return _numbers(func(pd.Series(values, index, copy=True)))


def _numbers(returned: Any) -> Array:
    values = np.atleast_1d(
        list(returned.values()) if isinstance(returned, Mapping) else returned
    )
    if values.ndim != 1 or not len(values) or values.dtype.kind not in "fiu":
        raise ValueError(f"{_RETURNS}, and not {returned!r}.")
    return values.astype(float)


def _names(returned: Any, func: Callable[..., Any]) -> list[str]:
    count = len(_numbers(returned))
    if isinstance(returned, Mapping | pd.Series):
        return list(map(str, returned.keys()))
    name = getattr(func, "__name__", "")
    name = name if name.isidentifier() else "f"
    return [f"{name}[{j}]" for j in range(count)] if np.ndim(returned) else [name]
