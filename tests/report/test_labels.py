"""Output says what it is, in our own tables and in other packages'."""

import pickle
import re

import maketables
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from tests.helpers import text, tolerating
from truncmodels import Heckman, Hurdle, Tobit, TruncatedOLS, datasets

MROZ = datasets.load_mroz()
TOBIT = Tobit.from_formula("hours ~ educ * city", MROZ, left=0).fit()
HURDLE = Hurdle.from_formula("hours ~ educ * city", MROZ).fit()
RENDERERS = {
    "summary_col": lambda fits: summary_col(fits, float_format="%.3f", stars=True).as_text(),
    "stargazer html": lambda fits: Stargazer(fits).render_html(),
    "stargazer latex": lambda fits: Stargazer(fits).render_latex(),
    "maketables": lambda fits: maketables.ETable(fits).make("tex"),
}


def test_a_second_equation_is_not_an_interaction():
    rows = maketables.ETable([HURDLE, TOBIT], drop=["^sigma$"]).df.loc["coef"]
    products = [name for name in rows.index if "\N{MULTIPLICATION SIGN}" in name]
    assert [name.split()[:-2] for name in products] == [["(select)", "educ"], ["educ"]]
    assert f"{HURDLE.params['select:educ']:.3f}" in rows.loc["(select) educ"].iloc[0]
    assert HURDLE.params.index[1] == HURDLE.model.exog_names[1] == "select:educ"


def test_rows_are_still_chosen_by_the_parameters_names():
    names = ["educ", "select:educ"]
    table = summary_col([HURDLE, TOBIT], regressor_order=names, drop_omitted=True).as_text()
    stargazer = Stargazer([HURDLE, TOBIT])
    stargazer.covariate_order(names)
    for shown in (table, stargazer.render_html()):
        assert f"{HURDLE.params['select:educ']:.2f}" in shown and "city" not in shown


@pytest.mark.parametrize("render", RENDERERS.values(), ids=RENDERERS)
def test_estimates_go_in_a_table_beside_a_fit(render):
    columns = [
        HURDLE.get_margeff(which="mean"),
        TOBIT.get_margeff(which="prob", variables="educ"),
        TOBIT.get_margins(by="city", which="prob").contrast(),
        TOBIT.delta_method(lambda b: {"ratio": b["educ"] / b["sigma"]}),
    ]
    table = render([TOBIT, *columns])
    for column in columns:
        assert column.names[0] in table
        assert f"{column.params.iloc[0]:.3f}" in table and f"{column.bse.iloc[0]:.3f}" in table


@pytest.mark.parametrize("name", RENDERERS)
def test_no_stars_where_there_is_no_test(name):
    def stars(column):
        """Beyond those of the legend, which a table with no stars has too."""
        return RENDERERS[name]([column]).count("*") - RENDERERS[name]([nothing]).count("*")

    nothing = TOBIT.delta_method(lambda b: {"f": b["educ"] - TOBIT.params["educ"]})
    select = "inlf ~ educ + age"
    heckman = Heckman.from_formula("lwage ~ educ", MROZ, select_formula=select).fit()
    model = Tobit.from_formula("hours ~ 0 + educ", MROZ, left=0)
    assert stars(heckman.get_margeff(variables="educ")) == 3
    assert stars(heckman.get_margeff(variables="age")) == 0
    assert stars(TOBIT.delta_method(lambda b: 7.0)) == 0
    assert stars(model.fit(cov_type="none")) == 0
    if name != "summary_col":  # It reads pvalues, which has always had these.
        assert stars(model.fit()) == 3
        assert stars(TOBIT.get_margins(which="mean")) == 0


def test_tables_show_fixed_effects(galton):
    res = Tobit.from_formula("childHeight ~ gender", galton, right=70, absorb="family").fit()
    pooled = Tobit.from_formula("childHeight ~ gender", galton, right=70).fit()
    columns = [res, res.get_margeff(), pickle.loads(pickle.dumps(res)), pooled]
    assert maketables.ETable(columns).df.loc[("fe", "family")].tolist() == ["x"] * 3 + ["-"]
    assert summary_col(columns).tables[0].loc["Fixed effects"].tolist() == ["family"] * 3 + [""]
    groups = re.search(r"Fixed effects: (\d+)", text(res))[1]
    assert re.search(f"N. of groups.*{groups}", Stargazer(columns).render_latex())


