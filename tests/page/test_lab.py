"""In JupyterLab's dark theme, on a machine that is slow to load scripts."""

import json
import os
import re

import nbformat
import pytest
from playwright.sync_api import expect

import isc_core as isc
from driving import served, visit

CELL = """import isc_core as isc
from isc_widgets import Workbench, figures, table
plan = isc.split(isc.load("case9"), 2).best
display(Workbench(), figures.island_map(plan), table(plan))"""
# anywidget gives a script two seconds to load. Here they are over at once.
SLOW_SCRIPTS = """() => {
  const timeout = AbortSignal.timeout.bind(AbortSignal);
  AbortSignal.timeout = (ms) => {
    const late = new AbortController();
    queueMicrotask(() => late.abort());
    return ms === 2000 ? late.signal : timeout(ms);
  };
}"""
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    variables = os.environ | dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"), str(folder / "jupyter"))
    (settings := folder / "jupyter/lab/user-settings/@jupyterlab/apputils-extension").mkdir(parents=True)
    (settings / "themes.jupyterlab-settings").write_text(json.dumps({"theme": "JupyterLab Dark"}))
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)], metadata=kernel), folder / "a.ipynb"
    )
    with served("lab", folder, env=variables) as address, visit(address.replace("1_quick_start", "a")) as user:
        assert "/lab/tree/1_quick_start.ipynb" in address
        expect(user.page.get_by_text(re.compile(r"\| Idle"))).to_be_visible()
        user.page.evaluate(SLOW_SCRIPTS)
        user.page.locator(".jp-Notebook .cm-content").first.click()
        user.page.keyboard.press("Control+Enter")
        expect(user.page.locator(".isc-plot[data-drawn]")).to_have_count(2)
        yield user
        user.faults[:] = [fault for fault in user.faults if "[anywidget] Failed to initialize" not in fault]


def test_the_workbench_in_jupyterlab(user, case118):
    user.sees(isc.split(case118).best)
    drawn = user.plots.first.get_attribute("data-drawn")
    user.slides("k", 1)
    user.sees(isc.split(case118, 5).best)
    expect(user.plots.first).not_to_have_attribute("data-drawn", drawn)


def test_a_table_is_dark_on_light(user):
    table = user.page.locator(".isc-tables")
    expect(table).to_have_css("background-color", "rgb(255, 255, 255)")
    for row in table.locator("tbody tr").all():
        expect(row).to_have_css("background-color", "rgba(0, 0, 0, 0)")
        expect(row.locator("td").last).to_have_css("color", "rgb(31, 41, 51)")


def test_the_wheel_scrolls_past_a_figure_and_zooms_only_with_ctrl(user):
    page, figure = user.page, user.plots.last
    figure.hover()
    whole = user.axes(1)
    page.mouse.wheel(0, -2000)
    expect(figure).not_to_be_in_viewport()
    assert user.axes(1) == whole
    figure.hover()
    page.keyboard.down("Control")
    page.mouse.wheel(0, -200)
    page.keyboard.up("Control")
    page.wait_for_function(
        "plot => !plot.querySelector('.js-plotly-plot').layout.xaxis.autorange", arg=figure.element_handle()
    )
