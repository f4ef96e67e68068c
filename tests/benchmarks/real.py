"""Real regressions, cut on purpose or left whole: accuracy, coverage and warnings.

The truth is OLS on all the rows. A fit's distance is the root mean square gap between its line
and that one, in residual deviations.
"""

from functools import partial
from itertools import chain

import joblib
import numpy as np

from tests.benchmarks import real_regressions, shapes
from tests.benchmarks.common import fit, heading, row, run, warned
from truncmodels import SurvivalSet

#: The percentiles between which rows are lost. The two halves are reported together.
CUTS = [
    ("lowest 10%", [(0, 10)]),
    ("lowest 30%", [(0, 30)]),
    ("highest 30%", [(70, 100)]),
    ("15% at each end", [(0, 15), (85, 100)]),
    ("the lower or upper half", [(0, 50)]),
    ("the lower or upper half", [(50, 100)]),
    ("middle 30%", [(35, 65)]),
    ("middle 60%", [(20, 80)]),
]
#: Nothing may be tuned on these.
OTHER_CUTS = [
    ("highest 10%", [(90, 100)]),
    ("lowest 70%", [(0, 70)]),
    ("lowest 20% and a gap of 20%", [(0, 20), (50, 70)]),
]
END_CUTS = [CUTS[0], OTHER_CUTS[0], *CUTS[1:4]]
FITS = ("default", "robust", "known share", "known share, robust")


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

    def cuts(self, cuts):
        """The name, set and rows of each cut that loses no category."""
        for name, lost in cuts:
            ends = np.percentile(self.y, lost)
            ends = np.where(np.isin(lost, (0, 100)), [-np.inf, np.inf], ends)
            pairs = np.r_[-np.inf, ends.ravel(), np.inf].reshape(-1, 2)
            survival_set = SurvivalSet(pair for pair in pairs if pair[0] < pair[1])
            kept = survival_set.contains(self.y)
            if not kept.all() and np.linalg.matrix_rank(self.x[kept]) == len(self.truth):
                yield name, survival_set, kept

    def score(self, res, share):
        least, most = res.survival_probability_interval()
        lower, upper = res.conf_int()[1 : len(self.truth)].T
        slopes = self.truth[1:]
        return {
            "distance": self.distance(res.params) if res.converged else np.inf,
            "covers": (lower <= slopes) & (slopes <= upper),
            "finds": np.where(slopes > 0, lower > 0, upper < 0)[self.strong],
            "width": upper - lower,
            "share": res.survival_probability,
            "share covered": least <= share <= most,
            "warns": warned(res, "Warning:"),
            "names robust": warned(res, "method='robust'", 'method="robust"'),
            "names a remedy": warned(res, "=", "Drop", "Merge"),
        }


def each(function, samples):
    """``function(seed, Whole)`` for each (y, x), in parallel."""
    jobs = (joblib.delayed(function)(seed, Whole(*pair)) for seed, pair in enumerate(samples))
    return joblib.Parallel(-1)(jobs)


def given_case(seed, whole, fits=FITS, cuts=CUTS):
    cases = []
    for cut, survival_set, kept in whole.cuts(cuts):
        y, x = whole.y[kept], whole.x[kept]
        case = {"cut": cut, "OLS": whole.distance(np.linalg.lstsq(x, y, rcond=None)[0])}
        for name in fits:
            share = {"survival_probability": kept.mean()} if "share" in name else {}
            method = "robust" if "robust" in name else "psgd"
            res = fit(y, x, method=method, cov_type="HC1", survival_set=survival_set, **share)
            case[name] = whole.score(res, kept.mean())
        cases.append(case)
    return cases


def verdicts(cases):
    """The default fits that are badly wrong, and those that are good."""
    bad = [c["default"] for c in cases if c["default"]["distance"] > max(0.5, c["OLS"])]
    return bad, [c["default"] for c in cases if c["default"]["distance"] < 0.2]


def accuracy(cases, name):
    """The median distance, the slopes covered and the strong effects found, as text."""
    fits = [case[name] for case in cases if np.isfinite(case[name]["distance"])]
    shares = (np.concatenate([fit[key] for fit in fits]).mean() for key in ("covers", "finds"))
    return f"{np.median([fit['distance'] for fit in fits]):.2f}", *(f"{s:.0%}" for s in shares)


def given(samples, cuts=CUTS + OTHER_CUTS):
    cases = [case for own in each(partial(given_case, cuts=cuts), samples) for case in own]
    by_cut = {name: [case for case in cases if case["cut"] == name] for name, _ in cuts}
    heading("Distance, slopes covered, strong effects found", "rows lost", "OLS", *FITS)
    for cut, own in by_cut.items():
        ols = np.median([case["OLS"] for case in own])
        row(cut, f"{ols:.2f}", *(", ".join(accuracy(own, name)) for name in FITS))
    columns = ("width over the default's", "share", "share covered", "default has no maximum")
    heading("The robust fit", "rows lost", *columns)
    for cut, own in by_cut.items():
        widths = np.concatenate([c["robust"]["width"] / c["default"]["width"] for c in own])
        row(
            cut,
            f"{np.nanmedian(widths):.1f}",
            f"{np.median([c['robust']['share'] for c in own]):.2f}",
            f"{np.mean([c['robust']['share covered'] for c in own]):.0%}",
            f"{np.mean([np.isinf(c['default']['distance']) for c in own]):.0%}",
        )
    warnings_given(cases)


