"""Predictions and margins under other limits than the fitted ones, against scipy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw
from tests.helpers import jacobian, quick
from truncmodels import Tobit

INF = np.inf


@pytest.mark.parametrize("limits", [(500, 10_500), ("deductible", "cap")])
def test_a_claim_under_other_policy_terms(limits):
    losses = np.random.default_rng(7).lognormal(7.4, 1.1, 3000)
    claims = pd.DataFrame({"loss": losses[losses > 500].clip(max=10_500)})
    claims = claims.assign(deductible=500, cap=10_500)
    given = dict(zip(("truncate_left", "right"), limits))
    res = Tobit.from_formula("loss ~ 1", claims, dist="lognormal", **given).fit()

    def payment(params):
        law = stats.lognorm(params[1], scale=np.exp(params[0]))
        return (law.expect(lb=200, ub=21_000) + 21_000 * law.sf(21_000)) / law.sf(200)

    terms = {"which": "mean", "truncate_left": 200, "right": 21_000}
    value, gradient = payment(res.params.to_numpy()), jacobian(payment, res.params, 1e-4)
    error = np.sqrt(gradient @ res.cov_params() @ gradient)
    for fit in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(fit.predict(**terms), value)
        assert_allclose(fit.get_prediction({"other": [1]}, **terms).se, error, rtol=1e-6)
        margin = fit.get_margins(**terms)
        assert_allclose([margin.params["all"], margin.bse["all"]], [value, error], rtol=1e-6)
    assert "truncate_left is 200 and right is 21000" in " ".join(str(margin).split())
    assert_allclose(res.model.predict(res.params, **terms), value)
    assert_allclose(res.get_distribution(**terms | {"which": "recorded"}).mean(), value)
    res.remove_data()
    assert_allclose(res.predict({"other": [1]}, **terms), value)


@pytest.mark.parametrize("given", [{"left": -0.5, "right": 3}, {}], ids=["given", "learned"])
def test_one_end_moves_and_the_other_stays(given):
    data = draw("both", 800).eval("floor = x2 - 3")
    res = quick(FORMULA, data, **given)
    mean, sigma, upper = res.predict(), res.sigma, res.survival_set.intervals[0, 1]
    law = stats.truncnorm((data["floor"] - mean) / sigma, (upper - mean) / sigma, mean, sigma)
    assert_allclose(res.predict(which="mean", left="floor"), law.mean())
    assert_allclose(res.predict(data, which="var", left=data["floor"]), law.var())
    effect = res.get_margeff(which="mean", variables="x1", left="floor").margeff
    assert_allclose(effect, res.params["x1"] * law.var().mean() / sigma**2, rtol=1e-6)
    assert_allclose(res.predict(which="mean", left=-INF, right=INF), mean, atol=1e-12)


def test_gaps_stay():
    res = quick(FORMULA, draw("hole", 400), survival_set=[(-INF, 0), (1.5, INF)])
    cdf = stats.norm(res.predict(), res.sigma).cdf
    assert_allclose(res.predict(which="prob", left=-1), cdf(0) - cdf(-1) + 1 - cdf(1.5))
    assert_allclose(res.predict(which="prob", left=1), 1 - cdf(1.5))


def test_limits_complete_a_fit_to_flags():
    data = draw("none", 400)
    flag = data["y"] > 1 + data.index % 3
    res = Tobit.from_formula(FORMULA, data, right_censored=flag).fit()
    law = stats.norm(res.predict(), res.sigma)
    assert_allclose(res.predict(which="prob", right=2), law.cdf(2))


def test_limits_that_cannot_be_used(res, frame):
    for asked, message in [
        ({"right": 0}, "leave no response"),
        ({"left": True}, "not a limit"),
        ({"left": frame["x1"].where(frame["d"] > 0)}, "left is missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.get_margins(which="mean", **asked)
    assert res.predict(frame[:2], which="mean", left=[0, np.nan]).isna().tolist() == [
        False,
        True,
    ]
    with pytest.raises(ValueError, match="must be below the right one"):
        Tobit.from_formula(FORMULA, frame, right=3).fit().predict(which="mean", left=4)
    leaky = draw("none", 900).query("y > 1 or index % 4 == 0")
    with pytest.raises(ValueError, match="lets rows through"):
        quick(FORMULA, leaky, left=1, edges="leaky").predict(which="mean", left=0)
