"""Varied cuts for a rescue to simulate. No one recipe always wins, so each makes a few."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...method.refinement.refiner import Refiner
from ...planning.plans.plan import Plan, found_plan
from ...planning.problem.conflicts import refuse_impossible
from ...planning.problem.grid_problem import GridProblem
from ...simulator.simulation import Simulation
from ...support.arrays import Bools, Floats, Ints, components, digest, renumber, symmetric, totals
from ...support.errors import InputError, NoValidPlan
from ...support.limits import MAX_ISLANDS
from ...support.progress import Monitor
from .moves import dc_angles

# Cycles of refinement for each cut, at effort 1, and how many of its plans are kept. Simulation picks among them, so
# the search need not find the lowest F.
CYCLES, KEPT = 16, 2
PLAIN_K = (2, 3, 4, 5)
WIDEST_GAPS = 3
# The search is rewarded for parting each machine from this many of the weightiest in each other group.
LEADERS = 6
# Where to cut between two groups: 0 is at the terminals of one, 1 at the other's, and a half is the swing's centre.
DEPTHS = (0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999)
AROUND_RUNAWAYS = "a cut around the machines that run away"
AS_RELAYS = "a cut where relays would split the grid"
WITHOUT_CUT = "a search of generator trips and shedding"
# Changes to the settings that steer a search. With no ramp, S is the imbalance, which is what moves the frequency.
AIMS: tuple[dict[str, object], ...] = (
    {},
    {"weights": (0, 1, 30), "ramp": 0, "shed": "excess", "eci_weight": 0, "line_cost": 0},
)


class Groups(NamedTuple):
    """Machines that swing apart: their buses, as positions in the network, each with its coherent group."""

    buses: Ints
    group: Ints
    weight: Floats  # the inertia, which counts for more the farther it has swung


class Cuts:
    """Each is a valid plan that only opens lines. The same islands are always the same object."""

    def __init__(self, problem: GridProblem, is_k_given: bool, pool: Executor, monitor: Monitor) -> None:
        self.problem, self.is_k_given, self.pool, self.monitor = problem, is_k_given, pool, monitor
        self._problems: dict[int, GridProblem | None] = {}
        self._known: dict[bytes, Plan] = {}
        self.whole = found_plan(problem.with_settings(k=1), np.zeros(problem.network.size, np.int64), WITHOUT_CUT)

    @property
    def may_stay_whole(self) -> bool:
        return self.whole.valid and (self.problem.k == 1 or not self.is_k_given)

    def across(self, run: Simulation) -> Iterator[Plan]:
        """Along the lines of equal angle between two groups, with as many islands as that leaves."""
        network = self.problem.network
        for buses, group, _ in self._groups(run, WIDEST_GAPS):
            if set(group) == {0, 1}:
                held = totals(buses, np.full(len(buses), 1e9), network.size)
                depth = dc_angles(network, totals(buses, 1e9 * group, network.size), held)
                for level in DEPTHS:
                    yield from self._new(self._islands(depth > level), AROUND_RUNAWAYS)

    def as_relays_left(self, run: Simulation) -> Iterator[Plan]:
        """Where protection split the grid in this run. A scheme can open the same lines sooner."""
        label = run.label[run.network.position[self.problem.network.bus.rows]]
        yield from self._new(self._islands(label != np.argmax(np.bincount(label))), AS_RELAYS)

    def around_runaways(self, run: Simulation, gaps: int) -> Iterator[Plan]:
        for groups in self._groups(run, gaps):
            least = int(groups.group.max()) + 1
            yield from self._searched(groups, (least, least + 1), AROUND_RUNAWAYS)

    def plain(self) -> Iterator[Plan]:
        yield from self._searched(None, PLAIN_K, "a plain split")

    def _groups(self, run: Simulation, gaps: int) -> Iterator[Groups]:
        """Ways to divide the machines when they first fall out of step, at the widest gaps between their angles."""
        if not np.isfinite(run.parted_at):
            return
        buses, turned, inertia = run.turned(run.parted_at + run.guard.seconds)
        buses, widths = self.problem.network.position[run.network.bus.rows[buses]], np.diff(turned)
        # A gap much narrower than the widest is only the spread of one group.
        widest = [gap for gap in np.argsort(-widths)[:gaps] if widths[gap] > widths.max() / 10]
        weight = inertia * (1 + np.abs(turned - np.average(turned, weights=inertia)))
        choices = [[gap] for gap in widest]
        if len(widest) > 1:
            choices.append(widest[:2])
        is_connected = buses >= 0  # once the fault is cleared
        for chosen in choices:
            group = np.searchsorted(np.sort(chosen), np.arange(len(buses)))
            yield Groups(buses[is_connected], group[is_connected], weight[is_connected])

    def _islands(self, side: Bools) -> Ints:
        """The connected parts of each side. A part that cannot be an island joins its neighbours."""
        problem, from_bus, to_bus = self.problem, self.problem.network.from_bus, self.problem.network.to_bus

        def parts(side: Bools) -> Ints:
            inside = (side[from_bus] == side[to_bus]) | problem.closed
            return components(len(side), from_bus[inside], to_bus[inside])

        first = parts(side)
        return parts(side ^ (totals(first, problem.full.starters)[first] == 0))

    def _searched(self, groups: Groups | None, counts: Sequence[int], origin: str) -> Iterator[Plan]:
        counts = [self.problem.k] if self.is_k_given else sorted({max(k, self.problem.k) for k in counts})
        for problem in filter(None, map(self._with_k, counts)):
            for aim in AIMS:
                steered = problem.with_settings(**aim)
                refiner = Refiner(steered, self.pool, self.monitor, groups and _rewards(groups, steered))
                refiner.run(CYCLES * problem.settings.effort)
                for candidate in refiner.population[:KEPT]:
                    yield from self._new(refiner.full_labels(candidate), origin)

    def _with_k(self, k: int) -> GridProblem | None:
        if k not in self._problems:
            self._problems[k] = None
            if 2 <= k <= MAX_ISLANDS and (k == self.problem.k or not self.is_k_given):
                with suppress(InputError, NoValidPlan):
                    problem = self.problem.with_settings(k=k)
                    refuse_impossible(problem)
                    self._problems[k] = problem
        return self._problems[k]

    def _new(self, labels: Ints, origin: str) -> Iterator[Plan]:
        labels = renumber(labels)
        if digest(labels) not in self._known and (problem := self._with_k(int(labels.max()) + 1)):
            self._known[digest(labels)] = found_plan(problem, labels, origin)
        if (plan := self._known.get(digest(labels))) and plan.valid:
            yield plan


def _rewards(groups: Groups, problem: GridProblem) -> sparse.csr_array:
    """Negative cut penalties between machines of different groups. Unlike a constraint, they let a group be divided."""
    buses, group, weight = groups
    leaders, others = [], []
    for own in np.unique(group):
        weightiest = buses[group == own][np.argsort(-weight[group == own], kind="stable")[:LEADERS]]
        leaders.append(np.repeat(weightiest, np.count_nonzero(group != own)))
        others.append(np.tile(buses[group != own], len(weightiest)))
    # Each is worth more than the lines that any sensible cut opens.
    for_c, for_d, for_s = problem.settings.weights
    reward = 0.01 * (for_d + for_s) * problem.total_volume + for_c * problem.full.coupling.max()
    reward += 10 * problem.settings.line_cost
    one, other = np.concatenate(leaders), np.concatenate(others)
    return symmetric(problem.network.size, one, other, np.full(len(one), -reward))
