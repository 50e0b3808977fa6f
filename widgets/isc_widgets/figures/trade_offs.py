"""The Pareto front. In every figure a plan has its number, and the colour of its outcome."""

import textwrap
from html import escape
from typing import Any

import numpy as np

from isc_core import Front, Plan

from ..drawing.colours import INK, MUTED
from ..drawing.fronts import CORNERS, OUTCOMES, VIABLE, Outcome, outcomes, place_of, winning_weights
from ..words.tables import METRICS, number
from .figure import Figure, named
from .style import CLEAR, HIDDEN, Trace, area, axis_suffix, figure, key, labels, paths, pinned_badges, points

TITLES = METRICS | {"lost": "Load lost (MW)"}
# An axis is logarithmic if its values span more than the first factor. Below its top by the second, it is linear to 0.
LOGARITHMIC_FROM, LOGARITHMIC_FOR = 8, 200
# Half the width and height of a badge, in sides of the triangle: with the plan's loss, and with only its number.
WIDE_BADGE, SMALL_BADGE = (0.115, 0.025), (0.025, 0.02)
MOST_NUMBERED = 7  # in a chart: the plans with the largest regions
TICKS = (0.2, 0.4, 0.6, 0.8)
CURRENT = {"symbol": "diamond-open", "color": INK, "size": 16, "line": {"width": 1.5, "color": INK}}


@named
def pareto_losses(front: Front, current: Plan | None = None) -> Figure:
    """The load that each plan really loses, against its C, D and S. One that is not tried yet stands at its S.

    `current` is a plan to mark on the `front`.

    >>> figure = figures.pareto_losses(isc.pareto(isc.load("case9"), 2, check=True))
    """
    return _charts(front, current, [(name, "lost") for name in "CDS"])


@named
def pareto_pairs(front: Front, current: Plan | None = None) -> Figure:
    """The front from three sides.

    `current` is a plan to mark on the `front`.

    >>> figure = figures.pareto_pairs(isc.pareto(isc.load("case9"), 2))
    """
    return _charts(front, current, [("C", "D"), ("C", "S"), ("D", "S")])


@named
def pareto_3d(front: Front, current: Plan | None = None) -> Figure:
    """The front in C, D and S together.

    `current` is a plan to mark on the `front`.

    >>> figure = figures.pareto_3d(isc.pareto(isc.load("case9"), 2))
    """
    places, axes = zip(*(_axis(_values(front, current, name), name) for name in "CDS"), strict=True)
    traces = [trace | {"type": "scatter3d"} for trace in _marks(front, np.column_stack(places), 4)]
    for trace in traces[:-1]:
        trace["marker"]["symbol"] = "circle"  # in space a cross is an emoji, which not every system has
    scene = {f"{name}axis": axis | {"showspikes": False} for name, axis in zip("xyz", axes, strict=True)}
    scene |= {"aspectmode": "cube", "camera": {"eye": {"x": 1.6, "y": -1.4, "z": 0.5}, "center": {"z": -0.22}}}
    return figure([*_keys(front, current), *traces], scene=scene, xaxis=HIDDEN, yaxis=HIDDEN, **_frame(front))


@named
def weight_triangle(front: Front, current: Plan | None = None) -> Figure:
    """Every mix of weights, coloured by the outcome of the plan that has the lowest F there.

    The weights add up to those of `current`, a plan whose weights and region are marked.

    >>> front = isc.pareto(isc.load("case9"), 2, check=True)
    >>> figure = figures.weight_triangle(front, front.plans[0])
    """
    costs = _corner_costs(front, current)
    regions = {index: polygon @ CORNERS for index, polygon in winning_weights(costs).items()}
    looks, names, hover = outcomes(front), _names(front), _hover(front)
    shapes = [_region(corners, looks[index].colour, "white", 1) for index, corners in regions.items()]
    # The whole of each region answers to the pointer.
    unseen = {"mode": "none", "fill": "toself", "fillcolor": CLEAR, "hoveron": "fills", "marker": {"opacity": 0}}
    traces = [
        points(corners) | unseen | {"meta": "plan", "customdata": [index], "text": hover[index], "hoverinfo": "text"}
        for index, corners in regions.items()
    ]
    if (shown := place_of(current, front)) in regions:
        shapes.append(_region(regions[shown], CLEAR, INK, 2))
    if current and any(current.settings.weights):
        mix = np.array([current.settings.weights]) / sum(current.settings.weights)
        marker = {"symbol": "diamond", "size": 9, "color": INK, "line": {"color": "white", "width": 1.2}}
        traces.append(points(mix @ CORNERS) | {"marker": marker})
    badges = {}
    for index, corners in regions.items():
        plan, words = front.plans[index], names[index]
        if plan.transient and len(places := _room_for(WIDE_BADGE, corners)):
            words += f" · {number(plan.assessment.plan_mw, int(plan.assessment.load_mw < 1000))} MW"
        else:
            places = _room_for(SMALL_BADGE, corners)
        badges[words] = places
    ticks, scales = _triangle_scales()
    return figure(
        [*traces, pinned_badges(list(badges.values()), list(badges), ["white"] * len(badges), 10), ticks],
        "Which plan wins, and what it loses" if set(front.viable) != {None} else "Which plan wins for which weights",
        annotations=scales,
        shapes=shapes,
        dragmode=False,
        xaxis=HIDDEN | {"range": [-0.13, 1.13]},
        yaxis=HIDDEN | {"scaleanchor": "x", "range": [-0.17, 0.93]},
        margin={"t": 24, "b": 2},
        hoverlabel={"font": {"size": 10}},
    )


