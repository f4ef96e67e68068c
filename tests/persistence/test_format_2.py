"""Files of format 2 open with the numbers that they had when they were saved."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.persistence.outputs import OUTPUTS
from truncmodels import TruncatedOLSResults

STORED = Path(__file__).with_name("stored")
EXPECTED = json.loads((STORED / "v2.json").read_text())
BY_OUTPUT = json.loads((STORED / "v2_outputs.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_result_opens_whole(name):
    res, expected = TruncatedOLSResults.load(STORED / f"v2_{name}.pickle"), EXPECTED[name]
    assert res.params.to_dict() == expected["params"]
    assert_allclose(res.bse, expected["bse"], rtol=1e-12)
    assert str(res.survival_set) == expected["survival_set"]
    which = "linear" if name in ("absorb", "robust", "stls", "interval") else "mean"
    assert_allclose(res.get_margeff(which=which).margeff, expected["margeff"], rtol=1e-6)
    assert f"{res.params['x1']:.4f}" in str(res.summary())


@pytest.mark.parametrize("name", BY_OUTPUT)
def test_a_stored_result_gives_what_it_gave(name):
    res = pickle.loads((STORED / f"v2_{name}.pickle").read_bytes())
    for found in (res, pickle.loads(pickle.dumps(res))):
        for output, expected in BY_OUTPUT[name].items():
            values = np.asarray(OUTPUTS[output](found), dtype=float).ravel()
            if output == "influence" and found.method == "robust":
                # It is not stored, and is that on the line of today's robust fit.
                assert np.isfinite(values).all() and len(values) == len(expected)
            else:
                assert_allclose(values, expected, rtol=1e-4, atol=1e-6, err_msg=output)
        assert found.summary().as_text()


def test_a_stored_model_with_a_soft_limit_can_be_fitted():
    model = pickle.loads((STORED / "v2_soft_model.pickle").read_bytes())
    end = model.fit(cov_type="HC1").survival_table().iloc[0]
    assert abs(end["lower"] - 0.5) < 0.05
    assert abs(end["lower_leak"] - 0.2) < 3.5 * end["lower_leak_se"]
