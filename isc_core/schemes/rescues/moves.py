"""What to try next, read from how a run went wrong: generators to trip, load to shed, and steps to leave out."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...simulator.simulation import BRANCH, GENERATOR, SAME_LOSS, Event, Simulation
from ...simulator.stepping import NO_MACHINE, SURVIVING, TOO_FAST
from ...support.arrays import Bools, Floats, Ints, components, symmetric, totals
from .option import Option

# How many of the most telling generators are tripped together, and how many are tried alone.
LADDER = (1, 2, 3, 5, 8, 13)
SINGLES, ANY_SINGLES = 3, 10
# Of what is being lost. To shed more could not help.
SHED_SHARES = (0.5, 0.25, 0.8, 0.1)
# Of an island's surplus or deficit. Its governors and its loads' voltages make up the rest.
BALANCE_SHARES = (0.8, 0.5, 1.0, 0.25)
LESS_SHED = (0.5, 0, 0.8)
# An island can take up about this share of its load by itself.
BEARABLE = 0.1


def varied(option: Option, run: Simulation) -> Iterator[Option]:
    """The likeliest of each kind first."""
    moves = Moves(option, run)
    kinds = [moves.rebalanced(), *moves.against_the_swing(), simplified(option)]
    return (each for turn in zip_longest(*kinds) for each in turn if each is not None)


def simplified(option: Option) -> Iterator[Option]:
    if option.shed:
        for factor in LESS_SHED:
            shed = ((bus, round(factor * megawatts, 1)) for bus, megawatts in option.shed)
            yield option._replace(shed=tuple(each for each in shed if each[1] > 0))
    if len(option.units) > 3:
        yield from (option._replace(units=option.units[half::2]) for half in (0, 1))
    for unit in option.units:
        yield option._replace(units=tuple(other for other in option.units if other != unit))


class Moves:
    def __init__(self, option: Option, run: Simulation) -> None:
        self.option, self.run, self.network = option, run, run.network
        network, gen = run.network, run.network.gen
        self.island = option.islands(network)
        is_usable = (self.island >= 0) & ~network.bus.hidden
        is_left = option.cut.grid.generators["on"].to_numpy()[gen.rows] & ~np.isin(np.arange(len(gen.pg)), option.units)
        # The MW that each generator can still be tripped for, and each bus can still shed.
        self.output = np.where(is_left & is_usable[network.gen_bus] & ~gen.auxiliary, np.maximum(gen.pg, 0), 0)
        can_shed = is_usable & (network.bus.link_mw == 0) & (run.conditions.relays is not None)
        self.load = np.where(can_shed, run.circuit.load_mw * option.action(network).served, 0)
        self.avoidable = run.lost[self.island >= 0].sum() - option.shed_mw

    def balanced(self) -> Option:
        """With trips and shedding for each of its islands that is far from balance."""
        moves = self
        for island in range(self.island.max() + 1):
            inside = self.island == island
            surplus = self._surplus(inside)
            bearable = BEARABLE * self.run.circuit.load_mw[inside].sum()
            if surplus > bearable:
                moves = Moves(moves.option.tripping(self._worth(inside, surplus - bearable / 2)), self.run)
            elif surplus < -bearable:
                moves = Moves(moves._shedding(self.load * inside, -surplus - bearable), self.run)
        return moves.option

    def rebalanced(self) -> Iterator[Option]:
        """For the islands that lost most in the run."""
        run = self.run
        losses = totals(run.label, (run.lost - run.circuit.load_mw * run.by_plan) * (self.island >= 0))
        worst = [label for label in np.argsort(-losses)[:2] if losses[label] > SAME_LOSS]
        for share in BALANCE_SHARES:
            for label in worst:
                inside, cause = run.label == label, run.islands["cause"][label]
                if cause == TOO_FAST and (surplus := self._surplus(inside)) > 0:
                    yield self.option.tripping(self._worth(inside, share * surplus))
                elif cause == SURVIVING:  # its relays shed by whole stages, and late
                    yield self._shedding(self.load * inside, 0.9 * share * losses[label])
                elif cause != NO_MACHINE and (surplus := self._surplus(inside)) < 0:
                    yield self._shedding(self.load * inside, -share * surplus)

    def against_the_swing(self) -> list[Iterator[Option]]:
        """Trip those that run ahead or feed the branch that gives way, and shed the load that draws on it."""
        run = self.run
        # An action comes too late for a relay that has picked up.
        event = next((each for each in run.trips if each.seconds - run.guard.seconds > run.conditions.split_at), None)
        slips = run.islands["slipped_at"]
        if event is None and not slips.any():
            return []
        seconds = event.seconds - run.guard.seconds if event else slips[slips > 0].min()
        closed = np.ones(len(run.closed), dtype=bool)
        closed[[each.place for each in run.events if each.kind == BRANCH and each.seconds <= seconds]] = False
        piece = components(self.network.size, self.network.from_bus[closed], self.network.to_bus[closed])
        inside = piece == piece[self._bus_of(event) if event else np.argmax(slips[run.label] == seconds)]

        buses, turned, inertia = run.turned(seconds, inside)
        if len(buses) < 2:
            return []
        lead = totals(buses, turned - np.average(turned, weights=inertia), self.network.size)
        pull = self._pull(event, closed) if event and event.kind == BRANCH else self._spread(lead, buses, closed)
        pull = inside * (pull - np.average(pull[buses], weights=inertia))
        sites = self.network.gen_bus
        by_lead = self._order(lead[sites] * self.output**0.25)
        by_pull = self._order(pull[sites] * self.output**0.5)
        # A swing is no steady flow, so what helps is not always the likeliest, nor even on the side that leads.
        others = (self.option.tripping([unit]) for unit in self._order(np.abs(pull[sites]) * self.output)[:ANY_SINGLES])
        return [self._trips(by_lead), self._trips(by_pull), self._relieved(by_pull, -pull * self.load**0.25), others]

    def _trips(self, order: Ints) -> Iterator[Option]:
        for count, single in zip_longest(LADDER, order[1 : SINGLES + 1]):
            yield self.option.tripping(order[:count])
            if single is not None:
                yield self.option.tripping([single])

    def _relieved(self, order: Ints, merit: Floats) -> Iterator[Option]:
        for share in SHED_SHARES if self.avoidable > SAME_LOSS else ():
            shedding = self._shedding(merit, share * self.avoidable)
            yield shedding
            as_much = np.searchsorted(np.cumsum(self.output[order]), share * self.avoidable) + 1
            yield shedding.tripping(order[: 2 * as_much])

    def _bus_of(self, event: Event) -> int:
        return int((self.network.gen_bus if event.kind == GENERATOR else self.network.from_bus)[event.place])

    def _laplacian(self, closed: Bools) -> sparse.csr_array:
        network = self.network
        weights = symmetric(
            network.size, network.from_bus[closed], network.to_bus[closed], 1 / self._reactances[closed]
        )
        return sparse.diags_array(weights.sum(axis=1) + 1e-6) - weights

    @property
    def _reactances(self) -> Floats:
        return 1 / np.abs(self.network.two_ports[1])

    def _pull(self, event: Event, closed: Bools) -> Floats:
        """How far a MW at each bus widens the angle across that branch."""
        push = np.zeros(self.network.size)
        direction = np.sign(self.run.guard.relays["lead"][event.place])
        push[[self.network.from_bus[event.place], self.network.to_bus[event.place]]] = direction, -direction
        return splu(self._laplacian(closed).tocsc()).solve(push)

    def _spread(self, lead: Floats, buses: Ints, closed: Bools) -> Floats:
        """The machines' lead, carried to the buses between them."""
        held = totals(buses, np.full(len(buses), 1e6), self.network.size)
        return splu((self._laplacian(closed) + sparse.diags_array(held)).tocsc()).solve(held * lead)

    def _surplus(self, inside: Bools) -> float:
        network = self.network
        drawn = network.bus.pd * self.option.action(network).served
        return float(self.output[inside[network.gen_bus]].sum() - drawn[inside].sum())

    def _worth(self, inside: Bools, megawatts: float) -> list[int]:
        """Few generators whose output comes near this."""
        chosen: list[int] = []
        for unit in self._order(self.output * inside[self.network.gen_bus]).tolist():
            if self.output[unit] < 1.3 * megawatts and len(chosen) < LADDER[-1]:
                chosen.append(unit)
                megawatts -= self.output[unit]
        return chosen

    def _shedding(self, merit: Floats, megawatts: float) -> Option:
        """Whole loads, by their merit, as a scheme would trip feeders; only the last in part."""
        shed = dict(self.option.shed)
        for bus in self._order(merit * (self.load > 0)).tolist():
            if (taken := np.floor(10 * min(self.load[bus], megawatts)) / 10) > 0:
                shed[bus] = round(shed.get(bus, 0) + float(taken), 1)
                megawatts -= self.load[bus]
        return self.option._replace(shed=tuple(sorted(shed.items())))

    @staticmethod
    def _order(merit: Floats) -> Ints:
        return np.argsort(-merit, kind="stable")[: np.count_nonzero(merit > 0)]
