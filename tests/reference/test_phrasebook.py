"""Each line of the phrasebook, on each model that it names, against formulas written here."""

import re
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.iolib.summary2 import summary_col

from tests.designs import draw_censored_panel, draw_endogenous, draw_heavy
from tests.helpers import jacobian
from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, TruncatedOLS, datasets

pytestmark = pytest.mark.filterwarnings("ignore::truncmodels.exceptions.TruncModelsWarning")
INF, NORMAL = np.inf, stats.norm
PAGE = (Path(__file__).parents[2] / "docs" / "phrasebook.md").read_text(encoding="utf-8")
MODELS = {
    "Truncated": (TruncatedOLS, {"left": 0}),
    "Tobit": (Tobit, {"left": 0}),
    "Interval": (IntervalRegression, {}),
    "Hurdle": (Hurdle, {"left": 0, "select_formula": "~ z"}),
    "Heckman": (Heckman, {"select_formula": "s ~ x + z"}),
}
LAWS = {
    "normal": NORMAL,
    "logistic": stats.logistic,
    "t": stats.t(5),
    "weibull": stats.gumbel_l,
}
LAWS |= {"lognormal": NORMAL, "loglogistic": stats.logistic}


def lines(heading):
    """The model and the code of each line in a section's tables."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"\| ([\w, ]+) \| `([^`]*)` \|$", section, re.M)
    assert len(rows) == len(re.findall(r"^\|(?! (Stata|---) )", section, re.M))
    return [
        (m, code) for own, code in rows for m in (MODELS if own == "all" else own.split(", "))
    ]


def sample(name, options, n=500):
    rng = np.random.default_rng(0)
    x, z, e, v, u = rng.standard_normal((5, n))
    df = pd.DataFrame({"x": x, "z": z, "age": rng.uniform(20, 50, n), "id": np.arange(n) // 4})
    y = 1 + 0.6 * x + 0.01 * df["age"] + e + 0.5 * u[df["id"]]
    df = df.assign(region=df.index % 3, w=1 + df.index % 2, o=0.2 * u, floor=0.3 * v - 0.5)
    df = df.assign(lo=np.floor(y), hi=np.floor(y) + 1, s=0.5 + z + 0.5 * e + 0.8 * v > 0)
    left = df["floor"] if options.get("left") == "floor" else options.get("left", -INF)
    if "right_censored" in options:
        event = pd.Series(1.0 * (y < 2)).mask(df.index < 9)
        return df.assign(y=np.exp(y.clip(upper=2)), event=event)
    return {
        "Truncated": lambda: df.assign(y=y)[y.between(left, options.get("right", INF))],
        "Tobit": lambda: df.assign(y=y.clip(left, options.get("right"))),
        "Hurdle": lambda: df.assign(y=y.clip(0) * df["s"]),
        "Heckman": lambda: df.assign(y=y.where(df["s"])),
    }.get(name, lambda: df.assign(y=y))()


def index(p, prefix, df):
    """The sum of an equation's terms."""
    x, z, age, region = (df[name].to_numpy() for name in ("x", "z", "age", "region"))
    columns = {"Intercept": 1, "x": x, "z": z, "age": age, "I(x ** 2)": x**2, "x:age": x * age}
    columns |= {f"C(region)[T.{j}]": region == j for j in (1, 2)}
    return sum(
        p[prefix + term] * values for term, values in columns.items() if prefix + term in p
    )


