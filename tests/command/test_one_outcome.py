"""The page, the sheet, the command and a study say the same of a plan."""

import re

import numpy as np
import pytest
from markupsafe import Markup

import isc_core as isc
from isc_widgets import Headline, Model
from isc_widgets.cli import main
from isc_widgets.sheets.sheet import sheet_html

HOURS = {"time": ["night", "noon", "evening"], "bus 5": [40, 120, 170]}


def plan_and_study_keywords(kind, request):
    if kind == "rescue":
        plan = request.getfixturevalue("rescued")
        return plan, {"faults": [plan.trigger.fault]}
    grid = isc.load("case9", dynamics="case9")
    if kind == "plain":
        return isc.split(isc.disturb(grid, demand=1.5), 3, effort=0.1, check=True).best, {"levels": [1]}
    states = isc.load_states(grid, load=HOURS)
    found = isc.split(grid, 2, states=states, effort=0.1, **({"protect": [5]} if kind == "protected" else {}))
    return isc.arm(found.best, keep_boundary=True), {"states": states}


def lost_with_it(text):
    words = re.search("With it: (.*?) is lost", text)[1]
    return 0 if words.startswith("no ") else float(re.search(r"[\d,.]+", words)[0].replace(",", ""))


@pytest.mark.parametrize("kind", ["plain", "rescue", "armed", "protected"])
def test_all_four_give_one_outcome(request, tmp_path, capsys, kind):
    plan, keywords = plan_and_study_keywords(kind, request)
    advice = plan.recommendation

    shown = "".join(getattr(child, "value", "") for child in Headline(Model(plan)).children)
    cards = dict(re.findall(r'data-metric="(\w+)".*?<b>(.*?)</b>', shown))
    sheet = sheet_html(plan, {})
    plan.save(tmp_path / "plan.json")
    code = main(["evaluate", plan.grid.source, str(tmp_path / "plan.json"), "--require"])
    printed = capsys.readouterr().out
    cases = isc.study(plan.grid, tmp_path / "study", plan=plan, workers=1, **keywords).tables["cases"]

    assert cards["verdict"] == re.search("Verdict: (.*)", printed)[1] == advice.label
    assert advice.headline in Markup(sheet).striptags()
    assert advice.headline in printed
    assert re.findall(r'<[^<>]* data-mood="(\w+)"', shown + sheet) == [advice.mood] * 2
    assert (code == 0) == advice.advised
    if plan.state_table is None:
        assert cases["outcome"].tolist() == [plan.assessment.outcome]
        assert cases["holds"].all() == advice.advised
    else:
        assert cases["outcome"].tolist() == plan.state_table["outcome"].tolist()
    lost = [float(cards["lost"].replace(",", "")), lost_with_it(Markup(sheet).striptags()), lost_with_it(printed)]
    assert lost == pytest.approx([np.average(cases["plan_mw"], weights=cases["weight"])] * 3, abs=0.051)
    if plan.trigger:
        assert f"{cases['alone_mw'].mean():,.1f} without" in shown
