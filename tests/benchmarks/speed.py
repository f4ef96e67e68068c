"""Time and memory, as ratios to statsmodels' OLS and others in the same run."""

import time
import tracemalloc
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel

from tests.benchmarks.common import fit, heading, row, run
from tests.designs import draw_panel, draw_paper
from truncmodels.covariance import replicates


def problem(n, k=10, df=None):
    """k coefficients, with half the rows cut from the left at 0."""
    rng, y, x, filled = np.random.default_rng(0), np.empty(n), np.ones((n, k)), 0
    beta = np.resize([1.0, -1.0], k - 1) / np.sqrt(k - 1)
    while filled < n:
        drawn = rng.standard_normal((50_000, k - 1))
        noise = rng.standard_t(df, 50_000) if df else rng.standard_normal(50_000)
        response = drawn @ beta + noise
        kept = np.flatnonzero(response >= 0)[: n - filled]
        part = slice(filled, filled + len(kept))
        y[part], x[part, 1:], filled = response[kept], drawn[kept], part.stop
    return y, x


def seconds(function, *arguments, repeats=5, **options):
    """The median over a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def turns(first, second, repeats):
    """The times of two calls, a pair to a row. They take turns, so a busy spell slows both."""
    return np.array(
        [(seconds(first, repeats=1), seconds(second, repeats=1)) for _ in range(repeats)]
    )


def in_turns(first, second, repeats=5):
    """The median ratio of those times."""
    return np.median(np.divide(*turns(first, second, repeats).T))


def peak(function, *arguments, **options):
    """The most memory that the call allocates."""
    tracemalloc.start()
    function(*arguments, **options)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def ols(y, x):
    return sm.OLS(y, x).fit().bse


def by_hand(y, x):
    class Truncated(GenericLikelihoodModel):
        def loglikeobs(self, params):
            mean, sigma = self.exog @ params[:-1], params[-1]
            return stats.norm.logpdf(self.endog, mean, sigma) - stats.norm.logsf(0, mean, sigma)

    start = sm.OLS(y, x).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = Truncated(y, x, extra_params_names=["sigma"])
        return model.fit([*start.params, start.scale**0.5], "bfgs", disp=0).bse


def pytruncreg(y, x):
    from pytruncreg import truncreg

    frame = pd.DataFrame(x[:, 1:]).add_prefix("x")
    # pytruncreg 1.0.1 uses a constant that numpy 2 has removed.
    with warnings.catch_warnings(), mock.patch.dict(vars(np), NINF=-np.inf):
        warnings.simplefilter("ignore")
        return truncreg("y ~ " + " + ".join(frame), frame.assign(y=y), 0, "left")


def against(label, data, rival=ols, repeats=9, **options):
    times = turns(partial(fit, *data, **options), partial(rival, *data), repeats)
    ours, theirs = np.median(times, axis=0)
    row(label, f"{ours:.3f}", f"{rival.__name__} {theirs:.3f}", f"{ours / theirs:.3g}")


def two_sizes():
    """The learner reads only some rows of a large sample, so its share of the time falls."""
    heading("Time over that of OLS", "case", "200,000 rows", "1,000,000 rows")
    samples = problem(200_000), problem(10**6)
    for label, ours in {
        "limit given, no bootstrap": partial(fit, left=0),
        "set learned, no bootstrap": fit,
        "every default": partial(fit, cov_type="bootstrap"),
        "every default, and the summary": lambda y, x: fit(
            y, x, cov_type="bootstrap"
        ).summary(),
    }.items():
        times = (in_turns(partial(ours, *data), partial(ols, *data), 9) for data in samples)
        row(label, *(f"{ratio:.1f}" for ratio in times))


def ratios():
    heading("Time", "case", "seconds", "against", "ratio")
    bootstrap = {"cov_type": "bootstrap"}
    against("1,000 rows, every default", problem(1000), by_hand, 15, **bootstrap)
    against(
        "100,000 rows, 200 coefficients, learned, nonrobust", problem(10**5, 200), repeats=3
    )


def others():
    heading("Other models, nonrobust", "case", "seconds", "against", "ratio")
    y, x = problem(10**5)
    against("the paper's design, 100,000 rows, learned", draw_paper(10**5), sigma=1)
    against("1,000 rows, known limit", (y[:1000], x[:1000]), pytruncreg, 3, left=0)
    against("10,000 rows, known limit", (y[:10_000], x[:10_000]), pytruncreg, 3, left=0)


def corners():
    heading("Slow corners", "case", "seconds", "against", "ratio")
    default = {"cov_type": "bootstrap"}

    def without_it(y, x):
        return fit(y, x[:, :-1], **default)

    def normal_errors(y, x):
        return fit(y, x, **default)

    y, x = problem(50_000)
    rare = y, np.column_stack([x, np.arange(len(y)) < 20])
    against("50,000 rows, a category of 20, every default", rare, without_it, 3, **default)
    against(
        "t, df estimated, 1,000 rows, every default",
        problem(1000, df=4),
        normal_errors,
        3,
        dist="t",
        **default,
    )
    panel = draw_panel(10**5, 25)
    noise = np.random.default_rng(1).standard_normal((len(panel), 7))
    data = (
        panel["y"].to_numpy(),
        np.column_stack([np.ones(len(panel)), panel[["x1", "x2"]], noise]),
    )

    def pooled(y, x):
        return fit(y, x, left=0)

    options = {"left": 0, "absorb": panel["id"].to_numpy(), "cov_type": "cluster"}
    against("absorb, 100,000 rows, 4,000 groups, clustered", data, pooled, **options)


def rows_read():
    heading(
        "Passes over the data, known limit", "rows", "psgd", "newton", "time, psgd over newton"
    )
    for n in (10**3, 10**4, 10**5, 10**6):
        data, methods = problem(n), ("psgd", "newton")
        passes = [fit(*data, left=0, method=m).history["rows_read"].sum() / n for m in methods]
        times = [seconds(fit, *data, left=0, method=m, repeats=9) for m in methods]
        row(f"{n:,}", *(f"{p:.1f}" for p in passes), f"{times[0] / times[1]:.2f}")


def one_step():
    heading(
        "One-step against refitted replicates", "rows", "largest difference in a standard error"
    )
    for n in (5000, 10**5, 10**6):
        data, least = problem(n), replicates.ONE_STEP_ROWS
        quick = fit(*data, cov_type="bootstrap").bse
        replicates.ONE_STEP_ROWS = np.inf
        full = fit(*data, cov_type="bootstrap").bse
        replicates.ONE_STEP_ROWS = least
        row(f"{n:,}", f"{np.abs(quick / full - 1).max():.2%}")


if __name__ == "__main__":
    run(two_sizes, ratios, others, corners, rows_read, one_step)
