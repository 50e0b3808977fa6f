"""What the Strategies and Spectrum views share: a result, and one chosen strategy."""

from typing import Any

import ipywidgets as widgets

from isc_core import Result, Settings

from ..drawing.clusters import best_strategy
from ..state.model import Model
from .base import View, box, classed, html, muted, offer, reveal

NOT_SEARCHED = "The strategies have not been run and scored for this plan's settings."
NO_STRATEGIES = "The spectral strategies make K islands. One around protected loads is grown from those loads instead."


class ResultView(View):
    def __init__(self, model: Model, kind: str) -> None:
        super().__init__(model, kind)
        self._menu = classed(
            self._on_change(widgets.Dropdown(tooltip="Strategy: whose steps to show."), self._choose), "isc-strategy"
        )
        self._why = html()
        self._run = self._button("Run the strategies", model.run_strategies, "The plan stays.")
        self._missing = box("isc-empty", self._why, self._run)
        reveal(self._missing, False)
        self._content = box("isc-column isc-wide")

    def _fill(self, *children: widgets.Widget) -> None:
        self._content.children = children
        self._lay_out(self._missing, self._content)

    def _choose(self, strategy: str) -> None:
        self.model.update(strategy=strategy)

    def _is_stale(self) -> bool:
        return self.model.stale or (self.model.busy and self.model.strategies is None)

    def _inputs(self) -> tuple[Any, ...]:
        return self.model.strategies, self.model.strategy, self._is_stale(), self.model.inputs.protects

    def _draw(self) -> None:
        model, result, protects = self.model, self.model.strategies, self.model.inputs.protects
        if result is None and model.busy:
            return  # the last search's figures stay, faded
        self._why.value = muted(NO_STRATEGIES if protects else NOT_SEARCHED)
        reveal(self._run, not protects)
        reveal(self._missing, not (result and result.runs))
        reveal(self._content, result and result.runs)
        if result and result.runs:
            wishes = (model.strategy, model.regranulated, best_strategy(result))
            strategy = next(name for name in wishes if name in result.runs)
            offer(
                self._menu, [(f"Strategy {name}: {Settings.STRATEGIES[name]}", name) for name in result.runs], strategy
            )
            self._draw_result(result, strategy)

    def _draw_result(self, result: Result, strategy: str) -> None:
        raise NotImplementedError
