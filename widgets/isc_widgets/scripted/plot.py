"""The one widget that shows plotly figures. plotly's own ships 5 MB a figure, and several drop updates."""

import gzip
import json
from base64 import b64encode
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import plotly.graph_objects as go
import traitlets
from plotly.offline import get_plotlyjs
from plotly.utils import PlotlyJSONEncoder

from .base import Scripted
from .settings import CONFIG

Listener = Callable[[str, list[int]], object]


@cache
def _library() -> bytes:
    return gzip.compress(get_plotlyjs().encode(), 1)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":  # as a typed array of plotly.js
        shape = ",".join(map(str, value.shape))
        return {"dtype": f"f{value.itemsize}", "bdata": b64encode(value.tobytes()).decode(), "shape": shape}
    return PlotlyJSONEncoder().default(value)


def _json(figure: go.Figure | dict[str, Any]) -> str:
    """plotly writes it all twice if the letters NaN occur, as by chance they do in large packed arrays."""
    description = figure if isinstance(figure, dict) else figure.to_dict()
    try:
        written = json.dumps(description, default=_plain, allow_nan=False, separators=(",", ":"))
    except ValueError:  # a true NaN, which plotly turns into null
        return str(go.Figure(figure).to_json(validate=False))
    return written.replace("<", r"\u003c")  # a notebook may be exported with this inside a script


class Plot(Scripted):
    """Shows a plotly figure, and keeps its zoom when `show` replaces it.

    `height` is in the units of CSS.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> plot = Plot(figures.island_map(plan), height="300px")
    """

    _scripts = ("labels.js", "strokes.js", "cut.js", "plot.js")
    _figure = traitlets.Unicode().tag(sync=True)
    _cursor = traitlets.Float(None, allow_none=True).tag(sync=True)
    _is_heard = traitlets.Bool().tag(sync=True)  # or dragging a cut would do nothing
    _reports_hover = traitlets.Bool().tag(sync=True)
    _config: Any = traitlets.Dict(CONFIG | {"scrollZoom": True}).tag(sync=True)

    def __init__(self, figure: go.Figure | None = None, height: str = "420px") -> None:
        super().__init__(layout={"height": height, "min_width": "0"})
        self._listeners: list[Listener] = []
        self._hover_listeners: list[Listener] = []
        if figure is not None:
            self.show(figure)

    def show(self, figure: go.Figure | dict[str, Any]) -> None:
        """Replace the figure."""
        self._figure = _json(figure)

    def on_pick(self, listener: Listener) -> None:
        """Call `listener(kind, keys)` on a click or box selection: a trace's `meta` and its points' custom data."""
        self._listeners.append(listener)
        self._is_heard = True

    def _offer_lasso(self) -> None:
        removed = [name for name in self._config["modeBarButtonsToRemove"] if name != "lasso2d"]
        self._config = self._config | {"modeBarButtonsToRemove": removed}

    def _on_hover(self, listener: Listener) -> None:
        self._hover_listeners.append(listener)
        self._reports_hover = True

    def _receive(self, message: dict[str, Any], buffers: Any) -> None:
        if message.get("event") == "library":
            self.send({"event": "library"}, [_library()])
        elif points := message.get("points"):
            # A box also covers the middles of lines, which are not what was meant.
            kind = "bus" if any(point.get("kind") == "bus" for point in points) else points[0].get("kind")
            for listener in self._hover_listeners if message.get("event") == "hover" else self._listeners:
                listener(kind, [int(point["key"]) for point in points if point.get("kind") == kind])
