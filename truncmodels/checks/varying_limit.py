"""A learned end that is not the same for all rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from truncmodels import exceptions
from truncmodels._typing import Array
from truncmodels.checks.fitted import Fitted
from truncmodels.checks.rules import Alarms, rule
from truncmodels.data.formula import factors
from truncmodels.learner import Spacings
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.support import Support
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.likelihood.truncated import Truncated
from truncmodels.postestimation.diagnostics import misfits

# Limits that vary must move the line by this many residual deviations.
_DISTANCE = 0.075
# Limits that vary are sought along this many variables.
_MOST_VARIABLES = 30
# A variable with up to this many values makes groups, of at least this many rows.
_MOST_LEVELS = 30
_LEAST_GROUP_ROWS = 20
# The evidence for limits that vary, beyond the log of the number of variables and groups.
_EVIDENCE = 8.0
# Limits that span less than this many residual deviations are one limit.
_LEAST_RANGE = 0.1
# Rows must run up to such limits: the share of the fitted distribution nearest to them must
# hold at least this part of its rows. In a tail that merely fades it holds far fewer.
_NEAREST, _LEAST_FILL = 0.08, 0.6


@rule("varying limit")
def varying_limit(fitted: Fitted) -> Alarms:
    """An end that differs across a categorical regressor or moves with a numeric one."""
    search, whole = fitted.spec.search, fitted.objective.sample
    learned = fitted.fit.learned
    has_likelihood = fitted.has_maximum and fitted.estimator.maximizes
    if learned.by_group or not (search.left or search.right) or not has_likelihood:
        return
    rows = fitted.some_rows
    sample = whole.take(rows)
    variables = _variables(fitted, rows)
    candidates = []
    least_range = _LEAST_RANGE * fitted.objective.parameterization.unit
    law = fitted.objective.parameterization.distribution(
        fitted.working_params, sample.regressors
    )
    # Half the usual space between values keeps a rounded response's cells whole.
    room = float(np.median(np.diff(Spacings.of(sample.response).denoised().values))) / 2
    for side in [side for side, on in ((-1, search.left), (1, search.right)) if on]:
        outer = learned.survival_set.intervals.ravel()[0 if side < 0 else -1]
        is_cut = bool(np.isfinite(outer) or learned.rivals)
        for name, values in variables.items():
            limit, tried = _tightest_limit(side, sample.response, room, values, is_cut)
            if limit is not None and np.ptp(limit) > least_range:
                evidence = _evidence(law, sample, side, limit) - np.log(len(variables)) - tried
                candidates.append((evidence, side, name, limit))
    for evidence, side, name, limit in sorted(candidates, key=lambda f: -f[0])[:2]:
        if evidence > _EVIDENCE * (
            1 if np.isfinite(learned.survival_set.intervals).any() else 2
        ):
            for note in _about_limit(fitted, sample, side, variables[name], limit, room):
                yield note
                return


def _variables(fitted: Fitted, rows: Array) -> dict[str, pd.Series]:
    """The formula's columns, or the regressors, as categories if they have few values."""
    spec = fitted.spec.take(rows)
    frame: Any = spec.rows().frame
    if spec.terms is None:
        frame = pd.DataFrame(spec.exog()[:, : _MOST_VARIABLES + 1])
        categorical = set()
        frame.columns = spec.names[: _MOST_VARIABLES + 1]
    else:
        frame = frame[spec.terms.variables]
        kinds = spec.terms.factors.items()
        categorical = {factors.read(c).alone for c, factor in kinds if factor["levels"]}
    variables = {}
    for name, values in list(frame.items())[: _MOST_VARIABLES + 1]:
        levels = len(values[:200].unique())
        if name in categorical or levels <= 2 or values.dtype.kind not in "fi":
            values = values.astype("category")
        if levels > 1 or values.nunique() > 1:
            variables[name] = values
    return variables


