"""What each cost, prior and rule of the set learner is worth.

Each is switched off in turn, on half of the real regressions kept for tuning and on simulated
uncut samples. A row shows the change in the share of samples where a cut is found. A cost is
only halved, because the search takes too long when a piece of the set is free.
Name some of ``SWITCHES`` on the command line to run only those.
"""

import importlib
import sys
from unittest import mock

import joblib
import numpy as np

from tests.benchmarks import real, real_regressions, shapes
from tests.benchmarks.common import fit, heading, row
from tests.designs import BETA, arrays, draw
from truncmodels.learner.counts.smooth import PRIORS
from truncmodels.learner.score import COSTS

MOST_ROWS, SIMULATIONS = 1000, 100
COLUMNS = {
    "uncut": "nothing",
    "sharp end": "lowest 30%",
    "1% leak": "lowest 30%, 1% leak",
    "20% leak": "lowest 30%, 20% leak",
    "blur": "lowest 30%, blurred",
    "gap": "middle 30%",
    "leaky gap": "middle 30%, 15% leak",
}
#: By name: an attribute under ``truncmodels.learner``, and the value that switches it off.
SWITCHES = {
    **{
        f"half the cost of {name}": ("score:COSTS", COSTS | {name: COSTS[name] / 2})
        for name in ("end", "gap")
    },
    "the misfit": ("score:_MISPLACED_ROWS", np.inf),
    "the transformation": ("score:_CURVATURES", ()),
    **{
        f"terms for {name}": ("counts.smooth:PRIORS", PRIORS | {name: [1e-4] * len(prior)})
        for name, prior in PRIORS.items()
        if name != "normal"
    },
    "fading tails": ("propose:_fades_out", lambda *_: False),
    "holes beside heaps": ("propose:_WIDE_SIGMAS", np.inf),
    "broad heaps": ("search:_HEAP_WIDTHS", ()),
    "steps": ("search:Search._staircases", lambda *_: ()),
}


def case(seed, whole):
    kinds = {column: shapes.TUNING[name] for column, name in COLUMNS.items()}
    return real.learned_case(seed, whole, kinds)


def false_ends(seed):
    """Whether an uncut sample gets an end: with normal errors, and with a gamma response."""
    y, x = arrays(draw("none", 1000, seed))
    skewed = np.random.default_rng([seed, 1]).gamma(2, np.exp(x @ BETA / 3))
    return [np.isfinite(fit(v, x).survival_set.intervals).any() for v in (y, skewed)]


def switched(switch, function, *arguments):
    """A call with one attribute replaced. Each worker has to replace it for itself."""
    if switch is None:
        return function(*arguments)
    module, name = switch[0].split(":")
    owner = importlib.import_module(f"truncmodels.learner.{module}")
    *classes, name = name.split(".")
    with mock.patch.object(getattr(owner, classes[0]) if classes else owner, name, switch[1]):
        return function(*arguments)


def figures(switch, samples):
    def each(function, arguments):
        jobs = (joblib.delayed(switched)(switch, function, *one) for one in arguments)
        return joblib.Parallel(-1)(jobs)

    found = [one[0].mean() for one in real.by_shape(each(case, enumerate(samples))).values()]
    return 100 * np.array([*np.mean(each(false_ends, zip(range(SIMULATIONS))), axis=0), *found])


def tuning_samples():
    for regression in real_regressions.TUNING[::2]:
        y, x = real_regressions.matrices(*regression)
        rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
        yield real.Whole(y[rows], x[rows])


def main(names):
    samples = list(tuning_samples())
    base = figures(None, samples)
    heading(f"{len(samples)} regressions, in %", "switched off", "normal", "gamma", *COLUMNS)
    row("nothing", *(f"{share:.0f}" for share in base))
    for name in names or SWITCHES:
        changes = (figures(SWITCHES[name], samples) - base).round()
        row(name, *(f"{change:+.0f}" if change else "" for change in changes))


if __name__ == "__main__":
    main(sys.argv[1:])
