"""A known curve: its table, and the integrals under it against scipy's quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from truncmodels.likelihood.curve import Curve
from truncmodels.likelihood.distributions import FAMILIES
from truncmodels.likelihood.under_curve import UnderCurve, mass_under_curve

PROBES = np.r_[
    -np.geomspace(3000, 16, 50), np.linspace(-15, 15, 1001), np.geomspace(16, 3000, 50)
]
CURVES = {
    "logistic": lambda y: special.expit(3 * (y - 1)),
    "bell": lambda y: np.exp(-((y - 0.5) ** 2)),
    "steps": lambda y: np.where(y < 0.3, 0.1, np.where(y < 1.7, 1.0, 0.0)),
    "ramp": lambda y: np.clip(0.5 + 0.4 * y, 0, 1),
    "long tails": lambda y: 1 / (1 + y * y),
    "jump in a slope": lambda y: (y >= 0) * special.expit(y),
    "even": lambda y: 0.5 + 0 * y,
}
CORNERS = [-30, -8, -1.25, -0.4, 0, 0.3, 0.9, 1.25, 1.7, 8, 30]
ERRORS = {
    "normal": (FAMILIES["normal"](), stats.norm),
    "t": (FAMILIES["t"](5.0), stats.t(5)),
    "extreme": (FAMILIES["extreme"](), stats.gumbel_l),
}
WHOLE = [(-np.inf, np.inf)]


def integral(function, lower=-np.inf, upper=np.inf):
    edges = np.clip([-np.inf, *CORNERS, np.inf], lower, upper)
    with np.errstate(over="ignore"):
        parts = (integrate.quad(function, a, b, epsabs=1e-12) for a, b in pairwise(edges))
        return sum(part[0] for part in parts)


@pytest.mark.parametrize("name", CURVES)
def test_the_table_follows_the_function_with_few_pieces(name):
    curve, y = (
        Curve.following(CURVES[name], PROBES),
        np.random.default_rng(0).normal(0, 6, 9999),
    )
    assert_allclose(curve.at(y), CURVES[name](y), atol=5e-8)
    assert len(curve.breaks) < 50
    is_low = np.any([(a < y) & (y < b) for a, b in curve.below(0.2)] or [y != y], axis=0)
    assert (is_low == (CURVES[name](y) < 0.2)).all()


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(
    ("dist", "lower"), [("normal", -np.inf), ("t", -0.4), ("extreme", -np.inf)]
)
def test_the_distribution_matches_quadrature(name, dist, lower):
    (family, errors), chance, loc, scale = ERRORS[dist], CURVES[name], -0.7, 0.8
    curve, origin = Curve.following(chance, PROBES), np.array([5.0])
    law = UnderCurve(family, [(lower - 5, np.inf)], curve, loc - origin, scale, origin)

    def density(y):
        return chance(y) * np.exp(family.logpdf(np.array((y - loc) / scale))) / scale

    assert_allclose(density(0.2), chance(0.2) * errors.pdf(0.9 / scale) / scale)
    mass = integral(density, lower)
    mean = integral(lambda y: y * density(y), lower) / mass
    variance = integral(lambda y: (y - mean) ** 2 * density(y), lower) / mass
    below = integral(density, lower, 0.9) / mass
    got = np.exp(law.log_mass()), law.mean() + 5, law.var(), law.cdf(0.9 - 5), law.pdf(0.2 - 5)
    assert_allclose(
        np.ravel(got), [mass, mean, variance, below, density(0.2) / mass], rtol=1e-6
    )
    ranks = np.array([[1e-4], [0.3], [0.9], [1 - 1e-6]])
    assert_allclose(law.cdf(law.ppf(ranks)), ranks, rtol=1e-6)
    assert_allclose(law.sf(law.ppf(ranks)), 1 - ranks, rtol=1e-4, atol=1e-7)


def test_many_rows_use_a_table_that_gives_the_same_moments():
    curve, loc = Curve.following(CURVES["logistic"], PROBES), np.linspace(-3, 4, 3000)
    many, few = (
        UnderCurve(FAMILIES["normal"](), WHOLE, curve, at, 0.9, 0.0) for at in (loc, loc[::99])
    )
    assert many._tabulated_moments() is not None and few._tabulated_moments() is None
    for method in ("log_mass", "mean", "var"):
        assert_allclose(getattr(many, method)()[::99], getattr(few, method)(), atol=2e-7)


def test_a_probit_curve_has_its_closed_form_however_wide_or_far():
    for width, scale in [(0.001, 1), (0.3, 1), (5, 0.01)]:
        curve = Curve.following(lambda y, width=width: special.ndtr(y / width), PROBES)
        spread = np.hypot(width, scale)
        loc = np.array([[-4.0, -1, 0, 2, 50]]) * spread
        with np.errstate(all="ignore"):
            terms = mass_under_curve(FAMILIES["normal"](), curve, WHOLE, loc, scale, 2)
        assert_allclose(terms.loglike, special.log_ndtr(loc / spread), atol=5e-6)
