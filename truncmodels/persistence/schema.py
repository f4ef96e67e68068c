"""Format 6: what a saved file holds, key by key.

The keys are written out here and nowhere else, so renaming a class or field cannot change
a file. Data and estimates are in the user's units, except that a ``dist`` in logs has the
response, its bounds and the set in logs. Any change of the keys
needs a new ``FORMAT_VERSION`` and a step in ``saving._UPGRADES``.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from truncmodels.covariance.matrix import Covariance
from truncmodels.data.formula.namespace import Frozen
from truncmodels.data.formula.terms import Terms
from truncmodels.data.rounding import Grid
from truncmodels.data.rows import InputRows
from truncmodels.data.spec import Equation, EstimationData, FirstStage, ModelSpec, whole_columns
from truncmodels.estimators.base import Iterate
from truncmodels.estimators.inference import PLAIN, with_common_factor
from truncmodels.estimators.robust.working_model import AddedTerms, WorkingModel
from truncmodels.learner import Edge, LearnedSet, MovingEnd, Precision, Rival
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.lines import LimitTerms, Line
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.stretches import Stretch
from truncmodels.likelihood.support import SetSearch, Support
from truncmodels.likelihood.survival_set import SurvivalSet, WithinRowLimits
from truncmodels.notes import Note
from truncmodels.population.chances import Chances
from truncmodels.population.known import Population
from truncmodels.postestimation.diagnostics import Test
from truncmodels.postestimation.fit_result import FitResult
from truncmodels.postestimation.smearing import Smearing

State = dict[str, Any]

# Values that are stored as they are: the key in the file, and the attribute that holds it.
_MODEL = {
    "formula": "formula",
    "response_name": "response_name",
    "labelled_output": "labelled",
    "per_row_columns": "per_row",
    "nobs": "nobs",
    "absorbed_groups": "panel_groups",
    "known_survival_probability": "survival_probability",
    "drop_outside": "drop_outside",
    "survival_groups": "group_labels",
    "censoring_limits": "caps",
    "rows_by_kind": "row_kinds",
    "positive_response": "positive",
    "variant": "variant",
}
_FIRST_STAGE = {key: key for key in ("regressor", "coefficients", "deviation")}
_CURVE = {"breaks": "breaks", "powers": "powers"}
_POPULATION = {
    key: key
    for key in (
        "source",
        "mean",
        "sd",
        "size",
        "edges",
        "moments",
        "vagueness",
        "bars",
        "heights",
        "share",
        "is_remote",
    )
}
_CHANCES = {
    "edges": "edges",
    "rows": "rows",
    "sample_shares": "seen",
    "population_shares": "whole",
}
_ERRORS = {
    "known_shape": "fixed",
    "sigma": "sigma",
    "sigma_per_row": "sigma_per_row",
    "response_se": "measured",
    "limits_on_z": "limits_on_z",
}
_LEARN = {key: key for key in ("left", "right", "gaps", "max_intervals", "rounding", "edges")}
# The combination of columns that is one, what centres them, and their Cholesky factor.
_MOMENTS = {"constant": "constant", "centres": "means", "cholesky": "root"}
_TERMS = {
    "column_names": "names",
    "factors": "factors",
    "codings": "codings",
    "variables": "variables",
    "why_no_new_rows": "obstacle",
}
_OBJECT = {"module": "module", "pickled": "pickled"}
_GRID = {"step": "step", "origin": "origin", "limits_excluded": "strict"}
_SURVIVAL = {
    "too_few_values": "too_few_values",
    "rows_read": "rows_read",
    "tested": "tested",
    "rows_set_aside": "set_aside",
    "pooled_groups": "pooled",
    "short_tails": "short_tails",
}
_STRETCH = {
    key: key
    for key in ("side", "lower", "upper", "width", "leak", "estimated", "groups", "shift")
}
_PRECISION = {"margin": "margin", "evidence": "evidence", "leak_se": "leak_error"}
_RIVAL = {"survival_set": "survival_set", "edges": "edges", "columns": "columns"}
# The axes make the standardised terms of an equation's whitened design.
_LIMIT_TERMS = {
    key: key for key in ("equation", "columns", "owners", "axes", "centre", "spread", "given")
}
_LINE = {"side": "side", "coefficients": "coefficients"}
_MOVING_END = {key: key for key in ("margin", "evidence", "deviations")}
_END = {key: key for key in ("position", "margin", "evidence", "deviation")}
_FIT = {
    "method": "method",
    "params": "params",
    "converged": "converged",
    "llf": "llf",
    "inverse_information_root": "information_root",
    "use_t": "use_t",
    "ols_params": "ols_params",
    "ols_sigma": "unit",
    "survival_probability": "survival_probability",
    "interval_rows": "interval_rows",
    "clusters": "groups",
    "bca_acceleration": "acceleration",
    "statistics": "statistics",
    "survival_log_odds_se": "survival_error",
    "seed": "seed",
    "quantile": "quantile",
}
_COVARIANCE = {
    "cov_type": "cov_type",
    "cov_params": "matrix",
    "cov_root": "root",
    "bootstrap_kind": "kind",
    "n_clusters": "clusters",
    "bootstrap_params": "draws",
    "reps": "reps",
    "reps_no_maximum": "no_maximum",
    "reps_lost_category": "lost_category",
    "one_step": "one_step",
    "used_sandwich": "used_sandwich",
    "two_way": "two_way",
    "indefinite": "indefinite",
}
_NOTE = {"finding": "finding", "advice": "advice"}
_ITERATE = {"phase": "phase", "rows_read": "rows_read", "params": "params"}
_TEST = {"name": "name", "statistic": "statistic", "df": "df", "pvalue": "pvalue"}

_WORKING_MODEL = {
    "params": "working_params",
    "cov_params": "cov",
    "unseen_cov": "unseen_cov",
    "most_copies": "most_copies",
}
_SMEARING = {key: key for key in ("factor", "gradient", "variance")}
_FACTOR = {"deviation": "deviation", "scaled": "scaled"}
_ADDED_TERMS = {
    key: key
    for key in (
        "origin",
        "unit",
        "axes",
        "means",
        "direction",
        "mean_square",
        "clip",
        "scale_by_regressors",
    )
}


def _write(value: Any, keys: dict[str, str]) -> Any:
    return None if value is None else {key: getattr(value, name) for key, name in keys.items()}


def _read(cls: Any, state: State | None, keys: dict[str, str], **others: Any) -> Any:
    if state is None:
        return None
    return cls(**{name: state[key] for key, name in keys.items() if key in state}, **others)


def _write_terms(terms: Terms | None) -> State | None:
    if terms is None:
        return None
    return _write(terms, _TERMS) | {
        "objects": {k: _write(v, _OBJECT) for k, v in terms.scope.items()}
    }


def _read_terms(state: State | None, frame: Any) -> Terms | None:
    if state is None:
        return None
    scope = {name: _read(Frozen, saved, _OBJECT) for name, saved in state["objects"].items()}
    terms = _read(Terms, state, _TERMS, scope=scope)
    # An earlier release may have missed a term that depends on other rows.
    return terms.checked(frame) if frame is not None and terms.restorable else terms


def _keys(equation: str) -> dict[str, str]:
    """Where the parts of an equation are stored. "values" is a key of the data."""
    stem = "exog" if equation == "location" else equation
    keys = {part: f"{stem}_{part}" for part in ("names", "has_names", "moments", "terms")}
    if equation == "location":
        return keys | {"terms": "terms", "values": "exog"}
    return keys | {"values": f"exog_{equation}"}


def _write_equation(name: str, equation: Equation) -> State:
    keys = _keys(name)
    return {
        keys["names"]: equation.names,
        keys["has_names"]: equation.named,
        keys["moments"]: _write(equation.basis, _MOMENTS),
        keys["terms"]: _write_terms(equation.terms),
    }


def write_model(spec: ModelSpec) -> State:
    """A specification that is ready for saving."""
    grid = spec.grid and _write(spec.grid, _GRID) | {
        "of_variable": spec.grid.transform is not None
    }
    return _write(spec, _MODEL) | {
        "errors": _write(spec.errors, _ERRORS) | {"dist": spec.errors.name},
        "learn": _write(spec.search, _LEARN),
        "limit_terms_tried": _write(spec.search.terms, _LIMIT_TERMS),
        **{f"dropped_{reason}": count for reason, count in spec.dropped.items()},
        **{
            key: value
            for name, equation in spec.equations.items()
            for key, value in _write_equation(name, equation).items()
        },
        "response_terms": _write_terms(spec.response_terms),
        "rounding": grid,
        "endogenous": _write(spec.first_stage, _FIRST_STAGE),
        "curve": _write(spec.curve, _CURVE),
        "population": spec.population
        and _write(spec.population, _POPULATION)
        | {"chances": _write(spec.population.chances, _CHANCES)},
        "data": spec.data and _write_data(spec, spec.data),
    }


def _write_data(spec: ModelSpec, data: EstimationData) -> State:
    sample, rows = data.sample, data.sample.regressors
    return {
        "endog": sample.response,
        **{_keys(name)["values"]: spec.exog(name) for name in spec.equations},
        "endog_bounds": sample.bounds,
        "censoring_limits": rows.caps,
        "offset": rows.offset,
        "sigma": rows.sigma,
        "freq_weights" if sample.frequency else "sample_weights": sample.weights,
        "given_set": rows.support.common.intervals,
        "left": rows.support.left,
        "right": rows.support.right,
        "survival_by": rows.support.groups,
        "absorb": sample.panel,
        "variables": data.frame,
        "index": data.index,
        "has_index": data.source.labelled,
        "rows_passed": data.rows_passed,
        "positions": data.positions,
    }


def read_model(state: State) -> ModelSpec:
    """The inverse of ``write_model``."""
    stems = [
        key.removesuffix("_moments") for key in state if key.endswith("_moments") and state[key]
    ]
    names = ["location" if stem == "exog" else stem for stem in stems]
    bases = {name: _read(Basis, state[_keys(name)["moments"]], _MOMENTS) for name in names}
    errors = _read(ErrorModel, state["errors"], _ERRORS).called(state["errors"]["dist"])
    curve, population = _read(Curve, state["curve"], _CURVE), state["population"]
    data = state["data"] and _read_data(state["data"], bases, errors, curve)
    equations = {}
    for name, basis in bases.items():
        keys = _keys(name)
        terms = _read_terms(state[keys["terms"]], data and data.variables(name))
        equations[name] = Equation(basis, state[keys["names"]], state[keys["has_names"]], terms)
    response_terms = _read_terms(state["response_terms"], data and data.variables("location"))
    grid = state["rounding"]
    return _read(
        ModelSpec,
        state,
        _MODEL,
        data=data,
        equations=equations,
        errors=errors,
        search=_read(
            SetSearch,
            state["learn"],
            _LEARN,
            terms=_read(LimitTerms, state["limit_terms_tried"], _LIMIT_TERMS),
        ),
        dropped={
            k.removeprefix("dropped_"): n for k, n in state.items() if k.startswith("dropped_")
        },
        response_terms=response_terms,
        first_stage=_read(FirstStage, state["endogenous"], _FIRST_STAGE),
        curve=curve,
        population=population
        and _read(
            Population,
            population,
            _POPULATION,
            chances=_read(Chances, population["chances"], _CHANCES),
        ),
        grid=_read(
            Grid,
            grid,
            _GRID,
            transform=response_terms if grid and grid["of_variable"] else None,
        ),
    )


def _read_data(
    state: State, bases: Mapping[str, Basis], errors: ErrorModel, curve: Curve | None
) -> EstimationData:
    matrices = {name: state[_keys(name)["values"]] for name in bases}
    designs = {
        name: np.ascontiguousarray(np.nan_to_num(bases[name].whiten(matrix)))
        for name, matrix in matrices.items()
    }
    blank = {name: np.isnan(matrix[:, 0]) for name, matrix in matrices.items()}
    rows = Regressors(
        designs["location"],
        Support(
            SurvivalSet(state["given_set"]),
            state["left"],
            state["right"],
            groups=state.get("survival_by"),
            curve=curve,
            units=state["sigma"] if errors.limits_on_z else None,
        ),
        offset=state["offset"],
        sigma=state["sigma"],
        caps=state.get("censoring_limits"),
        absent={name: mask for name, mask in blank.items() if mask.any()},
    ).with_designs(designs)
    sample = Sample(
        state["endog"],
        rows,
        state.get("freq_weights", state.get("sample_weights")),
        "freq_weights" in state,
        orthonormal=not rows.others,
        bounds=state.get("endog_bounds"),
        panel=state.get("absorb"),
        transformation=errors.transformation,
    )
    frame = state["variables"]
    return EstimationData(
        sample,
        InputRows(state["index"], state["has_index"]),
        state["positions"],
        frame,
        state["rows_passed"],
        whole_columns(matrices) if frame is None else {},
    )


def write_survival(learned: LearnedSet) -> State:
    """The set that was given or learned."""
    return _write(learned, _SURVIVAL) | {
        "intervals": learned.sharp_set.intervals,
        "varies_by_row": isinstance(learned.sharp_set, WithinRowLimits),
        "learned_ends": [_write(edge, _END) for edge in learned.edges],
        "stretches": [
            _write(stretch, _STRETCH) | _write(known, _PRECISION)
            for stretch, known in zip(learned.soft, learned.precision)
        ],
        "moving_ends": [
            _write(end, _MOVING_END)
            | _write(end.line, _LINE)
            | _write(end.line.terms, _LIMIT_TERMS)
            for end in learned.moving
        ],
        "rivals": [_write(rival, _RIVAL) for rival in learned.rivals],
        "by_group": [write_survival(group) for group in learned.by_group],
    }


def read_survival(state: State) -> LearnedSet:
    """The inverse of ``write_survival``."""
    return _read(
        LearnedSet,
        state,
        _SURVIVAL,
        sharp_set=(WithinRowLimits if state["varies_by_row"] else SurvivalSet)(
            state["intervals"]
        ),
        edges=tuple(_read(Edge, edge, _END) for edge in state["learned_ends"]),
        soft=tuple(_read(Stretch, saved, _STRETCH) for saved in state["stretches"]),
        precision=tuple(_read(Precision, saved, _PRECISION) for saved in state["stretches"]),
        moving=tuple(map(_read_moving_end, state["moving_ends"])),
        rivals=tuple(_read(Rival, rival, _RIVAL) for rival in state["rivals"]),
        by_group=tuple(map(read_survival, state["by_group"])),
    )


def _read_moving_end(state: State) -> MovingEnd:
    line = _read(Line, state, _LINE, terms=_read(LimitTerms, state, _LIMIT_TERMS))
    return _read(MovingEnd, state, _MOVING_END, line=line)


def write_fit(fit: FitResult) -> State:
    """The estimates."""
    inference = fit.covariance.inference
    return _write(fit, _FIT) | {
        "warnings": [_write(note, _NOTE) for note in fit.warnings],
        "notes": [_write(note, _NOTE) for note in fit.notes],
        "covariance": _write(fit.covariance, _COVARIANCE),
        "common_factor": None if inference.is_symmetric else _write(inference, _FACTOR),
        "working_model": fit.working_model
        and _write(fit.working_model, _WORKING_MODEL)
        | _write(fit.working_model.terms, _ADDED_TERMS),
        "smearing": _write(fit.smearing, _SMEARING),
        "history": [_write(step, _ITERATE) for step in fit.history],
        "tests": None if fit.tests is None else [_write(test, _TEST) for test in fit.tests],
        "recommended": fit.recommended
        and {
            "survival": write_survival(fit.recommended.learned),
            "fit": write_fit(fit.recommended),
        },
    }


def read_fit(state: State, learned: LearnedSet) -> FitResult:
    """The inverse of ``write_fit``."""
    tests, working, other = state["tests"], state.get("working_model"), state["recommended"]
    inference = _read(with_common_factor, state.get("common_factor"), _FACTOR) or PLAIN
    return _read(
        FitResult,
        state,
        _FIT,
        learned=learned,
        warnings=tuple(_read(Note, note, _NOTE) for note in state["warnings"]),
        notes=tuple(_read(Note, note, _NOTE) for note in state["notes"]),
        working_model=_read(
            WorkingModel,
            working,
            _WORKING_MODEL,
            terms=_read(AddedTerms, working, _ADDED_TERMS),
        ),
        covariance=_read(Covariance, state["covariance"], _COVARIANCE, inference=inference),
        smearing=_read(Smearing, state["smearing"], _SMEARING),
        history=tuple(_read(Iterate, step, _ITERATE) for step in state["history"]),
        tests=None if tests is None else tuple(_read(Test, test, _TEST) for test in tests),
        recommended=other and read_fit(other["fit"], read_survival(other["survival"])),
    )
