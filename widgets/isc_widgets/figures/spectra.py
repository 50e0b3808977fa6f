"""Step 1, drawn: eigenvalues, the embedding and the dendrogram of one strategy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isc_core import InputError, Result, Spectrum

from ..drawing.colours import ALERT, FAINT, INK, METRIC_COLOURS, MUTED, first_colours, island_of_buses
from ..drawing.scenes import buses_under, island_of_points, top_of_tree
from ..scripted.plot import Figure
from ..words.tables import listing
from .style import HIDDEN, WEBGL_FROM, figure, indexed, paths, points, ring, scatter_type

LABELLED_UP_TO = 15


def spectrum_of(result: Result, strategy: str) -> Spectrum:
    if strategy not in result.runs:
        raise InputError(f"The result has the strategies {', '.join(result.runs)}, and no {strategy!r}.")
    if (spectrum := result.runs[strategy].spectrum) is None:
        raise InputError(f"Strategy {strategy} has no spectrum: {result.runs[strategy].failure}.")
    return spectrum


def eigenvalues(result: Result, strategy: str = "II") -> Figure:
    """The smallest eigenvalues and the gaps between them. A wide gap after the k-th suggests k islands.

    `strategy` is one of those in the `result`, "I" to "VII".

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.eigenvalues(result, "I")
    """
    spectrum = spectrum_of(result, strategy)
    values, used = spectrum.eigenvalues, spectrum.vectors.shape[1]
    order = np.arange(1, len(values) + 1)
    gaps = {
        "type": "bar", "x": order[:-1], "y": np.diff(values), "marker": {"color": FAINT}, "showlegend": True,
        "name": "Gap to the next", "hovertemplate": "Gap after %{x}: %{y:.3g}",
    }  # fmt: skip
    curve = {
        "x": order, "y": values, "mode": "lines+markers", "line": {"color": METRIC_COLOURS["C"], "width": 1.2},
        "marker": {"size": 7, "symbol": np.where(order <= used, "circle", "circle-open").tolist()},
        "showlegend": True, "name": "Eigenvalue (filled: used)", "hovertemplate": "λ%{x} = %{y:.3g}",
    }  # fmt: skip
    return figure(
        [gaps, curve], f"Eigenvalues of the Laplacian of {spectrum.matrix}", dragmode=False,
        xaxis={"dtick": 1 if len(order) < 12 else None, "showgrid": False},
        yaxis={"exponentformat": "power", "range": [-0.04 * values[-1], 1.35 * values[-1]]},  # room for the legend
        legend={"yref": "paper", "y": 1, "yanchor": "top", "orientation": "v", "bgcolor": "rgba(0,0,0,0)"},
    )  # fmt: skip


def embedding(
    result: Result,
    strategy: str = "II",
    *,
    sphere: bool | None = None,
    colours: Sequence[str] | None = None,
    highlight: Sequence[int] = (),
) -> Figure:
    """Buses and lines on the circle or sphere of the first two or three eigenvectors, by the best plan's islands.

    `strategy` is one of those in the `result`, "I" to "VII". `sphere=False` keeps to the circle. `colours` has
    one for each island. The buses in `highlight` are ringed.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.embedding(result, sphere=False)
    """
    spectrum, numbers = spectrum_of(result, strategy), result.buses
    count = spectrum.vectors.shape[1]
    axes = 3 if count > 2 and sphere is not False else 2
    places = spectrum.projected(axes)
    members: list[list[int]] = [[] for _ in places]
    for bus, point in zip(numbers.tolist(), spectrum.point.tolist(), strict=True):
        if point >= 0:
            members[point].append(bus)

    # Lines follow the surface, or they would vanish inside the sphere.
    steps = np.linspace(0, 1, 2 if len(places) > WEBGL_FROM else 9)[None, :, None]
    tails, heads = places[spectrum.edges[:, :1]], places[spectrum.edges[:, 1:]]
    arcs = tails + steps * (heads - tails)
    arcs /= np.maximum(np.linalg.norm(arcs, axis=2, keepdims=True), 1e-9)
    size = float(np.clip(40 / len(places) ** 0.33, 3, 12)) * (0.6 if axes == 3 else 1)
    colours = list(colours or first_colours(result.best.settings.k))
    marks = points(places) | {
        "marker": {"size": size} | indexed(island_of_points(spectrum, result.best), colours),
        "meta": "point",
        "customdata": np.arange(len(places)),
        "hovertext": [f"Bus {listing(buses, 4)}" for buses in members],
    }
    if len(places) <= LABELLED_UP_TO:
        marks |= {"mode": "markers+text", "textposition": "middle right"}
        # Points that all but coincide share one label.
        first = (np.linalg.norm(places[:, None] - places, axis=2) < 0.15).argmax(axis=1)
        shared = [
            [bus for point in np.flatnonzero(first == own) for bus in members[point]] for own in range(len(places))
        ]
        marks |= {"text": ["  " + ",".join(map(str, buses[:4])) + ("…" if len(buses) > 4 else "") for buses in shared]}
    chosen = np.unique(spectrum.point[np.isin(numbers, highlight) & (spectrum.point >= 0)])
    rings = points(places[chosen]) | {"marker": ring(size + 6) if axes == 2 else {"size": size + 2, "color": INK}}
    traces = [
        paths(_outline(axes), "#E1E5EA", 1),
        paths(arcs, "#9AA5B1", 2 if len(places) < WEBGL_FROM else 1),
        marks,
        rings,
    ]
    for trace in traces:
        trace["type"] = "scatter3d" if axes == 3 else scatter_type(len(places))

    shown = f"{axes} eigenvectors of {count}" if count > axes else f"{axes} eigenvectors"
    layout: dict[str, Any] = {"xaxis": HIDDEN, "yaxis": HIDDEN | {"scaleanchor": "x"}, "dragmode": "select"}
    if axes == 3:
        facing = places.mean(axis=0) / max(float(np.linalg.norm(places.mean(axis=0))), 1e-9)
        eye = dict(zip("xyz", (1.9 * facing + [0, 0.05, 0.1]).tolist(), strict=True))
        scene = {f"{axis}axis": HIDDEN | {"range": [-1.02, 1.02], "showspikes": False} for axis in "xyz"}
        layout = {"scene": scene | {"aspectmode": "cube", "camera": {"eye": eye}}}
    return figure(
        traces, f"Embedding by {shown}", **layout,
        uirevision=f"{result.best.grid.fingerprint} {strategy} {axes}", margin={"t": 24, "b": 2},
    )  # fmt: skip


def _outline(axes: int) -> np.ndarray:
    turn = np.linspace(0, 2 * np.pi, 73)
    circle = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    if axes == 2:
        return circle[None, :, :2]
    parallels = [circle * np.cos(tilt) + [0, 0, np.sin(tilt)] for tilt in np.radians([-60, -30, 0, 30, 60])]
    meridians = [circle[:, [0, 0, 1]] * [np.cos(spin), np.sin(spin), 1] for spin in np.radians(range(0, 180, 30))]
    return np.array(parallels + meridians)


def dendrogram(
    result: Result, strategy: str = "II", *, colours: Sequence[str] | None = None, highlight: Sequence[int] = ()
) -> Figure:
    """Complete linkage with its cut level; on a large grid, the top levels. Tips take their main island's colour.

    `strategy` is one of those in the `result`, "I" to "VII". `colours` has one for each island. The buses in
    `highlight` are ringed.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.dendrogram(result)
    """
    spectrum, labels = spectrum_of(result, strategy), island_of_buses(result.best)
    tree = top_of_tree(spectrum)
    elbows = [
        [tree.place[left], (tree.place[left][0], height), (tree.place[right][0], height), tree.place[right]]
        for (left, right), height in ((pair, tree.place[node][1]) for node, pair in tree.children.items())
    ]
    nodes = [*tree.tips, *tree.children]
    under, places = buses_under(spectrum, nodes), np.array([tree.place[node] for node in nodes])
    is_tip, is_chosen = np.arange(len(nodes)) < len(tree.tips), np.isin(result.buses, highlight)
    island = np.array([np.bincount(labels[buses]).argmax() + 1 for buses in under]) * is_tip
    colours = [MUTED, *(colours or first_colours(result.best.settings.k))]
    traces = [
        paths(np.array(elbows).reshape(-1, 4, 2), MUTED, 1),
        paths(np.array([[[-1, tree.cut], [len(tree.tips), tree.cut]]]), ALERT, 1.2, dash="dash"),
        points(places) | {
            "marker": {"size": np.where(is_tip, 8, 4), "opacity": 1, "line": {"width": 0}} | indexed(island, colours),
            "meta": "node", "customdata": np.array(nodes),
            "hovertext": [f"Bus {listing(result.buses[buses], 5)}" for buses in under],
        },
        points(places[is_tip & [is_chosen[buses].any() for buses in under]]) | {"marker": ring(12)},
    ]  # fmt: skip
    is_whole = len(tree.tips) == len(spectrum.vectors)
    names = [",".join(map(str, result.buses[buses][:3])) for buses in under[: len(tree.tips)]]
    ticks = {"tickvals": list(range(len(names))), "ticktext": names, "showgrid": False}
    return figure(
        traces, f"Dendrogram{'' if is_whole else ' top'}, cut into {spectrum.cluster.max() + 1}",
        xaxis=ticks if is_whole and len(names) <= LABELLED_UP_TO else HIDDEN, dragmode=False,
        yaxis={"title": {"text": "Cosine distance along lines"}},
    )  # fmt: skip
