"""Checking the arguments of ``fit`` before any work starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from truncmodels import messages, size
from truncmodels._typing import Array, ProgressCallback, Seed, no_progress
from truncmodels.covariance.matrix import CovarianceOptions
from truncmodels.covariance.resampling import stream
from truncmodels.definition import Definition
from truncmodels.estimators.base import COV_TYPES, Estimator, Problem
from truncmodels.estimators.optimisers.newton import MAX_ITERATIONS
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.postestimation.fit_result import FitResult

_COV_KEYWORDS = {
    "bootstrap": ("reps", "kind", "groups"),
    "cluster": ("groups", "use_correction"),
    "jackknife": ("groups",),
}
# Those of statsmodels. Each would reach the same maximum, so Newton's method stands for all.
_OPTIMISERS = ("bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping", "minimize")


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    """The arguments of ``fit`` as they were given."""

    method: str
    cov_type: str | None
    cov_kwds: Mapping[str, Any] | None
    seed: Seed
    n_jobs: int | None
    progress: bool | str
    start_params: ArrayLike | None
    maxiter: int
    disp: bool
    use_t: bool | None
    method_kwds: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of ``fit``."""

    estimator: Estimator
    problem: Problem
    covariance: CovarianceOptions
    entropy: int
    n_jobs: int | None
    use_t: bool

    @classmethod
    def read(
        cls,
        definition: Definition,
        parameterization: Parameterization,
        given: FitRequest,
        progress: ProgressCallback,
    ) -> FitOptions:
        """Check the arguments."""
        n_jobs = given.n_jobs
        entropy = _entropy(given.seed)
        if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
            raise ValueError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for all.")
        estimator = _estimator(definition, given.method, given.method_kwds)
        start = None
        if given.start_params is not None:
            if not estimator.maximizes:
                raise ValueError(
                    f"start_params cannot be combined with {estimator}. Leave out one."
                )
            params = checked_params(
                definition, parameterization, given.start_params, "start_params"
            )
            start = parameterization.within_bound(parameterization.from_params(params))
        maxiter = messages.whole_number("maxiter", given.maxiter, 0)
        spec = definition.spec
        # Replicates use the streams with one-part keys.
        rng = stream(entropy, 0, 0)
        problem = Problem(
            spec.rows().sample,
            parameterization,
            spec.search,
            rng,
            start,
            maxiter,
            progress,
            definition.objective,
            spec.population,
        )
        estimator.check(problem)
        covariance = _covariance_options(definition, estimator, given.cov_type, given.cov_kwds)
        size.check_replicates(covariance.reps, parameterization.size)
        use_t = given.use_t
        if use_t is None:
            # Normal intervals are too short for clusters, but "cluster" is to match Stata's.
            use_t = covariance.groups is not None and covariance.cov_type in (
                "bootstrap",
                "jackknife",
            )
        workers = None if n_jobs is None else int(n_jobs)
        return cls(estimator, problem, covariance, entropy, workers, bool(use_t))

    @classmethod
    def like(
        cls,
        definition: Definition,
        parameterization: Parameterization,
        fit: FitResult,
        method: str,
    ) -> FitOptions:
        """Those of a finished fit for another method, as far as that can take them."""
        request = FitRequest(
            method=method,
            cov_type="none",
            cov_kwds=None,
            seed=fit.seed,
            n_jobs=None,
            progress=False,
            start_params=None,
            maxiter=MAX_ITERATIONS,
            disp=False,
            use_t=fit.use_t,
        )
        options, own = (
            cls.read(definition, parameterization, request, no_progress),
            fit.covariance,
        )
        cov_type, groups = own.cov_type, fit.groups
        if cov_type == "none" or cov_type not in options.estimator.cov_types:
            cov_type = "HC1"
        rows = len(options.problem.sample)
        if groups is not None and (kept := fit.learned.kept(rows)) is not None:
            groups = np.zeros((*groups.shape[:-1], rows), dtype=groups.dtype)
            groups[..., kept] = fit.groups  # The other rows will be set aside again.
        reps = own.reps if cov_type == "bootstrap" and own.reps else CovarianceOptions.reps
        return replace(options, covariance=CovarianceOptions(cov_type, reps, groups=groups))


