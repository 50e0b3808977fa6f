"""The Pareto front. A plan that some weights select has its own colour in all three figures."""

from typing import Any

import numpy as np

from isc_core import Front, Plan

from ..drawing.colours import ALERT, INK, MUTED
from ..scripted.plot import Figure
from ..words.tables import METRICS
from .style import HIDDEN, Trace, figure, paths, points

# Paul Tol's light colours, so that a plan is not taken for an island.
PLAN_COLOURS = ("#77AADD", "#EE8866", "#44BB99", "#EEDD88", "#FFAABB", "#99DDFF", "#BBCC33", "#AA99CC", "#AAAA00")
CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
# A metric that spans more than this factor gets a logarithmic axis.
USEFUL_WITHIN = 3
LOGARITHMIC_FROM = 8


def _values(plans: list[Plan]) -> np.ndarray:
    return np.array([[plan.metrics[name] for name in "CDS"] for plan in plans])


def _regions(values: np.ndarray) -> dict[int, np.ndarray]:
    """For each plan that wins anywhere, the polygon of weights (rows summing to 1) in which it does."""
    regions = {}
    for index, own in enumerate(values):
        polygon = np.eye(3)
        for rival in values:
            if not len(polygon):
                break
            if (lead := polygon @ (rival - own)).min() < 0:
                following, next_lead = np.roll(polygon, -1, axis=0), np.roll(lead, -1)
                kept = []
                for corner, after, here, there in zip(polygon, following, lead, next_lead, strict=True):
                    if here >= 0:
                        kept.append(corner)
                    if here * there < 0:
                        kept.append(corner + (after - corner) * here / (here - there))
                polygon = np.array(kept).reshape(-1, 3)
        if len(polygon) > 2:
            regions[index] = polygon
    return regions


def _colours(regions: dict[int, np.ndarray]) -> dict[int, str]:
    return {index: PLAN_COLOURS[rank % len(PLAN_COLOURS)] for rank, index in enumerate(regions)}


def _hover(values: np.ndarray) -> list[str]:
    return [f"<b>Plan {n}</b><br>C {c:,.1f}<br>D {d:,.1f} MW<br>S {s:,.1f} MW" for n, (c, d, s) in enumerate(values, 1)]


def _marks(
    values: np.ndarray, columns: list[int], current: Plan | None, colours: dict[int, str], size: float
) -> list[Trace]:
    supported = np.isin(np.arange(len(values)), list(colours))
    kinds = (
        (
            "No weighted sum selects it",
            ~supported,
            {"size": size * 0.7, "color": "white", "line": {"color": MUTED, "width": 1}},
        ),
        (
            "Best for some weights",
            supported,
            {"size": size, "color": list(colours.values()), "line": {"color": INK, "width": 0.7}},
        ),
    )
    traces = [
        points(values[chosen][:, columns])
        | {
            "name": name,
            "marker": marker,
            "meta": "plan",
            "customdata": np.flatnonzero(chosen),
            "hovertext": np.array(_hover(values))[chosen].tolist(),
        }
        for name, chosen, marker in kinds
    ]
    marker = {"size": size * 1.9, "symbol": "diamond-open", "color": ALERT, "line": {"width": 2, "color": ALERT}}
    return traces + (
        [points(_values([current])[:, columns]) | {"name": "Current plan", "marker": marker}] if current else []
    )


def _useful(values: np.ndarray, current: Plan | None) -> np.ndarray:
    """Plans that cost several times the best would crowd the others into a corner. Zooming out shows them."""
    if current is None:
        return values
    costs = values @ current.settings.weights
    near = values[costs <= USEFUL_WITHIN * costs.min()]
    return np.vstack([near, _values([current])]) if 3 <= len(near) < len(values) - 1 else values


def _axis(values: np.ndarray, column: int, title: str, is_cut: bool = False) -> dict[str, Any]:
    low, high = values[:, column].min(), values[:, column].max()
    scale: dict[str, Any] = (
        {"type": "log", "dtick": "D2" if high < 60 * low else 1}
        if 1e-3 < low < high / LOGARITHMIC_FROM
        else {"type": "linear"}
    )
    if is_cut and high > low:
        ends = np.log10([low, high]) if scale["type"] == "log" else np.array([low, high])
        scale["range"] = (ends + np.ptp(ends) * np.array([-0.08, 0.08])).tolist()
    scale |= {"range": [-0.1, 1], "tickvals": [0]} if high < 1e-6 else {}
    return {"title": {"text": title}, "minorloglabels": "complete", **scale}


