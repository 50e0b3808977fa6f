"""The read-only page, behind a reverse proxy, at a desk and on a phone."""

import os
from urllib.error import HTTPError
from urllib.request import urlopen

import pandas as pd
import pytest
from playwright.sync_api import expect

import isc_core as isc
from driving import proxied, served, visit
from isc_widgets.sheets.actions import actions
from samples import SAMPLES, VALLEY

MARKUP = "<img src=x onerror=alert(1)>"
CUT_OFF = """root => [...root.querySelectorAll("h1, h2, p, li, td, button, .isc-card, .isc-title")]
  .filter((each) => each.offsetParent)
  .filter((each) => (each.getBoundingClientRect().right > innerWidth || each.scrollWidth > each.clientWidth + 1))
  .map((each) => each.outerHTML.slice(0, 120))"""
# As on a busy machine, the server hears of the page some seconds after the kernel has said that it is done.
LATE_KERNEL = """
import time
held, kernel = [], get_ipython().kernel
get_ipython().displayhook.register_hook(held.append)
kernel.post_handler_hook = lambda: held and (time.sleep(4.5), kernel.session.send(kernel.iopub_socket, held.pop()))
"""
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("operator")


@pytest.fixture(scope="module")
def plan(folder):
    (folder / "names.m").write_text(VALLEY.replace("North Mill", MARKUP))
    plan = isc.evaluate(isc.load(folder / "names.m"), SAMPLES / "valley_islands.csv", ac=True)
    (plan := plan.check_transient(isc.Fault(3, 0.05))).save(folder / "plan.json")
    return plan


@pytest.fixture(scope="module")
def address(plan, folder):
    (startup := folder / "profile_default" / "startup").mkdir(parents=True)
    (startup / "late.py").write_text(LATE_KERNEL)
    variables = os.environ | {"IPYTHONDIR": str(folder)}
    options = "--plan", folder / "plan.json", "--base-url", "islanding", "--visitors", 1
    with served("dashboard", *options, env=variables) as direct, proxied(direct, folder) as address:
        yield address


@pytest.fixture(scope="module")
def user(address):
    with visit(address) as user:
        yield user


def refusal(address):
    with pytest.raises(HTTPError) as refused:
        urlopen(address)
    sentence = refused.value.read().decode()
    assert refused.value.headers.get_content_type() == "text/plain"
    assert sentence.count(".") == 1
    return refused.value.code, sentence


@pytest.mark.parametrize("ending", ["", "?token=wrong", "login", "voila/render/dashboard.ipynb"])
def test_a_visitor_without_the_token_gets_one_sentence(address, ending):
    code, sentence = refusal(address.partition("?")[0] + ending)
    assert code == 403
    assert "token" in sentence


def test_a_visitor_beyond_the_limit_gets_one_sentence_until_a_page_closes(user, address, plan):
    assert "/islanding/?token=" in address
    assert refusal(address)[0] == 503
    user.reloads()
    user.sees(plan)
    assert refusal(address)[0] == 503


def test_find_says_what_it_cannot_find(user):
    user.opens("Island map", 1)
    for words in ("Atlantis", "1-999"):
        user.types(".isc-find", words)
        expect(user.error).to_contain_text(words.split("-")[-1])
    user.types(".isc-find", "")
    expect(user.error).to_have_count(0)
    user.opens("Actions", 0)


def test_the_operators_view_has_nothing_that_changes_the_plan(user, plan, folder, tmp_path):
    user.sees(plan)
    expect(user.page.locator(".isc-steps li", has_text="Open")).to_have_count(3)
    user.opens("Island map", 1)
    user.clicks("bus", 4)
    expect(user.page.locator(".isc-map .isc-details")).to_contain_text("North Wind")
    buttons = user.page.locator(".isc-page button:visible:not(.modebar-btn)")
    expect(buttons).to_have_text(["Plan", "Switching list", "Actions", "Report", "Figures", "Case", "Deselect"])
    expect(user.page.locator(".widget-slider, input[type=file]")).to_have_count(0)
    assert str(folder) not in user.downloads("Plan", tmp_path).read_text()


def test_the_operator_reads_the_sheet_on_a_phone(user, plan, tmp_path):
    page = user.page
    page.set_viewport_size({"width": 390, "height": 844})
    expect(page.locator(".isc-verdict h2")).to_contain_text("Do not arm this scheme")
    expect(page.locator(".isc-verdict")).to_contain_text(plan.recommendation.reasons["With it"])
    expect(page.locator(".isc-sheet")).to_contain_text(f"Plan {plan.id}")
    expect(page.locator(".isc-steps").first).to_contain_text(MARKUP)
    for view, plots in (("Island map", 1), ("Dynamics", 2), ("Actions", 0)):
        user.opens(view, plots)
        assert page.locator("body").evaluate(CUT_OFF) == []
        user.finds_accessible()
    page.locator(".isc-sheet summary").last.scroll_into_view_if_needed()
    expect(page.locator(".isc-sheet summary").last).to_be_in_viewport()
    assert len(pd.read_csv(user.downloads("Actions", tmp_path))) == len(actions(plan))
    with user.reads(user.downloads("Report", tmp_path)) as report:
        assert report.locator("body").evaluate(CUT_OFF) == []
        expect(report.locator("img[src=x], script")).to_have_count(0)
