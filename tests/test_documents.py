"""The code in the README, the manual, the examples and the docstrings runs."""

import doctest
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from truncmodels.estimation import paper
from truncmodels.likelihood import survival_set

ROOT = Path(__file__).parent.parent
#: A Python block, and the block right after it that shows what it prints.
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?")
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
PRINTS = {
    "breaches.py": "Learned threshold: 499 people",
    "income_ceiling.py": "within per-row limits",
    "labour_supply.py": "-803.00",
    "paper_figure.py": "learned set  mean error 0.",
    "quickstart.py": "Survival set: (-inf, 69.",
    "sky_survey.py": "(-inf, 16.50] U [17.00, 19.00]",
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def assert_same_output(found, shown):
    """The same words, and numbers that agree within the bootstrap's noise.

    Another numpy may draw other resamples, which moves a standard error by 3% or so.
    """
    assert NUMBER.sub("#", found).split() == NUMBER.sub("#", shown).split()
    np.testing.assert_allclose(numbers(found), numbers(shown), rtol=0.15, atol=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_prints_what_is_shown(page, capsys):
    names = {}
    for code, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            assert_same_output(printed, shown)


@pytest.mark.parametrize("script", sorted(p.name for p in (ROOT / "examples").glob("*.py")))
def test_an_example_runs(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script))
    assert PRINTS[script] in capsys.readouterr().out


def test_the_notebook_runs():
    notebook = json.loads((ROOT / "examples" / "coursework.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert len(names["learned"].survival_set) == 2
    assert "dist='t'" in names["res"].diagnostics().loc["normality", "try_next"]


@pytest.mark.parametrize("module", [paper, survival_set])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed
