"""The test that every row gets through some given limits, and a leak that is 100%."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.designs import FORMULA, draw
from tests.helpers import quick, text
from truncmodels import TruncatedOLS

WHOLE = draw("none", 600).assign(g=lambda d: d.index % 2, own=lambda d: 0.5 + d["x2"] / 2)
THINNED = WHOLE[(WHOLE["y"] > 0.5) | (WHOLE.index % 3 > 0)]


def printed(res):
    return [res._statistics[key] for key in ("lr_leak", "lr_leak_pvalue")]


@pytest.mark.parametrize(
    "limits, data",
    [
        ({"left": 0.5}, THINNED),
        ({"left": "own"}, WHOLE[(WHOLE["y"] > WHOLE["own"]) | (WHOLE.index % 3 > 0)]),
        ({"left": -1}, WHOLE.query("y > -1")),
    ],
)
def test_one_leak_has_half_the_usual_pvalue(limits, data):
    res, none = quick(FORMULA, data, edges="leaky", **limits), quick(FORMULA, data, learn=[])
    statistic = 2 * (res.llf - none.llf)
    expected = [statistic, stats.chi2.sf(statistic, 1) / 2]
    assert statistic > 1 and "Prob(Nothing lost):" in text(res)
    assert_allclose(printed(res), expected)
    assert_allclose(res.compare_lr_test(none), [*expected, 1])
    statistic, pvalue, df = res.compare_lr_test(quick("y ~ x1", data, learn=[]))
    assert df == 2 and np.isclose(pvalue, stats.chi2.sf(statistic, [1, 2]).mean(), atol=0)
    with pytest.raises(ValueError, match="cannot be compared"):
        none.compare_lr_test(res)


def test_only_a_given_leaky_limit_is_tested():
    for options in ({"left": 1}, {}, {"edges": "leaky"}):
        assert "Nothing lost" not in text(quick(FORMULA, draw("left", 600), **options))


def test_several_leaks_have_the_mixture_that_their_correlation_gives():
    res = quick("y ~ 1", THINNED, left=0.5, right=2.5, edges="leaky")
    # Under a normal model, what the mean and the variance leave of the two tails' indicators.
    t = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    y, moments = THINNED["y"].mean() + THINNED["y"].std() * t, np.vander(t, 3)
    tails = np.column_stack([y < 0.5, y > 2.5]).astype(float)
    correlation = np.corrcoef((tails - moments @ np.linalg.lstsq(moments, tails, None)[0]).T)
    both = 0.25 - np.arcsin(correlation[0, 1]) / (2 * np.pi)
    shares = res._definition.nothing_lost(res._objective, res._fit).shares
    assert_allclose(shares, [0.5 - both, 0.5, both], atol=0.02)
    by_group = quick(FORMULA, THINNED, left=0.5, edges="leaky", survival_by="g")
    test = by_group.compare_lr_test(quick(FORMULA, THINNED, learn=[]))
    assert test.df == 2 and np.allclose(test[:2], printed(by_group))


def test_copies_of_a_row_in_one_cluster_add_no_evidence():
    once = quick(FORMULA, THINNED, left=0.5, edges="leaky")
    copies = THINNED.loc[THINNED.index.repeat(3)].reset_index()
    model = TruncatedOLS.from_formula(FORMULA, copies, left=0.5, edges="leaky")
    thrice = model.fit(cov_type="cluster", cov_kwds={"groups": "index"})
    assert_allclose(printed(thrice), printed(once) * np.array([3, 1]), rtol=1e-5)


def test_a_leak_of_one_leaves_the_doubt_that_the_likelihood_has():
    data = WHOLE[(WHOLE["y"] < 0.5) | (WHOLE.index % 4 > 0)]
    res, none = quick("y ~ 1", data, left=0.5, edges="leaky"), quick("y ~ 1", data, learn=[])
    end, y = res.survival_table().iloc[0], data["y"].to_numpy()
    assert end["lower_leak"] == 1 and np.allclose(printed(res), [0, 1])
    assert_allclose(res.params, none.params)
    leak = np.exp(-1.96 * end["lower_leak_se"])

    def loss(params):
        own = stats.norm(*params)
        seen = np.where(y < 0.5, leak, 1) / (own.sf(0.5) + leak * own.cdf(0.5))
        return -np.sum(own.logpdf(y) + np.log(seen))

    held = optimize.minimize(loss, none.params)
    assert_allclose(2 * (res.llf + held.fun), 1.96**2, rtol=0.15)
    move = (held.x[0] - none.params.iloc[0]) / 1.96
    assert_allclose(res.bse.iloc[0] ** 2 - none.bse.iloc[0] ** 2, move**2, rtol=0.25)
