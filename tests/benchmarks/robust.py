"""The robust fit: accuracy and coverage on real data, calibration, simulations and speed."""

import time
from dataclasses import asdict, replace
from functools import partial
from unittest import mock

import joblib
import numpy as np

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, repeat, row, run
from tests.designs import BETA, DESIGNS, arrays, draw
from truncmodels.estimators import robust, working_models

CUTS = {"below 10%": (10, 100), "below 30%": (30, 100), "above 70%": (0, 70), "both": (15, 85)}
COLUMNS = ("median distance", "90th percentile", "worse than OLS", "coverage", "width")


def real_case(regression, methods, most_rows=None):
    """For each cut: the distance of OLS, then each method's distance, hits and widths."""
    y, x = real_regressions.matrices(*regression)
    rows = np.random.default_rng(0).permutation(len(y))[:most_rows]
    y, x = y[rows], x[rows]
    truth, k, found = np.linalg.lstsq(x, y, rcond=None)[0], x.shape[1], []

    def distance(params):
        return np.sqrt(np.mean((x @ (params[:k] - truth)) ** 2)) / (y - x @ truth).std()

    for cut, percents in CUTS.items():
        ends = np.where(
            np.isin(percents, (0, 100)), [-np.inf, np.inf], np.percentile(y, percents)
        )
        kept = (y >= ends[0]) & (y <= ends[1])
        if np.linalg.matrix_rank(x[kept]) < k:
            continue
        case = {"cut": cut, "ols": distance(np.linalg.lstsq(x[kept], y[kept], rcond=None)[0])}
        for method in methods:
            res = fit(
                y[kept], x[kept], method=method, cov_type="bootstrap", survival_set=[ends]
            )
            lower, upper = res.conf_int()[1:k].T
            hits = (lower <= truth[1:]) & (truth[1:] <= upper)
            if res.converged:
                case[method] = distance(res.params), hits, upper - lower
        found.append(case)
    return found


def figures(cases, method, against):
    """A fit with no maximum is left out of its method's figures."""
    cases = [case for case in cases if method in case]
    distances, ols = np.array([[case[method][0], case["ols"]] for case in cases]).T
    widths = [case[method][2] / case[against][2] for case in cases if against in case]
    return (
        *(f"{value:.3f}" for value in np.percentile(distances, [50, 90])),
        f"{np.mean(distances > ols):.1%}",
        f"{np.concatenate([case[method][1] for case in cases]).mean():.1%}",
        f"{np.nanmedian(np.concatenate(widths)):.2f}",
    )


def each(function, regressions, *arguments):
    jobs = (joblib.delayed(function)(regression, *arguments) for regression in regressions)
    return [case for cases in joblib.Parallel(-1)(jobs) for case in cases]


def real(samples):
    cases = each(real_case, real_regressions.SET_ASIDE, ("psgd", "robust"))
    failed = sum("psgd" not in case for case in cases)
    ols = np.percentile([case["ols"] for case in cases], [50, 90]).round(3)
    heading(
        f"{len(cases)} samples; {failed} with no maximum; OLS {ols}", "cut", "fit", *COLUMNS
    )
    for cut in ("all", *CUTS):
        chosen = [case for case in cases if cut in ("all", case["cut"])]
        for name, method in (("default", "psgd"), ("robust", "robust")):
            row(cut, name, *figures(chosen, method, "psgd"))


def varied_case(regression, name, factor):
    """The real case, with one constant of the robust fit multiplied by a factor."""
    shrinkage, doubt = (
        replace(constants, **{name: getattr(constants, name) * factor})
        if hasattr(constants, name)
        else constants
        for constants in (working_models.SHRINKAGE, robust.MODEL_UNCERTAINTY)
    )
    models = partial(working_models.WorkingModels, shrinkage=shrinkage)
    with mock.patch.multiple(robust, MODEL_UNCERTAINTY=doubt, WorkingModels=models):
        return real_case(regression, ("psgd", "robust"), 2500)


def calibration(samples):
    """What halving or doubling each constant does, on the regressions kept for tuning."""
    names = [*asdict(robust.MODEL_UNCERTAINTY), *asdict(working_models.SHRINKAGE)]
    heading("Calibration", "constant", "times", *COLUMNS)
    for name, factor in [("none", 1), *((name, f) for name in names for f in (0.5, 2))]:
        cases = each(varied_case, real_regressions.TUNING, name, factor)
        row(name, factor, *figures(cases, "robust", "psgd"))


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


def speed(samples):
    heading("Time over the default's, intervals included", "rows", "set given", "set learned")
    for n in (1_000, 100_000):
        y, x = arrays(draw("left", n))

        def seconds(method, options, y=y, x=x):
            start = time.perf_counter()
            fit(y, x, method=method, cov_type="bootstrap", **options).conf_int()
            return time.perf_counter() - start

        best = [
            [min(seconds(method, options) for _ in range(3)) for method in ("psgd", "robust")]
            for options in ({"left": 1}, {})
        ]
        row(f"{n:,}", *(f"{ours / default:.1f}" for default, ours in best))


if __name__ == "__main__":
    run(real, simulated, speed, calibration, samples=100)
