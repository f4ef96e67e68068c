"""Step models of publication bias, against ``selmodel`` in R's metafor 4.8.

The studies of writing are from Bangert-Drowns, Hurley and Wilkinson (2004), and those of
passive smoking from Hackshaw, Law and Wald (1997), both as R's metadat has them.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import quick, text
from tests.reference.test_phrasebook import lines
from truncmodels.exceptions import DataWarning

WRITING = pd.read_csv(Path(__file__).parents[2] / "docs" / "worked" / "writing.csv")
# fmt: off
SMOKE = pd.DataFrame({"effect": [
    0.16551444, 0.37156356, 0.70309751, 0.18232156, -0.28768207, 0.72754861, 0.75612198,
    -0.22314355, -0.23572233, 0.69813472, 0.20701417, 0.18232156, 0.41871033, 0.029558802,
    0.43825493, 0.029558802, 0.85015093, 0.50077529, 0.17395331, 0.41871033, 0.77010822,
    0.076961041, 0.93609336, 0.48242615, 0.058268908, -0.23572233, -0.30110509, 0.81977983,
    -0.030459207, 0.47000363, 0.17395331, 0.5068176, 0.23111172, 0.09531018, 0.5068176,
    0.14842001, 0.10436002,
], "variance": [
    0.018776885, 0.033044039, 0.54019587, 0.031267614, 0.079655654, 0.22732059, 0.088921563,
    0.1926796, 0.33901635, 0.098066202, 0.045555549, 0.23174997, 0.079642922, 0.21739502,
    0.076957974, 0.071501764, 0.29256577, 0.032437507, 0.036273347, 0.48385124, 0.1238162,
    0.071085192, 0.39819543, 0.089623124, 0.033719888, 0.016129491, 0.18023347, 0.31714772,
    0.012546845, 0.11369629, 0.08933678, 0.17598559, 0.010029047, 0.086214356, 0.039874968,
    0.036399756, 0.066419507,
]})
# fmt: on
Z = 1.959964
#: "uncut" has the coefficients, tau and log-likelihood of ``rma(method="ML")``.
FITS = [
    (
        WRITING,
        "effect ~ 1",
        {"survival_set": [(None, -Z), (Z, None)]},
        {
            "uncut": [0.22071029, 0.21690242, -18.262164],
            "params": [0.15991387, 0.15352524],
            "errors": [0.063155163, 0.34330647],
            "leak": 0.48950175,
            "test": [1.1278175, 0.28824135],
        },
    ),
    (
        WRITING,
        "effect ~ weeks",
        {"left": Z},
        {
            "uncut": [0.069648778, 0.014694512, 0.19827359, -13.966003],
            "params": [0.034658087, 0.012424554, 0.16310601],
            "errors": [0.075850381, 0.0066905588, 0.35694141],
            "leak": 0.52345771,
            "test": [0.94129159, 0.3319459],
        },
    ),
    (
        SMOKE,
        "effect ~ 1",
        {"left": Z},
        {
            "uncut": [0.21710804, 0.14268171, -10.148602],
            "params": [0.19440154, 0.12892878],
            "errors": [0.079783481, 0.59893818],
            "leak": 0.76439523,
            "test": [0.11705273, 0.73225329],
        },
    ),
]


@pytest.mark.parametrize("data, formula, limits, metafor", FITS)
def test_estimates_errors_and_tests(data, formula, limits, metafor):
    errors = np.sqrt(data["variance"]).rename("se")
    uncut = quick(formula, data, response_se=errors, learn=[])
    res = quick(formula, data, response_se=errors, limits_on="z", edges="leaky", **limits)
    # metafor's own searches stop within about 0.00001.
    assert_allclose([*uncut.params, uncut.llf], metafor["uncut"], atol=1e-5)
    assert_allclose(res.params, metafor["params"], atol=1e-5)
    end = res.survival_table().iloc[-1]
    assert_allclose(end["lower_leak"], metafor["leak"], atol=1e-4)
    assert_allclose([*res.bse.iloc[:-1], end["lower_leak_se"]], metafor["errors"], rtol=1e-3)
    # There a leak may pass 1, so its p-value counts both directions.
    statistic, pvalue = metafor["test"]
    assert_allclose(res.compare_lr_test(uncut), [statistic, pvalue / 2, 1], atol=1e-5)
    assert f"lost: {statistic:.3f} Prob(Nothing lost): {pvalue / 2:.3g}" in text(res)


def test_the_phrasebooks_lines():
    data = WRITING.assign(se=np.sqrt(WRITING["variance"]))
    model = partial(quick, "effect ~ 1", data, response_se="se")
    with pytest.warns(
        DataWarning, match="1.5 times as wide as the given sigma and response_se"
    ):
        random, equal, one, two = (eval(c, {"model": model}) for _, c in lines("Meta-analysis"))
    assert_allclose(random.params, FITS[0][3]["uncut"][:2], atol=1e-5)
    assert_allclose(equal.params, np.average(data["effect"], weights=1 / data["variance"]))
    assert_allclose(two.params, FITS[0][3]["params"], atol=1e-4)
    assert one.survival_set.intervals.tolist() == [[1.96, np.inf]]
