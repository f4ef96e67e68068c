import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import DESIGNS, FORMULA, draw
from tests.helpers import any_tail, quick
from truncmodels import TruncatedOLS


@pytest.mark.parametrize("design", ["left", "hole"])
@pytest.mark.filterwarnings("ignore::truncmodels.exceptions.ExtrapolationWarning")
def test_p_values_are_uniform_under_the_model(design):
    pvalues = [
        quick(FORMULA, draw(design, 300, seed), survival_set=DESIGNS[design][2]).diagnostics()[
            "pvalue"
        ]
        for seed in range(80)
    ]
    assert np.shape(pvalues) == (80, 4)
    assert stats.kstest(pvalues, "uniform", axis=0).pvalue.min() > 1e-3


def test_without_truncation_the_variance_test_is_breusch_pagan():
    from statsmodels.stats.diagnostic import het_breuschpagan

    res = quick(FORMULA, draw("none", 300))
    expected = het_breuschpagan(res.resid, res.model.exog, robust=False)[:2]
    found = res.diagnostics().loc["constant variance", ["statistic", "pvalue"]]
    assert_allclose(found.astype(float), expected, rtol=1e-6)
    assert "further truncation" not in res.diagnostics().index


@pytest.mark.parametrize("n", [2000, 12_000])
@pytest.mark.parametrize(
    ("truth", "test", "advice", "cure"),
    [
        ({"dist": "t", "df": 4}, "normality", "dist='t'", {"dist": "t"}),
        (
            {"sigma": lambda x: np.exp(0.3 * x[:, 0])},
            "constant variance",
            "scale_formula",
            {"scale_formula": "~ x1"},
        ),
    ],
)
def test_a_wrong_model_is_rejected_and_the_advice_cures_it(n, truth, test, advice, cure):
    data = draw("mild", n, **truth)
    row = quick(FORMULA, data, left=-1).diagnostics().loc[test]
    assert row["pvalue"] < 1e-3 and advice in row["try_next"]
    assert quick(FORMULA, data, left=-1, **cure).diagnostics()["pvalue"].min() > 1e-3


@any_tail
def test_functional_form_and_further_truncation():
    data = draw("left", 2000)
    bent = quick("y ~ np.exp(x1) + x2", data, left=1).diagnostics()
    assert bent.loc["functional form", "pvalue"] < 1e-3
    for design, given in (
        ("both", {"left": -0.5}),
        ("hole", {"learn": []}),
        ("left", {"left": 0.8}),
    ):
        table = quick(FORMULA, draw(design, 1000), **given).diagnostics()
        assert table.loc["further truncation", "pvalue"] < 1e-3


def test_weights_and_clusters(frame):
    weighted = quick(FORMULA, frame, left=1, freq_weights="w").diagnostics()
    repeated = quick(FORMULA, frame.loc[frame.index.repeat(frame["w"])], left=1).diagnostics()
    assert_allclose(weighted["statistic"], repeated["statistic"], rtol=1e-6)

    def clustered(data):
        model = TruncatedOLS.from_formula(FORMULA, data, left=1)
        return model.fit(cov_type="cluster", cov_kwds={"groups": "cluster"}).diagnostics()[
            "statistic"
        ][:3]

    # Copies of a row within its cluster are no new evidence.
    assert_allclose(clustered(frame.loc[frame.index.repeat(3)]), clustered(frame), rtol=1e-6)


@any_tail
def test_a_constant_alone_leaves_only_normality_to_test(frame):
    table = quick("y ~ 1", frame, left=1).diagnostics()
    assert table["pvalue"].isna().tolist() == [False, True, True, False]
