import signal
import threading

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.designs import FORMULA, arrays, draw
from tests.helpers import any_tail, assert_same_fit, jacobian, quick, said, tolerating
from truncmodels import TruncatedOLS
from truncmodels._typing import no_progress
from truncmodels.covariance import replicates
from truncmodels.covariance.replicates import pairs_bootstrap
from truncmodels.covariance.resampling import Resampler, stream
from truncmodels.estimators.base import InfluenceRefitter, Replicates
from truncmodels.exceptions import CovarianceWarning
from truncmodels.likelihood.basis import Basis
from truncmodels.likelihood.error_model import ErrorModel
from truncmodels.likelihood.parameterization import Parameterization
from truncmodels.likelihood.sample import Regressors, Sample
from truncmodels.likelihood.support import Support
from truncmodels.report import progress

FEW = {"reps": 40}


def model(data, formula=FORMULA, **options):
    return TruncatedOLS.from_formula(formula, data, **{"left": 1, **options})


@pytest.mark.parametrize("groups", [None, "cluster"])
@any_tail
def test_replicates_are_fits_of_resampled_rows(frame, groups):
    fitted = model(frame)
    res = fitted.fit(cov_kwds={**FEW, "groups": groups}, seed=7)
    codes = None if groups is None else frame[groups].to_numpy()
    weights = Resampler(fitted._spec.data.sample, 7, 40, codes).weights(0)
    assert (weights.sum(axis=1) == 400).all()
    for i in range(5):
        refit = quick(FORMULA, frame.loc[frame.index.repeat(weights[i].astype(int))], left=1)
        assert (abs(refit.params - res.bootstrap_params.loc[i]) < 0.01 * res.bse).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 1},
        {"dist": "logistic"},
        {"dist": "t", "df": 8},
        {"scale_formula": "~ x2"},
        {"freq_weights": "w"},
        {"sample_weights": "w"},
    ],
)
def test_the_bootstrap_agrees_with_the_sandwich(options):
    fitted = model(draw("left", 1000).assign(w=lambda d: 1 + d.index % 4), **options)
    # 499 replicates leave 3% of noise in a standard error.
    assert_allclose(fitted.fit().bse, fitted.fit(cov_type="HC0").bse, rtol=0.13)


FAMILIES = [
    ({"dist": "t", "df": 3}, {"dist": "t"}),
    ({"dist": "logistic"}, {"dist": "logistic", "scale_formula": "~ x1"}),
]


