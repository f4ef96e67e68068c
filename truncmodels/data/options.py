"""The model's options, checked one by one and against each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from truncmodels import messages
from truncmodels.likelihood.distributions import FAMILIES
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.support import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet

_LEARNABLE = ("left", "right", "gaps")
# The per-row options for which a single number means the same in every row, and the others.
_OR_COMMON = ("left", "right", "sigma", "left_cap", "right_cap")
_PER_ROW = (
    *_OR_COMMON,
    "freq_weights",
    "sample_weights",
    "offset",
    "left_censored",
    "right_censored",
)
_SHARED = (
    *("sigma", "freq_weights", "sample_weights", "offset"),
    *("dist", "df", "scale_formula", "exog_scale", "missing"),
)
_TRUNCATION = ("survival_set", "learn", "max_intervals", "drop_outside")


def _keywords(*same: str, **renamed: str) -> dict[str, str]:
    return renamed | {name: name for name in (*same, *_SHARED)}


#: For each model, its keywords and the field of ``Options`` that each one sets.
KEYWORDS = {
    "TruncatedOLS": _keywords(
        "left", "right", *_TRUNCATION, "rounding", "edges", "survival_by", "absorb"
    ),
    "Tobit": _keywords(
        "left_censored", "right_censored", *_TRUNCATION,
        left="left_cap", right="right_cap", truncate_left="left", truncate_right="right",
    ),
    "IntervalRegression": _keywords(*_TRUNCATION, truncate_left="left", truncate_right="right"),
    "Hurdle": _keywords("select_formula", "exog_select", left="left_cap"),
}  # fmt: skip
_EXCLUSIVE = [
    ("survival_set", "left"),
    ("survival_set", "right"),
    ("freq_weights", "sample_weights"),
    ("scale_formula", "exog_scale"),
    ("sigma", "scale_formula"),
    ("sigma", "exog_scale"),
    ("absorb", "scale_formula"),
    ("absorb", "exog_scale"),
    ("left_cap", "left_censored"),
    ("right_cap", "right_censored"),
    ("select_formula", "exog_select"),
]


@dataclass(frozen=True)
class Options:
    """A model's keywords, as typed. ``left`` and ``right`` truncate, and the caps censor."""

    kind: str = "TruncatedOLS"
    left: Any = None
    right: Any = None
    survival_set: Any = None
    learn: Any = None
    max_intervals: Any = None
    rounding: Any = "auto"
    sigma: Any = None
    drop_outside: Any = False
    freq_weights: Any = None
    sample_weights: Any = None
    offset: Any = None
    dist: Any = "normal"
    df: Any = None
    scale_formula: Any = None
    exog_scale: Any = None
    missing: Any = "drop"
    edges: Any = "auto"
    survival_by: Any = None
    absorb: Any = None
    left_cap: Any = None
    right_cap: Any = None
    left_censored: Any = None
    right_censored: Any = None
    select_formula: Any = None
    exog_select: Any = None

    @classmethod
    def read(cls, kind: str, keywords: Mapping[str, Any]) -> Options:
        """Check every option of a model that can be checked without the data."""
        messages.check_keywords(kind, keywords, KEYWORDS[kind], where_keywords_go(kind))
        keywords = {KEYWORDS[kind][name]: value for name, value in keywords.items()}
        options = cls(kind, **keywords)
        for pair in _EXCLUSIVE:
            if all(keywords.get(name) is not None for name in pair):
                first, second = (keyword_for(kind, name) for name in pair)
                raise ValueError(f"{first} and {second} cannot be combined; give one.")
        if kind == "Hurdle" and options.left_cap is None:
            options = replace(options, left_cap=0.0)
        options._check_caps()
        messages.check_choice("missing", options.missing, ("drop", "raise", "none"))
        if not isinstance(options.drop_outside, bool | np.bool_):
            raise ValueError(f"drop_outside={options.drop_outside!r} must be a bool.")
        for side in ("left", "right"):
            if isinstance(value := keywords.get(side), bool | np.bool_):
                raise ValueError(
                    f"{side}={value} is not a limit. Give a number, or pass "
                    f"learn=[{side!r}] to look for one."
                )
        if options.drop_outside and not options.limits_given:
            raise ValueError("drop_outside=True needs left, right or survival_set.")
        options._check_edges()
        if isinstance(options.absorb, list | tuple) and 0 < len(options.absorb) < 4:
            raise ValueError(
                "absorb takes one grouping, as a column's name or a label for each row. Absorb "
                "the one with the most levels, and put the others in the formula with C()."
            )
        errors = options.errors()
        if options.absorb is not None and (errors.dist != "normal" or errors.sigma_per_row):
            raise ValueError(
                "absorb removes the fixed effects only for normal errors with one sigma. Leave "
                f"out {'sigma' if errors.sigma_per_row else 'dist'}."
            )
        options.search()
        return options

    def _check_caps(self) -> None:
        flags = (self.left_censored, self.right_censored)
        if self.kind == "Tobit" and all(
            v is None for v in (self.left_cap, self.right_cap, *flags)
        ):
            raise ValueError(
                "Tobit needs to know where the response is censored, and no limit was given. "
                "Pass left= or right=, as in left=0, or a flag for each row as left_censored= "
                "or right_censored=."
            )
        if any(isinstance(cap, bool | np.bool_) for cap in (self.left_cap, self.right_cap)):
            raise ValueError(
                "left and right are limits, so give numbers and not True or False."
            )
        left, right = self.common_caps()
        if not left < right:
            raise ValueError(f"left={left:g} must be a number below right={right:g}.")

    def common_caps(self) -> tuple[float, float]:
        """The censoring limits that all rows share."""
        left, right = self.left_cap, self.right_cap
        lowest = float(left) if isinstance(left, Real) else -np.inf
        return lowest, float(right) if isinstance(right, Real) else np.inf

    def _check_edges(self) -> None:
        messages.check_choice("edges", self.edges, ("auto", "sharp", "soft"))
        if self.edges != "soft":
            return
        clashes = {
            "per-row limits": bool({"left", "right"} & self.per_row().keys()),
            "survival_by": self.survival_by is not None,
            "drop_outside=True": self.drop_outside,
        }
        if used := [name for name, clash in clashes.items() if clash]:
            raise ValueError(
                f"edges='soft' estimates ends that all rows share, from the rows on both sides "
                f"of them, so it cannot be combined with {used[0]}. Leave out one."
            )

    @property
    def limits_given(self) -> bool:
        """Whether anything is stated about the set."""
        return any(v is not None for v in (self.left, self.right, self.survival_set))

    def per_row(self) -> dict[str, Any]:
        """The options that hold a value for each row."""
        given = {name: getattr(self, name) for name in _PER_ROW}
        return {
            name: value
            for name, value in given.items()
            if value is not None and not (name in _OR_COMMON and isinstance(value, Real))
        }

    def known_set(self) -> SurvivalSet:
        """The set that no row is outside, before any is learned."""
        ends = self._stated_set().intervals.copy()
        if self.edges == "soft":
            ends[0, 0], ends[-1, 1] = -np.inf, np.inf
        return SurvivalSet(ends)

    def _stated_set(self) -> SurvivalSet:
        if self.survival_set is not None:
            return SurvivalSet(self.survival_set)
        left = float(self.left) if isinstance(self.left, Real) else -np.inf
        right = float(self.right) if isinstance(self.right, Real) else np.inf
        if not left < right:
            raise ValueError(
                f"left={left:g} must be a number below right={right:g}: rows are "
                "observed between the two. Leave a side out to keep it open."
            )
        return SurvivalSet([(left, right)])

    def errors(self) -> ErrorModel:
        """The assumptions about the errors."""
        messages.check_choice("dist", self.dist, FAMILIES)
        fixed, per_row = [], "sigma" in self.per_row()
        if self.df is not None:
            if "df" not in [shape.name for shape in FAMILIES[self.dist].shapes]:
                raise ValueError(f"df={self.df!r} needs dist='t', not dist={self.dist!r}.")
            fixed.append(("df", messages.positive_number("df", self.df)))
        known = self.sigma is not None and not per_row
        sigma = messages.positive_number("sigma", self.sigma) if known else None
        return ErrorModel(self.dist, tuple(fixed), sigma, per_row)

    def step(self) -> float | None:
        """The rounding step: 0 for none, None to detect it."""
        if isinstance(self.rounding, str):
            messages.check_choice("rounding", self.rounding, ["auto"])
            return None
        if self.rounding is None or self.rounding == 0:
            return 0.0
        return messages.positive_number("rounding", self.rounding)

    def search(self) -> SetSearch:
        """What is to be learned."""
        learn = self.learn
        if learn is None:
            learn = () if self.limits_given or self.kind != "TruncatedOLS" else _LEARNABLE
        elif isinstance(learn, str):
            learn = [learn]
        elif not isinstance(learn, list | tuple | set | frozenset):
            raise ValueError(
                f"learn={learn!r} must be a list out of {list(_LEARNABLE)}; [] learns nothing."
            )
        for part in learn:
            messages.check_choice("learn", part, _LEARNABLE)
        known = self._stated_set()
        for side, end in zip(_LEARNABLE, known.intervals.ravel()[[0, -1]]):
            if side in learn and (np.isfinite(end) or side in self.per_row()):
                raise ValueError(
                    f"learn has {side!r}, but the {side} end is given. Leave out one."
                )
        most = self.max_intervals
        if most is not None:
            most = messages.whole_number("max_intervals", most, len(known))
            if not learn:
                raise ValueError(
                    f"max_intervals={most} bounds a learned set, but nothing is "
                    "learned. Add learn=['gaps'] or leave it out."
                )
        left, right, gaps = (part in learn for part in _LEARNABLE)
        outer = zip((-1, 1), known.intervals.ravel()[[0, -1]].tolist())
        soft = tuple(
            (side, end) for side, end in outer if self.edges == "soft" and np.isfinite(end)
        )
        if self.survival_by is not None and not learn:
            raise ValueError(
                "survival_by learns a set for each group, but nothing is learned. Leave out "
                "the limits or add learn=[...]. Known limits for each group go in a column, "
                "as in left='minimum'."
            )
        if self.edges == "soft" and not (left or right or soft):
            raise ValueError("edges='soft' needs an end, given or learned, and there is none.")
        return SetSearch(
            left, right, gaps and most != len(known), most, self.step(), self.edges, soft
        )


