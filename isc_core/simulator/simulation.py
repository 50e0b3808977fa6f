"""One run: the switching events in their order, and the steps between them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..grid.actions import Actions
from ..grid.fault import Fault, tripped_rows
from ..grid.model import BASE_MVA, INFINITE_INERTIA, Grid, memo_of
from ..grid.network import main_network
from ..grid.priority import shed_in_turn
from ..support.arrays import Bools, FloatMatrix, Floats, Ints, totals
from ..support.errors import InputError
from ..support.memo import Memo
from ..support.progress import Monitor
from .circuit import Circuit
from .conditions import CURRENT, STEP, Conditions, nominal_hertz
from .fleet import fleet_at_rest
from .machines import ANGLE
from .relays import DISTANCE, OUT_OF_STEP, POLE_SLIP
from .ride_through import CONTINUOUS, LEAST_MOVE, Excursion, excursions
from .settling import SETTLED_HZ, SETTLED_PU, coming_move, stays_put, voltage_room
from .sources import current_loads
from .stepping import BROKE_DOWN, ISLAND, NO_MACHINE, SURVIVING, Factors, Fleet, Stretch, advance
from .timeline import FIRST_SWINGS, LOOK_SECONDS, SAMPLE_SECONDS, SKETCH_SECONDS, WINDOW, Timeline, weighted_means

QUICK_GRID = 500  # buses, up to which the first swings pass too soon to cancel
# MW that two runs may differ by and still do equally well.
SAME_LOSS = 0.05
# Operators' orders are carried out this long after the split, so that no island owes its first seconds to them.
ORDERS_AFTER = 10.0
# Steps are long while no rotor's speed moves by more than this many Hz between two looks.
CALM_HZ = 0.5
# A rough run may stop with this many times the usual movement, and looks only so many windows ahead.
ROUGH_LEEWAY, ROUGH_WINDOWS = 3, 1.5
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


class Simulation(Timeline):
    """The plan's `actions` come at the split, and its `orders` later. `inertia` scales every machine's.

    Without `curves` it records less often. A `rough` run takes long steps from the start, and any other once its swings
    have died down. Relays shed the load of `protected` rows last.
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
        super().__init__(at_rest.fleet.machines["first_angle"], network.bus.vm, conditions.end, curves)
        self.protected_rows = np.zeros(len(grid.buses), dtype=bool) if protected is None else protected
        self.protected = self.protected_rows[network.bus.rows]
        if actions is not None and conditions.split_at >= conditions.end:
            raise InputError(f"The run ends at {conditions.end:g} s, before the split at {conditions.split_at:g} s.")

        self.fleet = Fleet(*(records.copy() for records in at_rest.fleet))
        self.fleet.machines["h"] *= inertia
        if conditions.loads == CURRENT:
            loads = current_loads(network, at_rest.demand)
            self.fleet = self.fleet._replace(sources=np.concatenate([self.fleet.sources, loads]))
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
        self.is_rough, self.is_steady, self.step = rough, False, STEP
        self._short_step = at_rest.short_step(conditions.step)
        self._choose_step(is_calm=False)
        self.memo = Memo()  # what has been worked out from the finished run
        self.shares = np.array([stage.share for stage in conditions.relays or ()])
        self.watch, self.guard = conditions.watch(self.hertz), conditions.guard(network)
        # An infinite bus has no relay.
        self.fleet.machines["armed"] = (self.fleet.machines["h"] > 0) & (conditions.protection is not None)

    @property
    def survives(self) -> Bools:
        """For each island."""
        return self.islands["cause"] == SURVIVING

    @property
    def is_over(self) -> bool:
        """Whether it was not given up."""
        return self.is_steady or self.now >= self.end or not self.survives.any()

    @property
    def lost_mw(self) -> float:
        return float(self.lost.sum())

    @property
    def protected_lost_mw(self) -> float:
        return float(self.lost[self.protected].sum())

    @property
    def judged(self) -> Bools:
        """The islands whose fate matters. With protected load, only those that hold some.

        After a fault, relays leave pieces without load, whose machines just go off line. An infinite bus is a load.
        """
        if self.protected_rows.any():
            return totals(self.label, self.protected) > 0
        has_load = (totals(self.label, self.circuit.load_mw) > 0) | (self.islands["weight"] >= INFINITE_INERTIA)
        return has_load | (self.conditions.protection is None) | (self.fault is None and self.islands["weight"] > 0)

    def last_hertz(self, seconds: float = WINDOW) -> FloatMatrix:
        """At each island's centre of inertia."""
        machines = self.fleet.machines
        weights = (machines["island"][:, None] == np.arange(len(self.islands))) * machines["weight"][:, None]
        return self.hertz * (1 + weighted_means(self.last(self.traces.speeds, seconds), weights))

    @property
    def end_hertz(self) -> Floats:
        return self.last_hertz(1).mean(axis=0)

    @property
    def end_voltages(self) -> Floats:
        return self.last(self.traces.voltages, 1).mean(axis=0, dtype=float)

    @property
    def ends_outside_voltages(self) -> Bools:
        """A run that is cut off in its first swing has no voltages to judge."""
        band, change = self.conditions.voltage_band, self.conditions.voltage_change
        room = voltage_room(self.network.bus.vm, self.end_voltages, band, change)
        return (room < 0) & ~self.network.bus.hidden & (self.now > self.clear + 2)

    @cached_property
    def excursions(self) -> dict[int, Excursion]:
        """From the ride-through curves, in the finished run, by unit of the network."""
        return excursions(self.network, self.traces, self.circuit.high_sides)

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
        return not self.trips and bool(self.survives[main_piece])

    def turned(self, seconds: float, among: Bools | None = None) -> tuple[Ints, Floats, Floats]:
        """The buses with machines, all or those `among`, by how far they have turned then; that angle; the inertia."""
        machines = self.fleet.machines
        row = max(int(np.searchsorted(self.samples, seconds + 1e-9)) - 1, 0)
        angles = self.traces.angles[row] - self.traces.angles[0]
        chosen = np.isfinite(angles) if among is None else np.isfinite(angles) & among[machines["bus"]]
        buses, place = np.unique(machines["bus"][chosen], return_inverse=True)
        inertia = totals(place, machines["weight"][chosen])
        turned = totals(place, (angles * machines["weight"])[chosen]) / inertia
        order = np.argsort(turned, kind="stable")
        return buses[order], turned[order], inertia[order]

    def run(
        self, monitor: Monitor, give_up_above: float = np.inf, is_enough: Callable[["Simulation"], bool] | None = None
    ) -> "Simulation":
        """To the end or a steady state, until over `give_up_above` MW are lost, or until the run so far `is_enough`."""
        switchings = self._switchings()
        self._regroup()
        # A run of a given length has nothing to decide in its first swings.
        is_watched = self.conditions.until is None or is_enough is not None or self.network.size > QUICK_GRID
        first_look = 0.0 if is_watched else FIRST_SWINGS
        factors, look = None, max(LOOK_SECONDS, first_look)
        while self.now < self.end and not self.is_steady and self.lost_mw <= give_up_above:
            if not self.has_curves and not self.survives.any():
                break
            monitor.report("Simulating", self.now / self.end)
            while switchings and switchings[0][0] <= self.now:
                switchings.pop(0)[1]()
                factors, look = None, max(round(self.now + LOOK_SECONDS, 6), first_look)
            if is_enough is not None and is_enough(self):
                break
            if factors is None:
                served = 1 - self.by_plan - self.by_relays
                try:
                    factors = self.circuit.factors(self.closed, served, self.fleet.machines, self.faulted)
                except RuntimeError:  # exact resonance
                    self._fail(self.survives, BROKE_DOWN)
                    break
            if self._advance(factors, min(look, self.end, *(seconds for seconds, _ in switchings))):
                factors = None
            if self.now >= look:
                look = round(self.now + LOOK_SECONDS, 6)
                self._look(may_stop=not switchings)
        if self.is_over:
            self._count_losses(BAD_VOLTAGE, self.ends_outside_voltages)
        return self

    def _look(self, may_stop: bool) -> None:
        if self.conditions.until is None or FIRST_SWINGS <= self.now < self.end:
            self._choose_step(is_calm=self._swing(self.survives, LOOK_SECONDS) < CALM_HZ)
        if may_stop and self.conditions.until is None and self.now >= FIRST_SWINGS:
            self.is_steady = self._stays_as_it_is()

    def _swing(self, islands: Bools, seconds: float, ago: float = 0.0) -> float:
        """The most Hz by which a rotor of these islands has moved."""
        machines = islands[self.fleet.machines["island"]] & (self.fleet.machines["on"] > 0)
        return self.hertz * np.ptp(self.last(self.traces.speeds, seconds, ago), axis=0).max(where=machines, initial=0)

    def _choose_step(self, is_calm: bool) -> None:
        """A flux that is too quick for a long step is slowed meanwhile."""
        is_long = self.is_rough or (is_calm and self.conditions.step >= STEP)
        step = self.at_rest.long_step if is_long else self._short_step
        if step != self.step:
            self.step = step
            for name, times in self.at_rest.times_for(step).items():
                self.fleet.machines[name] = times

    def _stays_as_it_is(self) -> bool:
        """Whether all has settled, no swing grows, and a drift at the present rate would cross no limit by the end."""
        if self.events and self.events[-1].seconds > self.now - WINDOW:
            return False
        live, conditions = self.judged & self.survives, self.conditions
        leeway, ahead = (ROUGH_LEEWAY, ROUGH_WINDOWS) if self.is_rough else (1, (self.end - self.now) / WINDOW)
        swing, tolerance = self._swing(live, WINDOW), leeway * SETTLED_HZ
        if swing > tolerance or swing > max(self._swing(live, WINDOW, WINDOW), SETTLED_HZ / 200):
            return False
        hertz, settled = self.last_hertz()[:, live], self.hertz + np.array([-1, 1]) * conditions.settled_hz
        limits = np.concatenate([self.hertz * (1 + self.watch.stages), conditions.band, settled])
        room = np.abs(hertz[-1, :, None] - limits).min(axis=1)
        if not stays_put(hertz, room, tolerance, ahead) or coming_move(hertz) > tolerance:
            return False
        start, end, sides, buses = self.network.bus.vm, self.end_voltages, self.circuit.high_sides, live[self.label]
        room = np.abs(voltage_room(start, end, conditions.voltage_band, conditions.voltage_change))
        room[sides] = np.minimum(room, np.abs(voltage_room(start, end, CONTINUOUS, LEAST_MOVE)))[sides]
        return stays_put(self.last(self.traces.voltages)[:, buses], room[buses], leeway * SETTLED_PU, ahead)

    def _switchings(self) -> list[tuple[float, "partial[None]"]]:
        """Each with its time, in order."""
        fault = self.fault
        found = [(0.0, partial(self._strike, fault)), (self.clear, partial(self._clear, fault))] if fault else []
        for actions, delay in ((self.actions, 0), (self.orders or None, ORDERS_AFTER)):
            if actions is not None:
                found.append((round(self.conditions.split_at + delay, 6), partial(self._act, actions)))
        return sorted(found, key=lambda switching: switching[0])

    def _advance(self, factors: Factors, stop: float) -> bool:
        """Step towards that time, and let the relays act. Whether they have changed the network."""
        causes, fired = self.islands["cause"].copy(), self.islands["fired"].copy()
        is_dense = self.has_curves and self.now < FIRST_SWINGS and self.step <= SAMPLE_SECONDS
        sampling, is_faulted = SAMPLE_SECONDS if is_dense else SKETCH_SECONDS, self.faulted is not None
        stretch = Stretch(self.now, stop, self.step, sampling, self._recorded, is_faulted, self._next_due())
        reached = advance(self.fleet, factors, self.islands, self.watch, self.guard, self._buffers, stretch)
        self.now, self._recorded = reached
        if (self.islands["cause"] != causes).any():
            self._count_losses(FAILURE)
        shed = (self.islands["fired"] - fired)[:, : len(self.shares)] @ self.shares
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

    def _next_due(self) -> float:
        dues = np.concatenate([self.guard.relays["due"], self.fleet.machines["due"]])
        return float(dues[dues > 0].min()) if dues.any() else np.inf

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
        if not len(branches):
            return
        self._choose_step(is_calm=False)
        for branch in branches[self.closed[branches]].tolist():
            self.events.append(Event(self.now, BRANCH, branch, self.network.flows[branch], cause))
        self.closed[branches] = False
        self.guard.relays["armed"][branches] = self.guard.relays["due"][branches] = 0

    def _trip(self, units: Ints, cause: str) -> None:
        if not len(units):
            return
        self._choose_step(is_calm=False)
        for unit in units[self.running[units]].tolist():
            self.events.append(Event(self.now, GENERATOR, unit, self.network.gen.pg[unit], cause))
        self.running[units] = False
        stopped = ~self.running[self.at_rest.units]
        self.fleet.machines["on"][stopped] = self.fleet.machines["due"][stopped] = 0
        self._silence(np.flatnonzero((self.at_rest.source_units >= 0) & ~self.running[self.at_rest.source_units]))

    def _strike(self, fault: Fault) -> None:
        if fault.bus is not None:
            self.faulted = int(self.network.position[self.grid.bus_rows([fault.bus], "Fault")[0]])
            if self.faulted < 0:
                raise InputError(f"Fault: bus {fault.bus} is dead or already apart from the main grid.")

    def _clear(self, fault: Fault) -> None:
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
        self.at_rest.change_set_points(self.fleet, changes)
        self.events += [Event(self.now, SET_POINT, unit, change.mw, PLAN) for unit, change in changes.items()]
        self._regroup()

    def _regroup(self) -> None:
        """Find the islands. Each takes over the relays, and any failure, of the one that it was part of."""
        network, machines, sources = self.network, self.fleet.machines, self.fleet.sources
        label = network.pieces(self.closed)
        self.islands = self.islands[self.label[np.unique(label, return_index=True)[1]]]
        self.label = label
        machines["island"], sources["island"] = label[machines["bus"]], label[sources["bus"]]
        self.islands["weight"] = totals(machines["island"], machines["weight"] * machines["on"], len(self.islands))
        self._fail(self.islands["weight"] == 0, NO_MACHINE)
        self._silence(np.flatnonzero(self.islands["weight"][sources["island"]] == 0))

    def _fail(self, chosen: Bools, cause: int) -> None:
        if (chosen := chosen & self.survives).any():
            self.islands["cause"][chosen], self.islands["failed_at"][chosen] = cause, self.now
            self._count_losses(FAILURE)

    def _count_losses(self, cause: str, also_lost: Bools | bool = False) -> None:
        failed = ~self.survives[self.label] | also_lost
        lost = self.circuit.load_mw * np.where(failed, 1, self.by_plan + self.by_relays)
        more = lost - self.lost
        self.lost = lost
        for island in np.flatnonzero(np.bincount(self.label[more > 0])):
            own = more * (self.label == island)
            self.events.append(Event(self.now, LOAD, int(own.argmax()), own.sum(), cause, int((own > 0).sum())))
        # A failed island runs on only for its curves.
        if failed.any():
            relays, machines = self.guard.relays, self.fleet.machines
            for records, buses in ((relays, self.network.from_bus), (machines, machines["bus"])):
                records["armed"][failed[buses]] = records["due"][failed[buses]] = 0

    def _silence(self, sources: Ints) -> None:
        for name in ("power", "current", "limit"):
            self.fleet.sources[name][sources] = 0

    def _follow_loads(self, cause: str) -> None:
        sources = self.fleet.sources
        loads = np.flatnonzero((sources["limit"] == 0) & (sources["power"].real > 0))
        served = self.circuit.load_mw * (1 - self.by_plan - self.by_relays) / BASE_MVA
        sources["power"][loads] = served[sources["bus"][loads]]
        self._count_losses(cause)
