"""Tables of the moments agree with the formulas, and are used only where they do."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.designs import BETA, FORMULA, PAPER_SET, draw
from tests.helpers import assert_same_fit, quick
from truncmodels.datasets import simulate
from truncmodels.likelihood import tabulation
from truncmodels.likelihood.distributions import Normal

INF = np.inf
WIDE_GAP = [(-9.0, -5.0), (5.0, 9.0)]


@pytest.mark.parametrize("ends", [PAPER_SET, [(-INF, -1), (0, 0.01), (1, INF)], WIDE_GAP])
@pytest.mark.parametrize("scale", [0.7, 3.0])
def test_many_rows_get_what_a_few_get(ends, scale):
    ends = [(float(a), float(b)) for a, b in ends]
    loc = np.random.default_rng(0).uniform(-7, 7, 8000)
    with np.errstate(all="ignore"):
        many, few = (np.array(Normal().moments(ends, x, scale)) for x in (loc, loc[:100]))
        log_mass = Normal().log_mass(ends, loc, scale)
    assert_allclose(many[:, :100], few, atol=1e-7, rtol=0)
    assert_allclose(log_mass[:100], few[0], atol=1e-7, rtol=0)


@pytest.mark.parametrize("side", [1, -1])
def test_many_rows_in_a_far_tail_get_what_a_few_get(side):
    rng = np.random.default_rng(0)
    ends, scale = [tuple(sorted((2.0, side * INF)))], rng.uniform(0.5, 2, 8000)
    loc = 2 - side * scale * np.exp(rng.uniform(1.5, 6, 8000))
    with mock.patch.object(tabulation, "_interpolated", wraps=tabulation._interpolated) as read:
        many, few = (np.array(Normal().moments(ends, loc[:n], scale[:n])) for n in (8000, 100))
    assert read.call_count == 1
    assert_allclose(many[:, :100], few, rtol=1e-9)


@pytest.mark.parametrize(
    "pairs, options",
    [
        (PAPER_SET, {}),
        (PAPER_SET, {"sigma": 1}),
        (PAPER_SET, {"dist": "logistic"}),
        (PAPER_SET, {"offset": "x1"}),
        ([(-1, 3)], {"dist": "shash"}),
        ([(-INF, 2)], {"dist": "t", "exog_scale": ["one", "x1"]}),
        ([(0.5, INF)], {"edges": "soft"}),
    ],
)
def test_a_fit_is_the_same_without_tables(monkeypatch, pairs, options):
    truth = {"dist": "t", "df": 6} if options.get("dist") == "t" else {}
    data = simulate(12_000, BETA, pairs, seed=0, **truth).eval("y = y + 1000").assign(one=1)
    if "edges" in options:
        data = (
            draw("none", 12_000).eval("y = y + 1000").query("y + 0.1 * sin(1e4 * x2) > 1000.5")
        )
    options = {"survival_set": np.add(pairs, 1000), **options}
    with mock.patch.object(tabulation, "_interpolated", wraps=tabulation._interpolated) as spy:
        res = quick(FORMULA, data, **options)
    assert spy.called
    monkeypatch.setattr(tabulation, "_ROWS_PER_KNOT", INF)
    assert_same_fit(res, quick(FORMULA, data, **options), 1e-6)