FIT_KEYWORDS = (
    *("method", "cov_type", "cov_kwds", "seed", "n_jobs", "progress"),
    *("start_params", "maxiter", "disp", "use_t", "method_kwds"),
)


def keyword_for(kind: str, field: str) -> str:
    """What a model calls a field of ``Options``."""
    return next((name for name, sets in KEYWORDS[kind].items() if sets == field), field)


def where_keywords_go(kind: str) -> dict[str, str]:
    """The answer to each keyword that was given to the wrong call, or the wrong model."""
    answers = {
        name: f"It is an option of {other}."
        for other, names in reversed(KEYWORDS.items())
        for name in names
    }
    answers |= {
        name: f"Give {name}= to the model, as in from_formula(formula, data, {name}=...)."
        for name in (*KEYWORDS[kind], "subset")
    }
    answers |= {name: f"Give it to fit, as in .fit({name}=...)." for name in FIT_KEYWORDS}
    answers |= {
        name: f"It goes in cov_kwds, as in .fit(cov_kwds={{{name!r}: ...}})."
        for name in ("groups", "reps", "kind")
    }
    censored = "Censored rows call for Tobit, with left=, right= or a flag as right_censored=."
    answers |= dict.fromkeys(("censored", "cens", "censoring"), censored)
    return answers | {"truncated": "Leave it out: a truncated sample calls for TruncatedOLS."}
