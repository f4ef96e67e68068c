"""The pairs of altered samples whose predictions a marginal effect compares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels._typing import Array
from truncmodels.design import factors, messages
from truncmodels.design.design import Design
from truncmodels.design.terms import Terms
from truncmodels.inference.margins import Comparison
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.sample import Regressors, Sample

# Half the width of a central difference, in the variable's standard deviations.
_STEP = 1e-4


class Scenario:
    """The sample with its variables set as ``at`` and ``atexog`` say.

    With a formula the variables are the data's columns, so that an effect runs
    through every term that a variable is in. With arrays they are the regressors.
    """

    def __init__(
        self, design: Design, sample: Sample, at: str, atexog: Mapping[Any, Any]
    ) -> None:
        messages.check_choice("at", at, ("overall", "mean", "median", "zero"))
        self._design, self._sample, self._averaged = design, sample, at != "overall"
        self._terms = [t for t in (design.terms, design.scale_terms) if t is not None]
        self._observed = frame = self._variables()
        self._discrete = self._discrete_variables()
        self._frame = frame = frame.copy()
        for name in frame.columns if self._averaged else ():
            if (name not in self._discrete and frame[name].dtype.kind in "fi") or (
                at != "mean" and self._is_dummy(name)
            ):
                frame[name] = self._typical(frame[name].to_numpy(dtype=float), at)
        for name, value in atexog.items():
            if isinstance(name, int) and not self._terms and name < len(design.names):
                name = design.names[name]
            messages.check_choice("atexog", name, list(frame.columns))
            if np.ndim(value) or pd.isna(value):
                raise ValueError(f"atexog[{name!r}]={value!r} must be a single value.")
            frame[name] = value

    @property
    def weights(self) -> Array:
        """The weights of the rows that the comparisons hold."""
        return np.ones(1) if self._averaged else self._sample.full_weights()

    def _variables(self) -> pd.DataFrame:
        design, rows = self._design, self._sample.regressors
        if design.terms is not None:
            used = dict.fromkeys(v for terms in self._terms for v in terms.variables)
            frame: Any = design.rows().frame
            return frame[list(used)]
        found = _restore(design.chart.basis, rows.design, design.names)
        if design.chart.scale_basis is not None and rows.scale_design is not None:
            scale = _restore(design.chart.scale_basis, rows.scale_design, design.scale_names)
            self._scale_columns = [_column_for(found, *item) for item in scale.items()]
        return pd.DataFrame(found)

    def _typical(self, values: Array, at: str) -> float:
        weights = self._sample.full_weights()
        if np.ptp(values) == 0:
            return float(values[0])
        if at == "median":
            order = np.argsort(values)
            below = np.cumsum(weights[order])
            middle = [np.searchsorted(below, below[-1] / 2, s) for s in ("left", "right")]
            return float(values[order][middle].mean())
        return 0.0 if at == "zero" else float(np.average(values, weights=weights))

    def _is_dummy(self, name: str) -> bool:
        """Whether a variable enters as the numbers 0 and 1."""
        values = self._observed[name]
        is_factor = self._discrete.get(name, (None,))[0] is not None
        return not is_factor and values.dtype.kind in "fi" and set(values.unique()) == {0, 1}

    def _categorical(self) -> Iterator[tuple[Terms, str]]:
        for terms in self._terms:
            for code, factor in terms.factors.items():
                if factor["levels"] is not None:
                    yield terms, code

    def _discrete_variables(self) -> dict[str, tuple[str | None, Any, list[Any]]]:
        """For each variable that has levels: its factor, reference level and levels."""
        found: dict[str, tuple[str | None, Any, list[Any]]] = {}
        for terms, code in self._categorical():
            name = factors.read(code).alone
            if name is not None and name not in found:
                levels = terms.factors[code]["levels"]
                found[name] = code, terms.reference_level(code), levels
        self._discrete = found
        for name in self._observed.columns:
            if self._is_dummy(name):
                found[name] = None, 0.0, [0.0, 1.0]
        return found

    def _rows(self, frame: pd.DataFrame) -> Regressors:
        design, rows = self._design, self._sample.regressors
        if design.terms is not None:
            matrix = design.terms.build(frame)
            scale = design.scale_terms.build(frame) if design.scale_terms else None
        else:
            matrix = frame[design.names].to_numpy()
            scale = frame[self._scale_columns].to_numpy() if design.scale_names else None
        rows = replace(rows, design=design.chart.basis.whiten(matrix))
        if scale is not None and design.chart.scale_basis is not None:
            rows = replace(rows, scale_design=design.chart.scale_basis.whiten(scale))
        return rows.averaged(self._sample.full_weights()) if self._averaged else rows

    def _with(self, frame: pd.DataFrame, name: str, values: Any) -> Regressors:
        frame = frame.copy(deep=False)
        frame[name] = values
        return self._rows(frame)

    def variable_count(self) -> int:
        """How many variables vary."""
        return int((self._observed.nunique() > 1).sum())

    def numeric_variables(self) -> list[str]:
        """The variables that take many values."""
        return [
            name
            for name, values in self._observed.items()
            if name not in self._discrete and values.dtype.kind in "fi" and np.ptp(values) > 0
        ]

    def along(self, name: str, points: int) -> tuple[Array, Array, list[Regressors]]:
        """A variable's values, a grid over them, and the rows at each grid point."""
        messages.check_choice("x", name, self.numeric_variables())
        values = self._observed[name].to_numpy(dtype=float)
        grid = np.linspace(values.min(), values.max(), points)
        return values, grid, [self._with(self._frame, name, value) for value in grid]

    def comparisons(self, dummy: bool) -> Iterator[Comparison]:
        """One comparison per numeric variable, and per level but the reference.

        Without ``dummy``, 0/1 variables are differentiated like other numbers.
        """
        frame, pinned = self._frame, self._frame.copy(deep=False)
        # A category computed from a number stays put while the number moves.
        computed = {
            code: terms
            for terms, code in self._categorical()
            if factors.read(code).alone is None
        }
        for code, terms in computed.items():
            pinned[factors.pin_key(code)] = terms.categories(frame)[code]
        in_numbers = {
            name
            for terms in self._terms
            for code, factor in terms.factors.items()
            if factor["levels"] is None
            for name in factors.read(code).values
        }
        for name in frame.columns:
            if name in self._discrete and (dummy or not self._is_dummy(name)):
                yield from self._changes(frame, name, *self._discrete[name])
            elif name in in_numbers or not self._terms:
                yield from self._slope(pinned, name)
        for code, terms in computed.items():
            if not set(factors.read(code).values) & set(self._discrete):
                base, levels = (terms.reference_level(code), terms.factors[code]["levels"])
                yield from self._changes(pinned, factors.pin_key(code), code, base, levels)

    def _changes(
        self, frame: pd.DataFrame, name: str, code: str | None, base: Any, levels: list[Any]
    ) -> Iterator[Comparison]:
        before = self._with(frame, name, base)
        for level in levels:
            if level != base:
                label = name if code is None else f"{code}[T.{level}]"
                yield Comparison(label, before, self._with(frame, name, level))

    def _slope(self, frame: pd.DataFrame, name: str) -> Iterator[Comparison]:
        observed = self._observed[name]
        if observed.dtype.kind not in "fi":
            raise ValueError(
                f"The formula computes a number from the {observed.dtype} column "
                f"{name!r}, which has no derivative. Make that number a column and refit."
            )
        if observed.min() == observed.max():
            return
        values = frame[name].to_numpy(dtype=float)
        # A variable that keeps its sign may be under a logarithm, so it is moved by
        # no more than a share of itself.
        step = np.full(len(values), _STEP * observed.std())
        if observed.min() > 0 or observed.max() < 0:
            step = np.where(values == 0, step, np.minimum(step, _STEP * np.abs(values)))
        lower, upper = values - step, values + step
        if any(t.ends_at_the_data(name) for t in self._terms):
            lower, upper = np.maximum(lower, observed.min()), np.minimum(upper, observed.max())
        change, level = upper - lower, values
        if self._averaged:
            weights = self._sample.full_weights()
            change, level = (np.average(v, weights=weights)[None] for v in (change, level))
        before, after = (self._with(frame, name, moved) for moved in (lower, upper))
        if not np.isfinite(before.design + after.design).all():
            raise ValueError(
                f"The formula has no derivative in {name!r} at some rows, as a square root "
                "has none at zero. Use at='mean', or set the variable in atexog."
            )
        yield Comparison(name, before, after, change, level)


def _restore(basis: Basis, whitened: Array, names: list[str]) -> dict[str, Array]:
    """The original regressors, with whole numbers exact again."""
    found = {}
    for name, column in zip(names, basis.to_whitened().T @ whitened):
        whole = column.round()
        tolerance = 1e-9 * np.abs(column).max()
        if np.ptp(column) < tolerance / 1e4:
            column = np.full_like(column, column.mean())
        exact = np.abs(column - whole).max() < min(tolerance, 1e-6)
        found[name] = whole + 0.0 if exact else column
    return found


def _column_for(found: dict[str, Array], name: str, values: Array) -> str:
    """The regressor equal to a scale regressor, which is added if there is none."""
    for other, column in found.items():
        if np.abs(column - values).max() <= 1e-7 * (np.ptp(values) or 1):
            return other
    name = f"log_sigma:{name}" if name in found else name
    found[name] = values
    return name
