"""One run: the switching events in their order, and the steps between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..grid.fault import Fault, tripped_rows
from ..grid.model import BASE_MVA, Grid, memo_of
from ..grid.network import main_network
from ..grid.priority import shed_in_turn
from ..support.arrays import Bools, Floats, Ints, totals
from ..support.errors import InputError
from ..support.progress import Monitor
from .circuit import Circuit, pieces
from .conditions import CURRENT, LONGEST_STEP, STEP, Conditions, Protection, nominal_hertz
from .fleet import fleet_at_rest
from .machines import ANGLE, slow_fluxes
from .relays import DISTANCE, OUT_OF_STEP, POLE_SLIP, RELAY, SPAN, branch_relays
from .sources import SOURCE
from .stepping import BROKE_DOWN, ISLAND, NO_MACHINE, SURVIVING, Factors, Fleet, Guard, Traces, Watch, advance

SAMPLE_SECONDS = 0.01
# Of a run without curves, which records only enough to tell which machines run away.
SKETCH_SECONDS = 0.05
ROUGH_STEPS = (SKETCH_SECONDS / 3, SKETCH_SECONDS / 4)
# Steps times buses between two looks at the cancel event: some hundredths of a second.
WORK_AT_ONCE = 500_000
LOOK_SECONDS = 1.5  # between two looks at whether a run has gone far enough
# MW that two runs may differ by and still do equally well.
SAME_LOSS = 0.05
BRANCH, GENERATOR, LOAD = "branch", "generator", "load"
FAULT, PLAN, UNDER_FREQUENCY, FAILURE = "fault", "plan", "under-frequency", "island failure"
SWING_RELAYS = (DISTANCE, OUT_OF_STEP, POLE_SLIP)


class Action(NamedTuple):
    """What a plan does, on the grid's main network."""

    island: Ints  # of each bus, to number the pieces by; -1 outside the plan
    served: Floats  # the share of each bus's load that stays on
    units: Ints  # the generators that it trips
    branches: Ints  # that it opens


class Event(NamedTuple):
    seconds: float
    kind: str
    place: int  # in the network; for load, the bus that loses most
    mw: float  # carried before the fault, or lost
    cause: str
    buses: int = 1  # that lose load


class Switching(NamedTuple):
    seconds: float
    act: Callable[[], None]


