"""The buses of a pandapower net, with all that is drawn at them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BUS_COLUMNS, HIDDEN_LIMITS, LOAD_COLUMNS, table
from ...support.arrays import Complexes
from ..content import parse_json
from .solved_net import SolvedNet
from .solving import LOADS, column, texts


def bus_table(solved: SolvedNet) -> pd.DataFrame:
    """Of the buses that are fused at a row, the first gives it its data. A hidden bus has none."""
    from pandapower.pypower.idx_bus import BASE_KV, BS, GS, VA, VM

    matrix, bus = solved.ppc["bus"][solved.used], solved.net.bus.sort_index()
    x, y = np.array([_point(geo) for geo in bus.get("geo", [None] * len(bus))]).T
    own = pd.DataFrame({"number": bus.index, "name": texts(bus, "name"), "on": bus["in_service"].to_numpy(bool)})
    own = own.assign(vmin=column(bus, "min_vm_pu", 0.9), vmax=column(bus, "max_vm_pu", 1.1), x=x, y=y)
    for region in ("area", "zone"):  # converted cases have 3.0 for zone 3
        own[region] = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts(bus, region)]
    own = own.groupby(solved.rows(bus.index)).first().reindex(range(len(solved.used)))
    hidden = own["number"].isna()
    of_hidden = {"number": bus.index.max() + hidden.cumsum(), "name": "", "area": "", "zone": "", "on": True}
    drawn = _drawn(solved)
    without_links = drawn.real.copy()
    _add_dc_lines(solved, drawn)
    return table(
        BUS_COLUMNS,
        **own.fillna(of_hidden | HIDDEN_LIMITS),
        hidden=hidden,
        kv=matrix[:, BASE_KV],
        pd=drawn.real,
        qd=drawn.imag,
        link_mw=drawn.real - without_links,
        gs=matrix[:, GS],
        bs=matrix[:, BS],
        vm=np.nan_to_num(matrix[:, VM], nan=1) if solved.converged else 1,
        va=np.nan_to_num(matrix[:, VA]) if solved.converged else 0,
    )


def load_table(solved: SolvedNet) -> pd.DataFrame:
    parts = []
    for name in LOADS:
        frame = solved.net[name]
        real, reactive = solved.power(name)
        own = {"name": texts(frame, "name"), "element": name, "element_index": frame.index}
        parts.append(table(LOAD_COLUMNS, bus=solved.rows(frame["bus"]), pd=real, qd=reactive, **own))
    return pd.concat(parts, ignore_index=True)


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (parse_json(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (TypeError, KeyError, ValueError):
        return np.nan, np.nan


def _drawn(solved: SolvedNet) -> Complexes:
    drawn = np.zeros(len(solved.used), dtype=complex)
    for name in (*LOADS, "ward", "xward", "storage", "sgen"):
        real, reactive = solved.power(name)
        power = real + 1j * reactive
        # Storage that charges, and an sgen that consumes, are loads.
        if name == "storage":
            power = np.where(real > 0, power, 0)
        elif name == "sgen":
            power = np.where(real < 0, -power, 0)
        np.add.at(drawn, solved.rows(solved.net[name]["bus"]), power)
    return drawn


def _add_dc_lines(solved: SolvedNet, drawn: Complexes) -> None:
    net = solved.net
    links = net.dcline[net.dcline["in_service"]]
    if not len(links):
        return
    results = net.res_dcline.reindex(links.index)
    sent = column(links, "p_mw", 0)
    for end, stated in (("from", sent), ("to", links["loss_mw"] - sent * (1 - links["loss_percent"] / 100))):
        power = column(results, f"p_{end}_mw", stated) + 1j * column(results, f"q_{end}_mvar", 0)
        np.add.at(drawn, solved.rows(links[f"{end}_bus"]), power)
    solved.notes.append(f"DC lines ({len(links)}, {np.abs(sent).sum():,.1f} MW) are taken as fixed injections.")
