"""Simulated coverage of random effects and of multiple imputation."""

import numpy as np
import statsmodels.api as sm
from scipy import stats

from tests.benchmarks.common import heading, repeat, row, run
from tests.designs import draw_groups
from truncmodels import Tobit


def covers(seed):
    data = draw_groups(200, 4, seed=seed)
    res = Tobit.from_formula("y ~ x", data, left=0, random_effects="id").fit()
    return abs(res.params - [0.3, 1, 1, 1]) < 1.96 * res.bse


def random_effects(samples):
    heading("200 groups of 4", "constant", "slope", "sigma", "sigma_u")
    row(*(f"{share:.1%}" for share in repeat(covers, samples).mean(axis=0)))


def pooled_covers(seed, draws=20):
    """OLS on each completed copy, pooled by Rubin's rules. 40% of the rows are censored."""
    x, noise = np.random.default_rng(seed).standard_normal((2, 300))
    exog, limit = sm.add_constant(x), stats.norm.ppf(0.4, scale=2**0.5)
    res = Tobit(np.maximum(x + noise, limit), exog, left=limit).fit()
    fits = [sm.OLS(y, exog).fit() for y in res.impute(draws, seed=seed + 10**6).T]
    params = np.array([fit.params for fit in fits])
    within = np.mean([fit.bse**2 for fit in fits], axis=0)
    between = (1 + 1 / draws) * params.var(axis=0, ddof=1)
    quantile = stats.t.ppf(0.975, (draws - 1) * (1 + within / between) ** 2)
    return abs(params.mean(axis=0) - [0, 1]) < quantile * np.sqrt(within + between)


def imputation(samples):
    heading("20 imputations of 300 rows", "constant", "slope")
    row(*(f"{share:.1%}" for share in repeat(pooled_covers, samples).mean(axis=0)))


if __name__ == "__main__":
    run(random_effects, imputation, samples=1000)
