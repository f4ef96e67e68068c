"""Ends that are not sharp, limits that differ by group, and cuts in doubt."""

import joblib
import numpy as np

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, repeat, row, run, warned
from tests.benchmarks.real_data import distance_from_ols
from tests.designs import BETA, DESIGNS, arrays, draw, draw_deductibles

SOFT, GROUPS, WEAK = "edges='soft'", "one common set", "too few rows to be sure"


def cuts(y, seed):
    """The rows left by each kind of edge at the 30th percentile."""
    rng, limit = np.random.default_rng(seed), np.percentile(y, 30)
    luck, sharp = rng.random(len(y)), y >= limit
    luck[np.where(sharp, 2, luck).argmin()] = 0  # A small sample gets one stray too.
    blurred = y >= limit + 0.1 * y.std() * rng.standard_normal(len(y))
    return {
        "sharp": sharp,
        "strays": sharp | (luck < 0.01),
        "shortfall": sharp | (luck < 0.2),
        "blur": blurred,
    }


def real_case(seed, regression):
    y, x = real_regressions.matrices(*regression)
    distance, limit, found = distance_from_ols(y, x), np.percentile(y, 30), {}
    for kind, kept in cuts(y, seed).items():
        res = fit(y[kept], x[kept])
        other = fit(
            y[kept], x[kept], **({"left": limit} if kind == "sharp" else {"edges": "soft"})
        )
        is_found = np.isfinite(res.survival_set.intervals[0, 0])
        noticed = is_found or warned(res, SOFT, GROUPS, WEAK)
        found[kind] = [is_found, noticed, distance(res), distance(other)]
    res = fit(y, x)
    has_end = np.isfinite(res.survival_set.intervals).any()
    found["uncut"] = [
        has_end,
        distance(res) > 0.1,
        *(warned(res, k) for k in (SOFT, GROUPS, WEAK)),
    ]
    return found


def real(samples, regressions=real_regressions.SET_ASIDE):
    regressions = filter(real_regressions.can_be_cut, regressions)
    cases = joblib.Parallel(-1)(
        joblib.delayed(real_case)(*pair) for pair in enumerate(regressions)
    )
    table = {kind: np.array([case[kind] for case in cases], dtype=float) for kind in cases[0]}
    uncut, given = table.pop("uncut"), np.median(table["sharp"][:, 3])
    title = (
        f"{len(cases)} real regressions; median distance {given:.3f} with a sharp limit given"
    )
    heading(title, "edge", "found", "found or warned of", "distance, default", "edges='soft'")
    for kind, found in table.items():
        ratios = [f"{value / given:.2f}" for value in np.median(found[:, 2:], axis=0)]
        shares = (f"{share:.0%}" for share in found[:, :2].mean(axis=0))
        row(kind, *shares, ratios[0], "" if kind == "sharp" else ratios[1])
    heading(
        "Uncut",
        "gets an end",
        "moves over 0.1",
        "soft edge",
        "varying limit",
        "weak cut",
        "any warning",
    )
    row(*(f"{share:.0%}" for share in (*uncut.mean(axis=0), uncut[:, 2:].any(axis=1).mean())))
    return cases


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
    run(real, coverage, steps, groups, weak_cuts, samples=300)
