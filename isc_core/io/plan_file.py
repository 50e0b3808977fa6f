"""The plan file. Every format ever written must stay readable: add keys, and migrate any other change."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..evaluate import evaluate
from ..grid.disturbance import disturb
from ..grid.model import DEAD, MAIN_PIECE, Grid
from ..metrics.ac import AC_COLUMNS, AcCheck
from ..plan import Plan
from ..progress import OnProgress
from ..settings import settings_from
from .files import PathLike, decode, parse_json, parsed_by, reading
from .load import cases, load

FORMAT = 1
OTHER_STATE = "The grid is not in the state that the plan was made for"
AC_TEXTS, AC_WHOLE_NUMBERS = ("cause", "id", "circuit", "limit", "where"), ("island", "bus", "from", "to")


def plain(value: Any) -> Any:
    """JSON's own types, with null for a number that is not known."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is int else plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    grid, (least, most) = plan.grid, plan.settings.shares
    islands = plan.island_table.to_dict("records")
    content = {
        "format": FORMAT,
        "case": _case(grid),
        "settings": plan.settings.to_dict() | {"min_share": least, "max_share": most},
        "islands": [row | {"buses": buses} for row, buses in zip(islands, plan.islands, strict=True)],
        "open_branches": plan.open_branches,
        "metrics": plan.metrics,
        "valid": plan.valid,
        "violations": plan.violations,
        "origin": plan.origin,
        "cut_short": plan.cut_short,
        "notes": plan.notes,
        "other_pieces": [
            {"live": piece != DEAD, "load_mw": buses["pd"].clip(lower=0).sum(), "buses": numbers}
            for piece, buses in grid.buses[grid.buses["piece"] != MAIN_PIECE].groupby("piece")
            if (numbers := grid._bus_numbers(buses.index.to_numpy()))
        ],
    }
    if plan.ac is not None:
        content["ac"] = {name: getattr(plan.ac, name).to_dict("list") for name in AC_COLUMNS}
    return plain(content)


def _case(grid: Grid) -> dict[str, Any]:
    units = grid.generators
    case = grid.info() | {"source": grid.source, "fingerprint": grid._fingerprint}
    case["disturbances"] = grid.disturbances
    if (units["regulates"] & units["inertia"].notna()).any():
        numbers = grid.buses["number"].to_numpy()[units["bus"]]
        case["inertia"] = list(zip(numbers, units["id"], units["inertia"], strict=True))
    return case


def load_plan(
    plan: PathLike | Mapping[str, Any],
    grid: Any = None,
    *,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
) -> Plan:
    """Reopen a plan file, or its dict, with its settings, disturbances, inertia and AC check.

    `grid` defaults to the case or file that the plan names. Another network is refused; the same
    network in another state is scored afresh, with a note.
    """
    if isinstance(plan, Mapping):
        return _restore(plan, grid, Path(), progress, cancel)
    with reading(plan) as content:
        return _restore(parse_plan(content), grid, Path(plan).parent, progress, cancel)


def parse_plan(content: bytes) -> Mapping[str, Any]:
    parsed = parse_json(decode(content)[0])
    parsed = {"islands": parsed} if isinstance(parsed, list) else parsed
    if not isinstance(parsed, dict):
        raise InputError("it is not a plan file.")
    return parsed


