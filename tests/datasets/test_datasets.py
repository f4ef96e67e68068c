import numpy as np
import pytest
from scipy import stats

from truncmodels import datasets


def test_the_shipped_data():
    assert datasets.load_galton()["family"].nunique() == 205
    assert (datasets.load_mroz()["hours"] > 0).sum() == 428
    breaches = datasets.load_breaches()
    assert (len(breaches), breaches["individuals"].min()) == (1151, 500)
    assert breaches["date"].dt.year.between(2009, 2015).all()


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({}, stats.norm(1, 2)),
        ({"dist": "logistic"}, stats.logistic(1, 2)),
        ({"dist": "t", "df": 3}, stats.t(3, 1, 2)),
    ],
)
def test_simulated_responses_have_the_truncated_law(options, law):
    data = datasets.simulate(5000, [1], [(0, 4)], sigma=2, **options)
    mass = law.cdf(4) - law.cdf(0)
    assert stats.kstest((law.cdf(data["y"]) - law.cdf(0)) / mass, "uniform").pvalue > 1e-3
    assert data.attrs["survival_probability"] == pytest.approx(mass, abs=0.02)


@pytest.mark.parametrize("kept", [[(None, None)], [(-1, 0), (2, None)], [(4, None)]])
def test_the_lost_rows_complete_the_same_sample(kept):
    after = datasets.simulate(300, [1, 1], kept)
    before = datasets.simulate(300, [1, 1], kept, include_lost=True)
    assert list(before) == ["y", "x1", "seen"] and before.attrs == after.attrs
    assert before.query("seen").drop(columns="seen").reset_index(drop=True).equals(after)
    inside = sum(before["y"].between(a or -np.inf, np.inf if b is None else b) for a, b in kept)
    assert before["seen"].equals(inside == 1)
    assert stats.kstest(before["y"] - 1 - before["x1"], "norm").pvalue > 1e-3


def test_a_seed_of_none_gives_another_sample_each_time():
    first, second = (datasets.simulate(5, [1], [(0, None)], seed=None) for _ in range(2))
    assert not first.equals(second)


def test_simulation_is_seeded():
    first, second = (datasets.simulate(50, [1, 2], [(0, np.inf)], seed=3) for _ in range(2))
    assert first.equals(second) and list(first) == ["y", "x1"] and len(first) == 50


@pytest.mark.parametrize(
    "options",
    [
        {"n": 0},
        {"sigma": -1},
        {"dist": "t"},
        {"dist": "x"},
        {"regressors": "x"},
        {"include_lost": "no"},
        {"survival_set": [(50, 51)]},
    ],
)
def test_bad_simulations(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        datasets.simulate(**{"n": 5, "beta": [0, 1], "survival_set": [(0, 1)], **options})