def _corner_costs(front: Front, current: Plan | None) -> np.ndarray:
    """The cost of a line and cohesiveness keep their weights, so the sum of the other three matters."""
    return front.costs((sum((current or front.plans[0]).settings.weights) or 1) * np.eye(3)).T


def _charts(front: Front, current: Plan | None, pairs: list[tuple[str, str]]) -> Figure:
    names, winners = _names(front), list(winning_weights(_corner_costs(front, current)))
    numbered = list(dict.fromkeys([place_of(front.safest, front) or 0, *winners[:MOST_NUMBERED]]))
    shares_y = pairs[0][1] == pairs[1][1]
    # After a fault, the loss with no plan goes on the same scale.
    alone = [plan.assessment.alone_mw for plan in front.plans if shares_y and plan.assessment.event][:1]
    traces = _keys(front, current) + [key("No plan", line={"color": INK, "width": 1, "dash": "dash"}) for _ in alone]
    layout: dict[str, Any] = {"plot_bgcolor": "#FAFBFC"}
    for index, (x, y) in enumerate(pairs):
        suffix, gap = axis_suffix(index), 0.03 if shares_y else 0.11
        across, x_axis = _axis(_values(front, current, x), TITLES[x])
        up, y_axis = _axis(np.append(_values(front, current, y), alone), TITLES[y])
        places = np.column_stack([across, up[: len(across)]])
        font = {"size": 10, "color": INK, "weight": 600}
        own = [*_marks(front, places, 9), labels(places[numbered], [names[each] for each in numbered], font, 14)]
        own += [paths(np.array([[[across.min(), up[-1]], [across.max(), up[-1]]]]), INK, 1, dash="dash") for _ in alone]
        traces += [trace | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"} for trace in own]
        if shares_y and index:
            y_axis |= {"title": {"text": ""}, "showticklabels": False, "matches": "y"}
        domain = [index * (1 + gap) / 3, min((index + 1) * (1 + gap) / 3 - gap, 1)]
        layout[f"xaxis{suffix}"] = x_axis | {"domain": domain, "anchor": f"y{suffix}"}
        layout[f"yaxis{suffix}"] = y_axis | {"anchor": f"x{suffix}"}
    return figure(traces, **layout, **_frame(front))


def _frame(front: Front) -> dict[str, Any]:
    legend = {"y": 1, "yanchor": "top", "itemclick": False, "itemdoubleclick": False, "font": {"size": 10}}
    return {"legend": legend, "uirevision": front.plans[0].grid.fingerprint}


def _values(front: Front, current: Plan | None, name: str) -> np.ndarray:
    """Of each plan, and last of `current`."""
    shown = place_of(current, front)
    plans = [*front.plans, *filter(None, [current if shown is None else front.plans[shown]])]
    if name == "lost":
        return np.array([plan.assessment.plan_mw if plan.transient else plan.metrics["S"] for plan in plans])
    return np.array([plan.metrics[name] for plan in plans])


def _axis(values: np.ndarray, title: str) -> tuple[np.ndarray, dict[str, Any]]:
    """Where the values stand on it, and the axis. plotly's own logarithmic one has no 0."""
    low, high = values.min(), values.max()
    axis = {"title": {"text": title, "font": {"size": 11}}, "tickfont": {"size": 10, "color": MUTED}, "tickangle": 0}
    if high < 1e-3:
        return values, axis | {"range": [-0.1, 1], "tickvals": [0]}
    if high <= LOGARITHMIC_FROM * low:
        return values, axis | {"nticks": 7}
    knee = high / LOGARITHMIC_FOR
    ticks = np.outer(10.0 ** np.arange(-4, 8), [1, 3]).ravel()
    ticks = np.append(0, ticks[ticks >= 1.2 * knee])
    ticks = ticks[(ticks >= low - knee) & (ticks <= 1.2 * high)]
    words = [f"{tick:g}" if tick < 1000 else f"{tick / 1000:g}k" for tick in ticks]
    return np.arcsinh(values / knee), axis | {"tickvals": np.arcsinh(ticks / knee).tolist(), "ticktext": words}


def _marker(look: Outcome, size: float) -> dict[str, Any]:
    return {"symbol": look.symbol, "size": size, "color": look.colour, "line": {"color": "white", "width": 0.6}}


def _marks(front: Front, places: np.ndarray, size: float) -> list[Trace]:
    """`places` has a row for each plan, and may have one more for the plan on show."""
    looks, hover, traces = outcomes(front), np.array(_hover(front)), []
    for look in reversed(OUTCOMES):
        if chosen := [index for index, each in enumerate(looks) if each == look]:
            picks = {"meta": "plan", "customdata": chosen, "hovertext": hover[chosen].tolist()}
            traces.append(points(places[chosen]) | picks | {"marker": _marker(look, size)})
    return [*traces, points(places[len(looks) :]) | {"marker": CURRENT | {"size": 1.8 * size}}]


def _keys(front: Front, current: Plan | None) -> list[Trace]:
    shown = {*outcomes(front), *(VIABLE.values() if any(front.viable) else ())}
    keys = [key(look.name, marker=_marker(look, 10)) for look in OUTCOMES if look in shown]
    return [*keys, key("On show", marker=CURRENT | {"size": 9})] if current else keys


def _names(front: Front) -> list[str]:
    safest = front.safest
    return [f"★ {place}" if plan is safest else str(place) for place, plan in enumerate(front.plans, 1)]


def _hover(front: Front) -> list[str]:
    texts = []
    for place, (plan, is_viable) in enumerate(zip(front.plans, front.viable, strict=True), 1):
        costs = "C {}, D {} MW, S {} MW".format(*(number(plan.metrics[name]) for name in "CDS"))
        verdict = f"{'Viable' if is_viable else 'Not viable'}: loses {number(plan.assessment.plan_mw)} MW"
        cause = [escape(line, quote=False) for line in textwrap.wrap(plan.assessment.cause, 46, max_lines=2)]
        texts.append("<br>".join([f"<b>Plan {place}</b>", costs, *([verdict, *cause] if plan.transient else [])]))
    return texts


def _room_for(half_size: tuple[float, float], corners: np.ndarray) -> np.ndarray:
    """Places in a convex region, from its middle outwards, at which a badge lies wholly inside it."""
    sides = np.roll(corners, -1, axis=0) - corners
    inwards = sides[:, ::-1] * [-1, 1]  # the corners run anticlockwise
    places = np.mgrid[0:1:0.01, 0:1:0.01].reshape(2, -1).T
    depths = places @ inwards.T - (corners * inwards).sum(axis=1)
    places = places[(depths >= np.abs(inwards) @ half_size - 1e-12).all(axis=1) & (depths > 1e-9).any(axis=1)]
    middle = places.sum(axis=0) / max(len(places), 1)
    return places[np.hypot(*(places - middle).T).argsort()][:: len(places) // 20 + 1]


def _region(corners: np.ndarray, colour: str, border: str, width: float) -> dict[str, Any]:
    return area([corners], colour, 1) | {"line": {"color": border, "width": width}}


def _triangle_scales() -> tuple[Trace, list[dict[str, Any]]]:
    """Along each side, the share of the weight whose corner it leads to. Ticks point along lines of equal share."""

    def note(place: np.ndarray, words: str, size: int, colour: str, angle: int = 0) -> dict[str, Any]:
        (x, y), font = place.tolist(), {"size": size, "color": colour}
        return {"x": x, "y": y, "text": words, "showarrow": False, "textangle": angle, "font": font}

    titles = {"Weight of disruption D →": 0, "← Weight of shedding S": 60, "← Weight of coherency C": -60}
    beside = np.array([[-0.06, -0.03], [0.06, -0.03], [0, 0.03]])
    ticks, notes = [], [note(at, f"{name} only", 10, INK) for at, name in zip(CORNERS + beside, "CDS", strict=True)]
    for side, (title, angle) in enumerate(titles.items()):
        start, end, opposite = np.roll(CORNERS, -side, axis=0)
        outwards = start - opposite
        for share in TICKS:
            place = start + share * (end - start)
            ticks.append([place, place + 0.025 * outwards])
            notes.append(note(place + 0.065 * outwards, f"{share:g}", 9, MUTED))
        middle = (start + end) / 2
        notes.append(note(middle + 0.16 * (middle - opposite), title, 10, INK, angle))
    return paths(np.array(ticks), MUTED, 1), notes
