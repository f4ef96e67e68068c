"""Simulation designs with a known truth, shared by the tests and the benchmarks."""

import numpy as np
import pandas as pd
from scipy import stats

from truncmodels.datasets import simulate

INF = np.inf
BETA = (1, 1, -0.5)
FORMULA = "y ~ x1 + x2"

#: name: (coefficients, regressors, survival set); sigma is 1.
DESIGNS = {
    "none": (BETA, "normal", [(-INF, INF)]),
    "mild": (BETA, "normal", [(-1, INF)]),
    "left": (BETA, "normal", [(1, INF)]),
    "right": (BETA, "uniform", [(-INF, 1.5)]),
    "both": (BETA, "normal", [(-0.5, 3)]),
    "hole": (BETA, "uniform", [(-INF, 0), (1.5, INF)]),
    "three": ((0, 1.5, -1), "uniform", [(-3, -1.5), (-0.5, 0.5), (1.5, INF)]),
}

# The settings of the simulation in Kouridakis, Mehrotra, Kalavasis and Caramanis.
PAPER_BETA = np.full(10, 20.0)
PAPER_SET = [(-3.75, -3), (-2.5, -1.5), (-1, 1), (2, 3), (3.25, 4)]


def draw(name, n, seed=0, **options):
    beta, regressors, survival_set = DESIGNS[name]
    options.setdefault("regressors", regressors)
    return simulate(n, beta, survival_set, seed=seed, **options)


def arrays(frame):
    """The response, and the regressors behind a constant."""
    values = frame.to_numpy(copy=True)
    y = values[:, 0].copy()
    values[:, 0] = 1
    return y, values


def draw_paper(n, seed=0):
    split = np.repeat([0.5, -0.5], 5)
    means = np.array([np.zeros(10), np.full(10, -0.5), np.full(10, 0.5), split, -split])

    def mixture(rng, rows):
        part = rng.choice(5, size=rows, p=[0.25, 0.3, 0.15, 0.1, 0.2])
        return means[part] + rng.standard_normal((rows, 10))

    frame = simulate(n, PAPER_BETA, PAPER_SET, regressors=mixture, intercept=False, seed=seed)
    return frame["y"].to_numpy(), frame.to_numpy()[:, 1:]


def shape(survival_set):
    """The number of intervals and which outer ends are open."""
    ends = np.array(list(survival_set), dtype=float)
    return len(ends), bool(np.isinf(ends[0, 0])), bool(np.isinf(ends[-1, 1]))


def draw_panel(n, size, seed=0, left=0.0):
    """Groups of ``size`` seen rows, with slopes 1 and -0.5 and effects that follow x1."""
    rng, ids = np.random.default_rng(seed), np.arange(n) // size
    effect = 0.7 * rng.standard_normal(ids[-1] + 1)[ids]
    x1, x2 = effect + rng.standard_normal(n), rng.standard_normal(n)
    mean = 0.5 + effect + x1 - 0.5 * x2
    y = stats.truncnorm.rvs(left - mean, np.inf, mean, random_state=rng)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "id": ids})


