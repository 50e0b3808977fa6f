"""One run: the switching events in their order, and the steps between them."""

from typing import NamedTuple

import numpy as np

from ..grid.fault import Fault, tripped_rows
from ..grid.model import BASE_MVA, Grid, memo_of
from ..grid.network import main_network
from ..support.arrays import Bools, Floats, Ints, components, totals
from ..support.errors import InputError
from ..support.progress import Monitor
from .circuit import Circuit, factorised
from .conditions import CURRENT, Conditions, nominal_hertz
from .fleet import plant_of
from .machines import ANGLE
from .stepping import BROKE_DOWN, ISLAND, NO_MACHINE, SOURCE, SURVIVING, Fleet, Traces, Watch, advance

SAMPLE_SECONDS = 0.01
# Steps times buses between two looks at the cancel event: some hundredths of a second.
WORK_AT_ONCE = 500_000


class Split(NamedTuple):
    """What a plan does, for each bus of the grid's main network."""

    island: Ints  # -1 outside the plan
    served: Floats


class Simulation:
    def __init__(self, grid: Grid, fault: Fault | None, split: Split | None, conditions: Conditions) -> None:
        self.grid, self.fault, self.split, self.conditions = grid, fault, split, conditions
        self.network = network = main_network(grid)
        self.plant = plant = plant_of(grid)
        self.circuit: Circuit = memo_of(grid).get("circuit", lambda: Circuit(network, plant))
        self.hertz = nominal_hertz(grid)
        if split is not None and conditions.split_at >= conditions.until:
            raise InputError(f"The run ends at {conditions.until:g} s, before the split at {conditions.split_at:g} s.")

        self.fleet = Fleet(*(records.copy() for records in plant.fleet))
        if conditions.loads == CURRENT:
            self.fleet = self.fleet._replace(sources=np.concatenate([self.fleet.sources, self._load_sources()]))
        self.closed: Bools = np.ones(len(network.tails), dtype=bool)
        # The shares of each bus's load that the plan and the relays have shed.
        self.by_plan, self.by_relays = np.zeros(network.size), np.zeros(network.size)
        self.label: Ints = np.zeros(network.size, dtype=np.int64)
        self.islands = np.zeros(1, ISLAND)
        self.faulted: int | None = None
        self.clear = round(fault.clear, 6) if fault else 0.0
        self.reached = 0

        samples = np.arange(0, conditions.until + 1e-9, SAMPLE_SECONDS).round(6)
        steps = np.arange(0, conditions.until, conditions.step)
        events = [self.clear, conditions.until, conditions.split_at if split else 0]
        self.times: Floats = np.unique(np.concatenate([samples, steps, events]).round(6))
        row = np.where(np.isin(self.times, samples), np.searchsorted(samples, self.times), -1)
        shape = (len(samples), len(plant.units))
        voltages = np.empty((len(samples), network.size), np.float32)
        self.traces = Traces(row, np.empty(shape), np.zeros(shape), voltages)
        self.traces.angles[0], voltages[0] = self.fleet.machines["x"][:, ANGLE], network.bus.vm

        stages = np.array(conditions.relays or np.empty((0, 3)))
        self.shares = stages[:, 1]
        slowest, fastest = (limit / self.hertz - 1 for limit in conditions.band)
        self.watch = Watch(2 * np.pi * self.hertz, slowest, fastest, stages[:, 0] / self.hertz - 1, stages[:, 2].copy())

    @property
    def samples(self) -> Floats:
        """The instants recorded so far."""
        return self.times[: self.reached + 1][self.traces.row[: self.reached + 1] >= 0]

    @property
    def lost(self) -> Floats:
        """The MW that each bus has lost so far."""
        failed = self.islands["cause"][self.label] != SURVIVING
        return self.circuit.load_mw * np.where(failed, 1, self.by_plan + self.by_relays)

    def turned(self, seconds: float, label: int | None = None) -> tuple[Ints, Floats, Floats]:
        """The buses with machines, of one island or all, by how far they have turned then; that angle; the inertia."""
        machines = self.fleet.machines
        row = min(int(np.searchsorted(self.samples, seconds)), len(self.samples) - 1)
        angles = self.traces.angles[row] - self.traces.angles[0]
        chosen = np.isfinite(angles) & (label is None or machines["island"] == label)
        buses, site = np.unique(machines["bus"][chosen], return_inverse=True)
        inertia = totals(site, machines["weight"][chosen])
        turned = totals(site, (angles * machines["weight"])[chosen]) / inertia
        order = np.argsort(turned, kind="stable")
        return buses[order], turned[order], inertia[order]

    def run(self, monitor: Monitor, give_up_above: float = np.inf) -> "Simulation":
        """To the end, or until more than `give_up_above` MW are lost."""
        events = [(0.0, self._strike), (self.clear, self._clear)] if self.fault else []
        events += [(self.conditions.split_at, self._split)] if self.split else []
        events.sort(key=lambda event: event[0])
        self._regroup()
        factors, end = None, len(self.times) - 1
        while self.reached < end and self.lost.sum() <= give_up_above:
            monitor.report("Simulating", self.reached / end)
            while events and events[0][0] <= self.times[self.reached]:
                events.pop(0)[1]()
                factors = None
            if factors is None:
                served = 1 - self.by_plan - self.by_relays
                try:
                    factors = factorised(self.circuit.matrix(self.closed, served, self.fleet.machines, self.faulted))
                except RuntimeError:  # exact resonance
                    self._fail(self.islands["cause"] == SURVIVING, BROKE_DOWN)
                    break
            stop = int(np.searchsorted(self.times, events[0][0])) if events else end
            stop = min(stop, self.reached + WORK_AT_ONCE // self.network.size + 1)
            fired = self.islands["fired"].copy()
            self.reached = advance(
                self.fleet, factors, self.islands, self.watch, self.traces, self.times, self.reached, stop
            )
            if (newly := (self.islands["fired"] - fired)[:, : len(self.shares)] @ self.shares).any():
                self.by_relays = np.minimum(self.by_relays + newly[self.label], 1 - self.by_plan)
                self._follow_loads()
                factors = None
        return self

    def _strike(self) -> None:
        assert self.fault is not None
        if self.fault.bus is not None:
            self.faulted = int(self.network.position[self.grid.bus_rows([self.fault.bus], "Fault")[0]])
            if self.faulted < 0:
                raise InputError(f"Fault: bus {self.fault.bus} is dead or already apart from the main grid.")

    def _clear(self) -> None:
        assert self.fault is not None
        lines, generators = tripped_rows(self.grid, self.fault)
        self.faulted = None
        self.closed &= ~np.isin(self.network.branch.rows, lines)
        tripped = np.flatnonzero(np.isin(self.network.gen.rows, generators))
        self.fleet.machines["on"][np.isin(self.plant.units, tripped)] = 0
        self._silence(np.flatnonzero(np.isin(self.plant.source_units, tripped)))
        self._regroup()

    def _split(self) -> None:
        assert self.split is not None
        tails, heads = self.split.island[self.network.tails], self.split.island[self.network.heads]
        self.closed &= (tails == heads) | (tails < 0) | (heads < 0)
        if self.conditions.relays is not None:
            self.by_plan = np.minimum(1 - self.split.served, 1 - self.by_relays)
            self._follow_loads()
        self._regroup()

    def _regroup(self) -> None:
        """Find the islands. Each takes over the relays, and any failure, of the one that it was part of."""
        network, machines, sources = self.network, self.fleet.machines, self.fleet.sources
        label = components(network.size, network.tails[self.closed], network.heads[self.closed])
        self.islands = self.islands[self.label[np.unique(label, return_index=True)[1]]]
        self.label = label
        machines["island"], sources["island"] = label[machines["bus"]], label[sources["bus"]]
        self.islands["weight"] = totals(machines["island"], machines["weight"] * machines["on"], len(self.islands))
        self._fail((self.islands["weight"] == 0) & (self.islands["cause"] == SURVIVING), NO_MACHINE)
        self._silence(np.flatnonzero(self.islands["weight"][sources["island"]] == 0))

    def _fail(self, chosen: Bools, cause: int) -> None:
        self.islands["cause"][chosen], self.islands["failed_at"][chosen] = cause, self.times[self.reached]

    def _silence(self, sources: Ints) -> None:
        self.fleet.sources["power"][sources] = self.fleet.sources["current"][sources] = 0

    def _load_sources(self) -> np.ndarray:
        sites = np.flatnonzero(self.circuit.load_mw)
        sources = np.zeros(len(sites), SOURCE)
        sources["bus"], sources["rest"] = sites, self.network.bus.vm[sites]
        sources["power"] = self.circuit.load_mw[sites] / BASE_MVA
        return sources

    def _follow_loads(self) -> None:
        sources = self.fleet.sources
        loads = np.flatnonzero((sources["limit"] == 0) & (sources["power"] != 0))
        served = self.circuit.load_mw * (1 - self.by_plan - self.by_relays) / BASE_MVA
        sources["power"][loads] = served[sources["bus"][loads]]