def test_maketables_shows_the_datas_labels():
    data = MROZ.copy()
    maketables.set_var_labels(data, {"educ": "School", "hours": "Annual hours"})
    hurdle = Hurdle.from_formula("hours ~ educ", data).fit()
    table = maketables.ETable([hurdle, hurdle.get_margeff(which="mean", by="city")]).df
    assert {"School", "(select) School", "School at city=1"} <= set(table.loc["coef"].index)
    assert set(table.columns.get_level_values(0)) == {"Annual hours"}
    assert hurdle.model.data.frame.attrs == data.attrs


def test_maketables_gets_lopsided_intervals_and_fits_to_arrays(short):
    res = TruncatedOLS(short["childHeight"].to_numpy(), np.c_[np.ones(682), short["father"]])
    res = res.fit("robust", cov_type="HC1")
    for column in (res, res.get_margeff()):
        cell = maketables.ETable([column], coef_fmt="ci95u:.4f").df.loc["coef"].loc["x1"]
        assert f"{res.conf_int()[1, 1]:.4f}" in cell.iloc[0]


@pytest.mark.parametrize(
    "caller", ["maketables.x", "stargazer.x", "statsmodels.iolib.summary2"]
)
def test_no_value_depends_on_who_reads_it(caller):
    names = {"res": HURDLE, "effects": HURDLE.get_margeff()}
    code = "repr([res.params, res.model.exog_names, effects.pvalues, effects.conf_int()])"
    assert eval(code, names | {"__name__": caller}) == eval(code, names)


def test_a_test_prints_as_a_line_and_is_a_tuple():
    statistic, pvalue, df = test = HURDLE.compare_lr_test(TOBIT)
    assert (
        str(test) == f"Likelihood-ratio test: chi2(4) = {statistic:.2f}, p-value = {pvalue:.3g}"
    )
    assert test == (statistic, pvalue, df)
    z, _ = test = HURDLE.compare_vuong_test(TOBIT)
    assert str(test).startswith(f"Vuong's test: z = {z:.2f}")


def test_headers():
    assert "Method: maximum likelihood" in text(TOBIT)
    slopes = [n for n in HURDLE.params.index if not n.endswith(("Intercept", "sigma"))]
    whole = HURDLE.wald_test(slopes).statistic
    assert f"Both parts, Wald chi2(6): {whole:.2f}" in text(HURDLE)
    assert f"Prob(no slopes): {stats.chi2.sf(whole, 6):.3g}" in text(HURDLE)
    assert f"Amount LR chi2(3): {HURDLE.llr:.2f}" in text(HURDLE)


def test_compare_ols_has_plain_columns_under_every_released_name():
    table = TOBIT.compare_ols()
    own, others = ["tobit", "tobit_se"], ["truncated", "truncated_se"]
    assert list(table) == [*own, "ols", "ols_se", "difference", *others]
    assert type(table.columns) is pd.Index
    for names in (own, others):
        assert_allclose(table[names].T, [TOBIT.params[:-1], TOBIT.bse[:-1]])


def test_exports_keep_findings_and_leave_out_advice(short):
    men = MROZ.query("huswage >= 5")
    with tolerating():
        warned = TruncatedOLS.from_formula("huswage ~ huseduc", men, left=5).fit(cov_type="HC1")
    learned = TruncatedOLS.from_formula("childHeight ~ bs(father, df=3) + gender", short).fit()
    for res, finding, advice in [
        (warned, "Warning:", "method="),
        (learned, "bs(father, df=3)", "learn="),
        (TOBIT.get_margeff(), "not on the one that is observed", "get"),
    ]:
        summary = res.summary()
        summary.add_extra_txt(["Made by fit()."])
        assert advice in text(res) and advice in res._repr_html_()
        for export in (summary.as_latex(), summary.as_html()):
            notes = export.split("<ol>")[-1].split(r"\begin{enumerate}")[-1]
            assert finding in notes and advice not in notes and "Made by fit()." in notes
    assert "learn=" not in learned.summary2().as_latex()


def test_a_users_names_are_never_taken_for_advice():
    data = MROZ.query("inlf == 1").rename(columns={"wage": "give left=. Try fit()"})
    data.iloc[0, data.columns.get_loc("give left=. Try fit()")] = 9999
    with tolerating():
        res = TruncatedOLS.from_formula("Q('give left=. Try fit()') ~ educ", data, left=0).fit()
    notes = res.summary().as_html().split("<ol>")[-1]
    assert "give left=. Try fit()" in notes and "decide the whole fit." in notes
    assert "np.nan" in text(res) and "np.nan" not in notes
