import copy
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.designs import FORMULA, arrays
from tests.helpers import assert_same_fit, quick
from truncmodels import TruncatedOLS, TruncatedOLSResults
from truncmodels.persistence import saving

STORED = Path(__file__).parent / "stored"
RICH = "np.log(y) ~ center(x1) + C(k, Sum) + g + bs(x2, df=4) + np.log(w)"


def test_a_fresh_process_predicts_the_same_though_the_frame_was_edited(frame, tmp_path):
    def halve(x):
        return x / 2

    res = TruncatedOLS.from_formula(RICH + " + halve(d)", frame, left=0).fit(
        cov_kwds={"reps": 30}
    )
    new, expected = frame[:5].to_dict("list"), res.predict(which="mean")[:5]
    frame.loc[:, ["x1", "y"]] += 100
    assert_allclose(res.predict(new, which="mean"), expected)
    res.save(tmp_path / "fit.pickle")
    code = (
        "import json, pickle, sys; r = pickle.load(open('fit.pickle', 'rb'));"
        "mean = r.predict(json.load(sys.stdin), which='mean');"
        "print(json.dumps([mean.tolist(), str(r.summary())]))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code], input=json.dumps(new), text=True, cwd=tmp_path
    )
    predicted, summary = json.loads(output)
    assert_allclose(predicted, expected)
    assert summary == str(res.summary())


def test_editing_the_arrays_changes_no_result(frame):
    y, x = arrays(frame[["y", "x1", "x2"]])
    res = TruncatedOLS(y, x).fit(cov_type="HC0")
    before = res.resid, res.get_margeff(which="mean").margeff
    y += 1
    x[:, 1] = 0
    assert_array_equal(res.resid, before[0])
    assert_array_equal(res.get_margeff(which="mean").margeff, before[1])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(400),
        pd.Index([f"r{i}" for i in range(400)], name="id"),
        pd.date_range("2020", periods=400, tz="Europe/Paris"),
        pd.period_range("2020", periods=400, freq="M"),
        pd.MultiIndex.from_product([range(200), ["a", "b"]]),
    ],
)
def test_everything_survives_and_no_internal_class_is_named(frame, index, tmp_path):
    data = frame.assign(band=pd.cut(frame["x2"], 3), secret="confidential").set_axis(index)
    res = TruncatedOLS.from_formula("y ~ x2 + band", data, data["k"] > 0, offset="x1").fit(
        cov_kwds={"reps": 30, "groups": "cluster"}
    )
    res.save(tmp_path / "fit.pickle")
    again = TruncatedOLSResults.load(tmp_path / "fit.pickle")
    assert_same_fit(again, res, rtol=1e-14)
    for read in (
        lambda r: r.survival_table(),
        lambda r: r.history,
        lambda r: r.bootstrap_params,
        lambda r: r.diagnostics(),
        lambda r: r.conf_int(method="bca"),
        lambda r: r.compare_ols(),
        lambda r: r.get_margeff(which="mean").summary_frame(),
        lambda r: r.get_prediction(data).summary_frame(),
    ):
        pd.testing.assert_frame_equal(read(again), read(res))
    assert again.resid.index.equals(res.resid.index)
    assert_allclose(again.model.exog, res.model.exog, atol=1e-12)
    texts = {arg for _, arg, _ in pickletools.genops(pickle.dumps(res)) if isinstance(arg, str)}
    assert {
        t
        for t in texts
        if t.startswith(("numpy.", "pandas", "patsy", "statsm", "truncm", "confid"))
    } == {"truncmodels"}


def test_a_model_can_be_saved_and_fitted(frame):
    model = TruncatedOLS.from_formula(FORMULA, frame)
    for again in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert_same_fit(again.fit(), model.fit())


def test_remove_data_keeps_the_summary_and_new_predictions(frame):
    big = pd.concat([frame] * 20)
    model = TruncatedOLS.from_formula("y ~ center(x1) + g", big, left=1)
    res = model.fit(cov_kwds={"reps": 30})
    expected = (
        str(res.summary()),
        res.predict(frame),
        res.diagnostics(),
        res.conf_int(method="bca"),
    )
    res.remove_data()
    assert len(pickle.dumps(res)) < 20_000
    for slim in (res, pickle.loads(pickle.dumps(res))):
        assert str(slim.summary()) == expected[0]
        assert slim.predict(frame).equals(expected[1])
        assert slim.diagnostics().equals(expected[2])
        assert slim.conf_int(method="bca").equals(expected[3])
        with pytest.raises(ValueError, match="remove_data"):
            slim.predict()
    assert model.fit(cov_type="HC0").converged


