"""US health-data breaches, which the law lists only from 500 people up.

The model is not told about the threshold, and finds it.
"""

import numpy as np

from truncmodels import TruncatedOLS, datasets

breaches = datasets.load_breaches()
breaches["hacked"] = breaches["breach_type"].str.contains("Hacking")
breaches["paper"] = breaches["location"].str.contains("Paper")

res = TruncatedOLS.from_formula(
    "np.log(individuals) ~ hacked + paper + business_associate", breaches
).fit()
print(res.summary())
print(f"\nLearned threshold: {np.exp(res.survival_set.intervals[0, 0]):.0f} people")

print(
    f"""
Caveat. The coefficients describe all breaches, listed or not, and by this fit
only {res.survival_probability:.0%} are listed. The rest are an extrapolation of a normal
curve from its upper part, and the test of normality has p = \
{res.diagnostics().loc["normality", "pvalue"]:.3f}.
The effects on the breaches that are listed depend far less on that curve:
"""
)
print(res.get_margeff(which="mean").summary())
