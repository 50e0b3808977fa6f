"""The branches of a pandapower net, from the matrix that its power flow builds."""

from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BASE_MVA, BRANCH_COLUMNS, SERIES_CONTROLLER, table
from ...support.arrays import Floats
from .solved_net import SolvedNet
from .solving import column, texts

KINDS = {"trafo": "transformer", "trafo3w": "transformer", "switch": "switch"}
ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "tcsc": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "switch": ("bus", "element"),
}


def branch_table(solved: SolvedNet, buses: pd.DataFrame) -> pd.DataFrame:
    from pandapower.pypower import idx_brch as at

    matrix = solved.ppc["branch"].real
    rebase = BASE_MVA / solved.ppc["baseMVA"]
    from_rows, to_rows = (np.searchsorted(solved.used, matrix[:, end].astype(int)) for end in (at.F_BUS, at.T_BUS))
    hidden = buses["hidden"].to_numpy()
    shunt = 1 / rebase / 2
    branches = table(
        BRANCH_COLUMNS,
        from_bus=from_rows,
        to_bus=to_rows,
        on=matrix[:, at.BR_STATUS] > 0,
        fixed=hidden[from_rows] | hidden[to_rows],
        r=matrix[:, at.BR_R] * rebase,
        x=matrix[:, at.BR_X] * rebase,
        r_asym=matrix[:, at.BR_R_ASYM] * rebase,
        x_asym=matrix[:, at.BR_X_ASYM] * rebase,
        g_from=matrix[:, at.BR_G] * shunt,
        g_to=(matrix[:, at.BR_G] + matrix[:, at.BR_G_ASYM]) * shunt,
        b_from=matrix[:, at.BR_B] * shunt,
        b_to=(matrix[:, at.BR_B] + matrix[:, at.BR_B_ASYM]) * shunt,
        tap=np.where(matrix[:, at.TAP] == 0, 1, matrix[:, at.TAP]),
        shift=matrix[:, at.SHIFT],
    )
    _add_elements(solved.net, branches)
    return pd.concat([branches, _tcscs(solved)], ignore_index=True) if len(solved.net.tcsc) else branches


def _tcscs(solved: SolvedNet) -> pd.DataFrame:
    frame = solved.net.tcsc
    angle = np.radians(firing_angles(solved.net) if solved.converged else frame["thyristor_firing_angle_degree"])
    # A capacitor, in parallel with a reactor that conducts for a part of each cycle.
    conducting = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    ohms = 1 / (conducting / frame["x_l_ohm"] + 1 / frame["x_cvar_ohm"])
    return table(
        BRANCH_COLUMNS,
        from_bus=solved.rows(frame["from_bus"]),
        to_bus=solved.rows(frame["to_bus"]),
        from_alias=frame["from_bus"],
        to_alias=frame["to_bus"],
        on=frame["in_service"],
        x=ohms * BASE_MVA / solved.net.bus["vn_kv"][frame["from_bus"]].to_numpy() ** 2,
        kind=SERIES_CONTROLLER,
        name=texts(frame, "name"),
        element="tcsc",
        element_index=frame.index,
    )


def firing_angles(net: Any) -> Floats:
    """Of the TCSCs of a solved net, in degrees."""
    name = "thyristor_firing_angle_degree"
    solved = column(net.res_tcsc.reindex(net.tcsc.index), name, net.tcsc[name])
    return np.where(net.tcsc["in_service"] & net.tcsc["controllable"], solved, net.tcsc[name])


def _add_elements(net: Any, branches: pd.DataFrame) -> None:
    """What each branch is in the net's own tables."""
    for name, (first, end) in net._pd2ppc_lookups["branch"].items():
        frame = net.switch[net._impedance_bb_switches] if name == "switch" else net[name]
        legs = (end - first) // len(frame)
        rows = np.arange(first, end)
        branches.loc[rows, "element"] = name
        branches.loc[rows, "kind"] = KINDS.get(name, "line")
        branches.loc[rows, "element_index"] = np.tile(frame.index, legs)
        branches.loc[rows, "name"] = texts(frame, "name") * legs
        branches.loc[rows, "rate"] = _ratings(net, name, frame)
        for side, alias in zip(ENDS.get(name, ()), ("from_alias", "to_alias"), strict=False):
            branches.loc[rows, alias] = frame[side].to_numpy(np.int64)


def _ratings(net: Any, name: str, frame: pd.DataFrame) -> Any:
    factor = column(frame, "df", 1) * column(frame, "parallel", 1) * column(frame, "max_loading_percent", 100) / 100
    if name == "line":
        return factor * column(frame, "max_i_ka", 0) * net.bus["vn_kv"][frame["from_bus"]].to_numpy() * 3**0.5
    if name == "trafo3w":
        return np.concatenate([factor * column(frame, f"sn_{side}_mva", 0) for side in ("hv", "mv", "lv")])
    return factor * column(frame, "sn_mva", 0) if name in ("trafo", "impedance") else 0.0
