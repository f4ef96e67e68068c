"""Checking the arguments of ``fit`` before any work starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from truncmodels._typing import Array
from truncmodels.design import messages, size
from truncmodels.design.design import Design
from truncmodels.estimation.paper import Constants
from truncmodels.face.fitting import Settings
from truncmodels.inference.covariance import Request

_COV_KEYWORDS = {
    "bootstrap": ("reps", "kind", "groups"),
    "nonrobust": (),
    "opg": (),
    "HC0": (),
    "HC1": (),
    "cluster": ("groups",),
    "jackknife": ("groups",),
}


def _mapping(option: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"{option} must be a dict, not {type(value).__name__}.")
    return dict(value or {})


def _covariance_request(design: Design, cov_type: str, cov_kwds: Any) -> Request:
    """The covariance asked for, unless it cannot work for this model."""
    messages.check_choice("cov_type", cov_type, _COV_KEYWORDS)
    keywords = _mapping("cov_kwds", cov_kwds)
    where = f"cov_kwds for cov_type={cov_type!r}"
    messages.check_keywords(where, keywords, _COV_KEYWORDS[cov_type])
    reps = messages.whole_number("reps", keywords.get("reps", Request.reps), 2)
    size.check_replicates(reps, design.chart.size)
    kind, groups = keywords.get("kind", Request.kind), keywords.get("groups")
    messages.check_choice("kind", kind, ("pairs", "parametric"))
    if cov_type == "cluster" and groups is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    if kind == "parametric" and groups is not None:
        raise ValueError("kind='parametric' draws rows independently; it takes no groups.")
    data = design.rows()
    if kind == "parametric":
        size.check_design_size(int(design.nobs), len(design.names), "Use kind='pairs'.")
    if data.sample.sampling_weighted and (cov_type in ("nonrobust", "opg") or kind != "pairs"):
        asked = f"kind={kind!r}" if cov_type == "bootstrap" else f"cov_type={cov_type!r}"
        raise ValueError(
            f"{asked} is not valid with sample_weights, which need robust errors. Use "
            "the default, 'HC1' or 'cluster'; or freq_weights if the weights count rows."
        )
    return Request(cov_type, reps, kind, None if groups is None else data.group_codes(groups))


def _paper_constants(design: Design, method: str, method_kwds: Any) -> Constants:
    """The constants of the published algorithm, unless it cannot fit this model."""
    messages.check_choice("method", method, ("psgd", "newton", "paper"))
    keywords = _mapping("method_kwds", method_kwds)
    known = [field.name for field in fields(Constants)] if method == "paper" else []
    messages.check_keywords(f"method_kwds for method={method!r}", keywords, known)
    if method != "paper":
        return Constants()
    errors, search = design.chart.errors, design.search
    unsupported = [name for name in design.per_row if name != "offset"]
    unsupported += ["dist"] * (errors.dist != "normal")
    if search and not (
        search.left and search.right and not design.rows().sample.support.truncates
    ):
        unsupported.append("a set that is only partly learned")
    if unsupported:
        raise ValueError(
            f"method='paper' is the published algorithm, which has no "
            f"{', '.join(unsupported)}. Use the default method."
        )
    if errors.sigma is None:
        raise ValueError("method='paper' needs a known sigma, as in sigma=1.")
    if search and search.max_intervals is None:
        raise ValueError("method='paper' needs max_intervals to learn the set.")
    if "n_gaps" in keywords and not search.gaps:
        raise ValueError("n_gaps was given, but no gaps are being learned.")
    for name, value in keywords.items():
        if name in ("radius", "kappa", "accuracy"):
            messages.positive_number(name, value)
        else:
            messages.whole_number(name, value, int(name != "n_gaps"))
    gaps = search.max_intervals - 1 if search.gaps and search.max_intervals else 0
    constants = Constants(**{"n_gaps": gaps, **keywords})
    cause = "Lower runs or batch_size."
    draws = constants.runs * max(constants.batch_size, constants.runs)
    size.check_design_size(8 * draws, len(design.names), cause)
    return constants


def checked_params(design: Design, params: Any, option: str = "params") -> Array:
    """Parameters as floats in the model's order; a Series is matched by name."""
    names, chart = design.param_names, design.chart
    if hasattr(params, "reindex") and set(params.index) == set(names):
        params = params.reindex(names)
    values = np.asarray(params, dtype=float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            f"{option} must be {len(names)} finite numbers, for "
            f"{messages.listing(names, 12)}; got {np.array2string(values, threshold=12)}."
        )
    first = chart.k_location if chart.scale_basis is None else chart.scale_slice.stop
    for name, value in zip(names[first:], values[first:]):
        messages.positive_number(f"In {option}, {name}", value)
    return values


def _entropy(seed: Any) -> int:
    """The number from which all of a fit's random streams derive."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return messages.whole_number("seed", seed, 0)


def settings(
    design: Design,
    method: str,
    method_kwds: Any,
    cov_type: str,
    cov_kwds: Any,
    start_params: Any,
    maxiter: Any,
    seed: Any,
    n_jobs: Any,
    use_t: bool | None,
) -> Settings:
    """All of ``fit``'s arguments, checked."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for all.")
    constants, start = _paper_constants(design, method, method_kwds), None
    if start_params is not None:
        if method == "paper":
            raise ValueError("method='paper' starts from OLS; it takes no start_params.")
        start = design.chart.from_params(checked_params(design, start_params, "start_params"))
        if design.chart.floor is not None:
            start[-1] = max(start[-1], design.chart.floor)
    request = _covariance_request(design, cov_type, cov_kwds)
    if use_t is None:
        # Normal intervals are too short for clusters, but "cluster" is to match Stata's.
        use_t = request.groups is not None and cov_type != "cluster"
    return Settings(
        method=method,
        constants=constants,
        request=request,
        start=start,
        maxiter=messages.whole_number("maxiter", maxiter, 0),
        entropy=_entropy(seed),
        n_jobs=None if n_jobs is None else int(n_jobs),
        use_t=bool(use_t),
    )
