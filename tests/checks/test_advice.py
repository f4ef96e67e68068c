"""Whatever option a message names, the model that gave the message takes it."""

import ast
import inspect
import re
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest

from tests.helpers import tolerating
from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, TruncatedOLS


def troubled(n=900):
    """Skewed errors whose spread varies, a curved mean, and many small groups."""
    rng = np.random.default_rng(0)
    x, z, v, e = rng.standard_normal((4, n))
    y = np.exp(0.8 + 0.5 * x + (0.7 + 0.1 * x) * e)
    data = pd.DataFrame({"x": x, "z": z, "y": y, "id": np.arange(n) // 6, "se": 1.5 + 0 * x})
    return data.assign(zero=(y - 1).clip(0), low=np.floor(y), seen=data["y"].where(z + v > 0))


DATA = troubled()
CUT = {"data": DATA.query("y > 1.5"), "left": 1.5}
ERRORS = [{}, {"dist": "t"}, {"dist": "logistic"}, {"scale_formula": "~ z"}, {"sigma": 1.0}]
CALLS = [
    *((TruncatedOLS, "y ~ x", CUT | more) for more in ERRORS),
    (TruncatedOLS, "y ~ x", CUT | {"survival_probability": 0.7}),
    (TruncatedOLS, "y ~ x", CUT | {"absorb": "id"}),
    (TruncatedOLS, "y ~ x", CUT | {"dist": "weibull"}),
    (TruncatedOLS, "y ~ x", CUT | {"response_se": "se"}),
    (TruncatedOLS, "y ~ x", CUT | {"response_se": "se", "limits_on": "z", "left": 1}),
    (Tobit, "y ~ x", {"left": 1, "response_se": "se"}),
    (TruncatedOLS, "y ~ x", {"data": CUT["data"]}),
    (TruncatedOLS, "np.log(y) ~ x", {"data": CUT["data"]}),
    (TruncatedOLS, "y ~ x", {"data": DATA.query("y > 2.5"), "left": 1.5}),
    (
        TruncatedOLS,
        "np.log(y) ~ x + C(id)",
        {"data": DATA.query("y > 0.6"), "left": np.log(0.6)},
    ),
    (TruncatedOLS, "I(y ** 2) ~ 1", {"data": CUT["data"], "left": 2.25}),
    (TruncatedOLS, "np.maximum(y, 1) ~ x", {"left": 1}),
    *((Tobit, "y ~ x", {"left": 1} | more) for more in ERRORS),
    (Tobit, "zero ~ x", {"left": 0}),
    (Tobit, "y ~ x", {"left": 1, "random_effects": "id"}),
    (Tobit, "y ~ x + C(id)", {"data": DATA[:150], "left": 0.5}),
    (Tobit, "y ~ x + C(id)", {"data": DATA[:150], "left": 0.5, "right": 9}),
    (IntervalRegression, "low + I(low + 1) ~ x", {}),
    *((Hurdle, "zero ~ x", more) for more in ERRORS),
    (Heckman, "seen ~ x", {"select_formula": "~ x + z"}),
    (Heckman, "I(seen - 2) ~ x", {"select_formula": "~ x + z"}),
    (Heckman, "seen ~ x", {"select_formula": "~ x + z", "dist": "lognormal"}),
]
#: What to try where a message names a keyword without a value.
VALUES = {
    "sigma": 1.0,
    "survival_probability": 0.6,
    "population": None,
    "survival_function": lambda y: 1 / (1 + np.exp(-y)),
    "scale_formula": "~ x",
    "start_params": {"rho": 0},
}
OPTION = re.compile(r"\b([a-z_]+)=(\[[^\]]*\]|'[^']*'|\"[^\"]*\"|True|None|-?[\d.]*\d)?")


def messages(model, formula, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.from_formula(formula, **{"data": DATA, **options}).fit(**how(options))
    said = [str(w.message) for w in caught] + res.summary().extra_txt.splitlines()
    if res.converged and not options.keys() & {"absorb", "random_effects"}:
        said += res.diagnostics()["try_next"].tolist()
    # A call of another model is tried by the tests of that warning.
    return [
        re.sub(
            r"Tobit\.from_formula\(.*\)\.fit\(\)|The robust fit is of.*|\S+ contradicts", "", m
        )
        for m in said
    ]


def how(options):
    if options.get("method") in ("clad", "scls"):
        return {"cov_kwds": {"reps": 10}}  # They are named as whole calls of fit.
    return {} if "absorb" in options or "random_effects" in options else {"cov_type": "HC1"}


@pytest.mark.parametrize(("model", "formula", "options"), CALLS)
def test_every_option_that_is_named_is_accepted_and_new(model, formula, options):
    named = {
        pair for text in messages(model, formula, options) for pair in OPTION.findall(text)
    }
    for keyword, text in (pair for pair in named if pair[0] != "which"):  # Of predict.
        if not text and keyword not in VALUES:
            assert keyword in inspect.signature(model).parameters
            continue
        value = ast.literal_eval(text) if text else VALUES[keyword]
        if keyword == "population":
            value = patsy.dmatrix(f"0 + {formula.split('~')[0]}", DATA)[:, 0]
        assert options.get(keyword, ...) != value if text else keyword not in options
        call, fit = {"data": DATA, **options}, how(options | {keyword: value})
        (fit if keyword in inspect.signature(model.fit).parameters else call)[keyword] = value
        without = formula.replace(" + C(id)", "") if "id" in text else formula
        with tolerating():
            model.from_formula(without, **call).fit(**fit)


def test_those_calls_bring_a_wide_range_of_advice():
    text = " ".join(text for call in CALLS for text in messages(*call))
    expected = {"method", "survival_probability", "sigma", "dist", "scale_formula", "learn"}
    expected |= {"absorb", "random_effects", "drop_outside", "population", "survival_function"}
    assert expected <= {keyword for keyword, _ in OPTION.findall(text)}


@pytest.mark.parametrize(
    ("model", "formula", "options", "words"),
    [
        (Tobit, "y ~ x + (1 | id)", {}, "pass random_effects='id'"),
        (TruncatedOLS, "y ~ x + (1|id)", {}, "pass absorb='id'"),
        (Hurdle, "y ~ x + (1 | id)", {}, "has none"),
        (Tobit, "y ~ x + (1 + x | id)", {}, "random slopes"),
        (Tobit, "y ~ x | id", {}, "unrelated to the regressors"),
        (Tobit, "y ~ x", {"fe": "id"}, "Did you mean 'absorb'"),
        (Tobit, "y ~ x", {"random_effects": ["z", "id"]}, "one grouping"),
        (Tobit, "zero ~ x", {"dist": "lognormal"}, "A limit of zero has no log"),
    ],
)
def test_hints(model, formula, options, words):
    with pytest.raises((ValueError, TypeError), match=re.escape(words)):
        model.from_formula(formula, DATA, left=0, **options)


def test_group_means_mend_random_effects_that_follow_a_regressor():
    rng = np.random.default_rng(0)
    effect = np.repeat(rng.normal(size=500), 4)
    data = pd.DataFrame({"id": np.arange(2000) // 4, "x": effect + rng.normal(size=2000)})
    data["y"] = (effect + data["x"] + rng.normal(size=2000)).clip(lower=0)
    data["mean"] = data.groupby("id")["x"].transform("mean")
    res = Tobit.from_formula("y ~ x + mean", data, left=0, random_effects="id").fit()
    assert abs(res.params["x"] - 1) < 3.5 * res.bse["x"]


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        next(call for call in CALLS if call[0] is model)
        for model in (Tobit, IntervalRegression, Hurdle, Heckman)
    ],
)
def test_reps_means_the_bootstrap(model, formula, options):
    with tolerating():
        res = model.from_formula(formula, DATA, **options).fit(cov_kwds={"reps": 20})
    assert res.cov_type == "bootstrap" and len(res.bootstrap_params) == 20
