"""What the figures on show are of, if not plainly one state's islands; and the way on, or back."""

from html import escape
from typing import Any

from ..state.answers import Answer
from ..state.model import Model
from ..state.uploads import STATES_VIEW
from ..words import tables
from .base import Panel, box, classed, html, reveal

ARM = "Simulate the split in many states, and choose what each island sheds or trips. A held plan keeps its boundary."


class Scope(Panel):
    """Internal: a line under the headline, which is absent for a plain plan."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, "isc-scope")
        self._words = html("isc-wide")
        self._arm = classed(self._button("Arm", model.arm, ARM), "mod-primary")
        self._back = self._button("Back to all states", self._go_back, "Show the plan for all the states again.")
        self._line = box("isc-row", self._words, self._arm, classed(self._back, "mod-primary"))
        self._lay_out(self._line)

    def _go_back(self) -> None:
        self.model.view = STATES_VIEW
        self.model.show_all_states()

    def _inputs(self) -> tuple[Any, ...]:
        return self.model.answer, self.model.stale, self.model.busy

    def _draw(self) -> None:
        model, answer = self.model, self.model.answer
        sentences = _sentences(answer) if answer else []
        reveal(self._line, sentences)
        self._words.value = " ".join(sentences)
        if answer:
            inputs, table = answer.inputs, answer.untried.state_table
            lacks_states = table is not None and len(table) > 1 and inputs.loaded is None
            reveal(self._back, inputs.visit)
            reveal(self._arm, not inputs.visit and not lacks_states and tables.tried_states(answer.untried).empty)
            self._arm.disabled = model.stale or "scheme" in model.stages


def _sentences(answer: Answer) -> list[str]:
    """As markup."""
    inputs, plan, sentences = answer.inputs, answer.plan, []
    if inputs.visit:
        sentences.append(f"This is one state: <b>{escape(inputs.visit)}</b>.")
    elif plan.state_table is not None and (count := len(plan.state_table)) > 1:
        sentences.append(f"Figures are <b>means over {count:,} states</b>; the map shows the grid's own.")
    elif inputs.loaded:
        sentences.append("Figures are of the grid's own state.")
    if buses := plan.protected_buses:
        place = f"{'bus' if len(buses) == 1 else 'buses'} {tables.listing(buses, 4)}"
        sentences.append(f"An island of {tables.counted(len(plan.islands[0]), 'bus')} protects <b>{place}</b>.")
    if plan.tables and (trigger := plan.trigger) and trigger.hertz:
        sentences.append(f"It parts after {trigger.delay:g} s below {trigger.hertz:g} Hz at bus {trigger.bus}.")
    if inputs.held and inputs.held.tables and not plan.tables:
        sentences.append("<b>Its arming table is out of date:</b> it was for other states, machines or settings.")
    elif answer.untried.tables and tables.tried_states(answer.untried).empty:
        sentences.append("<b>Its trials in the states are out of date.</b>")
    if answer.handed_on is not plan:
        sentences.append("The fault is only tried: downloads give the scheme as it was armed.")
    return sentences
