"""Responses that are recorded at several precisions."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.designs import FORMULA, draw, draw_heights
from tests.helpers import HEIGHTS, quick, said
from truncmodels.exceptions import DataWarning
from truncmodels.learner import Spacings

TRUTH = [67, -0.7]


@pytest.mark.parametrize("seed", range(3))
def test_heaps_are_no_cut(seed):
    res = quick("height ~ urban", draw_heights(20_000, seed))
    assert np.isinf(res.survival_set.intervals).all() and res.survival_function(60) == 1


def test_a_learned_end_allows_for_the_coarse_rows():
    res = quick("height ~ urban", draw_heights(40_000).query("height >= 65"))
    # Whole inches reach down to 64.5, halves to 64.75 and quarters to 64.875.
    assert (
        abs(res.survival_set.intervals[0, 0] - np.dot([64.5, 64.75, 64.875], [2, 1, 1]) / 4)
        < 0.05
    )
    assert (abs(res.params.iloc[:2] - TRUTH) < 3.5 * res.bse.iloc[:2]).all()


def test_a_given_limit_brings_a_warning_whose_remedy_works():
    data = draw_heights(20_000).query("height >= 65")
    typed, (warning,) = said("height ~ urban", data, left=65)
    limit = float(re.search("give the limit 65 as ([0-9.]+),", str(warning.message))[1])
    res = quick("height ~ urban", data, left=limit)
    assert warning.category is DataWarning and "rounding" in str(warning.message)
    assert f"to {res.params['urban']:.4g}." in str(warning.message)
    assert abs(res.params.iloc[0] - 67) < 3.5 * res.bse.iloc[0] < abs(typed.params.iloc[0] - 67)
    assert quick("height ~ urban", data, left=65, rounding=None).params.equals(typed.params)


def test_galtons_heights_are_not_on_one_grid(short):
    (warning,) = said(HEIGHTS, short, right=69)[1]
    assert "rounded more coarsely than others" in str(warning.message)


def test_the_errors_include_that_of_an_end_between_uneven_values():
    data, rng = draw("none", 20_000), np.random.default_rng(0)
    lattice = np.cumsum(rng.choice([1, 2, 3, 4], 200)) * 0.05 - 10
    data["y"] = lattice[np.abs(data[["y"]].to_numpy() - lattice).argmin(axis=1)]
    res = quick(FORMULA, data[data["y"] > 1], learn=["left"], edges="sharp")
    end = res.survival_set.intervals[0, 0]
    told = quick(FORMULA, data[data["y"] > 1], left=end, rounding=None)
    assert res.bse["Intercept"] > 1.5 * told.bse["Intercept"]


@pytest.mark.parametrize("pair", [[0, 1e-9], [1e-9, 0.5]])
def test_noise_with_a_period_is_seen_among_many_values(pair):
    """Every other space is noise, whichever of the two comes first."""
    response = (np.arange(30_000)[:, None] / 2 + pair).ravel()
    assert len(Spacings.of(response).denoised()) == 30_000 + (pair[1] == 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_rows_from_another_ruler_change_nothing(seed):
    rng = np.random.default_rng(seed)
    inches = 69 + 2.2 * rng.normal(size=8000)
    inches = inches[(inches >= 67.875) | (rng.random(8000) < 0.25)]
    usual = pd.DataFrame({"cm": (np.round(4 * inches) / 4 * 2.432).round(2)})
    other = (np.round(4 * inches * 2.432 / 2.617) / 4 * 2.617).round(2)
    mixed = usual.assign(cm=np.where(rng.random(len(inches)) < 0.05, other, usual["cm"]))
    clean, res = quick("cm ~ 1", usual), quick("cm ~ 1", mixed)
    assert abs(res.survival_set.intervals[0, 0] - 67.875 * 2.432) < 0.05
    assert (abs(res.params - clean.params) < clean.bse).all()


def test_a_wide_heap_on_the_last_value_is_a_heap():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    age = 40 + 5 * x + 9 * rng.normal(size=len(x))
    age = np.where(rng.random(len(x)) < 0.55, (age / 5).round() * 5, age.round())
    res = quick("age ~ x", pd.DataFrame({"x": x, "age": age}).query("age <= 45"))
    # Those who round to fives reach 47.5, and the others 45.5.
    assert abs(res.survival_set.intervals[-1, 1] - (0.55 * 47.5 + 0.45 * 45.5)) < 0.15
    assert abs(res.params["x"] - 5) < 3 * res.bse["x"]
