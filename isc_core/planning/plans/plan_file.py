"""The plan file. Every format ever written must stay readable: add keys, and migrate any other change."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...formats.content import decode, parse_json, parsed_by
from ...grid.disturbance import methods_of
from ...grid.fault import Fault
from ...grid.model import DAMPED_STAND_INS, DEAD, MAIN_PIECE, Grid
from ...grid.state import FIRST_METHOD
from ...simulator.conditions import Conditions
from ...simulator.transient import Verdict
from ...simulator.variations import Margins, variation_table
from ...support.errors import InputError
from ..ac.check import AC_COLUMNS, AcCheck
from ..islands.trigger import Trigger
from ..over_states.scores import StateRecord
from ..problem.settings import Settings
from .state_entries import StoredArming, stored_arming, stored_record

FORMAT = 1
# The columns of the AC check's tables that do not hold floats.
AC_TYPES = {
    **dict.fromkeys(("cause", "id", "circuit", "limit", "where", "action", "remark"), str),
    **dict.fromkeys(("island", "bus", "from", "to"), int),
    "solved": bool,
}
VERDICT_WORDS = ("island", "verdict", "cause", "in_step")
# Older files lack these.
LATER_COLUMNS = ("near_bus", "lacking_mva", "governed_mw")
AC_FIGURES = ("intact_shed_mw", "intact_protected_mw", "after_fault", "already_broken")


def case_entry(grid: Grid) -> dict[str, Any]:
    """Enough to find the grid again, to bring it into the same state, and to notice another."""
    units = grid.generators
    case = grid.info() | {"source": grid.source, "fingerprint": grid.fingerprint}
    case["disturbances"] = grid.disturbances
    case["methods"] = methods_of(grid)
    if grid.before_fault:
        case["fault"] = grid.before_fault[1].to_dict()
    if (units["regulates"] & ~units["auxiliary"] & units["inertia"].notna()).any():
        numbers = grid.buses["number"].to_numpy()[units["bus"]]
        case["inertia"] = list(zip(numbers, units["id"], units["inertia"], strict=True))
    return case


def dynamics_entry(grid: Grid) -> dict[str, Any]:
    """The models themselves, so that a simulation can be repeated without the file that they came from."""
    units = grid.generators
    names = list(zip(grid.buses["number"].to_numpy()[units["bus"]], units["id"], strict=True))
    models = [[*names[model.row], model.name, model.constants] for model in grid.dynamics]
    return {"frequency": grid.frequency, "dynamics": models, "stand_ins": grid.stand_ins}


def other_pieces_entry(grid: Grid) -> list[dict[str, Any]]:
    return [
        {"live": piece != DEAD, "load_mw": buses["pd"].clip(lower=0).sum(), "buses": numbers}
        for piece, buses in grid.buses[grid.buses["piece"] != MAIN_PIECE].groupby("piece")
        if (numbers := grid.bus_numbers(buses.index.to_numpy()))
    ]


def ac_entry(ac: AcCheck) -> dict[str, Any]:
    tables = {name: getattr(ac, name).to_dict("list") for name in AC_COLUMNS if getattr(ac, name) is not None}
    return tables | {name: getattr(ac, name) for name in AC_FIGURES}


class StoredRun(NamedTuple):
    fault: Fault | None
    conditions: dict[str, Any]
    verdict: Verdict
    latest_split: float | None
    margins: Margins | None


class StoredPlan(NamedTuple):
    """What a plan file says, checked for its types."""

    case: dict[str, Any]
    islands: list[list[int]]
    settings: dict[str, Any]
    disturbances: list[dict[str, Any]]
    methods: list[int]  # behind the file's state and each disturbance's, of which the file's may be left out
    inertia: dict[tuple[int, str], float]
    metrics: dict[str, float]  # those that tell whether the state is the same
    totals: dict[str, float]  # the same, over the islands
    valid: bool | None
    notes: list[str]
    warnings: list[str]  # of the notes, those that no check would bring back
    origin: str
    cut_short: bool
    ac: AcCheck | None
    fault: Fault | None  # that the plan is costed for
    dynamics: list[tuple[tuple[int, str], str, tuple[float, ...]]]
    frequency: float | None
    stand_ins: str | None  # None if it was never simulated
    transient: StoredRun | None
    id: str
    made: str
    trip_generators: list[str]
    shed_load: dict[int, float] | None
    also_opens: list[str]  # besides the branches between its islands
    trigger: Trigger | None
    wiring: str
    record: StateRecord | None
    arming: StoredArming | None
    own_state: dict[str, float]


def parse_plan(content: bytes) -> dict[str, Any]:
    parsed = parse_json(decode(content)[0])
    parsed = {"islands": parsed} if isinstance(parsed, list) else parsed
    if not isinstance(parsed, dict):
        raise InputError("it is not a plan file.")
    return parsed


def unpack(stored: Mapping[str, Any]) -> StoredPlan:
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
        settings = Settings.from_dict({"k": len(islands)} | dict(stored.get("settings") or {}))
        has_means = bool(stored.get("states"))
        return StoredPlan(
            case=case,
            islands=islands,
            settings=settings.to_dict(),
            disturbances=[
                {"lines": list(each["lines"]), "generators": list(each["generators"]), "demand": each["demand"]}
                for each in case.get("disturbances", [])
            ],
            methods=[
                int(each) for each in case.get("methods", [FIRST_METHOD] * (1 + len(case.get("disturbances", []))))
            ],
            inertia={(bus, unit): np.nan if h is None else float(h) for bus, unit, h in case.get("inertia", [])},
            metrics=_metrics(stored["metrics"]) if "metrics" in stored and not has_means else {},
            totals={} if has_means else _totals(stored["islands"]),
            valid=stored.get("valid"),
            notes=[str(note) for note in stored.get("notes", [])],
            warnings=[str(note) for note in stored.get("warnings", [])],
            origin=str(stored.get("origin", "")),
            cut_short=bool(stored.get("cut_short")),
            ac=_ac_check(stored["ac"], 1 if settings.protect else len(islands)) if stored.get("ac") else None,
            fault=Fault(**case["fault"]) if case.get("fault") else None,
            dynamics=[
                ((bus, unit), str(name), tuple(np.array(constants, dtype=float).tolist()))
                for bus, unit, name, constants in case.get("dynamics", [])
            ],
            frequency=case.get("frequency"),
            stand_ins=case.get("stand_ins", DAMPED_STAND_INS if stored.get("transient") else None),
            transient=_run(stored["transient"]) if stored.get("transient") else None,
            id=_matching(stored.get("id"), "[0-9A-F]{8}"),
            made=_matching(stored.get("made"), r"\d{4}-\d\d-\d\d"),
            trip_generators=[str(name) for name in stored.get("trip_generators") or []],
            shed_load=None if stored.get("shed_load") is None else dict(stored["shed_load"]),
            also_opens=[str(name) for name in stored.get("also_opens") or []],
            trigger=_trigger(stored["trigger"]) if stored.get("trigger") else None,
            wiring=str(stored.get("wiring", "")),
            record=stored_record(stored["states"]) if has_means else None,
            arming=stored_arming(stored["arming"]) if stored.get("arming") else None,
            own_state={name: float(value) for name, value in case.get("own_state", {}).items()},
        )


def _matching(value: Any, pattern: str) -> str:
    return value if isinstance(value, str) and re.fullmatch(pattern, value) else ""


def _trigger(stored: Mapping[str, Any]) -> Trigger:
    if stored["fault"] is None:
        return Trigger(None, float(stored["delay"]), float(stored["hertz"]), int(stored["bus"]))
    return Trigger(Fault(**stored["fault"]), float(stored["delay"]))


def _run(stored: Mapping[str, Any]) -> StoredRun:
    # The first simulator had no protection, and its files name neither.
    conditions = {"protection": False} | dict(stored["conditions"])
    islands = pd.DataFrame(list(stored["islands"]))
    islands = islands.astype({column: float for column in islands if column not in VERDICT_WORDS})
    margins = None
    if rows := stored.get("variations"):
        columns = ([row[name] for row in rows] for name in ("variation", "alone_mw", "plan_mw"))
        margins = Margins(variation_table(*columns), float(stored["needless_mw"]))
    return StoredRun(
        fault=Fault(**stored["fault"]) if stored["fault"] else None,
        conditions={field.name: conditions[field.name] for field in fields(Conditions)},
        verdict=Verdict(
            int(stored.get("simulator", 1)),
            bool(stored["survives"]),
            float(stored["load_lost_mw"]),
            islands,
            str(stored.get("stand_ins") or DAMPED_STAND_INS),
        ),
        latest_split=None if stored["latest_split"] is None else float(stored["latest_split"]),
        margins=margins,
    )


def _metrics(stored: Mapping[str, Any]) -> dict[str, float]:
    # S is null where the AC model did not solve.
    return {name: float(stored[name]) for name in ("CD" if stored.get("S") is None else "CDS")}


def _totals(islands: list[Any]) -> dict[str, float]:
    names = [
        name
        for name in ("load_mw", "reserve_mw")
        if all(isinstance(each, Mapping) and name in each for each in islands)
    ]
    return {name: sum(float(island[name]) for island in islands) for name in names}


def _ac_check(stored: Mapping[str, Any], count: int) -> AcCheck:
    tables = {
        name: pd.DataFrame(
            {
                column: list(stored[name][column])
                for column in columns
                if column in stored[name] or column not in LATER_COLUMNS
            }
        )
        .reindex(columns=columns)
        .astype({column: AC_TYPES.get(column, float) for column in columns})
        for name, columns in AC_COLUMNS.items()
        if name in stored or name != "orders"
    }
    if len(tables["islands"]) != count:
        raise InputError("its AC check does not match its islands.")
    intact, protected = stored.get("intact_shed_mw"), stored.get("intact_protected_mw", 0)
    return AcCheck(
        **tables,
        intact_shed_mw=np.nan if intact is None else float(intact),
        intact_protected_mw=np.nan if protected is None else float(protected),
        after_fault=bool(stored.get("after_fault")),
        already_broken=tuple(map(str, stored.get("already_broken", ()))),
    )
