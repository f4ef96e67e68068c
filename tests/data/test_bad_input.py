"""Each bad input gets a message that names its cause."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.designs import FORMULA, draw
from tests.helpers import HEIGHTS, assert_same_fit, quick, said, tolerating
from truncmodels import TruncatedOLS, datasets
from truncmodels.exceptions import (
    CensoringWarning,
    DataWarning,
    ExtrapolationWarning,
    SkewWarning,
)


@pytest.mark.parametrize("text", ["1,5", "1,200", "$3", "n/a", "12%"])
@pytest.mark.parametrize("column", ["y", "x1"])
@pytest.mark.parametrize("dtype", [object, "string"])
def test_numbers_as_text(frame, text, column, dtype):
    frame[column] = frame[column].astype(str).mask(frame.index == 5, text).astype(dtype)
    with pytest.raises(ValueError, match=f"'{column}' holds numbers as text") as error:
        TruncatedOLS.from_formula(FORMULA, frame)
    assert repr(text) in str(error.value)


def test_numeric_text_is_allowed_as_a_category(frame):
    assert_same_fit(
        quick("y ~ x1 + C(k)", frame.astype({"k": str})), quick("y ~ x1 + C(k)", frame)
    )


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        (
            FORMULA,
            {"x1": lambda d: d["x1"].mask(d.index == 7, np.inf)},
            "'x1' is inf in 1 row, the first labelled 7",
        ),
        (FORMULA, {"y": lambda d: d["y"].mask(d.index == 7, -np.inf)}, "'y' is -inf"),
        ("y ~ np.log(k)", {}, r"'np.log\(k\)' is -inf in 80 rows.*log of zero"),
        ("np.log(y - 2) ~ x1", {}, "is nan in"),
        (
            "y ~ x1 + x2 + z",
            {"z": lambda d: d["x1"] - 2 * d["x2"]},
            "'z' is a linear combination of 'x1', 'x2'\\.",
        ),
        (
            "y ~ x1 + z",
            {"z": lambda d: d["x1"] + 1e9},
            "'z' is a linear combination of 'Intercept', 'x1'",
        ),
        ("y ~ x1 + z", {"z": 0.1}, "'z' is a linear combination of 'Intercept'"),
        ("y ~ C(g, levels=['a', 'b', 'c', 'e'])", {}, r"T\.e.* is zero in every row"),
        (FORMULA, {"y": 2.0}, "'y' is constant"),
        ("g ~ x1", {}, "'g' is categorical"),
        ("C(k) ~ x1", {}, "is categorical"),
        (FORMULA, {"y": lambda d: d["y"] > 2}, "'y' is categorical"),
        (FORMULA, {"y": lambda d: 1 + d["x1"]}, "explain 'y' exactly"),
        (FORMULA, {"x2": np.nan}, "Every row has a missing value: 'x2' in 400"),
        (FORMULA, {"x2": lambda d: 1e200 * d["x2"]}, "'x2' has values of size"),
        ("y ~ x1 + clustr", {}, "'clustr'.*Did you mean 'cluster'"),
        ("y ~ log(x1)", {}, "'log'.*np.log"),
        ("y ~ years of school", {}, r"Q\('years of school'\)"),
        ("y ~ t", {"t": pd.date_range("2020", periods=400)}, "'t' holds datetime"),
        (
            "y ~ t",
            {"t": pd.date_range("2020", periods=400).astype(str)},
            "'t' holds dates as text",
        ),
        (
            "y ~ x1.shift(1) + x2",
            {"x2": lambda d: d["x2"].mask(d.index == 7)},
            "depends on other rows",
        ),
        ("y ~ C(pd.cut(x1, [0, 1, 9]))", {}, "has no category for"),
        ("~ x1", {}, "needs one response"),
        ("y + x2 ~ x1", {}, "needs one response"),
        ("y ~ Intercept", {"Intercept": lambda d: d["x1"]}, "clashes with the constant"),
        ("y ~ 0", {}, "no regressors"),
        ("y ~ x1 +", {}, "cannot be read"),
    ],
)
def test_bad_data(frame, formula, columns, message):
    with pytest.raises(ValueError, match=message):
        TruncatedOLS.from_formula(formula, frame.assign(**columns))


@pytest.mark.parametrize(
    ("rows", "message"), [(0, "no rows"), (4, "Too few rows: 4.*4 parameters")]
)
def test_too_few_rows(frame, rows, message):
    with pytest.raises(ValueError, match=message):
        TruncatedOLS.from_formula(FORMULA, frame[:rows])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"left": 2, "right": 2}, "left=2 must be a number below right=2"),
        ({"left": True}, r"left=True is not a limit.*learn=\['left'\]"),
        ({"left": np.nan}, "left=nan"),
        ({"left": "k", "right": 3.5}, "left must be below right.*80 rows"),
        ({"left": 1.5}, r"\d+ rows of 400 have 'y' outside.*drop_outside=True"),
        ({"left": 99, "drop_outside": True}, "No row is left"),
        ({"drop_outside": True}, "needs left, right"),
        ({"left": 1, "survival_set": [(1, 9)]}, "survival_set and left"),
        ({"left": 1, "learn": ["left"]}, "the left end is given"),
        ({"learn": ["gap"]}, "Did you mean 'gaps'"),
        ({"learn": True}, "learn=True"),
        ({"max_intervals": 0}, "max_intervals=0"),
        ({"left": 1, "max_intervals": 2}, "nothing is learned"),
        ({"sigma": -1}, "sigma=-1"),
        ({"sigma": 1, "scale_formula": "~ x1"}, "sigma and scale_formula"),
        ({"scale_formula": "y ~ x1"}, "no response"),
        ({"scale_formula": "~ x1 + I(2 * x1)"}, "of log sigma are collinear"),
        ({"dist": "logistc"}, "Did you mean 'logistic'"),
        ({"df": 5}, "needs dist='t'"),
        ({"rounding": 0.5}, "not a whole number of steps"),
        ({"rounding": -1}, "rounding=-1"),
        ({"freq_weights": "x1"}, "freq_weights must not be negative, but row"),
        ({"sample_weights": "x1"}, "sample_weights must not be negative"),
        ({"freq_weights": "y"}, "whole numbers.*sample_weights"),
        ({"freq_weights": np.zeros(400)}, "zero in every row"),
        ({"freq_weights": "w", "sample_weights": "w"}, "cannot be combined"),
        ({"offset": np.ones(399)}, "offset has 399 values but the data has 400"),
        ({"offset": np.full(400, np.inf)}, "'offset' is inf"),
        ({"offset": pd.Series(1.0, range(1, 401))}, "lacks the labels 0"),
        ({"offset": pd.Series(1.0, [0] * 400)}, "duplicates"),
        ({"offset": "g"}, "'g' must be numeric"),
        ({"offset": "2 * x1"}, r"'2 \* x1', which is not a column"),
        ({"offset": "__import__('os').getpid()"}, "which is not a column"),
        ({"subset": [0, 1, 4000]}, "not in the index: 4000"),
    ],
)
def test_bad_options(frame, options, message):
    with pytest.raises(ValueError, match=message):
        TruncatedOLS.from_formula(FORMULA, frame, **options)


def test_misspelt_keywords(frame):
    with pytest.raises(TypeError, match="'rigth'. Did you mean 'right'"):
        TruncatedOLS.from_formula(FORMULA, frame, rigth=9)
    with pytest.raises(TypeError, match="'lef'. Did you mean 'left'"):
        TruncatedOLS(frame["y"], frame[["x1"]], lef=1)
    model = TruncatedOLS.from_formula(FORMULA, frame)
    with pytest.raises(TypeError, match="Did you mean 'cov_type'"):
        model.fit(covtype="HC0")
    with pytest.raises(TypeError, match="Did you mean 'reps'"):
        model.fit(cov_kwds={"rep": 9})
    with pytest.raises(TypeError, match="cov_type='HC0'.*'groups'"):
        model.fit(cov_type="HC0", cov_kwds={"groups": "g"})


def test_bad_arrays(frame):
    y = frame["y"]
    for error, message, arguments, options in [
        (TypeError, "from_formula", (FORMULA, frame), {}),
        (ValueError, "400 rows but exog has 3", (y, np.ones((3, 1))), {}),
        (ValueError, "'g' must be numeric", (y, frame[["x1", "g"]]), {}),
        (ValueError, "needs from_formula", (y, frame[["x1"]]), {"offset": "x2"}),
        (ValueError, "pass exog_scale", (y, frame[["x1"]]), {"scale_formula": "~ x1"}),
        (
            ValueError,
            "missing: 'y' in 1",
            (y.mask(y.index == 1), frame[["x1"]]),
            {"missing": "raise"},
        ),
    ]:
        with pytest.raises(error, match=message):
            TruncatedOLS(*arguments, **options)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"method": "simplex"}, "method='simplex'"),
        ({}, {"cov_type": "HC3"}, "cov_type='HC3'"),
        ({}, {"cov_type": "cluster"}, "needs cov_kwds"),
        (
            {},
            {"cov_kwds": {"groups": [np.nan] + [1, 2, 3] * 133}},
            "groups is missing in 1 row",
        ),
        ({}, {"cov_kwds": {"groups": np.ones(400)}}, "single cluster"),
        ({}, {"cov_kwds": {"groups": "g", "kind": "parametric"}}, "no groups"),
        ({}, {"cov_kwds": {"reps": 1}}, "reps=1"),
        ({}, {"cov_kwds": {"reps": 10**12}}, "above the limit of 1,000,000"),
        ({}, {"start_params": [1, 2]}, "start_params must be 4"),
        ({}, {"n_jobs": 0}, "n_jobs=0"),
        ({}, {"seed": -1}, "seed=-1"),
        ({"sample_weights": "w"}, {"cov_type": "nonrobust"}, "not valid with sample_weights"),
        (
            {"sample_weights": "w"},
            {"cov_kwds": {"kind": "parametric"}},
            "not valid with sample_weights",
        ),
    ],
)
def test_bad_fit_arguments(frame, options, arguments, message):
    with pytest.raises(ValueError, match=message):
        TruncatedOLS.from_formula(FORMULA, frame, **options).fit(**arguments)


@pytest.mark.parametrize("term", ["C(id)", "name", "C(id % 300):C(id % 299)"])
def test_an_identifier_is_refused_before_it_is_expanded(term):
    data = draw("none", 50_000).assign(
        id=np.arange(50_000), name=lambda d: "p" + d["id"].astype(str)
    )
    with pytest.raises(ValueError, match="limits are 5,000 columns.*identifier"):
        TruncatedOLS.from_formula(f"y ~ x1 + {term}", data)


def test_a_limit_in_levels_under_a_log():
    breaches, formula = datasets.load_breaches(), "np.log(individuals) ~ 1"
    for options in ({}, {"drop_outside": True}):
        with pytest.raises(ValueError, match="before the transformation.*np.log"):
            TruncatedOLS.from_formula(formula, breaches, left=500, **options)
    small = breaches[breaches["individuals"] < 5000]
    with pytest.warns(DataWarning, match="before the transformation"):
        TruncatedOLS.from_formula(formula, small, right=5000)
    TruncatedOLS.from_formula(formula, small, left=np.log(500), right=np.log(5000))


@pytest.mark.parametrize("options", [{}, {"left": 0}, {"left": np.zeros(1000)}])
@pytest.mark.parametrize("decimals", [1, 9])
def test_a_pile_on_a_limit_is_censoring(options, decimals):
    data = draw("none", 1000)
    with (
        tolerating(SkewWarning, ExtrapolationWarning),
        pytest.warns(CensoringWarning, match="exactly at 0.*Tobit") as caught,
    ):
        res = quick(FORMULA, data.assign(y=data["y"].clip(lower=0).round(decimals)), **options)
    assert "censoring" in str(res.summary()) and caught


def test_a_pile_on_per_row_limits():
    data = draw("none", 1000).assign(top=lambda d: 2 + d.index / 1000)
    with pytest.warns(CensoringWarning, match="at their limit"):
        quick(FORMULA, data.assign(y=data[["y", "top"]].min(axis=1)), right="top")


@pytest.mark.parametrize("limit", [63, 65, 66, 68, 70])
def test_an_ordinary_grid_value_on_a_limit_is_not_a_pile(galton, limit):
    height = galton["childHeight"]
    for rows, options in (
        (height <= limit, {"right": limit}),
        (height >= limit, {"left": limit}),
    ):
        with tolerating():
            assert "censoring" not in str(quick(HEIGHTS, galton[rows], **options).summary())


@pytest.mark.parametrize(
    "use",
    [
        lambda d: TruncatedOLS.from_formula("y ~ g", d),
        lambda d: TruncatedOLS.from_formula(FORMULA, d, survival_by="g"),
        lambda d: quick(FORMULA, d).get_margeff(by="g"),
        lambda d: quick(FORMULA, d).get_margins(by=["g"]),
    ],
    ids=["regressor", "survival_by", "effects by", "margins by"],
)
def test_levels_that_differ_only_in_spelling(frame, use):
    frame.loc[:20, "g"] = "A "
    with pytest.warns(DataWarning, match="'g' has both 'A ' and 'a'"):
        use(frame)
    use(frame.astype({"g": "category"}))  # Declared levels are taken as they are.


SAVED = {
    "byte-order mark": lambda d: d.to_csv(index=False).encode("utf-8-sig"),
    "windows lines and blank rows": lambda d: (
        d.to_csv(index=False, lineterminator="\r\n") + ",,,\r\n\r\n"
    ).encode(),
    "utf-16": lambda d: d.to_csv(index=False).encode("utf-16"),
    "tabs": lambda d: d.to_csv(index=False, sep="\t").encode(),
    "semicolons": lambda d: d.to_csv(index=False, sep=";", decimal=",").encode(),
    "decimal commas": lambda d: d.to_csv(index=False, decimal=",").encode(),
    "title row": lambda d: ("Survey of 2020,,,\n" + d.to_csv(index=False)).encode(),
    "units row": lambda d: d.to_csv(index=False).replace("\n", "\ncm,kg,m,-\n", 1).encode(),
    "header twice": lambda d: (
        d[:99].to_csv(index=False) + d[99:].to_csv(index=False)
    ).encode(),
    "spaces after commas": lambda d: d.to_csv(index=False).replace(",", ", ").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_csv_is_read_right_or_refused(frame, way):
    data, formula = frame[["y", "x1", "x2", "g"]], FORMULA + " + g"

    def fit():
        return quick(formula, pd.read_csv(io.BytesIO(SAVED[way](data))))

    if way.startswith(("byte", "windows")):
        assert_same_fit(fit(), quick(formula, data))
    else:
        with pytest.raises(ValueError, match="not a column|numbers as text|codec"):
            fit()


def test_an_identifier_in_a_small_frame_is_named(frame):
    with pytest.raises(ValueError, match="Too few rows.*'name' has 400 categories"):
        TruncatedOLS.from_formula(
            "y ~ x1 + name", frame.assign(name="p" + frame.index.astype(str))
        )


def test_a_code_for_missing_values_is_pointed_out(frame):
    frame.loc[3, "y"] = 9999
    cause, symptom = (str(w.message) for w in said(FORMULA, frame, left=1)[1])
    assert "9999 in the row labelled 3" in cause and "no maximum" in symptom


def test_other_tools_names_are_answered_by_meaning(short):
    formula = "childHeight ~ father"
    with pytest.raises(ValueError, match=r"Did you mean 'HC0' or 'HC1'\?$"):
        TruncatedOLS.from_formula(formula, short).fit(cov_type="robust")
    with pytest.raises(TypeError, match="Did you mean 'freq_weights' or 'sample_weights'"):
        TruncatedOLS.from_formula(formula, short, weights="childNum")
    with pytest.raises(TypeError, match="Did you mean 'right'"):
        TruncatedOLS.from_formula(formula, short, ul=69)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "bootstrap"])
@pytest.mark.parametrize(
    ("formula", "named"),
    [("y ~ x1 + g", "'g' has only one row of '<b>a</b>'"), ("y ~ x1 + lone", "labelled 7")],
)
def test_a_category_of_one_row_is_named(frame, cov_type, formula, named):
    frame.loc[7, "g"], frame["lone"] = "<b>a</b>", 1.0 * (frame.index == 7)
    (warning,) = said(formula, frame, {"cov_type": cov_type}, left=1)[1]
    assert named in str(warning.message)


@pytest.mark.parametrize(
    ("row", "first", "remedy"),
    [(0, "EUR,years,", "skiprows=[1]"), (400, "Total,,", "errors='coerce'")],
)
def test_the_one_bad_cell_is_quoted_though_its_row_is_dropped(frame, row, first, remedy):
    head, *lines = frame[["y", "x1", "g"]].to_csv(index=False).splitlines()
    text = "\n".join([head, *lines[:row], first, *lines[row:]])
    data = pd.read_csv(io.StringIO(text))
    with pytest.raises(ValueError) as error:
        TruncatedOLS.from_formula("y ~ x1 + g", data)
    assert f"labelled {row}: {first.split(',')[0]!r}" in str(error.value)
    assert remedy in str(error.value)
    for name in ("y", "x1"):
        data[name] = pd.to_numeric(data[name], errors="coerce")
    assert_same_fit(quick("y ~ x1 + g", data), quick("y ~ x1 + g", frame))


@pytest.mark.parametrize(
    ("formula", "options", "arguments", "hint"),
    [
        (FORMULA, {"lower": 0}, {}, "Did you mean 'left'"),
        (FORMULA, {"upper": 9}, {}, "Did you mean 'right'"),
        (FORMULA, {"cov_type": "HC0"}, {}, ".fit(cov_type=...)"),
        (FORMULA, {"censored": True}, {}, "Tobit"),
        (FORMULA, {"subset": "k>2"}, {}, "data.eval('k>2')"),
        (FORMULA, {}, {"left": 0}, "Give left= to the model"),
        (FORMULA, {}, {"ll": 0}, "Give left= to the model"),
        (FORMULA, {}, {"groups": "g"}, "cov_kwds={'groups': ...}"),
        ("y ~ factor(k)", {}, {}, "C(x)"),
        ("y ~ as.factor(k)", {}, {}, "C(k)"),
        ("y ~ i.k", {}, {}, "C(k)"),
        ("y ~ c.x1", {}, {}, "just x1"),
        ("y ~ x1##x2", {}, {}, "a*b"),
    ],
)
def test_hints(frame, formula, options, arguments, hint):
    with pytest.raises((TypeError, ValueError)) as error:
        TruncatedOLS.from_formula(formula, frame, **options).fit(**arguments)
    assert hint in str(error.value)


@pytest.mark.parametrize(
    "term",
    [
        "C(a):C(b):C(c)",
        "bs(y, df=50000)",
        "cr(y, 10**5)",
        "te(cr(a, df=80), cc(y, df=80))",
        "bs(y, df=30):C(a):C(b)",
    ],
)
def test_wide_designs_are_refused_before_they_are_built(term):
    rng = np.random.default_rng(0)
    data = {name: rng.integers(18, size=20_000) for name in "abc"}
    with pytest.raises(ValueError, match="limits are 5,000 columns"):
        TruncatedOLS.from_formula(f"y ~ {term}", {**data, "y": rng.random(20_000)})
