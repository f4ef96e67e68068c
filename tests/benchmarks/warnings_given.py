"""How often each warning is given: on clean simulated fits, and on real regressions."""

from collections import Counter

import joblib
import numpy as np

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, row, run
from tests.designs import DESIGNS, arrays, draw

#: A phrase of each warning.
KINDS = {
    "censoring": "mark of censoring",
    "rounding": "is recorded in steps",
    "limit's scale": "on another scale",
    "one-row category": "a coefficient alone",
    "few rows": "are unreliable",
    "skew": "is skewed",
}


def kinds(y, x, **options):
    text = " ".join(str(fit(y, x, cov_type="HC1", **options).summary()).split())
    return [kind for kind, phrase in KINDS.items() if phrase in text]


def report(label, jobs):
    found = joblib.Parallel(-1)(jobs)
    counts = Counter(kind for given in found for kind in given)
    row(label, f"{len(found):,}", *(f"{counts[kind] / len(found):.1%}" for kind in KINDS))


def simulated_fit(seed, design, n, given, decimals):
    y, x = arrays(draw(design, n, seed))
    return kinds(y.round(decimals), x, survival_set=DESIGNS[design][2] if given else None)


def simulated(samples):
    heading("Clean simulated fits", "set and response", "fits", *KINDS)
    for given in (True, False):
        for decimals in (12, 1):
            jobs = (
                joblib.delayed(simulated_fit)(seed, design, n, given, decimals)
                for seed in range(samples)
                for design in DESIGNS
                for n in (50, 200, 2000)
            )
            label = "given" if given else "learned"
            report(f"{label}, {'exact' if decimals > 1 else 'rounded to 0.1'}", jobs)


def real_fit(regression, cut, given):
    y, x = real_regressions.matrices(*regression)
    limit = np.percentile(y, 30) if cut else -np.inf
    return kinds(y[y >= limit], x[y >= limit], left=limit if given else None)


def real(samples):
    heading("Real regressions", "sample", "fits", *KINDS)
    for label, cut, given in (
        ("uncut, learned", False, False),
        ("cut at the 30th percentile, learned", True, False),
        ("the same, limit given", True, True),
    ):
        regressions = filter(real_regressions.can_be_cut, real_regressions.SET_ASIDE)
        report(label, (joblib.delayed(real_fit)(r, cut, given) for r in regressions))


if __name__ == "__main__":
    run(simulated, real, samples=30)
