import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate

from tests.designs import FORMULA, draw, draw_paper
from tests.helpers import quick, tolerating
from truncmodels import TruncatedOLS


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


def test_importing_the_package_is_light():
    code = (
        "import sys, truncmodels; print({'matplotlib', 'statsmodels.api'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
