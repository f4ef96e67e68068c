"""Reading ``survival_function=``, and checking it against the sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.sample import Sample

_FORMS = (
    "survival_function takes a function of an array of responses, or a Series of chances whose "
    "index is the response."
)
# A function is probed evenly over the responses and one range of them beyond each end, and
# then ever more sparsely out to this many ranges.
_EVEN_PROBES, _SPARSE_PROBES, _FARTHEST = 3001, 100, 300.0
# A chance may pass 1 by rounding. One that is under this share of the highest counts as zero.
_ROUNDING, _ALL_BUT_ZERO = 1e-9, 1e-12


def read_curve(given: Any, sample: Sample, name: str, labels: Any) -> Curve:
    """The curve on the errors' scale, for a sample of the response ``name``."""
    recorded, transformation = sample.recorded(), sample.transformation
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    table = _joined(given, recorded, labels) if isinstance(given, pd.Series) else None
    if table is None and not callable(given):
        raise TypeError(f"{_FORMS} It is a {type(given).__name__}.")
    function = table.at if table else _on_arrays(given)
    chances = function(recorded)
    _check_chances(recorded, chances)
    if not np.allclose(function(recorded[:100]), chances[:100]):
        raise ValueError(
            "survival_function must give the same chance each time for the same response. It "
            "must not draw which rows are seen, or use the mean or ranks of its argument."
        )
    messages.refuse_rows(
        chances <= _ALL_BUT_ZERO * chances.max(),
        labels,
        f"survival_function is zero, or all but zero, at the {name!r} that was seen",
        f"Those rows could not have been seen. The curve must be of {name!r} as the formula "
        f"computes it, which runs from {recorded.min():.4g} to {recorded.max():.4g}.",
    )
    if table and not transformation:
        return table
    probes = _probes(sample.response)
    # The table stops where the function does, as a log does at zero.
    is_defined = np.isfinite(function(transformation.recorded(probes)))
    runs = np.cumsum(~is_defined)
    probes = probes[is_defined & (runs == runs[probes.searchsorted(sample.response[0])])]
    curve = Curve.following(
        lambda y: np.nan_to_num(function(transformation.recorded(y))).clip(0, 1), probes
    )
    if not curve.at(sample.response).all():
        raise ValueError(
            f"survival_function is above zero only at single values of {name!r}, or in ranges "
            "too narrow to find. It needs a chance for every number, so give it as a Series, "
            "whose points are joined by straight lines."
        )
    return curve


def _probes(y: Array) -> Array:
    low, high = y.min(), y.max()
    beyond = (high - low) * np.geomspace(1, _FARTHEST, _SPARSE_PROBES)
    even = np.linspace(low - beyond[0], high + beyond[0], _EVEN_PROBES)
    return np.r_[low - beyond[:0:-1], even, high + beyond[1:]]


def _on_arrays(function: Callable[[Array], Any]) -> Callable[[Array], Array]:
    def chances(y: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(y.copy()), dtype=float)
        except (TypeError, ValueError, AttributeError, LookupError, ArithmeticError) as error:
            raise ValueError(
                "survival_function must take a NumPy array of any responses, also beyond those "
                f"that were seen, but it raised {type(error).__name__}: "
                f"{str(error).rstrip('.')}. For a function of one number, use np.exp and "
                "np.where in place of math.exp and if, or pass np.vectorize(function, "
                "otypes=[float]). For a table, pass a Series."
            ) from error
        if values.shape != y.shape:
            raise ValueError(
                "survival_function must return a chance for each response in an array, but "
                f"for {len(y):,} it returned the shape {values.shape}."
            )
        return values

    return chances


def _joined(table: pd.Series, recorded: Array, labels: pd.Index) -> Curve:
    if isinstance(table.index, pd.IntervalIndex | pd.CategoricalIndex | pd.MultiIndex):
        raise ValueError(f"{_FORMS} For bands, index it by their midpoints.")
    points = columns.numbers(table.index.to_series(), "the index of survival_function")
    chances = columns.numbers(table, "survival_function")
    if len(points) < 2 or not np.isfinite(points).all() or len(np.unique(points)) < len(points):
        raise ValueError(
            f"{_FORMS} That index needs two or more finite numbers, none repeated."
        )
    is_by_row = table.index.dtype.kind in "iu" and labels.isin(table.index).all()
    if is_by_row and table.index.name == labels.name and _is_jagged(chances):
        raise ValueError(
            f"{_FORMS} This one is indexed by the rows' labels, so it seems to hold each row's "
            "own chance. Index it by the response, with no value repeated."
        )
    _check_chances(points, chances)
    if recorded.max() < points.min() or recorded.min() > points.max():
        raise ValueError(
            f"The index of survival_function runs from {points.min():.4g} to "
            f"{points.max():.4g}, and no response is in that range: they run from "
            f"{recorded.min():.4g} to {recorded.max():.4g}. Give it in the response's units, "
            "as the formula computes it."
        )
    order = np.argsort(points)
    return Curve.joining(points[order], chances[order])


def _is_jagged(chances: Array) -> bool:
    """Whether neighbours are no more alike than any two. A curve's are far more so."""
    return bool(np.mean(np.diff(chances) ** 2) > np.var(chances))


def _check_chances(y: Array, chances: Array) -> None:
    if (bad := ~((chances >= 0) & (chances <= 1 + _ROUNDING))).any():
        hint = "Divide percentages by 100, and a relative chance by its peak."
        raise ValueError(
            f"survival_function must be a chance from 0 to 1, but is {chances[bad][0]:.4g} at "
            f"{y[bad][0]:.6g}. {hint * bool(chances[bad][0] > 1)}".rstrip()
        )
