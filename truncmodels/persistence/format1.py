"""The frozen reader of format 1, which upgrades its state to format 2.

Format 1 stored internal records field by field, with estimates in the optimiser's terms.
This file has its own copy of that arithmetic and imports nothing from the package, so no
later change can alter a loaded number. Its quoted names are those of the old records.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

State = dict[str, Any]


def upgrade(state: State) -> State:
    """The state of a saved model or result."""
    old, fit = state["design"], state.get("record")
    learned = fit["learned"] if fit else state["learned"]
    return {
        "model": _model(old),
        "survival": learned and _survival(learned),
        "fit": fit and _fit(fit, old["chart"]),
    }


def _to_original(basis: State) -> Any:
    inverse = linalg.solve_triangular(basis["root"], np.eye(len(basis["root"])))
    return inverse - np.outer(basis["constant"], basis["means"] @ inverse)


def _matrix(whitened: Any, basis: State | None) -> Any:
    """The regressors in their own units. Whole numbers were not stored exactly."""
    if basis is None:
        return None
    root = basis["root"]
    matrix = whitened.T @ (root + np.outer(root @ basis["constant"], basis["means"]))
    whole, tolerance = matrix.round(), np.minimum(1e-9 * np.abs(matrix).max(axis=0), 1e-6)
    return np.where(np.abs(matrix - whole).max(axis=0) < tolerance, whole + 0.0, matrix)


def _moments(basis: State | None) -> State | None:
    if basis is None:
        return None
    return {"constant": basis["constant"], "centres": basis["means"], "cholesky": basis["root"]}


def _terms(terms: State | None) -> State | None:
    if terms is None:
        return None
    renamed = {"column_names": "names", "objects": "scope", "why_no_new_rows": "obstacle"}
    return terms | {new: terms[old] for new, old in renamed.items()}


def _model(old: State) -> State:
    axes, grid = old["chart"], old["grid"]
    errors = axes["errors"]
    same = (
        "formula",
        "response_name",
        "scale_names",
        "nobs",
        "dropped_missing",
        "dropped_outside",
    )
    return {key: old[key] for key in same} | {
        "class": "TruncatedOLS",
        "exog_names": old["names"],
        "exog_has_names": old["named"],
        "scale_has_names": old["scale_named"],
        "labelled_output": old["labelled"],
        "per_row_columns": old["per_row"],
        "drop_outside": bool(old["dropped_outside"]),
        "errors": errors | {"known_shape": (("df", errors["df"]),) if errors["df"] else ()},
        "learn": old["search"],
        "exog_moments": _moments(axes["basis"]),
        "scale_moments": _moments(axes["scale_basis"]),
        "terms": _terms(old["terms"]),
        "scale_terms": _terms(old["scale_terms"]),
        "response_terms": None,
        "rounding": grid and grid | {"limits_excluded": grid["strict"], "of_variable": False},
        "data": old["data"] and _data(old["data"], axes),
    }


def _data(data: State, axes: State) -> State:
    sample, index, positions = data["sample"], data["source"]["index"], data["positions"]
    rows = sample["regressors"]
    return {
        "endog": sample["response"],
        "exog": _matrix(rows["design"], axes["basis"]),
        "exog_scale": _matrix(rows["scale_design"], axes["scale_basis"]),
        "offset": rows["offset"],
        "sigma": None,
        "freq_weights" if sample["frequency"] else "sample_weights": sample["weights"],
        "given_set": list(rows["support"]["common"]),
        "left": rows["support"]["left"],
        "right": rows["support"]["right"],
        "variables": data["frame"],
        "index": index if positions is None else index[positions],
        "has_index": data["source"]["labelled"],
        "rows_passed": len(index),
        "positions": positions,
    }


def _survival(learned: State) -> State:
    return learned | {
        "intervals": list(learned["survival_set"]),
        "varies_by_row": False,
        "learned_ends": list(learned["edges"]),
        "better_transformation": learned["transformation"],
        "tested": not any(np.isnan(edge["evidence"]) for edge in learned["edges"]),
    }


def _parts(axes: State, working: Any) -> tuple[Any, Any, Any]:
    """The stored values for the coefficients, for sigma and for 1 / df."""
    k, scale_basis = len(axes["origin"]), axes["scale_basis"]
    stop = k + (len(scale_basis["root"]) if scale_basis else axes["errors"]["sigma"] is None)
    return working[..., :k], working[..., k:stop], working[..., stop:]


def _params(axes: State, working: Any) -> Any:
    (location, scale, inverse_df), unit = _parts(axes, working), axes["unit"]
    if axes["natural"]:
        location, scale = location / scale, unit * scale**-0.5
    elif axes["scale_basis"]:
        scale = (scale + axes["scale_origin"]) @ _to_original(axes["scale_basis"]).T
    else:
        scale = unit * np.exp(scale)
    beta = (axes["origin"] + unit * location) @ _to_original(axes["basis"]).T
    return np.concatenate([beta, scale, 1 / inverse_df], axis=-1)


def _jacobian(axes: State, working: Any) -> Any:
    (location, scale, inverse_df), inner = _parts(axes, working), np.eye(len(working))
    if axes["natural"]:
        (precision,) = scale
        inner /= precision
        inner[:, -1] = np.append(-location / precision**2, -0.5 / precision)
        scale = -0.5 * np.log(scale)
    sigma = np.diag(axes["unit"] * np.exp(scale))
    if axes["scale_basis"]:
        sigma = _to_original(axes["scale_basis"])
    beta = axes["unit"] * _to_original(axes["basis"])
    return linalg.block_diag(beta, sigma, np.diag(-(inverse_df**-2.0))) @ inner


def _root(matrix: Any) -> Any:
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan)
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def _fit(fit: State, axes: State) -> State:
    estimate, cov = fit["estimate"], fit["covariance"]
    converged = estimate["status"] == 0
    with np.errstate(all="ignore"):
        jacobian = _jacobian(axes, estimate["point"])
        matrix = jacobian @ cov["matrix"] @ jacobian.T
        history = [
            step | {"params": _params(axes, step["point"])} for step in estimate["history"]
        ]
    same = ("method", "use_t", "survival_probability", "interval_rows", "tests")
    return {key: fit[key] for key in same} | {
        "params": _params(axes, estimate["point"]),
        "converged": converged,
        "llf": estimate["loglike"],
        "inverse_information_root": jacobian @ _root(np.linalg.inv(estimate["information"]))
        if converged
        else None,
        "ols_params": _to_original(axes["basis"]) @ axes["origin"],
        "ols_sigma": axes["unit"],
        "warnings": fit["notes"],
        "clusters": fit["groups"],
        "bca_acceleration": fit["acceleration"],
        "history": history,
        "covariance": {
            "cov_type": cov["cov_type"],
            "cov_params": (matrix + matrix.T) / 2,
            "cov_root": jacobian @ _root(cov["matrix"]),
            "bootstrap_kind": cov["kind"],
            "n_clusters": cov["clusters"],
            "bootstrap_params": None if cov["points"] is None else _params(axes, cov["points"]),
            "reps": cov["reps"],
            "reps_no_maximum": cov["no_maximum"],
            "reps_lost_category": cov["lost_category"],
            "one_step": cov["one_step"],
            "used_sandwich": cov["gave_way"],
        },
    }
