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
from .tables import add_loads
from .times import TimeColumn, read_times

# By table of elements: the column of MW that its factor multiplies, and the sign of generation.
SOURCES = {"gen": ("p_mw", 1), "sgen": ("p_mw", 1), "storage": ("p_mw", -1), "ext_grid": ("p_disp_mw", 1)}


def has_profiles(source: Any) -> bool:
    return type(source).__name__ == "pandapowerNet" and bool(source.get("profiles"))


def from_profiles(grid: Grid, net: Any) -> Schedule:
    with parsed_by("a net with SimBench's profiles"):
        frames = [frame for frame in net.profiles.values() if frame.shape[1] > 1]
        stamps = texts(frames[0], "time")
        if any(texts(frame, "time") != stamps for frame in frames):
            raise InputError("The net's tables of profiles differ in their times.")
        times = read_times([TimeColumn("stamp", "time", stamps)], range(1, len(stamps) + 1))
        factors = {
            name: values.to_numpy(float) for frame in frames for name, values in frame.drop(columns="time").items()
        }
        schedule = Schedule(grid, times.names, times.stamps.local if times.stamps else None)
        schedule.notes += times.stamps.notes if times.stamps else []
        for name, values in factors.items():
            for state in np.flatnonzero(np.isnan(values)).tolist():
                schedule.failures[state] = f"the profile {name} has no value"
        factors = {name: np.nan_to_num(values) for name, values in factors.items()}
        schedule.idle_units_hold_voltage = True  # SimBench's grids have no other voltage control
        _set_loads(schedule, net, factors)
        for name in SOURCES:
            _set_outputs(schedule, net, name, factors)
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


def _check_known(profiles: list[str], factors: dict[str, np.ndarray]) -> None:
    if lacking := [name for name in dict.fromkeys(profiles) if name not in factors]:
        raise InputError(f"The net has no profile {listing(lacking)}.")


def _set_loads(schedule: Schedule, net: Any, factors: dict[str, np.ndarray]) -> None:
    grid = schedule.grid
    frame, loads = _elements(net, "load", grid.loads)
    if not len(frame):
        return
    profiles = [f"{name}_{part}load" for part in "pq" for name in frame["profile"]]
    _check_known(profiles, factors)
    places, names = pd.factorize(np.array(profiles))
    scaling = column(frame, "scaling", 1)
    power = np.concatenate([frame["p_mw"] * scaling, 1j * frame["q_mvar"] * scaling])
    effects = sparse.csr_array((power, (places, np.tile(loads["bus"], 2))), (len(names), len(grid.buses)))
    replaced = np.zeros(len(grid.buses), dtype=complex)
    np.add.at(replaced, loads["bus"], loads["pd"] + 1j * loads["qd"])
    add_loads(schedule, np.column_stack([factors[name] for name in names]), effects, replaced)


def _set_outputs(schedule: Schedule, net: Any, name: str, factors: dict[str, np.ndarray]) -> None:
    power, sign = SOURCES[name]
    frame, units = _elements(net, name, schedule.grid.generators)
    if not len(frame) or power not in frame:
        return
    _check_known(frame["profile"].tolist(), factors)
    megawatts = sign * column(frame, power, 0) * column(frame, "scaling", 1)
    outputs = np.column_stack([factors[profile].astype(np.float32) for profile in frame["profile"]])
    schedule.set_outputs(units.index.to_numpy(), outputs * megawatts.astype(np.float32))
