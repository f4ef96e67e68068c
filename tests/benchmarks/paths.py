"""Each model and method against OLS, on simulated data with 10 coefficients."""

import warnings
from functools import partial
from unittest import mock

import numpy as np
from scipy import special

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, row, run
from tests.benchmarks.speed import in_turns, ols, peak, problem, seconds
from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit
from truncmodels.exceptions import TruncModelsWarning


def cases(n):
    """The design, and a function for each path that fits n rows. Only one has a bootstrap."""
    (y, x), heavy, rng = problem(n), problem(n, df=4), np.random.default_rng(1)
    latent = x[:, 1:].sum(axis=1) / 3 + rng.standard_normal(n)
    lucky, number = rng.random(n), np.arange(n)
    wide = np.column_stack([np.ones(2 * n), rng.standard_normal((2 * n, 9))])
    whole = wide[:, 1:].sum(axis=1) / 3 + rng.standard_normal(2 * n)
    kept = whole > 0.1 * rng.standard_normal(2 * n)
    blurred = whole[kept], wide[kept]
    sloping = whole > 0.5 * wide[:, 1]
    window = np.abs(whole - 0.5 * wide[:, 1]) < 0.9
    logistic = wide[:, 1:].sum(axis=1) / 3 + 0.6 * rng.logistic(size=2 * n)
    logistic = logistic[logistic > 0], wide[logistic > 0]
    thinned = rng.random(2 * n) < special.expit(2 * whole)
    thinned = whole[thinned], wide[thinned]
    bins = np.floor(latent)[:, None] + np.array([0, 1])
    floored, groups = np.maximum(latent, 0), number // 10
    panel = np.maximum(latent + 0.7 * rng.standard_normal(n)[groups], 0)

    def truncated(data=(y, x), method="psgd", cov_type="nonrobust", **options):
        return lambda: fit(*data, method=method, cov_type=cov_type, **options)

    def other(model, response, **options):
        return lambda: model(response, x, **options).fit(progress=False)

    return (y, x), {
        "limit given": truncated(left=0),
        "set learned": truncated(),
        "robust, limit given, t errors in the data": truncated(heavy, "robust", "HC1", left=0),
        "a blurred end, learned": truncated(blurred),
        "a moving end, learned": truncated((whole[sloping], wide[sloping])),
        "a moving window, learned": truncated((whole[window], wide[window])),
        "shash, learned": truncated(dist="shash"),
        "t, learned": truncated(heavy, dist="t"),
        "logistic, learned": truncated(logistic, dist="logistic"),
        "scale model, learned": truncated(exog_scale=x[:, :2]),
        "lognormal, learned": truncated((np.exp(y), x), dist="lognormal"),
        "survival_probability": truncated(left=0, survival_probability=0.5),
        "population": truncated(thinned, cov_type="HC1", population=whole),
        "population, with its bootstrap": truncated(
            thinned, cov_type="bootstrap", population=whole
        ),
        "survival_function": truncated(
            thinned, survival_function=lambda y: special.expit(2 * y)
        ),
        "survival_by": truncated(survival_by=number % 4),
        "absorb": truncated(cov_type="cluster", left=0, absorb=number // 25),
        "Hurdle": other(Hurdle, y * (lucky < 0.7)),
        "Hurdle, lognormal": other(Hurdle, np.exp(latent) * (lucky < 0.7), dist="lognormal"),
        "IntervalRegression": other(IntervalRegression, bins),
        "Tobit": other(Tobit, floored, left=0),
        "Tobit, lognormal": other(Tobit, np.exp(floored), left=1, dist="lognormal"),
        "Tobit, Weibull": other(Tobit, np.exp(floored), left=1, dist="weibull"),
        "Tobit, random effects": other(Tobit, panel, left=0, random_effects=groups),
        "Heckman": other(Heckman, np.where(lucky < 0.5 + 0.1 * x[:, 1], latent, np.nan)),
    }


def against_ols():
    heading("200,000 rows", "path", "time over OLS", "peak memory over design")
    data, paths = cases(200_000)
    for name, path in paths.items():
        memory = peak(path) / data[1].nbytes
        row(name, f"{in_turns(path, partial(ols, *data)):.1f}", f"{memory:.1f}")


def summaries():
    heading(
        "The first summary of a default fit of 200,000 rows", "errors", "tables", "over OLS"
    )
    for name, df in (("normal", None), ("t with 30 df", 30), ("t with 4 df", 4)):
        data, ratios = problem(200_000, df=df), []
        for _ in range(5):
            res = fit(*data, cov_type="bootstrap")
            ratios.append(seconds(res.summary, repeats=1) / seconds(ols, *data, repeats=1))
        row(name, 1 + (res.get_recommended() is not res), f"{np.median(ratios):.1f}")


def by_group():
    """Eleven cohorts whose windows also move within the year, so that their ends are soft."""
    heading("13,000 rows in 11 groups", "survival_by over the sum of the groups' own fits")
    rng, n = np.random.default_rng(2), 22_000
    born, educ = rng.integers(132, size=n) / 12, rng.integers(4, 18, n)
    age = ((76 + 0.6 * educ - 9 * rng.gumbel(size=n)) * 12).round() / 12
    kept = (born + age >= 78) & (born + age < 96)
    y, x, groups = age[kept], np.column_stack([np.ones(n), educ, born])[kept], born[kept] // 1

    def separately():
        for own in (groups == group for group in range(11)):
            fit(y[own], x[own], cov_type="bootstrap")

    together = partial(fit, y, x, cov_type="bootstrap", survival_by=groups)
    row(f"{in_turns(together, separately, 3):.1f}")


def trimmed():
    columns = ("time over OLS", "standard errors over those of full refits")
    heading("50,000 rows, with the bootstrap", "method", *columns)
    data = problem(50_000)
    for method in ("stls", "qme", "lt"):
        path = partial(fit, *data, method=method, cov_type="bootstrap", left=0)
        with mock.patch("truncmodels.estimators.semiparametric.refits._ONE_STEP_ROWS", np.inf):
            full = path().bse
        ratios = path().bse / full
        spread = f"{ratios.mean():.3f} ({ratios.min():.2f} to {ratios.max():.2f})"
        row(method, f"{in_turns(path, partial(ols, *data), 3):.0f}", spread)


def against_each_other():
    heading("100,000 rows", "path", "against", "ratio")
    paths = cases(100_000)[1]
    for name, rival in (
        ("Tobit, random effects", "Tobit"),
        ("Tobit, lognormal", "Tobit"),
        ("lognormal, learned", "set learned"),
    ):
        row(name, rival, f"{in_turns(paths[name], paths[rival], 9):.2f}")


def growth():
    heading("From 100,000 rows to 1,000,000", "path", "time grows", "memory grows")
    small, large = cases(10**5)[1], cases(10**6)[1]
    for name in small:
        memory = peak(large[name]) / peak(small[name])
        row(name, f"{in_turns(large[name], small[name], 1):.1f}", f"{memory:.1f}")


def small_real():
    """Every default, on each real regression of at most 5,000 rows."""
    times = []
    for regression in (*real_regressions.TUNING, *real_regressions.SET_ASIDE):
        y, x = real_regressions.matrices(*regression)
        if len(y) <= 5000:
            times.append(seconds(fit, y, x, cov_type="bootstrap", repeats=1))
    heading(f"{len(times)} real regressions", "median seconds", "slowest over median")
    row(f"{np.median(times):.2f}", f"{max(times) / np.median(times):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", TruncModelsWarning)
    run(against_ols, summaries, by_group, trimmed, against_each_other, growth, small_real)
