"""Design matrices from formula terms, for the fitted rows and for new ones."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from truncmodels import messages, size
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.data.formula import factors, namespace
from truncmodels.data.formula.namespace import Frozen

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


def read_by(code: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a factor reads."""
    return frame[[name for name in factors.read(code).values if name in frame.columns]]


def _labels(values: Any) -> pd.Series:
    """The values of a categorical factor, out of the box that ``C`` puts them in."""
    return pd.Series(values.data if hasattr(values, "contrast") else values)


def _check_size(terms: list[Any], frame: pd.DataFrame, scope: Mapping[str, Any]) -> str:
    """Count columns before patsy builds a square contrast matrix for each factor.

    The count is a lower bound. Returns the likeliest cause of a design too large.
    """
    widths, levels = {}, {}
    for code in factors.codes(terms):
        if width := factors.spline_columns(code, lambda part: evaluate(part, frame, scope)):
            size.check_design_size(len(frame), width, f"Lower the df of {code!r}.")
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
            "dummy. If it is an identifier, leave it out. TruncatedOLS takes one as absorb=, "
            "and Tobit as random_effects=."
        )
        if any(sum(f.code in levels for f in term.factors) > 1 for term in terms):
            cause += " An interaction has a dummy for every combination of categories."
    total = sum(math.prod(widths[f.code] for f in term.factors) for term in terms)
    size.check_design_size(len(frame), total, cause)
    if total >= len(frame) and levels and levels[widest] > max(len(frame) / 2, 10):
        raise ValueError(f"Too few rows: {len(frame):,} for {total:,} columns. {cause}")
    # patsy codes a term in full when the lower-order ones are absent.
    full = [math.prod((widths | levels)[f.code] for f in term.factors) for term in terms]
    if max(full) > 2 * size.MOST_COLUMNS:
        size.check_design_size(len(frame), max(full), cause)
    return cause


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
        cause = _check_size(terms, frame, scope)
        with _evaluating():
            environment = patsy.EvalEnvironment([scope])
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([frame]), environment, _KEEP_ALL
            )
            size.check_design_size(len(frame), len(info.column_names), cause)
            for factor_info in info.factor_infos.values():
                for transform in factor_info.state["transforms"].values():
                    # patsy sums in long doubles, which a saved file cannot hold.
                    for key, value in vars(transform).items():
                        if getattr(value, "dtype", None) == np.longdouble:
                            setattr(transform, key, value.astype(float))
            (matrix,) = patsy.build_design_matrices([info], frame, _KEEP_ALL)
        readings = [factors.read(code) for code in factors.codes(terms)]
        used = dict.fromkeys(n for r in readings for n in (*r.values, *r.functions))
        fitted = cls(
            names=list(info.column_names),
            factors={
                factor.code: {
                    "levels": factor_info.categories and list(factor_info.categories),
                    "columns": factor_info.num_columns,
                    "transforms": {
                        key: dict(vars(transform))
                        for key, transform in factor_info.state["transforms"].items()
                    },
                }
                for factor, factor_info in info.factor_infos.items()
            },
            codings=[
                (factors.codes([term]), [_describe(part) for part in parts])
                for term, parts in info.term_codings.items()
            ],
            variables=[name for name in used if name in frame.columns],
            scope={n: scope[n] for n in used if n in scope and n not in tables},
        )
        matrix = np.asarray(matrix)
        outside = [name for name in used if name in tables]
        if outside:
            obstacle = f"The formula reads {outside[0]!r} from outside the data"
            return replace(fitted, obstacle=obstacle), matrix
        return fitted.checked(frame), matrix

    @classmethod
    def of_columns(cls, variables: list[str]) -> Terms:
        """The terms whose design is just these variables."""
        codes = [f"Q({name!r})" for name in variables]
        plain: dict[str, Any] = {"levels": None, "columns": 1, "transforms": {}}
        codings = [([code], [([code], dict[str, Any](), 1)]) for code in codes]
        return cls(codes, dict.fromkeys(codes, plain), codings, variables, {})

    def checked(self, frame: pd.DataFrame) -> Terms:
        """The terms, with an obstacle if one reads other rows, as ``x > x.median()`` does."""
        for code in self.factors:
            if factors.read(code).alone is None and self._reads_other_rows(code, frame):
                return replace(self, obstacle=f"{code!r} depends on the other rows")
        return self

    def _reads_other_rows(self, code: str, frame: pd.DataFrame) -> bool:
        """Whether a factor's value for a row changes with the rows that come with it."""
        frame = read_by(code, frame)
        whole = self.values(code, frame)
        for rows in _telling_subsets(frame, whole):
            try:
                part = self.values(code, frame.iloc[rows].reset_index(drop=True))
            except ValueError:
                return True
            if not _same_values(part, whole[rows]):
                return True
        return False

    def values(self, code: str, frame: pd.DataFrame) -> Array:
        """One factor on some rows, as (rows, columns) numbers or labels."""
        factor = factors.Factor(code)
        info = self.design_info.factor_infos[factor]
        with _evaluating():
            evaluated = factor.eval(info.state, frame)
        if info.type == "categorical":
            return np.asarray(_labels(evaluated).to_numpy(dtype=object)[:, None])
        evaluated = np.asarray(evaluated, dtype=float)
        return evaluated[:, None] if evaluated.ndim == 1 else evaluated

    def packed(self, frame: Any) -> Terms:
        """The terms with only what they need of the caller's namespace, ready to save.

        Each way of packing is tried on the fitted ``frame``, the leanest first.
        """
        if all(isinstance(value, Frozen) for value in self.scope.values()):
            return self
        if not self.obstacle:
            expected = self.build(frame)
            for scope in namespace.packings(list(self.factors), self.scope, self.variables):
                packed = replace(self, scope=scope)
                with suppress(ValueError):
                    if _same_values(packed.build(frame), expected):
                        return packed
        lost = {name: Frozen.by_name(value) for name, value in self.scope.items()}
        return replace(self, scope=lost)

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
        scope = self._live_scope
        infos = {}
        for code, saved in self.factors.items():
            factor = factors.Factor(code)
            state: dict[str, Any] = {}
            factor.memorize_passes_needed(state, patsy.EvalEnvironment([scope]))
            state["eval_code"] = namespace.with_constants(state["eval_code"], scope)
            state["eval_env"] = patsy.EvalEnvironment([vars(patsy.builtins), scope][::-1])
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

    def positions(self, code: str, labels: Any) -> Array:
        """Where each label is among a categorical factor's levels."""
        levels = self.factors[code]["levels"]
        known, wanted = (pd.Index(values, dtype=object) for values in (levels, labels))
        positions = known.get_indexer(wanted)
        if (positions < 0).any():
            level = messages.plain(wanted[positions < 0][0])
            raise ValueError(
                f"{code!r} has the level {level!r}, which the fit has not seen. "
                f"Its levels are {messages.listing(levels)}."
            )
        return positions

    def reference_level(self, code: str) -> Any:
        """The level that a factor's dummies are measured from."""
        levels = self.factors[code]["levels"]
        for _, parts in self.codings:
            for _, contrasts, _ in parts:
                if code in contrasts and not contrasts[code][0].any(axis=1).all():
                    return levels[contrasts[code][0].any(axis=1).argmin()]
        return levels[0]

    def level_coding(self, code: str) -> tuple[list[Any], Array]:
        """The levels of a categorical term, and each one's values in the term's columns."""
        codings = {
            codes[0]: parts[0][1][codes[0]][0]
            for codes, parts in self.codings
            if len(codes) == 1 and parts and parts[0][1]
        }
        messages.check_choice("term_name", code, codings)
        return self.factors[code]["levels"], codings[code]

    def check_applicable(self) -> None:
        """Raise if the terms cannot be applied to other values than the fitted ones."""
        if self.obstacle:
            raise ValueError(
                f"{self.obstacle}, so it cannot be applied to new values. Compute it as a "
                "column, or use center() or standardize(), and refit."
            )

    def build(self, frame: pd.DataFrame) -> Array:
        """The design matrix of new rows, which have no missing values."""
        self.check_applicable()
        for code, factor in self.factors.items():
            name = factors.read(code).alone
            if factor["levels"] is None and name and frame[name].dtype.kind not in "fi":
                frame = frame.assign(**{name: columns.numbers(frame[name], name)})
        pinned = {
            factors.pin_key(code): pd.Categorical.from_codes(
                self.positions(code, labels), self.factors[code]["levels"]
            )
            for code, labels in self.categories(frame).items()
        }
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


def _same_values(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype == object:
        return bool((pd.DataFrame(first) == pd.DataFrame(second)).all(axis=None))
    slack = 1e-12 * np.abs(second).max(initial=0, where=np.isfinite(second))
    return bool(np.allclose(first, second, 1e-9, slack, equal_nan=True))


def _telling_subsets(frame: pd.DataFrame, values: Array) -> Iterator[list[int]]:
    """Sets of rows whose means, quantiles, ranks and order differ most from the sample's.

    Each extreme row comes alone, and then outnumbered by the opposite extreme, which
    shows up a clip at a few deviations from the mean that does not bind in the sample.
    """
    for column in [*(frame[name] for name in frame), *values.T[:3]]:
        numeric = column.dtype.kind in "fi"
        keys = np.asarray(column) if numeric else pd.factorize(column)[0]
        low, high = int(keys.argmin()), int(keys.argmax())
        yield from ([low] * 2, [high] * 2, [low] + [high] * 63, [high] + [low] * 63)
    yield list(range(min(len(frame), 500)))[::-2]
