"""What a map consists of."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from isc_core import Grid, Plan

from .colours import island_of_rows
from .layout import positions
from .regions import outlines

# Up to this many buses, a map gives each its number and a mark of one size.
SMALL_UP_TO = 130
SPARSE_UP_TO = 500
USUAL_PIXELS = 750  # across a map
LEAST_CROWDED_MARK = 5
PLACES_ALONG = (0.5, 0.4, 0.6, 0.3, 0.7)
# Lines are drawn in three widths, which part at these shares of the highest voltage, or at these ranks by flow.
VOLTAGE_STEPS, FLOW_RANKS = (0.75, 0.5), (0.9, 0.7)
# A voltage level counts as the highest only if it has this share of the lines.
LEAST_BACKBONE = 0.015


class LineClass(NamedTuple):
    name: str
    branches: np.ndarray
    rank: int  # 0 for the backbone, 2 for the thinnest


class MapScene:
    """A grid in parts, such as islands or clusters. Arrays follow the rows of its bus and branch tables."""

    def __init__(self, grid: Grid, part: np.ndarray, flows: np.ndarray | None = None) -> None:
        """`part` counts from 0, and is -1 for a bus in none. `flows` are in MW."""
        self.grid = grid
        self.part = part
        self.count = int(part.max()) + 1
        self.places = positions(grid)
        self.shown = ~grid.buses["hidden"].to_numpy()
        self.ends = grid.branches[["from_bus", "to_bus"]].to_numpy()
        self.on = grid.branches["on"].to_numpy()
        self.flows = np.zeros(len(self.ends)) if flows is None else np.nan_to_num(flows)
        tail_part, head_part = part[self.ends].T
        self.cut = self.on & (tail_part != head_part) & (tail_part >= 0) & (head_part >= 0)
        self.part_of_branch = np.where(tail_part == head_part, tail_part, -1)
        units = grid.generators[grid.generators["on"]]
        self.generation = np.bincount(units["bus"], units["pg"], len(part))
        self.is_generator = np.isin(np.arange(len(part)), units["bus"][units["regulates"] & (units["pmax"] > 0)])
        self.is_small = len(part) <= SMALL_UP_TO
        self.mark = _mark_size(self.places)

    @classmethod
    def of(cls, plan: Plan, labels: np.ndarray | None = None) -> "MapScene":
        """In the plan's islands, or in other parts: `labels` has one for each bus in `Result.buses`."""
        part = island_of_rows(plan)
        if labels is not None:
            part[part >= 0] = labels
        scene = cls(plan.grid, part, plan.branch_table["mw"].to_numpy())
        if labels is None:  # a held plan may open a line that parts nothing
            scene.cut = scene.on & plan.branch_table["opened"].to_numpy()
        return scene

    def segments(self, branches: np.ndarray) -> np.ndarray:
        return self.places[self.ends[branches]]

    def strokes(self, branches: np.ndarray) -> np.ndarray:
        """The places along these branches, joined where one leads on to the next. That halves what is drawn."""
        walk = _walk(self.ends.astype(np.int64).tobytes())
        _, tails, heads = walk[branches[walk[:, 0]]].T
        lifts = heads != np.append(tails[1:], -1)
        rows = np.column_stack([tails, heads, np.full_like(tails, -1)])
        is_needed = np.column_stack([np.ones_like(lifts), lifts, lifts])
        return np.vstack([self.places, [np.nan, np.nan]])[rows[is_needed]]

    def middles(self, branches: np.ndarray) -> np.ndarray:
        """Where each branch's mark goes: half-way, or on a small map as near to that as no other bus lies."""
        tails, heads = self.segments(branches).transpose(1, 0, 2)
        if not self.is_small:
            return (tails + heads) / 2
        choices = tails[:, None] + np.array(PLACES_ALONG)[:, None] * (heads - tails)[:, None]
        gaps, _ = KDTree(self.places).query(choices)
        is_clear = gaps * USUAL_PIXELS > self.mark * _extent(self.places)
        return choices[np.arange(len(choices)), is_clear.argmax(axis=1)]

    def rows(self, buses: Iterable[int | None]) -> np.ndarray:
        """Those of these buses that the grid has."""
        return self.grid.bus_rows([bus for bus in buses if bus is not None and bus in self.grid])

    @cached_property
    def line_classes(self) -> list[LineClass]:
        """By voltage. A large grid with one voltage goes by flow."""
        kv = self.grid.buses["kv"].to_numpy()[self.ends].min(axis=1)
        highest = np.quantile(kv, 1 - LEAST_BACKBONE, method="lower") if len(kv) else 0
        rank = np.digitize(kv, highest * np.array(VOLTAGE_STEPS)) if highest > 0 else np.zeros(len(kv), int)
        if len(np.unique(rank)) > 1:
            return [LineClass(_range(kv[rank == each], "kV"), rank == each, each) for each in np.unique(rank)]
        if self.is_small or not self.flows.any():
            return [LineClass("", self.on, 2)]
        rank = np.digitize(self.flows, np.quantile(self.flows, FLOW_RANKS))
        return [LineClass(_range(self.flows[rank == each], "MW"), rank == each, each) for each in np.unique(rank)]

    @cached_property
    def regions(self) -> list[list[np.ndarray]]:
        """For each part, the closed curves around it."""
        inside = self.part >= 0
        seeds, part = self.places[inside], self.part[inside]
        if len(seeds) <= SPARSE_UP_TO:  # its buses are far apart, so its lines hold a region together
            within = self.on & (self.part_of_branch >= 0)
            along = np.linspace(0, 1, 24)[:, None, None]
            tails, heads = self.segments(within).transpose(1, 0, 2)
            seeds = np.vstack([(tails + along * (heads - tails)).reshape(-1, 2), seeds])
            part = np.concatenate([np.tile(self.part_of_branch[within], len(along)), part])
        reach = float(np.clip(0.33 / np.sqrt(len(self.places)), 0.024, 0.06))
        return _outlines(seeds.tobytes(), part.astype(np.int64).tobytes(), reach * _extent(self.places))

    @cached_property
    def centres(self) -> np.ndarray:
        return middle_points(self.places, self.part)


