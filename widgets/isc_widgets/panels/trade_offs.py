"""The Pareto front. Its search starts when the view is opened."""

from typing import Any

from .. import figures
from ..figures.style import message
from ..plot import Plot
from ..state.model import Model
from .base import View, box, html, muted, reveal


class TradeOffsView(View):
    """The Pareto front. Its search starts when the view is first drawn, and a click loads a plan.

    Panels of the same `model` are linked.

    >>> panel = TradeOffsView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-trade-offs")
        self._pairs, self._triangle, self._cube = plots = [Plot(height="auto") for _ in range(3)]
        for plot in plots:
            plot.on_pick(lambda _, keys: self._act(lambda: self._load(keys[0])))
        self._words, self._again = html("isc-details"), self._button("Find the trade-offs", model.find_front)
        self._lay_out(
            box("isc-toolbar", self._words, self._again), self._pairs, box("isc-halves", self._triangle, self._cube)
        )

    def _load(self, index: int) -> None:
        if (front := self.model.front) and index < len(front.plans):
            self.model.show(front.plans[index])

    def _is_due(self) -> bool:
        model = self.model
        return bool(model.plan) and not (model._front_request or model.stale or "plan" in model._stages)

    def _inputs(self) -> tuple[Any, ...]:
        return self.model.front, self.model.plan, self._is_due(), "front" in self.model._stages

    def _draw(self) -> None:
        model = self.model
        if self._is_due():
            model.find_front()
        front, plan, searching = model.front, model.plan, bool({"plan", "front"} & set(model._stages))
        reveal(self._again, plan and not searching and (front is None or len(front.notes) > 1))
        if front is None or plan is None:
            self._words.value = ""
            self._pairs.show(message("Searching for the trade-offs…" if searching else "No trade-offs were found yet."))
            for plot in (self._triangle, self._cube):
                plot.show(message(""))
            return
        self._words.value = muted(f"{front!r} Click a point or a region to load its plan.")
        self._pairs.show(figures.pareto_pairs(front, plan))
        self._triangle.show(figures.weight_triangle(front, plan))
        self._cube.show(figures.pareto_3d(front, plan))
