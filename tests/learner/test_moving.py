"""Ends that are lines in other variables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw, draw_window
from tests.helpers import any_tail, assert_same_fit, named_options, quick, said, text
from truncmodels import TruncatedOLS
from truncmodels.exceptions import CensoringWarning

WINDOW = "age ~ educ + born"


def sloping(n=1500, seed=0, width=0.0, leak=0.0, **others):
    """Rows above ``limit``, which moves with x2 and any ``others``."""
    data, rng = draw("none", n, seed), np.random.default_rng([seed, 1])
    data["z"] = 50 + 10 * rng.standard_normal(n)
    data["limit"] = 0.5 + sum(slope * data[v] for v, slope in (others or {"x2": 0.6}).items())
    blurred = data["limit"] + width * rng.standard_normal(n)
    return data[(data["y"] > blurred) | (rng.random(n) < leak)]


def assert_as_if_told(res, told, errors=0.25):
    assert (abs(res.params - told.params) < errors * told.bse).all()
    assert_allclose(res.bse, told.bse, rtol=0.1)


@pytest.fixture(scope="module")
def data():
    return sloping()


@pytest.fixture(scope="module")
def res(data):
    return quick(FORMULA, data)


@pytest.fixture(scope="module")
def told(data, res):
    """The fit that is given the learned limits."""
    return quick(FORMULA, data.assign(own=res.get_limits()["left"]), left="own")


def test_the_default_finds_it(data, res):
    assert_as_if_told(res, quick(FORMULA, data, left="limit"))
    limits, row = res.get_limits(), res.survival_table().loc[1]
    assert limits.index.equals(data.index) and np.isposinf(limits["right"]).all()
    assert (limits["left"] < data["y"]).all()
    assert abs((limits["left"] - data["limit"]).mean()) < row["lower_margin"] < 0.05
    assert (row["lower_source"], row["upper_source"]) == ("moving", "open")
    assert row["lower_evidence"] > 20 and "* x2" in text(res)
    assert_allclose(data.eval(row["lower_equation"]), limits["left"], atol=1e-3)


@pytest.mark.parametrize("per_year", [None, 12, 1])
def test_a_window_of_years(per_year):
    men = draw_window(4000, per_year=per_year)
    res, half = quick(WINDOW, men), 0.5 / (per_year or np.inf)
    # The last recorded value stands for its whole cell.
    men = men.assign(left=1988 - half - men["born"], right=2005 + half - men["born"])
    assert_allclose(res.get_limits(), men[["left", "right"]], atol=0.15)
    assert_as_if_told(res, quick(WINDOW, men, left="left", right="right"), 0.4)
    assert_allclose(
        men.eval(res.survival_table().loc[1, "upper_equation"]), men["right"], atol=0.15
    )


def test_a_category_moves_an_end_as_a_whole():
    men = draw_window(6000, per_year=1)
    limits = quick("age ~ educ + C(born)", men).get_limits()
    # Each cohort's ends lie in the cells of its first and last ages.
    years = limits.add(men["born"], axis=0)
    assert_allclose(years.median(), [1987.5, 2005.5], atol=0.5)


def test_the_published_algorithm_has_no_moving_ends(data):
    model = TruncatedOLS.from_formula(
        FORMULA, data, sigma=1, max_intervals=1, limit_formula="~ z"
    )
    with pytest.raises(ValueError, match="limit_formula"):
        model.fit("paper")


def test_an_end_in_two_regressors_and_beside_fixed_cuts():
    data = sloping(6000, x1=0.4, x2=0.6).query("y < 3.5 and not 1.5 < y < 2")
    res = quick(FORMULA, data)
    assert_allclose(res.get_limits()["left"], data["limit"], atol=0.06)
    assert_allclose(res.survival_set.intervals.ravel(), [-np.inf, 1.5, 2, 3.5], atol=0.03)


def test_no_row_is_seen_where_the_ends_have_crossed():
    res = quick(FORMULA, sloping(5000).query("y < 3 - 0.5 * x2"))
    beyond = pd.DataFrame({"x1": [0.0], "x2": [4.0]})
    assert_allclose(res.get_limits(beyond), [[2.9, 1.0]], atol=0.1)
    assert res.predict(beyond, which="prob").item() == 0
    assert res.predict(beyond, which="mean").isna().all()


def test_a_fixed_end_on_the_same_side():
    data = sloping(5000).query("y > 0.5")
    res = quick(FORMULA, data)
    assert_allclose(res.get_limits()["left"], data["limit"].clip(0.5), atol=0.06)
    assert "learned" in text(res) and "moving" in text(res)


def test_a_few_rows_beyond_it_are_set_aside():
    data = sloping(3000)
    strays = data[:3].assign(y=data["limit"][:3] - 0.8)
    res = quick(FORMULA, pd.concat([data, strays], ignore_index=True))
    assert res.nobs == len(data) and "Set aside" in text(res)
    assert_as_if_told(res, quick(FORMULA, data, left="limit"))


@any_tail
def test_the_terms_need_not_be_regressors():
    data = sloping(z=0.02).assign(z=lambda d: d["z"].mask(d.index % 50 == 0))
    res, whole = quick(FORMULA, data, limit_formula="~ z"), data.dropna()
    assert res.nobs == len(whole) and "with missing values" in text(res)
    assert "learn=[] in place of limit_formula" in text(res)
    assert list(res.params.index) == ["Intercept", "x1", "x2", "sigma"]
    assert_as_if_told(res, quick(FORMULA, whole, left="limit"))
    new = res.get_limits({"z": [40, 60, np.nan]})
    assert_allclose(new["left"], [1.3, 1.7, np.nan], atol=0.03)
    # The population's line needs no limit.
    assert len(res.predict({"x1": [0], "x2": [0]})) == 1
    with pytest.raises(ValueError, match="'z'"):
        res.predict({"x1": [0], "x2": [0]}, which="mean")
    x = np.column_stack([np.ones(len(whole)), whole[["x1", "x2"]]])
    arrays = TruncatedOLS(whole["y"].to_numpy(), x, exog_limit=whole["z"].to_numpy())
    arrays = arrays.fit(cov_type="none")
    assert_allclose(arrays.params, res.params, rtol=1e-6)
    assert_allclose(arrays.get_limits(x[:2], exog_limit=[40, 60]), new[:2])


def test_the_user_chooses_what_moves(data):
    assert "moving" not in text(said(FORMULA, data, limit_formula="~ 1")[0])
    men = draw_window(2000)
    upper = said(WINDOW, men, limit_formula="~ born", learn=["right"])[0].get_limits()
    assert np.isinf(upper["left"]).all() and np.ptp(upper["right"]) > 5
    uncut = quick(FORMULA, draw("none", 1000), limit_formula="~ x2")
    assert np.isinf(uncut.get_limits()).all(axis=None) and "the terms given" in text(uncut)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit_formula": "~ z + I(2 * z)"}, "of the limit are collinear: 'I\\(2 \\* z\\)'"),
        ({"limit_formula": "y ~ z"}, "limit_formula"),
        ({"limit_formula": "~ z", "left": -9}, "no end is learned"),
        ({"limit_formula": "~ z", "survival_by": "z"}, "cannot be combined"),
        ({"limit_formula": "~ z", "exog_limit": "z"}, "cannot be combined"),
        ({"limit_formula": "~ C(z.rank() // 5)"}, "fewer terms"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        quick(FORMULA, data, **options)


def test_weak_evidence_names_a_call_that_gives_the_stated_fit():
    named = 0
    for seed in range(20):
        data = sloping(150, seed, x2=0.4)
        for message in (str(w.message) for w in said(FORMULA, data)[1]):
            if "may move with" in message:
                named += 1
                other = said(FORMULA, data, **named_options(message))[0]
                assert "moving" in text(other)
                assert any(message.endswith(f"to {value:.4g}.") for value in other.params)
    assert named


@pytest.mark.parametrize("errors", [stats.expon, stats.uniform])
def test_errors_that_end_are_no_moving_limit(errors):
    data = draw("none", 1000).assign(
        y=lambda d: d["x1"] + errors.rvs(size=1000, random_state=0)
    )
    res = said("y ~ x1", data)[0]
    assert np.isinf(res.get_limits()).all(axis=None) and abs(res.params["x1"] - 1) < 0.1


def test_rows_piled_on_a_line_are_censored():
    data = draw("none", 1500).assign(y=lambda d: d["y"].clip(0.6 * d["x2"]))
    caught = said(FORMULA, data)[1]
    assert caught[0].category is CensoringWarning and "Tobit" in str(caught[0].message)


@pytest.mark.parametrize(("width", "leak"), [(0.15, 0), (0.7, 0), (0, 0.15)])
def test_it_may_be_blurred_or_leaky(width, leak):
    data = sloping(8000, width=width, leak=leak)
    res = said(FORMULA, data, limit_formula="~ x2", edges="soft", learn=["left"])[0]
    row = res.survival_table().loc[1]
    assert row["lower_source"] == "moving"
    assert_allclose(row[["lower_width", "lower_leak"]].astype(float), [width, leak], 0.25, 0.03)
    assert (abs(res.params - [1, 1, -0.5, 1]) < 3.5 * res.bse).all()
    off = res.get_limits()["left"] - data["limit"]
    assert abs(off.mean()) < 2 * row["lower_margin"] and off.std() < 0.03 + width / 5
    loaded = pickle.loads(pickle.dumps(res))
    assert text(loaded) == text(res)
    assert_allclose(loaded.predict(data[:5], which="mean"), res.predict(which="mean")[:5])
    assert abs(res.resid_response.mean()) < 1e-3 and res.plot_fit().axes
    assert said(
        FORMULA,
        data,
        {"method": "robust", "cov_type": "HC1"},
        limit_formula="~ x2",
        edges="soft",
        learn=["left"],
    )[0].converged
    with pytest.raises(ValueError, match="blurred or lets rows through"):
        res.predict(which="mean", left=0)


def test_predictions_are_those_under_its_limits(data, res, told):
    assert_allclose(res.params, told.params, rtol=1e-6)
    assert res.aic == pytest.approx(told.aic + 2 * 2)
    new = data[:6].assign(x2=np.linspace(-3, 3, 6))
    limited = new.assign(own=res.get_limits(new)["left"])
    for which in ("mean", "prob", "median"):
        assert_allclose(res.predict(new, which=which), told.predict(limited, which=which), 1e-5)
    assert_allclose(res.predict(which="mean", left=0), told.predict(which="mean", left=0), 1e-5)
    assert_allclose(res.survival_function([0, 1]), told.survival_function([0, 1]), 1e-5)
    assert res.plot_fit(x="x2").axes and res.plot_survival().axes
    assert res.get_sensitivity([1, 0.6]).params.notna().all(axis=None)


@pytest.mark.parametrize("options", [{}, {"limit_formula": "~ z + x2"}])
@pytest.mark.parametrize("method", ["newton", "robust"])
def test_margins_move_the_limit(data, method, options):
    res = TruncatedOLS.from_formula(FORMULA, data, **options).fit(method, cov_type="HC1")
    effects = res.get_margeff(which="mean").summary_frame().iloc[:, 0]
    for name, effect in effects.items():
        up, down = (data.assign(**{name: data[name] + h}) for h in (1e-4, -1e-4))
        slope = (res.predict(up, which="mean") - res.predict(down, which="mean")).mean() / 2e-4
        assert effect == pytest.approx(slope, abs=1e-5)
    at_one = res.get_margins(at={"x2": 1}, which="prob").summary_frame()
    assert np.isclose(
        at_one.select_dtypes(float), res.predict(data.assign(x2=1), which="prob").mean()
    ).any()


@pytest.mark.parametrize("remove_data", [False, True])
def test_it_is_saved(data, tmp_path, remove_data):
    res = quick(FORMULA, data, limit_formula="~ x2 + np.log(z)")
    summary, limits = text(res), res.get_limits(data[:4])
    res.save(tmp_path / "fit", remove_data)
    loaded = type(res).load(tmp_path / "fit")
    assert text(loaded) == summary
    assert_allclose(loaded.get_limits(data[:4]), limits)


def test_weights_other_errors_and_other_methods(data, res):
    counts = 1 + data.index % 2
    repeated = quick(FORMULA, data.loc[data.index.repeat(counts)])
    assert_same_fit(quick(FORMULA, data.assign(w=counts), freq_weights="w"), repeated, 1e-5)
    in_logs = quick(FORMULA, data.assign(y=np.exp(data["y"])), dist="lognormal")
    assert_allclose(in_logs.get_limits()["left"], np.exp(res.get_limits()["left"]))
    assert "log of the response" in text(in_logs)
    for how, options in [
        ({"cov_type": "HC1"}, {"sample_weights": counts.to_numpy()}),
        ({"cov_type": "HC1"}, {"dist": "logistic"}),
        ({"cov_type": "cluster"}, {"absorb": (data.index // 8).to_numpy()}),
        ({"cov_type": "HC1"}, {"survival_probability": len(data) / 1500}),
        ({"method": "stls", "cov_type": "none"}, {}),
        ({"cov_kwds": {"kind": "parametric", "reps": 4}, "cov_type": "bootstrap"}, {}),
    ]:
        other = said(FORMULA, data, how, **options)[0]
        assert (other.get_limits()["left"] - data["limit"]).abs().max() < 0.06
        assert abs(other.params["x1"] - 1) < 0.2


def test_limits_that_were_given_or_are_fixed():
    data = draw("both", 600).assign(g=lambda d: d.index % 2, low=lambda d: d["y"] - 1)
    assert (quick(FORMULA, data, left=-0.5, right=3).get_limits() == [-0.5, 3]).all(axis=None)
    per_row = said(FORMULA, data, left="low")[0]
    assert_allclose(per_row.get_limits()["left"], data["low"])
    assert per_row.get_limits({"low": [2]}).to_numpy().tolist() == [[2, np.inf]]
    grouped = quick(FORMULA, data, survival_by="g")
    assert_allclose(grouped.get_limits({"g": [1]}), grouped.survival_sets[1].intervals)
