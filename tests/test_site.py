"""The built manual, in a headless browser. Run ``pytest -m site``, with the docs extra."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

pytest.importorskip("material")
browsers = pytest.importorskip("playwright.sync_api")
CHROMIUM = (
    shutil.which("chromium")
    or shutil.which("chromium-browser")
    or shutil.which("google-chrome")
)
pytestmark = pytest.mark.site

#: What is wrong with the page that is open.
FAULTS = r"""() => {
    const root = document.documentElement;
    const text = document.querySelector("article").cloneNode(true);
    text.querySelectorAll("pre, code, style").forEach(code => code.remove());
    return [
        root.scrollWidth > root.clientWidth && `${root.scrollWidth} pixels wide`,
        ...[...document.querySelectorAll("article pre > code")]
            .filter(code => root.clientWidth > 1000 && code.scrollWidth > code.clientWidth + 1)
            .map(code => `clipped: ${code.textContent.slice(0, 60)}`),
        ...(text.textContent.match(/\\[a-zA-Z(\[]+|\$|\{\{/g) || []),
        ...[...document.images].filter(image => !image.naturalWidth).map(image => image.src),
    ].filter(Boolean);
}"""


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    subprocess.run(build, cwd=Path(__file__).parent.parent, check=True)
    return folder


def test_each_notebook_runs_alone(built, tmp_path):
    notebooks = sorted(built.rglob("*.ipynb"))
    assert {"problems", "answers", "laboratory"} <= {path.stem for path in notebooks}
    for path in notebooks:
        (empty := tmp_path / path.stem).mkdir()
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        code = "\n".join(
            "".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"
        )
        plain = os.environ | {"MPLBACKEND": "Agg"}
        subprocess.run([sys.executable, "-c", code], cwd=empty, env=plain, check=True)
        if path.stem in ("problems", "unit"):
            assert not any(cell.get("outputs") for cell in cells)


def test_figures_are_described_and_references_are_links(built):
    pages = "".join(path.read_text(encoding="utf-8") for path in built.rglob("index.html"))
    descriptions = re.findall(r'<img alt="([^"]*)"', pages)
    assert len(set(descriptions)) == len(descriptions) > 20
    glossary = (built / "glossary" / "index.html").read_text(encoding="utf-8")
    terms = set(re.findall(r'class="term" href="[./]*glossary/#([^"]*)"', pages))
    assert len(terms) > 40 and all(f'id="{term}"' in glossary for term in terms)
    assert r"\begin{tab" not in pages
    assert not re.search(r"(See|As in)\s+<code>TruncatedOLS", pages)


@pytest.mark.skipif(not CHROMIUM, reason="There is no Chromium on the PATH.")
def test_every_page_fits_and_needs_no_other_host(built):
    pages = [path.relative_to(built).as_posix() for path in built.rglob("index.html")]
    assert len(pages) > 20
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=built))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    site, faults = f"http://127.0.0.1:{server.server_port}/", []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    with server, browsers.sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        tab.route(lambda url: not url.startswith(site), refuse)
        for page in pages:
            tab.goto(site + page)
            for width in (400, 1280):
                tab.set_viewport_size({"width": width, "height": 800})
                faults += [f"{page} at {width}: {fault}" for fault in tab.evaluate(FAULTS)]
        server.shutdown()
    assert not faults
