"""The covariance of a fit, in its chart's coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from truncmodels._typing import Array, Tick
from truncmodels.estimation.learning import Search
from truncmodels.inference import replicates as refits
from truncmodels.inference.influence import outer_product, unit_scores
from truncmodels.inference.resampling import Resampler
from truncmodels.likelihood.survival_set import SurvivalSet

# With fewer usable replicates than this, and than half of those drawn, the sandwich
# is the better estimate.
_FEWEST_REPLICATES = 50


@dataclass(frozen=True)
class Request:
    """A covariance as asked for; ``groups`` holds codes 0, 1, ... for the rows."""

    cov_type: str
    reps: int = 499
    kind: str = "pairs"
    groups: Array | None = None

    @property
    def clusters(self) -> int:
        """The number of clusters; 0 without any."""
        return 0 if self.groups is None else int(self.groups.max()) + 1


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix and how it was obtained.

    Attributes
    ----------
    points : ndarray, optional
        The bootstrap replicates; NaN for those without an estimate.
    reps, no_maximum, lost_category : int
        The number of refits, and of those that gave no estimate.
    gave_way : bool
        Too few refits gave an estimate, so the matrix is the sandwich.
    """

    cov_type: str
    matrix: Array
    kind: str = ""
    clusters: int = 0
    points: Array | None = None
    reps: int = 0
    no_maximum: int = 0
    lost_category: int = 0
    one_step: bool = False
    gave_way: bool = False


def _sandwich(refitter: refits.Refitter, request: Request) -> Array:
    bread = np.linalg.inv(refitter.information)
    meat = outer_product(unit_scores(refitter.objective, refitter.point, request.groups))
    return bread @ meat @ bread * _cluster_factor(request)


def _cluster_factor(request: Request) -> float:
    return request.clusters / (request.clusters - 1) if request.clusters else 1.0


def _analytic(refitter: refits.Refitter, request: Request) -> Array:
    if request.cov_type == "nonrobust":
        return np.linalg.inv(refitter.information)
    if request.cov_type == "opg":
        scores = unit_scores(refitter.objective, refitter.point)
        return np.linalg.pinv(outer_product(scores), hermitian=True)
    nobs = refitter.objective.sample.nobs
    factor = nobs / (nobs - len(refitter.point)) if request.cov_type == "HC1" else 1
    return factor * _sandwich(refitter, request)


def covariance(
    refitter: refits.Refitter,
    request: Request,
    *,
    known: SurvivalSet,
    search: Search,
    entropy: int,
    n_jobs: int | None,
    tick: Tick,
) -> Covariance:
    """Compute the covariance that was asked for.

    A bootstrap covariance is taken in the chart and mapped to the parameters by the
    delta method. Near a sample with no maximum the parameters have no variance,
    while the natural coordinates stay close to normal.
    """
    found = Covariance(request.cov_type, np.empty(0), clusters=request.clusters)
    if request.cov_type not in ("bootstrap", "jackknife"):
        return replace(found, matrix=_analytic(refitter, request))
    sample, counts = refitter.objective.sample, np.ones(request.reps)
    if request.cov_type == "jackknife":
        drawn, counts = refits.jackknife(refitter, request.groups, n_jobs, tick)
    elif request.kind == "parametric":
        drawn = refits.parametric_bootstrap(
            refitter, known, search, entropy, request.reps, n_jobs, tick
        )
    else:
        resampler = Resampler(sample, entropy, request.reps, request.groups)
        drawn, one_step = refits.pairs_bootstrap(refitter, resampler, n_jobs, tick)
        found = replace(found, one_step=one_step)
    if request.cov_type == "bootstrap":
        found = replace(found, kind=request.kind, points=drawn.points)
    found = replace(
        found,
        reps=int(counts.sum()),
        no_maximum=int(counts[drawn.outcomes == refits.NO_MAXIMUM].sum()),
        lost_category=int(counts[drawn.outcomes == refits.LOST_CATEGORY].sum()),
    )
    usable = drawn.outcomes == refits.USABLE
    points, counts = drawn.points[usable], counts[usable]
    if counts.sum() < max(min(_FEWEST_REPLICATES, found.reps / 2), 2):
        return replace(found, matrix=_sandwich(refitter, request), gave_way=True)
    factor = _cluster_factor(request) / (counts.sum() - 1)
    if request.cov_type == "jackknife":
        # The jackknife is defined on the parameters; take those back linearly.
        chart = refitter.objective.chart
        moves = chart.to_params(points) - chart.to_params(refitter.point)
        points = np.linalg.solve(chart.jacobian(refitter.point), moves.T).T
        factor = (counts.sum() - 1) / counts.sum()
    points = points - np.average(points, axis=0, weights=counts)
    return replace(found, matrix=factor * (points.T * counts) @ points)


def bootstrap_interval(
    draws: Array, params: Array, alpha: float, acceleration: Array | None = None
) -> Array:
    """Percentile intervals, or BCa ones if there is an acceleration."""
    draws = draws[~np.isnan(draws[:, 0])]
    levels = np.tile([alpha / 2, 1 - alpha / 2], (len(params), 1))
    if acceleration is not None:
        below = np.clip((draws < params).sum(axis=0), 0.5, len(draws) - 0.5)
        bias = special.ndtri(below / len(draws))[:, None]
        z = bias + special.ndtri(levels)
        levels = special.ndtr(bias + z / np.maximum(1 - acceleration[:, None] * z, 1e-9))
    return np.array([np.quantile(column, q) for column, q in zip(draws.T, levels)])
