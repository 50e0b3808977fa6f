"""One HTML file that says all about a plan. It has no scripts and asks for nothing, so it can be mailed."""

import base64
from collections.abc import Sequence
from html import escape

from isc_core import Plan, Result

from .. import printing
from ..drawing.colours import island_colours
from ..scripted.settings import STATIC
from ..words import tables
from ..words.markup import html_list, html_table
from .sheet import evidence, sheet_html

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(plan: Plan, result: Result | None = None, *, colours: Sequence[str] | None = None) -> str:
    """The plan's action sheet and its evidence, with the strategies if `result` is given.

    `colours` has one for each island.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> isc.files.write_whole("report.html", report_html(plan))
    """
    colours = list(colours or island_colours(plan))

    def image(sheet: printing._Sheet, words: str) -> str:
        return f'<img alt="{words}" src="data:image/png;base64,{base64.b64encode(sheet._repr_png_()).decode()}">'

    sections = {"Map": image(printing.island_map(plan, colours=colours), "Map of the islands")}
    if tables.is_armed(plan):
        sections["Map"] += (
            '<p class="isc-muted">Any trips and shedding on the map are one state\'s. The tables decide.</p>'
        )
    sections |= evidence(plan, colours)
    if plan.transient is not None:
        curves = printing.curves(plan.transient, colours=colours)
        sections["Simulation"] += image(curves, "Rotor angles, frequency and voltage in time")
    if plan.ac is not None:
        sections["AC check"] += image(printing.ac_check(plan, colours=colours), "Voltages and loadings")
    if result is not None and result.runs:
        sections["Strategies"] = (
            image(printing.strategy_bars(result), "Cost by strategy")
            + html_table(tables.strategy_list(result))
            + html_list(tables.strategy_failures(result))
        )

    styles = (STATIC / "content.css").read_text("utf-8")
    title = escape(f"Islanding plan for {plan.grid.name}")
    # Loose printed pages still say which plan they belong to.
    footer = f'@page {{ @bottom-center {{ content: "Plan {plan.id}, page " counter(page); font: 9pt sans-serif }} }}'
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        f'<meta name="viewport" content="width=device-width"><style>{styles}{footer}</style>'
        f'<body class="isc isc-report"><main><h1>{title}</h1>{sheet_html(plan, sections)}</main></body></html>\n'
    )
