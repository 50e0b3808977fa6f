"""Newton's power flow with a shared slack and reactive limits, for the many flows that one network needs.

Each bus has two unknowns, its angle and its magnitude, and two equations, P and Q. So the Jacobian is a sparse matrix
of 2 × 2 blocks on the grid's own graph, and one order of elimination serves whichever buses hold their voltage. A
block is kept as two complex numbers: the change of P + jQ by the angle, and by the magnitude.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from ..support.arrays import Bools, Complexes, FloatMatrix, Floats, Ints, entries
from ..support.kernels import inner, kernel, part
from ..support.solves import elimination_pattern
from .model import BASE_MVA
from .network import Network
from .powerflow import LOWEST_CREDIBLE_VOLTAGE

TOLERANCE = 1e-8  # p.u.
BALANCED_MW = 1e-5
MOST_STEPS = 15
MOST_ROUNDS = 20  # in which buses meet a reactive limit, or leave one
MOST_WARM_ROUNDS = 7  # from a near state, more than these mostly go in circles
RIGID = 1e20  # on the diagonal, it pins an unknown and voids its equation
BY_ANGLE, BY_SIZE = 0, 1
Blocks = Annotated[Complexes, complex, 2]
ComplexMatrix = Annotated[Complexes, complex, 2]
BoolMatrix = Annotated[Bools, bool, 2]
# In a series of like flows, each starts from the one before, and with its factors.
SERIES_TOLERANCE = 1e-6
STALE_RATE = 0.25  # old factors serve as long as each step leaves less than this of the mismatch
SMALL_TURN = 0.05  # radians


class Sharing(NamedTuple):
    """Each output is `base` plus a common level times its weight, within its bounds. All are MW."""

    base: Floats
    weights: Floats
    least: Floats
    most: Floats

    def at(self, level: float) -> Floats:
        return np.clip(self.base + level * self.weights, self.least, self.most)

    def free_at(self, level: float) -> Floats:
        """The weights of those that can still move."""
        return self.weights * (self.at(level) == self.base + level * self.weights)

    def level_for(self, total: float) -> float:
        """That at which they give this much in all, or as near as they can."""
        return level_for(Sharing(*map(_floats, self)), float(total))


class Regulation(NamedTuple):
    """By bus. One that is `held` stays at its set point, until its units reach the `least` or the `most` Mvar."""

    held: Bools
    setpoints: Floats
    least: Floats
    most: Floats


class Admittances(NamedTuple):
    """In the order of elimination. A slot joins a bus to a `later` one, by a branch or by fill-in."""

    starts: Ints
    later: Ints
    own: Complexes
    upper: Complexes  # by slot: in the earlier bus's row
    lower: Complexes


class Jacobian(NamedTuple):
    own: Blocks
    upper: Blocks
    lower: Blocks


class Memory(NamedTuple):
    """What one flow leaves for the next."""

    power: Complexes  # what each bus sends into the network, in p.u.
    factors: Jacobian
    pinned: Bools  # the buses whose magnitude the factors hold
    reference: Ints  # one value: the bus whose angle they hold, or −1 while there are no factors
    response: Complexes  # of the voltages, to one more p.u. from the units
    overdraft: float  # the MW by which outputs may be past their bounds on the way


class Series(NamedTuple):
    """With a row for each flow: by bus, what is `fixed` and whether its voltage is `held`; then its `Sharing`."""

    fixed: ComplexMatrix
    held: BoolMatrix
    base: FloatMatrix
    weights: FloatMatrix
    least: FloatMatrix
    most: FloatMatrix


class Solutions(NamedTuple):
    """With a row for each flow, which is 0 unless that is `solved`."""

    solved: Bools
    voltage: ComplexMatrix
    holding_mvar: FloatMatrix  # by bus
    output: FloatMatrix  # MW, by unit


class FlowSolver:
    """With a `leeway`, outputs may end that many MW past their bounds, and go further past them on the way."""

    def __init__(self, network: Network, leeway: float = 0.0) -> None:
        self.leeway = max(leeway, 100 * BALANCED_MW)
        self.overdraft = np.inf if leeway else BALANCED_MW
        self.place, starts, later = elimination_pattern(network.size, network.from_bus, network.to_bus)
        self.order = np.argsort(self.place)
        self.gen_bus = self.place[network.gen_bus]
        rows, columns, values = entries(network.admittance)
        rows, columns = self.place[rows], self.place[columns]
        earlier = np.repeat(np.arange(network.size), np.diff(starts))
        wanted = np.minimum(rows, columns) * network.size + np.maximum(rows, columns)
        slots = np.searchsorted(earlier * network.size + later, wanted)
        upper, lower = np.zeros((2, len(later)), complex)
        upper[slots[rows < columns]] = values[rows < columns]
        lower[slots[rows > columns]] = values[rows > columns]
        self.admittances = Admittances(starts, later, network.admittance.diagonal()[self.order], upper, lower)
        self._kept = self._memory()

    def solve(
        self,
        fixed: Complexes,
        sharing: Sharing,
        regulation: Regulation,
        start: Complexes,
        total: float,
        side: Floats | None = None,
    ) -> tuple[Complexes, float] | None:
        """The voltages and the units' total MW, from a guess at both. None if there is no such state.

        `fixed` is the MVA that each bus injects besides the units' MW, and besides the Mvar that holds its voltage.
        A flow near to the last one is quicker with the `side` on which each bus starts: 1 at its most Mvar, −1 at its
        least, else 0. It is then solved as one of a series.
        """
        order = self.order
        voltage = start[order].astype(complex)
        ordered = Regulation(regulation.held[order], *(_floats(each[order]) for each in regulation[1:]))
        units = Sharing(*map(_floats, sharing))
        is_warm = side is not None
        memory = self._kept if is_warm else self._memory()
        sides = np.zeros(len(order)) if side is None else _floats(side[order])
        total = _within_limits(
            self.admittances,
            fixed[order] + 0j,
            units,
            self.gen_bus,
            ordered,
            voltage,
            sides,
            float(total),
            memory,
            is_warm,
        )
        if np.isnan(total):
            memory.reference[0] = -1  # the factors of a flow that diverged would spoil the next
        if np.isnan(total) or abs(units.at(level_for(units, total)).sum() - total) > self.leeway:
            return None
        return voltage[self.place], total

    def solve_series(self, series: Series, setpoints: Floats, start: Complexes) -> Solutions:
        """Without reactive limits. It is quickest if neighbouring rows are alike."""
        order = self.order
        rows: list[Any] = [np.ascontiguousarray(each) for each in series]
        by_bus = series.fixed.shape
        found = Solutions(
            np.zeros(len(series.fixed), bool), np.zeros(by_bus, complex), np.zeros(by_bus), np.zeros(series.base.shape)
        )
        first = (_floats(setpoints[order]), start[order].astype(complex))
        _in_series(self.admittances, Series(*rows), order, self.gen_bus, *first, self._memory(), found)
        return found

    def _memory(self) -> Memory:
        size, slots = len(self.order), len(self.admittances.later)
        factors = Jacobian(*(np.empty((count, 2), complex) for count in (size, slots, slots)))
        power, response = np.zeros((2, size), complex)
        return Memory(power, factors, np.zeros(size, bool), np.full(1, -1), response, self.overdraft)


def _floats(values: np.ndarray) -> Floats:
    return np.array(values, dtype=float)


@kernel
def level_for(sharing: Sharing, total: float) -> float:
    """By Newton's method on the piecewise linear total, and by halves where that leaves the bracket."""
    high = 2.0
    for unit in range(len(sharing.base)):
        if sharing.weights[unit] > 0:
            reach = max(abs(sharing.least[unit] - sharing.base[unit]), abs(sharing.most[unit] - sharing.base[unit]))
            high = max(high, 2 * min(reach, 1e9) / sharing.weights[unit])
    low = -high
    level = 0.0
    for _ in range(200):
        given = slope = 0.0
        for unit in range(len(sharing.base)):
            given += _output(sharing, unit, level)
            slope += _free_weight(sharing, unit, level)
        if abs(given - total) < 1e-9 or high - low < 1e-14 * abs(level):
            break
        if given < total:
            low = level
        else:
            high = level
        level += (total - given) / slope
        if not low < level < high:
            level = (low + high) / 2
    return level


