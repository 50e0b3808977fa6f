"""Hierarchical (HSC) and constrained (CSC) spectral clustering of one weighted graph (section 4)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ...support.arrays import Floats, Ints, components, contract, csr_parts, entries, renumber, totals
from ...support.memo import Memo
from ..graph import NO_GROUP, merge_pendants
from .elimination import Elimination
from .embedding import eigenpairs, on_sphere
from .paths import cosine_distances, landmarks, nearest, shorten

# Up to this many vertices, linkage over all pairs is as cheap as over landmarks.
EXACT_UP_TO = 300
# Enough that a cluster's shape shows, and few enough that all their pairs cost less than the eigenvectors.
LANDMARKS_PER_CLUSTER = 12
FEWEST_LANDMARKS = 64
# Under a high power the longest line of a path decides, so borders fall on weak lines as in full linkage.
BORDER_POWER = 2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One run of HSC on the `matrix` "A", "|P|" or "Φ", with all that it takes to draw it.

    A point is a bus with its pendants: `point` gives that of each bus in `Result.buses`, or -1. `vectors`
    is the paper's U, with a row for each point and a column for each of the first `eigenvalues`. `edges`
    pairs the points that a line joins. `linkage` is SciPy's, over leaves; `leaf` gives each point's, which
    is the point itself or on a large grid its landmark. `cluster` gives each point's cluster.
    `weights` is the matrix itself, between the points; A is given up to a factor.

    >>> spectrum = isc.split(isc.load("case39"), 2).runs["II"].spectrum
    >>> spectrum.matrix, spectrum.vectors.shape[1]
    ('|P|', 8)
    """

    matrix: str
    eigenvalues: Floats
    vectors: Floats
    point: Ints
    edges: Ints
    linkage: Floats
    leaf: Ints
    cluster: Ints
    weights: sparse.csr_array | None = None

    @property
    def embedding(self) -> Floats:
        """The points on the unit sphere."""
        return on_sphere(self.vectors)

    def projected(self, axes: int) -> Floats:
        """The points on the circle (2) or sphere (3) of the first eigenvectors, for drawing."""
        return on_sphere(np.pad(self.vectors, ((0, 0), (0, axes)))[:, :axes])


def clusters_of(spectrum: Spectrum) -> Ints:
    """Each item's cluster, or -1."""
    return np.where(spectrum.point >= 0, spectrum.cluster[spectrum.point], -1)


def through(spectrum: Spectrum, vertex: Ints) -> Spectrum:
    """The same, for items that belong to this one's vertices as `vertex` says (-1: to none)."""
    return replace(spectrum, point=np.where(vertex >= 0, spectrum.point[vertex], -1))


def pendant_points(lines: sparse.csr_array, volume: Floats, fewest: int, cap: float = np.inf) -> Ints:
    """The first step of HSC. Pendant vertices would be outliers on the sphere, so each joins its neighbour."""
    ungrouped = np.full(len(volume), NO_GROUP)
    return merge_pendants(lines, volume, ungrouped, np.zeros((len(volume), 1)), np.ones(1), fewest, cap)


class Clusterer:
    """Eigenvectors come from `weights`; distances follow `lines` only. Every result is kept."""

    def __init__(
        self,
        matrix: str,
        weights: sparse.csr_array,
        lines: sparse.csr_array,
        volume: Floats,
        point: Ints,
        most: int,
        exact: bool,
    ) -> None:
        self.matrix = matrix
        self.point = point
        self.exact = exact
        self.all_lines = lines
        self.lines = contract(lines, point)
        self.size = self.lines.shape[0]
        self.weights = contract(weights, point)
        self.eigenvalues, self.vectors = eigenpairs(self.weights, totals(point, volume), most)
        self._spectra = Memo()

    def hsc(self, count: int) -> Spectrum:
        """The paper's χ: `count` clusters, or as many as there are points."""
        return self._spectra.get(count, lambda: self._hsc(min(count, self.size)))

    def _hsc(self, count: int) -> Spectrum:
        vectors = self.vectors[:, :count]  # U
        from_bus, to_bus, _ = entries(self.lines)
        lengths = cosine_distances(on_sphere(vectors), from_bus, to_bus)
        leaf, distances = self._path_distances(lengths, max(LANDMARKS_PER_CLUSTER * count, FEWEST_LANDMARKS))
        linkage = hierarchy.complete(distances) if len(distances) else np.empty((0, 4))
        cluster = cut_tree(linkage, count)[leaf]
        edges = np.column_stack([from_bus, to_bus])[from_bus < to_bus]
        return Spectrum(self.matrix, self.eigenvalues, vectors, self.point, edges, linkage, leaf, cluster, self.weights)

    def _path_distances(self, lengths: Floats, most_leaves: int) -> tuple[Ints, Floats]:
        """Each point's leaf of the tree, and the shortest paths between all leaves, in SciPy's condensed order."""
        from_bus, to_bus, _ = entries(self.lines)
        starts, _, _ = csr_parts(self.lines)
        leaf = np.arange(self.size)
        if not self.exact and self.size > max(EXACT_UP_TO, most_leaves):
            chosen, region, offset = landmarks(starts, to_bus, lengths, most_leaves)
            across = offset[from_bus] + lengths + offset[to_bus]
            distances = _all_pairs(len(chosen), region[from_bus], region[to_bus], across)
            leaf = region[nearest(starts, to_bus, lengths**BORDER_POWER, chosen)]
        elif self.size > EXACT_UP_TO:
            distances = self._spectra.get("order", lambda: Elimination(self.size, from_bus, to_bus)).all_pairs(lengths)
        else:
            distances = _all_pairs(self.size, from_bus, to_bus, lengths)
        unreachable = np.isinf(distances)
        if unreachable.any():
            distances[unreachable] = 2 * distances.max(where=~unreachable, initial=1.0)
        return leaf, distances

    def csc(self, count: int, groups: Ints) -> Ints:
        """The paper's σ: each vertex joins the group (-1: none) of the member nearest on the sphere."""
        from_bus, to_bus, _ = entries(self.all_lines)
        lengths = cosine_distances(on_sphere(self.vectors[:, :count]), self.point[from_bus], self.point[to_bus])
        return groups[nearest(csr_parts(self.all_lines)[0], to_bus, lengths, np.flatnonzero(groups >= 0))]


def cut_tree(linkage: Floats, count: int) -> Ints:
    """Exactly `count` clusters, even where heights tie."""
    leaves = len(linkage) + 1
    merges = linkage[: max(leaves - count, 0), :2].astype(np.int64)
    parents = np.repeat(leaves + np.arange(len(merges)), 2)
    return renumber(components(leaves + len(merges), merges.ravel(), parents)[:leaves])


def _all_pairs(size: int, from_bus: Ints, to_bus: Ints, lengths: Floats) -> Floats:
    distance = np.full((size, size), np.inf)
    np.minimum.at(distance, (from_bus, to_bus), lengths)
    shorten(distance)
    return squareform(distance, checks=False)
