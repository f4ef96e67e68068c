"""Tobit, interval and hurdle models on simulated data, and what they share with the rest."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

from tests.helpers import assert_errors_agree, counterpart
from truncmodels import Hurdle, IntervalRegression, Tobit, TruncatedOLS
from truncmodels.exceptions import CensoringWarning


def population(n=800, seed=0, noise=None):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(list("abc"), n)})
    errors = rng.normal(size=n) if noise is None else noise(rng, n)
    latent = 0.5 + data["x"] + 0.5 * (data["g"] == "b") + errors
    return data.assign(
        latent=latent,
        y=latent.clip(lower=0),
        lower=np.floor(latent),
        upper=np.floor(latent) + 1,
        w=rng.integers(1, 4, n),
    )


BUILD = {
    "tobit": lambda data, **more: Tobit.from_formula("y ~ x + g", data, left=0, **more),
    "interval": lambda data, **more: IntervalRegression.from_formula(
        "lower + upper ~ x + g", data, **more
    ),
    "hurdle": lambda data, **more: Hurdle.from_formula("y ~ x + g", data, left=0, **more),
}
each_model = pytest.mark.parametrize("build", BUILD.values(), ids=BUILD)


@each_model
@pytest.mark.parametrize(
    "options", [{}, {"dist": "t"}, {"dist": "shash", "scale_formula": "~x"}]
)
def test_derivatives_match_numerical_ones(build, options):
    model = build(population(300, noise=lambda rng, n: rng.standard_t(5, n)), **options)
    at = model.fit(cov_type="none").params.to_numpy() * 1.02
    score, hessian = model.score(at), model.hessian(at)
    assert_allclose(
        score, approx_fprime(at, model.loglike, centered=True), rtol=1e-4, atol=1e-4
    )
    assert_allclose(
        hessian, approx_fprime(at, model.score, centered=True), rtol=2e-3, atol=2e-3
    )


@each_model
def test_frequency_weights_are_repeated_rows(build):
    data = population(300)
    weighted = build(data, freq_weights="w").fit()
    repeated = build(data.loc[data.index.repeat(data["w"])].reset_index()).fit()
    assert_allclose(weighted.params, repeated.params, atol=1e-7)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-6)


@each_model
@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "bootstrap"},
        {"cov_type": "bootstrap", "cov_kwds": {"kind": "parametric", "reps": 300}},
        {"cov_type": "jackknife"},
    ],
)
def test_covariances_agree_when_the_model_holds(build, options):
    model = build(population())
    if "cov_kwds" in options and isinstance(model, IntervalRegression):
        with pytest.raises(ValueError, match="Use kind='pairs'"):
            model.fit(**options)
        return
    res = model.fit(**options)
    assert_errors_agree(res, counterpart(res))


@each_model
def test_results_print_plot_and_reopen(build):
    import matplotlib.pyplot as plt

    data = population()
    res = build(data).fit()
    text = str(res.summary())
    assert type(res.model).__name__ in text
    assert "x" in str(summary_col([res]))
    assert res.plot_diagnostics().axes
    plt.close("all")
    copy = pickle.loads(pickle.dumps(res))
    assert type(copy) is type(res)
    assert str(copy.summary()) == text
    copy.remove_data()
    bare = pickle.loads(pickle.dumps(copy))
    which = "linear" if isinstance(res.model, IntervalRegression) else "mean"
    assert_allclose(bare.predict(data, which=which), res.predict(data, which=which))


def test_summary_counts_rows_by_kind():
    data = population()
    text = str(Tobit.from_formula("y ~ x", data, left=0, right=2).fit().summary())
    left, right = (data["y"] <= 0).sum(), (data["y"] >= 2).sum()
    for kind, count in (("Left-censored", left), ("Right-censored", right)):
        assert re.search(rf"{kind} rows:\s+{count}\b", text)
    assert re.search(rf"Uncensored rows:\s+{len(data) - left - right}\b", text)


def test_tobit_predictions_follow_the_textbook():
    data = population()
    res = BUILD["tobit"](data).fit()
    linear, sigma = res.predict(data, which="linear"), res.params["sigma"]
    prob = stats.norm.cdf(linear / sigma)
    mean = prob * linear + sigma * stats.norm.pdf(linear / sigma)
    for which, expected in {"prob": prob, "mean": mean, "mean_uncensored": mean / prob}.items():
        assert_allclose(res.predict(data, which=which), expected, rtol=1e-8)
        frame = res.get_prediction(data.head(), which=which).summary_frame()
        assert_allclose(frame.iloc[:, 0], expected[:5], rtol=1e-8)
        assert (frame.iloc[:, 1] > 0).all()


def test_hurdle_is_a_probit_and_a_truncated_regression():
    data = population()
    res = BUILD["hurdle"](data, select_formula="~ x").fit()
    probit = sm.Probit(data["y"] > 0, sm.add_constant(data["x"])).fit(disp=0)
    beyond = TruncatedOLS.from_formula("y ~ x + g", data[data["y"] > 0], left=0).fit()
    assert_allclose(res.params, [*probit.params, *beyond.params], atol=1e-6)
    assert res.llf == pytest.approx(probit.llf + beyond.llf)
    assert_allclose(res.predict(data, which="prob"), probit.predict(), atol=1e-6)
    expected = probit.predict() * beyond.predict(data, which="mean")
    assert_allclose(res.predict(data, which="mean"), expected, atol=1e-6)


def test_equal_ends_are_exact_and_arrays_work():
    data = population()
    x = sm.add_constant(data["x"].to_numpy())
    ends = np.column_stack([data["y"].where(data["y"] > 0), data["y"]])
    assert_allclose(
        IntervalRegression(ends, x).fit().params,
        Tobit(data["y"].to_numpy(), x, left=0).fit().params,
        atol=1e-8,
    )


def test_a_deductible_is_learned_beside_caps():
    data = population(6000).query("latent > 0").assign(cap=lambda d: 1.0 + d["w"])
    data["paid"] = np.minimum(data["latent"], data["cap"])
    res = Tobit.from_formula("paid ~ x + g", data, right="cap", learn=["left"]).fit()
    assert res.survival_set.intervals[0][0] == pytest.approx(0, abs=0.01)
    assert (np.abs(res.params - [0.5, 0.5, 0, 1, 1]) < 3.5 * res.bse).all()


@each_model
def test_diagnostics_hold_their_size_and_have_power(build):
    pvalues = [build(population(400, seed)).fit().diagnostics()["pvalue"] for seed in range(20)]
    assert (np.array(pvalues) < 0.05).mean() < 0.15
    skewed = population(2000, noise=lambda rng, n: rng.exponential(size=n) - 1)
    assert build(skewed).fit().diagnostics()["pvalue"].min() < 1e-4


def test_censoring_warning_gives_a_call_that_runs():
    data = population()
    with pytest.warns(CensoringWarning) as caught:
        TruncatedOLS.from_formula("y ~ x", data, left=0).fit()
    call = re.search(r"Tobit\.from_formula\(.*?\)\.fit\(\)", str(caught[0].message)).group()
    res = eval(call, {"Tobit": Tobit, "data": data, "formula": "y ~ x"})
    assert_allclose(res.params, Tobit.from_formula("y ~ x", data, left=0).fit().params)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: Tobit.from_formula("y ~ x", d), "no (censoring )?limit"),
        (
            lambda d: Tobit.from_formula("y ~ x", d, left=100),
            "All 800 rows of 'y' are censored",
        ),
        (
            lambda d: BUILD["tobit"](d.assign(y=d["y"].where(d["g"] != "c", 0))),
            "Every row with 'g' equal to 'c' is left-censored",
        ),
        (
            lambda d: BUILD["hurdle"](d.assign(y=d["y"] + (d["g"] == "c"))),
            "Every row with 'g' equal to 'c' is past the hurdle",
        ),
        (
            lambda d: IntervalRegression.from_formula("upper + lower ~ x", d),
            "lower end 'upper' is above the upper end 'lower'",
        ),
        (
            lambda d: IntervalRegression.from_formula("y ~ x", d),
            "needs a lower and an upper end",
        ),
        (lambda d: Tobit.from_formula("y ~ x", d, left=2, right=1), "left"),
        (lambda d: Tobit.from_formula("y ~ x", d, right_censored="w"), "It is a flag"),
        (lambda d: BUILD["tobit"](d).fit(method="stls"), "stls"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make(population())
