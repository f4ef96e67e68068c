"""Given limits on a rounded response, whose true values reach beyond them.

The fit keeps the limits as typed, as Stata does. Each check refits with the limits where the
cells end, and warns if that matters.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from truncmodels import exceptions, messages
from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data.rounding import Grid, RawResponse
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.learner import LEAST_VALUES, Heaps, Spacings
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.survival_set import SurvivalSet, inside
from truncmodels.thresholds import PLAIN_GAIN

# Rounding is so common that it must move the line by this many residual deviations.
_DISTANCE = 0.15
# A heap on a limit is whole if it is this full beside its neighbours. It is half full if the
# cut came before the rounding, and the limit is then right as typed.
_WHOLE = 0.65


@rule("rounding")
def rounded_limit(fitted: Fitted) -> Alarms:
    """A limit on a value of a rounded response, whose cell reaches beyond it."""
    spec, sample = fitted.spec, fitted.objective.sample
    given, y = fitted.problem.sample.support, sample.response
    if not _limits_are_as_typed(fitted):
        return
    raw = RawResponse.of(y, spec.response_terms, spec.rows().frame)
    grid = None if sample.transformation else Grid.detect(y, spec.drop_outside, raw)
    if grid is None:
        return
    try:
        widened = grid.widen(given)
        grid.widen(given, 1)
    except ValueError:  # The set is narrower than two cells.
        return
    step = abs(grid.step)
    change = fitted.within(widened, None if grid.transform else step)
    name = spec.response_name if grid.transform is None else grid.transform.variables[0]
    if change.matters(_DISTANCE) and _last_cells_are_whole(fitted, grid):
        yield (
            f"{name!r} is recorded in steps of {step:.7g}, so the sample ends half a step "
            "beyond the limit.",
            f"Pass rounding={step:.7g}, which {change.words}. To keep Stata's limit, pass "
            "rounding=None.",
            exceptions.DataWarning,
        )


def _limits_are_as_typed(fitted: Fitted) -> bool:
    search = fitted.spec.search
    is_given = fitted.problem.sample.support.truncates and search.edges != "soft"
    return is_given and fitted.spec.grid is None and search.rounding is None


def _last_cells_are_whole(fitted: Fitted, grid: Grid) -> bool:
    """Whether recorded values were cut, rather than exact ones before rounding.

    In the second case the typed limit is right, and the last cell is only part full.
    """
    if fitted.spec.drop_outside:
        return True
    given = replace(fitted.problem.sample.support, groups=None)
    sample = fitted.problem.sample.take(inside(given.ends(), fitted.problem.sample.response))
    sample = sample.take(slice(None, None, 1 + len(sample) // 20_000))
    given = replace(sample.support, groups=None)
    widened, inner = grid.widen(given), grid.widen(given, 1)
    in_last, loglikes = ~inside(inner.ends(), sample.response), []
    for support in (given, widened):
        objective = Objective(sample.within(support), fitted.problem.parameterization)
        at = maximum_likelihood(objective).working_params
        family = objective.parameterization.family(at)
        with np.errstate(all="ignore"):
            indices = objective.parameterization.indices(at, sample.regressors)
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


@rule("mixed rounding")
def heaped_limit(fitted: Fitted) -> Alarms:
    """A limit on a response that is recorded at several precisions."""
    if not _limits_are_as_typed(fitted) or fitted.spec.drop_outside:
        return
    sample = fitted.problem.sample
    support, remedies = sample.support, []
    for side, name in ((-1, "left"), (1, "right")):
        if (own := getattr(support, name)) is not None and np.isfinite(own).any():
            values, counts = np.unique(own[np.isfinite(own)], return_counts=True)
            usual = values[counts.argmax()]
            for reach in _reach(sample.take(own == usual), usual, side):
                support = replace(support, **{name: own + side * float(f"{reach:.2g}")})
                in_logs = " in logs" if sample.transformation else ""
                remedies.append(f"move each {name} limit out by {reach:.2g}{in_logs}")
    ends, y = support.common.intervals.copy(), sample.recorded()
    for index in zip(*np.nonzero(np.isfinite(ends))):
        side = 2 * index[1] - 1
        for reach in _reach(sample, ends[index], side):
            typed = messages.short(float(fitted.shown(ends[index] + side * reach)), y, 4)
            remedies.append(f"give the limit {fitted.shown(ends[index]):.7g} as {typed:.15g}")
            ends[index] = sample.transformation.forward(typed)
    if not remedies:
        return
    change = fitted.within(replace(support, common=SurvivalSet(ends)))
    if change.matters(_DISTANCE):
        yield (
            f"Some values of {fitted.spec.response_name!r} are rounded more coarsely than "
            "others, and rows were rounded onto the limit from beyond it.",
            f"To allow for that rounding, {' and '.join(remedies)}, which {change.words}. To "
            "keep Stata's limit, pass rounding=None.",
            exceptions.DataWarning,
        )


def _reach(sample: Sample, limit: float, side: int) -> Iterator[float]:
    """How far the true values reach beyond a limit, if a whole heap lies on it."""
    if np.count_nonzero(sample.response == limit) < 2:
        return
    within = side * (limit - sample.response) >= 0
    counts: Array | None = None if sample.counts is None else sample.counts[within]
    spacings = Spacings.of(sample.response[within], counts).denoised()
    if len(spacings) < LEAST_VALUES:
        return
    heaps = Heaps.of(spacings)
    step = spacings.resolution(0 if side < 0 else len(spacings) - 1, side, ())[1]
    reach = heaps.end(limit, side, step / 2)
    beyond, inside_it = np.abs(
        np.diff(heaps.below(limit + side * reach * np.array([1e3, 0, -3])))
    )
    if reach > step / 2 and 3 * beyond > _WHOLE * inside_it:
        yield reach