def warnings_given(cases):
    keys = ("warns", "names a remedy", "names robust")
    heading("Default fits", "kind", "share", *keys)
    for kind, fits in zip(("bad", "good"), verdicts(cases)):
        shares = (np.mean([score[key] for score in fits]) for key in keys)
        row(kind, *(f"{share:.0%}" for share in (len(fits) / len(cases), *shares)))


def recommended_case(seed, whole):
    """The default fit with the set learned, and the fit that its summary says to report."""
    cases = []
    for cut, _, kept in whole.cuts(END_CUTS + CUTS[6:7]):
        y, x = whole.y[kept], whole.x[kept]
        res = fit(y, x, cov_type="HC1")
        cases.append(
            {
                "cut": cut,
                "is tight": len(whole.y) > 1500 and whole.deviation**2 < 0.6 * whole.y.var(),
                "OLS": whole.distance(np.linalg.lstsq(x, y, rcond=None)[0]),
                "default": whole.score(res, kept.mean()),
                "recommended": whole.score(res.get_recommended(), kept.mean()),
                "two tables": res.get_recommended() is not res,
            }
        )
    return cases


def recommended(samples, tight=real_regressions.TIGHT_SET_ASIDE):
    """The further tight regressions count only in their own line."""
    more = [real_regressions.matrices(*pair) for pair in tight]
    cases, more = ([*chain(*each(recommended_case, own))] for own in (samples, more))
    by_cut = {name: [c for c in cases if c["cut"] == name] for name, _ in END_CUTS}
    by_cut["all of these"] = [*chain(*by_cut.values())]
    by_cut["large and tight"] = [
        c for c in cases + more if c["is tight"] and c["cut"] in by_cut
    ]
    by_cut["middle 30%"] = [c for c in cases if c["cut"] == "middle 30%"]
    columns = ("samples", "OLS", "default", "recommended", "two tables")
    heading("Distance, slopes covered, strong effects found", "rows lost", *columns)
    for cut, own in by_cut.items():
        fits = (", ".join(accuracy(own, name)) for name in ("default", "recommended"))
        ols, both = np.median([c["OLS"] for c in own]), np.mean([c["two tables"] for c in own])
        row(cut, len(own), f"{ols:.2f}", *fits, f"{both:.0%}")
    warnings_given(cases)


def shape_case(seed, whole, shape):
    """Whether the default fit finds a cut, whether it warns, and its distance; or None.

    The last three figures are whether it adopts a moving end, whether it adopts or names one,
    and whether it sets aside over 5% of the rows.
    """
    if shape.slope and whole.x.shape[1] < 2:
        return None
    cut = shapes.cut(shape, whole.y, seed, whole.x)
    if cut is None or np.linalg.matrix_rank(whole.x[cut.kept]) < len(whole.truth):
        return None
    y, x = cut.y[cut.kept], whole.x[cut.kept]
    groups = {"survival_by": cut.groups[cut.kept]} if shape.other_group else {}
    res = fit(y, x, cov_type="HC1", **groups)
    sets = res.survival_sets or {0: res.survival_set}
    moves = res.survival_table().filter(like="equation").size > 0

    def contains(y, groups):
        held = np.choose(groups, [sets[group].contains(y) for group in sorted(sets)])
        if moves:
            left, right = res.get_limits(whole.x).to_numpy().T
            held &= (left <= y) & (y <= right)
        return held

    has_end = moves or np.isfinite(res.survival_set.intervals).any()
    found, warns = cut.is_found(contains) if shape.lost else has_end, warned(res, "Warning:")
    distance = whole.distance(res.params) if res.converged else np.inf
    ols = whole.distance(np.linalg.lstsq(x, y, rcond=None)[0])
    adopted = moves and (found or not shape.slope)
    about_moving = adopted, adopted or warned(res, "may move with"), res.nobs < 0.95 * len(y)
    return found, warns, found or warns, distance, ols, *about_moving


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
            *(f"{d:.2f}" for d in np.median(figures[3:5], axis=1)),
        )
    _, warns, _, distance, *_ = table["nothing"]
    heading("Uncut samples", "move over 0.1", "the same in silence", "over 0.5 in silence")
    moved = distance > 0.1, (distance > 0.1) & (warns == 0), (distance > 0.5) & (warns == 0)
    row(*(f"{np.mean(which):.1%}" for which in moved))
    heading("Of all these fits", "set aside over 5% of their rows")
    row(f"{np.hstack(list(table.values()))[-1].mean():.2%}")


def moving(samples):
    """A limit that moves is adopted if the fit has a moving end and has found the cut."""
    columns = (
        "samples",
        "adopted",
        "adopted or named",
        "warns",
        "median distance",
        "that of OLS",
    )
    heading(f"{len(samples)} regressions, and limits that move", "rows lost", *columns)
    table = by_shape(each(partial(learned_case, kinds=shapes.MOVING), samples))
    for name, figures in table.items():
        shares = (f"{share:.1%}" for share in figures[[5, 6, 1]].mean(axis=1))
        distances = (f"{distance:.2f}" for distance in np.median(figures[3:5], axis=1))
        row(name, figures.shape[1], *shares, *distances)


if __name__ == "__main__":
    SAMPLES = [real_regressions.matrices(*pair) for pair in real_regressions.SET_ASIDE]
    run(given, recommended, learned, moving, data=SAMPLES)
