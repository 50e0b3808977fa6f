"""Islands of a problem, and what follows from them. This is the inner side of a `Plan`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...grid.fault import intact
from ...grid.model import Grid
from ...grid.network import Network, main_network
from ...method.problem import PROTECTED, REST, Score
from ...simulator.simulation import Action, Simulation
from ...support.arrays import Bools, Floats, Ints, components, totals
from ...support.limits import MAX_ISLANDS
from ...support.progress import Monitor
from ...support.words import listing
from ..ac.check import AcCheck, check_islands
from ..ac.islanded import islanded, served_shares
from ..ac.post_event import PostEvent, after_run
from ..over_states.scores import StateRecord, StateScores, scores_of
from ..over_states.states_problem import StatesProblem
from ..problem.dc import dc_shedding
from ..problem.grid_problem import GridProblem
from ..problem.settings import ESTIMATES
from .arming import Arming
from .scheme import Scheme, by_bus_number


@dataclass(frozen=True, eq=False)
class Partition:
    """`labels` gives each bus of the problem's network its island, from 0.

    With a `scheme`, the problem is on the grid less its generators and branches. None of those is between islands.
    An `arming` picks the scheme for each state. A `record` tells of states that the problem no longer has.
    """

    problem: GridProblem
    labels: Ints
    ac: AcCheck | None = None
    scheme: Scheme | None = None
    arming: Arming | None = None
    record: StateRecord | None = None

    @cached_property
    def over_states(self) -> StateRecord | StateScores | None:
        if self.record is None and isinstance(self.problem, StatesProblem):
            return scores_of(self.problem, self.labels)
        return self.record

    @property
    def grid(self) -> Grid:
        """Before the plan acts."""
        return self.scheme.grid if self.scheme else self.problem.grid

    @cached_property
    def cut(self) -> Ints:
        """The network's branches between the islands."""
        return self.problem.opened(self.labels)

    @cached_property
    def opened(self) -> Ints:
        """The rows of all the branches that it opens."""
        rows = self.problem.network.branch.rows[self.cut]
        return np.union1d(rows, self.scheme.branches) if self.scheme else rows

    @property
    def also_opened(self) -> Ints:
        """Those that its islands do not tell: inside one, or open already in this state."""
        return np.setdiff1d(self.opened, main_network(self.problem.grid).rows_between(self.labels))

    @cached_property
    def island_rows(self) -> list[Ints]:
        """Each island's rows of the grid's buses."""
        return [self.problem.network.bus.rows[self.labels == island] for island in range(self.labels.max() + 1)]

    @cached_property
    def island_of_rows(self) -> Ints:
        """Each row's island, from 1; 0 outside the split."""
        island = np.zeros(len(self.problem.grid.buses), dtype=np.int64)
        island[self.problem.network.bus.rows] = self.labels + 1
        return island

    @cached_property
    def violations(self) -> list[str]:
        if self.over_states:
            return self.over_states.violations
        found = self.problem.violations(self.labels)
        kept = [row for name in self.problem.settings.keep_closed for row in self.grid.branch_rows(name)]
        if self.scheme and len(rows := np.intersect1d(kept, self.scheme.branches).astype(int)):
            found.append(
                f"Branch {listing(self.grid.branch_names[row] for row in rows)} must stay closed but is opened."
            )
        return found

    @cached_property
    def shedding(self) -> Floats:
        """Each island's MW in its grid's own state, by the settings' model, and no less than its scheme sheds."""
        return np.maximum(self._modelled_shedding(), totals(self.labels, self.problem.load * (1 - self._most_served)))

    @cached_property
    def _most_served(self) -> Floats:
        network = self.problem.network
        return self.scheme.served[network.bus.rows] if self.scheme else np.ones(network.size)

    def _modelled_shedding(self) -> Floats:
        problem = self.problem.in_own_state
        if problem.settings.shed in ESTIMATES:
            return problem.shedding(self.labels)
        if problem.settings.shed == "ac":
            checked = self._steady_check or self.checked(Monitor(), has_steps=False)
            return checked.islands["shed_mw"].reindex(range(len(self.island_rows)), fill_value=0.0).to_numpy()

        shedding = np.zeros(len(self.island_rows))
        for island in np.flatnonzero(problem.counts_shedding(len(shedding))):
            network, inside = Network(problem.grid, self.island_rows[island]), self.labels == island
            shedding[island] = dc_shedding(network, problem.demand[inside], problem.supply[inside])
        return shedding

    @cached_property
    def score(self) -> Score:
        if self.over_states:
            return self.problem.weigh(self.over_states.score)
        score = self.problem.score(self.labels, self.shedding)
        if not self.scheme or not len(self.scheme.branches):
            return score
        network = main_network(self.grid)
        inside = np.isin(network.branch.rows, self.scheme.branches)
        return self.problem.weigh(score._replace(D=score.D + network.flows[inside].sum(), lines=len(self.opened)))

    @property
    def _steady_check(self) -> AcCheck | None:
        """One after a fault comes too late to say what is shed at once."""
        return None if self.ac is None or self.ac.after_fault else self.ac

    @cached_property
    def actions(self) -> Scheme:
        """All that it does at once. Without a scheme, it sheds what its AC check or else its estimate asks.

        No one estimate suits many states, so a plan for those waits to be armed.
        """
        if self.scheme:
            return replace(self.scheme, branches=self.opened)
        estimate = np.zeros(len(self.island_rows)) if self.over_states else self.shedding
        shares = served_shares(self.problem, self.labels, estimate, self._most_served, self._steady_check)
        served = np.ones(len(self.grid.buses))
        served[self.problem.network.bus.rows] = np.where(self.problem.load > 0, shares, 1)
        return Scheme(self.grid, np.zeros(0, np.int64), served, self.opened)

    def actions_in(self, grid: Grid) -> Scheme:
        """Those in any state of the same network."""
        actions = self.actions.on(grid)
        if self.arming is None:
            return actions
        return replace(self.arming.scheme(intact(grid)), grid=grid, branches=actions.branches)

    @cached_property
    def protected(self) -> Bools:
        """By row."""
        return np.isin(np.arange(len(self.grid.buses)), self.problem.network.bus.rows[self.problem.protected])

    def protected_in(self, grid: Grid) -> Bools | None:
        """For the simulator."""
        if not self.protected.any():
            return None
        return by_bus_number(self.grid, self.protected, grid, False)[main_network(grid).bus.rows]

    def action(self, grid: Grid) -> Action:
        """Those actions for the simulator."""
        return self.actions_in(grid).action(by_bus_number(self.grid, self.island_of_rows, grid, 0))

    @cached_property
    def post_event(self) -> PostEvent:
        """Before any shedding that is only estimated."""
        after = self.problem.grid
        closed = after.branches["on"].to_numpy().copy()
        closed[self.opened] = False
        served = np.where(after.buses["pd"] > 0, self.scheme.served if self.scheme else 1.0, 1.0)
        running = after.generators["on"].to_numpy()
        return PostEvent(self.island_of_rows > 0, served, closed, running, self.problem.settings.ramp, self.protected)

    @cached_property
    def unsplit(self) -> PostEvent:
        closed, running = (table["on"].to_numpy() for table in (self.grid.branches, self.grid.generators))
        return self.post_event._replace(served=np.ones(len(self.grid.buses)), closed=closed, running=running)

    def checked(self, monitor: Monitor, has_steps: bool = True) -> AcCheck:
        island = self._to_check(self.island_of_rows)
        return check_islands(intact(self.grid), island, self.post_event, self.unsplit, has_steps, monitor)

    def checked_after(self, run: Simulation, alone: Simulation, monitor: Monitor, has_steps: bool = True) -> AcCheck:
        """Where these runs end. What their fault cuts off counts with the island that it hung on."""
        island = np.zeros(len(run.grid.buses), np.int64)
        island[run.network.bus.rows] = _spread(run.network, self.island_of_rows[run.network.bus.rows])
        return check_islands(run.grid, self._to_check(island), after_run(run), after_run(alone), has_steps, monitor)

    def _to_check(self, island: Ints) -> Ints:
        return np.where(island == REST + 1, 0, island) if self.problem.options.protects else island

    def islanded(self, run: Simulation | None = None) -> Grid:
        """`run` is the one that its AC check is after, if any."""
        served = served_shares(self.problem, self.labels, self.shedding, self._most_served, self.ac)
        return islanded(self.problem, self.labels, served, self.ac, after_run(run) if run else self.post_event)


