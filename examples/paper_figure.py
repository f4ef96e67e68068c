"""The simulation figure of Kouridakis, Mehrotra, Kalavasis and Caramanis.

Ten regressors from a mixture of normals, and five intervals that 2.3% of rows
survive. The plot follows the error of the iterates with a wrong set, the true set
and the learned one, beside OLS. Writes paper_figure.png.
"""

import warnings

import numpy as np
from matplotlib import pyplot

from truncmodels import TruncatedOLS, datasets, exceptions

TRUTH = np.full(10, 20.0)
TRUE_SET = [(-3.75, -3), (-2.5, -1.5), (-1, 1), (2, 3), (3.25, 4)]
SETS = {"wrong set": [(-5, 5)], "true set": TRUE_SET, "learned set": None}
SAMPLES, ROWS = 5, 15_000

# Most of this population is unseen, on purpose.
warnings.simplefilter("ignore", exceptions.ExtrapolationWarning)


def mixture(rng, rows):
    split = np.repeat([0.5, -0.5], 5)
    means = np.array([0 * split, -abs(split), abs(split), split, -split])
    return rng.normal(rng.choice(means, rows, p=[0.25, 0.3, 0.15, 0.1, 0.2]))


paths = {name: [] for name in SETS}
for seed in range(SAMPLES):
    data = datasets.simulate(
        ROWS, TRUTH, TRUE_SET, regressors=mixture, intercept=False, seed=seed
    )
    for name, survival_set in SETS.items():
        model = TruncatedOLS(
            data["y"], data.drop(columns="y"), sigma=1, survival_set=survival_set
        )
        history = model.fit(cov_type="nonrobust", seed=seed).history.query(
            "phase != 'learning'"
        )
        errors = np.linalg.norm(history[model.exog_names] - TRUTH, axis=1)
        paths[name].append(np.pad(errors, (0, 20), mode="edge")[:14])

figure, ax = pyplot.subplots(layout="constrained")
ols = np.mean(paths["true set"], axis=0)[0]
ax.axhline(ols, color="black", linestyle=":", label="OLS")
print(f"{'OLS':12} mean error {ols:.2f}")
for (name, found), style in zip(paths.items(), ("-", "-", "--")):
    mean, spread = np.mean(found, axis=0), np.std(found, axis=0)
    ax.plot(mean, style, label=name)
    ax.fill_between(range(len(mean)), mean - spread, mean + spread, alpha=0.2)
    print(f"{name:12} mean error {mean[-1]:.2f}")
ax.set(xlabel="step (8 of PSGD, then Newton)", ylabel="distance from the true coefficients")
ax.legend()
figure.savefig("paper_figure.png", dpi=100)
