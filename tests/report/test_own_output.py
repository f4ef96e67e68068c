"""Each model's summary and hints are its own, and agree with the libraries that we use."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.imputation import mice
from statsmodels.stats.mediation import Mediation

from tests.helpers import assert_same_fit, text
from truncmodels import Heckman, Hurdle, Tobit, TruncatedOLS, datasets

MROZ = datasets.load_mroz()
HOURS = "hours ~ educ + age + kidslt6"


def tobit(formula=HOURS, data=MROZ, **options):
    return Tobit.from_formula(formula, data, left=0, **options)


def test_tobits_header_has_what_statas_has():
    res, null = tobit(right=3000).fit(), tobit("hours ~ 1", right=3000).fit()
    for line in (
        f"LR chi2(3): {2 * (res.llf - null.llf):.2f}",
        f"Pseudo R-squared: {1 - res.llf / null.llf:.4f}",
        "Left limit: 0",
        "Right limit: 3000",
    ):
        assert line in text(res)
    assert "LR" not in text(res.get_robustcov_results("HC1"))
    assert "chi2(0)" not in text(null) and "nan" not in text(null)
    before = text(res)
    res.remove_data()
    assert text(res) == before


@pytest.mark.parametrize("model", [Tobit, Hurdle])
def test_effects_that_repeat_the_coefficients_say_so(model):
    res = model.from_formula(HOURS, MROZ, left=0).fit()
    assert 'get_margeff(which="mean")' in text(res.get_margeff())
    assert "change in the recorded mean" in text(res.get_margeff(which="mean"))
    assert "repeat" not in text(res.get_margeff(which="mean"))


@pytest.mark.parametrize(
    "call, hint",
    [
        (lambda: tobit().fit("mle"), "Did you mean 'newton'"),
        (lambda: TruncatedOLS.from_formula(HOURS, MROZ).fit("ML"), "Did you mean 'newton'"),
        (lambda: Hurdle.from_formula("hours ~ educ | age", MROZ), "select_formula='~ z'"),
        (lambda: Heckman.from_formula("wage ~ educ | age", MROZ), "select_formula='~ z'"),
        (lambda: tobit("hours ~ educ | age"), "scale_formula='~ z'"),
        (lambda: Tobit.from_formula(HOURS, MROZ, ll=0), "Did you mean 'left'"),
        (lambda: Hurdle.from_formula(HOURS, MROZ, ul=9), "no right=. It is an option of Tobit"),
        (lambda: Tobit(HOURS, data=MROZ, left=0), "Tobit.from_formula"),
        (lambda: Hurdle(formula=HOURS, data=MROZ), "Hurdle.from_formula"),
    ],
)
def test_hints(call, hint):
    with pytest.raises((TypeError, ValueError), match=hint):
        call()


@pytest.mark.parametrize(
    "model",
    [
        tobit(),
        Hurdle.from_formula(HOURS, MROZ),
        TruncatedOLS.from_formula("hours ~ educ + exper", MROZ, learn=[], absorb="age"),
    ],
)
def test_statsmodels_pairs_each_column_with_its_parameter(model):
    res = model.fit()
    assert model.exog_names == list(res.params.index)
    assert_allclose(model.exog[:, model.exog_names.index("educ")], MROZ["educ"])
    if "sigma" in res.params and len(res.params) > 3:
        line = sm.graphics.plot_ccpr(res, "educ").axes[0].lines[1]
        assert np.polyfit(*line.get_data(), 1)[0] == pytest.approx(res.params["educ"])


def test_mice_pools_and_a_tool_that_rebuilds_is_refused():
    data = MROZ[["hours", "educ", "age"]].astype(float)
    data.loc[::40, "age"] = np.nan
    formula = "hours ~ educ + age"
    pooled = mice.MICE(formula, Tobit, mice.MICEData(data), init_kwds={"left": 0}).fit(1, 3)
    whole = tobit(formula).fit()
    assert "sigma" in str(pooled.summary())
    assert (abs(pooled.params - whole.params) < whole.bse).all()
    mediator = sm.OLS.from_formula("age ~ educ", MROZ)
    with pytest.raises(ValueError, match="would lose the limits"):
        Mediation(tobit(formula), mediator, "educ", "age").fit(n_rep=2)


def test_another_covariance_keeps_t():
    assert tobit().fit(use_t=True).get_robustcov_results("HC1").use_t


def test_a_file_holds_no_long_double():
    res = tobit("hours ~ center(educ) + standardize(age)").fit()
    saved = pickle.dumps(res)
    assert b"<f16" not in saved and b"longdouble" not in saved
    assert_allclose(pickle.loads(saved).predict(MROZ), res.predict(MROZ), atol=1e-9)


def test_labels_stay_text_in_summary2():
    data = MROZ.assign(g=np.where(MROZ["city"], "<b>a&</b>", "1"))
    second = tobit("hours ~ g", data).fit().summary2()
    assert "&lt;b&gt;a&amp;" in second._repr_html_() and "<b>" not in second.as_html()
    assert r"a\&" in second.as_latex()


def test_margins_take_linear_memory_and_refuse_too_many_values():
    x, noise = np.random.default_rng(0).standard_normal((2, 30_000))
    data = pd.DataFrame({"x": x, "y": np.maximum(x + noise, 0), "id": np.arange(30_000) // 2})
    res = tobit("y ~ x", data).fit()
    tracemalloc.start()
    margins = res.get_margins(by="id")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(margins.summary_frame()) == 15_000 and peak < 50e6
    with pytest.raises(ValueError, match="the limit is"):
        _ = margins.margins_cov
    with pytest.raises(ValueError, match="the limit is 10,000"):
        res.get_margins(at={"x": range(10**6)})


def test_margins_with_a_name_twice():
    margins = tobit().fit().get_margins(by="kidslt6", at={"kidslt6": [0, 1]})
    assert "kidslt6, kidslt6" in str(margins) and len(margins.plot().axes[0].containers) == 4


@pytest.mark.parametrize("term", ["C(day)", "C(q)", "q"])
def test_dummies_for_periods_and_zoned_times(term):
    quarter = pd.period_range("2020", periods=4, freq="Q")[MROZ.index % 4]
    data = MROZ.assign(
        q=quarter, day=quarter.to_timestamp().tz_localize("UTC"), k=MROZ.index % 4
    )
    res, expected = (tobit(f"hours ~ {t}", data).fit() for t in (term, "C(k)"))
    assert_allclose(res.params, expected.params)
    assert_allclose(
        pickle.loads(pickle.dumps(res)).predict(data[:3]), expected.predict(data[:3])
    )


def test_t_errors_that_are_normal_give_the_normal_fit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    data = {"x": x, "y": np.maximum(1 + x + rng.uniform(-1.7, 1.7, 500), 0)}
    res = tobit("y ~ x", data, dist="t").fit()
    assert_same_fit(res, tobit("y ~ x", data).fit())
    assert "df is infinite" in text(res) and text(pickle.loads(pickle.dumps(res))) == text(res)
