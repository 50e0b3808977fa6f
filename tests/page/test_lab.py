import re

import pytest
from playwright.sync_api import expect

import isc_core as isc
from driving import served, visit

pytestmark = pytest.mark.slow


def test_the_workbench_in_jupyterlab(case118, tmp_path, monkeypatch):
    for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    with served("lab", tmp_path) as address, visit(address.replace("1_quick_start", "dashboard")) as user:
        assert "/lab/tree/1_quick_start.ipynb" in address
        expect(user.page.get_by_text(re.compile(r"\| Idle"))).to_be_visible()
        user.page.locator(".jp-Notebook .cm-content").first.click()
        user.page.keyboard.press("Control+Enter")
        user.sees(isc.split(case118).best)
        user.opens("Island map", 1)
        with user.sees_every_plot_change():
            user.slides("k", 1)
            user.sees(isc.split(case118, 5).best)
