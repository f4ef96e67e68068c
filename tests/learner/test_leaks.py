"""Gaps and limits that some rows get through, whether given or learned."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.designs import BETA, FORMULA, draw
from tests.helpers import assert_same_fit, jacobian, quick, said, text
from truncmodels import TruncatedOLS

INF = np.inf
GAP = [(-INF, 0.25), (1.75, INF)]


def leaking(n, is_cut, leak, seed=0, **options):
    data, rng = draw("none", n, seed, **options), np.random.default_rng([seed, 1])
    data = data.assign(limit=rng.uniform(0, 1.5, n), group=rng.integers(2, size=n))
    return data[
        ~data.eval(is_cut) | (rng.random(n) < np.take(leak, data["group"], mode="clip"))
    ]


def assert_is_the_maximum(res, lower, upper, groups=0):
    """Compares a fit with a likelihood written out here, and returns the leaks and errors."""
    y, x = res.model.endog, res.model.exog

    def loglike(p):
        mean, sigma, leak = x @ p[:3], p[3], p[4:][groups]
        cut = stats.norm.cdf(upper, mean, sigma) - stats.norm.cdf(lower, mean, sigma)
        passes = np.where((y > lower) & (y < upper), leak, 1)
        return np.sum(
            stats.norm.logpdf(y, mean, sigma) + np.log(passes / (1 - (1 - leak) * cut))
        )

    start = np.r_[BETA, 1, [0.05] * (np.max(groups) + 1)]
    at = optimize.root(lambda p: jacobian(loglike, p), start).x
    errors = np.sqrt(
        np.diag(np.linalg.inv(-jacobian(lambda p: jacobian(loglike, p, 1e-4), at)))
    )
    assert_allclose(res.params, at[:4], rtol=1e-4)
    assert_allclose(res.llf, loglike(at), rtol=1e-8)
    assert_allclose(res.bse, errors[:4], rtol=2e-3)
    return at[4:], errors[4:]


def test_metafors_selection_model():
    """R 4.2.2, metafor 3.8-1: ``selmodel`` of an equal-effects fit, with one two-sided step."""
    studies = pd.read_csv(Path(__file__).parents[2] / "docs" / "worked" / "writing.csv")
    studies = studies.eval("precision = variance ** -0.5").eval("z = effect * precision")
    significant = [(-INF, stats.norm.ppf(0.025)), (stats.norm.ppf(0.975), INF)]
    res = quick("z ~ 0 + precision", studies, sigma=1, survival_set=significant, edges="leaky")
    leak = res.survival_table().loc[1, ["upper_leak", "upper_leak_se"]].astype(float)
    assert_allclose([*res.params, *res.bse], [0.09770645873, 0.026510167099], rtol=1e-4)
    assert_allclose(leak, [0.18954804289, 0.072111559754], rtol=1e-4)


def test_a_given_gap():
    res = quick(FORMULA, leaking(1500, "0.25 < y < 1.75", 0.2), survival_set=GAP, edges="leaky")
    (leak,), (error,) = assert_is_the_maximum(res, 0.25, 1.75)
    for found in (res, pickle.loads(pickle.dumps(res))):
        table = found.survival_table()
        assert_allclose(found.survival_set.intervals, GAP)
        assert_allclose(
            table.loc[2, ["lower_leak", "lower_leak_se"]].astype(float), [leak, error], 2e-3
        )
        assert_allclose(found.survival_function([0, 1, 2]), [1, leak, 1], rtol=1e-4)
        mean, sigma = found.predict(), found.params["sigma"]
        cut = stats.norm.cdf(1.75, mean, sigma) - stats.norm.cdf(0.25, mean, sigma)
        assert_allclose(found.predict(which="prob"), 1 - (1 - leak) * cut, rtol=1e-4)
        assert text(found) == text(res)
    # The fitted density drops to the leak's share of its height where the gap begins.
    y, density = res.plot_survival().axes[0].lines[0].get_data()
    outside, within = np.interp([0.249, 0.251], y, density)
    assert_allclose(within / outside, leak, rtol=0.01)


def test_per_row_limits():
    data = leaking(1500, "y < limit", 0.2)
    res = quick(FORMULA, data, left="limit", edges="leaky")
    (leak,), _ = assert_is_the_maximum(res, -INF, data["limit"].to_numpy())
    passes = stats.norm.sf(data["limit"], res.predict(), res.params["sigma"])
    assert_allclose(res.predict(data, which="prob"), leak + (1 - leak) * passes, rtol=1e-4)


def test_a_leak_for_each_group():
    data = leaking(2000, "y < 1", [0.1, 0.3])
    res = quick(FORMULA, data, left=1, edges="leaky", survival_by="group")
    leaks, _ = assert_is_the_maximum(res, -INF, 1, data["group"].to_numpy())
    assert_allclose([res.survival_function(0, group=g) for g in (0, 1)], leaks, rtol=1e-4)


def test_survival_by_learns_leaks():
    res = quick(FORMULA, leaking(8000, "y < group", [0.1, 0.2]), survival_by="group")
    table = res.survival_table()
    assert (abs(table["lower"] - [0, 1]) < 2 * table["lower_margin"]).all()
    assert (abs(table["lower_leak"] - [0.1, 0.2]) < 3.5 * table["lower_leak_se"]).all()
    assert (abs(res.params - [*BETA, 1]) < 3.5 * res.bse).all()


@pytest.mark.parametrize("leak", [0.02, 0.15, 0.3])
def test_a_leaky_gap_is_learned(leak):
    res = quick(FORMULA, leaking(4000, "0.25 < y < 1.75", leak))
    assert_allclose(res.survival_set.intervals, GAP, atol=0.05)
    assert (abs(res.params - [*BETA, 1]) < 3.5 * res.bse).all()
    assert "bounded scale" not in text(res)


def test_limits_that_nothing_got_through_are_sharp():
    data = draw("left", 500)
    assert_same_fit(quick(FORMULA, data, left=1, edges="leaky"), quick(FORMULA, data, left=1))


def test_a_limit_that_stopped_nothing_gives_ols():
    data = leaking(2000, "y > 1", 0.7)  # If anything, there are too many rows below 1.
    res, _ = said(FORMULA, data, left=1, edges="leaky")
    assert res.survival_function(0) == 1
    assert_allclose(res.params, quick(FORMULA, data, learn=[]).params, rtol=1e-6)


def test_the_bootstrap_includes_the_leaks_error():
    data = leaking(2000, "y < 1", 0.2)
    model = TruncatedOLS.from_formula(FORMULA, data, left=1, edges="leaky")
    res, exact = model.fit(), model.fit(cov_type="nonrobust")
    assert_allclose(res.bse, exact.bse, rtol=0.15)
    leak_known = np.sqrt(np.linalg.inv(-model.hessian(res.params))[0, 0])
    assert res.bse["Intercept"] > 1.3 * leak_known


def test_other_errors():
    data = leaking(4000, "0.25 < y < 1.75", 0.2, dist="logistic")
    res = quick(FORMULA, data, survival_set=GAP, edges="leaky", dist="logistic")
    assert (abs(res.params - [*BETA, 1]) < 3.5 * res.bse).all()
