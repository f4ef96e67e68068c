"""The changes in a scenario's regressors that marginal effects compare."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data.formula import factors
from truncmodels.data.formula.changes import FactorValues, Products
from truncmodels.likelihood.shift import Shift
from truncmodels.postestimation.effects import Comparison
from truncmodels.results.scenarios import Scenario

# Half the width of a central difference along a tangent, in whitened regressors.
_STEP = 1e-4


class Comparisons:
    """One effect per numeric variable, and per level but the reference.

    Without ``dummy``, 0/1 variables are differentiated like other numbers. With ``count``,
    counts move by one. ``proportional`` multiplies each derivative by its variable.
    """

    def __init__(
        self, scenario: Scenario, dummy: bool, count: bool, proportional: bool
    ) -> None:
        for terms in scenario.terms.values():
            terms.check_applicable()
        self._scenario, self._steps = scenario, scenario.steps
        self._dummy, self._count, self._proportional = dummy, count, proportional
        self._products = {n: Products(t, scenario.frame) for n, t in scenario.terms.items()}

    def of(self, variables: Any) -> Iterator[Comparison]:
        """Those of some variables, or of all for None."""
        scenario = self._scenario
        smooth = {
            name
            for terms in scenario.terms.values()
            for code, factor in terms.factors.items()
            if factor["levels"] is None and code not in self._steps
            for name in factors.read(code).values
        }
        changed = {
            n
            for n in scenario.discrete
            if self._dummy or not scenario.is_dummy(n) or n not in smooth
        }
        # A step in discrete variables alone is part of their changes.
        names = [*scenario.observed.columns] + [
            code
            for code in self._steps
            if not set(factors.read(code).values) & set(scenario.observed.columns) <= changed
        ]
        for name in names if variables is None else self._chosen(variables, names):
            if name in self._steps:
                yield from self._jumps(name)
            elif name in changed:
                yield from self._levels(name, *scenario.discrete[name])
            elif name in smooth:
                yield from self._slope(name)

    def _chosen(self, variables: Any, names: list[str]) -> list[str]:
        """Those of the variables and steps that are asked for. A variable brings its steps."""
        asked = [variables] if isinstance(variables, str) else variables
        if not isinstance(asked, Collection) or not len(asked):
            raise ValueError("variables must be a name, or a list of at least one.")
        as_factor = {code: name for name, (code, *_) in self._scenario.discrete.items() if code}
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
            yield from self._levels(key, code, terms.reference_level(code), levels)
            return
        values = np.unique(terms.values(code, self._scenario.observed))
        if len(values) == 2:
            yield self._changes(key, values[0], {code: values[1]})
        elif len(values) > 2:
            yield self._derivative(code, key)

    def _levels(
        self, name: str, code: str | None, base: Any, levels: list[Any]
    ) -> Iterator[Comparison]:
        ends = {name if code is None else f"{code}[T.{v}]": v for v in levels if v != base}
        if ends:
            yield self._changes(name, base, ends)

    def _slope(self, name: str) -> Iterator[Comparison]:
        observed = self._scenario.observed[name]
        if observed.dtype.kind not in "fi":
            raise ValueError(
                f"The formula computes a number from the {observed.dtype} column "
                f"{name!r}, which has no derivative. Make that number a column and refit."
            )
        if observed.min() == observed.max():
            return
        if (
            self._count
            and observed.min() >= 0
            and (observed % 1 == 0).all()
            and not self._scenario.is_dummy(name)
        ):
            yield self._by_one(name)
        else:
            yield self._derivative(name, name)

    def _by_one(self, name: str) -> Comparison:
        """From one less to one more, as in statsmodels."""
        level = self._scenario.frame[name].to_numpy(dtype=float)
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

    def _readers(self, products: Products, name: str, steps: bool) -> list[str]:
        """The factors that move with a variable. Steps do only if they are to follow."""
        return [
            code
            for code in products.readers[name]
            if steps or code not in self._steps or name == factors.pin_key(code)
        ]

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
            start[equation] = self._scenario.shift(equation, products.change(now, before))
            for label, value in ends.items():
                after = self._factors(products, codes, name, value)
                steps[label][equation] = self._scenario.shift(
                    equation, products.change(before, after)
                )
        return Comparison(start, steps)

    def _factors(
        self, products: Products, codes: list[str], name: str, value: Any
    ) -> FactorValues:
        """Some factors with a variable set. One that reads no other needs only one row."""
        values = {}
        for code in codes:
            source = self._scenario.unaveraged if code in self._steps else self._scenario.frame
            others = [n for n in factors.read(code).values if n in source and n != name]
            if np.ndim(value) or (others and name != factors.pin_key(code)):
                values[code] = products.factor(code, source[others].assign(**{name: value}))
            else:
                values[code] = products.factor(code, pd.DataFrame({name: [value] * 2}))[..., :1]
        return values

    def _derivative(self, label: str, name: str) -> Comparison:
        """A short way to each side along the tangent of the regressors, by the chain rule."""
        tangents = {}
        for equation, products in self._products.items():
            if codes := self._readers(products, name, steps=False):
                slopes = {code: self._factor_slope(products, code, name) for code in codes}
                tangents[equation] = self._scenario.shift(equation, products.slope(slopes))
        speed = np.sqrt(sum(tangent.squared_lengths() for tangent in tangents.values()))
        half = _STEP / np.where(speed > 0, speed, 1)
        back, across = ({e: t.times(k * half) for e, t in tangents.items()} for k in (-1, 2))
        multiple = 1 / (2 * half)
        if self._proportional:
            multiple *= self._scenario.per_row(self._scenario.frame[name].to_numpy(dtype=float))
        return Comparison(back, {label: across}, multiple)

    def _factor_slope(self, products: Products, code: str, name: str) -> Array:
        """At a kink it is the mean of the slopes on the two sides."""
        if factors.read(code).alone or code in self._steps:
            return np.ones((1, 1))
        level = self._scenario.frame[name].to_numpy()
        sides = self._scenario.slopes(products.terms, code, name, self._scenario.frame)
        if self._proportional:  # Where a variable is zero, a proportional change in it is none.
            sides[np.isinf(sides) & (level == 0)] = 0
        if (broken := np.isinf(sides).any(axis=(0, 1))).any():
            value = level[broken][0]
            raise ValueError(
                f"{code!r} has no derivative in {name!r} at {value:g}, where it jumps or is "
                "infinitely steep, as a square root is at zero. Use at='mean', or set the "
                f"variable in atexog. Write a jump as a term of its own, as in "
                f"{name}:I({name} >= {value:g})."
            )
        return np.nanmean(sides, axis=0)
