"""The workbench's state and actions. Panels draw it; it can be driven without a browser."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import isc_core as isc
from isc_core import Fault, Front, Plan, Progress, States

from ..words.tables import loss_text, why_no_rescue
from .activity import LANES, Job
from .catalogue import PUBLISHED, SCENARIOS
from .loaded_states import LoadedStates
from .request import Answer, Disturbance, Request
from .schemes import Schemes
from .studies import Studies
from .uploads import Opened, open_files

MOST_PINS = 8
SIMULATED_BUSES = 10_000  # in all, over the plans of a front
EDITED = "edits on the map"
OWN_TROUBLE = "Each state has its own outages and demand. To change them, open one under States."
UNFINISHED = "The search was cancelled: a full run may find a better plan."


class Model(Schemes):
    """One user's grid, settings and plans. `case` is what `isc_core.load` takes, or a `Plan` to show.

    With `states` from `isc_core.load_states`, each plan is one boundary for them all.

    Actions return at once and work in the background; `wait` blocks until they are done. What
    goes wrong appears in `error`, and the last good plan stays.

    >>> model = Model("case39", k=3)
    >>> model.set(k=2)
    >>> model.wait(), len(model.plan.islands)
    (True, 2)
    """

    def __init__(self, case: Any = "case118", *, states: States | None = None, **settings: Any) -> None:
        super().__init__()
        self._studies = Studies(self)
        if isinstance(case, Plan):
            self._request = Request.behind(case)
            with self._lock:
                self._take(case, self._request, held=case)
            self.wait()
        else:
            grid = isc.load(case)
            self._request = Request(grid).on_grid(grid)
        self._grids = [self._request.base]
        if states is not None:
            isc.check_settings(self._request.base, states=states, **self._request.settings | settings)
            self._request = replace(self._request, loaded=LoadedStates(states))
        if settings or states is not None or not isinstance(case, Plan):
            self._lets_go = True
            self.set(**isc.Settings.from_dict(self._request.settings | settings).to_dict())
            self.wait()

    def open(self, case: Any) -> None:
        """Change to another grid."""
        self._open(lambda job: Opened(isc.load(case, **job.watched()), is_new=True))

    def _open_scenario(self, name: str) -> None:
        def opening(job: Job) -> Opened:
            grid = isc.load(chosen.case, dynamics=chosen.case if chosen.case in PUBLISHED else None, **job.watched())
            settings = isc.Settings(**chosen.settings).to_dict()
            tables = [isc.data_path(name) for name in chosen.states]
            return Opened(
                grid,
                is_new=True,
                states=LoadedStates.read(grid, tables, job.watched()) if tables else None,
                settings=settings,
                notice=chosen.story,
                disturbance=chosen.disturbance,
                fault=chosen.fault,
            )

        chosen = SCENARIOS[name]
        self._open(opening)
        self._publish(_scenario=name, _view="Dynamics" if chosen.fault else "Island map")

    def upload(self, files: Mapping[str, bytes | None]) -> None:
        """Take files by name: a grid, a .dyr, a plan, and tables of inertia, coordinates, groups or islands.

        Tables of hours, a change table or several cases of one network become its states.
        """
        with self._lock:
            self.show_all_states()
            self._open(lambda job: open_files(files, [self._request.base, *self._grids], **job.watched()))

    def set(self, **settings: Any) -> None:
        """Change some of `split`'s settings, and search again. A held plan is scored again, unless K changes."""
        with self._lock:
            now = self._request.settings
            is_another_kind = any(settings.get(name, now[name]) != now[name] for name in ("k", "protect"))
            if self.held and (not settings or is_another_kind):
                self._lets_go = True
            self._ask(self._request.with_settings(**settings))

    def hold(self) -> None:
        """Keep this plan through changes, until `let_go`. A rescue, an edited or an opened plan is held anyway."""
        with self._lock, self._shown_errors():
            answer = self._current()
            self._restore(answer._replace(held=answer.plan))

    def let_go(self) -> None:
        """Search for a new plan, now and after each change. `undo` brings the held one back."""
        self.set()

    def disturb(self, lines: Iterable[str] = (), generators: Iterable[str] = (), demand: float = 1.0) -> None:
        """Replace the disturbance, and search again or check the held plan."""
        with self._lock, self._shown_errors():
            disturbance = Disturbance(tuple(lines), tuple(generators), demand)
            if self._request.loaded and disturbance != Disturbance():
                raise isc.InputError(OWN_TROUBLE)
            self._ask(replace(self._request, disturbance=disturbance))

    def set_fault(self, fault: Fault | None, split_at: float | None = None) -> None:
        """From now on, simulate each plan after this fault, with its lines opening at `split_at` seconds."""
        with self._lock, self._shown_errors():
            fault = fault.on(self._request.base) if fault else None
            self._stop("simulation")
            if self.held and fault and self.fault and split_at is None and self._split_at is not None:
                split_at = max(self._split_at + fault.clear - self.fault.clear, 0)  # the clearing sets it off
            self.fault, self._split_at = fault, split_at
            if (answer := self._answer) is None:
                self._publish()
            elif self._needs_recheck(answer):
                self._ask(self._request)
            else:
                if answer.plan.transient and answer.plan.transient.fault != fault:
                    self._revise(answer, answer.plan.without_trigger())
                self._simulate()
                self._publish(error="", notice="")

    def _needs_recheck(self, answer: Answer) -> bool:
        """A plan that is wired to a fault, or scored without what one trips, is not simply simulated after another."""
        is_tied = answer.plan.scored_after is not None or bool(answer.held and answer.held.trigger)
        run = answer.plan.transient
        return is_tied and (self.stale or (run and run.fault) != self.fault)

    def _set_protection(self, protection: Any) -> None:
        self._conditions = self._conditions | {"protection": protection}
        self.set_fault(self.fault, self._split_at)

    def _set_stand_ins(self, kind: str) -> None:
        with self._lock:
            self.show_all_states()
            scenario, grid = self._scenario, isc.load(self._request.base, stand_ins=kind)
            self._open(lambda job: Opened(grid, is_new=False))
            self._publish(_scenario=scenario)

    def find_rescue(self) -> None:
        """Search for the plan that saves most load from the fault. It chooses K, and ignores the shares."""

        def search(job: Job) -> None:
            assert fault is not None
            grid = self._disturbed(job, request)
            found = isc.rescue(grid, fault, split_at, **conditions, **request.rescue_settings, **job.watched())
            with job.still_wanted():
                self.alone = found.alone
                if found.best and found.helps:
                    self._take_rescue(found.best, request)
                warning = f"{why_no_rescue(found)}: do not use the plan on show for this fault."
                self._publish(notice="" if found.helps else warning)

        with self._lock, self._shown_errors():
            if (fault := self.fault) is None:
                raise isc.InputError("A rescue needs a fault. Give its bus under Disturbance, or click one on the map.")
            if self._request.protects:
                raise isc.InputError("A rescue counts all load alike. For protected loads, press Arm instead.")
            request, split_at, conditions = self._request, self._split_at, self._conditions
            self._start_instead("Finding a rescue", search)
            self._publish(error="", notice="", _view="Dynamics")

    def find_passing(self) -> None:
        """Search on until a plan passes the AC check."""

        def search(job: Job) -> None:
            grid = answer.plan.grid
            if fault := answer.plan.scored_after:
                free = answer.request.rescue_settings | self._conditions
                best = isc.rescue(grid, fault, self._split_at, ac=True, **free, **job.watched()).best or answer.plan
            else:
                best = isc.split(grid, ac=True, **answer.request.settings, **job.watched()).best
            with job.still_wanted():
                self._keep_for_undo(answer)
                self._take(best, answer.request, held=best if answer.held else None)
                self._publish(notice="" if best.checks.get("AC") else "None passes; this is the nearest.")

        with self._lock, self._shown_errors():
            answer = self._current()
            if not answer.request.is_plain:
                raise isc.InputError("The search in AC is for K islands in one state.")
            self._start_instead("Searching in AC", search)
            self._publish(error="", notice="")

    def cancel(self) -> None:
        """Stop all work. The best plan so far stays."""
        with self._lock:
            working = bool(self._stages)
            unfinished = "plan" in self._stages and not self.stale
            self._stop(*(lane for lane in LANES if lane != "study"))
            self._studies.cancel()
            if unfinished and self._answer and not self._has_result:
                self._take(self._answer.plan.annotated(UNFINISHED), self._answer.request, held=self._answer.held)
            self._publish(notice="Cancelled." if working else "")

    def select(self, buses: Iterable[int]) -> None:
        """Mark these buses in every view."""
        self._publish(selection=tuple(buses))

    def show(self, plan: Plan) -> None:
        """Make these islands of the current grid the plan, scored under the current plan's settings."""
        self._edit(plan.islands, plan.origin)

    def move(self, buses: Iterable[int], island: int) -> None:
        """Move buses to the island with this number. The plan may become invalid, and then says why."""
        with self._lock, self._shown_errors():
            plan = self._current().plan
            moved = set(plan.grid.bus_numbers(plan.grid.bus_rows(list(buses), "Bus to move")))
            if not 1 <= island <= len(plan.islands):
                raise isc.InputError(f"There is no island {island}.")
            islands = [[bus for bus in members if bus not in moved] for members in plan.islands]
            islands[island - 1] += moved
            if [] in islands:
                raise isc.InputError(f"That would leave island {islands.index([]) + 1} with no bus.")
            # An arming table is for its own boundary, so it does not outlast an edit.
            keeps_actions = plan.arming is None and (plan.scored_after or plan.shed_load is not None)
            self._edit(islands, EDITED, like=plan if keeps_actions else None)

    def undo(self) -> None:
        """Go back to the plan before the last `move` or `show`."""
        with self._lock:
            if self._undos:
                self._restore(self._undos.pop())

    def pin(self) -> None:
        """Keep the plan for comparison."""
        with self._lock, self._shown_errors():
            answer = self._current()
            if name := next((name for name, pin in self._pins.items() if pin.plan is answer.plan), None):
                self._publish(notice=f"This plan is already pinned as {name}.")
            elif len(self._pins) == MOST_PINS:
                raise isc.InputError(f"Up to {MOST_PINS} plans can be pinned. Remove one under Compare.")
            else:
                name = min({f"Plan {letter}" for letter in "ABCDEFGH"} - set(self._pins))
                self._publish(_pins=self._pins | {name: answer}, notice=f"Pinned as {name}.")

    def check_ac(self) -> None:
        """Check the plan in AC; the outcome appears in `plan.ac`."""

        def check(job: Job) -> None:
            checked = answer.plan.check_ac(**job.watched())
            with job.still_wanted():
                self._revise(self._current(), checked)

        with self._lock, self._shown_errors():
            answer = self._current()
            self._stop("simulation")
            self._start("ac", "Checking in AC", check)
            self._publish(notice="")

    @property
    def _front_to_simulate(self) -> list[Plan]:
        """The best at the present weights, as many as take some seconds."""
        if not (self.front and self.plan and self.fault):
            return []
        costs = self.front.table[["C", "D", "S"]].to_numpy() @ self.plan.settings.weights
        count = max(SIMULATED_BUSES // len(self.plan.grid.buses), 3)
        return [self.front.plans[index] for index in costs.argsort(kind="stable")[:count]]

    def _front_loss(self, plan: Plan) -> str:
        asked, lost = self._front_losses.get(plan, (None, ""))
        return lost if asked == self._asked_run else ""

    def _simulate_front(self) -> None:
        def work(job: Job) -> None:
            watched = job.watched()
            for plan in plans:
                own = plan.check_transient(fault, **keywords, **watched).transient
                assert own is not None
                with job.still_wanted():
                    self._front_losses = self._front_losses | {plan: (asked, loss_text(own))}

        fault, asked = self.fault, self._asked_run
        keywords = self._conditions | {"split_at": self._split_time}
        plans = [plan for plan in self._front_to_simulate if not self._front_loss(plan)]
        self._start("front", "Simulating the trade-offs", work)

    @property
    def _asked_run(self) -> tuple[Any, ...]:
        return self.fault, self._split_time, self._conditions

    def find_front(self) -> None:
        """Search for the trade-offs under the plan's settings; `front` fills in as it goes."""

        def preview(progress: Progress) -> None:
            self._publish(
                front=Front(list(progress.front or ()), ["This is the front so far.", "Its search is not finished."])
            )

        def search(job: Job) -> None:
            watched = job.watched(None if answer.request.loaded else preview)
            front = isc.pareto(answer.plan.grid, **answer.request.search_keywords, **watched)
            _ = front.table  # means over states are worked out here, off the thread that draws
            with job.still_wanted():
                self._publish(front=front)

        with self._lock, self._shown_errors():
            answer = self._current()
            self._start("front", "Finding the trade-offs", search)
            self._publish(_front_request=answer.request)
