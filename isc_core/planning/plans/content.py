"""What a plan's file holds, and the digests that tell plans apart. Each function takes a `Plan`."""

import hashlib
import json
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import DEAD, MAIN_PIECE, Grid
from ...grid.network import main_network
from ...grid.operating_point import data_digest, figures_of, operating_point
from ...simulator.conditions import conditions_for
from ...simulator.transient import Transient
from ...support.writing import plain
from ..ac.check import AC_COLUMNS, AC_FIGURES
from .arming import Arming

FORMAT = 2
# Goes up whenever the same plan could get another verdict. A file with a lower one has only history.
RULE = 3
DECIMALS = 6
# What a verdict needs of a run, besides its event, its findings and the same of the run without the plan.
RUN_FIGURES: dict[str, Any] = {
    **dict.fromkeys(("load_mw", "load_lost_mw", "protected_mw", "protected_lost_mw", "protected_cut_off_mw"), float),
    "survives": bool,
    "course": str,
}


def file_content(plan: Any) -> dict[str, Any]:
    """All but the recommendation."""
    head = {"format": FORMAT, "version": version("isc-workbench"), "rule": RULE, "id": plan.id, "made": plan.made}
    content = sheet_content(plan)
    grid, as_read = plan.grid, plan.grid.as_read or plan.grid
    restoring = {"source": grid.source, "as_read": figures_of(as_read), "data": data_digest(grid)}
    content["case"] |= plain(restoring) | {"state": operating_point(grid)}
    if plan.over_states:
        content["states"]["table"] = _columns(plan.over_states.table)
    return head | content | ({"history": plan.history} if plan.history else {})


def sheet_content(plan: Any) -> dict[str, Any]:
    """What its sheet shows."""
    least, most = plan.settings.shares
    rows = plan.island_table.to_dict("records")
    borders = main_network(plan.problem.grid).rows_between(plan.labels)
    content = {
        "wiring": wiring(plan),
        "case": _case(plan.grid) | {"fault": plan.scored_after and plan.scored_after.to_dict()},
        "settings": plan.settings.to_dict() | {"min_share": least, "max_share": most},
        "islands": [row | {"buses": buses} for row, buses in zip(rows, plan.islands, strict=True)],
        "findings": [asdict(each) for each in plan.findings],
        "remarks": [asdict(each) for each in plan.remarks],
        "other_pieces": _other_pieces(plan.grid),
        "actions": _actions(plan),
        "also_opens": [plan.grid.branch_names[row] for row in np.setdiff1d(plan.opened, borders)],
        "shed_load": None if plan.shed_load is None else list(plan.shed_load.items()),
        "trigger": plan.trigger and plan.trigger.to_dict(),
    }
    shown = "open_branches trip_generators metrics simulation criteria valid viable verdict checks verdict_line"
    content |= {name: getattr(plan, name) for name in f"{shown} violations origin is_given cut_short notes".split()}
    if over := plan.over_states:
        means = {"score": over.score._replace(F=0.0)._asdict(), "islands": over.islands.to_dict("list")}
        content["states"] = means | {
            name: getattr(over, name) for name in ("identity", "unsolved", "violations", "notes")
        }
        content["states"]["outcomes"] = None if plan.outcomes is None else _columns(plan.outcomes)
    if plan.tables:
        content["arming"] = _arming(plan.tables)
    if ac := plan.ac:
        tables = {name: getattr(ac, name).to_dict("list") for name in AC_COLUMNS if getattr(ac, name) is not None}
        content["ac"] = tables | {name: getattr(ac, name) for name in AC_FIGURES}
    if plan.transient:
        margins = {"variations": plan.margins and plan.variations.reset_index(), "needless_mw": plan.needless_mw}
        content["transient"] = _run(plan.transient) | margins | {"latest_split": plan.latest_split}
    return plain(content)


