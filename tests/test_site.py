"""The built manual, in a headless browser. Run ``pytest -m site``, with the docs extra."""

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
pytestmark = [
    pytest.mark.site,
    pytest.mark.skipif(not CHROMIUM, reason="There is no Chromium on the PATH."),
]

#: What is wrong with the page that is open.
FAULTS = r"""() => {
    const root = document.documentElement;
    const text = document.querySelector("article").cloneNode(true);
    text.querySelectorAll("pre, code").forEach(code => code.remove());
    return [
        root.scrollWidth > root.clientWidth && `${root.scrollWidth} pixels wide`,
        ...(text.textContent.match(/\\[a-zA-Z(\[]+|\$|\{\{/g) || []),
        ...[...document.images].filter(image => !image.naturalWidth).map(image => image.src),
    ].filter(Boolean);
}"""


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


def test_every_page_fits_and_needs_no_other_host(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parent.parent, check=True)
    pages = [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("index.html")]
    assert len(pages) > 20 and (tmp_path / "worked" / "mroz.ipynb").exists()
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path))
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
