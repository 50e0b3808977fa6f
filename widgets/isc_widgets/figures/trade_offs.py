"""The Pareto front. A plan that some weights select has its own colour and its number in every figure."""

from typing import Any

import numpy as np

from isc_core import Front, Plan

from ..drawing.colours import INK, MUTED
from ..drawing.fronts import CORNERS, costs_of, plan_colours, share_of_triangle, winning_weights
from ..words.tables import METRICS
from .figure import Figure, named
from .style import CLEAR, HIDDEN, Trace, area, axis_suffix, figure, key, labels, paths, pinned_badges, points

# Plans are in view if they cost no more than this factor of the best, or have a number in the triangle.
USEFUL_WITHIN = 1.5
FEW_PLANS = 12  # are all in view
# A metric that spans more than this factor gets a logarithmic axis.
LOGARITHMIC_FROM = 8
# A smaller share of the triangle has no room for its plan's number.
LEAST_NUMBERED = 0.006
TICKS = (0.2, 0.4, 0.6, 0.8)
CURRENT = {"symbol": "diamond-open", "color": INK, "line": {"width": 2, "color": INK}}


def _hover(values: np.ndarray) -> list[str]:
    words = "<b>Plan {}</b><br>C {:,.1f}<br>D {:,.1f} MW<br>S {:,.1f} MW"
    return [words.format(number, *costs) for number, costs in enumerate(values, 1)]


def _marks(
    costs: np.ndarray, columns: list[int], current: Plan | None, colours: dict[int, str], size: float
) -> list[Trace]:
    winners = np.array(list(colours), dtype=int)[::-1]  # those with the largest regions are drawn on top
    others = np.setdiff1d(np.arange(len(costs)), winners)
    hollow = {"size": size * 0.6, "color": "white", "line": {"color": MUTED, "width": 1}}
    filled = {"size": size, "color": [colours[index] for index in winners], "line": {"color": "white", "width": 0.8}}
    hover = np.array(_hover(costs))
    traces = [
        points(costs[chosen][:, columns])
        | {"marker": marker, "meta": "plan", "customdata": chosen, "hovertext": hover[chosen].tolist()}
        for chosen, marker in ((others, hollow), (winners, filled))
    ]
    if current:
        traces.append(points(costs_of([current])[:, columns]) | {"marker": CURRENT | {"size": size * 1.6}})
    return traces


def _in_view(costs: np.ndarray, regions: dict[int, np.ndarray], current: Plan | None) -> np.ndarray:
    """Far costlier plans would crowd the others into a corner. Zooming out shows them."""
    if current is None or len(costs) <= FEW_PLANS:
        return np.ones(len(costs), dtype=bool)
    totals = costs @ current.settings.weights
    is_useful = totals <= USEFUL_WITHIN * totals.min()
    is_useful[_numbered(regions)] = True
    return is_useful


def _numbered(regions: dict[int, np.ndarray]) -> list[int]:
    return [index for index, polygon in regions.items() if share_of_triangle(polygon) >= LEAST_NUMBERED]


def _axis(values: np.ndarray, column: int, title: str, is_cut: bool = False) -> dict[str, Any]:
    low, high = values[:, column].min(), values[:, column].max()
    scale: dict[str, Any] = {"type": "linear", "nticks": 6}
    if low > 1e-3 and high > LOGARITHMIC_FROM * low:
        scale = {"type": "log", "dtick": "D2" if high < 60 * low else 1}
    if is_cut and high > low:
        ends = np.log10([low, high]) if scale["type"] == "log" else np.array([low, high])
        scale["range"] = (ends + np.ptp(ends) * np.array([-0.1, 0.1])).tolist()
    if high < 1e-6:
        scale |= {"range": [-0.1, 1], "tickvals": [0]}
    return {
        "title": {"text": title, "font": {"size": 11}},
        "tickfont": {"size": 10, "color": MUTED},
        "minorloglabels": "complete",
        **scale,
    }


