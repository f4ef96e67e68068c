"""Terms that jump, or that read other rows, in margins and predictions."""

import numpy as np
import pandas as pd  # noqa: F401
import pytest
from numpy.testing import assert_allclose

from tests.helpers import quick


def effects(res, **options):
    return res.get_margeff(**options).summary_frame().iloc[:, :2]


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
@pytest.mark.parametrize(
    "term",
    [
        "I((educ >= 12) * 1)",
        "np.where(educ >= 12, 1, 0)",
        "I((educ == 12) * 1.0)",
        "I((nwifeinc > 20.5) * 1)",
        "I(age // 10)",
        "np.floor(age / 5)",
        "np.digitize(age, [35, 45])",
    ],
)
def test_a_step_has_the_effects_that_it_has_as_a_column(workers, term, at):
    column = eval(term, {"np": np, "I": lambda v: v}, dict(workers.items()))
    inline = quick(f"hours ~ exper * {term}", workers, left=0)
    stored = quick("hours ~ exper * step", workers.assign(step=column), left=0)
    found, expected = (effects(res, at=at, which="mean") for res in (inline, stored))
    assert list(found.index) == ["exper", term]
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("at", ["mean", "median", "zero"])
def test_a_computed_category_keeps_its_shares(workers, at):
    inline = quick("hours ~ exper * I(age > 45)", workers, left=0)
    stored = quick("hours ~ exper * old", workers.assign(old=workers["age"] > 45), left=0)
    assert_allclose(effects(inline, at=at).loc["exper"], effects(stored, at=at).loc["exper"])
    older = inline.params["exper"] + inline.params["exper:I(age > 45)[T.True]"]
    assert_allclose(effects(inline, at=at, atexog={"age": 50}).loc["exper", "dy/dx"], older)


def test_a_slope_beside_a_step_and_a_step_in_a_dummy(workers):
    res = quick("hours ~ educ + I((educ >= 12) * 1) + I(city * (age > 45))", workers, left=0)
    table, step = effects(res)["dy/dx"], res.params["I(city * (age > 45))"]
    assert_allclose(table["educ"], res.params["educ"], rtol=1e-6)
    assert_allclose(table["city"], step * (workers["age"] > 45).mean(), rtol=1e-6)


@pytest.mark.parametrize("term", ["I(educ * (educ >= 12))", "I(age % 10)"])
def test_a_term_that_both_slopes_and_jumps_is_refused(workers, term):
    with pytest.raises(ValueError, match="jumps.*term of its own"):
        quick(f"hours ~ {term}", workers, left=0).get_margeff()


def test_a_kink_gets_the_mean_of_its_two_slopes(workers):
    res = quick("hours ~ np.clip(educ, 12, 99)", workers, left=0)
    share = (workers["educ"] > 12).mean() + (workers["educ"] == 12).mean() / 2
    assert_allclose(res.get_margeff().margeff, share * res.params.iloc[1], rtol=1e-6)


@pytest.mark.parametrize("age", [25, 50, 65, 70])
def test_a_spline_with_bounds_beyond_the_data(workers, age):
    res = quick("hours ~ bs(age, df=4, lower_bound=20, upper_bound=70)", workers, left=0)
    slope = np.diff(res.predict({"age": [age - 1e-5, age]})) / 1e-5
    assert_allclose(res.get_margeff(atexog={"age": age}).margeff, slope, rtol=1e-3)


@pytest.mark.parametrize(
    "term",
    [
        "I(age > age.median())",
        "I(exper > np.mean(exper))",
        "I(faminc >= faminc.quantile(0.9))",
        "faminc.rank()",
        "C(pd.qcut(faminc, 3, labels=False))",
        "faminc.clip(upper=faminc.quantile(0.99))",
        "age.clip(upper=age.mean() + 3 * age.std())",
        "age.groupby(city).transform('mean')",
        "I(age / age.max())",
    ],
)
def test_a_term_that_reads_other_rows_is_not_applied_to_new_ones(workers, term):
    res = quick(f"hours ~ {term}", workers, left=0)
    for use in (lambda: res.predict(workers[:50]), res.get_margeff):
        with pytest.raises(ValueError, match="depends on the other rows"):
            use()


@pytest.mark.parametrize(
    "term",
    ["I(age > 43)", "C(pd.cut(age, [0, 40, 99]))", "standardize(age)", "cr(age, df=3) - 1"],
)
def test_their_neighbours_keep_their_fitted_meaning(workers, term):
    res = quick(f"hours ~ {term}", workers, left=0)
    older = workers[workers["age"] > 45]
    assert_allclose(res.predict(older), res.fittedvalues[older.index])
