"""Which warnings a fit gives: its likeliest fault first, without that fault's symptoms.

A rule is a function that looks for one kind of fault. Each model lists the rules that apply to
it, and ``SILENCED_BY`` alone decides which of their findings the user hears.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from truncmodels import exceptions
from truncmodels.checks.fitted import Fitted
from truncmodels.notes import Note

Category = type[exceptions.TruncModelsWarning]
#: A warning's finding, its advice and its class.
Alarm = tuple[str, str, Category]
Alarms = Iterator[Alarm]

_WRONG_LIMITS = ("near a limit", "censoring", "limit's units")
_WILD = "wild response"
_ROUNDING = ("rounding", "mixed rounding")
_OTHER_SET = ("significance", "runner-up")
_CAUSES = (_WILD, *_WRONG_LIMITS, *_OTHER_SET, "share", "tail", "binary")

#: Every kind of fault, in the order of the warnings, with the earlier ones that silence it.
SILENCED_BY: dict[str, tuple[str, ...]] = {
    "lost rows": (),
    _WILD: (),
    "wild response set aside": (),
    "binary": (),
    "near a limit": ("lost rows",),
    "not censored": ("lost rows", "near a limit"),
    "idle limit": ("lost rows", "near a limit", "not censored"),
    "censoring": ("lost rows", "near a limit"),
    "limit's units": ("censoring",),
    "significance": (_WILD, *_WRONG_LIMITS),
    "runner-up": (*_WRONG_LIMITS, "significance"),
    "weak cut": (*_WRONG_LIMITS, *_OTHER_SET),
    "too few values": ("censoring",),
    "many levels": (),
    "given sigma": (_WILD, *_WRONG_LIMITS),
    "skew": ("lost rows", _WILD, *_WRONG_LIMITS),
    "share": (_WILD, *_WRONG_LIMITS),
    "mixed rounding": (*_WRONG_LIMITS, "share"),
    "rounding": (*_WRONG_LIMITS, "share", "mixed rounding"),
    "tail": (
        _WILD,
        *_WRONG_LIMITS,
        *_ROUNDING,
        *_OTHER_SET,
        "weak cut",
        "many levels",
        "given sigma",
        "skew",
    ),
    "lone rows": ("many levels",),
    "weak instruments": (),
    "few rows left": ("lost rows", _WILD, "near a limit"),
    "ties": (_WILD,),
    "stopped short": (_WILD, "share", "few rows left"),
    "no maximum": _CAUSES,
    "no estimates": ("stopped short", "no maximum", "few rows left"),
    "few units": (),
    "indefinite": ("few units",),
    "failed refits": (
        *_CAUSES,
        *_ROUNDING,
        "many levels",
        "lone rows",
        "few units",
        "few rows left",
    ),
    "no refits": (
        _WILD,
        "few rows left",
    ),
}


class Rule(NamedTuple):
    """A check, and the kind of fault in ``SILENCED_BY`` that it finds."""

    fault: str
    check: Callable[[Fitted], Alarms]


def rule(fault: str) -> Callable[[Callable[[Fitted], Alarms]], Rule]:
    """Make a function the rule for a kind of fault."""
    return partial(Rule, fault)


def warnings_for(fitted: Fitted, rules: Iterable[Rule]) -> list[tuple[Note, Category]]:
    """Everything that the user should hear about a fit. A silenced rule is not run."""
    order = list(SILENCED_BY)
    warnings = []
    heard: set[str] = set()
    for fault, check in sorted(rules, key=lambda rule: order.index(rule.fault)):
        if heard.isdisjoint(SILENCED_BY[fault]):
            for finding, advice, category in check(fitted):
                warnings.append((Note(finding, advice), category))
                heard.add(fault)
    return warnings
