"""Maps of a grid's islands."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from isc_core import Fault, Plan, Result

from ..drawing.colours import ALERT, FAINT, INK, MUTED, first_colours
from ..drawing.scenes import LABELLED_UP_TO, MapScene
from ..scripted.plot import Figure
from .style import HIDDEN, Trace, caption, figure, indexed, message, paths, points, ring, scatter_type, text

# On finding a bus in a large grid, the view closes in on about this many.
BUSES_IN_FOCUS = 80
# A large map shows bus numbers, where they fit, once no more than this many buses are in view.
NUMBERED_IN_VIEW = 360
# More rings would blot the map, so the other buses fade instead.
MOST_RINGS = 30


def island_map(
    plan: Plan,
    *,
    colours: Sequence[str] | None = None,
    highlight: Sequence[int] = (),
    focus: int | None = None,
    title: str = "",
    compact: bool = False,
    fault: Fault | None = None,
    shading: str = "islands",
) -> Figure:
    """Buses by island, with the lines to open marked. Marks the buses in `highlight`, and zooms to `focus`.

    `colours` has one for each of the `plan`'s islands. A `compact` map has no legend, to stand beside others
    under its `title`. A `fault` is marked. After an AC check, `shading` can be "voltage" or "shedding".

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> figure = figures.island_map(plan, highlight=[16])
    """
    grid, scene = plan.grid, MapScene(plan)
    colours = list(colours or first_colours(scene.count))
    mark = scene.mark * (0.65 if compact else 1)
    traces, layout = map_parts(plan, scene, colours, compact, fault, shading=shading)
    rows = grid.bus_rows([bus for bus in highlight if bus in grid])
    marker = ring(mark + (12 if len(rows) == 1 else 2 + mark / 2))
    if len(rows) > MOST_RINGS:
        is_faded = [not trace.get("showlegend") and trace.get("meta") != "line" for trace in traces]
        traces = [trace | {"opacity": 0.16} if faded else trace for trace, faded in zip(traces, is_faded, strict=True)]
        marker = {"size": mark * 1.3} | indexed(scene.island[rows] + 1, [FAINT, *colours])
    traces.append(points(scene.places[rows]) | {"marker": marker})
    for trace in traces:
        trace["type"] = scatter_type(len(grid.buses))

    if focus is not None and focus in grid and len(grid.buses) > 2 * BUSES_IN_FOCUS:
        middle = scene.places[grid.bus_rows([focus])[0]]
        reach = np.sort(np.abs(scene.places - middle).max(axis=1))[BUSES_IN_FOCUS]
        for axis, centre in zip(("xaxis", "yaxis"), middle, strict=True):
            layout[axis]["range"] = [centre - reach, centre + reach]
    layout["uirevision"] += f" {focus}"
    return figure(
        traces,
        title,
        **layout,
        annotations=[] if compact else _badges(scene, colours),
        margin={"l": 2, "r": 2, "t": 26 if title else 2, "b": 2 if compact else 26},
        legend={"itemclick": False, "itemdoubleclick": False, "itemsizing": "constant"},
    )


def map_parts(
    plan: Plan,
    scene: MapScene,
    colours: list[str],
    compact: bool,
    fault: Fault | None,
    is_open: bool = True,
    shading: str = "islands",
) -> tuple[list[Trace], dict[str, Any]]:
    """The traces and the layout that all maps of a plan share."""
    grid, mark = plan.grid, scene.mark * (0.65 if compact else 1)
    traces = _lines(scene, colours, mark) + _buses(plan, scene, colours, mark, compact)
    if not is_open:
        traces[scene.count + 1]["line"]["color"] = MUTED
    traces += _ac_marks(plan, scene, mark, shading) + _troubles(plan, scene, mark, compact, fault)
    traces += _line_marks(plan, scene, mark, compact) * is_open
    # Real coordinates keep their proportions; a computed layout may stretch to fill the page.
    to_scale = {"scaleanchor": "x"} if compact or grid.buses["x"].notna().any() else {}
    is_labelled = _is_labelled(len(grid.buses), compact)
    return traces, {
        "xaxis": dict(HIDDEN),
        "yaxis": HIDDEN | to_scale,
        "dragmode": "pan",
        "uirevision": f"{grid.fingerprint} {scene.places[0]}",
        "meta": {"labelsUpTo": 0 if is_labelled else NUMBERED_IN_VIEW // (6 if compact else 1)},
    }


def _troubles(plan: Plan, scene: MapScene, mark: float, compact: bool, fault: Fault | None) -> list[Trace]:
    grid = plan.grid
    off = [int(unit.partition(":")[0]) for each in grid.disturbances for unit in map(str, each["generators"])]
    failed = [] if plan.ac is None else plan.ac.islands["near_bus"].dropna().astype(int).tolist()
    tripped = [int(unit.partition(":")[0]) for unit in plan.trip_generators]
    shed = list(plan.shed_load or ())
    if compact and fault:  # a map of a run marks each as it happens
        tripped = shed = []
    kinds = (
        ("Generator off", off, {"symbol": "square-x-open", "size": mark + 8, "color": INK}),
        ("Generator to trip", tripped, {"symbol": "square-x-open", "size": mark + 10, "color": ALERT}),
        ("Load to shed", shed, {"symbol": "triangle-down-open", "size": mark + 12, "color": ALERT}),
        ("Fails in AC here", failed, {"symbol": "triangle-up-open", "size": mark + 16, "color": ALERT}),
        ("Fault", [fault.bus] if fault else [], {"symbol": "star", "size": mark + 9, "color": "#FFD23F"}),
    )
    return [
        points(scene.places[grid.bus_rows(known)])
        | {"name": name, "showlegend": not compact, "marker": marker | {"line": {"color": INK, "width": 1.5}}}
        for name, buses, marker in kinds
        if (known := [bus for bus in buses if bus is not None and bus in grid])
    ]


def _ac_marks(plan: Plan, scene: MapScene, mark: float, shading: str) -> list[Trace]:
    if plan.ac is None or shading == "islands":
        return []
    buses = plan.ac.buses[[bus in plan.grid for bus in plan.ac.buses["bus"]]]
    if shading == "voltage":
        reach = max((buses["vm"] - 1).abs().max(), 0.01)
        scale = {"colorscale": "RdBu", "cmin": 1 - reach, "cmax": 1 + reach, "color": buses["vm"].to_numpy()}
        bar = {"title": {"text": "p.u."}, "thickness": 10, "len": 0.5}
        marker = {"size": mark * 1.3 + 2, "colorbar": bar, "line": {"color": MUTED, "width": 0.5}, **scale}
    else:
        buses = buses[buses["shed_mw"] > 0.005]
        sizes = 6 + 30 * np.sqrt(buses["shed_mw"] / buses["shed_mw"].max()).to_numpy()
        marker = {"size": sizes, "color": "rgba(179,38,30,0.35)", "line": {"color": ALERT, "width": 1}}
    return [
        points(scene.places[plan.grid.bus_rows(buses["bus"].tolist())])
        | {
            "marker": marker,
            "meta": "result",
            "name": f"Load shed in AC: {buses['shed_mw'].sum():,.1f} MW",
            "showlegend": shading == "shedding",
            "customdata": buses[["bus", "vm", "shed_mw"]].to_numpy(float),
            "hovertemplate": "<b>Bus %{customdata[0]:d}</b> in AC<br>%{customdata[1]:.3f} p.u.<br>"
            "%{customdata[2]:,.1f} MW shed",
        }
    ]


def _lines(scene: MapScene, colours: list[str], mark: float) -> list[Trace]:
    width = float(np.clip(mark / 6, 0.6, 2))
    traces = [paths(scene.segments(scene.lines_of(-1)), FAINT, width)]
    traces += [
        paths(scene.segments(scene.lines_of(i)), colours[i], width) | {"opacity": 0.5} for i in range(scene.count)
    ]
    return [*traces, paths(scene.segments(scene.opened), ALERT, max(width * 1.3, 1.2))]


def _line_marks(plan: Plan, scene: MapScene, mark: float, compact: bool) -> list[Trace]:
    """The middle of each line, which is what a click on it finds."""
    branches = plan.branch_table
    details = np.column_stack([branches.index, branches[["from", "to", "mw"]].fillna(0)])
    size = float(np.clip(mark * 1.1, 6 if compact else 9, 13))
    kinds = (
        ("", scene.on & ~scene.opened & ~scene.kept & (not compact), {"size": 2, "color": "rgba(0,0,0,0)"}),
        ("Out of service", ~scene.on, {"symbol": "circle-x-open", "size": size, "color": MUTED}),
        ("Kept closed", scene.kept & ~scene.opened, {"symbol": "diamond", "size": size, "color": INK}),
        (
            "Line to open",
            scene.opened,
            {"symbol": "x", "size": size, "color": ALERT, "line": {"color": "white", "width": 0.7}},
        ),
    )
    traces = [paths(scene.segments(~scene.on), MUTED, 1, dash="dot")]
    for name, chosen, marker in kinds:
        hover = "<b>Line %{customdata[1]:d}-%{customdata[2]:d}</b><br>%{customdata[3]:,.1f} MW<br>" + name
        traces.append(
            points(scene.segments(chosen).mean(axis=1))
            | {"marker": marker, "meta": "line", "customdata": details[chosen], "hovertemplate": hover}
            | {"name": name, "showlegend": bool(name and chosen.any() and not compact)}
        )
    return traces


def _buses(plan: Plan, scene: MapScene, colours: list[str], mark: float, compact: bool) -> list[Trace]:
    buses = plan.grid.buses
    details = np.column_stack([buses["number"], buses["pd"], scene.generation, buses["vm"], scene.island + 1])
    hover = (
        "<b>Bus %{customdata[0]:d}</b>{name}<br>{where}<br>Load %{customdata[1]:,.1f} MW"
        "<br>Generation %{customdata[2]:,.1f} MW<br>Voltage %{customdata[3]:.3f} p.u."
    )
    inside, traces = scene.shown & (scene.island >= 0), []
    for name, chosen, symbol, size in (
        ("Dead or already apart", scene.shown & ~inside, "circle", mark),
        ("Bus", inside & ~scene.is_generator, "circle", mark),
        ("Generator", inside & scene.is_generator, "square", mark * 1.25),
    ):
        where = "Island %{customdata[4]:d}" if inside[chosen].any() else name
        names = buses["name"][chosen]
        marker = {"symbol": symbol, "size": size, "line": {"color": "white", "width": 0.8 * (mark > 5)}}
        has_names = names.astype(bool).any()
        trace = points(scene.places[chosen]) | {
            "marker": marker | indexed(scene.island[chosen] + 1, [FAINT, *colours]),
            "meta": "bus",
            "customdata": details[chosen],
            "hovertext": [text(each) or " " for each in names] if has_names else None,
            "hovertemplate": hover.replace("{where}", where).replace("{name}", " %{hovertext}" if has_names else ""),
        }
        if _is_labelled(len(buses), compact):
            trace |= {"mode": "markers+text", "text": buses["number"][chosen].astype(str).tolist()}
            trace |= {
                "textposition": np.array(scene.label_sides)[chosen].tolist(),
                "textfont": {"size": 12 if mark > 14 else 9, "color": MUTED},
            }
        key = {
            "x": [None],
            "y": [None],
            "mode": "markers",
            "name": name,
            "showlegend": bool(chosen.any() and not compact),
        }
        traces += [trace, key | {"marker": {"symbol": symbol, "color": MUTED if inside[chosen].any() else FAINT}}]
    return traces


def _badges(scene: MapScene, colours: list[str]) -> list[dict[str, Any]]:
    return [
        dict(zip("xy", scene.centres[island].tolist(), strict=True))
        | {
            "text": f"<b> {'Island ' if len(scene.places) <= 20 else ''}{island + 1} </b>",
            "showarrow": False,
            "font": {"size": 13, "color": INK},
        }
        | {"bgcolor": "white", "bordercolor": colours[island], "borderwidth": 2, "opacity": 0.92}
        for island in range(scene.count)
    ]


def strategy_steps(result: Result, strategy: str, *, colours: Sequence[str] | None = None) -> Figure:
    """One strategy's fine partition, its aggregated grid, and the islands that step 2 made of it.

    `strategy` is one of those in the `result`, "I" to "VII". `colours` has one for each island.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.strategy_steps(result, "II")
    """
    run = result.runs[strategy]
    if run.fine is None:
        return message(f"Strategy {strategy} has no fine partition: {run.failure}.")
    colours = list(colours or first_colours(result.best.settings.k))
    fine = MapScene(result.best, run.fine)
    panels = [_plain_map(fine, first_colours(fine.count)), _aggregated(result, strategy, fine, colours)]
    panels.append(_plain_map(MapScene(run.plan), colours) if run.plan else [])
    titles = [f"Step 1: {fine.count} fine clusters", "Step 2: the aggregated grid"]
    titles.append(f"Result: F = {run.plan.metrics['F']:,.1f}" if run.plan else "Result: no valid plan")

    layout: dict[str, Any] = {"annotations": [caption(title, index / 3) for index, title in enumerate(titles)]}
    for index, (panel, name) in enumerate(zip(panels, ("", "2", "3"), strict=True)):
        layout[f"xaxis{name}"] = HIDDEN | {"domain": [index / 3, (index + 0.96) / 3], "anchor": f"y{name}"}
        layout[f"yaxis{name}"] = HIDDEN | {"anchor": f"x{name}", "scaleanchor": f"x{name}"}
        for trace in panel:
            trace |= {"xaxis": f"x{name}", "yaxis": f"y{name}"}
    if not run.plan:
        words = "<br>".join(textwrap.wrap(text(run.failure[0].upper() + run.failure[1:] + "."), 40))
        layout["annotations"].append(
            caption("", 2 / 3) | {"text": words, "y": 0.5, "align": "left", "font": {"color": MUTED}}
        )
    return figure([trace for panel in panels for trace in panel], dragmode="pan", margin={"t": 22, "b": 2}, **layout)


def _plain_map(scene: MapScene, colours: list[str]) -> list[Trace]:
    inside = scene.shown & (scene.island >= 0)
    marker = {"size": max(scene.mark * 0.6, 2)} | indexed(scene.island[inside], colours)
    traces = [
        paths(scene.segments(scene.on & ~scene.opened), FAINT, 0.7),
        points(scene.places[inside]) | {"marker": marker},
        paths(scene.segments(scene.opened), ALERT, 1),
    ]
    return [trace | {"type": scatter_type(len(inside))} for trace in traces]


def _aggregated(result: Result, strategy: str, scene: MapScene, colours: list[str]) -> list[Trace]:
    run = result.runs[strategy]
    if run.vertex is None or (tables := run.aggregated()) is None:
        return []
    (vertices, edges), vertex = tables, run.vertex
    own = scene.places[scene.island >= 0]
    centres = np.column_stack([np.bincount(vertex, axis) / np.bincount(vertex) for axis in own.T])
    island = vertices["island"].to_numpy() if "island" in vertices else np.zeros(len(vertices), dtype=int)
    traces = []
    for (tail, head), flow in zip(edges[["from", "to"]].to_numpy(), edges["mw"], strict=True):
        width = 0.7 + 4 * np.sqrt(flow / max(edges["mw"].max(), 1e-9))
        traces.append(paths(centres[None, [tail, head]], ALERT if island[tail] != island[head] else FAINT, width))
    marker = {
        "size": 6 + 44 * np.sqrt(vertices["share"].to_numpy()),
        "opacity": 1,
        "line": {"color": "white", "width": 1},
    }
    hover = [f"{row.bus_count} buses, {row.share:.1%} of the volume" for row in vertices.itertuples()]
    return [*traces, points(centres) | {"marker": marker | indexed(island, [MUTED, *colours]), "hovertext": hover}]


def _is_labelled(buses: int, compact: bool) -> bool:
    return buses <= (40 if compact else LABELLED_UP_TO)
