"""One HTML file that says all about a plan. It has no scripts and asks for nothing, so it can be mailed."""

import base64
from collections.abc import Sequence
from html import escape

from isc_core import Plan, Result

from . import printing, tables
from .colours import first_colours
from .plot import STATIC

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(plan: Plan, result: Result | None = None, *, colours: Sequence[str] | None = None) -> str:
    """The plan's report, with the strategies if `result` is given.

    `colours` has one for each island.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> isc.files.write_whole("report.html", report_html(plan))
    """
    colours = list(colours or first_colours(len(plan.islands)))

    def image(sheet: printing._Sheet, words: str) -> str:
        return f'<img alt="{words}" src="data:image/png;base64,{base64.b64encode(sheet._repr_png_()).decode()}">'

    sections = {
        "": image(printing.island_map(plan, colours=colours), "Map of the islands"),
        "Lines to open": tables.html_table(tables.switching_list(plan), most=None),
        "Islands": tables.html_table(tables.island_list(plan), colours),
        "AC check": '<p class="isc-muted">This plan has not been checked in AC.</p>',
    }
    if (ac := plan.ac) is not None:
        sections |= {
            "AC check": tables.html_table(tables.ac_island_list(ac), colours)
            + image(printing.ac_check(plan, colours=colours), "Voltages and loadings")
        }
        sections |= {
            title: tables.html_table(frame, colours, most=None) for title, frame in tables.ac_details(ac).items()
        }
    if (run := plan.transient) is not None:
        sections["Simulation"] = f"<p>{escape(repr(run))}</p>{tables.html_table(tables.run_list(run))}" + image(
            printing.curves(run, colours=colours), "Rotor angles, frequency and voltage in time"
        )
    if result is not None:
        sections["Strategies"] = (
            image(printing.strategy_bars(result), "Cost by strategy")
            + tables.html_table(tables.strategy_list(result))
            + tables.html_list(tables.strategy_failures(result))
        )
    sections["Notes"] = tables.html_list(tables.notes(plan))
    sections["Buses"] = "".join(
        f"<details><summary>{tables.chip(colour)}Island {island}</summary>{', '.join(map(str, buses))}</details>"
        for island, (colour, buses) in enumerate(zip(colours, plan.islands, strict=True), 1)
    )

    styles = (STATIC / "content.css").read_text("utf-8")
    title = escape(f"Islanding plan for {plan.grid.name}")
    body = "".join(f"<h2>{heading}</h2>" * bool(heading) + content for heading, content in sections.items())
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        f'<meta name="viewport" content="width=device-width"><style>{styles}</style>'
        f'<body class="isc isc-report"><h1>{title}</h1>'
        f'<p class="isc-muted">{escape(f"{tables.settings_line(plan)}. From {plan.origin}.")}</p>'
        f"<p><b>{escape(plan.verdict_line)}</b></p>"
        f"<p>{escape(tables.state_line(plan))}</p>"
        f"{tables.html_list(tables.faults(plan), 'isc-alert')}{tables.html_headline(plan)}{body}</body></html>\n"
    )
