"""The sample with some of its variables set, for margins, effects and plots."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array, Values
from truncmodels.data.formula import factors
from truncmodels.data.formula.changes import Change
from truncmodels.data.formula.slopes import one_sided_slopes
from truncmodels.data.formula.terms import Terms, read_by
from truncmodels.data.options import FIRST_STAGE
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.sample import Regressors, Sample, group_means
from truncmodels.likelihood.shift import Shift

# Whether a factor is a step is judged at rows with this many of its values.
_PROBES = 64


class Scenario:
    """The sample with its variables set as ``at`` and ``atexog`` say.

    With a formula the variables are the data's columns, so that an effect runs
    through every term that a variable is in. With arrays they are the regressors.
    A mean, a median or zero stands for all the rows of each of the ``groups``.

    Attributes
    ----------
    terms : dict
        Those of each equation whose regressors can be set.
    observed, unaveraged, frame : DataFrame
        The variables as they were fitted; with those of ``atexog`` set; and as ``at`` says too.
    discrete : dict
        For each variable that has levels: its factor, reference level and levels.
    steps : dict
        The terms of each computed factor that is flat but for its jumps, by its code.
    """

    def __init__(
        self,
        spec: ModelSpec,
        sample: Sample,
        at: str,
        atexog: Mapping[Any, Any],
        option: str = "atexog",
        groups: Array | None = None,
    ) -> None:
        self._spec = spec
        self._sample = sample
        self._averaged = at not in ("overall", "all")
        self._as_observed = not (self._averaged or atexog)
        self._groups = np.zeros(len(sample), dtype=int) if groups is None else groups
        # A prediction uses neither an equation that some rows are absent from, nor instruments.
        absent = sample.regressors.absent
        self._equations = {
            name: equation
            for name, equation in spec.equations.items()
            if name != FIRST_STAGE and not np.any(absent.get(name))
        }
        self.terms, self.observed = self._variables()
        self.discrete = self._discrete_variables()
        for name in atexog:
            messages.check_choice(option, name, list(self.observed.columns))
        self.steps = {
            code: terms
            for terms in self.terms.values()
            for code in terms.factors
            if factors.read(code).alone is None and self._is_step(terms, code)
        }
        # Each step is computed from the rows' own values, and is then a variable too.
        self.unaveraged = self.observed.assign(**atexog)
        self.frame = frame = self._pinned(self.unaveraged, self.unaveraged)
        for name in frame.columns if self._averaged else ():
            values = frame[name]
            keeps_shares = name in self.discrete and (at == "mean" or not self.is_dummy(name))
            keeps_shares |= name not in self.observed and at == "mean"
            if name not in atexog and values.dtype.kind in "fi" and not keeps_shares:
                frame[name] = self._typical(values.to_numpy(dtype=float), at)

    def _is_step(self, terms: Terms, code: str) -> bool:
        """Whether a computed factor is flat but for its jumps, as ``age // 10`` is."""
        if terms.obstacle or terms.factors[code]["levels"] is not None:
            return not terms.obstacle
        frame = read_by(code, self.observed)
        rows = np.unique(terms.values(code, frame).sum(axis=1), return_index=True)[1]
        probes = frame.iloc[rows[:: 1 + len(rows) // _PROBES]]
        for name, values in frame.items():
            if name in self.discrete or values.dtype.kind not in "fi" or np.ptp(values) == 0:
                continue
            sides = self.slopes(terms, code, name, probes)
            # A side that was not read is NaN, and leaves it to the other.
            if ((sides != 0) & ~np.isinf(sides)).all(axis=0).any():
                return False
        return True

    def slopes(self, terms: Terms, code: str, name: str, frame: pd.DataFrame) -> Array:
        """A factor's ``one_sided_slopes`` in a variable, at some rows."""
        frame = read_by(code, frame)

        def factor(rows: Array, values: Array) -> Array:
            return terms.values(code, frame.iloc[rows].assign(**{name: values})).T

        x, observed = (f[name].to_numpy(dtype=float) for f in (frame, self.observed))
        return one_sided_slopes(factor, x, observed)

    def _pinned(self, frame: pd.DataFrame, source: pd.DataFrame, using: Any = None) -> Any:
        """A frame with the steps, or those ``using`` a variable, computed from ``source``."""
        frame = frame.copy(deep=False)
        for code, terms in self.steps.items():
            if using is None or using in factors.read(code).values:
                values = terms.values(code, source)
                if values.shape[1] > 1:
                    raise ValueError(
                        f"{code!r} has no derivative. Write it as one categorical term, "
                        "with C(), or as a term for each column."
                    )
                frame[factors.pin_key(code)] = pd.Series(
                    values[:, 0], frame.index, values.dtype
                )
        return frame

    def _variables(self) -> tuple[dict[str, Terms], pd.DataFrame]:
        """Each equation's terms, and what they read. A matrix beside a formula has none."""
        spec = self._spec
        if spec.terms is not None:
            terms = {n: e.terms for n, e in self._equations.items() if e.terms is not None}
            frame: Any = spec.rows().frame
            used = dict.fromkeys(v for t in terms.values() for v in t.variables)
            return terms, frame[list(used)]
        terms, variables = {}, dict[str, Array]()
        for name, equation in self._equations.items():
            columns, names = list(zip(equation.names, spec.exog(name).T)), equation.names
            if variables:
                names = [_column_for(variables, spec.prefix(name), *c) for c in columns]
            else:
                variables = dict(columns)
            terms[name] = Terms.of_columns(names)
        return terms, pd.DataFrame(variables)

    def _typical(self, values: Array, at: str) -> Values:
        """For each row, the value that stands for its group."""
        weights, groups = self._sample.full_weights(), self._groups
        if np.ptp(values) == 0:
            return float(values[0])
        if at == "median":
            order = np.lexsort((values, groups))
            below = np.cumsum(weights[order])
            ends = below[np.cumsum(np.bincount(groups)) - 1]
            half = (ends + np.append(0, ends[:-1])) / 2
            middle = [np.searchsorted(below, half, side) for side in ("left", "right")]
            return values[order[middle]].mean(axis=0)[groups]
        return 0.0 if at == "zero" else group_means(values, weights, groups)[groups]

    def is_dummy(self, name: str) -> bool:
        """Whether a variable enters as the numbers 0 and 1."""
        values = self.observed[name]
        is_factor = self.discrete.get(name, (None,))[0] is not None
        if is_factor or values.dtype.kind not in "fi":
            return False
        zero, one = values.to_numpy() == 0, values.to_numpy() == 1
        return bool((zero | one).all() and zero.any() and one.any())

    def _categorical(self) -> Iterator[tuple[Terms, str]]:
        for terms in self.terms.values():
            for code, factor in terms.factors.items():
                if factor["levels"] is not None:
                    yield terms, code

    def _discrete_variables(self) -> dict[str, tuple[str | None, Any, list[Any]]]:
        discrete: dict[str, tuple[str | None, Any, list[Any]]] = {}
        for terms, code in self._categorical():
            name = factors.read(code).alone
            if name is not None and name not in discrete:
                levels = terms.factors[code]["levels"]
                discrete[name] = code, terms.reference_level(code), levels
        self.discrete = discrete
        for name in self.observed.columns:
            if self.is_dummy(name):
                discrete[name] = None, 0.0, [0.0, 1.0]
        return discrete

    def _rows(self, frame: pd.DataFrame) -> Regressors:
        rows = self._sample.regressors.with_designs(
            {n: self._equations[n].basis.whiten(t.build(frame)) for n, t in self.terms.items()}
        )
        return (
            rows.averaged(self._sample.full_weights(), self._groups) if self._averaged else rows
        )

    def rows(self) -> Regressors:
        """The rows as they are set."""
        return self._sample.regressors if self._as_observed else self._rows(self.frame)

    def per_row(self, values: Array) -> Array:
        """Values along the last axis, averaged as the ``rows`` are."""
        if not self._averaged:
            return values
        if not values.size:
            return np.empty((0, self._groups.max() + 1))
        return group_means(values, self._sample.full_weights(), self._groups)

    def shift(self, equation: str, change: Change) -> Shift:
        """What a change in some of an equation's columns does to the ``rows``."""
        columns, amounts = change
        return Shift(self._equations[equation].basis.axes(columns), self.per_row(amounts))

    def with_value(self, name: str, values: Any) -> Regressors:
        """The rows with one variable set, and the steps computed from it following."""
        frame, source = (f.assign(**{name: values}) for f in (self.frame, self.unaveraged))
        return self._rows(self._pinned(frame, source, name))

    def only_variable(self) -> str | None:
        """The name of the one variable that varies, if there is just one."""
        varying = self.observed.columns[self.observed.nunique() > 1]
        usable = len(varying) == 1 and varying[0] in (
            *self.numeric_variables(),
            *self.discrete,
        )
        return varying[0] if usable else None

    def numeric_variables(self) -> list[str]:
        """The variables that take many values."""
        return [
            name
            for name, values in self.observed.items()
            if name not in self.discrete and values.dtype.kind in "fi" and np.ptp(values) > 0
        ]

    def positions(self, name: str) -> tuple[Array, list[Any]]:
        """A variable's values, or each row's position among its levels; and those levels."""
        messages.check_choice("x", name, [*self.numeric_variables(), *self.discrete])
        if name not in self.discrete:
            return self.observed[name].to_numpy(dtype=float), []
        levels = self.discrete[name][2]
        return pd.Index(levels).get_indexer(self.observed[name]), levels


def _column_for(variables: dict[str, Array], start: str, name: str, values: Array) -> str:
    """The regressor equal to one of another equation, which is added if there is none."""
    for other, column in variables.items():
        if np.abs(column - values).max() <= 1e-7 * (np.ptp(values) or 1):
            return other
    name = start + name if name in variables else name
    variables[name] = values
    return name
