"""A plan as a MATPOWER case."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BASE_MVA, DEAD, ISOLATED, Grid
from ...support.arrays import Ints, totals
from ...support.errors import InputError
from .columns import INPUT_COLUMNS

NAMES = ("bus_name", "gen_name")


def case_text(grid: Grid, island: Ints, name: str, is_checked: bool, verdict: str) -> str:
    """An .m file of the `grid` after a split. `island` numbers each bus's, with 0 outside the split."""
    fields = _fields(grid, island)
    title = " ".join(grid.name.split())
    shedding = "the AC check's" if is_checked else "the estimated"
    lines = [
        f"function mpc = {_function_name(name)}",
        f"% {title} in {island.max()} islands, with {shedding} load shedding applied.",
        f"% Verdict: {verdict}",
        "% The opened branches have status 0, and the area column gives each bus's island.",
    ]
    if _offset(grid):
        lines.append("% Bus numbers are 1 higher than in the source, as MATPOWER has no bus 0.")
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {BASE_MVA:g};"]
    for matrix in ("bus", "gen", "branch"):
        rows = (
            "\t" + "\t".join(f"{value:.15g}" for value in row).replace("inf", "Inf") + ";"
            for row in fields[matrix].tolist()
        )
        lines += [f"mpc.{matrix} = [", *rows, "];"]
    for key in NAMES:
        if any(fields[key]):
            quoted = (" ".join(text.split()).replace("'", "''") for text in fields[key])
            lines += [f"mpc.{key} = {{", *(f"\t'{text}';" for text in quoted), "};"]
    return "\n".join(lines) + "\n"


def case_binary(grid: Grid, island: Ints, verdict: str) -> bytes:
    """The same as a .mat file."""
    from scipy.io import savemat

    fields = _fields(grid, island)
    fields |= {key: np.array(fields[key], dtype=object)[:, None] for key in NAMES}
    buffer = io.BytesIO()
    savemat(buffer, {"mpc": fields | {"verdict": verdict}})
    return buffer.getvalue()


def _function_name(name: str) -> str:
    """MATLAB's names start with a letter, and hold only letters, digits and underscores."""
    return re.sub(r"^(?=[^A-Za-z])|[^A-Za-z0-9_]", "x", name)


def _offset(grid: Grid) -> int:
    return 1 if (grid.buses["number"] == 0).any() else 0


def _fields(grid: Grid, island: Ints) -> dict[str, Any]:
    branch = grid.branches
    if branch[["r_asym", "x_asym"]][branch["on"]].to_numpy().any():
        raise InputError("The grid has a branch whose impedance differs by direction, which MATPOWER cannot hold.")
    numbers = grid.buses["number"].to_numpy() + _offset(grid)
    # MATPOWER has one charging value a branch; the rest of the end shunts moves to the buses.
    charging = np.where(branch["b_from"] == branch["b_to"], branch["b_from"], 0)
    return {
        "version": "2",
        "baseMVA": BASE_MVA,
        "bus": _bus_matrix(grid, numbers, island, charging),
        "gen": _gen_matrix(grid.generators, numbers),
        "branch": _branch_matrix(branch, numbers, charging),
        "bus_name": grid.buses["name"].tolist(),
        "gen_name": grid.generators["name"].tolist(),
    }


def _matrix(matrix: str, **columns: Any) -> np.ndarray:
    """Those of its input columns that are not given are 0."""
    ordered = (columns.get(name, 0) for name in INPUT_COLUMNS[matrix])
    return np.column_stack(np.broadcast_arrays(*ordered)).astype(float)


def _bus_matrix(grid: Grid, numbers: Ints, island: Ints, charging: np.ndarray) -> np.ndarray:
    bus, branch = grid.buses, grid.branches

    def of_branches(at_from: pd.Series, at_to: pd.Series) -> np.ndarray:
        at_tails = totals(branch["from_bus"], at_from.where(branch["on"], 0) / branch["tap"] ** 2, len(bus))
        at_heads = totals(branch["to_bus"], at_to.where(branch["on"], 0), len(bus))
        return BASE_MVA * (at_tails + at_heads)

    outside_the_split = np.maximum(bus["piece"], 0) + island.max() + 1
    return _matrix(
        "bus",
        BUS_I=numbers,
        BUS_TYPE=np.where(bus["piece"] == DEAD, ISOLATED, bus["kind"]),
        PD=bus["pd"],
        QD=bus["qd"],
        GS=bus["gs"] + of_branches(branch["g_from"], branch["g_to"]),
        BS=bus["bs"] + of_branches(branch["b_from"] - charging, branch["b_to"] - charging),
        BUS_AREA=np.where(island > 0, island, outside_the_split),
        VM=bus["vm"],
        VA=bus["va"],
        BASE_KV=bus["kv"],
        ZONE=pd.to_numeric(bus["zone"], errors="coerce").fillna(1),
        VMAX=bus["vmax"],
        VMIN=bus["vmin"],
    )


def _gen_matrix(gen: pd.DataFrame, numbers: Ints) -> np.ndarray:
    return _matrix(
        "gen",
        GEN_BUS=numbers[gen["bus"]],
        PG=gen["pg"],
        QG=gen["qg"],
        QMAX=gen["qmax"],
        QMIN=gen["qmin"],
        VG=gen["vset"],
        MBASE=gen["mbase"].fillna(0),
        GEN_STATUS=gen["on"],
        PMAX=gen["pmax"],
        PMIN=gen["pmin"],
    )


def _branch_matrix(branch: pd.DataFrame, numbers: Ints, charging: np.ndarray) -> np.ndarray:
    return _matrix(
        "branch",
        F_BUS=numbers[branch["from_bus"]],
        T_BUS=numbers[branch["to_bus"]],
        BR_R=branch["r"],
        BR_X=branch["x"],
        BR_B=2 * charging,
        RATE_A=branch["rate"],
        TAP=np.where(branch["tap"] == 1, 0, branch["tap"]),
        SHIFT=branch["shift"],
        BR_STATUS=branch["on"],
        ANGMIN=branch["angle_min"].clip(lower=-360),
        ANGMAX=branch["angle_max"].clip(upper=360),
    )
