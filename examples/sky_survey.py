"""A simulated sky survey with a brightness limit and a missing band.

Stars fainter than magnitude 19 are not detected, and a fault in the pipeline lost
those from 16.5 to 17. The model is told neither. Writes sky_survey.png.
"""

from matplotlib import pyplot

from truncmodels import TruncatedOLS, datasets

stars = datasets.simulate(
    3000, beta=[18, 1.2], sigma=0.8, survival_set=[(None, 16.5), (17, 19)]
).set_axis(["magnitude", "log_distance"], axis=1)

res = TruncatedOLS.from_formula("magnitude ~ log_distance", stars).fit()
print(res.summary())
print()
print(res.compare_ols().assign(truth=[18, 1.2]).round(3).to_string())

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
res.plot_fit(ax=left)
res.plot_survival(ax=right)
figure.savefig("sky_survey.png", dpi=100)
