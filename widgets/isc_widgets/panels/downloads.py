"""The files that the page gives out."""

import json
import re
from collections.abc import Callable

from isc_core import Plan

from ..scripted.transfer import Download
from ..sheets.actions import actions_csv
from ..state.model import Model
from ..words.tables import switching_csv


def download_buttons(model: Model) -> list[Download]:
    def plan_file(plan: Plan) -> str:
        """A plan that is only being tried in one of its states is saved whole."""
        answer = model.current()
        return json.dumps((answer.over_states or plan if answer.inputs.visit else plan).to_dict())

    def stem() -> str:
        return re.sub(r"\W", "_", model.current().plan.grid.name)

    def report(plan: Plan) -> str:
        from ..sheets.report import report_html

        return report_html(plan, model.strategies)

    def figures(plan: Plan) -> bytes:
        from ..printing import figures_pdf

        return figures_pdf(plan, model.strategies, model.front)

    def button(label: str, hint: str, ending: str, content: Callable[[Plan], str | bytes]) -> Download:
        def make() -> tuple[str, bytes] | None:
            with model.attempt():
                made, encoding = content(model.current().handed_on), "utf-8-sig" if ending.endswith(".csv") else "utf-8"
                return f"{stem()}_{ending}", made.encode(encoding) if isinstance(made, str) else made
            return None

        return Download(label, hint, make)

    return [
        button("Plan", "The plan file (JSON), which Upload reopens", "plan.json", plan_file),
        button("Switching list", "The lines to open (CSV)", "switching.csv", switching_csv),
        button("Actions", "Every step (CSV), voltage set points too", "actions.csv", actions_csv),
        button("Report", "The action sheet, as one HTML file to mail or print", "report.html", report),
        button("Figures", "For print (PDF)", "figures.pdf", figures),
        button("Case", "The split grid as a MATPOWER case", "split.m", lambda own: own.to_matpower(f"{stem()}_split")),
    ]
