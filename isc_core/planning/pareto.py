"""The trade-offs between coherency, disruption and load shedding."""

from collections.abc import Iterable, Mapping
from threading import Event
from typing import Any

import numpy as np

from ..grid.model import Grid
from ..grid.states.states import States
from ..method.algorithm import two_steps
from ..method.front import next_weights, non_dominated, representatives
from ..method.problem import Score
from ..method.refinement.refiner import Refiner
from ..method.spectral.strategies import Strategies
from ..support.ahead import SEARCH, compile_ahead
from ..support.arrays import Floats, Ints
from ..support.progress import Monitor, OnProgress
from ..support.threads import workers
from .front import Front
from .over_states.states_problem import problem_for
from .plans.plan import Plan, found_plan
from .problem.grid_problem import GridProblem
from .problem.settings import Settings, lists_settings
from .protecting import NOTHING_MW, search_protecting
from .searching import Search

FOUND_NOT_PROVEN = "This is the front that the search found, not a proven one."
# The weights tried.
SWEEP = 34
SHOWN_EVERY = SWEEP // 2  # of them, since a front's plans take time to make and to draw
# For each of them: far fewer cycles than a split's, since it starts from this many of the best plans known.
CYCLES = 72
# Beyond this many buses they get fewer, down to a quarter.
FULL_EFFORT_UP_TO = 2400
FRESH = 0.1
STARTS = 6
# A weight on one metric alone is the hardest search, and anchors the rest.
CORNER_EFFORT = 3


@lists_settings
def pareto(
    grid: Grid,
    k: int = 4,
    *,
    states: States | None = None,
    check: bool = False,
    simulation: Mapping[str, Any] | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    **settings: Any,
) -> Front:
    """Search a grid for the Pareto front in coherency C, disruption D and shedding S.

    Every plan met during a sweep of weights is a candidate, so the `Front` also holds plans that no
    weighted sum selects. `progress` receives the front as it fills in; setting `cancel` stops the search.
    With a `line_cost`, the number of lines is a fourth thing to keep low. With `states`, all are means over them.
    With `check`, each plan is checked as by `Front.check`, under the keywords of `simulate` in `simulation`.

    >>> front = isc.pareto(isc.load("case9"), k=2)
    >>> front.best((0, 1, 0)).metrics["D"] == front.table["D"].min().item()
    True
    """
    chosen = Settings.from_dict({"k": k, **settings})
    compile_ahead(SEARCH, Monitor(progress, cancel))
    monitor = Monitor(progress, cancel).limited_to(chosen.time_limit)
    with workers() as pool:
        monitor.report("Finding the first plans", 0)
        problem = problem_for(grid, chosen, states, monitor)
        if chosen.protect:
            first = search_protecting(problem, "line_cost" in settings, pool, monitor.silent()).plans[0]
            problem, chosen = first.problem, first.settings
        search = Search(problem, pool, monitor.silent())
        archive = _Archive(problem)
        archive.add((each.labels, problem.score(each.labels)) for each in search.plans)
        archive.add((labels, problem.score(labels)) for labels in search.records)
        archive.add_passed(search.refiner)

        tried: list[Floats] = []
        while len(tried) < SWEEP and not monitor.out_of_time:
            front = tuple(archive.plans()) if progress and len(tried) % SHOWN_EVERY == 0 else None
            monitor.report("Sweeping the weights", (len(tried) + 3) / (SWEEP + 3), front=front)
            tried.append(next_weights(archive.points[:, :3], tried))
            weighted = _with_weights(problem, tried[-1], len(tried))
            # Strategy II does not depend on the weights, so only its enumeration is new.
            names = [name for name in chosen.strategies if (name == "II" or not chosen.refine) and not chosen.protect]
            for name in names:
                run = two_steps(Strategies(weighted, monitor), name)
                archive.add((labels, weighted.score(labels)) for labels in run.records)
            if weighted.options.refine:
                _refine(weighted, Refiner(weighted, pool, monitor), archive)
    notes = [FOUND_NOT_PROVEN]
    if len(tried) < SWEEP:
        notes.append("The time limit cut the search short.")
    plans = archive.plans()
    if states is not None:
        # Only a few states steered, and the means over all of them may rank the plans otherwise.
        plans = [plans[index] for index in sorted(non_dominated(archive.points_of(plan.score for plan in plans)))]
    found = Front(plans, notes)
    if check:
        found = found.check(simulation=simulation, progress=progress, cancel=cancel)
    monitor.report("Done", 1, front=tuple(found.plans))
    return found


def _with_weights(problem: GridProblem, weights: Floats, step: int) -> GridProblem:
    settings = problem.settings
    # At the size of the user's weights, so that a line costs as much against them.
    if settings.line_cost and any(settings.weights):
        weights = weights * max(settings.weights)
    return problem.with_settings(weights=tuple(weights.tolist()), eci_weight=0.0, seed=settings.seed + step)


class _Archive:
    """The non-dominated plans met so far."""

    def __init__(self, problem: GridProblem) -> None:
        self.problem = problem
        self.labels: list[Ints] = []
        self.scores: list[Score] = []
        self._plans: dict[bytes, Plan] = {}

    @property
    def points(self) -> Floats:
        return self.points_of(self.scores)

    def points_of(self, scores: Iterable[Score]) -> Floats:
        """C, D and S; and the lines too, if they cost."""
        points = np.array([(each.C, each.D, each.S, each.lines) for each in scores])
        return points if self.problem.settings.line_cost else points[:, :3]

    def add(self, found: Iterable[tuple[Ints, Score]]) -> None:
        for labels, score in found:
            if self.scores and score.S_protected > self.scores[0].S_protected + NOTHING_MW:
                continue  # protected load is not traded
            if self.problem.options.protects and labels.max() == labels.min():
                continue  # the whole grid costs nothing, and would beat every island
            self.labels.append(labels)
            self.scores.append(score)
        kept = non_dominated(self.points)
        self.labels = [self.labels[index] for index in kept]
        self.scores = [self.scores[index] for index in kept]

    def cheapest(self, problem: GridProblem) -> Ints:
        return np.argsort([problem.weigh(score).F for score in self.scores], kind="stable")

    def add_passed(self, refiner: Refiner | None) -> None:
        if refiner:
            self.add((refiner.full_labels(each), each.score) for each in refiner.population.passed)

    def plans(self) -> list[Plan]:
        points = self.points
        shown = [*representatives(points), self.cheapest(self.problem)[0]]
        chosen = {points[index].tobytes(): self.labels[index] for index in shown}
        self._plans = {
            key: self._plans.get(key) or found_plan(self.problem, labels, "the Pareto search")
            for key, labels in chosen.items()
        }
        return sorted((plan for plan in self._plans.values() if plan.valid), key=lambda plan: plan.rank)


def _refine(problem: GridProblem, refiner: Refiner, archive: _Archive) -> None:
    for index in archive.cheapest(problem)[:STARTS]:
        refiner.adopt(archive.labels[index], "", problem.weigh(archive.scores[index]))
    is_corner = np.count_nonzero(problem.settings.weights) == 1
    effort = problem.settings.effort * refiner.effort_share
    effort *= float(np.clip(FULL_EFFORT_UP_TO / problem.network.size, 1 / 4, 1))
    if refiner.is_large and refiner.has_loose_borders and not is_corner:
        effort /= 3  # each cycle takes several times as long
    if is_corner:
        refiner.run(CYCLES * effort * CORNER_EFFORT)
    else:
        refiner.run(CYCLES * effort, FRESH)
    archive.add_passed(refiner)
