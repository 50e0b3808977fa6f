"""Serving the page, and using it in Chromium as a person would."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from threading import Thread
from urllib.parse import urlsplit

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

import isc_core as isc
from samples import ROOT

FLAGS = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
# The first has no window to draw, and so is the quickest.
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
ISC = (sys.executable, "-m", "isc_widgets")
PATIENCE_MS = 30_000
LOADING_MS = 90_000  # for a new page, whose server and kernel may still be starting
# Of the shared pages' searches, and of those that say what they must show.
EFFORT = 0.1
split, pareto = (partial(search, effort=EFFORT) for search in (isc.split, isc.pareto))
expect.set_options(timeout=PATIENCE_MS)

# The place on the screen of a trace's point, found by the trace's kind and the point's key.
POINT = """(plot, [kind, key]) => {
  const canvas = plot.querySelector(".js-plotly-plot"), box = canvas.getBoundingClientRect();
  for (const trace of canvas._fullData.filter((trace) => trace.meta === kind)) {
    const at = Array.from(trace.customdata ?? []).findIndex((data) => (data[0] ?? data) === key);
    const [x, y] = [trace.xaxis, trace.yaxis].map((id) => canvas._fullLayout[`${id[0]}axis${id.slice(1)}`]);
    if (at >= 0) return [box.x + x._offset + x.d2p(trace.x[at]), box.y + y._offset + y.d2p(trace.y[at])];
  }
}"""
AXES = """plot => {
  const { xaxis, yaxis } = plot.querySelector(".js-plotly-plot")._fullLayout;
  return [...xaxis.range, ...yaxis.range];
}"""
AT_REST_WITH = """([weights, count, most]) => {
  const card = (name) => document.querySelector(`.isc-card[data-metric="${name}"]`);
  const [C, D, S, F] = [..."CDSF"].map((name) => +card(name)?.querySelector("b").innerText.replaceAll(",", ""));
  const isWeighed = Math.abs(weights[0] * C + weights[1] * D + weights[2] * S - F) < 0.1 * Math.max(...weights) + 0.2;
  const isAtRest = !document.querySelector(".isc-busy");
  return isAtRest && isWeighed && F < most + 0.1 && card("lines").innerText.includes(`${count} islands`);
}"""
# Only the rules that can find something serious or critical are run.
GRAVE_FINDINGS = """async (within) => {
  const mild = axe._audit.rules.filter((rule) => ["minor", "moderate"].includes(rule.impact));
  const rules = Object.fromEntries(mild.map((rule) => [rule.id, { enabled: false }]));
  const context = { include: [within], exclude: [".modebar"] };
  const { violations } = await axe.run(context, { rules, resultTypes: ["violations"], selectors: false });
  return violations.flatMap((each) => each.nodes.map((node) => [each.id, node.html.slice(0, 150)]));
}"""


def pass_on(pipe):
    with suppress(ValueError):  # it was closed
        for line in pipe:
            print(line, end="")


@contextmanager
def served(*arguments, command=ISC, **keywords):
    """Runs `isc` with these arguments, and gives the address that it prints."""
    line = [*command, *map(str, arguments), "--no-browser", "--port", "0"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **keywords) as server:
        try:
            printed = []
            while not (address := re.search(r"http://127\.0\.0\.1:\d+/[\w/.]*\?token=\w+", "".join(printed))):
                printed.append(server.stdout.readline())
                assert printed[-1], "".join(printed)
            # A pipe that nobody reads fills up, and then stops the server.
            Thread(target=pass_on, args=(server.stdout,), daemon=True).start()
            yield address.group()
        finally:
            server.terminate()


@contextmanager
def proxied(address, folder):
    """The same address through nginx, set up as the manual says."""
    (location,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs" / "sharing.md").read_text("utf-8"), re.DOTALL)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        inner, outer = urlsplit(address).netloc, f"127.0.0.1:{probe.getsockname()[1]}"
    scratch = "".join(f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    server = f"server {{ listen {outer}; {location.replace('127.0.0.1:8866', inner)} }}"
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {scratch} {server} }}"
    )
    program = shutil.which("nginx") or shutil.which("nginx", path=f"/usr/sbin:{sys.prefix}/nginx/usr/sbin")
    assert program, "This test needs nginx, which `make browser` fetches."
    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as proxy:
        try:
            while not (folder / "nginx.pid").exists():  # written once it listens
                assert proxy.poll() is None
                time.sleep(0.01)
            yield address.replace(inner, outer)
        finally:
            proxy.terminate()


@contextmanager
def visit(address, size=(1366, 768)):
    """Fails on leaving if the page logged an error or asked another host for anything."""
    path = os.getenv("ISC_CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*FLAGS.split(), "--disable-gpu-compositing"])
        page, faults = browser.new_page(viewport=dict(zip(("width", "height"), size, strict=True))), []

        def check_host(request):
            if request.url.startswith(("http", "ws")) and urlsplit(request.url).netloc != urlsplit(address).netloc:
                faults.append(request.url)

        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", check_host)
        page.on("websocket", check_host)
        page.goto(address, timeout=LOADING_MS)
        expect(page.locator(".isc-page, div.jp-Notebook").first).to_be_visible(timeout=LOADING_MS)
        yield Visitor(page, faults)
        assert faults == []
        browser.close()


class Visitor:
    def __init__(self, page, faults):
        self.page, self.faults = page, faults
        self.plots = page.locator(".isc-plot:visible")
        self.status, self.error = page.locator(".isc-status"), page.locator("[role=alert]:visible")

    def metric(self, name):
        return self.page.locator(f'.isc-card[data-metric="{name}"] b')

    def sees(self, plan):
        """Waits until the page is at rest with this plan's figures."""
        # A scheme sheds what it names, so it has no estimate of S.
        for name in "CD" if plan.trigger and plan.shed_load is not None else "FCDS":
            expect(self.metric(name)).to_have_text(f"{plan.metrics[name]:z,.1f}")
        self.waits()

    def sees_no_worse_than(self, plan):
        """What the page knows from other weights may beat one search."""
        self.page.wait_for_function(AT_REST_WITH, arg=[list(plan.settings.weights), len(plan.islands), plan.score.F])

    def waits(self):
        expect(self.page.locator(".isc-busy")).to_have_count(0)

    def opens(self, tab, plots):
        self.page.locator(".isc-page .lm-TabBar-tab", has_text=tab).click()
        self.sees_view(plots)

    def sees_view(self, plots):
        expect(self.page.locator(".isc-view:visible:not(.isc-behind)")).to_have_count(1)
        expect(self.page.locator(".isc-plot[data-drawn]:visible")).to_have_count(plots)

    def chooses(self, name):
        self.page.locator(".isc-set-grid select").select_option(name)

    def unfolds(self, title):
        header = self.page.locator(".jupyter-widget-Collapse-header", has_text=title)
        if header.get_attribute("aria-expanded") != "true":
            header.click()

    def checks(self, is_on):
        switch = self.page.get_by_label("Check until a plan is viable")
        if switch.is_checked() != is_on:
            self.unfolds("Checks and criteria")
            switch.set_checked(is_on)

    def reloads(self):
        self.page.reload(timeout=LOADING_MS)
        expect(self.page.locator(".isc-page")).to_be_visible(timeout=LOADING_MS)

    def presses(self, label):
        # Finding it by its role would work out the name of every element.
        self.page.locator("button:visible", has_text=re.compile(rf"^\s*{re.escape(label)}\s*$")).last.click()

    def finds_accessible(self, within=".isc-page, .isc-report"):
        """axe-core has no serious or critical finding in the page, apart from plotly's own toolbar."""
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(Axe().axe_script)
        assert self.page.evaluate(GRAVE_FINDINGS, within) == []

    def slides(self, name, steps):
        handle = self.page.locator(f".isc-set-{name} .noUi-handle")
        for _ in range(abs(steps)):
            handle.press("ArrowRight" if steps > 0 else "ArrowLeft")

    def types(self, selector, text):
        self.page.locator(f"{selector} input").fill(text)
        self.page.locator(f"{selector} input").press("Enter")

    def uploads(self, *paths):
        self.page.locator(".isc-controls input[type=file]").set_input_files(paths)

    def downloads(self, label, folder):
        with self.page.expect_download() as download:
            self.presses(label)
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path

    @contextmanager
    def reads(self, path):
        """A file, in a window of its own. It may ask for nothing else."""
        with self.page.context.browser.new_page(viewport=self.page.viewport_size) as page:
            page.on("request", lambda request: request.url.startswith("http") and self.faults.append(request.url))
            page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
            page.goto(path.as_uri())
            yield page

    def points_at(self, kind, key, plot=0):
        x, y = self.plots.nth(plot).evaluate(POINT, [kind, key])
        self.page.mouse.move(x - 1, y)
        self.page.mouse.move(x, y, steps=3)
        expect(self.plots.nth(plot).locator(".hovertext")).to_be_visible()
        return x, y

    def axes(self, plot=0):
        return self.plots.nth(plot).evaluate(AXES)

    def clicks(self, kind, key, plot=0):
        self.page.mouse.click(*self.points_at(kind, key, plot))

    @contextmanager
    def sees_every_plot_change(self):
        before = [plot.get_attribute("data-drawn") for plot in self.plots.all()]
        assert before
        yield
        for plot, count in zip(self.plots.all(), before, strict=True):
            expect(plot).not_to_have_attribute("data-drawn", count)
