"""A program for 0.3.0. It uses each name that the release added."""

import pickle

import numpy as np
import pandas as pd
from scipy.special import expit

from truncmodels import Tobit, TruncatedOLS, datasets

FORMULA, rng = "y ~ x1 + x2", np.random.default_rng(0)
everyone = datasets.simulate(2000, [1, 1, -0.5], [(0, None)], include_lost=True)
assert everyone["seen"].sum() == 2000 < len(everyone)


def fit(rows, model=TruncatedOLS, method="psgd", **options):
    """A fit that has been saved, and is near the true slope."""
    res = model.from_formula(FORMULA, rows, **options).fit(method, cov_type="HC1")
    res = pickle.loads(pickle.dumps(res))
    assert abs(res.params["x1"] - 1) < 4 * res.bse["x1"]
    return res


assert fit(everyone.query("seen")).get_recommended().conf_int().shape[1] == 2

above_a_line = everyone.query("y > 0.5 * x2")
limits = fit(above_a_line, limit_formula="~ x2").get_limits({"x1": [0, 0], "x2": [0, 2]})
assert np.allclose(limits["left"], [0, 1], atol=0.1) and np.isinf(limits["right"]).all()
x = np.column_stack([np.ones(len(above_a_line)), above_a_line[["x1", "x2"]]])
from_arrays = TruncatedOLS(above_a_line["y"], x, exog_limit=x[:, 2:]).fit(cov_type="none")
assert len(from_arrays.get_limits()) == len(x)

thinned = everyone[rng.random(len(everyone)) < expit(everyone["y"])]
bands = pd.IntervalIndex.from_breaks([-np.inf, -1, 0, 1, 2, 3, np.inf])
census = pd.Series(np.bincount(bands.get_indexer(everyone["y"])), bands)
for population in (everyone["y"], census, {"mean": 1, "sd": 1.5, "n": 5000}):
    assert "reweighted" in fit(thinned, population=population).compare_ols()
grid = np.linspace(-6, 8, 30)
fit(thinned, survival_function=expit)
fit(thinned, method="robust", survival_function=pd.Series(expit(grid), grid))

studies = everyone.assign(se=rng.uniform(0.3, 1, len(everyone)))
studies["y"] += rng.normal(0, studies["se"])
published = studies[(studies["y"] / studies["se"] > 1.96) | (rng.random(len(studies)) < 0.3)]
leaky = fit(published, response_se="se", limits_on="z", left=1.96, edges="leaky")
uncut = TruncatedOLS.from_formula(FORMULA, published, response_se="se", learn=[])
assert leaky.compare_lr_test(uncut.fit(cov_type="HC1")).pvalue < 0.001
fit(studies, Tobit, left=0, response_se="se")
