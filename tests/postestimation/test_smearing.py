"""Duan's mean for a hurdle in logs, and the note that leads to it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.helpers import jacobian, text
from truncmodels import Hurdle, Tobit


def spending(n=2000, skewed=True):
    """The errors of the log are skewed to the left, so the lognormal mean is far too high."""
    rng = np.random.default_rng(0)
    x, v, noise = rng.standard_normal((3, n))
    error = 1.3 * (1 - rng.exponential(size=n)) if skewed else noise
    data = pd.DataFrame({"x": x, "y": np.exp(1 + 0.4 * x + error) * (0.5 + 0.5 * x + v > 0)})
    return data.assign(w=1 + data.index % 3, id=data.index // 4)


def duan(data, weights):
    """The mean at x = 1, from statsmodels' probit and least squares."""
    family = sm.families
    link = family.Binomial(family.links.Probit())
    data = data.assign(passed=1.0 * (data["y"] > 0), weight=weights)
    probit = smf.glm("passed ~ x", data, family=link, var_weights=weights).fit(tol=1e-12)
    paid = data.query("y > 0")
    ols = smf.wls("np.log(y) ~ x", paid, weights=paid["weight"]).fit()
    factor = np.average(np.exp(ols.resid), weights=paid["weight"])
    new = pd.DataFrame({"x": [1]})
    return factor * (probit.predict(new) * np.exp(ols.predict(new))).iloc[0]


def test_the_smeared_mean_and_its_error_by_each_clusters_influence():
    data = spending(240).assign(id=lambda d: d.index % 24)
    model = Hurdle.from_formula("y ~ x", data, dist="lognormal", sample_weights="w")
    how = {"groups": "id", "use_correction": False}
    res = model.fit(cov_type="cluster", cov_kwds=how)
    influence = jacobian(lambda w: duan(data, data["w"] * w[data["id"]]), np.ones(24), 1e-3)
    expected = [duan(data, data["w"]), np.linalg.norm(influence)]
    margin = res.get_margins(at={"x": 1}, which="mean", smearing=True)
    assert_allclose([margin.margins[0], margin.margins_se[0]], expected, rtol=1e-5)
    res.remove_data()
    found = pickle.loads(pickle.dumps(res)).get_prediction(
        {"x": [1]}, which="mean", smearing=True
    )
    assert_allclose([found.predicted[0], found.se[0]], expected, rtol=1e-5)


def test_a_distant_mean_is_noted_and_smearing_mends_it():
    data = spending()
    res = Hurdle.from_formula("y ~ x", data, dist="lognormal").fit()
    assert f"the sample's mean is {data['y'].mean():.3f}" in text(res)
    assert "smearing=True" in text(res.get_margeff(which="mean"))
    assert "smearing" not in res.summary().as_latex()
    error = data["y"].sem()
    assert abs(res.predict(which="mean").mean() - data["y"].mean()) > 10 * error
    assert abs(res.predict(which="mean", smearing=True).mean() - data["y"].mean()) < error
    slope = jacobian(
        lambda h: res.predict(data + h[0], which="mean", smearing=True).mean(), [0]
    )
    assert_allclose(res.get_margeff(which="mean", smearing=True).margeff, slope, rtol=1e-6)
    right = Hurdle.from_formula("y ~ x", spending(skewed=False), dist="lognormal").fit()
    assert "sample's mean" not in text(right)


@pytest.mark.parametrize(
    "model, options, which, message",
    [
        (Tobit, {"left": 1}, "mean", "It is for a Hurdle at zero"),
        (Hurdle, {"left": 1}, "mean", "It is for a Hurdle at zero"),
        (Hurdle, {"scale_formula": "~ x"}, "mean", "sigma varies"),
        (Hurdle, {}, "median", "needs which='mean'"),
    ],
)
def test_smearing_is_refused_where_it_has_no_meaning(model, options, which, message):
    res = model.from_formula("y ~ x", spending(400, False), dist="lognormal", **options).fit()
    with pytest.raises(ValueError, match=message):
        res.predict(which=which, smearing=True)
