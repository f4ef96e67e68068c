"""A Tobit with an endogenous regressor, against R and a likelihood written here."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw_endogenous
from tests.helpers import jacobian, text
from tests.reference.beyond_normal import INSTRUMENTED
from truncmodels import Heckman, Tobit, datasets
from truncmodels.exceptions import DataWarning

MROZ = datasets.load_mroz()
HOURS = "hours ~ educ + exper + expersq + age + kidslt6 + kidsge6 + nwifeinc"
DATA = draw_endogenous(400).assign(w=lambda d: 1 + d.index % 3, id=lambda d: d.index // 8)
BOTH = ["newton", "twostep"]
NORMAL = stats.norm


def instrumented(data=DATA, formula=FORMULA, **options):
    return Tobit.from_formula(
        formula, data, **({"left": 0, "first_stage": "x1 ~ z1 + z2"} | options)
    )


@pytest.mark.parametrize("first_stage", INSTRUMENTED)
def test_against_r(first_stage):
    stored = INSTRUMENTED[first_stage]
    model = Tobit.from_formula(HOURS, MROZ, left=0, first_stage=first_stage)
    res, steps = model.fit(), model.fit("twostep")
    assert list(res.params.index[[8, 15, -3, -2, -1]]) == [
        *("nwifeinc:Intercept", "nwifeinc:huseduc", "sigma", "sigma_nwifeinc", "rho_nwifeinc")
    ]
    assert (abs(res.params - stored["params"]) < 1e-4 * res.bse).all()
    assert_allclose(res.bse, stored["bse"], rtol=1e-4)
    assert_allclose(res.llf, stored["llf"], atol=1e-4)
    *coefficients, residual = stored["two_steps"]
    assert_allclose(steps.params[:8], coefficients, rtol=1e-6)
    sigma, first_sigma, rho = steps.params[-3:]
    assert_allclose(rho * sigma / first_sigma, residual, rtol=1e-6)
    assert f"Exogeneity chi2(1): {stored['residual_z'] ** 2:.3f}" in text(steps)
    assert f"): {stored['F']:.3f} Prob > F" in text(res)
    rho, error = stored["params"][-1], stored["bse"][-1]
    assert f"chi2(1): {(np.arctanh(rho) * (1 - rho**2) / error) ** 2:.3f}" in text(res)
    assert_allclose(model.exog[:, 8:] @ steps.params[8:-3], steps_fitted(first_stage))


def steps_fitted(first_stage):
    others = " + educ + exper + expersq + age + kidslt6 + kidsge6"
    return smf.ols(first_stage + others, MROZ).fit().fittedvalues


def parts(params, right=np.inf):
    """Each row's log-likelihood in the first stage, and in the second given the first."""
    x, z = (
        np.column_stack([np.ones(400), DATA[c]]) for c in (["x1", "x2"], ["x2", "z1", "z2"])
    )
    sigma, first_sigma, rho = params[-3:]
    v = (DATA["x1"].to_numpy() - z @ params[3:7]) / first_sigma
    given = NORMAL(x @ params[:3] + rho * sigma * v, sigma * np.sqrt(1 - rho**2))
    y = DATA["y"].to_numpy()
    second = np.select(
        [y <= 0, y >= right], [given.logcdf(0), given.logsf(right)], given.logpdf(y)
    )
    return NORMAL.logpdf(v) - np.log(first_sigma), second, given


def test_exact_derivatives_away_from_the_maximum():
    model = instrumented(right=3, freq_weights="w")
    at = np.array([0.1, 1.2, -0.3, 0.2, 0.1, 0.6, 0.3, 1.3, 1.2, -0.4])

    def rows(params):
        return DATA["w"].to_numpy() * np.add(*parts(params, 3)[:2])

    assert_allclose(model.loglikeobs(at), rows(at))
    assert_allclose(model.score_obs(at), jacobian(rows, at), rtol=1e-6, atol=1e-7)
    assert_allclose(model.hessian(at), jacobian(model.score, at), rtol=1e-6, atol=1e-6)


