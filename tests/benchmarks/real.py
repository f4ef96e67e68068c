"""Real regressions, cut on purpose or left whole: accuracy, coverage and warnings.

The truth is OLS on all the rows. A fit's distance is the root mean square gap between its line
and that one, in residual deviations.
"""

from functools import partial

import joblib
import numpy as np

from tests.benchmarks import real_regressions, shapes
from tests.benchmarks.common import fit, heading, row, run, warned

CUTS = {"below 10%": (10, 100), "below 30%": (30, 100), "above 70%": (0, 70), "both": (15, 85)}


class Whole:
    """A regression on all its rows."""

    def __init__(self, y, x):
        self.y, self.x = y, x
        self.truth = np.linalg.lstsq(x, y, rcond=None)[0]
        self.deviation = np.std(y - x @ self.truth)
        errors = self.deviation * np.sqrt(np.diag(np.linalg.inv(x.T @ x)))
        self.strong = (abs(self.truth) > 4 * errors)[1:]

    def distance(self, params):
        gap = self.x @ (params[: len(self.truth)] - self.truth)
        return np.sqrt(np.mean(gap**2)) / self.deviation

    def cuts(self):
        """The name, ends and rows of each cut that loses no category."""
        for cut, percents in CUTS.items():
            is_open = np.isin(percents, (0, 100))
            ends = np.where(is_open, [-np.inf, np.inf], np.percentile(self.y, percents))
            kept = (self.y >= ends[0]) & (self.y <= ends[1])
            if not kept.all() and np.linalg.matrix_rank(self.x[kept]) == len(self.truth):
                yield cut, ends, kept

    def score(self, res):
        lower, upper = res.conf_int()[1 : len(self.truth)].T
        slopes = self.truth[1:]
        return {
            "distance": self.distance(res.params) if res.converged else np.inf,
            "covers": (lower <= slopes) & (slopes <= upper),
            "finds": np.where(slopes > 0, lower > 0, upper < 0)[self.strong],
            "width": upper - lower,
            "warns": warned(res, "Warning:"),
            "names robust": warned(res, "method='robust'", 'method="robust"'),
        }


def each(function, samples):
    """``function(seed, Whole)`` for each (y, x), in parallel."""
    jobs = (joblib.delayed(function)(seed, Whole(*pair)) for seed, pair in enumerate(samples))
    return joblib.Parallel(-1)(jobs)


def given_case(seed, whole, fits=("default", "robust", "known share", "known share, robust")):
    cases = []
    for cut, ends, kept in whole.cuts():
        y, x = whole.y[kept], whole.x[kept]
        case = {"cut": cut, "OLS": whole.distance(np.linalg.lstsq(x, y, rcond=None)[0])}
        for name in fits:
            share = {"survival_probability": kept.mean()} if "share" in name else {}
            method = "robust" if "robust" in name else "psgd"
            res = fit(y, x, method=method, cov_type="HC1", survival_set=[ends], **share)
            case[name] = whole.score(res)
        cases.append(case)
    return cases


def verdicts(cases):
    """The default fits that are badly wrong, and those that are good."""
    bad = [c["default"] for c in cases if c["default"]["distance"] > max(0.5, c["OLS"])]
    return bad, [c["default"] for c in cases if c["default"]["distance"] < 0.2]


def given(samples):
    cases = [case for cases in each(given_case, samples) for case in cases]
    ols = np.percentile([case["OLS"] for case in cases], [50, 90]).round(2)
    columns = ("median distance", "90th percentile", "worse than OLS", "coverage")
    columns += ("strong effects found", "width", "warns", "no maximum")
    heading(f"{len(cases)} samples with the limits given; OLS {ols}", "fit", *columns)
    for name in list(cases[0])[2:]:
        fitted = [case for case in cases if np.isfinite(case[name]["distance"])]
        distances = np.array([case[name]["distance"] for case in fitted])
        widths = [case[name]["width"] / case["default"]["width"] for case in fitted]
        row(
            name,
            *(f"{value:.2f}" for value in np.percentile(distances, [50, 90])),
            f"{np.mean(distances > [case['OLS'] for case in fitted]):.0%}",
            *(
                f"{np.concatenate([c[name][k] for c in fitted]).mean():.1%}"
                for k in ("covers", "finds")
            ),
            f"{np.nanmedian(np.concatenate(widths)):.1f}",
            f"{np.mean([case[name]['warns'] for case in cases]):.0%}",
            len(cases) - len(fitted),
        )
    heading("Default fits", "kind", "share", "warn", "name the robust fit")
    for kind, fits in zip(("bad", "good"), verdicts(cases)):
        shares = (np.mean([score[key] for score in fits]) for key in ("warns", "names robust"))
        row(kind, *(f"{share:.0%}" for share in (len(fits) / len(cases), *shares)))


def shape_case(seed, whole, shape):
    """Whether the default fit finds a cut, whether it warns, and its distance; or None."""
    cut = shapes.cut(shape, whole.y, seed)
    if cut is None or np.linalg.matrix_rank(whole.x[cut.kept]) < len(whole.truth):
        return None
    y, x = cut.y[cut.kept], whole.x[cut.kept]
    groups = {"survival_by": cut.groups[cut.kept]} if shape.other_group else {}
    res = fit(y, x, cov_type="HC1", **groups)
    sets = res.survival_sets or {0: res.survival_set}

    def contains(y, groups):
        return np.choose(groups, [sets[group].contains(y) for group in sorted(sets)])

    has_end = np.isfinite(res.survival_set.intervals).any()
    found, warns = cut.is_found(contains) if shape.lost else has_end, warned(res, "Warning:")
    distance = whole.distance(res.params) if res.converged else np.inf
    ols = whole.distance(np.linalg.lstsq(x, y, rcond=None)[0])
    return found, warns, found or warns, distance, ols


def learned_case(seed, whole, kinds):
    return {name: shape_case(seed, whole, shape) for name, shape in kinds.items()}


def by_shape(cases):
    """For each shape, the (figures, samples) array of ``shape_case``."""
    return {
        name: np.array([case[name] for case in cases if case[name]], dtype=float).T
        for name in cases[0]
    }


def learned(samples, kinds=shapes.TUNING | shapes.SET_ASIDE):
    columns = ("samples", "found", "warns", "found or warns", "median distance", "that of OLS")
    heading(f"{len(samples)} regressions with the set learned", "rows lost", *columns)
    table = by_shape(each(partial(learned_case, kinds=kinds), samples))
    for name, figures in table.items():
        shares = (f"{share:.1%}" for share in figures[:3].mean(axis=1))
        row(
            name,
            figures.shape[1],
            *shares,
            *(f"{d:.2f}" for d in np.median(figures[3:], axis=1)),
        )
    _, warns, _, distance, _ = table["nothing"]
    heading("Uncut samples", "move over 0.1", "the same in silence", "over 0.5 in silence")
    moved = distance > 0.1, (distance > 0.1) & (warns == 0), (distance > 0.5) & (warns == 0)
    row(*(f"{np.mean(which):.1%}" for which in moved))


if __name__ == "__main__":
    SAMPLES = [real_regressions.matrices(*pair) for pair in real_regressions.SET_ASIDE]
    run(given, learned, data=SAMPLES)
