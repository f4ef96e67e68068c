"""Other error distributions with a learned set, and the size and power of the tests."""

import numpy as np

from tests.benchmarks.common import fit, heading, repeat, row, run
from tests.designs import BETA, DESIGNS, arrays, draw


def doubling(x):
    return np.where(x[:, 0] > 0, 2.0, 1.0)


def with_dummy(rng, rows):
    return np.column_stack([rng.integers(2, size=rows), rng.standard_normal(rows)])


#: name: (how to simulate, the matching model's options given the regressors)
ERRORS = {
    "normal": ({}, lambda x: {}),
    "t(4)": ({"dist": "t", "df": 4}, lambda x: {"dist": "t"}),
    "logistic": ({"dist": "logistic"}, lambda x: {"dist": "logistic"}),
    "log sigma = 0.3 x1": (
        {"sigma": lambda x: np.exp(0.3 * x[:, 0])},
        lambda x: {"exog_scale": x[:, :2]},
    ),
}
ALTERNATIVES = {
    "normality": {"dist": "t", "df": 4},
    "constant variance": {"sigma": doubling, "regressors": with_dummy},
}


def misses(seed, design, errors):
    """Of the matching model, learned and given, and of the normal one, given."""
    truth, matching = ERRORS[errors]
    y, x = arrays(draw(design, 5000, seed, **truth))
    known = DESIGNS[design][2]
    fits = (
        fit(y, x, **matching(x)),
        fit(y, x, survival_set=known, **matching(x)),
        fit(y, x, survival_set=known),
    )
    return [res.params[:3] - BETA for res in fits]


def rejects(seed, design, n, truth, matching):
    """Each test's verdict at 5%; NaN for a fit with no maximum."""
    y, x = arrays(draw(design, n, seed, **truth))
    res = fit(y, x, survival_set=DESIGNS[design][2], **matching(x))
    return res.diagnostics()["pvalue"] < 0.05 if res.converged else np.full(4, np.nan)


def families(samples):
    heading(
        "Matching model, n=5,000",
        "design",
        "errors",
        "RMSE learned",
        "RMSE given",
        "ratio",
        "bias of the normal model",
    )
    for design in ("left", "hole"):
        for errors in list(ERRORS)[1:]:
            found = repeat(misses, samples, design, errors)
            learned, given = np.sqrt((found[:, :2] ** 2).sum(axis=2).mean(axis=0))
            bias = np.linalg.norm(np.median(found[:, 2], axis=0))
            row(design, errors, *(f"{v:.3f}" for v in (learned, given, learned / given, bias)))


def size(samples):
    tests = ("distribution", "variance", "form", "further truncation")
    heading("Size at 5%, in %", "design", "errors", "n", *tests)
    for design in ("left", "hole"):
        for errors, model in ERRORS.items():
            for n in (500, 5000) if errors == "normal" else (500,):
                sizes = np.nanmean(repeat(rejects, 5 * samples, design, n, *model), axis=0)
                row(design, errors, f"{n:,}", *(f"{100 * share:.1f}" for share in sizes))


def power(samples):
    heading("Power at 5%, n=2,000, in %", "design", "t(4) errors", "sigma doubles")
    for design in ("mild", "left", "hole"):
        found = [
            repeat(rejects, samples, design, 2000, truth, ERRORS["normal"][1])
            for truth in ALTERNATIVES.values()
        ]
        cells = [
            f"{100 * np.nanmean(f[:, j]):.0f} (unfitted: {100 * np.isnan(f[:, j]).mean():.0f})"
            for j, f in enumerate(found)
        ]
        row(design, *cells)


if __name__ == "__main__":
    run(families, size, power, samples=200)
