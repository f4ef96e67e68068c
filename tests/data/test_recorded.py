"""Censored rows as people record them give the fit of the clean coding, or a clear message."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.helpers import (
    assert_errors_agree,
    assert_same_fit,
    text,
)
from truncmodels import Hurdle, IntervalRegression, Tobit, TruncatedOLS, datasets
from truncmodels.exceptions import CensoringWarning, DataWarning


def laboratory(side):
    """Concentrations, each censored at one of two limits on a side, and filled with it."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(400)
    true = np.exp(0.3 * x + 0.2 * rng.standard_normal(400)).round(3)
    limit = rng.choice([0.7005, 0.9005] if side == "left" else [1.2005, 1.5005], 400)
    flag = true < limit if side == "left" else true > limit
    data = pd.DataFrame(
        {"x": x, "limit": limit, "flag": flag, "y": np.where(flag, limit, true)}
    )
    return data.assign(log_limit=np.log(limit))


def written(data, cell):
    cells = np.where(data["flag"], data["limit"].map(cell.format), data["y"].astype(str))
    return data.assign(y=cells)


def tobit(data, formula="y ~ x", **options):
    return Tobit.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("formula, limit", [("y ~ x", "limit"), ("np.log(y) ~ x", "log_limit")])
class TestEachCoding:
    def check(self, side, formula, limit, recode, **options):
        data = laboratory(side)
        coded = recode(data)
        before = coded.copy()
        res = tobit(coded, formula, **options)
        assert_same_fit(res, tobit(data, formula, **{side: limit}), 1e-8)
        pd.testing.assert_frame_equal(coded, before)
        assert text(pickle.loads(pickle.dumps(res))) == text(res)
        assert np.isfinite(res.get_margeff().margeff).all()

    @pytest.mark.parametrize("value", [np.nan, 0, -1])
    def test_a_flag_and_a_limit(self, side, formula, limit, value):
        def recode(d):  # The limit is recorded only where it is needed.
            return d.assign(
                y=d["y"].mask(d["flag"], value), **{limit: d[limit].where(d["flag"])}
            )

        self.check(side, formula, limit, recode, **{side: limit, f"{side}_censored": "flag"})

    @pytest.mark.parametrize("signs", ["<>", ("< ", " > "), ("<=", ">="), "\u2264\u2265"])
    def test_a_sign_and_a_number(self, side, formula, limit, signs):
        self.check(side, formula, limit, lambda d: written(d, signs[side == "right"] + "{}"))

    @pytest.mark.parametrize("words", [("ND", ">ULOQ"), ("n.d.", "TNTC"), (" <lod", "> LOQ")])
    def test_a_word_and_a_limit(self, side, formula, limit, words):
        self.check(
            side, formula, limit, lambda d: written(d, words[side == "right"]), **{side: limit}
        )


LAB = laboratory("left")
CLEAN = tobit(LAB, left="limit")


@pytest.mark.parametrize(
    "recode",
    [
        lambda f: f.astype(int),
        lambda f: f.astype("boolean"),
        lambda f: f.astype("Int8"),
        lambda f: f.map({True: " YES", False: "no"}),
        lambda f: f.map({True: "True", False: "FALSE"}).astype("category"),
    ],
)
def test_flags_of_any_type(recode):
    assert_same_fit(tobit(LAB.assign(flag=recode(LAB["flag"])), left_censored="flag"), CLEAN)


def test_a_missing_flag_is_not_false():
    some = LAB.assign(flag=LAB["flag"].astype("boolean").mask(LAB.index < 5))
    assert "5 rows with missing values" in text(tobit(some, left_censored="flag"))
    with pytest.raises(ValueError, match="never says no"):
        tobit(LAB.assign(flag=np.where(LAB["flag"], "yes", None)), left_censored="flag")


def test_text_in_arrays_in_decimal_commas_and_under_a_falling_function():
    cells = written(LAB, "<{}")
    res = Tobit(cells["y"].to_numpy(), np.c_[np.ones(400), LAB["x"]]).fit()
    assert_allclose(res.params, CLEAN.params)
    file = cells.assign(y=cells["y"].str.replace(".", ",")).to_csv(sep=";", decimal=",")
    assert_same_fit(tobit(pd.read_csv(io.StringIO(file), sep=";", decimal=",")), CLEAN)
    assert_allclose(tobit(cells, "I(-y) ~ x").params, CLEAN.params * [-1, -1, 1], rtol=1e-6)


@pytest.mark.parametrize("cell", ["<1,200", "n/a", "<", "1 2", "<0.5 mg", "0.5-1"])
def test_an_ambiguous_cell_is_named(cell):
    data = written(LAB, "<{}")
    data.loc[7, "y"] = cell
    with pytest.raises(ValueError, match=f"the cell {cell!r}.*labelled 7"):
        tobit(data)


def test_a_word_needs_a_limit_and_other_models_name_tobit():
    with pytest.raises(ValueError, match="Give the limit as left="):
        tobit(written(LAB, "ND"))
    for cell in ("ND", "<{}"):
        with pytest.raises(ValueError, match="Tobit reads them"):
            TruncatedOLS.from_formula("y ~ x", written(LAB, cell))


