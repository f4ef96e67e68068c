"""What knowledge from outside the sample is worth: a population, a curve or a share.

The real regressions and the distance are those of ``real.py``.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, repeat, row, run
from tests.benchmarks.real import accuracy, each


def blurred(side, percent, width):
    def curve(y):
        limit, spread = np.percentile(y, percent), width * y.std()
        return lambda v: special.ndtr(side * (limit - v) / spread)

    return curve


def stepped(percents, chances):
    """A response on a step has the higher chance, as one on a limit is inside it."""

    def curve(y):
        edges = np.percentile(y, percents)
        sides = ("left", "right")
        return lambda v: np.maximum(
            *(np.take(chances, edges.searchsorted(v, s)) for s in sides)
        )

    return curve


def smooth(of_standardised):
    def curve(y):
        mean, sd = y.mean(), y.std()
        return lambda v: of_standardised((v - mean) / sd)

    return curve


#: From a population's responses, each makes the chance of being seen. The constants were chosen
#: on these, and on the regressions kept for tuning.
TUNING = {
    "lowest 30%": stepped([30], [0, 1]),
    "upper half": stepped([50], [1, 0]),
    "lowest 30%, 20% leak": stepped([30], [0.2, 1]),
    "lowest 30%, blurred by 0.5": blurred(-1, 30, 0.5),
    "a rising slope": smooth(lambda t: special.expit(0.8 + t)),
}
#: Nothing may be tuned on these.
SET_ASIDE = {
    "highest 30%": stepped([70], [1, 0]),
    "highest 30%, 20% leak": stepped([70], [1, 0.2]),
    "highest 30%, blurred by 0.5": blurred(1, 70, 0.5),
    "a bell": smooth(lambda t: np.exp(-((t - 0.3) ** 2) / 2)),
    "three steps": stepped([20, 45, 70], [1, 0.6, 0.3, 0.1]),
    "two gaps": stepped([20, 35, 60, 80], [1, 0, 1, 0, 1]),
}
SHARP = ("lowest 30%", "upper half", "highest 30%", "two gaps")


def bands(y):
    """Seven, of which the outer two are open and hold about 8% each."""
    edges = np.unique(np.linspace(*np.percentile(y, [8, 92]), 6))
    return pd.cut(pd.Series(y), np.r_[-np.inf, edges, np.inf]).value_counts()


def knowledge(y, curve, share):
    moments = {"mean": y.mean(), "sd": y.std()}
    return {
        "every response": {"population": y},
        "seven bands": {"population": bands(y)},
        "two moments": {"population": moments},
        "two moments and the share": {"population": moments, "survival_probability": share},
        "the curve, robust": {"survival_function": curve, "method": "robust"},
        "the curve, default": {"survival_function": curve},
    }


def case(seed, whole, shapes):
    cases = {}
    for shape, make in shapes.items():
        curve = make(whole.y)
        kept = np.random.default_rng(seed).random(len(whole.y)) < curve(whole.y)
        y, x = whole.y[kept], whole.x[kept]
        if x.shape[1] < 2 or kept.all() or np.linalg.matrix_rank(x) < x.shape[1]:
            continue
        cases[shape] = {"OLS": whole.distance(np.linalg.lstsq(x, y, rcond=None)[0])}
        for name, options in knowledge(whole.y, curve, kept.mean()).items():
            cases[shape][name] = whole.score(fit(y, x, cov_type="HC1", **options), kept.mean())
    return cases


def real(samples, shapes=TUNING | SET_ASIDE):
    """The robust fit under a sharp curve is the one with those limits given."""
    data = [real_regressions.matrices(*pair) for pair in real_regressions.SET_ASIDE]
    cases = each(partial(case, shapes=shapes), data)
    by_shape = {shape: [own[shape] for own in cases if shape in own] for shape in shapes}
    names = list(knowledge(np.arange(9.0), None, None))
    heading("Median distance, and slopes covered", "rows lost", "OLS", *names)
    for shape, own in by_shape.items():
        ols = np.median([one["OLS"] for one in own])
        row(shape, f"{ols:.2f}", *(", ".join(accuracy(own, name)[:2]) for name in names))
    heading("Median width over the robust fit's", "rows lost", *names[:4])
    for shape in SHARP:
        own = by_shape[shape]
        ratios = ([c[name]["width"] / c[names[4]]["width"] for c in own] for name in names[:4])
        row(shape, *(f"{np.median(np.concatenate(r)):.2f}" for r in ratios))
    heading("Fits that warn", *names)
    every = [one for own in by_shape.values() for one in own]
    row(*(f"{np.mean([one[name]['warns'] for one in every]):.1%}" for name in names))


CURVES = {
    "a logistic curve": lambda y: special.expit(2 * (y - 1)),
    "a bell": lambda y: np.exp(-((y - 1.5) ** 2) / 4),
    "a table of four points": pd.Series({-1: 0.05, 0.5: 0.4, 1.2: 1.0, 3: 0.7}),
}


def draw(rng, n, errors=stats.norm):
    x = np.column_stack([np.ones(n), rng.standard_normal((n, 2))])
    return x @ [1, 1, -0.5] + errors.rvs(size=n, random_state=rng), x


def covers(res):
    lower, upper = res.conf_int().T
    truth = np.array([1, 1, -0.5, 1])[: len(lower)]
    return (lower <= truth) & (truth <= upper)


def under_curve(seed, name, n):
    rng, curve = np.random.default_rng(seed), CURVES[name]
    y, x = draw(rng, n)
    kept = rng.random(n) < (curve(y) if callable(curve) else np.interp(y, curve.index, curve))
    res = fit(y[kept], x[kept], cov_type="bootstrap", survival_function=curve)
    return *covers(res), bool(res._fit.warnings)


def curve_coverage(samples):
    heading("A known curve, in %", "curve", "people", "const", "x1", "x2", "sigma", "warned")
    for name in CURVES:
        for n in (600, 4000):
            shares = repeat(under_curve, samples, name, n).mean(axis=0)
            row(name, f"{n:,}", *(f"{100 * share:.1f}" for share in shares))


def with_reference(seed, form, size):
    rng, errors = np.random.default_rng(seed), stats.gamma(4, -2, 0.5)
    (y, x), reference = draw(rng, 2000, errors), draw(rng, size, errors)[0]
    kept = rng.random(len(y)) < 0.2 + 0.8 * special.expit(2 * (1 - y))
    given = reference if form == "every response" else bands(reference)
    res = fit(y[kept], x[kept], cov_type="bootstrap", population=given)
    return *covers(res), bool(res._fit.warnings)


def reference_coverage(samples):
    """The errors are skewed, and the reference is another sample of the same population."""
    heading("A reference sample, in %", "given", "its size", "const", "x1", "x2", "warned")
    for form in ("every response", "seven bands"):
        for size in (200, 50_000):
            shares = repeat(with_reference, samples, form, size).mean(axis=0)
            row(form, f"{size:,}", *(f"{100 * share:.1f}" for share in shares))


if __name__ == "__main__":
    run(real, curve_coverage, reference_coverage, samples=400)
