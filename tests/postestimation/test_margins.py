import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

from tests.helpers import jacobian, quick, said
from truncmodels import TruncatedOLS

RICH = "y ~ x1 + I(x1 ** 2) + np.log(z) + g + d + d:x1"


@pytest.fixture
def data(frame):
    return frame.assign(z=np.exp(frame["x2"]))


@pytest.mark.parametrize("which", ["linear", "mean", "prob"])
@pytest.mark.parametrize("options", [{}, {"dist": "logistic", "freq_weights": "w"}])
def test_average_effects_and_errors_match_finite_differences(data, which, options):
    res = quick(RICH, data, left=1, **options)
    pairs = {
        "x1": ({"x1": data["x1"] - 5e-5}, {"x1": data["x1"] + 5e-5}, 1e-4),
        "z": ({"z": data["z"] - 5e-6}, {"z": data["z"] + 5e-6}, 1e-5),
        "g[T.b]": ({"g": "a"}, {"g": "b"}, 1),
        "g[T.c]": ({"g": "a"}, {"g": "c"}, 1),
        "d": ({"d": 0}, {"d": 1}, 1),
    }
    info = patsy.dmatrix(RICH[3:], data).design_info
    matrices = [
        [patsy.dmatrix(info, data.assign(**side)) for side in pair[:2]]
        for pair in pairs.values()
    ]

    def effects(params):
        sides = np.array(
            [[res.model.predict(params, m, which) for m in pair] for pair in matrices]
        )
        means = np.average(
            sides[:, 1] - sides[:, 0], axis=1, weights=data["w"] if options else None
        )
        return means / [pair[2] for pair in pairs.values()]

    table = res.get_margeff(which=which).summary_frame().loc[list(pairs)]
    gradient = jacobian(effects, res.params, 1e-3)
    assert_allclose(table["dy/dx"], effects(res.params), rtol=1e-5)
    assert_allclose(
        table["Std. Err."],
        np.sqrt(np.diag(gradient @ res.cov_params() @ gradient.T)),
        rtol=1e-4,
    )


def test_population_effects_of_a_linear_model_are_its_coefficients(res):
    table = res.get_margeff().summary_frame()
    assert_allclose(table["dy/dx"], res.params[table.index])
    assert_allclose(table["Std. Err."], res.bse[table.index], rtol=1e-6)
    assert "population mean" in str(res.get_margeff().summary())


@pytest.mark.parametrize("at", ["mean", "median", "zero"])
def test_effects_at_one_point_follow_the_textbook_formula(frame, at):
    res = quick("y ~ x1 + x2", frame, left=1)
    point = {"x1": 0 if at == "zero" else frame["x1"].agg(at), "x2": 0.3}
    # The slope of the truncated mean is beta times the share of variance left.
    expected = (
        res.params[["x1", "x2"]] * res.predict(point, which="var")[0] / res.params["sigma"] ** 2
    )
    assert_allclose(
        res.get_margeff(at, atexog={"x2": 0.3}, which="mean").margeff, expected, rtol=1e-6
    )


def test_effects_run_through_the_scale_model_with_arrays_too(frame):
    res = quick("y ~ x1 + d", frame, left=1, scale_formula="~ x1 + x2")
    x = frame[["x1", "d", "x2"]].assign(const=1.0)
    same = TruncatedOLS(
        frame["y"], x[["const", "x1", "d"]], left=1, exog_scale=x[["const", "x1", "x2"]]
    )
    found = res.get_margeff(which="mean").summary_frame()
    other = same.fit(cov_type="nonrobust").get_margeff(which="mean").summary_frame()
    assert_allclose(other, found.loc[other.index], rtol=1e-4)
    for name in ("x1", "x2"):
        slope = jacobian(
            lambda h, name=name: res.predict(
                frame.assign(**{name: frame[name] + h[0]}), which="mean"
            ).mean(),
            [0],
        )
        assert_allclose(found.loc[name, "dy/dx"], slope, rtol=1e-6)


def test_elasticities_reference_levels_and_computed_categories(data):
    res, _ = said("y ~ np.log(z) + C(g, Treatment('b')) + I(z > 1) + d", data, left=1, sigma=1)
    table = res.get_margeff(method="dyex", dummy=False).summary_frame()["dy/ex"]
    assert_allclose(table["z"], res.params["np.log(z)"], rtol=1e-6)
    assert_allclose(table["d"], res.params["d"] * data["d"].mean(), rtol=1e-6)
    levels = [name for name in res.params.index if "[T." in name]
    assert_allclose(table[levels], res.params[levels])
    mean = res.predict(which="mean")
    slopes = res.params["d"] * res.predict(which="var")
    found = res.get_margeff(method="eydx", dummy=False, which="mean").summary_frame()
    assert_allclose(found.loc["d", "ey/dx"], (slopes / mean).mean(), rtol=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        {"at": "each"},
        {"which": "avg"},
        {"atexog": {"x9": 1}},
        {"method": "x"},
        {"atexog": {"x1": [1, None]}},
    ],
)
def test_bad_arguments(res, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        res.get_margeff(**arguments)


def test_a_spline_that_is_a_cubic_has_the_cubics_effect(frame):
    formulas = "y ~ bs(x1, df=3)", "y ~ x1 + I(x1 ** 2) + I(x1 ** 3)"
    spline, cubic = (quick(f, frame, left=1).get_margeff(which="mean") for f in formulas)
    assert_allclose(spline.summary_frame(), cubic.summary_frame(), rtol=1e-4, atol=1e-9)


def test_a_derivative_that_does_not_exist(frame):
    with pytest.raises(ValueError, match="no derivative in 'k'"):
        quick("y ~ x1 + np.sqrt(k)", frame, left=1).get_margeff()