def loglike(name, p, df, options, effect=0.0):
    """Of each row."""
    dist, y = options.get("dist", "normal"), df["y"].to_numpy()
    mean = index(p, "", df) + effect + (df["o"] if "offset" in options else 0)
    sigma = p["sigma"] if "sigma" in p else np.exp(index(p, "log_sigma:", df))
    left = df["floor"] if options.get("left") == "floor" else options.get("left", -INF)
    right, law, chance = options.get("right", INF), LAWS[dist], index(p, "select:", df)
    with np.errstate(all="ignore"):
        if in_logs := (dist.startswith("log") and dist != "logistic") or dist == "weibull":
            y, left = np.log(y), -INF
        e = (y - mean) / sigma
        density = law.logpdf(e) - np.log(sigma) - (y if in_logs else 0)
        below, above = law.cdf((left - mean) / sigma), law.sf((right - mean) / sigma)
        if name == "Truncated":
            return density - np.log(1 - below - above)
        if name == "Interval":
            return np.log(
                law.cdf((df["hi"] - mean) / sigma) - law.cdf((df["lo"] - mean) / sigma)
            )
        if name == "Tobit" and "event" in df:
            return np.where(df["event"] == 1, density, law.logsf(e))
        if name == "Tobit":
            return np.select([y <= left, y >= right], [np.log(below), np.log(above)], density)
        if name == "Hurdle":
            passed = NORMAL.logcdf(chance) + density - np.log(1 - below)
            return np.where(df["y"] > 0, passed, NORMAL.logcdf(-chance))
        selected = NORMAL.logcdf((chance + p["rho"] * e) / np.sqrt(1 - p["rho"] ** 2))
        return np.where(df["s"], density + selected, NORMAL.logcdf(-chance))


def model(name, data, terms="x", **options):
    formula = options.pop("formula", f"{'lo + hi' if name == 'Interval' else 'y'} ~ {terms}")
    return MODELS[name][0].from_formula(formula, data, **options)


def in_params(function, res):
    return lambda values: function(dict(zip(res.params.index, values)))


@pytest.mark.parametrize(("name", "code"), lines("The model"))
def test_a_model_maximises_the_likelihood_that_is_meant(name, code):
    terms, own = ("x", code) if "=" in code else (code, "")
    base = {} if re.search("left|right|lognormal", own) else MODELS[name][1]
    df = sample(name, base | dict.fromkeys(re.findall(r"right_censored", own)))
    options = base | eval(f"dict({own})", {"df": df})
    df = sample(name, options)
    options = base | eval(f"dict({own})", {"df": df})
    res = model(name, df, terms, **options).fit(cov_type="HC0")
    df = df[options.get("subset", df["x"] < INF)].dropna(subset=df.columns.drop("y"))
    weights = df["w"] if "weights" in code else 1 + 0 * df["w"]
    weights = weights / (weights.mean() if "sample_weights" in code else 1)

    def total(p):
        if "sigma_u" not in p:
            return weights @ loglike(name, p, df, options)
        nodes, shares = special.roots_hermitenorm(30)
        each = [loglike(name, p, df, options, p["sigma_u"] * node) for node in nodes]
        groups = np.reshape(each, (30, -1, 4)).sum(axis=2)
        return special.logsumexp(groups, 0, shares[:, None] / shares.sum()).sum()

    assert_allclose(total(dict(res.params)), res.llf, rtol=1e-7)
    assert abs(jacobian(in_params(total, res), res.params) * res.bse).max() < 1e-3
    assert ("Intercept" in res.params) == (terms != "0 + x")


@cache
def usual(name, terms="x * age + C(region)"):
    options = MODELS[name][1]
    df = sample(name, options)
    return model(name, df, terms, **options).fit(cov_type="nonrobust"), df


