"""What the pieces of a formula refer to, read from their code without running it."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import patsy

from truncmodels.data.formula.mistakes import first_mistake

# A factor that looks at other rows, or at missing values, changes its meaning when
# rows are dropped before it is evaluated.
_ROW_AWARE = {
    *("shift", "diff", "pct_change", "rolling", "expanding", "cumsum", "cumprod"),
    *("fillna", "ffill", "bfill", "interpolate", "nan_to_num"),
    *("isna", "isnull", "notna", "notnull", "isnan"),
}
_CONVERSIONS = {"astype", "to_numeric", "to_datetime", "map", "apply", "isin"}
_PRODUCTS = {"square", "power", "multiply", "pow", "mul"}


class Factor(patsy.EvalFactor):
    """A patsy factor whose values can be pinned by a column of the data."""

    __slots__ = ()

    def eval(self, memorize_state: Any, data: Any) -> Any:
        if pin_key(self.code) in data:
            return data[pin_key(self.code)]
        return super().eval(memorize_state, data)


def pin_key(code: str) -> str:
    """The column that pins a factor."""
    return f"<pinned {code}>"


@dataclass(frozen=True)
class FactorInfo:
    """One factor's code, taken apart.

    Attributes
    ----------
    values, functions : tuple of str
        The names that it reads, quoted ones included, and those that it calls.
    alone : str, optional
        The variable, if the factor is just that, perhaps in ``Q`` or ``C``.
    computed : bool
        Whether it is more than a name, quoted or not.
    takes_text : bool
        Whether it converts or compares text on purpose.
    """

    values: tuple[str, ...]
    functions: tuple[str, ...]
    alone: str | None
    computed: bool
    categorical: bool
    takes_text: bool
    multiplies: bool
    row_aware: bool


def _called(node: ast.AST) -> str | None:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def _variable(node: Any) -> Any:
    if isinstance(node, ast.Name):
        return node.id
    if _called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
        return node.args[0].value
    return None


@lru_cache(maxsize=1024)
def read(code: str) -> FactorInfo:
    """Take a factor's code apart."""
    try:
        tree: Any = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"The formula's term {code!r} is not valid. Write a name that has spaces "
            f"or punctuation as Q({code!r})."
        ) from None
    nodes = list(ast.walk(tree))
    callees = [node.func for node in nodes if isinstance(node, ast.Call)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
        n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    values = [_variable(node) for node in nodes if node not in callees]
    used = {getattr(n, "attr", None) or getattr(n, "id", None) for n in callees}
    categorical = _called(tree) == "C" and bool(tree.args)
    return FactorInfo(
        values=tuple(dict.fromkeys(v for v in values if v is not None and v not in bound)),
        functions=tuple(name for node in nodes if (name := _called(node))),
        alone=_variable(tree.args[0] if categorical else tree),
        computed=_variable(tree) is None,
        categorical=categorical,
        takes_text=bool(used & _CONVERSIONS)
        or any(
            isinstance(part, ast.Constant) and isinstance(part.value, str)
            for node in nodes
            if isinstance(node, ast.Compare)
            for part in node.comparators
        ),
        multiplies=bool(used & _PRODUCTS)
        or any(isinstance(node, ast.Pow | ast.Mult) for node in nodes),
        row_aware=bool(used & _ROW_AWARE),
    )


def parse(
    formula: Any, option: str, bar: Mapping[str, str] | None = None
) -> tuple[list[Any], list[Any]]:
    """The patsy terms on each side of a formula. ``bar`` has the advice for "|"."""
    if not isinstance(formula, str):
        raise TypeError(f"{option} must be a string, not {type(formula).__name__}.")
    if "#" in re.sub(r"'[^']*'|\"[^\"]*\"", "", formula):
        raise ValueError(
            f"In {option}={formula!r}, '#' starts a comment. For Stata's a#b write a:b, "
            "and for a##b write a*b."
        )
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise ValueError(f"{option}={formula!r} cannot be read: {error}") from None
    if mistake := first_mistake(formula, bar or {}):
        raise ValueError(f"In {option}={formula!r}, {mistake}")
    if [term.name() for term in description.rhs_termlist].count("Intercept") > 1:
        raise ValueError(
            f"In {option}={formula!r}, the column 'Intercept' clashes with the constant. "
            "Leave it out, since a constant is added, or rename it."
        )

    def pinnable(terms: list[Any]) -> list[Any]:
        return [patsy.Term([Factor(f.code) for f in term.factors]) for term in terms]

    return pinnable(description.lhs_termlist), pinnable(description.rhs_termlist)


def codes(terms: list[Any]) -> list[str]:
    """The code of each distinct factor of some terms."""
    return list(dict.fromkeys(f.code for term in terms for f in term.factors))


def as_named(text: str, names: Collection[str]) -> str:
    """The text with each name spaced as patsy spaces it: ``I(x**2)`` becomes ``I(x ** 2)``."""
    bare = "".join(text.split())
    found = sorted((n for n in names if "".join(n.split()) in bare), key=len, reverse=True)
    if not found:
        return text
    spaced = (r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name))) for name in found)
    pattern = "|".join(f"({one})" for one in spaced)
    return re.sub(
        pattern, lambda m: m[0] if m[0] in found else found[(m.lastindex or 1) - 1], text
    )


def spline_columns(code: str, evaluate: Callable[[str], Any]) -> int:
    """About how many columns a factor's splines have, read without building them."""

    def width(node: Any) -> int:
        if _called(node) in ("bs", "cr", "cc"):
            given = dict(zip(("x", "df", "knots"), node.args))
            given |= {keyword.arg: keyword.value for keyword in node.keywords}
            df, knots, degree = (
                evaluate(ast.unparse(given[name])) if name in given else None
                for name in ("df", "knots", "degree")
            )
            counts = [df, degree, None if knots is None else len(knots)]
            return max(
                (int(n) for n in counts if isinstance(n, int | float | np.number)), default=1
            )
        parts = [width(child) for child in ast.iter_child_nodes(node)]
        return (
            math.prod(filter(None, parts)) if _called(node) == "te" else max(parts, default=0)
        )

    return width(ast.parse(code.strip(), mode="eval"))
