"""The time and memory of effects, and the coverage of a smeared mean."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.benchmarks.common import heading, repeat, row, run
from tests.benchmarks.speed import peak, seconds
from truncmodels import Hurdle, Tobit


def fitted(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((n, 5))).add_prefix("x")
    data["y"] = (data.sum(axis=1) / 2 + rng.standard_normal(n)).clip(lower=0)
    data["group"] = rng.integers(50, size=n)
    return Tobit.from_formula("y ~ x0 + x1 + x2 + x3 + x4", data, left=0).fit(progress=False)


def by_group(samples):
    heading("Effects on the mean", "rows", "at", "50 groups over overall", "bytes a row")
    for n in (10**5, 10**6):
        res = fitted(n)
        for at in ("overall", "mean"):
            overall, grouped = (
                seconds(res.get_margeff, at, which="mean", by=by, repeats=3)
                for by in (None, "group")
            )
            most = peak(res.get_margeff, at, which="mean", by="group")
            row(f"{n:,}", at, f"{grouped / overall:.2f}", f"{most / n:.0f}")


def with_columns(kind, k, n):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, k))
    data = pd.DataFrame(1.0 * (x > 0) if kind == "dummies" else x).add_prefix("x")
    terms = [f"np.arcsinh({name})" if kind == "arcsinh" else name for name in data]
    if kind == "one category":
        data["g"], terms = rng.integers(k, size=n), ["x0", "C(g)"]
    data["y"] = (1 + data["x0"] + rng.standard_normal(n)).clip(lower=0)
    return Tobit.from_formula(f"y ~ {' + '.join(terms)}", data, left=0).fit(progress=False)


def columns(samples):
    heading(
        "Time of effects with 200 regressors over 20", "regressors", "rows", "linear", "mean"
    )
    for kind in ("numbers", "arcsinh", "dummies", "one category"):
        for n in (5000, 50_000):
            few, many = (with_columns(kind, k, n).get_margeff for k in (20, 200))
            ratios = (
                seconds(many, which=which, repeats=3) / seconds(few, which=which, repeats=7)
                for which in ("linear", "mean")
            )
            row(kind, f"{n:,}", *(f"{ratio:.1f}" for ratio in ratios))


def covers(seed):
    """The errors of the log are 1 less an exponential, so the mean of their exp is e / 2."""
    rng = np.random.default_rng(seed)
    x, v = rng.standard_normal((2, 1000))
    y = np.exp(0.4 * x + 1 - rng.exponential(size=1000)) * (0.5 + 0.5 * x + v > 0)
    res = Hurdle.from_formula("y ~ x", {"y": y, "x": x}, dist="lognormal").fit()
    truth = stats.norm.cdf(1) * np.exp(0.4) * np.e / 2
    margins = (res.get_margins(at={"x": 1}, which="mean", smearing=s) for s in (False, True))
    return [lower <= truth <= upper for ((lower, upper),) in (m.conf_int() for m in margins)]


def smearing(samples):
    heading("Coverage of the mean at x = 1 in %, with skewed errors", "lognormal", "smeared")
    row(*(f"{100 * share:.1f}" for share in repeat(covers, samples).mean(axis=0)))


if __name__ == "__main__":
    run(by_group, columns, smearing, samples=1000)
