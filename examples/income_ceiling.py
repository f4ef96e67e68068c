"""Earnings in a survey that enrolled only families under an income ceiling.

The data is simulated, in the manner of Hausman and Wise (1977), "Social
experimentation, truncated distributions, and efficient estimation". The ceiling
grows with the size of the family, so each row has a limit of its own.
"""

import numpy as np
import pandas as pd

from truncmodels import TruncatedOLS

TRUTH = pd.Series({"Intercept": 7.6, "educ": 0.08, "union": 0.25})

rng, n = np.random.default_rng(0), 4000
people = pd.DataFrame(
    {
        "educ": rng.integers(6, 17, n),
        "union": rng.integers(2, size=n),
        "family_size": rng.integers(2, 8, n),
    }
)
mean = TRUTH["Intercept"] + people[["educ", "union"]] @ TRUTH[["educ", "union"]]
people["earnings"] = np.exp(rng.normal(mean, 0.45))
people["ceiling"] = 2500 + 700 * people["family_size"]
survey = people[people["earnings"] <= people["ceiling"]]

# The limit is on the scale of the response, so it is logged too.
res = TruncatedOLS.from_formula(
    "np.log(earnings) ~ educ + union", survey, right=np.log(survey["ceiling"])
).fit()
print(res.summary())
print()
print(res.compare_ols().assign(truth=TRUTH).round(3).to_string())
print(f"\nShare enrolled: {len(survey) / n:.2f}; estimated: {res.survival_probability:.2f}")
