"""The robust fit in the default's summary, and ``get_recommended``."""

import copy
import io
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from tests.designs import BETA, DESIGNS, FORMULA, draw
from tests.helpers import HEIGHTS, any_tail, quick, said, text
from truncmodels import Tobit, TruncatedOLS, datasets

pytestmark = any_tail
WHOLE = draw("none", 3000, sigma=lambda x: np.exp(0.3 * x[:, 0])).assign(
    id=lambda d: d.index // 5
)
SEEN = WHOLE.query("y >= 1")
TITLE = "Robust fit, which does not assume"


def model(data=SEEN, **options):
    return TruncatedOLS.from_formula(FORMULA, data, **options)


def test_the_summary_holds_the_robust_fit_which_is_right_where_the_default_is_wrong():
    res = model(left=1).fit()
    assert "_robust" not in vars(res._results)
    best, summary = res.get_recommended(), res.summary(xname=["a", "b", "c"], alpha=0.1)
    covers = [fit.conf_int().iloc[1].searchsorted(BETA[1]) == 1 for fit in (res, best)]
    assert covers == [False, True] and best.get_recommended() is best
    assert summary.tables[3].title.startswith("Survival set") and len(summary.tables) == 5
    name, *cells = summary.tables[4].data[2]
    numbers = [best.params, best.bse, best.tvalues, best.pvalues, *best.conf_int(0.1).T.values]
    assert name == "b"
    assert_allclose(np.array(cells, float), np.array(numbers)[:, 1], atol=6e-4)
    for export in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert TITLE in export and "Report the robust fit" in export
    assert "get_recommended" in summary.as_text() and "get_rec" not in summary.as_latex()


@pytest.mark.parametrize(
    "options, how",
    [
        ({}, {}),
        ({"left": 1}, {"seed": 3, "cov_kwds": {"reps": 99, "groups": "id"}}),
        ({"left": 1}, {"cov_type": "cluster", "cov_kwds": {"groups": "id"}, "use_t": True}),
        ({"left": 1, "survival_probability": len(SEEN) / len(WHOLE)}, {"cov_type": "HC0"}),
    ],
)
def test_it_is_the_fit_that_the_same_call_gives_with_the_robust_method(options, how):
    data = SEEN.copy()
    if not options:
        data.iloc[0, data.columns.get_loc("y")] = -0.5  # It is set aside.
        how = {"cov_kwds": {"groups": "id"}}
    best = model(data, **options).fit(**how).get_recommended()
    expected = model(data, **options).fit("robust", **how)
    assert best.nobs == len(SEEN) - (not options) and text(best) == text(expected)
    assert_allclose(
        best.predict(SEEN[:5], which="mean"), expected.predict(SEEN[:5], which="mean")
    )


def test_a_fit_with_no_maximum_recommends_the_robust_one():
    data = SEEN.assign(y=1 + np.random.default_rng(0).pareto(4, len(SEEN)))
    res = said(FORMULA, data, left=1)[0]
    assert not res.converged and res.get_recommended().cov_type == "HC1"
    assert "because the first table has no estimates" in text(res)


@pytest.mark.parametrize("design", DESIGNS)
def test_normal_errors_that_are_pinned_down_give_one_table(design):
    res = quick(FORMULA, draw(design, 2000))
    assert res.get_recommended() is res and TITLE not in text(res)


def test_other_models_and_methods_recommend_themselves():
    for res in (
        model(WHOLE, learn=[]).fit(cov_type="HC0"),
        model(left=1, scale_formula="~ x1").fit(cov_type="HC0"),
        model(left=1).fit("stls", cov_type="none"),
        Tobit.from_formula(FORMULA, WHOLE.assign(y=WHOLE["y"].clip(1)), left=1).fit(),
    ):
        assert res.get_recommended() is res and TITLE not in text(res)


@pytest.mark.parametrize("remove_data", [False, True])
def test_it_survives_saving(remove_data):
    res, file = model().fit(cov_kwds={"reps": 60}), io.BytesIO()
    expected = copy.deepcopy(res)
    res.save(file, remove_data)
    for again in (res, pickle.loads(file.getvalue()), pickle.loads(pickle.dumps(res))):
        best, before = again.get_recommended(), expected.get_recommended()
        assert text(again) == text(expected) and text(best) == text(before)
        assert_allclose(
            best.predict(SEEN[:3], which="prob"), before.predict(SEEN[:3], which="prob")
        )


def test_the_errors_include_the_margin_of_an_end():
    short = datasets.load_galton().query("childHeight <= 69")
    res = quick(HEIGHTS, short)
    end, margin = res.survival_table().loc[1, ["upper", "upper_margin"]]
    held, off = (
        quick(HEIGHTS, short, right=end + d, rounding=None) for d in (0, margin / 1.96)
    )
    assert_allclose(res.bse, np.hypot(held.bse, off.params - held.params), rtol=0.25)
    lower, upper = res.survival_probability_interval()
    assert lower < len(short) / len(datasets.load_galton()) < upper
    robust = [
        TruncatedOLS.from_formula(HEIGHTS, short, **o).fit("robust", cov_type="HC0")
        for o in ({}, {"right": end, "rounding": None})
    ]
    assert (robust[0].bse > robust[1].bse).all()


def test_an_end_on_one_even_grid_adds_no_doubt():
    data = draw("none", 4000).round({"y": 1}).query("y >= 1")
    assert_allclose(quick(FORMULA, data).bse, quick(FORMULA, data, left=0.95).bse, rtol=0.02)


def test_one_call_makes_a_table_for_a_paper():
    maketables = pytest.importorskip("maketables")
    res = model(left=1).fit()
    fits = [smf.ols(FORMULA, SEEN).fit(), res, res.get_recommended()]
    rows = {
        "Method": ["maximum likelihood", "robust (stars not from coef/se)"],
        "Survival set": [str(res.survival_set)] * 2,
        "Share seen": [f"{fit.survival_probability:.2f}" for fit in fits[1:]],
    }
    by_name = maketables.ETable(
        fits, model_stats=["method", "survival_set", "survival_probability"]
    )
    assert by_name.df.loc["stats"].iloc[:, 1:].values.tolist() == list(rows.values())
    for table in (summary_col(fits).tables[0], maketables.ETable(fits).df.loc["stats"]):
        assert {label: table.loc[label].tolist()[1:] for label in rows} == rows
