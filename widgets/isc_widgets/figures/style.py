"""The look that all interactive figures share."""

from html import escape
from typing import Any

import numpy as np

from ..drawing.colours import FAINT, INK, MUTED
from ..scripted.plot import Figure

Trace = dict[str, Any]

# Browsers cap their WebGL contexts, so only figures with more points than this use one.
WEBGL_FROM = 1500
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"
AXIS = {"gridcolor": "#EEF1F4", "linecolor": FAINT, "zeroline": False, "automargin": True, "title": {"standoff": 6}}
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
    for trace in traces:
        trace.setdefault("type", "scatter")
        trace.setdefault("showlegend", False)
        if "hovertemplate" in trace:
            trace["hovertemplate"] += "<extra></extra>"
        else:
            trace.setdefault("hoverinfo", "text" if "hovertext" in trace else "skip")
    return Figure({"data": traces, "layout": {"template": TEMPLATE, "title": {"text": text(title)}, **layout}})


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


def points(places: np.ndarray) -> Trace:
    return dict(zip("xyz", np.ascontiguousarray(places.T), strict=False)) | {"mode": "markers"}


def paths(segments: np.ndarray, colour: str, width: float, **line: Any) -> Trace:
    """Many polylines as one trace, with a gap after each."""
    gaps = np.full((len(segments), 1, segments.shape[2]), np.nan)
    joined = np.concatenate([segments, gaps], axis=1).reshape(-1, segments.shape[2])
    return points(joined) | {"mode": "lines", "line": {"color": colour, "width": width, **line}}


def ring(size: float) -> dict[str, Any]:
    return {"size": size, "color": "rgba(0,0,0,0)", "line": {"color": INK, "width": 2 if size > 10 else 1}}


def indexed(indices: np.ndarray, colours: list[str]) -> dict[str, Any]:
    """Marker colours as numbers, which travel and draw far quicker than a text for each."""
    scale = [
        [index / max(len(colours) - 1, 1), colour] for index, colour in enumerate(colours * (1 + (len(colours) == 1)))
    ]
    return {"color": indices, "colorscale": scale, "cmin": 0, "cmax": len(scale) - 1}