def _run(run: Transient) -> dict[str, Any]:
    figures = {name: getattr(run, name) for name in (*RUN_FIGURES, "split_at")}
    alone = _run(run.alone) if run.fault and run.split_at is not None else None
    return run.to_dict() | figures | {"findings": [asdict(each) for each in run.findings], "alone": alone}


def _case(grid: Grid) -> dict[str, Any]:
    """With the machines' models themselves, so that a plan opens without the file that they came from."""
    units = grid.generators
    names = list(zip(grid.buses["number"].to_numpy()[units["bus"]], units["id"], strict=True))
    has_inertia = (units["regulates"] & ~units["auxiliary"] & units["inertia"].notna()).any()
    return grid.info() | {
        "fingerprint": grid.fingerprint,
        "disturbances": grid.disturbances,
        "shed_mw": grid.shed_mw,
        "inertia": [(*name, h) for name, h in zip(names, units["inertia"], strict=True)] if has_inertia else [],
        "dynamics": [[*names[model.row], model.name, model.constants] for model in grid.dynamics],
        "frequency": grid.frequency,
        "stand_ins": grid.stand_ins,
    }


def _actions(plan: Any) -> dict[str, Any]:
    """Those that hold in any state. The rest of `trip_generators` and `shed_load` comes from a table or a check."""
    rows, numbers = np.flatnonzero(plan.actions.shed), plan.grid.buses["number"].to_numpy()
    return {
        "trips": plan.actions.unit_names(plan.grid),
        "shed_shares": list(zip(numbers[rows], plan.actions.shed[rows], strict=True)),
        "sheds_as_needed": plan.sheds_as_needed,
        "scored_without_trips": plan.problem.grid is not plan.grid and not plan.sheds_as_needed,
    }


def _other_pieces(grid: Grid) -> list[dict[str, Any]]:
    return [
        {"live": piece != DEAD, "load_mw": buses["pd"].clip(lower=0).sum(), "buses": numbers}
        for piece, buses in grid.buses[grid.buses["piece"] != MAIN_PIECE].groupby("piece")
        if (numbers := grid.bus_numbers(buses.index.to_numpy()))
    ]


def _arming(arming: Arming) -> list[dict[str, Any]]:
    return [
        {
            **{name: getattr(table, name) for name in ("unit", "edges", "tested")},
            "reliefs": [arming.described(band) for band in table.bands],
            "buses": arming.grid.buses["number"][arming.island == island].tolist(),
            "collapse": arming.collapse,
        }
        for island, table in enumerate(arming.tables, 1)
    ]


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    table = table.round(DECIMALS).astype(object)
    if "time" in table:
        table["time"] = [None if pd.isna(time) else time.isoformat() for time in table["time"]]
    return plain(table.where(table.notna(), None).to_dict("list"))


def wiring(plan: Any) -> str:
    actions, grid, trigger = plan.at_once, plan.grid, plan.trigger
    facts: list[Any] = [grid.fingerprint, sorted(actions.branch_names(grid)), plan.protected_buses]
    if plan.tables:
        facts += [[each["unit"], each["edges"], each["reliefs"]] for each in _arming(plan.tables)]
    else:
        shares = sorted((grid.buses["number"][row], 1000 * actions.shed[row]) for row in np.flatnonzero(actions.shed))
        facts += [sorted(actions.unit_names(grid)), shares]
    if trigger and trigger.fault:
        facts += [sorted(trigger.fault.trip), sorted(trigger.fault.generators), 1000 * trigger.delay]
        facts.append(None if trigger.fault.trip or trigger.fault.generators else trigger.fault.bus)
    elif trigger:
        facts.append(trigger.to_dict())
    return hashed([*facts, conditions_for(grid, None, **plan.simulation).to_dict()])


def hashed(facts: Any) -> str:
    """Figures count to three decimals."""
    text = json.dumps(json.loads(json.dumps(plain(facts)), parse_float=lambda figure: round(float(figure), 3) + 0))
    return hashlib.sha256(text.encode()).hexdigest()[:8].upper()
