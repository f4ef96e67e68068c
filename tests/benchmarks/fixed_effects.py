"""Bias and coverage of ``absorb=``, with effects that follow a regressor."""

import numpy as np

from tests.benchmarks.common import fit, heading, repeat, row, run
from tests.designs import draw_panel

TRUTH = np.array([1, -0.5, 1])


def one_sample(seed, size):
    data = draw_panel(2000, size, 1000 + seed)
    y, x, ids = (data[part].to_numpy() for part in ("y", ["x1", "x2"], "id"))
    res = fit(y, x, left=0, absorb=ids, cov_type="bootstrap", seed=seed)
    lower, upper = res.conf_int().T
    return *(res.params / TRUTH - 1), *((lower <= TRUTH) & (upper >= TRUTH))


def accuracy(samples):
    columns = [
        f"{what}, {name}" for what in ("bias", "coverage") for name in ("x1", "x2", "sigma")
    ]
    heading("2,000 rows", "rows a group", *columns)
    for size in (2, 4, 20):
        row(size, *(f"{value:.1%}" for value in repeat(one_sample, samples, size).mean(axis=0)))


if __name__ == "__main__":
    run(accuracy, samples=500)
