"""MkDocs hooks: show what each page's code gives, offer it as a notebook, and typeset it."""

from __future__ import annotations

import base64
import html
import re
from pathlib import Path
from typing import Any

import glossary
import matplotlib
import nbformat.v4 as notebooks
from cells import CODE, Cell, run_page
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from mkdocs.utils import get_relative_url

matplotlib.use("Agg")

_MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_RESULTS = "results/#truncmodels.results.base.RegressionResults"
#: Where each name that a docstring refers to is described.
_API = {
    "TruncatedOLS": "truncated/#truncmodels.TruncatedOLS",
    "TruncatedOLS.fit": "truncated/#truncmodels.TruncatedOLS.fit",
    "RegressionResults": _RESULTS,
    "predict": f"{_RESULTS}.predict",
}
_REFERENCE = re.compile(rf"(\b(?:See|of|that)\s+)(<code>({'|'.join(_API)})</code>)")
_rendered: dict[str, str] = {}


def on_files(files: Any, config: Any) -> Any:
    """Run every page that has code, and add its figures and its notebook to the site."""
    _rendered.clear()
    for page in list(files.documentation_pages()):
        if not CODE.search(page.content_string):
            continue
        cells, stem = run_page(Path(page.abs_src_path)), page.src_uri.removesuffix(".md")
        name, parts, made = Path(stem).name, [], {}
        for cell in cells:
            parts.append(_as_markdown(cell))
            for description, image in cell.figures.items():
                suffix = f"-{len(made) + 1}.png"
                made[suffix] = image
                parts.append(f"![{description}]({name}{suffix})\n")
        if stem.startswith(("worked/", "tutorial")):
            made[".ipynb"] = _as_notebook(cells, Path(page.abs_src_path).parent).encode()
            parts.append(
                f"[Download this page as a notebook]({name}.ipynb){{ .md-button download }}\n"
            )
        for suffix, content in made.items():
            files.append(File.generated(config, stem + suffix, content=content))
        _rendered[page.src_uri] = "\n".join(parts)
    return files


def on_page_markdown(markdown: str, page: Any, **others: Any) -> str:
    """The page with its output."""
    return _rendered.get(page.file.src_uri, markdown)


def on_page_content(content: str, page: Any, **others: Any) -> str:
    """TeX as MathML, which needs no script and no network; and links that explain."""
    if page.file.src_uri.startswith("api/"):
        content = _REFERENCE.sub(
            lambda m: f'{m[1]}<a href="../{_API[m[3]]}">{m[2]}</a>', content
        )

    def typeset(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        maths = convert(html.unescape(match[2]), display=display)
        return f'<{match[1]} class="maths">{maths}</{match[1]}>'

    content = _MATHS.sub(typeset, content)
    if page.file.src_uri == glossary.PAGE.name:
        return glossary.with_anchors(content)
    if page.file.src_uri.startswith(("api/", "reading")):  # Titles use words in other senses.
        return content
    return glossary.with_links(content, get_relative_url("glossary/", page.url))


def _as_markdown(cell: Cell) -> str:
    if not cell.is_code:
        return cell.source
    text = f"```python\n{cell.source}\n```\n"
    for warning in cell.warned:
        text += f'\n<p class="warned"><samp>{html.escape(warning)}</samp></p>\n'
    if cell.printed:
        text += f"\n``` {{ .text .no-copy .output }}\n{cell.printed}```\n"
    if cell.table:
        text += f'\n<div class="table"><samp>{cell.table}</samp></div>\n'
    return text


def _data_cells(cells: list[Cell], folder: Path) -> list[Cell]:
    """Code that writes the files that a page reads, so that its notebook needs no others."""
    code = "\n".join(cell.source for cell in cells if cell.is_code)
    return [
        Cell(
            f"# This writes the data that is read below.\nfrom pathlib import Path\n\n"
            f'_ = Path("{data.name}").write_text("""{data.read_text(encoding="utf-8")}""")',
            is_code=True,
        )
        for data in sorted(folder.glob("*.csv"))
        if data.name in code
    ]


def _as_notebook(cells: list[Cell], folder: Path) -> str:
    notebook = notebooks.new_notebook()
    notebook.metadata.kernelspec = {
        "name": "python3",
        "display_name": "Python 3",
        "language": "python",
    }
    for cell in [cells[0], *_data_cells(cells, folder), *cells[1:]]:
        if not cell.is_code:
            # A link to another page would lead nowhere.
            text = re.sub(r"\[([^]]*)\]\((?!http)[^)]*\)", r"\1", cell.source.strip())
            notebook.cells.append(notebooks.new_markdown_cell(text))
            continue
        streams = {"stderr": "\n".join(cell.warned), "stdout": cell.printed}
        outputs = [
            notebooks.new_output("stream", name=k, text=v) for k, v in streams.items() if v
        ]
        if cell.table:
            outputs.append(notebooks.new_output("display_data", {"text/html": cell.table}))
        for description, image in cell.figures.items():
            data = {"image/png": base64.b64encode(image).decode(), "text/plain": description}
            outputs.append(notebooks.new_output("display_data", data))
        notebook.cells.append(notebooks.new_code_cell(cell.source, outputs=outputs))
    return notebooks.writes(notebook)
