"""The robust fit and a known share: calibration on real data, and simulations."""

from dataclasses import asdict, replace
from functools import partial
from unittest import mock

import joblib
import numpy as np

from tests.benchmarks import real
from tests.benchmarks.ablation import tuning_samples
from tests.benchmarks.common import fit, heading, repeat, row, run, warned
from tests.designs import BETA, DESIGNS, arrays, draw
from truncmodels import SurvivalSet
from truncmodels.estimators import population_line, robust, working_models


def varied_case(whole, name, factor):
    """The robust fits of a real regression, with one constant multiplied by a factor."""
    shrinkage, doubt = (
        replace(constants, **{name: getattr(constants, name) * factor})
        if hasattr(constants, name)
        else constants
        for constants in (working_models.SHRINKAGE, robust.MODEL_UNCERTAINTY)
    )
    with (
        mock.patch.object(robust, "MODEL_UNCERTAINTY", doubt),
        mock.patch.multiple(
            population_line,
            WorkingModels=partial(working_models.WorkingModels, shrinkage=shrinkage),
            _STRETCH=population_line._STRETCH * (factor**0.3 if name == "stretch" else 1),
        ),
    ):
        return [case["robust"] for case in real.given_case(0, whole, ["robust"])]


def calibration(samples):
    """What halving or doubling each constant does, on the regressions kept for tuning."""
    names = [*asdict(robust.MODEL_UNCERTAINTY), *asdict(working_models.SHRINKAGE), "stretch"]
    heading("Calibration", "constant", "times", "median distance", "coverage", "effects found")
    wholes = list(tuning_samples())
    for name, factor in [("none", 1), *((name, f) for name in names for f in (0.5, 2))]:
        jobs = (joblib.delayed(varied_case)(whole, name, factor) for whole in wholes)
        fits = [fit for fits in joblib.Parallel(-1)(jobs) for fit in fits]
        shares = (np.concatenate([f[key] for f in fits]).mean() for key in ("covers", "finds"))
        distance = np.median([fit["distance"] for fit in fits])
        row(name, factor, f"{distance:.3f}", *(f"{share:.1%}" for share in shares))


def share_covers(seed, design):
    """A population of 1,500 is cut, and the share that is left is given."""
    y, x = arrays(draw("none", 1500, seed))
    kept = SurvivalSet(DESIGNS[design][2]).contains(y)
    options = {"survival_set": DESIGNS[design][2], "survival_probability": kept.mean()}
    fits = [fit(y[kept], x[kept], cov_type=kind, **options) for kind in ("nonrobust", "HC1")]
    hits = [(abs(res.params[:3] - BETA) < 1.96 * res.bse[:3]).mean() for res in fits]
    return [*hits, warned(fits[0], "Warning:")]


def known_share(samples):
    heading("A known share, normal errors", "design", "nonrobust covers", "HC1 covers", "warns")
    for design in ("mild", "left", "both"):
        row(design, *(f"{v:.1%}" for v in repeat(share_covers, samples, design).mean(axis=0)))


def warns(seed, design, n):
    y, x = arrays(draw(design, n, 1000 + seed))
    sets = (DESIGNS[design][2], None)
    return [warned(fit(y, x, survival_set=pairs), "Warning:") for pairs in sets]


def clean_fits(samples):
    heading("Normal errors: default fits that warn", "rows", "set given", "set learned")
    for n in (500, 2000):
        shares = np.mean([repeat(warns, samples // 3, d, n) for d in DESIGNS], axis=(0, 1))
        row(f"{n:,}", *(f"{share:.1%}" for share in shares))


def squared_errors(seed, design, n, slope):
    y, x = arrays(draw(design, n, 1000 + seed, sigma=lambda x: np.exp(slope * x[:, 0])))
    options = {"survival_set": DESIGNS[design][2], "cov_type": "none"}
    fits = (fit(y, x, method=method, **options) for method in ("psgd", "robust"))
    return [np.sum((res.params[:3] - BETA) ** 2) for res in fits]


def simulated(samples):
    cells = [(1_000, 0), (10_000, 0), (1_000, 0.25), (10_000, 0.25)]
    heading("RMSE over the default's", "design", *(f"n={n:,}, slope {s}" for n, s in cells))
    for design in ("mild", "left", "both"):
        errors = [repeat(squared_errors, samples, design, *cell).mean(axis=0) for cell in cells]
        row(design, *(f"{np.sqrt(ours / default):.2f}" for default, ours in errors))


if __name__ == "__main__":
    run(simulated, known_share, clean_fits, calibration, samples=300)
