"""The files that the page gives out."""

import json
import re
from collections.abc import Callable

from isc_core import Plan

from ..scripted.transfer import Download
from ..sheets.actions import actions_csv
from ..state.model import Model
from ..words.tables import switching_csv


def _stem(plan: Plan) -> str:
    return re.sub(r"\W", "_", plan.grid.name)


def download_buttons(model: Model) -> list[Download]:
    def plan_file(plan: Plan) -> bytes:
        """A plan that is only being tried in one of its states is saved whole."""
        answer = model.current()
        return json.dumps((answer.over_states or plan if answer.inputs.visit else plan).to_dict()).encode()

    def report(plan: Plan) -> bytes:
        from ..sheets.report import report_html

        return report_html(plan, model.strategies).encode()

    def figures(plan: Plan) -> bytes:
        from ..printing import figures_pdf

        return figures_pdf(plan, model.strategies, model.front)

    def button(label: str, hint: str, ending: str, content: Callable[[Plan], bytes]) -> Download:
        def make() -> tuple[str, bytes] | None:
            with model.attempt():
                plan = model.current().handed_on
                return _stem(plan) + ending, content(plan)
            return None

        return Download(label, hint, make)

    return [
        button("Plan", "The plan file (JSON), which Upload reopens", "_plan.json", plan_file),
        button(
            "Switching list",
            "The lines to open (CSV)",
            "_switching.csv",
            lambda plan: switching_csv(plan).encode("utf-8-sig"),
        ),
        button(
            "Actions",
            "Every step (CSV), voltage set points too",
            "_actions.csv",
            lambda plan: actions_csv(plan).encode("utf-8-sig"),
        ),
        button("Report", "The action sheet, as one HTML file to mail or print", "_report.html", report),
        button("Figures", "For print (PDF)", "_figures.pdf", figures),
        button(
            "Case",
            "The split grid as a MATPOWER case",
            "_split.m",
            lambda plan: plan.to_matpower(f"{_stem(plan)}_split").encode(),
        ),
    ]
