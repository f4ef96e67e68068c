import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.designs import BETA, DESIGNS, FORMULA, PAPER_BETA, PAPER_SET, draw, draw_paper, shape
from tests.helpers import HEIGHTS, assert_same_fit, quick, said, text, tolerating
from truncmodels import TruncatedOLS, datasets
from truncmodels.exceptions import SetLearningWarning

INF = np.inf
UNCUT = (1, True, True)


def heaped(y, rng):
    step = rng.choice([0.01, 0.1, 0.5], len(y), p=[0.1, 0.4, 0.5])
    return (y / step).round() * step


RECORDINGS = {
    "exact": lambda y, rng: y,
    "grid": lambda y, rng: y.round(1),
    "coarse grid": lambda y, rng: (2 * y).round() / 2,
    "heaped": heaped,
    "converted": lambda y, rng: ((4 * y).round() * 2.54).round(),
    "rescaled scores": lambda y, rng: ((5 * y).round() * 1.17).round(),
    "log of rounded": lambda y, rng: np.log((30 * np.exp(y / 2)).round()),
    "smeared": lambda y, rng: (4 * y).round() / 4 + rng.normal(0, 1e-5, len(y)),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("n", [1000, 30_000])
def test_each_design_is_found(design, n):
    table = quick(FORMULA, draw(design, n)).survival_table()
    truth, ends = np.array(DESIGNS[design][2]), table[["lower", "upper"]].to_numpy()
    assert shape(ends) == shape(truth)
    learned = np.isfinite(truth)
    margins = table[["lower_margin", "upper_margin"]].to_numpy()[learned]
    assert (abs(ends[learned] - truth[learned]) < 3 * margins).all()
    assert (table[["lower_evidence", "upper_evidence"]].to_numpy()[learned] > 5).all()
    assert table["rows"].sum() == n


def test_false_cuts_are_rare():
    with tolerating():
        found = [quick(FORMULA, draw("none", 100, seed)) for seed in range(150)]
    # At the 1% level, 6 or more of 150 has a chance of 0.4%.
    assert sum(shape(res.survival_set) != UNCUT for res in found) < 6


@pytest.mark.parametrize("n", [1000, 20_000])
@pytest.mark.parametrize("recording", RECORDINGS)
@pytest.mark.parametrize("design", ["none", "left", "hole"])
def test_rounding_neither_makes_nor_hides_a_cut(design, recording, n):
    data = draw("none", n, seed=2)
    recorded = RECORDINGS[recording](data["y"].to_numpy(), np.random.default_rng(0))
    low, high = np.percentile(recorded, [35, 70])
    kept = {
        "none": recorded < INF,
        "left": recorded >= low,
        "hole": (recorded < low) | (recorded > high),
    }
    res = quick(FORMULA, data.assign(y=recorded)[kept[design]])
    assert shape(res.survival_set) == shape(DESIGNS[design][2])


def test_an_end_on_a_grid_is_the_edge_of_the_cell_or_the_value():
    whole = draw("none", 20_000)
    rounded = whole.assign(y=whole["y"].round(1))
    for kept, end in ((rounded["y"] >= 1, 0.95), (whole["y"] >= 1, 1.0)):
        assert quick(FORMULA, rounded[kept]).survival_set.intervals[0, 0] == pytest.approx(
            end, abs=0.002
        )
    exact = quick(FORMULA, rounded[rounded["y"] >= 1], rounding=None)
    assert exact.survival_set.intervals[0, 0] > 0.99


def test_a_hole_beside_a_giant_heap():
    data = draw("hole", 2000)
    data.loc[data["y"].between(1.5, 2.6), "y"] = 2.0
    with tolerating():
        found = quick(FORMULA, data).survival_set
    assert 1.0 not in found and len(found) <= 3


def test_a_wide_hole_in_a_small_sample():
    with tolerating(SetLearningWarning):
        found = [quick(FORMULA, draw("hole", 60, seed)).survival_set for seed in range(20)]
    assert sum(0.75 not in s for s in found) >= 18


@pytest.mark.parametrize("outliers", [[15], [1e4], [-9, 12], [9, 9.5, 14]])
def test_outliers_make_no_cut(outliers):
    data = draw("none", 1000)
    data.loc[: len(outliers) - 1, "y"] = outliers
    res, caught = said(FORMULA, data)
    assert shape(res.survival_set) == UNCUT
    assert all("far from all the other rows" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("design", "stray", "cut"), [("left", -3.0, 0.9), ("hole", 0.7, 1.4), ("left", 40.0, 0.9)]
)
def test_a_stray_row_does_not_hide_a_cut(design, stray, cut):
    data = draw(design, 2000)
    data.loc[0, "y"] = stray
    with tolerating():
        res = quick(FORMULA, data)
    assert cut not in res.survival_set and res.survival_set.contains(data["y"][1:]).all()
    assert res.nobs == 1999


def test_spaces_that_the_regressors_explain_are_not_gaps():
    data = draw("none", 1000).assign(g=lambda d: d.index % 4)
    data["y"] += 25 * data["g"]
    assert shape(quick(FORMULA + " + C(g)", data).survival_set) == UNCUT


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda y: np.exp(y / 2), r"np\.log\(y\)"),
        (lambda y: -np.exp(y / 2), r"-np\.log\(.* - y\)"),
        (lambda y: np.exp(y / 2) - 20, r"np\.log\(y \+ (19|20)"),
    ],
)
def test_skew_is_not_a_cut(change, named):
    data = draw("none", 600)
    res = quick(FORMULA, data.assign(y=change(data["y"])))
    assert re.search(named, text(res))
    assert shape(res.survival_set) == UNCUT
    assert_allclose(res.compare_ols()["difference"], 0, atol=1e-9)


