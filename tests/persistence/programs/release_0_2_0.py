"""A program for 0.2.0. It ran at commit d11fb12."""

import copy
import pickle

import numpy as np
import pandas as pd
from maketables import ETable
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from truncmodels import Hurdle, Tobit, datasets

mroz = datasets.load_mroz()
tobit = Tobit.from_formula("hours ~ educ * city + age", mroz, left=0).fit()
hurdle = Hurdle.from_formula("hours ~ educ + age", mroz).fit()
for name, res in (("tobit", tobit), ("hurdle", hurdle)):
    table = res.compare_ols()
    assert list(table)[:5] == [name, f"{name}_se", "ols", "ols_se", "difference"]
    assert pd.DataFrame(table.to_dict())[name]["educ"] == table["truncated"]["educ"]

by_city = tobit.get_margeff(which="mean", variables="educ", by="city")
ratio = tobit.delta_method(lambda b: {"ratio": b["educ"] / b["sigma"]})
for made in (by_city, by_city.contrast(), ratio):
    for each in (made, copy.copy(made), copy.deepcopy(made), pickle.loads(pickle.dumps(made))):
        assert isinstance(each.pvalues, np.ndarray) and each.conf_int().shape[1] == 2
        assert each.params.to_dict() == dict(zip(made.names, made.margeff))
        assert np.isclose(each.wald_test().pvalue, made.wald_test().pvalue)
        for text in (
            summary_col([tobit, each], stars=True).as_text(),
            Stargazer([tobit, each]).render_html(),
            ETable([tobit, each], model_stats=["N"]).make("tex"),
        ):
            assert each.names[0] in text and f"{each.margeff[0]:.3f}"[:-1] in text

rows = ETable([hurdle], keep=[r"\(select\) educ"], model_stats=["N", "r2", "ll"]).df
assert rows.loc["coef"].index.tolist() == ["(select) educ"]
assert f"{hurdle.llf:,.0f}"[:-1] in rows.loc["stats"].to_string()
stargazer = Stargazer([hurdle, tobit])
stargazer.custom_columns(["Hurdle", "Tobit"])
stargazer.show_residual_std_err = False
stargazer.covariate_order(["select:educ", "educ"])
stargazer.rename_covariates(lambda name: name.replace("select:", "(select) "))
assert "(select) educ" in stargazer.render_latex()
