"""From the launch of `isc dashboard` to its first figure, beside a Voilà page with one slider.

    python benchmarks/launch.py [--runs N] [CASE ...]

Each run has a new server and a browser with an empty cache, which is open before the clock starts.
"""

import argparse
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import nbformat
from playwright.sync_api import Page, sync_playwright

from common import print_table

FLAGS = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
# Voilà's own template links to icon fonts on another host.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
FIGURE, SLIDER = ".isc-plot[data-drawn]", ".noUi-handle"
PATIENCE_MS = 120_000


@contextmanager
def new_page() -> Iterator[Page]:
    path = os.getenv("ISC_CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*FLAGS.split(), OFFLINE])
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE_MS)
        yield page
        browser.close()


@contextmanager
def served(command: Sequence[str]) -> Iterator[str]:
    """Starts a server on a free port, and gives the address that it prints."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    line = [*command, "--no-browser", f"--port={port}"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            assert server.stdout is not None
            yield next(found.group() for printed in server.stdout if (found := re.search(r"http://\S+", printed)))
        finally:
            server.terminate()
            server.communicate()


def dashboard(*arguments: str) -> list[str]:
    return [sys.executable, "-m", "isc_widgets", "dashboard", *arguments]


def one_slider(folder: Path) -> list[str]:
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("import ipywidgets; ipywidgets.IntSlider()")])
    nbformat.write(notebook, folder / "slider.ipynb")
    return [sys.executable, "-m", "voila", str(folder / "slider.ipynb"), "--Voila.ip=127.0.0.1"]


def wait_for(page: Page, selector: str) -> None:
    """Looks at every frame. A locator looks ever more rarely, up to half a second apart."""
    page.wait_for_function("selector => document.querySelector(selector)?.offsetParent", arg=selector)


def seconds_to_show(command: Sequence[str], selector: str) -> float:
    with new_page() as page:
        started = time.perf_counter()
        with served(command) as address:
            page.goto(address, wait_until="commit")
            wait_for(page, selector)
            return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["case118"])
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        pages = {"one slider": (one_slider(Path(folder)), SLIDER)}
        pages |= {case: (dashboard(case), FIGURE) for case in options.cases}
        runs = [{name: seconds_to_show(*page) for name, page in pages.items()} for _ in range(options.runs)]
    rows = []
    for name in pages:
        seconds = [run[name] for run in runs]
        ratio = median(run[name] / run["one slider"] for run in runs)
        rows.append([name, f"{median(seconds):.2f}", f"{min(seconds):.2f} to {max(seconds):.2f}", f"{ratio:.2f}"])
    print_table(["Page", "Median (s)", "Range (s)", "Against one slider"], rows)


if __name__ == "__main__":
    main()
