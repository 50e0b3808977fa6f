"""One HTML file that says all about a plan. It has no scripts and asks for nothing, so it can be mailed."""

import base64

from markupsafe import Markup

from isc_core import Plan, Result

from .. import printing
from ..drawing.colours import island_colours
from ..scripted.settings import static_text
from ..words import tables
from ..words.markup import html_list, html_table, macros
from .sheet import evidence, sheet_html


def report_html(plan: Plan, result: Result | None = None) -> str:
    """The plan's action sheet and its evidence, with the strategies if `result` is given.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> isc.files.write_whole("report.html", report_html(plan))
    """
    colours, figures = island_colours(plan), {}
    if plan.transient is not None:
        figures["run"] = _image(
            printing.curves(plan.transient, colours=colours), "Rotor angles, frequency and voltage in time"
        )
    if plan.ac is not None and len(plan.ac.branches):
        figures["ac"] = _image(printing.ac_check(plan), "Voltages and loadings")
    caption = "Any trips and shedding on the map are one state's. The tables decide." if plan.tables else ""
    sections = {"Map": _image(printing.island_map(plan), "Map of the islands", caption)}
    sections |= evidence(plan, colours, figures)
    if result is not None and result.runs:
        listed = html_table(tables.strategy_list(result)) + html_list(tables.strategy_failures(result))
        sections["Strategies"] = Markup(listed)
    return str(macros("sheet").report(plan, static_text("content.css"), sheet_html(plan, sections)))


def _image(sheet: printing._Sheet, words: str, caption: str = "") -> Markup:
    return macros("sheet").image(base64.b64encode(sheet._repr_png_()).decode(), words, caption)
