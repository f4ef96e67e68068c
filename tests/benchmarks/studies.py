"""Simulated meta-analyses: known standard errors, and journals that prefer significance."""

from functools import partial

import numpy as np

from tests.benchmarks.common import fit, heading, repeat, row, run, warned
from tests.benchmarks.speed import in_turns
from tests.designs import arrays, draw, draw_studies

LIMITS = {1: {"left": 1.96}, 2: {"survival_set": [(None, -1.96), (1.96, None)]}}


def fit_studies(studies, **options):
    options = {"cov_type": "bootstrap", "limits_on": "z"} | options
    y, errors = studies["effect"].to_numpy(), studies["se"].to_numpy()
    return fit(y, np.ones((len(y), 1)), response_se=errors, **options)


def given_case(seed, n, leak, sides, mean, sigma, per_paper=1):
    studies = draw_studies(n, seed, leak, mean, sigma, sides, per_paper=per_paper)
    if (studies["effect"] / studies["se"]).max() < 1.96:
        return [np.nan] * 5  # With no significant study, the fit is refused.
    groups = {"groups": studies["paper"].to_numpy()} if per_paper > 1 else None
    res = fit_studies(studies, edges="leaky", seed=seed, cov_kwds=groups, **LIMITS[sides])
    lower, upper = res.conf_int().T
    ends = res.get_prediction(np.ones((1, 1))).conf_int(obs=True)[0]
    new = mean + sigma * np.random.default_rng([seed, 1]).standard_normal(1000)
    return (
        *((lower <= [mean, sigma]) & (upper >= [mean, sigma])),
        np.mean((ends[0] <= new) & (new <= ends[1])),
        res._statistics.get("lr_leak_pvalue", 1) < 0.05,
        warned(res, "Warning:"),
    )


def given(samples):
    columns = ("mean", "sigma", "a new true effect", "test rejects", "warned")
    heading("The limit is given, in %", "design", "leak", "studies", *columns)
    for name, design, leaks in [
        ("one side", (1, 0.2, 0.15), (1, 0.5, 0.1)),
        ("two sides", (2, 0.2, 0.15), (1, 0.3)),
        ("no mean effect, sigma 0.3", (1, 0.0, 0.3), (1, 0.2)),
        ("sigma 0", (1, 0.2, 0.0), (1, 0.2)),
        ("three effects to a paper", (1, 0.2, 0.15, 3), (1, 0.3)),
    ]:
        for leak in leaks:
            for n in (20, 60, 200) if name == "one side" else (60, 200):
                shares = np.nanmean(repeat(given_case, samples, n, leak, *design), axis=0)
                row(name, leak, n, *(f"{100 * share:.1f}" for share in shares))


def learned_case(seed, n, leak, sides, sigma):
    res = fit_studies(draw_studies(n, seed, leak, 0.2, sigma, sides), seed=seed)
    ends, (lower, upper) = res.survival_set.intervals, res.conf_int()[0]
    covers, warns = lower <= 0.2 <= upper, warned(res, "Warning:")
    near = (abs(ends - 1.96) < 0.3).any()
    return np.isfinite(ends).any(), near, covers, warns, not (covers or warns)


def learned(samples):
    columns = ("any cut", "one near 1.96", "mean covered", "warned", "missed in silence")
    heading("The set is learned, in %", "sides", "sigma", "leak", "studies", *columns)
    cut = [(0.1, 1, 0.15), (0.1, 2, 0.3), (0.3, 1, 0.3), (0.3, 2, 0.15)]
    for leak, sides, sigma in [(1, 1, 0.15), (1, 1, 0.4), *cut]:
        for n in (60, 200, 1000):
            shares = repeat(learned_case, samples // 4, n, leak, sides, sigma).mean(axis=0)
            row(sides, sigma, leak, n, *(f"{100 * share:.1f}" for share in shares))


def speed(samples):
    heading("200 studies, every default", "fit", "time over that of 200 plain rows")
    plain = partial(fit, *arrays(draw("left", 200, 0)), cov_type="bootstrap")
    studies = draw_studies(200, leak=0.2)
    for name, options in [
        ("no set", {"learn": []}),
        ("a given limit that leaks", {"left": 1.96, "edges": "leaky"}),
        ("a learned set", {}),
    ]:
        row(name, f"{in_turns(partial(fit_studies, studies, **options), plain, 15):.1f}")


if __name__ == "__main__":
    run(given, learned, speed, samples=1000)
