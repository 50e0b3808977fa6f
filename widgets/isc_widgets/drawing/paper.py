"""Draws our plotly figures with matplotlib, so that those for print are the same as those on the screen.

It knows only what they use. Sizes are in the screen's pixels, at 96 to the inch.
"""

from html import unescape
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from matplotlib.transforms import Affine2D, Bbox, BboxTransformTo

from .colours import FAINT, INK, MUTED
from .labels import Ground

PIXELS_AN_INCH = 96
POINTS = 72 / PIXELS_AN_INCH  # in a pixel
SYMBOLS: dict[str, Any] = {
    "circle": "o", "square": "s", "diamond": "D", "x": "X", "hexagon": "h", "star": "*", "triangle-up": "^",
    "triangle-down": "v", "square-x": "s", "circle-x": "o", "pentagon": "p", "line-ew": [(-1, 0), (1, 0)],
}  # fmt: skip
USUAL_RANK = 1000  # in plotly's legends
DASHES = {"dash": "--", "dot": ":"}
# Around the plot area, for a title and for an axis that is shown.
TITLE_ROOM, AXIS_ROOM, EDGE = 24, 44, 4


class Box(NamedTuple):
    left: float
    bottom: float
    width: float
    height: float


def draw(sheet: Figure, figure: go.Figure, box: Box) -> None:
    layout = {"xaxis": {}, "yaxis": {}} | figure.layout.to_plotly_json()
    traces = [trace.to_plotly_json() for trace in figure.data]
    on_sheet = Affine2D().scale(*1 / (sheet.get_size_inches() * PIXELS_AN_INCH))
    title = unescape(layout.get("title", {}).get("text", ""))
    x, y = on_sheet.transform((box.left + EDGE, box.bottom + box.height - EDGE))
    sheet.text(x, y, title, va="top", **_font({"size": 12, "weight": 700}))
    room = AXIS_ROOM if any(layout[name].get("visible", True) for name in ("xaxis", "yaxis")) else EDGE
    inner = Box(box.left + room, box.bottom + room, box.width - room - EDGE, box.height - room - TITLE_ROOM)
    in_plot_area = BboxTransformTo(Bbox.from_bounds(*inner)) + on_sheet
    for note in filter(_is_caption, layout.get("annotations", ())):
        x, y = in_plot_area.transform((note.get("x", 0), note.get("y", 0.5)))
        sheet.text(x, y, unescape(note["text"]), va="bottom", **_font(note["font"]))
    for suffix in [name.removeprefix("xaxis") for name in layout if name.startswith("xaxis")]:
        start, end = layout[f"xaxis{suffix}"].get("domain", (0, 1))
        foot, top = layout[f"yaxis{suffix}"].get("domain", (0, 1))
        axes = sheet.add_axes(Bbox([[start, foot], [end, top]]).transformed(in_plot_area).bounds)
        own = [trace for trace in traces if trace.get("xaxis", "x") == f"x{suffix}" and not _is_key(trace)]
        _draw_panel(axes, own, layout, suffix)


def legend(sheet: Figure, figure: go.Figure, columns: int = 7) -> None:
    handles = []
    keys = [trace.to_plotly_json() for trace in figure.data if trace.showlegend]
    for trace in sorted(keys, key=lambda key: key.get("legendrank", USUAL_RANK)):
        if "line" in trace:
            handles.append(Line2D([], [], label=trace["name"], **_stroke(trace["line"])))
        else:
            look = _marker(trace["marker"], 1)
            colours = {"markerfacecolor": look["facecolors"][0], "markeredgecolor": look["edgecolors"][0]}
            handles.append(Line2D([], [], label=trace["name"], linestyle="", marker=look["marker"], **colours))
    sheet.legend(handles=handles, loc="lower center", ncols=columns, frameon=False, fontsize=8, columnspacing=1.2)


def _is_key(trace: dict[str, Any]) -> bool:
    return bool(trace.get("showlegend")) and trace["x"][0] is None


def _is_caption(note: dict[str, Any]) -> bool:
    return note.get("xref") == "paper"


def _is_label(trace: dict[str, Any]) -> bool:
    return isinstance(trace.get("meta"), dict)


