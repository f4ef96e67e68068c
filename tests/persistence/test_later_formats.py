"""Files of format 4 and later open with the numbers that they had when they were saved."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.persistence.outputs import NEW, OUTPUTS
from truncmodels.estimators.robust import flexible_model, posterior
from truncmodels.persistence import saving

STORED = Path(__file__).with_name("stored")
VERSIONS = range(4, saving.FORMAT_VERSION + 1)
FILES = [path for version in VERSIONS for path in sorted(STORED.glob(f"v{version}_*.pickle"))]
NEW_OUTPUTS = OUTPUTS | {
    "quantile": lambda res: res.get_prediction(NEW, which="quantile").summary_frame(),
    "smeared": lambda res: res.get_prediction(NEW, which="mean", smearing=True).summary_frame(),
    "limits": lambda res: res.get_limits(NEW),
    "recommended": lambda res: res.get_recommended().conf_int(),
    "share_interval": lambda res: res.survival_probability_interval(),
    "rows": lambda res: res.survival_table()[["lower", "upper", "rows"]],
}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_result_gives_what_it_gave(path):
    res = pickle.loads(path.read_bytes())
    version, name = path.stem.split("_", 1)
    stored = json.loads((STORED / f"{version}_outputs.json").read_text())
    for output, expected in stored[name].items():
        values = np.asarray(NEW_OUTPUTS[output](res), dtype=float).ravel()
        assert_allclose(values, expected, rtol=1e-4, atol=1e-6, err_msg=output)
    assert f"{res.params['x1']:.4f}" in res.summary().as_text()


def test_todays_format_has_stored_results():
    assert list(STORED.glob(f"v{saving.FORMAT_VERSION}_*.pickle"))


def test_a_stored_warning_is_printed_whole_and_exported_without_its_advice():
    summary = pickle.loads((STORED / "v4_warned.pickle").read_bytes()).summary()
    printed, exported = " ".join(summary.as_text().split()), summary.as_html()
    assert "the mark of censoring. Fit Tobit.from_formula(" in printed
    assert "the mark of censoring." in exported and "Tobit" not in exported


#: The intervals that each release printed for its stored effects.
EFFECTS = {
    "0_2_0": [[0.25488957, 1.91837397], [-0.89675511, -0.08063849]],
    "0_3_0": [[0.76673730, 1.78961092], [-0.87931948, -0.30254048]],
}


@pytest.mark.parametrize("release", EFFECTS)
def test_stored_effects_keep_their_lopsided_intervals(release):
    effects = pickle.loads((STORED / f"effects_{release}.pickle").read_bytes())
    assert_allclose(effects.conf_int(), EFFECTS[release], rtol=1e-6)
    assert effects.wald_test().pvalue < 0.05


@pytest.mark.parametrize("name", ["v2_robust_flexible", "v4_robust", "v6_robust"])
def test_retuning_the_robust_fit_leaves_stored_predictions_alone(name, monkeypatch):
    def predicted():
        return OUTPUTS["mean"](pickle.loads((STORED / f"{name}.pickle").read_bytes()))

    before = predicted()
    monkeypatch.setattr(flexible_model, "_CLIP", 0.5)
    monkeypatch.setattr(flexible_model, "_MOST_VARIANCE_TERMS", 1)
    monkeypatch.setattr(posterior, "COPIES", 1.0)
    assert_allclose(predicted(), before, rtol=1e-12)
