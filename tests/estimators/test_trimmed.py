import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.designs import BETA, DESIGNS, FORMULA, draw
from tests.helpers import text
from truncmodels import TruncatedOLS
from truncmodels.exceptions import ConvergenceWarning

METHODS = ["stls", "qme", "lt"]


def fit(data, method, formula=FORMULA, how=None, **options):
    model = TruncatedOLS.from_formula(formula, data, **options)
    return model.fit(method, **(how or {"cov_type": "none"}))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("design", ["left", "right", "both"])
def test_the_slopes_are_recovered_from_heavy_tails(method, design):
    data = draw(design, 20_000, dist="t", df=4)
    res = fit(data, method, how={"cov_kwds": {"reps": 20}}, survival_set=DESIGNS[design][2])
    assert list(res.params.index) == ["Intercept", "x1", "x2"]
    miss = abs(res.params - list(BETA)).iloc[1:]
    assert (miss < 4 * res.bse.iloc[1:]).all()
    assert miss.sum() < abs(res.compare_ols()["ols"] - list(BETA)).iloc[1:].sum() / 2


def test_stls_allows_any_variance_and_is_ols_when_nothing_is_cut():
    data = draw("left", 20_000, sigma=lambda x: np.exp(0.3 * x[:, 0]))
    res = fit(data, "stls", how={"cov_kwds": {"reps": 20}})
    assert res.survival_set.intervals[0, 0] == pytest.approx(1, abs=0.01)
    assert (abs(res.params - list(BETA)) < 4 * res.bse).all()
    uncut = draw("none", 300)
    assert_allclose(fit(uncut, "stls").params, smf.ols(FORMULA, uncut).fit().params)


@pytest.mark.parametrize("method", METHODS)
def test_mirror_images_row_limits_offsets_and_weights(frame, method):
    plain = fit(frame, method, left=1).params
    assert_allclose(
        fit(frame.assign(y=-frame["y"]), method, right=-1).params, -plain, atol=1e-5
    )
    moved = frame.assign(y=frame["y"] + frame["k"], limit=1 + frame["k"])
    assert_allclose(fit(moved, method, left="limit", offset="k").params, plain, atol=1e-5)
    repeated = fit(frame.loc[frame.index.repeat(frame["w"])], method, left=1).params
    assert_allclose(fit(frame, method, left=1, freq_weights="w").params, repeated, atol=1e-5)


def test_what_works_without_a_likelihood_and_what_says_that_it_cannot(frame):
    res = fit(frame, "qme", how={"cov_kwds": {"reps": 30, "groups": "cluster"}}, left=1)
    for found in (res, pickle.loads(pickle.dumps(res))):
        assert "quadratic mode" in str(found.summary()) and "Log-Lik" not in str(
            found.summary()
        )
        assert_allclose(found.predict(frame), found.model.exog @ res.params)
        assert_allclose(found.model.predict(res.params), res.fittedvalues)
        assert_allclose(found.get_margeff().margeff_se, res.bse.iloc[1:], rtol=1e-6)
        assert_allclose(found.t_test("x1 = 0").tvalue, res.tvalues["x1"])
        assert found.get_prediction().summary_frame().shape == (400, 4)
        assert found.conf_int(method="percentile").shape == (3, 2) and found.plot_fit()
    for use in (
        lambda: res.llf,
        lambda: res.aic,
        lambda: res.resid_quantile,
        lambda: res.predict(which="mean"),
        lambda: res.compare_lr_test(res),
        res.diagnostics,
        res.plot_survival,
        lambda: fit(frame, "stls", how={"cov_kwds": {"kind": "parametric"}}, left=1),
    ):
        with pytest.raises(ValueError, match="needs a likelihood, and method='.*' has none"):
            use()


@pytest.mark.parametrize(
    ("design", "options", "how", "message"),
    [
        ("hole", {}, None, "has gaps.*max_intervals=1"),
        ("hole", {"survival_set": DESIGNS["hole"][2]}, None, "has gaps"),
        ("left", {"dist": "t"}, None, "no model of the errors"),
        ("left", {}, {"cov_type": "nonrobust"}, "no likelihood.*'bootstrap'"),
        ("left", {}, {"method_kwds": {"c": -1}}, "c=-1"),
    ],
)
def test_refusals(design, options, how, message):
    with pytest.raises(ValueError, match=message):
        fit(draw(design, 500), "qme", how=how, **options)


def test_a_threshold_that_trims_every_row_away():
    with pytest.warns(ConvergenceWarning, match="Too few rows are left"):
        res = fit(draw("both", 300), "qme", how={"method_kwds": {"c": 2}}, left=-0.5, right=3)
    assert not res.converged and res.bse.isna().all()


def test_one_step_replicates_stand_for_full_refits(monkeypatch):
    model = TruncatedOLS.from_formula("y ~ x1 + x2", draw("mild", 25_000), left=-1)
    quick_res = model.fit("stls", cov_kwds={"reps": 100})
    monkeypatch.setattr("truncmodels.estimators.semiparametric.refits._ONE_STEP_ROWS", np.inf)
    assert "one Newton step" in text(quick_res)
    assert_allclose(quick_res.bse, model.fit("stls", cov_kwds={"reps": 100}).bse, rtol=0.06)
