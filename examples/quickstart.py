"""Galton's children without those of 65 to 69 inches. The model is not told of the gap."""

import pandas as pd
import statsmodels.formula.api as smf

from truncmodels import TruncatedOLS, datasets

FORMULA = "childHeight ~ father + mother + gender"

everyone = datasets.load_galton()
sample = everyone.query("childHeight < 65 or childHeight > 69")

res = TruncatedOLS.from_formula(FORMULA, sample).fit()
print(res.summary())

comparison = {
    "OLS, cut sample": smf.ols(FORMULA, sample).fit().params,
    "TruncatedOLS, cut sample": res.params.drop("sigma"),
    "OLS, all the children": smf.ols(FORMULA, everyone).fit().params,
}
print()
print(pd.DataFrame(comparison).round(2).to_string())
