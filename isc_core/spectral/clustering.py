"""Hierarchical (HSC) and constrained (CSC) spectral clustering of one weighted graph."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy

from ..arrays import Floats, Ints, components, contract, csr_parts, entries, renumber, totals
from ..graph import NO_GROUP, merge_pendants
from ..memo import Memo
from .embedding import eigenpairs, on_sphere
from .paths import all_pairs, arc_lengths, landmarks, nearest

# Up to this many vertices, linkage over all pairs is as cheap as over landmarks.
EXACT_UP_TO = 300
LANDMARKS_PER_CLUSTER, FEWEST_LANDMARKS = 12, 64
BORDER_POWER = 4


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One run of HSC, with all that it takes to draw it. A point is a bus with its pendants."""

    matrix: str  # "A", "|P|" or "Φ"
    eigenvalues: Floats
    vectors: Floats  # the paper's U: a row for each point, a column for each cluster asked for
    point: Ints  # the point of each bus in `Result.buses`; -1 if it has none
    edges: Ints  # pairs of points joined by a line
    linkage: Floats  # complete linkage over the leaves, in SciPy's form
    leaf: Ints  # the leaf of each point: itself, or on a large grid its landmark
    cluster: Ints  # of each point

    @property
    def embedding(self) -> Floats:
        """The points on the unit sphere."""
        return on_sphere(self.vectors)

    @property
    def _labels(self) -> Ints:
        return np.where(self.point >= 0, self.cluster[self.point], -1)

    def _through(self, vertex: Ints) -> Spectrum:
        """The same, for items that belong to this one's vertices as `vertex` says (-1: to none)."""
        return replace(self, point=np.where(vertex >= 0, self.point[vertex], -1))


def pendant_points(lines: sparse.csr_array, volume: Floats, fewest: int, cap: float = np.inf) -> Ints:
    """Pendant vertices would be outliers on the sphere, so each joins its neighbour."""
    ungrouped = np.full(len(volume), NO_GROUP)
    return merge_pendants(lines, volume, ungrouped, np.zeros((len(volume), 1)), np.ones(1), fewest, cap)


class Clusterer:
    """Eigenvectors come from `weights`; distances follow `lines` only. Every result is kept."""

    def __init__(
        self, matrix: str, weights: sparse.csr_array, lines: sparse.csr_array, volume: Floats, point: Ints,
        most: int, exact: bool,
    ) -> None:  # fmt: skip
        self.matrix, self.point, self.exact = matrix, point, exact
        self.bus_lines, self.lines = lines, contract(lines, point)
        self.size = self.lines.shape[0]
        self.eigenvalues, self.vectors = eigenpairs(contract(weights, point), totals(point, volume), most)
        self._spectra = Memo()

    def hsc(self, count: int) -> Spectrum:
        """The paper's χ: `count` clusters, or as many as there are points."""
        return self._spectra.get(count, lambda: self._hsc(min(count, self.size)))

    def _hsc(self, count: int) -> Spectrum:
        tails, heads, _ = entries(self.lines)
        starts = csr_parts(self.lines)[0]
        lengths = arc_lengths(on_sphere(self.vectors[:, :count]), tails, heads)
        most_leaves = max(LANDMARKS_PER_CLUSTER * count, FEWEST_LANDMARKS)
        if self.exact or self.size <= max(EXACT_UP_TO, most_leaves):
            leaf, distances = np.arange(self.size), all_pairs(starts, heads, lengths)
        else:
            chosen, region, offset = landmarks(starts, heads, lengths, most_leaves)
            distances = all_pairs(*_landmark_graph(region, tails, heads, offset[tails] + lengths + offset[heads]))
            # Under a high power the longest arc of a path decides, so borders fall on weak lines as in full linkage.
            leaf = region[nearest(starts, heads, lengths**BORDER_POWER, chosen)]
        unreachable = np.isinf(distances)
        distances[unreachable] = 2 * distances.max(where=~unreachable, initial=1.0)
        linkage = hierarchy.complete(distances) if len(distances) else np.empty((0, 4))
        edges = np.column_stack([tails, heads])[tails < heads]
        cluster = cut_tree(linkage, count)[leaf]
        return Spectrum(
            self.matrix, self.eigenvalues, self.vectors[:, :count], self.point, edges, linkage, leaf, cluster
        )

    def csc(self, count: int, groups: Ints) -> Ints:
        """The paper's σ: each vertex joins the group (-1: none) of the member nearest on the sphere."""
        tails, heads, _ = entries(self.bus_lines)
        lengths = arc_lengths(on_sphere(self.vectors[:, :count]), self.point[tails], self.point[heads])
        return groups[nearest(csr_parts(self.bus_lines)[0], heads, lengths, np.flatnonzero(groups >= 0))]


def cut_tree(linkage: Floats, count: int) -> Ints:
    """Exactly `count` clusters, even where heights tie."""
    leaves = len(linkage) + 1
    merges = linkage[: max(leaves - count, 0), :2].astype(np.int64)
    parents = np.repeat(leaves + np.arange(len(merges)), 2)
    return renumber(components(leaves + len(merges), merges.ravel(), parents)[:leaves])


def _landmark_graph(region: Ints, tails: Ints, heads: Ints, lengths: Floats) -> tuple[Ints, Ints, Floats]:
    """The shortest of the arcs between each two landmarks' regions."""
    size, tails, heads = int(region.max()) + 1, region[tails], region[heads]
    apart = tails != heads
    shortest = np.full((size, size), np.inf)
    np.minimum.at(shortest, (tails[apart], heads[apart]), lengths[apart])
    rows, columns = np.nonzero(np.isfinite(shortest))
    return np.searchsorted(rows, np.arange(size + 1)), columns.copy(), shortest[rows, columns]
