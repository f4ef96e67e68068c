"""What must hold for every design and set."""

import warnings

import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.helpers import tolerating
from truncmodels import SurvivalSet, TruncatedOLS
from truncmodels.exceptions import ConvergenceWarning, TruncModelsWarning


@st.composite
def samples(draw, least_rows=60):
    """A response, regressors and the set: random quantiles of the population."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, k = draw(st.integers(least_rows, 500)), draw(st.integers(0, 3))
    x = np.column_stack([np.ones(20 * n), rng.normal(size=(20 * n, k))])
    if k and draw(st.booleans()):
        x[:, 1] = x[:, 1] > 0.5
    noise = draw(st.sampled_from([rng.normal, rng.normal, rng.logistic, rng.exponential]))
    y = x @ rng.normal(size=k + 1) + noise(size=len(x))
    step = draw(st.sampled_from([0, 0, 0.125, 0.5]))
    y = (y / step).round() * step if step else y
    shares = sorted(draw(st.sets(st.integers(0, 10), min_size=2, max_size=6)))
    cuts = np.r_[-np.inf, np.quantile(y, np.arange(1, 10) / 10), np.inf][shares]
    pairs = [(a, b) for a, b in zip(cuts[::2], cuts[1::2]) if a < b]
    assume(pairs)
    kept = np.flatnonzero(SurvivalSet(pairs).contains(y))[:n]
    return y[kept], x[kept], SurvivalSet(pairs)


def fit(y, x, **options):
    with tolerating():
        return TruncatedOLS(y, x, **options).fit(cov_type="nonrobust")


def usable(y, x):
    return np.linalg.matrix_rank(np.column_stack([x, y])) > x.shape[1]


@given(samples(), st.sampled_from([1e-9, 3.7, 1e9, -1, -1e4]), st.floats(-1e3, 1e3))
def test_units_and_mirror_images(sample, factor, shift):
    y, x, _ = sample
    assume(usable(y, x))
    plain, moved = (
        fit(y, x),
        fit(factor * (y + shift), x * np.r_[1, [1e6] * (x.shape[1] - 1)]),
    )
    ends = np.sort(moved.survival_set.intervals.ravel() / factor - shift)
    assert_allclose(ends, plain.survival_set.intervals.ravel(), atol=1e-5)
    assert moved.converged == plain.converged
    if plain.converged:
        error = plain.get_prediction().se
        assert (
            abs(moved.fittedvalues / factor - shift - plain.fittedvalues) < 1e-3 * error
        ).all()
        assert_allclose(moved.get_prediction().se / abs(factor), error, rtol=1e-3)


@given(samples(), st.randoms(use_true_random=False))
def test_row_order_and_a_sharp_set_holds_every_row_used(sample, random):
    y, x, _ = sample
    assume(usable(y, x))
    order = np.random.default_rng(random.getrandbits(32)).permutation(len(y))
    plain, shuffled = fit(y, x), fit(y[order], x[order])
    if "lower_leak" not in plain.survival_table():
        assert plain.survival_set.contains(y).sum() >= plain.nobs
    assert_allclose(shuffled.survival_set.intervals, plain.survival_set.intervals, atol=1e-6)
    assert_allclose(shuffled.llf, plain.llf, atol=1e-3)


@settings(max_examples=50)
@given(
    samples(least_rows=6),
    st.booleans(),
    st.sampled_from(
        [{}, {}, {"sigma": 1}, {"dist": "logistic"}, {"dist": "t"}, {"dist": "t", "df": 3}]
    ),
    st.booleans(),
)
@example((np.arange(9.0) ** 3, np.ones((9, 1)), None), False, {}, False)
def test_a_fit_ends_at_a_maximum_or_says_why_not(sample, known, options, scaled):
    y, x, survival_set = sample
    options = {**options, "survival_set": survival_set if known else None}
    if scaled and "sigma" not in options:
        options["exog_scale"] = x[:, :2]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = TruncatedOLS(y, x, **options)
        except ValueError as error:
            assert any(
                cause in str(error) for cause in ("Too few", "constant", "collinear", "exactly")
            )
            return
        res = model.fit(cov_kwds={"reps": 12})
        assert str(res.summary())
    assert all(issubclass(w.category, TruncModelsWarning) for w in caught), caught[0].message
    assert res.converged != any(issubclass(w.category, ConvergenceWarning) for w in caught)
    if res.converged:
        assert np.isfinite([*res.params, *res.bse, res.llf]).all()
        score = res.model.score(res.params)
        assert abs(score @ np.linalg.solve(res.model.hessian(res.params), score)) < 1e-6
