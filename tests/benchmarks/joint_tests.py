"""How often a joint test of 2 to 9 contrasts rejects, in each model."""

import warnings

import numpy as np
import pandas as pd

from tests.benchmarks.common import heading, repeat, row, run
from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, TruncatedOLS
from truncmodels.exceptions import TruncModelsWarning

KINDS = ("values of z", "the same with its square", "a category", "the effect of x at each z")
ROWS = 1000


def draw(seed, effect, levels):
    """z is skewed, and related to x. It does nothing unless it is given an ``effect``."""
    rng = np.random.default_rng([seed, 39])
    x, e, v, w = rng.standard_normal((4, ROWS))
    z = 0.3 * x + rng.gamma(4, 0.5, ROWS) - 2
    data = pd.DataFrame({"x": x, "z": z, "w": w, "g": rng.integers(levels, size=ROWS)})
    y = 0.5 + x + effect * z + e
    passes = 0.3 + 0.5 * x + w + v > 0
    return data.assign(
        y=y,
        capped=y.clip(0),
        low=np.floor(y),
        amount=np.exp(y / 2) * passes,
        seen=np.where(passes, y + 0.5 * v, np.nan),
    )


def truncated(terms, data):
    return TruncatedOLS.from_formula(f"y ~ {terms}", data.query("y > 0"), left=0)


def tobit(terms, data):
    return Tobit.from_formula(f"capped ~ {terms}", data, left=0)


#: Each model's fit to some terms, and a prediction of it that is not linear.
MODELS = {
    "TruncatedOLS": (lambda t, d: truncated(t, d).fit(cov_type="nonrobust"), {"which": "mean"}),
    "Tobit": (lambda t, d: tobit(t, d).fit(), {"which": "mean"}),
    "IntervalRegression": (
        lambda t, d: IntervalRegression.from_formula(f"low + I(low + 1) ~ {t}", d).fit(),
        {"which": "prob", "between": (0, None)},
    ),
    "Hurdle": (
        lambda t, d: Hurdle.from_formula(f"amount ~ {t} + w", d, dist="lognormal").fit(),
        {"which": "mean"},
    ),
    "Heckman": (
        lambda t, d: Heckman.from_formula(f"seen ~ {t}", d, select_formula=f"~ {t} + w").fit(),
        {"which": "mean"},
    ),
}


def rejections(seed, model, effect):
    """The samples take turns at having 2, 3, ... 9 contrasts."""
    (fit, asked), levels = MODELS[model], 3 + seed % 8
    data, grid = draw(seed, effect, levels), {"z": np.linspace(-1.5, 3, levels)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncModelsWarning)
        line, curve, dummies = (fit(t, data) for t in ("x + z", "x + z + I(z**2)", "x + C(g)"))
    tested = [
        line.get_margins(at=grid, **asked),
        curve.get_margins(at=grid, **asked),
        dummies.get_margins(at={"g": range(levels)}, **asked),
        line.get_margeff(variables="x", atexog=grid, **asked),
    ]
    return [each.contrast().wald_test().pvalue < 0.05 for each in tested]


def table(title, samples, effect):
    heading(title, "model", *KINDS, "all with 2 to 5", "all with 6 to 9")
    few = np.arange(samples) % 8 < 4
    for model in MODELS:
        rejected = repeat(rejections, samples, model, effect)
        shares = [*rejected.mean(axis=0), rejected[few].mean(), rejected[~few].mean()]
        row(model, *(f"{100 * share:.1f}" for share in shares))


def size(samples):
    table("True nulls rejected at the 5% level, in %", samples, 0.0)


def power(samples):
    table(
        "The same when z has a slope of 0.12, and the category still none", samples // 10, 0.12
    )


if __name__ == "__main__":
    run(size, power, samples=400)
