"""Insurance losses that are truncated at a deductible and censored at a cap.

The data is simulated. A loss under the policy's deductible is never reported, so its row is
absent. A loss over the policy's cap is recorded as the cap.
"""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from truncmodels import Tobit

TRUTH = pd.Series({"Intercept": 6.5, "log_value": 0.7, "urban": 0.3})

rng, n = np.random.default_rng(0), 8000
losses = pd.DataFrame(
    {
        "log_value": rng.normal(size=n),
        "urban": rng.integers(2, size=n),
        "deductible": rng.choice([250, 500, 1000], n),
        "cap": rng.choice([3000, 5000, 10_000], n),
    }
)
mean = TRUTH["Intercept"] + losses[["log_value", "urban"]] @ TRUTH[["log_value", "urban"]]
losses["loss"] = np.exp(rng.normal(mean, 1.0))
claims = losses[losses["loss"] > losses["deductible"]]
claims = claims.assign(recorded=np.minimum(claims["loss"], claims["cap"]))

# The limits are on the scale of the response, so they are logged too.
formula = "np.log(recorded) ~ log_value + urban"
res = Tobit.from_formula(
    formula, claims, truncate_left=np.log(claims["deductible"]), right=np.log(claims["cap"])
).fit()
print(res.summary())
print()
table = {"OLS": smf.ols(formula, claims).fit().params, "Tobit": res.params, "truth": TRUTH}
print(pd.DataFrame(table).loc[TRUTH.index].round(2).to_string())
