"""Varied cuts for a rescue to simulate. No one recipe always wins, so each makes a few."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...grid.model import Grid
from ...grid.network import main_network
from ...method.refinement.refiner import Refiner
from ...planning.plans.plan import Plan, found_plan
from ...planning.problem.conflicts import refuse_impossible
from ...planning.problem.grid_problem import GridProblem
from ...simulator.coherency import grouped, slow_modes
from ...simulator.simulation import Simulation
from ...support.arrays import Floats, Ints, components, digest, renumber, symmetric, totals
from ...support.errors import InputError, NoValidPlan
from ...support.limits import MAX_ISLANDS
from ...support.progress import Monitor

# For each search, at effort 1. Its best few are simulated, so it need not find the very best.
CYCLES = 16
KEPT = 2
PLAIN_K = (2, 3, 4, 5)
SLOW_K = (2, 3, 4)
WIDEST_GAPS = 3
# A machine is kept from this many of each other group: enough to hold them apart, with few ties.
ANCHORS = 6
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


class Parting(NamedTuple):
    """Machines' buses, as positions in the network, each with its group and how much it matters."""

    buses: Ints
    group: Ints
    weight: Floats


class Cuts:
    """Each is a valid plan that only opens lines. The same islands are always the same object."""

    def __init__(self, grid: Grid, problem: GridProblem, is_k_given: bool, pool: Executor, monitor: Monitor) -> None:
        self.problem, self.is_k_given, self.pool, self.monitor = problem, is_k_given, pool, monitor
        self.grid = grid  # before the fault
        self._problems: dict[int, GridProblem | None] = {}
        self._known: dict[bytes, Plan] = {}
        self.whole = found_plan(problem.with_settings(k=1), np.zeros(problem.network.size, np.int64), WITHOUT_CUT)

    @property
    def may_stay_whole(self) -> bool:
        return self.whole.valid and (self.problem.k == 1 or not self.is_k_given)

    def across(self, run: Simulation) -> Iterator[Plan]:
        """Quick ones, between the machines that part in this run."""
        for parting in self.partings(run):
            yield from self._across(parting)

    def as_relays_left(self, run: Simulation) -> Iterator[Plan]:
        """Where protection split the grid, in good time."""
        label = run.label[run.network.position[self.problem.network.bus.rows]]
        yield from self._new(self._islands((label != np.argmax(np.bincount(label))).astype(np.int64)), AS_RELAYS)

    def around_runaways(self, run: Simulation, gaps: int) -> Iterator[Plan]:
        for parting in self.partings(run, gaps):
            least = int(parting.group.max()) + 1
            yield from self._searched([parting], (least, least + 1), AROUND_RUNAWAYS)

    def coherent(self) -> Iterator[Plan]:
        grid = self.grid
        for k in self._counts(SLOW_K):
            with suppress(InputError):  # fewer machines than groups
                sites, inertia, _, shapes = slow_modes(grid, k)
                parting = self._parting(main_network(grid).bus.rows[sites], grouped(shapes), inertia)
                yield from self._searched([parting], (k,), "a cut between slow-coherency groups")

    def plain(self) -> Iterator[Plan]:
        yield from self._searched([], PLAIN_K, "a plain split")

    def partings(self, run: Simulation, gaps: int = WIDEST_GAPS) -> Iterator[Parting]:
        """Ways to divide the machines when they first part, at the widest gaps between their angles."""
        if not np.isfinite(run.parted_at):
            return
        buses, turned, inertia = run.turned(run.parted_at + run.guard.seconds)
        rows, widths = run.network.bus.rows[buses], np.diff(turned)
        # A gap much narrower than the widest is only the spread of one group.
        widest = [gap for gap in np.argsort(-widths)[:gaps] if widths[gap] > widths.max() / 10]
        offset = np.abs(turned - np.average(turned, weights=inertia))
        choices = [[gap] for gap in widest]
        if len(widest) > 1:
            choices.append(widest[:2])
        for cuts in choices:
            yield self._parting(rows, np.searchsorted(np.sort(cuts), np.arange(len(rows))), inertia * (1 + offset))

    def _parting(self, rows: Ints, group: Ints, weight: Floats) -> Parting:
        buses = self.problem.network.position[rows]
        return Parting(buses[buses >= 0], group[buses >= 0], weight[buses >= 0])

    def _across(self, parting: Parting) -> Iterator[Plan]:
        """Cuts along the lines of equal angle between two groups, with as many islands as that leaves."""
        if len(np.unique(parting.group)) != 2 or parting.group.max() != 1:
            return
        held = totals(parting.buses, np.full(len(parting.buses), 1e9), self.problem.network.size)
        pulled = totals(parting.buses, 1e9 * parting.group, len(held))
        depth = splu((self._laplacian + sparse.diags_array(held)).tocsc()).solve(pulled)
        for level in DEPTHS:
            yield from self._new(self._islands((depth > level).astype(np.int64)), AROUND_RUNAWAYS)

    @cached_property
    def _laplacian(self) -> sparse.csr_array:
        network = self.problem.network
        weights = symmetric(network.size, network.from_bus, network.to_bus, np.abs(network.two_ports[1]))
        return sparse.diags_array(weights.sum(axis=1)) - weights

    def _islands(self, side: Ints) -> Ints:
        """The connected parts of each side. A part that cannot be an island joins its neighbours."""
        problem, tails, heads = self.problem, self.problem.network.from_bus, self.problem.network.to_bus

        def parts() -> Ints:
            inside = (side[tails] == side[heads]) | problem.closed
            return components(len(side), tails[inside], heads[inside])

        first = parts()
        side = np.where(totals(first, problem.full.starters)[first] > 0, side, 1 - side)
        return parts()

    def _searched(self, partings: Sequence[Parting], counts: Sequence[int], origin: str) -> Iterator[Plan]:
        for k in self._counts(counts):
            if (problem := self._with_k(k)) is None:
                continue
            for aim in AIMS:
                steered = problem.with_settings(**aim)
                refiner = Refiner(steered, self.pool, self.monitor, self._ties(partings, steered))
                refiner.run(CYCLES * problem.settings.effort)
                for candidate in refiner.population[:KEPT]:
                    yield from self._new(refiner.full_labels(candidate), origin)

    def _ties(self, partings: Sequence[Parting], problem: GridProblem) -> sparse.csr_array | None:
        """Negative, between machines of different groups. They are wishes, so a group need not be connected."""
        if not partings:
            return None
        tails, heads = [], []
        for buses, group, weight in partings:
            for own in np.unique(group):
                anchors = buses[group == own][np.argsort(-weight[group == own], kind="stable")[:ANCHORS]]
                tails.append(np.repeat(anchors, np.count_nonzero(group != own)))
                heads.append(np.tile(buses[group != own], len(anchors)))
        # Each is worth more than the lines that any sensible cut opens.
        for_c, for_d, for_s = problem.settings.weights
        strength = 0.01 * (for_d + for_s) * problem.total_volume + for_c * problem.full.coupling.max()
        strength += 10 * problem.settings.line_cost
        tail, head = np.concatenate(tails), np.concatenate(heads)
        return symmetric(problem.network.size, tail, head, np.full(len(tail), -strength))

    def _counts(self, counts: Sequence[int]) -> list[int]:
        fewest = len(self.problem.settings.groups)
        return [self.problem.k] if self.is_k_given else sorted({max(k, fewest, self.problem.k) for k in counts})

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
