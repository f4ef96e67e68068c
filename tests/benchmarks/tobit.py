"""Tobit without its usual assumptions: coverage, time and memory."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

from tests.benchmarks.common import heading, repeat, row, run
from tests.benchmarks.speed import peak, seconds
from tests.designs import FORMULA, draw_censored_panel, draw_endogenous, draw_heavy
from truncmodels import Tobit, datasets
from truncmodels.exceptions import TruncModelsWarning

FIRST_STAGE = {"first_stage": "x1 ~ z1 + z2"}
#: name: (a sample for a seed, the model's options, the method)
CASES = {
    **{
        f"heavy tails, 500 rows, {method}": (lambda s: draw_heavy(500, s), {}, method)
        for method in ("newton", "clad", "scls")
    },
    "300 groups of 3, absorb": (
        lambda s: draw_censored_panel(900, 3, s),
        {"absorb": "id"},
        "newton",
    ),
    **{
        f"instruments, 500 rows, {method}": (
            lambda s: draw_endogenous(500, s),
            FIRST_STAGE,
            method,
        )
        for method in ("newton", "twostep")
    },
}


def outcome(data, options, method):
    """Whether each slope is covered, and whether the fit warned. No interval is a miss."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TruncModelsWarning)
        res = Tobit.from_formula(FORMULA, data, left=0, **options).fit(method, progress=False)
    lower, upper = res.conf_int().loc[["x1", "x2"]].to_numpy().T
    return [*((lower <= [1, -0.5]) & (upper >= [1, -0.5])), bool(caught)]


def covers(seed, name):
    draw, options, method = CASES[name]
    return outcome(draw(10_000 + seed), options, method)


def coverage(samples):
    heading("Coverage in %", "case", "x1", "x2", "warns")
    for name in CASES:
        row(
            name,
            *(f"{100 * share:.1f}" for share in repeat(covers, samples, name).mean(axis=0)),
        )


def covers_when_censored(seed, constant, method):
    return outcome(draw_heavy(400, seed, constant), {}, method)


def few_rows(samples):
    heading("400 rows, ever more censored", "median censored", "method", "x1", "x2", "warns")
    for constant, share in ((0.0, "50%"), (-1.0, "81%")):
        for method in ("clad", "scls"):
            shares = repeat(covers_when_censored, samples // 5, constant, method).mean(axis=0)
            row(share, method, *(f"{100 * one:.0f}" for one in shares))


def covers_when_rounded(seed, step):
    """x1 is in whole numbers too, so that many rows can lie on one line."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x1": rng.integers(-2, 3, 2000), "x2": rng.integers(2, size=2000)})
    y = 1 + data["x1"] - 0.5 * data["x2"] + rng.standard_normal(2000)
    *covered, warned = outcome(data.assign(y=((y / step).round() * step).clip(0)), {}, "clad")
    return warned, np.mean(covered), np.nan if warned else np.mean(covered)


def ties(samples):
    heading("clad on 2,000 rounded rows, in %", "step", "warns", "covers", "covers if silent")
    for step in (0.03, 0.15, 0.3, 0.7):
        found = pd.DataFrame(repeat(covers_when_rounded, samples // 10, step))
        row(step, *(f"{100 * share:.0f}" for share in found.mean()))


def problem(n):
    """Ten coefficients, an instrument for the first slope, and groups of five."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((n, 9))).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    data["y"] = (0.3 + data.sum(axis=1) / 3 + rng.standard_t(5, n)).clip(lower=0)
    return formula, data.assign(z=data["x0"] + rng.standard_normal(n), id=np.arange(n) // 5)


PATHS = {
    "pooled Tobit": ({}, {}),
    "clad, no errors": ({}, {"method": "clad", "cov_type": "none"}),
    "scls, no errors": ({}, {"method": "scls", "cov_type": "none"}),
    "clad": ({}, {"method": "clad"}),
    "scls": ({}, {"method": "scls"}),
    "absorb": ({"absorb": "id"}, {}),
    "first_stage": ({"first_stage": "x0 ~ z"}, {}),
    "first_stage, two steps": ({"first_stage": "x0 ~ z"}, {"method": "twostep"}),
}


def fit(formula, data, options, how):
    return Tobit.from_formula(formula, data, left=0, **options).fit(**how, progress=False).bse


def speed(samples):
    formula = "hours ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    mroz = seconds(fit, formula, datasets.load_mroz(), *PATHS["clad"], repeats=3)
    print(f"\nclad with its bootstrap on Mroz's data: {mroz:.1f} seconds")
    small, large = problem(10**5), problem(10**6)
    data = small[1]
    design = sm.add_constant(data.filter(regex="^x").to_numpy())
    quantreg = seconds(lambda: sm.QuantReg(data["y"].to_numpy(), design).fit(), repeats=3)
    pooled = seconds(fit, *small, {}, {})
    columns = "over pooled", "over QuantReg", "time grows", "memory grows"
    heading("100,000 rows, and the growth to a million", "path", *columns)
    for name, path in PATHS.items():
        own = seconds(fit, *small, *path, repeats=3)
        time = seconds(fit, *large, *path, repeats=1) / own
        memory = peak(fit, *large, *path) / peak(fit, *small, *path)
        row(
            name, f"{own / pooled:.1f}", f"{own / quantreg:.2f}", f"{time:.1f}", f"{memory:.1f}"
        )


if __name__ == "__main__":
    run(coverage, few_rows, ties, speed, samples=600)
