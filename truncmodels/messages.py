"""Pieces of error messages."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from truncmodels._typing import Array

# What Stata, R and statsmodels call things.
# Spelling alone would answer "robust" with "nonrobust".
_OTHER_NAMES = {
    "robust": ("HC0", "HC1"),
    "oim": ("nonrobust",),
    **dict.fromkeys(("ml", "mle", "maxlik", "likelihood", "nr"), ("newton",)),
    **dict.fromkeys(("2step", "two-step", "heckit"), ("twostep",)),
    **dict.fromkeys(("ll", "lower", "lb", "low", "min", "lower_bound"), ("left",)),
    **dict.fromkeys(("ul", "upper", "ub", "high", "max", "upper_bound"), ("right",)),
    **dict.fromkeys(("limit", "limits", "bounds", "threshold", "direction"), ("left", "right")),
    **dict.fromkeys(("family", "distribution"), ("dist",)),
    **dict.fromkeys(("random_state", "rng"), ("seed",)),
    **dict.fromkeys(("fweight", "fweights"), ("freq_weights",)),
    **dict.fromkeys(("pweight", "pweights"), ("sample_weights",)),
    **dict.fromkeys(("cluster", "clusters"), ("groups",)),
    **dict.fromkeys(("B", "R", "nrep", "n_boot"), ("reps",)),
    "point": ("left", "right"),
    "weights": ("freq_weights", "sample_weights"),
    "vce": ("cov_type",),
    "gaussian": ("normal",),
    "student": ("t",),
    **dict.fromkeys(("log", "lnormal", "loggaussian", "lognorm", "log-normal"), ("lognormal",)),
    **dict.fromkeys(("gumbel", "sev"), ("extreme",)),
    **dict.fromkeys(("re", "random", "panel"), ("random_effects",)),
    **dict.fromkeys(("fe", "fixed_effects", "entity_effects"), ("absorb",)),
    **dict.fromkeys(("iv", "instrument", "instruments", "endogenous"), ("first_stage",)),
    **dict.fromkeys(("cqreg", "crq", "lad"), ("clad",)),
    **dict.fromkeys(("tau", "quantile"), ("q",)),
}

#: What is said of models that are often asked for, and that we do not have.
RANDOM_SLOPES = (
    "Random slopes are not offered: a group can have only an intercept of its own. For a few "
    "groups, interact the regressor with C(group)."
)
ENDOGENOUS_TREATMENT = (
    "A model of an endogenous treatment, Stata's etregress, is not offered. first_stage= is "
    "for a regressor that is an amount, and Heckman for a response that is missing in the "
    "rows that are not selected."
)


def nearest(word: object, choices: Iterable[object]) -> str:
    """`` Did you mean 'x'?`` if a choice is close to the word, else nothing."""
    by_key = {str(choice).strip().casefold(): choice for choice in choices}
    match = get_close_matches(str(word).strip().casefold(), by_key, n=1)
    return f" Did you mean {by_key[match[0]]!r}?" if match else ""


def _meant(word: object, names: Collection[str]) -> str:
    """As ``nearest``, for our own options and their values."""
    meanings = _OTHER_NAMES.get(str(word)) or _OTHER_NAMES.get(str(word).casefold())
    if meanings is None:
        return nearest(word, names)
    ours = [repr(name) for name in meanings if name in names]
    return f" Did you mean {' or '.join(ours)}?" if ours else ""


def listing(values: Iterable[object], most: int = 6) -> str:
    """The first few values, quoted and separated by commas."""
    shown = [repr(plain(value)) for value in values]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def plain(value: Any) -> Any:
    """A numpy scalar as the Python one, which prints without its type."""
    return value.item() if isinstance(value, np.generic) else value


def rows(count: float) -> str:
    """``1 row`` or ``1,200 rows``."""
    return f"{int(count):,} row{'' if count == 1 else 's'}"


def short(value: float, among: Array, digits: int) -> float:
    """A number rounded to some digits beyond those that do not vary ``among`` some values."""
    shared = int(np.log10(max(np.nanmax(np.abs(among)) / np.ptp(among), 1)))
    return float(f"{value:.{digits + shared}g}")


def ranges(spans: Iterable[Any], among: Array) -> str:
    """``below 3.2 or between 5 and 6.1``, for stretches of some values."""
    words = []
    for lower, upper in spans:
        a, b = (f"{short(end, among, 3):.15g}" for end in (lower, upper))
        one_side = f"below {b}" if lower == -np.inf else f"above {a}"
        words.append(one_side if np.isinf(upper - lower) else f"between {a} and {b}")
    return " or ".join(words)


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    """Raise unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{option}={value!r} is not one of {listing(choices, 12)}." + _meant(value, choices)
        )


def check_flag(option: str, value: object) -> None:
    """Raise unless the value is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{option}={value!r} must be a bool.")


def check_keywords(
    where: str,
    given: Iterable[str],
    known: Collection[str],
    elsewhere: Mapping[str, str] | None = None,
) -> None:
    """Raise for the first keyword that is not known.

    ``elsewhere`` says, for keywords that belong to another call, where they go.
    """
    for keyword in given:
        if keyword in known:
            continue
        names = (keyword, *_OTHER_NAMES.get(keyword, ()))
        hint = next((f" {elsewhere[n]}" for n in names if elsewhere and n in elsewhere), "")
        if not hint or set(names) & set(known):
            hint = _meant(keyword, known) or f" It takes {listing(known, 20) or 'none'}."
        raise TypeError(f"{where} got an unexpected keyword {keyword!r}.{hint}")


def positive_number(option: str, value: Any) -> float:
    """The value, if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{option}={plain(value)!r} must be a positive, finite number.")
    return float(value)


def share(option: str, value: Any) -> float:
    """The value, if it is above 0 and at most 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ValueError(
            f"{option}={plain(value)!r} must be one number above 0 and at most 1: the rows in "
            "the sample over those in the population, such as 0.7 for 70%."
        )
    return float(value)


def whole_number(option: str, value: Any, least: int) -> int:
    """The value, if it is an integer no smaller than ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(
            f"{option}={plain(value)!r} must be a whole number of at least {least}."
        )
    return int(value)


def check_alpha(alpha: Any) -> None:
    """Raise unless ``alpha`` is a significance level."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha={alpha!r} must lie between 0 and 1; use 0.05 for 95% intervals."
        )


class UnavailableError(ValueError, AttributeError):
    """Also an ``AttributeError``, so that other packages can probe with ``hasattr``."""


def refuse_rows(bad: Array, labels: Any, rule: str, remedy: str) -> None:
    """Raise if any row is ``bad``, naming the first."""
    if bad.any():
        first = plain(labels[bad][0])
        raise ValueError(f"{rule} in {rows(bad.sum())}, the first labelled {first!r}. {remedy}")
