"""The look that all interactive figures share."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from ..drawing.colours import FAINT, INK, MUTED
from .figure import Figure

Trace = dict[str, Any]
Description = dict[str, Any]  # of a figure, which plotly has not checked

# Browsers cap their WebGL contexts, so only figures with more points than this use one.
WEBGL_FROM = 1500
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"
AXIS = {"gridcolor": "#EEF1F4", "linecolor": FAINT, "zeroline": False, "automargin": True, "title": {"standoff": 6}}
CLEAR = "rgba(0,0,0,0)"
HIDDEN = {"visible": False}
TEMPLATE = {
    "layout": {
        "font": {"family": FONT, "size": 11, "color": INK},
        "title": {
            "font": {"size": 12, "weight": 600},
            "x": 0,
            "xref": "container",
            "y": 1,
            "yanchor": "top",
            "pad": {"l": 6, "t": 6},
        },
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 8, "r": 8, "t": 30, "b": 8},
        "xaxis": AXIS,
        "yaxis": AXIS,
        "hovermode": "closest",
        "hoverlabel": {
            "bgcolor": "white",
            "bordercolor": FAINT,
            "font": {"color": INK, "family": FONT},
            "align": "left",
        },
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 0,
            "yref": "container",
            "yanchor": "bottom",
            "font": {"color": MUTED},
        },
        "modebar": {"bgcolor": "rgba(255,255,255,0.8)", "color": "#9AA5B1", "activecolor": INK},
    }
}


def figure(traces: list[Trace], title: str = "", **layout: Any) -> Figure:
    return Figure(described(traces, title, **layout))


def described(traces: list[Trace], title: str = "", **layout: Any) -> Description:
    for trace in traces:
        trace.setdefault("type", "scatter")
        trace.setdefault("showlegend", False)
        if "hovertemplate" in trace:
            trace["hovertemplate"] += "<extra></extra>"
        else:
            trace.setdefault("hoverinfo", "text" if "hovertext" in trace else "skip")
    return {"data": traces, "layout": {"template": TEMPLATE, "title": {"text": text(title)}, **layout}}


def text(value: object) -> str:
    """plotly reads tags in labels, and names from files must stay text."""
    return escape(str(value), quote=False)


def message(words: str) -> Figure:
    note = {
        "text": text(words),
        "showarrow": False,
        "xref": "paper",
        "yref": "paper",
        "font": {"color": MUTED, "size": 12},
    }
    return figure([], xaxis=HIDDEN, yaxis=HIDDEN, annotations=[note])


def caption(words: str, x: float) -> dict[str, Any]:
    """The title of one of several panels in a figure."""
    place = {"x": x, "y": 1, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
    return {"text": text(words), "showarrow": False, "font": {"size": 12, "weight": 600}, **place}


def scatter_type(count: int) -> str:
    return "scattergl" if count > WEBGL_FROM else "scatter"


def sized_for(count: int, traces: list[Trace]) -> list[Trace]:
    """For a figure of so many points. Texts never go to WebGL, which has few fonts."""
    return [trace if trace["mode"] == "text" else trace | {"type": scatter_type(count)} for trace in traces]


def points(places: np.ndarray) -> Trace:
    return dict(zip("xyz", np.ascontiguousarray(places.T), strict=False)) | {"mode": "markers"}


def paths(segments: np.ndarray, colour: str, width: float, **line: Any) -> Trace:
    """Many polylines as one trace, with a gap after each."""
    gaps = np.full((len(segments), 1, segments.shape[2]), np.nan)
    joined = np.concatenate([segments, gaps], axis=1).reshape(-1, segments.shape[2])
    joined = joined.astype(np.float32)  # half the bytes
    return points(joined) | {"mode": "lines", "meta": "stroke", "line": {"color": colour, "width": width, **line}}


def ring(size: float) -> dict[str, Any]:
    return {"size": size, "color": CLEAR, "line": {"color": INK, "width": 2 if size > 10 else 1}}


def indexed(indices: np.ndarray, colours: Sequence[str]) -> dict[str, Any]:
    """Marker colours as numbers, which travel and draw far quicker than a text for each."""
    stops = [*colours, *colours] if len(colours) == 1 else colours  # a scale needs two ends
    last = len(stops) - 1
    scale = [[index / last, colour] for index, colour in enumerate(stops)]
    return {"color": indices, "colorscale": scale, "cmin": 0, "cmax": last}


def labels(places: np.ndarray, texts: Sequence[str], font: dict[str, Any], reach: float, **rules: Any) -> Trace:
    """Texts that are placed only once the figure has its size, within `reach` pixels and where they cover nothing.

    None stands nearer to another of the `places` than to its own. One that finds no room is left out, and earlier
    ones choose first. With `most`, only so many of those in view are shown. With `borders`, each is in a frame of
    that colour, and is always shown.
    """
    placing = {"meta": {"kind": "label", "reach": reach, **rules}, "textposition": "top center"}
    return points(places) | placing | {"mode": "text", "text": list(texts), "textfont": font}


def badges(places: np.ndarray, texts: Sequence[str], colours: Sequence[str], size: int, reach: float) -> Trace:
    return labels(places, texts, {"size": size, "color": INK, "weight": 700}, reach, borders=list(colours))


def pinned_badges(choices: Sequence[np.ndarray], texts: Sequence[str], colours: Sequence[str], size: int) -> Trace:
    """For badges that would mislead if moved. Each is centred on the first of its places that is free, or left out."""
    counts = [len(places) for places in choices]
    places = np.vstack([np.zeros((0, 2)), *choices])
    trace = badges(places, np.repeat(texts, counts).tolist(), np.repeat(colours, counts).tolist(), size, 0)
    return trace | {"meta": trace["meta"] | {"pinned": True}}


def key(name: str, **look: Any) -> Trace:
    """An entry in the legend, and nothing else."""
    return {
        "x": [None],
        "y": [None],
        "mode": "lines" if "line" in look else "markers",
        "name": name,
        "showlegend": True,
    } | look


def area(curves: Sequence[np.ndarray], colour: str, opacity: float) -> dict[str, Any]:
    """A shape behind all traces. A curve within another is a hole."""
    path = "".join("M" + "L".join(f"{x:.7g},{y:.7g}" for x, y in curve.tolist()) + "Z" for curve in curves)
    look = {"fillcolor": colour, "opacity": opacity, "line": {"width": 0}, "fillrule": "evenodd", "layer": "below"}
    return {"type": "path", "path": path, **look}


def rule(axis: str, value: float, colour: str, dash: str, suffix: str = "") -> dict[str, Any]:
    """A line across a panel, at this value of its "x" or "y"."""
    other = "y" if axis == "x" else "x"
    at = {f"{axis}ref": axis + suffix, f"{axis}0": value, f"{axis}1": value}
    across = {f"{other}ref": f"{other}{suffix} domain", f"{other}0": 0, f"{other}1": 1}
    return {"type": "line", "line": {"color": colour, "width": 1, "dash": dash}, **at, **across}


def axis_suffix(index: int) -> str:
    """plotly calls a figure's axes x, x2, x3 and so on."""
    return str(index + 1) if index else ""