def draw_deductibles(n, seed=0):
    """Log losses with slope 0.5, of which those above one of four deductibles are kept."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(n)
    data = pd.DataFrame({"x": x, "y": 7.5 + 0.5 * x + 1.2 * rng.standard_normal(n)})
    return data[data["y"] > np.log(rng.choice([250, 500, 1000, 2500], n))]


def draw_selected(n, rho, seed=0):
    """Slopes 1 and -0.5 and sigma 1.5, seen where ``s`` is true. z affects selection alone."""
    x1, x2, z, v, noise = np.random.default_rng(seed).standard_normal((5, n))
    s = 0.3 + 0.5 * x1 + z + v > 0
    y = 1 + x1 - 0.5 * x2 + 1.5 * (rho * v + np.sqrt(1 - rho**2) * noise)
    return pd.DataFrame({"y": np.where(s, y, np.nan), "x1": x1, "x2": x2, "z": z, "s": s})


def draw_groups(groups, size, sigma_u=1.0, seed=0):
    """A latent response with slope 1, sigma 1 and an effect for each group, in random order."""
    rng = np.random.default_rng(seed)
    ids = rng.permutation(np.repeat(np.arange(groups), size))
    x, noise = rng.standard_normal((2, len(ids)))
    latent = 0.3 + x + sigma_u * rng.standard_normal(groups)[ids] + noise
    return pd.DataFrame({"id": ids, "x": x, "latent": latent, "y": np.maximum(latent, 0)})


def draw_heights(n, seed=0):
    """Mean 67, 0.7 less if urban. Half are in whole inches, the rest in halves or quarters."""
    rng = np.random.default_rng(seed)
    urban, step = rng.binomial(1, 0.3, n), rng.choice([1, 1, 0.5, 0.25], n)
    height = 67 - 0.7 * urban + 2.6 * rng.standard_normal(n)
    return pd.DataFrame({"height": (height / step).round() * step, "urban": urban})


def draw_heavy(n, seed=0, constant=0.5, df=3):
    """Slopes 1 and -0.5, censored at 0. The errors are t, with a scale that grows with x1."""
    rng = np.random.default_rng(seed)
    x1, x2 = rng.standard_normal((2, n))
    latent = constant + x1 - 0.5 * x2 + 0.7 * np.exp(0.4 * x1) * rng.standard_t(df, n)
    return pd.DataFrame({"y": latent.clip(0), "x1": x1, "x2": x2, "latent": latent})


def draw_censored_panel(n, size, seed=0):
    """Slopes 1 and -0.5, censored at 0, with skewed errors and effects that follow x1."""
    rng, ids = np.random.default_rng(seed), np.arange(n) // size
    effect = rng.standard_normal(ids[-1] + 1)[ids]
    x1, x2 = effect + rng.standard_normal(n), rng.standard_normal(n)
    latent = 0.3 + effect + x1 - 0.5 * x2 + rng.exponential(size=n) - 1
    return pd.DataFrame({"y": latent.clip(0), "x1": x1, "x2": x2, "id": ids, "latent": latent})


def draw_endogenous(n, seed=0, strength=0.5):
    """Slopes 1 and -0.5, censored at 0. x1 is endogenous, and z1 and z2 are its instruments."""
    x2, z1, z2, v, noise = np.random.default_rng(seed).standard_normal((5, n))
    x1 = strength * (z1 + z2) + 0.3 * x2 + v
    latent = 0.3 + x1 - 0.5 * x2 + 1.5 * (0.6 * v + 0.8 * noise)
    columns = {"x1": x1, "x2": x2, "z1": z1, "z2": z2, "latent": latent}
    return pd.DataFrame({"y": latent.clip(0), **columns})


def draw_window(n, seed=0, per_year=None):
    """Ages at death, with a slope of 0.5 on educ, of those who died from 1988 to 2005.

    With ``per_year``, births and ages are recorded in steps of that part of a year.
    """
    rng = np.random.default_rng(seed)
    men = pd.DataFrame(
        {"born": rng.uniform(1905, 1925, 4 * n), "educ": rng.normal(12, 3, 4 * n)}
    )
    men["age"] = 73 + 0.5 * men["educ"] + 8 * rng.standard_normal(4 * n)
    if per_year:
        men[["born", "age"]] = (men[["born", "age"]] * per_year).round() / per_year
    return men[(men["born"] + men["age"]).round(6).between(1988, 2005)][:n]


def draw_studies(n, seed=0, leak=1.0, mean=0.2, sigma=0.15, sides=1, slope=0.0, per_paper=1):
    """Published effects. One that is not significant gets through with the chance ``leak``.

    With ``sides=1`` only positive effects count as significant. A paper's effects share their
    true value.
    """
    rng, size = np.random.default_rng(seed), 30 * n
    paper = np.arange(size) // per_paper
    studies = pd.DataFrame(
        {"se": rng.uniform(0.08, 0.35, size), "x": rng.standard_normal(size), "paper": paper}
    )
    studies["true"] = mean + slope * studies["x"] + sigma * rng.standard_normal(size)[paper]
    studies["effect"] = studies["true"] + studies["se"] * rng.standard_normal(size)
    z = studies["effect"] / studies["se"]
    return studies[((z if sides == 1 else z.abs()) >= 1.96) | (rng.random(size) < leak)][:n]
