"""Quantiles, per-row ranges, the recorded distribution and imputation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw, draw_selected
from tests.helpers import jacobian
from truncmodels import Heckman, Hurdle, Tobit, TruncatedOLS, datasets

MROZ, HOURS = datasets.load_mroz(), "hours ~ educ + age + kidslt6"
TOBIT = Tobit.from_formula(HOURS, MROZ, left=0, right=2500).fit()
SELECTED = draw_selected(800, 0.7)
HECKMAN = Heckman.from_formula(FORMULA, SELECTED, select_formula="s ~ x1 + z").fit()


@pytest.mark.parametrize(
    "res",
    [
        TOBIT,
        HECKMAN,
        Hurdle.from_formula(HOURS, MROZ).fit(),
        Hurdle.from_formula(HOURS, MROZ, dist="weibull").fit(),
        Tobit.from_formula(HOURS, MROZ, left=250, dist="lognormal").fit(),
        TruncatedOLS.from_formula(FORMULA, draw("hole", 500)).fit(cov_type="HC1"),
    ],
)
def test_the_recorded_distribution_agrees_with_the_predictions_and_the_likelihood(res):
    law = res.get_distribution(which="recorded")
    assert_allclose(law.mean(), res.predict(which="mean"), rtol=1e-8)
    high = res.get_prediction(which="quantile", q=0.9)
    assert (law.cdf(high.predicted) > 0.9 - 1e-8).all() and (
        high.conf_int()[:, 0] <= high.predicted
    ).all()
    draws = law.rvs((60, len(high.predicted)), random_state=0)
    assert abs(np.mean((draws - law.mean()) / law.std())) < 0.03
    assert (
        np.mean(draws < high.predicted - 1e-9) < 0.91
        and np.mean(draws <= high.predicted) > 0.89
    )
    if res is not HECKMAN:
        assert law.logpdf(res.model.endog).sum() == pytest.approx(res.llf)


def test_a_tobits_quantile_and_its_error():
    def quantile(p):
        return np.clip(stats.norm.ppf(0.7, TOBIT.model.exog @ p[:-1], p[-1]), 0, 2500)

    found = TOBIT.get_prediction(which="quantile", q=0.7)
    slopes = jacobian(quantile, TOBIT.params)
    assert_allclose(found.predicted, quantile(TOBIT.params.to_numpy()))
    assert_allclose(
        found.se**2, np.sum(slopes @ TOBIT.cov_params() * slopes, axis=1), rtol=1e-5
    )
    for bad in (
        {"which": "quantile"},
        {"which": "quantile", "q": 90},
        {"which": "mean", "q": 0.9},
    ):
        with pytest.raises(ValueError, match="q"):
            TOBIT.predict(**bad)


def test_ranges_by_row_and_imputed_means():
    mean, sigma, y = TOBIT.predict(), TOBIT.params["sigma"], MROZ["hours"]
    lower, upper = np.where(y > 0, 2500, -np.inf), np.where(y > 0, np.inf, 0)
    expected = stats.truncnorm.mean((lower - mean) / sigma, (upper - mean) / sigma, mean, sigma)
    assert_allclose(TOBIT.predict(which="mean", between=(lower, upper)), expected)
    new = MROZ.assign(low=lower, high=upper)
    assert_allclose(TOBIT.predict(new, which="mean", between=("low", "high")), expected)
    margin = TOBIT.get_margins(which="mean", between=(lower, upper)).margins
    assert_allclose(margin, expected.mean())
    assert_allclose(TOBIT.impute(), np.where((y > 0) & (y < 2500), y, expected))
    with pytest.raises(ValueError, match="lower and a higher"):
        TOBIT.predict(which="mean", between=(upper, lower))


def test_multiple_imputation_draws_the_parameters_too():
    draws, censored = TOBIT.impute(draws=400, seed=1), MROZ["hours"] == 0
    assert draws.equals(TOBIT.impute(draws=400, seed=1)) and (draws[censored] < 0).all(
        axis=None
    )
    assert (draws[MROZ["hours"] == 2000] == 2000).all(axis=None)
    mean, sigma = TOBIT.predict()[censored], TOBIT.params["sigma"]
    at_the_estimates = stats.truncnorm.var(-np.inf, -mean / sigma, mean, sigma).sum()
    assert draws[censored].sum().var() > 1.5 * at_the_estimates


def test_heckman_imputes_the_rows_that_were_not_selected():
    p, out = HECKMAN.params, ~SELECTED["s"]
    index = (
        p["select:Intercept"] + p["select:x1"] * SELECTED["x1"] + p["select:z"] * SELECTED["z"]
    )
    shift = p["rho"] * p["sigma"] * stats.norm.pdf(index) / stats.norm.sf(index)
    assert_allclose(HECKMAN.impute(), SELECTED["y"].mask(out, HECKMAN.predict() - shift))


def test_models_with_nothing_to_impute(res):
    for fitted in (res, Hurdle.from_formula(HOURS, MROZ).fit()):
        with pytest.raises(ValueError, match="nothing to impute"):
            fitted.impute()
