"""A plan carried out on a copy of the user's pandapower net."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..grid.model import MAIN_PIECE, REFERENCE, Grid
from ..readers.pandapower.net import LOADS, converges, from_net
from ..support.errors import InputError


def apply_states(grid: Grid, net: Any, states: Iterable[Grid]) -> Any:
    """A copy of `net` in the first of the `states` after a split that pandapower can solve, or None."""
    if type(net).__name__ != "pandapowerNet" or not grid.generators["element"].astype(bool).any():
        raise InputError("apply takes the pandapower net that the plan's grid was loaded from.")
    stated = from_net(net)
    if stated.fingerprint != grid.fingerprint or not all(
        ours[["element", "element_index"]].equals(theirs[["element", "element_index"]])
        for ours, theirs in ((stated.branches, grid.branches), (stated.generators, grid.generators))
    ):
        raise InputError("This is not the net that the plan was made for: its buses, branches or generators differ.")
    return next(filter(converges, (_applied(net, stated, after) for after in states)), None)


def _applied(user_net: Any, stated: Grid, after: Grid) -> Any:
    net = copy.deepcopy(user_net)
    opened = after.branches[stated.branches["on"] & ~after.branches["on"]]
    for element, index in zip(opened["element"], opened["element_index"], strict=True):
        net[element].loc[index, "closed" if element == "switch" else "in_service"] = False

    before, now = (grid.buses["pd"] + 1j * grid.buses["qd"] for grid in (stated, after))
    factor = np.where(before != 0, np.abs(now) / np.maximum(np.abs(before), 1e-300), 1)

    def scale(frame: pd.DataFrame, columns: list[str], bus: str = "bus", chosen: Any = True) -> None:
        factors = np.where(chosen, factor[after.bus_rows(frame[bus].tolist(), "The net")], 1)
        frame[columns] = frame[columns].mul(factors, axis=0)

    scale(net.load, ["p_mw", "q_mvar"])
    scale(net.storage, ["p_mw", "q_mvar"], chosen=net.storage["p_mw"] > 0)
    scale(net.dcline, ["p_mw"], "from_bus")
    for name in LOADS[1:]:
        scale(net[name], ["scaling"])
    for name in ("ward", "xward"):
        scale(net[name], ["ps_mw", "qs_mvar"])
    _dispatch(net, stated, after)
    return net


def _dispatch(net: Any, stated: Grid, after: Grid) -> None:
    units = after.generators[stated.generators["on"]]
    units = units.assign(**{column: after.buses[column].to_numpy()[units["bus"]] for column in ("kind", "piece")})
    for name, group in units.groupby("element"):
        frame, index = net[name], group["element_index"]
        frame.loc[index[~group["on"]], "in_service"] = False
        if name in ("gen", "ext_grid"):
            frame.loc[index, "vm_pu"] = group["vset"].to_numpy()
        if name in ("gen", "sgen", "storage"):
            sign = -1 if name == "storage" else 1
            frame.loc[index, "p_mw"] = sign * group["pg"].to_numpy()
            frame.loc[index, "scaling"] = 1.0
            if name != "gen":
                frame.loc[index, "q_mvar"] = sign * group["qg"].to_numpy()

    # An ext_grid is always a slack; at any other reference bus the largest gen becomes one.
    running = units[units["on"] & units["element"].isin(["gen", "ext_grid"])]
    net.gen.loc[running["element_index"][(running["element"] == "gen") & (running["piece"] == MAIN_PIECE)], "slack"] = (
        False
    )
    for _, group in running[running["kind"] == REFERENCE].groupby("bus"):
        if (group["element"] == "gen").all():
            net.gen.loc[group["element_index"][group["pmax"].idxmax()], "slack"] = True
