"""The numbers, summaries and warnings of a wide set of fits, to compare two versions by.

``python -m tests.benchmarks.snapshot FILE`` records them if the file is absent, and otherwise
prints what differs from it. It uses public names alone, so it runs on any release.
"""

import difflib
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

from tests.designs import DESIGNS, FORMULA, arrays, draw, draw_deductibles, draw_panel
from truncmodels import Hurdle, IntervalRegression, Tobit, TruncatedOLS, datasets

QUICK = {"cov_type": "HC1"}
FEW = {"cov_kwds": {"reps": 30}}
REDRAWN = {"cov_type": "bootstrap", "cov_kwds": {"reps": 16, "kind": "parametric"}}


def with_columns(data):
    rows = np.arange(len(data))
    return data.assign(
        g=np.array(list("abc"))[rows % 3], w=1 + rows % 4, id=rows // 10, o=0.1 * (rows % 5)
    )


def cases():
    """Each case's name, a function that makes its model, and the arguments of ``fit``."""

    def case(name, model, formula, data, fit, **options):
        return name, lambda: model.from_formula(formula, data, **options), fit

    left, whole = with_columns(draw("left", 500)), with_columns(draw("none", 1500))
    for design in DESIGNS:
        for n in (80, 600):
            yield case(f"{design} {n}", TruncatedOLS, FORMULA, draw(design, n), FEW)
    shared = [
        {"dist": "logistic"},
        {"dist": "t", "df": 5},
        {"dist": "shash"},
        {"scale_formula": "~ x2"},
        {"exog_scale": np.column_stack([np.ones(500), left["x1"]])},
        {"sigma": 1},
        {"freq_weights": "w"},
        {"sample_weights": "w"},
        {"offset": "o"},
    ]
    capped = whole[:500].assign(y=whole["y"].clip(0.5, 3), low=np.floor(whole["y"]))
    models = [
        (TruncatedOLS, "y ~ x1 + x2 + g", left, {"left": 1}),
        (Tobit, "y ~ x1 + x2 + g", capped, {"left": 0.5, "right": 3}),
        (IntervalRegression, "low + I(low + 1) ~ x1 + x2", capped, {}),
        (Hurdle, "y ~ center(x1) + x2 + g", whole[:500], {"left": 0.5}),
        (Hurdle, "y ~ x1", whole[:500], {"left": "o", "select_formula": "~ x1 + x2"}),
    ]
    for j, (model, formula, data, limits) in enumerate(models):
        for i, options in enumerate(shared):
            yield case(
                f"model {j} option {i}", model, formula, data, QUICK, **limits, **options
            )
        clustered = {"cov_type": "jackknife", "cov_kwds": {"groups": "id"}}
        for i, fit in enumerate(({}, REDRAWN, clustered, {"cov_type": "opg"})):
            yield case(f"model {j} covariance {i}", model, formula, data, fit, **limits)
    for method in ("newton", "robust", "stls", "qme", "lt"):
        yield case(method, TruncatedOLS, FORMULA, left, {"method": method, **FEW}, left=1)
    paper = {"method": "paper", **QUICK}
    yield case("paper", TruncatedOLS, FORMULA, left, paper, sigma=1, max_intervals=1)
    yield "arrays", lambda: TruncatedOLS(*arrays(draw("both", 500))), FEW
    yield "hurdle arrays", lambda: Hurdle(*arrays(draw("none", 500))), {}
    noise = np.random.default_rng(0).standard_normal(len(whole))
    for name, kept in {
        "blur": whole["y"] > 1 + 0.2 * noise,
        "leak": (whole["y"] > 1) | (noise > 1),
        "few beyond": (whole["y"] > 1) | (noise > 2.5),
        "by group": whole["y"] > (whole["g"] == "a"),
    }.items():
        for edges in ("auto", "soft"):
            yield case(f"{name} {edges}", TruncatedOLS, FORMULA, whole[kept], FEW, edges=edges)
    yield case("groups", TruncatedOLS, FORMULA, whole[kept], FEW, survival_by="g")
    yield case("steps", TruncatedOLS, "y ~ x", draw_deductibles(6000), QUICK)
    yield case("absorb", TruncatedOLS, FORMULA, draw_panel(600, 5), FEW, left=0, absorb="id")
    yield case("dummies", TruncatedOLS, "y ~ x1 + C(id)", draw_panel(200, 5), QUICK, left=0)
    yield case("pile", TruncatedOLS, FORMULA, capped, QUICK)
    yield case("flags", Tobit, FORMULA, capped, {}, right_censored=capped["y"] == 3)
    yield case("units", TruncatedOLS, FORMULA, left.assign(y=left["y"] * 100), QUICK, left=-900)
    yield case("skew", TruncatedOLS, "np.exp(y) ~ x1 + x2", whole, QUICK)
    yield case("skew cut", TruncatedOLS, "np.exp(y) ~ x1 + x2", whole, QUICK, left=0)
    rounded = whole.assign(y=whole["y"].round()).query("y >= 1")
    yield case("rounded", TruncatedOLS, FORMULA, rounded, QUICK, left=1)
    yield case("rounding", TruncatedOLS, FORMULA, rounded, QUICK, left=1, rounding=1)
    heights = datasets.load_galton().query("childHeight <= 69")
    yield case("galton", TruncatedOLS, "childHeight ~ father + gender", heights, FEW)


