"""Two-way clusters and ``use_correction``, against statsmodels on a fit with nothing cut."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.helpers import text
from truncmodels import Tobit, TruncatedOLS
from truncmodels.exceptions import CovarianceWarning


def firms_and_years(effects=1.0):
    rng = np.random.default_rng(0)
    firm, year = rng.integers(60, size=1500), rng.integers(40, size=1500)
    x, noise = (
        effects * (rng.normal(size=60)[firm] + rng.normal(size=40)[year])
        + rng.normal(size=1500)
        for _ in range(2)
    )
    return pd.DataFrame({"y": x + noise, "x": x, "firm": firm, "year": year})


DATA = firms_and_years()
BOTH = ["firm", "year"]


def clustered(model, **cov_kwds):
    return model.fit(cov_type="cluster", cov_kwds=cov_kwds)


@pytest.mark.parametrize("use_correction", [True, False])
@pytest.mark.parametrize("groups", ["firm", BOTH])
def test_against_ols(groups, use_correction):
    how = {"groups": DATA[groups].to_numpy(), "use_correction": use_correction}
    ols = clustered(smf.ols("y ~ x", DATA), **how)
    res = clustered(TruncatedOLS.from_formula("y ~ x", DATA, learn=[]), **how)
    assert_allclose(res.cov_params().iloc[:2, :2], ols.cov_params(), rtol=1e-8)
    assert res.df_resid_inference == ols.df_resid_inference


def test_two_ways_are_three_one_way_variances_however_they_are_given():
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 9), cell=DATA["firm"] * 40 + DATA["year"])
    model = Tobit.from_formula("y ~ x", data, left=0)
    firm, year, cell = (clustered(model, groups=g).cov_params() for g in (*BOTH, "cell"))
    for groups in (BOTH, data[BOTH], ("firm", data["year"].astype(str))):
        res = clustered(model, groups=groups)
        assert_allclose(res.cov_params(), firm + year - cell, rtol=1e-9)
    assert_allclose(res.get_margeff().bse, res.bse["x"], rtol=1e-6)
    assert "two groupings, of which the coarser has 40" in text(res)
    assert text(pickle.loads(pickle.dumps(res))) == text(res)


def test_all_that_follows_a_fit_uses_both_ways():
    """A second grouping that lies within the first adds nothing."""
    data = DATA.query("y > -2").assign(part=lambda d: 2 * d["firm"] + d["year"] % 2)
    model = TruncatedOLS.from_formula("y ~ x", data, left=-2)
    other = TruncatedOLS.from_formula("y ~ x", data, left=-2, dist="logistic").fit(
        cov_type="HC0"
    )
    one, two = (clustered(model, groups=groups) for groups in ("firm", ["part", "firm"]))
    for call in (
        lambda res: res.diagnostics()["statistic"],
        lambda res: res.compare_vuong_test(other),
        lambda res: res.compare_methods().loc["x"].loc[["OLS", "t", "robust"]],
        lambda res: res.get_sensitivity(0.9).summary_frame(),
    ):
        assert_allclose(call(two), call(one), rtol=1e-6)


def test_a_negative_variance_is_warned_of():
    data = firms_and_years(effects=0.0)
    model = Tobit.from_formula("y ~ x + C(firm % 15)", data, left=-2)
    with pytest.warns(CovarianceWarning, match="negative variance"):
        res = clustered(model, groups=BOTH)
    assert (res.bse > 0).all() and np.isnan(res.wald_chi2)
    assert np.isfinite(clustered(model, groups="year").wald_chi2)  # The remedy.


@pytest.mark.parametrize(
    "options, cov_type, cov_kwds, message",
    [
        ({}, "bootstrap", {"groups": BOTH}, "can resample only one. Pass cov_type='cluster'"),
        ({}, "cluster", {"groups": [*BOTH, "x"]}, "by one or two"),
        ({}, "cluster", {"groups": "firm", "use_correction": "no"}, "True or False"),
        ({"absorb": "firm"}, "cluster", {"groups": BOTH}, "splits a group of absorb"),
    ],
)
def test_refusals(options, cov_type, cov_kwds, message):
    model = TruncatedOLS.from_formula("y ~ x", DATA, learn=[], **options)
    with pytest.raises(ValueError, match=message):
        model.fit(cov_type=cov_type, cov_kwds=cov_kwds)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "nm", "cg", "ncg", "minimize"])
def test_statsmodels_optimisers_reach_the_maximum(method):
    model = Tobit.from_formula("y ~ x", DATA, left=0)
    assert abs(model.score(model.fit(method).params)).max() < 1e-5