@inner
def _output(sharing: Sharing, unit: int, level: float) -> float:
    return min(max(sharing.base[unit] + level * sharing.weights[unit], sharing.least[unit]), sharing.most[unit])


@inner
def _free_weight(sharing: Sharing, unit: int, level: float) -> float:
    wanted = sharing.base[unit] + level * sharing.weights[unit]
    # Without a branch, or Numba counts references here, and a series of flows takes nearly three times as long.
    return sharing.weights[unit] * ((sharing.least[unit] <= wanted) & (wanted <= sharing.most[unit]))


@kernel
def _in_series(
    matrix: Admittances,
    series: Series,
    order: Ints,
    sites: Ints,
    setpoints: Floats,
    start: Complexes,
    memory: Memory,
    solutions: Solutions,
) -> None:
    voltage = start.copy()
    fixed = np.empty_like(start)
    holds = np.empty(len(order), np.bool_)
    losses = np.nan  # of the flow before, if that solved
    for flow in range(len(series.fixed)):
        demand = 0.0
        for bus in range(len(order)):
            fixed[bus] = series.fixed[flow, order[bus]]
            holds[bus] = series.held[flow, order[bus]]
            demand -= fixed[bus].real
        sharing = Sharing(series.base[flow], series.weights[flow], series.least[flow], series.most[flow])
        total = np.nan
        if not np.isnan(losses):
            _hold(voltage, voltage, holds, setpoints)
            total = _newton(matrix, fixed, sharing, sites, holds, voltage, demand + losses, memory, True)
        if np.isnan(total):
            _hold(voltage, start, holds, setpoints)
            total = _newton(matrix, fixed, sharing, sites, holds, voltage, demand, memory, False)
        losses = total - demand
        if np.isnan(total):
            continue
        solutions.solved[flow] = True
        for bus in range(len(order)):
            solutions.voltage[flow, order[bus]] = voltage[bus]
            solutions.holding_mvar[flow, order[bus]] = (BASE_MVA * memory.power[bus] - fixed[bus]).imag
        level = level_for(sharing, total)
        for unit in range(len(sites)):
            solutions.output[flow, unit] = _output(sharing, unit, level)


