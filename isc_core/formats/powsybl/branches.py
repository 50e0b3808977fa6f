"""The branches of a pypowsybl network. Its values are in ohms, siemens and kilovolts."""

from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BASE_MVA, BRANCH_COLUMNS, table
from .buses import Buses, named

SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
PERMANENT = -1  # a limit's acceptable duration


def branch_table(network: Any, buses: Buses) -> pd.DataFrame:
    """Adds the transformers' star points and the boundary nodes to `buses`."""
    builder = _Builder(network, buses)
    lines = network.get_lines(all_attributes=True)
    shunts = (lines["g1"] + 1j * lines["b1"], lines["g2"] + 1j * lines["b2"])
    builder.add(lines, ("1", "2"), lines["r"] + 1j * lines["x"], shunts, kind="line")
    builder.add_winding(network.get_2_windings_transformers(all_attributes=True), "", ("1", "2"))

    halves = network.get_boundary_lines(all_attributes=True)
    buses.boundary = _add_boundary_nodes(halves, buses)
    shunts = (halves["g"] + 1j * halves["b"], 0j)
    builder.add(halves, ("",), halves["r"] + 1j * halves["x"], shunts, far=buses.boundary.to_numpy(), kind="line")

    triples = network.get_3_windings_transformers(all_attributes=True)
    stars = buses.add(triples.index, triples["rated_u0"], hidden=True, vmin=0.5, vmax=1.5)
    for side in ("1", "2", "3"):
        builder.add_winding(triples, side, (side,), far=stars, fixed=True)
    return pd.concat(builder.parts, ignore_index=True)


def _add_boundary_nodes(halves: pd.DataFrame, buses: Buses) -> pd.Series:
    """The row of each boundary line's far end. A tie line is two of them, which meet there."""
    node = halves["tie_line_id"].where(halves["paired"], halves.index.to_series())
    first = halves[~node.duplicated()]
    kilovolts = buses.table["kv"].to_numpy()[buses.rows(first)]
    rows = buses.add(named(first, "pairing_key"), kilovolts, vmin=0.5, vmax=1.5)
    return node.map(pd.Series(rows, node[first.index])).astype(int)


class _Builder:
    def __init__(self, network: Any, buses: Buses) -> None:
        self.buses = buses
        self.parts: list[pd.DataFrame] = []
        limits = network.get_loading_limits().reset_index()
        self.limits = limits[(limits["acceptable_duration"] == PERMANENT) & (limits["value"] < 1e9)]

    def add_winding(self, frame: pd.DataFrame, leg: str, sides: tuple[str, ...], **columns: Any) -> None:
        r, x, g, b = (frame[f"{part}{leg}_at_current_tap"] for part in "rxgb")
        turns = frame[f"rho{leg}"].to_numpy()
        shift = -frame[f"alpha{leg}"].fillna(0)
        self.add(frame, sides, r + 1j * x, (g + 1j * b, 0j), turns, shift=shift, kind="transformer", **columns)

    def add(
        self,
        frame: pd.DataFrame,
        sides: tuple[str, ...],
        ohms: Any,
        shunts: Any,
        turns: Any = 1.0,
        far: Any = None,
        **columns: Any,
    ) -> None:
        """From side 1 come an ideal ratio, a shunt, the impedance and a shunt. `far` stands in for side 2."""
        buses = self.buses
        from_rows = buses.rows(frame, sides[0])
        to_rows = buses.rows(frame, sides[1]) if far is None else far
        kilovolts = buses.table["kv"].to_numpy()
        base = kilovolts[to_rows] ** 2 / BASE_MVA
        series = np.asarray(ohms, dtype=complex) / base
        near, other = (np.asarray(shunt, dtype=complex) * base for shunt in shunts)
        ratings = [self._ratings(frame, side, kilovolts[buses.rows(frame, side)]) for side in sides]
        aliases = {f"{end}_alias": buses.numbers(frame, side) for end, side in zip(("from", "to"), sides, strict=False)}
        self.parts.append(
            table(
                BRANCH_COLUMNS,
                from_bus=from_rows,
                to_bus=to_rows,
                id=frame.index,
                name=named(frame),
                on=np.all([buses.are_connected(frame, side) for side in sides], axis=0),
                r=series.real,
                x=series.imag,
                g_from=near.real,
                b_from=near.imag,
                g_to=other.real,
                b_to=other.imag,
                tap=kilovolts[to_rows] / (turns * kilovolts[from_rows]),
                rate=np.nan_to_num(np.fmin.reduce(ratings)),
                **aliases,
                **columns,
            )
        )

    def _ratings(self, frame: pd.DataFrame, side: str, kilovolts: np.ndarray) -> np.ndarray:
        """The lowest permanent limit at this side, in MVA."""
        own = self.limits[self.limits["side"] == SIDES[side]]
        amperes, power = (
            own[chosen].groupby("element_id")["value"].min().reindex(frame.index).to_numpy(float)
            for chosen in (own["type"] == "CURRENT", own["type"] != "CURRENT")
        )
        return np.fmin(3**0.5 * kilovolts * amperes / 1000, power)
