import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import any_tail
from tests.reference.stata_and_r import STORED
from truncmodels import TruncatedOLS, datasets

# Galton's limits lie on a recorded value. That brings a warning, and changes no number.
pytestmark = pytest.mark.filterwarnings("ignore:.*To keep Stata's limit")


def model(case):
    mroz, galton = datasets.load_mroz(), datasets.load_galton()
    height = galton["childHeight"]
    short, limit = galton[height <= 69], 62 + 5 * (galton["gender"] == "male")
    data, options = {
        "stata_laborsub": (mroz[:150], {"left": 0}),
        "mroz_left": (mroz, {"left": 0, "drop_outside": True}),
        "galton_right": (short, {}),
        "galton_right_weights": (short, {"freq_weights": 1 + galton["childNum"] % 3}),
        "galton_right_offset": (short, {"offset": 0.4 * galton["father"]}),
        "galton_right_hetero": (short, {"scale_formula": "~ gender"}),
        "galton_right_logistic": (short, {"dist": "logistic"}),
        "galton_right_t5": (short, {"dist": "t", "df": 5}),
        "galton_both": (galton[height.between(62, 70)], {"left": 62, "right": 70}),
        "galton_row_limits": (galton[height >= limit], {"left": limit}),
    }[case]
    if case.startswith("galton_right"):
        options["right"] = 69
    return TruncatedOLS.from_formula(STORED[case]["formula"], data, **options)


def stored(case, what):
    return pd.Series(STORED[case][what], STORED[case]["names"])


@pytest.mark.parametrize("method", ["psgd", "newton"])
@pytest.mark.parametrize("case", STORED)
@any_tail
def test_estimates_errors_and_likelihood(case, method):
    res = model(case).fit(method, cov_type="nonrobust")
    assert res.converged
    assert list(res.params.index) == list(STORED[case]["names"])
    assert len(res.model.endog) == STORED[case]["rows"]
    assert (abs(res.params - stored(case, "params")) < 1e-4 * res.bse).all()
    assert_allclose(res.bse, stored(case, "bse"), rtol=1e-5)
    assert abs(res.llf - STORED[case]["llf"]) < 1e-4


@pytest.mark.parametrize("cov_type", ["HC0", "opg", "cluster"])
def test_other_covariances(cov_type):
    keywords = {"groups": "family"} if cov_type == "cluster" else None
    res = model("galton_right").fit(cov_type=cov_type, cov_kwds=keywords)
    assert_allclose(res.bse, stored("galton_right", cov_type), rtol=1e-5)


def test_wald_statistic():
    res = model("stata_laborsub").fit(cov_type="nonrobust")
    assert round(res.wald_chi2, 2) == STORED["stata_laborsub"]["wald_chi2"]
    assert "10.05" in str(res.summary())


def test_the_limit_is_found_when_not_given(short):
    res = TruncatedOLS.from_formula(STORED["galton_right"]["formula"], short).fit()
    ((lower, upper),) = res.survival_set
    # Heights in whole inches reach 69.5, and those in half inches 69.25.
    assert lower == -np.inf and 69.25 < upper < 69.5
    told = TruncatedOLS.from_formula(STORED["galton_right"]["formula"], short, right=upper)
    assert_allclose(res.params, told.fit(cov_type="none").params, rtol=1e-5)
