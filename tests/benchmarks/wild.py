"""How often a response is called wild: when one is a code, and when none is."""

import numpy as np

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, repeat, row, run, warned

ERRORS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t with 3 degrees of freedom": lambda rng, n: rng.standard_t(3, n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
}
CODES = (None, 99, 999, -9999)


def is_called_wild(y, x, code):
    y = y.copy()
    if code is not None:
        y[len(y) // 2] = code
    return warned(fit(y, x, learn=[], cov_type="none"), "code for a missing value")


def one_sample(seed, errors, n):
    rng = np.random.default_rng([seed, n])
    x = np.column_stack([np.ones(n), rng.standard_normal((n, 2))])
    y = x.sum(axis=1) + ERRORS[errors](rng, n)
    return [is_called_wild(y, x, code) for code in CODES]


def simulated(samples):
    heading("Samples with a warning, in %", "errors", "rows", "no code", *CODES[1:])
    for errors in ERRORS:
        for n in (30, 500):
            shares = 100 * repeat(one_sample, samples, errors, n).mean(axis=0)
            row(errors, n, *(f"{share:.1f}" for share in shares))


def real(samples):
    """The code is the shortest run of nines that is 3 or 10 times the largest response."""
    heading("Real regressions with a warning, in %", "", "no code", "3 times", "10 times")
    for name in ("TUNING", "SET_ASIDE"):
        found = []
        for source, formula in getattr(real_regressions, name):
            y, x = real_regressions.matrices(source, formula)
            nines = 10 ** np.ceil(np.log10(np.abs(y).max() * np.array([3, 10]) + 1)) - 1
            found.append([is_called_wild(y, x, code) for code in (None, *nines)])
        shares = 100 * np.mean(found, axis=0)
        row(f"{len(found)} {name.lower()}", *(f"{share:.1f}" for share in shares))


if __name__ == "__main__":
    run(simulated, real, samples=1000)
