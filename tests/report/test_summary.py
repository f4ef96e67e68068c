import csv
import html.parser
import io
import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.table import SimpleTable

from tests.designs import FORMULA, draw
from tests.helpers import any_tail, quick
from truncmodels import TruncatedOLS

NASTY = ["<script>alert(1)</script>", r"50% & $5_#{}~^\input", "a"]


def test_the_text_summary():
    res = TruncatedOLS.from_formula(FORMULA, draw("three", 800), left=-3, learn=["gaps"]).fit()
    lines = str(res.summary()).splitlines()
    assert max(map(len, lines)) <= 80
    rows = {line.split()[0]: line.split()[1:] for line in lines if line.strip()}
    expected = [
        res.params["x1"],
        res.bse["x1"],
        res.tvalues["x1"],
        0,
        *res.conf_int().loc["x1"],
    ]
    np.testing.assert_allclose(np.array(rows["x1"], dtype=float), expected, atol=6e-4)
    assert len(rows["sigma"]) == 4
    assert "Normality" in rows and "Constant variance" in "".join(lines)
    assert [line.split()[3] for line in lines if line[:1].isdigit()] == [
        "given",
        *["learned"] * 4,
        "open",
    ]


def test_long_names_keep_to_eighty_columns(frame):
    long = "a_rather_long_name_" * 5
    data = frame.rename(columns={"y": long, "x1": long + "x"})
    text = str(quick(f"{long} ~ {long}x + C(g, Treatment(reference='b')):x2", data).summary())
    assert max(map(len, text.splitlines())) <= 80
    assert f"{long}x" in text.replace("\n", "")


def test_the_arguments(res):
    text = str(res.summary("Wage", list("ABCDE"), "My table", alpha=0.1))
    assert all(word in text for word in ("Wage", "\nE ", "\nsigma", "My table", "[0.05"))
    with pytest.raises(ValueError, match="alpha=95"):
        res.summary(alpha=95)


@pytest.fixture
def nasty(frame):
    data = frame.assign(g=[NASTY[i % 3] for i in frame.index]).rename(columns={"y": "<b>&y"})
    return quick("Q('<b>&y') ~ x1 + C(g, Treatment('a'))", data)


def test_html_holds_names_as_text(nasty):
    tags, texts = set(), []
    parser = html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = (lambda tag, _: tags.add(tag), texts.append)
    summary = nasty.summary()
    parser.feed(
        summary._repr_html_()
        + summary.tables[1].as_html()
        + nasty.get_margeff().summary().as_html()
    )
    assert tags == {"table", "caption", "tr", "th", "td", "ol", "li"}
    assert set(nasty.params.index) < set(texts) and "learned" in texts


def test_latex_holds_names_as_text(nasty):
    latex = nasty.summary().as_latex()
    assert (
        r"50\% \& \$5\_\#\{\}\textasciitilde{}\textasciicircum{}\textbackslash{}input" in latex
    )
    assert not re.search(r"(?<!\\)[%$#_<>~^]", latex) and "learned" in latex
    for columns, body in re.findall(r"begin\{tabular\}\{(\w+)\}(.*?)end\{tabular", latex, re.S):
        assert {line.count(" & ") for line in body.splitlines() if line.endswith(r"\\")} == {
            len(columns) - 1
        }


def test_csv(res):
    table = pd.read_csv(io.StringIO(res.summary().as_csv()), names=range(7), index_col=0)
    assert float(table.loc["x1", 1]) == round(res.params["x1"], 4)


@pytest.mark.parametrize("name", ["=1+1", "@SUM(A1)", "-2+3", "+cmd", " =1"])
@any_tail
def test_csv_holds_names_as_text(frame, name):
    exog = pd.DataFrame({"const": 1.0, name: frame["x2"]})
    summary = TruncatedOLS(frame["y"], exog, left=1).fit(cov_type="HC0").summary()
    for text in (summary.as_csv(), summary.tables[1].as_csv()):
        rows = [row for row in csv.reader(io.StringIO(text)) if row[0].endswith(name)]
        assert rows and all(
            r[0] == f"'{name}" and len(r) == 7 and float(r[1]) < 0 for r in rows
        )


def test_edits_to_the_tables_show_in_every_format(res):
    summary = res.summary()
    summary.tables.pop()
    summary.tables[0].title = "Heights"
    summary.tables[1][1][0].data = "Constant"
    summary.tables.append(SimpleTable([["left", "<right>"]], ["first", "second"]))
    summary.add_extra_txt(["My own note."])
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(word in text for word in ("Heights", "Constant", "second", "My own note."))
        assert "Survival set" not in text and "Intercept" not in text
    assert "<right>" not in summary.as_html()


def test_the_results_are_one_class_on_statsmodels_own(res):
    ours = [c for c in type(res._results).__mro__ if c.__module__.startswith("truncmodels")]
    assert [c.__name__ for c in ours] == ["TruncatedOLSResults", "RegressionResults"]
