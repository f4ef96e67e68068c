"""The remedies that a message may name: those that a model accepts and is not using yet."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from truncmodels.data.spec import ModelSpec
from truncmodels.likelihood.lines import LIMIT

_WORDS = {
    "robust": 'use method="robust"',
    "clad": "call fit(method='clad')",
    "scls": "call fit(method='scls')",
    "absorb": "pass absorb=",
    "twostep": "use method='twostep'",
    "share": "give the share of rows seen as survival_probability=",
    "population": "give what is known of everyone's response as population=",
    "curve": "give a known chance of being seen as survival_function=",
    "sigma": "give a known sigma=",
    "t": "pass dist='t'",
    "logistic": "pass dist='logistic'",
    "lognormal": "pass dist='lognormal'",
    "scale": "model sigma with scale_formula=",
    "learn": "leave out the limits, so that they are learned",
    "transform": "transform the response",
    "terms": "add squares, logs or interactions to the formula",
    "fewer": "use fewer regressors",
}
#: What may be known from outside the sample, with the most useful first.
OUTSIDE = ("population", "curve", "share")
_OF_A_LIKELIHOOD = {"t", "logistic", "scale", "sigma", "absorb"}
_TAKE_OUTSIDE = ("psgd", "newton", "robust")
_ALWAYS = {"transform", "terms", "fewer"}


@dataclass(frozen=True)
class Advice:
    """For a model that ``takes`` some of the remedies, and was fitted by a ``method``."""

    spec: ModelSpec
    takes: Collection[str]
    method: str
    #: Whether any limit truncates, given or learned.
    truncated: bool
    #: Whether a learned end moves.
    moves: bool

    def allows(self, remedy: str) -> bool:
        """Whether adding it to the call is accepted, and changes something."""
        spec, errors = self.spec, self.spec.errors
        one_sigma = "scale" not in spec.equations and not errors.sigma_per_row
        free_sigma = one_sigma and not errors.known_scale
        is_logged = errors.transformation or "log" in spec.response_name
        # What the censored estimators that assume no distribution need.
        bare = errors.dist == "normal" and free_sigma and bool(spec.caps) and not self.truncated
        bare_errors = errors.name == "normal" and free_sigma
        # Whether the chance of being seen may be the same function of the response in all rows.
        is_alike = not (self.moves or spec.group_labels or LIMIT in spec.equations)
        # Outside knowledge replaces the default search, and is refused beside any other.
        search = spec.search
        is_everywhere = search.left and search.right and search.gaps
        is_alike &= not (search.limits_leak or search.max_intervals) and (
            is_everywhere or not search
        )
        conditions = {
            "clad": bare,
            "scls": bare and len(spec.censored_sides) == 1,
            "absorb": bare and len(spec.censored_sides) == 1,
            "robust": errors.dist == "normal" and one_sigma,
            "share": not spec.survival_probability,
            "population": bare_errors
            and is_alike
            and not spec.per_row.keys() & {"left", "right"},
            "curve": is_alike and bool(search),
            "sigma": free_sigma or bool(errors.spread),
            "scale": free_sigma,
            "t": errors.dist != "t" and not (errors.transformation or errors.measured),
            "logistic": errors.dist == "t",
            "lognormal": spec.positive and not (is_logged or errors.known_scale),
            "learn": not is_everywhere,
        }
        is_taken = remedy in self.takes or remedy in _ALWAYS
        if self.method in ("clad", "scls") and remedy in _OF_A_LIKELIHOOD:
            return False
        if remedy in ("population", "curve") and self.method not in _TAKE_OUTSIDE:
            return False
        return is_taken and remedy != self.method and conditions.get(remedy, True)

    def sentence(self, *remedies: str) -> str:
        """Those that are allowed, as "Do this, or do that."; empty if none is."""
        words = [_WORDS[remedy] for remedy in remedies if self.allows(remedy)]
        if len(words) > 1:
            words[-1] = f"or {words[-1]}"
        text = ", ".join(words)
        return text and f"{text[0].upper()}{text[1:]}."
