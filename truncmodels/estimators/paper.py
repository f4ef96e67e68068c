"""The algorithm of Kouridakis, Mehrotra, Kalavasis and Caramanis, step for step.

It works on the regressors as given and on the response in units of the known
sigma. Where the paper draws fresh rows, this draws from the sample with replacement.

The paper removes (k - 1) / (epsilon * s) ** q spaces, for an accuracy epsilon and two constants
that depend on the data. The default here is k - 1. Its further clipping of the set to [-L, L]
does nothing, since the set lies within the sample's range. The fit has converged if most of the
runs agree, and if the chosen one is within ``accuracy`` of the exact maximum. Its distance from
that maximum is added to the covariance.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from truncmodels import messages, size
from truncmodels._typing import Array, ProgressCallback
from truncmodels.estimators.base import Estimate, Estimator, Iterate, Problem
from truncmodels.estimators.maximum_likelihood import maximum_likelihood
from truncmodels.estimators.optimisers.newton import Status
from truncmodels.estimators.optimisers.psgd import project
from truncmodels.learner import Edge, LearnedSet
from truncmodels.likelihood.distributions import Normal
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.survival_set import SurvivalSet
from truncmodels.likelihood.truncated import Truncated
from truncmodels.notes import Note

# The default ball reaches this many sigmas of fitted value along the direction in
# which the regressors vary least.
_RADIUS_SIGMAS = 3.0
# The history keeps about this many of a run's iterates.
_RECORDED = 100


@dataclass(frozen=True)
class Constants:
    """What the paper leaves to O(.) bounds; lengths are in coefficients over sigma.

    Attributes
    ----------
    n_gaps : int, optional
        r, the spaces removed. Default: ``max_intervals - 1``.
    radius : float, optional
        Of the projection ball. Default: 3 / rho, from the regressors.
    kappa : float, optional
        The strong convexity. Default: the information's least eigenvalue at OLS.
    steps, runs : int
        T and K.
    batch_size : int
        Sampled gradients averaged in each step.
    accuracy : float
        zeta: three fifths of the runs must agree to two thirds of it.
    """

    n_gaps: int | None = None
    radius: float | None = None
    kappa: float | None = None
    steps: int = 2000
    runs: int = 5
    batch_size: int = 128
    accuracy: float = 0.25


def learn_intervals(positives: ArrayLike, reference: ArrayLike, n_gaps: int) -> SurvivalSet:
    """Learn a union of intervals from points inside it, in O(n log n).

    Takes the range of the positives, and removes the ``n_gaps`` spaces between
    neighbours that hold the most reference points (the wider first, on a tie).

    Parameters
    ----------
    positives : array_like
        Points known to be in the set.
    reference : array_like
        Draws from a distribution that covers the set and its gaps.
    n_gaps : int
        The number of spaces to remove.

    Returns
    -------
    SurvivalSet
        ``n_gaps + 1`` intervals that hold every positive point.

    Examples
    --------
    >>> print(learn_intervals([0, 1, 4, 5], [0.5, 2, 2.5, 3], n_gaps=1))
    [0.00, 1.00] U [4.00, 5.00]
    """
    points, draws = (np.asarray(v, dtype=float) for v in (positives, reference))
    for name, values in (("positives", points), ("reference", draws)):
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise ValueError(f"{name} must be a one-dimensional array of finite numbers.")
    points = np.unique(points)
    draws = np.sort(draws)
    if not isinstance(n_gaps, int | np.integer) or not 0 <= n_gaps < len(points):
        raise ValueError(
            f"n_gaps={n_gaps!r} must be a whole number from 0 to {len(points) - 1}, the "
            "number of spaces between distinct positives."
        )
    counts = np.searchsorted(draws, points[1:]) - np.searchsorted(
        draws, points[:-1], side="right"
    )
    removed = np.sort(np.lexsort((-np.diff(points), -counts))[:n_gaps])
    lowers, uppers = points[np.append(0, removed + 1)], points[np.append(removed, -1)]
    # A point with a gap on both sides becomes the narrowest interval there is.
    return SurvivalSet(zip(lowers, np.maximum(uppers, np.nextafter(lowers, np.inf))))


class PublishedAlgorithm(Estimator):
    """``method="paper"``."""

    keywords = tuple(field.name for field in fields(Constants))
    if_unfinished = Note(
        "", "Raise steps in method_kwds, centre the regressors, or use 'psgd'."
    )

    def check(self, problem: Problem) -> None:
        sample, search, errors = problem.sample, problem.search, problem.parameterization.errors
        support = sample.support
        weighted = sample.weights is not None
        features = {
            "per-row limits": support.per_row,
            "freq_weights" if sample.frequency else "sample_weights": weighted,
            "limit_formula": search.terms is not None and search.terms.given,
            "survival_by": support.groups is not None,
            f"{search.edges} edges": search.limits_leak,
            "dist": errors.dist != "normal",
            "sigma that varies": errors.sigma_per_row
            or problem.parameterization.scale_basis is not None,
            "set that is only partly learned": search
            and (support.truncates or not (search.left and search.right)),
        }
        if unsupported := [name for name, used in features.items() if used]:
            raise ValueError(
                "method='paper' is the published algorithm, which has no "
                f"{', '.join(unsupported)}. Use the default method."
            )
        if errors.sigma is None:
            raise ValueError("method='paper' needs a known sigma, as in sigma=1.")
        if search and search.max_intervals is None:
            raise ValueError("method='paper' needs max_intervals to learn the set.")
        if "n_gaps" in self.options and not search.gaps:
            raise ValueError("n_gaps was given, but no gaps are being learned.")
        for name, value in self.options.items():
            if name in ("radius", "kappa", "accuracy"):
                messages.positive_number(name, value)
            else:
                messages.whole_number(name, value, int(name != "n_gaps"))
        constants = Constants(**self.options)
        draws = constants.runs * max(constants.batch_size, constants.runs)
        size.check_design_size(
            8 * draws, problem.parameterization.k_location, "Lower runs or batch_size."
        )

    def own_set(self, problem: Problem) -> LearnedSet | None:
        """Phase I: one reference draw from the warm start for each row."""
        sample = problem.sample
        parameterization = problem.parameterization
        search = problem.search
        if not search:
            return None
        n_gaps = self.options.get(
            "n_gaps", (search.max_intervals or 1) - 1 if search.gaps else 0
        )
        noise = parameterization.unit * problem.rng.standard_normal(len(sample))
        intervals = learn_intervals(
            sample.response, parameterization.ols_fitted(sample.regressors) + noise, n_gaps
        )
        edges = tuple(Edge(end, np.nan, np.nan) for pair in intervals for end in pair)
        return LearnedSet(intervals, edges, tested=False)

    def fit(self, problem: Problem, learned: LearnedSet) -> Estimate:
        objective = problem.objective(learned)
        exact = maximum_likelihood(objective, maxiter=problem.maxiter, problem=problem)
        return published_fit(
            objective, exact, Constants(**self.options), problem.rng, problem.progress
        )


def published_fit(
    objective: Objective,
    exact: Estimate,
    constants: Constants,
    rng: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    """Phase II: K runs of PSGD side by side, and the one that most others are near.

    It counts as converged only if there is such a run and it is within
    ``accuracy`` of the ``exact`` maximum.
    """
    sample, parameterization = objective.sample, objective.parameterization
    sigma = parameterization.unit
    whitening = parameterization.basis.to_whitened()
    x = sample.regressors.design.T @ whitening
    offset = sample.regressors.offset
    offset = np.zeros(len(x)) if offset is None else offset / sigma
    y = sample.response / sigma - offset
    ends = [(a / sigma, b / sigma) for a, b in sample.support.common]
    warm = parameterization.to_params(parameterization.start()) / sigma

    def least_root(matrix: Array) -> float:
        return float(np.linalg.svd(matrix @ whitening, compute_uv=False)[-1])

    radius = constants.radius or _RADIUS_SIGMAS / least_root(np.eye(len(warm)))
    information = objective.evaluate(parameterization.start()[None]).information[0] / len(x)
    kappa = constants.kappa or least_root(np.linalg.cholesky(information).T) ** 2

    runs, batch = constants.runs, constants.batch_size
    iterates = np.tile(warm, (runs, 1))
    total = np.zeros((runs, len(warm)))
    path = []
    for t in range(1, constants.steps + 1):
        seen, imagined = rng.integers(len(x), size=(2, runs, batch))
        loc = np.einsum("rbk,rk->rb", x[imagined], iterates) + offset[imagined]
        draws = Truncated(Normal(), ends, loc.ravel(), 1.0).rvs(random_state=rng)
        draws = draws.reshape(runs, batch) - offset[imagined]
        gradient = np.einsum("rb,rbk->rk", draws, x[imagined])
        gradient -= np.einsum("rb,rbk->rk", y[seen], x[seen])
        iterates = project(iterates - gradient / (batch * kappa * t), warm, radius)
        total += iterates
        if t % max(constants.steps // _RECORDED, 1) == 0 or t == constants.steps:
            path.append((t, total / t))
            progress("psgd", t, constants.steps)

    averages = path[-1][1]
    distances = np.linalg.norm(averages[:, None] - averages, axis=2)
    majority = np.sort(distances, axis=1)[:, -(-3 * runs // 5) - 1]
    chosen = int(majority.argmin())
    miss = np.linalg.norm(
        averages[chosen] - parameterization.to_params(exact.working_params) / sigma
    )
    agreed = majority[chosen] <= 2 * constants.accuracy / 3 and miss <= constants.accuracy
    steps = np.diff([0, *(t for t, _ in path)])
    history = [
        Iterate("psgd", 2 * runs * batch * int(n), sigma * w[chosen])
        for n, (_, w) in zip(steps, path)
    ]
    working_params = parameterization.from_params(history[-1].params)
    return replace(
        exact,
        working_params=working_params,
        loglike=objective.loglike(objective.evaluate(working_params[None]).value[0]),
        status=exact.status or (Status.CONVERGED if agreed else Status.UNFINISHED),
        refitter=exact.refitter if agreed else None,
        # The algorithm stops near the maximum, and that distance is error too.
        added_cov=np.outer(
            working_params - exact.working_params, working_params - exact.working_params
        ),
        history=(exact.history[0], *history),
    )