def test_two_steps_have_the_errors_of_their_stacked_equations():
    res = instrumented().fit("twostep", cov_type="HC0")
    is_first = res.params.index.str.match("x1:|sigma_x1")

    def equations(params):
        first, second = (jacobian(lambda p, j=j: parts(p)[j], params) for j in (0, 1))
        return np.where(is_first, first, second)

    scores = equations(res.params.to_numpy())
    assert abs(scores.sum(axis=0)).max() < 1e-5
    slopes = jacobian(lambda p: equations(p).sum(axis=0), res.params, 1e-4)
    bread = np.linalg.inv(slopes)
    assert_allclose(res.cov_params(), bread @ scores.T @ scores @ bread.T, rtol=1e-4, atol=1e-8)
    own = -slopes * np.equal.outer(is_first, is_first)
    classical = instrumented().fit("twostep").cov_params()
    assert_allclose(classical, bread @ own @ bread.T, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize(
    "method, cov_kwds", [("newton", {}), ("newton", {"kind": "parametric"}), ("twostep", {})]
)
def test_the_bootstrap_agrees_within_its_noise(method, cov_kwds):
    model, reps = instrumented(draw_endogenous(1000)), 300
    drawn = model.fit(method, cov_kwds={"reps": reps, **cov_kwds})
    analytic = model.fit(method, cov_type="nonrobust" if cov_kwds else "HC0")
    assert_allclose(drawn.bse, analytic.bse, rtol=3.5 / np.sqrt(2 * reps))


@pytest.mark.parametrize("how", [{"cov_type": "HC1"}, {"cov_type": "cluster"}], ids=str)
def test_the_first_stages_f_is_robust_if_the_errors_are(how):
    if how["cov_type"] == "cluster":
        how = how | {"cov_kwds": {"groups": DATA["id"]}}
    first = smf.wls("x1 ~ x2 + z1 + z2", DATA, weights=DATA["w"]).fit(**how)
    res = instrumented(sample_weights="w").fit(**how)
    assert f"): {first.f_test('z1, z2').fvalue:.3f} Prob > F" in text(res)


@pytest.mark.parametrize("method", BOTH)
def test_units_do_not_matter_and_the_truth_is_found(method):
    data = draw_endogenous(6000)
    res = instrumented(data).fit(method)
    names = ["x1", "x2", "sigma", "rho_x1"]
    assert (abs(res.params[names] - [1, -0.5, 1.5, 0.6]) < 3 * res.bse[names]).all()
    moved = instrumented(data.eval("x1 = 1e9 + 1e4 * x1").eval("z1 = z1 / 1e6")).fit(method)
    assert_allclose(moved.tvalues[names], res.tvalues[names], rtol=1e-6)


@pytest.mark.parametrize("method", BOTH)
def test_predictions_and_margins_are_structural(method):
    fitted = instrumented().fit(method)
    for res in (fitted, pickle.loads(pickle.dumps(fitted))):
        p = res.params
        z = (p["Intercept"] + DATA[["x1", "x2"]] @ p[["x1", "x2"]]) / p["sigma"]
        assert_allclose(res.predict(DATA[["x1", "x2"]], which="prob"), NORMAL.cdf(z))
        effects = res.get_margeff(which="mean")
        assert effects.names == ["x1", "x2"] and "structural" in text(effects)
        assert_allclose(effects.params, p[["x1", "x2"]] * NORMAL.cdf(z).mean(), rtol=1e-6)
        # Residuals and imputations use what the first stage says about each row's error.
        given, seen = parts(p.to_numpy())[2], DATA["y"] > 0
        assert_allclose(res.resid_quantile[seen], NORMAL.ppf(given.cdf(DATA["y"]))[seen])
        below = stats.truncnorm.mean(
            -np.inf, -given.mean() / given.std(), given.mean(), given.std()
        )
        assert_allclose(res.impute()[~seen], below[~seen])
    summary = text(fitted)
    fitted.remove_data()
    assert text(pickle.loads(pickle.dumps(fitted))) == summary


def test_weak_instruments_and_their_remedy():
    data = draw_endogenous(400, strength=0.3)
    junk = np.random.default_rng(1).standard_normal((8, 400))
    data = data.assign(**{f"n{j}": values for j, values in enumerate(junk)})
    many = "x1 ~ z1 + z2 + " + " + ".join(f"n{j}" for j in range(8))
    with pytest.warns(DataWarning, match="instruments are weak.*Leave out the instruments"):
        instrumented(data, first_stage=many).fit()
    assert instrumented(data).fit().converged


def test_likelihoods_of_other_variables_are_not_compared():
    res, plain = instrumented().fit(), Tobit.from_formula(FORMULA, DATA, left=0).fit()
    for compare in (res.compare_lr_test, res.compare_vuong_test):
        with pytest.raises(ValueError, match="that of the endogenous regressor too"):
            compare(plain)
    assert not hasattr(res, "prsquared")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"first_stage": "x1 + x2 ~ z1 + z2"}, "only one is offered"),
        ({"first_stage": "~ z1"}, "must name the endogenous regressor"),
        ({"first_stage": "z2 ~ z1"}, "must be a regressor of the formula"),
        ({"first_stage": "x1 ~ 1"}, "at least one instrument"),
        ({"first_stage": "x1 ~ z1 + x2"}, "'x2' is already a regressor"),
        ({"first_stage": "x1 ~ I(2 * x2)"}, "of the first stage"),
        ({"first_stage": "x1 ~ z1:x1"}, "related to the error"),
        ({"first_stage": "x1 ~ twice", "data": DATA.eval("twice = 2 * x1")}, "exactly"),
        ({"formula": "y ~ x1 + I(x1**2)"}, "transformation or an interaction"),
        ({"formula": "y ~ x1 * x2"}, "transformation or an interaction"),
        ({"data": DATA.eval("x1 = 1 * (x1 > 0)")}, "endogenous treatment.*is not offered"),
        ({"dist": "t"}, "jointly normal"),
        ({"absorb": "id"}, "cannot be combined"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        instrumented(**options)


def test_a_computed_regressor_can_be_the_endogenous_one():
    data = DATA.assign(income=np.exp(DATA["x1"]), size=np.exp(DATA["x2"]))
    formula = "y ~ np.log(income) + np.log(size)"
    res = instrumented(data, formula, first_stage="np.log(income) ~ z1 + z2").fit()
    assert_allclose(res.params, instrumented().fit().params, rtol=1e-6)


def test_models_that_are_not_offered_say_so():
    for make in (
        lambda: Tobit.from_formula("y ~ x1 + (x1 | id)", DATA, left=0),
        lambda: Tobit.from_formula("y ~ x1 + (1 + x1 | id)", DATA, left=0),
        lambda: Tobit.from_formula(FORMULA, DATA, left=0, random_effects="x1 | id"),
        lambda: Tobit.from_formula(FORMULA, DATA, left=0, re_formula="~ x1"),
        lambda: Heckman.from_formula("hours ~ educ + city", MROZ, select_formula="city ~ age"),
    ):
        with pytest.raises(
            (ValueError, TypeError), match="(slopes are|etregress, is) not offered"
        ):
            make()
