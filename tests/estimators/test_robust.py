"""``method="robust"``, and the comparison of methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw
from tests.helpers import quick, said, text, tolerating
from truncmodels import TruncatedOLS, datasets
from truncmodels.estimators.inference import Lopsided
from truncmodels.exceptions import ExtrapolationWarning

pytestmark = pytest.mark.filterwarnings("ignore::truncmodels.exceptions.SkewWarning")


def population(n=3000, seed=0, slope=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {
            "x": x,
            "y": 1 + x + np.exp(slope * x) * rng.normal(size=n),
            "g": rng.integers(2, size=n),
            "w": rng.integers(1, 4, n),
            "luck": rng.normal(size=n),
        }
    )


def robust(data, formula="y ~ x", fit=None, **options):
    return TruncatedOLS.from_formula(formula, data, **options).fit("robust", **(fit or {}))


def test_it_is_ols_when_nothing_is_cut():
    data = population(slope=0.2)
    res, ols = robust(data, learn=[], fit={"cov_type": "HC0"}), smf.ols("y ~ x", data).fit()
    assert_allclose(res.params, ols.params)
    assert_allclose(res.bse, ols.HC0_se)
    assert "the robust fit is OLS" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("kept", "options"),
    [
        ("y > 0.5", {"left": 0.5}),
        ("y > 0.5", {}),
        ("y > g", {"left": "g"}),
        ("y > g", {"survival_by": "g"}),
        ("y < 0.5 or y > 2", {}),
        ("y > 0.5 + 0.2 * luck", {"edges": "soft"}),
        ("y > 0.5", {"left": 0.5, "sample_weights": "w"}),
    ],
)
def test_every_kind_of_set_gives_the_population_line(kept, options):
    data = population(6000).query(kept)
    res, ols = robust(data, **options), smf.ols("y ~ x", data).fit()
    assert np.abs(res.params - 1).sum() < np.abs(ols.params - 1).sum() / 2
    assert (np.abs(res.params - 1) < 2 * res.bse).all()


def test_it_mends_the_bias_of_unequal_variance():
    data = population(10_000, slope=0.25).query("y > 1")
    with pytest.warns(ExtrapolationWarning, match='method="robust"'):
        default = TruncatedOLS.from_formula("y ~ x", data, left=1).fit()
    errors = [np.abs(res.params[:2] - 1).sum() for res in (default, robust(data, left=1))]
    assert errors[1] < errors[0] / 2
    mild = quick("y ~ x", population(10_000, slope=0.08).query("y > 1"), left=1)
    assert text(mild).count("likely too narrow") == 1


def test_a_model_that_holds_gets_no_note():
    res = TruncatedOLS.from_formula("y ~ x", population().query("y > 1"), left=1).fit()
    assert "robust" not in str(res.summary())


def test_weights_offsets_and_clusters():
    data, hc0 = population(800).query("y > 0"), {"cov_type": "HC0"}
    repeated = data.loc[data.index.repeat(data["w"])].rename_axis("row").reset_index()
    weighted, plain = (
        robust(data, left=0, freq_weights="w", fit=hc0),
        robust(repeated, left=0, fit=hc0),
    )
    assert_allclose(weighted.params, plain.params, atol=1e-4)
    assert_allclose(weighted.bse, plain.bse, rtol=1e-3)
    by_row = {"cov_type": "cluster", "cov_kwds": {"groups": repeated["row"]}}
    assert (robust(repeated, left=0, fit=by_row).bse > plain.bse).all()
    shifted = robust(data.assign(y=data["y"] + data["luck"]), left="luck", offset="luck")
    assert_allclose(shifted.params, robust(data, left=0).params, atol=1e-4)


def test_it_answers_where_the_likelihood_has_no_maximum():
    data = population(500).assign(y=lambda d: np.exp(0.3 * d["x"] + d["luck"])).query("y > 1")
    with pytest.warns(Warning, match="no maximum"):
        TruncatedOLS.from_formula("y ~ x", data, left=1).fit()
    res = robust(data, left=1)
    assert res.converged
    assert np.isfinite(res.conf_int()).all(axis=None)


def skewed(n, kept):
    data = population(n)
    errors = np.random.default_rng(1).gamma(4, 0.5, n) - 2
    return data.assign(y=1 + data["x"] + 0.5 * data["g"] + errors).query(kept)


def widths(res):
    return np.diff(res.conf_int().loc["x"]).item()


def test_doubt_follows_what_the_rows_cannot_tell():
    def over_default(data, **options):
        hc1 = {"cov_type": "HC1"}
        default = said("y ~ x", data, hc1, **options)[0]
        return widths(robust(data, fit=hc1, **options)) / widths(default)

    assert over_default(population(40_000).query("y > 0.5"), left=0.5) < 1.3
    gap = {"survival_set": [(None, 0.7), (1.7, None)]}
    in_gap = widths(robust(skewed(40_000, "y < 0.7 or y > 1.7"), **gap))
    light, deep = (widths(robust(skewed(40_000, f"y > {c}"), left=c)) for c in (-0.5, 1.2))
    assert in_gap < deep / 3 and light < deep / 1.5
    # More rows cannot show what the unseen ones are like.
    assert deep > widths(robust(skewed(5000, "y > 1.2"), left=1.2)) / 1.5


def test_small_normal_samples_are_covered():
    hits = []
    for seed in range(40):
        data = population(400, seed).query("y > 1")
        res = robust(data, left=1, fit={"cov_type": "HC1"})
        prob = res.get_prediction({"x": [0.0]}, which="prob").conf_int()
        lower, upper = np.vstack([res.conf_int(), res.survival_probability_interval(), prob]).T
        hits.append((lower < [1, 1, 0.5, 0.5]) & (upper > [1, 1, 0.5, 0.5]))
    # At 95%, 6 or more misses in 40 have a chance of 1.4%.
    assert (np.sum(hits, axis=0) >= 35).all()


@pytest.mark.parametrize("fit", [{}, {"cov_type": "HC1", "use_t": True}])
def test_tests_intervals_predictions_and_margins_agree(fit):
    model = TruncatedOLS.from_formula("y ~ x + g + luck", skewed(4000, "y > 1.2"), left=1.2)
    first = model.fit("robust", **fit)
    assert text(first) == text(model.fit("robust", **fit))
    for res in (first, pickle.loads(pickle.dumps(first))):
        assert text(res) == text(first) and "intervals are lopsided" in text(res)
        for name, ends in res.conf_int().iterrows():
            for end in ends:
                assert_allclose(res.t_test(f"{name} = {end}").pvalue, 0.05, rtol=1e-5)
                assert_allclose(res.wald_test(f"{name} = {end}").pvalue, 0.05, rtol=1e-5)
        each, effects = res.t_test(np.eye(4)), res.get_margeff()
        assert_allclose(each.conf_int(), res.conf_int())
        assert_allclose([each.pvalue, each.sd], [res.pvalues, res.bse])
        assert_allclose(effects.conf_int(), res.conf_int()[1:], rtol=1e-5)
        assert_allclose(effects.pvalues, res.pvalues[1:], rtol=1e-3)
        assert_allclose(res.wald_test(np.eye(4)[1:]).pvalue, res.wald_pvalue, rtol=1e-5)
        row, sum_of_two = {"x": [1.0], "g": [0], "luck": [0.0]}, res.t_test("Intercept + x")
        assert_allclose(res.get_prediction(row).conf_int(), sum_of_two.conf_int())
        assert_allclose(res.get_margins(at=row).conf_int(), sum_of_two.conf_int())
        # The doubt about x is large, and still does not reach zero at any usual level.
        assert res.bse["x"] > res.params["x"] / 4 and res.conf_int(1e-6).loc["x", 0] > 0
    table = first.compare_methods().loc[("x", "robust")]
    assert table["upper"] - table["coef"] > 1.5 * (table["coef"] - table["lower"])


def test_a_common_factors_interval_and_z_against_a_search():
    factor, errors = Lopsided(0.5, np.array([2.0, -1.0])), np.hypot([1, 0.5], [0.3, 0.8])
    estimates, angle = np.array([2.0, 3.0]), np.linspace(0, 2 * np.pi, 400_001)[:, None]
    noise = 1.7 * np.sin(angle) * [0.3, 0.8]
    values = estimates - factor.scaled + np.exp(0.85 * np.cos(angle)) * (factor.scaled + noise)
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    assert_allclose(factor.interval(estimates, errors, 1.7).T, ends, rtol=1e-8)
    assert_allclose(
        [factor.z(estimates - end, errors) for end in ends], [[1.7] * 2, [-1.7] * 2]
    )
    assert_allclose(factor.z(estimates, errors)[0], 2 / 0.3)


def test_a_rows_influence_is_about_what_leaving_it_out_changes():
    data = population(1500, slope=0.03).query("y > 0")
    res, more = (robust(d, left=0, fit={"cov_type": "HC0"}) for d in (data, data.iloc[1:]))
    assert_allclose(
        res.get_influence().d_params[0], res.params - more.params, rtol=0.2, atol=1e-4
    )


def test_the_share_has_an_interval_and_the_sensitivity_plot_shows_the_fit():
    model = TruncatedOLS.from_formula("y ~ x", population(3000).query("y > 0.5"), left=0.5)
    default = model.fit()
    lower, upper = default.survival_probability_interval()
    rows = np.random.default_rng(0).integers(default.nobs, size=(150, int(default.nobs)))
    shares = [
        TruncatedOLS(model.endog[r], model.exog[r], left=0.5)
        .fit(cov_type="none")
        .survival_probability
        for r in rows
    ]
    assert_allclose((upper - lower) / 3.92, np.std(shares), rtol=0.2)
    assert f"95% interval: {lower:.3f} to {upper:.3f}" in text(default)
    for res in (default, model.fit("robust")):
        ends = res.survival_probability_interval(0.1)
        (axes,) = res.get_sensitivity().plot(alpha=0.1).axes
        marked = [res.survival_probability, res.params["x"]]
        assert any(np.allclose(line.get_xydata()[0], marked) for line in axes.lines)
        assert f"{ends[0]:.2f} to {ends[1]:.2f}" in axes.get_legend().texts[-1].get_text()
        res.remove_data()
        assert pickle.loads(pickle.dumps(res)).survival_probability_interval(0.1) == ends
    given = robust(population().query("y > 0.5"), left=0.5, survival_probability=0.6)
    assert given.survival_probability_interval() == (0.6, 0.6)
    assert quick("y ~ x", population(), learn=[]).survival_probability_interval() == (1, 1)
    assert np.isnan(model.fit("stls", cov_type="none").survival_probability_interval()).all()


def test_methods_are_compared_and_drawn():
    import matplotlib.pyplot as plt

    data = population(800).query("y > 0.5")
    model = TruncatedOLS.from_formula("y ~ x", data, left=0.5)
    res = model.fit()
    slopes = res.compare_methods().loc["x", "coef"]
    assert slopes["OLS"] == pytest.approx(smf.ols("y ~ x", data).fit().params["x"])
    assert slopes["normal"] == pytest.approx(res.params["x"])
    assert slopes["stls"] == pytest.approx(model.fit("stls", cov_type="none").params["x"])
    assert slopes["robust"] == pytest.approx(model.fit("robust").params["x"])
    labels = [label.get_text() for label in res.plot_methods().axes[0].get_yticklabels()]
    assert labels == list(slopes.index)
    plt.close("all")


def test_predictions_come_from_the_working_model_and_survive_saving():
    data = draw("left", 4000, sigma=lambda x: np.exp(0.3 * x[:, 0]))
    res = TruncatedOLS.from_formula(FORMULA, data, left=1).fit("robust", cov_type="HC1")
    new = {"x1": [-0.5, 0.0, 1.0], "x2": [0.0, 0.0, 0.0]}
    x1 = np.array(new["x1"])
    mean, sigma = 1 + x1, np.exp(0.3 * x1)
    truth = {
        "prob": stats.norm.sf(1, mean, sigma),
        "mean": stats.truncnorm.mean((1 - mean) / sigma, np.inf, mean, sigma),
    }
    for which, expected in truth.items():
        found = res.get_prediction(new, which=which)
        assert (abs(found.predicted - expected) < 3 * found.se).all()
    step = 1e-4
    up, down = (
        res.predict(data.assign(x1=data["x1"] + h), which="mean") for h in (step, -step)
    )
    slope = (up - down).mean() / (2 * step)
    assert res.get_margeff(which="mean").margeff[0] == pytest.approx(slope, rel=1e-3)
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.01
    assert res.get_influence().hat_matrix_diag.sum() == pytest.approx(3)
    for plot in (res.plot_fit, res.plot_survival, res.plot_diagnostics):
        assert plot().axes[0].lines
    before = res.predict(new, which="mean")
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(new, which="mean"), before)


def test_a_value_that_many_rows_share_does_not_capture_the_errors():
    data = population(3000)
    data["y"] = data["y"].mask(data["y"].between(1, 2.5), 2.0).round()
    res = robust(data.query("y >= 1"), left=0.5)
    quartiles = res.get_distribution({"x": [0.0]}).ppf([[0.25], [0.75]])
    assert np.ptp(quartiles) > 0.1 and res.params["x"] < 2


def test_a_known_sigma_narrows_the_intervals():
    data = population(300).query("y > 1")
    assert widths(robust(data, left=1, sigma=1)) < widths(robust(data, left=1)) / 1.5


def test_a_regressor_that_is_noise_is_seldom_significant_for_a_skewed_response():
    pvalues = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = np.column_stack([np.ones(300), rng.normal(size=300)])
        model = TruncatedOLS(rng.exponential(size=300), x, left=0)
        pvalues.append(model.fit("robust", cov_type="HC0").pvalues[1])
    assert np.mean(np.less(pvalues, 0.05)) <= 0.07


@pytest.mark.parametrize("lost", [0.2, 0.5, 0.7])
def test_knowing_the_share_narrows_every_interval(lost):
    men = datasets.load_mroz().eval("y = log(huswage)")
    limit = men["y"].quantile(lost)
    with tolerating():
        unknown, known = (
            TruncatedOLS.from_formula(
                "y ~ huseduc + city", men[men["y"] >= limit], left=limit, **share
            )
            .fit("robust")
            .conf_int()
            for share in ({}, {"survival_probability": 1 - lost})
        )
    assert (np.diff(known) < np.diff(unknown)).all()


def test_the_doubt_of_a_tight_regression_allows_for_a_line_that_bends():
    """The rows pin the model down, but its one curve cannot follow the mean beyond them."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    y, exog = 2 * x - 0.1 * x**3 + rng.normal(size=len(x)), np.column_stack([x**0, x])
    seen = np.abs(y) < 2
    res = TruncatedOLS(y[seen], exog[seen], left=-2, right=2).fit("robust", cov_type="HC0")
    lower, upper = res.conf_int()[1]
    assert lower < np.polyfit(x, y, 1)[0] < upper < 2 * lower
