"""Galton's children no taller than 69 inches, with the limit kept from the model."""

import pandas as pd
import statsmodels.formula.api as smf

from truncmodels import TruncatedOLS, datasets

FORMULA = "childHeight ~ father + mother + gender"

everyone = datasets.load_galton()
short = everyone[everyone["childHeight"] <= 69]

res = TruncatedOLS.from_formula(FORMULA, short).fit()
print(res.summary())

comparison = {
    "TruncatedOLS, cut sample": res.params.drop("sigma"),
    "OLS, cut sample": smf.ols(FORMULA, short).fit().params,
    "OLS, full sample": smf.ols(FORMULA, everyone).fit().params,
}
print()
print(pd.DataFrame(comparison).round(3).to_string())
