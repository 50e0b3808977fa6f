"""Simulated annealing of border moves. A vertex takes its dependents along, so islands stay connected."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Bools, FloatMatrix, Floats, Ints, Unsigned
from ...support.kernels import inner, part
from ..problem import REST
from ..shedding import estimate
from .border import Border, border_of, cross
from .coarsening import BALANCE, GENERATORS, MEMBERS, STARTERS, VOLUME, Level
from .dependents import find_dependents, work_table

# An island without a generator or a black-start bus is as wrong as one that is this share too large.
MISSING = 0.2
# A protected island that is too large by a share of 1 is this many times worse than one that supplies nothing.
OVERSIZE = 1000.0
# The temperature and the prices change this many times in one annealing.
STAGES = 32
KEEP_THE_LAST = -1.0
# Columns of the table of islands' terms: the part of ECI's cost, the shedding, and how far the limits are broken.
COHESION, SHEDDING, BREACH = range(3)
AT_HOME = -1


class Goal(NamedTuple):
    k: int
    least: float  # shares of the volume
    most: float
    for_s: float
    a: float
    b: float  # MW for a share of 1
    for_eci: float
    chances: Floats  # of the states
    protected: Floats  # the load that must stay on in each state; empty unless the problem protects


class Prices(NamedTuple):
    temperature: float
    breach: float  # of breaking the limits by a share of 1
    shedding: float  # of a MW


class Schedule(NamedTuple):
    sweeps: float  # proposals for each border vertex
    first: Prices
    last: Prices
    judged: float  # the price of a breach when the best labels are picked; or KEEP_THE_LAST


class Trail(NamedTuple):
    """The way back to the best labels: a list of the vertices moved since, and each one's island then."""

    strayed: Ints
    home: Ints


@part
def anneal(level: Level, goal: Goal, labels: Ints, schedule: Schedule) -> float:
    """Improve `labels` in place. Returns how far they break the limits."""
    size = len(labels)
    border, length = border_of(level, goal.k, labels)
    tables = _tables(level, goal, labels)
    trail = Trail(np.empty(size, np.int64), np.full(size, AT_HOME))
    scratch = work_table(size), np.empty(size, np.int64), np.zeros(size, np.bool_)
    return _walk(level, goal, labels, schedule, border, length, tables, trail, scratch)


@inner
def _walk(
    level: Level,
    goal: Goal,
    labels: Ints,
    schedule: Schedule,
    border: Border,
    length: int,
    tables: tuple[FloatMatrix, FloatMatrix, FloatMatrix],
    trail: Trail,
    scratch: tuple[Ints, Ints, Bools],
) -> float:
    """Propose, price and make moves through all the stages, and end on the best labels met."""
    sums, totals, terms = tables
    work, moving, is_moving = scratch
    starts, to_bus, _ = level.lines
    weight_to, foreign, listed, _ = border
    pinned = level.pinned
    joint_row = len(labels)
    strays = 0
    cost = 0.0  # of the cut and of ECI, against the start
    best, best_breach = _judged(cost, terms, schedule)
    step = 0
    for stage in range(STAGES):
        prices = _prices(schedule, stage)
        # A stage lasts as long as the border is now, since that can grow from a few vertices to hundreds.
        for _ in range(int(schedule.sweeps * length / STAGES) + 1):
            if length == 0:
                break
            step += 1
            draw = np.random.random() * length
            vertex, target = _propose(starts, to_bus, labels, listed, foreign, draw)
            if pinned[vertex]:
                continue

            # A move is priced for the vertex alone. Its dependents are slow to find, so that comes second.
            source = labels[vertex]
            cut = 2 * (weight_to[vertex, source] - weight_to[vertex, target])
            change, rise, after = _price(goal, prices, totals, terms, sums, vertex, source, target, cut)
            if _is_refused(rise, prices.temperature):
                continue
            if _is_rest(goal, source):  # which need not stay connected
                moving[0], members = vertex, 1
            else:
                members = find_dependents(starts, to_bus, labels, vertex, step, work, moving)
            if members == 0:
                continue
            if members > 1:
                cut = _gather(level, weight_to, moving[:members], source, target, is_moving, sums)
                change, rise, after = _price(goal, prices, totals, terms, sums, joint_row, source, target, cut)
                if _is_refused(rise, prices.temperature):
                    continue

            cost += change
            _set_terms(terms, source, after[0])
            _set_terms(terms, target, after[1])
            for member in range(members):
                length = cross(level, border, length, labels, moving[member], target)
                _shift_totals(totals, sums, moving[member], source, target)
                strays = _note_stray(trail, strays, moving[member], source)
            judged, breach = _judged(cost, terms, schedule)
            if schedule.judged == KEEP_THE_LAST or judged < best:
                best, best_breach = judged, breach
                strays = _forget(trail, strays)

    for vertex in trail.strayed[:strays]:
        labels[vertex] = trail.home[vertex]
    return best_breach


