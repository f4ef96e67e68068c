"""Skewed errors, against their definition as a function of a normal variable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tests.designs import BETA, FORMULA, draw
from tests.helpers import assert_errors_agree, counterpart, jacobian, quick
from truncmodels import SurvivalSet, TruncatedOLS
from truncmodels.likelihood.distributions import FAMILIES
from truncmodels.likelihood.truncated import Truncated


class Shash:
    def __init__(self, skew, weight):
        self.raw = lambda n: np.sinh(weight * (np.arcsinh(n) + skew))
        self.mean = stats.norm.expect(self.raw)
        self.sd = stats.norm.expect(lambda n: (self.raw(n) - self.mean) ** 2) ** 0.5
        self.score = lambda z: np.sinh(np.arcsinh(self.mean + self.sd * z) / weight - skew)

    def error(self, n):
        return (self.raw(n) - self.mean) / self.sd

    def integral(self, function, ends):
        def weighted(n):
            return function(self.error(n)) * stats.norm.pdf(n)

        scores = np.clip(self.score(np.array(ends)), -38, 38)
        return sum(integrate.quad(weighted, a, b, epsabs=0, epsrel=1e-11)[0] for a, b in scores)


@pytest.mark.parametrize("shape", [(0.5, 1.3), (-0.8, 0.7)])
@pytest.mark.parametrize(
    "ends", [[(1, np.inf)], [(-np.inf, -2)], [(-2.5, -1.5)], [(-1, 0.2), (0.5, 0.5001), (1, 3)]]
)
def test_mass_moments_and_quantiles(shape, ends):
    ends, law = [(float(a), float(b)) for a, b in ends], Shash(*shape)
    found = Truncated(FAMILIES["shash"](*shape), ends, np.zeros(1), 1.0)
    mass = law.integral(lambda z: 1, ends)
    mean = law.integral(lambda z: z, ends) / mass
    var = law.integral(lambda z: (z - mean) ** 2, ends) / mass
    assert_allclose(
        [np.exp(found.log_mass()), found.mean(), found.var()], [[mass], [mean], [var]], 1e-6
    )
    q = np.array([[1e-4], [0.3], [0.9]])
    y = found.ppf(q)
    below = [
        law.integral(lambda z: 1, [(a, np.clip(v, a, b)) for a, b in ends]) for v in y[:, 0]
    ]
    assert_allclose(np.array(below) / mass, q[:, 0], rtol=1e-6)
    assert_allclose(found.pdf(y), (found.cdf(y + 1e-7) - found.cdf(y - 1e-7)) / 2e-7, rtol=1e-4)


def skewed(n, pairs):
    data, errors = (
        draw("none", n),
        Shash(0.4, 1.2).error(np.random.default_rng(1).normal(size=n)),
    )
    data["y"] = 1 + data["x1"] - data["x2"] / 2 + errors
    return data[SurvivalSet(pairs).contains(data["y"])].assign(cluster=lambda d: d.index // 6)


@pytest.mark.parametrize("pairs", [[(0.5, np.inf)], [(-np.inf, 0), (1, 3.5)]])
def test_the_truth_is_recovered_with_a_learned_set(pairs):
    res = quick(FORMULA, skewed(4000, pairs), dist="shash")
    assert list(res.params.index[3:]) == ["sigma", "skew", "tail_weight"]
    assert_allclose(res.survival_set.intervals, pairs, atol=0.03)
    assert (abs(res.params - [*BETA, 1, 0.4, 1.2]) < 4 * res.bse).all()
    assert res.diagnostics()["pvalue"].min() > 1e-3


@pytest.mark.parametrize(
    ("cov_type", "keywords"),
    [
        ("bootstrap", {"reps": 200}),
        ("bootstrap", {"reps": 200, "kind": "parametric"}),
        ("jackknife", {"groups": "cluster"}),
    ],
)
def test_every_covariance_with_a_scale_model(cov_type, keywords):
    options = {"left": -1, "dist": "shash", "scale_formula": "~ x1"}
    model = TruncatedOLS.from_formula(FORMULA, skewed(500, [(-1, None)]), **options)
    res = model.fit(cov_type=cov_type, cov_kwds=keywords)
    assert_errors_agree(res, counterpart(res))


def test_the_outer_product_covariance_with_a_scale_model():
    options = {"left": -1, "dist": "shash", "scale_formula": "~ x1"}
    model = TruncatedOLS.from_formula(FORMULA, skewed(500, [(-1, None)]), **options)
    res = model.fit(cov_type="opg")
    scores = jacobian(model.loglikeobs, res.params)
    assert_allclose(res.bse, np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), rtol=1e-4)


def test_the_normal_model_is_nested():
    data = skewed(1000, [(0, None)])
    full, normal = quick(FORMULA, data, left=0, dist="shash"), quick(FORMULA, data, left=0)
    assert_allclose(full.model.loglike([*normal.params, 0, 1]), normal.llf)
    assert full.compare_lr_test(normal)[1:] == (pytest.approx(0, abs=1e-3), 2)
