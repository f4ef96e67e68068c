import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import DESIGNS, FORMULA, draw
from tests.helpers import jacobian
from truncmodels import TruncatedOLS

DATA = draw("three", 80).assign(w=lambda d: 1 + d.index % 3)
ERRORS = {
    "normal": ({}, [1.2]),
    "fixed": ({"sigma": 0.8}, []),
    "logistic": ({"dist": "logistic"}, [0.7]),
    "t5": ({"dist": "t", "df": 5}, [0.9]),
    "t": ({"dist": "t"}, [0.9, 4.5]),
    "shash": ({"dist": "shash"}, [0.9, 0.3, 1.2]),
    "known per row": ({"sigma": 1 + DATA.index % 3 / 4}, []),
    "scale": ({"scale_formula": "~ x1"}, [0.1, 0.2]),
    "t and scale": ({"dist": "t", "scale_formula": "~ 0 + x2"}, [0.2, 6.0]),
}
SETS = {
    "none": {"learn": []},
    "left": {"left": -3},
    "union": {"survival_set": DESIGNS["three"][2], "freq_weights": "w"},
    "per row": {
        "left": np.where(DATA.index % 2, DATA["y"] - 0.5, -np.inf),
        "right": 9,
        "offset": 0.3 * DATA["x1"] ** 2,
        "sample_weights": "w",
    },
}


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("where", SETS)
def test_derivatives_match_numerical_ones(errors, where):
    options, extra = ERRORS[errors]
    model = TruncatedOLS.from_formula(FORMULA, DATA, **options, **SETS[where])
    params = np.array([0.3, 1.2, -0.8, *extra])
    assert_allclose(model.score_obs(params), jacobian(model.loglikeobs, params), 1e-6, 1e-7)
    assert_allclose(model.score(params), jacobian(model.loglike, params), 1e-6, 1e-6)
    assert_allclose(model.hessian(params), jacobian(model.score, params), 1e-5, 1e-5)


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({}, stats.norm),
        ({"dist": "logistic"}, stats.logistic),
        ({"dist": "t", "df": 3}, stats.t(3).dist),
    ],
)
def test_the_likelihood_matches_scipy(options, law):
    ends = DESIGNS["three"][2]
    model = TruncatedOLS.from_formula(FORMULA, DATA, survival_set=ends, **options)
    frozen = law(
        *([3] if "df" in options else []), loc=model.exog @ [0.3, 1.2, -0.8], scale=1.4
    )
    mass = sum(frozen.cdf(b) - frozen.cdf(a) for a, b in ends)
    expected = frozen.logpdf(model.endog) - np.log(mass)
    assert_allclose(model.loglikeobs([0.3, 1.2, -0.8, 1.4]), expected, rtol=1e-10)


def test_derivatives_hold_forty_sigmas_from_the_set():
    model = TruncatedOLS.from_formula(FORMULA, DATA, left=-3)
    params = np.array([-45, 1.2, -0.8, 1.0])
    assert_allclose(model.score(params), jacobian(model.loglike, params), rtol=1e-6)
    assert_allclose(model.hessian(params), jacobian(model.score, params), 1e-5, 1e-6)


@pytest.mark.parametrize("params", [[1, 2, 3], [1, 2, 3, -1], [1, 2, np.nan, 1]])
def test_bad_parameters(params):
    with pytest.raises(ValueError, match="params"):
        TruncatedOLS.from_formula(FORMULA, DATA, left=-3).loglike(params)