def pareto_pairs(front: Front, current: Plan | None = None) -> Figure:
    """The front from three sides.

    `current` is a plan to mark on the `front`.

    >>> front = isc.pareto(isc.load("case9"), 2)
    >>> figure = figures.pareto_pairs(front, front.plans[0])
    """
    values = _values(front.plans)
    colours, traces = _colours(_regions(values)), []
    layout: dict[str, Any] = {}
    useful = _useful(values, current)
    is_cut = len(useful) < len(values)
    for index, (name, (x, y)) in enumerate(zip(("", "2", "3"), ((0, 1), (0, 2), (1, 2)), strict=True)):
        axes = {"xaxis": f"x{name}", "yaxis": f"y{name}", "showlegend": not index}
        traces += [trace | axes for trace in _marks(values, [x, y], current, colours, 9)]
        domain = [index * 0.358, index * 0.358 + 0.284]
        layout[f"xaxis{name}"] = _axis(useful, x, METRICS["CDS"[x]], is_cut) | {"domain": domain, "anchor": f"y{name}"}
        layout[f"yaxis{name}"] = _axis(useful, y, METRICS["CDS"[y]], is_cut) | {"anchor": f"x{name}"}
    legend = {"y": 1, "yanchor": "top", "itemclick": False, "itemdoubleclick": False}
    return figure(traces, **layout, legend=legend, uirevision=front.plans[0].grid.fingerprint)


def pareto_3d(front: Front, current: Plan | None = None) -> Figure:
    """The front in C, D and S together.

    `current` is a plan to mark on the `front`.

    >>> front = isc.pareto(isc.load("case9"), 2)
    >>> figure = figures.pareto_3d(front, front.plans[0])
    """
    values = _values(front.plans)
    traces = [
        trace | {"type": "scatter3d"} for trace in _marks(values, [0, 1, 2], current, _colours(_regions(values)), 5)
    ]
    look = {"gridcolor": "#DDE2E7", "showspikes": False, "nticks": 4, "tickfont": {"size": 9}}
    scene = {
        f"{axis}axis": {
            key: value
            for key, value in _axis(values, column, "CDS"[column]).items()
            if key in ("title", "type", "range", "tickvals")
        }
        | look
        for column, axis in enumerate("xyz")
    }
    camera = {"eye": {"x": 1.6, "y": -1.4, "z": 0.5}, "center": {"x": 0, "y": 0, "z": -0.22}}
    return figure(
        traces, "All three together", scene=scene | {"aspectmode": "cube", "camera": camera},
        uirevision=front.plans[0].grid.fingerprint, margin={"t": 4, "b": 0},
    )  # fmt: skip


def weight_triangle(front: Front, current: Plan | None = None) -> Figure:
    """Every mix of weights, coloured by the plan that wins there. Marks the weights and the region of `current`.

    `current` is a plan to mark on the `front`.

    >>> front = isc.pareto(isc.load("case9"), 2)
    >>> figure = figures.weight_triangle(front, front.plans[0])
    """
    values = _values(front.plans)
    regions = _regions(values)
    traces = [
        points(np.vstack([polygon, polygon[:1]]) @ CORNERS)
        | {"mode": "lines", "fill": "toself", "fillcolor": colour, "line": {"color": "white", "width": 1}}
        for polygon, colour in zip(regions.values(), _colours(regions).values(), strict=True)
    ]
    mixes = np.array([(c, d, 30 - c - d) for c in range(31) for d in range(31 - c)]) / 30
    winners = np.argmin(mixes @ values.T, axis=1)
    hover = [
        f"Weights {c:.2f}, {d:.2f}, {s:.2f}<br>{plan}"
        for (c, d, s), plan in zip(mixes, np.array(_hover(values))[winners], strict=True)
    ]
    traces.append(
        points(mixes @ CORNERS) | {"marker": {"opacity": 0}, "meta": "plan", "customdata": winners, "hovertext": hover}
    )
    if current is not None and any(weights := current.settings.weights):
        own = [polygon for index, polygon in regions.items() if np.allclose(values[index], _values([current])[0])]
        traces += [paths(np.vstack([polygon, polygon[:1]])[None] @ CORNERS, ALERT, 2) for polygon in own]
        marker = {"size": 13, "symbol": "diamond-open", "color": ALERT, "line": {"width": 2}}
        traces.append(points(np.array([weights]) / sum(weights) @ CORNERS) | {"marker": marker})
    labels = [
        {
            "x": x,
            "y": y,
            "text": f"{name} only",
            "showarrow": False,
            "yanchor": "bottom" if y else "top",
            "font": {"color": MUTED},
        }
        for (x, y), name in zip(CORNERS.tolist(), ("Coherency", "Disruption", "Shedding"), strict=True)
    ]
    return figure(
        traces, "Which plan wins for which weights", annotations=labels, dragmode=False, margin={"t": 22, "b": 2},
        xaxis=HIDDEN | {"range": [-0.2, 1.2]}, yaxis=HIDDEN | {"scaleanchor": "x", "range": [-0.09, 0.96]},
    )  # fmt: skip