@part
def _tables(level: Level, goal: Goal, labels: Ints) -> tuple[FloatMatrix, FloatMatrix, FloatMatrix]:
    """The level's sums, with a last row for vertices that move together; the islands' totals and terms."""
    size, width = level.sums.shape
    sums = np.zeros((size + 1, width))
    totals = np.zeros((goal.k, width))
    for vertex in range(size):
        for column in range(width):
            sums[vertex, column] = level.sums[vertex, column]
            totals[labels[vertex], column] += level.sums[vertex, column]
    terms = np.empty((goal.k, 3))
    for island in range(goal.k):
        _set_terms(terms, island, _terms(goal, totals, island, sums, 0, 0.0))
    return sums, totals, terms


@inner
def _prices(schedule: Schedule, stage: int) -> Prices:
    done = stage / (STAGES - 1)
    first, last = schedule.first, schedule.last
    temperature = first.temperature * (last.temperature / first.temperature) ** done
    breach = first.breach * (last.breach / first.breach) ** done
    shedding = first.shedding * (last.shedding / first.shedding) ** done if first.shedding else 0.0
    return Prices(temperature, breach, shedding)


@inner
def _propose(
    starts: Unsigned, to_bus: Unsigned, labels: Ints, listed: Ints, foreign: Ints, draw: float
) -> tuple[int, int]:
    """A border vertex, and the island across one of its lines. One draw picks both."""
    vertex = listed[int(draw)]
    to_skip = int((draw - int(draw)) * foreign[vertex])
    arc = np.int64(starts[vertex]) - 1
    while to_skip >= 0:
        arc += 1
        to_skip -= labels[to_bus[arc]] != labels[vertex]
    return vertex, labels[to_bus[arc]]


@inner
def _price(
    goal: Goal,
    prices: Prices,
    totals: FloatMatrix,
    terms: FloatMatrix,
    sums: FloatMatrix,
    row: int,
    source: int,
    target: int,
    cut: float,
) -> tuple[float, float, tuple[tuple[float, float, float], tuple[float, float, float]]]:
    """For moving a `row` of the sums: what the cut and ECI add, what all adds, and both islands' new terms."""
    left = _terms(goal, totals, source, sums, row, -1.0)
    joined = _terms(goal, totals, target, sums, row, 1.0)
    change = cut + (left[COHESION] + joined[COHESION] - terms[source, COHESION] - terms[target, COHESION])
    breach = left[BREACH] + joined[BREACH] - terms[source, BREACH] - terms[target, BREACH]
    shedding = left[SHEDDING] + joined[SHEDDING] - terms[source, SHEDDING] - terms[target, SHEDDING]
    return change, change + prices.breach * breach + prices.shedding * shedding, (left, joined)


