"""How well the set is learned on simulated data."""

import numpy as np

from tests.benchmarks.common import fit, heading, repeat, row, run
from tests.designs import BETA, DESIGNS, PAPER_BETA, PAPER_SET, arrays, draw, draw_paper, shape


def compare(seed, design, n, recording):
    """Squared errors with the set learned and given, and whether its shape is right."""
    beta, _, truth = DESIGNS[design]
    y, x = arrays(draw(design, n, seed))
    y = y.round(1) if recording else y
    learned, given = fit(y, x), fit(y, x, survival_set=truth)
    errors = [((res.params[:3] - beta) ** 2).sum() for res in (learned, given)]
    return *errors, shape(learned.survival_set) == shape(truth)


def any_cut(seed, n):
    return bool(np.isfinite(fit(*arrays(draw("none", n, seed))).survival_set.intervals).any())


def papers_design(seed):
    y, x = draw_paper(15_000, seed)
    sets = ([(None, None)], [(-5, 5)], PAPER_SET, None)
    return [
        np.linalg.norm(fit(y, x, sigma=1, survival_set=s).params - PAPER_BETA) for s in sets
    ]


def published(seed):
    res = fit(
        *arrays(draw("hole", 20_000, seed)), sigma=1, max_intervals=2, method="paper", seed=seed
    )
    return np.linalg.norm(res.params - BETA)


def designs(samples):
    sizes = (200, 1000, 10_000)
    for rounded in (False, True):
        title = "RMSE, learned over given (share with the right shape)"
        heading(title + ", rounded to 0.1" * rounded, "design", *(f"n={n:,}" for n in sizes))
        for design in DESIGNS:
            cells = [repeat(compare, samples, design, n, rounded).mean(axis=0) for n in sizes]
            row(design, *(f"{np.sqrt(a / b):.3f} ({right:.1%})" for a, b, right in cells))


def false_cuts(samples):
    sizes = (50, 200, 1000, 10_000, 100_000)
    heading("Any cut reported on 'none'", *(f"n={n:,}" for n in sizes))
    # A rate near 1% needs more samples than an RMSE does.
    row(*(f"{repeat(any_cut, 5 * samples, n).mean():.1%}" for n in sizes))


def paper(samples):
    heading("Mean error on the paper's design", "OLS", "wrong set", "true set", "learned set")
    row(*(f"{error:.3f}" for error in repeat(papers_design, samples).mean(axis=0)))
    errors = repeat(published, samples)
    heading("Error of method='paper' on 'hole'", "mean", "largest")
    row(f"{errors.mean():.3f}", f"{errors.max():.3f}")


if __name__ == "__main__":
    run(designs, false_cuts, paper, samples=200)
