"""``response_se`` and ``limits_on="z"``, against likelihoods that are written out here."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from tests.designs import draw_studies
from tests.helpers import any_tail, jacobian, quick, said, text
from truncmodels import Tobit, TruncatedOLS
from truncmodels.exceptions import DataWarning, NoMaximumWarning

ON_Z = {"response_se": "se", "limits_on": "z"}
ONE_SIDE = ON_Z | {"left": 1.96, "edges": "leaky"}
EVERY = draw_studies(900, slope=0.2).eval("z = effect / se")
PUBLISHED = draw_studies(300, leak=0.3, slope=0.1)
LUCK, NOISE = np.random.default_rng(1).random(900), np.random.default_rng(2).normal(size=900)


def law(params, data):
    return stats.norm(params[0] + params[1] * data["x"], np.hypot(params[2], data["se"]))


def beyond(limit, leak=0.0):
    """The log-likelihood with a lower limit on the effect."""

    def loglike(params, data):
        own, share = law(params, data), params[3] if leak else 0.0
        seen = np.where(data["effect"] >= limit(data), 1, share)
        mass = own.sf(limit(data)) + share * own.cdf(limit(data))
        return np.sum(own.logpdf(data["effect"]) + np.log(seen / mass))

    return loglike


def assert_is_maximum(res, loglike, data, *leaks):
    at = np.array([*res.params, *leaks])
    assert_allclose(res.llf, loglike(at, data), rtol=1e-9)
    cov = np.linalg.inv(-jacobian(lambda p: jacobian(lambda q: loglike(q, data), p), at, 1e-4))
    errors = np.sqrt(np.diag(cov))
    assert np.abs(cov @ jacobian(lambda p: loglike(p, data), at) / errors).max() < 1e-4
    assert_allclose(res.bse, errors[:3], rtol=1e-3)


@pytest.mark.parametrize(
    "options, limit, leak",
    [
        ({"left": 0.0}, lambda d: 0.0, 0),
        ({"left": 0.1, "edges": "leaky"}, lambda d: 0.1, 0.3),
        ({"left": 1.0, "limits_on": "z"}, lambda d: d["se"], 0),
        ({"left": 1.96, "limits_on": "z", "edges": "leaky"}, lambda d: 1.96 * d["se"], 0.3),
        ({"left": "t", "limits_on": "z", "edges": "leaky"}, lambda d: d["t"] * d["se"], 0.3),
    ],
)
def test_given_limits(options, limit, leak):
    data = EVERY.assign(t=2 + EVERY["se"])
    data = data[(data["effect"] >= limit(data)) | (leak > LUCK)]
    res = quick("effect ~ x", data, response_se="se", **options)
    leaks = res.survival_table()["lower_leak"] if leak else ()
    assert_is_maximum(res, beyond(limit, leak), data, *leaks)
    assert res.sigma == res.params["sigma"]
    assert_allclose(res.model.score(res.params), 0, atol=1e-4)


def test_tobit():
    data = EVERY.assign(cap=EVERY["se"] / 2)
    hidden = data["effect"] <= data["cap"]

    def loglike(params, data):
        own = law(params, data)
        return np.where(hidden, own.logcdf(data["cap"]), own.logpdf(data["effect"])).sum()

    res = Tobit.from_formula("effect ~ x", data, left="cap", response_se="se").fit()
    assert_is_maximum(res, loglike, data)
    own = law(res.params.to_numpy(), data[hidden])
    t = (data["cap"][hidden] - own.mean()) / own.std()
    below = own.mean() - own.std() * stats.norm.pdf(t) / stats.norm.cdf(t)
    assert_allclose(res.impute()[hidden], below)
    blank = data.assign(se=data["se"].mask(hidden))
    with pytest.raises(ValueError, match="censored, but response_se is missing"):
        Tobit.from_formula("effect ~ x", blank, left="cap", response_se="se")


@any_tail
@pytest.mark.parametrize("moves", [0.0, 0.7])
def test_a_blurred_end_on_z_has_the_right_likelihood_and_derivatives(moves):
    data = EVERY[EVERY["z"] + 0.4 * NOISE > 0.5 - moves * EVERY["x"]]
    how = {"limit_formula": "~ x", "learn": ["left"]} if moves else {"left": 0.5}
    res = quick("effect ~ x", data, edges="soft", **ON_Z, **how)
    end, limit = res.survival_table().iloc[0], res.get_limits()["left"].to_numpy()
    assert np.abs(limit - 0.5 + moves * data["x"]).mean() < 0.3 and end["lower_width"] > 0
    own, se = law(res.params.to_numpy(), data), data["se"].to_numpy()

    def seen(y):
        through = special.ndtr((y / se - limit) / end["lower_width"])
        return own.pdf(y) * (through + end["lower_leak"] * (1 - through))

    mass = integrate.quad_vec(seen, -4, 5, epsabs=1e-10)[0]
    assert_allclose(res.llf, np.log(seen(data["effect"].to_numpy()) / mass).sum(), rtol=1e-7)
    assert_allclose(res.predict(which="prob"), mass, atol=1e-4)
    objective, at = res._objective, res._working_params + 0.02
    _, score, information = objective.evaluate(at[None])
    assert_allclose(score[0], jacobian(lambda p: objective.evaluate(p[None])[0][0], at), 1e-5)
    numeric = jacobian(lambda p: objective.evaluate(p[None])[1][0], at)
    assert_allclose(information[0], -numeric, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("limits_on", ["response", "z"])
def test_a_moving_end_is_learned(limits_on):
    variable, line = ("z", "0.3 - 0.8 * x") if limits_on == "z" else ("effect", "-0.2 * x")
    data = EVERY.query(f"{variable} > {line}")
    res = quick("effect ~ x", data, response_se="se", limits_on=limits_on)
    left = res.get_limits()["left"]
    assert np.abs(left - data.eval(line)).mean() < 0.03 * data[variable].std()
    assert (np.abs(res.params - [0.2, 0.2, 0.15]) < 3 * res.bse).all()


def test_a_set_of_z_is_learned_and_keeps_the_studies_that_got_through():
    data = draw_studies(600, leak=0.02, sigma=0.3, sides=2)
    res = quick("effect ~ 1", data, **ON_Z)
    assert_allclose(res.survival_set.intervals.ravel()[1:3], [-1.96, 1.96], atol=0.2)
    assert res.nobs == 600 and "Survival set of z:" in text(res)
    assert (np.abs(res.params - [0.2, 0.3]) < 3 * res.bse).all()
    below = (data["effect"] < 0).sum()
    assert res.survival_table()["rows"].tolist() == [below, 600 - below]
    assert res.survival_function(3) == 1 and res.survival_function(1.5) < 0.05


def test_with_no_set_it_is_a_random_effects_regression_whatever_the_errors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=80), "se": 10 ** rng.uniform(-4, 1, 80)})
    data["effect"] = 1 + data["x"] + np.hypot(0.01, data["se"]) * rng.normal(size=80)

    def at(sigma):
        root = 1 / np.hypot(sigma, data["se"])
        params = [*np.polyfit(data["x"], data["effect"], 1, w=root)[::-1], sigma]
        return params, law(params, data).logpdf(data["effect"]).sum()

    best = optimize.minimize_scalar(lambda t: -at(np.exp(t))[1], (-6, -4), tol=1e-10)
    res = quick("effect ~ x", data, response_se="se", learn=[])
    assert_allclose(res.params, at(np.exp(best.x))[0], rtol=1e-5)
    for sigma in (0, 0.012):
        given, _ = said("effect ~ x", data, response_se="se", learn=[], sigma=sigma)
        assert_allclose([*given.params, given.sigma, given.llf], np.hstack(at(sigma)))
        statistic, pvalue, _ = res.compare_lr_test(given)
        assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / (1 if sigma else 2))


@pytest.mark.parametrize(
    "how",
    [{}, {"cov_kwds": {"kind": "parametric", "reps": 60}}]
    + [{"cov_type": name} for name in ("nonrobust", "HC1", "opg", "jackknife")],
)
def test_a_sigma_of_zero_is_an_answer(how):
    noise = stats.norm.ppf((np.arange(60) * 7 % 60 + 0.5) / 60)
    data = pd.DataFrame({"se": 0.2, "effect": 0.3 + 0.9 * 0.2 * noise})
    res = TruncatedOLS.from_formula("effect ~ 1", data, response_se="se", learn=[]).fit(**how)
    assert res.converged and res.sigma == 0 and "Sigma is zero" in text(res)
    assert_allclose(res.params["Intercept"], 0.3)
    assert_allclose(res.bse["Intercept"], 0.2 / 60**0.5, rtol=0.25)
    # With equal errors, this is the textbook interval for a variance of 0.04.
    most = np.sqrt(0.04 * 60 / stats.chi2.ppf(0.025, 59) - 0.04)
    assert_allclose(res.conf_int().loc["sigma"], [0, most])
    assert 0 < res.bse["sigma"] < most
    if not how:
        assert np.isfinite(res.conf_int(method="bca")).all(axis=None)


def test_units_weights_and_saving_change_nothing():
    res = quick("effect ~ x", PUBLISHED, **ONE_SIDE)
    small = PUBLISHED.assign(effect=PUBLISHED["effect"] / 1e6, se=PUBLISHED["se"] / 1e6)
    assert_allclose(quick("effect ~ x", small, **ONE_SIDE).conf_int() * 1e6, res.conf_int())
    counts = 1 + np.arange(300) % 3
    weighted = quick("effect ~ x", PUBLISHED, freq_weights=counts, **ONE_SIDE)
    repeated = quick("effect ~ x", PUBLISHED.loc[PUBLISHED.index.repeat(counts)], **ONE_SIDE)
    assert_allclose(weighted.conf_int(), repeated.conf_int(), rtol=1e-6)
    assert weighted._statistics == pytest.approx(repeated._statistics, rel=1e-5)
    loaded, mean = pickle.loads(pickle.dumps(res)), res.predict(EVERY[:4], which="mean")
    assert text(loaded) == text(res)
    loaded.remove_data()
    assert text(pickle.loads(pickle.dumps(loaded))) == text(res)
    assert_allclose(loaded.predict(EVERY[:4], which="mean"), mean)


def test_predictions_are_of_a_true_effect_or_of_a_published_one():
    res, new = quick("effect ~ x", PUBLISHED, **ONE_SIDE), pd.DataFrame({"x": [0.0, 2.0]})
    true = res.get_prediction(new)
    reach = stats.t.ppf(0.975, res.df_resid) * np.hypot(res.sigma, true.se)
    ends = np.transpose([true.predicted - reach, true.predicted + reach])
    assert_allclose(true.conf_int(obs=True), ends)
    ratio = res.get_prediction(new, exponentiate=True)
    assert_allclose(ratio.predicted, np.exp(true.predicted + res.sigma**2 / 2))
    assert_allclose(ratio.se / ratio.predicted, true.se, rtol=0.1)
    with pytest.raises(ValueError, match="Pass response_se=, or include the column 'se'"):
        res.predict(new, which="prob")
    own, leak = law(res.params.to_numpy(), new.assign(se=0.2)), res.survival_function(0)
    chance = own.sf(0.392) + leak * own.cdf(0.392)
    assert_allclose(res.predict(new, which="prob", response_se=[0.2, 0.2]), chance)
    mean = res.get_margins(which="mean").params.iloc[0]
    assert_allclose(mean, res.predict(which="mean").mean())


def test_the_funnel_plot():
    res = quick("effect ~ 1", PUBLISHED, **ONE_SIDE)
    uncut = quick("effect ~ 1", PUBLISHED, response_se="se", learn=[])
    (ax,) = res.plot_fit().axes
    means = [fit.params["Intercept"] for fit in (res, uncut)]
    assert_allclose([line.get_xdata()[0] for line in ax.lines], means)
    assert f"uncorrected fit to this fit: Intercept {means[1]:.3f} to" in text(res)
    region, points = ax.collections
    assert_allclose(points.get_offsets(), PUBLISHED[["effect", "se"]])
    shaded = region.get_paths()[0].contains_points(points.get_offsets())
    assert (shaded == (PUBLISHED["effect"] > 1.96 * PUBLISHED["se"])).all()
    assert ax.yaxis_inverted() and len(uncut.plot_fit().axes[0].lines) == 1
    (ax,) = res.plot_survival().axes
    z, density = ax.lines[0].get_data()
    assert ax.get_xlabel() == "z" and abs(integrate.trapezoid(density, z) - 1) < 0.01
    pyplot.close("all")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"response_se": -PUBLISHED["se"]}, "response_se must be positive"),
        ({"response_se": PUBLISHED["se"].mask(PUBLISHED["x"] > 2, 0)}, "has 0 "),
        ({"response_se": 0.2}, "a value for each row"),
        ({"response_se": None}, "Give those errors as response_se"),
        ({"limits_on": "t"}, "limits_on"),
        ({"dist": "t"}, "two normal errors"),
        ({"sigma": "se"}, "must be one number"),
        ({"survival_probability": 0.5}, "limits_on='z' and survival_probability"),
        ({"edges": "auto"}, "the z of 'effect' outside.*edges='leaky'"),
        ({"left": 50}, "nothing shows what share"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        TruncatedOLS.from_formula("effect ~ x", PUBLISHED, **ONE_SIDE | options)


def test_missing_errors_variances_and_other_methods():
    data = PUBLISHED.assign(se=PUBLISHED["se"].mask(PUBLISHED["x"] > 1.5))
    res = quick("effect ~ x", data, **ONE_SIDE)
    assert_allclose(res.params, quick("effect ~ x", data.dropna(), **ONE_SIDE).params)
    assert f"Dropped: {data['se'].isna().sum()} rows with missing" in text(res)
    with pytest.raises(ValueError, match="'response_se' in"):
        quick("effect ~ x", data, missing="raise", **ONE_SIDE)
    with pytest.warns(DataWarning, match="'vi' sounds like their squares"):
        TruncatedOLS.from_formula("effect ~ x", data.eval("vi = se**2"), response_se="vi")
    for call in (lambda: res.model.fit("robust"), res.compare_methods):
        with pytest.raises(ValueError, match="response_se"):
            call()


def test_a_fit_that_runs_away_names_a_remedy_that_works():
    z = 1.96 + stats.lomax.ppf((np.arange(100) + 0.5) / 100, 5, scale=5)
    data = pd.DataFrame({"se": 0.1, "effect": 0.1 * z})
    _, caught = said("effect ~ 1", data, left=1.96, **ON_Z)
    assert caught[0].category is NoMaximumWarning and "sigma=" in str(caught[0].message)
    assert said("effect ~ 1", data, left=1.96, sigma=0.2, **ON_Z)[0].converged


def test_a_precise_study_with_a_huge_z_is_no_outlier():
    data = draw_studies(400, leak=0.05)
    data.iloc[0, data.columns.get_indexer(["effect", "se"])] = 0.3, 0.005
    res = quick("effect ~ 1", data, **ON_Z)
    assert res.nobs == 400 and abs(res.survival_set.intervals[0, 0] - 1.96) < 0.2


@pytest.mark.parametrize("sides, sign", [(1, 1), (1, -1), (2, 1)])
def test_a_usual_test_that_the_learner_misses_is_named(sides, sign):
    """A mild bias is seldom learned from 200 studies, but the fit is then seldom silent."""
    silent = named = 0
    for seed in range(6):
        data = draw_studies(200, seed, leak=0.3, sigma=0.2, sides=sides)
        data["effect"] *= sign
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = quick("effect ~ 1", data, **ON_Z)
        silent += not caught and abs(res.params.iloc[0] - 0.2 * sign) > 3 * res.bse.iloc[0]
        for warning in caught:
            if found := re.search(
                r"preferred.* Pass (.*), which .* to (.*)\.", str(warning.message)
            ):
                other = quick("effect ~ 1", data, **ON_Z, **eval(f"dict({found[1]})"))
                assert other.llf > res.llf
                assert_allclose(other.params.iloc[0], float(found[2]), rtol=1e-3)
                named += 1
    assert named and not silent
