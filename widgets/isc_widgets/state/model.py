"""The workbench's state and actions. Panels draw it; it can be driven without a browser."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import traitlets

import isc_core as isc
from isc_core import Fault, Front, Grid, Plan, Progress, Result, Transient

from ..drawing.colours import colours_after
from ..drawing.layout import positions
from .activity import LANES, Activity, Run
from .catalogue import PUBLISHED, SCENARIOS
from .request import Answer, Disturbance, Request, state_of
from .uploads import Opened, open_files

MOST_PINS, MOST_UNDOS, MOST_GRIDS = 8, 50, 6
EDITED = "edits on the map"
UNFINISHED = "The search was cancelled: a full run may find a better plan."


class Model(Activity):
    """One user's grid, settings and plans. `case` is what `isc_core.load` takes, or a `Plan` to show.

    Actions return at once and work in the background; `wait` blocks until they are done. What
    goes wrong appears in `error`, and the last good plan stays.

    >>> model = Model("case39", k=3)
    >>> model.set(k=2)
    >>> model.wait(), len(model.plan.islands)
    (True, 2)
    """

    plan = traitlets.Instance(Plan, allow_none=True)
    result = traitlets.Instance(Result, allow_none=True)  # the last search, which may be for other settings
    front = traitlets.Instance(Front, allow_none=True)
    selection = traitlets.Tuple()  # bus numbers
    fault = traitlets.Instance(Fault, allow_none=True)
    alone = traitlets.Instance(Transient, allow_none=True)  # that fault with no plan

    def __init__(self, case: Any = "case118", **settings: Any) -> None:
        super().__init__()
        self._answer: Answer | None = None
        self._pins: dict[str, Answer] = {}
        self._undos: list[Answer] = []
        self._strategy = "II"
        self._split_at: float | None = None  # None for the usual delay
        self._conditions: dict[str, Any] = {}  # the other keywords of `simulate`
        self._scenario = ""
        self._spot: tuple[str, int] | None = None  # a bus or line that a table has asked the map to show
        self._view = ""  # that the page is asked to open
        self._opening: Callable[[Run], Opened] | None = None
        self._state: tuple[Request, Grid] | None = None  # the last disturbed grid
        self._result_request: Request | None = None
        self._front_request: Request | None = None
        if isinstance(case, Plan):
            self._request = Request.behind(case)
            with self._lock:
                self._take(case, self._request)
            self.wait()
        else:
            grid = isc.load(case)
            self._request = Request(grid).on_grid(grid)
        self._grids = [self._request.base]
        if settings or not isinstance(case, Plan):
            self.set(**isc.Settings.from_dict(self._request.settings | settings).to_dict())
            self.wait()

    @property
    def stale(self) -> bool:
        """Whether `plan` answers something other than what is now asked."""
        return self._answer is not None and (bool(self._opening) or not self._answer.request.matches(self._request))

    @property
    def colours(self) -> list[str]:
        """Those of the islands of `plan`."""
        return self._answer.colours if self._answer else []

    def open(self, case: Any) -> None:
        """Change to another grid."""
        self._open(lambda run: Opened(isc.load(case, **run.watched()), is_new=True))

    def _open_scenario(self, name: str) -> None:
        def opening(run: Run) -> Opened:
            grid = isc.load(chosen.case, dynamics=chosen.case if chosen.case in PUBLISHED else None, **run.watched())
            settings = isc.Settings(**chosen.settings).to_dict()
            return Opened(grid, True, None, None, settings, chosen.story, chosen.disturbance, chosen.fault)

        chosen = SCENARIOS[name]
        self._open(opening)
        self._publish(_scenario=name, _view="Dynamics" if chosen.fault else "Island map")

    def upload(self, files: Mapping[str, bytes | None]) -> None:
        """Take files by name: a grid, a .dyr, a plan, and tables of inertia, coordinates, groups or islands."""
        self._open(lambda run: open_files(files, [self._request.base, *self._grids], **run.watched()))

    def set(self, **settings: Any) -> None:
        """Change some of `split`'s settings, and search again."""
        with self._lock:
            self._ask(self._request.with_settings(**settings))

    def disturb(self, lines: Iterable[str] = (), generators: Iterable[str] = (), demand: float = 1.0) -> None:
        """Replace the disturbance, and search again."""
        with self._lock:
            self._ask(replace(self._request, disturbance=Disturbance(tuple(lines), tuple(generators), demand)))

    def set_fault(self, fault: Fault | None, split_at: float | None = None) -> None:
        """From now on, simulate each plan after this fault, with its lines opening at `split_at` seconds."""
        with self._lock, self._shown_errors():
            fault = fault and fault.on(self._request.base)
            self._stop("run")
            self.fault, self._split_at = fault, split_at
            if (answer := self._answer) is None:
                self._publish()
            elif answer.plan.grid.before_fault and answer.plan.grid.before_fault[1] != fault:
                self._ask(self._request)  # that plan was costed for another fault
            else:
                if answer.plan.transient and answer.plan.transient.fault != fault:
                    self._revise(answer, replace(answer.plan, transient=None, latest_split=None))
                self._simulate()
                self._publish(error="", notice="")

    def _set_protection(self, protection: Any) -> None:
        self._conditions = self._conditions | {"protection": protection}
        self.set_fault(self.fault, self._split_at)

    def find_rescue(self) -> None:
        """Search for the plan that saves most load from the fault. It chooses K, and ignores the shares."""

        def search(run: Run) -> None:
            assert fault is not None
            grid = self._disturbed(run, request)
            found = isc.rescue(grid, fault, split_at, **conditions, **request.rescue_settings, **run.watched())
            with run.still_wanted():
                self.alone = found.alone
                if found.best and found.helps:
                    self._keep_for_undo(self._answer)
                    self._take(found.best, request)
                self._publish(notice="" if found.helps else repr(found).partition(". ")[0] + ".")

        with self._lock, self._shown_errors():
            if (fault := self.fault) is None:
                raise isc.InputError("A rescue needs a fault. Give its bus under Disturbance, or click one on the map.")
            request, split_at, conditions = self._request, self._split_at, self._conditions
            self._stop("ac", "run")
            self._start("plan", "Finding a rescue", search)
            self._publish(error="", notice="", _view="Dynamics")

    def find_passing(self) -> None:
        """Search on until a plan passes the AC check."""

        def search(run: Run) -> None:
            grid, settings = state_of(answer.plan), answer.request.settings
            if answer.plan.grid.before_fault:
                free = answer.request.rescue_settings | self._conditions
                fault = answer.plan.grid.before_fault[1]
                best = isc.rescue(grid, fault, self._split_at, ac=True, **free, **run.watched()).best or answer.plan
            else:
                best = isc.split(grid, ac=True, **settings, **run.watched()).best
            with run.still_wanted():
                self._keep_for_undo(answer)
                self._take(best, answer.request)
                self._publish(notice="" if best.checks.get("AC") else "None passes; this is the nearest.")

        with self._lock, self._shown_errors():
            answer = self._current()
            self._stop("ac", "run")
            self._start("plan", "Searching in AC", search)
            self._publish(error="", notice="")

    def cancel(self) -> None:
        """Stop all work. The best plan so far stays."""
        with self._lock:
            working, unfinished = bool(self._stages), "plan" in self._stages and not self.stale
            self._stop(*LANES)
            if unfinished and self._answer and not self._has_result:
                self._take(self._answer.plan.annotated(UNFINISHED), self._answer.request)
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
            self._edit(islands, EDITED, like=plan if plan.grid.before_fault or plan.shed_load is not None else None)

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

        def check(run: Run) -> None:
            checked = answer.plan.check_ac(**run.watched())
            with run.still_wanted():
                self._revise(self._current(), checked)

        with self._lock, self._shown_errors():
            answer = self._current()
            self._stop("run")
            self._start("ac", "Checking in AC", check)
            self._publish(notice="")

    def find_front(self) -> None:
        """Search for the trade-offs under the plan's settings; `front` fills in as it goes."""

        def preview(progress: Progress) -> None:
            self._publish(
                front=Front(list(progress.front or ()), ["This is the front so far.", "Its search is not finished."])
            )

        def search(run: Run) -> None:
            front = isc.pareto(state_of(answer.plan), **answer.request.settings, **run.watched(preview))
            with run.still_wanted():
                self._publish(front=front)

        with self._lock, self._shown_errors():
            answer = self._current()
            self._start("front", "Finding the trade-offs", search)
            self._publish(_front_request=answer.request)

    @property
    def _has_result(self) -> bool:
        """Whether `result` is the search for the plan's own settings."""
        return bool(self._answer and self._result_request and self._result_request.matches(self._answer.request))

    def _current(self) -> Answer:
        if self._answer is None:
            raise isc.InputError("There is no plan yet.")
        return self._answer

    def _keep_for_undo(self, answer: Answer | None) -> None:
        if answer is not None:
            self._undos = [*self._undos, answer][-MOST_UNDOS:]

    def _ask(self, request: Request, keep_plan: bool = False) -> None:
        self._stop("ac", "run")
        if self._front_request and not self._front_request.matches(request, but_for_weights=True):
            self._front_request = None if "front" in self._stages else self._front_request
            self._stop("front")
        self._start("plan", "Starting", lambda run: self._search(run, keep_plan))
        self._publish(_request=request, error="", notice="")

    def _open(self, opening: Callable[[Run], Opened]) -> None:
        with self._lock:
            self._opening, self._scenario = opening, ""
            self._ask(self._request)

    def _ended(self, lane: str) -> None:
        if lane == "plan":
            self._opening = None

    def _finished(self, lane: str) -> None:
        if lane in ("plan", "ac"):
            self._simulate()

    def _revise(self, answer: Answer, plan: Plan) -> None:
        """The same islands with another check, in the pins too."""
        self._answer = answer._replace(plan=plan)
        is_richer = plan.ac is not answer.plan.ac
        pins = {
            name: self._answer if is_richer and pin.plan is answer.plan else pin for name, pin in self._pins.items()
        }
        self._publish(plan=plan, _pins=pins)

    def _simulate(self) -> None:
        """Bring `alone` and the plan's simulation up to date, once the plan is settled."""

        def work(run: Run) -> None:
            assert answer is not None
            plan, grid, alone = answer.plan, state_of(answer.plan), self.alone
            if alone is None or alone.grid is not grid or not self._is_as_asked(alone):
                alone = isc.simulate(grid, fault, **conditions, **run.watched())
            if not self._is_as_asked(plan.transient):
                changed = {} if plan.transient and self._is_as_asked(plan.transient, at_any_time=True) else conditions
                plan = plan.check_transient(fault, split_at=split_at, **changed, **run.watched())
            with run.still_wanted():
                self.alone = alone
                self._revise(answer, plan)

        answer, fault = self._answer, self.fault
        if fault is None or (self.alone and self.alone.fault != fault):
            self.alone = None
        if answer and fault and not self.stale and not {"plan", "ac"} & set(self._stages):
            split_at, conditions = self._split_time, self._conditions
            self._start("run", "Simulating", work)

    def _is_as_asked(self, run: Transient | None, at_any_time: bool = False) -> bool:
        if run is None or run.fault != self.fault or not (at_any_time or run.split_at in (None, self._split_time)):
            return False
        return all(run.conditions[name] == value for name, value in self._conditions.items())

    @property
    def _has_run(self) -> bool:
        """Whether the plan's simulation is that of the fault as it is now set."""
        return self.fault is None or (
            self.plan is not None and self._is_as_asked(self.plan.transient, at_any_time=True)
        )

    @property
    def _split_time(self) -> float:
        if self._split_at is None:
            return self.fault.usual_split if self.fault else 0.0
        return round(self._split_at, 6)

    def _search(self, run: Run, keep_plan: bool) -> None:
        if (opening := self._opening) and not self._arrive(run, opening(run)):
            return
        request = self._request
        isc.Settings.from_dict(request.settings)
        grid = self._disturbed(run, request)

        def preview(progress: Progress) -> None:
            if progress.plan and not keep_plan:
                self._take(progress.plan, request)

        result = isc.split(grid, **request.settings, **run.watched(preview))
        with run.still_wanted():
            self.result, self._result_request = result, request
            if not keep_plan:
                self._undos = []
                self._take(result.best, request)

    def _arrive(self, run: Run, opened: Opened) -> bool:
        """Take in what was opened, all or nothing. True if it still needs a plan."""
        positions(opened.grid)
        plan, request = opened.plan, self._request
        request = request.on_grid(opened.grid) if opened.is_new else replace(request, base=opened.grid)
        request = replace(request, disturbance=opened.disturbance or request.disturbance)
        if plan is not None:
            request = opened.request or Request.behind(plan, opened.grid)
        elif opened.islands is not None:
            request = request.with_settings(**opened.settings, k=len(opened.islands))
            plan = isc.evaluate(self._disturbed(run, request), opened.islands, **request.settings)
        with run.still_wanted():
            self._opening, self._request = None, request.with_settings(**opened.settings)
            if self._request.base.source not in isc.cases():
                others = [grid for grid in self._grids if grid.name != request.base.name]
                self._grids = [request.base, *others][:MOST_GRIDS]
            if opened.is_new:
                self.fault, self._split_at, self.alone, self._conditions = opened.fault, None, None, {}
            if plan is not None:
                self._undos = []
                self._take(plan, request)
            self._publish(notice=opened.notice)
        return plan is None

    def _disturbed(self, run: Run, request: Request) -> Grid:
        """Kept from run to run, since all that a change of settings leaves intact is cached on the grid."""
        if (answer := self._answer) and answer.request.same_state(request):
            return state_of(answer.plan)
        if self._state is None or not self._state[0].same_state(request):
            self._state = request, isc.disturb(request.base, **request.disturbance._asdict(), **run.watched())
        positions(self._state[1])
        return self._state[1]

    def _take(self, plan: Plan, request: Request, colours: list[str] | None = None) -> None:
        self._stop("ac", "run")
        if plan.transient:
            self.fault, split_at = plan.transient.fault, plan.transient.split_at
            self._conditions = {name: value for name, value in plan.transient.conditions.items() if name != "split_at"}
            self._split_at = None
            self._split_at = None if split_at == self._split_time else split_at
        if not (self._front_request and self._front_request.matches(request, but_for_weights=True)):
            self._stop("front")
            self.front = self._front_request = None
        if self.plan is not None and self.plan.grid.fingerprint != plan.grid.fingerprint:
            self.selection = ()
        self._answer = Answer(plan, request, colours or colours_after(plan, self.plan, self.colours))
        self._simulate()
        self._publish(plan=plan)

    def _edit(self, islands: list[list[int]], origin: str, like: Plan | None = None) -> None:
        """Scored as the request asks, or on the grid and with the settings of a plan that they are `like`."""
        with self._lock, self._shown_errors():
            answer = self._current()
            grid = like.grid if like else state_of(answer.plan)
            settings = like.settings.to_dict() if like else answer.request.settings
            if like:
                settings |= {"trip_generators": like.trip_generators, "shed_load": like.shed_load}
            plan = isc.evaluate(grid, islands, **settings).annotated(origin=origin)
            self._keep_for_undo(answer)
            self._restore(Answer(plan, answer.request, colours_after(plan, answer.plan, answer.colours)))

    def _restore(self, answer: Answer) -> None:
        with self._lock:
            self._stop("plan")
            self._request, self.error, self.notice = answer.request, "", ""
            self._take(*answer)