def islands_left(actions: Scheme, earlier: Ints) -> Ints:
    """Labels for the main network once these branches are open. They follow the `earlier` islands, given by row."""
    network = main_network(actions.grid)
    closed = ~np.isin(network.branch.rows, actions.branches)
    piece = components(network.size, network.from_bus[closed], network.to_bus[closed])
    before = _spread(network, earlier[network.bus.rows]) if earlier[network.bus.rows].any() else piece
    sizes = np.bincount(piece)
    commonest = np.array([np.bincount(before[piece == each]).argmax() for each in range(len(sizes))])
    largest = [np.argmax(np.where(commonest == each, sizes, 0)) for each in commonest]
    is_extra = np.arange(len(sizes)) != largest
    label = np.argsort(np.lexsort((-sizes, commonest, is_extra)))
    return np.minimum(label, MAX_ISLANDS - 1)[piece]


def _spread(network: Network, island: Ints) -> Ints:
    """A bus with island 0 takes a neighbour's."""
    island = island.copy()
    near, far = np.append(network.from_bus, network.to_bus), np.append(network.to_bus, network.from_bus)
    while (joins := (island[near] == 0) & (island[far] > 0)).any():
        island[near[joins]] = island[far[joins]]
    return island


def with_actions(problem: GridProblem, labels: Ints, actions: Scheme | None) -> Partition:
    """`problem` is on the grid before them."""
    if actions is None:
        return Partition(problem, labels)
    cut = main_network(problem.grid).rows_between(labels)
    scheme = replace(actions, branches=np.setdiff1d(actions.branches, cut))
    if scheme.after is not problem.grid or isinstance(problem, StatesProblem):
        problem = GridProblem(scheme.after, problem.settings, Monitor())
    return Partition(problem, labels, scheme=scheme)


