"""What is read from a stored result, and was read by the release that saved it."""

import pandas as pd

NEW = pd.DataFrame({"x1": [-0.5, 1.0], "x2": [0.3, -1.0], "z": [0.0, 1.0], "se": [0.5, 1.0]})
OUTPUTS = {
    "params": lambda res: res.params,
    "bse": lambda res: res.bse,
    "pvalues": lambda res: res.pvalues,
    "conf_int": lambda res: res.conf_int(),
    "t_test": lambda res: res.t_test("x1 = 1").conf_int(),
    "linear": lambda res: res.get_prediction(NEW).summary_frame().iloc[:, :4],
    "mean": lambda res: res.get_prediction(NEW, which="mean").summary_frame().iloc[:, :4],
    "prob": lambda res: res.get_prediction(NEW, which="prob").summary_frame().iloc[:, :4],
    "median": lambda res: res.predict(NEW, which="median"),
    "margeff": lambda res: res.get_margeff(which="mean").summary_frame().iloc[:, :2],
    "resid": lambda res: res.resid_quantile[:3],
    "influence": lambda res: res.get_influence().summary_frame().iloc[:2],
    "survival": lambda res: res.survival_function([0.0, 0.9, 1.1, 6.5, 7.5]),
    "share": lambda res: res.survival_probability,
    "set": lambda res: res.survival_set.intervals,
}
