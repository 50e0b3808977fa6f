"""The method, run on a grid: its solutions become plans, and its failures become advice."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cache

import numpy as np

from ..method.algorithm import three_steps
from ..method.best_solutions import FINALISTS, BestSolutions
from ..method.problem import GroupsCollide, Solution, Unsolvable, rank_of
from ..support.errors import NoValidPlan
from ..support.progress import Monitor, Progress
from .over_states.scores import scores_of
from .over_states.states_problem import StatesProblem
from .plans.plan import Plan, found_plan
from .plans.result import strategy_run
from .problem.conflicts import advice, groups_collide, none_found, refuse_impossible
from .problem.grid_problem import GridProblem

# Solutions times states times buses.
BUSES_RANKED, MOST_RANKED = 4_000_000, 24


class Search:
    """Has `plans`, the best few, and the `runs` of the strategies. Raises `NoValidPlan` if it finds none."""

    def __init__(self, problem: GridProblem, pool: Executor, monitor: Monitor) -> None:
        refuse_impossible(problem)

        @cache
        def plan_of(solution: Solution | None) -> Plan | None:
            return None if solution is None else found_plan(problem, solution.labels, solution.origin)

        def report(progress: Progress) -> None:
            if monitor.progress:
                monitor.progress(replace(progress, plan=plan_of(progress.plan)))

        try:
            found = three_steps(problem, pool, replace(monitor, progress=report))
        except Unsolvable as proof:
            raise NoValidPlan(f"No valid plan exists: {proof}. {advice(problem)}", proven=True) from None
        except GroupsCollide as collision:
            raise groups_collide(problem, collision) from None

        cut_short = monitor.out_of_time
        if found.best is None:
            raise none_found(problem, {name: run.failure for name, run in found.runs.items()}, cut_short)
        self.refiner = found.refiner
        self.runs = {name: strategy_run(run, plan_of) for name, run in found.runs.items()}
        self.records = [labels for run in found.runs.values() for labels in run.records]
        finalists = _best_over_states(problem, found) if isinstance(problem, StatesProblem) else found.finalists()
        self.plans = list(filter(None, map(plan_of, finalists)))
        if cut_short:
            self.plans = [replace(plan, cut_short=True) for plan in self.plans]


def _best_over_states(problem: StatesProblem, found: BestSolutions) -> list[Solution]:
    """Only a few states steered. So as many good solutions as is quick are ranked again, by all that may be used."""
    count = int(np.clip(BUSES_RANKED / problem.need.size, 0, MOST_RANKED))
    if count < FINALISTS:
        return found.finalists()
    ranked = sorted(found.finalists(count), key=lambda each: rank_of(scores_of(problem, each.labels).seen_score))
    return ranked[:FINALISTS]