@inner
def _terms(
    goal: Goal, totals: FloatMatrix, island: int, sums: FloatMatrix, row: int, sign: float
) -> tuple[float, float, float]:
    """An island's terms, with `sign` times a `row` of the sums added to it."""

    def total(column: int) -> float:
        return totals[island, column] + sign * sums[row, column]

    states = len(goal.chances)
    cohesion = 0.0
    if goal.for_eci != 0:
        # ECI is a constant less the distances inside islands.
        sketch = BALANCE + 3 * states
        inside = total(sketch) * total(sketch + 1)
        for column in range(sketch + 2, sums.shape[1]):
            inside -= total(column) ** 2
        cohesion -= 2 * goal.for_eci * inside

    volume = total(VOLUME)
    shedding = unprotected = 0.0
    for state in range(states):
        need = total(BALANCE + state)
        has_machine = total(BALANCE + 2 * states + state) > 0.5
        shortfall = max(need, 0.0) if has_machine else total(BALANCE + states + state)
        shedding += goal.chances[state] * estimate(shortfall, need, volume, goal.a, goal.b)
        if len(goal.protected):
            beyond_other_load = shortfall - total(BALANCE + states + state) + goal.protected[state]
            unprotected += goal.chances[state] * max(beyond_other_load, 0.0) / (goal.protected[state] + 1e-3)

    breach = max(volume - goal.most, 0.0) + max(goal.least - volume, 0.0)
    if len(goal.protected):
        is_whole_graph = total(MEMBERS) > 1 - 1e-9
        breach = OVERSIZE * (breach + is_whole_graph) + unprotected
    breach += MISSING * (total(GENERATORS) < 0.5)
    breach += MISSING * (total(STARTERS) < 0.5)
    return (cohesion, 0.0, 0.0) if _is_rest(goal, island) else (cohesion, shedding, breach)


@inner
def _is_rest(goal: Goal, island: int) -> bool:
    return (island == REST) & (len(goal.protected) > 0)


@inner
def _is_refused(rise: float, temperature: float) -> bool:
    # Beyond 12 temperatures the chance is under one in 100,000, so no number is drawn.
    return rise > 0 and (rise > 12 * temperature or np.random.random() > np.exp(-rise / temperature))


@inner
def _gather(
    level: Level, weight_to: FloatMatrix, moving: Ints, source: int, target: int, is_moving: Bools, sums: FloatMatrix
) -> float:
    """What moving these vertices together adds to the cut. Their totals are put in the last row of `sums`."""
    row = len(is_moving)
    for column in range(sums.shape[1]):
        sums[row, column] = 0
    for vertex in moving:
        is_moving[vertex] = True
    change = 0.0
    for vertex in moving:
        change += np.inf if level.pinned[vertex] else 2 * (weight_to[vertex, source] - weight_to[vertex, target])
        for column in range(sums.shape[1]):
            sums[row, column] += sums[vertex, column]
        for links in (level.lines, level.coupling):
            for arc in range(links.starts[vertex], links.starts[vertex + 1]):
                change -= 2 * links.weights[arc] * is_moving[links.to_bus[arc]]
    for vertex in moving:
        is_moving[vertex] = False
    return change


@inner
def _set_terms(terms: FloatMatrix, island: int, values: tuple[float, float, float]) -> None:
    terms[island, COHESION], terms[island, SHEDDING], terms[island, BREACH] = values


@inner
def _shift_totals(totals: FloatMatrix, sums: FloatMatrix, vertex: int, source: int, target: int) -> None:
    for column in range(sums.shape[1]):
        totals[source, column] -= sums[vertex, column]
        totals[target, column] += sums[vertex, column]


@inner
def _judged(cost: float, terms: FloatMatrix, schedule: Schedule) -> tuple[float, float]:
    """The cost by which the best labels are picked, and how far the limits are broken."""
    shedding = breach = 0.0
    for island in range(len(terms)):
        shedding += terms[island, SHEDDING]
        breach += terms[island, BREACH]
    return cost + schedule.last.shedding * shedding + schedule.judged * breach, breach


@inner
def _note_stray(trail: Trail, strays: int, vertex: int, source: int) -> int:
    if trail.home[vertex] != AT_HOME:
        return strays
    trail.strayed[strays] = vertex
    trail.home[vertex] = source
    return strays + 1


@inner
def _forget(trail: Trail, strays: int) -> int:
    for stray in range(strays):
        trail.home[trail.strayed[stray]] = AT_HOME
    return 0
