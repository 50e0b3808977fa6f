"""The layers that all maps are made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..drawing.colours import ALERT, FAINT, INK, MUTED
from ..drawing.scenes import MapScene
from .style import (
    CLEAR,
    HIDDEN,
    Description,
    Trace,
    area,
    badges,
    described,
    indexed,
    key,
    labels,
    paths,
    points,
    ring,
    sized_for,
    text,
)

# A map shows bus numbers, where they fit, once each bus in view has this many square pixels.
ROOM_FOR_A_NUMBER, ROOM_IN_COMPACT_MAP = 1400, 2000
ALWAYS_NUMBERED = 60  # buses
ROOMY_UP_TO = 12  # buses; even a compact map then has marks of the full size
# On finding a bus in a large grid, the view closes in on about this many.
BUSES_IN_FOCUS = 80
# More rings would blot the map, so the other buses fade instead.
MOST_RINGS = 30
# Of the three classes of line: their widths against the thinnest, and their opacity.
SMALL_MAP_LINES = ((2.0, 0.6), (1.4, 0.55), (1, 0.5))
LARGE_MAP_LINES = ((4.0, 0.95), (2.2, 0.8), (1, 0.45))
NUMBER_COLOUR = "#4A5663"


class MapLayers:
    """A `compact` map has smaller marks and no legend, to stand beside others."""

    def __init__(self, scene: MapScene, colours: Sequence[str], compact: bool) -> None:
        self.scene = scene
        self.colours = list(colours)
        self.compact = compact
        self.mark = scene.mark * (0.65 if compact and len(scene.places) > ROOMY_UP_TO else 1)
        self.width = float(np.clip(self.mark / 7, 0.45 if compact else 0.6, 2))
        self.has_numbers = len(scene.places) <= ALWAYS_NUMBERED if compact else scene.is_small

    def described(self, traces: list[Trace], title: str = "", focus: int | None = None, **layout: Any) -> Description:
        """A large map is drawn by WebGL, and closes in on a bus in `focus`."""
        scene = self.scene
        room = ROOM_IN_COMPACT_MAP if self.compact else ROOM_FOR_A_NUMBER
        usual: dict[str, Any] = {
            "xaxis": dict(HIDDEN),
            "yaxis": HIDDEN | {"scaleanchor": "x"},
            "dragmode": "pan",
            "uirevision": f"{scene.grid.fingerprint} {scene.places[0]} {focus}",
            "legend": {"itemclick": False, "itemdoubleclick": False, "itemwidth": 30},
            "meta": {} if self.has_numbers else {"roomForANumber": room},
            "margin": {"l": 2, "r": 2, "t": 26 if title else 2, "b": 2 if self.compact else 26},
        }
        rows = scene.rows([focus])
        if len(rows) and len(scene.places) > 2 * BUSES_IN_FOCUS:
            middle = scene.places[rows[0]]
            reach = np.sort(np.abs(scene.places - middle).max(axis=1))[BUSES_IN_FOCUS]
            for axis, centre in zip(("xaxis", "yaxis"), middle, strict=True):
                usual[axis]["range"] = [centre - reach, centre + reach]
        drawn = [trace for trace in traces if len(trace["x"])]
        return described(sized_for(len(scene.places), drawn), title, **usual | layout)

    def regions(self, opacity: float = 0.13) -> list[dict[str, Any]]:
        """Pale tints look alike to some readers, so each has an outline."""
        shapes = []
        for curves, colour in zip(self.scene.regions, self.colours, strict=False):
            if curves:
                tint = area(curves, colour, opacity)
                shapes += [tint, tint | {"fillcolor": CLEAR, "opacity": 0.45, "line": {"color": colour, "width": 0.8}}]
        return shapes

    def lines(self) -> list[Trace]:
        """Those in service that stay within a part, with the backbone on top."""
        scene, traces = self.scene, []
        for name, branches, rank in reversed(scene.line_classes):
            factor, opacity = (SMALL_MAP_LINES if scene.is_small else LARGE_MAP_LINES)[rank]
            for part, colour in enumerate([FAINT, *self.colours], -1):
                chosen = branches & scene.on & ~scene.cut & (scene.part_of_branch == part)
                if chosen.any():
                    lines = paths(scene.strokes(chosen)[None], colour, factor * self.width)
                    traces.append(lines | {"opacity": opacity if part >= 0 else 1})
            if name and not self.compact:
                traces.append(
                    key(name, line={"color": MUTED, "width": factor * self.width}) | {"legendrank": 2000 + rank}
                )
        return traces

    def cut_lines(self, colour: str) -> Trace:
        return paths(self.scene.segments(self.scene.cut), colour, max(1.3 * self.width, 1))

    def crosses(self, branches: np.ndarray, colour: str = ALERT) -> Trace:
        """Each is as large as its line's flow."""
        flows = self.scene.flows[branches]
        largest = 10 if self.compact else 14
        sizes = largest * (0.5 + 0.5 * np.sqrt(flows / flows.max(initial=1e-9)))
        marker = {"symbol": "x", "size": sizes, "color": colour, "opacity": 1, "line": {"color": "white", "width": 0.7}}
        return points(self.scene.middles(branches)) | {"marker": marker}

    def buses(self, part_names: Sequence[str], shading: dict[str, Any] | None = None) -> list[Trace]:
        """In the colours of their parts, or by a `shading` whose colour has a value for each bus."""
        scene = self.scene
        inside, buses = scene.part >= 0, scene.grid.buses
        load, places = buses["pd"].to_numpy(), scene.places.astype(np.float32)
        details = self.details(buses["number"], load, scene.generation, buses["vm"])
        names = np.array([name and text(name) for name in buses["name"].tolist()], dtype=object)
        kinds = (
            ("Bus", inside & ~scene.is_generator, "circle", self._sizes(load, 1, 2.2)),
            ("Generator", inside & scene.is_generator, "square", self._sizes(scene.generation, 1.25, 3.6)),
            ("Dead or already apart", ~inside, "circle", self._sizes(load, 1, 2.2)),
        )
        traces = []
        for name, chosen, symbol, sizes in kinds:
            rows = np.flatnonzero(chosen & scene.shown)
            if not len(rows):
                continue
            outline = {"color": "white", "width": 0.7 if self.mark > 5 or symbol == "square" else 0}
            # A trace for each part, since plotly parses a colour for each point that has its own.
            for part in np.unique(scene.part[rows]):
                own = rows[scene.part[rows] == part]
                marker = {"symbol": symbol, "size": sizes[own], "opacity": 1, "line": outline}
                if shading and part >= 0:
                    marker |= shading | {"color": shading["color"][own]}
                else:
                    marker["color"] = [*self.colours, FAINT][part]
                hover = _bus_hover(details[own], names[own], part_names[part] if part >= 0 else "")
                traces.append(points(places[own]) | {"marker": marker} | hover)
            if not self.compact:
                look = {"symbol": symbol, "size": 9, "color": MUTED if inside[rows[0]] else FAINT}
                traces.append(key(name if scene.is_small or not inside[rows[0]] else f"{name}, by MW", marker=look))
        return traces

    def _sizes(self, megawatts: np.ndarray, usual: float, largest: float) -> np.ndarray:
        if self.scene.is_small:
            return np.full(len(megawatts), usual * self.mark, dtype=np.float32)
        share = np.sqrt(np.abs(megawatts) / max(np.abs(megawatts).max(), 1e-9))
        least, most = 0.7 * self.mark, largest * min(self.mark, 4)
        return (least + (most - least) * share).astype(np.float32)

    def details(self, *columns: Any) -> np.ndarray:
        """What the pointer finds. It is half of a large map's bytes, so it is packed if every bus keeps its number."""
        numbers = self.scene.grid.buses["number"].to_numpy()
        return np.column_stack(columns).astype(np.float32 if (numbers.astype(np.float32) == numbers).all() else float)

    def numbers(self) -> list[Trace]:
        """A larger map gets them in the browser, as it is zoomed."""
        if not self.has_numbers:
            return []
        scene = self.scene
        rows = np.flatnonzero(scene.shown)
        rows = rows[np.argsort(~scene.is_generator[rows], kind="stable")]
        font = {"size": float(np.clip(0.8 * self.mark, 9, 13)), "color": NUMBER_COLOUR}
        numbers = scene.grid.buses["number"].to_numpy()[rows].astype(str).tolist()
        return [labels(scene.places[rows], numbers, font, self.mark + 6)]

    def badges(self, names: Sequence[str]) -> Trace:
        reach = 18 if self.compact else 45
        return badges(self.scene.centres, names, self.colours[: len(names)], 10 if self.compact else 13, reach)

    def highlighted(self, traces: list[Trace], buses: Sequence[int]) -> list[Trace]:
        scene = self.scene
        rows = scene.rows(buses)
        if len(rows) <= MOST_RINGS:
            size = self.mark + 12 if len(rows) == 1 else 1.5 * self.mark + 4
            return [*traces, points(scene.places[rows]) | {"marker": ring(size)}]
        faded = [
            each if each.get("showlegend") or each.get("meta") == "line" else each | {"opacity": 0.16}
            for each in traces
        ]
        marker = {"size": self.mark * 1.3 + 1, "line": {"color": INK, "width": 0.4}}
        marker |= indexed(scene.part[rows] + 1, [FAINT, *self.colours])
        return [*faded, points(scene.places[rows]) | {"marker": marker}]


def _bus_hover(details: np.ndarray, names: np.ndarray, part_name: str) -> Trace:
    """`names` is an array, since plotly would check a list item by item."""
    named = {"hovertext": names} if any(names) else {}
    lines = [
        "<b>Bus %{customdata[0]:d}</b>" + (" %{hovertext}" if named else ""),
        part_name,
        "Load %{customdata[1]:,.1f} MW",
        "Generation %{customdata[2]:,.1f} MW",
        "Voltage %{customdata[3]:.3f} p.u.",
    ]
    return {"meta": "bus", "customdata": details, "hovertemplate": "<br>".join(filter(None, lines)), **named}
