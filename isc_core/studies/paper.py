"""The paper's own problem, for repeating its experiments.

Its search lets outputs rise to Pmax, and only its AC scoring has a ramp limit. Its MIQP may leave
islands empty, so fewer than K count too.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from ..grid.model import Grid
from ..method.aggregation.aggregate import Aggregate
from ..method.aggregation.exact import refuse_unsolvable, solve_exactly
from ..method.problem import SHARE_TOLERANCE, StrategyFailed
from ..planning.optimum import Optimum, optimum
from ..planning.plans.plan import Plan, found_plan
from ..planning.plans.result import Result, StrategyRun
from ..planning.problem.grid_problem import GridProblem
from ..planning.problem.settings import Settings
from ..planning.split import split
from ..support.errors import InputError, NoValidPlan
from ..support.progress import Monitor

DEFAULTS = {"shed": "maxflow", "min_share": 0, "linkage": "exact"}
# A proof ends within the solver's relative gap of the bound.
PROVEN_WITHIN = 1e-6


def papers_split(grid: Grid, **settings: Any) -> Result:
    """As `split`, but each strategy's plan, and the best, may have fewer islands."""
    result = split(grid, **settings | {"ramp": 1})
    runs, plans = result.runs, result.plans
    for fewer in _with_fewer_islands(settings):
        runs = {name: _joined_again(run, fewer) for name, run in runs.items()}
        with suppress(InputError, NoValidPlan):
            plans = [*plans, split(grid, **fewer).best]
    plans = sorted([*plans, *(run.plan for run in runs.values() if run.plan)], key=lambda plan: plan.rank)
    return Result(plans, runs, result.seconds, plans[0])


def papers_optimum(grid: Grid, **settings: Any) -> Optimum:
    answers = [optimum(grid, **settings | {"ramp": 1})]
    for fewer in _with_fewer_islands(settings):
        with suppress(InputError, NoValidPlan):
            answers.append(optimum(grid, **fewer))
    best = min((answer.plan for answer in answers), key=lambda plan: plan.rank)
    bound = min(answer.bound for answer in answers)
    return Optimum(best, bound, bound >= best.metrics["F"] * (1 - PROVEN_WITHIN))


def _with_fewer_islands(settings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The same limits, for each smaller number of islands that can cover the grid."""
    chosen = Settings.from_dict(settings)
    least, most = chosen.shares
    for count in range(chosen.k - 1, 1, -1):
        if count * (most + SHARE_TOLERANCE) >= 1:
            yield {**settings, "ramp": 1, "k": count, "min_share": least, "max_share": most}


def _joined_again(run: StrategyRun, fewer: Mapping[str, Any]) -> StrategyRun:
    """Step 2 on the same clusters with fewer islands, if that is better."""
    if (solved := run.aggregate) is None:
        return run
    problem = cast(GridProblem, solved.problem).with_settings(**fewer)
    aggregate = Aggregate(problem, solved.vertex)
    try:
        refuse_unsolvable(aggregate)
        labels = solve_exactly(aggregate, None, Monitor())[0]
    except StrategyFailed:
        return run
    plan: Plan = found_plan(problem, labels[aggregate.vertex], f"strategy {run.name}")
    is_better = plan.valid and (run.plan is None or plan.rank < run.plan.rank)
    return replace(run, plan=plan, failure="") if is_better else run
