"""A plan's steps as a control room reads them, on the sheet and from the command."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from isc_core import Plan

from ..words import bands, tables
from ..words.markup import macros
from .actions import GOVERNOR, actions, deadline, later_time

NOT_ARMED = (
    "This plan is not armed: it has no table of what to shed or trip in each state. Any shedding and orders below "
    "were worked out for the grid's own state, and may suit no other."
)


class Step(NamedTuple):
    number: int
    words: Markup
    tables: list[pd.DataFrame]


class Stage(NamedTuple):
    """Its `steps` are listed under where they are taken, if that needs saying."""

    heading: str
    remarks: Sequence[str]
    steps: dict[str, list[Step]]


def stages(plan: Plan) -> list[Stage]:
    rows = actions(plan)
    steps = rows[rows["step"].notna()]
    lines = tables.switching_list(plan).drop(columns="Islands")
    if plan.state_table is not None:  # where a line has no one flow
        lines = lines.drop(columns="Flow (MW)")
    listed = {number: Step(number, *_step(plan, own, rows, lines)) for number, own in steps.groupby("step")}
    first = {"": [listed[number] for number in steps["step"][~steps["is_later"]].unique()]}
    later = {
        f"In {tables.island_name(plan, island)}" if len(plan.islands) > 1 else "": [
            listed[each] for each in own["step"].unique()
        ]
        for island, own in steps[steps["is_later"]].groupby("island")
    }
    if plan.is_automatic:
        timing = [_said("trigger", plan), *([_said("when", plan, deadline(plan))] if plan.trigger else [])]
        found = [Stage("Armed beforehand" + (", to act by itself" if plan.trigger else ""), timing, first)]
    else:
        found = [Stage("First, all at once", [] if plan.state_table is None else [NOT_ARMED], first)]
    heading = f"Then, by people, {later_time(plan)}"
    if plan.tables:
        examples = [bands.example_words(plan, table) for table in bands.arming_tables(plan)]
        examples += [] if plan.transient else ["This state was not simulated."]
        found.append(Stage("In this state" if plan.state_table is None else f"An example: {tables.OWN}", examples, {}))
        heading += ", in that state only"
    return [*found, Stage(heading, _remarks(plan, rows[rows["by"] == GOVERNOR], bool(later)), later)]


def order_list(plan: Plan) -> pd.DataFrame:
    """The steps at single loads and units, for a view that lists the lines itself. An estimate is no order."""
    rows = actions(plan).query("step.notna() and band.isna() and action != 'open'")
    rows = rows if plan.ac or not plan.sheds_as_needed else rows[rows["action"] != "shed"]
    words = [_said("order", plan.grid, row).striptags() for row in rows.itertuples()]
    return pd.DataFrame({"Bus": rows["bus"], "Step": words, "When": rows["time"].where(rows["is_later"], "at once")})


def _said(sentence: str, *facts: Any) -> Markup:
    return Markup(" ".join(getattr(macros("steps"), sentence)(*facts).split()))


def _remarks(plan: Plan, governed: pd.DataFrame, has_steps: bool) -> list[str]:
    ac = plan.ac
    if ac is None or ac.orders is None:
        return ["Any further shedding, outputs and voltage set points are known only after an AC check of the state."]
    if not has_steps:
        remarks = ["Nothing." if ac.solved else "No orders are known for an island that does not solve in AC."]
    elif ac.after_fault:
        remarks = ["The run does without these orders. They bring the grid within its limits from where it ends."]
    else:
        remarks = ["The run carries out these orders at that time."] if plan.transient else []
    totals = governed.groupby("island")["mw"].sum()
    changes = [
        f"{'up' if total > 0 else 'down'} by {tables.number(abs(total))} MW"
        + (f" in {tables.island_name(plan, island)}" if len(plan.islands) > 1 else "")
        for island, total in totals[totals.abs() >= tables.NEGLIGIBLE_MW].items()
    ]
    if changes:
        reach = "its Pmax" if ac.after_fault else f"{plan.settings.ramp:.1%} of its Pmax more"
        remarks.append(
            f"In the AC check, governors share the rest by size, each unit up to {reach}: {', '.join(changes)}. "
            "A unit that reaches a reactive limit stays there, and lets its voltage go."
        )
    return remarks


def _step(
    plan: Plan, rows: pd.DataFrame, every_row: pd.DataFrame, lines: pd.DataFrame
) -> tuple[Markup, list[pd.DataFrame]]:
    first = next(rows.itertuples())
    if first.action == "open":
        return _said("border", plan, len(rows), *first.group), [lines.loc[rows["line"]]]
    if not pd.isna(first.band):
        table = bands.arming_tables(plan)[first.island - 1]
        meters = every_row.query("action == 'measure' and island == @first.island")
        places = {
            "Measure at bus": tables.bus_labels(meters["bus"], meters["bus_name"]),
            "On the branch from bus": tables.bus_labels(meters["to_bus"], meters["to_name"]),
            "Circuit": meters["circuit"],
        }
        frames = [pd.DataFrame(places), bands.band_list(plan, table)]
        return _said("arming", plan, table, bands.tested_words(table)), frames
    if first.action != "shed":
        return _said("order", plan.grid, first), []
    loads = plan.bus_table.query("load_mw > 0 and island == @first.island")
    if len(rows) == len(loads) > 1 and np.ptp(rows["share"]) < 1e-6:
        return _said("shedding", plan, first.island, rows["mw"].sum(), first.share), []
    columns = {
        "Bus": tables.bus_labels(rows["bus"], rows["bus_name"]),
        "Shed (MW)": [
            f"all {tables.number(row.mw)}" if row.to_mw < 1e-9 else tables.exactly(row.mw) for row in rows.itertuples()
        ],
        "Share of its load": rows["share"].map("{:.1%}".format),
        "Stays on (MW)": rows["to_mw"].map(tables.number),
    }
    return _said("shedding", plan, first.island, rows["mw"].sum()), [pd.DataFrame(columns)]
