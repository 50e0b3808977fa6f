"""The whole pages: the planner's workbench, and the operator's read-only view."""

import os
import pickle
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as widgets

import isc_core as isc

from ..garbage import resume_collecting
from ..panels.base import Panel, box, classed, html, muted
from ..panels.compare import CompareView
from ..panels.controls import Controls
from ..panels.downloads import download_buttons
from ..panels.dynamics import DynamicsView
from ..panels.headline import Headline, Status
from ..panels.island_map import MapView
from ..panels.plan import PlanView, SheetView
from ..panels.scope import Scope
from ..panels.spectrum import SpectrumView
from ..panels.states import StatesView
from ..panels.strategies import StrategiesView
from ..panels.studies import StudyView
from ..panels.trade_offs import TradeOffsView
from ..scripted.elements import Access, Lifeline
from ..state.memory import Memory
from ..state.model import Model
from ..state.uploads import STATES_VIEW
from .processes import FOLDER_VARIABLE, PAGE_FILE

LOST = "The server is not answering, so this page is out of date. "
Views = dict[str, Callable[[Model], Panel]]


class _Page(Panel):
    def _assemble(
        self, header: list[widgets.Widget], side: list[Panel], above: list[widgets.Widget], makers: Views
    ) -> None:
        # A view is built when it is first opened, since every widget delays the first figure.
        views: dict[int, Panel] = {}
        slots = [box("isc-slot") for _ in makers]
        tabs = widgets.Tab()

        def offer_tabs() -> None:
            """That of the states comes last, and only while there are any."""
            has_states = self.model.inputs.loaded or (self.model.answer and self.model.answer.over_states)
            names = tuple(name for name in makers if has_states or name != STATES_VIEW)
            if names != tabs.titles:
                if (tabs.selected_index or 0) >= len(names):
                    tabs.selected_index = 0
                tabs.children = slots[: len(names)]
                tabs.titles = names

        offer_tabs()
        downloads = box("isc-downloads", html("isc-label", "Download"), *download_buttons(self.model))
        main = box("isc-main", *above, tabs)
        access = Access(lambda index: setattr(tabs, "selected_index", index))
        self._lay_out(box("isc-header", *header, downloads), box("isc-body", *side, main), access)

        def follow(_: object) -> None:
            offer_tabs()
            wanted, self.model.view = self.model.view, ""
            if wanted in tabs.titles:
                tabs.selected_index = tabs.titles.index(wanted)

        self.model.observe(follow, "revision")

        def open_tab(_: object = None) -> None:
            chosen = tabs.selected_index
            with self.model.attempt():
                if chosen is not None and chosen not in views:
                    views[chosen] = list(makers.values())[chosen](self.model)
                    tabs.children[chosen].children = (views[chosen],)
                for index, view in views.items():
                    view._set_seen(index == chosen)

        tabs.observe(open_tab, "selected_index")
        open_tab()


class Workbench(_Page):
    """The workbench on `case`: what `isc_core.load` takes, or a `Plan`. Keywords are `split`'s; `check` is on.

    With `states` from `isc_core.load_states`, each plan is one boundary for them all.

    Its state is in `model`: `Workbench("case118").model.plan` is the plan on show.

    >>> len(Workbench("case39", k=3).model.plan.islands)
    3
    """

    def __init__(self, case: Any = "case118", *, states: isc.States | None = None, **settings: Any) -> None:
        if not isc.is_compiled():
            isc.compile_kernels(progress=lambda progress: print(f"{progress.stage}."))
        check = settings.pop("check", True)
        model = Model(case, states=states, check=False, **settings)
        super().__init__(model, "isc-page")
        views: Views = {
            "Island map": MapView,
            "Plan": PlanView,
            "Dynamics": DynamicsView,
            "Study": StudyView,
            "Strategies": StrategiesView,
            "Spectrum": SpectrumView,
            "Trade-offs": TradeOffsView,
            "Compare": CompareView,
            STATES_VIEW: StatesView,
        }
        pin = classed(self._button("Pin plan", model.pin, "Keep this plan, to see it under Compare"), "isc-pin")
        header = [html("isc-title", "ISC Workbench"), Status(model), pin]
        self._assemble(header, [Controls(model)], [Headline(model), Scope(model)], views)
        if check:  # only now, so that the map does not wait for its verdict
            model.set(check=True)
            model.update(undos=[])

    def _remember(self) -> None:
        """Keep the work in the browser's tab, and take it back after a reload."""
        grid, memory = self.model.inputs.grid, Memory(self.model)
        lifeline = Lifeline(
            LOST + "Once it runs again, open its address in this tab to get your work back.",
            f"{grid.name} {grid.fingerprint}",
            lambda text: memory.attach(text, lifeline.keep),
        )
        self.children = (lifeline, *self.children)


class OperatorView(_Page):
    """A plan's action sheet, with nothing that changes it. `plan` is a `Plan` or the path of a plan file.

    >>> plan = isc.split(isc.load("case39"), 3).best
    >>> page = OperatorView(plan)
    """

    def __init__(self, plan: isc.Plan | str | os.PathLike[str]) -> None:
        plan = plan if isinstance(plan, isc.Plan) else isc.load_plan(plan)
        super().__init__(Model(plan, check=False), "isc-page isc-operator")
        title = html("isc-title", escape(f"Islanding plan for {plan.grid.name}"))
        views: Views = {"Actions": SheetView, "Island map": partial(MapView, editable=False)}
        if plan.transient:
            views["Dynamics"] = partial(DynamicsView, editable=False)
        self._error = html()
        self._assemble([title, html("isc-status", muted("Read-only"))], [], [self._error], views)

    def _inputs(self) -> tuple[Any, ...]:
        return (self.model.error,)

    def _draw(self) -> None:
        words = escape(self.model.error)
        self._error.value = words and f'<p class="isc-alert" role="alert">{words}</p>'


def dashboard_page() -> Workbench | OperatorView:
    """The page that `isc dashboard` was asked to serve; elsewhere, the workbench on case118.

    >>> dashboard_page().model.plan.grid.name
    'case118'
    """
    if FOLDER_VARIABLE not in os.environ:
        return Workbench()
    resume_collecting()  # the server's kernel starts without
    # Written by our own server, in a folder that only its user can reach.
    page = pickle.loads(Path(os.environ[FOLDER_VARIABLE], PAGE_FILE).read_bytes())
    if "plan" in page:
        view = OperatorView(isc.load_plan(page["plan"], page["grid"]))
        view.children = (Lifeline(LOST + "The plan may have been withdrawn."), *view.children)
        return view
    workbench = Workbench(page["grid"], **page["settings"])
    workbench._remember()
    return workbench
