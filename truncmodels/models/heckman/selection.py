"""Which rows are selected, and whether a probit can be fitted to that."""

from __future__ import annotations

import numpy as np
import pandas as pd

from truncmodels import messages
from truncmodels._typing import Array
from truncmodels.data import columns
from truncmodels.data.bounds import check_categories
from truncmodels.data.builder import Builder
from truncmodels.data.formula import factors
from truncmodels.data.inputs import Column, FormulaColumn, FormulaMatrix
from truncmodels.data.spec import ModelSpec, categories
from truncmodels.estimators.optimisers.newton import maximize
from truncmodels.likelihood.probit import SELECT, Probit
from truncmodels.messages import refuse_rows
from truncmodels.models.heckman.likelihood import representative_rows

# Beyond this size of its index, a row is predicted with all but certainty (1 - 2e-8).
_CERTAIN = 5.5
_ROWS_TO_SCREEN = 8000
_FILLERS = 3


def selected_rows(builder: Builder, indicator: Column | None) -> Array:
    """Which of the rows kept are selected, after dropping any of those with no response.

    Raises unless some are and some are not.
    """
    _check_not_a_treatment(builder, indicator)
    name, (response,) = builder.response_name, builder.inputs.responses
    has_response = ~builder.any_of(response.blanks())
    if indicator is None:
        own = {
            n: cells != "" for n, cells in builder.inputs.junk.items() if n in response.blanks()
        }
        selected = has_response | builder.any_of(own)
        source = f"a row counts as selected if it has {name!r}"
        remedy = "If a column says which rows are, name it, as in select_formula='inlf ~ x'."
    else:
        selected = _two_valued(indicator, response, builder.kept)
        source = f"by {indicator.name!r}"
        remedy = "Pass the rows of both kinds. With only the selected ones, use TruncatedOLS."
    if selected.all() or not selected.any():
        raise ValueError(
            f"{'Every' if selected.any() else 'No'} row is selected ({source}), so selection "
            f"cannot be modelled. {remedy}"
        )
    for variable, cells in builder.inputs.junk.items():
        if (unread := selected & (cells[builder.rows] != "")).any():
            cell = cells[builder.rows][unread][0]
            rule = f"{variable!r} is {cell!r} or other text, though the row is selected,"
            refuse_rows(
                unread, builder.index, rule, "Correct those cells, or leave them blank."
            )
    lacking = selected & ~has_response
    if (lacking == selected).all():
        raise ValueError(
            f"{name!r} is missing in every selected row ({source}). Is the selection variable "
            "the wrong way round?"
        )
    builder.allow_missing({name: builder.for_rows_passed(lacking)})
    builder.drop(lacking, "no response")
    return selected[~lacking]


def _check_not_a_treatment(builder: Builder, indicator: Column | None) -> None:
    """Raise if the selection variable is a regressor of the outcome too."""
    regressors = builder.inputs.equations["location"]
    if not (isinstance(indicator, FormulaColumn) and isinstance(regressors, FormulaMatrix)):
        return
    main_effects = factors.codes([term for term in regressors.terms if len(term.factors) == 1])
    if indicator.name in (factors.read(code).alone or code for code in main_effects):
        raise ValueError(
            f"{indicator.name!r} says which rows are selected, so it cannot be a regressor "
            f"too. {messages.ENDOGENOUS_TREATMENT}"
        )


def _two_valued(indicator: Column, response: Column, rows: Array) -> Array:
    values = pd.Series(np.ravel(np.asarray(indicator.raw(rows), dtype=object)))
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    meanings = [columns.as_flag(level) for level in levels]
    if None not in meanings:
        return np.array(meanings, dtype=bool)[codes]
    if len(levels) != 2:
        raise ValueError(
            f"The selection variable {indicator.name!r} must have two values, such as 0 and 1, "
            f"but has {messages.listing(levels)}. Make it true for the selected rows, as in "
            "select_formula='I(hours > 0) ~ x'."
        )
    # In the rows that are not selected, the response is blank or has a filler or two.
    distinct = pd.Series(np.ravel(response.raw(rows))).groupby(codes).nunique().to_numpy()
    if distinct.min() > min(_FILLERS, distinct.max() / 2):
        first, second = (f"{indicator.name} == {messages.plain(level)!r}" for level in levels)
        raise ValueError(
            f"Which value of {indicator.name!r} means selected? Rows of both have responses. "
            f'Say so, as in select_formula="I({first}) ~ x" or "I({second}) ~ x".'
        )
    return codes == distinct.argmax()


def check_prediction(spec: ModelSpec, selected: Array) -> None:
    """Raise if the regressors predict selection perfectly, in all rows or in some."""
    equation, sample = spec.equations[SELECT], spec.rows().sample
    # Rows that a probit cannot separate stay so when more are added.
    rows = representative_rows(sample, _ROWS_TO_SCREEN)
    direction = _separating(Probit.of(sample.take(rows), selected[rows], equation.basis))
    if direction is not None and not isinstance(rows, slice):
        direction = _separating(Probit.of(sample, selected, equation.basis))
    if direction is None:
        return
    faults = {"selected": selected, "not selected": ~selected}
    check_categories(faults, categories(spec, SELECT, spec.exog(SELECT).round(9)))
    moves = np.abs(equation.basis.to_original() @ direction) * np.linalg.norm(
        equation.basis.root, axis=0
    )
    moves[equation.basis.constant != 0] = 0
    names = [equation.names[j] for j in np.flatnonzero(moves >= moves.max() / 3)]
    raise ValueError(
        f"Selection is predicted perfectly by {messages.listing(names)}, so the probit has no "
        "finite estimates. Take it out of the selection equation. If rows are selected by a "
        "rule in the regressors alone, OLS on the selected rows is right."
    )


def _separating(probit: Probit) -> Array | None:
    """A direction in which no row that is in any doubt informs the probit, if there is one."""
    design = probit.sample.regressors.design
    coefficients = maximize(probit, probit.parameterization.start()[None]).working_stack[0]
    uncertain = design[:, np.abs(coefficients @ design) < _CERTAIN]
    values, vectors = np.linalg.eigh(uncertain @ uncertain.T)
    free = vectors[:, values < 1e-8]
    return free @ (free.T @ coefficients) if free.size else None
