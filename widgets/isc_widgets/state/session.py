"""The part of the model that keeps the plan on show an answer to the inputs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import isc_core as isc
from isc_core import Fault, Front, Grid, InputError, Plan, Progress, Result, States, Transient

from ..drawing.colours import island_colours
from ..drawing.layout import positions
from ..words.tables import listing
from .activity import Activity, Finish, Job
from .answers import Answer, Answering
from .inputs import USUAL_SHARES, Inputs
from .results import Results, boundary
from .uploads import Opened

MOST_UNDOS, MOST_GRIDS = 30, 6
# All the steps of one slider's drag are undone together.
DRAGGED = {"weights", "k", "max_share", "min_share", "granularity", "ramp", "effort", "line_cost", "delay"}
UNFINISHED = "The search was cancelled: a full run may find a better plan."
Opening = Callable[[Inputs, Job], Opened]


class Session(Activity):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        self.inputs, self.results = inputs, Results()
        self.answer: Answer | None = None  # it may be for earlier inputs
        self.pins: dict[str, Answer] = {}
        self.undos: list[tuple[Inputs, Answer | None]] = []
        self.grids: list[Grid] = [inputs.grid]  # the first, and the user's own
        # Where the user looks. No result depends on these.
        self.selection: tuple[int, ...] = ()
        self.view = ""  # that the page is asked to open
        self.spot: tuple[str, int] | None = None  # a bus or a line that the map is asked to show
        self.strategy = self.regranulated = ""  # the one that was picked, and the one whose granularity was moved
        self._undrawn: Answer | None = None  # the best so far, if it was not worth a redraw
        self._dragged: set[str] = set()
        self._openings: list[Opening] = []
        self._front_asked: Any = None  # the key of the latest job for the front

    @property
    def plan(self) -> Plan | None:
        """The plan on show."""
        return self.answer.plan if self.answer else None

    @property
    def stale(self) -> bool:
        """Whether `plan` answers something other than what is now asked."""
        return self.answer is not None and ("open" in self.stages or self.answer.inputs != self.inputs)

    @property
    def lacks_plan(self) -> bool:
        """Whether no plan has been found for the grid that is open. The one on show may be another grid's."""
        return self.plan is None or self.plan.grid.fingerprint != self.inputs.grid.fingerprint

    @property
    def busy(self) -> bool:
        """Whether the plan is being worked on."""
        return bool(self.stages.keys() & {"open", "scheme", "plan"})

    @property
    def result(self) -> Result | None:
        """The bare search for the settings of the plan on show, if it was made."""
        return self.results.searches.get(self.answer.inputs.searched) if self.answer else None

    @property
    def alone(self) -> Transient | None:
        """The run of the plan's fault with no plan."""
        run = self.plan.transient if self.plan else None
        return run.alone if run and run.fault else None

    @property
    def held(self) -> bool:
        """Whether a change of the state, the fault or a weight checks this same plan again, with no search."""
        return self.inputs.held is not None

    @property
    def fault(self) -> Fault | None:
        """The one that each plan is tried after."""
        return self.inputs.fault

    @property
    def weights(self) -> tuple[float, float, float]:
        """For C, D and S."""
        return self.inputs.settings.weights

    @property
    def checks(self) -> bool:
        """Whether each plan is checked, and the search goes on until one is viable."""
        return self.inputs.check

    @property
    def states(self) -> States | None:
        """Those that each plan is one boundary for."""
        return self.inputs.states

    @property
    def colours(self) -> list[str]:
        """Those of the islands of `plan`."""
        return island_colours(self.plan) if self.plan else []

    def current(self) -> Answer:
        """The `answer`. Raises `InputError` unless it is one to the present inputs."""
        if self.answer is None or self.stale:
            raise InputError("The plan on show is for earlier settings." if self.answer else "There is no plan yet.")
        return self.answer

    def change(self, inputs: Inputs, known: Answer | None = None, notice: str = "", may_lower_k: bool = False) -> None:
        """The one way to other inputs. An answer to them that is already `known` shows at once."""
        with self.lock:
            if inputs != self.inputs:
                changed = inputs.differences(self.inputs)
                if changed != self._dragged or not changed <= DRAGGED:
                    self.undos = [*self.undos, (self.inputs, self.answer)][-MOST_UNDOS:]
                self._dragged = changed
            if dropped := self.inputs.dropped_in(inputs):
                notice = f"{notice} Undo brings back {listing(dropped)}.".strip()
            self._go_to(inputs, known, notice, may_lower_k)

    def undo(self) -> None:
        """Take back the last change."""
        with self.attempt():
            if self.undos:
                *self.undos, (inputs, answer) = self.undos
                self._dragged = set()
                self._go_to(inputs, answer)

    def _go_to(self, inputs: Inputs, known: Answer | None, notice: str = "", may_lower_k: bool = False) -> None:
        def work(job: Job) -> Finish:
            try:
                return partial(self._offer, Answering(inputs, self.results, job, self._offer).answer())
            except isc.NoValidPlan:
                if not may_lower_k or (k := inputs.settings.k - 1) < 2:
                    raise
                fewer = inputs.with_settings(k=k, **USUAL_SHARES)
                return partial(self._go_to, fewer, None, f"No plan has more than {k} islands, so K is {k}.", True)

        if "scheme" in self.stages:
            notice = f"This change stopped the work: {self.stages['scheme'].stage.lower()}. {notice}".strip()
        self._stop("scheme", "plan")
        needs_search = inputs.held is None and (self.held or inputs.searched != self.inputs.searched)
        self.inputs, self._undrawn = inputs, None
        if self._front_asked not in self._front_keys():
            self._stop("front")
            self._front_asked = None
        if known is None or known.inputs != inputs:
            may_guess = needs_search and inputs.visit is None
            best = self.results.best_known(inputs, on_show=self.plan) if may_guess else None
            known = Answer.so_far(inputs, best) if best else None
        if not (known and known.is_final):
            self.start("plan", "Checking" if inputs.held else "Searching", work)
        self.error, self.notice = "", notice
        self._offer(known) if known else self.update()

    def _offer(self, answer: Answer, is_drawn: bool = True) -> None:
        self._undrawn = None if is_drawn else answer
        if not is_drawn:
            return
        if self.plan is not None and self.plan.grid.fingerprint != answer.plan.grid.fingerprint:
            self.selection = ()
        # One that was pinned before its verdict came gets it too.
        same = answer.inputs, boundary(answer.plan)
        pins = {name: answer if (pin.inputs, boundary(pin.plan)) == same else pin for name, pin in self.pins.items()}
        self.update(answer=answer, pins=pins)

    def _cancel_plan(self) -> None:
        """The best plan so far stays."""
        answer = self._undrawn or self.answer
        if "plan" in self.stages and answer and answer.inputs == self.inputs and not self.held:
            is_searched = self.results.searches.get(self.inputs.searched) and not answer.lowest
            notes = [] if is_searched else [UNFINISHED]
            self._offer(answer._replace(plan=answer.plan.annotated(*notes), untried=answer.untried.annotated(*notes)))
        self._openings = []
        self._stop("open", "scheme", "plan", "front")

    def bring(self, opening: Opening) -> None:
        """Read something in the background, after all that is still being read, and change to the inputs it gives."""
        with self.lock:
            self._openings.append(opening)
            self._carry_on()
            self.update(error="")

    def _carry_on(self) -> None:
        def work(job: Job) -> Finish:
            opened = opening(before, job)
            positions(opened.inputs.grid)
            return partial(arrive, opened)

        def arrive(opened: Opened) -> None:
            if self.inputs is not before:  # the change that was made meanwhile must not be lost
                self._openings.insert(0, opening)
                return
            if (grid := opened.inputs.grid).source not in isc.cases():
                self.grids = [grid, *(each for each in self.grids if each.name != grid.name)][:MOST_GRIDS]
            self.view = opened.view
            is_new = grid.fingerprint != before.grid.fingerprint and not opened.inputs.protects
            self.change(opened.inputs, opened.answer, opened.notice, may_lower_k=is_new)
            opened.afterwards()

        if self._openings and "open" not in self.stages:
            opening, before = self._openings.pop(0), self.inputs
            self.start("open", "Reading", work)

    def _front_keys(self) -> list[Any]:
        """Of the bare front, and of the checked one if that is wanted."""
        inputs, bare = self.inputs, self.inputs.searched.but_weights
        return [bare, (bare, inputs.fault, inputs.conditions)] if inputs.check else [bare]

    @property
    def front(self) -> Front | None:
        """The trade-offs for these inputs, as far as they are found and checked."""
        found = list(filter(None, map(self.results.fronts.get, self._front_keys())))
        return found[-1][0] if found else None

    def _front_key_due(self) -> Any:
        return next((key for key in self._front_keys() if not (self.results.fronts.get(key) or (0, False))[1]), None)

    @property
    def front_state(self) -> str:
        """One of "waiting" for the plan, "due" for `find_front`, "searching", "checking", "stopped" and "done"."""
        if (key := self._front_key_due()) is None:
            return "done"
        if "front" in self.stages:
            return "searching" if isinstance(self._front_asked, Inputs) else "checking"
        if self.plan is None or self.stale or self.busy:
            return "waiting"
        return "stopped" if key == self._front_asked else "due"

    def find_front(self) -> None:
        """Search for the trade-offs, and then check each plan, after the fault if one is set. `front` fills in."""

        def keep(front: Front, is_finished: bool) -> None:
            self.results.fronts.put(key, (front, is_finished))
            if key == inputs.searched.but_weights:
                self.results.learn(inputs, front.plans)
            elif inputs.fault is None and inputs.is_plain:
                known = self.results.verdicts(inputs)
                known += [plan for plan in front.plans if plan.transient and plan not in known]
            if is_finished:
                self.find_front()

        def work(job: Job) -> Finish:
            def preview(plans: tuple[Plan, ...]) -> None:
                with job.still_wanted():
                    keep(Front(list(plans), bare[0].notes if bare else ["This is the front so far."]), False)
                    self.update()

            def hear(progress: Progress) -> None:
                if progress.front and progress.fraction < 1 and (bare or not inputs.loaded):
                    job.now_and_then(partial(preview, progress.front))

            if bare:
                front = bare[0].check(inputs.fault, simulation=inputs.conditions, **job.watched(hear))
            else:
                front = isc.pareto(self.results.state(inputs.whole, job), **inputs.search_keywords, **job.watched(hear))
            _ = front.table  # means over states are worked out here, off the thread that draws
            return partial(keep, front, True)

        with self.attempt():
            inputs, key = self.inputs, self._front_key_due()
            if key is not None and "front" not in self.stages:
                bare = None if isinstance(key, Inputs) else self.results.fronts.get(inputs.searched.but_weights)
                self._front_asked = key
                self.start("front", "Checking the trade-offs" if bare else "Finding the trade-offs", work)
                self.update()
