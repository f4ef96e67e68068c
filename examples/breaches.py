"""US health-data breaches, which the law lists only from 500 people up.

The model is not told about the threshold, and finds it. Most breaches are too small to be
listed, so the default fit would rest on a normal curve that cannot be checked. This uses the
robust fit.
"""

import numpy as np

from truncmodels import TruncatedOLS, datasets

breaches = datasets.load_breaches()
breaches["hacked"] = breaches["breach_type"].str.contains("Hacking")
breaches["paper"] = breaches["location"].str.contains("Paper")

formula = "np.log(individuals) ~ hacked + paper + business_associate"
res = TruncatedOLS.from_formula(formula, breaches).fit(method="robust")
print(res.summary())
print(f"\nLearned threshold: {np.exp(res.survival_set.intervals[0, 0]):.0f} people")

print("\nThe coefficients, if the listed breaches were each of these shares of all breaches:")
print(res.get_sensitivity([1, 0.5, 0.25]).params.round(2))
