"""Heckman's model: coverage, and time and memory beside statsmodels' probit."""

import warnings

import numpy as np
import statsmodels.api as sm

from tests.benchmarks.common import heading, repeat, row, run
from tests.benchmarks.speed import peak, seconds
from tests.designs import FORMULA, draw_selected
from truncmodels import Heckman
from truncmodels.exceptions import TruncModelsWarning


def covers(seed, rho, method):
    """A fit without standard errors counts as a miss."""
    model = Heckman.from_formula(
        FORMULA, draw_selected(1000, rho, seed), select_formula="s ~ x1 + z"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncModelsWarning)
        lower, upper = model.fit(method).conf_int().loc[["x1", "x2", "rho"]].to_numpy().T
    return (lower <= [1, -0.5, rho]) & (upper >= [1, -0.5, rho])


def coverage(samples):
    heading("Coverage in %, 1,000 rows", "rho", "method", "x1", "x2", "rho")
    for rho in (-0.7, 0, 0.7):
        for method in ("newton", "twostep"):
            shares = repeat(covers, samples, rho, method).mean(axis=0)
            row(rho, method, *(f"{100 * share:.1f}" for share in shares))


def problem(n):
    """Ten coefficients in each equation, one of them excluded from the other."""
    rng = np.random.default_rng(0)
    x, z = np.ones((2, n, 10))
    x[:, 1:] = z[:, 1:] = rng.standard_normal((n, 9))
    z[:, -1], v, noise = rng.standard_normal((3, n))
    selected = z[:, 1:].sum(axis=1) / 3 + v > 0
    return np.where(selected, x.sum(axis=1) / 3 + 0.6 * v + 0.8 * noise, np.nan), x, z


def speed(samples):
    heading("A million rows", "method", "seconds", "over probit", "peak memory over designs")
    y, x, z = problem(10**6)
    probit = seconds(lambda: sm.Probit(np.isfinite(y) * 1.0, z).fit(disp=0).bse, repeats=3)
    for method in ("newton", "twostep"):

        def fit(method=method):
            return Heckman(y, x, exog_select=z).fit(method, progress=False).bse

        ours = seconds(fit, repeats=3)
        row(method, f"{ours:.2f}", f"{ours / probit:.2f}", f"{peak(fit) / (2 * x.nbytes):.1f}")


if __name__ == "__main__":
    run(coverage, speed, samples=1000)
