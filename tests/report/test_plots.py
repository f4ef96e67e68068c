import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate

from tests.designs import FORMULA, draw, draw_paper, draw_selected
from tests.helpers import quick, tolerating
from truncmodels import TruncatedOLS, datasets
from truncmodels.models.heckman.model import Heckman
from truncmodels.models.hurdle import Hurdle
from truncmodels.models.tobit import Tobit


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def lines(figure):
    return {line.get_label(): line.get_data() for line in figure.axes[0].lines}


@pytest.mark.parametrize("case", ["five intervals", "uncut", "per row", "no maximum"])
def test_every_plot_draws(frame, case):
    with tolerating():
        res = {
            "five intervals": lambda: TruncatedOLS(*draw_paper(5000), sigma=1).fit(
                cov_type="HC0"
            ),
            "uncut": lambda: quick("y ~ 1", draw("none", 30)),
            "per row": lambda: quick(
                FORMULA + " + g",
                frame,
                left="d",
                dist="logistic",
                scale_formula="~ x1",
                freq_weights="w",
            ),
            "no maximum": lambda: quick(
                "np.exp(2 * y) ~ Q('$x^')", frame.rename(columns={"x2": "$x^"}), left=0
            ),
        }[case]()
    for plot in (res.plot_survival, res.plot_fit, res.plot_diagnostics, res.plot_convergence):
        figure = plot()
        assert isinstance(figure, Figure) and figure.axes[0].lines
        figure.canvas.draw()


def test_plots_use_the_axes_given(res):
    figure, axes = pyplot.subplots(3)
    for plot, ax in zip((res.plot_survival, res.plot_fit, res.plot_convergence), axes):
        assert plot(ax=ax) is figure and ax.lines
    other = Figure()
    assert res.plot_diagnostics(fig=other) is other and len(other.axes) == 4


def test_the_fitted_density_integrates_to_one_on_the_set():
    res = quick(FORMULA, draw("three", 1000))
    y, density = lines(res.plot_survival())["fitted density"]
    assert integrate.trapezoid(np.nan_to_num(density), y) == pytest.approx(1, abs=0.01)
    assert (np.isfinite(density) == res.survival_set.contains(y)).all()


def test_the_lines_are_the_predictions(frame):
    res = quick("y ~ x1 + I(x1 ** 2)", frame, left=1)
    drawn = lines(res.plot_fit())
    x = drawn["OLS"][0]
    assert_allclose(drawn["population line"][1], res.predict({"x1": x}))
    assert_allclose(drawn["observed mean"][1], res.predict({"x1": x}, which="mean"))
    assert_allclose(drawn["OLS"][1], np.polyval(np.polyfit(frame["x1"], frame["y"], 2), x))


def test_lines_do_not_jump_between_groups_that_overlap(galton):
    formula = "childHeight ~ father + mother + gender"
    rows = galton.query("childHeight < 65 or childHeight > 69")
    res = quick(formula, rows)
    x, line = lines(res.plot_fit())["OLS"]
    assert_allclose(line, np.polyval(np.polyfit(res.fittedvalues, rows["childHeight"], 1), x))
    rows = galton.assign(limit=62 + 6 * (galton["gender"] == "male")).query(
        "childHeight > limit"
    )
    with tolerating():
        drawn = lines(quick(formula, rows, left="limit").plot_fit())
    assert np.diff(drawn["observed mean"][1]).min() > 0


@pytest.mark.parametrize("dist", ["normal", "lognormal"])
def test_a_named_variable_shows_its_effect(dist):
    mroz = datasets.load_mroz()
    res = Tobit.from_formula("hours ~ educ + age + kidslt6", mroz, left=300, dist=dist).fit()
    figure = res.plot_fit("age")
    scale = np.log if dist == "lognormal" else np.positive
    assert figure.axes[0].get_yscale() == ("log" if dist == "lognormal" else "linear")
    age, line = next(v for k, v in lines(figure).items() if k.startswith("population line"))
    assert_allclose(np.diff(scale(line)) / np.diff(age), res.params["age"])
    x, y = np.asarray(figure.axes[0].collections[0].get_offsets()).T
    assert_allclose(scale(y) - np.interp(x, age, scale(line)), res.resid, atol=1e-8)


