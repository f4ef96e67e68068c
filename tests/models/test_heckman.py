import pickle
from itertools import pairwise

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.iolib.summary2 import summary_col

from tests.designs import FORMULA, draw_selected
from tests.helpers import jacobian, text, tolerating
from truncmodels import Heckman, datasets
from truncmodels.exceptions import ConvergenceWarning, NoMaximumWarning
from truncmodels.likelihood.probit import log_cdf_terms
from truncmodels.models.heckman.distribution import Selected

METHODS = ["newton", "twostep"]
DATA = draw_selected(500, 0.6).assign(w=lambda d: 1 + d.index % 3, id=lambda d: d.index // 10)


def model(data=DATA, formula=FORMULA, **options):
    return Heckman.from_formula(formula, data, **{"select_formula": "s ~ x1 + z", **options})


def loglike_by_hand(params, columns):
    (y, x1, x2, z, s), (a, b, c, d, e, f, sigma, rho) = columns, params
    index, u = a + b * x1 + c * z, (y - d - e * x1 - f * x2) / sigma
    given_u = special.log_ndtr((index + rho * u) / np.sqrt(1 - rho**2))
    seen = given_u - u * u / 2 - np.log(2 * np.pi * sigma**2) / 2
    return np.where(s, seen, special.log_ndtr(-index))


def columns(data):
    return data[["y", "x1", "x2", "z", "s"]].to_numpy(float).T


@pytest.mark.parametrize(("rho", "constant"), [(0.5, 0.3), (-0.999, 0.3), (0.99, -40), (0, 40)])
def test_the_likelihood_and_its_derivatives(rho, constant):
    fitted, params = model(), np.array([constant, 0.5, 1, 1, 1, -0.5, 1.5, rho])
    assert_allclose(
        fitted.loglikeobs(params), loglike_by_hand(params, columns(DATA)), rtol=1e-9
    )
    for exact, function in ((fitted.score, fitted.loglike), (fitted.hessian, fitted.score)):
        numerical = jacobian(function, params, 1e-6)
        assert_allclose(exact(params), numerical, rtol=1e-4, atol=1e-8 * abs(numerical).max())


@pytest.mark.parametrize("z", [-1e6, -300, -37.5, -8.01, -7.99, 0, 6])
def test_the_probit_terms_in_the_far_tail(z):
    with mpmath.workdps(80):
        mills = mpmath.npdf(z) / mpmath.ncdf(z)
        expected = [mpmath.log(mpmath.ncdf(z)), mills, mills * (mills + z)]
    assert_allclose(
        np.ravel(log_cdf_terms(np.array([float(z)]))),
        np.array(expected, float),
        rtol=1e-11,
        atol=1e-15,
    )


@pytest.mark.parametrize("rho", [0, 0.01, 0.6, -0.9, 0.9999])
@pytest.mark.parametrize("index", [-12.0, -1.0, 4.0])
def test_the_distribution_given_selection(rho, index):
    law = Selected(np.array([2.0]), 3.0, np.array([index]), rho)
    q = np.array([1e-7, 0.1, 0.5, 0.97, 1 - 1e-7])
    points = law.ppf(q[:, None]).ravel()

    def area(function, lower, upper):
        return integrate.quad(lambda y: function(y) * law.pdf(y)[0], lower, upper)[0]

    pieces = list(pairwise(points))
    assert_allclose([area(np.ones_like, *piece) for piece in pieces], np.diff(q), rtol=1e-6)
    assert_allclose(law.sf(points[:, None]).ravel(), 1 - q, rtol=1e-4)
    mean = law.mean()[0]
    assert sum(area(lambda y: y - mean, *piece) for piece in pieces) == pytest.approx(
        0, abs=1e-4
    )
    assert_allclose(
        sum(area(lambda y: (y - mean) ** 2, *p) for p in pieces), law.var(), rtol=1e-4
    )


def test_no_other_start_finds_a_higher_maximum():
    # Without an excluded regressor, and with skewed errors, there are often two maxima.
    several = 0
    for seed in range(6):
        data = draw_selected(300, 0.3, seed).assign(z=lambda d: d["x2"])
        data["y"] += 0.2 * (data["y"] - data["x1"]) ** 2 * (-1) ** seed
        with tolerating():
            res = model(data).fit()

        arrays = columns(data)

        def loss(at, data=arrays):
            params = np.array([*at[:6], np.exp(at[6]), np.tanh(np.clip(at[7], -4, 4))])
            return -loglike_by_hand(params, data).sum()

        heights = [-optimize.minimize(loss, [0, 0, 0, 1, 1, 0, 0.5, a]).fun for a in (-2, 0, 2)]
        assert res.llf > max(heights) - 1e-6
        several += np.ptp(heights) > 0.1
    assert several


def test_a_large_sample_is_searched_on_some_rows_and_keeps_its_rare_category():
    data = draw_selected(40_000, -0.7)
    res = model(data).fit()
    assert (abs(res.params - [0.3, 0.5, 1, 1, 1, -0.5, 1.5, -0.7]) < 3.5 * res.bse).all()
    assert model(data.assign(rare=data.index < 12), FORMULA + " + rare").fit().converged


def test_rho_on_its_boundary_has_no_standard_error():
    fitted = model(draw_selected(300, 1.0))
    with pytest.warns(NoMaximumWarning, match="rho runs to 1 or -1.*twostep"):
        res = fitted.fit()
    assert (
        res.params["rho"] > 0.9999
        and res.bse.isna().all()
        and "rho = 0," not in text(res).split("Notes")[0]
    )


def test_a_two_step_rho_beyond_one_is_set_to_it():
    data = DATA.assign(y=DATA["y"] + 6 * np.exp(-DATA["z"].clip(-1.5) / 2))
    with pytest.warns(ConvergenceWarning, match="beyond 1"):
        res = model(data).fit("twostep")
    assert res.params["rho"] == 1 and res.params["sigma"] == pytest.approx(res.params["lambda"])


def test_two_step_errors_match_the_spread_of_the_estimates():
    with tolerating():
        fits = [model(draw_selected(1500, -0.7, seed)).fit("twostep") for seed in range(200)]
    spread = np.std([res.params for res in fits], axis=0)
    # Three times the noise in the spread of 200 estimates.
    assert_allclose(np.mean([res.bse for res in fits], axis=0), spread, rtol=3 / np.sqrt(400))


@pytest.mark.parametrize("method", METHODS)
def test_the_sandwich_is_the_derivative_in_each_clusters_weight(method):
    def estimate(weights):
        return (
            model(sample_weights=weights[DATA["id"] // 2]).fit(method, cov_type="none").params
        )

    influence = jacobian(estimate, np.ones(25), 1e-3)
    res = model().fit(method, cov_type="cluster", cov_kwds={"groups": DATA["id"] // 2})
    assert_allclose(res.bse, np.sqrt((influence**2).sum(axis=1) * 25 / 24), rtol=1e-3)


@pytest.mark.parametrize(
    ("method", "keywords"),
    [("newton", {}), ("twostep", {}), ("newton", {"kind": "parametric"})],
)
def test_the_bootstrap_agrees_with_the_sandwich(method, keywords):
    fitted = model(draw_selected(1500, 0.4))
    res = fitted.fit(method, cov_type="bootstrap", cov_kwds={"reps": 300, **keywords})
    expected = fitted.fit(method, cov_type="nonrobust" if keywords else "HC0").bse
    assert_allclose(res.bse, expected, rtol=4 / np.sqrt(600))


@pytest.mark.parametrize("method", METHODS)
def test_weights_and_an_offset(method):
    weighted = model(freq_weights="w").fit(method)
    repeated = model(DATA.loc[DATA.index.repeat(DATA["w"])]).fit(method)
    assert_allclose(weighted.params, repeated.params, rtol=1e-6)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-5)
    assert weighted.summary().tables[2][-1][1].data == repeated.summary().tables[2][-1][1].data
    moved = model(offset=DATA["x2"].where(DATA["s"])).fit(method).params
    assert_allclose(moved + (moved.index == "x2"), model().fit(method).params, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_rows_not_selected_need_no_regressor_of_the_outcome(method):
    expected = model().fit(method)
    group = np.where(DATA["s"], np.where(DATA.index % 2, "a", "b"), "none")
    blank = DATA.assign(
        x2=DATA["x2"].where(DATA["s"]), e=np.exp(DATA["x2"]) * DATA["s"], g=group
    )
    for formula in (FORMULA, "y ~ x1 + np.log(e)"):
        res = model(blank, formula, missing="raise").fit(method)
        assert res.nobs == 500
        assert_allclose(res.params, expected.params, rtol=1e-6)
        for results in (res, pickle.loads(pickle.dumps(res))):
            assert results.predict(which="mean").notna().equals(DATA["s"])
            assert_allclose(results.predict(which="prob"), expected.predict(which="prob"), 1e-6)
    res = model(blank).fit(method)
    chance = [r.get_margeff(which="prob").summary_frame().loc["z"] for r in (res, expected)]
    assert_allclose(*chance, rtol=1e-5)
    assert_allclose(res.get_margins().margins, expected.predict()[DATA["s"]].mean(), rtol=1e-6)
    assert_allclose(res.predict(blank[["x1", "z"]], which="prob"), res.predict(which="prob"))
    assert "g[T.none]" not in model(blank, "y ~ x1 + g").fit(method).params


def test_a_selected_row_without_a_regressor_stays_in_the_probit():
    data = DATA.assign(x2=DATA["x2"].mask(DATA.index < 50))
    res = model(data).fit("twostep")
    probit = sm.Probit(DATA["s"] * 1, sm.add_constant(DATA[["x1", "z"]])).fit(disp=0)
    assert_allclose(res.params[:3], probit.params, rtol=1e-6)
    assert f"{DATA['s'][:50].sum()} rows of those selected" in text(res)


def test_every_way_to_say_which_rows_are_selected():
    expected, s = model().fit().params, DATA["s"]
    for column in (s * 1, s.astype("boolean"), s.map({True: "Yes", False: "no"}), 2 - s):
        assert_allclose(model(DATA.assign(s=column)).fit().params, expected)
    filled = DATA.fillna({"y": 0})
    assert_allclose(model(select_formula="~ x1 + z").fit().params, expected)
    assert_allclose(model(filled, select_formula="I(y != 0) ~ x1 + z").fit().params, expected)
    x, z = (sm.add_constant(DATA[names]).to_numpy() for names in (["x1", "x2"], ["x1", "z"]))
    for y, selected in ((DATA["y"].to_numpy(), None), (filled["y"].to_numpy(), s.to_numpy())):
        res = Heckman(y, x, exog_select=z, selected=selected).fit()
        assert_allclose(res.params, expected)
        assert_allclose(
            res.predict(x[:3], which="mean", exog_select=z[:3]), res.predict(which="mean")[:3]
        )
    assert list(Heckman.from_formula(FORMULA, DATA).fit().params.index[:3]) == [
        "select:Intercept",
        "select:x1",
        "select:x2",
    ]


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"s": DATA["w"]}, "must have two values"),
        ({"s": True, "y": DATA["x1"] + DATA["z"]}, "Every row is selected"),
        ({"s": False}, "No row is selected"),
        ({"z": DATA["s"] + DATA["x2"] ** 2 * DATA["s"]}, "predicted perfectly by 'z'"),
        ({"z": DATA["s"] & (DATA.index < 40)}, "'z' equal to True is selected"),
        ({"z": (DATA["s"] & (DATA.index < 40)) * DATA["w"]}, "predicted perfectly by 'z'"),
    ],
)
def test_bad_selection_is_explained(change, phrase):
    with pytest.raises(ValueError, match=phrase):
        model(DATA.assign(**change))


def test_a_mills_ratio_that_adds_nothing_is_refused():
    with pytest.raises(ValueError, match="lambda cannot be estimated"):
        model(select_formula="s ~ 1").fit("twostep")


@pytest.mark.parametrize("method", METHODS)
def test_predictions_describe_the_selected_rows(method):
    data = draw_selected(30_000, 0.7)
    res = model(data).fit(method)
    y, table = data["y"][data["s"]], res.get_prediction(which="mean").summary_frame()[data["s"]]
    assert abs((y - table["mean"]).mean()) < 3 * y.sem()
    assert y.between(table["obs_ci_lower"], table["obs_ci_upper"]).mean() == pytest.approx(
        0.95, abs=0.005
    )
    assert stats.kstest(res.resid_quantile.dropna(), "norm").pvalue > 0.01
    ratio = np.exp(y) / res.predict(which="mean", exponentiate=True)[data["s"]]
    assert abs(ratio.mean() - 1) < 3 * ratio.sem()
    assert_allclose(res.model.predict(res.params, which="mean"), res.predict(which="mean"))


def test_the_specification_tests_hold_their_level():
    pvalues = pd.DataFrame(
        model(draw_selected(1000, 0.5, seed)).fit().diagnostics()["pvalue"]
        for seed in range(60)
    )
    assert ((pvalues < 0.05).sum() <= stats.binom.isf(0.001, 60, 0.05)).all()


@pytest.mark.parametrize("method", METHODS)
def test_plots_tables_and_saving(method):
    from stargazer.stargazer import Stargazer

    res = model(datasets.load_mroz(), "lwage ~ educ", select_formula="~ educ + kidslt6").fit(
        method
    )
    for plot in (res.plot_fit, res.plot_survival, res.plot_diagnostics, res.plot_convergence):
        assert plot().axes[0].lines
    pyplot.close("all")
    for table in (summary_col([res]), Stargazer([res]).render_html(), res.summary2()):
        assert "select:kidslt6" in str(table)
    assert "Selected rows: 428" in text(res) and "Not selected rows: 325" in text(res)
    before, woman = text(res), {"educ": 12, "kidslt6": 1}
    expected = res.get_prediction(woman, which="mean").summary_frame()
    res.remove_data()
    loaded = pickle.loads(pickle.dumps(res))
    assert text(loaded) == before
    assert_allclose(loaded.get_prediction(woman, which="mean").summary_frame(), expected)