@pytest.mark.parametrize(("truth", "options"), FAMILIES)
def test_analytic_covariances_follow_their_formulas_for_every_family(truth, options):
    data = draw("mild", 600, **truth).assign(cluster=lambda d: d.index // 6)
    fitted = model(data, left=-1, **options)
    params = fitted.fit(cov_type="none").params
    scores, bread = (
        jacobian(fitted.loglikeobs, params),
        np.linalg.inv(jacobian(fitted.score, params, 1e-3)),
    )
    totals = scores.reshape(100, 6, -1).sum(axis=1)
    for cov_type, expected in {
        "nonrobust": -bread,
        "opg": np.linalg.inv(scores.T @ scores),
        "HC1": bread @ scores.T @ scores @ bread * 600 / (600 - len(params)),
        "cluster": bread @ totals.T @ totals @ bread * 100 / 99,
    }.items():
        keywords = {"groups": "cluster"} if cov_type == "cluster" else None
        res = fitted.fit(cov_type=cov_type, cov_kwds=keywords)
        assert_allclose(res.bse, np.sqrt(np.diag(expected)), rtol=1e-3)


@pytest.mark.parametrize("keywords", [{}, {"groups": "cluster"}, {"kind": "parametric"}])
@pytest.mark.parametrize(("truth", "options"), FAMILIES)
def test_replicates_are_refits_for_every_family(keywords, truth, options):
    data = draw("mild", 600, **truth).assign(cluster=lambda d: d.index // 6)
    fitted = model(data, left=-1, **options)
    res = fitted.fit(cov_kwds={**keywords, "reps": 20})
    codes = data["cluster"].to_numpy() if "groups" in keywords else None
    counts = Resampler(fitted._spec.data.sample, 0, 20, codes).weights(0)
    for j in range(3):
        if "kind" in keywords:
            refit = redrawn_by_hand(res, data, j, left=-1, **options)
        else:
            refit = quick(FORMULA, data, left=-1, freq_weights=counts[j], **options).params
        assert (abs(refit - res.bootstrap_params.loc[j]) < 0.05 * res.bse).all()
    # The coefficients are linear in the working parameters, where the spread is taken.
    spread = res.bootstrap_params.std()[:3] * np.sqrt(100 / 99 if "groups" in keywords else 1)
    assert_allclose(res.bse[:3], spread, rtol=1e-8)


def redrawn_by_hand(res, data, number, **options):
    """The fit of the responses that the parametric bootstrap draws for one replicate."""
    y = res.get_distribution().rvs(random_state=stream(0, number))
    with tolerating():
        return quick(FORMULA, data.assign(y=y), **options).params


def test_the_parametric_bootstrap_learns_the_set_again():
    # This cut is so mild that some redrawn samples do not show it, and their fits differ.
    with tolerating():
        samples = (draw("mild", 80, seed) for seed in range(20))
        data = next(d for d in samples if -1.5 not in quick(FORMULA, d).survival_set)
        res = TruncatedOLS.from_formula(FORMULA, data).fit(
            cov_kwds={"kind": "parametric", "reps": 12}
        )
    assert np.isfinite(res.survival_set.intervals[0, 0])
    relearned, held = (
        np.array([redrawn_by_hand(res, data, j, **options) for j in range(12)])
        for options in (
            {"rounding": None, "edges": "sharp"},
            {"survival_set": res.survival_set},
        )
    )
    assert (abs(res.bootstrap_params - relearned) < 0.02 * res.bse).all(axis=None)
    assert (abs(res.bootstrap_params - held) > 0.3 * res.bse).any(axis=None)
    assert "learning the set again" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("unit", "dist"), [(None, "normal"), ("cluster", "normal"), ("cluster", "t")]
)
@any_tail
def test_the_jackknife_matches_leaving_out_by_hand(frame, unit, dist):
    data = frame[:200] if unit else frame[:60]
    if dist == "t":
        data = draw("left", 600, dist="t", df=3).assign(cluster=lambda d: d.index // 30)
    labels = data[unit] if unit else data.index
    fits = np.array(
        [quick(FORMULA, data[labels != u], left=1, dist=dist).params for u in labels.unique()]
    )
    res = model(data, dist=dist).fit(cov_type="jackknife", cov_kwds={"groups": unit})
    assert_allclose(res.cov_params(), (len(fits) - 1) * np.cov(fits.T, ddof=0), rtol=1e-6)


def test_the_large_jackknife_is_close_to_the_exact_one(monkeypatch):
    fitted = model(draw("left", 2100))
    short_cut = fitted.fit(cov_type="jackknife").bse
    monkeypatch.setattr(replicates, "_JACKKNIFE_UNITS", 10**6)
    assert_allclose(short_cut, fitted.fit(cov_type="jackknife").bse, rtol=0.005)


@pytest.mark.parametrize("cov_type", ["nonrobust", "opg", "HC0", "HC1", "cluster", "jackknife"])
def test_frequency_weights_equal_repeated_rows(frame, cov_type):
    data = frame[:200]
    how = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": "cluster"} if cov_type == "cluster" else None,
    }
    repeated = model(data.loc[data.index.repeat(data["w"])]).fit(**how)
    weighted = model(data, freq_weights="w").fit(**how)
    assert_same_fit(weighted, repeated)
    assert_allclose(
        [weighted.bic, weighted.survival_probability],
        [repeated.bic, repeated.survival_probability],
    )


def test_sample_weights_give_the_weighted_sandwich_at_any_scale(frame):
    res = model(frame, sample_weights=1000 * frame["w"]).fit(cov_type="HC0")
    assert_allclose(res.params, quick(FORMULA, frame, left=1, freq_weights="w").params)
    plain = model(frame)
    scores = plain.score_obs(res.params) * frame[["w"]].to_numpy()
    bread = np.linalg.inv(model(frame, freq_weights="w").hessian(res.params))
    assert_allclose(res.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-5)
    assert res.nobs == 400


@pytest.mark.parametrize("options", [{}, {"sample_weights": "w"}])
def test_bundled_rows_give_the_sandwich_whatever_the_order(options):
    # Neighbouring rows have like residuals, so bundles of neighbours would be far off.
    data = draw("left", 60_000).assign(w=lambda d: 1 + (d["x1"] > 0))
    fitted = model(data.iloc[np.argsort(data["y"] - data["x1"])], **options)
    res = fitted.fit(cov_kwds={"reps": 1000})
    # Four times the noise of that many replicates.
    assert_allclose(res.bse, fitted.fit(cov_type="HC0").bse, rtol=4 / np.sqrt(2 * 1000))
    resampler = Resampler(fitted._spec.data.sample, 7, 499)
    assert set(np.bincount(resampler.units)) == {3, 4}


def test_one_step_replicates_match_full_refits(monkeypatch):
    fitted = TruncatedOLS(*arrays(draw("left", 25_000)), left=1)
    res = fitted.fit(cov_kwds=FEW)
    assert "one Newton step" in " ".join(str(res.summary()).split())
    monkeypatch.setattr(replicates, "ONE_STEP_ROWS", 10**9)
    assert_allclose(res.bse, fitted.fit(cov_kwds=FEW).bse, rtol=0.02)


def test_replicates_that_lose_a_category_are_counted_and_left_out(frame):
    frame["rare"] = frame.index.isin(frame["y"].nlargest(3).index)
    res = model(frame, FORMULA + " + rare").fit()
    lost = res.bootstrap_params.isna().all(axis=1).sum()
    assert stats.binomtest(lost, 499, (1 - 3 / 400) ** 400).pvalue > 1e-3
    assert f"{lost} that lost a rare category" in " ".join(str(res.summary()).split())
    assert res.bse.max() < 1


def test_replicates_with_no_maximum_do_not_decide_the_errors():
    # Evenly spaced quantiles of a law that is only just lighter than exponential.
    y = stats.truncnorm(1.5, np.inf).ppf((np.arange(100) + 0.5) / 100)
    fitted = model({"y": y}, "y ~ 1", left=1.5)
    with tolerating():
        res, plain = fitted.fit(), fitted.fit(cov_type="nonrobust")
    failed = res.bootstrap_params.isna().all(axis=1).sum()
    assert failed > 0
    assert f"{failed} with no maximum" in " ".join(str(res.summary()).split())
    assert_allclose(res.bse, plain.bse, rtol=0.3)


def test_many_lone_categories_fall_back_on_the_sandwich(frame):
    frame["id"] = np.where(frame["y"].rank() > 388, frame.index, -1)
    with pytest.warns(CovarianceWarning) as caught:
        res = model(frame, FORMULA + " + C(id)").fit(cov_kwds=FEW)
    text = " ".join(str(w.message) for w in caught)
    assert "sandwich" in text and "12 of the rows" in text
    assert np.isfinite(res.bse).all()


def test_few_clusters_warn_and_use_t_counts_them(frame):
    with pytest.warns(CovarianceWarning, match="5 clusters"):
        res = model(frame).fit(cov_type="cluster", cov_kwds={"groups": "k"}, use_t=True)
    assert_allclose(res.conf_int()[1], res.params + stats.t.ppf(0.975, 4) * res.bse)


@pytest.mark.parametrize(
    ("cov_type", "use_t", "reference"),
    [
        ("bootstrap", None, stats.t(24)),
        ("jackknife", None, stats.t(24)),
        ("cluster", None, stats.norm()),
        ("bootstrap", False, stats.norm()),
    ],
)
def test_resampled_clusters_use_t_by_default(frame, cov_type, use_t, reference):
    groups = {"groups": np.arange(len(frame)) % 25}
    res = model(frame).fit(cov_type=cov_type, cov_kwds=groups, use_t=use_t)
    assert_allclose(res.conf_int()[1], res.params + reference.ppf(0.975) * res.bse)
    assert_allclose(res.t_test("x2 = 0").pvalue, 2 * reference.sf(abs(res.tvalues["x2"])))


@any_tail
def test_percentile_and_bca_intervals_match_scipy(frame):
    data = frame[:120]
    res = model(data, sigma=1).fit()
    draws = res.bootstrap_params.to_numpy()
    assert_allclose(
        res.conf_int(0.1, method="percentile"), np.percentile(draws, [5, 95], axis=0).T
    )
    y, x = res.model.endog, res.model.exog

    def statistic(rows):
        return (
            TruncatedOLS(y[rows], x[rows], left=1, sigma=1)
            .fit("newton", cov_type="nonrobust")
            .params
        )

    earlier = type("Earlier", (), {"bootstrap_distribution": draws.T})
    expected = stats.bootstrap(
        (np.arange(120),), statistic, n_resamples=0, vectorized=False, bootstrap_result=earlier
    )
    found = res.conf_int(method="bca")
    assert_allclose(found.T, expected.confidence_interval, atol=0.03 * res.bse.min())
    with pytest.raises(ValueError, match="cov_type='bootstrap'"):
        quick(FORMULA, data, left=1).conf_int(method="bca")


@pytest.mark.parametrize(
    ("n", "keywords"),
    [(3000, {"reps": 400}), (25_000, {"reps": 70}), (200, {"kind": "parametric", "reps": 20})],
)
def test_the_digits_do_not_depend_on_n_jobs(n, keywords):
    fitted = TruncatedOLS(*arrays(draw("left", n)))
    with threadpoolctl.threadpool_limits(2):
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        one, two = (fitted.fit(cov_kwds=keywords, n_jobs=jobs) for jobs in (1, 2))
        assert_array_equal(one.bootstrap_params, two.bootstrap_params)
        assert [pool["num_threads"] for pool in threadpoolctl.threadpool_info()] == threads


def test_replicates_run_on_a_local_dask_cluster():
    from dask import distributed

    fitted = TruncatedOLS(*arrays(draw("left", 3000)))
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **local,
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = fitted.fit()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert_array_equal(remote.bootstrap_params, fitted.fit().bootstrap_params)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_long_fit_and_leaves_the_model_usable(frame, n_jobs):
    fitted = model(frame)
    expected = fitted.fit(cov_kwds=FEW)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            fitted.fit(cov_kwds={"reps": 1_000_000}, n_jobs=n_jobs)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert_array_equal(fitted.fit(cov_kwds=FEW).bse, expected.bse)


@pytest.mark.parametrize(
    ("setting", "delay", "shown"),
    [("auto", 0, True), ("auto", 1e6, False), (True, 1e6, True), (False, 0, False)],
)
def test_the_progress_bar(frame, capsys, monkeypatch, setting, delay, shown):
    monkeypatch.setattr(progress, "DELAY", delay)
    model(frame).fit(cov_kwds=FEW, progress=setting)
    assert ("bootstrap" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("groups", [None, np.arange(700) // 2])
def test_the_large_jackknife_allows_for_weights(monkeypatch, groups):
    weights = np.exp(1.5 * np.random.default_rng(1).normal(size=700))
    fitted = model(draw("left", 700), sample_weights=weights)
    exact = fitted.fit(cov_type="jackknife", cov_kwds={"groups": groups}).bse
    monkeypatch.setattr(replicates, "_JACKKNIFE_UNITS", 100)
    found = fitted.fit(cov_type="jackknife", cov_kwds={"groups": groups}).bse
    assert_allclose(found, exact, rtol=0.005)


@pytest.mark.parametrize("cov_type", ["bootstrap", "HC1", "jackknife", "opg"])
def test_a_handful_of_rows_cannot_be_resampled(cov_type):
    data, options = {"t": [2.09, 2.10, 2.11, 2.12]}, {"left": 2.04, "sigma": 1}
    last = said("t ~ 1", data, {"cov_type": cov_type}, **options)[1][-1]
    assert last.category is CovarianceWarning and "only 4 rows" in str(last.message)
    assert CovarianceWarning not in [w.category for w in said("t ~ 1", data, **options)[1]]


def test_a_few_heavy_weights_are_a_few_rows(frame):
    weights = np.where(frame.index < 8, 1000, 1)
    caught = said(FORMULA, frame, {"cov_type": "HC1"}, left=1, sample_weights=weights)[1]
    assert "the worth of only 9 rows" in str(caught[-1].message)


def test_one_step_replicates_make_up_the_variance_that_a_step_misses():
    """Here a refit is its influence plus an unrelated part, of which one step sees nothing."""
    rows, k, missed = 6000, 40, 0.45
    linear, unrelated = np.random.default_rng(0).standard_normal((2, k, rows)) / np.sqrt(rows)
    linear, unrelated = (
        part - part.mean(axis=1, keepdims=True) for part in (linear, unrelated)
    )

    class Noisy(InfluenceRefitter):
        def refit(self, weights, exact=False):
            moves = weights @ (linear + missed * unrelated).T
            return Replicates(moves, np.zeros(len(weights), dtype=int))

    sample = Sample(np.zeros(rows), Regressors(np.ones((1, rows)), Support()))
    basis = Basis(np.zeros(k), np.zeros(k), np.eye(k))
    own = Parameterization(ErrorModel(sigma=1.0), basis, np.zeros(k), 1.0, False)
    refitter = Noisy(sample, own, np.zeros(k), linear)
    refitter.one_step, refitter.one_step_error = "if close", 0.6
    drawn, one_step = pairs_bootstrap(refitter, Resampler(sample, 0, 400), 1, no_progress)
    # The trials measure the missed part to about 8%, so the variance is right to about 3%.
    assert one_step
    assert_allclose(drawn.working_stack.var(), 1 + missed**2, rtol=0.08)
