"""How time and memory grow with the rows, with every default unless a case says otherwise."""

import warnings

import numpy as np

from tests.benchmarks.common import fit, heading, row, run
from tests.benchmarks.speed import peak, problem, seconds
from truncmodels import Hurdle, IntervalRegression, Tobit, TruncatedOLS
from truncmodels.exceptions import TruncModelsWarning


def default():
    heading("Growth", "rows", "seconds", "over the row above", "peak memory over design")
    before = None
    for n in (10**3, 10**4, 10**5, 10**6, 10**7):
        data = problem(n)
        now = seconds(fit, *data, cov_type="bootstrap", repeats=1 if n > 10**6 else 3)
        memory = peak(fit, *data, cov_type="bootstrap")
        step = f"{now / before:.1f}" if before else ""
        row(f"{n:,}", f"{now:.2f}", step, f"{memory / data[1].nbytes:.2f}")
        before = now


def cases(n):
    """A function for each model and method, which fits n rows."""
    (y, x), heavy, rng = problem(n), problem(n, df=4), np.random.default_rng(1)
    latent = x[:, 1:].sum(axis=1) / 3 + rng.standard_normal(n)
    lucky, number = rng.random(n), np.arange(n)
    blurred = latent > 0.1 * rng.standard_normal(n)
    bins = np.floor(latent)[:, None] + np.array([0, 1])

    def truncated(data=(y, x), method="psgd", reps=None, **options):
        settings = {"cov_kwds": reps and {"reps": reps}, "progress": False}
        return lambda: TruncatedOLS(*data, **options).fit(method, **settings).bse

    def other(model, response, **options):
        return lambda: model(response, x, **options).fit(progress=False).bse

    return {
        "the default": truncated(),
        **{name: truncated(method=name) for name in ("newton", "robust")},
        "paper": truncated(method="paper", sigma=1, max_intervals=1),
        # Each of their replicates is a full refit.
        **{name: truncated(method=name, reps=20, left=0) for name in ("stls", "qme", "lt")},
        **{name: truncated(heavy, dist=name) for name in ("t", "logistic")},
        "shash": truncated(dist="shash"),
        "scale model": truncated(exog_scale=x[:, :2]),
        "soft end": truncated((latent[blurred], x[blurred]), edges="soft"),
        "survival_by": truncated(survival_by=number % 4),
        "absorb": truncated(left=0, absorb=number // 25),
        "Tobit": other(Tobit, np.maximum(latent, 0), left=0),
        "IntervalRegression": other(IntervalRegression, bins),
        "Hurdle": other(Hurdle, y * (lucky < 0.7)),
    }


def every_model():
    heading("From 100,000 rows to 1,000,000", "case", "seconds", "time grows", "memory grows")
    small, large = cases(10**5), cases(10**6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncModelsWarning)
        for name in small:
            memory = peak(large[name]) / peak(small[name])
            before, after = seconds(small[name], repeats=3), seconds(large[name], repeats=1)
            row(name, f"{after:.1f}", f"{after / before:.1f}", f"{memory:.1f}")


if __name__ == "__main__":
    run(default, every_model)
