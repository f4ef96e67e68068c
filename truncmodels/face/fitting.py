"""The steps of ``fit``, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from truncmodels._typing import Array, Tick
from truncmodels.design.design import Design
from truncmodels.estimation import paper
from truncmodels.estimation.fit import Iterate, estimate
from truncmodels.estimation.learning import Edge, LearnedSet, look_for_skew
from truncmodels.estimation.newton import Status
from truncmodels.face import advice
from truncmodels.inference.covariance import Covariance, Request, covariance
from truncmodels.inference.prediction import survival_probability
from truncmodels.inference.record import Record
from truncmodels.inference.replicates import Refitter
from truncmodels.inference.resampling import stream
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.sample import Sample
from truncmodels.likelihood.survival_set import WithinRowLimits
from truncmodels.report import notes

# A fit by which less than this share of the population was seen describes nothing real.
_HOPELESS_SURVIVAL = 1e-6


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``fit``."""

    method: str
    constants: paper.Constants
    request: Request
    start: Array | None
    maxiter: int
    entropy: int
    n_jobs: int | None
    use_t: bool


def run(
    design: Design, settings: Settings, learn: Callable[[Tick], LearnedSet], tick: Tick
) -> tuple[Record, list[notes.Note]]:
    """Learn the set, maximise, and find the covariance and what to warn about."""
    sample, chart, method = design.rows().sample, design.chart, settings.method
    # Replicates use the streams with one-part keys.
    rng = stream(settings.entropy, 0, 0)
    if method == "paper" and design.search:
        found = paper.published_set(sample, chart, settings.constants.n_gaps or 0, rng)
        edges = tuple(Edge(end, np.nan, np.nan) for pair in found for end in pair)
        learned = LearnedSet(found, edges)
    else:
        learned = learn(tick)
    objective = Objective(sample.on(learned.survival_set), chart)
    fitted = exact = estimate(
        objective,
        rng=rng if method == "psgd" else None,
        start=settings.start,
        maxiter=settings.maxiter,
        tick=tick,
    )
    if method == "paper":
        fitted = paper.published_fit(objective, exact, settings.constants, rng, tick)

    if design.search:
        first, *rest = fitted.history
        learning = Iterate("learning", learned.rows_read or len(sample), first.point)
        fitted = replace(fitted, history=(first, learning, *rest))

    request, observed = settings.request, np.nan
    spread = Covariance(request.cov_type, np.full_like(fitted.information, np.nan))
    if fitted.status == Status.CONVERGED:
        observed = survival_probability(objective, fitted.point)
        if observed < notes.LEAST_SURVIVAL and chart.natural and not design.search:
            learned = look_for_skew(sample, chart)
        hopeless = observed < _HOPELESS_SURVIVAL
        spread = covariance(
            Refitter(objective, exact.point, exact.information, rough=hopeless),
            request,
            known=sample.support.common,
            search=design.search,
            entropy=settings.entropy,
            n_jobs=settings.n_jobs,
            tick=tick,
        )
        # The published algorithm stops near the maximum, and that is error too.
        miss = fitted.point - exact.point
        spread = replace(spread, matrix=spread.matrix + np.outer(miss, miss))
    if sample.support.per_row:
        learned = replace(learned, survival_set=WithinRowLimits(learned.survival_set))
    record = Record(
        method=method,
        learned=learned,
        estimate=fitted,
        covariance=spread,
        survival_probability=observed,
        interval_rows=_interval_rows(objective.sample),
        notes=(),
        use_t=settings.use_t,
        groups=request.groups,
    )
    said = advice.warnings_for(design, objective, record)
    return replace(record, notes=tuple(text for text, _ in said)), said


def _interval_rows(sample: Sample) -> Array:
    lowers = sample.support.common.intervals[:, 0]
    if len(lowers) == 1:
        return np.array([sample.nobs])
    interval = np.searchsorted(lowers, sample.response, side="right") - 1
    return np.bincount(interval, sample.counts, len(lowers)).astype(float)
