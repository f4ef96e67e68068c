"""Effects by group, contrasts and functions of the parameters, against algebra done here."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from truncmodels import Heckman, Hurdle, Tobit, TruncatedOLS, datasets

MROZ = datasets.load_mroz().assign(w=lambda d: 1 + d.index % 3, young=lambda d: d["age"] < 40)
FORMULA = "hours ~ educ + age + kidslt6 + city"
NORMAL = stats.norm


@pytest.fixture(scope="module")
def tobit():
    return Tobit.from_formula(FORMULA, MROZ, left=0).fit()


def effect_of_educ(res, rows):
    """The average of beta * Phi(z), and its exact gradient."""
    x = np.column_stack([np.ones(len(rows)), rows[["educ", "age", "kidslt6", "city"]]])
    beta, sigma = res.params.to_numpy()[:-1], res.params["sigma"]
    z = x @ beta / sigma
    gradient = beta[1] * NORMAL.pdf(z) @ np.column_stack([x, -z]) / sigma / len(z)
    gradient[1] += NORMAL.cdf(z).mean()
    return beta[1] * NORMAL.cdf(z).mean(), gradient


@pytest.mark.parametrize("how", ["by", "atexog", "means"])
def test_a_contrast_has_the_analytic_error(tobit, how):
    groups = [MROZ[MROZ["city"] == j] for j in (0, 1)]
    asked, parts = {
        "by": ({"by": "city"}, groups),
        "atexog": ({"atexog": {"city": [0, 1]}}, [MROZ.assign(city=j) for j in (0, 1)]),
        "means": ({"by": "city", "at": "mean"}, [g.mean().to_frame().T for g in groups]),
    }[how]
    effects = tobit.get_margeff(which="mean", variables="educ", **asked)
    values, gradients = map(np.array, zip(*(effect_of_educ(tobit, part) for part in parts)))
    cov = gradients @ tobit.cov_params().to_numpy() @ gradients.T
    assert effects.names == ["educ at city=0", "educ at city=1"]
    assert_allclose(effects.params, values, rtol=1e-6)
    assert_allclose(effects.cov_params(), cov, rtol=1e-6)
    difference, error = values[1] - values[0], np.sqrt([-1, 1] @ cov @ [-1, 1])
    contrast = effects.contrast()
    assert_allclose([contrast.params.iloc[0], contrast.bse.iloc[0]], [difference, error], 1e-6)
    test = effects.t_test("educ at city=1 - educ at city=0")
    assert_allclose([test.effect.item(), test.sd.item()], [difference, error], rtol=1e-6)
    assert_allclose(contrast.wald_test().pvalue, 2 * NORMAL.sf(abs(difference) / error), 1e-5)
    assert_allclose(test.pvalue, contrast.pvalues)


def test_errors_agree_with_a_bootstrap_of_the_parameters(tobit):
    reps = 2000
    res = tobit.model.fit(cov_type="bootstrap", cov_kwds={"reps": reps})
    draws = res.bootstrap_params
    contrast = res.get_margins(by="young", which="mean").contrast()
    means = np.array([res.model.predict(p, which="mean") for p in draws.to_numpy()])
    young = MROZ["young"].to_numpy()
    differences = means[:, young].mean(axis=1) - means[:, ~young].mean(axis=1)
    ratio = res.delta_method(lambda b: b["educ"] / b["sigma"])
    # A deviation of so many draws is off by 1 / sqrt(2 reps), and three of those are allowed.
    assert_allclose(
        [contrast.bse.iloc[0], ratio.bse.iloc[0]],
        [differences.std(), (draws["educ"] / draws["sigma"]).std()],
        rtol=3 / np.sqrt(2 * reps),
    )


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_effects_within_groups_are_those_of_their_rows(at):
    res = Tobit.from_formula("hours ~ educ * age", MROZ, left=0, freq_weights="w").fit()
    found = res.get_margeff(at, which="prob", by=["city", "young"], variables=["age"])
    expected = []
    for _, rows in MROZ.loc[MROZ.index.repeat(MROZ["w"])].groupby(["city", "young"]):
        rows = rows if at == "overall" else rows[["educ", "age"]].agg([at])
        up, down = (
            res.predict(rows.eval(f"age = age + {h}"), which="prob") for h in (0.01, -0.01)
        )
        expected.append(np.mean(up.to_numpy() - down.to_numpy()) / 0.02)
    assert_allclose(found.margeff, expected, rtol=1e-6)
    assert found.names[1] == "age at city=0, young=True"


def test_contrasts_of_several_variables(tobit):
    margins = tobit.get_margins(by="city", at={"educ": [8, 12, 16]}, which="mean")
    table = margins.margins.reshape(3, 2)
    assert_allclose(margins.contrast().params, table[:, 1] - table[:, 0])
    assert_allclose(margins.contrast("educ").params, (table[1:] - table[0]).ravel())
    twice = margins.contrast().contrast()
    assert twice.names == ["city=1 vs 0, educ=12 vs 8", "city=1 vs 0, educ=16 vs 8"]
    assert_allclose(twice.params, np.diff(table)[1:, 0] - np.diff(table)[0])
    assert tobit.get_margins(by=["city", "young"]).contrast().names[0] == (
        "city, young=(0, True) vs (0, False)"
    )
    with pytest.raises(ValueError, match="two or more levels"):
        twice.contrast()
    with pytest.raises(ValueError, match="variable='age'"):
        margins.contrast("age")


def test_a_difference_that_the_model_rules_out_is_not_tested(tobit):
    effects = tobit.get_margeff(by="young", variables="educ")
    contrast = effects.contrast()
    assert (contrast.margeff, contrast.margeff_se) == (0, 0) and np.isnan(contrast.pvalues)
    assert np.isnan(effects.t_test([1, -1]).pvalue) and "nan" not in str(contrast)
    with pytest.raises(ValueError, match="nothing to test"):
        contrast.wald_test()
    # Both are the coefficient, so they make one constraint.
    assert_allclose(effects.wald_test().pvalue, tobit.pvalues["educ"], rtol=1e-6)


def test_tests_of_effects_use_t_and_the_clusters_as_the_fit_does(tobit):
    res = tobit.model.fit(cov_type="cluster", cov_kwds={"groups": "age"}, use_t=True)
    effects, both = res.get_margeff(), "educ = 50, age = -20"
    assert_allclose(effects.t_test(both).pvalue, res.t_test(both).pvalue, rtol=1e-6)
    assert_allclose(effects.t_test(both).conf_int(), res.t_test(both).conf_int(), rtol=1e-6)
    assert_allclose(effects.wald_test(both).pvalue, res.wald_test(both).pvalue, rtol=1e-6)
    assert "F test" in str(effects.wald_test())


def test_a_robust_fits_lopsided_intervals_carry_over(workers):
    res = TruncatedOLS.from_formula("hours ~ exper + age", workers, left=0).fit("robust")
    both = "exper = 0, age = -5"
    for found in (res.get_margeff(), res.delta_method(lambda b: b[["exper", "age"]])):
        assert_allclose(found.conf_int(), res.conf_int()[1:], rtol=1e-6)
        assert_allclose(found.t_test(both).pvalue, res.t_test(both).pvalue, rtol=1e-5)
        assert_allclose(found.wald_test(both).pvalue, res.wald_test(both).pvalue, rtol=1e-5)


@pytest.mark.parametrize(
    "asked",
    [{"count": True}, {"at": "all"}, {"at": "mean", "atexog": {1: 12}}],
    ids=str,
)
def test_statsmodels_options_on_a_hurdles_probit(asked):
    probit = smf.probit("inlf ~ educ + age + nwifeinc", MROZ).fit(disp=0).get_margeff(**asked)
    res = Hurdle.from_formula("hours ~ educ + age + nwifeinc", MROZ, dist="lognormal").fit()
    found = res.get_margeff(which="prob", **asked)
    assert_allclose(found.margeff, probit.margeff, rtol=1e-5)
    if asked.get("at") != "all":
        assert_allclose(found.margeff_se, probit.margeff_se, rtol=1e-5)


def test_each_rows_effects(tobit):
    found = tobit.get_margeff("all", which="mean")
    assert found.margeff.shape == found.margeff_se.shape == (753, 4)
    value, gradient = effect_of_educ(tobit, MROZ[5:6])
    error = np.sqrt(gradient @ tobit.cov_params() @ gradient)
    assert_allclose(
        [found.params["educ at row=5"], found.margeff_se[5, 0]], [value, error], 1e-6
    )
    assert len(str(found).splitlines()) < 100


def test_variables_picks_effects_and_spares_those_with_no_derivative():
    formula = "hours ~ np.sqrt(kidsge6) + C(kidslt6 > 0) + age + I(age//10) + C(w)"
    res = Tobit.from_formula(formula, MROZ, left=0).fit()
    assert res.get_margeff(variables=["C(w)", "age"]).names == [
        *("C(w)[T.2]", "C(w)[T.3]", "age", "I(age // 10)")
    ]
    assert_allclose(res.get_margeff(variables="I(age//10)").margeff, res.params["I(age // 10)"])
    with pytest.raises(ValueError, match="one less and one more than each 'kidsge6'"):
        res.get_margeff(count=True)


@pytest.mark.parametrize(
    "asked, message",
    [
        ({"variables": "edu"}, "Did you mean 'educ'"),
        ({"variables": []}, "at least one"),
        ({"at": "all", "by": "city"}, "Give one"),
        ({"count": True, "method": "eyex"}, "Leave out one"),
        ({"atexog": {0: 1}}, "position 0 is 'Intercept'"),
        ({"atexog": {9: 1}}, "only 5 regressors"),
        ({"offset": 1}, "unexpected keyword 'offset'"),
    ],
)
def test_bad_requests(tobit, asked, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tobit.get_margeff(**asked)


def test_the_delta_method_has_the_analytic_covariance():
    # Far from zero, the regressors' coefficients are almost perfectly correlated.
    data = MROZ.eval("born = 1975 - age")
    res = Tobit.from_formula("hours ~ born + I(born**2) + exper", data, left=0).fit()
    _, linear, square, exper, sigma = res.params

    def functions(b):
        peak = -b["born"] / (2 * b["I(born ** 2)"])
        return {"peak": peak, "growth": np.exp(b["exper"] / b["sigma"])}

    growth = np.exp(exper / sigma)
    gradient = np.array(
        [
            [0, -1 / (2 * square), linear / (2 * square**2), 0, 0],
            [0, 0, 0, growth / sigma, -growth * exper / sigma**2],
        ]
    )
    found = res.delta_method(functions)
    assert found.params.to_dict() == functions(res.params)
    assert_allclose(found.cov_params(), gradient @ res.cov_params() @ gradient.T, rtol=1e-6)
    assert_allclose(res.t_test("I(born**2) = 0").pvalue, res.pvalues["I(born ** 2)"])
    assert_allclose(res.wald_test(["I( born** 2 )"]).pvalue, res.pvalues["I(born ** 2)"])
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).delta_method(functions).bse, found.bse)


def test_a_ratio_near_its_pole(tobit):
    pole = tobit.params["age"] - 0.003 * tobit.bse["age"]
    found = tobit.delta_method(lambda b: 1 / (b["age"] - pole))
    assert_allclose(found.bse, tobit.bse["age"] / (tobit.params["age"] - pole) ** 2, rtol=1e-6)


def test_what_the_delta_method_takes(tobit):
    def doubled(b):
        return 2 * b.to_numpy()[:2]

    assert tobit.delta_method(doubled).names == ["doubled[0]", "doubled[1]"]
    assert_allclose(tobit.delta_method(lambda b: b).bse, tobit.bse, rtol=1e-9)
    assert np.isnan(tobit.model.fit(cov_type="none").delta_method(doubled).bse).all()
    at = tobit.params["age"]
    for func, message in {
        "educ / sigma": "must be a function",
        (lambda b: b["edu"]): "the parameters are",
        (lambda b: "educ"): "must return a number",
        (lambda b: np.log(b["age"])): "must be finite",
        (lambda b: 1.0 * (b["age"] > at)): "no derivative",
    }.items():
        with pytest.raises((ValueError, TypeError, KeyError), match=message):
            tobit.delta_method(func)


def test_the_inverse_mills_ratio():
    select = "inlf ~ educ + kidslt6"
    res = Heckman.from_formula("lwage ~ educ", MROZ, select_formula=select).fit("twostep")
    probit = smf.probit(select, MROZ).fit(disp=0)
    index = probit.get_prediction(which="linear")
    mills = NORMAL.pdf(index.predicted) / NORMAL.cdf(index.predicted)
    found = res.get_prediction(which="mills")
    assert_allclose(found.predicted, mills, rtol=1e-6)
    assert_allclose(found.se, index.se * mills * (mills + index.predicted), rtol=1e-5)
    assert (found.conf_int() > 0).all()
    logs = Heckman.from_formula("wage ~ educ", MROZ, select_formula=select, dist="lognormal")
    assert_allclose(logs.fit("twostep").predict(which="mills"), mills, rtol=1e-6)


def test_plots_show_the_estimates(tobit):
    effects = tobit.get_margeff(which="mean", variables=["educ", "age"], by="kidslt6")
    ax = effects.plot().axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["educ", "age"]
    assert_allclose(ax.containers[1].lines[0].get_ydata(), effects.margeff[1::2])
    ax = tobit.delta_method(lambda b: b[["educ", "age"]]).plot().axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["educ", "age"]
    pyplot.close("all")


def test_released_attributes_are_still_arrays(tobit):
    effects, margins = tobit.get_margeff(), tobit.get_margins(at={"age": [30, 40]})
    for value in (effects.tvalues, effects.pvalues, effects.conf_int(), margins.margins_cov):
        assert type(value) is np.ndarray
    pd.testing.assert_index_equal(margins.index, pd.Index([30, 40], name="age"))
    assert list(margins.summary_frame()) == ["margin", "std_err", "lower", "upper"]
    assert type(effects) is type(margins)
    assert_allclose(pickle.loads(pickle.dumps(effects)).bse, effects.bse)