def test_blank_censored_rows_with_only_a_flag_or_a_limit_warn():
    blank = LAB.assign(y=LAB["y"].mask(LAB["flag"]))
    with pytest.warns(DataWarning, match="Give the limit as left="):
        tobit(blank, left_censored="flag")
    with pytest.warns(DataWarning, match="flag them too"):
        tobit(blank, left="limit")
    with pytest.warns(DataWarning, match="flag them too"):
        tobit(LAB.assign(y=LAB["y"].mask(LAB["flag"] & (LAB.index % 2 == 0))), left="limit")
    assert_same_fit(tobit(blank, left="limit", left_censored=blank["y"].isna()), CLEAN)
    at_random = LAB.assign(y=LAB["y"].mask(LAB.index % 10 == 0))
    assert tobit(at_random, left="limit").nobs == 360


@pytest.mark.parametrize("code", [0, -9])
@pytest.mark.parametrize(
    "response, side, limit",
    [
        ("np.log(y)", "left", np.log),
        ("np.sqrt(y)", "left", np.sqrt),
        ("I(1 / y)", "right", np.reciprocal),
    ],
)
def test_zero_or_less_under_a_limit(code, response, side, limit):
    options = {side: limit(LAB["limit"])}
    coded = LAB.assign(y=LAB["y"].mask(LAB["flag"], code))
    assert_same_fit(*(tobit(d, f"{response} ~ x", **options) for d in (coded, LAB)))


def test_a_limit_that_was_not_transformed():
    with pytest.warns(DataWarning, match="Transform it too"):
        tobit(LAB, "np.log(y) ~ x", left="limit")


def test_current_status_data_is_an_interval_regression():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=500), "y": rng.uniform(-3, 3, 500)})
    before = data["x"] + rng.normal(size=500) < data["y"]
    ends = data.assign(lower=data["y"].mask(before), upper=data["y"].where(before))
    flags = {"left_censored": before, "right_censored": ~before}
    expected = IntervalRegression.from_formula("lower + upper ~ x", ends).fit()
    assert_same_fit(tobit(data, **flags), expected)
    with pytest.raises(ValueError, match="All 500 rows"):
        tobit(data.assign(y=np.where(before, 0, 1)), left=0, right=1)


def test_each_part_of_a_hurdle_keeps_the_rows_that_it_can_use():
    mroz = datasets.load_mroz().astype({"exper": float, "kidslt6": float})
    mroz.loc[::7, "exper"] = mroz.loc[::5, "kidslt6"] = np.nan
    amount = "hours ~ exper + np.log(wage)"
    for data in (mroz, mroz.fillna({"wage": 0})):
        model = Hurdle.from_formula(amount, data, select_formula="~ educ + kidslt6")
        res, probit = model.fit(), smf.probit("inlf ~ educ + kidslt6", mroz).fit(disp=0)
        second = TruncatedOLS.from_formula(amount, mroz.query("hours > 0"), left=0)
        second = second.fit(cov_type="nonrobust")
        assert_allclose(res.params, [*probit.params, *second.params], rtol=1e-6)
        assert_allclose(res.bse, [*probit.bse, *second.bse], rtol=1e-5)
        assert_allclose(res.llf, probit.llf + second.llf)
        assert text(pickle.loads(pickle.dumps(res))) == text(res)
        assert np.isfinite(res.get_margeff(which="mean").margeff_se).all()
    drawn = model.fit(cov_type="bootstrap", cov_kwds={"kind": "parametric", "reps": 400})
    assert_errors_agree(drawn, probit.bse, slice(3))


def test_a_hurdle_with_blank_responses():
    mroz = datasets.load_mroz()
    with pytest.raises(ValueError, match=r"blank in 325 rows.*fillna\(0\)"):
        Hurdle.from_formula("wage ~ educ", mroz)
    half = mroz.assign(wage=mroz["wage"].mask((mroz["inlf"] == 0) & (mroz.index % 2 == 0), 0))
    with pytest.warns(DataWarning, match="biases the probit"):
        Hurdle.from_formula("wage ~ educ + kidslt6", half).fit()


def test_a_tobit_with_no_censored_row(workers):
    with pytest.warns(CensoringWarning, match="use TruncatedOLS"):
        tobit(workers, "hours ~ educ", left=0)


@pytest.mark.parametrize(
    "model, options",
    [
        (Tobit, {"left": -1}),
        (Hurdle, {"left": -1}),
        (TruncatedOLS, {"learn": []}),
        (TruncatedOLS, {"learn": [], "absorb": np.arange(600) // 4}),
    ],
)
@pytest.mark.parametrize("factor", [0.4, 2.0])
def test_a_given_sigma_far_from_the_residuals(model, options, factor):
    x, noise = np.random.default_rng(0).standard_normal((2, 600))
    data = {"x": x, "y": 1 + x + noise}
    model.from_formula("y ~ x", data, sigma=1, **options).fit()
    with pytest.warns(DataWarning, match="as wide as the given sigma") as caught:
        model.from_formula("y ~ x", data, sigma=factor, **options).fit()
    said = float(str(caught[0].message).split()[4])
    assert said == pytest.approx(1 / factor, rel=0.2)
