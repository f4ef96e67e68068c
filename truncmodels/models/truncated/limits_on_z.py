"""The regression with ``limits_on="z"``: rows are seen according to their significance.

Each row's limits are those of the set, times its own standard error. The set is learned on z,
with each regressor also divided by the standard error. That takes z to have one variance, which
is only roughly true. So the checks also try the three usual tests at 5%, which ask for a
positive sign, a negative sign, or either.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from truncmodels.checks import learned_set, tail
from truncmodels.data.options import Options, exclusive
from truncmodels.definition import Definition
from truncmodels.likelihood.objective import Objective
from truncmodels.models.truncated.definition import TruncatedDefinition
from truncmodels.notes import Note
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.nothing_lost import uncorrected
from truncmodels.report.layout import Table


class LimitsOnZDefinition(TruncatedDefinition):
    """Each row's limits are the set's, times its standard error."""

    variant = "limits_on"
    checks = (
        *Definition.checks,
        learned_set.usual_significance,
        learned_set.weak_cut,
        learned_set.runner_up,
        learned_set.too_few_values,
        tail.assumed_tail,
    )
    takes = frozenset({"learn", "sigma"})

    @staticmethod
    def options(options: Options, share: Any) -> Options:
        """The options with the limits on z, if they can go with that."""
        if not options.errors.measured:
            raise ValueError(
                "limits_on='z' puts the limits on the response over its standard error. Give "
                "those errors as response_se=."
            )
        step = options.truncation.search.rounding or None
        others = {"survival_function": options.survival_function, "rounding": step}
        exclusive(**{"limits_on='z'": True}, survival_probability=share, **others)
        return replace(options, errors=replace(options.errors, limits_on_z=True))

    def survival_tables(self, fit: FitResult, statistics: Mapping[str, float]) -> list[Table]:
        (table,) = super().survival_tables(fit, statistics)
        return [replace(table, title=table.title.replace(":", " of z:", 1))]

    def statistics(self, objective: Objective, fit: FitResult) -> dict[str, float]:
        own = super().statistics(objective, fit)
        if fit.converged and objective.sample.support.truncates:
            own |= {f"uncorrected {j}": float(b) for j, b in enumerate(uncorrected(objective))}
        return own

    def _beside_ols(self, fit: FitResult) -> list[Note]:
        return []  # OLS ignores the standard errors too, so it does not show the correction.

    def notes(
        self, fit: FitResult, tests: Sequence[Test], statistics: Mapping[str, float]
    ) -> list[Note | str]:
        notes: list[Note | str] = [
            f"Here z is {self.spec.response_name!r} over its standard error."
        ]
        if before := [value for key, value in statistics.items() if "uncorrected" in key]:
            notes.append(self._from_other_fit("the uncorrected fit", before, fit, ""))
        return [*notes, *super().notes(fit, tests, statistics)]
