"""Limits that do not mean what they seem to, and caps that are not limits at all."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.designs import FORMULA, draw
from tests.helpers import HEIGHTS, assert_same_fit, quick, said
from truncmodels.exceptions import CensoringWarning, DataWarning, NoMaximumWarning, SkewWarning


@pytest.mark.parametrize("response", ["y", "np.log(y)"])
@pytest.mark.parametrize("per_row", [False, True])
def test_a_value_within_rounding_error_of_a_limit_is_on_it(frame, response, per_row):
    solver = frame[:30].assign(y=1 + 2.3e-16 * np.arange(-15, 15))
    limit = float(response == "y")
    data = pd.concat([frame, solver]).assign(limit=limit)
    formula, left = f"{response} ~ x1", "limit" if per_row else limit
    dropped = quick(formula, data, left=left, drop_outside=True)
    assert_same_fit(dropped, quick(formula, data[:400], left=left))
    assert said(formula, data, left=left)[1][0].category is CensoringWarning


def test_a_float32_limit_and_a_logged_float32_response(frame):
    data = frame.assign(y=(frame["y"] - 0.3).round(1))
    inside = (data["y"] > 0.7).sum()
    options = {"drop_outside": True, "rounding": None}
    assert quick(FORMULA, data, left=np.float32(0.7), **options).nobs == inside
    single = data.astype({"y": "float32"})
    assert quick("np.log(y) ~ x1", single, left=np.log(0.7), rounding=None).nobs == 400


def heights():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"cm": np.round(rng.normal(65, 2.6, 6000) * 2) * 1.27})


@pytest.mark.parametrize("drop", [False, True])
def test_a_limit_on_a_grid_value_names_the_rounding_that_cures_it(drop):
    data, options = heights().query("cm > 160"), {"left": 160.02, "drop_outside": drop}
    typed, (warning,) = said("cm ~ 1", data, **options)
    cured = quick("cm ~ 1", data, rounding=1.27, **options)
    assert warning.category is DataWarning and "rounding=1.27," in str(warning.message)
    assert f"to {cured.params.iloc[0]:.4g}." in str(warning.message)
    assert abs(cured.params.iloc[0] - 165.1) < 2.5 * cured.bse.iloc[0]
    assert_same_fit(typed, quick("cm ~ 1", data, rounding=None, **options))


def test_exact_values_cut_before_rounding_need_no_remedy():
    assert not said(FORMULA, draw("left", 5000).round(1), left=1)[1]


def test_rounding_is_named_as_the_reason_for_no_maximum():
    data = pd.DataFrame({"y": np.random.default_rng(0).poisson(3, 5000)}).query("2 <= y <= 6")
    cause, outcome = said("y ~ 1", data, left=2, right=6)[1]
    assert "rounding=1," in str(cause.message) and outcome.category is NoMaximumWarning
    assert said("y ~ 1", data, left=2, right=6, rounding=1)[0].converged


@pytest.mark.parametrize(
    ("response", "side", "transform"),
    [
        ("np.log(day)", "right", np.log),
        ("np.sqrt(day)", "right", np.sqrt),
        ("I(-np.log(day))", "left", lambda v: -np.log(v)),
    ],
)
def test_rounding_follows_the_transformation(response, side, transform):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"day": rng.lognormal(1.8, 0.4, 4000).round(), "most": rng.integers(4, 12, 4000)}
    ).query("day <= most")
    data["limit"], formula = transform(data["most"]), f"{response} ~ 1"
    res = quick(formula, data, rounding=1, **{side: "limit"})
    expected = quick(formula, data, **{side: transform(data["most"] + 0.5)})
    assert_same_fit(res, expected)
    assert_allclose(res.predict(data, which="prob"), expected.predict(which="prob"))
    assert str(res.survival_set).startswith("varies by row")
    (warning,) = said(formula, data, **{side: "limit"})[1]
    assert "'day' is recorded in steps of 1," in str(warning.message)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"right": np.exp(4.5)}, r"right=np\.log\(90"),
        ({"right": 4500}, "right=4500 / 1000"),
        ({"right": 33}, r"learn=\['right'\]"),
        ({"right": np.full(1000, np.exp(4.5))}, r"right=np\.log\(limit\)"),
    ],
)
def test_a_limit_on_another_scale(options, remedy):
    data = draw("right", 1000).assign(y=lambda d: d["y"] + 3)
    (warning,) = said(FORMULA, data, **options)[1]
    assert warning.category is DataWarning and re.search(remedy, str(warning.message))


def test_a_remote_limit_on_an_uncut_sample_is_harmless(galton):
    assert not said(HEIGHTS, galton, left=0)[1]


def losses(caps, n=6000):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    loss = np.exp(7.5 + 0.5 * x + 1.2 * rng.normal(size=n))
    data = pd.DataFrame({"x": x, "loss": loss, "cap": rng.choice(caps, n)}).query("loss > 500")
    return data.assign(paid=np.minimum(data["loss"], data["cap"]))


@pytest.mark.parametrize("decimals", [9, 0])
@pytest.mark.parametrize(
    "caps", [[5000, 10_000, 20_000], [3000, 8000], 1000 * np.arange(4, 12)]
)
def test_several_caps_are_censoring_and_the_remedy_works(caps, decimals):
    data, formula = losses(caps).round({"paid": decimals}), "np.log(paid) ~ x"
    (warning,) = said(formula, data, left=np.log(500))[1]
    counted = int(str(warning.message).split()[0].replace(",", ""))
    assert warning.category is CensoringWarning and "own cap as right=" in str(warning.message)
    assert counted == pytest.approx((data["paid"] == data["cap"]).sum(), abs=3)
    res = quick(formula, data, left=np.log(500), right=np.log(data["cap"]), drop_outside=True)
    assert abs(res.params["x"] - 0.5) < 3 * res.bse["x"]


def test_caps_on_adjacent_values_come_first_and_alone():
    rng = np.random.default_rng(0)
    months = np.minimum(np.ceil(rng.lognormal(4.8, 1.8, 1500)), rng.integers(70, 82, 1500))
    caught = said("np.log(months) ~ 1", {"months": months})[1]
    assert caught[0].category is CensoringWarning and "12 values" in str(caught[0].message)
    assert not any(w.category is SkewWarning or "np.log," in str(w.message) for w in caught)


@pytest.mark.parametrize("n", [3000, 80_000])
@pytest.mark.parametrize("share", [0.15, 0.6])
def test_a_heap_like_the_others_is_not_censoring(n, share):
    rng = np.random.default_rng(0)
    y = np.exp(rng.normal(4, 1.8, n))
    y = np.where(rng.uniform(size=n) < share, y.round(-2), y.round())
    caught = said("np.log(y) ~ 1", {"y": y[y >= 500]}, left=np.log(500))[1]
    assert CensoringWarning not in [w.category for w in caught]


def test_skew_is_named_when_a_given_limit_makes_the_fit_absurd():
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=27_000), rng.uniform(size=27_000)
    y = np.exp(-4.5 - 0.3 * x + 0.5 * z + 1.2 * rng.normal(size=27_000))
    res, caught = said(
        "y ~ x + z", {"x": x, "z": z, "y": y}, {"cov_kwds": {"reps": 50}}, left=0
    )
    assert "lognormal" in str(caught[0].message) and "e-" not in str(caught[0].message)
    assert not res.converged or "one Newton step" in " ".join(str(res.summary()).split())
