"""``random_effects=``, against brute-force integration and statsmodels' ``MixedLM``."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.designs import draw_groups
from tests.helpers import (
    assert_errors_agree,
    assert_same_fit,
    counterpart,
    jacobian,
    text,
)
from truncmodels import IntervalRegression, Tobit
from truncmodels.exceptions import DataWarning

UNBALANCED = draw_groups(90, 1 + np.arange(90) % 6)
GRID = np.linspace(-9, 9, 6001)


def tobit(data=UNBALANCED, **options):
    return Tobit.from_formula("y ~ x", data, **{"left": 0, "random_effects": "id"} | options)


def joint(group, params):
    """The log density of a group's rows and of each effect on the grid, and the rows' means."""
    constant, slope, sigma, sigma_u = params
    y, mean = (
        group["y"].to_numpy(),
        constant + slope * group["x"].to_numpy() + sigma_u * GRID[:, None],
    )
    rows = np.where(y > 0, stats.norm.logpdf(y, mean, sigma), special.log_ndtr(-mean / sigma))
    return rows.sum(axis=1) + stats.norm.logpdf(GRID), mean


def brute_force(data, params):
    groups = (special.logsumexp(joint(g, params)[0]) for _, g in data.groupby("id"))
    return sum(total + np.log(GRID[1] - GRID[0]) for total in groups)


@pytest.mark.parametrize(
    "data", [UNBALANCED, draw_groups(30, 200, sigma_u=5), draw_groups(150, 3, sigma_u=5)]
)
def test_the_likelihood_is_the_integral(data):
    res = tobit(data).fit()
    assert res.converged and list(res.params.index)[-2:] == ["sigma", "sigma_u"]
    assert abs(res.llf - brute_force(data, res.params)) < 1e-6
    assert abs(res.params["x"] - 1) < 3 * res.bse["x"]


@pytest.mark.parametrize(
    "options", [{}, {"scale_formula": "~ x"}, {"sigma": 1.0}, {"right": 2}]
)
def test_derivatives(options):
    model = tobit(**options)
    at = model.fit().params.to_numpy() + 0.1
    assert_allclose(model.score(at), jacobian(model.loglike, at, 1e-4), rtol=1e-4, atol=1e-3)
    assert_allclose(model.hessian(at), jacobian(model.score, at, 1e-4), rtol=1e-4, atol=1e-2)


def test_with_no_censored_row_it_is_mixedlm():
    model = IntervalRegression.from_formula(
        "latent + I(latent) ~ x", UNBALANCED, random_effects="id"
    )
    res = model.fit()
    mixed = smf.mixedlm("latent ~ x", UNBALANCED, groups="id").fit(reml=False, gtol=1e-9)
    deviations = np.sqrt([mixed.scale, mixed.cov_re.iloc[0, 0]])
    assert_allclose(res.params, [*mixed.fe_params, *deviations], rtol=1e-5)
    assert abs(res.llf - mixed.llf) < 1e-6


def test_the_order_of_rows_and_the_labels_do_not_matter():
    other = UNBALANCED.sort_values("x").assign(id=lambda d: "p" + d["id"].astype(str))
    assert_same_fit(tobit(other).fit(), tobit().fit())


def test_the_boundary_test():
    res, pooled = tobit().fit(), tobit(random_effects=None).fit()
    ratio = 2 * (res.llf - pooled.llf)
    assert_allclose(res.compare_lr_test(pooled), [ratio, stats.chi2.sf(ratio, 1) / 2, 1])
    assert (
        f"sigma_u = 0: {ratio:.3f} Prob(sigma_u = 0): {stats.chi2.sf(ratio, 1) / 2:.3g}"
        in text(res)
    )
    # Pairs of a high and a low response are less alike than any two rows.
    data = draw_groups(200, 2, sigma_u=0)
    rank = (data["latent"] - data["x"]).rank() - 1
    data["id"] = np.minimum(rank, 399 - rank)
    flat, pooled = tobit(data).fit(), tobit(data, random_effects=None).fit()
    assert_allclose(flat.params, [*pooled.params, 0], atol=1e-6)
    assert "at its boundary" in text(flat) and "Prob(sigma_u = 0): 1 " in text(flat)


def test_predictions_are_averaged_over_the_effect_and_survive_saving():
    res = tobit().fit()

    def mean(p):
        index, deviation = p[0] + p[1] * UNBALANCED["x"], np.hypot(p[2], p[3])
        return index * stats.norm.cdf(index / deviation) + deviation * stats.norm.pdf(
            index / deviation
        )

    slope = jacobian(lambda p: mean(p).mean(), res.params)
    for found in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(
            found.predict(UNBALANCED[["x"]], which="mean"), mean(res.params.to_numpy())
        )
        error = found.get_margins(which="mean").margins_se
        assert_allclose(error**2, slope @ res.cov_params() @ slope, rtol=1e-5)
        assert text(found) == text(res)


def test_imputation_uses_the_rest_of_the_group():
    res = tobit().fit()
    group = next(g for _, g in UNBALANCED.groupby("id") if 2 < (g["y"] == 0).sum() < len(g))
    log_density, mean = joint(group, res.params)
    below = mean - res.sigma * np.exp(
        stats.norm.logpdf(mean / res.sigma) - special.log_ndtr(-mean / res.sigma)
    )
    expected = np.where(group["y"] > 0, group["y"], special.softmax(log_density) @ below)
    assert_allclose(res.impute()[group.index], expected, rtol=1e-6)
    assert_allclose(res.impute(draws=150).loc[group.index].mean(axis=1), expected, atol=0.25)


@pytest.mark.parametrize(
    "cov_type, cov_kwds",
    [
        ("jackknife", None),
        *(("bootstrap", {"reps": 200, "kind": kind}) for kind in ("pairs", "parametric")),
    ],
)
def test_every_covariance_is_by_group(cov_type, cov_kwds):
    res = tobit().fit(cov_type=cov_type, cov_kwds=cov_kwds)
    assert_errors_agree(res, counterpart(res))


@pytest.mark.parametrize("cov_type", ["opg", "HC0", "cluster"])
def test_the_formulas_use_each_groups_score(cov_type):
    res = tobit().fit(cov_type=cov_type)
    groups = res._fit.groups
    scores = jacobian(lambda p: np.bincount(groups, res.model.loglikeobs(p)), res.params)
    meat, bread = scores.T @ scores, np.linalg.inv(res.model.hessian(res.params))
    sandwich = bread @ meat @ bread * len(scores) / (len(scores) - 1)
    expected = np.linalg.inv(meat) if cov_type == "opg" else sandwich
    assert_allclose(res.bse, np.sqrt(np.diag(expected)), rtol=1e-4)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"truncate_right": 99}, "truncation"),
        ({"learn": ["right"]}, "truncation"),
        ({"dist": "t"}, "must be normal"),
        ({"freq_weights": "id"}, "weights"),
        ({"random_effects": "x"}, "two or more rows"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        tobit(**options)


def test_the_warning_about_many_levels_names_it_where_absorb_cannot_be_used():
    data = draw_groups(40, 6).loc[lambda d: d.groupby("id")["y"].transform("max") > 0]
    with pytest.warns(DataWarning, match="sigma too small.*random_effects='id'") as caught:
        Tobit.from_formula("y ~ x + C(id)", data, left=0, right=4).fit()
    assert "slopes" not in str(caught[0].message)


@pytest.mark.parametrize("side", [-1, 1])
def test_effects_a_thousand_times_the_errors(side):
    rng, group = np.random.default_rng(0), np.repeat(np.arange(60), 4)
    x = rng.normal(size=240)
    y = -side * np.maximum(x + 1000 * rng.normal(size=60)[group] + rng.normal(size=240), 0)
    limit = {"left" if side < 0 else "right": 0}
    res = Tobit.from_formula("y ~ x", {"y": y, "x": x}, random_effects=group, **limit).fit()
    truth = [0, -side, 1, 1000]
    assert res.converged and (abs(res.params - truth) < 3.5 * res.bse).all()
