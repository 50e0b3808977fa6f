"""The part of the model that keeps the plan on show an answer to what is asked."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import traitlets

import isc_core as isc
from isc_core import Fault, Front, Grid, Plan, Progress, Result, Transient

from ..drawing.colours import island_colours
from ..drawing.layout import positions
from .activity import Activity, Job
from .over_states import DISARMED, is_its_collapse, ready_to_draw, scored, stays_armed
from .request import Answer, Disturbance, Request, Visit
from .uploads import Opened

MOST_UNDOS, MOST_GRIDS = 50, 6
STATES_VIEW = "States"


class _DisturbedGrid(NamedTuple):
    request: Request
    grid: Grid


def _is_for_a_fault(plan: Plan) -> bool:
    """A rescue has no boundary on the whole grid, so it cannot be scored over states."""
    return plan.scored_after is not None or len(plan.islands) < 2


class Answers(Activity):
    _request: Request
    _grids: list[Grid]

    plan = traitlets.Instance(Plan, allow_none=True)
    result = traitlets.Instance(Result, allow_none=True)  # the last search, which may be for other settings
    front = traitlets.Instance(Front, allow_none=True)
    selection = traitlets.Tuple()  # bus numbers
    fault = traitlets.Instance(Fault, allow_none=True)
    alone = traitlets.Instance(Transient, allow_none=True)  # that fault with no plan

    def __init__(self) -> None:
        super().__init__()
        self._answer: Answer | None = None
        self._pins: dict[str, Answer] = {}
        self._undos: list[Answer] = []
        self._lets_go = False  # of the held plan, once a search has another
        self._strategy = ""  # that the user has picked; until then, the views show the best
        self._regranulated = ""  # or the one whose granularity was last moved
        self._split_at: float | None = None  # None for the usual delay
        self._conditions: dict[str, Any] = {}  # the other keywords of `simulate`
        self._scenario = ""
        self._spot: tuple[str, int] | None = None  # a bus or line that a table has asked the map to show
        self._view = ""  # that the page is asked to open
        self._opening: Callable[[Job], Opened] | None = None
        self._disturbed_last: _DisturbedGrid | None = None
        self._result_request: Request | None = None
        self._is_result_scored = True  # or its strategies' plans would each take a pass over very many states
        self._front_request: Request | None = None
        self._front_losses: dict[Plan, tuple[Any, str]] = {}  # what each was simulated for, and what it lost

    @property
    def stale(self) -> bool:
        """Whether `plan` answers something other than what is now asked."""
        if (answer := self._answer) is None:
            return False
        is_for_another_fault = answer.plan.scored_after not in (None, self.fault)
        return bool(self._opening) or is_for_another_fault or not answer.request.matches(self._request)

    @property
    def held(self) -> bool:
        """Whether a change of the state, the fault or a weight checks this same plan again, with no search."""
        return self._answer is not None and self._answer.held is not None and not self._lets_go

    @property
    def colours(self) -> list[str]:
        """Those of the islands of `plan`."""
        return island_colours(self.plan) if self.plan else []

    @property
    def _lacks_plan(self) -> bool:
        """Whether no plan has been found for the grid that is open. The one on show may be another grid's."""
        return self._answer is None or self._answer.request.base.fingerprint != self._request.base.fingerprint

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
        if self._front_request and not self._front_request.matches(request, but_for_weights=True):
            if "front" in self._stages:
                self._front_request = None
            self._stop("front")
        self._start_instead("Starting", lambda job: self._search(job, keep_plan))
        self._publish(_request=request, error="", notice="")

    def _open(self, opening: Callable[[Job], Opened]) -> None:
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
        # A held plan keeps its checks, but takes no trigger from a fault that is only being tried.
        keeps_checks = answer.held is answer.plan and plan.trigger == answer.plan.trigger
        self._answer = answer._replace(plan=plan, held=plan if keeps_checks else answer.held)
        if plan.ac is not answer.plan.ac:
            self._pins = {name: self._answer if pin.plan is answer.plan else pin for name, pin in self._pins.items()}
        self._publish(plan=plan)

    def _simulate(self) -> None:
        """Bring `alone` and the plan's simulation up to date, once the plan is settled."""

        def work(job: Job) -> None:
            assert answer is not None
            plan = answer.plan
            if not self._is_as_asked(plan.transient):
                changed = {} if plan.transient and self._is_as_asked(plan.transient, at_any_time=True) else conditions
                plan = plan.check_transient(fault, split_at=split_at, **changed, **job.watched())
            assert plan.transient is not None
            alone = plan.transient.alone
            with job.still_wanted():
                self.alone = alone
                self._revise(answer, plan)

        answer, fault = self._answer, self.fault
        if fault is None or (self.alone and self.alone.fault != fault):
            self.alone = None
        if answer and fault and not self.stale and not {"plan", "ac"} & set(self._stages):
            split_at, conditions = self._split_time, self._conditions
            self._start("simulation", "Simulating", work)

    def _is_as_asked(self, run: Transient | None, at_any_time: bool = False) -> bool:
        if run is None or run.fault != self.fault:
            return False
        is_on_time = at_any_time or run.split_at in (None, self._split_time)
        return is_on_time and all(run.conditions[name] == value for name, value in self._conditions.items())

    @property
    def _has_run(self) -> bool:
        """Whether the plan's simulation is that of the fault as it is now set."""
        return self.fault is None or (
            self.plan is not None and self._is_as_asked(self.plan.transient, at_any_time=True)
        )

    @property
    def _usual_split_time(self) -> float:
        return self.fault.usual_split if self.fault else 0.0

    @property
    def _split_time(self) -> float:
        return self._usual_split_time if self._split_at is None else round(self._split_at, 6)

    def _search(self, job: Job, keep_plan: bool) -> None:
        opened = self._opening(job) if self._opening else None
        if opened and not self._arrive(job, opened):
            return
        is_new = opened is not None and opened.is_new
        request, answer = self._request, self._answer
        isc.Settings.from_dict(request.settings)
        grid = self._disturbed(job, request)
        is_held = not keep_plan and not is_new and not self._lets_go
        if is_held and answer and answer.held and not (request.loaded and _is_for_a_fault(answer.held)):
            self._recheck(job, answer, answer.held, request, grid)
            return

        shows_progress = not keep_plan and not request.scores_slowly
        result, request = self._split(job, grid, request, shows_progress, may_lower_k=is_new)
        ready_to_draw(result.best)
        if keep_plan:
            _ = result.strategies
        with job.still_wanted():
            self.result, self._result_request = result, request
            self._is_result_scored = keep_plan or not request.scores_slowly
            if not keep_plan:
                self._undos = []
                if answer and answer.held and not is_new:
                    self._keep_for_undo(answer)
                self._take(result.best, request)

    def _split(
        self, job: Job, grid: Grid, request: Request, shows_progress: bool, may_lower_k: bool
    ) -> tuple[Result, Request]:
        """With the request that it answers: a K that was chosen for another grid may have to come down."""

        def preview(progress: Progress) -> None:
            if progress.plan and shows_progress:
                self._take(progress.plan, request)

        while True:
            try:
                return isc.split(grid, **request.search_keywords, **job.watched(preview)), request
            except isc.NoValidPlan:
                fewer = request.settings["k"] - 1
                if not may_lower_k or fewer < 2 or request.protects:
                    raise
                with job.still_wanted():
                    request = request.with_settings(k=fewer, min_share=None, max_share=None)
                    self._publish(_request=request, notice=f"No plan has more than {fewer} islands, so K is {fewer}.")

    def _recheck(self, job: Job, answer: Answer, held: Plan, request: Request, grid: Grid) -> None:
        if request.loaded and not stays_armed(held, request):
            plan = ready_to_draw(scored(request, grid, held.islands, held).annotated(origin=held.origin))
            with job.still_wanted():
                if held.arming is not None:
                    self._keep_for_undo(answer)
                    self.notice = DISARMED
                self._take(plan, request, held=plan)
            return
        settings = {name: value for name, value in request.settings_for(held).items() if name != "k"}
        if held.scored_after or held.settings.k == 1:  # a rescue's shares were its own choice
            settings = {name: value for name, value in settings.items() if not name.endswith("_share")}
        conditions = self._conditions | {"split_at": self._split_time}
        ac = answer.plan.ac is not None
        # A plan for many states keeps them, and is simulated afterwards, unless it is wired to an event.
        keeps_states = held.state_table is not None and held.trigger is None and not request.visit
        fault = None if keeps_states else self.fault
        plan = isc.recheck(held, grid, fault, ac=ac, simulation=conditions, **settings, **job.watched())
        if request.visit and plan.transient is None:
            plan = plan.check_transient(**self._conditions, **job.watched())
        ready_to_draw(plan)
        with job.still_wanted():
            self._take(plan, request, held=held)

    def _arrive(self, job: Job, opened: Opened) -> bool:
        """Take in what was opened, all or nothing. True if it still needs a plan."""
        positions(opened.grid)
        plan, request = opened.plan, self._request
        request = request.on_grid(opened.grid) if opened.is_new else replace(request, base=opened.grid)
        request = replace(request, disturbance=opened.disturbance or request.disturbance)
        if opened.states:
            request = replace(request, loaded=opened.states, disturbance=Disturbance())
        if plan is not None and opened.request:
            request = opened.request
        elif plan is not None:
            plan, request = self._with_states(plan, opened)
        elif opened.islands is not None:
            request = request.with_settings(**opened.settings, k=len(opened.islands))
            grid = self._disturbed(job, request)
            plan = ready_to_draw(isc.evaluate(grid, opened.islands, states=request.states, **request.settings))
        with job.still_wanted():
            self._opening = None
            self._request = request.with_settings(**opened.settings)
            if (base := request.whole.base).source not in isc.cases():
                others = [grid for grid in self._grids if grid.name != base.name]
                self._grids = [base, *others][:MOST_GRIDS]
            if opened.is_new:
                self.fault = opened.fault
                self._split_at = self.alone = None
                self._conditions = {}
            if plan is not None:
                self._undos = []
                self._take(plan, request, held=plan if opened.is_held else None)
            if opened.states and self._request.loaded:
                self._view = STATES_VIEW
            self._publish(notice=opened.notice)
        return plan is None

    def _with_states(self, plan: Plan, opened: Opened) -> tuple[Plan, Request]:
        """An opened plan is scored over states that come with it. Those on the page stay only if they are its own."""
        request = Request.behind(plan, opened.grid)
        loaded = opened.states or self._request.loaded
        if loaded is None:
            return plan, request
        if loaded.are_those_of(plan):
            return plan, replace(request, loaded=loaded)
        if opened.states is None or _is_for_a_fault(plan):
            opened.notice += " The states are set aside, as the plan is not for them."
            return plan, request
        if plan.arming is not None:
            opened.notice = DISARMED
        request = replace(request, loaded=loaded, disturbance=Disturbance())
        return ready_to_draw(scored(request, request.base, plan.islands, plan).annotated(origin=plan.origin)), request

    def _disturbed(self, job: Job, request: Request) -> Grid:
        """Kept from run to run, since all that a change of settings leaves intact is cached on the grid."""
        if (answer := self._answer) and answer.request.same_state(request):
            return answer.plan.grid
        if self._disturbed_last is None or not self._disturbed_last.request.same_state(request):
            grid = isc.disturb(request.base, **request.disturbance._asdict(), **job.watched())
            self._disturbed_last = _DisturbedGrid(request, grid)
        positions(self._disturbed_last.grid)  # laid out here, off the thread that draws
        return self._disturbed_last.grid

    def _take(self, plan: Plan, request: Request, held: Plan | None = None) -> None:
        self._stop("ac", "simulation")
        if plan.transient:
            self._adopt_conditions(plan.transient)
        elif self.plan and self.plan.arming is not None and is_its_collapse(self.fault, self.plan):
            self.fault = self._split_at = None  # it came with that scheme, and goes with it
        if not (self._front_request and self._front_request.matches(request, but_for_weights=True)):
            self._stop("front")
            self.front = self._front_request = None
            self._front_losses = {}
        if self.plan is not None and self.plan.grid.fingerprint != plan.grid.fingerprint:
            self.selection = ()
        self._answer = Answer(plan, request, held)
        self._lets_go = False
        self._simulate()
        self._publish(plan=plan)

    def _adopt_conditions(self, run: Transient) -> None:
        self.fault = run.fault
        self._conditions = {name: value for name, value in run.conditions.items() if name != "split_at"}
        split_at = run.conditions["split_at"]
        self._split_at = None if split_at == self._usual_split_time else split_at

    def _take_rescue(self, plan: Plan, request: Request) -> None:
        """The last search and its trade-offs say nothing of this plan."""
        self._keep_for_undo(self._answer)
        if request.loaded and self._answer:
            request = replace(request, loaded=None, visit=Visit("", self._answer))
        protect = list(plan.settings.protect)
        self._request = request = request.with_settings(k=max(len(plan.islands), 2), protect=protect)
        self._result_request = self._front_request = None
        self._take(plan, request, held=plan)

    def _edit(self, islands: list[list[int]], origin: str, like: Plan | None = None) -> None:
        """Scored as the request asks, or on the grid and with the settings of a plan that they are `like`."""

        def score() -> Plan:
            if like is None:
                return scored(answer.request, answer.plan.grid, islands, answer.plan).annotated(origin=origin)
            actions: dict[str, Any] = {"trip_generators": like.trip_generators, "shed_load": like.shed_load}
            return isc.evaluate(like.grid, islands, **like.settings.to_dict(), **actions).annotated(origin=origin)

        def take(plan: Plan) -> None:
            self._keep_for_undo(answer)
            self._restore(Answer(plan, answer.request, plan))

        def work(job: Job) -> None:
            plan = ready_to_draw(score())
            with job.still_wanted():
                take(plan)

        with self._lock, self._shown_errors():
            answer = self._current()
            if answer.request.scores_slowly:
                self._start_instead("Scoring it in every state", work)
                self._publish(error="", notice="")
            else:
                take(score())

    def _restore(self, answer: Answer) -> None:
        with self._lock:
            self._stop("plan")
            self._request = answer.request
            self.error = self.notice = ""
            self._take(*answer)
