"""The lowest points of the trimmed estimators' objectives on Galton's data.

Each is the best of 2,000 descents made in R 4.2.2. R's truncSP 1.2.2, started there,
returns it and the same objective.
"""

import numpy as np
import pandas as pd
import pytest

from truncmodels import TruncatedOLS

#: case: (thresholds, objective, coefficients)
LOWEST = {
    "galton_stls": (
        {},
        2505.860588,
        {
            "Intercept": 12.63808494,
            "father": 0.4398222787,
            "mother": 0.3289232975,
            "gender[T.male]": 5.156527118,
        },
    ),
    "galton_qme": (
        {"c": 2.257299188},
        -1963.242722,
        {
            "Intercept": 17.03803254,
            "father": 0.3370038115,
            "mother": 0.378888992,
            "gender[T.male]": 4.844521974,
        },
    ),
    "galton_lt": (
        {"lower": 2.257299188, "upper": 4.514598377},
        980.893894,
        {
            "Intercept": 18.01594133,
            "father": 0.340834086,
            "mother": 0.3646354411,
            "gender[T.male]": 5.424668915,
        },
    ),
    "galton_sons_stls": (
        {},
        1583.646161,
        {"Intercept": 19.10773629, "father": 0.4655867956, "mother": 0.2793372063},
    ),
    "galton_sons_qme": (
        {"c": 2.301600483},
        -1234.413321,
        {"Intercept": 28.20313512, "father": 0.3946043457, "mother": 0.2187591604},
    ),
    "galton_sons_lt": (
        {"lower": 2.301600483, "upper": 4.603200967},
        637.2902819,
        {"Intercept": 29.92912364, "father": 0.3071713102, "mother": 0.3002919096},
    ),
}


def objective(method, y, m, c=None, lower=None, upper=None):
    """As the methods' authors define it, with the limit at zero."""
    if method == "stls":
        return ((y - np.maximum(y / 2, m)) ** 2).sum()
    if method == "qme":
        return np.minimum((y - np.maximum(m, c)) ** 2 - c**2, 0).sum()
    return (np.clip(y - np.maximum(m, lower), -lower, upper) ** 2).sum() / 2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", LOWEST)
def test_the_lowest_known_point_is_reached(galton, case, seed):
    thresholds, lowest, params = LOWEST[case]
    method, formula, limit = case.split("_")[-1], "childHeight ~ father + mother", 66
    if "sons" in case:
        galton = galton.query("gender == 'male'")
    else:
        formula, limit = formula + " + gender", 64
    model = TruncatedOLS.from_formula(
        formula, galton.query("childHeight >= @limit"), left=limit
    )
    res = model.fit(method, cov_type="none", seed=seed)

    def at(coefficients):
        fitted = model.exog @ pd.Series(coefficients)[res.model.exog_names]
        return objective(method, model.endog - limit, fitted - limit, **thresholds)

    assert at(params) == pytest.approx(lowest, abs=1e-5)
    assert at(res.params) <= lowest + 1e-5
