"""What the Strategies and Spectrum views share: a result, and one chosen strategy."""

from typing import Any

import ipywidgets as widgets

from isc_core import Result, Settings

from ..drawing.clusters import best_strategy
from ..state.model import Model
from .base import View, box, classed, html, muted, offer, reveal

NOT_SEARCHED = "The strategies have not been run to the end for this plan's settings."
NOT_SCORED = "With so many states, the strategies' plans are scored only on request."
NO_STRATEGIES = "The spectral strategies make K islands. One around protected loads is grown from those loads instead."


class ResultView(View):
    def __init__(self, model: Model, kind: str) -> None:
        super().__init__(model, kind)
        self._menu = classed(
            self._on_change(widgets.Dropdown(tooltip="Strategy: whose steps to show."), self._choose), "isc-strategy"
        )
        self._why = html()
        self._run = self._button(
            "Run the strategies", lambda: model._ask(model._request, keep_plan=True), "The plan stays"
        )
        self._missing = box("isc-empty", self._why, self._run)
        self._content = box("isc-column isc-wide")

    def _fill(self, *children: widgets.Widget) -> None:
        self._content.children = children
        self._lay_out(self._missing, self._content)

    def _choose(self, strategy: str) -> None:
        self.model._publish(_strategy=strategy)

    def _is_stale(self) -> bool:
        return self.model.stale or ("plan" in self.model._stages and not self.model._has_result)

    def _is_missing(self) -> bool:
        model = self.model
        if model.result is None or not model.result.runs or not model._is_result_scored:
            return True
        return not (model._has_result or "plan" in model._stages)

    def _inputs(self) -> tuple[Any, ...]:
        return self.model.result, self.model._strategy, self._is_missing(), self.model._request.protects

    def _draw(self) -> None:
        model, result = self.model, self.model.result
        protects = model._request.protects
        self._why.value = muted(NO_STRATEGIES if protects else NOT_SEARCHED if model._is_result_scored else NOT_SCORED)
        reveal(self._run, not protects)
        reveal(self._missing, self._is_missing())
        reveal(self._content, not self._is_missing())
        if result is not None and not self._is_missing():
            wishes = (model._strategy, model._regranulated, best_strategy(result))
            strategy = next(name for name in wishes if name in result.runs)
            offer(
                self._menu, [(f"Strategy {name}: {Settings.STRATEGIES[name]}", name) for name in result.runs], strategy
            )
            self._draw_result(result, strategy)

    def _draw_result(self, result: Result, strategy: str) -> None:
        raise NotImplementedError
