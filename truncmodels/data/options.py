"""The model's options, checked one by one and against each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from truncmodels import messages
from truncmodels.likelihood.distributions import FAMILIES
from truncmodels.likelihood.errors import ErrorSpec
from truncmodels.likelihood.selection import SetSearch
from truncmodels.likelihood.survival_set import SurvivalSet

_LEARNABLE = ("left", "right", "gaps")
_PER_ROW = ("left", "right", "freq_weights", "sample_weights", "offset", "sigma")
# Of those, the ones for which a single number means the same in every row.
_OR_COMMON = ("left", "right", "sigma")
_EXCLUSIVE = [
    ("survival_set", "left"),
    ("survival_set", "right"),
    ("freq_weights", "sample_weights"),
    ("scale_formula", "exog_scale"),
    ("sigma", "scale_formula"),
    ("sigma", "exog_scale"),
]


@dataclass(frozen=True)
class Options:
    """The keywords of ``TruncatedOLS``, as typed."""

    kind: ClassVar[str] = "TruncatedOLS"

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

    @classmethod
    def read(cls, keywords: Mapping[str, Any]) -> Options:
        """Check every option that can be checked without the data."""
        known = [field.name for field in fields(cls)]
        messages.check_keywords(cls.kind, keywords, known, WHERE_KEYWORDS_GO)
        options = cls(**keywords)
        for first, second in _EXCLUSIVE:
            if keywords.get(first) is not None and keywords.get(second) is not None:
                raise ValueError(f"{first} and {second} cannot be combined; give one.")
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
        options.errors()
        options.search()
        return options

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

    def errors(self) -> ErrorSpec:
        """The assumptions about the errors."""
        messages.check_choice("dist", self.dist, FAMILIES)
        fixed, per_row = [], "sigma" in self.per_row()
        if self.df is not None:
            if "df" not in [shape.name for shape in FAMILIES[self.dist].shapes]:
                raise ValueError(f"df={self.df!r} needs dist='t', not dist={self.dist!r}.")
            fixed.append(("df", messages.positive_number("df", self.df)))
        known = self.sigma is not None and not per_row
        sigma = messages.positive_number("sigma", self.sigma) if known else None
        return ErrorSpec(self.dist, tuple(fixed), sigma, per_row)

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
            learn = () if self.limits_given else _LEARNABLE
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
#: The answer to a keyword that was given to the wrong call.
WHERE_KEYWORDS_GO = {
    **{
        field.name: f"Give {field.name}= to the model, as in "
        f"from_formula(formula, data, {field.name}=...)."
        for field in fields(Options)
    },
    **{name: f"Give it to fit, as in .fit({name}=...)." for name in FIT_KEYWORDS},
    **{
        name: f"It goes in cov_kwds, as in .fit(cov_kwds={{{name!r}: ...}})."
        for name in ("groups", "reps", "kind")
    },
    "subset": "Give it to from_formula, as in from_formula(formula, data, subset=...).",
    **dict.fromkeys(
        ("censored", "cens", "censoring"),
        "Censored rows call for a Tobit model. To leave them out, give their limit with "
        "drop_outside=True.",
    ),
    "truncated": "Leave it out: the sample is always taken as truncated.",
}
