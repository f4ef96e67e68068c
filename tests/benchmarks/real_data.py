"""Set learning on real regressions, uncut and cut in three ways."""

import numpy as np

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, row
from truncmodels import SurvivalSet

INF = np.inf


def distance_from_ols(y, x):
    """A function for how far a fit's line is from OLS on all rows, in residual SDs."""
    full = x @ np.linalg.lstsq(x, y, rcond=None)[0]
    return lambda res: (
        np.sqrt(np.mean((x @ res.params[: x.shape[1]] - full) ** 2)) / np.std(y - full)
    )


def cases(name, formula):
    y, x = real_regressions.matrices(name, formula)
    distance, (p30, p40, p70) = distance_from_ols(y, x), np.percentile(y, [30, 40, 70])
    cuts = {
        "uncut": [(-INF, INF)],
        "below": [(p30, INF)],
        "above": [(-INF, p70)],
        "hole": [(-INF, p40), (p70, INF)],
    }
    for cut, pairs in cuts.items():
        kept = SurvivalSet(pairs).contains(y)
        learned, given = (fit(y[kept], x[kept]), fit(y[kept], x[kept], survival_set=pairs))
        found = learned.survival_set
        closed, true = (np.isfinite(np.ravel(list(s))[[0, -1]]) for s in (found, pairs))
        right = len(found) == len(pairs) and (closed >= true).all()
        if cut == "hole":
            right &= not found.contains(np.linspace(p40, p70, 9)).all()
        if not right:
            print(f"<!-- {name}, {cut}, {kept.sum()} rows: {found} -->")
        yield (right, (closed > true).any(), distance(learned), distance(given))


def main():
    can_be_cut = real_regressions.can_be_cut
    usable = [r for r in real_regressions.SET_ASIDE if can_be_cut(r) and can_be_cut(r, 0, 70)]
    found = np.array([list(cases(*r)) for r in usable])
    heading(
        f"{len(found)} real regressions",
        "sample",
        "no false gap, no missed cut",
        "a further end",
        "median distance, learned",
        "given",
        "ratio",
    )
    parts = {cut: [j] for j, cut in enumerate(("uncut", "below", "above", "hole"))}
    for label, kinds in (
        parts | {"the three cut": [1, 2, 3], "cut and uncut": [0, 1, 2, 3]}
    ).items():
        table = found[:, kinds].reshape(-1, 4)
        right, further = table[:, :2].mean(axis=0)
        learned, given = np.median(table[:, 2:], axis=0)
        ratio = f"{learned / given:.2f}" if label != "uncut" else ""
        row(label, f"{right:.1%}", f"{further:.0%}", f"{learned:.3f}", f"{given:.3f}", ratio)
    heading("Whole samples", "data", "response", "set", "distance from OLS", "skew warning")
    for name, formula in [
        ("wage1", "wage ~ educ + exper + tenure"),
        ("ceosal1", "salary ~ roe + sales"),
        ("AER/CPS1988", "np.log(wage) ~ education + experience + I(experience**2)"),
        ("breaches", "np.log(individuals) ~ entity_type"),
    ]:
        y, x = real_regressions.matrices(name, formula)
        res = fit(y, x)
        advice = res._fit.learned.transformation.format("y") or "none"
        row(
            name,
            formula.split(" ~")[0],
            res.survival_set,
            f"{distance_from_ols(y, x)(res):.2f}",
            advice,
        )


if __name__ == "__main__":
    main()
