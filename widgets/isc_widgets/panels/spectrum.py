"""How one strategy finds its clusters, step by step. What is selected here is selected on the map, and back."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np

from isc_core import Result

from .. import figures
from ..drawing.clusters import Clusters
from ..figures.figure import Figure
from ..figures.style import message
from ..scripted.plot import Plot
from ..state.model import Model
from ..words.steps import STEPS, step_in_words
from .base import box, classed, html, muted, offer, reveal, set_class
from .searched import ResultView

WHOLE = "All"
# Each figure's step, and all the steps in which it is shown.
FIGURES: dict[Callable[..., Figure], tuple[str, ...]] = {
    figures.matrix: ("Matrix",),
    figures.eigenvalues: ("Eigenvectors",),
    figures.eigenvector: ("Eigenvectors",),
    figures.embedding: ("Embedding",),
    figures.dendrogram: ("Tree",),
    figures.cluster_map: ("Clusters", "Matrix", "Embedding", "Tree"),
}
FIEDLER = 2  # the first eigenvector that cuts anything


class SpectrumView(ResultView):
    """One strategy's matrix, eigenvectors, embedding, tree and clusters. The tree's cut can be dragged.

    Panels of the same `model` are linked.

    >>> panel = SpectrumView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-spectrum")
        self._cut: int | None = None  # a number of clusters; None for the strategy's own
        self._plots = {make: Plot(height="auto") for make in FIGURES}
        for plot in self._plots.values():
            plot.on_pick(lambda kind, keys: self._act(lambda: self._pick(kind, keys)))
        steps = {WHOLE: WHOLE} | {f"{place} {step}": step for place, step in enumerate(STEPS, 1)}
        hints = ["All five steps at once.", *(f"Enlarge and explain this step: {step.lower()}." for step in STEPS)]
        self._step = classed(widgets.ToggleButtons(options=steps, tooltips=hints), "isc-steps-menu")
        self._vector = classed(widgets.Dropdown(tooltip="Eigenvector: the one on the map."), "isc-vector")
        self._shape = widgets.Dropdown(
            options={"Flat": False, "Sphere": True}, tooltip="Embedding: on two axes or three."
        )
        for control in (self._step, self._vector, self._shape):
            self._redrawing(control)
        self._clear = self._button("Deselect", lambda: model.select([]), "Select nothing.")
        self._reset = self._button("Reset the cut", lambda: setattr(self, "_cut", None), "Back to the strategy's own.")
        self._words = html("isc-wide")
        self._story = box("isc-story", *self._plots.values())
        self._fill(
            box("isc-toolbar", self._menu, self._step, self._vector, self._shape),
            box("isc-row isc-caption", self._words, self._reset, self._clear),
            self._story,
        )

    def _pick(self, kind: str, keys: list[int]) -> None:
        result = self.model.result
        if result is None or result.runs[self._menu.value].spectrum is None:
            return
        found = Clusters(result, self._menu.value)
        if kind == "cut":
            self._cut = min(keys[0], found.most)
        elif kind == "vector":
            self._vector.value = int(np.clip(keys[0], FIEDLER, found.spectrum.vectors.shape[1]))
        elif self._is_stale():
            return
        elif kind == "bus":
            self.model.select(keys)
        elif kind == "point":
            self.model.select(found.buses_of(np.isin(np.arange(len(found.of_points)), keys)))
        else:
            self.model.select(found.buses_of(found.points_under(keys[0])))

    def _inputs(self) -> tuple[Any, ...]:
        chosen = self._step.value, self._vector.value, self._shape.value, self._cut
        return *super()._inputs(), self.model.selection, *chosen

    def _draw_result(self, result: Result, strategy: str) -> None:
        run, step = result.runs[strategy], self._step.value
        if self._has_changed("cut", id(run.spectrum)):
            self._cut = None
        count = run.spectrum.vectors.shape[1] if run.spectrum else 0
        self._offer_vectors(count)
        reveal(self._vector, count > FIEDLER and step in (WHOLE, "Eigenvectors", "Embedding"))
        reveal(self._shape, count > 2 and step == "Embedding")
        reveal(self._clear, self.model.selection)
        reveal(self._reset, self._cut not in (None, count))
        set_class(self._story, "isc-whole", step == WHOLE)
        self._words.value = muted(step_in_words(step, run) if run.spectrum else f"No spectrum: {run.failure}.")
        for make, plot in self._plots.items():
            is_shown = step == WHOLE or step in FIGURES[make]
            reveal(plot, is_shown)
            wanted = result, strategy, self._keywords(make)
            if is_shown and self._has_changed(plot, *wanted):
                plot.show(self._numbered(make, *wanted) if run.spectrum else message(""))

    def _offer_vectors(self, count: int) -> None:
        numbers = range(FIEDLER, max(count, FIEDLER) + 1)
        chosen = self._vector.value if self._vector.value in numbers else FIEDLER
        offer(self._vector, [(f"Eigenvector {each}", each) for each in numbers], chosen)

    def _keywords(self, make: Callable[..., Figure]) -> dict[str, Any]:
        cut = {"clusters": self._cut}
        vector = {"vector": self._vector.value}
        marked = {"highlight": self.model.selection}
        keywords: dict[Callable[..., Figure], dict[str, Any]] = {
            figures.matrix: cut,
            figures.eigenvalues: vector,
            figures.eigenvector: vector | marked,
            figures.embedding: cut | vector | marked | {"sphere": self._shape.value and self._step.value != WHOLE},
            figures.dendrogram: cut | marked,
            figures.cluster_map: cut | marked,
        }
        return keywords[make]

    @staticmethod
    def _numbered(make: Callable[..., Figure], result: Result, strategy: str, keywords: dict[str, Any]) -> Figure:
        figure = make(result, strategy, **keywords)
        figure.layout.title.text = f"{STEPS.index(FIGURES[make][0]) + 1}. {figure.layout.title.text}"
        return figure
