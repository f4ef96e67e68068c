"""Files of format 2 open with the numbers that they had when they were saved."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from truncmodels import TruncatedOLSResults

STORED = Path(__file__).with_name("stored")
EXPECTED = json.loads((STORED / "v2.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_result_opens_whole(name):
    res, expected = TruncatedOLSResults.load(STORED / f"v2_{name}.pickle"), EXPECTED[name]
    assert res.params.to_dict() == expected["params"]
    assert_allclose(res.bse, expected["bse"], rtol=1e-12)
    assert str(res.survival_set) == expected["survival_set"]
    which = "linear" if name in ("absorb", "robust", "stls", "interval") else "mean"
    assert_allclose(res.get_margeff(which=which).margeff, expected["margeff"], rtol=1e-6)
    assert f"{res.params['x1']:.4f}" in str(res.summary())
