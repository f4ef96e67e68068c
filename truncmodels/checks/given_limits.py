"""Given limits that do not mean what the user thinks.

The fit keeps the limits as typed, as Stata does. Each check refits with the likely
meaning, and warns if that matters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from truncmodels import exceptions
from truncmodels._typing import Array, Values
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Findings, rule
from truncmodels.data.rounding import Grid, RawResponse
from truncmodels.estimators.learning import learn_set
from truncmodels.estimators.learning.thresholds import PLAIN_GAIN
from truncmodels.likelihood.support import SetSearch, Support
from truncmodels.likelihood.survival_set import SurvivalSet, inside

# A refit matters if it moves a coefficient by this many standard errors. Rounding is so common
# that it must also move the line by this many residual deviations.
_SHIFT = 0.5
_ROUNDING_DISTANCE = 0.1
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


@rule("rounding")
def rounded_limit(fitted: Fitted) -> Findings:
    """A limit on a value of a rounded response, whose cell reaches beyond it."""
    spec, sample = fitted.spec, fitted.objective.sample
    given, y = spec.rows().sample.support, sample.response
    if spec.grid is not None or spec.search.rounding is not None or not given.truncates:
        return
    raw = RawResponse.of(y, spec.response_terms, spec.rows().frame)
    grid = None if sample.transformation else Grid.detect(y, spec.drop_outside, raw)
    if grid is None:
        return
    try:
        widened, inner = (_moved(fitted, given, grid, inwards) for inwards in (0, 1))
    except ValueError:  # The set is narrower than two cells.
        return
    change, at = fitted.refit(widened)
    if change.shift < _SHIFT or change.distance < _ROUNDING_DISTANCE:
        return
    if not _last_cells_are_whole(fitted, widened, inner, at):
        return
    step = abs(grid.step)
    name = spec.response_name if grid.transform is None else grid.transform.variables[0]
    yield (
        f"{name!r} is recorded in steps of {step:.7g}, so the sample ends half a step beyond "
        f"the limit. Pass rounding={step:.7g}, which {change.words}. To keep Stata's limit, "
        "pass rounding=None.",
        exceptions.DataWarning,
    )


def _moved(fitted: Fitted, given: Support, grid: Grid, inwards: int) -> Support:
    """The fit's support with its given limits, but no learned end, on cell edges."""
    typed = set(given.common.intervals.ravel())
    common = SurvivalSet(
        [
            grid.cell_edge(e, side, inwards) if e in typed else e
            for side, e in zip((-1, 1), pair)
        ]
        for pair in fitted.objective.sample.support.common
    )
    return replace(
        grid.widen(replace(given, common=SurvivalSet([(None, None)])), inwards),
        common=common,
    )


def _last_cells_are_whole(
    fitted: Fitted, widened: Support, inner: Support, working_params: Array
) -> bool:
    """Whether recorded values were cut, rather than exact ones before rounding.

    In the second case the typed limit is right, and the last cell is only part full.
    """
    sample, parameterization = fitted.objective.sample, fitted.objective.parameterization
    if fitted.spec.drop_outside or not fitted.has_maximum:
        return True
    in_last = ~inside(inner.ends(), sample.response)
    loglikes = []
    for support, at in ((sample.support, fitted.working_params), (widened, working_params)):
        family = parameterization.family(at)
        indices = parameterization.indices(at, sample.regressors)
        with np.errstate(all="ignore"):
            total = family.log_mass(support.ends(), *indices)
            cells = [
                (np.maximum(a, c), np.maximum(np.minimum(b, d), np.maximum(a, c)))
                for (a, b), (c, d) in zip(support.ends(), widened.ends())
            ]
            possible = np.exp(family.log_mass(cells, *indices) - total)
            rest = np.exp(family.log_mass(inner.ends(), *indices) - total)
            chance = np.where(in_last, possible - rest, rest)
        loglikes.append(sample.full_weights() @ np.log(np.maximum(chance, 1e-12)))
    return bool(loglikes[1] > loglikes[0] + PLAIN_GAIN)


@rule("limit's units")
def limit_in_other_units(fitted: Fitted) -> Findings:
    """A limit far from every row, while the rows end sharply somewhere else."""
    sample, parameterization = fitted.objective.sample, fitted.objective.parameterization
    given = fitted.spec.rows().sample.support
    for side, name in ((-1, "left"), (1, "right")):
        limit = given.ends()[0][0] if side < 0 else given.ends()[-1][1]
        if not np.isfinite(limit).any():
            continue
        distance = np.min(side * (limit - sample.response)) / parameterization.unit
        if distance < _REMOTE or not fitted.has_maximum or sample.transformation:
            continue
        shown = f"{limit:g}" if np.ndim(limit) == 0 else "limit"
        for support, remedy in _other_meanings(fitted, side, name, limit, shown):
            if (change := fitted.refit(support)[0]).shift > _SHIFT:
                end = sample.response.max() if side > 0 else sample.response.min()
                yield (
                    f"{name}={shown} is probably on another scale: it is far from every row, "
                    f"yet {fitted.spec.response_name!r} stops sharply at {end:.4g}. {remedy}, "
                    f"which {change.words}.",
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
