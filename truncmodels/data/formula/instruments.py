"""The equation of an endogenous regressor, from ``first_stage`` and the model's formula."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import patsy

from truncmodels import messages
from truncmodels.data.formula import factors

_EXAMPLE = "as in first_stage='income ~ instrument'"


def first_stage_terms(
    formula: Any, response: list[Any], regressors: list[Any], columns: Collection[str]
) -> tuple[list[Any], list[Any]]:
    """The endogenous regressor, and the other regressors followed by its instruments.

    ``columns`` are the data's. Other names in a term, such as np, may be shared freely.
    """

    def variables(*terms: Any) -> set[str]:
        readings = map(factors.read, factors.codes(list(terms)))
        return {n for r in readings for n in r.values if n in columns or n == r.alone}

    left, right = factors.parse(formula, "first_stage")
    where = f"In first_stage={formula!r},"
    if len(left) > 1:
        raise ValueError(
            f"{where} there are {len(left)} endogenous regressors, and only one is offered."
        )
    if not left:
        raise ValueError(
            f"{where} the left side must name the endogenous regressor, {_EXAMPLE}."
        )
    (endogenous,) = left
    name, own = endogenous.name(), variables(endogenous)
    others = [term for term in regressors if term != endogenous]
    if len(endogenous.factors) > 1 or len(others) == len(regressors):
        names = [term.name() for term in others if len(term.factors) == 1]
        raise ValueError(
            f"{where} {name!r} must be a regressor of the formula, as it is written there: "
            f"one of {messages.listing(names, 12)}."
        )
    if related := [term.name() for term in others if variables(term) & own]:
        raise ValueError(
            f"The formula has {messages.listing(related)} beside the endogenous {name!r}, and "
            "they share a variable. A transformation or an interaction of an endogenous "
            "regressor is endogenous too, and only one endogenous regressor is offered."
        )
    instruments = [term for term in right if term != patsy.INTERCEPT]
    if not instruments:
        raise ValueError(f"{where} {name!r} needs at least one instrument, {_EXAMPLE}.")
    if included := [term.name() for term in instruments if term in others]:
        raise ValueError(
            f"{where} {messages.listing(included)} is already a regressor, so it cannot be an "
            "instrument. List only the variables that are excluded from the formula; the other "
            "regressors join the first stage by themselves."
        )
    outcomes = own | variables(*response)
    if circular := [term.name() for term in instruments if variables(term) & outcomes]:
        raise ValueError(
            f"{where} the instrument {messages.listing(circular)} is computed from the "
            "response or from the endogenous regressor, so it is related to the error."
        )
    return left, [*others, *instruments]