@lru_cache(8)
def _outlines(packed_seeds: bytes, packed_part: bytes, reach: float) -> list[list[np.ndarray]]:
    """Each click draws the same parts again. The arguments are bytes so that they can be the cache's key."""
    return outlines(np.frombuffer(packed_seeds).reshape(-1, 2), np.frombuffer(packed_part, np.int64), reach)


@lru_cache(4)
def _walk(packed_ends: bytes) -> np.ndarray:
    """Each branch once, with the buses that it is walked from and to, in an order that seldom lifts the pen."""
    ends = np.frombuffer(packed_ends, np.int64).reshape(-1, 2).tolist()
    ahead: dict[int, dict[int, int]] = defaultdict(dict)
    for branch, (tail, head) in enumerate(ends):
        ahead[tail][branch], ahead[head][branch] = head, tail
    steps = []
    # A stroke must begin or end where an odd number of branches meet.
    for start in sorted(ahead, key=lambda bus: len(ahead[bus]) % 2 == 0):
        while ahead[bus := start]:
            while ahead[bus]:
                branch, onward = ahead[bus].popitem()
                ahead[onward].pop(branch, None)
                steps.append((branch, bus, onward))
                bus = onward
    return np.array(steps, dtype=int).reshape(-1, 3)


def _extent(places: np.ndarray) -> float:
    return float(np.ptp(places, axis=0).max()) or 1.0


def _mark_size(places: np.ndarray) -> float:
    """In pixels. Marks shrink as grids grow, and if true coordinates crowd the buses into towns."""
    size = float(np.clip(75 / len(places) ** 0.42, 2.2, 17))
    if size <= LEAST_CROWDED_MARK:
        return size
    distinct = np.unique(places, axis=0)
    gaps, _ = KDTree(distinct).query(distinct, k=[2])
    return float(np.clip(0.7 * USUAL_PIXELS * np.median(gaps) / _extent(places), LEAST_CROWDED_MARK, size))


def middle_points(places: np.ndarray, part: np.ndarray) -> np.ndarray:
    """For each part, the place of its own that is nearest its middle, which even a curved part holds."""
    chosen = []
    for each in range(part.max() + 1):
        own = places[part == each]
        if len(own):
            chosen.append(own[np.argmin(np.linalg.norm(own - np.median(own, axis=0), axis=1))])
        else:
            chosen.append(np.full(places.shape[1], np.nan))
    return np.array(chosen)


def _range(values: np.ndarray, unit: str) -> str:
    low, high = (f"{each:,.0f}" if each >= 10 else f"{each:.2g}" for each in (values.min(), values.max()))
    return f"{high} {unit}" if low == high else f"{low} to {high} {unit}"
