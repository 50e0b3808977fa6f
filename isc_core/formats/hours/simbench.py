"""The profiles of a SimBench net: for each time, a factor on the power of the elements that name that profile."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...grid.model import Grid
from ...grid.states.schedule import Schedule
from ...support.errors import InputError
from ...support.words import listing
from ..content import parsed_by
from ..pandapower.solving import column, texts
from .times import read_times

# By table of elements: where its profiles are. Profiles in different places may share a name.
PLANTS = ("powerplants", "renewables")
PROFILES = {"gen": PLANTS, "sgen": PLANTS, "ext_grid": PLANTS, "storage": ("storage",)}


def from_simbench(grid: Grid, net: Any) -> Schedule:
    with parsed_by("a net with SimBench's profiles"):
        stamps, *others = (texts(frame, "time") for frame in net.profiles.values() if frame.shape[1] > 1)
        if any(own != stamps for own in others):
            raise InputError("The net's tables of profiles differ in their times.")
        notes: list[str] = []
        rows = read_times([("stamp", pd.Series(stamps, range(1, len(stamps) + 1)))], len(stamps), notes).rows
        schedule = Schedule(grid, rows["name"], rows.get("time"), notes=notes)
        schedule.idle_units_hold_voltage = True  # SimBench's grids have no other voltage control
        frame, loads = _elements(net, "load", grid.loads)
        if len(frame):
            places, names = pd.factorize(pd.concat([frame["profile"] + "_pload", frame["profile"] + "_qload"]))
            power = np.concatenate([frame["p_mw"], 1j * frame["q_mvar"]]) * np.tile(column(frame, "scaling", 1), 2)
            effects = sparse.csr_array((power, (places, np.tile(loads["bus"], 2))), (len(names), len(grid.buses)))
            replaced = np.zeros(len(grid.buses), dtype=complex)
            np.add.at(replaced, loads["bus"], loads["pd"] + 1j * loads["qd"])
            schedule.set_loads(_factors(schedule, net, ("load",), names), effects, replaced)
        for name, tables in PROFILES.items():
            frame, units = _elements(net, name, grid.generators)
            power = column(frame, "p_disp_mw" if name == "ext_grid" else "p_mw", np.nan) * column(frame, "scaling", 1)
            if np.isfinite(power).any():
                rated = np.nan_to_num(-power if name == "storage" else power).astype(np.float32)
                schedule.set_outputs(units.index.to_numpy(), _factors(schedule, net, tables, frame["profile"]) * rated)
    return schedule


def _elements(net: Any, name: str, ours: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of the net's table that are in service and name a profile, and the grid's rows for them."""
    frame = net[name]
    frame = frame[frame["in_service"] & np.array(texts(frame, "profile"), dtype=object).astype(bool)]
    own = ours[ours["element"] == name]
    places = pd.Index(own["element_index"]).get_indexer(frame.index)
    if (places < 0).any():
        raise InputError(f"The grid lacks the net's {name} {frame.index[places < 0][0]}. Load it from that net.")
    return frame, own.iloc[places]


def _factors(schedule: Schedule, net: Any, tables: tuple[str, ...], names: Any) -> np.ndarray:
    """By state and name. A state without a value is left out."""
    profiles = {name: values for table in tables for name, values in net.profiles.get(table, {}).items()}
    if lacking := [name for name in dict.fromkeys(names) if name not in profiles]:
        raise InputError(f"The net has no profile {listing(lacking)}.")
    factors = np.column_stack([profiles[name].to_numpy(np.float32) for name in names])
    for state in np.flatnonzero(np.isnan(factors).any(axis=1)).tolist():
        schedule.failures[state] = f"the profile {list(names)[np.isnan(factors[state]).argmax()]} has no value"
    return np.nan_to_num(factors, copy=False)
