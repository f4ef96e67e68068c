"""The likelihood under blurs and leaks, against integration and numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tests.designs import FORMULA, draw
from tests.helpers import jacobian
from truncmodels import SurvivalSet, TruncatedOLS
from truncmodels.likelihood.lines import Line
from truncmodels.likelihood.objective import Objective
from truncmodels.likelihood.stretches import Stretch, log_survival

INF = np.inf
DATA = draw("none", 60).query("y < 3.5")
KNOWN = SurvivalSet([(-INF, 3.5)])
SOFT = {
    "blur": [Stretch.between(-INF, 0.5, 0.1)],
    "blur wider than sigma": [Stretch.between(-INF, 0.5, 2.5)],
    "steps": [Stretch.between(-INF, 0.0, leak=0.2), Stretch.between(-INF, 1.0, 0.2, 0.5)],
    "gap and ends": [
        Stretch.between(-INF, -1.0, 0.8),
        Stretch.between(0.5, 1.5, 0.1, 0.1),
        Stretch.between(2.5, INF, leak=0.3),
    ],
    "groups": [
        replace(Stretch.between(-INF, 0.5, 0.3), groups=(0,)),
        replace(Stretch.between(-INF, 1.0, leak=0.2), groups=(1,)),
        replace(Stretch.between(2.0, INF, 0.2, 0.1), groups=(1,)),
    ],
    "moving": None,
}


def objective(name, **options):
    model = TruncatedOLS.from_formula(FORMULA, DATA, **options)
    sample, soft = model._spec.rows().sample, SOFT[name]
    support = sample.support
    if name == "moving":
        line = Line(-1, model._spec.search.terms, np.array([0.5, 0.3, -0.2]))
        support, soft = sample.regressors.ending_at([line]), [Stretch.along(line, 0.4, 0.1)]
    if name == "groups":
        support = replace(support, groups=np.arange(len(DATA)) % 3, group_sets=(KNOWN,) * 3)
    sample = sample.within(replace(support, common=KNOWN, soft=tuple(soft)))
    return Objective(sample, model._parameterization.estimating(tuple(soft)))


@pytest.mark.parametrize("options", [{}, {"dist": "t"}, {"scale_formula": "~ x1"}])
@pytest.mark.parametrize("name", SOFT)
def test_derivatives_match_numerical_ones(name, options):
    own = objective(name, **options)
    at = own.parameterization.start() + 0.03
    _, (score,), (information,) = own.evaluate(at[None])
    assert_allclose(score, jacobian(lambda p: own.evaluate(p[None]).value[0], at), 1e-5, 1e-5)
    numerical = jacobian(lambda p: own.evaluate(p[None]).score[0], at)
    assert_allclose(-information, numerical, 1e-4, 1e-3)


@pytest.mark.parametrize("name", SOFT)
def test_each_row_matches_integration(name):
    own = objective(name)
    model, sample = own.parameterization, own.sample
    at = model.start()
    loglikes = own.block_terms(at[None], slice(None))[0].loglike[0] - np.log(model.unit)
    law = own.distribution(at)
    for j in range(3):
        soft = sample.take(slice(j, j + 1)).support.stretches()
        normal = stats.norm(model.ols_fitted(sample.regressors)[j], model.unit)

        def density(y, power=0, soft=soft, normal=normal):
            return y**power * normal.pdf(y) * np.exp(log_survival(soft, np.array([y]))).item()

        def integral(upper, power=0):
            breaks = [b for b in (0, 0.5, 1, 1.5, 2, 2.5) if b < upper]
            return integrate.quad(density, -12, upper, (power,), points=breaks or None)[0]

        mass = integral(3.5)
        assert loglikes[j] == pytest.approx(
            np.log(density(sample.response[j]) / mass), abs=1e-7
        )
        assert law.mean()[j] == pytest.approx(integral(3.5, 1) / mass, abs=2e-3)
        assert law.cdf(1.2)[j] == pytest.approx(integral(1.2) / mass, abs=2e-3)
