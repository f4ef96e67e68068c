"""Running the code in a page of the manual, as a notebook would."""

from __future__ import annotations

import ast
import contextlib
import io
import os
import re
import shutil
import tempfile
import warnings
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from truncmodels.exceptions import TruncModelsWarning

#: A block of code, and a comment that describes each figure that it draws.
CODE = re.compile(r"^```python\n(.*?)\n```\n((?:<!-- figure: [^\n]* -->\n)*)", re.S | re.M)
#: In text, ``{{ value:.2f }}`` is replaced as it would be in an f-string.
VALUE = re.compile(r"\{\{ (.*?)(?::([,.\d]*[f%]))? ?\}\}")


@dataclass
class Cell:
    """Text, or code with what it printed, warned of and drew (PNG files by their alt text).

    If the code ends with a table, ``table`` is its HTML.
    """

    source: str
    is_code: bool = False
    printed: str = ""
    warned: list[str] = field(default_factory=list)
    figures: dict[str, bytes] = field(default_factory=dict)
    table: str = ""


def run_page(page: Path) -> list[Cell]:
    """Run a page in a scratch folder, with the data files that lie beside it."""
    names: dict[str, Any] = {}
    cells = []
    with tempfile.TemporaryDirectory() as folder, _working_in(folder):
        for data in page.parent.glob("*.csv"):
            shutil.copy(data, folder)
        parts = CODE.split(page.read_text(encoding="utf-8"))
        for text, code, figures in zip_longest(parts[::3], parts[1::3], parts[2::3]):
            if text.strip():
                filled = VALUE.sub(lambda m: format(eval(m[1], names), m[2] or ""), text)
                cells.append(Cell(filled))
            if code is not None:
                cells.append(_run(code, names, re.findall("figure: (.*) -->", figures)))
    return cells


@contextlib.contextmanager
def _working_in(folder: str) -> Any:
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def _as_table(value: Any) -> str:
    """The HTML of a DataFrame or of a table from maketables, on one line."""
    if isinstance(value, pd.DataFrame):
        # The theme styles only tables that have no class.
        text = value.to_html(border=0, justify="left", index_names=False)
        text = text.replace(' class="dataframe"', "")
    else:
        text = value.as_raw_html() if hasattr(value, "as_raw_html") else ""
    return " ".join(text.split())


def _run(code: str, names: dict[str, Any], descriptions: list[str]) -> Cell:
    body, printed = ast.parse(code).body, io.StringIO()
    last: Any = body.pop() if body and isinstance(body[-1], ast.Expr) else None
    wide = pd.option_context(
        "display.width", 100, "display.max_columns", 20, "display.max_colwidth", 70
    )
    with (
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(record=True) as caught,
        wide,
    ):
        warnings.simplefilter("always", TruncModelsWarning)
        exec(compile(ast.Module(body, []), "<page>", "exec"), names)
        value = last and eval(compile(ast.Expression(last.value), "<page>", "eval"), names)
        table = _as_table(value)
        if value is not None and not table and not isinstance(value, Figure):
            print(value)
    ours = (w for w in caught if issubclass(w.category, TruncModelsWarning))
    warned = [f"{w.category.__name__}: {w.message}" for w in ours]
    cell = Cell(code, True, printed.getvalue(), warned, table=table)
    if len(descriptions) != len(pyplot.get_fignums()):
        raise ValueError(f"Each figure needs a line '<!-- figure: ... -->' after:\n{code}")
    for description, number in zip(descriptions, pyplot.get_fignums()):
        image = io.BytesIO()
        pyplot.figure(number).savefig(image, format="png", dpi=100)
        cell.figures[description] = image.getvalue()
    pyplot.close("all")
    return cell
