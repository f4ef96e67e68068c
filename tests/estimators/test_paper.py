from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.designs import BETA, FORMULA, draw
from truncmodels import TruncatedOLS, learn_intervals
from truncmodels.exceptions import ConvergenceWarning


def test_the_published_algorithm_recovers_the_hole_design():
    data = draw("hole", 20_000)
    model = TruncatedOLS.from_formula(FORMULA, data, sigma=1, max_intervals=2)
    res = model.fit("paper", cov_type="nonrobust")
    assert res.converged and np.linalg.norm(res.params.to_numpy() - BETA) < 0.1
    y = data["y"]
    assert res.survival_set.intervals.tolist() == [
        [y.min(), y[y < 1].max()],
        [y[y > 1].min(), y.max()],
    ]
    assert set(res.history["phase"]) == {"start", "learning", "psgd"}
    assert_allclose(res.model.loglike(res.params), res.llf)
    assert (res.bse > np.sqrt(np.diag(np.linalg.inv(-res.model.hessian(res.params))))).all()
    assert np.isinf(model.fit(cov_type="HC0").survival_set.intervals[0, 0])


def test_the_iterates_stay_in_the_ball_and_a_miss_is_reported():
    data = 3 * draw("left", 2000)
    model = TruncatedOLS.from_formula(FORMULA, data, sigma=3, left=3)
    with pytest.warns(ConvergenceWarning, match="steps"):
        res = model.fit("paper", method_kwds={"radius": 0.05, "steps": 100})
    path = res.history[res.params.index].to_numpy() / 3
    assert np.linalg.norm(path - path[0], axis=1).max() <= 0.05 + 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_intervals": 2}, "sigma"),
        ({"sigma": 1}, "max_intervals"),
        ({"sigma": 1, "left": 1, "dist": "logistic"}, "dist"),
        ({"sigma": 1, "left": 1, "freq_weights": "w"}, "freq_weights"),
        ({"sigma": 1, "left": 1, "learn": ["right"]}, "partly learned"),
    ],
)
def test_what_the_paper_does_not_cover(frame, options, message):
    with pytest.raises(ValueError, match=message):
        TruncatedOLS.from_formula(FORMULA, frame, **options).fit("paper")


def test_learn_intervals_matches_a_direct_count():
    rng = np.random.default_rng(0)
    positives, reference = rng.normal(size=40), rng.normal(size=20_000)
    ordered = np.sort(positives)
    counts = [((reference > a) & (reference < b)).sum() for a, b in pairwise(ordered)]
    found = learn_intervals(positives, reference, 6)
    removed = ~found.contains((ordered[1:] + ordered[:-1]) / 2)
    assert set(np.flatnonzero(removed)) == set(np.argsort(counts)[-6:])
    assert len(found) == 7 and found.contains(positives).all()


def test_learn_intervals_keeps_isolated_and_tied_points():
    found = learn_intervals([0, 0, 5, 9, 9], [1, 2, 6], 2)
    assert len(found) == 3 and found.contains([0, 5, 9]).all()


@pytest.mark.parametrize(
    "arguments", [([], [1], 0), ([1, np.nan], [1], 0), ([1, 2], [1], 2), ([1, 2], [1], -1)]
)
def test_learn_intervals_refuses_bad_input(arguments):
    with pytest.raises(ValueError, match="positives"):
        learn_intervals(*arguments)
