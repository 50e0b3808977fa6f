"""A plan's steps in order: what acts at once, and what people do afterwards. The sheet and the CSV both show these."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from isc_core import Plan, Transient, files

from ..words import bands, tables

TEXTS = ["kind", "name", "bus_name", "to_name", "circuit", "kv", "remark"]
FIGURES = ["mw", "to_mw", "pu", "to_pu", "to_mvar", "share", "to_kv"]
CSV_COLUMNS = [
    "step",
    "action",
    "kind",
    "name",
    "bus",
    "bus_name",
    "to_bus",
    "to_name",
    "circuit",
    "kv",
    "mw",
    "to_mw",
    "island",
    "time",
    "plan_id",
    "verdict",
    "pu",
    "to_pu",
    "to_mvar",
    "by",
    "share",
    "to_kv",
    "remark",
    "recommendation",
]
# Only an armed scheme has these. A row with a `condition` applies only then.
BAND_TEXTS, BAND_FIGURES = ["condition", "import_unit"], ["import_from", "import_to", "tested_from", "tested_to"]
BAND_COLUMNS = ["band", *BAND_TEXTS, *BAND_FIGURES]
SCHEME, OPERATOR, GOVERNOR = "scheme", "operator", "governor"
BEFORE = "just before the event"
# The deadline on a sheet is earlier than the last time that did as well by this share of the time allowed, or this.
MARGIN_SHARE, LEAST_MARGIN = 0.2, 0.05
Row = dict[str, Any]


def deadline(plan: Plan) -> tuple[float, float] | None:
    """The second by which to act, and its margin."""
    run, latest = plan.transient, plan.latest_split
    if run is None or run.fault is None or run.split_at is None or latest is None or run.split_at > latest:
        return None
    margin = min(max(MARGIN_SHARE * (latest - run.fault.clear), LEAST_MARGIN), latest - run.split_at)
    return round(latest - round(margin, 2), 2), round(margin, 2)


def time_allowed(plan: Plan) -> str:
    trigger, run = plan.trigger, plan.transient
    if trigger is None:
        return "all at once"
    if trigger.fault is None:
        return (
            f"all once the frequency at bus {trigger.bus} has been below {trigger.hertz:g} Hz for {trigger.delay:g} s"
        )
    if run is None or run.split_at is None:
        return f"all at {trigger.delay:g} s after its trigger"
    words = f"all at {run.split_at:g} s after the fault"
    return f"{words}, and by {due[0]:g} s at the latest" if (due := deadline(plan)) else words


def later_time(plan: Plan) -> str:
    """When people give the orders of the AC check."""
    if plan.ac.after_fault if plan.ac else plan.is_automatic:
        return "once the grid has settled"
    return f"about {Transient.ORDERS_AFTER:g} s after the split"


def actions(plan: Plan) -> pd.DataFrame:
    """A row for each breaker, load and unit. A border's rows are one `step`, and so are those of an island's shedding.

    On a branch, power flows from `bus` to `to_bus`. What governors do by themselves comes last, and is no step.
    An arming table is one step, with rows for all that each band does. What it measures comes first, and is no step.
    """
    arming = bands.arming_tables(plan)
    at_once = {"time": time_allowed(plan), "by": SCHEME if plan.trigger or arming else OPERATOR}
    if arming:
        within_islands = [row for table in arming for row in _bands(plan, table)]
    else:
        within_islands = sorted([*_trips(plan), *_shedding(plan)], key=lambda row: row["island"])
    own_state = {"condition": f"only in the state of {plan.grid.name}"} if arming else {}
    rows = [row | at_once for row in (*_openings(plan), *within_islands)]
    rows += [row | own_state | {"time": later_time(plan), "by": OPERATOR} for row in _orders(plan)]
    numbers: dict[Any, int] = {}
    for place, row in enumerate(rows):
        row["step"] = numbers.setdefault((row["time"], row.get("group", place)), len(numbers) + 1)
    rows += [row | own_state | {"time": "by itself", "by": GOVERNOR} for row in _governed(plan, rows)]
    rows = [row | {"time": BEFORE, "by": SCHEME} for table in arming for row in _meters(plan, table.island)] + rows

    wholes, texts, figures = ["step", "bus", "to_bus", "island", "band"], TEXTS + BAND_TEXTS, FIGURES + BAND_FIGURES
    frame = pd.DataFrame(rows, columns=["action", "time", "by", "group", "line", *wholes, *texts, *figures])
    frame = frame.astype(dict.fromkeys(wholes, "Int64") | dict.fromkeys(figures, float))
    frame["is_later"] = frame["time"] == later_time(plan)
    return frame.assign(**{name: frame[name].astype(object).where(frame[name].notna(), "") for name in texts})


def actions_csv(plan: Plan) -> str:
    """Every action of a plan as CSV: open, trip and shed; once checked in AC also curtail, redispatch and voltage.

    `step` is its number on the sheet. The column `by` says who acts: the scheme, an operator, or a governor by
    itself, which is no step.

    An armed scheme's CSV starts with where to measure each island's import: at `bus`, on the branch from `to_bus`.
    Its trips and shedding have a `band`, which applies from `import_from` up to just under `import_to`. A band's rows
    are all that it does, and an empty limit is none.

    >>> plan = isc.split(isc.load("case39"), 3).best.check_ac()
    >>> actions_csv(plan).splitlines()[1].split(",")[:2]
    ['1', '"open"']
    """
    about = {"plan_id": plan.id, "verdict": plan.verdict_line, "recommendation": plan.recommendation.headline}
    columns = CSV_COLUMNS + BAND_COLUMNS if plan.tables else CSV_COLUMNS
    return files.csv_text(actions(plan).round(8).assign(**about)[columns])


def _meters(plan: Plan, island: int) -> Iterator[Row]:
    meters, grid = plan.arming_meters, plan.grid
    assert meters is not None
    for meter in meters[meters["island"] == island].sort_values(["bus", "far_bus", "branch"]).itertuples():
        near, far = grid.buses["name"][grid.bus_rows([meter.bus, meter.far_bus])]
        ends = {"bus": meter.bus, "bus_name": near, "to_bus": meter.far_bus, "to_name": far}
        branch = grid.branches.loc[meter.branch, ["kind", "name", "circuit"]].to_dict()
        yield {"action": "measure", "island": island} | ends | branch


def _bands(plan: Plan, table: bands.ArmingTable) -> Iterator[Row]:
    units = tables.units_by_name(plan.grid)
    for band in table.bands:
        about = {
            "group": ("table", table.island),
            "island": table.island,
            "band": band.number,
            "condition": bands.range_words(band, table.unit),
            "import_unit": table.unit,
            "import_from": band.low if math.isfinite(band.low) else None,
            "import_to": band.high if math.isfinite(band.high) else None,
            "tested_from": table.tested[0],
            "tested_to": table.tested[1],
        }
        if not band.acts:
            yield about | {"action": "nothing"}
        for kind, percent in band.shed.items():
            yield about | {"action": "shed", "kind": kind, "share": percent / 100}
        for _, _, place in _placed(plan, units.loc[band.trips]):
            yield place | about | {"action": "trip", "to_mw": 0}


def _openings(plan: Plan) -> list[Row]:
    rows = []
    for place, line in enumerate(plan.open_branches.to_dict("records")):
        sender, receiver = ("from", "to") if line["sent_mw"] >= 0 else ("to", "from")
        row = {
            "action": "open",
            "line": place,
            "group": tuple(sorted([line["from_island"], line["to_island"]])),
            "kind": line["kind"],
            "name": line["name"] or line.get("id", ""),
            "bus": line[sender],
            "bus_name": line[f"{sender}_name"],
            "to_bus": line[receiver],
            "to_name": line[f"{receiver}_name"],
            "circuit": line["circuit"],
            "kv": tables.kilovolts(line[f"{sender}_kv"], line[f"{receiver}_kv"]),
            "mw": line["mw"] if plan.state_table is None else None,  # over many states, it has no one flow
        }
        rows.append(row)
    return sorted(rows, key=lambda row: row["group"])


def _placed(plan: Plan, frame: pd.DataFrame) -> Iterator[tuple[Any, Any, Row]]:
    """Each row, its bus, and what a step says of that place."""
    buses = plan.grid.buses.assign(island=plan.bus_table["island"]).set_index("number").loc[frame["bus"]]
    units = tables.units_by_name(plan.grid)["name"].to_dict() if "id" in frame else {}
    for row, bus in zip(frame.itertuples(), buses.itertuples(), strict=True):
        place = {"bus": row.bus, "bus_name": bus.name, "kv": tables.kilovolts(bus.kv)}
        place |= {"kind": "load", "island": getattr(row, "island", bus.island)}
        if (unit := f"{row.bus}:{getattr(row, 'id', None)}") in units:
            place |= {"kind": "generator", "name": units[unit], "circuit": row.id}
        yield row, bus, place


def _trips(plan: Plan) -> Iterator[Row]:
    for unit, _, place in _placed(plan, tables.tripped_units(plan)):
        yield place | {"action": "trip", "mw": unit.pg * unit.on, "to_mw": 0}


def _lowered(place: Row, megawatts: float, before: float, load: float) -> Row:
    row = place | {"mw": megawatts, "share": megawatts / abs(load)}
    if load < 0:
        return row | {"action": "curtail", "to_mw": megawatts - before}
    return row | {"action": "shed", "to_mw": before - megawatts, "group": ("shed", place["island"])}


def _shedding(plan: Plan) -> Iterator[Row]:
    """With any infeed that is curtailed, which is a negative load."""
    loads = plan.bus_table.assign(mw=(plan.bus_table["load_mw"].abs() * plan.at_once.shed).round(9))
    for load, _, place in _placed(plan, loads.query("mw > 0").sort_values("mw", ascending=False, kind="stable")):
        yield _lowered(place, load.mw, abs(load.load_mw), load.load_mw)


def _orders(plan: Plan) -> Iterator[Row]:
    if plan.ac is None or (orders := plan.ac.orders) is None:
        return
    if plan.sheds_as_needed and not plan.ac.after_fault:  # then these are done at once
        orders = orders[~orders["action"].isin(["shed", "curtail", "trip"])]
    is_shed = orders["action"] == "shed"
    orders = orders.assign(place=(-orders["value"]).where(is_shed, 0)).sort_values(["island", "place"], kind="stable")
    voltages = plan.ac.buses.set_index("bus")["vm"].to_dict()
    for order, bus, place in _placed(plan, orders):
        if order.action in ("shed", "curtail"):
            yield _lowered(place, order.value, order.before, bus.pd)
        elif order.action == "trip":
            yield place | {"action": "trip", "mw": order.before, "to_mw": 0}
        elif order.action == "redispatch":
            change = {"mw": order.value - order.before, "to_mw": order.value, "remark": order.remark}
            yield place | {"action": "redispatch"} | change
        elif order.action == "voltage":
            level = {"to_kv": order.value * bus.kv} if bus.kv > 0 else {}
            yield place | {"action": "voltage", "kind": "generator", "pu": order.before, "to_pu": order.value} | level
        else:
            yield place | {"action": "voltage", "pu": bus.vm, "to_pu": voltages.get(order.bus), "to_mvar": order.value}


def _governed(plan: Plan, steps: list[Row]) -> Iterator[Row]:
    if plan.ac is None:
        return
    ordered = {(row["bus"], row["circuit"]) for row in steps if row["action"] == "redispatch"}
    moved = plan.ac.generators[plan.ac.generators["change_mw"].abs() > 1e-4]
    for unit, _, place in _placed(plan, moved):
        if (unit.bus, unit.id) not in ordered:
            yield place | {"action": "redispatch", "mw": round(unit.change_mw, 4), "to_mw": round(unit.mw, 4)}
