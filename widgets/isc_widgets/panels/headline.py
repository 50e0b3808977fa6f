"""What is always in sight: progress, messages and the headline figures."""

from html import escape
from typing import Any

import ipywidgets as widgets

from ..state.answers import Answer
from ..state.model import Model
from ..words import tables
from ..words.markup import html_headline
from .base import Panel, box, html, reveal, set_class

# The kinds of finding that say how the search for a viable plan ended, by whether it found one.
OF_THE_SEARCH = {True: ("passed over", "trips added"), False: ("none viable",)}


def _staleness(model: Model) -> str:
    if model.plan is None or not model.stale:
        return ""
    if model.lacks_plan:
        return f"The map shows {model.inputs.grid.name}; the other views are still of {model.plan.grid.name}."
    return "The plan below is for earlier settings."


def _cautions(answer: Answer) -> str:
    kinds, remarks = OF_THE_SEARCH[bool(answer.untried.viable)], answer.untried.remarks
    of_the_search = [str(each) for kind in kinds for each in remarks if each.kind == kind]
    return " ".join(dict.fromkeys([*of_the_search, *tables.cautions(answer.plan)]))


class Status(Panel):
    """Internal: Undo, and the progress bar with Cancel, or where the plan came from."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-status")
        self._words = html("isc-stage")
        self._bar = widgets.FloatProgress(max=1)
        self._undo = self._button("Undo", model.undo, "Take back the last change.")
        self._cancel = self._button("Cancel", model.cancel, "Stop, and keep the best plan so far.")
        self._again = self._button("Go on", lambda: model.change(model.inputs), "Finish the search and the checks.")
        self._hold = self._button("Hold plan", model.hold, "Check this same plan as the demand or the fault changes.")
        self._let_go = self._button("Let go", model.let_go, "Search for a new plan, now and after each change.")
        self._lay_out(self._undo, self._words, self._bar, self._cancel, self._again, self._hold, self._let_go)

    def _inputs(self) -> tuple[Any, ...]:
        model = self.model
        return model.progress, model.notice, model.answer, model.inputs, model.error, len(model.undos)

    def _in_words(self) -> str:
        model = self.model
        if model.progress:
            return f"{model.progress.stage}…"
        if model.notice or model.stale or model.plan is None:
            return f"{model.notice} {_staleness(model)}"
        if model.held or not model.result:
            return f"{'Holding the plan' if model.held else 'Plan'} from {model.plan.origin}."
        return f"Plan from {model.plan.origin} ({model.result.seconds:.1f} s)."

    def _draw(self) -> None:
        model, progress = self.model, self.model.progress
        words = self._in_words()
        self._words.value = f'<span title="{escape(words)}">{escape(words)}</span>'
        self._bar.value = progress.fraction if progress else 0
        set_class(self, "isc-busy", progress)
        for widget in (self._bar, self._cancel):
            reveal(widget, progress)
        is_unfinished = model.stale or not (model.answer and model.answer.is_final)
        reveal(self._undo, model.undos)
        reveal(self._again, not progress and is_unfinished and not model.error)
        reveal(self._hold, not progress and not model.held and not model.stale and model.plan)
        reveal(self._let_go, not progress and model.held)


class Headline(Panel):
    """Errors, the verdict and the headline figures, and why the plan with the lowest F was passed over.

    Panels of the same `model` are linked.

    >>> panel = Headline(Model("case9", k=2))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-headline")
        self._error, self._cautions, self._cards = html("isc-error"), html("isc-advice"), html()
        self._lowest = self._button("Show lowest F", self._show_lowest, "Hold the plan that was passed over.")
        self._advice = box("isc-banner isc-warning", self._cautions, self._lowest)
        dismiss = self._button("Dismiss", lambda: model.update(error=""), "Hide this message.")
        self._banner = box("isc-banner", self._error, dismiss)
        self._lay_out(self._banner, self._cards, self._advice)

    def _show_lowest(self) -> None:
        if lowest := self.model.current().lowest:
            self.model.show(lowest)

    def _inputs(self) -> tuple[Any, ...]:
        return self.model.answer, self.model.error, self.model.stale, self.model.busy

    def _draw(self) -> None:
        model, plan = self.model, self.model.plan
        if model.lacks_plan and not model.busy:
            plan = None  # its figures would be read as this grid's
        self._error.value = f'<div role="alert">{escape(model.error)} <i>{escape(_staleness(model))}</i></div>'
        reveal(self._banner, model.error)
        self._cards.value = html_headline(plan) if plan else ""
        cautions = _cautions(model.answer) if plan and model.answer else ""
        self._cautions.value = f'<span title="{escape(cautions)}">{escape(cautions)}</span>'
        reveal(self._advice, cautions)
        reveal(self._lowest, model.answer and model.answer.lowest and not model.stale)
        set_class(self._advice, "isc-mild", plan is not None and plan.recommendation.mood != "bad")
        for widget in (self._cards, self._advice):
            set_class(widget, "isc-stale", model.stale)
