"""A plan carried out on a copy of the user's pandapower net."""

import copy
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...grid.as_found import as_found
from ...grid.assumptions import with_assumptions
from ...grid.breaches import breaches
from ...grid.capability import with_limits_at_outputs
from ...grid.model import REFERENCE, Grid
from ...grid.network import Network, main_network
from ...grid.powerflow import power_flow
from ...grid.state import is_balanced
from ...support.arrays import totals
from ...support.errors import InputError
from .branches import firing_angles
from .net import from_net, grid_and_solved_net
from .solved_net import stated_power
from .solving import column, converges

NOTICEABLE_MW = 0.1


def apply_states(grid: Grid, ramp: float, net: Any, states: Iterable[Grid]) -> Any:
    """A copy of `net` in the first of the `states` after the split that keeps the limits; None if none converges."""
    if type(net).__name__ != "pandapowerNet" or not grid.generators["element"].astype(bool).any():
        raise InputError("apply takes the pandapower net that the plan's grid was loaded from.")
    stated, solved = grid_and_solved_net(net)
    if stated.fingerprint != grid.fingerprint or not all(
        ours[["element", "element_index"]].equals(theirs[["element", "element_index"]])
        for ours, theirs in ((stated.branches, grid.branches), (stated.generators, grid.generators))
    ):
        raise InputError("This is not the net that the plan was made for: its buses, branches or generators differ.")
    result = None
    broken = []
    moved = ""
    for after in states:
        applied = _applied(solved, stated, after)
        if converges(applied):
            result = applied
            as_solved = with_limits_at_outputs(with_assumptions(from_net(applied))[0])
            broken = _breaches(main_network(grid), ramp, _with_limits_as_found(as_solved, grid))
            moved = _departure(after, as_solved)
            if not broken:
                break
    if broken:
        message = f"As pandapower solves it, the split net breaks limits of the AC check: {'; '.join(broken)}."
        warnings.warn(message, stacklevel=3)
    if moved:
        warnings.warn(moved, stacklevel=3)
    if result is not None and net.get("user_pf_options", {}).get("distributed_slack"):
        warnings.warn(
            "distributed_slack is off in the split net: pandapower allows it in one island only.", stacklevel=3
        )
    return result


def _with_limits_as_found(solved: Grid, grid: Grid) -> Grid:
    """As in the AC check, a limit that the unsplit `grid` already breaks need only be no worse."""
    found = as_found(grid).grid

    def widened(own: pd.DataFrame, before: pd.DataFrame, keys: list[str], lower: str, *upper: str) -> pd.DataFrame:
        earlier = own[keys].merge(before.drop_duplicates(keys), how="left", on=keys)
        limits = {name: np.fmax(own[name].to_numpy(), earlier[name].to_numpy()) for name in upper}
        limits[lower] = np.fmin(own[lower].to_numpy(), earlier[lower].to_numpy())
        return own.assign(**limits)

    buses = widened(solved.buses, found.buses, ["number"], "vmin", "vmax")
    branches = widened(solved.branches, found.branches, ["element", "element_index"], "angle_min", "angle_max", "rate")
    units = widened(solved.generators, found.generators, ["element", "element_index"], "pmin")
    return replace(solved, buses=buses, branches=branches, generators=units)


def _breaches(planned: Network, ramp: float, solved: Grid) -> list[str]:
    network = Network(solved, np.flatnonzero(solved.buses["number"].isin(planned.bus.number) & solved.buses["on"]))
    available = np.full(len(solved.generators), np.inf)
    available[planned.gen.rows] = planned.available(ramp)
    return breaches(network, available[network.gen.rows])


def _departure(after: Grid, solved: Grid) -> str:
    """Of the outputs from a state that the AC check found. An estimate leaves them open."""
    planned = main_network(after)
    moves = np.abs(solved.generators["pg"].to_numpy()[planned.gen.rows] - planned.gen.pg)
    if moves.max(initial=0) < NOTICEABLE_MW or not is_balanced(planned):
        return ""
    return (
        f"As pandapower solves the split net, outputs differ from the AC check's by up to {moves.max():,.1f} MW, "
        f"at generator {planned.unit_name(moves.argmax())}."
    )


def _applied(solved_net: Any, stated: Grid, after: Grid) -> Any:
    net = copy.deepcopy(solved_net)
    net.tcsc["thyristor_firing_angle_degree"] = firing_angles(net)
    net.tcsc["controllable"] = False
    net.get("user_pf_options", {}).pop("distributed_slack", None)
    opened = after.branches[stated.branches["on"] & ~after.branches["on"]]
    for element, index in zip(opened["element"], opened["element_index"], strict=True):
        net[element].loc[index, "closed" if element == "switch" else "in_service"] = False

    _shed(net, stated, after)
    _follow_voltages(net, stated, after)
    _dispatch(net, stated, after)
    _set_ext_grids(net, after)
    return net