def test_a_cut_in_a_skewed_response_is_still_found():
    data = draw("left", 1500)
    with tolerating():
        found = quick(FORMULA, data.assign(y=np.exp(data["y"] / 2))).survival_set
    assert_allclose(found.intervals, [[np.exp(0.5), INF]], rtol=0.01)


def test_too_few_distinct_values():
    data = draw("none", 500)
    with pytest.warns(SetLearningWarning, match="only 4 distinct values"):
        res = quick(FORMULA, data.assign(y=data["y"].round().clip(0, 3)))
    assert shape(res.survival_set) == UNCUT


def test_real_data(galton):
    assert shape(quick(HEIGHTS, galton).survival_set) == UNCUT
    holed = galton[~galton["childHeight"].between(65.6, 68.4)]
    assert_allclose(
        quick(HEIGHTS, holed).survival_set.intervals, [[-INF, 65.6], [68.4, INF]], atol=0.2
    )
    with tolerating():
        res = quick("np.log(individuals) ~ entity_type", datasets.load_breaches())
    end = res.survival_table().loc[1]
    assert abs(end["lower"] - np.log(500)) < end["lower_margin"] < 0.1 and end["upper"] == INF


def test_the_papers_design():
    with tolerating():
        res = TruncatedOLS(*draw_paper(15_000), sigma=1).fit(cov_type="nonrobust")
    assert_allclose(res.survival_set.intervals, PAPER_SET, atol=0.01)
    assert (abs(res.params - PAPER_BETA) < 4 * res.bse).all()


def test_only_what_is_asked_for_is_learned():
    data = draw("three", 1500)
    assert shape(quick(FORMULA, data, learn=["gaps"]).survival_set) == (3, True, True)
    assert len(quick(FORMULA, data, max_intervals=2).survival_set) == 2
    assert len(said(FORMULA, data, max_intervals=1)[0].survival_set) == 1
    partly = quick(FORMULA, data, survival_set=[(-3, -1.5), (-0.5, INF)], learn=["gaps"])
    assert partly.survival_table()["upper_source"].tolist() == ["given", "learned", "open"]
    table = quick(FORMULA, draw("both", 1500), left=-0.5, learn=["right"]).survival_table()
    assert table.loc[1, ["lower", "lower_source", "upper_source"]].tolist() == [
        -0.5,
        "given",
        "learned",
    ]


def test_learning_within_per_row_limits():
    data = draw("right", 4000).assign(limit=lambda d: -1.0 + d.index % 2)
    res = quick(FORMULA, data[data["y"] > data["limit"]], left="limit", learn=["right", "gaps"])
    assert_allclose(res.survival_set.intervals, [[-INF, 1.5]], atol=0.01)
    assert (abs(res.params - [*BETA, 1]) < 4 * res.bse).all()


@pytest.mark.parametrize("n", [300, 5000])
def test_frequency_weights_learn_what_repeated_rows_do(n):
    data = draw("hole", n).assign(w=lambda d: d.index % 5)
    repeated = data.loc[data.index.repeat(data["w"])]
    (weighted, ones), (plain, others) = (
        said(FORMULA, data, freq_weights="w"),
        said(FORMULA, repeated),
    )
    assert_same_fit(weighted, plain)
    assert [str(w.message) for w in ones] == [str(w.message) for w in others]


def test_offsets_and_sample_weights_with_a_learned_set():
    data = draw("left", 3000).assign(w=lambda d: 1 + d.index % 3)
    res = quick("y ~ x2", data, offset="x1", sample_weights="w")
    assert_allclose(res.survival_set.intervals, [[1, INF]], atol=0.01)
    assert (abs(res.params - pd.Series([1, -0.5, 1], res.params.index)) < 4 * res.bse).all()


@pytest.mark.parametrize(
    "response",
    [
        lambda mean, rng: rng.gamma(2, np.exp(mean / 3)),
        lambda mean, rng: np.exp(rng.normal(mean)),
        lambda mean, rng: rng.normal(mean / 3) + 5 * rng.integers(2, size=len(mean)),
    ],
    ids=["gamma", "log-normal", "bimodal"],
)
def test_a_short_tail_is_not_a_cut(response):
    data = draw("none", 3000)
    y = response(1 + data["x1"] - data["x2"] / 2, np.random.default_rng(0))
    assert shape(said(FORMULA, data.assign(y=y))[0].survival_set) == UNCUT


def test_a_stray_row_below_a_cut_on_a_grid():
    data = draw("left", 2000).round(1)
    data.loc[0, "y"] = -3
    assert 0.9 not in said(FORMULA, data)[0].survival_set