@named
def pareto_pairs(front: Front, current: Plan | None = None) -> Figure:
    """The front from three sides.

    `current` is a plan to mark on the `front`.

    >>> front = isc.pareto(isc.load("case9"), 2)
    >>> figure = figures.pareto_pairs(front, front.plans[0])
    """
    costs = costs_of(front.plans)
    regions = winning_weights(costs)
    colours = plan_colours(regions)
    is_useful = _in_view(costs, regions, current)
    useful = np.vstack([costs[is_useful], costs_of([current])]) if current else costs
    beyond = int(((costs < useful.min(axis=0)) | (costs > useful.max(axis=0))).any(axis=1).sum())
    is_cut = beyond > 0
    numbers = [str(index + 1) for index in colours]
    traces = [
        key("Best for some weights", marker={"size": 10, "color": MUTED}),
        key("Best for none", marker={"size": 6, "color": "white", "line": {"color": MUTED, "width": 1}}),
    ]
    if current:
        traces.append(key("On show", marker=CURRENT | {"size": 10}))
    if is_cut:
        traces.append(key(f"{beyond} more beyond the axes", marker={"size": 1, "color": "white"}))
    layout: dict[str, Any] = {}
    for index, (x, y) in enumerate(((0, 1), (0, 2), (1, 2))):
        suffix = axis_suffix(index)
        names = labels(costs[list(colours)][:, [x, y]], numbers, {"size": 10, "color": INK, "weight": 600}, 14)
        own = [*_marks(costs, [x, y], current, colours, 11), names]
        traces += [trace | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"} for trace in own]
        across = {"domain": [index * 0.368, index * 0.368 + 0.264], "anchor": f"y{suffix}"}
        layout[f"xaxis{suffix}"] = _axis(useful, x, METRICS["CDS"[x]], is_cut) | across
        layout[f"yaxis{suffix}"] = _axis(useful, y, METRICS["CDS"[y]], is_cut) | {"anchor": f"x{suffix}"}
    legend = {"y": 1, "yanchor": "top", "itemclick": False, "itemdoubleclick": False}
    return figure(traces, **layout, legend=legend, uirevision=front.plans[0].grid.fingerprint)


@named
def pareto_3d(front: Front, current: Plan | None = None) -> Figure:
    """The front in C, D and S together.

    `current` is a plan to mark on the `front`.

    >>> front = isc.pareto(isc.load("case9"), 2)
    >>> figure = figures.pareto_3d(front, front.plans[0])
    """
    values = costs_of(front.plans)
    traces = [
        trace | {"type": "scatter3d"}
        for trace in _marks(values, [0, 1, 2], current, plan_colours(winning_weights(values)), 6)
    ]
    look = {"gridcolor": "#DDE2E7", "showspikes": False, "nticks": 4, "tickfont": {"size": 9}}
    scene = {
        f"{axis}axis": {
            name: value
            for name, value in _axis(values, column, "CDS"[column]).items()
            if name in ("title", "type", "range", "tickvals")
        }
        | look
        for column, axis in enumerate("xyz")
    }
    camera = {"eye": {"x": 1.6, "y": -1.4, "z": 0.5}, "center": {"x": 0, "y": 0, "z": -0.22}}
    return figure(
        traces,
        "All three together",
        scene=scene | {"aspectmode": "cube", "camera": camera},
        uirevision=front.plans[0].grid.fingerprint,
        margin={"t": 4, "b": 0},
    )


@named
def weight_triangle(front: Front, current: Plan | None = None) -> Figure:
    """Every mix of weights, coloured by the plan that wins there. Marks the weights and the region of `current`.

    `current` is a plan to mark on the `front`.

    >>> front = isc.pareto(isc.load("case9"), 2)
    >>> figure = figures.weight_triangle(front, front.plans[0])
    """
    costs = costs_of(front.plans)
    regions = winning_weights(costs)
    colours = plan_colours(regions)
    shapes = [_region(regions[index], colour, "white", 1.2) for index, colour in colours.items()]
    mixes = np.array([(c, d, 30 - c - d) for c in range(31) for d in range(31 - c)]) / 30
    winners = np.argmin(mixes @ costs.T, axis=1)
    hover = [
        f"Weights {c:.2f}, {d:.2f}, {s:.2f}<br>{plan}"
        for (c, d, s), plan in zip(mixes, np.array(_hover(costs))[winners], strict=True)
    ]
    traces = [
        points(mixes @ CORNERS) | {"marker": {"opacity": 0}, "meta": "plan", "customdata": winners, "hovertext": hover}
    ]
    if current is not None and any(current.settings.weights):
        own = costs_of([current])[0]
        shapes += [_region(regions[index], CLEAR, INK, 2) for index in regions if np.allclose(costs[index], own)]
        mix = np.array([current.settings.weights]) / sum(current.settings.weights)
        traces.append(
            points(mix @ CORNERS)
            | {"marker": CURRENT | {"symbol": "diamond", "size": 9, "line": {"color": "white", "width": 1}}}
        )
    named = _numbered(regions)
    places = [_places_within(regions[index] @ CORNERS) for index in named]
    traces.append(pinned_badges(places, [str(index + 1) for index in named], [colours[index] for index in named], 9))
    ticks, scales = _triangle_scales()
    return figure(
        [*traces, *ticks],
        "Which plan wins for which weights",
        annotations=scales,
        shapes=shapes,
        dragmode=False,
        xaxis=HIDDEN | {"range": [-0.06, 1.06]},
        yaxis=HIDDEN | {"scaleanchor": "x", "range": [-0.23, 0.9]},
        margin={"t": 24, "b": 2},
    )


def _places_within(corners: np.ndarray) -> np.ndarray:
    """A convex region's middle, and then places ever nearer to its corners."""
    middle = corners.mean(axis=0)
    return np.vstack([middle, *(middle + share * (corners - middle) for share in (0.25, 0.5))])


def _region(polygon: np.ndarray, colour: str, border: str, width: float) -> dict[str, Any]:
    return area([polygon @ CORNERS], colour, 0.9) | {"line": {"color": border, "width": width}}


def _triangle_scales() -> tuple[list[Trace], list[dict[str, Any]]]:
    """Along each side, the share of the weight whose corner it leads to. Ticks point along lines of equal share."""

    def note(place: np.ndarray, words: str, size: int, colour: str, angle: int = 0) -> dict[str, Any]:
        x, y = place.tolist()
        return {
            "x": x,
            "y": y,
            "text": words,
            "showarrow": False,
            "textangle": angle,
            "font": {"size": size, "color": colour},
        }

    for_c, for_d, for_s = CORNERS
    sides = (
        (for_c, for_d, for_s, "Weight of disruption D →", 0),
        (for_d, for_s, for_c, "← Weight of shedding S", 60),
        (for_s, for_c, for_d, "← Weight of coherency C", -60),
    )
    ticks, notes = [], []
    for start, end, opposite, title, angle in sides:
        outwards = start - opposite
        for share in TICKS:
            place = start + share * (end - start)
            ticks.append([place, place + 0.025 * outwards])
            notes.append(note(place + 0.075 * outwards, f"{share:g}", 9, MUTED))
        middle = (start + end) / 2
        notes.append(note(middle + 0.21 * (middle - opposite), title, 10, INK, angle))
    # Clear marks under the ticks' numbers keep the plans' off them.
    taken = np.array([(each["x"], each["y"]) for each in notes])
    return [paths(np.array(ticks), MUTED, 1), points(taken) | {"marker": {"size": 16, "color": CLEAR}}], notes
