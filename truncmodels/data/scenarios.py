"""The pairs of altered samples whose predictions a marginal effect compares."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array, Values
from truncmodels.data.formula import factors
from truncmodels.data.formula.terms import Terms
from truncmodels.data.options import FIRST_STAGE
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.sample import Regressors, Sample, group_means

# Half the width of a central difference, in the variable's standard deviations.
_STEP = 1e-4
# Where in that width a term is read to tell a slope from a jump.
_PROBES = (0.0, 0.25, 0.75, 1.0)


class Scenario:
    """The sample with its variables set as ``at`` and ``atexog`` say.

    With a formula the variables are the data's columns, so that an effect runs
    through every term that a variable is in. With arrays they are the regressors.
    A mean, a median or zero stands for all the rows of each of the ``groups``.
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
        self._groups = np.zeros(len(sample), dtype=int) if groups is None else groups
        # A prediction uses neither an equation that some rows are absent from, nor instruments.
        absent = sample.regressors.absent
        self._equations = {
            name: equation
            for name, equation in spec.equations.items()
            if name != FIRST_STAGE and not np.any(absent.get(name))
        }
        self._terms = [e.terms for e in self._equations.values() if e.terms is not None]
        self._observed = self._variables()
        self._discrete = self._discrete_variables()
        for name in atexog:
            messages.check_choice(option, name, list(self._observed.columns))
        self._steps = {
            code: terms
            for terms in self._terms
            for code in terms.factors
            if factors.read(code).alone is None and self._is_step(terms, code)
        }
        # Each step is computed from the rows' own values, and is then a variable too.
        self._unaveraged = self._observed.assign(**atexog)
        self._frame = frame = self._pinned(self._unaveraged, self._unaveraged)
        for name in frame.columns if self._averaged else ():
            values = frame[name]
            keeps_shares = name in self._discrete and (at == "mean" or not self._is_dummy(name))
            keeps_shares |= name not in self._observed and at == "mean"
            if name not in atexog and values.dtype.kind in "fi" and not keeps_shares:
                frame[name] = self._typical(values.to_numpy(dtype=float), at)

    def _is_step(self, terms: Terms, code: str) -> bool:
        """Whether a computed factor is flat but for its jumps, as ``age // 10`` is."""
        if terms.obstacle or terms.factors[code]["levels"] is not None:
            return not terms.obstacle
        frame = self._observed[[n for n in factors.read(code).values if n in self._observed]]
        for name, values in frame.items():
            if name in self._discrete or values.dtype.kind not in "fi" or np.ptp(values) == 0:
                continue
            lower, upper = self._neighbourhood(name, values.to_numpy(dtype=float))
            at = [
                terms.values(code, frame.assign(**{name: lower + share * (upper - lower)}))
                for share in _PROBES
            ]
            if ((at[0] != at[1]) & (at[2] != at[3])).any():
                return False
        return True

    def _pinned(self, frame: pd.DataFrame, source: pd.DataFrame, using: Any = None) -> Any:
        """A frame with the steps, or those ``using`` a variable, computed from ``source``."""
        frame = frame.copy(deep=False)
        for code, terms in self._steps.items():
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

    def _neighbourhood(self, name: str, values: Array) -> tuple[Array, Array]:
        """The points just below and above each value, between which a slope is taken."""
        observed = self._observed[name]
        # A variable that keeps its sign may be under a logarithm, so it is moved by
        # no more than a share of itself.
        step = np.full(len(values), _STEP * observed.std())
        if observed.min() > 0 or observed.max() < 0:
            step = np.where(values == 0, step, np.minimum(step, _STEP * np.abs(values)))
        lower, upper = values - step, values + step
        if any(t.ends_at_the_data(name) for t in self._terms):
            # A B-spline may end at the last row, or at a value beyond it that was asked for.
            lower = np.maximum(lower, np.minimum(values, observed.min()))
            upper = np.minimum(upper, np.maximum(values, observed.max()))
        return lower, upper

    def _variables(self) -> pd.DataFrame:
        spec = self._spec
        if spec.terms is not None:
            used = dict.fromkeys(v for terms in self._terms for v in terms.variables)
            frame: Any = spec.rows().frame
            return frame[list(used)]
        variables: dict[str, Array] = {}
        self._columns = {}
        for name, equation in self._equations.items():
            columns = list(zip(equation.names, spec.exog(name).T))
            if not variables:
                variables = dict(columns)
                self._columns[name] = equation.names
            else:
                self._columns[name] = [
                    _column_for(variables, spec.prefix(name), *c) for c in columns
                ]
        return pd.DataFrame(variables)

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
        discrete: dict[str, tuple[str | None, Any, list[Any]]] = {}
        for terms, code in self._categorical():
            name = factors.read(code).alone
            if name is not None and name not in discrete:
                levels = terms.factors[code]["levels"]
                discrete[name] = code, terms.reference_level(code), levels
        self._discrete = discrete
        for name in self._observed.columns:
            if self._is_dummy(name):
                discrete[name] = None, 0.0, [0.0, 1.0]
        return discrete

    def _designs(self, frame: pd.DataFrame) -> dict[str, Any]:
        """The whitened regressors. A matrix given beside a formula stays as it is."""
        designs = {}
        for name, equation in self._equations.items():
            if equation.terms is not None:
                designs[name] = equation.basis.whiten(equation.terms.build(frame))
            elif not self._terms:
                designs[name] = equation.basis.whiten(frame[self._columns[name]].to_numpy())
        return designs

    def _rows(self, frame: pd.DataFrame) -> Regressors:
        rows = self._sample.regressors.with_designs(self._designs(frame))
        return (
            rows.averaged(self._sample.full_weights(), self._groups) if self._averaged else rows
        )

    def rows(self) -> Regressors:
        """The rows as they are set."""
        return self._rows(self._frame)

    def _moved(self, name: str, values: Any) -> pd.DataFrame:
        """The rows with one variable moved, and every step held where it was."""
        frame = self._frame.copy(deep=False)
        frame[name] = values
        return frame

    def with_value(self, name: str, values: Any) -> Regressors:
        """The rows with one variable set, and the steps computed from it following."""
        source = self._unaveraged.copy(deep=False)
        source[name] = values
        return self._rows(self._pinned(self._moved(name, values), source, name))

    def only_variable(self) -> str | None:
        """The name of the one variable that varies, if there is just one."""
        varying = self._observed.columns[self._observed.nunique() > 1]
        usable = len(varying) == 1 and varying[0] in (
            *self.numeric_variables(),
            *self._discrete,
        )
        return varying[0] if usable else None

    def numeric_variables(self) -> list[str]:
        """The variables that take many values."""
        return [
            name
            for name, values in self._observed.items()
            if name not in self._discrete and values.dtype.kind in "fi" and np.ptp(values) > 0
        ]

    def positions(self, name: str) -> tuple[Array, list[Any]]:
        """A variable's values, or each row's position among its levels; and those levels."""
        messages.check_choice("x", name, [*self.numeric_variables(), *self._discrete])
        if name not in self._discrete:
            return self._observed[name].to_numpy(dtype=float), []
        levels = self._discrete[name][2]
        return pd.Index(levels).get_indexer(self._observed[name]), levels

    def comparisons(self, dummy: bool, count: bool, variables: Any) -> Iterator[Comparison]:
        """One comparison per numeric variable, and per level but the reference.

        Without ``dummy``, 0/1 variables are differentiated like other numbers. With ``count``,
        counts move by one. ``variables`` names those that are wanted, if not all are.
        """
        self._designs(self._frame[:1])  # Raises for a term that reads other rows.
        smooth = {
            name
            for terms in self._terms
            for code, factor in terms.factors.items()
            if factor["levels"] is None and code not in self._steps
            for name in factors.read(code).values
        }
        changed = {
            n for n in self._discrete if dummy or not self._is_dummy(n) or n not in smooth
        }
        if not self._terms:
            changed = set(self._discrete) if dummy else set()
        # A step in discrete variables alone is part of their changes.
        names = [*self._observed.columns] + [
            code
            for code in self._steps
            if not set(factors.read(code).values) & set(self._observed.columns) <= changed
        ]
        for name in names if variables is None else self._chosen(variables, names):
            if name in self._steps:
                yield from self._jumps(name)
            elif name in changed:
                yield from self._changes(name, *self._discrete[name])
            elif name in smooth or not self._terms:
                yield from self._slope(name, count)

    def _chosen(self, variables: Any, names: list[str]) -> list[str]:
        """Those of the variables and steps that are asked for. A variable brings its steps."""
        asked = [variables] if isinstance(variables, str) else variables
        if not isinstance(asked, Collection) or not len(asked):
            raise ValueError("variables must be a name, or a list of at least one.")
        as_factor = {code: name for name, (code, *_) in self._discrete.items() if code}
        chosen = []
        for name in asked:
            if isinstance(name, str):
                name = factors.as_named(name, [*names, *as_factor])
                name = as_factor.get(name, name)
            messages.check_choice("variables", name, names)
            steps = (code for code in names if code in self._steps)
            chosen += [name, *(code for code in steps if name in factors.read(code).values)]
        return list(dict.fromkeys(chosen))

    def _jumps(self, code: str) -> Iterator[Comparison]:
        """Those of a step, as if it were a column of the data."""
        terms, key = self._steps[code], factors.pin_key(code)
        levels = terms.factors[code]["levels"]
        if levels is not None:
            yield from self._changes(key, code, terms.reference_level(code), levels)
            return
        values = np.unique(terms.values(code, self._observed))
        if len(values) == 2:
            yield Comparison(code, *(self.with_value(key, value) for value in values))
        elif len(values) > 2:
            level = self._frame[key].to_numpy(dtype=float)
            step = _STEP * np.diff(values).min()
            yield self._difference(code, key, level - step, level + step)

    def _changes(
        self, name: str, code: str | None, base: Any, levels: list[Any]
    ) -> Iterator[Comparison]:
        before = self.with_value(name, base)
        for level in levels:
            if level != base:
                label = name if code is None else f"{code}[T.{level}]"
                yield Comparison(label, before, self.with_value(name, level))

    def _slope(self, name: str, count: bool) -> Iterator[Comparison]:
        observed = self._observed[name]
        if observed.dtype.kind not in "fi":
            raise ValueError(
                f"The formula computes a number from the {observed.dtype} column "
                f"{name!r}, which has no derivative. Make that number a column and refit."
            )
        if observed.min() == observed.max():
            return
        if (
            count
            and observed.min() >= 0
            and (observed % 1 == 0).all()
            and not self._is_dummy(name)
        ):
            yield self._by_one(name)
            return
        lower, upper = self._neighbourhood(name, self._frame[name].to_numpy(dtype=float))
        for terms in self._terms:
            for code in terms.factors:
                reading = factors.read(code)
                if name in reading.values and not (reading.alone or code in self._steps):
                    self._check_differentiable(terms, code, name, lower, upper)
        yield self._difference(name, name, lower, upper)

    def _by_one(self, name: str) -> Comparison:
        """From one less to one more, as in statsmodels."""
        level = self._frame[name].to_numpy(dtype=float)
        try:
            with np.errstate(invalid="ignore"):
                pair = self._difference(name, name, level - 1, level + 1)
            designs = (*pair.before.designs.values(), *pair.after.designs.values())
            if all(np.isfinite(design).all() for design in designs):
                return pair
        except ValueError:  # A spline ends at the data.
            pass
        raise ValueError(
            f"count=True needs the formula at one less and one more than each {name!r}, and it "
            f"has no value there, as a log has none at zero. Leave {name!r} out of variables, "
            "or leave out count."
        )

    def _check_differentiable(
        self, terms: Terms, code: str, name: str, lower: Array, upper: Array
    ) -> None:
        at = np.array(
            [
                terms.values(code, self._moved(name, lower + p * (upper - lower)))
                for p in _PROBES
            ]
        )
        if not np.isfinite(at).all():
            raise ValueError(
                f"The formula has no derivative in {name!r} at some rows, as a square root "
                "has none at zero. Use at='mean', or set the variable in atexog."
            )
        # Each quarter of a smooth term's change is about the same; a jump falls in one.
        parts = np.abs(np.diff(at, axis=0)) / np.diff(_PROBES)[:, None, None]
        steepest, next_steepest = np.sort(parts, axis=0)[:0:-1]
        # A kink is no jump: its change is tiny beside the term's range.
        slight = 100 * _STEP * np.ptp(terms.values(code, self._observed), axis=0)
        if (steepest > 10 * next_steepest + slight).any():
            raise ValueError(
                f"{code!r} jumps at some rows' values of {name!r}, so it has no derivative "
                f"there. Write the jump as a term of its own, as in {name}:I({name} >= 12)."
            )

    def _difference(self, label: str, name: str, lower: Array, upper: Array) -> Comparison:
        change = upper - lower
        level = self._frame[name].to_numpy(dtype=float)
        if self._averaged:
            weights = self._sample.full_weights()
            change, level = (group_means(v, weights, self._groups) for v in (change, level))
        before, after = (self._rows(self._moved(name, moved)) for moved in (lower, upper))
        return Comparison(label, before, after, change, level)


def _column_for(variables: dict[str, Array], start: str, name: str, values: Array) -> str:
    """The regressor equal to one of another equation, which is added if there is none."""
    for other, column in variables.items():
        if np.abs(column - values).max() <= 1e-7 * (np.ptp(values) or 1):
            return other
    name = start + name if name in variables else name
    variables[name] = values
    return name


@dataclass(frozen=True)
class Comparison:
    """The rows before and after one variable moves.

    For a derivative, ``change`` is how far it moved and ``level`` its value.
    """

    name: str
    before: Regressors
    after: Regressors
    change: Values = 1.0
    level: Values = 1.0
