import pickle

import numpy as np
import pytest

from truncmodels import SurvivalSet

INF = np.inf


def test_unsorted_overlapping_and_touching_intervals_merge():
    found = SurvivalSet([(5, None), (1, 2), (0, 1), (1.5, 3), (6, 7)])
    assert found.intervals.tolist() == [[0, 3], [5, INF]]
    assert found == SurvivalSet(found) == pickle.loads(pickle.dumps(found))
    assert len({found, SurvivalSet(found.intervals)}) == 1


def test_ends_are_inside():
    found = SurvivalSet([(-INF, 0), (1.5, 2)])
    assert found.contains([0, 0.1, 1.5, 2, 3, np.nan]).tolist() == [1, 0, 1, 1, 0, 0]
    assert 1.5 in found


def test_it_cannot_be_changed():
    found = SurvivalSet([(0, 1)])
    with pytest.raises(ValueError, match="read-only"):
        found.intervals[0, 0] = 5
    with pytest.raises(AttributeError):
        found.intervals = None


@pytest.mark.parametrize(
    ("pairs", "text"),
    [
        ([(-INF, 0), (1.5, INF)], "(-inf, 0.00] U [1.50, inf)"),
        ([(1.001, 1.002)], "[1.001, 1.002]"),
        ([(1e-9, 3e-9)], "[1.00e-09, 3.00e-09]"),
        ([(-INF, -0.001), (1.5, INF)], "(-inf, 0.00] U [1.50, inf)"),
    ],
)
def test_printing(pairs, text):
    assert str(SurvivalSet(pairs)) == text


@pytest.mark.parametrize("pairs", [[], (0, 1), [(2, 1)], [(1, 1)], [(np.nan, 1)], "ab", 3])
def test_bad_intervals(pairs):
    with pytest.raises(ValueError, match="survival_set"):
        SurvivalSet(pairs)