def _draw_panel(axes: Axes, traces: list[dict[str, Any]], layout: dict[str, Any], suffix: str) -> None:
    for shape in layout.get("shapes", ()):
        if shape["type"] == "path":
            _draw_shape(axes, shape)
        elif shape["xref"] == f"x{suffix}":
            axes.axvline(shape["x0"], **_stroke(shape["line"]))
        elif shape["yref"] == f"y{suffix}":
            axes.axhline(shape["y0"], **_stroke(shape["line"]))
    stacked = np.zeros(1)
    for layer, trace in enumerate(traces, 2):
        if trace["type"] == "heatmap":
            _draw_heatmap(axes, trace)
        elif trace["type"] == "bar":
            axes.bar(trace.get("x", range(len(trace["y"]))), trace["y"], bottom=stacked, color=trace["marker"]["color"])
            stacked = stacked + trace["y"]
        elif not _is_label(trace):
            _draw_scatter(axes, trace, layer)
    for note in filterfalse(_is_caption, layout.get("annotations", ())):
        turned = {"rotation": -note.get("textangle", 0), "va": note.get("yanchor", "center")}
        axes.text(note["x"], note["y"], note["text"], **_centred(note.get("font", {})) | turned)
    labels_need_room = any(map(_is_label, traces)) and "scaleanchor" not in layout[f"yaxis{suffix}"]
    axes.margins(0.1 if labels_need_room else 0.03)
    axes.autoscale_view()
    for name in "xy":
        _set_axis(axes, name, layout[f"{name}axis{suffix}"])
    if "scaleanchor" in layout[f"yaxis{suffix}"]:
        axes.set_aspect("equal", "box" if "range" in layout[f"yaxis{suffix}"] else "datalim")
    axes.apply_aspect()
    _draw_labels(axes, traces)


def _set_axis(axes: Axes, name: str, look: dict[str, Any]) -> None:
    axis = getattr(axes, f"{name}axis")
    if look.get("type") != "category":
        axis.get_major_formatter().set_useOffset(False)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if look.get("tickformat") == ".0%":
        axis.set_major_formatter(StrMethodFormatter("{x:.0%}"))
    if "tickvals" in look:
        axis.set_ticks(look["tickvals"], look.get("ticktext"), rotation=-look.get("tickangle", 0))
    if "range" in look:
        axes.set(**{f"{name}lim": look["range"]})
    axes.spines[:].set_visible(False)
    axis.set_visible(look.get("visible", True) and look.get("showticklabels", True))
    axis.set_tick_params(
        which="both", length=0, labelsize=POINTS * look.get("tickfont", {}).get("size", 10), colors=MUTED
    )
    axis.set_label_text(look.get("title", {}).get("text", ""), **_font({"size": 11}))
    axes.set_axisbelow(True)
    if look.get("showgrid", True):
        axis.grid(color="#EEF1F4")
    if look.get("zeroline"):
        (axes.axvline if name == "x" else axes.axhline)(0, color=look["zerolinecolor"], linewidth=0.7, zorder=1)


def _font(font: dict[str, Any]) -> dict[str, Any]:
    weight = "bold" if font.get("weight", 400) > 500 else "normal"
    return {
        "size": POINTS * font.get("size", 11),
        "color": font.get("color", INK),
        "weight": weight,
        "parse_math": False,
    }


def _width(words: str, font: dict[str, Any]) -> float:
    """In the unit of the font's size."""
    face = FontProperties(size=font["size"], weight="bold" if "weight" in font else "normal")
    return text_to_path.get_text_width_height_descent(words, face, ismath=False)[0]


def _centred(font: dict[str, Any]) -> dict[str, Any]:
    return _font(font) | {"ha": "center", "va": "center_baseline", "zorder": 1000}


def _stroke(line: dict[str, Any]) -> dict[str, Any]:
    return {
        "color": line["color"],
        "linewidth": POINTS * line["width"],
        "linestyle": DASHES.get(line.get("dash", ""), "-"),
    }


def _colours(colour: Any) -> np.ndarray:
    return to_rgba_array("none" if isinstance(colour, str) and colour == "rgba(0,0,0,0)" else colour)


def _scale(stops: Any) -> LinearSegmentedColormap:
    return LinearSegmentedColormap.from_list("", [tuple(stop) for stop in stops], 1024)


def _marker(marker: dict[str, Any], count: int) -> dict[str, Any]:
    if "colorscale" in marker:
        faces = _scale(marker["colorscale"])(Normalize(marker["cmin"], marker["cmax"])(np.asarray(marker["color"])))
    else:
        faces = _colours(marker.get("color", FAINT))
    line, symbol = marker.get("line", {}), marker.get("symbol", "circle")
    edges = _colours(line.get("color", "white"))
    if symbol.endswith("-open"):
        faces, edges = np.zeros((1, 4)), faces
    sizes = np.broadcast_to(marker.get("size", 6), count)
    width = line.get("width", 1 if symbol.endswith("-open") else 0)
    shape = SYMBOLS[symbol.removesuffix("-open")]
    return {
        "marker": shape,
        "s": (POINTS * sizes) ** 2,
        "facecolors": faces,
        "edgecolors": edges,
        "linewidths": POINTS * width,
    }


