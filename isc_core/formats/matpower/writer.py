"""A plan as a MATPOWER case."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BASE_MVA, DEAD, ISOLATED, Grid
from ...support.arrays import Ints, totals
from ...support.errors import InputError
from .columns import INPUT_COLUMNS, UNCHANGED

NAMES = ("bus_name", "gen_name")


def case_text(grid: Grid, island: Ints, name: str, is_checked: bool, verdict: str) -> str:
    """An .m file of the `grid` after a split. `island` numbers each bus's, with 0 outside the split."""
    fields = _case_fields(grid, island)
    title = " ".join(grid.name.split())
    shedding = "the AC check's" if is_checked else "the estimated"
    # MATLAB's names start with a letter, and hold only letters, digits and underscores.
    function = re.sub(r"^(?=[^A-Za-z])|[^A-Za-z0-9_]", "x", name)
    lines = [
        f"function mpc = {function}",
        f"% {title} in {island.max()} islands, with {shedding} load shedding applied.",
        f"% Verdict: {verdict}",
        "% The opened branches have status 0, and the area column gives each bus's island.",
    ]
    if (grid.buses["number"] == 0).any():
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

    fields = _case_fields(grid, island)
    fields |= {key: np.array(fields[key], dtype=object)[:, None] for key in NAMES}
    buffer = io.BytesIO()
    savemat(buffer, {"mpc": fields | {"verdict": verdict}})
    return buffer.getvalue()


def _case_fields(grid: Grid, island: Ints) -> dict[str, Any]:
    bus, gen, branch = grid.buses, grid.generators, grid.branches
    if branch[["r_asym", "x_asym"]][branch["on"]].to_numpy().any():
        raise InputError("The grid has a branch whose impedance differs by direction, which MATPOWER cannot hold.")
    numbers = bus["number"].to_numpy() + (bus["number"] == 0).any()
    # MATPOWER has one charging value a branch; the rest of the end shunts moves to the buses.
    charging = np.where(branch["b_from"] == branch["b_to"], branch["b_from"], 0)

    def of_branches(at_from: pd.Series, at_to: pd.Series) -> np.ndarray:
        from_ends = totals(branch["from_bus"], at_from.where(branch["on"], 0) / branch["tap"] ** 2, len(bus))
        return BASE_MVA * (from_ends + totals(branch["to_bus"], at_to.where(branch["on"], 0), len(bus)))

    outside_the_split = np.maximum(bus["piece"], 0) + island.max() + 1
    return {
        "version": "2",
        "baseMVA": BASE_MVA,
        "bus": _matrix(
            "bus",
            bus,
            BUS_I=numbers,
            BUS_TYPE=np.where(bus["piece"] == DEAD, ISOLATED, bus["kind"]),
            GS=bus["gs"] + of_branches(branch["g_from"], branch["g_to"]),
            BS=bus["bs"] + of_branches(branch["b_from"] - charging, branch["b_to"] - charging),
            BUS_AREA=np.where(island > 0, island, outside_the_split),
            ZONE=pd.to_numeric(bus["zone"], errors="coerce").fillna(1),
        ),
        "gen": _matrix("gen", gen, GEN_BUS=numbers[gen["bus"]], MBASE=gen["mbase"].fillna(0), GEN_STATUS=gen["on"]),
        "branch": _matrix(
            "branch",
            branch,
            F_BUS=numbers[branch["from_bus"]],
            T_BUS=numbers[branch["to_bus"]],
            BR_R=branch["r"],
            BR_X=branch["x"],
            BR_B=2 * charging,
            TAP=np.where((branch["tap"] == 1) & (branch["kind"] != "transformer"), 0, branch["tap"]),
            BR_STATUS=branch["on"],
            ANGMIN=branch["angle_min"].clip(lower=-360),
            ANGMAX=branch["angle_max"].clip(upper=360),
        ),
        "bus_name": bus["name"].tolist(),
        "gen_name": gen["name"].tolist(),
    }


def _matrix(matrix: str, frame: pd.DataFrame, **given: Any) -> np.ndarray:
    """Those of its input columns that are neither given nor in our table are 0."""
    columns = {theirs: frame[ours] for theirs, ours in UNCHANGED[matrix].items()} | given
    ordered = (columns.get(name, 0) for name in INPUT_COLUMNS[matrix])
    return np.column_stack(np.broadcast_arrays(*ordered)).astype(float)
