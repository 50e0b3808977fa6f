"""The branches of a pypowsybl network. Its values are in ohms, siemens and kilovolts."""

from typing import Any

import numpy as np
import pandas as pd

from ...grid.model import BASE_MVA, BRANCH_COLUMNS, table
from .buses import Buses, named

SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
PERMANENT = -1  # a limit's acceptable duration
LINE = {"kind": "line", "fixed": False, "rho": 1.0, "shift": 0.0}


def branch_table(network: Any, buses: Buses) -> pd.DataFrame:
    """Adds the transformers' star points and the boundary nodes to `buses`."""
    limits = network.get_loading_limits().reset_index()
    limits = limits[(limits["acceptable_duration"] == PERMANENT) & (limits["value"] < 1e9)]
    lines, halves = network.get_lines(all_attributes=True), network.get_boundary_lines(all_attributes=True)
    pairs = network.get_2_windings_transformers(all_attributes=True)
    triples = network.get_3_windings_transformers(all_attributes=True)
    buses.boundary = _add_boundary_nodes(halves, buses)
    stars = buses.add(triples.index, triples["rated_u0"], hidden=True)
    parts = [
        (lines.assign(**LINE), ("1", "2")),
        (_winding(pairs, ""), ("1", "2")),
        (halves.assign(**LINE, g1=halves["g"], b1=halves["b"], g2=0.0, b2=0.0, far=buses.boundary), ("",)),
        *((_winding(triples, side).assign(far=stars), (side,)) for side in "123"),
    ]
    return pd.concat([_branches(buses, limits, *part) for part in parts], ignore_index=True)


def _add_boundary_nodes(halves: pd.DataFrame, buses: Buses) -> pd.Series:
    """The row of each boundary line's far end. A tie line is two of them, which meet there."""
    node = halves["tie_line_id"].where(halves["paired"], halves.index.to_series())
    first = halves[~node.duplicated()]
    rows = buses.add(named(first, "pairing_key"), buses.table["kv"].to_numpy()[buses.rows(first)])
    return node.map(pd.Series(rows, node[first.index])).astype(int)


def _winding(frame: pd.DataFrame, leg: str) -> pd.DataFrame:
    """With the columns of a line."""
    r, x, g, b = (frame[f"{part}{leg}_at_current_tap"] for part in "rxgb")
    ratio = {"rho": frame[f"rho{leg}"], "shift": -frame[f"alpha{leg}"].fillna(0)}
    return frame.assign(kind="transformer", fixed=bool(leg), r=r, x=x, g1=g, b1=b, g2=0.0, b2=0.0, **ratio)


def _branches(buses: Buses, limits: pd.DataFrame, frame: pd.DataFrame, sides: tuple[str, ...]) -> pd.DataFrame:
    """From side 1 come an ideal ratio, a shunt, the impedance and a shunt. The column `far` stands in for side 2."""
    from_rows = buses.rows(frame, sides[0])
    to_rows = buses.rows(frame, sides[1]) if sides[1:] else frame["far"].to_numpy()
    kilovolts = buses.table["kv"].to_numpy()
    base = kilovolts[to_rows] ** 2 / BASE_MVA
    series = np.asarray(frame["r"] + 1j * frame["x"], dtype=complex) / base
    ratings = [_ratings(limits, frame, side, kilovolts[buses.rows(frame, side)]) for side in sides]
    return table(
        BRANCH_COLUMNS,
        from_bus=from_rows,
        to_bus=to_rows,
        id=frame.index,
        name=named(frame),
        on=np.all([buses.are_connected(frame, side) for side in sides], axis=0),
        r=series.real,
        x=series.imag,
        tap=kilovolts[to_rows] / (frame["rho"] * kilovolts[from_rows]),
        rate=np.nan_to_num(np.fmin.reduce(ratings)),
        **frame[["kind", "fixed", "shift"]],
        **{f"{part}_{end}": frame[part + side] * base for part in "gb" for end, side in (("from", "1"), ("to", "2"))},
        **{f"{end}_alias": buses.numbers(frame, side) for end, side in zip(("from", "to"), sides, strict=False)},
    )


def _ratings(limits: pd.DataFrame, frame: pd.DataFrame, side: str, kilovolts: np.ndarray) -> np.ndarray:
    """The lowest permanent limit at this side, in MVA."""
    own = limits[limits["side"] == SIDES[side]]
    amperes, power = (
        own[chosen].groupby("element_id")["value"].min().reindex(frame.index).to_numpy(float)
        for chosen in (own["type"] == "CURRENT", own["type"] != "CURRENT")
    )
    return np.fmin(3**0.5 * kilovolts * amperes / 1000, power)
