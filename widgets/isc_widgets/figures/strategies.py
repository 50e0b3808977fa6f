"""What each strategy gave, and what refinement added."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from isc_core import Result, StrategyRun

from ..drawing.clusters import Clusters, letter
from ..drawing.colours import ALERT, FAINT, INK, METRIC_COLOURS, MUTED, OTHER_COLOURS, first_colours
from ..drawing.scenes import MapScene
from ..words.tables import weights_of
from .figure import Figure, named
from .map_parts import MapLayers
from .style import HIDDEN, Trace, axis_suffix, caption, figure, indexed, labels, message, paths, points, sized_for, text

TALLEST = 3


@named
def strategy_bars(result: Result) -> Figure:
    """The weighted terms of F for each strategy's plan, and for the final one with the lowest F.

    `result` comes from `split`.

    >>> result = isc.split(isc.load("case39"), 3)
    >>> figure = figures.strategy_bars(result)
    """
    plans = {name: run.plan for name, run in result.runs.items()} | {"Final": result.lowest}
    cohesiveness = result.lowest.settings.eci_weight
    weights = weights_of(result.lowest) | ({"ECI": cohesiveness} if cohesiveness else {})
    traces: list[dict[str, Any]] = [
        {
            "type": "bar",
            "x": list(plans),
            "name": f"α·{metric}",
            "showlegend": True,
            "y": [weight * plan.metrics[metric] if plan else 0 for plan in plans.values()],
            "marker": {"color": METRIC_COLOURS[metric]},
            "meta": "strategy",
            "customdata": np.arange(len(plans)),
            "hovertemplate": f"%{{x}}: α·{metric} = %{{y:,.1f}}",
        }
        for metric, weight in weights.items()
    ]
    refined = result.strategies["F_refined"].dropna()
    if len(refined):
        traces.append(
            {
                "x": refined.index.tolist(),
                "y": refined.tolist(),
                "mode": "markers",
                "name": "F refined",
                "marker": {"symbol": "diamond", "size": 8, "color": "white", "line": {"color": INK, "width": 1.2}},
                "showlegend": True,
                "hovertemplate": "%{x} refined: F = %{y:,.1f}",
            }
        )
    no_plan = {"text": "no plan", "textangle": -90, "yanchor": "bottom", "showarrow": False, "font": {"color": MUTED}}
    failures = [no_plan | {"x": place, "y": 0} for place, plan in enumerate(plans.values()) if plan is None]
    # One poor strategy must not flatten the rest, so its bar is cut off and its F written on it.
    terms = np.array([trace["y"] for trace in traces if trace.get("type") == "bar"])
    heights = terms.clip(min=0).sum(axis=0)
    top = TALLEST * np.median(heights[heights > 0]) if heights.any() else 0
    cut_off = [
        {"x": place, "y": top, "text": f"↑ {cost:,.0f}", "yanchor": "top", "showarrow": False, "bgcolor": "white"}
        for place, cost in enumerate(terms.sum(axis=0))
        if heights[place] > top
    ]
    return figure(
        traces,
        "Total cost F by strategy",
        barmode="relative",  # cohesiveness may have a negative weight
        annotations=failures + cut_off,
        dragmode=False,
        yaxis={"range": [min(terms.min(), 0), top]} if cut_off else {},
        xaxis={"type": "category"},
        legend={"traceorder": "normal"},
        margin={"b": 46},
    )


@named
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
    scene = MapScene.of(result.best, Clusters(result, strategy).renumbered(run.fine))
    fine = MapLayers(scene, first_colours(scene.count, OTHER_COLOURS), compact=True)
    letters = [letter(cluster) for cluster in range(scene.count)]
    clusters = [*fine.lines(), fine.cut_lines(FAINT), *fine.buses([f"Cluster {each}" for each in letters])]
    panels = {
        f"Step 1: {run.fine.max() + 1} fine clusters": ([*clusters, fine.badges(letters)], fine.regions(0.2)),
        "Step 2: ringed by island": (_aggregated(run, scene, colours), []),
    }
    notes = []
    if run.plan:
        final = MapLayers(MapScene.of(run.plan), colours, compact=True)
        numbers = [str(island + 1) for island in range(final.scene.count)]
        islands = [*final.lines(), final.cut_lines(ALERT), *final.buses([f"Island {each}" for each in numbers])]
        islands += [final.crosses(final.scene.cut), final.badges(numbers)]
        panels[f"Result: F = {run.plan.metrics['F']:,.1f}"] = islands, final.regions()
    else:
        panels["Result: no valid plan"] = [], []
        words = "<br>".join(textwrap.wrap(text(run.failure[0].upper() + run.failure[1:] + "."), 40))
        notes = [caption("", 2 / 3) | {"text": words, "y": 0.5, "align": "left", "font": {"color": MUTED}}]

    traces: list[Trace] = []
    layout: dict[str, Any] = {"annotations": notes, "shapes": []}
    for index, (title, (own_traces, shapes)) in enumerate(panels.items()):
        suffix = axis_suffix(index)
        x, y = f"x{suffix}", f"y{suffix}"
        layout[f"xaxis{suffix}"] = HIDDEN | {"domain": [index / 3, (index + 0.97) / 3], "anchor": y}
        layout[f"yaxis{suffix}"] = HIDDEN | {"anchor": x, "scaleanchor": x}
        layout["annotations"].append(caption(title, index / 3))
        layout["shapes"] += [shape | {"xref": x, "yref": y} for shape in shapes]
        traces += [trace | {"xaxis": x, "yaxis": y} for trace in own_traces]
    return figure(sized_for(len(scene.places), traces), dragmode="pan", margin={"t": 22, "b": 2}, **layout)


def _aggregated(run: StrategyRun, scene: MapScene, colours: list[str]) -> list[Trace]:
    """A vertex has the colour of its largest cluster, in a ring of its island's."""
    tables, vertex = run.aggregated(), run.vertex
    if vertex is None or tables is None:
        return []
    vertices, edges = tables
    inside = scene.part >= 0
    centres = np.column_stack([np.bincount(vertex, axis) / np.bincount(vertex) for axis in scene.places[inside].T])
    cluster = np.array([np.bincount(scene.part[inside][vertex == each]).argmax() for each in range(len(vertices))])
    island = vertices["island"].to_numpy() if "island" in vertices else np.zeros(len(vertices), dtype=int)
    traces = []
    for (tail, head), flow in zip(edges[["from", "to"]].to_numpy(), edges["mw"], strict=True):
        width = 0.7 + 4 * np.sqrt(flow / max(edges["mw"].max(), 1e-9))
        colour = [FAINT, *colours][island[tail]] if island[tail] == island[head] else ALERT
        traces.append(paths(centres[None, [tail, head]], colour, width))
    sizes = 7 + 36 * np.sqrt(vertices["share"].to_numpy())
    rings = {"size": sizes + 8, "opacity": 1, "line": {"width": 0}} | indexed(island, ["white", *colours])
    discs = {"size": sizes, "opacity": 1, "line": {"color": "white", "width": 1.5}}
    discs |= indexed(cluster, first_colours(scene.count, OTHER_COLOURS))
    hover = [
        f"<b>Cluster {letter(own)}</b><br>{row.bus_count} buses, {row.share:.1%} of the volume"
        for own, row in zip(cluster, vertices.itertuples(), strict=True)
    ]
    traces += [points(centres) | {"marker": rings}, points(centres) | {"marker": discs, "hovertext": hover}]
    return [*traces, labels(centres, list(map(letter, cluster)), {"size": 10, "color": INK, "weight": 700}, 26)]
