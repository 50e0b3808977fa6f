"""The sources of a pandapower net."""

from typing import Any

import numpy as np
import pandas as pd

from ...grid.assumptions import BEYOND_ANY_UNIT
from ...grid.model import GENERATOR_COLUMNS, STORAGE, table
from ...support.arrays import Ints
from ...support.errors import InputError
from ..unit_kinds import unit_kind
from .solved_net import SolvedNet
from .solving import column, texts

# From pandapower's sign of each plain injection to a generator's.
INJECTION_SIGNS = {"sgen": 1, "asymmetric_sgen": 1, "storage": -1}


def generator_table(solved: SolvedNet, buses: pd.DataFrame) -> pd.DataFrame:
    """It narrows the voltage limits of the xwards' hidden `buses`."""
    load_mw = buses["pd"].clip(lower=0).sum()
    parts = [_machines(solved, name, load_mw) for name in ("ext_grid", "gen")]
    parts += [_injections(solved, name) for name in INJECTION_SIGNS]
    if len(solved.net.xward):
        parts.append(_xward_sources(solved, buses))
    units = pd.concat(parts, ignore_index=True)
    if count := (units["on"] & ~units["regulates"]).sum():
        solved.notes.append(f"{count} sgens and storage units supply power, but none can hold up an island alone.")
    return units


def capability_curves(net: Any, units: pd.DataFrame) -> dict[int, np.ndarray]:
    """From the table of points, which a file holds as plain data. A curve takes the place of a gen's own limits."""
    follows = net.gen[column(net.gen, "reactive_capability_curve", 0) > 0]
    points = net.get("q_capability_curve_table", pd.DataFrame(columns=["id_q_capability_curve"]))
    rows = {index: row for row, index in units["element_index"][units["element"] == "gen"].items()}
    curves = {}
    for index, number in zip(follows.index, column(follows, "id_q_capability_characteristic", -1), strict=True):
        own = points[points["id_q_capability_curve"] == number]
        if not len(own):
            raise InputError(f"gen {index} follows a reactive capability curve that q_capability_curve_table lacks.")
        curves[rows[index]] = own.sort_values("p_mw")[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
    return curves


def _units(solved: SolvedNet, name: str, rows: Ints, supplies: Any = True, **columns: Any) -> pd.DataFrame:
    frame = solved.net[name]
    return table(
        GENERATOR_COLUMNS,
        bus=rows,
        on=frame["in_service"].to_numpy(bool) & supplies,
        element=name,
        element_index=frame.index,
        name=texts(frame, "name"),
        kind=STORAGE if name == "storage" else [unit_kind(text) for text in texts(frame, "type")],
        **columns,
    )


def _machines(solved: SolvedNet, name: str, load_mw: float) -> pd.DataFrame:
    frame = solved.net[name]
    real, reactive = solved.power(name)
    is_slack = frame["slack"].to_numpy(bool) if name == "gen" else np.ones(len(frame), dtype=bool)
    rated = column(frame, "max_p_mw", column(frame, "sn_mva", np.nan))
    if unrated := np.count_nonzero(np.isnan(rated) & ~is_slack):
        solved.notes.append(f"{unrated} gens state no max_p_mw or sn_mva, so their output is taken as their limit.")
    limit = np.where(np.isnan(rated), np.maximum(real, 0), rated)
    unlimited = is_slack & ~(rated < BEYOND_ANY_UNIT)
    whole_load = np.maximum(real, max(load_mw, 1e-3))
    if count := np.count_nonzero(unlimited & frame["in_service"]):
        solved.notes.append(
            f"Slacks without a limit ({count}) are each taken as able to carry the whole load, "
            f"{whole_load.min():,.1f} MW."
        )
    return _units(
        solved,
        name,
        solved.rows(frame["bus"]),
        mbase=column(frame, "sn_mva", np.nan),
        pg=real,
        qg=reactive,
        vset=frame["vm_pu"],
        pmax=np.where(unlimited, whole_load, limit),
        pmin=column(frame, "min_p_mw", -np.inf if name == "ext_grid" else 0),
        qmin=column(frame, "min_q_mvar", -np.inf),
        qmax=column(frame, "max_q_mvar", np.inf),
    )


def _injections(solved: SolvedNet, name: str) -> pd.DataFrame:
    real, reactive = (INJECTION_SIGNS[name] * part for part in solved.power(name))
    return _units(
        solved,
        name,
        solved.rows(solved.net[name]["bus"]),
        supplies=True if name == "asymmetric_sgen" else real >= 0,
        regulates=False,
        inertia=0,
        pg=real,
        qg=reactive,
        pmax=np.maximum(real, 0),
        pmin=np.minimum(real, 0),
        qmin=np.minimum(reactive, 0),
        qmax=np.maximum(reactive, 0),
    )


def _xward_sources(solved: SolvedNet, buses: pd.DataFrame) -> pd.DataFrame:
    """An xward holds a hidden bus at its voltage with reactive power alone."""
    inner = solved.rows(solved.net._pd2ppc_lookups["aux"]["xward"])
    held = solved.net.xward["vm_pu"].to_numpy()
    buses.loc[inner, "vmin"] = held - 1e-4
    buses.loc[inner, "vmax"] = held + 1e-4
    return _units(solved, "xward", inner, auxiliary=True, pmax=0, inertia=0, vset=held)
