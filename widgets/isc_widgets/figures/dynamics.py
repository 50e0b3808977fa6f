"""A simulation in time: its curves, and its machines on the map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isc_core import Plan, Transient, Trigger

from ..drawing.colours import ALERT, INK, MUTED, island_colours
from ..drawing.curves import MARKS, Chart, charts, events, rotor_colours
from ..drawing.scenes import MapScene
from .figure import Figure, named
from .map_parts import MapLayers
from .maps import bus_marks, line_marks
from .style import Trace, axis_suffix, caption, figure, key, points, rule, text

# Points on a curve: more than a panel has pixels would only slow the drawing.
MOST_POINTS = 330
MOST_NEEDLES = 60
# In pixels: the least that the rotors' map is across on a laptop, the smallest dial that can be read, and its rim.
NARROWEST_MAP, SMALLEST_DIAL, RIM = 310, 11, 1.5
MANY_EVENTS = 20  # of one kind; their marks are then smaller
LEFT, RIGHT, WHOLE = [0, 0.46], [0.54, 1], [0, 1]
UPPER, LOWER = [0.57, 1], [0, 0.43]


@named
def curves(
    run: Transient,
    *,
    alone: Transient | None = None,
    colours: Sequence[str] | None = None,
    trigger: Trigger | None = None,
) -> Figure:
    """Rotor angles against each island's centre of inertia, without and with any plan; frequency; voltage.

    `run` comes from `simulate`, or is a plan's `transient`. `alone` is the same fault with no plan, if you have
    it. Events are marked along the foot of the curves. `colours` has one for each island. A `trigger` by
    frequency is marked, and a protected island's frequency is shown with its scheme and without.

    >>> run = isc.simulate(isc.load("case9", dynamics="case9"), isc.Fault(bus=8, clear=0.1))
    >>> figure = figures.curves(run)
    """
    if alone is None and run.fault:
        alone = run.alone
    drawn = charts(run, alone, colours)
    upper_row = [(LEFT, UPPER), (RIGHT, UPPER)] if len(drawn) == 4 else [(WHOLE, UPPER)]
    _, groups = rotor_colours(run, alone, colours)
    traces = [key(name, line={"color": colour, "width": 2}) for name, colour in groups.items()]
    layout: dict[str, Any] = {"annotations": [], "shapes": []}
    for index, (chart, (across, rise)) in enumerate(
        zip(drawn, [*upper_row, (LEFT, LOWER), (RIGHT, LOWER)], strict=True)
    ):
        suffix = axis_suffix(index)
        x, y = f"x{suffix}", f"y{suffix}"
        title = {"title": {"text": "Seconds since the fault" if run.fault else "Seconds"}} if rise == LOWER else {}
        layout[f"xaxis{suffix}"] = {"domain": across, "anchor": y, **title}
        layout[f"yaxis{suffix}"] = {"domain": rise, "anchor": x, "tickformat": "~g"}
        if chart.end:
            layout[f"xaxis{suffix}"]["range"] = [-0.02 * chart.end, chart.end]
        if chart.limits:
            low, high = chart.limits
            span = max(high - low, 0.01)
            layout[f"yaxis{suffix}"]["range"] = [low - 0.06 * len(chart.marked) * span, high + 0.04 * span]
        layout["annotations"].append(caption(chart.title, across[0]) | {"y": rise[1]})
        traces += [trace | {"xaxis": x, "yaxis": y} for trace in _lines(chart) + _marks(chart)]
        layout["shapes"] += [rule("y", level, ALERT, "dot", suffix) for level in chart.levels]
        if chart.is_keyed:
            named = zip(chart.lines, chart.colours, strict=True)
            traces += [key(name, line={"color": colour, "width": 2}) for name, colour in named]
        if trigger and trigger.hertz and (across, rise) == (LEFT, LOWER):
            label = {"text": f"{trigger.hertz:g} Hz", "textposition": "start", "yanchor": "top", "font": {"size": 10}}
            layout["shapes"].append(rule("y", trigger.hertz, INK, "dash", suffix) | {"label": label})
        if chart.run.split_at is not None:
            layout["shapes"].append(rule("x", chart.run.split_at, MUTED, "dash", suffix))
    return figure(
        traces,
        margin={"t": 24, "l": 40},
        legend={"itemclick": False, "font": {"size": 10}},
        meta={"stacks": True},
        **layout,
    )


def _lines(chart: Chart) -> list[Trace]:
    lines = chart.lines.dropna(how="all")
    # The first moments hold the switching, so they are kept whole.
    rows = np.unique(np.r_[np.arange(min(len(lines), 60)), np.linspace(0, len(lines) - 1, MOST_POINTS).astype(int)])
    seconds = lines.index.to_numpy(np.float32)[rows]
    return [
        {
            "x": seconds,
            "y": values,
            "mode": "lines",
            "line": {"color": colour, "width": 1.3},
            "hovertemplate": f"{text(name).replace('%', '&#37;')}: %{{y:.2f}} at %{{x:.2f}} s",
        }
        for name, values, colour in zip(lines, lines.to_numpy(np.float32)[rows].T, chart.colours, strict=True)
    ]


def _marks(chart: Chart) -> list[Trace]:
    """A row below the curves for each kind of event, with one mark for all at an instant."""
    low, high = chart.limits or np.nan_to_num([chart.lines.min().min(), chart.lines.max().max()])
    happened = events(chart.run)
    traces: list[Trace] = []
    for kind in chart.marked:
        at_once = happened[happened["kind"] == kind].groupby("seconds")
        if not at_once.ngroups:
            continue
        told = at_once["words"].agg(lambda words: "<br>".join(map(text, words[:8])))
        marker = {"symbol": MARKS[kind].symbol, "size": 7, "color": at_once["colour"].last().tolist()}
        height = low - 0.06 * (len(traces) + 1) * max(high - low, 0.01)
        traces.append(points(np.column_stack([told.index, np.full(len(told), height)])))
        traces[-1] |= {"marker": marker, "hovertext": told.tolist()}
    return traces


def _event_places(plan: Plan, scene: MapScene, run: Transient, seconds: float) -> list[Trace]:
    grid, traces = plan.grid, []
    for kind, own in events(run).query("seconds <= @seconds + 1e-9").groupby("kind"):
        if kind == "branch":
            rows = [grid.branch_names.index(name) for name in own["name"]]
            places = scene.middles(np.array(rows))
        else:
            places = scene.places[grid.bus_rows(own["name"].str.extract(r"(\d+)")[0].astype(int).tolist())]
        size = float(np.clip(0.7 * scene.mark, 5 if len(own) > MANY_EVENTS else 8, 12))
        marker = {
            "symbol": "square-x-open" if kind == "generator" else MARKS[str(kind)].symbol,
            "color": own["colour"].tolist(),
        }
        marker |= {"size": 1.4 * size, "line": {"width": 2}} if kind == "generator" else {"size": size}
        traces.append(points(places) | {"marker": marker, "hovertext": own["words"].map(text).tolist()})
    return traces


def _dials(scene: MapScene, run: Transient) -> tuple[list[str], float]:
    """The machines that get a dial, and its size. Dials shrink to stand apart, and then the calmer ones give way."""
    # Each island's wildest first, so that none goes without; over the whole run, so that none comes and goes.
    ranks = run.swings.abs().max().groupby(run.machines["island"]).rank(ascending=False, method="first")
    names = ranks.dropna().sort_values(kind="stable").index
    places = scene.places[scene.grid.bus_rows(run.machines["bus"][names].tolist())]
    pixels = places * NARROWEST_MAP / (np.ptp(scene.places, axis=0).max() or 1)
    size = float(np.clip(1.5 * scene.mark, SMALLEST_DIAL, 22))
    chosen: list[int] = []
    for index, name in enumerate(names):
        room = np.linalg.norm(pixels[chosen] - pixels[index], axis=1).min(initial=np.inf) - RIM
        if room >= SMALLEST_DIAL or ranks[name] == 1:
            chosen.append(index)
            size = min(size, max(room, SMALLEST_DIAL))
        if len(chosen) == MOST_NEEDLES:
            break
    return names[chosen].tolist(), size


@named
def swing_map(plan: Plan, run: Transient, seconds: float, *, alone: Transient | None = None) -> Figure:
    """The `plan`'s map with a needle at each machine, turned as far as its rotor is at `seconds` into the `run`.

    What has opened, tripped or been lost by then is marked. `alone` is the same fault with no plan, if you
    have it. Where needles would overlap, the machine that swings further has one.

    >>> plan = isc.split(isc.load("case9", dynamics="case9"), 2).best.check_transient(isc.Fault(bus=8))
    >>> figure = figures.swing_map(plan, plan.transient, 0.3)
    """
    scene = MapScene.of(plan)
    layers = MapLayers(scene, island_colours(plan), compact=True)
    is_open = run.split_at is not None and seconds >= run.split_at
    traces = [*layers.lines(), layers.cut_lines(ALERT if is_open else MUTED)]
    traces += layers.buses([f"Island {island + 1}" for island in range(scene.count)])
    # What the plan trips and sheds is marked as it happens.
    traces += bus_marks(plan, layers, run.fault, with_scheme=run.fault is None)
    if is_open:
        traces += line_marks(plan, layers)
    turned = run.swings.loc[: seconds + 1e-9].iloc[-1].dropna()
    with_dials, size = _dials(scene, run)
    turned = turned[turned.index.isin(with_dials)]
    rows = plan.grid.bus_rows(run.machines["bus"][turned.index].tolist())
    place = points(scene.places[rows])
    planned = plan.transient if plan.transient and plan.transient.fault == run.fault else run
    if alone is None and planned.fault:
        alone = planned.alone
    shades, _ = rotor_colours(planned, alone, layers.colours)
    dial = {"size": size, "color": "white", "line": {"color": shades[turned.index].tolist(), "width": RIM}}
    needle = {"symbol": "arrow", "size": size * 0.55, "angle": (turned.to_numpy() % 360 - 180).round(1), "color": INK}
    hover = [f"Machine {text(name)}: {angle:z.0f}°" for name, angle in turned.items()]
    traces += [place | {"marker": dial, "hovertext": hover}, place | {"marker": needle}]
    traces += _event_places(plan, scene, run, seconds)
    traces += layers.numbers()
    words = "✖ opened  ☒ tripped  ▼ load lost  ◆ ordered. Red: by relays."
    note = caption("", 0) | {"text": words, "y": 0, "font": {"color": MUTED}}
    title = f"Rotors at {seconds:.2f} s; upright is at rest"
    if len(with_dials) < len(run.machines):
        title += f" ({len(with_dials)} of {len(run.machines):,})"
    return Figure(layers.described(traces, title, shapes=layers.regions() if is_open else [], annotations=[note]))
