"""A model's options, parsed once into typed records."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from truncmodels import messages
from truncmodels._typing import PerRow
from truncmodels.likelihood.distributions import FAMILIES, IN_LOGS
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.lines import LIMIT
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import WHOLE_LINE, SurvivalSet

#: The name of the equation of an endogenous regressor.
FIRST_STAGE = "first_stage"

_LEARNABLE = ("left", "right", "gaps")


def exclusive(**given: Any) -> None:
    """Raise if two options that exclude each other are both given."""
    if len(used := [name for name, value in given.items() if value is not None]) > 1:
        raise ValueError(f"{used[0]} and {used[1]} cannot be combined; give one.")


def per_row_only(value: Any) -> PerRow | None:
    """An option that is a number or per row, if it is per row."""
    return None if isinstance(value, Real) else value


def common_limits(left: Any, right: Any) -> tuple[float, float]:
    """The limits that all rows share; open where there is none."""
    return (
        float(left) if isinstance(left, Real) else -np.inf,
        float(right) if isinstance(right, Real) else np.inf,
    )


@dataclass(frozen=True)
class Truncation:
    """What is known of the survival set, and what is to be learned of it.

    Attributes
    ----------
    known : SurvivalSet
        The set that was given. Unless its limits leak, no row is outside it.
    left, right, groups : array_like or str, optional
        Each row's own limits, and its label in ``survival_by``.
    """

    known: SurvivalSet = WHOLE_LINE
    search: SetSearch = field(default_factory=SetSearch)
    left: PerRow | None = None
    right: PerRow | None = None
    groups: PerRow | None = None
    drop_outside: bool = False

    @classmethod
    def parse(
        cls,
        *,
        left: float | PerRow | None,
        right: float | PerRow | None,
        survival_set: SurvivalSet | Iterable[tuple[float, float]] | None,
        learn: Iterable[str] | None,
        max_intervals: int | None,
        drop_outside: bool,
        rounding: float | str | None = "auto",
        edges: str = "auto",
        survival_by: PerRow | None = None,
        prefix: str = "",
        learns_by_default: bool = False,
    ) -> Truncation:
        """Check the options. The model calls its limits ``prefix`` + left and right."""
        for side, limit in (("left", left), ("right", right)):
            exclusive(survival_set=survival_set, **{prefix + side: limit})
            if isinstance(limit, bool | np.bool_):
                raise ValueError(
                    f"{prefix}{side}={limit} is not a limit. Give a number, or pass "
                    f"learn=[{side!r}] to look for one."
                )
        given = any(v is not None for v in (left, right, survival_set))
        messages.check_flag("drop_outside", drop_outside)
        if drop_outside and not given:
            raise ValueError(
                f"drop_outside=True needs {prefix}left, {prefix}right or survival_set."
            )
        if learn is None:
            learn = _LEARNABLE if learns_by_default and not given else ()
        stated = _stated_set(left, right, survival_set)
        truncation = cls(
            stated,
            SetSearch(),
            per_row_only(left),
            per_row_only(right),
            survival_by,
            bool(drop_outside),
        )
        truncation._check_edges(edges)
        search = truncation._search(
            _learned_parts(learn), max_intervals, _step(rounding), edges
        )
        return replace(truncation, search=search)

    def _check_edges(self, edges: Any) -> None:
        messages.check_choice("edges", edges, ("auto", "sharp", "soft", "leaky"))
        if edges == "soft" and (self.left is not None or self.right is not None):
            raise ValueError(
                "edges='soft' estimates where the ends are, so it cannot be combined with "
                "per-row limits. Use edges='leaky', which keeps them as they are given."
            )
        if edges in ("soft", "leaky") and self.drop_outside:
            raise ValueError(
                f"edges={edges!r} uses the rows on both sides of a limit, so it cannot be "
                "combined with drop_outside=True. Leave out one."
            )

    def _search(
        self, learn: Collection[str], most: Any, step: float | None, edges: str
    ) -> SetSearch:
        outer = self.known.intervals.ravel()[[0, -1]].tolist()
        for side, end, own in zip(_LEARNABLE, outer, (self.left, self.right)):
            if side in learn and (np.isfinite(end) or own is not None):
                raise ValueError(
                    f"learn has {side!r}, but the {side} end is given. Leave out one."
                )
        if most is not None:
            most = messages.whole_number("max_intervals", most, len(self.known))
            if not learn:
                raise ValueError(
                    f"max_intervals={most} bounds a learned set, but nothing is "
                    "learned. Add learn=['gaps'] or leave it out."
                )
        left, right, gaps = (part in learn for part in _LEARNABLE)
        given = self.known != WHOLE_LINE or self.left is not None or self.right is not None
        if edges in ("soft", "leaky") and not (learn or given):
            raise ValueError(
                f"edges={edges!r} needs an end, given or learned, and there is none."
            )
        if self.groups is not None and not (learn or edges in ("soft", "leaky")):
            raise ValueError(
                "survival_by learns a set for each group, but nothing is learned. Leave out "
                "the limits or add learn=[...]. Known limits for each group go in a column, "
                "as in left='minimum'."
            )
        return SetSearch(left, right, gaps and most != len(self.known), most, step, edges)


def _stated_set(left: Any, right: Any, survival_set: Any) -> SurvivalSet:
    if survival_set is not None:
        return SurvivalSet(survival_set)
    lowest, highest = common_limits(left, right)
    if not lowest < highest:
        raise ValueError(
            f"left={lowest:g} must be a number below right={highest:g}: rows are "
            "observed between the two. Leave a side out to keep it open."
        )
    return SurvivalSet([(lowest, highest)])


def _learned_parts(learn: Any) -> Collection[str]:
    parts = [learn] if isinstance(learn, str) else learn
    if not isinstance(parts, list | tuple | set | frozenset):
        raise ValueError(
            f"learn={learn!r} must be a list out of {list(_LEARNABLE)}; [] learns nothing."
        )
    for part in parts:
        messages.check_choice("learn", part, _LEARNABLE)
    return parts


def _step(rounding: Any) -> float | None:
    """The rounding step: 0 for none, None to detect it."""
    if isinstance(rounding, str):
        messages.check_choice("rounding", rounding, ["auto"])
        return None
    if rounding is None or rounding == 0:
        return 0.0
    return messages.positive_number("rounding", rounding)


def _measured(errors: ErrorModel, response_se: Any, sigma: Any) -> ErrorModel:
    """The errors of responses that have known standard errors."""
    if isinstance(response_se, Real):
        raise ValueError(
            f"response_se={response_se!r} must have a value for each row. If they are all the "
            f"same, pass np.full(len(data), {response_se!r})."
        )
    if errors.name != "normal":
        raise ValueError(
            "response_se adds two normal errors, so it cannot be combined with "
            f"dist={errors.name!r}. For a model in logs, put np.log in the formula and give "
            "the standard errors of the logs."
        )
    if per_row_only(sigma) is not None:
        raise ValueError(
            "With response_se, sigma is the spread of the true values, so it must be one "
            "number. Leave it out to estimate it."
        )
    if sigma is not None:
        sigma = 0.0 if sigma == 0 else messages.positive_number("sigma", sigma)
    return replace(errors, sigma=sigma, sigma_per_row=True, measured=True)


def _errors(dist: Any, df: Any, sigma: Any) -> ErrorModel:
    messages.check_choice("dist", dist, [*FAMILIES, *IN_LOGS])
    fixed = []
    if df is not None:
        if "df" not in [shape.name for shape in FAMILIES[IN_LOGS.get(dist, dist)].shapes]:
            raise ValueError(f"df={df!r} needs dist='t', not dist={dist!r}.")
        fixed.append(("df", messages.positive_number("df", df)))
    known = messages.positive_number("sigma", sigma) if isinstance(sigma, Real) else None
    return ErrorModel(dist, tuple(fixed), known, per_row_only(sigma) is not None).called(dist)


@dataclass(frozen=True)
class EquationOption:
    """An equation beside the regression. With neither form given, it has the same regressors.

    Attributes
    ----------
    words : str
        What messages call it.
    takes_response : bool
        Whether its formula may have a left side.
    """

    words: str
    formula: str | None
    exog: Any
    takes_response: bool = False


@dataclass(frozen=True)
class Options:
    """Everything about a model that can be checked without its data.

    Attributes
    ----------
    numbers, labels : dict
        The per-row options that were given, by their role.
    caps : pair of float
        The censoring limits that all rows share.
    ends : int
        The number of columns of the response.
    needs_constant : bool
        Whether to add a constant to regressors that have none.
    reads_text, has_caps : bool
        Whether the response may have cells such as "<0.5", and whether a limit was given.
    spares_junk : bool
        Whether the regression's variables may hold text in rows that are not selected.
    population, survival_function : optional
        As they were given, since they are read against the sample.
    """

    errors: ErrorModel
    truncation: Truncation
    equations: Mapping[str, EquationOption]
    numbers: Mapping[str, PerRow]
    labels: Mapping[str, PerRow]
    missing: str
    caps: tuple[float, float] = (-np.inf, np.inf)
    ends: int = 1
    needs_constant: bool = False
    reads_text: bool = False
    has_caps: bool = False
    spares_junk: bool = False
    survival_probability: float | None = None
    population: Any = None
    survival_function: Any = None

    @classmethod
    def parse(
        cls,
        truncation: Truncation,
        *,
        freq_weights: PerRow | None,
        sample_weights: PerRow | None,
        offset: PerRow | None,
        missing: str,
        sigma: float | PerRow | None = None,
        dist: str = "normal",
        df: float | None = None,
        scale_formula: str | None = None,
        exog_scale: ArrayLike | None = None,
        response_se: PerRow | None = None,
    ) -> Options:
        """Check the options that the models share."""
        exclusive(freq_weights=freq_weights, sample_weights=sample_weights)
        exclusive(sigma=sigma, scale_formula=scale_formula, exog_scale=exog_scale)
        messages.check_choice("missing", missing, ("drop", "raise", "none"))
        equations = {}
        if scale_formula is not None or exog_scale is not None:
            equations["scale"] = EquationOption("log sigma", scale_formula, exog_scale)
        if response_se is None:
            errors = _errors(dist, df, sigma)
        else:
            exclusive(response_se=True, scale_formula=scale_formula, exog_scale=exog_scale)
            errors = _measured(_errors(dist, df, None), response_se, sigma)
        options = cls(errors, truncation, equations, {}, {}, missing)
        return options.with_labels(survival_by=truncation.groups).with_numbers(
            left=truncation.left,
            right=truncation.right,
            sigma=per_row_only(sigma),
            response_se=response_se,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            offset=offset,
        )

    @property
    def truncates(self) -> bool:
        """Whether a limit that truncates is given, or is to be learned."""
        limited = self.truncation.known != WHOLE_LINE or self.numbers.keys() & {"left", "right"}
        return bool(limited or self.truncation.search) or self.survival_function is not None

    def with_limit(self, formula: str | None, exog: Any) -> Options:
        """The same with the terms that the learned ends move with, if any are given."""
        if formula is None and exog is None:
            return self
        keyword = "exog_limit" if formula is None else "limit_formula"
        search = self.truncation.search
        exclusive(**{keyword: True}, survival_by=self.truncation.groups)
        if not (search.left or search.right):
            raise ValueError(
                f"{keyword} says what a learned end moves with, but no end is learned. "
                "Leave out the limits, or name the side to learn, as in learn=['right']."
            )
        return self.with_equation(LIMIT, EquationOption("the limit", formula, exog))

    def with_numbers(self, **given: PerRow | None) -> Options:
        """The same with more per-row numbers."""
        return replace(self, numbers={**self.numbers, **_given(given)})

    def with_labels(self, **given: PerRow | None) -> Options:
        """The same with more per-row labels."""
        return replace(self, labels={**self.labels, **_given(given)})

    def with_equation(self, name: str, equation: EquationOption) -> Options:
        """The same with a further equation, whose options are named after it."""
        exclusive(**{f"{name}_formula": equation.formula, f"exog_{name}": equation.exog})
        return replace(self, equations={**self.equations, name: equation})


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