def test_a_function_that_cannot_be_saved_costs_only_new_predictions(frame):
    generator = (i for i in range(3))

    def same(x):
        return x if generator else 0

    again = pickle.loads(pickle.dumps(quick("y ~ same(x1)", frame, left=1)))
    assert "same(x1)" in str(again.summary()) and np.isfinite(again.fittedvalues).all()
    with pytest.raises(ValueError, match="'same', which could not be restored"):
        again.predict(frame)


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        saving.restore("results", saving.FORMAT_VERSION + 1, {})


@pytest.mark.parametrize("name", ["formula", "arrays", "without_data"])
def test_stored_version_1_results_open_whole(name):
    """The files are never made again: a later release must open these very bytes."""
    res = TruncatedOLSResults.load(STORED / f"v1_{name}.pickle")
    then = json.loads((STORED / "v1.json").read_text())[name]
    assert_allclose(res.params, then["params"], rtol=1e-12)
    assert_allclose(res.conf_int(method="bca"), then["bca"], rtol=1e-9)
    assert_allclose([res.llf, *res.bse], [then["llf"], *then["bse"]], rtol=1e-12)
    assert_allclose(res.predict(then["new"], which="mean"), then["mean"], rtol=1e-9)
    assert str(res.survival_set) == then["set"] and then["set"] in str(res.summary())
    assert len(res.history) == then["steps"] and len(res.diagnostics()) >= 3
    if name != "without_data":
        assert_allclose(res.model.loglike(res.params), then["llf"])
        assert_allclose(res.model.fit(cov_type="HC0").params, then["params"], rtol=1e-6)


MORE = json.loads((STORED / "v1_more.json").read_text())


@pytest.mark.parametrize("name", [name for name in MORE if name not in ("new", "model")])
def test_every_kind_of_version_1_fit_gives_the_numbers_that_it_gave(name):
    first, then, new = (
        TruncatedOLSResults.load(STORED / f"v1_{name}.pickle"),
        MORE[name],
        MORE["new"],
    )
    ends = [
        f"{side}{what}" for what in ("", "_margin", "_evidence") for side in ("lower", "upper")
    ]
    statistics = ["llf", "aic", "bic", "nobs", "df_resid", "wald_chi2", "survival_probability"]
    reads = {
        "params": lambda r: r.params,
        "cov": lambda r: r.cov_params(),
        "conf_int": lambda r: r.conf_int(),
        "statistics": lambda r: [getattr(r, statistic) for statistic in statistics],
        "table": lambda r: r.survival_table()[[*ends, "rows"]],
        "history": lambda r: r.history.drop(columns="phase").iloc[[0, -1]],
        "mean": lambda r: r.predict(new, which="mean"),
        "ols": lambda r: r.compare_ols()[["ols", "ols_se"]],
        "mean_se": lambda r: r.get_prediction(new, which="mean").se,
        "diagnostics": lambda r: r.diagnostics()["statistic"],
        "margeff": lambda r: r.get_margeff(which="mean").summary_frame().iloc[:, :2].T,
        "resid_quantile": lambda r: r.resid_quantile[:3],
        "bca": lambda r: r.conf_int(method="bca"),
    }
    for res in (first, pickle.loads(pickle.dumps(first))):
        assert list(res.params.index) == then["names"] and str(res.summary())
        for what in then.keys() - {"names"}:
            # Numerical derivatives amplify the last digits; stored values stay exact.
            exact = what in ("params", "statistics", "table", "history")
            assert_allclose(
                reads[what](res), then[what], 1e-11 if exact else 1e-6, err_msg=what
            )


def test_a_version_1_model_can_be_fitted():
    model = pickle.loads((STORED / "v1_model.pickle").read_bytes())
    assert_allclose(model.fit(cov_type="nonrobust").params, MORE["model"]["params"], rtol=1e-9)