class Simulation:
    """`inertia` scales every machine's. Without `curves` it records less often, and no voltages.

    A `rough` run records them even so. It takes the longest steps that the fluxes can follow, but at least
    `LONGEST_STEP`, and slows any flux that is too quick for that. Relays shed the load of `protected` buses last.
    """

    def __init__(
        self,
        grid: Grid,
        fault: Fault | None,
        action: Action | None,
        conditions: Conditions,
        inertia: float = 1.0,
        curves: bool = True,
        rough: bool = False,
        protected: Bools | None = None,
    ) -> None:
        self.grid, self.fault, self.action, self.conditions = grid, fault, action, conditions
        self.network = network = main_network(grid)
        self.at_rest = at_rest = fleet_at_rest(grid)
        self.circuit: Circuit = memo_of(grid).get("circuit", lambda: Circuit(network, at_rest))
        self.hertz = nominal_hertz(grid)
        self.has_curves = curves
        self.protected = protected
        if action is not None and conditions.split_at >= conditions.until:
            raise InputError(f"The run ends at {conditions.until:g} s, before the split at {conditions.split_at:g} s.")

        self.fleet = Fleet(*(records.copy() for records in at_rest.fleet))
        steps = [self._rough_step()] if rough else [self._usual_step(), SAMPLE_SECONDS]
        self.fleet.machines["h"] *= inertia
        if conditions.loads == CURRENT:
            self.fleet = self.fleet._replace(sources=np.concatenate([self.fleet.sources, self._load_sources()]))
        self.closed: Bools = np.ones(len(network.from_bus), dtype=bool)
        self.running: Bools = np.ones(len(network.gen_bus), dtype=bool)
        # The shares of each bus's load that the plan and the relays have shed.
        self.by_plan, self.by_relays = np.zeros(network.size), np.zeros(network.size)
        self.lost: Floats = np.zeros(network.size)  # MW, so far
        self.events: list[Event] = []
        self.label: Ints = np.zeros(network.size, dtype=np.int64)
        self.islands = np.zeros(1, ISLAND)
        self.faulted: int | None = None
        self.clear = round(fault.clear, 6) if fault else 0.0
        self.reached = 0

        samples = np.arange(0, conditions.until + 1e-9, SAMPLE_SECONDS if curves else SKETCH_SECONDS).round(6)
        # The same instants with curves or without, so that both runs end alike.
        ticks = [np.arange(0, conditions.until, step) for step in steps]
        switchings = [self.clear, conditions.until, conditions.split_at if action else 0]
        self.times: Floats = np.unique(np.concatenate([*ticks, samples, switchings]).round(6))
        self.traces = self._empty_traces(samples, with_voltages=curves or rough)
        self.shares = np.array([stage.share for stage in conditions.relays or ()])
        self.watch = self._watch()
        self.guard = self._guard(conditions.protection)

    @property
    def now(self) -> float:
        return float(self.times[self.reached])

    @property
    def is_over(self) -> bool:
        """Whether it was not given up."""
        return self.reached == len(self.times) - 1 or not (self.islands["cause"] == SURVIVING).any()

    @property
    def samples(self) -> Floats:
        """The instants recorded so far."""
        return self.times[: self.reached + 1][self.traces.row[: self.reached + 1] >= 0]

    @property
    def lost_mw(self) -> float:
        return float(self.lost.sum())

    @property
    def protected_lost_mw(self) -> float:
        return 0.0 if self.protected is None else float(self.lost[self.protected].sum())

    @property
    def heeded(self) -> Bools:
        """The islands that survive, and whose state matters: with protected load, only those that hold some."""
        survives = self.islands["cause"] == SURVIVING
        return survives if self.protected is None else survives & (totals(self.label, self.protected) > 0)

    @property
    def trips(self) -> list[Event]:
        """What relays opened on a swing."""
        return [event for event in self.events if event.cause in SWING_RELAYS]

    @property
    def parted_at(self) -> float:
        """When the machines were first seen to part, by a relay or by a slip; infinite if they were not."""
        slips = self.islands["slipped_at"]
        picked_up = [event.seconds - self.guard.seconds for event in self.trips]
        return min([*slips[slips > 0], *picked_up], default=np.inf)

    @property
    def stays_whole(self) -> bool:
        """No relay acts on the swing, and the main piece survives. What the fault itself cuts off does not count."""
        main_piece = np.argmax(np.bincount(self.label))
        return not self.trips and bool(self.islands["cause"][main_piece] == SURVIVING)

    def turned(self, seconds: float, among: Bools | None = None) -> tuple[Ints, Floats, Floats]:
        """The buses with machines, all or those `among`, by how far they have turned then; that angle; the inertia."""
        machines = self.fleet.machines
        row = max(int(np.searchsorted(self.samples, seconds + 1e-9)) - 1, 0)
        angles = self.traces.angles[row] - self.traces.angles[0]
        chosen = np.isfinite(angles) if among is None else np.isfinite(angles) & among[machines["bus"]]
        buses, site = np.unique(machines["bus"][chosen], return_inverse=True)
        inertia = totals(site, machines["weight"][chosen])
        turned = totals(site, (angles * machines["weight"])[chosen]) / inertia
        order = np.argsort(turned, kind="stable")
        return buses[order], turned[order], inertia[order]

    def run(
        self, monitor: Monitor, give_up_above: float = np.inf, is_enough: Callable[["Simulation"], bool] | None = None
    ) -> "Simulation":
        """To the end, until more than `give_up_above` MW are lost, or until what has happened so far `is_enough`."""
        switchings = self._switchings()
        self._regroup()
        factors = None  # of the network, until it changes
        end = len(self.times) - 1
        while self.reached < end and self.lost_mw <= give_up_above and (self.has_curves or not self.is_over):
            monitor.report("Simulating", self.reached / end)
            while switchings and switchings[0].seconds <= self.now:
                switchings.pop(0).act()
                factors = None
            if factors is None:
                served = 1 - self.by_plan - self.by_relays
                try:
                    factors = self.circuit.factors(self.closed, served, self.fleet.machines, self.faulted)
                except RuntimeError:  # exact resonance
                    self._fail(self.islands["cause"] == SURVIVING, BROKE_DOWN)
                    break
            stop = int(np.searchsorted(self.times, switchings[0].seconds)) if switchings else end
            stop = min(stop, self.reached + WORK_AT_ONCE // self.network.size + 1)
            if is_enough is not None:
                if is_enough(self):
                    break
                stop = min(stop, int(np.searchsorted(self.times, self.now + LOOK_SECONDS)))
            if self._advance(factors, stop):
                factors = None
        return self

    def _switchings(self) -> list[Switching]:
        found = [Switching(0.0, self._strike), Switching(self.clear, self._clear)] if self.fault else []
        if self.action:
            found.append(Switching(self.conditions.split_at, self._act))
        return sorted(found, key=lambda switching: switching.seconds)

    def _advance(self, factors: Factors, stop: int) -> bool:
        """Step towards that instant, and let the relays act. Whether they have changed the network."""
        before = self.islands.copy()
        guard = self.guard._replace(is_blind=self.faulted is not None, due=self._next_due())
        self.reached = advance(
            self.fleet, factors, self.islands, self.watch, guard, self.traces, self.times, self.reached, stop
        )
        if (self.islands["cause"] != before["cause"]).any():
            self._count_losses(FAILURE)
        shed = (self.islands["fired"] - before["fired"])[:, : len(self.shares)] @ self.shares
        if shed.any():
            self.by_relays = np.minimum(self.by_relays + self._shares_by_bus(shed), 1 - self.by_plan)
            self._follow_loads(UNDER_FREQUENCY)
        is_due = self._next_due() <= self.now + 1e-9
        if is_due:
            self._open_breakers()
        return is_due or bool(shed.any())

    def _shares_by_bus(self, of_islands: Floats) -> Floats:
        if self.protected is None:
            return of_islands[self.label]
        load = self.circuit.load_mw
        left = 1 - self.by_plan - self.by_relays
        return left * shed_in_turn(self.label, load * left, self.protected, of_islands * totals(self.label, load))

    def _usual_step(self) -> float:
        """The one asked for, unless some flux is too quick for it."""
        step = self.conditions.step
        return step if step <= STEP or self._slowed(step) is None else STEP

    def _rough_step(self) -> float:
        """Also slows the fluxes that are too quick even for the shortest of these."""
        step = next((each for each in ROUGH_STEPS if self._slowed(each) is None), LONGEST_STEP)
        slowed = self._slowed(step)
        if slowed is not None:
            self.fleet.machines[:] = slowed
        return step

    def _empty_traces(self, samples: Floats, with_voltages: bool) -> Traces:
        row = np.where(np.isin(self.times, samples), np.searchsorted(samples, self.times), -1)
        shape = (len(samples), len(self.fleet.machines))
        voltages = np.empty((len(samples), self.network.size if with_voltages else 0), np.float32)
        traces = Traces(row, np.empty(shape), np.zeros(shape), voltages)
        traces.angles[0] = self.fleet.machines["x"][:, ANGLE]
        if with_voltages:
            voltages[0] = self.network.bus.vm
        return traces

    def _watch(self) -> Watch:
        stages = self.conditions.relays or ()
        slowest, fastest = (limit / self.hertz - 1 for limit in self.conditions.band)
        turns = 2 if self.conditions.protection else 1  # relays get a second turn in which to end a slip
        return Watch(
            radians=2 * np.pi * self.hertz,
            slowest=slowest,
            fastest=fastest,
            stages=np.array([stage.hertz / self.hertz - 1 for stage in stages]),
            delays=np.array([stage.delay for stage in stages]),
            slip=2 * np.pi * turns,
        )

    def _slowed(self, step: float) -> np.ndarray | None:
        """The machines as such steps can follow them, unless they are so already."""

        def slowed() -> np.ndarray | None:
            machines = self.at_rest.fleet.machines.copy()
            raised = [slow_fluxes(each, step) for each in machines.view(np.recarray)]
            return machines if any(raised) else None

        return memo_of(self.grid).get(("slowed", step), slowed)

    def _guard(self, protection: Protection | None) -> Guard:
        if protection is None:
            return Guard(np.zeros(0, SPAN), np.zeros(0, RELAY), 0.0, False, np.inf)

        def relays_at_rest() -> tuple[np.ndarray, np.ndarray]:
            rows = [row for name in protection.blocked for row in self.grid.branch_rows(name)]
            return branch_relays(self.network, protection.reach, np.isin(self.network.branch.rows, rows))

        spans, relays = memo_of(self.grid).get(protection, relays_at_rest)
        self.fleet.machines["armed"] = self.fleet.machines["h"] > 0  # an infinite bus has no relay
        return Guard(spans, relays.copy(), protection.seconds, False, np.inf)

    def _next_due(self) -> float:
        dues = (self.guard.relays["due"], self.fleet.machines["due"])
        return float(min(due.min(where=due > 0, initial=np.inf) for due in dues))

    def _open_breakers(self) -> None:
        relays, machines = self.guard.relays, self.fleet.machines
        branches, units = ((each["due"] > 0) & (each["due"] <= self.now + 1e-9) for each in (relays, machines))
        touched = np.zeros(len(self.islands), dtype=bool)
        touched[self.label[self.network.from_bus[branches]]] = touched[machines["island"][units]] = True
        self._open(np.flatnonzero(branches & (relays["by_distance"] > 0)), DISTANCE)
        self._open(np.flatnonzero(branches), OUT_OF_STEP)
        self._trip(self.at_rest.units[units], POLE_SLIP)
        # A slip that goes on is counted from here.
        moved = touched[machines["island"]]
        machines["first_angle"][moved] = machines["x"][moved, ANGLE]
        self._regroup()

    def _open(self, branches: Ints, cause: str) -> None:
        for branch in branches[self.closed[branches]].tolist():
            self.events.append(Event(self.now, BRANCH, branch, self.network.flows[branch], cause))
        self.closed[branches] = False
        if self.conditions.protection:
            self.guard.relays["armed"][branches] = self.guard.relays["due"][branches] = 0

    def _trip(self, units: Ints, cause: str) -> None:
        if not len(units):
            return
        for unit in units[self.running[units]].tolist():
            self.events.append(Event(self.now, GENERATOR, unit, self.network.gen.pg[unit], cause))
        self.running[units] = False
        stopped = ~self.running[self.at_rest.units]
        self.fleet.machines["on"][stopped] = self.fleet.machines["due"][stopped] = 0
        self._silence(np.flatnonzero((self.at_rest.source_units >= 0) & ~self.running[self.at_rest.source_units]))

    def _strike(self) -> None:
        assert self.fault is not None
        if self.fault.bus is not None:
            self.faulted = int(self.network.position[self.grid.bus_rows([self.fault.bus], "Fault")[0]])
            if self.faulted < 0:
                raise InputError(f"Fault: bus {self.fault.bus} is dead or already apart from the main grid.")

    def _clear(self) -> None:
        fault = self.fault
        assert fault is not None
        names = (fault.trip, fault.generators)
        lines, generators = self.circuit.tripped.get(names, lambda: tripped_rows(self.grid, fault))
        self.faulted = None
        self._open(np.flatnonzero(np.isin(self.network.branch.rows, lines)), FAULT)
        self._trip(np.flatnonzero(np.isin(self.network.gen.rows, generators)), FAULT)
        self._regroup()

    def _act(self) -> None:
        assert self.action is not None
        self._open(self.action.branches, PLAN)
        self._trip(self.action.units, PLAN)
        if self.conditions.relays is not None:
            self.by_plan = np.minimum(1 - self.action.served, 1 - self.by_relays)
            self._follow_loads(PLAN)
        self._regroup()

    def _regroup(self) -> None:
        """Find the islands. Each takes over the relays, and any failure, of the one that it was part of."""
        network, machines, sources = self.network, self.fleet.machines, self.fleet.sources
        label, firsts = pieces(network.size, network.from_bus, network.to_bus, self.closed)
        self.islands = self.islands[self.label[firsts]]
        self.label = label
        machines["island"], sources["island"] = label[machines["bus"]], label[sources["bus"]]
        self.islands["weight"] = totals(machines["island"], machines["weight"] * machines["on"], len(self.islands))
        self._fail((self.islands["weight"] == 0) & (self.islands["cause"] == SURVIVING), NO_MACHINE)
        self._silence(np.flatnonzero(self.islands["weight"][sources["island"]] == 0))

    def _fail(self, chosen: Bools, cause: int) -> None:
        if chosen.any():
            self.islands["cause"][chosen], self.islands["failed_at"][chosen] = cause, self.now
            self._count_losses(FAILURE)

    def _count_losses(self, cause: str) -> None:
        failed = self.islands["cause"][self.label] != SURVIVING
        lost = self.circuit.load_mw * np.where(failed, 1, self.by_plan + self.by_relays)
        more = lost - self.lost
        self.lost = lost
        for island in np.flatnonzero(np.bincount(self.label[more > 0])):
            own = more * (self.label == island)
            self.events.append(Event(self.now, LOAD, int(own.argmax()), own.sum(), cause, int((own > 0).sum())))
        # A failed island runs on only for its curves.
        if self.conditions.protection and failed.any():
            relays, machines = self.guard.relays, self.fleet.machines
            for records, buses in ((relays, self.network.from_bus), (machines, machines["bus"])):
                records["armed"][failed[buses]] = records["due"][failed[buses]] = 0

    def _silence(self, sources: Ints) -> None:
        for name in ("power", "current", "limit"):
            self.fleet.sources[name][sources] = 0

    def _load_sources(self) -> np.ndarray:
        drawn = self.at_rest.demand
        sites = np.flatnonzero(drawn)
        sources = np.zeros(len(sites), SOURCE)
        sources["bus"] = sites
        sources["rest"] = self.network.bus.vm[sites]
        sources["power"] = drawn[sites] / BASE_MVA
        return sources

    def _follow_loads(self, cause: str) -> None:
        sources = self.fleet.sources
        loads = np.flatnonzero((sources["limit"] == 0) & (sources["power"].real > 0))
        served = self.circuit.load_mw * (1 - self.by_plan - self.by_relays) / BASE_MVA
        sources["power"][loads] = served[sources["bus"][loads]]
        self._count_losses(cause)
