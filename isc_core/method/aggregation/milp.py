"""Problem (11) in Pyomo, solved by HiGHS: the cut linearised, and islands kept connected."""

from collections.abc import Mapping
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Ints, renumber
from ...support.progress import Monitor
from .aggregate import Aggregate

# Pyomo redirects the process's output while it solves, so solves take turns.
_SOLVING = Lock()


class MilpAnswer(NamedTuple):
    labels: Ints | None
    bound: float  # no solution of this graph costs less
    proven: bool  # the labels are optimal, or there are none


def solve_milp(aggregate: Aggregate, start: Ints | None, monitor: Monitor) -> MilpAnswer:
    """Connectivity slows the solver much and seldom binds, so it is added only if the answer lacks it."""
    relaxed = _solve(aggregate, start, monitor, connected=False)
    if relaxed.labels is None or aggregate.graph.connected_parts(relaxed.labels).max() < aggregate.problem.k:
        return relaxed
    answer = _solve(aggregate, start, monitor, connected=True)
    return answer._replace(bound=max(answer.bound, relaxed.bound))


def _solve(aggregate: Aggregate, start: Ints | None, monitor: Monitor, connected: bool) -> MilpAnswer:
    from pyomo.contrib.appsi.base import TerminationCondition
    from pyomo.contrib.appsi.solvers import Highs

    with _SOLVING:
        monitor.check()
        starters = _spread_starters(aggregate, start)
        model = _Formulation(aggregate, starters).build(connected)
        solver = Highs()
        solver.config.load_solution = False
        solver.config.mip_gap = 1e-7
        solver.config.warmstart = start is not None
        if start is not None:
            _set_start(model, starters, start)
        solver.set_instance(model)
        # Pyomo has no way to interrupt a solve; HiGHS has.
        solver._solver_model.cbMipInterrupt += lambda event: event.interrupt(monitor.cancelled)
        if np.isfinite(monitor.seconds_left):
            solver.config.time_limit = max(monitor.seconds_left, 0.01)
        results = solver.solve(model)
    monitor.check()
    ending = results.termination_condition
    if ending in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded):
        return MilpAnswer(None, np.inf, True)
    bound = -np.inf if results.best_objective_bound is None else results.best_objective_bound
    if results.best_feasible_objective is None:
        return MilpAnswer(start, bound, False)
    results.solution_loader.load_vars()
    member = np.array([[model.member[v, k].value for k in model.islands] for v in model.vertices])
    return MilpAnswer(member.argmax(axis=1), bound, ending == TerminationCondition.optimal)


def _spread_starters(aggregate: Aggregate, start: Ints | None) -> list[int]:
    """Heavy vertices of different islands first: fixing their islands early raises the bound most."""
    starters = np.flatnonzero(aggregate.graph.starters)
    starters = starters[np.argsort(-np.abs(aggregate.weights[starters]).sum(axis=1), kind="stable")]
    islands = np.zeros(len(starters)) if start is None else start[starters]
    turn = np.tril(islands[:, None] == islands).sum(axis=1)
    return starters[np.argsort(turn, kind="stable")].tolist()


