"""Saving what a formula takes from its caller's namespace, and no more than that.

A formula may mention a whole table for the sake of one number, as in
``I(age - everyone.age.mean())``. Such expressions are saved as their values, and a
table that a function reads is cut down to the columns that the function names.
"""

from __future__ import annotations

import ast
import hashlib
import importlib
import io
import pickle
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from truncmodels.data.formula import factors

try:
    from joblib.externals import cloudpickle
except ImportError:  # From version 1.6, joblib depends on it instead of bundling it.
    import cloudpickle


@dataclass(frozen=True)
class Frozen:
    """A module or object that a saved formula uses, unpacked only to predict.

    A function that can no longer be loaded thus costs the predictions on new
    data, and not the whole result.
    """

    module: str | None = None
    pickled: bytes | None = None

    @classmethod
    def by_name(cls, value: Any) -> Frozen:
        """A module's name; anything else is left out."""
        return cls(value.__name__ if isinstance(value, ModuleType) else None)

    @classmethod
    def of(cls, value: Any, named: set[Any], row_labels: bool) -> Frozen:
        """Pack a module by name and anything else, local functions too, by value."""
        if isinstance(value, ModuleType):
            return cls.by_name(value)
        try:
            # The first pass only gathers the names that functions mention.
            for file in (io.BytesIO(), kept := io.BytesIO()):
                _TablePickler(file, named, row_labels).dump([value])
        except Exception:  # An object may refuse to be pickled with any error it likes.
            return cls()
        return cls(pickled=kept.getvalue())

    def thaw(self, name: str) -> Any:
        """The object again."""
        try:
            if self.module is not None:
                return importlib.import_module(self.module)
            return _TableUnpickler(io.BytesIO(self.pickled or b"")).load()[0]
        except Exception as error:
            raise ValueError(
                f"The formula uses {name!r}, which could not be restored from the saved "
                f"result ({error!r}). Refit to predict on new data."
            ) from error


class _TablePickler(cloudpickle.Pickler):
    """Writes only the ``named`` columns of any table, and adds to those names."""

    def __init__(self, file: io.BytesIO, named: set[Any], row_labels: bool) -> None:
        super().__init__(file)
        self._named, self._row_labels = named, row_labels
        self._written: list[Any] = []

    def persistent_id(self, value: Any) -> Any:
        """What to write in place of a table; None for anything else."""
        if isinstance(value, CodeType):
            self._named.update(value.co_names)
            self._named.update(c for c in value.co_consts if isinstance(c, str | int))
        part = None if any(value is w for w in self._written) else self._part_of(value)
        if part is not None:
            self._written.append(part)
        return part

    def _part_of(self, value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            value = value.loc[:, [name in self._named for name in value.columns]]
        elif isinstance(value, np.ndarray) and value.dtype.names:
            names = [name for name in value.dtype.names if name in self._named]
            return np.rec.fromarrays(
                [value[n] for n in names], [(n, value.dtype[n]) for n in names]
            )
        elif type(value).__module__.startswith("polars") and hasattr(value, "columns"):
            return value.select([name for name in value.columns if name in self._named])
        elif _is_dict_of_columns(value) and self._named & value.keys():
            return {name: column for name, column in value.items() if name in self._named}
        elif not isinstance(value, pd.Series):
            return None
        value = value.copy() if self._row_labels else value.reset_index(drop=True)
        value.attrs = {}
        return value


def _is_dict_of_columns(value: Any) -> bool:
    kinds = list | np.ndarray | pd.Series
    return type(value) is dict and all(isinstance(column, kinds) for column in value.values())


class _TableUnpickler(pickle.Unpickler):
    def persistent_load(self, table: Any) -> Any:
        return table


def _constant_name(node: ast.AST) -> str:
    return "_constant_" + hashlib.sha256(ast.unparse(node).encode()).hexdigest()[:12]


def with_constants(code: str, scope: Mapping[str, Any]) -> str:
    """A factor's code, with each expression that was saved as a value named instead."""

    class Substitute(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> Any:
            if isinstance(node, ast.expr) and _constant_name(node) in scope:
                return ast.Name(_constant_name(node), ast.Load())
            return self.generic_visit(node)

    if not any(name.startswith("_constant_") for name in scope):
        return code
    return ast.unparse(Substitute().visit(ast.parse(code.strip(), mode="eval")))


def _needs(
    node: ast.AST, scope: Mapping[str, Any], variables: Collection[str]
) -> Iterator[tuple[str, Any]]:
    """The outside names in some code, with each largest constant part as one value."""
    if isinstance(node, ast.Name):
        if node.id in scope and node.id not in variables:
            yield node.id, scope[node.id]
        return
    if isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
        names = set(factors.read(ast.unparse(node)).values)
        outside = names <= scope.keys() and not names & set(variables)
        if outside and not all(isinstance(scope[name], ModuleType) for name in names):
            yield _constant_name(node), eval(ast.unparse(node), dict(scope))
            return
    for child in ast.iter_child_nodes(node):
        yield from _needs(child, scope, variables)


def packings(
    codes: list[str], scope: Mapping[str, Any], variables: Collection[str]
) -> Iterator[dict[str, Frozen]]:
    """Ways to save what some factors need: tables without row labels, then with."""
    trees = [ast.parse(code.strip(), mode="eval") for code in codes]
    try:
        needed = dict(pair for tree in trees for pair in _needs(tree, scope, variables))
    except NameError:  # The expression calls one of patsy's own functions.
        needed = dict(scope)
    nodes = [node for tree in trees for node in ast.walk(tree)]
    named = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    named |= {str(node.value) for node in nodes if isinstance(node, ast.Constant)}
    named |= {value for value in needed.values() if isinstance(value, str)}
    for row_labels in (False, True):
        yield {name: Frozen.of(value, set(named), row_labels) for name, value in needed.items()}
