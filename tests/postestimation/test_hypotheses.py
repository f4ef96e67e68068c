import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw
from tests.helpers import quick, said, tolerating
from truncmodels import TruncatedOLS
from truncmodels.exceptions import CovarianceWarning


def wald(res, names):
    b = res.params[names]
    return b @ np.linalg.solve(res.cov_params().loc[names, names], b)


def test_string_constraints_and_terms(res):
    assert_allclose(res.t_test("x1 = 1").tvalue, (res.params["x1"] - 1) / res.bse["x1"])
    assert_allclose(res.t_test("sigma = 1").sd, res.bse["sigma"])
    assert_allclose(res.wald_test("x1 = 0, x2 = 0").statistic, wald(res, ["x1", "x2"]))
    assert_allclose(res.f_test("x1, x2").statistic, wald(res, ["x1", "x2"]) / 2)
    assert_allclose(res.wald_chi2, wald(res, list(res.params.index[1:-1])))
    table = res.wald_test_terms(combine_terms=["x"]).table
    assert_allclose(
        table.loc[["g", "x"], "statistic"],
        [wald(res, ["g[T.b]", "g[T.c]"]), wald(res, ["x1", "x2"])],
    )
    assert list(res.wald_test_terms(skip_single=True).table.index) == ["g"]
    assert "P>chi2" in str(res.wald_test_terms())
    with pytest.raises(ValueError, match="The parameters are"):
        res.wald_test("x3 = 0")


def test_the_joint_test_finds_an_implicit_constant(frame):
    one, other = (quick(f, frame, left=1) for f in ("y ~ g + x1", "y ~ 0 + g + x1"))
    assert_allclose([other.wald_chi2, other.df_model], [one.wald_chi2, 3])


def test_wald_tests_do_not_depend_on_units(frame):
    scaled = frame.assign(x1=1e9 * frame["x1"], x2=1e-9 * frame["x2"])
    one, other = (quick(FORMULA, data, left=1).wald_test("x1, x2") for data in (frame, scaled))
    assert_allclose([other.statistic, other.df_denom], [one.statistic, 2])


def test_the_likelihood_ratio_matches_ols_without_truncation():
    data = draw("none", 200)
    expected = smf.ols(FORMULA, data).fit().compare_lr_test(smf.ols("y ~ x1", data).fit())
    assert_allclose(quick(FORMULA, data).compare_lr_test(quick("y ~ x1", data)), expected)


@pytest.mark.parametrize(
    ("full", "formula", "restricted"),
    [
        ({}, FORMULA, {"sigma": 1}),
        ({}, "y ~ x2", {"offset": "x1"}),
        ({"scale_formula": "~ d"}, FORMULA, {}),
    ],
)
def test_other_restrictions(frame, full, formula, restricted):
    big, small = (
        quick(FORMULA, frame, left=1, **full),
        quick(formula, frame, left=1, **restricted),
    )
    statistic = 2 * (big.llf - small.llf)
    assert_allclose(big.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 1), 1])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1", {"subset": np.arange(300)}, "different rows"),
        ("y ~ x1", {"left": 0.9}, "different survival sets"),
        ("y ~ k", {}, "not a restriction"),
        ("y ~ x1 + x2 + g + d", {}, "not a restriction"),
        ("y ~ x1", {"dist": "logistic"}, "distributions differ"),
        ("y ~ x1", {"sample_weights": "w"}, "pseudo-likelihood"),
    ],
)
def test_fits_that_cannot_be_compared(res, frame, formula, options, message):
    other = TruncatedOLS.from_formula(formula, frame, **{"left": 1, "sigma": 1, **options})
    with tolerating(), pytest.raises(ValueError, match=message):
        res.compare_lr_test(other.fit(cov_type="HC0"))


@pytest.mark.parametrize("weights", [None, "freq_weights", "sample_weights"])
def test_compare_ols_matches_statsmodels(frame, weights):
    res = quick(FORMULA, frame, left=1, **({weights: "w"} if weights else {}))
    if weights == "sample_weights":
        ols = smf.wls(FORMULA, frame, weights=frame["w"]).fit(cov_type="HC1")
    else:
        ols = smf.ols(
            FORMULA, frame.loc[frame.index.repeat(frame["w"] if weights else 1)]
        ).fit()
    table = res.compare_ols()
    assert_allclose(table[["ols", "ols_se"]].T, [ols.params, ols.bse])
    assert_allclose(table["difference"], res.params.iloc[:3] - ols.params)


def test_a_constant_that_splines_or_shares_add_up_to(frame):
    data = frame.assign(s=1 / (1 + np.exp(frame["x1"])), t=lambda d: 1 - d["s"])
    for implicit, explicit in (
        ("y ~ 0 + cr(x1, df=4)", "y ~ cr(x1, df=3, constraints='center')"),
        ("y ~ 0 + s + t + x2", "y ~ s + x2"),
    ):
        one, other = (quick(f, data, left=1) for f in (implicit, explicit))
        assert_allclose([one.wald_chi2, one.df_model], [other.wald_chi2, other.df_model], 1e-5)


@pytest.mark.parametrize("cov_type", ["cluster", "jackknife"])
def test_a_likelihood_ratio_after_clustering_warns(frame, cov_type):
    how = {"cov_type": cov_type, "cov_kwds": {"groups": "cluster"}}
    big, small = (said(f, frame, how, left=1)[0] for f in (FORMULA, "y ~ x1"))
    with pytest.warns(CovarianceWarning, match="wald_test"):
        big.compare_lr_test(small)


def test_the_joint_test_has_the_degrees_of_freedom_of_the_others(frame):
    res = said("y ~ x2", frame, {"cov_kwds": {"groups": "cluster", "reps": 50}}, left=1)[0]
    assert_allclose(res.wald_pvalue, res.pvalues["x2"])
    assert "Wald F(1, 39)" in str(res.summary())
    few = said(FORMULA + " + d", frame, {"cov_kwds": {"groups": "g", "reps": 50}}, left=1)[0]
    assert np.isnan(few.wald_chi2)
    with pytest.raises(ValueError, match="3 clusters can test at most 2"):
        few.wald_test("x1, x2, d")


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_pairwise_and_string_tests_under_either_engine(engine, monkeypatch):
    data = draw("none", 300).assign(g=lambda d: d.index % 3)
    formula = "y ~ x1 * x2 + C(g, Sum)"
    expected = smf.ols(formula, data).fit(cov_type="HC0").t_test_pairwise("C(g, Sum)")
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    res = TruncatedOLS.from_formula(formula, data, learn=[]).fit(cov_type="HC0")
    found = res.t_test_pairwise("C(g, Sum)").result_frame
    pd.testing.assert_frame_equal(found, expected.result_frame, rtol=1e-6)
    assert_allclose(res.t_test("x1:x2 = 0").tvalue, res.tvalues["x1:x2"])


def test_vuongs_test_adds_up_each_clusters_rows(frame):
    normal, logistic = (
        TruncatedOLS.from_formula("y ~ x1", frame, left=1, dist=dist).fit(
            cov_type="cluster", cov_kwds={"groups": "cluster"}
        )
        for dist in ("normal", "logistic")
    )
    gains = normal.model.loglikeobs(normal.params) - logistic.model.loglikeobs(logistic.params)
    by_cluster = np.bincount(frame["cluster"], gains - gains.mean())
    expected = gains.sum() / np.linalg.norm(by_cluster)
    assert_allclose(normal.compare_vuong_test(logistic).statistic, expected)
