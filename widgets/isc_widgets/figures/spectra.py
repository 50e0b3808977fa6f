"""Spectral clustering, drawn step by step: the matrix, its eigenvectors, the embedding and the clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from isc_core import InputError, Result, Spectrum

from ..drawing.clusters import Clusters, spectrum_of
from ..drawing.colours import FAINT, INK, METRIC_COLOURS, MUTED, NEGATIVE, POSITIVE
from ..drawing.scenes import SMALL_UP_TO, MapScene, middle_points
from ..words.tables import counted, listing, number
from .figure import Figure, named
from .map_parts import NUMBER_COLOUR, MapLayers
from .style import (
    CLEAR,
    HIDDEN,
    WEBGL_FROM,
    Trace,
    area,
    badges,
    figure,
    indexed,
    labels,
    paths,
    points,
    ring,
    sized_for,
)

# A larger matrix is summed over blocks, to this many rows.
MOST_ROWS = 56
# Up to these sizes, a matrix names its rows, and shows its entries.
NAMED_UP_TO, WRITTEN_UP_TO = 12, 8
PICKED = "#0B5C94"


def point_name(buses: list[int]) -> str:
    """A point is a bus with its pendants."""
    return ",".join(map(str, buses)) if len(buses) <= 2 else f"{buses[0]}+{len(buses) - 1}"


@named
def matrix(result: Result, strategy: str = "II", *, clusters: int | None = None) -> Figure:
    """The matrix that is clustered, in the order of the dendrogram. Each cluster is a block, and darker is stronger.

    `strategy` is one of those in the `result`, "I" to "VII". `clusters` cuts the tree into another number of them.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.matrix(result, "I")
    """
    found = Clusters(result, strategy, clusters)
    spectrum = found.spectrum
    if spectrum.weights is None:
        raise InputError("This spectrum does not hold its matrix.")
    order = np.argsort(found.starts[spectrum.leaf], kind="stable")
    size = len(order)
    rows = min(size, MOST_ROWS)
    into_rows = sparse.csr_array((np.ones(size), (np.arange(size) * rows // size, order)))
    weights = (into_rows @ spectrum.weights @ into_rows.T).toarray()
    is_set = weights > 1e-3 * weights.max()
    cells: Trace = {
        "type": "heatmap",
        "z": np.where(is_set, np.sqrt(weights), np.nan).astype(np.float32),
        "colorscale": [[0, "#C9D0D8"], [1, INK]],
        "zmin": 0,
        "zmax": float(np.sqrt(np.quantile(weights[is_set], 0.95))) if is_set.any() else 1,
        "showscale": False,
    }
    axis: dict[str, Any] = {
        "range": [-0.6, rows - 0.4],
        "showgrid": False,
        "showticklabels": False,
        "ticks": "",
        "constrain": "domain",
    }
    if size <= NAMED_UP_TO:
        names = [point_name(found.buses_at_points[point]) for point in order]
        axis |= {"showticklabels": True, "tickvals": list(range(size)), "ticktext": names, "tickfont": {"size": 10}}
        cells |= {"xgap": 3, "ygap": 3}
    if size <= WRITTEN_UP_TO:
        entries = [list(map(_entry_text, row)) for row in weights * is_set]
        cells |= {"text": entries, "texttemplate": "%{text}", "textfont": {"size": 10}}
    shapes = [_square(-0.5, rows - 0.5) | {"line": {"color": FAINT, "width": 1}}]
    for cluster, colour in enumerate(found.colours):
        places = np.flatnonzero(found.of_points[order] == cluster)
        if len(places):
            block = _square(places[0] * rows / size - 0.5, (places[-1] + 1) * rows / size - 0.5)
            shapes += [
                block | {"fillcolor": colour, "opacity": 0.3},
                block | {"line": {"color": colour, "width": 1.5}, "layer": "above"},
            ]
    across = axis | {"title": {"text": "Buses, in the tree's order", "font": {"size": 10}}}
    down = axis | {"range": [rows - 0.4, -0.6], "scaleanchor": "x"}
    title = f"The matrix {spectrum.matrix}"
    view = {"dragmode": False, "uirevision": result.best.grid.fingerprint, "margin": {"t": 26}}
    return figure([cells], title, xaxis=across, yaxis=down, shapes=shapes, **view)


def _entry_text(weight: float) -> str:
    if not weight:
        return ""
    return number(weight, 0 if weight >= 10 else 1)


def _square(start: float, end: float) -> dict[str, Any]:
    return area([np.array([[start, start], [start, end], [end, end], [end, start]])], CLEAR, 1)


@named
def eigenvalues(result: Result, strategy: str = "II", *, vector: int | None = None) -> Figure:
    """The Laplacian's smallest eigenvalues; dark if the embedding uses them. A leap after the k-th suggests k islands.

    `strategy` is one of those in the `result`, "I" to "VII". That of the eigenvector numbered `vector` is ringed.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.eigenvalues(result, "I")
    """
    spectrum = spectrum_of(result, strategy)
    values, used = spectrum.eigenvalues, spectrum.vectors.shape[1]
    order = np.arange(1, len(values) + 1)
    tops = np.column_stack([order, values])
    size = 9 if len(values) <= NAMED_UP_TO else 7
    marker = {"size": size} | indexed((order <= used).astype(int), [FAINT, METRIC_COLOURS["C"]])
    uses = ["" if each <= used else ", not used" for each in order]
    traces = [
        paths(np.stack([tops * [1, 0], tops], axis=1), FAINT, 1.5),
        points(tops)
        | {"marker": marker, "meta": "vector", "customdata": order}
        | {"hovertext": [f"λ{each} = {value:.3g}{use}" for each, value, use in zip(order, values, uses, strict=True)]},
    ]
    if vector is not None:
        chosen = tops[[_column(spectrum, vector)]]
        traces.append(points(chosen) | {"marker": ring(size + 8) | {"line": {"color": PICKED, "width": 2}}})
        traces.append(labels(chosen, [f"λ{vector}"], {"size": 11, "color": PICKED, "weight": 600}, 24))
    highest = values[-1] or 1
    return figure(
        traces,
        f"Eigenvalues: {used} used",
        dragmode=False,
        hovermode="x",
        margin={"t": 26},
        xaxis={"dtick": 1 if len(order) <= NAMED_UP_TO else None, "showgrid": False, "range": [0.2, len(order) + 0.8]},
        yaxis={"exponentformat": "power", "range": [-0.06 * highest, 1.1 * highest], "nticks": 5},
    )


def _column(spectrum: Spectrum, vector: int) -> int:
    count = spectrum.vectors.shape[1]
    if vector not in range(1, count + 1):
        raise InputError(f"This strategy uses the eigenvectors 1 to {count}, and not {vector!r}.")
    return int(vector) - 1


@named
def eigenvector(result: Result, strategy: str = "II", *, vector: int = 2, highlight: Sequence[int] = ()) -> Figure:
    """The grid coloured by one eigenvector, and cut where its sign changes. The second is Fiedler's vector.

    `strategy` is one of those in the `result`, "I" to "VII". `vector` counts from 1. The buses in `highlight` are
    ringed.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.eigenvector(result, vector=3)
    """
    found = Clusters(result, strategy)
    vectors = found.spectrum.vectors
    # The first eigenvector is the root of the volumes. Dividing by it undoes the Laplacian's normalisation.
    entries = vectors[:, _column(found.spectrum, vector)] / np.maximum(np.abs(vectors[:, 0]), 1e-9)
    scene = MapScene.of(result.best, found.by_bus((entries >= 0).astype(int), -1))
    layers = MapLayers(scene, [NEGATIVE, POSITIVE], compact=True)
    values = np.zeros(len(scene.part))
    values[scene.part >= 0] = found.by_bus(entries, 0)[found.of_buses >= 0]
    # A few large entries must not leave all the others white.
    reach = float(np.quantile(np.abs(entries), 0.85)) or 1
    scale = [[0, NEGATIVE], [0.499, "#CFC8E6"], [0.501, "#F6D3A4"], [1, POSITIVE]]
    shading = {"color": values, "colorscale": scale, "cmin": -reach, "cmax": reach}
    is_of_machines = (found.of_buses < 0).any()  # and so no cut of the grid
    traces = [*layers.lines(), layers.cut_lines(FAINT if is_of_machines else INK)]
    traces += layers.buses(["Negative", "Positive"], shading)
    if is_of_machines:
        outcome = "the machines"
    else:
        traces.append(layers.crosses(scene.cut, INK) | {"name": "Sign cut"})
        outcome = f"{counted(int(scene.cut.sum()), 'line')}, {scene.flows[scene.cut].sum():,.0f} MW"
    traces = [*layers.highlighted(traces, highlight), layers.badges(["−", "+"][: scene.count]), *layers.numbers()]
    title = f"Eigenvector {vector} cuts {outcome}"
    return Figure(layers.described(traces, title, shapes=layers.regions()))


@named
def embedding(
    result: Result,
    strategy: str = "II",
    *,
    sphere: bool | None = None,
    highlight: Sequence[int] = (),
    clusters: int | None = None,
    vector: int = 2,
) -> Figure:
    """Each bus at its entries in the eigenvectors, scaled to length 1, in the colour of its cluster.

    `strategy` is one of those in the `result`, "I" to "VII". The view is flat, with the eigenvector numbered `vector`
    across and the next one up; `sphere=True` shows the first three in space. `clusters` cuts the tree into another
    number of them. The buses in `highlight` are ringed.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.embedding(result, sphere=False)
    """
    found = Clusters(result, strategy, clusters)
    spectrum = found.spectrum
    count = spectrum.vectors.shape[1]
    is_sphere = bool(sphere) and count > 2
    across = _column(spectrum, vector)
    up = across + 1 if across + 1 < count else across - 1
    places = spectrum.projected(3) if is_sphere else spectrum.embedding[:, [across, up]]
    size = float(np.clip(34 / len(places) ** 0.33, 3, 13)) * (0.7 if is_sphere else 1)
    marks = points(places) | {
        "marker": {"size": size, "line": {"color": "white", "width": 0.6 if size > 5 else 0}}
        | indexed(found.of_points, found.colours),
        "meta": "point",
        "customdata": np.arange(len(places)),
        "hovertext": [
            f"Bus {listing(buses, 4)}<br>Cluster {found.letters[cluster]}"
            for buses, cluster in zip(found.buses_at_points, found.of_points, strict=True)
        ],
    }
    chosen = places[np.unique(spectrum.point[np.isin(result.buses, highlight) & (spectrum.point >= 0)])]
    view = {"uirevision": f"{result.best.grid.fingerprint} {strategy} {count} {is_sphere} {vector}"}
    if is_sphere:
        traces = [paths(_globe(), "#E1E5EA", 1), paths(_arcs(places, spectrum.edges), "#9AA5B1", 2), marks]
        traces.append(points(chosen) | {"marker": {"size": size + 2, "color": INK}})
        traces = [trace | {"type": "scatter3d"} for trace in traces]
        return figure(traces, f"Embedding: 3 of {count} axes", scene=_scene(places), margin={"t": 24, "b": 2}, **view)

    traces = [*_flat_lines(spectrum, places), marks, points(chosen) | {"marker": ring(size + 6)}]
    traces.append(badges(middle_points(places, found.of_points), found.letters, found.colours, 10, 22))
    traces += _point_names(found, places, size + 2)
    title = f"Embedding: 2 of {count} axes"
    return figure(sized_for(len(places), traces), title, **_flat_layout(across, up), **view)


def _flat_lines(spectrum: Spectrum, places: np.ndarray) -> list[Trace]:
    lines = paths(places[spectrum.edges], FAINT, 1 if len(places) <= SMALL_UP_TO else 0.5)
    if spectrum.vectors.shape[1] > 3:
        return [lines]
    # The points are on this circle, or on the half of a sphere above it.
    return [paths(_circle()[None, :, :2], "#E1E5EA", 1), lines]


def _point_names(found: Clusters, places: np.ndarray, reach: float) -> list[Trace]:
    if len(places) > SMALL_UP_TO:
        return []
    font = {"size": 11 if len(places) <= NAMED_UP_TO else 9, "color": NUMBER_COLOUR}
    return [labels(places, list(map(point_name, found.buses_at_points)), font, reach)]


def _flat_layout(across: int, up: int) -> dict[str, Any]:
    look = {"showgrid": False, "zeroline": True, "nticks": 5, "tickfont": {"size": 9, "color": MUTED}}
    return {
        "xaxis": look | {"title": _axis_title(across), "zerolinecolor": INK},
        "yaxis": look | {"title": _axis_title(up), "zerolinecolor": "#E1E5EA", "scaleanchor": "x"},
        "dragmode": "select",
        "margin": {"t": 26},
    }


def _axis_title(column: int) -> dict[str, Any]:
    return {"text": f"Eigenvector {column + 1}", "font": {"size": 10}, "standoff": 2}


def _circle() -> np.ndarray:
    turn = np.linspace(0, 2 * np.pi, 73)
    return np.column_stack([np.cos(turn), np.sin(turn), np.zeros_like(turn)])


def _globe() -> np.ndarray:
    circle = _circle()
    cosine, sine, _ = circle.T
    parallels = [circle * np.cos(tilt) + [0, 0, np.sin(tilt)] for tilt in np.radians([-60, -30, 0, 30, 60])]
    meridians = [
        np.column_stack([cosine * np.cos(spin), cosine * np.sin(spin), sine]) for spin in np.radians(range(0, 180, 30))
    ]
    return np.array(parallels + meridians)


def _arcs(places: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Lines follow the surface, or they would vanish inside the sphere."""
    steps = np.linspace(0, 1, 2 if len(places) > WEBGL_FROM else 9)[None, :, None]
    tails, heads = places[edges[:, :1]], places[edges[:, 1:]]
    chords = tails + steps * (heads - tails)
    return chords / np.maximum(np.linalg.norm(chords, axis=2, keepdims=True), 1e-9)


