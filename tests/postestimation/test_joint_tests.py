"""Joint tests count the constraints that a hypothesis really has."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from tests.benchmarks.joint_tests import MODELS, draw
from truncmodels import Tobit, datasets

MROZ = datasets.load_mroz()
FORMULA = "hours ~ educ + exper + age + kidslt6 + kidsge6"
TOBIT = Tobit.from_formula(FORMULA, MROZ, left=0).fit()


def usual_statistic(estimates):
    return estimates.margeff @ np.linalg.solve(estimates.margeff_cov, estimates.margeff)


@pytest.mark.parametrize("name", ["kidsge6", "educ"])
@pytest.mark.parametrize("values", [[0, 2, 4], range(5), np.linspace(0, 8, 10)])
def test_contrasts_along_one_variable_test_its_coefficient(name, values):
    at = {name: values}
    for estimates in (
        TOBIT.get_margins(which="mean", at=at),
        TOBIT.get_margeff(which="mean", variables="age", atexog=at),
    ):
        test = estimates.contrast().wald_test()
        assert test.df_denom == 1
        assert_allclose(test.statistic, TOBIT.tvalues[name] ** 2, rtol=1e-3)


@pytest.mark.parametrize("model", ["TruncatedOLS", "Tobit", "IntervalRegression"])
def test_with_a_square_they_test_both_coefficients(model):
    fit, asked = MODELS[model]
    res = fit("x + z + I(z**2)", draw(0, 0.05, 2))
    test = res.get_margins(at={"z": range(-1, 5)}, **asked).contrast().wald_test()
    assert test.df_denom == 2
    assert_allclose(test.statistic, res.wald_test("z, I(z**2)").statistic, rtol=1e-3)


@pytest.mark.parametrize("model", ["Hurdle", "Heckman"])
def test_a_variable_in_two_equations_is_no_more_significant_than_its_coefficients(model):
    fit, asked = MODELS[model]
    res = fit("x + z", draw(0, 0.0, 2))
    test = res.get_margins(at={"z": range(-1, 4)}, **asked).contrast().wald_test()
    assert test.df_denom == 1
    assert test.statistic <= res.wald_test("z, select:z").statistic


def test_constraints_that_are_all_real_keep_the_usual_test():
    data = MROZ.assign(kids=MROZ["kidsge6"].clip(upper=4))
    res = Tobit.from_formula("hours ~ educ + exper + C(kids)", data, left=0).fit()
    levels = res.get_margins(which="mean", at={"kids": range(5)}).contrast()
    for estimates in (levels, res.get_margeff(which="prob")):
        test = estimates.wald_test()
        assert test.df_denom == len(estimates.names)
        assert_allclose(test.statistic, usual_statistic(estimates))


def test_a_linear_prediction_keeps_constraints_that_are_nearly_collinear():
    res = Tobit.from_formula("hours ~ age + I(age**2) + I(age**3)", MROZ, left=0).fit()
    test = res.get_margins(at={"age": [30, 31, 32, 33, 34]}).contrast().wald_test()
    assert test.df_denom == 3
    assert_allclose(test.statistic, res.wald_chi2, rtol=1e-4)


def test_functions_of_one_parameter_are_one_constraint():
    found = TOBIT.delta_method(
        lambda b: [b["kidsge6"], b["kidsge6"] / b["sigma"], b["kidsge6"] * b["educ"]]
    )
    for each in (found, pickle.loads(pickle.dumps(found))):
        assert_allclose(each.wald_test().pvalue, TOBIT.pvalues["kidsge6"], rtol=1e-3)


def test_copies_give_the_same_test_even_after_the_data_is_removed():
    res = Tobit.from_formula(FORMULA, MROZ, left=0).fit()
    found = res.get_margins(by="city", at={"kidsge6": [0, 1, 2]}, which="prob", left=100)
    expected = found.contrast("kidsge6").wald_test().pvalue
    res.remove_data()
    for each in (found, copy.deepcopy(found), pickle.loads(pickle.dumps(found))):
        assert_allclose(each.contrast("kidsge6").wald_test().pvalue, expected, rtol=1e-6)
    assert_allclose(expected, TOBIT.pvalues["kidsge6"], rtol=1e-3)


def test_the_error_of_an_effect_on_a_censored_median_counts_the_rows_beyond_the_limit():
    """The effect is a slope times the share of rows whose median is not censored."""
    found = TOBIT.get_margeff(which="median", variables="educ", atexog={"kidsge6": [0, 4]})
    draws = stats.multivariate_normal(TOBIT.params, TOBIT.cov_params(), seed=0).rvs(4000)
    shares = []
    for value in (0, 4):
        design = TOBIT.model.exog.copy()
        design[:, -1] = value
        shares.append((draws[:, :-1] @ design.T > 0).mean(axis=1))
    simulated = draws[:, 1] * (shares[1] - shares[0])
    # The simulation's noise is 1%, and the delta method leaves out the product's curvature.
    assert_allclose(found.contrast().bse, simulated.std(), rtol=0.1)


def test_a_fits_own_test_takes_another_covariance_and_warns_of_a_redundant_constraint():
    test = TOBIT.wald_test("educ = 50, age = 0")
    halved = TOBIT.wald_test("educ = 50, age = 0", cov_p=2 * TOBIT.cov_params())
    assert_allclose(halved.statistic, test.statistic / 2)
    with pytest.warns(ValueWarning, match="only 2 of the 3"):
        redundant = TOBIT.wald_test("educ = 50, age = 0, educ + age = 50")
    assert_allclose([redundant.statistic, redundant.pvalue], [test.statistic, test.pvalue])
