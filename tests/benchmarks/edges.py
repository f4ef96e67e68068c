"""Simulated cuts that are not sharp, limits that move, and cuts in doubt."""

import numpy as np

from tests.benchmarks.common import fit, heading, repeat, row, run, warned
from tests.designs import (
    BETA,
    DESIGNS,
    arrays,
    draw,
    draw_deductibles,
    draw_heights,
    draw_window,
)


def soft_sample(seed, n, side, width, leak):
    y, x = arrays(draw("none", 2 * n, seed))
    rng = np.random.default_rng([seed, 1])
    kept = (side * (1 + width * rng.standard_normal(len(y)) - y) >= 0) | (
        rng.random(len(y)) < leak
    )
    return y[kept], x[kept]


def leaky_gap(seed, n, leak):
    y, x = arrays(draw("none", n, seed))
    kept = (np.abs(y - 1) > 0.75) | (np.random.default_rng([seed, 1]).random(n) < leak)
    return y[kept], x[kept], {}


def by_row(seed, n, leak):
    (y, x), rng = arrays(draw("none", n, seed)), np.random.default_rng([seed, 1])
    limit = rng.uniform(0, 1.5, n)
    kept = (y > limit) | (rng.random(n) < leak)
    return y[kept], x[kept], {"left": limit[kept], "edges": "leaky"}


def by_group(seed, n, given):
    """Three groups with the limits 0, 0.5 and 1, and leaks of 10%, 15% and 20%."""
    (y, x), rng = arrays(draw("none", n, seed)), np.random.default_rng([seed, 1])
    group = rng.integers(3, size=n)
    kept = (y > group / 2) | (rng.random(n) < 0.1 + group / 20)
    limits = {"left": group[kept] / 2, "edges": "leaky"} if given else {}
    return y[kept], x[kept], {"survival_by": group[kept], **limits}


def end(seed, n, side, width, leak, edges="auto"):
    return *soft_sample(seed, n, side, width, leak), {"edges": edges}


#: By name: a function of the seed and its further arguments, the first being a number of rows.
CASES = {
    "blur of 0.05, 500 rows": (end, 500, -1, 0.05, 0),
    "blur of 0.1, 500 rows": (end, 500, -1, 0.1, 0),
    "blur of 0.02, 2,000 rows": (end, 2000, -1, 0.02, 0),
    "blur of 0.1, 2,000 rows": (end, 2000, 1, 0.1, 0),
    "end with a 1% leak, 2,000 rows": (end, 2000, -1, 0, 0.01),
    "end with a 20% leak, 2,400 rows": (end, 2000, -1, 0, 0.2),
    "blur of 0.1 and a 5% leak, 2,000 rows": (end, 2000, -1, 0.1, 0.05),
    "gap with a 2% leak, 1,200 rows": (leaky_gap, 2000, 0.02),
    "gap with a 15% leak, 1,300 rows": (leaky_gap, 2000, 0.15),
    "given per-row limits with a 20% leak, 1,300 rows": (by_row, 2000, 0.2),
    "given limits that leak by group, 2,000 rows": (by_group, 3000, True),
    "the same limits, learned, 4,000 rows": (by_group, 6000, False),
}


def covers(seed, case):
    make, *arguments = CASES[case]
    y, x, options = make(seed, *arguments)
    res = fit(y, x, cov_type="bootstrap", seed=seed, **options)
    lower, upper = res.conf_int().T
    return *((lower <= [*BETA, 1]) & (upper >= [*BETA, 1])), warned(res, "Warning:")


def heights_cover(seed, n):
    data = draw_heights(n, seed).query("height >= 65")
    x = np.column_stack([np.ones(len(data)), data["urban"]])
    res = fit(data["height"].to_numpy(), x, cov_type="bootstrap", seed=seed)
    lower, upper = res.conf_int()[:2].T
    return *((lower <= [67, -0.7]) & (upper >= [67, -0.7])), warned(res, "Warning:")


