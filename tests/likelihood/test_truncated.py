import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from truncmodels.likelihood.distributions import FAMILIES, Normal
from truncmodels.likelihood.truncated import Truncated

INF = np.inf
SETS = [
    [(0.0, INF)],
    [(-INF, 1.5)],
    [(-0.5, 3.0)],
    [(0.3, 0.3 + 1e-6)],
    [(0.3, 0.31)],
    [(0.3, 0.85)],
    [(-1.0, -1.0 + 1e-6), (1.0, 1.0 + 1e-6)],
    [(-INF, 0.0), (1.5, INF)],
    [(-3.75, -3.0), (-2.5, -1.5), (-1.0, 1.0), (2.0, 3.0), (3.25, 4.0)],
]
LOCATIONS = np.array([-44, -40, -12, -4.2, -3.9, -2, 0.1, 0.3 + 5e-7, 1, 5.7, 12, 44])
OTHERS = [("logistic", None), ("t", 2.5), ("t", 5.0), ("t", 40.0), ("t", 400.0)]


def exact_normal(ends, loc):
    """Log mass, mean and central moments 2 to 4 by recursion, at 500 digits."""
    with mp.workdps(500):
        raw = [mp.mpf(0)] * 5
        for lower, upper in ends:
            a, b = mp.mpf(lower) - mp.mpf(loc), mp.mpf(upper) - mp.mpf(loc)
            part = [mp.ncdf(b) - mp.ncdf(a)]
            for j in range(4):
                edge = [e**j * mp.npdf(e) if mp.isfinite(e) else 0 for e in (a, b)]
                part.append(edge[0] - edge[1] + (j * part[j - 1] if j else 0))
            raw = [r + p for r, p in zip(raw, part)]
        mean = raw[1] / raw[0]
        central = [
            sum(mp.binomial(n, j) * raw[j] * (-mean) ** (n - j) for j in range(n + 1)) / raw[0]
            for n in (2, 3, 4)
        ]
        return [float(v) for v in (mp.log(raw[0]), mean + loc, *central)]


@pytest.mark.parametrize("ends", SETS)
def test_normal_mass_and_moments_match_mpmath(ends):
    exact = np.array([exact_normal(ends, loc) for loc in LOCATIONS]).T
    found = Truncated(Normal(), ends, LOCATIONS, 1.0)
    assert_allclose(found.log_mass(), exact[0], rtol=1e-9, atol=1e-300)
    assert_allclose(found.mean(), exact[1], rtol=1e-9)
    assert_allclose(found.var(), exact[2], rtol=1e-9)
    with np.errstate(all="ignore"):
        moments = Normal().moments(ends, LOCATIONS, 1.0)
    # The third can vanish, so it is judged in units of the deviation.
    assert_allclose(moments.third / exact[2] ** 1.5, exact[3] / exact[2] ** 1.5, 1e-9, 1e-9)
    assert_allclose(moments.fourth, exact[4], rtol=1e-8)


def exact_tail(dist, df, z):
    if z < 0:
        return 1 - exact_tail(dist, df, -z)
    if dist == "logistic":
        return 1 / (1 + mp.exp(z))
    return mp.betainc(df / 2, 0.5, 0, df / (df + z * z), regularized=True) / 2


@pytest.mark.parametrize(("dist", "df"), [*OTHERS, ("t", 0.7)])
@pytest.mark.parametrize("ends", [SETS[i] for i in (0, 2, 3, 7)])
def test_other_families_mass_matches_mpmath(dist, df, ends):
    locations = np.array([-600, -40, -3, 0.3, 2, 40])

    def exact(loc):
        tails = [[exact_tail(dist, df, mp.mpf(e) - loc) for e in pair] for pair in ends]
        return float(mp.log(sum(a - b for a, b in tails)))

    with mp.workdps(300):
        expected = [exact(loc) for loc in locations]
    found = Truncated(FAMILIES[dist](df), ends, locations, 1.0).log_mass()
    assert_allclose(found, expected, rtol=1e-9, atol=1e-280)


@pytest.mark.parametrize(("dist", "df"), OTHERS)
@pytest.mark.parametrize("ends", [SETS[i] for i in (0, 3, 7)])
@pytest.mark.parametrize("loc", [-40.0, 0.7])
def test_other_families_moments_match_mpmath(dist, df, ends, loc):
    def log_kernel(y):
        if dist == "logistic":
            return -2 * mp.log(mp.cosh((y - loc) / 2))
        return -(df + 1) / 2 * mp.log(1 + (y - loc) ** 2 / df)

    def integral(function):
        # In the log of the distance from the mode, a power tail decays exponentially.
        total, top = 0, max(log_kernel(mp.mpf(np.clip(loc, *e))) for e in ends)
        for lower, upper in ends:
            start = mp.mpf(np.clip(loc, lower, upper))
            for way, stop in ((1, upper), (-1, lower)):
                reach = min(mp.log1p(abs(stop - start)), 100)

                def at(t, start=start, way=way):
                    y = start + way * mp.expm1(t)
                    return function(y) * mp.exp(log_kernel(y) - top + t)

                total += mp.quad(at, [0, reach / 50, reach / 20, reach]) if reach else 0
        return total

    with mp.workdps(22):
        mass = integral(lambda y: 1)
        mean = integral(lambda y: y) / mass
        var = integral(lambda y: (y - mean) ** 2) / mass
    found = Truncated(FAMILIES[dist](df), ends, np.array([loc]), 1.0)
    assert_allclose([found.mean()[0], found.var()[0]], [float(mean), float(var)], rtol=1e-8)


def test_moments_that_do_not_exist_are_infinite():
    found = Truncated(FAMILIES["t"](1.5), [(0.0, INF)], np.zeros(1), 1.0)
    assert np.isfinite(found.mean()[0]) and found.var()[0] == INF


@pytest.mark.parametrize(("dist", "df"), [("normal", None), *OTHERS])
@pytest.mark.parametrize("ends", [SETS[i] for i in (0, 1, 2, 7, 8)])
def test_quantiles_invert_the_distribution_function(dist, df, ends):
    found = Truncated(FAMILIES[dist](df), ends, np.array([-300, -40, 0.2, 3, 90]), 1.3)
    q = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])[:, None]
    y = found.ppf(q)
    assert_allclose(found.cdf(y), np.broadcast_to(q, y.shape), atol=1e-8)
    assert_allclose(found.sf(y) + found.cdf(y), 1)
    assert (found.pdf(y) > 0).all()


@pytest.mark.parametrize("loc", [0.4, -60.0])
def test_draws_follow_scipy(loc):
    found = Truncated(Normal(), [(1.0, 4.0)], np.array([loc]), 1.5)
    reference = stats.truncnorm((1 - loc) / 1.5, (4 - loc) / 1.5, loc, 1.5)
    assert stats.kstest(found.rvs(5000, random_state=0), reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("dist", "df"), [("normal", None), *OTHERS])
def test_the_mean_is_finite_and_inside_for_any_location(dist, df):
    loc = np.array([-1e300, -1e20, -1e9, 1e9, 1e20, 1e300])
    mean = Truncated(FAMILIES[dist](df), [(0.0, 1.0), (2.0, 3.0)], loc, 1.0).mean()
    assert ((mean >= 0) & (mean <= 3)).all()
    assert np.isfinite(Truncated(FAMILIES[dist](df), [(0.0, INF)], loc, 1.0).mean()).all()
