"""The action sheet: the verdict, the steps, then the evidence. The operator's page and the report both show it."""

from collections.abc import Sequence
from datetime import UTC, datetime
from html import escape
from importlib.metadata import version
from typing import Any

import pandas as pd

from isc_core import Plan

from ..words import tables
from ..words.markup import chip, html_headline, html_list, html_table, mood
from .actions import actions, time_allowed

ADVICE = {"good": "", "unknown": "Nothing shows yet that these islands survive.", "bad": "Do not act on it as it is."}


def stamp(plan: Plan) -> str:
    return (
        f"Plan {plan.id}. Made out {datetime.now(UTC):%Y-%m-%d %H:%M} UTC by ISC Workbench {version('isc-workbench')}."
    )


def verdict_html(plan: Plan) -> str:
    run, checked = plan.transient, []
    if plan.ac is not None and plan.ac.solved:
        shed = f"with {tables.number(plan.ac.shed_mw)} MW shed" if plan.ac.shed_mw >= 0.05 else "with no load shed"
        checked.append(f"AC: every island keeps its voltage, reactive and line limits, {shed}.")
    if run is not None:
        checked.append(f"Simulation: {tables.run_line(run)} {run!r} {tables.typical_remark(run)}")
    # A rescue may give up a small island to save the rest.
    is_price = plan.verdict == "fails in simulation" and plan.latest_split is not None
    is_price = is_price and run is not None and (run.split_at or 0) <= (plan.latest_split or 0)
    advice = "It gives up part of the grid, and loses less than no split would." if is_price else ADVICE[mood(plan)]
    state = f"State{' before the fault' if run and run.fault else ''}: {tables.state_line(plan)}"
    facts = [*tables.faults(plan), *checked, *tables.shedding_remarks(plan), state]
    return (
        f'<section class="isc-verdict" data-mood="{mood(plan)}"><h2>{escape(plan.verdict_line)}</h2>'
        f"{f'<p><b>{advice}</b></p>' if advice else ''}{html_list(facts, 'isc-facts')}</section>"
        f'<p class="isc-muted">{escape(stamp(plan))}</p>'
    )


def steps_html(plan: Plan) -> str:
    steps = actions(plan)
    least = 0 if plan.ac is None else tables.worth_listing(plan.ac)
    parts = []
    for action, title in (
        ("open", f"Open, {time_allowed(plan)}"),
        ("trip", "Trip generators, with the opening"),
        ("shed", "Shed load, with the opening"),
        ("redispatch", "Redispatch, straight after"),
    ):
        own = steps[steps["action"] == action]
        small = own[(own["mw"].abs() < least) & (action not in ("open", "trip"))]
        items = "".join(
            f'<li value="{row.Index}">{_step(row, least)}</li>' for row in own.drop(small.index).itertuples()
        )
        none = "It is known only after the AC check." if action == "redispatch" and plan.ac is None else "None."
        remark = _left_out(small, least) if len(small) else "" if items else none
        parts.append(f"<h2>{escape(title)}</h2>")
        if items:
            parts.append(f'<ol class="isc-steps">{items}</ol>')
        if remark:
            parts.append(f'<p class="isc-muted">{remark}</p>')
    return "".join(parts)


def _left_out(small: pd.DataFrame, least: float) -> str:
    first, last = small.index[0], small.index[-1]
    if first == last:
        return f"Step {first} is under {least:.2g} MW, and is only in the Actions file."
    total = _megawatts(small["mw"].sum(), least)
    return (
        f"Steps {first} to {last} are under {least:.2g} MW each, {total} MW in all, and are only in the Actions file."
    )


def _megawatts(value: float, least: float) -> str:
    """Where less than 1 MW is not worth listing, neither are its further digits."""
    return f"{value:z,.1f}" if least >= 1 else tables.number(value)


def _place(number: Any, name: str) -> str:
    return escape(tables.bus_labels([number], [name])[0])


def _step(row: Any, least: float) -> str:
    megawatts, after, level = _megawatts(abs(row.mw), least), _megawatts(row.to_mw, least), escape(row.kv)
    if row.action == "open":
        one, other = _place(row.bus, row.bus_name), _place(row.to_bus, row.to_name)
        name = f" ({escape(row.name)})" if row.name else ""
        return (
            f"Open {level} {escape(row.kind)} <b>{one} – {other}</b>, circuit {escape(row.circuit)}{name}. "
            f"<i>{megawatts} MW flows towards {other}.</i>"
        )
    if row.action == "trip":
        return f"Trip unit {escape(row.circuit)} at bus <b>{_place(row.bus, row.bus_name)}</b>. <i>{megawatts} MW.</i>"
    if pd.isna(row.bus):
        return f"Shed about <b>{megawatts} MW</b> across island {row.island}. <i>This is an estimate.</i>"
    where = f"<b>{_place(row.bus, row.bus_name)}</b>"
    detail = ", ".join(filter(None, [level, f"island {row.island}"]))
    if row.action == "shed":
        return f"Shed <b>{megawatts} MW</b> at bus {where}. <i>{after} MW stays on; {detail}.</i>"
    return (
        f"{'Raise' if row.mw > 0 else 'Lower'} unit {escape(row.circuit)} at bus {where} to "
        f"<b>{after} MW</b>. <i>By {megawatts} MW; {detail}.</i>"
    )


def evidence(plan: Plan, colours: Sequence[str]) -> dict[str, str]:
    """HTML by its heading."""
    sections = {"Islands": html_table(tables.island_list(plan), colours)}
    if plan.transient is not None:
        sections["Simulation"] = html_table(tables.run_list(plan.transient), colours)
        sections["Events with the plan"] = html_table(tables.event_list(plan.transient), most=25)
        if plan.transient.fault:
            sections["Events without it"] = html_table(tables.event_list(plan.transient.alone), most=25)
    if plan.variations is not None:
        sections["Variations"] = html_table(tables.variation_list(plan))
    if plan.ac is not None:
        sections["AC check"] = html_table(tables.ac_island_list(plan.ac), colours)
        sections["Limits that bind"] = html_table(tables.ac_limit_list(plan.ac), colours, most=25)
    origin = f"{tables.settings_line(plan)}. From {plan.origin}."
    return sections | {
        "Cost": html_headline(plan, has_verdict=False),
        "Notes": html_list([origin, *tables.notes(plan)]),
        "Buses": "".join(
            f"<details><summary>{chip(colour)}Island {island}</summary>{', '.join(map(str, buses))}</details>"
            for island, (colour, buses) in enumerate(zip(colours, plan.islands, strict=True), 1)
        ),
    }


def sheet_html(plan: Plan, sections: dict[str, str]) -> str:
    shown = "".join(f"<h3>{heading}</h3>{content}" for heading, content in sections.items())
    return f'<div class="isc-sheet">{verdict_html(plan)}{steps_html(plan)}<h2>Evidence</h2>{shown}</div>'
