"""The robust fit and a known share: calibration on real data, and simulations."""

from dataclasses import asdict, replace
from unittest import mock

import joblib
import numpy as np
from scipy import stats

from tests.benchmarks import real
from tests.benchmarks.ablation import tuning_samples
from tests.benchmarks.common import fit, heading, repeat, row, run, warned
from tests.designs import BETA, DESIGNS, arrays, draw
from truncmodels import SurvivalSet
from truncmodels.estimators.robust import estimator, posterior


def varied_case(whole, name, factor):
    """The robust fits of a real regression, with one constant multiplied by a factor."""
    priors, multiple = posterior.PRIORS, estimator._FACTOR_MULTIPLE
    if name == "factor":
        multiple *= factor
    elif name != "none":
        priors = replace(priors, **{name: getattr(priors, name) * factor})
    with (
        mock.patch.object(posterior, "PRIORS", priors),
        mock.patch.object(estimator, "_FACTOR_MULTIPLE", multiple),
    ):
        return real.given_case(0, whole, ["robust"])


def calibration(samples):
    """What halving or doubling each constant does, on the regressions kept for tuning."""
    names = [*asdict(posterior.PRIORS), "factor"]
    heading("Calibration", "constant", "times", "median distance", "coverage", "effects found")
    wholes = list(tuning_samples())
    for name, factor in [("none", 1), *((name, f) for name in names for f in (0.5, 2))]:
        jobs = (joblib.delayed(varied_case)(whole, name, factor) for whole in wholes)
        cases = [case for own in joblib.Parallel(-1)(jobs) for case in own]
        row(name, factor, *real.accuracy(cases, "robust"))


def normal_case(seed, n, cut):
    """What the robust fit covers, both fits' squared errors, and the default's advice."""
    y, x = arrays(draw("none", 5 * n, 2000 + seed))
    limit = stats.norm.ppf(cut, BETA[0], np.hypot(1, np.linalg.norm(BETA[1:])))
    kept = np.flatnonzero(y > limit)[:n]
    res, default = (
        fit(y[kept], x[kept], left=limit, method=method, cov_type="HC1")
        for method in ("robust", "psgd")
    )
    prob = res.get_prediction([[1, 0, 0]], which="prob").conf_int()
    lower, upper = np.vstack([res.conf_int(), res.survival_probability_interval(), prob]).T
    truth = [*BETA, 1 - cut, stats.norm.sf(limit - BETA[0])]
    least, most = default.survival_probability_interval()
    errors = [np.sum((one.params[:3] - BETA) ** 2) for one in (res, default)]
    advice = warned(default, 'method="robust"')
    return *((lower <= truth) & (truth <= upper)), least <= 1 - cut <= most, advice, *errors


def normal_errors(samples):
    columns = ("const", "x1", "x2", "share", "a probability", "the default's share")
    columns += ("default names the robust fit", "RMSE over the default's")
    heading("Normal errors: coverage of the robust fit", "rows kept", "cut", *columns)
    for n in (100, 300, 1500, 10_000):
        for cut in (0.3, 0.5, 0.7):
            *shares, ours, default = repeat(normal_case, samples, n, cut).mean(axis=0)
            ratio = f"{np.sqrt(ours / default):.2f}" if n > 100 else ""
            row(f"{n:,}", f"{cut:.0%}", *(f"{share:.0%}" for share in shares), ratio)


def share_covers(seed, design):
    """A population of 1,500 is cut, and the share that is left is given."""
    y, x = arrays(draw("none", 1500, seed))
    kept = SurvivalSet(DESIGNS[design][2]).contains(y)
    options = {"survival_set": DESIGNS[design][2], "survival_probability": kept.mean()}
    fits = [fit(y[kept], x[kept], cov_type=kind, **options) for kind in ("nonrobust", "HC1")]
    hits = [(abs(res.params[:3] - BETA) < 1.96 * res.bse[:3]).mean() for res in fits]
    return [*hits, warned(fits[0], "Warning:")]