@inner
def _hold(voltage: Complexes, start: Complexes, holds: Bools, setpoints: Floats) -> None:
    for bus in range(len(voltage)):
        voltage[bus] = start[bus] * (setpoints[bus] / abs(start[bus])) if holds[bus] else start[bus]


@kernel
def _within_limits(
    matrix: Admittances,
    fixed: Complexes,
    sharing: Sharing,
    sites: Ints,
    regulation: Regulation,
    voltage: Complexes,
    side: Floats,
    total: float,
    memory: Memory,
    is_warm: bool,
) -> float:
    """PV to PQ and back, until no bus changes. It moves `voltage` and `side`, and returns the total MW or NaN."""
    size = len(voltage)
    holds = regulation.held.copy()
    given = fixed.copy()
    for _ in range(MOST_WARM_ROUNDS if is_warm else MOST_ROUNDS):
        for bus in range(size):
            holds[bus] = regulation.held[bus] and side[bus] == 0
            given[bus] = fixed[bus]
            if holds[bus]:
                voltage[bus] *= regulation.setpoints[bus] / abs(voltage[bus])
            elif side[bus] != 0:
                given[bus] += 1j * (regulation.most[bus] if side[bus] > 0 else regulation.least[bus])
        total = _newton(matrix, given, sharing, sites, holds, voltage, total, memory, is_warm)
        if np.isnan(total):
            break
        has_changed = False
        for bus in range(size):
            mvar = (BASE_MVA * memory.power[bus] - fixed[bus]).imag
            if holds[bus] and not regulation.least[bus] - 1e-4 <= mvar <= regulation.most[bus] + 1e-4:
                side[bus] = 1 if mvar > regulation.most[bus] else -1
                has_changed = True
        if has_changed:
            continue
        for bus in range(size):
            # One at a limit whose voltage has passed its set point can hold it again.
            if side[bus] * (abs(voltage[bus]) - regulation.setpoints[bus]) > 1e-7:
                side[bus] = 0
                has_changed = True
        if not has_changed:
            return total
    return np.nan


