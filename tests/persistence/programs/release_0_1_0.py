"""A program for 0.1.0. It ran at commits e08f0f8 and b5eb43a."""

import copy
import io
import pickle

import numpy as np
import pandas as pd

from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, datasets

mroz = datasets.load_mroz()
mroz["low"] = mroz["faminc"] // 5000 * 5000
fits = [
    Tobit.from_formula("hours ~ educ + age", mroz, left=0).fit(),
    Hurdle.from_formula("hours ~ educ + age", mroz).fit(),
    IntervalRegression.from_formula("low + I(low + 5000) ~ educ + age", mroz).fit(),
    Heckman.from_formula("lwage ~ educ", mroz, select_formula="inlf ~ educ + kidslt6").fit(),
]
for res in fits:
    table = res.compare_ols()
    for other in (
        table,
        table.copy(),
        copy.deepcopy(table),
        pickle.loads(pickle.dumps(table)),
        table.reset_index().set_index("index"),
        table.T.T,
        pd.DataFrame(table.to_dict()),
        pd.concat([table, table[:0]]),
        pd.read_csv(io.StringIO(table.to_csv()), index_col=0),
    ):
        assert np.isclose(other["truncated"]["educ"], res.params["educ"])
        assert np.isclose(other.loc["educ", "truncated_se"], res.bse["educ"])
    assert np.allclose(table.eval("truncated - ols"), table["difference"])
    assert np.array_equal(table.iloc[:, 2], table["ols"])
    assert res.model.exog_names == list(res.params.index)

effects = fits[0].get_margeff(which="mean")
for each in (effects, copy.deepcopy(effects)):
    assert each.pvalues[0] < 0.001 and each.conf_int()[0, 0] < each.margeff[0]
margins = fits[0].get_margins(at={"age": [30, 50]}, which="prob")
assert margins.summary_frame().reset_index()["margin"].tolist() == margins.margins.tolist()
statistic, pvalue, df = fits[1].compare_lr_test(fits[0])
assert df == 3 and statistic > 0 and pvalue < 0.05