def known_share(samples):
    heading("A known share, normal errors", "design", "nonrobust covers", "HC1 covers", "warns")
    for design in ("mild", "left", "both"):
        row(design, *(f"{v:.1%}" for v in repeat(share_covers, samples, design).mean(axis=0)))


def warns(seed, design, n):
    y, x = arrays(draw(design, n, 1000 + seed))
    sets = (DESIGNS[design][2], None)
    return [warned(fit(y, x, survival_set=pairs), "Warning:") for pairs in sets]


def clean_fits(samples):
    heading("Normal errors: default fits that warn", "rows", "set given", "set learned")
    for n in (500, 2000):
        shares = np.mean([repeat(warns, samples // 3, d, n) for d in DESIGNS], axis=(0, 1))
        row(f"{n:,}", *(f"{share:.1%}" for share in shares))


def learned_share(seed, design, n, truth):
    """Whether the share's interval covers, and whether the summary has one table."""
    res = fit(*arrays(draw(design, n, 5000 + seed)), cov_type="HC1")
    lower, upper = res.survival_probability_interval()
    return lower <= truth <= upper, res.get_recommended() is res


def true_share(design):
    beta, regressors, pairs = DESIGNS[design]
    with mock.patch.dict(DESIGNS, whole=(beta, regressors, DESIGNS["none"][2])):
        return SurvivalSet(pairs).contains(draw("whole", 1_000_000)["y"]).mean()


def first_summary(samples):
    columns = (f"{what}, {n:,} rows" for n in (500, 2000) for what in ("share", "one table"))
    heading("Normal errors, with the set learned", "design", *columns)
    for design in list(DESIGNS)[1:]:
        truth = true_share(design)
        shares = [repeat(learned_share, samples, design, n, truth).mean(0) for n in (500, 2000)]
        row(design, *(f"{share:.0%}" for share in np.ravel(shares)))


def null_pvalue(seed, draws, n):
    rng = np.random.default_rng([seed, 7])
    x = np.column_stack([np.ones(n), rng.integers(0, 2, n)])
    y = np.sort(getattr(rng, draws)(size=2 * n))[n // 2 :]
    res = fit(rng.permutation(y)[:n], x, left=y[0], method="robust", cov_type="bootstrap")
    return res.pvalues[1]


def tests_of_zero(samples):
    sizes = (100, 300, 2000)
    heading(
        "The robust fit rejects a true zero at 5%", "response", *(f"n={n:,}" for n in sizes)
    )
    for draws in ("exponential", "lognormal", "normal"):
        pvalues = (repeat(null_pvalue, samples, draws, n) for n in sizes)
        row(draws, *(f"{np.mean(p < 0.05):.1%}" for p in pvalues))


def squared_errors(seed, design, n, slope):
    y, x = arrays(draw(design, n, 1000 + seed, sigma=lambda x: np.exp(slope * x[:, 0])))
    options = {"survival_set": DESIGNS[design][2], "cov_type": "none"}
    fits = (fit(y, x, method=method, **options) for method in ("psgd", "robust"))
    return [np.sum((res.params[:3] - BETA) ** 2) for res in fits]


def simulated(samples):
    cells = [(1_000, 0), (10_000, 0), (1_000, 0.25), (10_000, 0.25)]
    heading("RMSE over the default's", "design", *(f"n={n:,}, slope {s}" for n, s in cells))
    for design in ("mild", "left", "both"):
        errors = [repeat(squared_errors, samples, design, *cell).mean(axis=0) for cell in cells]
        row(design, *(f"{np.sqrt(ours / default):.2f}" for default, ours in errors))


if __name__ == "__main__":
    parts = normal_errors, simulated, known_share, clean_fits, first_summary, tests_of_zero
    run(*parts, calibration, samples=300)
