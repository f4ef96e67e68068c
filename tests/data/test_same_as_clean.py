"""Each ordinary form of the input gives the result of its clean form."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.designs import FORMULA, draw
from tests.helpers import any_tail, assert_same_fit, quick
from truncmodels import TruncatedOLS

FULL = "y ~ x1 + x2 + g + d + C(k)"


def through_stata(data, folder):
    data.astype({"g": "category", "k": "int8"}).to_stata(folder / "a.dta", write_index=False)
    return pd.read_stata(folder / "a.dta")


def through_excel(data, folder):
    data.to_excel(folder / "a.xlsx", index=False)
    return pd.read_excel(folder / "a.xlsx")


FORMS = {
    "nullable": lambda d, _: d.convert_dtypes(),
    "arrow": lambda d, _: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d, _: d.astype(object),
    "small integers": lambda d, _: d.astype({"d": "uint8", "k": "int8"}),
    "unused categories": lambda d, _: d.assign(
        g=pd.Categorical(d["g"], ["none", "a", "b", "c", "lost", "z"])
    ),
    "duplicated index": lambda d, _: d.set_axis(d.index // 7),
    "multi-level index": lambda d, _: d.set_index(["cluster", "w"]),
    "dict": lambda d, _: d.to_dict("list"),
    "polars": lambda d, _: pl.from_pandas(d),
    "lazy polars": lambda d, _: pl.from_pandas(d).lazy(),
    "stata": through_stata,
    "excel": through_excel,
}


@pytest.mark.parametrize("form", FORMS)
def test_dtypes_and_containers_with_missing_values(frame, form, tmp_path):
    messy = frame.astype({"g": object})
    messy.loc[[3, 8], "x1"], messy.loc[[8, 20], "y"], messy.loc[5, "g"] = (np.nan, np.nan, None)
    messy.loc[3, "g"] = "lost"
    given = FORMS[form](messy, tmp_path)
    before = given.copy() if isinstance(given, pd.DataFrame) else None
    res = quick(FULL, given)
    assert_same_fit(res, quick(FULL, frame.drop([3, 5, 8, 20])))
    assert "4 rows with missing values" in str(res.summary())
    assert_allclose(res.predict(given).dropna().iloc[:3], res.fittedvalues.iloc[:3])
    if before is not None:
        pd.testing.assert_frame_equal(given, before)


def test_nullable_codes_and_wholly_empty_rows(frame):
    messy = frame.convert_dtypes().reindex(range(-2, 403))
    res, clean = quick(FULL, messy), quick(FULL, frame)
    assert_same_fit(res, clean)
    assert list(res.params.index) == list(clean.params.index)
    assert res.resid.index.equals(frame.index)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans(frame, dtype):
    flags = (frame["d"] > 0).astype(dtype)
    kept = frame.index if dtype is bool else frame.index[1:]
    res = quick("y ~ d + x1", frame.assign(d=flags[kept]))
    assert_same_fit(res, quick("y ~ d + x1", frame.loc[kept]))


def test_float32(frame):
    single = frame.astype({"y": "float32", "x1": "float32"})
    assert_same_fit(
        quick(FULL, single), quick(FULL, single.astype({"y": float, "x1": float})), 1e-12
    )


def test_a_float32_value_on_a_limit_is_on_it(frame):
    data = frame.assign(y=(frame["y"] - 0.3).round(1))
    assert data["y"].min() == 0.7 > np.float64(np.float32(0.7))
    assert_same_fit(
        quick(FORMULA, data.astype({"y": "float32"}), left=0.7),
        quick(FORMULA, data, left=0.7),
        1e-5,
    )


def test_integer_products_do_not_overflow(frame):
    data = frame.assign(n=(4e9 + 1e8 * frame["x1"]).astype("int64"))
    assert_same_fit(
        quick("y ~ I(n ** 2)", data), quick("y ~ I(n ** 2)", data.astype({"n": float}))
    )


def test_unusual_names(frame):
    names = {"y": "größe", "x1": "years of school", "x2": "sigma", "d": "µg", "g": "地域"}
    res = quick("größe ~ Q('years of school') + sigma + µg + 地域", frame.rename(columns=names))
    assert_same_fit(res, quick("y ~ x1 + x2 + d + g", frame))
    assert list(res.params.index[-3:]) == ["sigma", "µg", "sigma_"]
    assert_allclose(res.t_test("sigma = 0").effect, res.params["sigma"])
    assert_allclose(res.predict(frame.rename(columns=names)), res.fittedvalues)


def test_the_callers_functions_and_arrays(frame):
    def double(x):
        return 2 * x

    C, outside, both = 3, frame["x2"].to_numpy(), frame[["x1", "x2"]].to_numpy()  # noqa: F841
    data = frame.assign(y=frame["y"].mask(frame.index == 2))
    expected = quick("y ~ C(k) + x1 + x2", data)
    assert_same_fit(
        TruncatedOLS.from_formula("y ~ C(k) + double(x1 / 2) + outside", data).fit(
            cov_type="nonrobust"
        ),
        expected,
    )
    assert_same_fit(quick("y ~ C(k) + both", data), expected)


def test_center_with_a_missing_value(frame):
    data = frame.assign(x1=frame["x1"].mask(frame.index == 2))
    assert_same_fit(quick("y ~ center(x1)", data), quick("y ~ center(x1)", frame.drop(2)))


def test_arrays_lists_and_frames(frame):
    x = frame[["x1", "x2"]].assign(const=1)[["const", "x1", "x2"]]
    expected = quick(FORMULA, frame.drop(4))
    y = frame["y"].mask(frame.index == 4)
    for endog, exog in [
        (y, x),
        (y.to_numpy(), x.to_numpy()),
        (y.tolist(), x.to_numpy().tolist()),
        (y.to_frame(), x[::-1]),
        (y.convert_dtypes(), x.convert_dtypes()),
        (pl.from_pandas(y), pl.from_pandas(x)),
        (np.ma.masked_array(frame["y"], frame.index == 4), x.to_numpy()),
    ]:
        res = TruncatedOLS(endog, exog).fit(cov_type="nonrobust")
        assert_same_fit(res, expected)
        assert res.model.exog_names == ["const", "x1", "x2", "sigma"]
        assert isinstance(res.params, pd.Series) == isinstance(exog, pd.DataFrame)


@pytest.mark.parametrize("column", ["y", "x1"])
@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9), (-1, -1e9)])
@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ 0 + g + x1 + x2"])
def test_units_and_origins(column, factor, shift, formula):
    data = draw("three", 800).assign(g=lambda d: d.index % 2 == 0)
    moved = data.assign(**{column: factor * data[column] + shift})
    plain, res = (
        TruncatedOLS.from_formula(formula, d).fit(cov_kwds={"reps": 30}) for d in (data, moved)
    )
    y_factor, y_shift = (factor, shift) if column == "y" else (1, 0)
    slope = factor if column == "y" else 1 / factor
    ends = np.sort((res.survival_set.intervals.ravel() - y_shift) / y_factor)
    assert_allclose(ends, plain.survival_set.intervals.ravel(), atol=1e-4)
    assert_allclose(
        [res.params["x1"], res.bse["x1"]],
        [slope * plain.params["x1"], abs(slope) * plain.bse["x1"]],
        rtol=1e-4,
    )
    assert_allclose(
        (res.predict(moved, which="mean") - y_shift) / y_factor,
        plain.predict(which="mean"),
        atol=1e-4,
    )
    assert_allclose(
        res.get_prediction(which="mean").se / abs(y_factor),
        plain.get_prediction(which="mean").se,
        rtol=1e-3,
    )
    assert_allclose(
        [res.wald_chi2, *res.diagnostics()["statistic"]],
        [plain.wald_chi2, *plain.diagnostics()["statistic"]],
        rtol=1e-2,
    )
    assert max(map(len, str(res.summary()).splitlines())) <= 80


def test_a_cubic_in_years(frame):
    data = frame.assign(year=2000 + frame.index % 20)
    fits = [
        quick(f"y ~ x1 + {t} + I({t} ** 2) + I({t} ** 3)", data.assign(t=data["year"] - 2010))
        for t in ("year", "t")
    ]
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, atol=1e-5)


@pytest.mark.parametrize("n", [400, 20_000])
def test_row_order(n):
    data = draw("three", n).round(1)
    assert_same_fit(quick(FORMULA, data.sample(frac=1, random_state=0)), quick(FORMULA, data))


def test_untidy_intervals(frame):
    untidy = [(4, None), (1, 2), (2, 3), (2.5, 5)]
    assert_same_fit(quick(FORMULA, frame, survival_set=untidy), quick(FORMULA, frame, left=1))


@pytest.mark.parametrize("form", ["name", "array", "list", "shuffled"])
@pytest.mark.parametrize("labels", [False, True])
def test_per_row_options_stay_aligned(frame, form, labels):
    data = frame.assign(limit=1 - frame["d"], o=0.1 * frame["k"]).set_axis(
        frame.index[::-1] + 1000
    )
    data.iloc[3, data.columns.get_loc("x1")] = data.iloc[9, data.columns.get_loc("o")] = np.nan
    chosen = data["g"] != "b"
    give = {
        "name": lambda c: c,
        "array": lambda c: data[c].to_numpy(),
        "list": lambda c: data[c].tolist(),
        "shuffled": lambda c: data[c].sample(frac=1, random_state=0),
    }[form]

    def fit(rows, give, subset=None):
        model = TruncatedOLS.from_formula(
            FORMULA, rows, subset, left=give("limit"), offset=give("o"), freq_weights=give("w")
        )
        return model.fit(cov_type="cluster", cov_kwds={"groups": give("cluster")})

    res = fit(data, give, data.index[chosen] if labels else chosen)
    assert_same_fit(res, fit(data[chosen].dropna(), str))


def test_drop_outside_keeps_rows_strictly_inside(galton):
    height = galton["childHeight"]
    galton["kind"] = galton["gender"].mask(height > 72, "giant")
    formula, options = "childHeight ~ father + kind", {"right": 69, "rounding": None}
    res = quick(formula, galton, drop_outside=True, **options)
    assert_same_fit(res, quick(formula, galton[height < 69], **options))
    assert f"{(height >= 69).sum()} rows outside" in str(res.summary())


def test_a_rounding_step_moves_known_limits(frame):
    data = frame.assign(y=frame["y"].round(1))
    assert_same_fit(quick(FORMULA, data, left=1, rounding=0.1), quick(FORMULA, data, left=0.95))
    assert_same_fit(
        quick(FORMULA, data, left=0.93, rounding=0.1), quick(FORMULA, data, left=0.95)
    )
    strict = quick(FORMULA, data, left=1, rounding=0.1, drop_outside=True)
    assert_same_fit(strict, quick(FORMULA, data[data["y"] > 1], left=1.05))


def test_a_rounding_step_that_most_rows_follow(short):
    formula = "childHeight ~ father"
    assert_same_fit(
        quick(formula, short, right=69, rounding=0.5), quick(formula, short, right=69.25)
    )


def test_a_slice_of_labels_as_the_subset(frame):
    assert_same_fit(quick(FORMULA, frame, subset=slice(10, 299)), quick(FORMULA, frame[10:300]))


@any_tail
def test_a_subset_may_repeat_labels_or_be_any_kind_of_mask(frame):
    rows = np.random.default_rng(0).choice(frame.index, 400)
    options = {"left": 1, "freq_weights": "w"}
    assert_same_fit(
        quick(FORMULA, frame, subset=rows, **options),
        quick(FORMULA, frame.loc[rows], **options),
    )
    mask = frame["k"] > 1
    for subset in (mask.astype(object), mask.astype(object).where(mask), lambda d: d["k"] > 1):
        expected = quick(FORMULA, frame[mask], left=1)
        assert_same_fit(quick(FORMULA, frame, subset=subset, left=1), expected)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t.dt.to_period("Q"),
        lambda t: t.dt.to_period("D"),
        lambda t: t.astype("timestamp[us][pyarrow]"),
    ],
)
def test_the_parts_of_dates_of_any_dtype(frame, convert):
    days = pd.Series(pd.date_range("2000", periods=400, freq="5D"))
    data = frame.assign(t=convert(days), quarter=days.dt.quarter)
    res = quick("y ~ x1 + C(t.dt.quarter)", data)
    assert_same_fit(res, quick("y ~ x1 + C(quarter)", data))
    assert_allclose(res.predict(data[:9]), res.fittedvalues[:9])
