"""Limits that do not mean what the model takes them to mean."""

from __future__ import annotations

import numpy as np

from truncmodels import exceptions, messages
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.thresholds import FEW_ROWS

# A hair is this many residual deviations. The rows within one are a pile if they are this many
# times those in the next nine.
_HAIR, _MULTIPLE = 0.002, 3.0


@rule("near a limit")
def near_a_limit(fitted: Fitted) -> Alarms:
    """Many rows that miss their limit by a hair, and so are taken as exact."""
    sample, hair = fitted.objective.sample, _HAIR * fitted.fit.unit
    support, caps = sample.support, sample.regressors.caps
    for side, name, limit in zip(
        (-1, 1), ("left", "right"), caps or (support.left, support.right)
    ):
        if limit is None or not np.isfinite(limit).any():
            continue
        room = side * (limit - sample.response)
        near = (room > 0) & (room <= hair) & sample.exact
        beside = np.count_nonzero((room > hair) & (room <= 10 * hair))
        if near.sum() >= 2 * FEW_ROWS + _MULTIPLE * beside:
            if side in support.terms:
                yield (
                    f"{messages.rows(near.sum())} are piled on the moving {name} limit of "
                    f"{fitted.spec.response_name!r}, so they look censored and not truncated.",
                    f"Fit a Tobit, and give it each row's limit as {name}=.",
                    exceptions.CensoringWarning,
                )
                continue
            gap = np.abs(fitted.shown(sample.response) - fitted.shown(limit))[near].max()
            then = "" if caps else " Then fit a Tobit, since rows on their limit are censored."
            yield (
                f"In {messages.rows(near.sum())}, {fitted.spec.response_name!r} misses its "
                f"{name} limit by {gap:.2g} or less, and is taken as exact.",
                "If those rows are on the limit, round the response and the limit to the same "
                f"digits.{then}",
                exceptions.CensoringWarning,
            )


@rule("idle limit")
def idle_limit(fitted: Fitted) -> Alarms:
    """A per-row censoring limit that no row reaches, which is more often a truncating one."""
    spec = fitted.spec
    for name in ("left", "right"):
        if f"{name}_cap" in spec.per_row and not spec.row_kinds[f"{name}-censored"]:
            column = spec.per_row[f"{name}_cap"]
            given = repr(column) if column else ""
            yield (
                f"{name}={given} censors no row, so it does nothing. If a row is in the sample "
                "only because it is within its limit, as with an age at entry or a deductible, "
                f"this fit is biased.",
                f"Then pass it as truncate_{name}={given} instead.",
                exceptions.CensoringWarning,
            )