class _Formulation:
    """`member` is the paper's x, `apart` its 1 − z, `power` its y and `shed` its l."""

    def __init__(self, aggregate: Aggregate, starters: list[int]) -> None:
        import pyomo.environ as pyo

        self.pyo = pyo
        self.aggregate = aggregate
        self.problem = aggregate.problem
        self.graph = graph = aggregate.graph
        self.starters = starters
        self.before = {v: starters[:place] for place, v in enumerate(starters)}
        from_bus, to_bus = graph.lines
        arcs = zip(from_bus.tolist(), to_bus.tolist(), graph.capacity.data.tolist(), strict=True)
        self.rating = {(i, j): capacity for i, j, capacity in arcs if i < j}
        weighted = {(i, j) for i, j in np.argwhere(np.triu(aggregate.weights, 1)).tolist()}

        self.model = model = pyo.ConcreteModel()
        model.vertices = pyo.RangeSet(0, graph.size - 1)
        model.islands = pyo.RangeSet(0, self.problem.k - 1)
        model.states = pyo.RangeSet(0, len(graph.balance.chances) - 1)
        model.pairs = pyo.Set(initialize=sorted(self.rating.keys() | weighted), dimen=2)
        model.lines = pyo.Set(initialize=sorted(self.rating), dimen=2)
        model.member = pyo.Var(model.vertices, model.islands, domain=pyo.Binary)
        model.apart = pyo.Var(model.pairs, bounds=(0, 1))
        model.leaves = pyo.Var(model.pairs, model.islands, bounds=(0, 1))
        model.shedding = pyo.Var(model.islands, model.states, bounds=(0, None))

    def build(self, connected: bool) -> Any:
        self._add_islands_and_cut()
        self._add_planners_constraints()
        if connected:
            self._add_connectivity()
        for state in self.model.states:
            self._add_state(state)

        model = self.model
        _, _, for_s = self.problem.options.weights
        cut = sum(2 * float(self.aggregate.weights[pair]) * model.apart[pair] for pair in model.pairs)
        shed = sum(float(chance) * sum(model.shedding[:, s]) for s, chance in enumerate(self.graph.balance.chances))
        model.cost = self.pyo.Objective(expr=cut + for_s * shed)
        return model

    def _add_islands_and_cut(self) -> None:
        model, problem, graph, rule, total = self.model, self.problem, self.graph, self._rule, self._total
        x = model.member
        rule("one_island", model.vertices, holds=lambda v: sum(x[v, :]) == 1)
        rule("volume", model.islands, holds=lambda k: (problem.min_volume, total(graph.volume, k), problem.max_volume))
        rule("generator", model.islands, holds=lambda k: total(graph.generators > 0, k) >= 1)
        rule("leaving", model.pairs, model.islands, holds=lambda i, j, k: model.leaves[i, j, k] >= x[i, k] - x[j, k])
        rule("parted", model.pairs, holds=lambda i, j: model.apart[i, j] == sum(model.leaves[i, j, :]))
        rewarded = [pair for pair in model.pairs if self.aggregate.weights[pair] < 0]
        rule("together", rewarded, model.islands, holds=lambda i, j, k: model.apart[i, j] <= 2 - x[i, k] - x[j, k])

    def _add_planners_constraints(self) -> None:
        model, group, rule = self.model, self.graph.group, self._rule
        x = model.member
        grouped = np.flatnonzero(group >= 0).tolist()
        leader = {group[v]: v for v in grouped}
        followers = [v for v in grouped if v not in leader.values()]
        rule("same_group", followers, model.islands, holds=lambda v, k: x[v, k] == x[leader[group[v]], k])
        if leader:
            rule("other_group", model.islands, holds=lambda k: sum(x[v, k] for v in leader.values()) <= 1)

        from_bus, to_bus = (self.aggregate.vertex[end].tolist() for end in self.problem.uncut)
        uncut = sorted({(min(i, j), max(i, j)) for i, j in zip(from_bus, to_bus, strict=True) if i != j})
        rule("kept_closed", uncut, holds=lambda i, j: model.apart[i, j] == 0)

        rule("starter", model.islands, holds=lambda k: sum(x[v, k] for v in self.starters) >= 1)
        # Islands are numbered in the order of their first starters, or each solution would be searched K! times.
        later = range(1, self.problem.k)
        rule("ordered", self.starters, later, holds=lambda v, k: x[v, k] <= sum(x[u, k - 1] for u in self.before[v]))

    def _add_connectivity(self) -> None:
        """Each island's first starter is its root, and sends a token to every other member."""
        model, starters, size, rule = self.model, self.starters, self.graph.size, self._rule
        x = model.member
        model.root = root = self.pyo.Var(starters, model.islands, bounds=(0, 1))
        tokens = self._intake("token", dict.fromkeys(self.rating, size))
        sent = {v: size * sum(root[v, :]) for v in starters}
        up_to = {v: [*self.before[v], v] for v in starters}
        rule("one_root", model.islands, holds=lambda k: sum(root[:, k]) == 1)
        rule("first_is_root", starters, model.islands, holds=lambda v, k: x[v, k] <= sum(root[u, k] for u in up_to[v]))
        rule("root_inside", starters, model.islands, holds=lambda v, k: root[v, k] <= x[v, k])
        rule("reached", model.vertices, holds=lambda v: tokens[v] >= 1 - sent.get(v, 0))

    def _add_state(self, s: int) -> None:
        """Shedding by maximum flow, through equation (13)."""
        model, graph, rule, total = self.model, self.graph, self._rule, self._total
        x, vertices, islands = model.member, model.vertices, model.islands
        need, load, machines = (
            table[:, s] for table in (graph.balance.need, graph.balance.load, graph.balance.machines)
        )
        deficit = np.maximum(need, 0)
        shed = self.pyo.Var(vertices, islands, bounds=(0, None))
        model.add_component(f"shed_{s}", shed)
        rule(f"shed_inside_{s}", vertices, islands, holds=lambda v, k: shed[v, k] <= float(deficit[v]) * x[v, k])
        rule(f"excess_{s}", islands, holds=lambda k: sum(shed[:, k]) >= total(need, k))
        if self.problem.options.within_ratings and graph.has_ratings:
            limits = {line: min(rating, float(deficit.sum())) for line, rating in self.rating.items()}
            power = self._intake(f"power_{s}", limits)
            rule(f"balance_{s}", vertices, holds=lambda v: power[v] + sum(shed[v, :]) >= float(need[v]))

        a, b = self.problem.options.regression

        def covers(shortfall: Any, k: int) -> Any:
            return model.shedding[k, s] >= (1 - a) * shortfall + total(a * need + b * graph.volume, k)

        rule(f"estimate_{s}", islands, holds=lambda k: covers(sum(shed[:, k]), k))
        if not machines.all():
            unless_one_runs = load - load.sum() * (machines > 0)
            rule(f"no_machine_{s}", islands, holds=lambda k: covers(total(unless_one_runs, k), k))

    def _rule(self, name: str, *sets: Any, holds: Any) -> None:
        self.model.add_component(name, self.pyo.Constraint(*sets, rule=lambda _, *index: holds(*index)))

    def _total(self, values: np.ndarray, k: int) -> Any:
        return sum(float(values[v]) * self.model.member[v, k] for v in self.model.vertices)

    def _intake(self, name: str, limit: Mapping[tuple[int, int], float]) -> list[Any]:
        """Each vertex's net intake of a new flow, which only closed lines carry."""
        model = self.model
        flow = self.pyo.Var(model.lines)
        model.add_component(name, flow)
        self._rule(
            f"{name}_forward", model.lines, holds=lambda i, j: flow[i, j] <= limit[i, j] * (1 - model.apart[i, j])
        )
        self._rule(f"{name}_back", model.lines, holds=lambda i, j: -flow[i, j] <= limit[i, j] * (1 - model.apart[i, j]))
        intake: list[Any] = [0] * self.graph.size
        for i, j in model.lines:
            intake[i] = intake[i] - flow[i, j]
            intake[j] = intake[j] + flow[i, j]
        return intake


def _set_start(model: Any, starters: list[int], start: Ints) -> None:
    """The integer part of a solution; HiGHS completes the rest."""
    labels = renumber(np.concatenate([start[starters], start]))[len(starters) :]
    for (vertex, island), variable in model.member.items():
        variable.value = int(labels[vertex] == island)
