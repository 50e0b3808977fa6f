"""The colours of islands, clusters and plans, and which buses two plans put in different islands."""

from collections.abc import Sequence
from colorsys import hls_to_rgb

import numpy as np

from isc_core import Plan

# Five of Okabe and Ito's colours, and others far from them both to full colour vision and with any one kind of cone
# missing. Their pink comes late, as it and their green are both grey without green cones. What has a colour has a
# number or a letter too.
ISLAND_COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#800070", "#56B4E9", "#CC79A7", "#9080F8", "#78A848",
    "#1038A0", "#603848", "#C06008", "#687840", "#E8C888", "#98D0A8", "#F85878", "#802028",
)  # fmt: skip
# For clusters, plans and groups of machines, which must not be taken for islands. Chosen in the same way, and
# the first are hues that the first islands lack: rose, brown, lime, lavender.
OTHER_COLOURS = (
    "#F86890", "#684020", "#B8D040", "#B8A0F8", "#38D8D8", "#787050", "#F8B0A0", "#4030A0",
    "#589020", "#780040", "#B05898", "#3070D8", "#503870", "#C0B060", "#186068", "#58A8C8",
    "#984000", "#80E080", "#E89040", "#A06870", "#80A898", "#C0C8F8", "#B87850", "#507030",
)  # fmt: skip
NEGATIVE, POSITIVE = "#542788", "#B35806"
METRIC_COLOURS = {"C": "#334E68", "D": "#829AB1", "S": "#C98B6B", "lines": "#E8DC98", "ECI": "#7B3F8C"}
PROTECTED, THE_REST = "#1B6B3A", "#8793A0"  # a protected load, and all that is outside its island
INK, MUTED, FAINT, ALERT = "#1F2933", "#616E7C", "#C5CCD3", "#B3261E"


def first_colours(count: int, palette: Sequence[str] = ISLAND_COLOURS) -> list[str]:
    """No two are the same: beyond the palette, hues step round the circle by the golden angle."""
    further = (hls_to_rgb(0.381966 * index % 1, 0.35 + 0.15 * (index % 3), 0.6) for index in range(len(palette), count))
    return [*palette[:count], *("#" + bytes(round(255 * part) for part in rgb).hex() for rgb in further)]


def numbered_colours(count: int, protects: bool) -> list[str]:
    colours = first_colours(count)
    return [colours[0], THE_REST, *colours[2:]][:count] if protects else colours


def island_colours(plan: Plan) -> list[str]:
    """They follow the islands' numbers alone, so a plan has the same ones wherever it is shown."""
    return numbered_colours(len(plan.islands), bool(plan.settings.protect))


def island_of_rows(plan: Plan) -> np.ndarray:
    """Each row of the grid's bus table's island, from 0; -1 outside the piece that was split."""
    return plan.island - 1


def island_of_buses(plan: Plan) -> np.ndarray:
    """The same for the buses of that piece, in the order of `Result.buses`."""
    island = island_of_rows(plan)
    return island[island >= 0]


def same_buses(one: Plan, other: Plan) -> bool:
    return one.grid.buses["number"].equals(other.grid.buses["number"])


def moved_rows(plan: Plan, other: Plan) -> np.ndarray:
    """The rows of the buses that two plans put in different islands, once their islands are matched."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    now, before = island_of_rows(plan), island_of_rows(other)
    shared = np.zeros((now.max() + 1, before.max() + 1))
    in_both = (now >= 0) & (before >= 0)
    np.add.at(shared, (now[in_both], before[in_both]), 1)
    islands, continued = linear_sum_assignment(shared, maximize=True)
    match = np.full(len(shared), -1)
    match[islands] = continued
    return np.flatnonzero(np.where(now >= 0, match[now], -1) != before)
