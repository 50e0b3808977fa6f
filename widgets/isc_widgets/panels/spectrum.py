"""Step 1 of one strategy. What is selected here is selected on the map, and the other way round."""

from typing import Any

import ipywidgets as widgets
import numpy as np

from isc_core import Result

from .. import figures
from ..drawing.scenes import buses_under
from ..figures.style import message
from ..scripted.plot import Plot
from ..state.model import Model
from .base import box, html, muted, reveal
from .searched import ResultView

HINT = "Click a point, a dendrogram node or a bus to find it in the other figures."


class SpectrumView(ResultView):
    """Eigenvalues, embedding and dendrogram of one strategy. Buses selected here are selected on the map.

    Panels of the same `model` are linked.

    >>> panel = SpectrumView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-spectrum")
        self._plots = [Plot(height="auto") for _ in range(4)]
        for plot in self._plots:
            plot.on_pick(lambda kind, keys: self._act(lambda: self._pick(kind, keys)))
        self._shape = self._on_change(
            widgets.Dropdown(
                options=[("Sphere", True), ("Circle", False)], tooltip="Embedding: in three eigenvectors or two."
            ),
            lambda _: None,
        )
        self._clear = self._button("Deselect", lambda: model.select([]), "Select nothing.")
        toolbar = box("isc-toolbar", self._menu, self._shape, html("isc-details", muted(HINT)), self._clear)
        self._fill(toolbar, box("isc-quarters", *self._plots))

    def _pick(self, kind: str, keys: list[int]) -> None:
        result = self.model.result
        if result is None or (spectrum := result.runs[self._menu.value].spectrum) is None or self._is_stale():
            return
        if kind != "bus":
            chosen = np.isin(spectrum.point, keys) if kind == "point" else buses_under(spectrum, keys[:1])[0]
            keys = [bus for bus in result.buses[chosen].tolist() if bus in result.best.grid]
        self.model.select(keys)

    def _inputs(self) -> tuple[Any, ...]:
        return *super()._inputs(), self.model.selection, self._shape.value

    def _draw_result(self, result: Result, strategy: str, colours: list[str]) -> None:
        run = result.runs[strategy]
        marked: dict[str, Any] = {"colours": colours, "highlight": self.model.selection}
        reveal(self._clear, self.model.selection)
        reveal(self._shape, run.spectrum and run.spectrum.vectors.shape[1] > 2)
        if run.spectrum is None:
            drawn = [message(f"No spectrum: {run.failure}."), message(""), message("")]
        else:
            drawn = [
                figures.embedding(result, strategy, sphere=self._shape.value, **marked),
                figures.eigenvalues(result, strategy),
                figures.dendrogram(result, strategy, **marked),
            ]
        drawn.append(figures.island_map(result.best, title="The search's final plan", compact=True, **marked))
        for plot, figure in zip(self._plots, drawn, strict=True):
            plot.show(figure)