def _restore(
    stored: Mapping[str, Any], grid: Any, folder: Path, progress: OnProgress | None, cancel: Event | None
) -> Plan:
    if (version := stored.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"the plan has format {version!r}, and this version reads format {FORMAT}. Upgrade to open it."
        )
    if not isinstance(stored.get("islands"), list):
        hint = " It is a Pareto front: take one of its plans." if "plans" in stored else ""
        raise InputError(f"it is not a plan file, as it lists no islands.{hint}")
    with parsed_by("a plan file"):
        case = stored.get("case") or {}
        case = {"name": case, "source": case} if isinstance(case, str) else dict(case)
        islands = [list(island["buses"] if isinstance(island, Mapping) else island) for island in stored["islands"]]
        settings = settings_from({"k": len(islands)} | dict(stored.get("settings") or {})).to_dict()
        disturbances = [
            {"lines": list(each["lines"]), "generators": list(each["generators"]), "demand": each["demand"]}
            for each in case.get("disturbances", [])
        ]
        inertia = {(bus, unit): np.nan if h is None else float(h) for bus, unit, h in case.get("inertia", [])}
        before = {name: float(stored["metrics"][name]) for name in "CD"} if "metrics" in stored else {}
        shed_before = float(stored.get("metrics", {}).get("S") or np.nan)
        notes = [str(note) for note in stored.get("notes", [])]
        ac = _ac_check(stored["ac"], len(islands)) if stored.get("ac") else None

    grid = load(_named_grid(case, folder) if grid is None else grid, progress=progress, cancel=cancel)
    if case.get("fingerprint", grid._fingerprint) != grid._fingerprint:
        raise InputError(
            f"the plan is for another grid: {case.get('name')}, with {case.get('buses')} buses. The buses or "
            f"branches of {grid.name} differ."
        )
    if list(grid.disturbances) == disturbances[: len(grid.disturbances)]:
        for disturbance in disturbances[len(grid.disturbances) :]:
            grid = disturb(grid, **disturbance, progress=progress, cancel=cancel)
    grid = _with_stored_inertia(grid, inertia)

    # Scored without the AC model at first, since a stored check saves solving again.
    plan = evaluate(grid, islands, **settings | {"shed": settings["shed"].replace("ac", "maxflow")})
    plan = replace(plan, _problem=plan._problem.with_settings(shed=settings["shed"]), ac=ac)
    now, before = plan.metrics, before | ({} if np.isnan(shed_before) else {"S": shed_before})
    if changed := [name for name in before if not np.isclose(now[name], before[name], rtol=1e-3, atol=0.01)]:
        moves = ", ".join(f"{name} was {before[name]:,.1f} and is {now[name]:,.1f}" for name in changed)
        note = f"{OTHER_STATE}: {moves}."
        return replace(plan, ac=None, origin="a saved plan", _notes=(*plan._notes, note))
    plan = replace(plan, origin=str(stored.get("origin", plan.origin)), cut_short=bool(stored.get("cut_short")))
    return replace(plan, _notes=(*plan._notes, *(note for note in notes if note not in plan.notes)))


def _named_grid(case: Mapping[str, Any], folder: Path) -> Any:
    source = str(case.get("source") or "")
    if source in cases():
        return source
    for path in (source, folder / source.replace("\\", "/").rpartition("/")[2]):
        if os.path.isfile(path):
            return path
    raise InputError(
        f"the plan's grid, {source or case.get('name', 'which it does not name')}, was not found. Give it too."
    )


def _with_stored_inertia(grid: Grid, inertia: Mapping[Any, float]) -> Grid:
    units = grid.generators
    if not inertia or (units["regulates"] & units["inertia"].notna()).any():
        return grid
    keys = zip(grid.buses["number"].to_numpy()[units["bus"]].tolist(), units["id"], strict=True)
    values = np.array([inertia.get(key, np.nan) for key in keys])
    if (values < 0).any() or np.isinf(values).any():
        raise InputError("the plan's inertia values must be finite and not negative.")
    return replace(grid, generators=units.assign(inertia=values), notes=(*grid.notes, "Inertia is from the plan file."))


def _ac_check(stored: Mapping[str, Any], count: int) -> AcCheck:
    def column_type(name: str) -> type:
        return str if name in AC_TEXTS else int if name in AC_WHOLE_NUMBERS else bool if name == "solved" else float

    tables = {
        name: pd.DataFrame({column: list(stored[name][column]) for column in columns}).astype(
            {column: column_type(column) for column in columns}
        )
        for name, columns in AC_COLUMNS.items()
    }
    if len(tables["islands"]) != count:
        raise InputError("its AC check does not match its islands.")
    return AcCheck(**tables)
