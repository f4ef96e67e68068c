"""A code for a missing value is named, whatever the model and the method."""

import warnings

import numpy as np
import pandas as pd
import pytest

from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, TruncatedOLS, datasets
from truncmodels.exceptions import DataWarning

FEW = {"cov_kwds": {"reps": 20}}
PLAIN = {"cov_type": "HC1"}


def draw(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z, e, v = rng.standard_normal((4, n))
    y = 6 + x - 0.5 * z + e + 0.5 * rng.standard_normal(n)[np.arange(n) // 5]
    data = pd.DataFrame({"x": x, "z": z, "w": x + v, "y": y, "id": np.arange(n) // 5})
    return data.assign(chosen=z + v > -1).set_axis([f"r{j}" for j in range(n)])


def truncated(**options):
    return lambda d: TruncatedOLS.from_formula("y ~ x + z", d.query("~(y <= 4.5)"), **options)


def tobit(**options):
    return lambda d: Tobit.from_formula("y ~ x + z", d, left=5, **options)


FITS = {
    **{
        m: (truncated(left=4.5), {"method": m, **FEW})
        for m in ("psgd", "robust", "stls", "qme")
    },
    "learned": (truncated(), PLAIN),
    "learned, robust": (truncated(), {"method": "robust", **PLAIN}),
    "t": (truncated(left=4.5, dist="t", df=5), PLAIN),
    "lognormal": (truncated(left=4.5, dist="lognormal"), PLAIN),
    "truncated, absorb": (truncated(left=4.5, absorb="id"), {}),
    "tobit": (tobit(), {}),
    "two limits": (tobit(right=8), {}),
    **{m: (tobit(), {"method": m, **FEW}) for m in ("clad", "scls")},
    "tobit, absorb": (tobit(absorb="id"), {}),
    "random effects": (tobit(random_effects="id"), {}),
    "instruments": (tobit(first_stage="x ~ w"), {}),
    "hurdle": (lambda d: Hurdle.from_formula("y ~ x + z", d, left=5), {}),
    "interval": (
        lambda d: IntervalRegression.from_formula("np.floor(y) + np.floor(y + 1) ~ x + z", d),
        {},
    ),
    **{
        f"heckman, {m}": (
            lambda d: Heckman.from_formula("y ~ x", d, select_formula="chosen ~ x + z"),
            {"method": m},
        )
        for m in ("newton", "twostep")
    },
}
DATA = draw()
ROW = DATA.query("chosen and y > 6").index[3]


def said(model, **how):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(**how)
    return [str(each.message) for each in caught]


def coded(value, rows=ROW, data=DATA):
    data = data.copy()
    data.loc[rows, "y"] = value
    return data


@pytest.mark.parametrize("name", FITS)
def test_the_first_warning_names_the_row_and_its_remedy_works(name):
    model, how = FITS[name]
    first, *symptoms = said(model(coded(9999)), **how)
    assert "is 9999" in first and f"in the row labelled {ROW!r}" in first
    assert all(text.startswith("For that reason") for text in symptoms)
    assert not any("code" in text for text in said(model(coded(np.nan)), **how))


@pytest.mark.parametrize("name", ["tobit", "clad", "tobit, absorb", "heckman, newton"])
def test_a_negative_code_is_named_even_if_the_limit_censors_it(name):
    model, how = FITS[name]
    assert f"is -9999 in the row labelled {ROW!r}" in said(model(coded(-9999)), **how)[0]


def test_a_code_beyond_a_truncating_limit_is_refused_by_name():
    with pytest.raises(ValueError, match=f"-9999.0 in the row labelled {ROW!r}"):
        TruncatedOLS.from_formula("y ~ x", coded(-9999), left=0)


def test_several_codes_and_a_typing_error():
    data = coded(-99, ["r1", "r2"], coded(652.3, "r7"))
    (text,) = said(TruncatedOLS.from_formula("y ~ x + z", data, learn=[]), **PLAIN)
    assert "-99 in the rows labelled 'r1', 'r2', and 652.3 in the row labelled 'r7'" in text


def test_a_code_in_a_skewed_real_response():
    mroz = datasets.load_mroz()
    mroz.loc[10, "hours"] = 9999
    with pytest.warns(DataWarning, match="9999 in the row labelled 10"):
        Tobit.from_formula("hours ~ educ + age", mroz, left=0).fit()


def test_the_wild_one_of_a_category_of_two_is_named():
    data = coded(999, "r5").assign(rare=lambda d: d.index.isin(["r4", "r5"]))
    text = said(TruncatedOLS.from_formula("y ~ x + rare", data, learn=[]), **PLAIN)[0]
    assert "'r5'" in text and "'r4'" not in text


def test_far_rows_that_the_model_explains_are_not_wild():
    far = DATA.copy()
    far.loc[ROW, ["x", "y"]] += 1000
    noisy = coded(300).assign(se=lambda d: np.where(d.index == ROW, 400, 1.1))
    marked = DATA.assign(y=DATA["y"].where(DATA["y"] > 3.5, -999))
    assert not said(TruncatedOLS.from_formula("y ~ x + z", far, learn=[]), **PLAIN)
    assert not said(
        TruncatedOLS.from_formula("y ~ x + z", noisy, learn=[], sigma="se"), **PLAIN
    )
    assert not said(Tobit.from_formula("y ~ x + z", marked, left=3.5))


def test_the_few_rows_that_are_not_censored_are_not_wild():
    for count in range(4, 12):
        limit = DATA["y"].nlargest(count + 1).iloc[-1]
        capped = DATA.assign(y=DATA["y"].clip(limit))
        assert not any(
            "code" in t for t in said(Tobit.from_formula("y ~ 1", capped, left=limit))
        )


def test_long_tails_are_seldom_taken_for_codes():
    """The rate is about 1%, at which 5 or more of 60 come once in 3,000 times."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(300), rng.standard_normal(300)])
    fits = (TruncatedOLS(rng.standard_cauchy(300), x, learn=[]) for _ in range(60))
    assert sum(bool(said(model, cov_type="none")) for model in fits) < 5
