"""DC lines, and the DC grids of MatACDC and PowerModelsACDC, as fixed injections at their AC buses."""

import numpy as np
import pandas as pd

from ...support.arrays import Floats, Ints, components, totals
from ...support.errors import InputError
from ..checks import checked_bus_numbers, rows_of_buses

# By the number of columns of convdc: where its type_dc and status are. P_g and Q_g come two and three after type_dc.
MATACDC = dict.fromkeys((20, 24), (1, 15))
POWERMODELS = dict.fromkeys((34, 35), (2, 21))
DC_SLACK = 2
LOSSES = 0.05  # of the converters' power: set points that balance within this are those of a solved case


def _draw(buses: pd.DataFrame, rows: Ints, megawatts: Floats, megavars: Floats) -> None:
    buses[["pd", "link_mw"]] += totals(rows, megawatts, len(buses))[:, None]
    buses["qd"] += totals(rows, megavars, len(buses))


def add_dc_lines(dcline: dict[str, np.ndarray], buses: pd.DataFrame, notes: list[str]) -> None:
    on, numbers = buses["on"].to_numpy(), buses["number"].to_numpy()
    from_bus, to_bus = (rows_of_buses(numbers, dcline[end], "DC line") for end in ("F_BUS", "T_BUS"))
    live = (dcline["BR_STATUS"] > 0) & on[from_bus] & on[to_bus]
    if not live.any():
        return
    sent = dcline["PF"]
    # MATPOWER works PT out from the losses, whatever is stored.
    lost = dcline["LOSS0"] + dcline["LOSS1"] * sent if "LOSS1" in dcline else sent - dcline["PT"]
    _draw(buses, from_bus[live], sent[live], -dcline["QF"][live])
    _draw(buses, to_bus[live], (lost - sent)[live], -dcline["QT"][live])
    notes.append(
        f"DC lines ({live.sum()}, {np.abs(sent[live]).sum():,.1f} MW) are taken as fixed injections at their ends."
    )


def add_converters(convdc: Floats, busdc: Floats, branchdc: Floats, buses: pd.DataFrame, notes: list[str]) -> None:
    """Each gives its set points, but a DC grid's slack converters give whatever balances it."""
    if not len(convdc):
        return
    width = convdc.shape[1]
    if width not in MATACDC | POWERMODELS or busdc.shape[1] < 4:
        raise InputError("mpc.convdc and mpc.busdc have neither the columns of MatACDC nor of PowerModelsACDC.")
    kind, status = (MATACDC | POWERMODELS)[width]
    dc_numbers = checked_bus_numbers(busdc[:, 0])
    dc_rows = rows_of_buses(dc_numbers, convdc[:, 0], "converter")
    at_buses, dc_load = (busdc[dc_rows, 1], busdc[:, 3]) if width in MATACDC else (convdc[:, 1], busdc[:, 2])
    rows = rows_of_buses(buses["number"].to_numpy(), at_buses, "converter")
    live = (convdc[:, status] > 0) & buses["on"].to_numpy()[rows]
    given, is_slack = convdc[:, kind + 2] * live, live & (convdc[:, kind] == DC_SLACK)

    closed = branchdc[branchdc[:, 8] > 0] if branchdc.shape[1] > 8 else np.empty((0, 2))
    piece = components(len(busdc), *(rows_of_buses(dc_numbers, closed[:, end], "DC branch") for end in (0, 1)))
    excess, carried, slacks = (totals(piece[dc_rows], each, len(busdc)) for each in (given, np.abs(given), is_slack))
    excess += totals(piece, dc_load, len(busdc))
    is_balanced = (-LOSSES * carried <= excess) & (excess <= 0)
    moved = is_slack * (np.where(is_balanced, 0, excess) / np.maximum(slacks, 1))[piece[dc_rows]]
    _draw(buses, rows, moved - given, -convdc[:, kind + 3] * live)
    note = f"Converters ({live.sum()}, {np.abs(given - moved).sum():,.1f} MW) are taken as fixed injections."
    if moved.any():
        note += f" The DC slacks moved by {np.abs(moved).sum():,.1f} MW to balance the others, without losses."
    notes.append(note)
