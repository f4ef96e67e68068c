"""The sample with some variables set, and the changes in it that marginal effects compare."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array, Values
from truncmodels.data.formula import factors
from truncmodels.data.formula.changes import Change, FactorValues, Products
from truncmodels.data.formula.slopes import one_sided_slopes
from truncmodels.data.formula.terms import Terms
from truncmodels.data.options import FIRST_STAGE
from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.sample import Regressors, Sample, group_means
from truncmodels.likelihood.shift import Shift, Shifts
from truncmodels.postestimation.effects import Comparison

# Half the width of a central difference along a tangent, in whitened regressors.
_STEP = 1e-4
# Whether a factor is a step is judged at rows with this many of its values.
_PROBES = 64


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
        self._as_observed = not (self._averaged or atexog)
        self._groups = np.zeros(len(sample), dtype=int) if groups is None else groups
        # A prediction uses neither an equation that some rows are absent from, nor instruments.
        absent = sample.regressors.absent
        self._equations = {
            name: equation
            for name, equation in spec.equations.items()
            if name != FIRST_STAGE and not np.any(absent.get(name))
        }
        self._terms, self._observed = self._variables()
        self._discrete = self._discrete_variables()
        for name in atexog:
            messages.check_choice(option, name, list(self._observed.columns))
        self._steps = {
            code: terms
            for terms in self._terms.values()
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
        frame = _read_by(code, self._observed)
        rows = np.unique(terms.values(code, frame).sum(axis=1), return_index=True)[1]
        probes = frame.iloc[rows[:: 1 + len(rows) // _PROBES]]
        for name, values in frame.items():
            if name in self._discrete or values.dtype.kind not in "fi" or np.ptp(values) == 0:
                continue
            sides = self._slopes(terms, code, name, probes)
            # A side that was not read is NaN, and leaves it to the other.
            if ((sides != 0) & ~np.isinf(sides)).all(axis=0).any():
                return False
        return True

    def _slopes(self, terms: Terms, code: str, name: str, frame: pd.DataFrame) -> Array:
        """A factor's ``one_sided_slopes`` in a variable, at some rows."""
        frame = _read_by(code, frame)

        def factor(rows: Array, values: Array) -> Array:
            return terms.values(code, frame.iloc[rows].assign(**{name: values})).T

        x, observed = (f[name].to_numpy(dtype=float) for f in (frame, self._observed))
        return one_sided_slopes(factor, x, observed)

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

    def _variables(self) -> tuple[dict[str, Terms], pd.DataFrame]:
        """Each equation's terms, and what they read. A matrix beside a formula has none."""
        spec = self._spec
        if spec.terms is not None:
            terms = {n: e.terms for n, e in self._equations.items() if e.terms is not None}
            frame: Any = spec.rows().frame
            return terms, frame[
                list(dict.fromkeys(v for t in terms.values() for v in t.variables))
            ]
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

    def _is_dummy(self, name: str) -> bool:
        """Whether a variable enters as the numbers 0 and 1."""
        values = self._observed[name]
        is_factor = self._discrete.get(name, (None,))[0] is not None
        if is_factor or values.dtype.kind not in "fi":
            return False
        zero, one = values.to_numpy() == 0, values.to_numpy() == 1
        return bool((zero | one).all() and zero.any() and one.any())

    def _categorical(self) -> Iterator[tuple[Terms, str]]:
        for terms in self._terms.values():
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

    def _rows(self, frame: pd.DataFrame) -> Regressors:
        rows = self._sample.regressors.with_designs(
            {n: self._equations[n].basis.whiten(t.build(frame)) for n, t in self._terms.items()}
        )
        return (
            rows.averaged(self._sample.full_weights(), self._groups) if self._averaged else rows
        )

    def rows(self) -> Regressors:
        """The rows as they are set."""
        return self._sample.regressors if self._as_observed else self._rows(self._frame)

    def with_value(self, name: str, values: Any) -> Regressors:
        """The rows with one variable set, and the steps computed from it following."""
        frame, source = (f.assign(**{name: values}) for f in (self._frame, self._unaveraged))
        return self._rows(self._pinned(frame, source, name))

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

    def comparisons(
        self, dummy: bool, count: bool, proportional: bool, variables: Any
    ) -> Iterator[Comparison]:
        """One effect per numeric variable, and per level but the reference.

        Without ``dummy``, 0/1 variables are differentiated like other numbers. With ``count``,
        counts move by one. ``proportional`` multiplies each derivative by its variable.
        ``variables`` names those that are wanted, if not all are.
        """
        for terms in self._terms.values():
            terms.check_applicable()
        smooth = {
            name
            for terms in self._terms.values()
            for code, factor in terms.factors.items()
            if factor["levels"] is None and code not in self._steps
            for name in factors.read(code).values
        }
        changed = {
            n for n in self._discrete if dummy or not self._is_dummy(n) or n not in smooth
        }
        # A step in discrete variables alone is part of their changes.
        names = [*self._observed.columns] + [
            code
            for code in self._steps
            if not set(factors.read(code).values) & set(self._observed.columns) <= changed
        ]
        for name in names if variables is None else self._chosen(variables, names):
            if name in self._steps:
                yield from self._jumps(name, proportional)
            elif name in changed:
                yield from self._levels(name, *self._discrete[name])
            elif name in smooth:
                yield from self._slope(name, count, proportional)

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

    def _jumps(self, code: str, proportional: bool) -> Iterator[Comparison]:
        """Those of a step, as if it were a column of the data."""
        terms, key = self._steps[code], factors.pin_key(code)
        levels = terms.factors[code]["levels"]
        if levels is not None:
            yield from self._levels(key, code, terms.reference_level(code), levels)
            return
        values = np.unique(terms.values(code, self._observed))
        if len(values) == 2:
            yield self._changes(key, values[0], {code: values[1]})
        elif len(values) > 2:
            yield self._derivative(code, key, proportional)

    def _levels(
        self, name: str, code: str | None, base: Any, levels: list[Any]
    ) -> Iterator[Comparison]:
        ends = {name if code is None else f"{code}[T.{v}]": v for v in levels if v != base}
        if ends:
            yield self._changes(name, base, ends)

    def _slope(self, name: str, count: bool, proportional: bool) -> Iterator[Comparison]:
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
        else:
            yield self._derivative(name, name, proportional)

    def _by_one(self, name: str) -> Comparison:
        """From one less to one more, as in statsmodels."""
        level = self._frame[name].to_numpy(dtype=float)
        try:
            with np.errstate(invalid="ignore"):
                pair = self._changes(name, level - 1, {name: level + 1}, steps_follow=False)
            if all(np.isfinite(shift.amounts).all() for shift in pair.steps[name].values()):
                return pair._replace(multiple=0.5)
        except ValueError:  # A spline ends at the data.
            pass
        raise ValueError(
            f"count=True needs the formula at one less and one more than each {name!r}, and it "
            f"has no value there, as a log has none at zero. Leave {name!r} out of variables, "
            "or leave out count."
        )

    @cached_property
    def _products(self) -> dict[str, Products]:
        return {name: Products(terms, self._frame) for name, terms in self._terms.items()}

    def _readers(self, products: Products, name: str, steps: bool) -> list[str]:
        """The factors that move with a variable. Steps do only if they are to follow."""
        return [
            code
            for code in products.readers[name]
            if steps or code not in self._steps or name == factors.pin_key(code)
        ]

    def _shift(self, equation: str, change: Change) -> Shift:
        columns, amounts = change
        if self._averaged:
            means = [group_means(a, self._sample.full_weights(), self._groups) for a in amounts]
            amounts = np.reshape(means, (len(columns), self._groups.max() + 1))
        return Shift(self._equations[equation].basis.axes(columns), amounts)

    def _changes(
        self, name: str, base: Any, ends: Mapping[str, Any], steps_follow: bool = True
    ) -> Comparison:
        """From one value of a variable to each of some others."""
        start: dict[str, Shift] = {}
        steps: dict[str, dict[str, Shift]] = {label: {} for label in ends}
        for equation, products in self._products.items():
            if not (codes := self._readers(products, name, steps_follow)):
                continue
            before = self._factors(products, codes, name, base)
            now = {code: products.factor(code) for code in codes}
            start[equation] = self._shift(equation, products.change(now, before))
            for label, value in ends.items():
                after = self._factors(products, codes, name, value)
                steps[label][equation] = self._shift(equation, products.change(before, after))
        return Comparison(start, steps)

    def _factors(
        self, products: Products, codes: list[str], name: str, value: Any
    ) -> FactorValues:
        """Some factors with a variable set. One that reads no other needs only one row."""
        values = {}
        for code in codes:
            source = self._unaveraged if code in self._steps else self._frame
            others = [n for n in factors.read(code).values if n in source and n != name]
            if np.ndim(value) or (others and name != factors.pin_key(code)):
                values[code] = products.factor(code, source[others].assign(**{name: value}))
            else:
                values[code] = products.factor(code, pd.DataFrame({name: [value] * 2}))[..., :1]
        return values

    def _derivative(self, label: str, name: str, proportional: bool) -> Comparison:
        """A short way to each side along the tangent of the regressors, by the chain rule."""
        level = self._frame[name].to_numpy(dtype=float)
        # Where a variable is zero, a proportional change in it is none.
        needed = (level != 0) | (not proportional)
        tangents: Shifts = {
            equation: self._shift(
                equation,
                products.slope(
                    {c: self._factor_slope(products, c, name, needed) for c in codes}
                ),
            )
            for equation, products in self._products.items()
            if (codes := self._readers(products, name, steps=False))
        }
        if self._averaged:
            level = group_means(level, self._sample.full_weights(), self._groups)
        speed = np.sqrt(sum(tangent.squared_lengths() for tangent in tangents.values()))
        half = _STEP / np.where(speed > 0, speed, 1)
        return Comparison(
            {equation: tangent.times(-half) for equation, tangent in tangents.items()},
            {
                label: {
                    equation: tangent.times(2 * half) for equation, tangent in tangents.items()
                }
            },
            (level if proportional else 1) / (2 * half),
        )

    def _factor_slope(self, products: Products, code: str, name: str, needed: Array) -> Array:
        """At a kink it is the mean of the slopes on the two sides."""
        if factors.read(code).alone or code in self._steps:
            return np.ones((1, 1))
        sides = self._slopes(products.terms, code, name, self._frame)
        sides[np.isinf(sides) & ~needed] = 0
        if (broken := np.isinf(sides).any(axis=(0, 1))).any():
            value = self._frame[name].to_numpy()[broken][0]
            raise ValueError(
                f"{code!r} has no derivative in {name!r} at {value:g}, where it jumps or is "
                "infinitely steep, as a square root is at zero. Use at='mean', or set the "
                f"variable in atexog. Write a jump as a term of its own, as in "
                f"{name}:I({name} >= {value:g})."
            )
        return np.nanmean(sides, axis=0)


def _read_by(code: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a factor reads."""
    return frame[[name for name in factors.read(code).values if name in frame]]


def _column_for(variables: dict[str, Array], start: str, name: str, values: Array) -> str:
    """The regressor equal to one of another equation, which is added if there is none."""
    for other, column in variables.items():
        if np.abs(column - values).max() <= 1e-7 * (np.ptp(values) or 1):
            return other
    name = start + name if name in variables else name
    variables[name] = values
    return name
