"""What every format may leave open or state in a roundabout way, settled in one place and noted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..support.arrays import Bools, totals
from ..support.words import counted, listing
from .model import PQ, Grid

# Smaller impedances, in p.u., drown the rest of the admittance matrix in rounding.
LEAST_IMPEDANCE = 1e-6
# Programs write 9999, 99999, 1e9 and the like for "not set". Real equivalents reach 60,000 MW.
NOT_SET = 9999
BEYOND_ANY_UNIT = 99_000
# Links may give this much more than they take, by rounding.
FROM_NOTHING_MW = 2.0


def with_assumptions(grid: Grid) -> tuple[Grid, Bools]:
    """Tables that the numerics can use, and the generators whose Pmax is not known."""
    buses, units, branches = grid.buses.copy(), grid.generators.copy(), grid.branches.copy()
    live = buses["on"].to_numpy()
    branches["on"] &= live[branches["from_bus"]] & live[branches["to_bus"]]
    units["on"] &= live[units["bus"]]
    units["id"] = _distinct(units["id"], units["bus"].to_numpy())

    notes = list(grid.notes)
    _complete_branches(buses, branches, notes)
    unbounded = ~((buses["vmin"] <= buses["vmax"]) & (buses["vmax"] > 0))
    if unbounded.any():
        buses.loc[unbounded, ["vmin", "vmax"]] = 0.9, 1.1
        notes.append(f"No usable voltage limits at {counted(unbounded.sum(), 'bus')}: 0.9 to 1.1 p.u. is taken.")
    made = -buses["link_mw"][live].sum()
    if made > FROM_NOTHING_MW:
        notes.append(f"DC links and like devices give {made:,.1f} MW more than they take: an end of one lies outside.")
    load_mw = grid.load_mw + _move_consumers_to_loads(buses, units, notes)
    unknown = _replace_placeholders(units)
    return replace(grid, buses=buses, generators=units, branches=branches, load_mw=load_mw, notes=tuple(notes)), unknown


def _complete_branches(buses: pd.DataFrame, branches: pd.DataFrame, notes: list[str]) -> None:
    lower_end, higher_end = np.sort(branches[["from_bus", "to_bus"]].to_numpy(), axis=1).T
    corridor = lower_end * len(buses) + higher_end
    branches["circuit"] = _distinct(branches["circuit"], corridor)
    branches["rate"] = np.where(np.isfinite(branches["rate"]), np.maximum(branches["rate"], 0), 0.0)
    kilovolts = buses["kv"].to_numpy()
    transforms = (kilovolts[lower_end] != kilovolts[higher_end]) | (branches["tap"] != 1) | (branches["shift"] != 0)
    branches["kind"] = branches["kind"].where(branches["kind"] != "", np.where(transforms, "transformer", "line"))
    branches["has_no_tap"] |= branches["kind"] == "line"
    shorted = branches["on"] & (np.hypot(branches["r"], branches["x"]) < LEAST_IMPEDANCE)
    if shorted.any():
        branches.loc[shorted, ["r", "x"]] = 0, LEAST_IMPEDANCE
        notes.append(f"Next to no impedance in {counted(shorted.sum(), 'branch')}: the reactance is taken as 1e-6 p.u.")


def raise_unknown_limits(grid: Grid, unknown: Bools) -> Grid:
    """Once the state is solved: a slack's output is known only then."""
    units = grid.generators
    running = unknown & units["on"]
    if not running.any():
        return grid
    units = units.assign(pmax=np.where(unknown, np.maximum(units["pmax"], units["pg"]), units["pmax"]))
    most = units["pmax"][running].sum()
    spare = (units["pmax"] - units["pg"])[running].sum()
    note = (
        f"Pmax is missing or a placeholder, such as 9999, for {counted(running.sum(), 'generator')}. The larger of "
        f"the rating (MBASE) and the output is taken: {most:,.1f} MW in all, {spare:,.1f} MW above their output."
    )
    return replace(grid, generators=units, notes=(*grid.notes, note))


def _is_placeholder(limits: pd.Series) -> pd.Series:
    return limits.between(NOT_SET, NOT_SET + 1, inclusive="left") | (limits >= BEYOND_ANY_UNIT)


def _replace_placeholders(units: pd.DataFrame) -> Bools:
    real = units["regulates"] & ~units["auxiliary"]
    # PowerFactory's "no limit" is 10,000 MW either way.
    either_way = (units["pmax"] >= NOT_SET) & (units["pmin"] == -units["pmax"])
    none_set = (units["pmax"][real & units["on"]] == 0).all() & (units["pg"][real & units["on"]] > 0).any()
    is_external = units["element"] == "ext_grid"  # the rest of the world, whose limits the reader has set
    unknown = real & ~is_external & (_is_placeholder(units["pmax"]) | either_way | none_set)
    # Above 0, or a slack without an output yet would not count as energising its piece.
    units.loc[unknown, "pmax"] = np.fmax(units["mbase"], units["pg"]).clip(lower=1e-3)[unknown]
    motoring = ~is_external & (_is_placeholder(-units["pmin"]) | either_way)
    units.loc[motoring, "pmin"] = units["pg"].clip(upper=0)[motoring]
    return unknown.to_numpy()


def _move_consumers_to_loads(buses: pd.DataFrame, units: pd.DataFrame, notes: list[str]) -> float:
    """A unit that can only consume is a load: as a generator, the AC check could drop it without counting."""
    consumes = units["on"] & units["regulates"] & (units["pmax"] <= 0) & (units["pmin"] < 0) & (units["pg"] <= 0)
    if not consumes.any():
        return 0.0
    # One that holds a voltage stays for that. MATPOWER marks a constant power factor by a Q limit of 0.
    is_marked = ((units["qmin"] == 0) | (units["qmax"] == 0)) & units["x_source"].isna()
    leaves = consumes & ((buses["kind"].to_numpy()[units["bus"]] == PQ) | is_marked)
    megawatts = -units["pg"][consumes].sum()
    buses["pd"] -= totals(units["bus"], units["pg"].where(consumes, 0), len(buses))
    buses["qd"] -= totals(units["bus"], units["qg"].where(leaves, 0), len(buses))
    units.loc[consumes, "pumped_mw"] = -units["pg"][consumes]
    units.loc[consumes, ["pg", "pmin", "pmax"]] = 0.0
    units.loc[consumes, "auxiliary"] = True
    units.loc[leaves, "on"] = False
    numbers = listing(buses["number"].to_numpy()[units["bus"][consumes]])
    notes.append(
        f"Taken as load, since Pmax is not above 0: {counted(consumes.sum(), 'generator')} with "
        f"{megawatts:z,.1f} MW, at bus {numbers}."
    )
    return float(megawatts)


def _distinct(names: pd.Series, places: np.ndarray) -> list[str]:
    """The names, with blank and repeated ones at a place replaced by its lowest free number."""
    pairs = list(zip(places.tolist(), names, strict=True))
    taken = set(pairs)
    seen = set()
    result = []
    counters: dict[int, int] = {}
    for place, name in pairs:
        if not name or (place, name) in seen:
            number = counters.get(place, 0) + 1
            while (place, str(number)) in taken:
                number += 1
            counters[place] = number
            name = str(number)
        seen.add((place, name))
        result.append(name)
    return result
