"""``absorb=``."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from tests.designs import draw_panel
from tests.helpers import text
from truncmodels import TruncatedOLS
from truncmodels.exceptions import DataWarning

TRUTH = [1, -0.5, 1]


def absorb(data, formula="y ~ x1 + x2", fit=None, **options):
    model = TruncatedOLS.from_formula(formula, data, absorb="id", **options)
    return model.fit(**(fit or {"cov_type": "cluster"}))


@pytest.mark.parametrize("size", [2, 5, 60])
@pytest.mark.parametrize("options", [{"learn": []}, {"left": -1000}])
def test_with_nothing_cut_it_is_the_within_estimator(size, options):
    data = draw_panel(max(600, 40 * size), size, left=-np.inf).sample(frac=0.9, random_state=0)
    data = data[data.duplicated("id", keep=False)].assign(w=lambda d: 1 + d.index % 3)
    for weights, more in ((1.0, {}), (data["w"], {"sample_weights": "w"})):
        res = absorb(data, **options, **more)
        dummies = smf.wls("y ~ x1 + x2 + C(id)", data, weights=weights).fit(
            cov_type="cluster", cov_kwds={"groups": data["id"], "use_correction": False}
        )
        groups = data["id"].nunique()
        assert list(res.params.index) == ["x1", "x2", "sigma"]
        assert_allclose(res.params[:2], dummies.params[-2:], rtol=1e-8)
        assert_allclose(
            res.bse[:2], dummies.bse[-2:] * (groups / (groups - 1)) ** 0.5, rtol=0.05
        )


@pytest.mark.parametrize("size", [2, 4, 50])
def test_it_is_unbiased_with_effects_that_follow_the_regressors(size):
    res = absorb(draw_panel(20_000, size), left=0)
    assert (np.abs(res.params - TRUTH) < 3.5 * res.bse).all()
    assert (res.bse < 0.03).all()


@pytest.mark.parametrize(
    ("kept", "options"),
    [
        ("y > 0", {}),
        ("y > 0", {"left": 0, "sigma": 1}),
        ("-1 < y < 2", {"left": -1, "right": 2}),
        ("y > limit", {"left": "limit"}),
        ("y > limit", {"survival_by": "limit", "edges": "sharp"}),
        ("y < 0 or y > 1", {"survival_set": [(-np.inf, 0), (1, np.inf)]}),
    ],
)
def test_every_kind_of_set(kept, options):
    data = draw_panel(12_000, 6, left=-np.inf).assign(limit=lambda d: d.index % 2 - 0.5)
    data = data.query(kept)
    res = absorb(data, **options)
    assert (np.abs(res.params - TRUTH[: len(res.params)]) < 3.5 * res.bse).all()
    alone = (~data.duplicated("id", keep=False)).sum()
    assert res.nobs == len(data) - alone
    assert f"{alone} rows alone in a group" in " ".join(str(res.summary()).split())


def test_the_order_of_the_rows_does_not_matter():
    data = draw_panel(1500, 50).round(1)
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(absorb(shuffled, left=0).params, absorb(data, left=0).params, rtol=1e-6)


def test_some_pairs_stand_for_all(monkeypatch):
    data = draw_panel(2000, 20)
    every = absorb(data, left=0)
    monkeypatch.setattr("truncmodels.estimators.panels.pairs._MOST_PAIRS", 0)
    some = absorb(data, left=0)
    assert 0 < np.abs((some.params - every.params) / every.bse).max() < 0.75
    assert_allclose(some.bse, every.bse, rtol=0.15)
    assert "random" not in text(every) and "so a random" in text(some)


def test_the_summary_states_the_limit_of_weights_that_differ_within_groups():
    data = draw_panel(400, 4).assign(
        own=lambda d: 1 + d.index % 3, shared=lambda d: 1 + d["id"] % 3
    )
    limit = "cannot undo sampling that depended on the response"
    assert limit in text(absorb(data, left=0, sample_weights="own"))
    for harmless in ({"sample_weights": "shared"}, {"freq_weights": "own"}):
        assert limit not in text(absorb(data, left=0, **harmless))


def test_frequency_weights_offsets_and_arrays():
    data = draw_panel(400, 4).assign(w=lambda d: 1 + d.index % 2)
    weighted = absorb(data, left=0, freq_weights="w")
    repeated = absorb(data.loc[data.index.repeat(data["w"])].reset_index(), left=0)
    assert_allclose(weighted.params, repeated.params, rtol=1e-6)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-5)
    plain = absorb(data, left=0)
    assert_allclose(
        absorb(data, left=0, offset="x1").params, plain.params - [1, 0, 0], atol=1e-6
    )
    y, x, ids = data["y"].to_numpy(), data[["x1", "x2"]].to_numpy(), data["id"].to_numpy()
    assert_allclose(
        TruncatedOLS(y, x, left=0, absorb=ids).fit().params, plain.params, rtol=1e-6
    )


def test_results_are_clustered_tested_and_saved():
    data = draw_panel(1200, 4).assign(g=lambda d: d.index % 3)
    res = TruncatedOLS.from_formula("y ~ x1 + C(g)", data, left=0, absorb="id").fit()
    assert res.cov_kwds["clusters"] == 300
    assert res.df_resid == 1200 - 300 - 4
    for cov_type in ("cluster", "jackknife"):
        assert_allclose(res.model.fit(cov_type=cov_type).bse, res.bse, rtol=0.15)
    assert list(res.wald_test_terms().table.index) == ["C(g)", "x1"]
    assert res.wald_test_terms().table["statistic"]["x1"] == pytest.approx(
        res.tvalues["x1"] ** 2
    )
    assert res.get_margeff().summary_frame().loc["x1", "dy/dx"] == pytest.approx(
        res.params["x1"]
    )
    assert list(res.bootstrap_params) == list(res.history)[2:] == list(res.params.index)
    assert "Intercept" not in str(summary_col([res]))
    copy = pickle.loads(pickle.dumps(res))
    assert_allclose(copy.model.fit().bse, res.bse)
    copy.remove_data()
    assert str(copy.summary()) == str(res.summary())
    for use in (
        res.predict,
        res.diagnostics,
        res.plot_fit,
        res.compare_methods,
        lambda: res.resid,
        lambda: res.get_margeff(which="mean"),
    ):
        with pytest.raises(ValueError, match="needs each group's fixed effect"):
            use()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "y ~ x1 + odd"}, "'odd' does not vary within"),
        ({"formula": "y ~ x1 + I(x1 + odd)"}, "Within the groups of absorb"),
        ({"formula": "y ~ 1"}, "needs a regressor that varies"),
        ({"formula": "y ~ x1 | id"}, "absorb="),
        ({"formula": "y ~ x1 + (1|id)"}, "absorb="),
        ({"formula": "I(id + 1) ~ x1"}, "fit the response exactly"),
        ({"dist": "t"}, "only for normal errors"),
        ({"scale_formula": "~ x1"}, "cannot be combined"),
        ({"fit": {"method": "robust"}}, "cannot be combined with absorb"),
        ({"fit": {"cov_type": "HC1"}}, "clusters errors by group"),
        ({"fit": {"cov_kwds": {"groups": np.arange(200) % 7}}}, "splits a group"),
    ],
)
def test_what_cannot_work_says_why(arguments, message):
    with pytest.raises(ValueError, match=message):
        absorb(draw_panel(200, 4).assign(odd=lambda d: d["id"] % 2), left=0, **arguments)


def test_dummies_for_small_groups_are_pointed_to_absorb():
    data = draw_panel(160, 4)
    with pytest.warns(
        DataWarning, match="40 levels of about 4 rows.*bias the slopes.*absorb='id'"
    ):
        TruncatedOLS.from_formula("y ~ x1 + C(id)", data, left=0).fit(cov_type="nonrobust")
