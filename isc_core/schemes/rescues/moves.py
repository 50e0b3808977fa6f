"""What to try next, read from how a run went wrong: generators to trip, load to shed, and steps to leave out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from ...grid.network import Network
from ...simulator.simulation import BRANCH, GENERATOR, SAME_LOSS, Event, Simulation
from ...simulator.stepping import NO_MACHINE, SURVIVING, TOO_FAST
from ...support.arrays import Bools, Floats, Ints, symmetric, totals
from .option import Option

# Generators are ranked by how much their trip should help. So many of the first are tripped together,
TOGETHER = (1, 2, 3, 5, 8, 13)
# and so many alone: of those that run ahead, and of those on either side of the swing.
SINGLES, ANY_SINGLES = 3, 10
# Load to shed, as shares of what the run lost. To shed all of that could not help.
SHED_SHARES = (0.5, 0.25, 0.8, 0.1)
# Power to trip or shed, as shares of an island's surplus or deficit. Governors and loads make up the rest.
BALANCE_SHARES = (0.8, 0.5, 1.0, 0.25)
# Factors on an option's shedding, to see whether less will do.
LESS_SHED = (0.5, 0, 0.8)
# An island can bear an imbalance of about this share of its load.
BEARABLE = 0.1


def varied(option: Option, run: Simulation) -> Iterator[Option]:
    """Changes to an option that might mend this run of it. Their kinds take turns, the likeliest first."""
    moves = Moves(option, run)
    kinds = [moves.rebalanced(), *moves.against_the_swing(), simplified(option)]
    return (each for turn in zip_longest(*kinds) for each in turn if each is not None)


def simplified(option: Option) -> Iterator[Option]:
    units = option.besides.units
    if option.besides.shed.any():
        yield from (option.shedding(factor * option.shed_mw) for factor in LESS_SHED)
    halves = [units[0::2], units[1::2]] if len(units) > 3 else []
    for kept in (*halves, *(units[units != unit] for unit in units)):
        yield Option(option.cut, replace(option.besides, units=kept))


def dc_angles(network: Network, power: Floats, to_earth: Floats, closed: Bools | bool = True) -> Floats:
    """For these injections, by a DC power flow. A large admittance `to_earth` holds a bus at `power / to_earth`."""
    admittances = symmetric(network.size, network.from_bus, network.to_bus, np.abs(network.two_ports[1]) * closed)
    return splu(sparse.csc_array(laplacian(admittances) + sparse.diags_array(to_earth))).solve(power)


class Moves:
    def __init__(self, option: Option, run: Simulation) -> None:
        self.option, self.run, self.network = option, run, run.network
        network, gen = run.network, run.network.gen
        self.island = option.cut.island[network.bus.rows] - 1  # -1 for a bus that the fault cuts off
        self.served = 1 - option.besides.shed[network.bus.rows]
        is_usable = (self.island >= 0) & ~network.bus.hidden
        is_left = option.cut.grid.generators["on"].to_numpy()[gen.rows] & ~np.isin(gen.rows, option.besides.units)
        # The MW that each generator can still be tripped for, and each bus can still shed.
        self.output = np.where(is_left & is_usable[network.gen_bus] & ~gen.auxiliary, np.maximum(gen.pg, 0), 0)
        can_shed = is_usable & (network.bus.link_mw == 0) & (run.conditions.relays is not None)
        self.load = np.where(can_shed, run.circuit.load_mw * self.served, 0)
        self.avoidable = run.lost[self.island >= 0].sum() - option.shed_mw.sum()

    def balanced(self) -> Option:
        """With trips and shedding for each of its islands that is far from balance."""
        moves = self
        for island in range(self.island.max() + 1):
            inside = self.island == island
            surplus = self._surplus(inside)
            bearable = BEARABLE * self.run.circuit.load_mw[inside].sum()
            if surplus > bearable:
                moves = Moves(moves._tripping(self._units_for(inside, surplus - bearable / 2)), self.run)
            elif surplus < -bearable:
                moves = Moves(moves._shedding(self.load * inside, -surplus - bearable), self.run)
        return moves.option

    def rebalanced(self) -> Iterator[Option]:
        """Trips or shedding for the two islands that lost most in the run."""
        run = self.run
        losses = totals(run.label, (run.lost - run.circuit.load_mw * run.by_plan) * (self.island >= 0))
        worst = [label for label in np.argsort(-losses)[:2] if losses[label] > SAME_LOSS]
        for share in BALANCE_SHARES:
            for label in worst:
                inside, cause = run.label == label, run.islands["cause"][label]
                if cause == TOO_FAST and (surplus := self._surplus(inside)) > 0:
                    yield self._tripping(self._units_for(inside, share * surplus))
                elif cause == SURVIVING:  # a scheme can shed less than its relays did, and sooner
                    yield self._shedding(self.load * inside, 0.9 * share * losses[label])
                elif cause != NO_MACHINE and (surplus := self._surplus(inside)) < 0:
                    yield self._shedding(self.load * inside, -share * surplus)

    def against_the_swing(self) -> list[Iterator[Option]]:
        """Trip the generators that run ahead or feed the first branch that a relay opens; shed the load beyond it."""
        run = self.run
        # A relay that has picked up before the scheme acts can no longer be stopped.
        event = next((each for each in run.trips if each.seconds - run.guard.seconds > run.conditions.split_at), None)
        slips = run.islands["slipped_at"]
        if event is None and not slips.any():
            return []
        seconds = event.seconds - run.guard.seconds if event else slips[slips > 0].min()
        closed = np.ones(len(run.closed), dtype=bool)
        closed[[each.place for each in run.events if each.kind == BRANCH and each.seconds <= seconds]] = False
        piece = self.network.pieces(closed)
        inside = piece == piece[self._bus_of(event) if event else np.argmax(slips[run.label] == seconds)]

        buses, turned, inertia = run.turned(seconds, inside)
        if len(buses) < 2:
            return []
        lead = totals(buses, turned - np.average(turned, weights=inertia), self.network.size)
        stress = self._stress(event, lead, buses, closed)
        stress = inside * (stress - np.average(stress[buses], weights=inertia))
        gen_bus = self.network.gen_bus
        by_lead = self._order(lead[gen_bus] * self.output**0.25)
        by_stress = self._order(stress[gen_bus] * self.output**0.5)
        # A swing is no steady flow, so what helps is not always the likeliest, nor even on the side that leads.
        others = (self._tripping([unit]) for unit in self._order(np.abs(stress[gen_bus]) * self.output)[:ANY_SINGLES])
        shedding = self._shed_and_trip(by_stress, -stress * self.load**0.25)
        return [self._trips(by_lead), self._trips(by_stress), shedding, others]

    def _tripping(self, units: Ints | list[int]) -> Option:
        return self.option.tripping(self.network.gen.rows[np.array(units, dtype=np.int64)])

    def _trips(self, order: Ints) -> Iterator[Option]:
        for count, single in zip_longest(TOGETHER, order[1 : SINGLES + 1]):
            yield self._tripping(order[:count])
            if single is not None:
                yield self._tripping([single])

    def _shed_and_trip(self, order: Ints, merit: Floats) -> Iterator[Option]:
        for share in SHED_SHARES if self.avoidable > SAME_LOSS else ():
            shedding = self._shedding(merit, share * self.avoidable)
            yield shedding
            as_much = np.searchsorted(np.cumsum(self.output[order]), share * self.avoidable) + 1
            yield shedding.tripping(self.network.gen.rows[order[: 2 * as_much]])

    def _bus_of(self, event: Event) -> int:
        return int((self.network.gen_bus if event.kind == GENERATOR else self.network.from_bus)[event.place])

    def _stress(self, event: Event | None, lead: Floats, buses: Ints, closed: Bools) -> Floats:
        """How far a MW at each bus widens the angle across the branch that trips. With none, how far the bus leads."""
        network, leak = self.network, np.full(self.network.size, 1e-6)
        if event and event.kind == BRANCH:
            ends = np.array([network.from_bus[event.place], network.to_bus[event.place]])
            push = np.sign(self.run.guard.relays["lead"][event.place]) * np.array([1, -1])
            return dc_angles(network, totals(ends, push, network.size), leak, closed)
        held = totals(buses, np.full(len(buses), 1e6), network.size)
        return dc_angles(network, held * lead, held + leak, closed)

    def _surplus(self, inside: Bools) -> float:
        network = self.network
        drawn = network.bus.pd * self.served
        return float(self.output[inside[network.gen_bus]].sum() - drawn[inside].sum())

    def _units_for(self, inside: Bools, megawatts: float) -> list[int]:
        """Few generators whose output comes near this."""
        chosen: list[int] = []
        for unit in self._order(self.output * inside[self.network.gen_bus]).tolist():
            if self.output[unit] < 1.3 * megawatts and len(chosen) < TOGETHER[-1]:
                chosen.append(unit)
                megawatts -= self.output[unit]
        return chosen

    def _shedding(self, merit: Floats, megawatts: float) -> Option:
        """Whole loads, by their merit, as a scheme would trip feeders; only the last in part."""
        shed = self.option.shed_mw
        for bus in self._order(merit * (self.load > 0)).tolist():
            if (taken := np.floor(10 * min(self.load[bus], megawatts)) / 10) > 0:
                shed[self.network.bus.rows[bus]] += taken
                megawatts -= self.load[bus]
        return self.option.shedding(shed)

    @staticmethod
    def _order(merit: Floats) -> Ints:
        return np.argsort(-merit, kind="stable")[: np.count_nonzero(merit > 0)]
