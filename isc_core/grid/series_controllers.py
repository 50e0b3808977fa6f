"""Series FACTS devices that hold a flow. A grid is solved with that flow as injections, and then they are branches."""

from dataclasses import replace

import numpy as np

from .model import BASE_MVA, DEAD, Grid


def with_controllers_as_branches(grid: Grid) -> Grid:
    """Each gets the ratio and the phase shift at which it carries its flow at the grid's voltages."""
    buses, branches = grid.buses.copy(), grid.branches.copy()
    piece = buses["piece"].to_numpy()
    voltage = (buses["vm"] * np.exp(1j * np.radians(buses["va"]))).to_numpy()
    waiting = branches[branches["set_mw"].notna()]
    for row, from_bus, to_bus, reactance in waiting[["from_bus", "to_bus", "x"]].itertuples():
        # Between pieces that nothing else joins, it stays a pair of injections.
        if piece[from_bus] != piece[to_bus] or piece[from_bus] == DEAD:
            continue
        delivered = complex(waiting["set_mw"][row], waiting["set_mvar"][row])
        current = np.conj(delivered / BASE_MVA / voltage[to_bus])
        behind_tap = voltage[to_bus] + 1j * reactance * current
        ratio = voltage[from_bus] / behind_tap
        # The device makes the Mvar that it sends, which a shunt of its own stands for.
        sent_mvar = (behind_tap * current.conjugate()).imag
        settings = [True, abs(ratio), np.degrees(np.angle(ratio)), sent_mvar / abs(behind_tap) ** 2, np.nan]
        branches.loc[row, ["on", "tap", "shift", "b_from", "set_mw"]] = settings
        buses.loc[from_bus, ["pd", "link_mw"]] -= delivered.real
        buses.loc[to_bus, ["pd", "link_mw"]] += delivered.real
        buses.loc[to_bus, "qd"] += delivered.imag
    return replace(grid, buses=buses, branches=branches) if len(waiting) else grid