def _is_hidden(trace: dict[str, Any]) -> bool:
    return not len(trace["x"]) or trace.get("marker", {}).get("opacity") == 0


def _draw_scatter(axes: Axes, trace: dict[str, Any], layer: int) -> None:
    x, y = trace["x"], trace["y"]
    if _is_hidden(trace):
        return
    if trace["mode"] == "lines":
        axes.plot(x, y, alpha=trace.get("opacity"), zorder=layer, **_stroke(trace["line"]))
    elif trace["mode"] == "markers":
        axes.scatter(x, y, zorder=layer, **_marker(trace["marker"], len(x)))
    else:
        for across, up, words in zip(x, y, trace["text"], strict=True):
            axes.text(across, up, words, **_centred(trace["textfont"]))


def _draw_heatmap(axes: Axes, trace: dict[str, Any]) -> None:
    edges = np.arange(len(trace["z"]) + 1) - 0.5
    axes.pcolormesh(edges, edges, trace["z"], cmap=_scale(trace["colorscale"]), vmin=0, vmax=trace["zmax"], zorder=2)
    for (row, column), words in np.ndenumerate(np.array(trace.get("text", [[]]))):
        colour = "white" if trace["z"][row][column] > trace["zmax"] / 2 else INK
        axes.text(column, row, str(words), **_centred({"size": 9, "color": colour}))


def _draw_shape(axes: Axes, shape: dict[str, Any]) -> None:
    """Its path is as `area` in figures/style.py writes it."""
    curves = [curve.removeprefix("M").split("L") for curve in shape["path"].split("Z") if curve]
    corners = [np.array([corner.split(",") for corner in [*curve, curve[0]]], dtype=float) for curve in curves]
    path = Path.make_compound_path(*(Path(each, closed=True) for each in corners))
    face = _colours(shape["fillcolor"]) * [1, 1, 1, shape["opacity"]]
    edge = {
        "edgecolor": (shape["line"].get("color", "none"), shape["opacity"]),
        "linewidth": POINTS * shape["line"]["width"],
    }
    layer = 1 if shape["layer"] == "below" else 999
    axes.add_patch(PathPatch(path, facecolor=face[0] if len(face) else "none", zorder=layer, **edge))


def _draw_labels(axes: Axes, traces: list[dict[str, Any]]) -> None:
    if not any(map(_is_label, traces)):
        return
    scale = PIXELS_AN_INCH / axes.figure.dpi
    size = np.array(axes.bbox.size) * scale
    ground = Ground(size)

    def places(trace: dict[str, Any]) -> np.ndarray:
        return (axes.transData.transform(np.column_stack([trace["x"], trace["y"]])) - axes.bbox.p0) * scale

    for trace in [trace for trace in traces if not _is_hidden(trace)]:
        if trace["mode"] == "lines":
            ground.take_lines(places(trace))
        elif trace["mode"] == "markers":
            ground.take_marks(places(trace), np.broadcast_to(trace["marker"]["size"], len(trace["x"])))
    for trace in [trace for trace in traces if _is_label(trace) and not _is_hidden(trace)]:
        rules = trace["meta"]
        font = trace["textfont"]
        borders = rules.get("borders") or [None] * len(trace["text"])
        anchors = places(trace)
        wanted = list(zip(anchors, trace["text"], borders, strict=True))
        pinned = set()
        for anchor, words, border in wanted[: rules.get("most")]:
            if not np.isfinite(anchor).all() or words in pinned:
                continue
            padding = 0.8 if border else 0
            extent = np.array([_width(words, font) + 2, 0.85 * font["size"]]) + padding * font["size"]
            if not rules.get("pinned"):
                middle = ground.place(anchor, extent, rules["reach"], anchors, must=bool(border))
            elif (middle := ground.pin(anchor, extent)) is not None:
                pinned.add(words)
            if middle is not None:
                x, y = middle / size
                frame = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": border, "linewidth": 1.3}
                # A bold one may stand among a large map's lines.
                halo = [withStroke(linewidth=2, foreground="white")] if "weight" in font and not border else []
                look = _centred(font) | {"bbox": frame if border else None, "path_effects": halo}
                axes.text(x, y, words, transform=axes.transAxes, **look)
