"""Effects run through any smooth term, at any scale, against derivatives worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.helpers import any_tail, jacobian
from truncmodels import Hurdle, Tobit, TruncatedOLS

#: Each term of v, its derivative, and whether it needs v to be above zero.
TERMS = {
    "np.arcsinh(v)": (lambda v: 1 / np.hypot(1, v), False),
    "np.log1p(v)": (lambda v: 1 / (1 + v), False),
    "np.log(v + 1e-6)": (lambda v: 1 / (v + 1e-6), False),
    "np.log(1 + v)": (lambda v: 1 / (1 + v), False),
    "np.tanh(v)": (lambda v: 1 - np.tanh(v) ** 2, False),
    "I(v / (1 + v))": (lambda v: (1 + v) ** -2, False),
    "I(v ** 1.5)": (lambda v: 1.5 * v**0.5, False),
    "I(v ** 3)": (lambda v: 3 * v**2, False),
    "np.log(v)": (lambda v: 1 / v, True),
    "I(1 / v)": (lambda v: -(v**-2), True),
    "np.sqrt(v)": (lambda v: 0.5 * v**-0.5, True),
}


def money(scale, zeros=True, n=300):
    rng = np.random.default_rng(0)
    v = scale * rng.lognormal(0, 2, n) * ((rng.random(n) > 0.3) | (not zeros))
    return pd.DataFrame({"v": v, "y": (stats.rankdata(v) / n + rng.normal(size=n)).clip(0)})


@pytest.mark.filterwarnings("ignore:A regressor singles out")
@pytest.mark.parametrize("scale", [1e-6, 1, 1e5, 1e12])
@pytest.mark.parametrize("term", TERMS)
def test_the_slope_of_each_row(term, scale):
    derivative, positive = TERMS[term]
    data = money(scale, zeros=not positive)
    res = Tobit.from_formula(f"y ~ {term}", data, left=0).fit()
    expected = res.params.iloc[1] * derivative(data["v"].to_numpy())
    found = res.get_margeff("all").margeff[:, 0]
    assert_allclose(found, expected, rtol=1e-5, atol=1e-6 * np.abs(expected).mean())
    average = res.get_margeff()
    assert_allclose(average.margeff, expected.mean(), rtol=1e-5)
    assert_allclose(np.abs(average.tvalues), abs(res.tvalues.iloc[1]), rtol=1e-5)


def test_an_elasticity_is_zero_where_the_variable_is():
    data = money(1000)
    res = Tobit.from_formula("y ~ np.sqrt(v)", data, left=0).fit()
    expected = res.params.iloc[1] * np.sqrt(data["v"]).mean() / 2
    assert_allclose(res.get_margeff(method="dyex").margeff, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="no derivative in 'v' at 0"):
        res.get_margeff()


def test_an_elasticity_at_the_means_counts_the_rows_where_a_dummy_is_zero(frame):
    res = Tobit.from_formula("y ~ x1 + I(x1 * d)", frame, left=1.5).fit()
    found = res.get_margeff("mean", "dyex", dummy=False, variables="d")
    assert_allclose(found.margeff, res.params.iloc[2] * frame["x1"].mean() * frame["d"].mean())


def test_a_step_of_a_log_of_dollars_is_a_step():
    res = Tobit.from_formula("y ~ np.floor(np.log10(1 + v))", money(1e5), left=0).fit()
    assert_allclose(res.get_margeff().params, res.params[1:2])


def test_a_kink_has_the_mean_of_its_two_slopes(frame):
    res = Tobit.from_formula("y ~ x1 + np.maximum(k - 2, 0)", frame, left=1.5).fit()
    slopes = np.select([frame["k"] > 2, frame["k"] == 2], [1, 0.5])
    assert_allclose(res.get_margeff(variables="k").margeff, res.params.iloc[2] * slopes.mean())


@any_tail
@pytest.mark.parametrize(
    "fit",
    [
        lambda f, d: Tobit.from_formula(f, d, left=1.5, scale_formula="~ x1 + g").fit(),
        lambda f, d: Hurdle.from_formula(f, d, left=1.5, select_formula="~ x1 * g").fit(),
        lambda f, d: TruncatedOLS.from_formula(f, d, left=1).fit("robust", cov_type="HC1"),
    ],
)
def test_effects_through_interactions_are_differences_of_margins(frame, fit):
    res = fit("y ~ C(g, Sum) * (x1 + C(d)) + x1:I(x1 * x2) + x2", frame)
    effects = res.get_margeff(which="mean", variables="g", by="k")
    margins = res.get_margins(which="mean", at={"g": list("abc")}, by="k").contrast("g")
    for name in ("margeff", "margeff_se"):
        by_level = getattr(effects, name).reshape(5, 2).T
        assert_allclose(by_level.ravel(), getattr(margins, name), rtol=1e-6)

    def mean(h):
        return res.predict(frame.assign(x1=frame["x1"] + h[0]), which="mean").mean()

    slope = res.get_margeff(which="mean", variables="x1").margeff
    assert_allclose(slope, jacobian(mean, [0]), rtol=1e-5)
    # At one value, the slope and its error are those of a short contrast.
    point = res.get_margeff(which="mean", variables="x1", atexog={"x1": 0.5})
    short = res.get_margins(which="mean", at={"x1": [0.4995, 0.5005]}).contrast()
    assert_allclose([point.params, point.bse], [short.params * 1e3, short.bse * 1e3], rtol=1e-4)


def test_get_margins_names_its_own_keyword(res):
    with pytest.raises(TypeError, match="as at="):
        res.get_margins(atexog={"x1": [0, 1]})
