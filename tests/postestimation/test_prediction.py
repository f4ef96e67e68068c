import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw
from tests.helpers import any_tail, jacobian, quick
from truncmodels import TruncatedOLS

WHICH = ["linear", "mean", "var", "prob"]


def test_predictions_and_residuals_match_scipy():
    data = draw("both", 300)
    res = quick(FORMULA, data, left=-0.5, right=3)
    loc, scale = res.model.exog @ res.params.iloc[:3], res.params["sigma"]
    a, b, y = (-0.5 - loc) / scale, (3 - loc) / scale, data["y"]
    law, found = stats.truncnorm(a, b, loc, scale), res.get_distribution()
    assert_allclose(res.predict(), loc)
    assert_allclose(res.predict(data, which="mean"), law.mean())
    assert_allclose(res.predict(which="var"), law.var())
    assert_allclose(res.predict(which="prob"), stats.norm.cdf(b) - stats.norm.cdf(a))
    assert_allclose(
        [found.pdf(y), found.cdf(y), found.ppf(0.2)], [law.pdf(y), law.cdf(y), law.ppf(0.2)]
    )
    assert found.rvs((7, 300), random_state=0).shape == (7, 300)
    assert_allclose(res.resid, y - loc)
    assert_allclose(res.resid_response, y - law.mean())
    assert_allclose(res.resid_generalized, (y - law.mean()) / scale)
    assert_allclose(res.resid_quantile, stats.norm.ppf(law.cdf(y)))


def test_rows_on_a_limit_have_finite_quantile_residuals(short):
    assert np.isfinite(
        quick("childHeight ~ father", short, right=69, rounding=None).resid_quantile
    ).all()


def test_the_mean_is_finite_and_inside_for_any_x():
    res = quick(FORMULA, draw("both", 300), left=-0.5, right=3)
    far = pd.DataFrame({"x1": [-1e200, -1e9, -50, 50, 1e9, 1e200], "x2": 0})
    assert_allclose(res.predict(far, which="mean"), [-0.5] * 3 + [3] * 3, atol=0.05)
    table = res.get_prediction(far[1:5], which="mean").summary_frame().drop(columns="mean_se")
    assert ((table >= -0.5) & (table <= 3)).all(axis=None)


@pytest.mark.parametrize("which", WHICH)
@pytest.mark.parametrize(
    "options",
    [{}, {"dist": "t"}, {"dist": "shash"}, {"dist": "logistic", "scale_formula": "~ x1"}],
)
def test_standard_errors_are_the_delta_method(which, options):
    res = quick(
        FORMULA,
        draw("hole", 500, dist="t", df=5),
        survival_set=[(None, 0), (1.5, None)],
        **options,
    )
    gradient = jacobian(lambda p: res.model.predict(p, which=which), res.params)
    found = res.get_prediction(which=which)
    assert_allclose(
        found.se_mean,
        np.sqrt(((gradient @ res.cov_params()) * gradient).sum(axis=1)),
        rtol=1e-4,
    )
    lower, upper = found.conf_int().T
    assert ((lower < found.predicted_mean) & (found.predicted_mean < upper)).all()


def test_without_truncation_intervals_are_those_of_ols():
    data = draw("none", 5000)
    found = quick(FORMULA, data).get_prediction(data[:5]).summary_frame()
    expected = smf.ols(FORMULA, data).fit().get_prediction(data[:5]).summary_frame()
    pd.testing.assert_frame_equal(found, expected, atol=0.003)


def test_prediction_intervals_cover_new_survivors():
    new = draw("left", 5000, seed=9)
    lower, upper = (
        quick(FORMULA, draw("left", 3000))
        .get_prediction(new, which="mean")
        .conf_int(obs=True)
        .T
    )
    assert new["y"].between(lower, upper).mean() == pytest.approx(0.95, abs=0.012)


def test_new_rows_need_their_limits_and_offset(frame):
    frame["limit"] = 1 - frame["d"]
    by_name = quick("y ~ x1", frame, left="limit", offset="x2")
    by_value = quick("y ~ x1", frame, left=frame["limit"], offset=frame["x2"])
    new, expected = frame[::-7], by_name.predict(which="mean")[::-7]
    assert_allclose(by_name.predict(new, which="mean"), expected)
    assert_allclose(
        by_value.predict(new, which="mean", left=frame["limit"], offset=frame["x2"]), expected
    )
    assert_allclose(by_value.predict(new, offset=0), by_name.predict(new) - new["x2"])
    with pytest.raises(ValueError, match="per-row offset.*Pass offset="):
        by_value.predict(new)
    with pytest.raises(ValueError, match="per-row left.*column 'limit'"):
        by_name.predict(new.drop(columns="limit"), which="mean")
    with pytest.raises(ValueError, match="no per-row sigma"):
        by_name.predict(new, sigma=3)