def coverage(samples):
    heading("Coverage in %", "rows lost", "const", "x1", "x2", "sigma", "warned")
    for case in CASES:
        row(case, *(f"{100 * s:.1f}" for s in repeat(covers, samples, case).mean(axis=0)))
    heading("Heights at three precisions, from 65 up", "rows", "mean", "slope", "warned")
    for n in (1000, 6000):
        shares = repeat(heights_cover, samples, n).mean(axis=0)
        row(f"{0.79 * n:,.0f}", *(f"{100 * share:.1f}" for share in shares))


def steps_case(seed, n):
    data = draw_deductibles(n, seed)
    y, x = data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data["x"]])
    figures = []
    for edges in ("auto", "soft"):
        res = fit(y, x, edges=edges, cov_type="bootstrap", seed=seed)
        lower, upper = res.conf_int()[1]
        covered = lower <= 0.5 <= upper
        figures += [res.params[1], covered, not (covered or warned(res, "Warning:"))]
    return figures


def steps(samples):
    columns = ("mean slope", "covered", "missed in silence")
    heading("Four unrecorded deductibles, slope 0.5", "losses", "edges", *columns)
    for n in (3000, 10_000, 30_000):
        means = repeat(steps_case, samples, n).mean(axis=0).reshape(2, 3)
        for edges, (slope, *shares) in zip(("auto", "soft"), means):
            row(f"{n:,}", edges, f"{slope:.2f}", *(f"{share:.0%}" for share in shares))


def moving_case(seed, n, kind):
    """Whether the coefficients and sigma are covered, an end moves, and the fit warns."""
    options, truth = {}, [*BETA, 1]
    if "window" in kind:
        men = draw_window(n, seed, {"window": None, "window, in whole years": 1}[kind])
        y, x = men["age"].to_numpy(), np.column_stack([np.ones(n), men[["educ", "born"]]])
        truth = [73, 0.5, 0, 8]
    else:
        (y, x), rng = arrays(draw("none", 3 * n, seed)), np.random.default_rng([seed, 1])
        width, leak = 0.2 * ("blur" in kind), 0.15 * ("leak" in kind)
        limit = (
            0.5 + 0.6 * x[:, 2] * (kind != "a fixed end") + width * rng.standard_normal(3 * n)
        )
        kept = np.flatnonzero((y > limit) | (rng.random(3 * n) < leak))[:n]
        y, x = y[kept], x[kept]
        if width or leak:
            options = {"exog_limit": x[:, 2], "edges": "soft", "learn": ["left"]}
    res = fit(y, x, cov_type="bootstrap", seed=seed, **options)
    lower, upper = res.conf_int().T
    moves = res.survival_table().filter(like="equation").size > 0
    return *((lower <= truth) & (upper >= truth)), moves, warned(res, "Warning:")


def moving(samples):
    columns = ("const", "x1", "x2", "sigma", "an end moves", "warned")
    heading("Moving ends, in %", "rows lost", "rows", *columns)
    for kind, n in [
        ("one end", 1000),
        ("one end", 5000),
        ("window", 1000),
        ("window", 5000),
        ("window, in whole years", 1000),
        ("one end, with a blur of 0.2", 2000),
        ("one end, with a 15% leak", 2000),
        ("a fixed end", 1000),
    ]:
        shares = repeat(moving_case, samples, n, kind).mean(axis=0)
        row(kind, f"{n:,}", *(f"{100 * share:.1f}" for share in shares))


def weak_case(seed, design):
    res = fit(
        *arrays(draw(design, 100, seed)),
        cov_type="bootstrap",
        cov_kwds={"reps": 199},
        seed=seed,
    )
    lower, upper = res.conf_int()[:3].T
    missed, said = (
        ~((lower <= DESIGNS[design][0]) & (upper >= DESIGNS[design][0])),
        warned(res, "Warning:"),
    )
    return said, *(missed & (not said))


def weak_cuts(samples):
    heading("100 rows, in %", "design", "warned", "missed in silence: const", "x1", "x2")
    for design in ("none", "mild", "both", "three"):
        row(
            design,
            *(
                f"{100 * share:.1f}"
                for share in repeat(weak_case, samples, design).mean(axis=0)
            ),
        )


if __name__ == "__main__":
    run(coverage, moving, steps, weak_cuts, samples=300)
