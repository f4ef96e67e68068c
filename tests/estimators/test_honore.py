"""A Tobit with fixed effects, against Honoré's objective written over every pair."""

import pickle
from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize

from tests.designs import FORMULA, draw_censored_panel
from tests.helpers import jacobian, text
from truncmodels import Tobit
from truncmodels.exceptions import DataWarning

# Unbalanced, in no order, and with groups of one.
DATA = draw_censored_panel(900, 5).sample(540, random_state=0)


def absorbed(data, formula=FORMULA, **options):
    return Tobit.from_formula(formula, data, absorb="id", **({"left": 0} | options))


def by_group(beta):
    """Honoré (1992), equation 2.5. Each group's pairs are weighted by one over its size."""
    first, second, ids, sizes = PAIRS
    y1, y2 = first[:, 0], second[:, 0]
    d = (first - second)[:, 1:] @ beta
    outer = [y1**2 - 2 * y1 * (y2 + d), y2**2 - 2 * y2 * (y1 - d)]
    each = np.select([d <= -y2, d >= y1], outer, (y1 - y2 - d) ** 2)
    return np.bincount(ids, each / sizes)


PAIRS = [
    np.array(part)
    for part in zip(
        *(
            (a, b, label, len(rows))
            for label, rows in DATA.groupby("id")
            for a, b in combinations(rows[["y", "x1", "x2"]].to_numpy(), 2)
        )
    )
]


def test_the_minimum_and_its_clustered_sandwich():
    res = absorbed(DATA).fit()
    best = optimize.root(lambda beta: jacobian(by_group, beta, 1e-6).sum(axis=0), [1, -0.5])
    assert list(res.params.index) == ["x1", "x2"]
    assert_allclose(res.params, best.x, atol=1e-6)
    scores = jacobian(by_group, res.params, 1e-6)
    bread = np.linalg.inv(
        jacobian(lambda b: jacobian(by_group, b, 1e-4).sum(0), res.params, 1e-4)
    )
    groups = DATA.groupby("id")["y"].agg(["max", "size"])
    used = ((groups["max"] > 0) & (groups["size"] > 1)).sum()
    expected = bread @ scores.T @ scores @ bread * used / (used - 1)
    assert_allclose(res.cov_params(), expected, rtol=1e-3)
    alone = ((groups["max"] > 0) & (groups["size"] == 1)).sum()
    censored = groups.query("max == 0")["size"].sum()
    assert f"{alone} rows alone in a group and {censored} rows in groups that" in text(res)
    assert text(pickle.loads(pickle.dumps(res))) == text(res)
    assert_allclose(
        res.get_margeff().summary_frame().iloc[:, :2].T, [res.params, res.bse], 1e-6
    )


@pytest.mark.filterwarnings("ignore::truncmodels.exceptions.CensoringWarning")
def test_with_nothing_censored_it_is_the_within_estimator():
    res = absorbed(DATA, "latent ~ x1 + x2", left=-99).fit()
    assert_allclose(res.params, smf.ols("latent ~ x1 + x2 + C(id)", DATA).fit().params[-2:])


@pytest.mark.filterwarnings("ignore::truncmodels.exceptions.CensoringWarning")
@pytest.mark.parametrize("groups, size", [(6000, 10), (150, 51)])
def test_an_ordinary_panel_uses_every_pair(groups, size):
    data = draw_censored_panel(groups * size, size)
    res = absorbed(data, "latent ~ x1 + x2", left=-99).fit()
    within = data[["latent", "x1", "x2"]].groupby(data["id"]).transform(lambda v: v - v.mean())
    assert_allclose(res.params, smf.ols("latent ~ 0 + x1 + x2", within).fit().params)
    assert "random" not in text(res)


def test_pairs_that_are_sampled_are_counted_in_the_summary(monkeypatch):
    monkeypatch.setattr("truncmodels.estimators.panels.pairs._MOST_PAIRS", 3000)
    res = absorbed(draw_censored_panel(900, 30)).fit()
    # Each row has 29 others in its group. It can be paired with the next three.
    assert f"have {res.nobs * 29 / 2:,.0f} pairs of rows" in text(res)
    assert f"a random {res.nobs * 3:,.0f} were used" in text(res)


def test_mirrors_weights_and_limits_by_row():
    base = absorbed(DATA).fit()
    assert_allclose(
        absorbed(DATA.eval("y = -y"), left=None, right=0).fit().params, -base.params
    )
    data = DATA.assign(w=1 + DATA.index % 3).eval("moved = y + w")
    assert_allclose(absorbed(data, "moved ~ x1 + x2", left="w", offset="w").fit().bse, base.bse)
    repeated = absorbed(data.loc[data.index.repeat(data["w"])]).fit()
    weighted = absorbed(data, freq_weights="w").fit()
    assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse])
    wider = absorbed(data).fit(cov_kwds={"groups": data["id"] // 4})
    assert (
        wider.cov_kwds["clusters"] == (data["id"] // 4)[wider.model.data.row_labels].nunique()
    )


@pytest.mark.parametrize("size", [3, 60])
def test_the_truth_is_found_where_random_effects_miss_it(size):
    data = draw_censored_panel(6000, size)
    data["floor"] = np.choose(data.index % 3, [-np.inf, 0, 1])
    res = absorbed(data, "latent ~ x1 + x2", left="floor").fit()
    assert (abs(res.params - [1, -0.5]) < 3 * res.bse).all()
    if size == 3:
        random = Tobit.from_formula(FORMULA, data, left=0, random_effects="id").fit()
        assert random.params["x1"] > 1 + 10 * random.bse["x1"]


def test_dummies_for_small_groups_are_sent_here():
    some = DATA[DATA.groupby("id")["y"].transform("max") > 0].query("id < 40")
    with pytest.warns(DataWarning, match="pass absorb='id'"):
        Tobit.from_formula("y ~ x1 + C(id)", some, left=0).fit()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"right": 3}, "not both"),
        ({"left": None, "left_censored": DATA["y"] == 0}, "every row's limit"),
        ({"dist": "t"}, "assumes no distribution"),
        ({"truncate_right": 99}, "truncation"),
        ({"random_effects": "id"}, "cannot be combined"),
        ({"formula": "y ~ x1 + id"}, "does not vary within"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        absorbed(DATA, **options)


def test_what_needs_the_effects_is_refused():
    res = absorbed(DATA).fit()
    for call in (res.predict, res.compare_methods, res.impute, res.plot_fit, res.get_margins):
        with pytest.raises(ValueError, match="needs each group's fixed effect"):
            call()
