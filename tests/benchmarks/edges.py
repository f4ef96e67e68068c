"""Ends that are not sharp, limits that differ by group, and cuts in doubt."""

import numpy as np

from tests.benchmarks.common import fit, heading, repeat, row, run, warned
from tests.designs import BETA, DESIGNS, arrays, draw, draw_deductibles

SOFT, GROUPS, WEAK = "edges='soft'", "one common set", "too few rows to be sure"


def soft_sample(seed, n, side, width, leak):
    y, x = arrays(draw("none", 2 * n, seed))
    rng = np.random.default_rng([seed, 1])
    kept = (side * (1 + width * rng.standard_normal(len(y)) - y) >= 0) | (
        rng.random(len(y)) < leak
    )
    return y[kept], x[kept]


def covers(seed, n, side, width, leak, edges):
    res = fit(
        *soft_sample(seed, n, side, width, leak), cov_type="bootstrap", edges=edges, seed=seed
    )
    lower, upper = res.conf_int().T
    return *((lower <= [*BETA, 1]) & (upper >= [*BETA, 1])), res.params[1] - 1


def coverage(samples):
    heading(
        "Coverage in %",
        "rows",
        "end",
        "width",
        "leak",
        "edges",
        "const",
        "x1",
        "x2",
        "sigma",
        "bias of x1",
    )
    for case in (
        (500, -1, 0.05, 0, "auto"),
        (500, -1, 0.1, 0, "auto"),
        (2000, -1, 0.02, 0, "auto"),
        (2000, 1, 0.05, 0, "auto"),
        (2000, -1, 0.1, 0, "auto"),
        (2000, -1, 0, 0.01, "auto"),
        (2000, 1, 0.1, 0, "soft"),
        (2000, -1, 0, 0.2, "soft"),
        (2000, -1, 0.1, 0.05, "soft"),
    ):
        *shares, bias = repeat(covers, samples, *case).mean(axis=0)
        n, side, *rest = case
        row(
            f"{n:,}",
            "left" if side < 0 else "right",
            *rest,
            *(f"{100 * s:.1f}" for s in shares),
            f"{bias:.3f}",
        )


def steps_case(seed, n):
    data = draw_deductibles(n, seed)
    y, x = data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data["x"]])
    default, soft = fit(y, x), fit(y, x, edges="soft", cov_type="bootstrap", seed=seed)
    lower, upper = soft.conf_int()[1]
    covered = lower <= 0.5 <= upper
    silent_miss = not (covered or warned(soft, "Warning:"))
    return warned(default, SOFT), covered, silent_miss, default.params[1], soft.params[1]


def steps(samples):
    heading(
        "Four unrecorded deductibles, slope 0.5",
        "losses",
        "warned",
        "covered with edges='soft'",
        "missed in silence",
        "slope, default",
        "slope, edges='soft'",
    )
    for n in (3000, 10_000):
        means = repeat(steps_case, samples, n).mean(axis=0)
        row(f"{n:,}", *(f"{m:.0%}" for m in means[:3]), *(f"{m:.2f}" for m in means[3:]))


def group_warning(seed, apart):
    y, x = arrays(draw("none", 2000, seed))
    group = np.arange(len(y)) % 2
    kept = np.flatnonzero(y >= 0.5 + apart * group)[:1000]
    return warned(fit(y[kept], np.column_stack([x, group])[kept]), GROUPS)


def groups(samples):
    heading("Warned of limits that differ, 1,000 rows", "equal", "half a sigma apart")
    row(*(f"{repeat(group_warning, samples, apart).mean():.1%}" for apart in (0, 0.5)))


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
    run(coverage, steps, groups, weak_cuts, samples=300)
