import maketables
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col


@pytest.mark.parametrize(
    "render",
    [
        lambda fits: summary_col(fits, float_format="%.3f", stars=True).as_text(),
        lambda fits: Stargazer(fits).render_html(),
        lambda fits: Stargazer(fits).render_latex(),
        lambda fits: maketables.ETable(fits).make("tex"),
    ],
)
def test_tables_beside_ols(res, frame, render):
    ols = smf.ols("y ~ x1 + x2 + g", frame).fit()
    text = render([ols, res])
    for value in (ols.params["x1"], res.params["x1"], res.bse["x1"], res.params["sigma"]):
        assert f"{value:.3f}" in text


def test_marginaleffects(res):
    # Its 0.6 cannot be installed beside our minimum versions.
    wrapped = pytest.importorskip("marginaleffects.statsmodels.model").ModelStatsmodels(res)
    marginaleffects = pytest.importorskip("marginaleffects")
    slopes = marginaleffects.avg_slopes(wrapped, variables="x1")
    assert_allclose(
        [slopes["estimate"][0], slopes["std_error"][0]],
        [res.params["x1"], res.bse["x1"]],
        rtol=1e-3,
    )
    predictions = marginaleffects.predictions(wrapped)
    assert_allclose(predictions["estimate"], res.fittedvalues)
    assert_allclose(predictions["std_error"], res.get_prediction().se, rtol=1e-3)
