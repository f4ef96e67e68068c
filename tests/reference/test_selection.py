"""Heckman's model against R's sampleSelection, on Mroz's wages."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.helpers import text
from truncmodels import Heckman, datasets

STORED = json.loads(Path(__file__).with_name("selection.json").read_text())
SELECT = "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"


def fit(case, cov_type="nonrobust", square="expersq"):
    formula, select = (f.replace("expersq", square) for f in (case["formula"], SELECT))
    model = Heckman.from_formula(formula, datasets.load_mroz(), select_formula=select)
    return model.fit(case["method"], cov_type=cov_type)


@pytest.mark.parametrize("name", STORED)
def test_estimates_and_errors(name):
    case = STORED[name]
    for cov_type, errors in case["errors"].items():
        res = fit(case, cov_type)
        assert list(res.params.index) == list(case["params"]) and res.nobs == 753
        assert (abs(res.params - list(case["params"].values())) < 1e-4 * res.bse).all()
        assert_allclose(res.bse[: len(errors)], errors, rtol=1e-5)
    assert ("normality alone" in text(res)) == ("no_exclusion" in name)


@pytest.mark.parametrize("name", [name for name in STORED if "llf" in STORED[name]])
def test_likelihood_predictions_and_margins(name):
    case = STORED[name]
    res = fit(case)
    assert res.llf == pytest.approx(case["llf"], abs=1e-4)
    assert f"LR test of rho = 0, chi2(1): {case['lr']:.3f}" in text(res)
    for which, expected in case["first_rows"].items():
        assert_allclose(res.predict(which=which)[:3], expected, rtol=1e-6)
    for j, cov_type in enumerate(case["errors"], 1):
        table = fit(case, cov_type).get_margeff(which="mean").summary_frame()
        through_both = fit(case, cov_type, "I(exper**2)").get_margeff(which="mean")
        table.loc["exper_total"] = through_both.summary_frame().loc["exper"]
        for term, expected in case["effects"].items():
            assert abs(table.loc[term, "dy/dx"] - expected[0]) < 1e-4 * expected[1]
            assert table.loc[term, "Std. Err."] == pytest.approx(expected[j], rel=1e-5)
