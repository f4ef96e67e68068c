"""One simulated population, seen through truncation, censoring and selection.

Writes three_samples.png, which is the picture in the manual's "Which model".
"""

import numpy as np
from matplotlib import pyplot

from truncmodels import datasets

LIMIT, ROWS = 0.0, 130
BLUE, ORANGE = "#0072b2", "#d55e00"

people = datasets.simulate(
    ROWS, [0, 1], [(LIMIT, None)], regressors="uniform", include_lost=True
)
x, y, above = people["x1"], people["y"], people["seen"]
# Those with a high response are more likely to be selected, but there is no limit.
selected = y + np.random.default_rng(1).normal(0, 1.5, len(y)) > 0
floor = y.min() - 0.5


def draw(ax, title, kept, recorded, marks_at=None):
    """The rows, and OLS on the ``recorded`` responses, which are NaN where there is none."""
    ax.plot(x[kept], y[kept], ".", color="0.25", label="recorded")
    ax.plot(x[~kept], y[~kept], "o", color="0.75", ms=3.5, mfc="none", label="never seen")
    if marks_at is not None:
        marks = np.full((~kept).sum(), marks_at)
        ax.plot(x[~kept], marks, "|", color=ORANGE, label="partly recorded")
    ols = np.polyfit(x[recorded.notna()], recorded.dropna(), 1)
    ends = np.array([x.min(), x.max()])
    ax.plot(ends, ends, color=BLUE, linewidth=2, label="true line")
    ax.plot(ends, np.polyval(ols, ends), "k--", label="OLS")
    ax.set(title=title, xlabel="regressor x", xticks=[], yticks=[])
    print(f"{title.split()[0]}: OLS finds a slope of {ols[0]:.2f}, and the truth is 1")


figure, axes = pyplot.subplots(1, 3, figsize=(9, 3.8), sharey=True, layout="constrained")
draw(axes[0], "Truncation\nRows under the limit are absent", above, y.where(above))
draw(axes[1], "Censoring\nThey are recorded at the limit", above, y.clip(LIMIT), LIMIT)
draw(axes[2], "Selection\nSome rows have x but no y", selected, y.where(selected), floor)
for ax in axes[:2]:
    ax.axhline(LIMIT, color=ORANGE, linewidth=0.8)
axes[0].set_ylabel("response y")
figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.savefig("three_samples.png", dpi=110)
