"""What an operator does, in order: open, shed, redispatch."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from isc_core import Plan, files

from ..words import tables

PLACES = ["kind", "name", "bus", "bus_name", "to_bus", "to_name", "circuit", "kv"]
COLUMNS = ["action", *PLACES, "mw", "to_mw", "island", "time"]
# Less is the solver's tolerance.
LEAST_MW = 0.005


def time_allowed(plan: Plan) -> str:
    run = plan.transient
    if run is None or run.fault is None:
        return "all at once"
    if plan.latest_split is None or run.split_at is None or run.split_at > plan.latest_split:
        return f"all at {run.split_at:g} s after the fault"
    return f"all at {run.split_at:g} s after the fault, and by {plan.latest_split:g} s at the latest"


def actions(plan: Plan) -> pd.DataFrame:
    """A row for each step. On a branch, power flows from `bus` to `to_bus`."""
    rows = [*_openings(plan), *_trips(plan), *_shedding(plan), *_redispatch(plan)]
    frame = pd.DataFrame(rows, columns=COLUMNS).astype({"bus": "Int64", "to_bus": "Int64", "island": "Int64"})
    frame = frame.fillna(dict.fromkeys(("kind", "name", "bus_name", "to_name", "circuit", "kv"), ""))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="step"))


def actions_csv(plan: Plan) -> str:
    """Every step of a plan as CSV: the lines to open, the load to shed, and once checked in AC the redispatch.

    >>> plan = isc.split(isc.load("case39"), 3).best.check_ac()
    >>> actions_csv(plan).splitlines()[1].split(",")[:2]
    ['1', '"open"']
    """
    steps = actions(plan).round(3).reset_index()
    return files.csv_text(steps.assign(plan_id=plan.id, verdict=plan.verdict_line))


def _openings(plan: Plan) -> Iterator[dict[str, Any]]:
    for row in plan.open_branches.to_dict("records"):
        sender, receiver = ("from", "to") if row["sent_mw"] >= 0 else ("to", "from")
        yield {
            "action": "open",
            "kind": row["kind"],
            "name": row["name"] or row.get("id", ""),
            "bus": row[sender],
            "bus_name": row[f"{sender}_name"],
            "to_bus": row[receiver],
            "to_name": row[f"{receiver}_name"],
            "circuit": row["circuit"],
            "kv": tables.kilovolts(row[f"{sender}_kv"], row[f"{receiver}_kv"]),
            "mw": row["mw"],
            "time": time_allowed(plan),
        }


def _trips(plan: Plan) -> Iterator[dict[str, Any]]:
    for row in _at(plan, tables.tripped_units(plan)).itertuples():
        place = {"name": row.name, "bus": row.bus, "bus_name": row.bus_name, "circuit": row.id, "kv": row.kv}
        yield {"action": "trip", "kind": "generator", "mw": row.pg, "to_mw": 0, "time": time_allowed(plan)} | place


def _at(plan: Plan, frame: pd.DataFrame) -> pd.DataFrame:
    buses = plan.grid.buses.set_index("number").loc[frame["bus"]]
    return frame.assign(bus_name=buses["name"].to_numpy(), kv=[tables.kilovolts(level) for level in buses["kv"]])


def _shedding(plan: Plan) -> Iterator[dict[str, Any]]:
    step = {"action": "shed", "kind": "load", "time": "with the opening"}
    solved = set() if plan.ac is None else set(plan.ac.buses["island"])
    for row in plan.island_table.itertuples():
        if row.island not in solved and row.shed_mw > LEAST_MW:
            yield step | {"island": row.island, "mw": row.shed_mw}
    if plan.ac is not None:
        shed = plan.ac.buses[plan.ac.buses["shed_mw"] > LEAST_MW].sort_values("shed_mw", ascending=False)
        for row in _at(plan, shed).itertuples():
            place = {"bus": row.bus, "bus_name": row.bus_name, "kv": row.kv, "island": row.island}
            yield step | place | {"mw": row.shed_mw, "to_mw": row.load_mw - row.shed_mw}


def _redispatch(plan: Plan) -> Iterator[dict[str, Any]]:
    if plan.ac is not None:
        units = plan.ac.generators
        moved = units[units["change_mw"].abs() > LEAST_MW].sort_values("change_mw", key=abs, ascending=False)
        for row in _at(plan, moved).itertuples():
            place = {"bus": row.bus, "bus_name": row.bus_name, "circuit": row.id, "kv": row.kv, "island": row.island}
            change = {"mw": row.change_mw, "to_mw": row.mw, "time": "straight after the opening"}
            yield {"action": "redispatch", "kind": "generator"} | place | change
