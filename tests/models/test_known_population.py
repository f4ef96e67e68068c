"""``population=``: the estimates, their errors, what was lost, and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special

from tests.helpers import said, text
from truncmodels import TruncatedOLS
from truncmodels.estimators.robust.reweighting import ReweightedLine
from truncmodels.exceptions import ExtrapolationWarning

FORMULA = "y ~ x + g"


def people(n=4000, seed=0):
    """Skewed errors of unequal variance, a skewed regressor and a dummy."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.gamma(4, 0.5, n), "g": rng.integers(2, size=n)})
    data["y"] = data["x"] + 0.5 * data["g"] + (1 + 0.3 * data["g"]) * rng.gamma(4, 0.5, n)
    return data.assign(luck=rng.random(n), w=rng.integers(1, 4, n), id=np.arange(n) // 5)


def chance(y):
    return 0.2 + 0.8 * special.expit(2 * (4.5 - y))


ALL = people()
SEEN = ALL[ALL["luck"] < chance(ALL["y"])]
BANDS = pd.cut(ALL["y"], [-np.inf, 2.5, 3.5, 4.5, 5.5, 7, np.inf]).value_counts()
MOMENTS = {"mean": ALL["y"].mean(), "sd": ALL["y"].std(ddof=0)}
FORMS = {"values": ALL["y"], "bands": BANDS, "moments": MOMENTS}


def fit(population, data=SEEN, formula=FORMULA, cov_type="HC0", cov_kwds=None, **options):
    model = TruncatedOLS.from_formula(formula, data, population=population, **options)
    return model.fit(cov_type=cov_type, cov_kwds=cov_kwds)


def line_of(model):
    spec = model._spec
    own = model._parameterization.coefficients_only()
    return ReweightedLine(spec.rows().sample, own, spec.population)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ 0 + x", "y ~ 1"])
@pytest.mark.parametrize("form", FORMS)
def test_with_nothing_lost_the_fit_is_ols(form, formula):
    res, ols = fit(FORMS[form], ALL, formula), smf.ols(formula, ALL).fit(cov_type="HC0")
    assert_allclose(res.params, ols.params, rtol=1e-9)
    if form != "moments":
        assert_allclose(res.bse, ols.bse, rtol=0.05)
        assert res.survival_table()["chance"].tolist() == [1] and res.survival_probability == 1


def test_two_moments_give_the_pearson_lawley_formula():
    columns = SEEN[["y", "x", "g"]]
    cov, means = columns.cov(ddof=0).to_numpy(), columns.mean().to_numpy()
    back, variance = cov[0] / cov[0, 0], MOMENTS["sd"] ** 2
    cov = cov + (variance - cov[0, 0]) * np.outer(back, back)
    means = means + (MOMENTS["mean"] - means[0]) * back
    slopes = np.linalg.solve(cov[1:, 1:], cov[0, 1:])
    assert_allclose(fit(MOMENTS).params, [means[0] - means[1:] @ slopes, *slopes])


def test_a_gradual_loss_is_corrected_and_more_knowledge_corrects_it_better():
    everyone = people(200_000, 1)
    seen, y = everyone[everyone["luck"] < chance(everyone["y"])], everyone["y"]
    truth = smf.ols(FORMULA, everyone).fit().params
    moments = {"mean": y.mean(), "sd": y.std()}
    fits = {
        "values": fit(y, seen),
        "bands": fit(pd.cut(y, BANDS.index.categories).value_counts(), seen),
        "share": fit(moments, seen, survival_probability=len(seen) / len(y)),
        "moments": fit(moments, seen),
    }
    errors = {name: abs(res.params - truth) for name, res in fits.items()}
    of_ols = abs(smf.ols(FORMULA, seen).fit().params - truth).max()
    assert all((errors[name] < 3 * res.bse).all() for name, res in fits.items())
    assert max(errors[name].max() for name in ("values", "bands", "share")) < of_ols / 8
    assert errors["share"].max() < errors["moments"].max()
    at = np.array([2.0, 4, 4.5, 5, 8])
    assert_allclose(fits["values"].survival_function(at), chance(at), atol=0.07)


@pytest.mark.parametrize("data", [SEEN[:900], ALL.query("y > 3.5")[:900]])
def test_each_rows_influence_is_the_derivative_of_a_refit(data):
    model = TruncatedOLS.from_formula(FORMULA, data, population=ALL["y"], sample_weights="w")
    line, sample = line_of(model), model._spec.rows().sample
    moves = 1e-4 * np.random.default_rng(0).normal(size=(3, len(sample)))
    up, down = (line.refit(sample.weights + m).working_stack for m in (moves, -moves))
    assert_allclose((up - down) / 2, moves @ line.row_scores(slice(None)).T, rtol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_the_noise_of_a_small_reference_is_in_the_errors(form):
    """With the sample held, the estimates vary over references by what is added."""

    def line(y, exact=False):
        counts = pd.cut(y, BANDS.index.categories).value_counts(normalize=exact)
        moments = {"mean": y.mean(), "sd": y.std(), "n": len(y)}
        given = {"values": y, "bands": counts, "moments": moments}[form]
        return line_of(TruncatedOLS.from_formula(FORMULA, SEEN[:300], population=given))

    rng = np.random.default_rng(0)
    draws = [pd.Series(rng.choice(ALL["y"], 300)) for _ in range(60)]
    if form == "moments":  # Their noise is that of a normal population.
        draws = [pd.Series(rng.normal(*MOMENTS.values(), 300)) for _ in range(60)]
    lines = [line(y) for y in draws]
    spread = np.var([each.working_params for each in lines], axis=0, ddof=1)
    added = np.mean([np.diag(each.reference_cov()) for each in lines], axis=0)
    if form == "bands":  # The rest is doubt about how people lie within a band.
        added -= np.diag(line(ALL["y"], exact=True).reference_cov())
    # A variance from 60 draws has a standard error of 18%.
    assert_allclose(np.log(added / spread), 0, atol=0.6)


def test_every_covariance_agrees_and_clusters_count():
    plain = fit(ALL["y"])
    for cov_type in ("bootstrap", "jackknife"):
        assert_allclose(fit(ALL["y"], cov_type=cov_type).bse, plain.bse, rtol=0.1)
    copies = SEEN.loc[SEEN.index.repeat(4)].assign(id=lambda d: d.index)
    clustered = fit(ALL["y"], copies, cov_type="cluster", cov_kwds={"groups": "id"})
    assert_allclose(clustered.bse, plain.bse, rtol=0.05)


@pytest.mark.parametrize("form", FORMS)
def test_weights_and_offsets_do_what_they_say(form):
    population, repeated = FORMS[form], SEEN.loc[SEEN.index.repeat(SEEN["w"])]
    counted, expected = fit(population, freq_weights="w"), fit(population, repeated)
    assert_allclose([counted.params, counted.bse], [expected.params, expected.bse], rtol=1e-8)
    assert_allclose(fit(population, sample_weights="w").params, expected.params, rtol=0.02)
    assert_allclose(
        fit(population, offset="x").params, fit(population).params - [0, 1, 0], atol=1e-9
    )


def test_each_way_of_giving_the_same_population():
    everyone = ALL.assign(y=(10 * ALL["y"]).round())
    seen, y = everyone.loc[SEEN.index], everyone["y"]
    counts, expected = y.value_counts(), fit(y.to_numpy(), seen)
    for given in (
        y,
        y.tolist(),
        y.to_frame(),
        y.rename("register").sample(frac=1, random_state=0),
        y.rename("register")
        .rename_axis("person")
        .set_axis(pd.Index(7000 + y.index, name="id")),
        y.astype("Int64").reindex(range(4010)),
        counts,
        counts.rename("people").rename_axis("length"),
        pd.Series(counts.to_dict()),
        pd.Series(np.bincount(y.astype(int))).rename("count"),
    ):
        res = fit(given, seen)
        assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-9)
    shares = fit(y.value_counts(normalize=True), seen)
    assert_allclose(shares.params, expected.params)
    assert (shares.bse < expected.bse).all() and "taken as exact" in text(shares)


@pytest.mark.parametrize("coarser", ["population", "sample"])
def test_the_two_may_be_rounded_differently(coarser):
    rounded = (2 * ALL["y"]).round() / 2
    if coarser == "population":
        res = fit(rounded.value_counts(), ALL)
    else:
        res = fit(ALL["y"], ALL.assign(y=rounded))
    assert (abs(res.params - smf.ols(FORMULA, ALL).fit().params) < res.bse).all()
    assert res.survival_table()["chance"].tolist() == [1]


def test_a_cut_between_two_values_of_a_rounded_population():
    res = fit(ALL["y"].round().value_counts(), ALL.query("y > 3.55 and not 5.4 < y < 6.6"))
    assert (abs(res.params - smf.ols(FORMULA, ALL).fit().params) < 3 * res.bse).all()


def test_bands_from_pandas_own_tools():
    counts = pd.cut(ALL["y"], 9, precision=1).value_counts()  # Its labels are rounded.
    expected = fit(counts, ALL).params
    for given in (counts.to_dict(), counts.set_axis(counts.index.astype(object))):
        assert_allclose(fit(given, ALL).params, expected)


def test_bands_as_a_census_prints_them():
    y, seen = (10 * ALL["y"]).round(), SEEN.assign(y=(10 * SEEN["y"]).round())
    meeting = pd.cut(y, [-0.5, 29.5, 39.5, 49.5, 69.5, np.inf]).value_counts(sort=False)
    ends = [(0, 29), (30, 39), (40, 49), (50, 69), (70, np.inf)]
    printed = meeting.set_axis(pd.IntervalIndex.from_tuples(ends, closed="both"))
    assert_allclose(fit(printed, seen).params, fit(meeting, seen).params, rtol=1e-3)


@pytest.mark.parametrize("form", ["values", "bands"])
def test_given_limits_place_the_cut(form):
    res = fit(FORMS[form], ALL, left=3.2, drop_outside=True)
    table = res.survival_table()
    assert table[["lower", "upper", "chance"]].to_numpy().tolist() == [
        [-np.inf, 3.2, 0],
        [3.2, np.inf, 1],
    ]
    assert table["rows"].tolist() == [0, res.nobs]
    assert res.survival_function([3.19, 3.2]).tolist() == [0, 1]
    assert_allclose(res.survival_probability, (ALL["y"] > 3.2).mean(), atol=0.01)


def test_cuts_and_gaps_are_shown_unasked():
    table = fit(ALL["y"], ALL.query("y > 3 and not 4.5 < y < 5.5")).survival_table()
    assert_allclose(table["upper"][:-1], [3, 4.5, 5.5], atol=0.01)
    assert_allclose(table["chance"], [0, 1, 0, 1], atol=0.01)


@pytest.mark.parametrize("form", FORMS)
def test_results_plots_and_saving(form):
    res = fit(FORMS[form], cov_type="bootstrap", cov_kwds={"reps": 20})
    assert_allclose(res.get_margeff().params, res.params[1:])
    assert_allclose(res.get_margins().params, res.predict().mean())
    figure = res.plot_survival()
    assert len(figure.axes) == 1 + (form != "moments")
    assert "population" in figure.axes[0].get_legend().get_texts()[1].get_text()
    pyplot.close(figure)
    summary, table = text(res), res.survival_table()
    assert_allclose(pickle.loads(pickle.dumps(res.model)).fit().params, res.params)
    res.remove_data()
    loaded = pickle.loads(saved := pickle.dumps(res))
    assert text(loaded) == summary and loaded.survival_table().equals(table)
    assert len(saved) < 8 * len(ALL)  # It does not hold the population's rows.


def test_what_needs_a_model_of_the_errors_is_refused():
    res = fit(MOMENTS)
    for call in (
        lambda: res.llf,
        lambda: res.sigma,
        lambda: res.predict(which="mean"),
        lambda: res.model.predict(res.params, which="prob"),
        lambda: res.model.loglike(res.params),
        res.diagnostics,
        res.get_sensitivity,
        res.compare_methods,
        lambda: res.model.fit(cov_type="nonrobust"),
        lambda: res.model.fit("stls"),
    ):
        with pytest.raises(ValueError, match="population"):
            call()
    with pytest.raises(ValueError, match="do not show where rows were lost"):
        res.survival_function(3)


@pytest.mark.parametrize("form", FORMS)
def test_a_population_on_another_scale_is_refused(form):
    with pytest.raises(ValueError, match=r"another scale than 'np.log\(y\)'.*np.log\(values\)"):
        fit(FORMS[form], SEEN, "np.log(y) ~ x")
    with pytest.raises(ValueError, match=r"another scale.*values \* 1000"):
        fit(FORMS[form], SEEN, "I(1000 * y) ~ x")
    with pytest.raises(ValueError, match="survival_probability=0.99"):
        everyone = people(20_000)
        fit(FORMS[form], everyone.query("y > 5"), survival_probability=0.99)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (ALL.query("y > 4")["y"], "cannot have produced this sample.*where it has nobody"),
        ({"mean": 30, "sd": 1}, "cannot have produced"),
        (BANDS.sort_index()[1:], "its bands run from 2.5"),
        (BANDS.sort_index().iloc[[0, 1, 3, 4, 5]], "do not meet"),
        (pd.Series(5, pd.IntervalIndex.from_tuples([(0, 5), (4, 8), (8, 20)])), "overlap"),
        (pd.Series(5, pd.IntervalIndex.from_breaks([0, 5, 20])), "at least 3 bands"),
        (-BANDS, "negative"),
        (pd.Series({"under 3": 10, "3 to 5": 20, "5+": 5}), "IntervalIndex"),
        (np.append(ALL["y"], -np.inf), "logs of zero"),
        ({"mean": 4}, "Its keys are 'mean'"),
        (ALL["y"].describe(), "Its keys are 'count'"),
        ({"mean": 4, "sd": 0}, "positive"),
        ({"mean": np.nan, "sd": 1}, "finite"),
        ((4.3, 1.5), "only 2 responses"),
        (np.ones(50), "all the same"),
        ("y", r"data\['y'\]"),
        (ALL, "2 dimensions"),
        (np.histogram(ALL["y"]), "2 dimensions"),
        (5000, "population takes"),
    ],
)
def test_bad_populations(given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit(given)


@pytest.mark.parametrize("form", FORMS)
def test_a_sample_from_a_far_tail_brings_a_warning(form):
    top = ALL.nlargest(120, "y")
    _, (warning,) = said(FORMULA, top, {"cov_type": "HC1"}, population=FORMS[form])
    assert warning.category is ExtrapolationWarning and "small part" in str(warning.message)
