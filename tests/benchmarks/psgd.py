"""How near PSGD gets to the maximum on real regressions, before Newton's method polishes."""

import joblib
import numpy as np

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, row, run


def distances(regression):
    """For each cut, the start's and PSGD's root mean square distance in standard errors."""
    y, x = real_regressions.matrices(*regression)
    found = []
    for lower, upper in ((np.percentile(y, 30), np.inf), (-np.inf, np.percentile(y, 70))):
        kept = (y >= lower) & (y <= upper)
        if np.linalg.matrix_rank(x[kept]) < x.shape[1]:
            continue
        res = fit(y[kept], x[kept], survival_set=[(lower, upper)])
        if res.converged:
            path = res.history.set_index("phase").drop(columns="rows_read")
            gaps = (path.loc[["start", "psgd"]].to_numpy()[[0, -1]] - res.params) / res.bse
            correlation = res.cov_params() / np.outer(res.bse, res.bse)
            squares = gaps * np.linalg.solve(correlation, gaps.T).T
            found.append(np.sqrt(squares.mean(axis=1)))
    return found


def real():
    jobs = map(joblib.delayed(distances), real_regressions.SET_ASIDE)
    start, end = np.array([pair for found in joblib.Parallel(-1)(jobs) for pair in found]).T
    heading(
        f"{len(end)} fits", "within one standard error", "outside, and further than it began"
    )
    row(f"{np.mean(end < 1):.1%}", f"{np.mean((end >= 1) & (end > start)):.1%}")


if __name__ == "__main__":
    run(real)
