"""What a map and a dendrogram consist of, for plotly and matplotlib alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import KDTree

from isc_core import Plan, Spectrum

from .colours import island_of_buses, island_of_rows
from .layout import positions

MOST_LEAVES = 48
LABELLED_UP_TO = 130
SIDES = {
    "top center": (0, 1), "middle right": (1.1, 0), "bottom center": (0, -1), "middle left": (-1.1, 0),
    "top right": (1, 1), "top left": (-1, 1), "bottom right": (1, -1), "bottom left": (-1, -1),
}  # fmt: skip


class MapScene:
    """Arrays follow the rows of the grid's bus and branch tables."""

    def __init__(self, plan: Plan, labels: np.ndarray | None = None) -> None:
        """`labels` stand in for the plan's islands, to draw a fine partition."""
        grid = plan.grid
        self.places, self.island = positions(grid), island_of_rows(plan)
        if labels is not None:
            self.island[self.island >= 0] = labels
        self.ends = grid.branches[["from_bus", "to_bus"]].to_numpy()
        self.shown = ~grid.buses["hidden"].to_numpy()
        self.on = grid.branches["on"].to_numpy()
        sides = self.island[self.ends]
        self.opened = self.on & (sides[:, 0] != sides[:, 1])
        self.kept = plan.branch_table["kept_closed"].to_numpy()
        units = grid.generators[grid.generators["on"]]
        self.generation = plan.bus_table["generation_mw"].to_numpy()
        self.is_generator = np.isin(np.arange(len(self.island)), units["bus"][units["regulates"] & (units["pmax"] > 0)])
        self.count = int(self.island.max()) + 1
        # Marks shrink as grids grow.
        self.mark = float(np.clip(75 / len(self.island) ** 0.42, 2.2, 17))

    def lines_of(self, island: int) -> np.ndarray:
        return self.on & ~self.opened & (self.island[self.ends[:, 0]] == island)

    def segments(self, branches: np.ndarray) -> np.ndarray:
        return self.places[self.ends[branches]]

    @cached_property
    def centres(self) -> np.ndarray:
        """A place inside each island, even a curved one, and as clear of buses as its middle allows."""
        buses, marks = KDTree(self.places), KDTree(np.vstack([self.places, self.segments(self.on).mean(axis=1)]))
        return np.array([self._centre(island, buses, marks) for island in range(self.count)])

    def _centre(self, island: int, buses: KDTree, marks: KDTree) -> np.ndarray:
        inside = self.places[self.island == island]
        middle = inside[np.argmin(np.linalg.norm(inside - np.median(inside, axis=0), axis=1))]
        step = max(0.011, 0.09 / np.sqrt(len(self.places))) * np.ptp(self.places, axis=0).max()
        shifts = np.array([(x, y) for x in range(-6, 7) for y in range(-6, 7)]) * step
        spots, own = middle + shifts, KDTree(inside)
        room = marks.query(spots)[0]
        is_foreign = own.query(spots)[0] > buses.query(spots)[0]
        merit = np.minimum(room, 3 * step) - 0.15 * np.linalg.norm(shifts, axis=1) - 2 * step * is_foreign
        return middle + shifts[np.argmax(merit)]

    @cached_property
    def label_sides(self) -> list[str]:
        """For each bus, the side on which its number covers least."""
        reach = 0.018 * np.ptp(self.places, axis=0).max()
        spots = self.places[:, None] + reach * np.array(list(SIDES.values()))
        along = np.linspace(0, 1, 15)[:, None, None]
        lines = along * self.places[self.ends[:, 0]] + (1 - along) * self.places[self.ends[:, 1]]
        crowding = sum(
            weight * np.exp(-((KDTree(things).query(spots, k=[1, 2, 3])[0] / reach) ** 2) * 2).sum(axis=2)
            for weight, things in ((4, self.places), (1, lines.reshape(-1, 2)), (12, self.centres))
        )
        sides: list[int] = []
        for bus, costs in enumerate(crowding):  # type: ignore[arg-type]
            gaps = np.linalg.norm(spots[bus][:, None] - spots[np.arange(bus), np.array(sides, dtype=int)], axis=2)
            sides.append(int(np.argmin(costs + 4 * np.exp(-((gaps / reach) ** 2)).sum(axis=1))))
        return [list(SIDES)[side] for side in sides]


@dataclass(frozen=True)
class Tree:
    """The top of a dendrogram. Nodes are numbered as in SciPy's linkage."""

    place: dict[int, tuple[float, float]]
    children: dict[int, tuple[int, int]]
    tips: list[int]  # left to right
    cut: float  # the height at which the clusters part


def top_of_tree(spectrum: Spectrum) -> Tree:
    linkage, leaves = spectrum.linkage, len(spectrum.linkage) + 1
    clusters = int(spectrum.cluster.max()) + 1
    first_shown = leaves + max(leaves - max(MOST_LEAVES, clusters), 0)
    place: dict[int, tuple[float, float]] = {}
    children: dict[int, tuple[int, int]] = {}
    tips: list[int] = []

    def visit(node: int) -> float:
        if node < first_shown:
            place[node] = (float(len(tips)), 0.0)
            tips.append(node)
        else:
            left, right, height = linkage[node - leaves, :3]
            children[node] = (int(left), int(right))
            place[node] = ((visit(int(left)) + visit(int(right))) / 2, height)
        return place[node][0]

    visit(2 * leaves - 2)
    heights = np.concatenate([[0], linkage[:, 2], [1.1 * linkage[:, 2].max(initial=1)]])
    return Tree(place, children, tips, float(heights[leaves - clusters : leaves - clusters + 2].mean()))


def buses_under(spectrum: Spectrum, nodes: list[int]) -> list[np.ndarray]:
    """For each node of the dendrogram, positions in `Result.buses`."""
    leaf = np.where(spectrum.point >= 0, spectrum.leaf[spectrum.point], -1)
    if not len(spectrum.linkage):
        return [np.flatnonzero(leaf >= 0) for _ in nodes]
    tree = hierarchy.to_tree(spectrum.linkage, rd=True)[1]
    return [np.flatnonzero(np.isin(leaf, tree[node].pre_order())) for node in nodes]


def island_of_points(spectrum: Spectrum, plan: Plan) -> np.ndarray:
    island = np.zeros(len(spectrum.vectors), dtype=np.int64)
    island[spectrum.point[spectrum.point >= 0]] = island_of_buses(plan)[spectrum.point >= 0]
    return island