def _shed(net: Any, stated: Grid, after: Grid) -> None:
    """A DC line has one power for both of its ends, so the loads beside it take its part of the shedding."""
    before, now = (grid.buses["pd"] + 1j * grid.buses["qd"] for grid in (stated, after))
    served = np.where(before != 0, np.abs(now) / np.maximum(np.abs(before), 1e-300), 1)
    loads = _loads_mw(net, stated)
    left = loads + after.buses["pd"].to_numpy() - stated.buses["pd"].to_numpy()
    loads_suffice = (loads > 0) & (left >= 0)
    factor = np.where(loads_suffice, left / np.maximum(loads, 1e-300), served)
    of_links = np.where(loads_suffice, 1, served)

    def scale(frame: pd.DataFrame, columns: list[str], chosen: Any = True) -> None:
        factors = np.where(chosen, factor[after.bus_rows(frame["bus"].tolist(), "The net")], 1)
        frame[columns] = frame[columns].mul(factors, axis=0)

    scale(net.load, ["p_mw", "q_mvar"])
    scale(net.sgen, ["p_mw", "q_mvar"], chosen=net.sgen["p_mw"] < 0)
    scale(net.storage, ["p_mw", "q_mvar"], chosen=net.storage["p_mw"] > 0)
    net.dcline["p_mw"] *= of_links[after.bus_rows(net.dcline["from_bus"].tolist(), "The net")]
    for name in ("motor", "asymmetric_load"):
        scale(net[name], ["scaling"])
    for name in ("ward", "xward"):
        scale(net[name], ["ps_mw", "qs_mvar"])


def _loads_mw(net: Any, stated: Grid) -> np.ndarray:
    """At each bus, without what DC links and other devices draw."""
    rows, powers = [stated.loads["bus"]], [stated.loads["pd"]]
    for name, sign in (("sgen", -1), ("storage", 1), ("ward", 1), ("xward", 1)):
        megawatts = sign * stated_power(net, name)[0]
        rows.append(stated.bus_rows(net[name]["bus"].tolist(), "The net"))
        powers.append(megawatts if "ward" in name else np.maximum(megawatts, 0))
    return totals(np.concatenate(rows), np.concatenate(powers), len(stated.buses))


def _follow_voltages(net: Any, stated: Grid, after: Grid) -> None:
    """Loads that depend on voltage draw the planned power at the new voltages, and devices hold those."""

    def at(grid: Grid, buses: pd.Series) -> np.ndarray:
        return grid.buses["vm"].to_numpy()[grid.bus_rows(buses.tolist(), "The net")]

    for part, unit in (("p", "mw"), ("q", "mvar")):
        impedance, current = (column(net.load, f"const_{kind}_{part}_percent", 0) / 100 for kind in "zi")
        before, now = (
            1 - impedance - current + current * voltage + impedance * voltage**2
            for voltage in (at(stated, net.load["bus"]), at(after, net.load["bus"]))
        )
        net.load[f"{part}_{unit}"] *= before / now
    for end in ("from", "to"):
        net.dcline[f"vm_{end}_pu"] = at(after, net.dcline[f"{end}_bus"])
    for name in ("svc", "ssc"):
        net[name]["set_vm_pu"] = at(after, net[name]["bus"])
    holds_voltage = net.vsc["control_mode_ac"] == "vm_pu"
    net.vsc.loc[holds_voltage, "control_value_ac"] = at(after, net.vsc["bus"][holds_voltage])


def _dispatch(net: Any, stated: Grid, after: Grid) -> None:
    units = after.generators[stated.generators["on"] | after.generators["on"]]
    network = main_network(after)
    island = np.full(len(after.buses), -1)
    island[network.bus.rows] = network.pieces()
    units = units.assign(
        island=island[units["bus"]], at_reference=after.buses["kind"].to_numpy()[units["bus"]] == REFERENCE
    )
    for name, group in units.groupby("element"):
        frame = net[name]
        index = group["element_index"]
        frame.loc[index, "in_service"] = group["on"].to_numpy()
        if name in ("gen", "ext_grid"):
            frame.loc[index, "vm_pu"] = group["vset"].to_numpy()
        if name in ("gen", "sgen", "storage"):
            sign = -1 if name == "storage" else 1
            frame.loc[index, "p_mw"] = sign * group["pg"].to_numpy()
            frame.loc[index, "scaling"] = 1.0
            if name != "gen":
                frame.loc[index, "q_mvar"] = sign * group["qg"].to_numpy()

    # An ext_grid is always a slack; in an island without one, the largest gen at the reference bus becomes one.
    running = units[units["on"] & units["element"].isin(["gen", "ext_grid"]) & (units["island"] >= 0)]
    net.gen.loc[running["element_index"][running["element"] == "gen"], "slack"] = False
    for _, group in running.groupby("island"):
        if (group["element"] == "gen").all():
            chosen = group.sort_values(["at_reference", "pmax"]).iloc[-1]
            net.gen.loc[chosen["element_index"], "slack"] = True


def _set_ext_grids(net: Any, after: Grid) -> None:
    """An ext_grid has no set point of power. Its angle gives it the planned one, and at a shared bus its weight."""
    whole = main_network(after)
    islands = whole.pieces()
    for island in np.unique(islands[whole.gen_bus[whole.gen.element == "ext_grid"]]):
        network = Network(after, whole.bus.rows[islands == island])
        is_external = network.gen.element == "ext_grid"
        gen_buses = network.gen_bus[is_external]
        if len(gen_buses) < 2:
            continue
        # An estimate has the angles of the whole grid.
        flow = None if is_balanced(network) else power_flow(network)
        index = network.gen.element_index[is_external]
        net.ext_grid.loc[index, "va_degree"] = np.degrees(
            np.angle((flow.voltage if flow else network.voltage)[gen_buses])
        )
        outputs = network.gen.pg[is_external]
        at_bus = totals(gen_buses, outputs)[gen_buses]
        is_shared = (np.bincount(gen_buses)[gen_buses] > 1) & (at_bus != 0)
        net.ext_grid.loc[index[is_shared], "slack_weight"] = outputs[is_shared] / at_bus[is_shared]
