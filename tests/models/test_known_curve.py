"""``survival_function=``: the likelihood, the robust fit, saving and bad input."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime

from tests.helpers import quick, said, text
from truncmodels import TruncatedOLS


def rising(y):
    return special.expit(2 * (y - 0.5))


def bell(y):
    return np.exp(-((y - 1.5) ** 2) / 4)


def sample(chance=rising, n=1500, seed=0, errors=stats.norm):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": rng.integers(2, size=n)})
    data["y"] = 1 + data["x"] + errors.rvs(size=n, random_state=rng)
    return data[rng.random(n) < chance(data["y"])]


SEEN = sample()
DRAWS = np.random.default_rng(0)
TABLE = pd.Series({-1: 0.05, 0.5: 0.4, 1.2: 1.0, 3: 0.7})


@pytest.mark.parametrize(
    ("given", "options", "errors"),
    [
        (rising, {}, stats.norm),
        (bell, {"dist": "logistic"}, stats.logistic),
        (TABLE, {"dist": "t", "df": 4}, stats.t(4)),
        (rising, {"left": -0.5, "drop_outside": True}, stats.norm),
    ],
)
def test_the_likelihood_and_its_derivatives_match_numerical_ones(given, options, errors):
    chance = given if callable(given) else lambda y: np.interp(y, TABLE.index, TABLE)
    lower = options.get("left", -np.inf)
    data = SEEN[SEEN["y"] > lower][:400]
    model = TruncatedOLS.from_formula("y ~ x", data, survival_function=given, **options)
    params, loc = np.array([0.9, 1.1, 0.8]), 0.9 + 1.1 * data["x"].to_numpy()
    edges = np.clip([-np.inf, *TABLE.index, np.inf], lower, None)
    mass = sum(
        integrate.quad_vec(lambda y: chance(y) * errors.pdf((y - loc) / 0.8) / 0.8, a, b)[0]
        for a, b in pairwise(edges)
    )
    density = errors.pdf((data["y"] - loc) / 0.8) / 0.8 * chance(data["y"]) / mass
    assert_allclose(model.loglikeobs(params), np.log(density), atol=1e-6)
    score = approx_fprime(params, model.loglike, centered=True)
    assert_allclose(model.score(params), score, rtol=1e-5)
    hessian = approx_fprime(params, model.score, centered=True)
    assert_allclose(model.hessian(params), hessian, rtol=1e-5, atol=1e-3)


def test_a_step_is_a_sharp_limit_and_an_even_curve_is_ols():
    cut = SEEN.query("y >= 1").pipe(lambda d: d.assign(y=d["y"].mask(d["y"] < 1.01, 1.0)))
    cut = cut[~cut["y"].duplicated()]
    step, limit = (
        said("y ~ x", cut, **how)[0]
        for how in ({"survival_function": lambda y: y >= 1}, {"left": 1})
    )
    assert_allclose([*step.params, *step.bse], [*limit.params, *limit.bse], rtol=1e-5)
    assert_allclose(step.llf, limit.llf, atol=1e-4)
    even = quick("y ~ x", SEEN, survival_function=lambda y: np.full(len(y), 0.25))
    assert_allclose(even.params[:2], smf.ols("y ~ x", SEEN).fit().params, rtol=1e-6)
    assert_allclose(even.survival_probability, 0.25)


@pytest.mark.parametrize("method", ["psgd", "robust"])
@pytest.mark.parametrize("chance", [rising, bell])
def test_the_truth_and_the_share_are_recovered(chance, method):
    data = sample(chance, 8000)
    res = TruncatedOLS.from_formula("y ~ x", data, survival_function=chance).fit(method)
    assert (abs(res.params[:2] - 1) < 3 * res.bse[:2]).all()
    assert res.bse["x"] < abs(res.compare_ols()["ols"]["x"] - 1) / 2
    assert_allclose(res.survival_probability, len(data) / 8000, atol=0.03)
    assert_allclose(res.survival_function([0, 2]), chance(np.array([0, 2])), atol=1e-7)
    assert_allclose(res.predict(which="mean").mean(), data["y"].mean(), atol=0.03)
    assert "The given chance of being seen" in text(res)


def test_only_the_shape_of_the_curve_matters_to_the_estimates():
    rare = quick("y ~ x", SEEN, survival_function=lambda y: rising(y) / 1000)
    assert_allclose(
        rare.params, quick("y ~ x", SEEN, survival_function=rising).params, rtol=1e-6
    )
    assert rare.predict(SEEN[:0], which="mean").empty


def test_a_net_gives_the_mean_length_of_all_fish():
    rng, chance = np.random.default_rng(0), lambda cm: special.expit(0.9 * (cm - 30.2))
    length = rng.normal(33.4, 3.4, 20_000).round()
    catch = pd.DataFrame({"cm": length[rng.random(20_000) < chance(length)]})
    res = quick("cm ~ 1", catch, survival_function=chance)
    assert catch["cm"].mean() > 34 and abs(res.params["Intercept"] - 33.4) < 0.1


def test_a_curve_far_in_the_tail():
    def chance(y):
        return special.expit(5 * (y - 4))

    res, (warning,) = said("y ~ x", sample(chance, 400_000), survival_function=chance)
    assert abs(res.params["x"] - 1) < 3 * res.bse["x"] and "assumed tail" in str(
        warning.message
    )


def test_the_robust_fit_is_weighted_least_squares_if_no_chance_is_near_zero():
    def chance(y):
        return 0.2 + 0.8 * rising(y)

    data = sample(chance, errors=stats.expon)
    res = TruncatedOLS.from_formula("y ~ x", data, survival_function=chance).fit(
        "robust", cov_type="HC0"
    )
    wls = smf.wls("y ~ x", data, weights=1 / chance(data["y"])).fit(cov_type="HC0")
    assert_allclose([res.params, res.bse], [wls.params, wls.bse], rtol=1e-6)


@pytest.mark.parametrize("method", ["psgd", "robust"])
def test_counts_are_repeated_rows(method):
    data = SEEN.assign(w=1 + SEEN.index % 3)
    counted, repeated = (
        TruncatedOLS.from_formula("y ~ x", rows, survival_function=rising, **more).fit(
            method, cov_type="HC0"
        )
        for rows, more in (
            (data, {"freq_weights": "w"}),
            (data.loc[data.index.repeat(data["w"])], {}),
        )
    )
    assert_allclose([counted.params, counted.bse], [repeated.params, repeated.bse], rtol=1e-4)


def test_wrong_errors_bring_a_warning_whose_remedy_works():
    def chance(y):
        return 0.03 + 0.97 * special.expit(3 * (y - 2))

    data = sample(chance, 20_000, errors=stats.lognorm(0.8, -np.exp(0.32)))
    res, (warning,) = said("y ~ x", data, survival_function=chance)
    assert 'method="robust"' in str(warning.message)
    robust = res.model.fit("robust", cov_type="HC1")
    assert (abs(robust.params - 1) < 3 * robust.bse).all()
    assert abs(robust.params - 1).max() < abs(res.params[:2] - 1).max() / 3


def test_a_dist_in_logs_takes_the_curve_in_the_responses_own_units():
    data = SEEN.assign(size=np.exp(SEEN["y"]))
    logged = quick("y ~ x", data, survival_function=rising)
    own = quick(
        "size ~ x", data, dist="lognormal", survival_function=lambda s: rising(np.log(s))
    )
    assert_allclose(own.params, logged.params, rtol=1e-6)
    assert_allclose(own.survival_function([2.0]), rising(np.log(2)), rtol=1e-6)
    law = logged.get_distribution(data[:1])
    mean = integrate.quad(lambda y: np.exp(y) * law.pdf(y)[0], -12, 14)[0]
    assert_allclose(own.predict(data[:1], which="mean"), mean, rtol=1e-6)


def test_a_function_may_be_undefined_beyond_the_rows_and_units_do_not_matter():
    data = SEEN.assign(big=1e6 * (SEEN["y"] + 50))
    res = quick(
        "big ~ x", data, survival_function=lambda v: rising(np.exp(np.log(v)) / 1e6 - 50)
    )
    plain = quick("y ~ x", data, survival_function=rising)
    assert_allclose(res.params[1:] / 1e6, plain.params[1:], rtol=1e-6)


def test_effects_on_the_observed_mean_match_differences():
    res = quick("y ~ x", SEEN, survival_function=rising)
    up, down = (res.predict(SEEN.assign(x=SEEN["x"] + h), which="mean") for h in (1e-3, -1e-3))
    assert_allclose(res.get_margeff(which="mean").params, (up - down).mean() / 2e-3, rtol=1e-5)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_does_not_need_the_function(remove_data):
    res = quick("y ~ x", SEEN, survival_function=lambda y: rising(y))
    expected, summary = res.get_prediction(SEEN[:4], which="mean").summary_frame(), text(res)
    if remove_data:
        res.remove_data()
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.get_prediction(SEEN[:4], which="mean").summary_frame(), expected)
    assert text(loaded) == summary


def test_only_fits_under_the_same_curve_are_compared():
    full, same, other = (
        quick(formula, SEEN, survival_function=chance)
        for formula, chance in (
            ("y ~ x + g", rising),
            ("y ~ x", rising),
            ("y ~ x", np.vectorize(lambda y: 0.5)),
        )
    )
    assert_allclose(full.compare_lr_test(same)[0], 2 * (full.llf - same.llf))
    with pytest.raises(ValueError, match="different known curves"):
        full.compare_lr_test(other)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda y: 100 * rising(y), "from 0 to 1.*percentages"),
        (lambda y: rising(y) - 0.5, "from 0 to 1, but is -0"),
        (lambda y: np.sqrt(rising(y) - 0.5), "from 0 to 1, but is nan"),
        (lambda y: 1.0 * (y > 1), "zero, or all but zero.*the first labelled"),
        (lambda y: 1 / (1 + math.exp(-y)), "must take a NumPy array"),
        (lambda y: 1 if y > 0 else 0.5, "must take a NumPy array"),
        (lambda y: 0.5, "a chance for each response"),
        (lambda y: np.isin(y, SEEN["y"]), "only at single values"),
        (lambda y: DRAWS.random(len(y)), "same chance each time"),
        (100 * TABLE, "from 0 to 1"),
        (TABLE.set_axis([0, 1, 1, 2]), "none repeated"),
        (TABLE.set_axis([100, 200, 300, 400]), "no response is in that range"),
        (TABLE.set_axis(pd.interval_range(0, 4)), "midpoints"),
        (rising(SEEN["y"]), "each row's own chance"),
        ([0.1, 0.5], "It is a list"),
    ],
)
def test_bad_curves(given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        TruncatedOLS.from_formula("y ~ x", SEEN, survival_function=given)


def test_the_function_cannot_change_the_data():
    def careless(y):
        y -= 0.5
        return special.expit(2 * y)

    res, plain = (quick("y ~ x", SEEN, survival_function=f) for f in (careless, rising))
    assert_allclose(res.params, plain.params)
