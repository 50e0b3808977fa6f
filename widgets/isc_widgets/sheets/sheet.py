"""The action sheet: the advice, the steps, then the evidence. The operator's page and the report both show it."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version

from markupsafe import Markup

from isc_core import Plan

from ..words import tables
from ..words.markup import html_headline, html_list, html_table, macros
from .advice import evidence_tables, further_notes, grounds
from .steps import stages

MOST_ROWS = 25  # more are folded away


def evidence(plan: Plan, colours: Sequence[str], figures: Mapping[str, Markup] | None = None) -> dict[str, Markup]:
    """HTML by its heading. `figures` go beneath the tables of the same short name."""
    sections = {
        heading: Markup(html_table(frame, colours, MOST_ROWS)) + (figures or {}).get(name, "")
        for name, (heading, frame) in evidence_tables(plan).items()
    }
    cost = "Cost" if plan.state_table is None else "Cost, as means over the states"
    origin = f"{tables.capital(tables.settings_line(plan))}. From {plan.origin}."
    return sections | {
        cost: Markup(html_headline(plan, has_verdict=False)),
        "Notes": Markup(html_list([origin, *further_notes(plan)])),
        "Buses": macros("sheet").buses(plan, colours),
    }


def sheet_html(plan: Plan, sections: Mapping[str, Markup]) -> str:
    facts = tables.cautions(plan), grounds(plan), stages(plan)
    return str(macros("sheet").sheet(plan, *facts, sections, version("isc-workbench")))
