"""Files of format 4 open with the numbers that they had when they were saved."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.persistence.outputs import NEW, OUTPUTS

STORED = Path(__file__).with_name("stored")
NEW_OUTPUTS = OUTPUTS | {
    "quantile": lambda res: res.get_prediction(NEW, which="quantile").summary_frame(),
    "smeared": lambda res: res.get_prediction(NEW, which="mean", smearing=True).summary_frame(),
}


@pytest.mark.parametrize("path", sorted(STORED.glob("v4_*.pickle")), ids=lambda path: path.stem)
def test_a_stored_result_gives_what_it_gave(path):
    res = pickle.loads(path.read_bytes())
    stored = json.loads((STORED / "v4_outputs.json").read_text())
    for output, expected in stored[path.stem.removeprefix("v4_")].items():
        values = np.asarray(NEW_OUTPUTS[output](res), dtype=float).ravel()
        assert_allclose(values, expected, rtol=1e-4, atol=1e-6, err_msg=output)
    assert f"{res.params['x1']:.4f}" in res.summary().as_text()
