"""How given islands fare in every state."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...grid.model import BASE_MVA
from ...grid.network import Network
from ...grid.states.arrays import Singles
from ...method.graph import arcs_of, cut
from ...method.maxflow import unserved_by_state
from ...method.problem import PROTECTED, Problem, Score
from ...method.shedding import estimate
from ...support.arrays import Bools, FloatMatrix, Floats, Ints, digest, row_totals, symmetric, totals
from .loops import totals_by_state
from .series import STATES_AT_ONCE
from .states_problem import StatesProblem

FIRST_COLUMNS = ["name", "time", "weight", "held_back", "load_mw"]


class StateRecord(NamedTuple):
    """All that a plan keeps of its states, so that it can do without them. F follows from the plan's weights."""

    identity: str
    score: Score
    islands: pd.DataFrame
    table: pd.DataFrame
    violations: list[str]
    unsolved: int
    notes: tuple[str, ...]


class StateScores:
    """A `StateRecord` whose parts are worked out when asked for. Matrices have a row for each state."""

    def __init__(self, problem: StatesProblem, labels: Ints) -> None:
        self.problem, self.labels, self.series = problem, labels, problem.series
        self.count = int(labels.max()) + 1
        self.identity = self.series.identity
        self.unsolved, self.notes = len(problem.states.unsolved), problem.states.notes

    @cached_property
    def violations(self) -> list[str]:
        return self.problem.violations(self.labels)

    @cached_property
    def score(self) -> Score:
        """The means over all the states."""
        problem, labels = self.problem, self.labels
        disruption = problem.means.flows[problem.network.branch.rows[problem.opened(labels)]].sum()
        score = self._mean_score(self.series.chances)
        return problem.weigh(score._replace(C=cut(problem.means.coupling, labels), D=float(disruption)))

    @cached_property
    def seen_score(self) -> Score:
        """The means over those that the search may use."""
        seen = self.series.chances * ~self.problem.is_held_back
        return self._mean_score(seen / seen.sum())

    def _mean_score(self, chances: Floats) -> Score:
        return self.problem.score(self.labels, chances @ self.shedding, float(chances @ self.protected_shedding))

    @cached_property
    def islands(self) -> pd.DataFrame:
        """The means of `Plan.island_table`'s figures."""
        series, labels = self.series, self.labels
        load, drawn = self.loads, self._totals(series.drawn)
        output = totals_by_state(labels[series.network.gen_bus], self.count, series.output) + load - drawn
        reserve = np.maximum(self._shortfall - self._totals(self.problem.need), 0)
        tables = {"generation_mw": output, "load_mw": load, "imbalance_mw": load - output, "reserve_mw": reserve}
        means = {name: series.chances @ table for name, table in (tables | {"shed_mw": self.shedding}).items()}
        return pd.DataFrame(means | {"share": totals(labels, self.problem.full.volume) / self.problem.total_volume})

    @cached_property
    def table(self) -> pd.DataFrame:
        table = self.series.states.table.assign(held_back=self.problem.is_held_back)[FIRST_COLUMNS]
        table = table.assign(C=self.series.couplings.cuts(self.labels), D=self._borders[0], S=self.shedding.sum(axis=1))
        if self.problem.options.protects:
            table["S_protected"] = self.protected_shedding
        columns = {"load": self.loads, "import": self.imports, "shed": self.shedding}
        for island in range(1 if self.problem.options.protects else self.count):
            for name, values in columns.items():
                table[f"{name}_{island + 1}_mw"] = values[:, island]
        return table

    @cached_property
    def loads(self) -> FloatMatrix:
        return self._totals(self.series.load)

    @property
    def imports(self) -> FloatMatrix:
        """The MW that arrive at each island's ends of the boundary."""
        return self._borders[1]

    @cached_property
    def _borders(self) -> tuple[Floats, FloatMatrix]:
        series, labels = self.series, self.labels
        disruption, imports = np.zeros(len(series)), np.zeros((len(series), self.count))
        for network, states in series.variants:
            opened = np.flatnonzero(labels[network.from_bus] != labels[network.to_bus])
            ends = network.from_bus[opened], network.to_bus[opened]
            at_from, at_to = (series.arrays.voltage[np.ix_(states, series.rows[end])] for end in ends)
            from_from, from_to, to_from, to_to = (port[opened] for port in network.two_ports)
            currents = from_from * at_from + from_to * at_to, to_from * at_from + to_to * at_to
            for end, voltage, current in zip(ends, (at_from, at_to), currents, strict=True):
                sent = BASE_MVA * (voltage * current.conj()).real
                disruption[states] += np.abs(sent).sum(axis=1) / 2
                imports[states] -= sent @ np.eye(self.count)[labels[end]]
        return disruption, imports

    @cached_property
    def shedding(self) -> FloatMatrix:
        """Each island's part of S."""
        shedding, regression = self._shortfall, self.problem.options.regression
        if any(regression):
            volume = totals(self.labels, self.problem.full.volume)
            shedding = np.vectorize(estimate)(shedding, self._totals(self.problem.need), volume, *regression)
        return shedding * self.problem.counts_shedding(self.count)

    @cached_property
    def protected_shedding(self) -> Floats:
        """What is still lacking once all other load is shed."""
        if not self.problem.options.protects:
            return np.zeros(len(self.series))
        protected = self.series.load * self.problem.protected
        shortfall = self._lacking(self.problem.need - (self.series.load - protected), protected)
        return np.minimum(shortfall, self._totals(protected))[:, PROTECTED]

    @cached_property
    def _shortfall(self) -> FloatMatrix:
        return self._lacking(self.problem.need, self.series.load)

    def _lacking(self, need: Singles, load: Singles) -> FloatMatrix:
        """An outage may leave an island in pieces. One with no running machine sheds all its load."""
        series, labels = self.series, self.labels
        lacking = np.zeros((len(series), self.count))
        for network, states in series.variants:
            own = slice(None) if len(states) == len(series) else states
            is_inside = labels[network.from_bus] == labels[network.to_bus]
            piece = network.pieces(is_inside)
            count = int(piece.max()) + 1
            has_machine = totals_by_state(piece[series.network.gen_bus], count, series.machines[own]) > 0
            shortfall = self._unserved(network, is_inside, piece, need[own])
            by_piece = np.where(has_machine, shortfall, totals_by_state(piece, count, load[own]))
            island = labels[np.unique(piece, return_index=True)[1]]
            lacking[own] = row_totals(island, np.ascontiguousarray(by_piece.T)).T
        return lacking

    def _unserved(self, network: Network, is_inside: Bools, piece: Ints, need: Singles) -> FloatMatrix:
        count = int(piece.max()) + 1
        if not self.problem.options.within_ratings or not (network.branch.rate > 0).any():
            return np.maximum(totals_by_state(piece, count, need), 0)
        is_used = is_inside & self.problem.counts_shedding(self.count)[self.labels[network.from_bus]]
        rating = np.where(network.branch.rate > 0, network.branch.rate, np.inf)
        lines = symmetric(network.size, network.from_bus[is_used], network.to_bus[is_used], rating[is_used])
        arcs = *arcs_of(lines), lines.data, np.argsort(-lines.data, kind="stable")
        batches = (need[first : first + STATES_AT_ONCE].astype(float) for first in range(0, len(need), STATES_AT_ONCE))
        return np.vstack([unserved_by_state(*arcs, batch, piece) for batch in batches])

    def _totals(self, table: Singles) -> FloatMatrix:
        return totals_by_state(self.labels, self.count, table)


def with_costs(table: pd.DataFrame, problem: Problem, mean: Score) -> pd.DataFrame:
    """With F before C, D and S. Its other terms are the same in every state."""
    table = table.copy()
    costs = problem.weigh(mean._replace(C=table["C"], D=table["D"], S=table["S"])).F
    table.insert(len(FIRST_COLUMNS), "F", costs)
    return table


def scores_of(problem: StatesProblem, labels: Ints) -> StateScores:
    """The last few are kept, as a search ranks its plans by them before it gives them out."""
    return problem.scored.get(digest(labels), lambda: StateScores(problem, labels))
