import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from tests.designs import BETA, DESIGNS, FORMULA, arrays, draw
from tests.helpers import assert_same_fit, quick, text, tolerating
from truncmodels import TruncatedOLS, datasets
from truncmodels.exceptions import ConvergenceWarning, ExtrapolationWarning, NoMaximumWarning


@pytest.mark.parametrize("design", ["left", "hole"])
def test_the_error_is_under_a_quarter_of_that_of_ols(design):
    errors = []
    for seed in range(10):
        y, x = arrays(draw(design, 5000, seed))
        fits = TruncatedOLS(y, x).fit(cov_type="nonrobust"), sm.OLS(y, x).fit()
        errors.append([np.linalg.norm(fit.params[:3] - BETA) for fit in fits])
    ours, ols = np.mean(errors, axis=0)
    assert ours < ols / 4


@pytest.mark.parametrize("options", [{}, {"learn": []}])
def test_without_truncation_it_is_ols(options):
    y, x = arrays(draw("none", 500))
    res, ols = TruncatedOLS(y, x, **options).fit(), sm.OLS(y, x).fit()
    assert_allclose(res.params[:3], ols.params, rtol=1e-10)
    assert_allclose(res.llf, ols.llf, rtol=1e-12)
    assert res.survival_probability == 1
    assert ("No cut was adopted" in str(res.summary())) == (not options)


def test_the_same_call_gives_the_same_digits_and_leaves_global_state(frame):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (TruncatedOLS.from_formula(FORMULA, frame).fit() for _ in range(2))
    assert_array_equal(first.params, second.params)
    assert_array_equal(first.bootstrap_params, second.bootstrap_params)
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    other = TruncatedOLS.from_formula(FORMULA, frame).fit(seed=np.random.default_rng(1))
    assert_allclose(other.params, first.params, rtol=1e-9)
    assert (other.bse != first.bse).all()


def test_the_model_scores_the_learned_set(frame):
    model = TruncatedOLS.from_formula(FORMULA, frame)
    res = model.fit(cov_type="nonrobust")
    assert res.model is model
    assert_allclose(model.loglike(res.params), res.llf, rtol=1e-12)
    assert_allclose(model.score(res.params), 0, atol=1e-7)
    assert_allclose(np.linalg.inv(-model.hessian(res.params)), res.cov_params(), rtol=1e-5)
    assert res.aic == pytest.approx(-2 * res.llf + 2 * 5)
    assert res.bic == pytest.approx(-2 * res.llf + np.log(400) * 5)


def test_psgd_does_most_of_the_way_and_saves_passes():
    model = TruncatedOLS(*arrays(draw("left", 100_000)), left=1)
    res, plain = (model.fit(method, cov_type="nonrobust") for method in ("psgd", "newton"))
    path = res.history.set_index("phase")
    miss = np.linalg.norm(path.drop(columns="rows_read") - res.params, axis=1)
    assert miss[path.index == "psgd"][-1] < miss[0] / 10
    assert (path.loc["psgd", "rows_read"] >= 100_000).sum() == 1
    handed_on = path.drop(columns="rows_read").loc["psgd"].iloc[-1]
    assert (np.abs(handed_on - res.params) < res.bse).all()
    assert path["rows_read"].sum() < plain.history["rows_read"].sum()
    assert "psgd" not in set(plain.history["phase"])
    assert_same_fit(res, plain)


@pytest.mark.parametrize("start", [[0, 0, 0, 1], [30, -20, 5, 0.1], [-50, 0, 0, 40]])
def test_any_start_reaches_the_maximum(frame, start):
    model = TruncatedOLS.from_formula(FORMULA, frame, left=1)
    res = model.fit(cov_type="nonrobust", start_params=start)
    assert_same_fit(res, model.fit(cov_type="nonrobust"))


def test_running_out_of_iterations(frame, capsys):
    model = TruncatedOLS.from_formula(FORMULA, frame, left=1)
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        res = model.fit("newton", maxiter=1, disp=True)
    assert not res.converged and res.bse.isna().all()
    assert "Did not converge" in capsys.readouterr().out


@pytest.mark.parametrize("options", [{}, {"scale_formula": "~ 1"}, {"dist": "logistic"}])
def test_no_maximum_when_the_response_is_heavier_than_exponential(options):
    data = {"y": np.random.default_rng(0).pareto(3, 500)}
    with pytest.warns(NoMaximumWarning, match="survival_probability=") as caught:
        res = TruncatedOLS.from_formula("y ~ 1", data, left=0, **options).fit()
    assert caught[0].filename == __file__
    assert not res.converged and res.bse.isna().all()
    assert "no maximum" in text(res)


def test_no_maximum_on_mroz_hours_and_the_remedy_works():
    data = datasets.load_mroz().query("0 < hours <= 1839")
    formula = "hours ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    with pytest.warns(NoMaximumWarning, match="exponential or flat"):
        quick(formula, data, left=0, right=1839)
    with tolerating(ExtrapolationWarning):
        assert quick(formula, data, left=0, right=1839, sigma=850).converged


@pytest.mark.parametrize("options", [{}, {"sigma": 1}])
def test_no_maximum_along_one_dummy(frame, options):
    frame["rare"] = (frame.index < 3).astype(float)
    frame.loc[:2, "y"] = 1.0
    with pytest.warns(NoMaximumWarning, match="along 'rare'\\."):
        assert not quick("y ~ rare + x1 + x2", frame, left=1, **options).converged


def test_t_errors_with_light_tails_are_normal():
    data = {"y": np.random.default_rng(0).beta(4, 4, 1000)}
    assert_same_fit(quick("y ~ 1", data, left=0, dist="t"), quick("y ~ 1", data, left=0))


@pytest.mark.parametrize("design", ["left", "hole"])
@pytest.mark.parametrize(
    ("truth", "options", "extra"),
    [
        ({"dist": "t", "df": 4}, {"dist": "t"}, [1, 4]),
        ({"dist": "logistic"}, {"dist": "logistic"}, [1]),
        ({"sigma": lambda x: np.exp(0.3 * x[:, 0])}, {"scale_formula": "~ x1"}, [0, 0.3]),
    ],
)
def test_other_errors_with_a_learned_set(design, truth, options, extra):
    res = quick(FORMULA, draw(design, 3000, **truth), **options)
    assert_allclose(res.survival_set.intervals, DESIGNS[design][2], atol=0.02)
    assert (abs(res.params - [*BETA, *extra]) < 4 * res.bse).all()


def test_survival_probability_and_extrapolation():
    data = draw("mild", 20_000)
    assert quick(FORMULA, data).survival_probability == pytest.approx(
        data.attrs["survival_probability"], abs=0.02
    )
    with pytest.warns(ExtrapolationWarning, match="% of the population"):
        quick(FORMULA, datasets.simulate(5000, [0, 0.3, 0.3], [(2.3, None)]), sigma=1)


def test_a_likelihood_with_a_plateau_gives_one_answer_for_every_seed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.pareto(3, 500), "x": rng.normal(size=500)})
    model = TruncatedOLS.from_formula("y ~ x", data, left=0, dist="logistic")
    with tolerating(ExtrapolationWarning):
        expected = model.fit("newton", cov_type="nonrobust")
        for seed in range(5):
            assert_same_fit(model.fit(cov_type="nonrobust", seed=seed), expected, rtol=1e-5)
