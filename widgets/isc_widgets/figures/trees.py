"""The dendrogram of one strategy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isc_core import Result

from ..drawing.clusters import Clusters
from ..drawing.colours import INK, MUTED
from ..words.tables import counted, listing
from .figure import Figure, named
from .spectra import point_name
from .style import Trace, area, figure, paths, points, ring

TICKS = (0, 0.001, 0.01, 0.05, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 50)
UPRIGHT_UP_TO = 12  # tips; the names of more are turned


@named
def dendrogram(
    result: Result, strategy: str = "II", *, highlight: Sequence[int] = (), clusters: int | None = None
) -> Figure:
    """Complete linkage, with each cluster's branches in its colour. On a large grid, a wedge stands for many buses.

    `strategy` is one of those in the `result`, "I" to "VII". `clusters` cuts the tree into another number of them.
    The buses in `highlight` are ringed.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.dendrogram(result)
    """
    found = Clusters(result, strategy, clusters)
    tree = _Tree(found)
    traces = [*tree.branches(), tree.cut_line(), tree.nodes(), tree.rings(highlight), _letters(found, tree.top)]
    splits = [tree.heights[split.node] for split in tree.splits]
    return figure(
        traces,
        f"The tree, cut into {counted(found.count, 'cluster')}",
        xaxis=tree.tip_axis(),
        yaxis=_height_axis(tree.top),
        shapes=[_foot(tree.across[tip], tree.heights[tip], tree.top, tree.colour[tip]) for tip in found.tips],
        dragmode=False,
        uirevision=result.best.grid.fingerprint,
        margin={"t": 26, "r": 44},
        meta={"cut": {"levels": tree.levels, "splits": splits, "count": found.count}},
    )


class _Tree:
    """The place, the colour and the buses of each node that is drawn."""

    def __init__(self, found: Clusters) -> None:
        self.found = found
        self.splits = found.splits[: found.most - 1]
        # Heights go by their roots, or the clusters would be squeezed into the foot of the tree.
        self.heights = np.sqrt(found.heights)
        self.top = self.heights[found.root] or 1.0
        self.levels = _cut_levels(found, self.heights)
        self.level = self.levels[found.count - 1]
        self.sides = -0.7, len(found.tips) - 0.3
        self.across = {tip: float(place) for place, tip in enumerate(found.tips)}
        for node, left, right in reversed(self.splits):
            self.across[node] = (self.across[left] + self.across[right]) / 2
        self.buses: dict[int, list[int]] = {}
        self.colour: dict[int, str] = {}
        for node in self.across:
            under = found.points_under(node)
            self.buses[node] = found.buses_of(under)
            self.colour[node] = found.colours[np.bincount(found.of_points[under]).argmax()] if under.any() else MUTED

    def branches(self) -> list[Trace]:
        """A branch takes its colour at the cut, and a tip's runs down through its wedge."""
        elbows: dict[str, list[Any]] = {}
        is_below_cut = self.found.of_nodes >= 0
        for node, *children in self.splits:
            for child in children:
                x = self.across[child]
                foot = 0 if child in self.found.tips else self.heights[child]
                start = self.across[node], self.heights[node]
                corner = x, self.heights[node]
                if not is_below_cut[node]:
                    elbows.setdefault(MUTED, []).append([start, corner, (x, max(foot, self.level))])
                    start = corner = x, self.level
                if is_below_cut[child]:
                    elbows.setdefault(self.colour[child], []).append([start, corner, (x, foot)])
        return [paths(np.array(own), colour, 1.2 if colour == MUTED else 2.2) for colour, own in elbows.items()]

    def cut_line(self) -> Trace:
        return paths(np.array([[(side, self.level) for side in self.sides]]), INK, 1.2, dash="dash")

    def nodes(self) -> Trace:
        """Unseen, for the pointer to find."""
        return points(np.array([(x, self.heights[node]) for node, x in self.across.items()])) | {
            "marker": {"size": 4, "opacity": 0},
            "meta": "node",
            "customdata": np.array(list(self.across)),
            "hovertext": [f"{counted(len(own), 'bus')}: {listing(own, 5)}" for own in self.buses.values()],
        }

    def rings(self, buses: Sequence[int]) -> Trace:
        marked = [(self.across[tip], 0) for tip in self.found.tips if not set(self.buses[tip]).isdisjoint(buses)]
        return points(np.array(marked).reshape(-1, 2)) | {"marker": ring(11)}

    def tip_axis(self) -> dict[str, Any]:
        """Tips are named if each is one point."""
        tips = self.found.tips
        axis = {"range": self.sides, "showgrid": False}
        if len(tips) < len(self.found.spectrum.vectors):
            return axis | {"showticklabels": False}
        is_few = len(tips) <= UPRIGHT_UP_TO
        return axis | {
            "tickvals": list(range(len(tips))),
            "ticktext": [point_name(self.buses[tip]) for tip in tips],
            "tickangle": 0 if is_few else -90,
            "tickfont": {"size": 11 if is_few else 9},
        }


def _cut_levels(found: Clusters, heights: np.ndarray) -> list[float]:
    """Where the cut is drawn for 1, 2, 3 … clusters: half-way between two splits."""
    falling = np.array([1.08 * heights[found.root], *(heights[split.node] for split in found.splits), 0])
    return ((falling[:-1] + falling[1:]) / 2)[: found.most].tolist()


def _foot(place: float, height: float, top: float, colour: str) -> dict[str, Any]:
    """A tip's wedge, on its share of the band that runs under a cluster."""
    band = -0.035 * top
    corners = [(0, height), (0.42, 0), (0.5, 0), (0.5, band), (-0.5, band), (-0.5, 0), (-0.42, 0)]
    return area([np.add(corners, [place, 0])], colour, 1) | {"line": {"color": colour, "width": 0.6}}


def _letters(found: Clusters, top: float) -> Trace:
    clusters = found.of_nodes[found.tips]
    middles = [(np.flatnonzero(clusters == cluster).mean(), -0.095 * top) for cluster in range(found.count)]
    font = {"size": 11, "color": INK, "weight": 700}
    return points(np.array(middles)) | {"mode": "text", "text": found.letters, "textfont": font}


def _height_axis(top: float) -> dict[str, Any]:
    ticks = [0.0]
    for tick in TICKS:
        if np.sqrt(tick) - np.sqrt(ticks[-1]) > 0.11 * top:
            ticks.append(tick)
    return {
        "title": {"text": "Distance (root scale)", "font": {"size": 10}},
        "range": [-0.15 * top, 1.07 * top],
        "tickvals": np.sqrt(ticks).tolist(),
        "ticktext": [f"{tick:g}" for tick in ticks],
        "tickfont": {"size": 9, "color": MUTED},
    }
