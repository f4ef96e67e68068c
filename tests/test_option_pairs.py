"""Each model's options in pairs, followed by every method of the results.

A pair is refused only if it is listed. Any other gives sound results, in which each
option does something.
"""

import itertools
import pickle
import re
import traceback
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import truncmodels
from tests.helpers import text
from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, TruncatedOLS

pytestmark = pytest.mark.filterwarnings("ignore::truncmodels.exceptions.TruncModelsWarning")


def table(n=320):
    rng = np.random.default_rng(0)
    x, z, noise, v = rng.standard_normal((4, n))
    ids = np.arange(n) // 4
    y = 6 + x + 0.4 * rng.normal(size=n)[ids] + noise * np.sqrt(8 / rng.chisquare(8, n))
    data = pd.DataFrame({"x": x, "z": z, "id": ids, "y": y.round(1).clip(1)})
    return data.assign(
        w=1 + data.index % 3,
        o=0.1 * rng.normal(size=n),
        se=rng.uniform(0.9, 1.3, n),
        g=data.index % 2,
        low=np.floor(data["y"]),
        flag=(data.index % 6 == 0) & (data["y"] > 5),
        floor=rng.uniform(0.2, 0.9, n),
        limit=np.where(data.index % 2, 5.3, 4.8),
        cause=x + rng.normal(size=n),
        seen=data["y"].where(z + v > -0.5),
    )


DATA = table()
WEIGHTS = [{"freq_weights": "w"}, {"sample_weights": "w"}, {"offset": "o"}]
ERRORS = [
    *({"dist": dist} for dist in ("logistic", "lognormal", "weibull")),
    {"dist": "t", "df": 5},
    {"sigma": "se"},
    {"scale_formula": "~ z"},
]
CENSORED = [
    *WEIGHTS,
    *ERRORS,
    {"truncate_left": 4, "drop_outside": True},
    {"random_effects": "id"},
]
MODELS = {
    TruncatedOLS: (
        "y ~ x",
        {"data": DATA.query("y >= 5.2"), "left": 5.2},
        [
            *WEIGHTS,
            *ERRORS,
            {"rounding": 0.1},
            {"drop_outside": True},
            {"edges": "soft", "data": DATA.query("y + 0.3 * z >= 5.2")},
            {"edges": "leaky", "data": DATA.query("y >= 5.2 or id % 4 == 0")},
            {"left": "limit", "data": DATA.query("y >= limit")},
            {
                "left": "limit",
                "edges": "leaky",
                "data": DATA.query("y >= limit or id % 4 == 0"),
            },
            {"left": None, "survival_by": "g"},
            {"absorb": "id"},
            {"survival_probability": 0.7},
            {"survival_function": pd.Series({5.5: 0.4, 7: 1.0})},
            {"population": DATA["y"]},
            {"response_se": "floor"},
            {"method": "robust"},
            {"method": "stls"},
        ],
    ),
    Tobit: (
        "y ~ x",
        {"left": 5},
        [
            *CENSORED,
            {"right": 8},
            {"right_censored": "flag"},
            {"absorb": "id"},
            {"first_stage": "x ~ cause"},
            {"response_se": "floor"},
            {"method": "clad"},
            {"method": "scls"},
        ],
    ),
    IntervalRegression: ("low + I(low + 1) ~ x", {}, CENSORED),
    Hurdle: ("y ~ x", {"left": 5}, [*WEIGHTS, *ERRORS, {"select_formula": "~ x + z"}]),
    Heckman: (
        "seen ~ x",
        {"select_formula": "~ x + z"},
        [*WEIGHTS, {"dist": "lognormal"}, {"method": "twostep"}],
    ),
}


def named(options):
    shown = {key: "table" if np.ndim(value) else value for key, value in options.items()}
    return ",".join(f"{key}={value}" for key, value in shown.items() if key != "data")


PAIRS = [
    pytest.param(model, a, b, id=f"{model.__name__}-{named(a)}-{named(b)}")
    for model, (_, _, options) in MODELS.items()
    for a, b in itertools.combinations(options, 2)
    if not a.keys() & b.keys()
]


def limited(res):
    return not isinstance(res.model, Heckman | IntervalRegression)


NUMBERS = [
    *(
        lambda r, w=w: r.predict(DATA[:3], which=w)
        for w in ("linear", "mean", "median", "prob")
    ),
    *(
        lambda r, w=w: r.get_prediction(DATA[:3], which=w).summary_frame()
        for w in ("linear", "mean")
    ),
    lambda r: r.predict(DATA[:3], which="median", exponentiate=True),
    lambda r: r.predict(DATA[:3], which="prob", between=("floor", 7)),
    lambda r: r.get_distribution(DATA[:3], which="recorded").cdf(6),
    lambda r: r.get_margeff(which="mean").summary_frame(),
    lambda r: r.get_margins(by="g", which="median").summary_frame(),
    lambda r: r.get_margeff("mean", which="prob", by="g").contrast().params,
    lambda r: r.get_margins(which="mean", left=4.5).summary_frame() if limited(r) else 0,
    lambda r: r.delta_method(lambda b: b["x"] ** 2).summary_frame(),
    lambda r: r.conf_int(),
    lambda r: r.wald_test_terms().table,
    lambda r: r.get_influence().summary_frame(),
    lambda r: r.compare_ols(),
    lambda r: r.survival_function([1, 6]),
    lambda r: r.impute(draws=2),
    lambda r: [r.aic, r.llnull],
    lambda r: r.rsquared,
    lambda r: r.diagnostics()["df"].iloc[:3],
    lambda r: [np.nanmean(v) for v in (r.resid, r.resid_response, r.resid_quantile)],
    lambda r: np.nanmean(r.resid_generalized),
    lambda r: r.get_sensitivity(0.8).params if hasattr(r, "get_sensitivity") else 0,
]
PLOTS = ("plot_fit", "plot_survival", "plot_diagnostics", "plot_convergence")