def test_new_rows_with_a_scale_matrix(frame):
    x = frame[["x1", "x2"]].assign(const=1.0)
    res = TruncatedOLS(frame["y"], x, left=1, exog_scale=x[["const", "x1"]]).fit(cov_type="HC0")
    assert_allclose(res.predict(x, which="var", exog_scale=x), res.predict(which="var"))
    with pytest.raises(ValueError, match="exog_scale"):
        res.predict(x, which="var")


@pytest.mark.parametrize("which", WHICH)
def test_a_missing_value_gives_nan_in_its_place(res, frame, which):
    new = frame[:4].set_axis([7, 7, 8, 8]).astype({"x1": "Float64"})
    new.iloc[1, new.columns.get_loc("x1")] = pd.NA
    new.iloc[2, new.columns.get_loc("g")] = None
    expected = res.predict(which=which)[:4].to_numpy() * [1, np.nan, np.nan, 1]
    assert res.predict(new, which=which).index.equals(new.index)
    assert_allclose(res.predict(new, which=which), expected)
    assert_allclose(res.predict(new.to_dict("list"), which=which), expected)
    table = res.get_prediction(new, which=which).summary_frame()
    assert (
        table.isna().all(axis=1).tolist() == table.isna().any(axis=1).tolist() == [0, 1, 1, 0]
    )


def test_one_new_row_in_any_form(res, frame):
    for row in (frame.iloc[3], frame.iloc[3].to_dict(), frame[3:4].astype({"g": "category"})):
        assert_allclose(res.predict(row), res.fittedvalues[3])
    assert_allclose(res.predict(res.model.exog[3], transform=False), res.fittedvalues[3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(g="z"), "'g' has the level 'z'.*'a', 'b', 'c'"),
        (lambda d: d.drop(columns="x2"), "'x2', which is not a column"),
        (lambda d: d.assign(x1="1,5"), "'x1' holds numbers as text"),
        (lambda d: d.assign(x1=np.inf), "'x1' is inf"),
    ],
)
def test_bad_new_rows(res, frame, change, message):
    with pytest.raises(ValueError, match=message):
        res.predict(change(frame))


def test_named_columns_are_matched_by_name(frame):
    x = frame[["x1", "x2"]].assign(const=1)
    res = TruncatedOLS(frame["y"], x, left=1).fit(cov_type="HC0")
    assert_allclose(res.predict(x[["const", "x2", "x1"]]), res.fittedvalues)
    with pytest.raises(ValueError, match="'const'"):
        res.predict(x[["x1", "x2"]])
    with pytest.raises(ValueError, match="2 columns, but the model has 3"):
        res.predict(np.ones((4, 2)))


def test_a_term_that_depends_on_other_rows_is_not_applied_to_new_ones(frame):
    res = quick("y ~ I(x1 - x1.mean())", frame, left=1)
    assert_allclose(res.predict(), quick("y ~ center(x1)", frame, left=1).predict(frame))
    for use in (lambda: res.predict(frame[:3]), res.get_margeff):
        with pytest.raises(ValueError, match="depends on the other rows.*center"):
            use()


@any_tail
def test_new_values_for_a_numeric_regressor(frame):
    res = quick("y ~ d", frame, left=1)
    assert_allclose(res.predict({"d": [True, False]}), res.predict({"d": [1, 0]}))
    with pytest.raises(ValueError, match="'d' must be numeric"):
        res.predict({"d": ["yes", "no"]})


@pytest.mark.parametrize("n", [10, 30])
@pytest.mark.parametrize("use_t", [False, True])
def test_small_samples_get_the_prediction_intervals_of_ols(n, use_t):
    data, new = draw("none", n), draw("none", 5, seed=1)
    res = TruncatedOLS.from_formula(FORMULA, data, learn=[]).fit(
        cov_type="nonrobust", use_t=use_t
    )
    expected = smf.ols(FORMULA, data).fit().get_prediction(new).conf_int(obs=True)
    assert_allclose(res.get_prediction(new).conf_int(obs=True), expected, rtol=1e-6)
