"""The entries of a plan file, as the objects that they were made from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...formats.content import decode, parse_json
from ...grid.actions import Actions
from ...grid.fault import Fault
from ...grid.model import Grid
from ...grid.network import main_network
from ...method.problem import Score
from ...simulator.variations import Margins
from ...support.arrays import Bools
from ...support.errors import InputError
from ...support.findings import SEVERITIES, Finding
from ..ac.check import AC_COLUMNS, AC_FIGURES, AcCheck
from ..assessing.trigger import Trigger
from ..over_states.scores import StateRecord
from ..plans.arming import MEGAWATTS, PERCENT, Arming, Table, shedding

# The columns that do not hold floats.
AC_TYPES = {
    **dict.fromkeys(("cause", "id", "circuit", "limit", "where", "action", "remark"), str),
    **dict.fromkeys(("island", "bus", "from", "to"), int),
    "solved": bool,
}
STATE_TYPES = {
    **dict.fromkeys(("name", "cause", "outcome"), str),
    **dict.fromkeys(("holds", "needless", "passes_ac", "passes_simulation"), "boolean"),
    "held_back": bool,
}


def parse_plan(content: bytes) -> dict[str, Any]:
    parsed = parse_json(decode(content)[0])
    parsed = {"islands": parsed} if isinstance(parsed, list) else parsed
    if not isinstance(parsed, dict):
        raise InputError("it is not a plan file.")
    return parsed


def fault_from(stored: Mapping[str, Any] | None) -> Fault | None:
    return Fault(**stored) if stored else None


def trigger_from(stored: Mapping[str, Any] | None) -> Trigger | None:
    if stored and stored["fault"] is None:
        return Trigger(None, float(stored["delay"]), float(stored["hertz"]), int(stored["bus"]))
    return Trigger(Fault(**stored["fault"]), float(stored["delay"])) if stored else None


def with_nan(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.nan if value is None else value for name, value in figures.items()}


def finding_from(stored: Mapping[str, Any]) -> Finding:
    found = Finding(stored["kind"], SEVERITIES[SEVERITIES.index(stored["severity"])], with_nan(stored["figures"]))
    str(found)  # fails here, and not on a sheet, if a figure is missing
    return found


def actions_from(stored: Mapping[str, Any], grid: Grid) -> Actions:
    own = stored["actions"]
    shed, load = np.zeros(len(grid.buses)), np.maximum(grid.buses["pd"].to_numpy(), 1e-12)
    for key, whole in (("shed_shares", np.ones(len(shed))), ("shed_mw", load)):
        amounts = dict(own.get(key, ()))
        rows = grid.bus_rows(list(amounts), "Load to shed")
        # In another state, a bus may have less load than the plan sheds there.
        shed[rows] = np.minimum(np.array(list(amounts.values()), float) / whole[rows], 1)
    if not (shed >= 0).all():
        raise InputError("the load that it sheds cannot be negative.")
    return replace(Actions.named(grid, own["trips"], lines=stored.get("also_opens")), shed=shed)


def margins_from(run: Mapping[str, Any]) -> Margins | None:
    if not (rows := run.get("variations")):
        return None
    alone, planned = (tuple(float(row[name]) for row in rows) for name in ("alone_mw", "plan_mw"))
    return Margins(alone, planned, float(run["needless_mw"]))


def ac_from(stored: Mapping[str, Any], count: int) -> AcCheck:
    tables: dict[str, Any] = {
        name: pd.DataFrame({column: list(stored[name][column]) for column in columns}).astype(
            {column: AC_TYPES.get(column, float) for column in columns}
        )
        for name, columns in AC_COLUMNS.items()
        if name in stored or name != "orders"
    }
    if len(tables["islands"]) != count:
        raise InputError("its AC check does not match its islands.")
    given = with_nan({name: stored[name] for name in AC_FIGURES if name in stored})
    return AcCheck(**tables, **{name: AC_FIGURES[name](value) for name, value in given.items()})


def record_from(stored: Mapping[str, Any]) -> StateRecord:
    return StateRecord(
        identity=str(stored["identity"]),
        score=Score(**{name: float(value) for name, value in stored["score"].items()}),
        islands=pd.DataFrame(dict(stored["islands"]), dtype=float),
        table=state_table_from(stored["table"]),
        violations=[str(each) for each in stored["violations"]],
        unsolved=int(stored["unsolved"]),
        notes=tuple(map(str, stored["notes"])),
    )


def state_table_from(columns: Mapping[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(dict(columns))
    types = {name: int if name.startswith("band") else STATE_TYPES.get(name, float) for name in table if name != "time"}
    times = {"time": pd.to_datetime(table["time"], format="ISO8601")} if "time" in table else {}
    return table.astype(types).assign(**times)


def arming_from(stored: list[Mapping[str, Any]], grid: Grid, protected: Bools) -> Arming:
    """Live buses with no table are the rest."""
    island = np.zeros(len(grid.buses), np.int64)
    island[main_network(grid).bus.rows] = len(stored) + 1
    for number, table in enumerate(stored, 1):
        island[grid.buses["number"].isin([int(bus) for bus in table["buses"]])] = number
    tables = tuple(_table(table, grid, island == number, protected) for number, table in enumerate(stored, 1))
    collapse = stored[0].get("collapse")
    return Arming(grid, island, protected, tables, None if collapse is None else float(collapse))


def _table(stored: Mapping[str, Any], grid: Grid, inside: Bools, protected: Bools) -> Table:
    edges = tuple(map(float, stored["edges"]))
    shares = [(float(each["shed"]), float(each["shed_protected"])) for each in stored["reliefs"]]
    if len(shares) != len(edges) + 1 or not (np.diff(edges) > 0).all():
        raise InputError("an arming table needs rising edges, and one band more than edges.")
    if stored["unit"] not in (MEGAWATTS, PERCENT) or not 0 <= np.min(shares) <= np.max(shares) <= 1:
        raise InputError(f"an arming table is in {MEGAWATTS!r} or {PERCENT!r}, and sheds shares from 0 to 1.")
    bands = tuple(
        replace(Actions.named(grid, each["trips"]), shed=shedding(inside, protected, *own))
        for each, own in zip(stored["reliefs"], shares, strict=True)
    )
    least, most = map(float, stored["tested"])
    return Table(stored["unit"], edges, bands, (least, most))
