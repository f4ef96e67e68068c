"""The example in Stata's manual for truncreg: hours worked by 150 married women.

Women who do not work are absent from the sample, so it is truncated at zero hours.
In Stata: truncreg whrs kl6 k618 wa we, ll(0)
"""

from truncmodels import TruncatedOLS, datasets

workers = datasets.load_mroz().head(150)
model = TruncatedOLS.from_formula("hours ~ kidslt6 + kidsge6 + age + educ", workers, left=0)

res = model.fit(cov_type="nonrobust")  # Stata's default standard errors
print(res.summary())

print("\nOLS understates the effects:")
print(res.compare_ols().round(1).to_string())

print("\nEffects on the hours of those who work:")
print(res.get_margeff(which="mean").summary())