@pytest.mark.parametrize(("name", "code"), lines("Fitting"))
def test_standard_errors(name, code):
    plain, df = usual(name, "x")
    res = eval(f"model.fit({code})", {"model": plain.model})
    if "twostep" in code:
        at = sm.Probit(df["s"], sm.add_constant(df[["x", "z"]])).fit(disp=0).fittedvalues
        regressors = sm.add_constant(df[["x"]]).assign(mills=NORMAL.pdf(at) / NORMAL.cdf(at))
        expected = sm.OLS(df["y"], regressors, missing="drop").fit().params
        assert_allclose(res.params[["Intercept", "x", "lambda"]], expected, rtol=1e-5)
        return
    rows = in_params(lambda p: np.asarray(loglike(name, p, df, MODELS[name][1])), res)
    scores = jacobian(rows, res.params)
    bread = np.linalg.inv(-jacobian(lambda p: jacobian(rows, p).sum(axis=0), res.params, 1e-4))
    if "cluster" in code:
        scores = pd.DataFrame(scores).groupby(df["id"].to_numpy()).sum().to_numpy()
        scores = scores * np.sqrt(len(scores) / (len(scores) - 1))
    meat = scores.T @ scores
    exact = {"nonrobust": bread, "opg": np.linalg.inv(meat)}
    expected = np.sqrt(np.diag(exact.get(res.cov_type, bread @ meat @ bread)))
    # Refits agree with the sandwich only in large samples.
    assert_allclose(res.bse, expected, rtol=0.15 if re.search("reps|jack", code) else 1e-3)
    assert res.cov_type in code or (res.cov_type, res.cov_kwds["reps"]) == ("bootstrap", 999)


def prediction(name, p, df, which="linear", between=None):
    mean, sigma, chance = index(p, "", df), p["sigma"], index(p, "select:", df)
    lower, upper = (between[0], between[1] or INF) if between else (0, INF)
    a, b = (lower - mean) / sigma, (upper - mean) / sigma
    passes = (
        NORMAL.cdf(chance) if name in ("Hurdle", "Heckman") else NORMAL.cdf(b) - NORMAL.cdf(a)
    )
    within = mean + sigma * (NORMAL.pdf(a) - NORMAL.pdf(b)) / (NORMAL.sf(a) - NORMAL.sf(b))
    if which == "mean" and name == "Heckman":
        return mean + p["rho"] * sigma * NORMAL.pdf(chance) / passes
    if which == "mean" and name != "Truncated" and not between:
        return passes * within
    return {"linear": mean, "median": np.maximum(mean, 0), "prob": passes}.get(which, within)


def check_prediction(found, name, res, df, **options):
    assert_allclose(found, prediction(name, dict(res.params), df, **options), rtol=1e-6)


def check_effects(found, name, res, df, at="overall", which="linear", atexog=None):
    p = dict(res.params)
    if at == "mean":
        # Each region then keeps its share.
        p["Intercept"] += sum(
            p.pop(f"C(region)[T.{j}]") * (df["region"] == j).mean() for j in (1, 2)
        )
        df = df.mean().to_frame().T
    expected = []
    for rows in [df.assign(age=age) for age in atexog["age"]] if atexog else [df]:
        up, down = (
            prediction(name, p, rows.eval(f"x = x + {h}"), which) for h in (1e-4, -1e-4)
        )
        expected.append(np.mean(up - down) / 2e-4)
    of_x = [
        effect for term, effect in zip(found.names, found.margeff) if re.match(r"x\b", term)
    ]
    assert_allclose(of_x, expected, rtol=1e-5)


def check_margins(found, name, res, df, at=None, by=None):
    parts = [df.assign(age=age) for age in at["age"]] if at else [g for _, g in df.groupby(by)]
    expected = [prediction(name, dict(res.params), part).mean() for part in parts]
    assert_allclose(found.margins, expected)


def wald(res, *names):
    names = list(names)
    return res.params[names] @ np.linalg.solve(
        res.cov_params().loc[names, names], res.params[names]
    )


