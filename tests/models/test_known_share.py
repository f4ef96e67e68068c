"""``survival_probability=`` and ``get_sensitivity``."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.designs import BETA, FORMULA, arrays, draw
from tests.helpers import (
    assert_errors_agree,
    counterpart,
    jacobian,
    quick,
    said,
    text,
)
from truncmodels import Tobit, TruncatedOLS
from truncmodels.exceptions import DataWarning

WHOLE = draw("none", 1500, seed=3)
SEEN = WHOLE.query("y >= 0.5")
SHARE = len(SEEN) / len(WHOLE)


def model(data=SEEN, share=SHARE, **options):
    options = {"left": 0.5, "survival_probability": share} | options
    return TruncatedOLS.from_formula(FORMULA, data, **options)


def empirical_likelihood(params):
    """Li and Qin's, written out, with the proportions found by a root search."""
    y, x = arrays(SEEN)
    mean, total = x @ params[:3], len(WHOLE)
    cut = stats.norm.cdf(0.5, mean, params[3])
    t = optimize.brentq(
        lambda t: (1 / (total - t * cut)).sum() - 1, 0, (total - 1) / cut.max(), xtol=1e-12
    )
    p = 1 / (total - t * cut)
    seen = stats.norm.logpdf(y, mean, params[3]) + np.log(p)
    return seen.sum() + (total - len(y)) * np.log(p @ cut)


def test_the_fit_is_the_maximum_of_the_empirical_likelihood():
    res = model().fit(cov_type="nonrobust")
    assert_allclose(jacobian(empirical_likelihood, res.params), 0, atol=1e-3)
    hessian = jacobian(lambda p: jacobian(empirical_likelihood, p, 1e-4), res.params, 1e-4)
    assert_allclose(res.cov_params(), np.linalg.inv(-hessian), rtol=1e-3, atol=1e-7)
    assert (abs(res.params[:3] - np.array(BETA)) < 3 * res.bse[:3]).all()
    assert res.survival_probability == SHARE and "was given and not estimated" in text(res)


def test_the_estimated_share_gives_the_default_and_a_share_of_one_ols():
    default = quick(FORMULA, SEEN, left=0.5)
    same = model(share=default.survival_probability).fit(cov_type="none")
    assert_allclose(same.params, default.params, rtol=1e-6)
    one, _ = said(FORMULA, SEEN, left=0.5, survival_probability=1)
    assert_allclose(one.params[:3], smf.ols(FORMULA, SEEN).fit().params, rtol=1e-6)


@pytest.mark.parametrize(
    "cov_type, cov_kwds",
    [
        *((name, None) for name in ("bootstrap", "HC1", "jackknife")),
        ("jackknife", {"groups": np.arange(len(SEEN)) // 3}),
        ("bootstrap", {"kind": "parametric", "reps": 300}),
    ],
)
def test_every_covariance_agrees_when_the_model_holds(cov_type, cov_kwds):
    res = model().fit(cov_type=cov_type, cov_kwds=cov_kwds)
    assert_errors_agree(res, counterpart(res))


def test_the_errors_allow_for_how_many_rows_happened_to_be_cut():
    """With only a constant, knowing how many rows were cut is having them, as a Tobit does."""
    y = np.random.default_rng(0).standard_normal(400)
    seen, ones = y[y > 0], np.ones((400, 1))
    known = TruncatedOLS(seen, ones[: len(seen)], left=0, survival_probability=len(seen) / 400)
    for cov_type in ("nonrobust", "opg", "HC0"):
        res, tobit = (m.fit(cov_type=cov_type) for m in (known, Tobit(y, ones, left=0)))
        assert_allclose([res.params, res.bse], [tobit.params, tobit.bse], rtol=1e-4)


def test_frequency_weights_are_repeated_rows():
    counts = 1 + np.arange(len(SEEN)) % 3
    weighted = model(freq_weights=counts).fit(cov_type="HC0")
    repeated = model(SEEN.loc[SEEN.index.repeat(counts)]).fit(cov_type="HC0")
    assert_allclose(weighted.params, repeated.params, rtol=1e-6)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-5)


@pytest.mark.parametrize("method", ["psgd", "robust"])
def test_a_learned_set_predictions_margins_and_saving(method):
    res = model(left=None).fit(method, cov_type="HC1")
    assert res.survival_set.intervals[0, 0] == pytest.approx(0.5, abs=0.02)
    assert res.predict(which="mean").mean() == pytest.approx(SEEN["y"].mean(), abs=0.03)
    loaded = pickle.loads(pickle.dumps(res))
    assert text(loaded) == text(res)
    assert_allclose(
        loaded.get_margeff(which="mean").margeff, res.get_margeff(which="mean").margeff
    )


def test_the_share_tames_skewed_errors():
    rng = np.random.default_rng(0)
    data = draw("none", 4000).assign(y=lambda d: d["x1"] + rng.gamma(3, size=4000) / 3**0.5)
    seen = data.query("y > 1.5")
    default, _ = said(FORMULA, seen, left=1.5)
    known, _ = said(FORMULA, seen, left=1.5, survival_probability=len(seen) / len(data))
    assert abs(known.params["x1"] - 1) < abs(default.params["x1"] - 1) / 2


@pytest.mark.parametrize("share", [0.1, 0.98])
def test_a_share_that_the_sample_contradicts(share):
    free = model(share=None).fit("robust", cov_type="none").survival_probability
    with pytest.warns(DataWarning, match=f"contradicts the sample, .* about {free:.2g}"):
        model(share=share).fit(cov_type="HC1")


def test_a_share_with_no_cut_found():
    with pytest.warns(DataWarning, match="no cut was found"):
        model(WHOLE, 0.5, left=None).fit(cov_type="HC1")


@pytest.mark.parametrize(
    "options, method, message",
    [
        *(
            ({"share": s}, "psgd", "above 0 and at most 1")
            for s in (0, 70, np.nan, True, [0.5])
        ),
        ({"absorb": np.arange(len(SEEN)) // 5}, "psgd", "cannot be combined with absorb"),
        ({"left": None, "learn": []}, "psgd", "no limit is given"),
        ({}, "stls", "does not model the unseen rows"),
    ],
)
def test_refusals(options, method, message):
    with pytest.raises(ValueError, match=message):
        model(**options).fit(method)


def test_sensitivity_runs_from_ols_past_the_fit():
    res = quick(FORMULA, SEEN, left=0.5)
    sensitivity = res.get_sensitivity()
    table = sensitivity.params
    assert_allclose(table.loc[1.0], smf.ols(FORMULA, SEEN).fit().params, rtol=1e-6)
    assert_allclose(table.loc[res.survival_probability], res.params[:3], rtol=1e-6)
    assert table.index[-1] < res.survival_probability
    frame = res.get_sensitivity(SHARE).summary_frame().loc[SHARE]
    known = model().fit(cov_type="HC1")
    assert_allclose(frame.iloc[:, :2], np.c_[known.params, known.bse][:3], rtol=1e-5)
    axes = sensitivity.plot().axes
    assert [ax.get_title() for ax in axes] == ["x1", "x2"]
    assert_allclose(axes[0].lines[0].get_ydata(), table["x1"][::-1])


def test_sensitivity_needs_a_cut():
    with pytest.raises(ValueError, match="No limit was given or found"):
        quick(FORMULA, WHOLE).get_sensitivity()
