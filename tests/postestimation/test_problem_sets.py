"""What a course asks for after the fit. Textbook numbers are from Wooldridge, *Introductory
Econometrics*, chapter 17."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

from truncmodels import Hurdle, IntervalRegression, Tobit, TruncatedOLS, datasets

MROZ = datasets.load_mroz()
HOURS = "hours ~ nwifeinc + educ + exper + I(exper ** 2) + age + kidslt6 + kidsge6"


@pytest.fixture(scope="module")
def tobit():
    return Tobit.from_formula(HOURS, MROZ, left=0).fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_example_17_2(tobit):
    assert tobit.llf == pytest.approx(-3819.09, abs=0.005)
    assert tobit.sigma == pytest.approx(1122.02, abs=0.005)
    assert tobit.scale == pytest.approx(tobit.sigma**2)
    assert tobit.rsquared == pytest.approx(0.274, abs=0.0005)
    # The factor that turns coefficients into average partial effects.
    assert tobit.get_margins(which="prob").margins[0] == pytest.approx(0.589, abs=0.0005)
    effects = tobit.get_margeff(which="mean").summary_frame()["dy/dx"]
    assert effects["educ"] == pytest.approx(47.47, abs=0.005)
    # Stata's header for this fit.
    assert tobit.llr == pytest.approx(271.59, abs=0.005)
    assert tobit.prsquared == pytest.approx(0.0343, abs=0.00005)


def test_the_null_model_is_the_constant_alone(tobit):
    assert tobit.llnull == pytest.approx(
        Tobit.from_formula("hours ~ 1", MROZ, left=0).fit().llf
    )
    assert tobit.llr_pvalue == pytest.approx(stats.chi2.sf(tobit.llr, 7))


def test_with_nothing_cut_the_measures_are_those_of_ols():
    workers = MROZ.query("hours > 0")
    res = TruncatedOLS.from_formula(HOURS, workers, learn=[]).fit(cov_type="nonrobust")
    ols = smf.ols(HOURS, workers).fit()
    assert res.rsquared == pytest.approx(ols.rsquared)
    assert res.llnull == pytest.approx(smf.ols("hours ~ 1", workers).fit().llf)
    ours, theirs = res.get_influence(), ols.get_influence()
    assert_allclose(ours.hat_matrix_diag, theirs.hat_matrix_diag)
    assert_allclose(ours.d_params[:, :-1], theirs.dfbeta, rtol=1e-6, atol=1e-7)
    assert_allclose(res.get_robustcov_results("HC0").bse[:-1], ols.HC0_se)


def test_influence_is_close_to_leaving_the_row_out(tobit):
    frame = tobit.get_influence().summary_frame()
    row = frame["dfb_educ"].abs().idxmax()
    without = Tobit.from_formula(HOURS, MROZ.drop(row), left=0).fit()
    moved = (tobit.params - without.params) / tobit.bse
    assert frame.loc[row, "dfb_educ"] == pytest.approx(moved["educ"], rel=0.1)


def test_pr_and_e_between_two_values(tobit):
    linear, sigma = tobit.predict(), tobit.sigma
    a, b = (500 - linear) / sigma, (2000 - linear) / sigma
    chance = stats.norm.cdf(b) - stats.norm.cdf(a)
    assert_allclose(tobit.predict(which="prob", between=(500, 2000)), chance)
    mean = linear + sigma * (stats.norm.pdf(a) - stats.norm.pdf(b)) / chance
    assert_allclose(tobit.predict(MROZ, which="mean", between=(500, 2000)), mean)
    for which, same in (("prob", "prob"), ("mean", "mean_uncensored")):
        ranged, named = (
            tobit.get_margeff(which=which, between=(0, None)),
            tobit.get_margeff(which=same),
        )
        assert_allclose(ranged.summary_frame(), named.summary_frame(), rtol=1e-5)


def test_margins_by_group_and_at_several_values(tobit):
    found = tobit.get_margins(by="city", at={"age": [30, 40]}, which="mean")
    frame = found.summary_frame()
    assert list(frame.index) == [(30, 0), (30, 1), (40, 0), (40, 1)]
    rows = MROZ.query("city == 1").assign(age=40)
    design = smf.ols(HOURS, rows).exog

    def average(params):
        z = design @ params[:-1] / params[-1]
        return params[-1] * np.mean(z * stats.norm.cdf(z) + stats.norm.pdf(z))

    params = tobit.params.to_numpy()
    gradient = approx_fprime(params, average, centered=True)
    expected = average(params), np.sqrt(gradient @ tobit.cov_params() @ gradient)
    assert_allclose(frame.loc[(40, 1)].iloc[:2], expected, rtol=1e-5)
    assert len(found.plot().axes[0].containers) == 2
    both = tobit.get_margins(by=["city", "kidslt6"]).summary_frame()["margin"]
    assert_allclose(both, tobit.predict().groupby([MROZ["city"], MROZ["kidslt6"]]).mean())


def test_effects_at_several_values(tobit):
    frame = tobit.get_margeff(atexog={"exper": [5, 20]}).summary_frame()
    for exper in (5, 20):
        slope = tobit.params["exper"] + 2 * exper * tobit.params["I(exper ** 2)"]
        assert frame.loc[f"exper at exper={exper}", "dy/dx"] == pytest.approx(slope)


def test_the_mean_on_the_original_scale():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=2000)})
    data["wage"] = np.exp(1 + 0.5 * data["x"] + 0.6 * rng.normal(size=2000))
    data = data.query("wage > 2").assign(wage=lambda d: d["wage"].clip(upper=8))
    res = Tobit.from_formula(
        "np.log(wage) ~ x", data, truncate_left=np.log(2), right=np.log(8)
    ).fit()
    law = stats.lognorm(res.sigma, scale=np.exp(res.params[:2].sum()))
    below = integrate.quad(lambda w: w * law.pdf(w), 2, 8)[0]
    expected = {
        "linear": law.mean(),
        "mean": (below + 8 * law.sf(8)) / law.sf(2),
        "mean_uncensored": below / (law.sf(2) - law.sf(8)),
    }
    for which, mean in expected.items():
        assert res.predict({"x": 1}, which=which, exponentiate=True)[0] == pytest.approx(mean)
    gradient = law.mean() * np.array([1, 1, res.sigma])
    error = res.get_prediction({"x": 1}, exponentiate=True).se[0]
    assert error == pytest.approx(np.sqrt(gradient @ res.cov_params() @ gradient), rel=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: TruncatedOLS.from_formula(HOURS, MROZ.query("hours > 0"), left=0),
        lambda: Tobit.from_formula(HOURS, MROZ, left=0, scale_formula="~ age"),
        lambda: Hurdle.from_formula(HOURS, MROZ, left=0),
        lambda: IntervalRegression.from_formula("educ + I(educ + 1) ~ age", MROZ),
    ],
)
def test_every_model_shows_its_tables(make):
    res = make().fit(cov_type="nonrobust")
    assert repr(res) == str(res) == str(res.summary())
    for shown in (res, res.get_margeff(), res.get_margins(by="city"), res.get_prediction()):
        assert "<table" in shown._repr_html_()
        assert len(repr(shown).splitlines()) > 3
    assert_allclose(res.summary2().tables[1]["Coef."], res.params)
    assert "Regression Results" in res.summary2().as_text()
    assert type(res.model).__name__ in str(summary_col([res]))
    assert res.llr > 0
    assert res.get_influence().hat_matrix_diag.sum() == pytest.approx(res.df_model + 1)
    assert_allclose(res.bse**2, np.diag(res.cov_params()))


def test_plots_take_categories_ties_and_limits_by_row():
    data = datasets.load_galton().sort_values("childHeight")
    data = data.assign(limit=np.where(data["gender"] == "male", 71.25, 66.25)).query(
        "childHeight < limit"
    )
    res = TruncatedOLS.from_formula("childHeight ~ gender", data, right="limit").fit(
        cov_type="HC1"
    )
    (ax,) = res.plot_fit().axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["female", "male"]
    assert set(ax.collections[1].get_offsets()[:, 1]) == {66.25, 71.25}
    assert len(res.plot_diagnostics().axes[2].lines[-1].get_xdata()) == 2
    legend = [text.get_text() for text in res.plot_survival().axes[0].get_legend().texts]
    assert f"unseen: {1 - res.survival_probability:.0%} of the population" in legend


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda res: res.predict(between=(0, 1)), "between needs which"),
        (lambda res: res.predict(which="prob", between=(2, 1)), "a lower and a higher"),
        (lambda res: res.predict(which="prob", between=3), "a lower and a higher"),
        (lambda res: res.predict(which="prob", exponentiate=True), "needs a mean"),
        (lambda res: res.get_margins(at={"agee": 3}), "Did you mean 'age'"),
        (lambda res: res.get_margins(at={"age": []}), "a value or a list"),
        (lambda res: res.get_margins(by="town"), "town"),
    ],
)
def test_bad_requests(tobit, use, message):
    with pytest.raises(ValueError, match=message):
        use(tobit)
