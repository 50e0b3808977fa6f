"""The part of a plan that needs no check: its islands, their score, and whether they are valid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...grid.actions import Actions, by_bus_number, switched
from ...grid.fault import Fault, cleared
from ...grid.model import Grid, has_same_state
from ...grid.network import Network, main_network, spread_islands
from ...grid.priority import shed_in_turn
from ...grid.states.states import States
from ...method.problem import PROTECTED, REST, Score, rank_of
from ...support.arrays import Bools, Floats, Ints, totals
from ...support.errors import InputError
from ...support.limits import MAX_ISLANDS
from ...support.progress import Monitor
from ...support.words import listing
from ..ac.check import AcCheck, check_actions
from ..ac.post_event import after_actions
from ..over_states.scores import StateRecord, StateScores, scores_of
from ..over_states.states_problem import StatesProblem
from ..problem.dc import dc_shedding
from ..problem.grid_problem import GridProblem
from ..problem.settings import ESTIMATES, Settings


@dataclass(frozen=True, eq=False, repr=False)
class Boundary:
    """`labels` gives each bus of the problem's network its island, from 0.

    `grid` is whole. The `problem` is on it less what the fault that it is `scored_after` trips, and less any `actions`
    that were given with the islands. The borders open besides those. Unless it `sheds_as_needed`, by its estimate or
    its AC check, it sheds only what they say. A reopened plan has a `record` in place of its states.
    """

    grid: Grid
    problem: GridProblem
    labels: Ints
    actions: Actions
    sheds_as_needed: bool = True
    scored_after: Fault | None = None
    record: StateRecord | None = None

    @property
    def settings(self) -> Settings:
        """The settings that it is scored and judged under."""
        return self.problem.settings

    @property
    def ramp(self) -> float:
        return self.settings.ramp

    def rescored(self, **changes: Any) -> Self:
        """The same islands under other settings."""
        return replace(self, problem=self.problem.with_settings(**changes))

    @property
    def states(self) -> States | None:
        """The states that it is scored over, while it has them. A saved plan keeps only its `state_table`."""
        return self.problem.states if isinstance(self.problem, StatesProblem) else None

    @cached_property
    def over_states(self) -> StateRecord | StateScores | None:
        return scores_of(self.problem, self.labels) if isinstance(self.problem, StatesProblem) else self.record

    @cached_property
    def island_rows(self) -> list[Ints]:
        """Each island's rows of the grid's buses."""
        return [self.problem.network.bus.rows[self.labels == island] for island in range(self.labels.max() + 1)]

    @property
    def islands(self) -> list[list[int]]:
        """The bus numbers of each island."""
        return [self.grid.bus_numbers(rows) for rows in self.island_rows]

    @cached_property
    def island(self) -> Ints:
        """Each row's island, from 1; 0 outside the split."""
        return self._by_row(self.labels + 1)

    @cached_property
    def protected(self) -> Bools:
        """By row."""
        return self._by_row(self.problem.protected)

    @property
    def protected_buses(self) -> list[int]:
        """Those whose load must stay on. They are in island 1, and island 2 is the rest."""
        return self.grid.bus_numbers(np.flatnonzero(self.protected))

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        by_row = np.zeros(len(self.grid.buses), values.dtype)
        by_row[self.problem.network.bus.rows] = values
        return by_row

    def is_own_state(self, state: Grid) -> bool:
        if state.fingerprint != self.grid.fingerprint:
            raise InputError(f"The plan is not one for {state.name}: their buses or branches differ.")
        return has_same_state(self.grid, state)

    def islands_in(self, state: Grid) -> Ints:
        return by_bus_number(self.grid, self.island, state, 0)

    def protected_in(self, state: Grid) -> Bools:
        return by_bus_number(self.grid, self.protected, state, False)

    @cached_property
    def opened(self) -> Ints:
        """The rows of all the branches that it opens."""
        return np.union1d(self.problem.network.rows_between(self.labels), self.actions.branches)

    @cached_property
    def violations(self) -> list[str]:
        """What keeps this from being a valid plan; empty if nothing does."""
        found = list(self.over_states.violations) if self.over_states else self.problem.violations(self.labels)
        kept = [row for name in self.settings.keep_closed for row in self.grid.branch_rows(name)]
        if names := [self.grid.branch_names[row] for row in self.actions.branches if row in kept]:
            found.append(f"Branch {listing(names)} must stay closed but is opened.")
        return found

    @property
    def valid(self) -> bool:
        """Whether these are K connected islands, each with a machine, within the shares and the constraints."""
        return not self.violations

    @cached_property
    def score(self) -> Score:
        if self.over_states:
            return self.problem.weigh(self.over_states.score)
        score = self.problem.score(self.labels, self.shedding)
        if not len(self.actions.branches):
            return score
        network = main_network(cleared(self.grid, self.scored_after))
        inside = np.isin(network.branch.rows, self.actions.branches)
        return self.problem.weigh(score._replace(D=score.D + network.flows[inside].sum(), lines=len(self.opened)))

    @property
    def rank(self) -> tuple[float, float, float]:
        """By F, and among equals by the flow that is broken."""
        return rank_of(self.score)

    @property
    def shed_note(self) -> str:
        """Where S comes from, to be shown beside it."""
        model = self.settings.shed
        return f"S is an estimate, by the {model} model." if model != "ac" else "S is by AC optimal load shedding."

    @cached_property
    def shedding(self) -> Floats:
        """Each island's MW in its grid's own state, by the settings' model, and no less than its actions shed."""
        problem, count = self.problem.in_own_state, len(self.island_rows)
        modelled = np.zeros(count)
        if self.settings.shed in ESTIMATES:
            modelled = problem.shedding(self.labels)
        elif self.settings.shed == "ac":
            check = self._check_at_split()
            modelled[: len(check.islands)] = check.islands["shed_mw"]
        else:
            for island in np.flatnonzero(problem.counts_shedding(count)):
                network, inside = Network(problem.grid, self.island_rows[island]), self.labels == island
                modelled[island] = dc_shedding(network, problem.demand[inside], problem.supply[inside])
        return np.maximum(modelled, totals(self.island, self.actions.shed_mw(self.grid))[1:])

    def _check_at_split(self) -> AcCheck:
        actions = replace(self.actions, branches=self.opened)
        left = after_actions(self.grid, actions, self.island > 0, self.protected, self.ramp)
        return check_actions(self.grid, left, self.island, False, Monitor())

    @cached_property
    def estimated_shares(self) -> Floats:
        """That shedding, spread over each island's loads, by row."""
        load, given = self.problem.load, self.actions.shed[self.problem.network.bus.rows]
        further = np.nan_to_num(self.shedding) - totals(self.labels, load * given)
        shares = shed_in_turn(self.labels, load * (1 - given), self.problem.protected, further)
        return self._by_row(np.where(load > 0, given + (1 - given) * shares, given))

    def carried(
        self, state: Grid, fault: Fault | None, actions: Actions, monitor: Monitor, changes: dict[str, Any]
    ) -> dict[str, Any]:
        """The fields for these actions in another state, with whatever islands they leave there."""
        network = main_network(cleared(state, fault))
        earlier = spread_islands(network, self.islands_in(state)[network.bus.rows])
        if self.settings.protect:
            labels = np.where(earlier == PROTECTED + 1, PROTECTED, REST)
        else:
            labels = islands_left(network, actions, earlier)
        keywords = self.settings.to_dict() | changes | {"k": int(labels.max()) + 1}
        # Shares steer the search. They say nothing of other islands, of one state in many, or of a grid after a fault.
        if keywords["k"] != len(self.island_rows) or self.over_states or fault:
            keywords |= {"min_share": 0, "max_share": 1}
        return with_actions(state, fault, Settings.from_dict(keywords), labels, actions, monitor)