@pytest.mark.parametrize("in_a_grid", [True, False])
def test_two_panels_stay_inside_the_axes_given(in_a_grid):
    mroz, figure = datasets.load_mroz(), Figure(figsize=(12, 4))
    ax = figure.subplots(1, 2)[0] if in_a_grid else figure.add_axes([0.1, 0.2, 0.5, 0.6])
    given = ax.get_position().padded(1e-9)
    Hurdle.from_formula("hours ~ educ + age", mroz, dist="lognormal").fit().plot_fit("age", ax)
    figure.draw_without_rendering()
    for panel in (ax, figure.axes[-1]):
        assert all(given.contains(*corner) for corner in panel.get_position().get_points())
    assert ax.get_yscale() == "log" and not ax.get_position().overlaps(panel.get_position())
    assert "not passing: 43%, drawn at the bottom" in ax.get_legend_handles_labels()[1]


def test_importing_the_package_is_light():
    code = (
        "import sys, truncmodels; print({'matplotlib', 'statsmodels.api'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def large_fit(case):
    """A fit with several regressors, and the rows that its plot shows."""
    rng, options = np.random.default_rng(0), {}
    data = draw("none", 40_000).assign(
        z=rng.normal(size=40_000), g=rng.integers(2, size=40_000)
    )
    data["x2"] += 0.7 * data["x1"]
    model, chosen = TruncatedOLS, data["z"] + data["x1"] + rng.normal(size=40_000) > 0
    if case == "groups":
        data, options = data.query("y < 0.5 + 2 * g"), {"survival_by": "g"}
    elif case == "soft":
        data, options = data.query("y > 0.2 * z"), {"edges": "soft"}
    elif case == "tobit":
        model, data, options = (
            Tobit,
            data.assign(y=data["y"].clip(0, 3)),
            {"left": 0, "right": 3},
        )
    elif case == "hurdle":
        data = data.assign(y=np.exp(data["y"] / 3) * chosen)
        model, options = Hurdle, {"dist": "lognormal", "select_formula": "~ x1 + z"}
    else:
        data = draw_selected(40_000, 0.7)
        model, options = Heckman, {"select_formula": "~ x1 + z"}
    res = model.from_formula(FORMULA, data, **options).fit(cov_type="none")
    return res, data.assign(index=res.predict()).dropna()


@pytest.mark.parametrize("case", ["groups", "soft", "tobit", "hurdle", "heckman"])
def test_the_mean_line_runs_through_the_binned_data(case):
    res, data = large_fit(case)
    for x in (None, "x1"):
        figure = res.plot_fit(x)
        values, y = np.asarray(figure.axes[0].collections[0].get_offsets()).T
        if x is None:
            values, y = data["index"], data["y"]
        elif case == "hurdle":
            y = np.where(y == y.min(), 0, y)  # The zeros are drawn at the bottom.
        line = np.interp(values, *lines(figure)["observed mean"])
        gaps = pd.Series(y - line).groupby(pd.qcut(values, 8, labels=False))
        # Only 4,000 of the rows are drawn, so the means of the moved points have some noise.
        noise = 0 if x is None else 2 * gaps.sem()
        assert (gaps.mean().abs() < 0.07 * data["y"].std() + noise).all()
    assert "Other regressors are held fixed" in figure.axes[0].get_xlabel()
    assert len(figure.axes) == 1 + (case in ("hurdle", "heckman"))
    legends = " ".join(
        label
        for f in (figure, res.plot_survival())
        for label in f.axes[0].get_legend_handles_labels()[1]
    )
    assert ("unseen" in legends) == (case in ("groups", "soft"))
    marks = {
        "groups": "limit for 0 limit for 1",
        "soft": "thinned out",
        "tobit": f"{np.mean(data['y'] == 0):.0%} censored, at 0",
        "hurdle": f"{np.mean(data['y'] == 0):.0%} not passing, at 0",
    }
    assert marks.get(case, "population line") in legends


def test_the_seed_of_the_fit_places_the_censored_residuals():
    model = Tobit.from_formula(FORMULA, draw("none", 200), left=1)
    first, again, other = (model.fit(seed=seed).resid_quantile for seed in (1, 1, 2))
    assert first.equals(again) and (abs(first - other) > 1e-6).equals(
        pd.Series(model.endog == 1)
    )
