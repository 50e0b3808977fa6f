"""One strategy's tree, cut at any height, with a letter and a colour for each cluster."""

from functools import cached_property
from itertools import count as count_from
from string import ascii_letters
from typing import NamedTuple

import numpy as np

from isc_core import InputError, Result, Spectrum

from .colours import OTHER_COLOURS, first_colours

# A larger tree is drawn down to this many tips, each standing for all that is below it.
MOST_TIPS = 48
LETTERS = ascii_letters.swapcase()


class Split(NamedTuple):
    """Nodes are numbered as in SciPy's linkage."""

    node: int
    left: int
    right: int


def spectrum_of(result: Result, strategy: str) -> Spectrum:
    if strategy not in result.runs:
        raise InputError(f"The result has the strategies {', '.join(result.runs)}, and no {strategy!r}.")
    run = result.runs[strategy]
    if run.spectrum is None:
        raise InputError(f"Strategy {strategy} has no spectrum: {run.failure}.")
    return run.spectrum


def best_strategy(result: Result) -> str:
    """The one whose own plan has the lowest F. Of equals, the one with fewest clusters, which is simplest to follow."""

    def rank(name: str) -> tuple[float, float]:
        run = result.runs[name]
        cost = round(run.plan.metrics["F"], 6) if run.plan else np.inf
        return cost, np.inf if run.fine is None else run.fine.max()

    return min(result.runs, key=rank)


def letter(cluster: int) -> str:
    turn, place = divmod(cluster, len(LETTERS))
    return LETTERS[place] + (str(turn + 1) if turn else "")


class Clusters:
    """They are numbered as they appear while the cut comes down, and the larger half of a split keeps its number.

    So one step of the cut changes the letter and the colour of one cluster only.
    """

    def __init__(self, result: Result, strategy: str, count: int | None = None) -> None:
        self.result = result
        self.spectrum = spectrum_of(result, strategy)
        self.leaves = len(self.spectrum.linkage) + 1
        self.root = 2 * self.leaves - 2
        self.own_count = int(self.spectrum.cluster.max()) + 1
        self.most = min(self.leaves, max(MOST_TIPS, self.own_count))
        self.count = self.own_count if count is None else count
        if self.count not in range(1, self.most + 1):
            raise InputError(f"This tree can be cut into 1 to {self.most} clusters, not {count!r}.")
        self.colours = first_colours(self.count, OTHER_COLOURS)
        self.letters = [letter(cluster) for cluster in range(self.count)]

    @cached_property
    def splits(self) -> list[Split]:
        """From the root down."""
        children = self.spectrum.linkage[::-1, :2].astype(int).tolist()
        return [Split(self.root - step, left, right) for step, (left, right) in enumerate(children)]

    @cached_property
    def heights(self) -> np.ndarray:
        """Of each node."""
        return np.concatenate([np.zeros(self.leaves), self.spectrum.linkage[:, 2]])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The leaves under each node."""
        return np.concatenate([np.ones(self.leaves), self.spectrum.linkage[:, 3]]).astype(int)

    @cached_property
    def starts(self) -> np.ndarray:
        """For each node, the place of its first leaf, counted from the left."""
        starts = np.zeros(self.root + 1, dtype=int)
        for node, left, right in self.splits:
            starts[left] = starts[node]
            starts[right] = starts[node] + self.sizes[left]
        return starts

    @cached_property
    def of_nodes(self) -> np.ndarray:
        """Each node's cluster; -1 above the cut."""
        cluster = np.zeros(self.root + 1, dtype=int)
        for step, (node, left, right) in enumerate(self.splits, 1):
            cluster[[left, right]] = cluster[node]
            if step < self.count:
                cluster[left if self.sizes[left] < self.sizes[right] else right] = step
                cluster[node] = -1
        return cluster

    @cached_property
    def of_points(self) -> np.ndarray:
        return self.of_nodes[self.spectrum.leaf]

    @cached_property
    def of_buses(self) -> np.ndarray:
        return self.by_bus(self.of_points, -1)

    @cached_property
    def tips(self) -> list[int]:
        """The nodes at the foot of the drawn tree, from the left. They do not depend on the cut."""
        drawn = self.splits[: self.most - 1]
        below = {self.root, *(child for split in drawn for child in (split.left, split.right))}
        return sorted(below - {split.node for split in drawn}, key=lambda node: self.starts[node])

    def by_bus(self, of_points: np.ndarray, missing: float) -> np.ndarray:
        """For each bus in `Result.buses`. Φ has points for machines only, and the other buses are `missing`."""
        return np.where(self.spectrum.point >= 0, of_points[self.spectrum.point], missing)

    def points_under(self, node: int) -> np.ndarray:
        place = self.starts[self.spectrum.leaf] - self.starts[node]
        return (place >= 0) & (place < self.sizes[node])

    def buses_of(self, points: np.ndarray) -> list[int]:
        """The numbers of the buses at the points that this mask chooses."""
        return self.result.buses[self.by_bus(points, False) & self._is_users].tolist()

    @cached_property
    def buses_at_points(self) -> list[list[int]]:
        members: list[list[int]] = [[] for _ in self.spectrum.vectors]
        known = self._is_users & (self.spectrum.point >= 0)
        for bus, point in zip(self.result.buses[known].tolist(), self.spectrum.point[known].tolist(), strict=True):
            members[point].append(bus)
        return members

    @cached_property
    def _is_users(self) -> np.ndarray:
        buses = self.result.best.grid.buses
        return np.isin(self.result.buses, buses["number"][~buses["hidden"]])

    def of_pieces(self, fine: np.ndarray) -> np.ndarray:
        """The cluster that each of a strategy's fine clusters comes from; -1 if none of its buses has a point."""
        shared = np.zeros((fine.max() + 1, self.count), dtype=int)
        has_point = self.of_buses >= 0
        np.add.at(shared, (fine[has_point], self.of_buses[has_point]), 1)
        return np.where(shared.any(axis=1), shared.argmax(axis=1), -1)

    def renumbered(self, fine: np.ndarray) -> np.ndarray:
        """A strategy's fine clusters, numbered as here. One that it has divided further keeps its largest piece."""
        number = self.of_pieces(fine)
        taken = {-1}
        spare = count_from(self.count)
        for piece in np.argsort(-np.bincount(fine), kind="stable"):
            if number[piece] in taken:
                number[piece] = next(spare)
            taken.add(number[piece])
        return number[fine]
