"""One strategy through the paper's two steps: the loop body of its Listing 2."""

import time
from typing import Any

from scipy.sparse.linalg import ArpackError

from ..arrays import Ints
from ..plan import Plan, found_plan
from ..result import StrategyRun
from ..spectral.strategies import Strategies, StrategyFailed
from .aggregate import Aggregate
from .enumeration import MAX_VERTICES, enumerate_best
from .milp import solve_milp


def run_strategy(strategies: Strategies, name: str) -> StrategyRun:
    problem, started = strategies.problem, time.perf_counter()
    reached: dict[str, Any] = {}
    try:
        labels, spectrum = strategies.fine(name)
        fine = labels[problem.vertex]
        reached |= {"fine": fine, "spectrum": spectrum._through(problem.vertex)}

        aggregate = Aggregate.of(problem, fine)
        if aggregate.graph.size > MAX_VERTICES:
            aggregate = Aggregate.of(problem, aggregate.greedy(MAX_VERTICES)[fine])
        reached["_aggregate"] = aggregate
        _check_size(aggregate)

        def plan_from(islands: Ints) -> Plan | None:
            plan = found_plan(problem, islands[aggregate.vertex], f"strategy {name}")
            return plan if plan.valid else None

        record = aggregate.greedy(problem.k)
        reached["greedy"] = plan_from(record)
        solutions = _solve(aggregate, record if reached["greedy"] else None, strategies)
        reached |= {"plan": plan_from(solutions[0]), "_records": tuple(each[aggregate.vertex] for each in solutions)}
        if reached["plan"] is None:
            raise StrategyFailed("its islands break a limit by a rounding error")
    except StrategyFailed as failure:
        reached["failure"] = str(failure)
    except ArpackError:
        reached["failure"] = "its eigenvectors did not converge"
    return StrategyRun(name, time.perf_counter() - started, **reached)


def _check_size(aggregate: Aggregate) -> None:
    problem, graph = aggregate.problem, aggregate.graph
    if graph.size < problem.k:
        raise StrategyFailed(f"it has only {graph.size} clusters")
    if (largest := graph.volume.max()) > problem.max_volume:
        raise StrategyFailed(f"one cluster alone has {largest / problem.total_volume:.1%} of the volume, above W")
    if graph.size > MAX_VERTICES:
        raise StrategyFailed(f"its clusters cannot be joined into {MAX_VERTICES} or fewer under W")


def _solve(aggregate: Aggregate, record: Ints | None, strategies: Strategies) -> list[Ints]:
    solver = aggregate.problem.settings.solver
    why = f"no way of joining its {aggregate.graph.size} clusters meets the limits"
    if solver == "enumeration":
        solutions = enumerate_best(aggregate)
    elif solver == "milp":
        answer = solve_milp(aggregate, record, strategies.monitor)
        solutions, why = [answer.labels], why if answer.proven else "stopped by the time limit"  # type: ignore[list-item]
    else:
        solutions, why = [record], "the greedy heuristic ends outside the limits"  # type: ignore[list-item]
    if not solutions or solutions[0] is None:
        raise StrategyFailed(why)
    return solutions