def or_refused(call, *arguments):
    """The call's result; None if it raises a ValueError of our own."""
    try:
        return call(*arguments)
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        if not (
            Path(last.filename).is_relative_to(Path(truncmodels.__file__).parent)
            and "raise" in last.line
        ):
            raise
        return None


def fit(model, *choices):
    formula, base, _ = MODELS[model]
    options = {"data": DATA, **base, **{k: v for choice in choices for k, v in choice.items()}}
    method = options.pop("method", "newton")
    how = {"cov_type": "cluster" if "absorb" in options else "HC1"}
    if method in ("stls", "clad", "scls"):
        how = {"cov_kwds": {"reps": 10}}
    return model.from_formula(formula, **options).fit(method, **how)


@cache
def fit_alone(model, name):
    (option,) = (option for option in MODELS[model][2] if named(option) == name)
    return fit(model, option)


OTHER_ERRORS = ["dist=logistic", "dist=weibull", "dist=t"]
OF_OTHER_ERRORS = ["dist", "sigma", "scale_formula", "method"]
OF_LEARNING = ["edges", "survival_by", "absorb", "method=stls"]
#: The only pairs that are refused: an option, and those that cannot go with it.
REFUSED = {
    "freq_weights": ["sample_weights"],
    "sigma": ["scale_formula"],
    "drop_outside": ["edges", "survival_by"],
    "method=robust": [*OTHER_ERRORS, "sigma", "scale_formula"],
    "method=stls": [*OTHER_ERRORS, "sigma", "scale_formula", "survival_probability"],
    "absorb": [*OTHER_ERRORS, "sigma", "scale_formula", "survival_probability", "method"],
    "survival_function": [*OF_LEARNING, "population"],
    "population": [*OF_LEARNING, "dist", "sigma", "scale_formula", "left"],
    "response_se": [*OF_OTHER_ERRORS, "absorb", "population", "random_effects", "first_stage"],
    "random_effects": [*OTHER_ERRORS, "freq_weights", "sample_weights", "truncate_left"],
}
OF_A_LIKELIHOOD = [*OTHER_ERRORS, "sigma", "scale_formula", "truncate_left", "random_effects"]
REFUSED_BY_TOBIT = {
    "absorb": [*OF_A_LIKELIHOOD, "right", "right_censored", "first_stage"],
    "first_stage": [*OF_A_LIKELIHOOD, "method"],
    "method=clad": [*OF_A_LIKELIHOOD, "right_censored"],
    "method=scls": [*OF_A_LIKELIHOOD, "right", "right_censored"],
}


def is_refused(model, one, other):
    def is_any(options, names):
        return any(
            re.fullmatch(rf"{name}(=.*)?", part)
            for name in names
            for part in named(options).split(",")
        )

    refused = [*REFUSED.items(), *(REFUSED_BY_TOBIT.items() if model is Tobit else ())]
    return any(is_any(one, [name]) and is_any(other, rest) for name, rest in refused)


@pytest.mark.parametrize("model, first, second", PAIRS)
def test_a_pair_of_options(model, first, second, request):
    if is_refused(model, first, second) or is_refused(model, second, first):
        assert or_refused(fit, model, first, second) is None
        return
    res = fit(model, first, second)
    assert text(pickle.loads(pickle.dumps(res))) == text(res)
    if not res.converged:
        assert "Warning:" in text(res)
        return
    # A learned end already allows for the rounding that is detected.
    needless = "rounding" in first and (
        "survival_by" in second or second.get("edges") == "soft"
    )
    # Once every response is known, neither these nor the method can add anything.
    needless |= "population" in first | second and bool(
        (first | second).keys() & {"rounding", "survival_probability", "method"}
    )
    for option in () if needless else (first, second):
        alone = fit_alone(model, named(option))
        assert not (alone.params.equals(res.params) and alone.bse.equals(res.bse))
    if hasattr(res, "llf") and "edges" not in first | second:
        assert_allclose(res.model.loglike(res.params), res.llf)
        score = res.model.score(res.params)
        assert abs(score @ np.linalg.solve(res.model.hessian(res.params), score)) < 1e-5
    for call in NUMBERS:
        if (values := or_refused(call, res)) is not None:
            assert np.isfinite(np.asarray(values, dtype=float)).all()
    # Plots are slow, so each pair draws one of them.
    figure = or_refused(getattr(res, PLOTS[len(request.node.name) % len(PLOTS)]))
    assert figure is None or figure.axes
    pyplot.close("all")
