"""A ``dist`` in logs, extreme value errors, and what is reported in the response's units."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tests.designs import FORMULA, draw
from tests.helpers import assert_errors_agree, jacobian, quick, text
from truncmodels import Hurdle, IntervalRegression, Tobit, TruncatedOLS, datasets, exceptions

MROZ, HOURS = datasets.load_mroz(), "hours ~ educ + exper + age + kidslt6"
LAWS = {
    "lognormal": lambda loc, s: stats.lognorm(s, scale=np.exp(loc)),
    "loglogistic": lambda loc, s: stats.fisk(1 / s, scale=np.exp(loc)),
    "weibull": lambda loc, s: stats.weibull_min(1 / s, scale=np.exp(loc)),
    "extreme": stats.gumbel_l,
}


def population(dist, sigma=0.4, n=600):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(n)
    return pd.DataFrame({"x": x, "y": LAWS[dist](1 + 0.3 * x, sigma).rvs(random_state=rng)})


def integral(law, function, lower, upper):
    return integrate.quad(lambda y: function(y) * law.pdf(y), lower, upper, epsabs=0)[0]


@pytest.mark.parametrize("ends", [(0.7, np.inf), (0.7, 4.0)])
@pytest.mark.parametrize("dist", LAWS)
def test_a_truncated_fit_is_scipys_distribution(dist, ends):
    data = population(dist).query("@ends[0] <= y <= @ends[1]")
    res = quick("y ~ x", data, survival_set=[ends], dist=dist)

    def loglike(p):
        law = LAWS[dist](p[0] + p[1] * data["x"], p[2])
        return np.sum(law.logpdf(data["y"]) - np.log(law.sf(ends[0]) - law.sf(ends[1])))

    away = res.params.to_numpy() * 1.05
    assert_allclose(
        [res.llf, res.model.loglike(away)], [loglike(res.params.values), loglike(away)]
    )
    assert_allclose(res.model.score(away), jacobian(loglike, away), rtol=1e-5)
    assert_allclose(res.model.hessian(away), jacobian(res.model.score, away), rtol=1e-5)
    assert list(res.survival_set) == [ends] and (res.model.endog == data["y"]).all()

    law, new = LAWS[dist](res.params.iloc[:2].sum(), res.params["sigma"]), {"x": 1}
    mass, far = law.sf(ends[0]) - law.sf(ends[1]), min(ends[1], law.isf(1e-300), np.inf)
    far = ends[1] if far > 1e3 else far
    mean = integral(law, lambda y: y, ends[0], far) / mass
    expected = {
        "prob": mass,
        "mean": mean,
        "var": integral(law, lambda y: (y - mean) ** 2, ends[0], far) / mass,
        "median": law.isf(law.sf(ends[0]) - mass / 2),
    }
    for found in (res, pickle.loads(pickle.dumps(res))):
        for which, value in expected.items():
            assert found.predict(new, which=which)[0] == pytest.approx(value, rel=1e-6)
        assert found.get_distribution(new).pdf(2.0)[0] == pytest.approx(law.pdf(2) / mass)
        assert text(found) == text(res)
    slope = jacobian(lambda p: res.model.predict(p, [[1, 1]], "mean")[0], res.params)
    error = np.sqrt(slope @ res.cov_params() @ slope)
    assert res.get_prediction(new, which="mean").se[0] == pytest.approx(error, rel=1e-4)


def test_a_learned_end_is_in_the_responses_units():
    data = draw("left", 1500)
    logs, own = (
        quick(FORMULA, data),
        quick(FORMULA, np.exp(data[["y"]]).join(data[["x1", "x2"]]), dist="lognormal"),
    )
    assert_allclose(own.params, logs.params, rtol=1e-7)
    assert_allclose(own.llf, logs.llf - data["y"].sum())
    table = own.survival_table().iloc[0]
    assert table["lower"] == pytest.approx(np.e, abs=0.02) and "[2.72, inf)" in text(own)
    assert table["lower_margin"] == pytest.approx(
        logs.survival_table().iloc[0]["lower_margin"] * table["lower"]
    )
    assert own.survival_function([2.5, 3]).tolist() == [0, 1]


def test_the_lognormal_hurdle_is_a_probit_and_ols_of_the_log():
    res = Hurdle.from_formula(HOURS, MROZ, dist="lognormal").fit()
    workers = MROZ.query("hours > 0")
    probit = smf.probit(HOURS.replace("hours", "inlf"), MROZ).fit(disp=0)
    ols = smf.ols(HOURS.replace("hours", "np.log(hours)"), workers).fit()
    sigma = np.sqrt(ols.ssr / ols.nobs)
    assert_allclose(res.params, [*probit.params, *ols.params, sigma], rtol=1e-6)
    assert_allclose(res.llf, probit.llf + ols.llf - np.log(workers["hours"]).sum())
    mean = probit.predict(MROZ) * np.exp(ols.predict(MROZ) + sigma**2 / 2)
    assert_allclose(res.predict(which="mean"), mean, rtol=1e-6)
    assert_allclose(res.resid_response, MROZ["hours"] - mean, rtol=1e-5)
    loaded = pickle.loads(pickle.dumps(res))
    assert (loaded.model.endog == MROZ["hours"]).all() and text(loaded) == text(res)
    assert ((res.predict(which="median") == 0) == (probit.predict(MROZ) < 0.5)).all()
    drawn = res.model.fit(cov_type="bootstrap", cov_kwds={"kind": "parametric", "reps": 400})
    assert_errors_agree(drawn, res.bse)


@pytest.mark.parametrize(
    "build",
    [
        lambda **dist: TruncatedOLS.from_formula(HOURS, MROZ, **dist),
        lambda **dist: Tobit.from_formula(HOURS, MROZ, left=0, **dist),
        lambda **dist: Tobit.from_formula(HOURS, MROZ, right=3000, **dist),
        lambda **dist: IntervalRegression.from_formula(
            "hours + I(hours * 2) ~ age", MROZ, **dist
        ),
    ],
)
def test_a_response_that_is_not_positive(build):
    with pytest.raises(ValueError, match="needs a positive response.*325 rows"):
        build(dist="weibull")


def test_a_mean_that_does_not_exist():
    data = population("loglogistic", sigma=1.3)
    res = Tobit.from_formula("y ~ x", data, left=1, dist="loglogistic").fit()
    with pytest.warns(exceptions.ExtrapolationWarning, match='which="median"'):
        assert np.isinf(res.predict(which="mean")).all()
    with pytest.raises(ValueError, match="does not exist"):
        res.get_margeff(which="mean")
    assert np.isfinite(res.get_margeff(which="median").margeff_se).all()
    law = LAWS["loglogistic"](res.params["Intercept"], res.params["sigma"])
    expected = integral(law, lambda y: y, 2, 500) / (law.cdf(500) - law.cdf(2))
    assert res.predict({"x": 0}, which="mean", between=(2, 500))[0] == pytest.approx(expected)


@pytest.mark.parametrize("model", [Tobit, Hurdle, TruncatedOLS])
def test_a_warning_names_the_log_and_that_cures_it(model):
    data = population("lognormal", sigma=1.2, n=1500)
    data = (
        data.query("y > 1") if model is TruncatedOLS else data.assign(y=data["y"].clip(lower=1))
    )
    with pytest.warns(exceptions.TruncModelsWarning, match='dist="lognormal"'):
        model.from_formula("y ~ x", data, left=1).fit(cov_type="nonrobust")
    res = model.from_formula("y ~ x", data, left=1, dist="lognormal").fit(cov_type="nonrobust")
    assert abs(res.params["x"] - 0.3) < 3 * res.bse["x"]


@pytest.mark.parametrize("log", ["log", "log10", "log2"])
def test_exponentiate_undoes_any_log(log):
    data = population("loglogistic").assign(flag=lambda d: d["y"] > 5)
    options = {"data": data.assign(y=data["y"].clip(upper=5)), "right_censored": "flag"}
    own = Tobit.from_formula("y ~ x", dist="loglogistic", **options).fit()
    logged = Tobit.from_formula(f"np.{log}(y) ~ x", dist="logistic", **options).fit()
    for which in ("mean", "median"):
        found = logged.predict(which=which, exponentiate=True)
        assert_allclose(found, own.predict(which=which), rtol=1e-6)


def test_vuongs_test_by_hand():
    tobit = Tobit.from_formula(HOURS, MROZ, left=0).fit()
    in_logs = Hurdle.from_formula(HOURS, MROZ, dist="lognormal").fit()
    y, mean, sigma = MROZ["hours"], tobit.predict(), tobit.params["sigma"]
    first = np.where(
        y > 0, stats.norm.logpdf(y, mean, sigma), stats.norm.logcdf(0, mean, sigma)
    )
    chance, amount = (
        in_logs.predict(which="prob"),
        LAWS["lognormal"](in_logs.predict(), in_logs.sigma),
    )
    gap = first - np.where(y > 0, np.log(chance) + amount.logpdf(y), np.log1p(-chance))
    expected = np.sqrt(len(y)) * gap.mean() / gap.std()
    assert_allclose(
        tobit.compare_vuong_test(in_logs), [expected, 2 * stats.norm.sf(abs(expected))]
    )
    assert in_logs.compare_vuong_test(tobit)[0] == pytest.approx(-expected)
    for other, reason in (
        (Tobit.from_formula(HOURS, MROZ[1:], left=0), "different rows"),
        (Tobit.from_formula(HOURS, MROZ, left=100), "responses differ"),
        (Tobit.from_formula("np.sqrt(hours) ~ educ", MROZ, left=0), "responses differ"),
        (tobit.model, "same likelihood"),
    ):
        with pytest.raises(ValueError, match=reason):
            tobit.compare_vuong_test(other.fit())
