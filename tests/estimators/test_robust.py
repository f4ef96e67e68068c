"""``method="robust"``, and the comparison of methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from tests.designs import FORMULA, draw
from tests.helpers import quick, text
from truncmodels import TruncatedOLS
from truncmodels.exceptions import ExtrapolationWarning

pytestmark = pytest.mark.filterwarnings("ignore::truncmodels.exceptions.SkewWarning")


def population(n=3000, seed=0, slope=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return pd.DataFrame(
        {
            "x": x,
            "y": 1 + x + np.exp(slope * x) * rng.normal(size=n),
            "g": rng.integers(2, size=n),
            "w": rng.integers(1, 4, n),
            "luck": rng.normal(size=n),
        }
    )


def robust(data, formula="y ~ x", fit=None, **options):
    return TruncatedOLS.from_formula(formula, data, **options).fit("robust", **(fit or {}))


def test_it_is_ols_when_nothing_is_cut():
    data = population(slope=0.2)
    res, ols = robust(data, learn=[], fit={"cov_type": "HC0"}), smf.ols("y ~ x", data).fit()
    assert_allclose(res.params, ols.params)
    assert_allclose(res.bse, ols.HC0_se)
    assert "the robust fit is OLS" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("kept", "options"),
    [
        ("y > 0.5", {"left": 0.5}),
        ("y > 0.5", {}),
        ("y > g", {"left": "g"}),
        ("y > g", {"survival_by": "g"}),
        ("y < 0.5 or y > 2", {}),
        ("y > 0.5 + 0.2 * luck", {"edges": "soft"}),
        ("y > 0.5", {"left": 0.5, "sample_weights": "w"}),
    ],
)
def test_every_kind_of_set_gives_the_population_line(kept, options):
    data = population(6000).query(kept)
    res, ols = robust(data, **options), smf.ols("y ~ x", data).fit()
    assert np.abs(res.params - 1).sum() < np.abs(ols.params - 1).sum() / 2
    assert (np.abs(res.params - 1) < 2 * res.bse).all()


def test_it_mends_the_bias_of_unequal_variance():
    data = population(10_000, slope=0.25).query("y > 1")
    with pytest.warns(ExtrapolationWarning, match='method="robust"'):
        default = TruncatedOLS.from_formula("y ~ x", data, left=1).fit()
    errors = [np.abs(res.params[:2] - 1).sum() for res in (default, robust(data, left=1))]
    assert errors[1] < errors[0] / 2
    mild = quick("y ~ x", population(10_000, slope=0.08).query("y > 1"), left=1)
    assert text(mild).count("likely too narrow") == 1


def test_a_model_that_holds_gets_no_note():
    res = TruncatedOLS.from_formula("y ~ x", population().query("y > 1"), left=1).fit()
    assert "robust" not in str(res.summary())


def test_weights_offsets_and_clusters():
    data, hc0 = population(800).query("y > 0"), {"cov_type": "HC0"}
    repeated = data.loc[data.index.repeat(data["w"])].rename_axis("row").reset_index()
    weighted, plain = (
        robust(data, left=0, freq_weights="w", fit=hc0),
        robust(repeated, left=0, fit=hc0),
    )
    assert_allclose(weighted.params, plain.params, atol=1e-4)
    assert_allclose(weighted.bse, plain.bse, rtol=1e-3)
    by_row = {"cov_type": "cluster", "cov_kwds": {"groups": repeated["row"]}}
    assert (robust(repeated, left=0, fit=by_row).bse > plain.bse).all()
    shifted = robust(data.assign(y=data["y"] + data["luck"]), left="luck", offset="luck")
    assert_allclose(shifted.params, robust(data, left=0).params, atol=1e-4)


def test_it_answers_where_the_likelihood_has_no_maximum():
    data = population(500).assign(y=lambda d: np.exp(0.3 * d["x"] + d["luck"])).query("y > 1")
    with pytest.warns(Warning, match="no maximum"):
        TruncatedOLS.from_formula("y ~ x", data, left=1).fit()
    res = robust(data, left=1)
    assert res.converged
    assert np.isfinite(res.conf_int()).all(axis=None)


def test_doubt_stays_as_the_sample_grows_and_is_explained():
    data = population(40_000).query("y > 0.5")
    res, default = (
        robust(data, left=0.5),
        TruncatedOLS.from_formula("y ~ x", data, left=0.5).fit(),
    )
    assert res.bse["x"] > 5 * default.bse["x"]
    assert res.t_test("x = 1").sd.item() == pytest.approx(res.bse["x"])
    text = str(res.summary())
    assert "calibrated on real regressions, not guaranteed" in " ".join(text.split())
    assert str(pickle.loads(pickle.dumps(res)).summary()) == text


def test_methods_are_compared_and_drawn():
    import matplotlib.pyplot as plt

    data = population(800).query("y > 0.5")
    model = TruncatedOLS.from_formula("y ~ x", data, left=0.5)
    res = model.fit()
    slopes = res.compare_methods().loc["x", "coef"]
    assert slopes["OLS"] == pytest.approx(smf.ols("y ~ x", data).fit().params["x"])
    assert slopes["normal"] == pytest.approx(res.params["x"])
    assert slopes["stls"] == pytest.approx(model.fit("stls", cov_type="none").params["x"])
    assert slopes["robust"] == pytest.approx(model.fit("robust").params["x"])
    labels = [label.get_text() for label in res.plot_methods().axes[0].get_yticklabels()]
    assert labels == list(slopes.index)
    plt.close("all")


def test_predictions_come_from_the_working_model_and_survive_saving():
    data = draw("left", 4000, sigma=lambda x: np.exp(0.3 * x[:, 0]))
    res = TruncatedOLS.from_formula(FORMULA, data, left=1).fit("robust", cov_type="HC1")
    new = {"x1": [-0.5, 0.0, 1.0], "x2": [0.0, 0.0, 0.0]}
    x1 = np.array(new["x1"])
    mean, sigma = 1 + x1, np.exp(0.3 * x1)
    truth = {
        "prob": stats.norm.sf(1, mean, sigma),
        "mean": stats.truncnorm.mean((1 - mean) / sigma, np.inf, mean, sigma),
    }
    for which, expected in truth.items():
        found = res.get_prediction(new, which=which)
        assert (abs(found.predicted - expected) < 3 * found.se).all()
    step = 1e-4
    up, down = (
        res.predict(data.assign(x1=data["x1"] + h), which="mean") for h in (step, -step)
    )
    slope = (up - down).mean() / (2 * step)
    assert res.get_margeff(which="mean").margeff[0] == pytest.approx(slope, rel=1e-3)
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.01
    assert res.get_influence().hat_matrix_diag.sum() == pytest.approx(3)
    for plot in (res.plot_fit, res.plot_survival, res.plot_diagnostics):
        assert plot().axes[0].lines
    before = res.predict(new, which="mean")
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(new, which="mean"), before)
