"""Real regressions, cut on purpose or left whole: accuracy, coverage and warnings.

The truth is OLS on all the rows. A fit's distance is the root mean square gap between its line
and that one, in residual deviations.
"""

import joblib
import numpy as np

from tests.benchmarks import real_regressions
from tests.benchmarks.common import fit, heading, row, run, warned

CUTS = {"below 10%": (10, 100), "below 30%": (30, 100), "above 70%": (0, 70), "both": (15, 85)}
#: A phrase of each warning about an end that is not sharp, or not certain.
ABOUT_THE_END = ("edges='soft'", "one common set", "too few rows to be sure")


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


def ragged_cuts(y, seed):
    """The rows left by each kind of edge at the 30th percentile."""
    rng, limit = np.random.default_rng(seed), np.percentile(y, 30)
    luck, sharp = rng.random(len(y)), y >= limit
    luck[np.where(sharp, 2, luck).argmin()] = 0  # A small sample gets one outlier too.
    return {
        "sharp": sharp,
        "outliers": sharp | (luck < 0.01),
        "shortfall": sharp | (luck < 0.2),
        "blur": y >= limit + 0.1 * y.std() * rng.standard_normal(len(y)),
    }


def learned_case(seed, whole):
    """For each sample: whether it gets an end, whether it warns, and its distance."""
    res = fit(whole.y, whole.x, cov_type="HC1")
    has_end = np.isfinite(res.survival_set.intervals).any()
    case = {"uncut": [has_end, warned(res, "Warning:"), whole.distance(res.params)]}
    above = whole.y > np.percentile(whole.y, 35)
    if np.linalg.matrix_rank(whole.x[above]) == len(whole.truth):
        for kind, kept in ragged_cuts(whole.y, seed).items():
            res = fit(whole.y[kept], whole.x[kept], cov_type="HC1")
            is_found = np.isfinite(res.survival_set.intervals[0, 0])
            case[kind] = [
                is_found,
                is_found or warned(res, *ABOUT_THE_END),
                whole.distance(res.params),
            ]
    return case


def learning_figures(cases):
    """Shares in percent, and median distances."""
    table = {
        k: np.array([c[k] for c in cases if k in c], dtype=float).T for k in max(cases, key=len)
    }
    has_end, warns, distance = table.pop("uncut")
    figures = {
        "uncut: gets an end": 100 * has_end.mean(),
        "uncut: moves over 0.1": 100 * np.mean(distance > 0.1),
        "uncut: the same in silence": 100 * np.mean((distance > 0.1) * (1 - warns)),
        "uncut: over 0.5 in silence": 100 * np.mean((distance > 0.5) * (1 - warns)),
        "uncut: warns": 100 * warns.mean(),
    }
    for kind, (is_found, noticed, distance) in table.items():
        figures[f"{kind}: found"] = 100 * is_found.mean()
        figures[f"{kind}: found or warned of"] = 100 * noticed.mean()
        figures[f"{kind}: distance"] = np.median(distance)
    return figures


def learned(samples):
    heading(f"{len(samples)} regressions with the set learned", "what", "figure")
    for name, figure in learning_figures(each(learned_case, samples)).items():
        row(name, f"{figure:.2f}" if "distance" in name else f"{figure:.1f}%")


if __name__ == "__main__":
    SAMPLES = [real_regressions.matrices(*pair) for pair in real_regressions.SET_ASIDE]
    run(given, learned, data=SAMPLES)
