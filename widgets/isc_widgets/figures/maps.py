"""Maps of a plan's islands, and of a grid that has no plan."""

from collections.abc import Sequence

import numpy as np
from plotly.colors import get_colorscale

from isc_core import Fault, Grid, Plan

from ..drawing.colours import ALERT, FAINT, INK, MUTED, PROTECTED, island_colours
from ..drawing.scenes import MapScene
from ..words.tables import LEAST_LISTED_MW, capital, island_name, number
from .figure import Figure, named, picture_name
from .map_parts import MapLayers
from .style import Description, Trace, key, labels, paths, points

# The heaviest opened lines in view have their MW written beside them; all of them, if the plan opens few.
MOST_FLOWS, FEW_FLOWS = 6, 10
# Up to this many buses, there is room to write "Island" before each one's number.
SPELLED_OUT_UP_TO = 20
# So few may be why a grid has no plan, so they stand out.
FEW_GENERATORS = 16


@named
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
    return Figure(described_map(plan, colours, highlight, focus, title, compact, fault, shading))


def described_map(
    plan: Plan,
    colours: Sequence[str] | None = None,
    highlight: Sequence[int] = (),
    focus: int | None = None,
    title: str = "",
    compact: bool = False,
    fault: Fault | None = None,
    shading: str = "islands",
) -> Description:
    """Internal: `island_map` for a page, which redraws it too often to have plotly check it each time."""
    scene = MapScene.of(plan)
    layers = MapLayers(scene, colours or island_colours(plan), compact)
    numbers = [str(island + 1) for island in range(scene.count)]
    names = [capital(island_name(plan, island + 1)) for island in range(scene.count)]
    traces = [*layers.lines(), layers.cut_lines(ALERT), *layers.buses(names), *_ac_marks(plan, layers, shading)]
    traces += [*bus_marks(plan, layers, fault), *line_marks(plan, layers)]
    traces = layers.highlighted(traces, highlight)
    is_spelled_out = len(scene.places) <= SPELLED_OUT_UP_TO and not compact
    is_spelled_out = is_spelled_out or (bool(plan.settings.protect) and not compact)
    traces.append(layers.badges(names if is_spelled_out else numbers))
    if compact:
        traces += layers.numbers()
    else:
        traces += [_flow_labels(scene), *layers.numbers(), _group_labels(plan, layers)]
        if not is_spelled_out:
            frame = {"symbol": "square", "size": 12, "color": "white", "line": {"color": MUTED, "width": 2}}
            traces.append(key("Island's number", marker=frame) | {"legendrank": 1})
    description = layers.described(traces, title, focus, shapes=layers.regions())
    description["layout"]["meta"]["file"] = picture_name(plan.grid.name, "island_map")
    return description


@named
def grid_map(grid: Grid) -> Figure:
    """Internal: a grid with no plan."""
    is_split = (grid.buses["piece"] == 0).to_numpy()
    layers = MapLayers(MapScene(grid, np.where(is_split, 0, -1)), [MUTED], compact=False)
    scene = layers.scene
    traces = [*layers.lines(), paths(scene.segments(~scene.on), MUTED, 1, dash="dot"), *layers.buses(["No plan"])]
    if not scene.on.all():
        traces.append(key("Out of service", line={"color": MUTED, "width": 1, "dash": "dot"}))
    if scene.is_generator.sum() <= FEW_GENERATORS:
        sources = {"symbol": "square", "size": max(1.25 * layers.mark, 11), "color": INK}
        traces.append(points(scene.places[scene.is_generator]) | {"marker": sources})
    return Figure(layers.described([*traces, *layers.numbers()], f"{grid.name}, with no plan"))


def bus_of_unit(unit: object) -> int:
    """A generator is given as its bus, or as "bus:ID"."""
    return int(float(str(unit).partition(":")[0]))


def bus_marks(plan: Plan, layers: MapLayers, fault: Fault | None, with_scheme: bool = True) -> list[Trace]:
    """What is special about some buses. Without the scheme, what the plan trips and sheds is left out."""
    off = [bus_of_unit(unit) for each in plan.grid.disturbances for unit in each["generators"]]
    failed = [] if plan.ac is None else plan.ac.islands["near_bus"].dropna().astype(int).tolist()
    tripped = list(map(bus_of_unit, plan.trip_generators)) if with_scheme else []
    shed = list(plan.shed_load or ()) if with_scheme else []
    grouped = [bus for group in plan.settings.groups for bus in group]
    kinds = (
        ("Protected load", plan.protected_buses, "pentagon-open", 18, PROTECTED),
        ("In a coherent group", grouped, "hexagon-open", 12, INK),
        ("Black start", plan.settings.black_start, "diamond-open", 14, INK),
        ("Generator off", off, "square-x-open", 8, INK),
        ("Generator to trip", tripped, "square-x-open", 10, ALERT),
        ("Load to shed", shed, "triangle-down-open", 12, ALERT),
        ("Fails in AC here", failed, "triangle-up-open", 16, ALERT),
        ("Fault", [fault.bus] if fault else [], "star", 9, "#FFD23F"),
    )
    traces = []
    for name, buses, symbol, extra, colour in kinds:
        rows = layers.scene.rows(buses)
        if len(rows):
            marker = {
                "symbol": symbol,
                "size": layers.mark + extra,
                "color": colour,
                "line": {"color": INK, "width": 1.3},
            }
            traces.append(points(layers.scene.places[rows]) | {"marker": marker})
            if not layers.compact:
                traces.append(key(name, marker=marker | {"size": 11}))
    return traces


