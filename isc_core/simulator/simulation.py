"""One run: the switching events in their order, and the steps between them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..grid.actions import Actions
from ..grid.fault import Fault, tripped_rows
from ..grid.model import BASE_MVA, Grid, memo_of
from ..grid.network import main_network
from ..grid.priority import shed_in_turn
from ..support.arrays import Bools, FloatMatrix, Floats, Ints, totals
from ..support.errors import InputError
from ..support.progress import Monitor
from .circuit import Circuit, pieces
from .conditions import CURRENT, LONGEST_STEP, STEP, Conditions, Protection, nominal_hertz
from .fleet import fleet_at_rest
from .machines import ANGLE, slow_fluxes
from .orders import change_set_points
from .relays import DISTANCE, OUT_OF_STEP, POLE_SLIP, RELAY, SPAN, branch_relays
from .sources import SOURCE
from .stepping import BROKE_DOWN, ISLAND, NO_MACHINE, SURVIVING, Factors, Fleet, Guard, Traces, Watch, advance
from .timeline import FIRST_SWINGS, LONG_STEPS, timeline

# Steps times buses between two looks at the cancel event: some hundredths of a second.
WORK_AT_ONCE = 500_000
LOOK_SECONDS = 1.5  # between two looks at whether a run has gone far enough
# MW that two runs may differ by and still do equally well.
SAME_LOSS = 0.05
# Operators' orders are carried out this long after the split, so that no island owes its first seconds to them.
ORDERS_AFTER = 10.0
# A run may stop once no rotor and no voltage has moved by more than these in a window of so many seconds.
WINDOW, STEADY_HZ, STEADY_PU = 5.0, 0.02, 0.003
ROUGHLY = 8  # times as much, for a rough run
BRANCH, GENERATOR, LOAD, SET_POINT = "branch", "generator", "load", "set point"
FAULT, PLAN, UNDER_FREQUENCY, FAILURE, BAD_VOLTAGE = "fault", "plan", "under-frequency", "island failure", "voltage"
SWING_RELAYS = (DISTANCE, OUT_OF_STEP, POLE_SLIP)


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
    """The plan's `actions` come at the split, and its `orders` later. `inertia` scales every machine's.

    Without `curves` it records less often. A `rough` run takes the longest steps that the fluxes can follow, but at
    least `LONGEST_STEP`, and slows any flux that is too quick for that. Relays shed the load of `protected` rows last.
    """

    def __init__(
        self,
        grid: Grid,
        fault: Fault | None,
        actions: Actions | None,
        conditions: Conditions,
        *,
        orders: Actions | None = None,
        protected: Bools | None = None,
        inertia: float = 1.0,
        curves: bool = True,
        rough: bool = False,
    ) -> None:
        self.grid, self.fault, self.actions, self.orders, self.conditions = grid, fault, actions, orders, conditions
        self.network = network = main_network(grid)
        self.at_rest = at_rest = fleet_at_rest(grid)
        self.circuit: Circuit = memo_of(grid).get("circuit", lambda: Circuit(network, at_rest))
        self.hertz = nominal_hertz(grid)
        self.has_curves, self._leeway = curves, ROUGHLY if rough else 1
        self.protected_rows = np.zeros(len(grid.buses), dtype=bool) if protected is None else protected
        self.protected = self.protected_rows[network.bus.rows]
        if actions is not None and conditions.split_at >= conditions.end:
            raise InputError(f"The run ends at {conditions.end:g} s, before the split at {conditions.split_at:g} s.")

        self.fleet = Fleet(*(records.copy() for records in at_rest.fleet))
        steps = self._rough_steps() if rough else self._usual_steps()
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

        self.is_steady = False
        switchings = tuple(switching.seconds for switching in self._switchings())
        self.times, rows = timeline(conditions.end, *steps, curves and not rough, switchings)
        self.traces = self._empty_traces(rows)
        self.shares = np.array([stage.share for stage in conditions.relays or ()])
        self.watch = self._watch()
        self.guard = self._guard(conditions.protection)

    @property
    def now(self) -> float:
        return float(self.times[self.reached])

    @property
    def is_over(self) -> bool:
        """Whether it was not given up."""
        return self.is_steady or self.reached == len(self.times) - 1 or not (self.islands["cause"] == SURVIVING).any()

    @property
    def samples(self) -> Floats:
        """The instants recorded so far."""
        return self.times[: self.reached + 1][self.traces.row[: self.reached + 1] >= 0]

    @property
    def lost_mw(self) -> float:
        return float(self.lost.sum())

    @property
    def protected_lost_mw(self) -> float:
        return float(self.lost[self.protected].sum())

    @property
    def judged(self) -> Bools:
        """The islands whose fate matters. With protected load, only those that hold some.

        After a fault, relays leave pieces without load, whose machines just go off line.
        """
        if self.protected_rows.any():
            return totals(self.label, self.protected) > 0
        has_load = totals(self.label, self.circuit.load_mw) > 0
        return has_load | (self.conditions.protection is None) | (self.fault is None and self.islands["weight"] > 0)

    @property
    def within_protected_island(self) -> Bools:
        """The buses on the protected side of the plan's borders; all of them if it protects no load."""
        if self.actions is None or not self.protected.any():
            return np.ones(self.network.size, dtype=bool)
        closed = ~np.isin(self.network.branch.rows, self.actions.branches)
        side, _ = pieces(self.network.size, self.network.from_bus, self.network.to_bus, closed)
        return np.isin(side, side[self.protected])

    def last(self, trace: np.ndarray, seconds: float = WINDOW, ago: float = 0.0) -> np.ndarray:
        """The samples of the last so many seconds, or of those that ended some time `ago`."""
        samples = self.samples
        first, end = np.searchsorted(samples, samples[-1] - ago + np.array([-seconds - 1e-6, 1e-6]))
        return trace[first:end]

    def last_hertz(self, seconds: float = WINDOW) -> FloatMatrix:
        """At each island's centre of inertia."""
        machines = self.fleet.machines
        weights = (machines["island"][:, None] == np.arange(len(self.islands))) * machines["weight"][:, None]
        speeds = self.last(self.traces.speeds, seconds)
        return self.hertz * (1 + np.nan_to_num(speeds) @ weights / np.maximum(np.isfinite(speeds) @ weights, 1e-12))

    @property
    def end_hertz(self) -> Floats:
        return self.last_hertz(1).mean(axis=0)

    @property
    def end_voltages(self) -> Floats:
        return self.last(self.traces.voltages, 1).mean(axis=0, dtype=float)

    @property
    def ends_outside_voltages(self) -> Bools:
        """A run that is cut off in its first swing has no voltages to judge."""
        return (self._voltage_room() < 0) & ~self.network.bus.hidden & (self.now > self.clear + 2)

    def _voltage_room(self) -> Floats:
        (low, high), change = self.conditions.voltage_band, self.conditions.voltage_change
        start, end = self.network.bus.vm, self.end_voltages
        return np.minimum(end - np.minimum(low, start - change), np.maximum(high, start + change) - end)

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
        """To the end or a steady state, until over `give_up_above` MW are lost, or until the run so far `is_enough`."""
        switchings = self._switchings()
        self._regroup()
        factors = None  # of the network, until it changes
        end, next_look = len(self.times) - 1, FIRST_SWINGS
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
            stop = min(stop, end, self.reached + WORK_AT_ONCE // self.network.size + 1)
            may_settle = self.conditions.until is None and not switchings
            if may_settle and self.now >= next_look:
                self.is_steady, next_look = self._stays_as_it_is(), self.now + LOOK_SECONDS
            if self.is_steady or (is_enough is not None and is_enough(self)):
                break
            look = self.now + LOOK_SECONDS if is_enough else next_look if may_settle else np.inf
            if self._advance(factors, min(stop, int(np.searchsorted(self.times, look)))):
                factors = None
        if self.is_over:
            self._count_losses(BAD_VOLTAGE, self.ends_outside_voltages)
        return self

    def _stays_as_it_is(self) -> bool:
        """Whether all is steady, no swing grows, and a drift at the present rate would cross no limit by the end."""
        if self.events and self.events[-1].seconds > self.now - WINDOW:
            return False
        live = self.judged & (self.islands["cause"] == SURVIVING)
        machines = live[self.fleet.machines["island"]] & (self.fleet.machines["on"] > 0)
        swing, earlier = (
            self.hertz * np.ptp(self.last(self.traces.speeds, ago=ago)[:, machines], axis=0).max(initial=0)
            for ago in (0, WINDOW)
        )
        if swing > self._leeway * STEADY_HZ or swing > max(earlier, STEADY_HZ / 100):
            return False
        windows_left = (self.conditions.end - self.now) / WINDOW / self._leeway
        volts = np.ptp(self.last(self.traces.voltages), axis=0)
        is_near = (volts > self._leeway * STEADY_PU) | (windows_left * volts > np.abs(self._voltage_room()))
        hertz, settled = self.last_hertz(), self.conditions.settled_hz
        limits = [
            *self.hertz * (1 + self.watch.stages),
            *self.conditions.band,
            self.hertz - settled,
            self.hertz + settled,
        ]
        may_cross = windows_left * np.ptp(hertz, axis=0) > np.abs(hertz[-1, :, None] - limits).min(axis=1)
        return not (is_near[live[self.label]].any() or may_cross[live].any())

    def _switchings(self) -> list[Switching]:
        found = [Switching(0.0, self._strike), Switching(self.clear, self._clear)] if self.fault else []
        for actions, delay in ((self.actions, 0), (self.orders or None, ORDERS_AFTER)):
            if actions is not None:
                found.append(Switching(round(self.conditions.split_at + delay, 6), partial(self._act, actions)))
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
        load = self.circuit.load_mw
        if not self.protected.any():
            return of_islands[self.label] * (load > 0)
        left = 1 - self.by_plan - self.by_relays
        wanted = of_islands * totals(self.label, load)
        return left * shed_in_turn(self.label, load * left, self.protected, wanted) * (load > 0)

    def _usual_steps(self) -> tuple[float, float]:
        """The one asked for, unless some flux is too quick for it; and the one for after the first swings."""
        step = self.conditions.step
        step = step if step <= STEP or self._slowed(step) is None else STEP
        if step < STEP or self._has_quick_inverters:
            return step, step
        return step, next((each for each in (*LONG_STEPS, LONGEST_STEP) if self._slowed(each) is None), step)

    def _rough_steps(self) -> tuple[float, float]:
        """Also slows the fluxes that are too quick even for the shortest of these."""
        longer = () if self._has_quick_inverters else LONG_STEPS
        step = next((each for each in longer if self._slowed(each) is None), LONGEST_STEP)
        slowed = self._slowed(step)
        if slowed is not None:
            self.fleet.machines[:] = slowed
        return step, step

    @property
    def _has_quick_inverters(self) -> bool:
        """One that supports the voltage of a weak island would chatter from one long step to the next."""
        return bool(self.fleet.sources["support"].any() or self.fleet.sources["injection"]["gain"].any())

    def _empty_traces(self, rows: Ints) -> Traces:
        shape = (rows.max() + 1, len(self.fleet.machines))
        traces = Traces(rows, np.empty(shape), np.empty(shape), np.empty((shape[0], self.network.size), np.float32))
        traces.angles[0] = self.fleet.machines["x"][:, ANGLE]
        traces.speeds[0] = 0
        traces.voltages[0] = self.network.bus.vm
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

    def _act(self, actions: Actions) -> None:
        network = self.network
        self._open(np.flatnonzero(np.isin(network.branch.rows, actions.branches)), PLAN)
        self._trip(np.flatnonzero(np.isin(network.gen.rows, actions.units)), PLAN)
        if self.conditions.relays is not None:
            shed = np.minimum(actions.shed[network.bus.rows], 1 - self.by_relays)
            self.by_plan = np.maximum(self.by_plan, shed)
            self._follow_loads(PLAN)
        units = np.flatnonzero(np.isin(network.gen.rows, list(actions.set_points)) & self.running).tolist()
        changes = {unit: actions.set_points[network.gen.rows[unit]] for unit in units}
        change_set_points(self.fleet, self.at_rest, changes)
        self.events += [Event(self.now, SET_POINT, unit, change.mw, PLAN) for unit, change in changes.items()]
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

    def _count_losses(self, cause: str, also_lost: Bools | bool = False) -> None:
        failed = (self.islands["cause"][self.label] != SURVIVING) | also_lost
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