@pytest.mark.parametrize(("name", "code"), lines("Afterwards"))
def test_what_follows_a_fit(name, code):
    (res, df), restricted = usual(name), usual(name, "x")[0]
    found = eval(code, {"res": res, "restricted": restricted})
    method, arguments = re.match(r"res\.(\w+)(\([^()]*(?:\(.*\))?\))?", code).groups()
    checks = {
        "predict": check_prediction,
        "get_margeff": check_effects,
        "get_margins": check_margins,
    }
    p, cov = res.params, res.cov_params()
    if code.endswith(".plot()"):
        means = res.predict().groupby(df["region"]).mean()
        assert_allclose(found.axes[0].lines[0].get_ydata(), means)
    elif method in checks:
        checks[method](found, name, res, df, **eval(f"dict{arguments}"))
    elif method == "get_prediction":
        slopes = jacobian(in_params(lambda p: index(p, "", df), res), p)
        assert_allclose(found, np.sqrt(np.diag(slopes @ cov.to_numpy() @ slopes.T)), rtol=1e-6)
    elif method == "wald_test":
        assert_allclose(found.statistic, wald(res, "x", "age"))
    elif method == "t_test":
        variance = cov.loc["x", "x"] + cov.loc["age", "age"] - 2 * cov.loc["x", "age"]
        assert_allclose(
            [found.effect.item(), found.sd.item()], [p["x"] - p["age"], variance**0.5]
        )
    elif method == "wald_test_terms":
        expected = wald(res, "C(region)[T.1]", "C(region)[T.2]")
        assert_allclose(found.table.loc["C(region)", "statistic"], expected)
    elif method == "compare_lr_test":
        full, less = (
            loglike(name, dict(r.params), df, MODELS[name][1]).sum() for r in (res, restricted)
        )
        assert_allclose(
            found, [2 * (full - less), stats.chi2.sf(2 * (full - less), 4), 4], rtol=1e-6
        )
    elif method == "aic":
        assert_allclose(found, np.multiply([2, np.log(len(df))], len(p)) - 2 * res.llf)
    elif method == "get_robustcov_results":
        assert (abs(found - res.conf_int()).loc["x"] < 0.7 * res.bse["x"]).all()
    else:
        lower, upper = (
            (df["lo"], df["hi"])
            if name == "Interval"
            else (df["y"].where(df["y"] > 0, -INF), df["y"])
        )
        assert found.shape == (len(df), 20) and found.apply(
            lambda y: y.between(lower, upper)
        ).all(axis=None)
        open_rows, mean = lower < upper, index(dict(p), "", df)
        a, b = ((end - mean)[open_rows] / p["sigma"] for end in (lower, upper))
        expected = stats.truncnorm.mean(a, b, mean[open_rows], p["sigma"]).mean()
        assert abs(found[open_rows].mean(axis=None) - expected) < 0.06


