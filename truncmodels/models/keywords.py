"""Where a keyword belongs, when it was given to the wrong call or the wrong model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from truncmodels.messages import ENDOGENOUS_TREATMENT, RANDOM_SLOPES


def of(function: Callable[..., Any]) -> list[str]:
    """The options of a constructor or of ``fit``."""
    names = inspect.signature(function).parameters
    return [name for name in names if name not in ("self", "endog", "exog", "unknown")]


def where_they_go(models: Mapping[str, Any], own: str) -> dict[str, str]:
    """The answer to each misplaced keyword, for the model named ``own``."""
    owners: dict[str, list[str]] = {}
    for other in sorted(models):
        for name in of(models[other].__init__):
            owners.setdefault(name, []).append(other)
    answers = {
        name: f"{own} has no {name}=. It is an option of {' and '.join(others)}."
        for name, others in owners.items()
    }
    answers |= {
        name: f"Give {name}= to the model, as in from_formula(formula, data, {name}=...)."
        for name in (*of(models[own].__init__), "subset")
    }
    answers |= {
        name: f"Give it to fit, as in .fit({name}=...)." for name in of(models[own].fit)
    }
    answers |= {
        name: f"It goes in cov_kwds, as in .fit(cov_kwds={{{name!r}: ...}})."
        for name in ("groups", "reps", "kind", "use_correction")
    }
    if "absorb" not in of(models[own].__init__) and "random_effects" in of(
        models[own].__init__
    ):
        answers["absorb"] = (
            f"{own} has no fixed effects; Tobit and TruncatedOLS do. random_effects= assumes "
            "that the effects are unrelated to the regressors, unless each regressor's group "
            "mean is added to the formula."
        )
    answers |= dict.fromkeys(("re_formula", "exog_re", "random_slopes"), RANDOM_SLOPES)
    answers |= dict.fromkeys(("treat", "treatment", "entreat"), ENDOGENOUS_TREATMENT)
    if "first_stage" in of(models[own].__init__):
        answers["q"] = "It goes in method_kwds, as in .fit('clad', method_kwds={'q': 0.75})."
    censored = "Censored rows call for Tobit, with left=, right= or a flag as right_censored=."
    answers |= dict.fromkeys(("censored", "cens", "censoring"), censored)
    return answers | {"truncated": "Leave it out: a truncated sample calls for TruncatedOLS."}