def _scene(places: np.ndarray) -> dict[str, Any]:
    middle = places.mean(axis=0)
    facing = middle / max(float(np.linalg.norm(middle)), 1e-9)
    eye = dict(zip("xyz", (1.6 * facing + [0, 0.05, 0.1]).tolist(), strict=True))
    axes = {f"{axis}axis": HIDDEN | {"range": [-1.02, 1.02], "showspikes": False} for axis in "xyz"}
    return axes | {"aspectmode": "cube", "camera": {"eye": eye}}


@named
def cluster_map(
    result: Result, strategy: str = "II", *, clusters: int | None = None, highlight: Sequence[int] = ()
) -> Figure:
    """The clusters on the map, with any pieces that the strategy divides them into, and the lines that it opens.

    `strategy` is one of those in the `result`, "I" to "VII". `clusters` cuts the tree into another number of them.
    The buses in `highlight` are ringed.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.cluster_map(result, clusters=5)
    """
    found = Clusters(result, strategy, clusters)
    run = result.runs[strategy]
    title = f"Map: {counted(found.count, 'cluster')}"
    pieces, cluster = found.of_buses, np.arange(found.count)
    if found.count == found.own_count and run.fine is not None:
        pieces, cluster = run.fine, found.of_pieces(run.fine)
        if len(cluster) > found.count:
            title += f" in {len(cluster)} pieces"
    scene = MapScene.of(result.best, pieces)
    layers = MapLayers(scene, [found.colours[each] if each >= 0 else FAINT for each in cluster], compact=True)
    names = [f"Cluster {found.letters[each]}" if each >= 0 else "" for each in cluster]
    traces = [*layers.lines(), layers.cut_lines("#9AA5B1"), *layers.buses(names)]
    if run.plan and pieces is run.fine:
        traces.append(layers.crosses(run.plan.branch_table["opened"].to_numpy(), INK))
        title += ", ✖ to open"
    middles = middle_points(scene.places, np.where(scene.part >= 0, cluster[scene.part], -1))
    letters = badges(middles, found.letters[: len(middles)], found.colours[: len(middles)], 10, 18)
    traces = [*layers.highlighted(traces, highlight), letters, *layers.numbers()]
    return Figure(layers.described(traces, title, shapes=layers.regions(0.24)))