@pytest.mark.parametrize(("name", "code"), lines("Testing and reporting effects"))
def test_what_follows_margins(name, code):
    res, df = usual(name)
    effects, margins = res.get_margeff(which="mean"), res.get_margins("region", which="mean")
    found = eval(code, {"summary_col": summary_col, **locals()})

    def mean(p, rows=df):
        return pd.Series(prediction(name, p, rows, "linear" if name == "Interval" else "mean"))

    def slopes(p, x="x"):
        up, down = (mean(p, df.assign(**{x: df[x] + h})) for h in (1e-3, -1e-3))
        return (up - down) / 2e-3

    def within(values):
        return values.groupby(df["region"].to_numpy()).mean().to_numpy()

    def less_the_first(values):
        return np.subtract(values[1:], values[0])

    def mills(p):
        return NORMAL.pdf(index(p, "select:", df)) / NORMAL.cdf(index(p, "select:", df))

    def above_one(p):
        inside, chance = (prediction(name, p, df, w, (1, None)) for w in ("mean", "prob"))
        return np.mean(chance * inside + 1 - chance)

    if "summary_col" in code:
        assert f"{slopes(dict(res.params)).mean():.4f}" in found.as_text()
        return
    if "groups=" in code:
        # No two rows share an age, so the second grouping adds nothing.
        assert_allclose(found.bse, res.get_robustcov_results("cluster", groups="id").bse)
        return
    meanings = {
        'by="region").contrast': lambda p: less_the_first(within(slopes(p))),
        'by="region"': lambda p: within(slopes(p)),
        '"all"': slopes,
        "variables=": lambda p: slopes(p).mean(),
        "at=": lambda p: less_the_first(
            [mean(p, df.assign(region=j)).mean() for j in range(3)]
        ),
        "margins.contrast": lambda p: less_the_first(within(mean(p))),
        "effects.": lambda p: slopes(p).mean() - slopes(p, "age").mean(),
        "delta_method": lambda p: p["x"] / p["age"],
        "left=1": above_one,
        "mills": mills,
        '"prob"': lambda p: prediction(name, p, df, "prob") * mean(p),
    }
    meant = in_params(next(f for part, f in meanings.items() if part in code), res)
    values = np.atleast_1d(meant(res.params))
    if "predict" in code:
        assert_allclose(found, values, rtol=1e-6)
        return
    gradient = np.atleast_2d(jacobian(meant, res.params, 1e-5))
    cov = gradient @ res.cov_params().to_numpy() @ gradient.T
    if "wald_test" in code:
        assert_allclose(found.statistic, values @ np.linalg.solve(cov, values), rtol=1e-4)
        return
    estimates = (found.effect, found.sd) if "t_test" in code else (found.params, found.bse)
    assert_allclose(estimates, [values, np.sqrt(np.diag(cov))], rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize(("name", "code"), lines("Tobit without its assumptions"))
def test_a_line_finds_slopes_that_the_usual_tobit_misses(name, code):
    df = draw_heavy(1200)
    if "absorb" in code:
        df = draw_censored_panel(1200, 3)
    elif "first_stage" in code:
        df = draw_endogenous(1200)
    tobit = partial(Tobit.from_formula, "y ~ x1 + x2", df, left=0)
    with mock.patch.dict(Tobit.fit.__kwdefaults__, cov_kwds={"reps": 50}):
        res = eval(code, {"model": tobit})
    # The errors' scale grows with x1 alone, so that of x2 is the slope of every quantile.
    assert abs(res.params["x2"] + 0.5) < 3 * res.bse["x2"]
    if "0.75" in code:
        inside = res.fittedvalues > 0
        assert_allclose(np.mean(res.resid[inside] < 0), 0.75, atol=3 / inside.sum())
    else:
        assert abs(res.params["x1"] - 1) < min(
            3 * res.bse["x1"], abs(tobit().fit().params["x1"] - 1)
        )


def test_a_dummy_without_i_has_statas_derivative():
    mroz = datasets.load_mroz().eval("young = 1 * (kidslt6 > 0)")
    res = Tobit.from_formula("hours ~ educ + exper + young", mroz, left=0).fit()
    slope = res.params["young"] * NORMAL.cdf(res.predict() / res.params["sigma"]).mean()
    found = res.get_margeff(which="mean", variables="young", dummy=False)
    assert "`dummy=False`" in PAGE and found.params["young"] == pytest.approx(slope)


def test_the_differences_from_stata():
    times = pd.DataFrame({"t": [100, 140, 97, 122, 84, 100, 54, 52, 40, 55, 22, 30]})
    times = times.assign(load=np.repeat([15, 20, 25, 30, 35, 40], 2), bearings=[0, 1] * 6)
    res = Tobit.from_formula("t ~ load + bearings", times, dist="weibull", right=999).fit()
    assert_allclose(res.llf + np.log(times["t"]).sum(), 5.6934189, rtol=1e-6)  # streg's manual.
    mroz = datasets.load_mroz()
    hurdle, null = (
        Hurdle.from_formula(f"hours ~ {x}", mroz, select_formula="~ educ").fit()
        for x in ("educ", 1)
    )
    assert_allclose(hurdle.llnull, null.llf)
    assert Tobit.from_formula("hours ~ educ", mroz, left=0).fit(use_t=True).df_resid == 753 - 3
