"""What each strategy gave, and the steps of the chosen one."""

from isc_core import Result

from .. import figures
from ..scripted.plot import Plot
from ..state.model import Model
from ..words import tables
from ..words.markup import html_list, html_table
from .base import box, html, muted
from .searched import ResultView


class StrategiesView(ResultView):
    """What each strategy gave, and the steps of the chosen one.

    Panels of the same `model` are linked.

    >>> panel = StrategiesView(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-strategies")
        self._bars, self._steps = Plot(height="auto"), Plot(height="auto")
        self._table, self._gain = html("isc-scrolls"), html("isc-details")
        self._use = self._button("Use its plan", self._use_plan, "Show this strategy's plan, unrefined, in every view")
        self._bars.on_pick(lambda _, keys: self._act(lambda: self._pick(keys[0])))
        toolbar = box("isc-toolbar", self._menu, self._use, self._gain)
        self._fill(box("isc-overview", self._bars, self._table), toolbar, self._steps)

    def _pick(self, index: int) -> None:
        if self.model.result and index < len(self.model.result.runs):
            self._choose(list(self.model.result.runs)[index])

    def _use_plan(self) -> None:
        if self.model.result and (plan := self.model.result.runs[self._menu.value].plan):
            self.model.show(plan)

    def _draw_result(self, result: Result, strategy: str) -> None:
        plan = result.runs[strategy].plan
        unrefined = result.strategies["F"].min()
        final = result.best.metrics["F"]
        self._use.disabled = plan is None
        self._table.value = html_table(tables.strategy_list(result)) + html_list(tables.strategy_failures(result))
        words = f"Refinement ends at F = {tables.number(final)}, against {tables.number(unrefined)} without it."
        if not result.best.settings.refine:
            words = "Refinement is off: the final plan is the best strategy's."
        self._gain.value = muted(words)
        self._bars.show(figures.strategy_bars(result))
        self._steps.show(figures.strategy_steps(result, strategy))
