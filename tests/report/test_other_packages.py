import maketables
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from truncmodels import Heckman, Hurdle, Tobit, datasets
from truncmodels.exceptions import DataWarning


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


def test_marginaleffects_gets_the_fitted_rows_and_other_columns_and_is_warned_of():
    effects = pytest.importorskip("marginaleffects")
    wrap = pytest.importorskip("marginaleffects.statsmodels.model").ModelStatsmodels
    mroz, select = datasets.load_mroz(), "inlf ~ educ + age + kidslt6"
    res = Heckman.from_formula("lwage ~ educ * exper", mroz, select_formula=select).fit()
    by_city = effects.avg_predictions(wrap(res), by="city")["estimate"]
    assert_allclose(by_city, res.get_margins(by="city").margins)
    assert res.model.data.frame["lwage"].isna().sum() == 325
    hurdle = Hurdle.from_formula("hours ~ educ", mroz).fit()
    with pytest.warns(DataWarning, match="leaves out the chance of passing"):
        effects.avg_predictions(wrap(hurdle))


def test_a_polars_enum_keeps_its_order_without_pyarrow(monkeypatch):
    def no_pyarrow(self):
        raise ModuleNotFoundError("pyarrow")

    polars, mroz = pytest.importorskip("polars"), datasets.load_mroz()
    levels = np.array(["none", "few", "many"])[mroz["kidsge6"].clip(upper=2)].tolist()
    kids = polars.Series(levels, dtype=polars.Enum(["none", "few", "many"]))
    monkeypatch.setattr(polars.DataFrame, "to_pandas", no_pyarrow)
    data = polars.DataFrame({"hours": mroz["hours"].tolist(), "kids": kids})
    names = Tobit.from_formula("hours ~ kids", data, left=0).exog_names
    assert names[1:3] == ["kids[T.few]", "kids[T.many]"]
