"""How often 95% intervals cover the truth, with the set learned."""

import numpy as np

from tests.benchmarks.common import fit, heading, repeat, row, run
from tests.designs import DESIGNS, arrays, draw
from truncmodels import SurvivalSet

CLUSTERS = 50
#: The share of the errors' variance that a cluster's rows have in common.
CORRELATION = 0.3


def draw_clustered(design, n, seed):
    """Rows whose errors, and first regressor, are correlated within clusters."""
    beta, regressors, truth = DESIGNS[design]
    rng, rows = np.random.default_rng(seed), 8 * n
    groups = rng.integers(CLUSTERS, size=rows)
    x = arrays(draw("none", rows, rng, regressors=regressors))[1]
    shared, own = np.sqrt([CORRELATION, 1 - CORRELATION])
    x[:, 1] = own * x[:, 1] + shared * rng.standard_normal(CLUSTERS)[groups]
    y = (
        x @ beta
        + own * rng.standard_normal(rows)
        + shared * rng.standard_normal(CLUSTERS)[groups]
    )
    kept = np.flatnonzero(SurvivalSet(truth).contains(y))[:n]
    return y[kept], x[kept], groups[kept]


def covers(seed, design, n, clustered):
    """Whether each parameter is covered, and the share of the set's ends that are.

    A fit that does not converge, or an end that is not found, counts as a miss.
    """
    beta, _, truth = DESIGNS[design]
    y, x, groups = (
        draw_clustered(design, n, seed) if clustered else (*arrays(draw(design, n, seed)), None)
    )
    res = fit(y, x, cov_type="bootstrap", cov_kwds={"groups": groups}, seed=seed)
    lower, upper = res.conf_int().T
    table = res.survival_table()
    found = table[["lower", "upper"]].to_numpy().ravel()
    margins = table[["lower_margin", "upper_margin"]].to_numpy().ravel()
    ends = [(abs(found - end) <= margins).any() for end in np.ravel(truth) if np.isfinite(end)]
    return *((lower <= [*beta, 1]) & ([*beta, 1] <= upper)), np.mean(ends) if ends else np.nan


def table(title, samples, sizes, clustered):
    heading(f"{title}: coverage in %", "design", "n", "const", "x1", "x2", "sigma", "ends")
    for design in DESIGNS:
        for n in sizes:
            shares = repeat(covers, samples, design, n, clustered).mean(axis=0)
            row(design, f"{n:,}", *("" if np.isnan(s) else f"{100 * s:.1f}" for s in shares))


def pairs(samples):
    table("Default bootstrap", samples, (100, 500, 2000), clustered=False)


def clusters(samples):
    table(f"{CLUSTERS} clusters", samples, (500, 2000), clustered=True)


if __name__ == "__main__":
    run(pairs, clusters, samples=1000)