def _about_limit(
    fitted: Fitted, sample: Sample, side: int, values: pd.Series, limit: Array, room: float
) -> Alarms:
    """The warning, if the rows run right up to the limits and those matter."""
    option = "left" if side < 0 else "right"
    parameterization = fitted.objective.parameterization
    ends = sample.support.common.intervals.copy()
    ends[0 if side < 0 else -1, int(side > 0)] = side * np.inf
    limits: dict[str, Any] = {option: limit}
    support: Support = replace(sample.support, common=SurvivalSet(ends), soft=(), **limits)
    # The fit is compared on the rows looked at, with errors to match.
    widening = np.sqrt(fitted.objective.sample.nobs / sample.nobs)
    part = replace(fitted, objective=replace(fitted.objective, sample=sample))
    change, at = part.refit(support)
    if change.shift < widening or change.distance < _DISTANCE:
        return
    after = parameterization.holding_stretches() if sample.support.soft else parameterization
    law = after.distribution(at, sample.within(support).regressors)
    grouped = isinstance(values.dtype, pd.CategoricalDtype)
    # Errors with a short tail also end along a line, so the model must fit given that line.
    if not grouped and misfits(law, sample.response, 2 * room, level=1e-6):
        return
    before = parameterization.distribution(fitted.working_params, sample.regressors)
    moved = (before.cdf(limit) if side < 0 else before.sf(limit)) > 0.01
    # Rounding may keep a row a whole step from its limit.
    outer = sample.response + side * 2 * room
    beyond = law.cdf(outer) if side < 0 else law.sf(outer)
    if not moved.any() or np.mean(beyond[moved] < _NEAREST) < _LEAST_FILL * _NEAREST:
        return
    end = f"The {'lower' if side < 0 else 'upper'} end of {fitted.spec.response_name!r}"
    if grouped:
        finite = (
            pd.Series(limit, values.to_numpy())[np.isfinite(limit)].groupby(level=0).first()
        )
        examples = ", ".join(
            f"{fitted.shown(finite[level]):.4g} for {level}"
            for level in dict.fromkeys([finite.idxmin(), finite.idxmax()])
        )
        name = repr(values.name) if fitted.spec.terms is not None else "those labels"
        cause = f"differs across {values.name!r} ({examples})"
        remedy = f"Pass survival_by={name}"
    else:
        slope, level = np.polyfit(values.to_numpy(dtype=float), limit, 1)
        cause = f"moves with {values.name!r}, as about {level:.4g} {slope:+.4g} * {values.name}"
        if sample.transformation:
            cause += " in logs"
        remedy = f"Give per-row limits as {option}="
    yield (
        f"{end} {cause}, so one common set does not fit.",
        f"{remedy}, which {change.words}.",
        exceptions.SetLearningWarning,
    )


def _evidence(law: Truncated, sample: Sample, side: int, limit: Array) -> float:
    """-log of the chance that a fit gives to no row being beyond its limit."""
    within = law.sf(limit) if side < 0 else law.cdf(limit)
    counts = np.ones(len(sample)) if sample.counts is None else sample.counts
    return float(-counts @ np.log(np.maximum(within, 1e-3)))


def _tightest_limit(
    side: int, y: Array, room: float, values: pd.Series, is_cut: bool
) -> tuple[Array | None, float]:
    """Each row's limit if it depends on a variable, and what that freedom is worth."""
    inward = -side * y
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = values.cat.codes.to_numpy()
        sizes = np.bincount(codes)
        least = np.full(codes.max() + 1, np.inf)
        if not is_cut or len(sizes) > _MOST_LEVELS or sizes.max() < _LEAST_GROUP_ROWS:
            return None, 0.0
        np.minimum.at(least, codes, inward)
        least[sizes < _LEAST_GROUP_ROWS] = inward.min()
        # Each group's own extreme gains one unit of evidence by chance.
        return -side * (least[codes] - room), 1.5 * (sizes >= _LEAST_GROUP_ROWS).sum()
    x = values.to_numpy(dtype=float)
    x = (x - x.mean()) / x.std()
    # The highest line under all the rows: its height at the mean is concave in its slope.
    low, high = np.array([-4, 4]) * inward.std()
    for _ in range(16):
        slope = (low + high) / 2
        low, high = (slope, high) if x[(inward - slope * x).argmin()] < 0 else (low, slope)
    return -side * (slope * x + (inward - slope * x).min() - room), 2.0
