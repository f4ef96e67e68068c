"""Checking the arguments of ``fit`` before any work starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from truncmodels import messages, size
from truncmodels._typing import Array, ProgressCallback
from truncmodels.covariance.matrix import CovarianceOptions
from truncmodels.covariance.resampling import stream
from truncmodels.data.spec import ModelSpec
from truncmodels.estimators.base import COV_TYPES, Estimator, Problem
from truncmodels.estimators.fixed_effects import FixedEffects
from truncmodels.estimators.methods import METHODS
from truncmodels.likelihood.parameterization import Parameterization

_COV_KEYWORDS = {
    "bootstrap": ("reps", "kind", "groups"),
    "cluster": ("groups",),
    "jackknife": ("groups",),
}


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
        spec: ModelSpec,
        parameterization: Parameterization,
        given: Mapping[str, Any],
        progress: ProgressCallback,
    ) -> FitOptions:
        """Check the arguments, which are ``given`` by name."""
        n_jobs, use_t, entropy = given["n_jobs"], given["use_t"], _entropy(given["seed"])
        if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
            raise ValueError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for all.")
        estimator, start = _estimator(given["method"], given.get("method_kwds")), None
        if spec.row_kinds and not estimator.maximizes:
            raise ValueError(
                f"method={estimator.name!r} is for TruncatedOLS. {spec.kind} takes 'psgd' or "
                "'newton'."
            )
        if spec.absorbed:
            if not estimator.maximizes or given["start_params"] is not None:
                used = "start_params" if estimator.maximizes else f"method={estimator.name!r}"
                raise ValueError(f"{used} cannot be combined with absorb. Leave out one.")
            estimator = FixedEffects(estimator.name, {})
        if given["start_params"] is not None:
            if not estimator.maximizes:
                raise ValueError(f"method={estimator.name!r} takes no start_params.")
            params = checked_params(
                spec, parameterization, given["start_params"], "start_params"
            )
            start = parameterization.within_bound(parameterization.from_params(params))
        maxiter = messages.whole_number("maxiter", given["maxiter"], 0)
        # Replicates use the streams with one-part keys.
        rng = stream(entropy, 0, 0)
        problem = Problem(
            spec.rows().sample, parameterization, spec.search, rng, start, maxiter, progress
        )
        estimator.check(problem)
        cov_options = _covariance_options(spec, estimator, given["cov_type"], given["cov_kwds"])
        if use_t is None:
            # Normal intervals are too short for clusters, but "cluster" is to match Stata's.
            use_t = cov_options.groups is not None and cov_options.cov_type != "cluster"
        workers = None if n_jobs is None else int(n_jobs)
        return cls(estimator, problem, cov_options, entropy, workers, bool(use_t))


def _mapping(option: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"{option} must be a dict, not {type(value).__name__}.")
    return dict(value or {})


def _estimator(method: str, method_kwds: Any) -> Estimator:
    messages.check_choice("method", method, METHODS)
    keywords = _mapping("method_kwds", method_kwds)
    messages.check_keywords(
        f"method_kwds for method={method!r}", keywords, METHODS[method].keywords
    )
    return METHODS[method](method, keywords)


def _covariance_options(
    spec: ModelSpec, estimator: Estimator, cov_type: Any, cov_kwds: Any
) -> CovarianceOptions:
    """The covariance asked for, unless it cannot work for this model and method."""
    if cov_type is None and spec.row_kinds:
        cov_type = "HC1" if "sample_weights" in spec.per_row else "nonrobust"
    messages.check_choice("cov_type", cov_type, COV_TYPES)
    subject = "absorb" if spec.absorbed else f"method={estimator.name!r}"
    if cov_type not in estimator.cov_types:
        reason = (
            "clusters errors by group, so cannot" if spec.absorbed else "has no likelihood to"
        )
        raise ValueError(
            f"{subject} {reason} give cov_type={cov_type!r}. Use one of "
            f"{messages.listing(estimator.cov_types)}."
        )
    keywords = _mapping("cov_kwds", cov_kwds)
    where = f"cov_kwds for cov_type={cov_type!r}"
    messages.check_keywords(where, keywords, _COV_KEYWORDS.get(cov_type, ()))
    reps = messages.whole_number("reps", keywords.get("reps", CovarianceOptions.reps), 2)
    size.check_replicates(reps, len(spec.param_names))
    kind, groups = keywords.get("kind", CovarianceOptions.kind), keywords.get("groups")
    messages.check_choice("kind", kind, ("pairs", "parametric"))
    if cov_type == "cluster" and groups is None and not spec.absorbed:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    if kind == "parametric":
        if not estimator.has_likelihood:
            raise ValueError(f"kind='parametric' needs a likelihood, and {subject} has none.")
        if spec.row_kinds and spec.caps is None:
            raise ValueError(
                "kind='parametric' needs every row's censoring limits, to censor the responses "
                "that it draws. Use kind='pairs'."
            )
        if groups is not None:
            raise ValueError("kind='parametric' draws rows independently; it takes no groups.")
        size.check_design_size(int(spec.nobs), len(spec.names), "Use kind='pairs'.")
    data = spec.rows()
    if data.sample.sampling_weighted and (cov_type in ("nonrobust", "opg") or kind != "pairs"):
        asked = f"kind={kind!r}" if cov_type == "bootstrap" else f"cov_type={cov_type!r}"
        raise ValueError(
            f"{asked} is not valid with sample_weights, which need robust errors. Use "
            "the default, 'HC1' or 'cluster'; or freq_weights if the weights count rows."
        )
    absorbed = data.sample.absorbed
    codes = absorbed if groups is None else data.group_codes(groups)
    if absorbed is not None and codes is not None:
        cluster_of = np.zeros(spec.absorbed, dtype=int)
        cluster_of[absorbed] = codes
        if (cluster_of[absorbed] != codes).any():
            raise ValueError(
                "groups splits a group of absorb. Each cluster must hold whole groups; leave "
                "groups out to cluster by those of absorb."
            )
    return CovarianceOptions(cov_type, reps, kind, codes)


def checked_params(
    spec: ModelSpec, parameterization: Parameterization, params: Any, option: str = "params"
) -> Array:
    """The user's parameters as floats in their stored order; a Series is matched by name."""
    names = spec.shown(spec.param_names[: parameterization.size])
    if hasattr(params, "reindex") and set(params.index) == set(names):
        params = params.reindex(names)
    values = np.asarray(params, dtype=float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            f"{option} must be {len(names)} finite numbers, for "
            f"{messages.listing(names, 12)}; got {np.array2string(values, threshold=12)}."
        )
    values = values[np.argsort(spec.order(len(names)))]
    for j in parameterization.positive:
        messages.positive_number(f"In {option}, {spec.param_names[j]}", values[j])
    return values


def _entropy(seed: Any) -> int:
    """The number from which all of a fit's random streams derive."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return messages.whole_number("seed", seed, 0)
