"""The code in the README, the manual, the examples and the docstrings runs."""

import doctest
import importlib
import inspect
import pydoc
import re
import runpy
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib import pyplot

from docs._hooks import cells, glossary
from tests.reference.test_censored import R
from tests.test_layers import MODULES
from truncmodels import Heckman, Hurdle, IntervalRegression, Tobit, TruncatedOLS

ROOT = Path(__file__).parent.parent
#: A Python block, and the block right after it that shows what it prints.
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?")
PRINTS = {
    "breaches.py": "Learned threshold: 49",
    "income_ceiling.py": "within per-row limits",
    "insurance_losses.py": "Right-censored rows",
    "labour_supply.py": "-803.00",
    "paper_figure.py": "learned set  mean error 0.",
    "quickstart.py": "Survival set: (-inf, 64.71] U [69.18, inf)",
    "sky_survey.py": "(-inf, 16.50] U [17.00, 19.00]",
    "three_samples.py": "Truncation: OLS finds a slope of 0.",
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.close("all")
    yield
    pyplot.close("all")


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def assert_same_output(found, shown, other_seed):
    """The same words, and the same numbers to their last digit.

    Another numpy may draw other resamples. So numbers that change with the seed
    get some slack, and no others do.
    """
    assert NUMBER.sub("#", found).split() == NUMBER.sub("#", shown).split()
    for text, got, moved in zip(NUMBER.findall(shown), numbers(found), numbers(other_seed)):
        (value,) = numbers(text)
        digit = 10.0 ** Decimal(text.replace(",", "")).as_tuple().exponent
        slack = 0 if got == moved else 0.15 * abs(value) + 3 * abs(got - moved)
        assert abs(got - value) <= 1.01 * digit * ("." in text) + slack, (text, got)


def run(page, capsys):
    names, printed = {}, []
    for code, _ in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(compile(code, page.name, "exec"), names)
        printed.append(capsys.readouterr().out)
    return printed


def test_the_readmes_code_prints_what_is_shown(capsys, monkeypatch):
    page = ROOT / "README.md"
    shown = [text for _, text in BLOCK.findall(page.read_text(encoding="utf-8"))]
    printed = run(page, capsys)
    monkeypatch.setitem(TruncatedOLS.fit.__kwdefaults__, "seed", 1)
    for text, found, other_seed in zip(shown, printed, run(page, capsys)):
        assert_same_output(found, text, other_seed)


FITS = ("mroz_tobit", "mroz_cragg")
#: How many warnings each page shows on purpose.
WARNINGS = {"warning.md": 1, "answers.md": 1}
#: The labels in a summary's header that need no explaining.
PLAIN = re.compile(r"Dep. Variable|Model|Method|Errors|Observations|Groups|limit|[iI]nterval")
PAGES = [
    p for p in sorted((ROOT / "docs").rglob("*.md")) if cells.CODE.search(p.read_text("utf-8"))
]


def unexplained_labels(done):
    """The labels of the printed summaries in which no word is in the glossary."""
    summaries = [
        c.printed.split("Notes:")[0] for c in done if "Regression Results" in c.printed
    ]
    labels = re.findall(r"(?:^|  )([A-Z](?:\S| \S)*?): ", "\n".join(summaries), re.M)
    return {
        label
        for label in labels
        if not PLAIN.search(label)
        and "<a" not in glossary.with_links(label.replace("-c", " c"), "")
    }


def test_only_the_first_plain_use_of_a_term_is_linked():
    page = (
        "<h2>Probit</h2><code>probit</code> Two Probits, a probit, <em>leak</em>, leaky, priory"
    )
    linked = glossary.with_links(page, "../glossary/")
    assert re.findall(r'href="([^"]*)"[^>]*>(\w+)', linked) == [
        ("../glossary/#probit", "Probits")
    ]
    assert re.sub("</?a[^>]*>", "", linked) == page


def test_the_opening_examples_intervals_hold_the_truth():
    found = runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    res, truth = found["res"], found["comparison"]["OLS, all the children"]
    assert truth.between(*res.conf_int().drop("sigma").to_numpy().T).all()
    lower, upper = res.survival_probability_interval()
    assert lower < len(found["sample"]) / len(found["everyone"]) < upper


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_with_only_the_warnings_that_it_discusses(page):
    done = cells.run_page(page)
    assert sum(len(cell.warned) for cell in done) == WARNINGS.get(page.name, 0)
    assert not unexplained_labels(done)
    if page.name == "mroz.md":
        printed = numbers(" ".join(cell.printed + cell.table for cell in done))
        stored = [R["mroz_tobit"]["params"][2], *(R[name]["llf"] for name in R if name in FITS)]
        assert len(stored) == 3
        assert all(round(value, 2) in printed for value in stored)


@pytest.mark.parametrize("script", sorted(p.name for p in (ROOT / "examples").glob("*.py")))
def test_an_example_runs(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script))
    assert PRINTS[script] in capsys.readouterr().out


@pytest.mark.parametrize(
    "name", [name for name, p in MODULES.items() if ">>>" in p.read_text()]
)
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted and not outcome.failed


def typed(argument):
    """The line of a docstring that gives an argument its type."""
    return rf"^ *(\w+, )*\**{argument}(, \w+)* : \S"


@pytest.mark.parametrize("model", [TruncatedOLS, Tobit, IntervalRegression, Hurdle, Heckman])
def test_each_option_of_a_model_has_its_own_type(model):
    for function, text in ((model.__init__, model.__doc__), (model.fit, model.fit.__doc__)):
        for argument in inspect.signature(function).parameters.keys() - {"self", "unknown"}:
            assert re.search(typed(argument), text, re.M), argument


def test_public_methods_document_their_arguments_and_results(res):
    returned = (res.model, res._results, res.get_margeff(), res.get_prediction())
    for owner in map(
        type,
        (
            *returned,
            res.get_margins(),
            res.get_influence(),
            res.get_distribution(),
            res.survival_set,
        ),
    ):
        for name, method in inspect.getmembers(owner, inspect.isroutine):
            if name.startswith("_") or not method.__module__.startswith("truncmodels"):
                continue
            text, signature = method.__doc__, inspect.signature(method)
            for argument in signature.parameters.keys() - {"self", "unknown"}:
                assert re.search(typed(argument), text, re.M), (name, argument)
            assert "Returns" in text or signature.return_annotation == "None", name


def test_help_lists_the_methods(res):
    text = pydoc.render_doc(res, renderer=pydoc.plaintext)
    assert all(
        f"{name}(self" in text for name in ("get_margeff", "plot_fit", "conf_int", "save")
    )
