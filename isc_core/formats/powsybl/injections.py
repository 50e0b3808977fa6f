"""What the loads, units and links of a pypowsybl network put into its buses: as solved, else as scheduled."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import CONDENSER, GENERATOR_COLUMNS, LOAD_COLUMNS, table
from ...support.arrays import Complexes, totals
from ...support.errors import InputError
from ...support.words import listing
from ..unit_kinds import unit_kind
from .buses import Buses, named
from .import_checks import FileFacts

# pypowsybl lowers a larger limit to this, to keep it credible.
CAPPED = 4999
INVERTERS = ("WIND", "SOLAR")
COMPENSATOR = {"auxiliary": True, "pmax": 0, "inertia": 0}


def _drawn(frame: pd.DataFrame, real: Any, reactive: Any) -> Complexes:
    megawatts, megavars = (
        np.nan_to_num(np.where(frame[name].notna(), frame[name], scheduled).astype(float))
        for name, scheduled in (("p", real), ("q", reactive))
    )
    return megawatts + 1j * megavars


def add_loads(network: Any, buses: Buses, facts: FileFacts, notes: list[str]) -> tuple[pd.DataFrame, float]:
    """Gives the table of the loads, and their MW."""
    loads = network.get_loads(all_attributes=True)
    unstated = loads[loads["p0"].isna() & loads["p"].isna() & buses.are_connected(loads)]
    if len(unstated):
        raise InputError(f"it gives no power for load {listing(named(unstated), 3)}. Is its SSH profile missing?")
    loads = loads[~_is_infeed(loads, facts)]
    power = _draw(buses, loads, _drawn(loads, loads["p0"], loads["q0"]))
    np.add.at(buses.drawn, buses.extra_load.index, buses.extra_load)
    if extra := buses.extra_load.to_numpy().real.sum():
        notes.append(f"The buses' fictitious injections ({extra:,.1f} MW drawn) are taken as load.")
    own = {"id": loads.index.map(str.strip), "name": loads["name"]}
    listed = table(LOAD_COLUMNS, bus=buses.rows(loads), pd=power.real, qd=power.imag, **own)
    return listed, float(power.real.sum()) + extra


def _draw(buses: Buses, frame: pd.DataFrame, power: Any, rows: Any = None) -> Complexes:
    power = np.where(buses.are_connected(frame), power, 0)
    np.add.at(buses.drawn, buses.rows(frame) if rows is None else rows, power)
    return power


def add_exchanges(network: Any, buses: Buses, has_x_nodes: bool, notes: list[str]) -> None:
    halves = network.get_boundary_lines(all_attributes=True)
    # An X-node's own power is drawn however many lines meet there. Elsewhere, a tie line's halves replace theirs.
    is_paired = halves["paired"].astype(bool)
    alone = halves[(~is_paired | (has_x_nodes & (halves["p0"] != 0))) & buses.are_connected(halves)]
    if len(alone):
        made = network.get_boundary_lines_generation().reindex(alone.index)[["target_p", "target_q"]].fillna(0)
        beyond = pd.DataFrame({"p": -alone["boundary_p"], "q": -alone["boundary_q"]}).mask(is_paired[alone.index])
        power = _drawn(beyond, alone["p0"] - made["target_p"], alone["q0"] - made["target_q"])
        megawatts = np.abs(_draw(buses, alone, power, buses.boundary[alone.index].to_numpy()).real).sum()
        notes.append(f"Lines across the boundary ({len(alone)}, {megawatts:,.1f} MW) end in fixed injections.")


def add_devices(network: Any, buses: Buses, notes: list[str]) -> None:
    """DC links, batteries and shunts. With them, the bus table gets all that is drawn."""
    without_links = buses.drawn.real.copy()
    links = network.get_hvdc_lines()
    runs_forward = links["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    sent = links["target_p"].where(runs_forward, -links["target_p"])
    stations = [*links["converter_station1_id"], *links["converter_station2_id"]]
    scheduled = dict(zip(stations, [*sent, *-sent], strict=True))
    lccs = network.get_lcc_converter_stations(all_attributes=True)
    _draw(buses, lccs, _drawn(lccs, lccs.index.map(scheduled), 0))
    vscs = network.get_vsc_converter_stations(all_attributes=True)
    _draw(buses, vscs, _drawn(vscs, vscs.index.map(scheduled), 0).real)
    if len(links):
        notes.append(f"DC lines ({len(links)}, {sent.abs().sum():,.1f} MW) are taken as fixed injections.")
    link_mw = buses.drawn.real - without_links

    if len(batteries := network.get_batteries(all_attributes=True)):
        power = _draw(buses, batteries, _drawn(batteries, -batteries["target_p"], -batteries["target_q"]))
        notes.append(f"Batteries ({len(power)}, drawing {power.real.sum():,.1f} MW) are taken as fixed injections.")
    shunts = network.get_shunt_compensators(all_attributes=True)
    rows = buses.rows(shunts)
    scale = np.where(buses.are_connected(shunts), buses.table["kv"].to_numpy()[rows] ** 2, 0)
    gs, bs = (totals(rows, shunts[part].fillna(0) * scale, len(buses.table)) for part in ("g", "b"))
    buses.table = buses.table.assign(pd=buses.drawn.real, qd=buses.drawn.imag, link_mw=link_mw, gs=gs, bs=bs)


def _is_infeed(loads: pd.DataFrame, facts: FileFacts) -> pd.Series:
    """One that draws power, such as a battery, stays a load."""
    return loads.index.isin(facts.infeeds) & (loads["p0"] <= 0)


def generator_table(network: Any, buses: Buses, facts: FileFacts) -> pd.DataFrame:
    """With one more column, `holds_voltage`."""
    parts = [_machines(network, buses, facts), *_compensators(network, buses), _inverters(network, buses, facts)]
    return pd.concat(parts, ignore_index=True)


def capability_curves(network: Any) -> dict[int, np.ndarray]:
    """The machines come first in the table of generators."""
    machines = network.get_generators().index
    points = network.get_reactive_capability_curve_points().sort_values("p")[["p", "min_q", "max_q"]]
    return {machines.get_loc(key): own.to_numpy() for key, own in points.groupby(level="id") if key in machines}


def _units(buses: Buses, frame: pd.DataFrame, power: np.ndarray, holds: Any, **columns: Any) -> pd.DataFrame:
    rows = buses.rows(frame)
    stored, kilovolts = (buses.table[name].to_numpy()[rows] for name in ("vm", "kv"))
    # A target for another bus is in that bus's kilovolts.
    target = (frame["target_v"] / kilovolts).where(lambda value: value.between(0.8, 1.2), 1.0)
    return table(
        GENERATOR_COLUMNS,
        bus=rows,
        id=frame.index.map(str.strip),
        name=frame["name"],
        on=buses.are_connected(frame),
        pg=power.real,
        qg=power.imag,
        vset=np.where(stored > 0, stored, target),
        **columns,
    ).assign(holds_voltage=np.full(len(rows), holds, dtype=bool))


def _reactive_limits(frame: pd.DataFrame) -> dict[str, Any]:
    least, most = (frame[f"{end}_q_at_p"].fillna(frame[f"{end}_q_at_target_p"]) for end in ("min", "max"))
    return {"qmin": least.where(least > -CAPPED, -np.inf), "qmax": most.where(most < CAPPED, np.inf)}


def _machines(network: Any, buses: Buses, facts: FileFacts) -> pd.DataFrame:
    units = network.get_generators(all_attributes=True)
    only_condenses = units["condenser"].astype(bool) & (units["max_p"] <= 0)
    return _units(
        buses,
        units,
        -_drawn(units, -units["target_p"], -units["target_q"]),
        units["voltage_regulator_on"],
        kind=[
            CONDENSER if is_condenser else facts.unit_kinds.get(key, unit_kind(source))
            for key, source, is_condenser in zip(units.index, units["energy_source"], only_condenses, strict=True)
        ],
        mbase=units["rated_s"].fillna(pd.Series(facts.machine_mva, dtype=float)),
        pmax=units["max_p"].mask(units["max_p"] == CAPPED, np.inf),
        pmin=units["min_p"].mask(units["min_p"] == -CAPPED, -np.inf),
        inertia=np.where(units["energy_source"].isin(INVERTERS) | units.index.isin(facts.inverters), 0, np.nan),
        **_reactive_limits(units),
    )


def _compensators(network: Any, buses: Buses) -> Iterator[pd.DataFrame]:
    svcs = network.get_static_var_compensators(all_attributes=True)
    squared = buses.table["kv"].to_numpy()[buses.rows(svcs)] ** 2
    power = -1j * _drawn(svcs, 0, svcs["target_q"]).imag
    holds = svcs["regulating"].astype(bool) & (svcs["regulation_mode"] == "VOLTAGE")
    yield _units(buses, svcs, power, holds, qmin=svcs["b_min"] * squared, qmax=svcs["b_max"] * squared, **COMPENSATOR)
    vscs = network.get_vsc_converter_stations(all_attributes=True)
    power = -1j * _drawn(vscs, 0, -vscs["target_q"]).imag
    yield _units(buses, vscs, power, vscs["voltage_regulator_on"], **_reactive_limits(vscs), **COMPENSATOR)


def _inverters(network: Any, buses: Buses, facts: FileFacts) -> pd.DataFrame:
    loads = network.get_loads(all_attributes=True)
    infeeds = loads[_is_infeed(loads, facts)].assign(target_v=np.nan)
    power = -_drawn(infeeds, infeeds["p0"], infeeds["q0"])
    kinds = [facts.unit_kinds.get(key, "") for key in infeeds.index]
    return _units(buses, infeeds, power, False, kind=kinds, regulates=False, pmax=power.real, inertia=0)
