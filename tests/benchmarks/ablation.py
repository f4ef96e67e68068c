"""What each rule and constant of the learner and the checks is worth.

Each is switched off in turn, on simulated samples and on half of the real regressions kept for
tuning. A row shows only the figures that change. One that shows none has not earned its place,
unless a test holds it. Name some of ``SWITCHES`` on the command line to run only those.
"""

import importlib
import sys
from unittest import mock

import joblib
import numpy as np

from tests.benchmarks import real, real_regressions
from tests.benchmarks.common import fit, heading, row, warned
from tests.benchmarks.edges import soft_sample
from tests.designs import BETA, arrays, draw, draw_deductibles

INF = np.inf
MOST_ROWS = 1000
#: By module: the value that switches each constant's rule off, or a stand-in for a function.
SWITCHES = {
    "sharp:SharpLearner._fades_out": lambda *_: False,
    "sharp:SharpLearner._drop_a_short_tail": lambda *_: False,
    "sharp:SharpLearner._is_slight": lambda *_: False,
    "sharp:SharpLearner.possible_set": lambda *_: None,
    "explanations:Explanations._still_skewed": lambda *_: False,
    "explanations:Explanations._set_outliers_aside": lambda *_: False,
    "explanations:_BODY_EVIDENCE": 0,
    "explanations:_HEAP_EVIDENCE": -INF,
    "explanations:_NARROW_GAP": 0,
    "gap_test:_WIDE_SIGMAS": INF,
    "gap_test:_cell_fill": lambda seen, full: min(max(seen / full, 0.5), 1),
    "learner:_without_remote_rows": lambda *_: None,
    "learner:_without_tiny_intervals": lambda learned, _: learned,
    "pilot:_OUTLIER_DEVIATIONS": INF,
    "short_tails:_ABRUPT_VALUES": INF,
    "spacings:Spacings.lattice": lambda *_: (0.0, False),
    "candidates:_LEAST_INTERVAL_VALUES": 0,
    "piles:_heaps": lambda rows: np.zeros(0, dtype=int),
    "piles:_MOST_ADJACENT": 2,
}


def simulated_case(seed):
    """Whether each kind of simulated sample is handled as it should be."""
    figures = {}
    for design in ("none", "mild", "left", "hole"):
        res = fit(*arrays(draw(design, 500, seed)))
        figures[f"{design}: warns"] = warned(res, "Warning:")
        figures[f"{design}: off by 3 errors"] = (
            abs(res.params[:3] - BETA) > 3 * res.bse[:3]
        ).any()
    for name, case in {"blur": (500, -1, 0.05, 0), "leak": (1000, -1, 0, 0.2)}.items():
        figures[f"{name}: fitted"] = "soft" in set(
            fit(*soft_sample(seed, *case)).survival_table()["lower_source"]
        )
    y, x = arrays(draw("none", 2000, seed))
    heaped = np.where(seed % 2 + np.arange(2000) % 3, y.round(1), y.round())
    for name, response in {"heaped": heaped, "skewed": np.exp(y / 2)}.items():
        figures[f"{name}: gets a cut"] = np.isfinite(
            fit(response, x).survival_set.intervals
        ).any()
    data = draw_deductibles(4000, seed)
    res = fit(data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data["x"]]))
    return figures | {"steps: warned of": warned(res, "edges='soft'")}


def switched(patches, function, *arguments):
    """A call with some attributes replaced. Each worker has to replace them for itself."""
    stack = []
    for path, value in patches.items():
        module, name = path.split(":")
        package = "checks" if module in CHECKS else "estimators.learning"
        owner = importlib.import_module(f"truncmodels.{package}.{module}")
        *classes, name = name.split(".")
        stack.append(
            mock.patch.object(getattr(owner, classes[0]) if classes else owner, name, value)
        )
        stack[-1].start()
    try:
        return function(*arguments)
    finally:
        for patch in stack:
            patch.stop()


def figures(patches, samples, simulations=10):
    def each(function, arguments):
        jobs = (joblib.delayed(switched)(patches, function, *one) for one in arguments)
        return joblib.Parallel(-1)(jobs)

    found = real.learning_figures(each(real.learned_case, enumerate(samples)))
    cases = each(simulated_case, zip(range(simulations)))
    return found | {name: 100 * np.mean([case[name] for case in cases]) for name in cases[0]}


def tuning_samples():
    for regression in real_regressions.TUNING[::2]:
        y, x = real_regressions.matrices(*regression)
        rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
        yield real.Whole(y[rows], x[rows])


def main(names):
    samples = list(tuning_samples())
    base = figures({}, samples)
    heading("Ablation", "switched off", "what changes, in points or in distance")
    row("nothing", ", ".join(f"{name} {value:.2f}" for name, value in base.items()))
    for name in names or SWITCHES:
        now = figures({name: SWITCHES[name]}, samples)
        changed = (name for name in base if abs(now[name] - base[name]) > 0.005)
        row(name, ", ".join(f"{name} {now[name] - base[name]:+.2f}" for name in changed))


CHECKS = ("given_limits", "learned_set", "piles", "tail")

if __name__ == "__main__":
    main(sys.argv[1:])