def outputs(res):
    """Everything that results give, as functions."""
    values = ("params", "bse", "llf", "aic", "sigma", "llnull", "rsquared", "df_resid")
    values += (
        "survival_probability",
        "wald_chi2",
        "resid",
        "resid_quantile",
        "resid_generalized",
    )
    calls = {name: lambda name=name: getattr(res, name) for name in values}
    for which in ("linear", "mean", "prob", "var", "mean_uncensored"):
        calls[which] = lambda w=which: res.get_prediction(which=w).summary_frame()[:5]
        calls[f"effects {which}"] = lambda w=which: res.get_margeff(which=w).summary_frame()
    return calls | {
        "between": lambda: res.predict(which="mean", between=(1, 2))[:5],
        "exponentiated": lambda: res.predict(which="mean", exponentiate=True)[:5],
        "margins": lambda: res.get_margins(which="mean").summary_frame(),
        "quantiles": lambda: res.get_distribution().ppf(0.3)[:5],
        "influence": lambda: res.get_influence().summary_frame()[:5],
        "diagnostics": lambda: res.diagnostics()["statistic"],
        "terms": lambda: res.wald_test_terms().table,
        "ols": res.compare_ols,
        "bca": lambda: res.conf_int(method="bca"),
        "score": lambda: res.model.score(0.99 * res.params),
        "loaded": lambda: pickle.loads(pickle.dumps(res)).predict(which="mean")[:5],
    }


def record(make, arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = make().fit(**arguments, progress=False)
        except ValueError as error:
            return {"error": str(error)}
    entry = {"warnings": "\n".join(w.category.__name__ for w in caught)}
    entry["summary"] = str(res.summary())
    for name, call in outputs(res).items():
        try:
            entry[name] = np.asarray(call(), dtype=float).ravel()[:60].tolist()
        except ValueError as error:
            entry[name] = str(error)
    return entry


def difference(old, new):
    if isinstance(old, list) and isinstance(new, list):
        same = len(old) == len(new) and np.allclose(old, new, 1e-6, 1e-9, equal_nan=True)
        return "" if same else f"{old[:3]} -> {new[:3]}"
    lines = difflib.unified_diff(str(old).splitlines(), str(new).splitlines(), n=0)
    return "\n".join(line[:200] for line in list(lines)[2:] if not line.startswith("@@"))


def main(path):
    now = {name: record(make, arguments) for name, make, arguments in cases()}
    if not path.exists():
        path.write_text(json.dumps(now))
        return print(f"Recorded {len(now)} fits.")
    for name, before in json.loads(path.read_text()).items():
        for key, old in before.items():
            if change := difference(old, now[name].get(key)):
                print(f"{name}, {key}:\n{change}")
    return print(f"Compared {len(now)} fits.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
