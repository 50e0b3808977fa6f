"""The workbench's actions. Panels draw its state; it can be driven without a browser."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from string import ascii_uppercase
from typing import Any

import isc_core as isc
from isc_core import Fault, InputError, Plan, Result, States

from ..drawing.colours import moved_rows
from ..words.tables import counted, why_no_rescue
from .activity import Finish, Job
from .answers import Answer, Answering, ready_to_draw, scored
from .inputs import Disturbance, Inputs, is_rescue
from .loaded_states import LoadedStates
from .session import Session
from .studies import Studies
from .uploads import STATES_VIEW, Opened, open_files, open_scenario

MOST_PINS = 8
EDITED = "edits on the map"
OWN_TROUBLE = "Each state has its own outages and demand. To change them, open one under States."


class Model(Session):
    """One user's grid, settings and plans. `case` is what `isc_core.load` takes, or a `Plan` to show.

    With `states` from `isc_core.load_states`, each plan is one boundary for them all. Other keywords are as for `set`.

    All that the user has entered is in `inputs`, which never changes: an action replaces it. Actions return at once
    and work in the background; `wait` blocks until they are done. What goes wrong appears in `error`, and the last
    good plan stays.

    >>> model = Model("case39", k=3)
    >>> model.set(k=2)
    >>> model.wait(), len(model.plan.islands), model.plan.viable
    (True, 2, True)
    """

    def __init__(self, case: Any = "case118", *, states: States | None = None, **settings: Any) -> None:
        if isinstance(case, Plan):
            inputs = Inputs(case.grid, loaded=LoadedStates(case.states) if case.states else None).holding(case)
        else:
            inputs = Inputs.first(isc.load(case))
        inputs = _with(inputs, **settings)
        if states is not None:
            isc.check_settings(inputs.grid, states=states, **inputs.settings.to_dict())
            inputs = replace(inputs, loaded=LoadedStates(states))
        if states is not None or settings.keys() - {"check", "simulation"}:
            inputs = replace(inputs, held=None)
        super().__init__(inputs)
        self.studies = Studies(self)
        self._scored: Result | None = None
        is_as_it_came = inputs.held and not inputs.check and "simulation" not in settings
        self.change(inputs, Answer(inputs, case, case, is_final=True) if is_as_it_came else None)
        self.wait()

    def open(self, case: Any) -> None:
        """Change to another grid."""
        self.bring(lambda inputs, job: Opened(inputs.on_grid(isc.load(case, **job.watched()))))

    def open_scenario(self, name: str) -> None:
        """Change to one of the ready-made ones in the grid menu."""
        self.bring(partial(open_scenario, name))

    def upload(self, files: Mapping[str, bytes | None]) -> None:
        """Take files by name: a grid, a .dyr, a plan, and tables of inertia, coordinates, groups or islands.

        Tables of hours, a change table or several cases of one network become its states.
        """
        self.bring(lambda inputs, job: open_files(files, inputs, self.grids, job))

    def set(self, **settings: Any) -> None:
        """Change some of `split`'s keywords, `check` and `simulation` among them, and search again.

        A held plan is scored and checked again instead, unless K or the protected loads change.
        """
        with self.attempt():
            inputs = _with(self.inputs, **settings)
            if not settings or inputs.differences(self.inputs) & {"k", "protect"}:
                inputs = replace(inputs, held=None, visit=None, disturbance=inputs.whole.disturbance)
            self.change(inputs)

    def set_stand_ins(self, kind: str) -> None:
        """Choose what is simulated for machines that have no model."""
        self.bring(lambda inputs, _: Opened(replace(inputs, grid=isc.load(inputs.grid, stand_ins=kind))))

    def choose_weights(self, weights: Sequence[float]) -> None:
        """Let go of any held plan, and search at these weights."""
        with self.attempt():
            self.change(replace(self.inputs.with_settings(weights=weights), held=None))

    def protect(self, places: Iterable[Any]) -> None:
        """Search for one island that keeps these buses, areas or zones supplied. With none, for K islands again."""
        self.set(protect=list(places))

    def check_ac(self) -> None:
        """Turn checking on, and hold the plan; the outcome appears in `plan.ac`."""
        with self.attempt():
            held = self.inputs.held or (self.answer.untried if self.answer and not self.stale else None)
            self.change(replace(self.inputs, check=True, held=held))

    def find_passing(self) -> None:
        """Turn checking on, and search until a plan is viable."""
        self.change(replace(self.inputs, check=True, held=None))

    def hold(self) -> None:
        """Keep this plan through changes, until `let_go`. A rescue, an edited or an opened plan is held anyway."""
        with self.attempt():
            answer = self.current()
            inputs = replace(self.inputs, held=self.inputs.held or answer.untried)
            self.change(inputs, answer._replace(inputs=inputs, lowest=None))

    def let_go(self) -> None:
        """Search for a new plan, now and after each change. `undo` brings the held one back."""
        with self.lock:
            self.change(replace(self.inputs, held=None))
            self.update(notice="")

    def disturb(self, lines: Iterable[str] = (), generators: Iterable[str] = (), demand: float = 1.0) -> None:
        """Replace the disturbance, and search again or check the held plan."""
        with self.attempt():
            inputs = replace(self.inputs, disturbance=Disturbance(tuple(lines), tuple(generators), demand))
            if inputs.loaded and inputs.whole.disturbance != Disturbance():
                raise InputError(OWN_TROUBLE)
            self.change(inputs)

    def set_fault(self, fault: Fault | None, split_at: float | None = None) -> None:
        """From now on, simulate each plan after this fault, with its lines opening at `split_at` seconds."""
        with self.attempt():
            delay = self.inputs.delay if fault and self.held else None
            if fault and split_at is not None:
                delay = round(split_at - fault.clear, 6)
            self.change(replace(self.inputs, fault=fault and fault.on(self.inputs.grid), delay=delay))

    def remove_states(self) -> None:
        """Go back to the grid's own state, and search again."""
        self.change(replace(self.inputs.whole, loaded=None, held=None))

    def show_state(self, state: int | str) -> None:
        """Try the plan in one of its states, by position or name."""
        with self.attempt():
            if self.states is None:
                raise InputError("The states are not loaded. Upload their files to open one of them.")
            self.view = "Dynamics"
            name = state if isinstance(state, str) else self.states.table["name"].iloc[state]
            self.change(replace(self.inputs.whole, visit=name))

    def show_all_states(self) -> None:
        """Go back from one state to the plan for all of them."""
        self.change(self.inputs.whole)

    def show(self, plan: Plan, weights: Sequence[float] | None = None) -> None:
        """Hold these islands of the current grid, with any generators that they trip; at other `weights`, if given."""
        with self.attempt():
            inputs = self.inputs.with_settings(weights=self.weights if weights is None else weights)
            is_ours = plan.transient and plan in [self.current().lowest, *(self.front.plans if self.front else ())]
            if is_ours and inputs.is_plain:  # so its verdict stands
                plan = plan.rescored(weights=inputs.settings.weights)
                inputs = replace(inputs, held=plan.without_trigger() if plan.trigger else plan)
                known = Answer(inputs, plan, inputs.held or plan, is_final=plan.assessment.event == self.fault)
                self.change(inputs, known if known.is_final else None)
            else:
                self._edit(inputs, plan.islands, plan)

    def move(self, buses: Iterable[int], island: int) -> None:
        """Move buses to the island with this number. The plan may become invalid, and then says why."""
        with self.attempt():
            answer = self.current()
            plan = answer.plan if is_rescue(answer.untried) else answer.untried
            moved = set(plan.grid.bus_numbers(plan.grid.bus_rows(list(buses), "Bus to move")))
            if not 1 <= island <= len(plan.islands):
                raise InputError(f"There is no island {island}.")
            islands = [[bus for bus in members if bus not in moved] for members in plan.islands]
            islands[island - 1] += moved
            if [] in islands:
                raise InputError(f"That would leave island {islands.index([]) + 1} with no bus.")
            self._edit(self.inputs, islands, plan.annotated(origin=EDITED))

    def _edit(self, inputs: Inputs, islands: list[list[int]], like: Plan) -> None:
        """With the trips and the shedding of the plan that they are `like`. An arming table is for its own boundary."""

        def edited() -> Finish:
            if like.tables or like.sheds_as_needed:
                plan = scored(inputs, grid, islands, like)
                plan = replace(plan, actions=like.actions.moved(like.grid, grid))
            else:
                actions: dict[str, Any] = {"trip_generators": like.trip_generators, "shed_load": like.shed_load}
                plan = isc.evaluate(like.grid, islands, fault=like.scored_after, **actions, **inputs.scoring(like))
                plan = replace(plan, trigger=like.trigger, origin=like.origin)
            held = replace(inputs, held=ready_to_draw(plan))
            return partial(self.change, held, None if held.visit else Answer.so_far(held, plan))

        answer = self.current()
        grid = (answer.plan if is_rescue(answer.untried) else answer.untried).grid
        if inputs.scores_slowly:
            self._design("Scoring it in every state", lambda _: edited())
        else:
            edited()()

    def _design(self, stage: str, work: Callable[[Job], Finish]) -> None:
        """Work that brings a plan to hold. Any change of the inputs stops it."""
        self.start("scheme", stage, work)
        self.update(error="", notice="")

    def find_rescue(self) -> None:
        """Search for the plan that saves most load from the fault. It chooses K, and ignores the shares."""

        def work(job: Job) -> Finish:
            assert inputs.fault is not None
            keywords = inputs.conditions | inputs.rescue_keywords | job.watched()
            found = isc.rescue(self.results.state(inputs, job), inputs.fault, **keywords)
            if found.best is None or not found.helps:
                warning = f"{why_no_rescue(found)}: do not use the plan on show for this fault."
                return partial(setattr, self, "notice", warning)
            held = replace(inputs.with_settings(k=max(len(found.best.islands), 2)), held=ready_to_draw(found.best))
            return partial(self.change, held, Answer.so_far(held, found.best))

        with self.attempt():
            if (inputs := self.inputs).fault is None:
                raise InputError("A rescue needs a fault. Give its bus under Disturbance, or click one on the map.")
            if inputs.protects:
                raise InputError("A rescue counts all load alike. For protected loads, press Arm instead.")
            self.view = "Dynamics"
            self._design("Finding a rescue", work)

    def arm(self) -> None:
        """Choose by simulation what each island sheds or trips. Unless the plan is held, its boundary may change."""

        def work(job: Job) -> Finish:
            plan = answer.untried
            if inputs.held:
                plan = scored(inputs, self.results.state(inputs, job), plan.islands, plan)
            conditions = inputs.simulation if inputs.protects else inputs.conditions
            keywords = {"effort": inputs.settings.effort, "simulation": conditions, **job.watched()}
            scheme = ready_to_draw(isc.arm(plan, inputs.states, inputs.fault, **keywords))
            moved = len(moved_rows(scheme, plan))
            notice = f"Armed another boundary, which stood better: it moves {counted(moved, 'bus')}." if moved else ""
            held = replace(inputs, held=scheme)
            return partial(arrive, Answer(held, scheme, scheme, is_final=True), notice or "Armed.")

        def arrive(armed: Answer, notice: str) -> None:
            self.view = STATES_VIEW if inputs.loaded else "Dynamics"
            self.change(armed.inputs, armed, notice)

        with self.attempt():
            answer, inputs = self.current(), self.inputs.whole
            self._design("Arming", work)

    @property
    def strategies(self) -> Result | None:
        """The `result`, unless its strategies' plans would each still take a pass over very many states."""
        is_slow = self.answer and self.answer.inputs.scores_slowly
        return None if is_slow and self.result is not self._scored else self.result

    def run_strategies(self) -> None:
        """Fill in `strategies`. The plan stays."""

        def work(job: Job) -> Finish:
            result = self.results.searches.get(inputs.searched) or Answering(inputs, self.results, job).search()
            _ = result.strategies
            return partial(setattr, self, "_scored", result)

        inputs = self.inputs
        self._design("Running the strategies", work)

    def cancel(self) -> None:
        """Stop all work. The best plan so far stays."""
        with self.attempt():
            notice = "Cancelled." if self.stages else ""
            self._cancel_plan()
            self.studies.cancel()
            self.update(notice=notice)

    def select(self, buses: Iterable[int]) -> None:
        """Mark these buses in every view."""
        self.update(selection=tuple(buses))

    def pin(self) -> None:
        """Keep the plan for comparison."""
        with self.attempt():
            answer = self.answer or self.current()
            if name := next((name for name, pin in self.pins.items() if pin.plan is answer.plan), None):
                self.update(notice=f"This plan is already pinned as {name}.")
            elif len(self.pins) >= MOST_PINS:
                raise InputError(f"Up to {MOST_PINS} plans can be pinned. Remove one under Compare.")
            else:
                self.update(notice=f"Pinned as {self.keep_pin(answer)}.")

    def keep_pin(self, answer: Answer, name: str = "") -> str:
        """Under this `name` if it is free, or else the first that is."""
        names = [name, *(f"Plan {letter}" for letter in ascii_uppercase)]
        name = next(each for each in names if each and each not in self.pins)
        self.pins = dict(sorted((self.pins | {name: answer}).items()))
        return name

    def unpin(self, name: str) -> None:
        """Forget a pinned plan."""
        self.update(pins={each: pin for each, pin in self.pins.items() if each != name})

    def use_pin(self, name: str) -> None:
        """Go back to a pinned plan, with all its inputs. One that was pinned during its search is held."""
        pin = self.pins[name]
        inputs = pin.inputs if pin.is_final else replace(pin.inputs, held=pin.inputs.held or pin.untried)
        self.change(inputs, pin._replace(inputs=inputs))


def _with(inputs: Inputs, check: bool | None = None, simulation: Any = None, **settings: Any) -> Inputs:
    inputs = inputs.with_settings(**settings).with_simulation({**inputs.simulation, **(simulation or {})})
    return inputs if check is None else replace(inputs, check=bool(check))
