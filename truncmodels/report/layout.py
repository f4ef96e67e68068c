"""Tables of text, laid out as plain text, HTML, LaTeX or CSV. Cells are never markup."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from dataclasses import dataclass
from itertools import zip_longest

#: As wide as statsmodels' OLS summary.
WIDTH = 78
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # A bracket after a line break would be read as that break's length.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
    }
)


@dataclass(frozen=True)
class Table:
    """Rows that each start with their label.

    Without a ``header``, each row is two pairs of a label and its value.
    """

    rows: list[list[str]]
    header: list[str] | None = None
    title: str = ""

    @classmethod
    def of_pairs(
        cls, left: list[tuple[str, str]], right: list[tuple[str, str]], title: str = ""
    ) -> Table:
        """Two lists of labelled values, side by side."""
        pairs = zip_longest(left, right, fillvalue=("", ""))
        return cls([[*a, *b] for a, b in pairs], title=title)


def number(value: float, decimals: int = 3, width: int = 10) -> str:
    """At least two significant digits, in fixed notation where that fits."""
    text = f"{value:.{decimals}f}"
    if not math.isfinite(value) or value == 0:
        return text
    if len(text) <= width and abs(value) >= 10 ** (1 - decimals):
        return text
    if 1e-4 <= abs(value) < 1:
        return f"{value:.{1 - math.floor(math.log10(abs(value)))}f}"
    return (
        f"{value:.{decimals - 1}e}" if abs(value) < 1 or abs(value) >= 1e7 else f"{value:.1f}"
    )


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def _spread(label: str, rest: str, width: int) -> list[str]:
    """A label and text that ends at ``width``, on two or more lines if need be."""
    spare = width - _width(label) - _width(rest)
    if spare >= 1:
        return [label + " " * spare + rest]
    return [*textwrap.wrap(label, width), *(t.rjust(width) for t in textwrap.wrap(rest, width))]


def _pairs_as_text(table: Table) -> list[str]:
    lines: list[str] = []
    for row in table.rows:
        halves = _spread(row[0], row[1], 37), _spread(row[2], row[3], WIDTH - 40)
        lines += [f"{a}   {b}" for a, b in zip_longest(*halves, fillvalue=" " * 37)]
    return lines


def _columns_as_text(table: Table, header: list[str]) -> list[str]:
    rows = [header, *table.rows]
    label, *widths = (max(map(_width, column)) for column in zip(*rows))
    gap = min(max((WIDTH - label - 1 - sum(widths)) // max(len(widths), 1), 1), 5)
    lines = []
    for row in rows:
        cells = (" " * gap).join(cell.rjust(w) for cell, w in zip(row[1:], widths))
        if _width(row[0]) + len(cells) < WIDTH:
            lines += _spread(row[0], cells, WIDTH)
        else:
            lines += [*textwrap.wrap(row[0], WIDTH), cells.rjust(WIDTH)]
        if row is header:
            lines.append("-" * WIDTH)
    return lines


def as_text(tables: list[Table], notes: list[str]) -> str:
    """Tables between rules, and then the notes."""
    lines: list[str] = []
    for table in tables:
        title = [line.center(WIDTH) for line in textwrap.wrap(table.title, WIDTH)]
        if title and lines:
            lines += ["=" * WIDTH, ""]
        lines += [*title, "=" * WIDTH]
        lines += (
            _columns_as_text(table, table.header) if table.header else _pairs_as_text(table)
        )
    lines.append("=" * WIDTH)
    if notes:
        lines += ["", "Notes:"]
    for i, note in enumerate(notes, start=1):
        lines += textwrap.wrap(
            f"[{i}] {note}", WIDTH, subsequent_indent="    ", break_on_hyphens=False
        )
    return "\n".join(line.rstrip() for line in lines)


def as_html(tables: list[Table], notes: list[str]) -> str:
    """The same, with statsmodels' table class."""

    def row(cells: list[str], labels: tuple[int, ...] | range) -> str:
        tags = ["th" if j in labels else "td" for j in range(len(cells))]
        parts = (f"<{t}>{html.escape(cell)}</{t}>" for t, cell in zip(tags, cells))
        return f"<tr>{''.join(parts)}</tr>"

    lines = []
    for table in tables:
        lines.append('<table class="simpletable">')
        if table.title:
            lines.append(f"<caption>{html.escape(table.title)}</caption>")
        if table.header:
            lines.append(row(table.header, range(len(table.header))))
        lines += [row(cells, (0,) if table.header else (0, 2)) for cells in table.rows]
        lines.append("</table>")
    if notes:
        lines += ["<ol>", *(f"<li>{html.escape(note)}</li>" for note in notes), "</ol>"]
    return "\n".join(lines)


def as_latex(tables: list[Table], notes: list[str]) -> str:
    """The same, for a document that loads booktabs."""

    def row(cells: list[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    lines = []
    for table in tables:
        lines.append(r"\begin{center}")
        if table.title:
            lines.append(rf"\textbf{{{table.title.translate(_LATEX)}}}\par\smallskip")
        columns = "l" + "r" * (len(table.header) - 1) if table.header else "lrlr"
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        if table.header:
            lines += [row(table.header), r"\midrule"]
        lines += [*map(row, table.rows), r"\bottomrule", r"\end{tabular}", r"\end{center}"]
    if notes:
        items = (r"\item " + note.translate(_LATEX) for note in notes)
        lines += [r"\begin{enumerate}", *items, r"\end{enumerate}"]
    return "\n".join(lines)


def as_csv(tables: list[Table], notes: list[str]) -> str:
    """The same, for a spreadsheet."""
    rows = []
    for table in tables:
        rows += [
            *filter(None, [[table.title] if table.title else [], table.header]),
            *table.rows,
        ]
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        map(_inert, row) for row in [*rows, *([note] for note in notes)]
    )
    return buffer.getvalue()


def _inert(cell: str) -> str:
    """A cell with an apostrophe in front if a spreadsheet would run it as a formula."""
    cell = cell.replace("\r", " ")
    is_number = re.fullmatch(r"[-+]?([\d,.]+(e[-+]?\d+)?%?|inf)", cell)
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) and not is_number else cell