@part
def _newton(
    matrix: Admittances,
    fixed: Complexes,
    sharing: Sharing,
    sites: Ints,
    holds: Bools,
    voltage: Complexes,
    total: float,
    memory: Memory,
    is_warm: bool,
) -> float:
    power = memory.power
    step = np.empty_like(voltage)
    worst_before = np.inf
    for _ in range(MOST_STEPS):
        shared, slope, excess = _dispatch(sharing, sites, total, len(voltage))
        if abs(excess) > 0.02 * abs(total):  # far beyond what the units can give or take
            break
        _powers(matrix, voltage, power)
        worst = summed = 0.0
        lowest = np.inf
        is_stale = not is_warm or memory.reference[0] < 0
        for bus in range(len(voltage)):
            spare = (fixed[bus] + shared[bus] + excess * slope[bus]) * (1 / BASE_MVA) - power[bus]
            step[bus] = spare.real if holds[bus] else spare
            worst = max(worst, abs(step[bus].real), abs(step[bus].imag))
            summed += abs(step[bus].real) + abs(step[bus].imag)
            lowest = min(lowest, voltage[bus].real ** 2 + voltage[bus].imag ** 2)
            is_stale |= holds[bus] != memory.pinned[bus]
        if not abs(excess) <= memory.overdraft + 10 * BASE_MVA * summed:
            break
        if worst < (SERIES_TOLERANCE if is_warm else TOLERANCE):
            return total if lowest > LOWEST_CREDIBLE_VOLTAGE**2 else np.nan

        if is_stale or worst > STALE_RATE * worst_before:
            _factorise(matrix, voltage, power, holds, sites[_heaviest(sharing)], slope, memory)
        worst_before = worst
        _substitute(matrix, memory.factors, step)
        # The pinned angle gives way by what its bus lacks. The units together make that up.
        reference = memory.reference[0]
        more = -step[reference].real / memory.response[reference].real
        total += BASE_MVA * more
        for bus in range(len(voltage)):
            change = step[bus] + more * memory.response[bus]
            if not change.real**2 + change.imag**2 < 100:
                return np.nan
            voltage[bus] *= _turn(change.real) * (1 + change.imag)
    return np.nan


@inner
def _heaviest(sharing: Sharing) -> int:
    largest = 0
    for unit in range(len(sharing.weights)):
        if sharing.weights[unit] > sharing.weights[largest]:
            largest = unit
    return largest


@inner
def _turn(angle: float) -> complex:
    """Of magnitude 1. A small angle need not be exact, so it does without the sine and the cosine."""
    if abs(angle) > SMALL_TURN:
        return complex(np.cos(angle), np.sin(angle))
    scale = 1 / (1 + angle * angle / 4)
    return complex(2 * scale - 1, angle * scale)


@inner
def _factorise(
    matrix: Admittances,
    voltage: Complexes,
    power: Complexes,
    holds: Bools,
    reference: int,
    slope: Complexes,
    memory: Memory,
) -> None:
    _fill_jacobian(matrix, voltage, power, holds, memory.factors)
    memory.factors.own[reference, BY_ANGLE] += RIGID
    _eliminate(matrix, memory.factors)
    memory.reference[0] = reference
    for bus in range(len(voltage)):
        memory.pinned[bus] = holds[bus]
        memory.response[bus] = slope[bus]
    _substitute(matrix, memory.factors, memory.response)


@part
def _dispatch(sharing: Sharing, sites: Ints, total: float, size: int) -> tuple[Floats, Complexes, float]:
    """By bus, the MW and the share of any further MW; and the part of the total that lies past the units' bounds."""
    level = level_for(sharing, total)
    shared = np.zeros(size)
    free = every = 0.0
    for unit in range(len(sites)):
        shared[sites[unit]] += _output(sharing, unit, level)
        total -= _output(sharing, unit, level)
        free += _free_weight(sharing, unit, level)
        every += sharing.weights[unit]
    slope = np.zeros(size, np.complex128)
    for unit in range(len(sites)):
        # Past their bounds the outputs go on, so that Newton's method can find its way back.
        slope[sites[unit]] += _free_weight(sharing, unit, level) / free if free > 0 else sharing.weights[unit] / every
    return shared, slope, total


