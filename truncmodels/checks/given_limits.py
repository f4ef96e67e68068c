"""A given limit that is in other units than the response.

The fit keeps the limit as typed, as Stata does. The check refits with the likely
meaning, and warns if that matters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from truncmodels import exceptions
from truncmodels._typing import Values
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.learner import learn_set
from truncmodels.likelihood.support import SetSearch, Support
from truncmodels.likelihood.survival_set import SurvivalSet

# A limit this many residual deviations from every row is suspect.
_REMOTE = 2.0
# A converted limit is the real one if fewer rows than this are expected between it and
# the nearest row. The true limit passes but for a chance of exp(-7).
_ROWS_TO_THE_LIMIT = 7.0
_CONVERSIONS: dict[str, Callable[[Values], Values]] = {
    "np.log({})": np.log,
    "np.log10({})": np.log10,
    "np.exp({})": np.exp,
    **{f"{{}} * {unit}": partial(np.multiply, unit) for unit in (10, 100, 1000)},
    **{f"{{}} / {unit}": partial(np.multiply, 1 / unit) for unit in (10, 100, 1000)},
}


@rule("limit's units")
def limit_in_other_units(fitted: Fitted) -> Alarms:
    """A limit far from every row, while the rows end sharply somewhere else."""
    sample, parameterization = fitted.objective.sample, fitted.objective.parameterization
    given = fitted.spec.rows().sample.support
    for side, name in ((-1, "left"), (1, "right")):
        limit = given.ends()[0][0] if side < 0 else given.ends()[-1][1]
        if not np.isfinite(limit).any():
            continue
        distance = np.min(side * (limit - sample.response)) / parameterization.unit
        if (
            distance < _REMOTE
            or sample.support.soft
            or not fitted.has_maximum
            or sample.transformation
        ):
            continue
        shown = f"{limit:g}" if np.ndim(limit) == 0 else "limit"
        for support, remedy in _other_meanings(fitted, side, name, limit, shown):
            if (change := fitted.refit(support)).is_clear:
                end = sample.response.max() if side > 0 else sample.response.min()
                yield (
                    f"{name}={shown} is probably on another scale: it is far from every row, "
                    f"yet {fitted.spec.response_name!r} stops sharply at {end:.4g}.",
                    f"{remedy}, which {change.words}.",
                    exceptions.DataWarning,
                )
                break


def _other_meanings(
    fitted: Fitted, side: int, name: str, limit: Values, shown: str
) -> Iterator[tuple[Support, str]]:
    sample, parameterization = fitted.objective.sample, fitted.objective.parameterization
    ends = sample.support.common.intervals.copy()
    ends[0 if side < 0 else -1, int(side > 0)] = side * np.inf
    removed: dict[str, Any] = {name: None}
    opened = replace(sample.support, common=SurvivalSet(ends), **removed)
    for code, convert in _CONVERSIONS.items():
        with np.errstate(all="ignore"):
            converted = np.where(np.isfinite(limit), convert(limit), limit)
        room = np.sort(side * (converted - sample.response))
        if len(room) < 20 or not room[0] >= 0 or not np.isfinite(room[19]):
            continue
        # The rows nearest the limit say how densely rows would lie next to it.
        beyond = min(int(np.searchsorted(room, room[0], "right")) + 19, len(room) - 1)
        if (
            room[0] * beyond
            < _ROWS_TO_THE_LIMIT * (room[beyond] - room[0])
            < 20 * parameterization.unit
        ):
            moved: dict[str, Any] = {name: np.broadcast_to(converted, room.shape)}
            support = replace(opened, **moved)
            yield support, f"Try {name}={code.format(shown)}"
    unlimited = sample.within(opened)
    learned = learn_set(
        unlimited, parameterization, SetSearch(left=side < 0, right=side > 0, edges="sharp")
    )
    if learned.edges:
        support = replace(opened, common=learned.sharp_set)
        yield support, f"Correct it, or leave it out and pass learn=[{name!r}]"
