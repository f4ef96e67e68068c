"""A standard error for each row, as in a meta-analysis of significant results."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.helpers import assert_same_fit, quick
from truncmodels import TruncatedOLS


@pytest.fixture
def studies():
    rng = np.random.default_rng(0)
    x, se = rng.normal(size=3000), rng.uniform(0.1, 0.6, 3000)
    return pd.DataFrame(
        {"x": x, "se": se, "y": rng.normal(0.5 + 0.2 * x, se), "bar": 1.96 * se}
    )


def test_without_truncation_it_is_weighted_least_squares(studies):
    res = quick("y ~ x", studies, sigma="se")
    wls = smf.wls("y ~ x", studies, weights=studies["se"] ** -2).fit()
    assert_allclose([res.params, res.bse], [wls.params, wls.bse / wls.scale**0.5])


def test_a_significance_filter(studies):
    data = studies.query("y > bar")
    res = TruncatedOLS.from_formula("y ~ x", data, left="bar", sigma="se").fit(
        cov_kwds={"reps": 50}
    )
    loc, se = res.fittedvalues, data["se"]
    law = stats.truncnorm((data["bar"] - loc) / se, np.inf, loc, se)
    assert (abs(res.params - [0.5, 0.2]) < 3 * res.bse).all()
    assert_allclose(res.llf, law.logpdf(data["y"]).sum())
    for found in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(found.predict(data, which="mean"), law.mean())
        assert_allclose(found.predict(data[["x"]]), loc)
        assert found.diagnostics()["pvalue"].min() > 1e-3
    with pytest.raises(ValueError, match="per-row sigma"):
        res.predict(data[["x", "bar"]], which="mean")


def test_a_learned_set_a_constant_column_and_a_bad_value(studies):
    res = quick("y ~ x", studies.query("y > 0.4"), sigma="se", learn=["left", "gaps"])
    assert_allclose(res.survival_set.intervals, [[0.4, np.inf]], atol=0.01)
    data = studies.query("y > 0").assign(se=0.4)
    assert_same_fit(
        quick("y ~ x", data, left=0, sigma="se"), quick("y ~ x", data, left=0, sigma=0.4)
    )
    with pytest.raises(ValueError, match="sigma must be positive.*row 7"):
        quick("y ~ x", studies, sigma=studies["se"].mask(studies.index == 7, 0))