def _group_labels(plan: Plan, layers: MapLayers) -> Trace:
    """Once for each group."""
    members = {f"group {place}": layers.scene.rows(group) for place, group in enumerate(plan.settings.groups, 1)}
    first = {name: rows[0] for name, rows in members.items() if len(rows)}
    return labels(layers.scene.places[list(first.values())], list(first), {"size": 10, "color": INK}, layers.mark + 16)


def _flow_labels(scene: MapScene) -> Trace:
    """Each names its line, as others may pass closer to it. Parallel circuits share a cross, and so a sum."""
    _, first, line = np.unique(np.sort(scene.ends[scene.cut], axis=1), axis=0, return_index=True, return_inverse=True)
    sums = np.bincount(line.ravel(), scene.flows[scene.cut])
    order = np.argsort(-sums, kind="stable")
    rows, flows = np.flatnonzero(scene.cut)[first[order]], sums[order]
    places, ends = scene.middles(rows), scene.grid.branch_ends[rows]
    texts = [
        f"{start}–{end}: {number(flow, 0 if flow >= 10 else 1)} MW"
        for (start, end), flow in zip(ends, flows, strict=True)
    ]
    most = FEW_FLOWS if len(texts) <= FEW_FLOWS else MOST_FLOWS
    return labels(places, texts, {"size": 10, "color": ALERT, "weight": 600}, 24, most=most)


def _ac_marks(plan: Plan, layers: MapLayers, shading: str) -> list[Trace]:
    if plan.ac is None or shading == "islands":
        return []
    buses = plan.ac.buses[[bus in plan.grid for bus in plan.ac.buses["bus"]]]
    if shading == "voltage":
        reach = max((buses["vm"] - 1).abs().max(), 0.01)
        scale = {
            "colorscale": get_colorscale("RdBu"),  # plotly.js has another of this name, which runs the other way
            "cmin": 1 - reach,
            "cmax": 1 + reach,
            "color": buses["vm"].to_numpy(),
        }
        bar = {"title": {"text": "p.u."}, "thickness": 10, "len": 0.5}
        marker = {"size": layers.mark * 1.3 + 2, "colorbar": bar, "line": {"color": MUTED, "width": 0.5}, **scale}
    else:
        buses = buses[buses["shed_mw"] > LEAST_LISTED_MW]
        sizes = 6 + 30 * np.sqrt(buses["shed_mw"] / buses["shed_mw"].max()).to_numpy()
        marker = {"size": sizes, "color": "rgba(179,38,30,0.35)", "line": {"color": ALERT, "width": 1}}
    return [
        points(layers.scene.places[plan.grid.bus_rows(buses["bus"].tolist())])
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


def line_marks(plan: Plan, layers: MapLayers) -> list[Trace]:
    """The middle of each line, which is what a click on it finds."""
    scene, branches = layers.scene, plan.branch_table
    details = layers.details(branches.index, branches[["from", "to", "mw"]].fillna(0))
    size = float(np.clip(layers.mark * 1.1, 6 if layers.compact else 9, 13))
    kept = branches["kept_closed"].to_numpy()
    kinds = [
        ("Out of service", ~scene.on, {"symbol": "circle-x-open", "size": size, "color": MUTED}),
        ("Kept closed", kept & ~scene.cut, {"symbol": "diamond", "size": size, "color": INK}),
        ("Line to open", scene.cut, layers.crosses(scene.cut)["marker"]),
    ]
    if not layers.compact:
        kinds.insert(0, ("", scene.on & ~scene.cut & ~kept, {"size": 2, "color": FAINT, "opacity": 0}))
    traces = [paths(scene.segments(~scene.on), MUTED, 1, dash="dot")]
    for name, chosen, marker in kinds:
        hover = "<b>Line %{customdata[1]:d}-%{customdata[2]:d}</b><br>%{customdata[3]:,.1f} MW<br>" + name
        traces.append(
            points(scene.middles(chosen).astype(np.float32))
            | {"marker": marker, "meta": "line", "name": name, "customdata": details[chosen], "hovertemplate": hover}
        )
        if name and chosen.any() and not layers.compact:
            traces.append(key(name, marker=marker | {"size": 10}))
    return traces