@inner
def _powers(matrix: Admittances, voltage: Complexes, power: Complexes) -> None:
    """What each bus sends into the network, in p.u."""
    for bus in range(len(voltage)):
        power[bus] = 0
    for bus in range(len(voltage)):
        current = power[bus] + matrix.own[bus] * voltage[bus]
        for slot in range(matrix.starts[bus], matrix.starts[bus + 1]):
            current += matrix.upper[slot] * voltage[matrix.later[slot]]
            power[matrix.later[slot]] += matrix.lower[slot] * voltage[bus]  # a current, until that bus's turn
        power[bus] = voltage[bus] * current.conjugate()


@inner
def _fill_jacobian(matrix: Admittances, voltage: Complexes, power: Complexes, holds: Bools, jacobian: Jacobian) -> None:
    """By the angle, and by the magnitude's relative change."""
    own, upper, lower = jacobian
    for bus in range(len(voltage)):
        inside = voltage[bus] * (matrix.own[bus] * voltage[bus]).conjugate()
        own[bus, BY_ANGLE] = 1j * (power[bus] - inside)
        own[bus, BY_SIZE] = power[bus] + inside + (1j * RIGID if holds[bus] else 0j)
        for slot in range(matrix.starts[bus], matrix.starts[bus + 1]):
            other = voltage[matrix.later[slot]]
            upper[slot, BY_SIZE] = voltage[bus] * (matrix.upper[slot] * other).conjugate()
            lower[slot, BY_SIZE] = other * (matrix.lower[slot] * voltage[bus]).conjugate()
            upper[slot, BY_ANGLE] = -1j * upper[slot, BY_SIZE]
            lower[slot, BY_ANGLE] = -1j * lower[slot, BY_SIZE]


@inner
def _times(blocks: Blocks, index: int, pair: complex) -> complex:
    by_angle, by_size = blocks[index, BY_ANGLE], blocks[index, BY_SIZE]
    real = by_angle.real * pair.real + by_size.real * pair.imag
    return complex(real, by_angle.imag * pair.real + by_size.imag * pair.imag)


@inner
def _eliminate(matrix: Admittances, factors: Jacobian) -> None:
    """Block LU in place: each `own` block becomes its inverse, and its `upper` ones are multiplied by that."""
    own, upper, lower = factors
    for bus in range(len(own)):
        by_angle, by_size = own[bus, BY_ANGLE], own[bus, BY_SIZE]
        scale = 1 / (by_angle.real * by_size.imag - by_size.real * by_angle.imag)
        own[bus, BY_ANGLE] = complex(scale * by_size.imag, -scale * by_angle.imag)
        own[bus, BY_SIZE] = complex(-scale * by_size.real, scale * by_angle.real)
        end = matrix.starts[bus + 1]
        for slot in range(matrix.starts[bus], end):
            for column in range(2):
                upper[slot, column] = _times(own, bus, upper[slot, column])
        for first in range(matrix.starts[bus], end):
            neighbour = matrix.later[first]
            for column in range(2):
                own[neighbour, column] -= _times(lower, first, upper[first, column])
            joint = matrix.starts[neighbour]
            for second in range(first + 1, end):
                while matrix.later[joint] != matrix.later[second]:
                    joint += 1
                for column in range(2):
                    upper[joint, column] -= _times(lower, first, upper[second, column])
                    lower[joint, column] -= _times(lower, second, upper[first, column])


@inner
def _substitute(matrix: Admittances, factors: Jacobian, values: Complexes) -> None:
    """In place, from changes of P + jQ to those of the angle, as the real part, and of the magnitude."""
    for bus in range(len(values)):
        values[bus] = _times(factors.own, bus, values[bus])
        for slot in range(matrix.starts[bus], matrix.starts[bus + 1]):
            values[matrix.later[slot]] -= _times(factors.lower, slot, values[bus])
    for bus in range(len(values) - 1, -1, -1):
        for slot in range(matrix.starts[bus], matrix.starts[bus + 1]):
            values[bus] -= _times(factors.upper, slot, values[matrix.later[slot]])
