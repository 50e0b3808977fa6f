"""Island colours, and how they carry over from one plan to the next."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from isc_core import Plan

# Okabe and Ito's colours for colour-blind readers, then Paul Tol's. Islands are numbered on the map too.
PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#D4C83A",
    "#882255", "#44AA99", "#999933", "#AA4499", "#117733", "#CC6677", "#6699CC", "#664422",
)  # fmt: skip
METRIC_COLOURS = {"C": "#334E68", "D": "#829AB1", "S": "#C98B6B", "lines": "#7BA88F"}
INK, MUTED, FAINT, ALERT = "#1F2933", "#616E7C", "#C5CCD3", "#B3261E"


def first_colours(count: int) -> list[str]:
    return [PALETTE[index % len(PALETTE)] for index in range(count)]


def island_of_rows(plan: Plan) -> np.ndarray:
    """Each row of the grid's bus table's island, from 0; -1 outside the piece that was split."""
    return plan.bus_table["island"].to_numpy() - 1


def island_of_buses(plan: Plan) -> np.ndarray:
    """The same for the buses of that piece, in the order of `Result.buses`."""
    island = island_of_rows(plan)
    return island[island >= 0]


def same_buses(one: Plan, other: Plan) -> bool:
    return one.grid.buses["number"].equals(other.grid.buses["number"])


def matching(plan: Plan, earlier: Plan) -> np.ndarray:
    """For each island, the earlier plan's island that it continues; -1 for a new one."""
    now, before = island_of_rows(plan), island_of_rows(earlier)
    shared = np.zeros((now.max() + 1, before.max() + 1))
    np.add.at(shared, (now[(now >= 0) & (before >= 0)], before[(now >= 0) & (before >= 0)]), 1)
    islands, continued = linear_sum_assignment(shared, maximize=True)
    match = np.full(len(shared), -1)
    match[islands] = continued
    return match


def colours_after(plan: Plan, earlier: Plan | None, colours: Sequence[str]) -> list[str]:
    if earlier is None or not same_buses(plan, earlier):
        return first_colours(len(plan.islands))
    spare = iter([colour for colour in PALETTE if colour not in colours])
    return [colours[match] if match >= 0 else next(spare, MUTED) for match in matching(plan, earlier)]


def moved_rows(plan: Plan, other: Plan) -> np.ndarray:
    """The rows of the buses that two plans put in different islands, once their islands are matched."""
    now, before = island_of_rows(plan), island_of_rows(other)
    return np.flatnonzero(np.where(now >= 0, matching(plan, other)[now], -1) != before)
