"""Strays, shortfall, blur, several steps, limits by group, and cuts in doubt."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tests.designs import BETA, FORMULA, draw, draw_deductibles
from tests.helpers import assert_same_fit, jacobian, named_options, quick, said, text
from truncmodels import TruncatedOLS
from truncmodels.exceptions import SetLearningWarning


def thinned(n, side=-1, width=0.0, leak=0.0, seed=0, **options):
    """Rows cut at 1 by an end with this blur and leak."""
    data, rng = draw("none", 2 * n, seed, **options), np.random.default_rng([seed, 1])
    passes = side * (1 + width * rng.standard_normal(2 * n) - data["y"]) >= 0
    return data[passes | (rng.random(2 * n) < leak)]


def assert_near_truth(res):
    assert (abs(res.params.iloc[:4] - [*BETA, 1]) < 3.5 * res.bse.iloc[:4]).all()


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("edges", ["auto", "sharp"])
def test_strays_are_set_aside_and_named(side, edges):
    data = thinned(2000, side, leak=0.01)
    strays = side * (data["y"] - 1) > 0.002
    res = quick(FORMULA, data, edges=edges)
    assert_same_fit(res, quick(FORMULA, data[res.survival_set.contains(data["y"])]), 1e-3)
    assert res.nobs == (~strays).sum() and f"{strays.sum()} rows" in text(res)
    assert f"{data.index[strays][0]} ({data['y'][strays].iloc[0]:g})" in text(res)
    assert res.resid.index.equals(data.index) and res.resid_quantile.isna().equals(strays)
    assert_allclose(res.model.loglike(res.params), res.llf)
    assert_near_truth(res)


@pytest.mark.parametrize(("code", "count"), [(-99, 1), (-99, 40), (-3, 40), (9999, 3)])
def test_codes_for_missing_values_do_not_hide_a_cut(code, count):
    data = draw("left", 800).assign(cluster=lambda d: d.index // 4)
    coded = data.assign(y=data["y"].mask(data.index < count, code))
    how = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
    (res, caught), (clean, none) = (said(FORMULA, d, how) for d in (coded, data[count:]))
    # A value of -3 is beyond the cut, but not wild.
    assert not none and len(caught) == (code != -3)
    assert all(
        f"is {code} in" in str(w.message) and "left out" in str(w.message) for w in caught
    )
    assert_same_fit(res, clean, 1e-4)
    assert_allclose(res.compare_ols(), clean.compare_ols(), rtol=1e-3)
    assert f"0 ({code})" in text(res)


def test_one_stray_in_a_small_sample():
    data = draw("left", 200)
    data.loc[0, "y"] = 0.0
    res = quick(FORMULA, data)
    assert res.nobs == 199 and abs(res.survival_set.intervals[0, 0] - 1) < 0.05


def heavy_tailed(n, percentile, side):
    """Rows with t errors, less a small share at one end, and the limit."""
    data = draw("none", n)
    y = 1 + data["x1"] - data["x2"] / 2 + np.random.default_rng(1).standard_t(5, n)
    limit = side * np.percentile(side * y, 100 - percentile)
    return data.assign(y=y)[side * y <= side * limit], limit


@pytest.mark.parametrize(("side", "name"), [(-1, "left"), (1, "right")])
def test_an_end_that_a_poor_model_cannot_vouch_for_is_named(side, name):
    data, limit = heavy_tailed(3000, 1.5, side)
    res = quick(FORMULA, data)
    assert np.isinf(res.survival_set.intervals).all()
    assert f"stops at {side * (side * data['y']).max():g}" in text(res)
    assert f"give the limit as {name}=" in text(pickle.loads(pickle.dumps(res)))
    assert "short tail" not in text(quick(FORMULA, data, **{name: limit}))
    # The right errors do vouch for it.
    assert (
        abs(quick(FORMULA, data, dist="t").survival_set.intervals[0, int(side > 0)] - limit)
        < 0.1
    )


def test_a_wall_of_rows_is_a_cut_under_a_poor_model_too():
    data, limit = heavy_tailed(30_000, 5, -1)
    assert abs(quick(FORMULA, data).survival_set.intervals[0, 0] - limit) < 0.02


def test_a_few_strays_in_a_gap():
    data = draw("hole", 2000)
    data.loc[:2, "y"] = [0.4, 0.7, 1.1]
    res = quick(FORMULA, data)
    assert_allclose(res.survival_set.intervals, [[-np.inf, 0], [1.5, np.inf]], atol=0.02)
    assert res.nobs == 1997


@pytest.mark.parametrize(("side", "width", "leak"), [(-1, 0.02, 0), (1, 0.1, 0), (-1, 0, 0.2)])
def test_a_clear_soft_end_is_fitted_by_default(side, width, leak):
    res = quick(FORMULA, thinned(4000, side, width, leak))
    assert "some rows outside" in text(res)
    end, row = "lower" if side < 0 else "upper", res.survival_table().iloc[0]
    assert row[f"{end}_source"] == "soft" and abs(row[end] - 1) < 2 * row[f"{end}_margin"]
    assert_allclose([row[f"{end}_width"], row[f"{end}_leak"]], [width, leak], rtol=0.3)
    assert list(res.params.index) == ["Intercept", "x1", "x2", "sigma"]
    assert_near_truth(res)


@pytest.fixture(scope="module")
def soft():
    data = thinned(1500, width=0.1, leak=0.1)
    return TruncatedOLS.from_formula(FORMULA, data, left=1, edges="soft").fit(), data


def test_a_soft_fit_is_the_maximum_of_the_closed_form_likelihood(soft):
    res, _ = soft
    y, x, end = res.model.endog, res.model.exog, res.survival_table().iloc[0]

    def loglike(p):
        mean, (sigma, position, width, leak) = x @ p[:3], p[3:]
        passes = leak + (1 - leak) * stats.norm.cdf(y, position, width)
        mass = leak + (1 - leak) * stats.norm.cdf(mean, position, np.hypot(sigma, width))
        return np.sum(stats.norm.logpdf(y, mean, sigma) + np.log(passes / mass))

    at = np.array([*res.params, end["lower"], end["lower_width"], end["lower_leak"]])
    assert_allclose([loglike(at), res.model.loglike(res.params)], res.llf, rtol=1e-8)
    cov = np.linalg.inv(-jacobian(lambda p: jacobian(loglike, p, 1e-4), at, 1e-4))
    errors = np.sqrt(np.diag(cov))
    score, (sigma, _, width, leak) = jacobian(loglike, at), at[3:]
    assert_allclose(score[:4], 0, atol=1e-4)
    # The rest is the pull of the end's priors, in their own deviations, which is under one.
    assert (abs(score[4:] * [sigma / 2, width, 2 * leak * (1 - leak)]) < 1).all()
    assert_allclose(res.model.fit(cov_type="nonrobust").bse, errors[:4], rtol=0.02)
    assert_allclose(res.bse, errors[:4], rtol=0.15)
    assert errors[0] > 1.2 * np.sqrt(np.linalg.inv(-res.model.hessian(res.params))[0, 0])


def test_predictions_follow_the_survival_function(soft):
    res, data = soft
    y, sigma = np.linspace(-8, 10, 20_001), res.params["sigma"]
    for found in (res, pickle.loads(pickle.dumps(res))):
        density = stats.norm.pdf(y[:, None], res.predict(data[:3]), sigma)
        density *= found.survival_function(y)[:, None]
        mass = integrate.trapezoid(density, y, axis=0)
        mean = integrate.trapezoid(density * y[:, None], y, axis=0) / mass
        var = integrate.trapezoid(density * (y[:, None] - mean) ** 2, y, axis=0) / mass
        for which, expected in (("prob", mass), ("mean", mean), ("var", var)):
            assert_allclose(found.predict(data[:3], which=which), expected, rtol=1e-5)
        law = found.get_distribution(data[:3])
        assert_allclose(law.pdf(y[::500, None]), density[::500] / mass, rtol=1e-5)
        cdf = integrate.cumulative_trapezoid(density, y, axis=0, initial=0) / mass
        assert_allclose(law.cdf(y[::100, None]), cdf[::100], atol=1e-3)
        assert_allclose(
            law.cdf(law.ppf([[0.01], [0.4], [0.99]])), [[0.01] * 3, [0.4] * 3, [0.99] * 3]
        )
        assert str(found.summary()) == str(res.summary())


def test_everything_else_works_on_a_soft_fit(soft):
    res, _ = soft
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.01
    assert abs(res.resid_generalized.mean()) < 1e-6 and res.diagnostics()["pvalue"].min() > 1e-3
    assert_allclose(res.get_margeff().margeff_se, res.bse[["x1", "x2"]], rtol=1e-6)
    assert (res.get_margeff(which="mean").margeff_se > 0).all()
    assert res.conf_int(method="bca").shape == (4, 2) and res.history.shape[1] == 6
    for plot in (res.plot_survival, res.plot_fit, res.plot_diagnostics, res.plot_convergence):
        assert plot().axes
    trimmed = res.model.fit("stls", cov_type="none")
    assert trimmed.survival_set.intervals[0, 0] > 1.1 and trimmed.nobs < res.nobs


def test_a_soft_end_under_other_errors():
    res = quick(FORMULA, thinned(1500, 1, 0.1, dist="logistic"), dist="logistic", edges="soft")
    assert res.survival_table().loc[1, "upper_source"] == "soft"
    assert_near_truth(res)


def test_several_unrecorded_limits():
    data, rng = draw("none", 12_000), np.random.default_rng(0)
    data = data[data["y"] > rng.choice([-1, 0, 1], len(data))]
    res = quick(FORMULA, data)
    assert_allclose(res.survival_function([-2, -0.5, 0.5, 2]), [0, 1 / 3, 2 / 3, 1], atol=0.08)
    assert_near_truth(res)


@pytest.mark.parametrize("seed", range(4))
def test_a_step_between_two_others_is_found(seed):
    data = draw_deductibles(20_000, seed)
    res, _ = said("y ~ x", data, edges="soft")
    between_limits = np.log([350, 700, 1500, 5000])
    assert_allclose(res.survival_function(between_limits), [0.25, 0.5, 0.75, 1], atol=0.08)
    assert abs(res.params["x"] - 0.5) < 3.5 * res.bse["x"]


@pytest.mark.parametrize(("side", "dist"), [(-1, "normal"), (1, "normal"), (-1, "t")])
def test_steps_are_fitted_or_warned_of_though_they_look_like_a_tail(side, dist):
    silent_misses = 0
    for seed in range(8):
        data = draw_deductibles(10_000, seed)
        res, caught = said("y ~ x", data.assign(y=-side * data["y"]), dist=dist)
        silent_misses += not caught and abs(res.params["x"] + side / 2) > 3.5 * res.bse["x"]
    # A single end misses by nine standard errors. The benchmark has 1 in 12 go unwarned.
    assert silent_misses <= 2


def test_faint_steps_are_warned_of_with_a_remedy_that_works():
    remedies = 0
    for seed in range(12):
        data = draw_deductibles(6000, seed)
        for message in (str(w.message) for w in said("y ~ x", data)[1]):
            if "several limits" in message:
                res, _ = said("y ~ x", data, **named_options(message))
                named = "x" if "moves 'x'" in message else "Intercept"
                assert f"to {res.params[named]:.4g}." in message
                assert abs(res.params["x"] - 0.5) < 3.5 * res.bse["x"]
                remedies += 1
    assert remedies and not said("y ~ x", draw_deductibles(30_000))[1]


@pytest.fixture
def cohorts():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"c": rng.choice(["early", "late"], 3000), "h": rng.normal(167, 7, 3000)}
    )
    return data.assign(least=np.where(data["c"] == "late", 160, 166)).query("h >= least")


def test_limits_that_differ_by_group_are_learned(cohorts):
    assert_allclose(quick("h ~ c", cohorts).get_limits()["left"], cohorts["least"], atol=0.05)
    res, told = quick("h ~ c", cohorts, survival_by="c"), quick("h ~ c", cohorts, left="least")
    assert (abs(res.params - told.params) < 0.2 * told.bse).all()
    for found in (res, pickle.loads(pickle.dumps(res))):
        ends = {label: s.intervals[0, 0] for label, s in found.survival_sets.items()}
        assert ends == pytest.approx({"early": 166, "late": 160}, abs=0.05)
        assert_allclose(
            found.predict(cohorts, which="mean"), told.predict(which="mean"), atol=0.01
        )
        assert found.survival_function(163, group="early") == 0
        population = (1 / told.predict(which="prob")).groupby(cohorts["c"]).sum()
        assert_allclose(
            found.survival_function(163), population["late"] / population.sum(), 0.01
        )
        assert found.survival_table()["group"].tolist() == ["early", "late"]
        assert "early lower" in text(found) and found.diagnostics()["pvalue"].min() > 1e-3
    assert res.plot_survival().axes and res.plot_fit().axes
    with pytest.raises(ValueError, match="'other', which the fit has not seen"):
        quick("h ~ 1", cohorts, survival_by="c").predict({"c": ["other"]}, which="mean")


def test_groups_may_differ_in_shape_and_small_ones_are_pooled():
    parts = {"hole": draw("hole", 600), "left": draw("left", 600)}
    parts |= {f"small{j}": draw("right", 30, seed=j) for j in range(8)}
    data = pd.concat(parts, names=["g"]).reset_index()
    res = TruncatedOLS.from_formula(FORMULA, data, survival_by="g").fit(cov_kwds={"reps": 50})
    sets = res.survival_sets
    assert len(sets["hole"]) == 2 and 0.9 not in sets["left"] and 1.6 not in sets["small3"]
    assert sets["small0"] == sets["small7"] and "too small" in text(res)
    assert_near_truth(res)


def test_a_weak_cut_is_warned_of_with_the_fit_that_it_would_give():
    fits = [said(FORMULA, draw("both", 100, seed)) for seed in range(20)]
    missed = [caught for res, caught in fits if np.isinf(res.survival_set.intervals).all()]
    doubts = [w for caught in missed for w in caught if "Rows may be missing" in str(w.message)]
    assert len(doubts) >= 0.6 * len(missed) > 0
    assert all(w.category is SetLearningWarning for w in doubts)
    for seed, (_, caught) in enumerate(fits):
        for message in (str(w.message) for w in caught if w in doubts):
            other, _ = said(FORMULA, draw("both", 100, seed), **named_options(message))
            assert any(message.endswith(f"to {value:.4g}.") for value in other.params)


def test_a_slight_blur_does_not_hide_a_cut_in_small_samples():
    slopes = []
    for seed in range(40):
        data = draw("none", 2000, seed)
        blur = 0.05 * np.random.default_rng([seed, 1]).standard_normal(len(data))
        res = said(FORMULA, data[data["y"] > 1 + blur])[0]
        assert res.survival_function(0.5) < 0.05
        slopes.append(res.params["x1"])
    assert abs(np.mean(slopes) - 1) < 3 * np.std(slopes) / np.sqrt(len(slopes))


def test_most_slight_blurs_are_seen_at_500_rows_and_few_sharp_ends_are_taken_for_one():
    def blurred(width):
        fits = (said(FORMULA, thinned(500, width=width, seed=s))[0] for s in range(60))
        return np.mean([res.survival_table()["lower_source"].iloc[0] == "soft" for res in fits])

    assert blurred(0.05) > 0.5 and blurred(0) < 0.1


def test_a_narrow_gap_among_the_rows_let_through_does_not_hide_the_end():
    data = draw("none", 10_000)
    lucky = np.random.default_rng(0).random(len(data)) < 0.2
    data = data[(data["y"] > 1) | (lucky & ~data["y"].between(0.9, 0.97))]
    assert_near_truth(quick(FORMULA, data, edges="soft"))


def test_the_bound_holds_on_an_uneven_lattice():
    data = draw("none", 5000)
    lattice = np.cumsum(np.random.default_rng(0).choice([1, 2, 3, 4], 200)) * 0.05 - 10
    data["y"] = lattice[np.abs(data[["y"]].to_numpy() - lattice).argmin(axis=1)]
    for limit in np.linspace(0, 1.2, 7) + 0.01:
        kept = data[data["y"] > limit]
        end = quick(FORMULA, kept, learn=["left"]).survival_table().loc[1]
        assert abs(end["lower"] - limit) <= end["lower_margin"]
        assert end["lower"] < kept["y"].min() - 0.04


@pytest.mark.parametrize("side", [-1, 1])
def test_a_wide_blur_is_named_and_then_fitted(side):
    data = thinned(10_000, side, width=0.6)
    res, (warning,) = said(FORMULA, data)
    assert np.isinf(res.survival_set.intervals).all() and "gradual loss" in str(warning.message)
    soft = quick(FORMULA, data, **named_options(str(warning.message)))
    end = soft.survival_table().loc[1].filter(like="lower" if side < 0 else "upper")
    assert abs(end.iloc[0] - 1) < 0.25 and abs(end.filter(like="width").item() - 0.6) < 0.06
    assert_near_truth(soft)


def test_a_skewed_response_is_not_named_a_wide_blur():
    data = draw("none", 3000).assign(y=lambda d: np.exp(d["y"] / 4))
    assert not any("gradual" in str(w.message) for w in said(FORMULA, data)[1])


def test_a_given_midpoint_stays_near_where_it_was_typed():
    data = draw("none", 60_000)
    seen = np.random.default_rng(1).random(len(data)) < stats.logistic.cdf(5 * (data["y"] - 4))
    res = said(FORMULA, data[seen], left=4, edges="soft")[0]
    assert abs(res.survival_set.intervals[0, 0] - 4) < 0.4
    assert_near_truth(res)


def test_weak_evidence_that_most_are_missing_is_warned_of():
    # An uncut sample that is given an end by chance, as one in a hundred is.
    rng = np.random.default_rng(391)
    stars = pd.DataFrame({"period": 0.78 + 0.95 * rng.beta(0.8, 1.4, 68)})
    stars["mag"] = 17 - 3.1 * stars["period"] + 0.15 * rng.normal(size=68)
    res, (warning,) = said("mag ~ period", stars)
    assert res.survival_probability < 0.5 and warning.category is SetLearningWarning
    assert (
        quick("mag ~ period", stars, **named_options(str(warning.message))).survival_probability
        == 1
    )


@pytest.mark.parametrize("seed", range(3))
def test_tiers_of_groups_are_no_gap(seed):
    rng, ids = np.random.default_rng(seed), np.arange(1200) // 6
    effects = (0.3 * rng.normal(size=200) + 10 * (np.arange(200) % 2))[ids]
    data = pd.DataFrame({"id": ids, "x": 0.3 * effects + rng.normal(size=1200)})
    data["y"] = effects + data["x"] + rng.normal(size=1200)
    res = said("y ~ x", data, {}, absorb="id")[0]
    assert res.nobs == 1200 and np.isinf(res.survival_set.intervals).all()
    cut = said("y ~ x", data.query("y > 0"), {}, absorb="id")[0]
    assert_allclose(cut.survival_set.intervals, [[0, np.inf]], atol=0.05)


def test_many_rows_in_a_cut_are_fitted_and_not_set_aside():
    data = draw("none", 20_000)
    data = data[(data["y"] > 2.5) | (data.index % 30 == 0)]
    res = said(FORMULA, data)[0]
    assert res.nobs == len(data) and abs(res.survival_function(2) - 1 / 30) < 0.01
    trimmed = text(said(FORMULA, data, {"method": "stls", "cov_type": "none"})[0])
    assert "needs sharp ends" in trimmed and "outliers" not in trimmed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edges": "fuzzy"}, "edges='fuzzy'"),
        ({"edges": "soft", "left": "d"}, "per-row limits"),
        ({"edges": "soft", "learn": []}, "needs an end"),
        ({"survival_by": "g", "left": 1}, "nothing is learned"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises(ValueError, match=message):
        TruncatedOLS.from_formula(FORMULA, frame, **options)


@pytest.mark.parametrize("seed", [10, 51])
def test_a_step_cannot_pay_its_way_by_making_sharp_ends_cheaper(seed):
    """Chance leaves some misfit in these samples, which a needless step would remove."""
    table = quick(FORMULA, draw("both", 10_000, seed)).survival_table()
    assert table[["lower_source", "upper_source"]].to_numpy().tolist() == [["learned"] * 2]