def islands_left(network: Network, actions: Actions, earlier: Ints) -> Ints:
    """Labels once these branches are open. They follow the `earlier` islands, from 1, if there are any."""
    closed = ~np.isin(network.branch.rows, actions.branches)
    piece = network.pieces(closed)
    before, sizes = earlier if earlier.any() else piece, np.bincount(piece)
    commonest = np.array([np.bincount(before[piece == each]).argmax() for each in range(len(sizes))])
    largest = [np.argmax(np.where(commonest == each, sizes, 0)) for each in commonest]
    is_extra = np.arange(len(sizes)) != largest
    label = np.argsort(np.lexsort((-sizes, commonest, is_extra)))
    return np.minimum(label, MAX_ISLANDS - 1)[piece]


def with_actions(
    grid: Grid, fault: Fault | None, settings: Settings, labels: Ints, actions: Actions, monitor: Monitor
) -> dict[str, Any]:
    """The fields of a plan that does just this, and is scored without what it trips or opens inside an island."""
    after = cleared(grid, fault)
    actions = replace(actions, branches=np.setdiff1d(actions.branches, main_network(after).rows_between(labels)))
    problem = GridProblem(switched(after, actions.branches, actions.units), settings, monitor)
    fixed = {"actions": actions, "sheds_as_needed": False, "scored_after": fault}
    return {"grid": grid, "problem": problem, "labels": labels, **fixed}