def _mapping(option: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"{option} must be a dict, not {type(value).__name__}.")
    return dict(value or {})


def _estimator(definition: Definition, method: str, method_kwds: Any) -> Estimator:
    if isinstance(method, str) and method in _OPTIMISERS:
        method = "newton"
    estimator = definition.estimator(method)
    keywords = _mapping("method_kwds", method_kwds)
    messages.check_keywords(f"method_kwds for method={method!r}", keywords, estimator.keywords)
    return estimator(method, keywords)


def _covariance_options(
    definition: Definition, estimator: Estimator, cov_type: Any, cov_kwds: Any
) -> CovarianceOptions:
    """The covariance asked for, unless it cannot work for this model and method."""
    spec = definition.spec
    keywords = _mapping("cov_kwds", cov_kwds)
    if cov_type is None:
        resampled = keywords.keys() & {"reps", "kind"}
        cov_type = definition.default_cov_type()
        if resampled or (cov_type is not None and cov_type not in estimator.cov_types):
            cov_type = "bootstrap"
    messages.check_choice("cov_type", cov_type, COV_TYPES)

    if cov_type not in estimator.cov_types:
        hint = ""
        if cov_type == "cluster":
            hint = " The bootstrap resamples any groups that you give in cov_kwds."
        raise ValueError(
            f"{estimator} {estimator.why_no_other_cov} give cov_type={cov_type!r}. Use one of "
            f"{messages.listing(estimator.cov_types)}.{hint}"
        )
    where = f"cov_kwds for cov_type={cov_type!r}"
    messages.check_keywords(where, keywords, _COV_KEYWORDS.get(cov_type, ()))
    reps = messages.whole_number("reps", keywords.get("reps", CovarianceOptions.reps), 2)

    kind, groups = keywords.get("kind", CovarianceOptions.kind), keywords.get("groups")
    messages.check_choice("kind", kind, ("pairs", "parametric"))
    data = spec.rows()
    codes = definition.clusters(None if groups is None else data.group_codes(groups), cov_type)
    if codes is not None and codes.ndim == 2 and cov_type != "cluster":
        remedy = "Pass cov_type='cluster'" if "cluster" in estimator.cov_types else "Give one"
        raise ValueError(
            f"groups has two groupings, and cov_type={cov_type!r} can resample only one. "
            f"{remedy}."
        )
    use_correction = keywords.get("use_correction")
    if use_correction not in (None, True, False):
        raise ValueError(f"use_correction={use_correction!r} must be True or False.")
    if cov_type == "cluster" and codes is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    if kind == "parametric":
        if not estimator.has_likelihood:
            raise ValueError(f"kind='parametric' needs a likelihood, and {estimator} has none.")
        definition.need("redraws")
        if groups is not None:
            raise ValueError("kind='parametric' draws rows independently; it takes no groups.")
        size.check_design_size(int(spec.nobs), len(spec.names), "Use kind='pairs'.")
    if data.sample.sampling_weighted and (cov_type in ("nonrobust", "opg") or kind != "pairs"):
        asked = f"kind={kind!r}" if cov_type == "bootstrap" else f"cov_type={cov_type!r}"
        raise ValueError(
            f"{asked} is not valid with sample_weights, which need robust errors. Use "
            "the default, 'HC1' or 'cluster'; or freq_weights if the weights count rows."
        )

    return CovarianceOptions(cov_type, reps, kind, codes, use_correction)


def checked_params(
    definition: Definition,
    parameterization: Parameterization,
    params: Any,
    option: str = "params",
) -> Array:
    """The user's parameters as floats in their stored order; a Series is matched by name."""
    layout = definition.layout(parameterization)
    names = layout.shown
    if hasattr(params, "reindex") and set(params.index) == set(names):
        params = params.reindex(names)
    values = np.asarray(params, dtype=float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            f"{option} must be {len(names)} finite numbers, for "
            f"{messages.listing(names, 12)}; got {np.array2string(values, threshold=12)}."
        )
    values = values[np.argsort(layout.order)]
    for j in parameterization.positive:
        messages.positive_number(f"In {option}, {layout.names[j]}", values[j])
    return values


def _entropy(seed: Any) -> int:
    """The number from which all of a fit's random streams derive."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return messages.whole_number("seed", seed, 0)