def armed(partition: Partition, arming: Arming) -> Partition:
    """With the scheme that its grid's own state selects. It sheds and trips nothing else."""
    grid = partition.grid
    actions = replace(arming.scheme(intact(grid)), grid=grid, branches=partition.opened)
    problem = GridProblem(grid, partition.problem.settings, Monitor())
    return replace(with_actions(problem, partition.labels, actions), arming=arming)


def carried(partition: Partition, grid: Grid, monitor: Monitor, **changes: object) -> Partition:
    """The same actions in another state, with whatever islands they leave there."""
    actions = partition.actions_in(grid)
    earlier = by_bus_number(partition.grid, partition.island_of_rows, grid, 0)
    settings = partition.problem.settings
    if settings.protect:
        network = main_network(grid)
        labels = np.where(_spread(network, earlier[network.bus.rows]) == PROTECTED + 1, PROTECTED, REST)
    else:
        labels = islands_left(actions, earlier)
    keywords = settings.to_dict() | changes | {"k": int(labels.max()) + 1}
    # Shares steer the search. They say nothing of other islands, of one state in many, or of a grid after a fault.
    if keywords["k"] != len(partition.island_rows) or partition.over_states or grid.before_fault:
        keywords |= {"min_share": 0, "max_share": 1}
    held = with_actions(GridProblem(grid, settings.from_dict(keywords), monitor), labels, actions)
    return replace(held, arming=partition.arming)
