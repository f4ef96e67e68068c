"""Design matrices from formula terms, for the fitted rows and for new ones."""

from __future__ import annotations

import importlib
import math
import pickle
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd
import patsy

from truncmodels._typing import Array
from truncmodels.design import columns, factors, messages, size

# Missing values are dealt with before patsy sees the data.
_KEEP_ALL = patsy.NAAction(NA_types=[])


@contextmanager
def _evaluating() -> Iterator[None]:
    """Run formula code; infinite results are checked for and named afterwards."""
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        raise ValueError(f"The formula cannot be evaluated. {error}") from error


def evaluate(code: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Any:
    """The values of one factor."""
    factor = factors.Factor(code)
    state: dict[str, Any] = {}
    with _evaluating():
        for number in range(
            factor.memorize_passes_needed(state, patsy.EvalEnvironment([scope]))
        ):
            factor.memorize_chunk(state, number, frame)
            factor.memorize_finish(state, number)
        return factor.eval(state, frame)


def _labels(values: Any) -> pd.Series:
    """The values of a categorical factor, out of the box that ``C`` puts them in."""
    return pd.Series(values.data if hasattr(values, "contrast") else values)


def _check_size(terms: list[Any], frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
    """Count columns before patsy builds a square contrast matrix for each factor."""
    widths, levels = {}, {}
    for code in factors.codes(terms):
        values = evaluate(code, frame, scope)
        if not patsy.categorical.guess_categorical(values):
            widths[code] = math.prod(np.shape(values)[1:])
            continue
        labels = _labels(values)
        if labels.isna().any():
            raise ValueError(
                f"{code!r} has no category for {messages.rows(labels.isna().sum())}. "
                "Compute it as a column, so that those rows count as missing."
            )
        levels[code] = labels.nunique()
        widths[code] = max(levels[code] - 1, 1)
    cause = ""
    if levels:
        widest = max(levels, key=levels.__getitem__)
        cause = (
            f"{widest!r} has {levels[widest]:,} categories, each of which becomes a "
            "dummy. If it is an identifier, leave it out or cluster on it."
        )
    total = sum(math.prod(widths[f.code] for f in term.factors) for term in terms)
    size.check_design_size(len(frame), total, cause)
    if total >= len(frame) and levels and levels[widest] > max(len(frame) / 2, 10):
        raise ValueError(f"Too few rows: {len(frame):,} for {total:,} columns. {cause}")
    # patsy codes a term in full when the lower-order ones are absent.
    full = [math.prod(levels.get(f.code, 1) for f in term.factors) for term in terms]
    if max(full) > 2 * size.MOST_COLUMNS:
        size.check_design_size(len(frame), max(full), cause)


@dataclass(frozen=True)
class Terms:
    """One side of a formula as fitted, in plain values that can be saved.

    patsy's own ``DesignInfo`` cannot be pickled, and evaluating the formula again
    on loading would let ``center(x)`` drift. So this holds what is needed to put
    one together.

    Attributes
    ----------
    factors : dict
        By code: the ``levels`` or number of ``columns``, and the state of its
        ``transforms``.
    codings : list
        For each term, its factors and, for each subterm, the factors, contrasts
        and number of columns.
    variables : list
        The columns that the factors read.
    scope : dict
        The other names they use; ``Frozen`` in a loaded model.
    obstacle : str
        Why the terms cannot be applied to other rows, if they cannot.
    """

    names: list[str]
    factors: dict[str, dict[str, Any]]
    codings: list[Any]
    variables: list[str]
    scope: dict[str, Any]
    obstacle: str = ""

    @classmethod
    def fit(
        cls, terms: list[Any], frame: pd.DataFrame, scope: Mapping[str, Any], tables: list[str]
    ) -> tuple[Terms, Array]:
        """Learn the levels and transformations, and build the design matrix."""
        _check_size(terms, frame, scope)
        with _evaluating():
            environment = patsy.EvalEnvironment([scope])
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([frame]), environment, _KEEP_ALL
            )
            (matrix,) = patsy.build_design_matrices([info], frame, _KEEP_ALL)
        readings = [factors.read(code) for code in factors.codes(terms)]
        used = dict.fromkeys(n for r in readings for n in (*r.values, *r.functions))
        fitted = cls(
            names=list(info.column_names),
            factors={
                factor.code: {
                    "levels": found.categories and list(found.categories),
                    "columns": found.num_columns,
                    "transforms": {
                        key: dict(vars(transform))
                        for key, transform in found.state["transforms"].items()
                    },
                }
                for factor, found in info.factor_infos.items()
            },
            codings=[
                (factors.codes([term]), [_describe(part) for part in parts])
                for term, parts in info.term_codings.items()
            ],
            variables=[name for name in used if name in frame.columns],
            scope={n: scope[n] for n in used if n in scope and n not in tables},
        )
        matrix, outside = np.asarray(matrix), [name for name in used if name in tables]
        if outside:
            obstacle = f"The formula reads {outside[0]!r} from outside the data"
            return replace(fitted, obstacle=obstacle), matrix
        if any(r.computed and r.alone is None for r in readings):
            return replace(fitted, obstacle=fitted._row_dependence(frame, matrix)), matrix
        return fitted, matrix

    def _row_dependence(self, frame: pd.DataFrame, matrix: Array) -> str:
        """Whether a term, like ``x - x.mean()``, changes when rows come on their own."""
        rows = [len(frame) // 2, 0]
        try:
            alone = self.build(frame.iloc[rows].reset_index(drop=True))
        except ValueError:
            return "A term of the formula depends on the other rows"
        changed = np.flatnonzero(~np.isclose(alone, matrix[rows], 1e-9, 0).all(axis=0))
        return f"{self.names[changed[0]]!r} depends on the other rows" if len(changed) else ""

    def widths(self) -> dict[str, int]:
        """The number of columns of each term, in order."""
        return {
            ":".join(codes) or "Intercept": sum(width for _, _, width in parts)
            for codes, parts in self.codings
        }

    @cached_property
    def _live_scope(self) -> dict[str, Any]:
        return {
            name: value.thaw(name) if isinstance(value, Frozen) else value
            for name, value in self.scope.items()
        }

    @cached_property
    def design_info(self) -> Any:
        """The equivalent patsy ``DesignInfo``."""
        scope, infos = self._live_scope, {}
        for code, saved in self.factors.items():
            factor = factors.Factor(code)
            state: dict[str, Any] = {}
            factor.memorize_passes_needed(state, patsy.EvalEnvironment([scope]))
            for key, transform in state["transforms"].items():
                vars(transform).update(saved["transforms"][key])
            kind = "numerical" if saved["levels"] is None else "categorical"
            infos[factor] = patsy.FactorInfo(
                factor, kind, state, saved["columns"], saved["levels"]
            )
        codings = OrderedDict(
            (patsy.Term(map(factors.Factor, codes)), [_subterm(*p) for p in parts])
            for codes, parts in self.codings
        )
        return patsy.DesignInfo(self.names, infos, codings)

    @property
    def restorable(self) -> bool:
        """Whether everything that the formula calls is at hand."""
        try:
            return self._live_scope is not None
        except ValueError:
            return False

    def categories(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        """The values of each categorical factor on some rows."""
        with _evaluating():
            return {
                factor.code: _labels(factor.eval(info.state, frame))
                for factor, info in self.design_info.factor_infos.items()
                if info.type == "categorical"
            }

    def ends_at_the_data(self, name: str) -> bool:
        """Whether a variable is in a B-spline, which is undefined beyond its range."""
        readings = map(factors.read, self.factors)
        return any("bs" in r.functions and name in r.values for r in readings)

    def reference_level(self, code: str) -> Any:
        """The level that a factor's dummies are measured from."""
        levels = self.factors[code]["levels"]
        for _, parts in self.codings:
            for _, contrasts, _ in parts:
                if code in contrasts and not contrasts[code][0].any(axis=1).all():
                    return levels[contrasts[code][0].any(axis=1).argmin()]
        return levels[0]

    def build(self, frame: pd.DataFrame) -> Array:
        """The design matrix of new rows, which have no missing values."""
        if self.obstacle:
            raise ValueError(
                f"{self.obstacle}, so it cannot be applied to new values. Compute it as a "
                "column, or use center() or standardize(), and refit."
            )
        for code, factor in self.factors.items():
            name = factors.read(code).alone
            if factor["levels"] is None and name and frame[name].dtype.kind not in "fi":
                frame = frame.assign(**{name: columns.numbers(frame[name], name)})
        pinned = {}
        for code, labels in self.categories(frame).items():
            levels = self.factors[code]["levels"]
            known, wanted = (pd.Index(values, dtype=object) for values in (levels, labels))
            positions = known.get_indexer(wanted)
            if (positions < 0).any():
                level = messages.plain(labels[positions < 0].iloc[0])
                raise ValueError(
                    f"{code!r} has the level {level!r}, which the fit has not seen. "
                    f"Its levels are {messages.listing(levels)}."
                )
            pinned[factors.pin_key(code)] = pd.Categorical.from_codes(positions, levels)
        with _evaluating():
            data = frame.assign(**pinned)
            return np.asarray(
                patsy.build_design_matrices([self.design_info], data, _KEEP_ALL)[0]
            )


def _describe(subterm: Any) -> tuple[list[str], dict[str, Any], int]:
    contrasts = {
        factor.code: (contrast.matrix, list(contrast.column_suffixes))
        for factor, contrast in subterm.contrast_matrices.items()
    }
    return [f.code for f in subterm.factors], contrasts, subterm.num_columns


def _subterm(codes: list[str], contrasts: dict[str, Any], width: int) -> Any:
    matrices = {
        factors.Factor(code): patsy.ContrastMatrix(*contrast)
        for code, contrast in contrasts.items()
    }
    return patsy.SubtermInfo([factors.Factor(c) for c in codes], matrices, width)


@dataclass(frozen=True)
class Frozen:
    """A module or object that a saved formula uses, unpacked only to predict.

    A function that can no longer be loaded thus costs the predictions on new
    data, and not the whole result.
    """

    module: str | None = None
    pickled: bytes | None = None

    @classmethod
    def of(cls, value: Any) -> Frozen:
        """Pack a module by name and anything else, local functions too, by value."""
        if isinstance(value, Frozen):
            return value
        if isinstance(value, ModuleType):
            return cls(module=value.__name__)
        try:
            wrapped = joblib.wrap_non_picklable_objects([value], keep_wrapper=False)
            return cls(pickled=pickle.dumps(wrapped))
        except (pickle.PicklingError, TypeError):
            return cls()

    def thaw(self, name: str) -> Any:
        """The object again."""
        try:
            if self.module is not None:
                return importlib.import_module(self.module)
            return pickle.loads(self.pickled or b"")[0]
        except Exception as error:
            raise ValueError(
                f"The formula uses {name!r}, which could not be restored from the saved "
                f"result ({error!r}). Refit to predict on new data."
            ) from error
